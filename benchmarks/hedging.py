"""Hedging 100,000 paths 252 times: the time over that of the paths alone, and the memory."""

import sys

import numpy as np
from harness import process_usage, report, timed

import jaxparis as jp

PATHS, REBALANCES = 100_000, 252
MARKET = jp.BlackScholes(100.0, 0.2, 0.05)
WATCHES = {"continuously": None, "daily": 1 / 252}


def option(monitoring: float | None) -> jp.Option:
    trigger = jp.Parisian(21 / 252, above=130.0, monitoring=monitoring)
    return jp.Option(jp.Call(100.0), 1.0, knock_out=trigger)


def compare(watch: str, contract: jp.Option) -> None:
    times = np.arange(1, REBALANCES + 1) / REBALANCES
    prices = timed(lambda: jp.simulate(MARKET, times, paths=PATHS), 2)
    clocks = timed(lambda: jp.simulate(MARKET, times, paths=PATHS, trigger=contract.trigger), 2)
    hedge = timed(lambda: jp.hedge(contract, MARKET, paths=PATHS, rebalances=REBALANCES), 2)
    report(f"watched {watch}, over its paths", hedge.steady / clocks.steady, "×", 3, hedge)
    print(f"    over the prices alone, without their clocks: {hedge.steady / prices.steady:.1f} ×")


def main() -> None:
    for watch, monitoring in WATCHES.items():
        report(f"watched {watch}, peak memory", process_usage(__file__, watch).gigabytes, "GB", 1)
        compare(watch, option(monitoring))


if __name__ == "__main__":  # The process whose memory `main` measures.
    result = jp.hedge(option(WATCHES[sys.argv[1]]), MARKET, paths=PATHS, rebalances=REBALANCES)
    result.pnl.block_until_ready()
