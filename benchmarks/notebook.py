"""A grid of daily Parisians in one call, and the waits of a first few calls in a new process.

It times the JAX that is installed, so run it under the newest too.
"""

import sys

import numpy as np
from harness import importing_jax, process_usage, report, timed, unit_f

import jaxparis as jp

DAY = 1 / 252
STRIKES, WINDOWS = np.linspace(80, 120, 20), np.array([5, 10, 21, 42, 63]) * DAY
MARKET = jp.BlackScholes(np.linspace(80, 130, 50), 0.25, 0.05, 0.01)


def call(
    strike: object, window: object, life: float = 1.0, monitoring: float | None = DAY
) -> jp.Option:
    trigger = jp.Parisian(window, above=120.0, monitoring=monitoring)
    return jp.Option(jp.Call(strike), life, knock_out=trigger)


def explore() -> None:
    option = call(100.0, 0.05, monitoring=None)
    for spot in (100.0, 121.0, MARKET.spot, np.linspace(80, 130, 51)):
        jp.price(option, market := MARKET.replace(spot=spot))
    jp.price(call(100.0, 0.1, monitoring=None), market)
    jp.price(call(100.0, 0.1, 2.0, monitoring=None), market)
    for name in ("delta", "gamma"):
        jp.greeks(option, market, names=[name])


def main() -> None:
    grid, one = call(STRIKES[:, None, None], WINDOWS[:, None]), call(100.0, 21 * DAY)
    timing = timed(lambda: jp.price(grid, MARKET))
    report("20 strikes, 5 windows and 50 spots", timing.steady / unit_f(), "F", 6, timing)
    heston = jp.Heston(np.linspace(80, 115, 50), 0.06, 0.05, 2.0, 0.5, -0.7, 0.05, 0.01)
    single = timed(lambda: jp.price(one, heston.replace(spot=100.0)), repeats=2)
    timing = timed(lambda: jp.price(grid, heston), repeats=1)
    report("the same under Heston, over one price", timing.steady / single.steady, "×", 8, timing)

    start = process_usage(__file__).seconds
    seconds = process_usage(__file__, "explore").seconds - start
    report("eight calls that explore one Parisian", seconds / importing_jax(), "I", 10)


if __name__ == "__main__" and sys.argv[1:]:
    explore()
