"""What a window buys: the hedging error of an up-and-out call, by window and by rebalancing."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jaxparis as jp

DAYS = np.array([0, 2, 5, 10, 21, 42])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer paths and frequencies")
    quick = parser.parse_args().quick
    paths, frequencies = (4096, (21,)) if quick else (50_000, (21, 63, 252))

    market = jp.BlackScholes(spot=100.0, vol=0.2, rate=0.03)
    calls = jp.Option(jp.Call(100.0), 1.0, knock_out=jp.Parisian(DAYS / 252, above=125.0))
    figure, axes = plt.subplots(layout="constrained")
    print("The s.d. of the profit over the premium. A window of 0 is a plain barrier.")
    print(f"{'window in days':<16}" + "".join(f"{days:7d}" for days in DAYS))
    result = jp.hedge(calls, market, paths=paths, rebalances=frequencies)
    spreads = (x / result.premium for x in result.summary().std)
    for rebalances, value, error in zip(frequencies, *spreads, strict=True):
        print(f"{f'{rebalances} rebalances':<16}" + "".join(f"{x:7.2f}" for x in value))
        axes.errorbar(DAYS, value, 2 * error, marker="o", label=f"{rebalances} rebalances")
    axes.set(xlabel="window in days", ylabel="s.d. of the profit over the premium", ylim=(0, None))
    axes.legend(frameon=False)
    figure.savefig("hedging_windows.png", dpi=150)


if __name__ == "__main__":
    main()
