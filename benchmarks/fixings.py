"""European options watched at fixings, in units of F."""

import jax
import numpy as np
from harness import importing_jax, largest_error, process_usage, report, timed, unit_f

import jaxparis as jp

DAY, SIZE = 1 / 252, 32


def daily(clock: type, size: int | None = SIZE) -> tuple[jp.Option, jp.BlackScholes]:
    """Up-and-out calls with 252 fixings and a window of 21, which share no other number."""
    draw = np.random.default_rng(0).uniform
    trigger = clock(21 * DAY, above=draw(110, 140, size), monitoring=DAY)
    option = jp.Option(jp.Call(draw(80, 120, size)), 1.0, knock_out=trigger)
    market = jp.BlackScholes(
        draw(95, 105, size), draw(0.2, 0.4, size), draw(0, 0.08, size), draw(0, 0.04, size)
    )
    return jax.device_put((option, market))


def per_price(clock: type) -> float:
    inputs = daily(clock)
    timing = timed(lambda: jp.price(*inputs), repeats=3)
    work = f"{clock.__name__}, 252 fixings with a window of 21"
    report(work, timing.steady / SIZE / unit_f(), "F", 0.5 if clock is jp.Parisian else 2, timing)
    return timing.steady


def in_models() -> None:
    option, flat = daily(jp.Parisian, 8)
    common = {"spot": flat.spot, "rate": flat.rate, "dividend_yield": flat.dividend_yield}
    jumps = {"vol": flat.vol, "jump_rate": 1.0}
    process = {"long_variance": 0.06, "reversion": 2.0, "vol_of_vol": 0.6, "correlation": -0.7}
    for market, target in (
        (jp.Merton(**common, **jumps, jump_mean=-0.1, jump_vol=0.1), 2.5),
        (jp.Kou(**common, **jumps, up_probability=0.3, up_mean=0.05, down_mean=0.1), 2.5),
        (jp.Heston(**common, variance=flat.vol**2, **process), 100),
    ):
        timing = timed(lambda market=market: jp.price(option, market), repeats=1)
        work = f"the Parisian under {type(market).__name__}"
        report(work, timing.steady / 8 / unit_f(), "F", target, timing)


def long_window() -> None:
    option, market = daily(jp.Parisian, 8)
    trigger = jp.MovingWindow(20, 30, above=option.knock_out.above, monitoring=DAY)
    option = option.replace(knock_out=trigger)
    timing = timed(lambda: jp.price(option, market), repeats=2)
    report("a one-year 20-of-30 call", timing.steady / 8 / unit_f(), "F", 20, timing)
    report("  the largest error that it reports", jp.evaluate(option, market).error.max(), "", 5e-3)


def main() -> None:
    print(f"F = {unit_f() * 1e3:.2f} ms, I = {importing_jax():.2f} s")
    first = timed(lambda: jp.greeks(*daily(jp.Parisian, None)), repeats=1)
    report("the first five Greeks of one Parisian", first.first / importing_jax(), "I", 4, first)
    per_price(jp.ParAsian)
    seconds = per_price(jp.Parisian)
    option, market = daily(jp.Parisian, None)
    ladder = market.replace(spot=np.linspace(75, 135, 100))
    one, many = (timed(lambda m=m: jp.price(option, m), repeats=20) for m in (market, ladder))
    report("100 spots, over one spot", many.steady / one.steady, "×", 1.5, many)
    inputs = daily(jp.Parisian)
    timing = timed(lambda: jp.greeks(*inputs), repeats=2)
    report("the price with five Greeks, over the price", timing.steady / seconds, "×", 6, timing)
    report("peak memory for those Greeks", process_usage(__file__).gigabytes, "GB", 2)
    report("largest price error on discrete.csv", largest_error("discrete"), "", 1e-6)
    finer = largest_error("discrete", jp.methods.Quadrature(nodes=192))
    report("the same with 192 nodes", finer, "", 1e-8)
    long_window()
    in_models()


if __name__ == "__main__":  # The process whose memory `main` measures.
    jax.block_until_ready(jp.greeks(*daily(jp.Parisian)))
