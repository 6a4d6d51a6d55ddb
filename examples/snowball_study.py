"""A snowball's value, delta and hedging error, as its knock-in goes from one close to twenty."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jaxparis as jp

DAY, MONTHS = 1 / 252, np.arange(1, 13)


def snowball(closes: np.ndarray) -> jp.Autocallable:
    knock_in = jp.Parisian(closes * DAY, below=75.0, monitoring=DAY)
    levels = np.where(MONTHS < 3, np.inf, 100.0)
    return jp.Autocallable(
        100.0, MONTHS / 12, levels, coupon_rate=0.12, knock_in=knock_in, strike=100.0
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer paths and windows")
    quick = parser.parse_args().quick
    closes, paths = (np.array([1, 3]), 512) if quick else (np.array([1, 2, 5, 10, 15, 20]), 20_000)

    market = jp.BlackScholes(100.0, vol=0.22, rate=0.03, dividend_yield=0.01)
    spots = np.array([[100.0], [76.0]])
    found = jp.greeks(snowball(closes), market.replace(spot=spots), names=["delta"])
    spread, error = jp.hedge(snowball(closes), market, paths=paths, rebalances=252).summary().std
    panels = {
        "value at a spot of 100": found.price[0],
        "delta at a spot of 76": found.delta[1],
        "s.d. of a daily hedge's profit": spread,
    }
    print(f"{'closes in a row under 75':<32}" + "".join(f"{x:8d}" for x in closes))
    figure, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
    for ax, (name, values) in zip(axes, panels.items(), strict=True):
        print(f"{name:<32}" + "".join(f"{x:8.3f}" for x in values))
        ax.errorbar(closes, values, 2 * error if values is spread else None, marker="o")
        ax.set(title=name, xlabel="closes in a row under 75", xticks=closes)
    figure.savefig("snowball.png", dpi=110)


if __name__ == "__main__":
    main()
