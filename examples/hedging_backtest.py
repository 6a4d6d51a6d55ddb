"""Hedging a Parisian call on real closes: Google's from 2004 to 2008, which matplotlib ships."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

import jaxparis as jp

LIFE = 63
"""Trading days."""


def main() -> None:
    history = cbook.get_sample_data("goog.npz")["price_data"]
    closes = history["adj_close"]
    # One sale a quarter, each priced at the vol of the quarter before it.
    starts = np.arange(LIFE, len(closes) - LIFE, LIFE)
    lives = np.stack([closes[start : start + LIFE + 1] for start in starts])
    returns = np.stack([np.diff(np.log(closes[start - LIFE : start + 1])) for start in starts])
    spots, vols = lives[:, 0], returns.std(axis=1, ddof=1) * np.sqrt(252)

    trigger = jp.Parisian(5 / 252, above=1.2 * spots, monitoring=1 / 252)
    calls = jp.Option(jp.Call(spots), LIFE / 252, knock_out=trigger)
    market = jp.BlackScholes(spots, vols, rate=0.03)
    result = jp.hedge(calls, market, world=lives[:, None], cost=0.0005, record=True)

    print("sold          spot   vol  premium   profit  knocked out")
    for i, start in enumerate(starts):
        print(
            f"{history['date'][start]} {spots[i]:7.2f} {vols[i]:5.0%} {result.premium[i]:8.2f} "
            f"{result.pnl[i, 0]:8.2f}  {'yes' if result.triggered[i, 0] else 'no'}"
        )

    shown, record = int(np.argmax(result.triggered[:, 0])), result.record
    figure, axes = plt.subplots(3, sharex=True, figsize=(7, 7), layout="constrained")
    for ax, name in zip(axes, ("spot", "position", "wealth"), strict=True):
        ax.plot(getattr(record, name)[shown, 0])
        ax.set(ylabel=name)
    axes[0].axhline(1.2 * spots[shown], color="0.4", linestyle="--")
    axes[0].set(title=f"The call sold on {history['date'][starts[shown]]}")
    axes[-1].set(xlabel="trading days")
    figure.savefig("hedging_backtest.png", dpi=150)


if __name__ == "__main__":
    main()
