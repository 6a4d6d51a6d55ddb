"""Five-year convertibles with soft calls, in units of F, and the Greeks and the quote of one."""

import functools

import numpy as np
from harness import importing_jax, report, timed, unit_f

import jaxparis as jp

DAY, SIZE = 1 / 252, 4
VOLS = np.linspace(0.3, 0.36, SIZE)
MARKET = jp.BlackScholes(50, 0.3, 0.04, 0.01, credit=jp.TsiveriotisFernandes(0.03))
FINER = jp.methods.ConvertibleGrid(steps=4096, nodes=192)


def window(hits: int, **level: float) -> jp.MovingWindow:
    return jp.MovingWindow(hits, 30, monitoring=DAY, **level)


def example(trigger: jp.Parisian | jp.MovingWindow) -> jp.ConvertibleBond:
    """The bond of examples/convertible.toml, with this trigger on its call."""
    call = jp.IssuerCall(100, trigger, start=2)
    return jp.ConvertibleBond(100, 5, 2, call, jp.Coupons.regular(3, 5), jp.Puts([3], [100]))


def per_price(work: str, bond: jp.ConvertibleBond, market: jp.BlackScholes, target: float) -> None:
    timing = timed(functools.partial(jp.price, bond, market.replace(vol=VOLS)), repeats=3)
    report(work, timing.steady / SIZE / unit_f(), "F", target, timing)
    found = jp.evaluate(bond, market.replace(vol=VOLS))
    distance = abs(found.value[0] - jp.price(bond, market.replace(vol=VOLS[0]), FINER))
    report(f"  its distance from a finer mesh (error {found.error[0]:.3f})", distance, "", 0.02)


def called_at_once() -> None:
    call = jp.IssuerCall(100, window(20, above=130), start=0.5, at_once=True)
    coupons = jp.Coupons([1, 2, 3, 4, 5], [0.3, 0.5, 1, 1.5, 2])
    bond = jp.ConvertibleBond(100, 5, 1, call, coupons, redemption=110)
    market = jp.BlackScholes(95, 0.35, 0.02, credit=jp.HazardRate(0.02))
    per_price("a call at once on 20 of 30", bond, market, 5)
    bond = bond.replace(
        reset=jp.Reset(window(15, below=85), probability=0.1),
        conditional_put=jp.ConditionalPut(100, jp.Parisian(30 * DAY, below=70, monitoring=DAY), 3),
    )
    per_price("with a reset and a conditional put too", bond, market, 15)


def main() -> None:
    print(f"F = {unit_f() * 1e3:.2f} ms, I = {importing_jax():.2f} s")
    bond = example(window(20, above=65))
    greeks = timed(functools.partial(jp.greeks, bond, MARKET), repeats=2)
    report("the example: its first five Greeks", greeks.first / importing_jax(), "I", 7, greeks)
    price = timed(functools.partial(jp.price, bond, MARKET))
    report("its five Greeks", greeks.steady / price.steady, "prices", 4, greeks)
    quote = timed(functools.partial(jp.quote_figures, bond, MARKET, 121.0), repeats=1)
    report("its implied vol and implied spread", quote.steady / price.steady, "prices", 24, quote)
    per_price("the example", bond, MARKET, 25)
    in_a_row = jp.Parisian(20 * DAY, above=65, monitoring=DAY)
    per_price("with 20 closes in a row", example(in_a_row), MARKET, 10)
    per_price("watched continuously", example(in_a_row.replace(monitoring=None)), MARKET, 50)
    called_at_once()
