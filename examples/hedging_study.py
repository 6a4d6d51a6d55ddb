"""A study: a Parisian against a plain barrier near the level, under three hedges in two worlds.

Both calls are sold and hedged by Black-Scholes at a vol of 20%, which is also how the instrument, a
call at the barrier, is quoted. The Heston world has that vol on average.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import jaxparis as jp

DAY, QUICK = 1 / 252, "--quick" in sys.argv
MARKET = jp.BlackScholes(spot=112.0, vol=0.2, rate=0.03)
WORLDS = {"Black-Scholes": MARKET, "Heston": jp.Heston(112.0, 0.04, 0.04, 2.0, 0.5, -0.7, 0.03)}
WINDOWS = {"plain barrier": 1, "Parisian, 10 closes": 10}
COSTS = {"cost": 0.0005, "rebalances": 63}
TRADED = {"instruments": [jp.Option(jp.Call(120.0), 0.5)], "instrument_costs": 0.005}
PATHS, STEPS = (512, 2) if QUICK else (40_000, 300)


def sold(closes: int) -> jp.Option:
    """A window of one close is a plain barrier, watched daily."""
    trigger = jp.Parisian(closes * DAY, above=120.0, monitoring=DAY)
    return jp.Option(jp.Call(100.0), 63 * DAY, knock_out=trigger)


def hedges(option: jp.Option, world: jp.Market) -> dict[str, jp.Hedge]:
    """The three strategies, on the same paths."""
    setting = {"world": world, **COSTS, **TRADED}
    strategies = {
        "delta": jp.hedging.delta,
        "delta and gamma": jp.hedging.Neutral("delta", "gamma"),
        "trained policy": jp.train_policy(option, MARKET, steps=STEPS, **setting),
    }
    return {
        name: jp.hedge(option, MARKET, paths=PATHS, strategy=strategy, **setting)
        for name, strategy in strategies.items()
    }


figure, panels = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
print(f"{'':<54}{'premium':>8}{'mean':>8}{'s.d.':>8}{'95% shortfall':>16}")
for (model, world), axes in zip(list(WORLDS.items())[: 1 if QUICK else 2], panels, strict=False):
    for place, (contract, closes) in enumerate(list(WINDOWS.items())[QUICK:]):
        results = hedges(sold(closes), world)
        for name, result in results.items():
            found = result.summary()
            print(
                f"{model:<15}{contract:<22}{name:<17}{result.premium:8.2f}{found.mean.value:8.2f}"
                f"{found.std.value:8.2f}" + "{:9.2f} ± {:.2f}".format(*found.expected_shortfall)
            )
        value, error = np.transpose([x.summary().expected_shortfall for x in results.values()])
        axes.bar(np.arange(3) + 0.38 * (place - 0.5), value, 0.36, yerr=2 * error, label=contract)
    axes.set_xticks(range(3), list(results))
    axes.set_title(f"a {model} world")
panels[0].set_ylabel("mean loss on the worst 5% of paths")
panels[0].legend(frameon=False)
figure.savefig("hedging_study.png", dpi=100)
