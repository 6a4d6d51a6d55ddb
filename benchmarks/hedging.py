"""Hedging 100,000 paths 252 times: the time over that of bare price paths, and the memory."""

import sys

import numpy as np
from harness import process_usage, report, timed

import jaxparis as jp

PATHS, REBALANCES = 100_000, 252
MARKET = jp.BlackScholes(100.0, 0.2, 0.05)
WATCHES = {"continuously": None, "daily": 1 / 252, "not at all": None}
GAMMA = {
    "instruments": [jp.Option(jp.Call(110.0), 1.5)],
    "strategy": jp.hedging.Neutral("delta", "gamma"),
}


def hedged(watch: str) -> jp.Hedge:
    """A call with a trigger that is watched so, hedged by shares and one instrument."""
    trigger = jp.Parisian(21 / 252, above=130.0, monitoring=WATCHES[watch])
    option = jp.Option(jp.Call(100.0), 1.0, knock_out=None if watch == "not at all" else trigger)
    return jp.hedge(option, MARKET, paths=PATHS, rebalances=REBALANCES, **GAMMA)


def main() -> None:
    times = np.arange(1, REBALANCES + 1) / REBALANCES
    bare = timed(lambda: jp.simulate(MARKET, times, paths=PATHS), 2)
    print(f"bare paths take {bare.steady:.2f} s")
    for watch in WATCHES:
        timing = timed(lambda watch=watch: hedged(watch), 2)
        report(f"watched {watch}, over bare paths", timing.steady / bare.steady, "×", 4, timing)
    report("peak memory", process_usage(__file__, "continuously").gigabytes, "GB", 1)


if __name__ == "__main__":  # The process whose memory `main` measures.
    hedged(sys.argv[1]).pnl.block_until_ready()
