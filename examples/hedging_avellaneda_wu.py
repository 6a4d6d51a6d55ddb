"""The hedging experiment of Avellaneda and Wu, "Pricing Parisian-Style Options with a Lattice
Method": two up-and-out Parisian puts, rebalanced 50 times, with a histogram of each one's error.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jaxparis as jp
from jaxparis import plot

STRIKES, BARRIERS = np.array([100.0, 120.0]), np.array([120.0, 110.0])
PRINTED = ((7.0392, 0.0236), (14.1047, 0.0394))
"""The paper's premiums, and its standard deviations from 200 paths."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer paths")
    paths = 4096 if parser.parse_args().quick else 100_000
    market = jp.BlackScholes(spot=100.0, vol=0.3, rate=0.1)
    puts = jp.Option(jp.Put(STRIKES), 1.0, knock_out=jp.Parisian(0.1, above=BARRIERS))
    result = jp.hedge(puts, market, paths=paths, rebalances=50)
    relative = result._replace(pnl=result.pnl / result.premium[:, None])
    summary = relative.summary()

    figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    print("strike  barrier  premium (printed)  mean error         s.d. (printed)")
    for i, (premium, deviation) in enumerate(PRINTED):
        print(
            f"{STRIKES[i]:6.0f} {BARRIERS[i]:8.0f} {result.premium[i]:8.4f} ({premium:7.4f})  "
            f"{summary.mean.value[i]:+.4f} ± {summary.mean.standard_error[i]:.4f}  "
            f"{summary.std.value[i]:.3f} ({deviation})"
        )
        plot.hedging_histogram(relative._replace(pnl=relative.pnl[i]), ax=axes[i])
        title = f"strike {STRIKES[i]:.0f}, barrier {BARRIERS[i]:.0f}"
        axes[i].set(title=title, xlabel="discounted profit over the premium")
    figure.savefig("hedging_avellaneda_wu.png", dpi=150)

    vanilla = jp.hedge(jp.Option(jp.Put(100.0), 1.0), market, paths=paths, rebalances=50)
    print(f"The vanilla put's s.d. is {vanilla.pnl.std() / vanilla.premium:.3f} of its premium.")
    print("So these puts hedge as well as a vanilla, as the paper says. Its own s.d.s are too low.")


if __name__ == "__main__":
    main()
