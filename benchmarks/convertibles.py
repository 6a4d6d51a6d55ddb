"""A five-year convertible with a soft call, its Greeks and its quote, and a six-year one."""

import functools

from harness import report, timed, unit_f

import jaxparis as jp

DAY = 1 / 252
MARKET = jp.BlackScholes(50, 0.3, 0.04, 0.01, credit=jp.TsiveriotisFernandes(0.03))
COARSER = jp.methods.ConvertibleGrid(steps=1536, nodes=64)
FINER = jp.methods.ConvertibleGrid(steps=8192, nodes=224)


def bond(trigger: jp.Parisian | jp.MovingWindow) -> jp.ConvertibleBond:
    """The bond of examples/convertible.toml, with this trigger on its call."""
    call = jp.IssuerCall(100, trigger, start=2)
    return jp.ConvertibleBond(100, 5, 2, call, jp.Coupons.regular(3, 5), jp.Puts([3], [100]))


def three_clauses() -> None:
    call, reset = (
        jp.MovingWindow(15, 30, monitoring=DAY, **x) for x in ({"above": 130}, {"below": 85})
    )
    chinese = jp.ConvertibleBond(
        face=100,
        maturity=6,
        conversion_ratio=1,
        call=jp.IssuerCall(100, call, start=0.5, at_once=True),
        coupons=jp.Coupons([1, 2, 3, 4, 5, 6], [0.3, 0.5, 1, 1.5, 1.8, 2]),
        redemption=110,
        reset=jp.Reset(reset, probability=0.1),
        conditional_put=jp.ConditionalPut(100, jp.Parisian(30 * DAY, below=70, monitoring=DAY), 4),
    )
    market = jp.BlackScholes(95, 0.35, 0.02, credit=jp.HazardRate(0.02))
    timing = timed(functools.partial(jp.price, chinese, market), repeats=2)
    report("six years, three clauses", timing.steady, "s", 0.5, timing)


def greeks_and_quote() -> None:
    window = bond(jp.MovingWindow(20, 30, above=65, monitoring=DAY))
    price = timed(functools.partial(jp.price, window, MARKET))
    greeks = timed(functools.partial(jp.greeks, window, MARKET), repeats=2)
    quote = timed(functools.partial(jp.quote_figures, window, MARKET, 121.0), repeats=2)
    report("20 of 30: five Greeks", greeks.steady / price.steady, "prices", 4, greeks)
    report(
        "20 of 30: implied vol and implied spread", quote.steady / price.steady, "prices", 24, quote
    )


def main() -> None:
    soft_calls()
    greeks_and_quote()
    three_clauses()


def soft_calls() -> None:
    print(f"F = {unit_f() * 1e3:.2f} ms")
    clauses = [
        ("20 closes in a row", jp.Parisian(20 * DAY, above=65, monitoring=DAY), 0.01, "F", 10),
        ("20 days, watched continuously", jp.Parisian(20 * DAY, above=65), 0.01, "F", 10),
        ("20 of 30 closes", jp.MovingWindow(20, 30, above=65, monitoring=DAY), 0.02, "s", 0.15),
    ]
    for name, trigger, accuracy, unit, target in clauses:
        limit = jp.price(bond(trigger), MARKET, FINER)
        for label, method in ((name, None), ("  on a coarser grid", COARSER)):
            evaluate = functools.partial(jp.evaluate, bond(trigger), MARKET, method)
            timing, result = timed(evaluate), evaluate()
            report(label, timing.steady / (unit_f() if unit == "F" else 1), unit, target, timing)
            report("    its distance from a finer grid", abs(result.value - limit), "", accuracy)
            report("    the error that it reports", result.error, "", accuracy)
