"""The table and the figures of Tung, with this package's values beside the printed ones.

The thesis is "Pricing Parisian-Type Options". The figures are saved in the current directory.
`--quick` takes small trees, and leaves out the figures of convergence.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jaxparis as jp

CLOCKS = {"cumulative": jp.ParAsian, "consecutive": jp.Parisian}
VOLS = np.array([0.2, 0.3, 0.4, 0.5, 0.6])
# The tree's values and the simulated ones.
TABLE_4_1 = {
    "cumulative": (
        [10.3320, 12.4388, 13.8137, 15.2568, 16.6355],
        [10.3598, 12.4080, 14.0989, 15.3041, 17.1665],
    ),
    "consecutive": (
        [10.4394, 12.7591, 14.6218, 16.4702, 18.2623],
        [10.5773, 13.3986, 16.2172, 19.0773, 21.825],
    ),
}
# Strike, barrier and market, and the simulated values in the captions of Figures 4.3 to 4.6.
AT_60 = (60.0, 50.0, jp.BlackScholes(60.0, 0.3, 0.05, 0.02))
AT_95 = (100.0, 90.0, jp.BlackScholes(95.0, 0.25, 0.1))
SIMULATED = [
    ("4.3", "cumulative", AT_60, 7.5217),
    ("4.4", "cumulative", AT_95, 9.484),
    ("4.5", "consecutive", AT_60, 7.7795),
    ("4.6", "consecutive", AT_95, 11.5311),
]


def down_and_out(clock: str, strike: float, barrier: float, months: object = 1) -> jp.Option:
    trigger = CLOCKS[clock](np.divide(months, 12), below=barrier)
    return jp.Option(jp.Call(strike), 1.0, knock_out=trigger)


def table(steps: int, with_limits: bool) -> None:
    market = jp.BlackScholes(80.0, VOLS, 0.1)
    print(f"Table 4.1, with {steps} steps here. The thesis does not say how many it took.")
    print(f"{'vol':>24}" + "".join(f"{vol:10.0%}" for vol in VOLS))
    for clock, (tree, simulated) in TABLE_4_1.items():
        option = down_and_out(clock, 80.0, 70.0)
        rows = {clock: jp.price(option, market, jp.methods.Tung(steps))}
        rows |= {"printed": tree, "printed simulation": simulated}
        if with_limits:
            rows["limit"] = jp.price(option, market)
        for name, values in rows.items():
            print(f"{name:>24}" + "".join(f"{value:10.4f}" for value in values))


def roundings() -> None:
    figure, panels = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    steps, (strike, barrier, market) = np.arange(100, 201), AT_95
    for number, clock, axes in zip(("4.1", "4.2"), CLOCKS, panels, strict=True):
        option = down_and_out(clock, strike, barrier)
        for rounding in ("up", "corrected", "down"):
            prices = jp.methods.Tung(200, rounding).by_steps(option, market, steps)
            axes.plot(steps, prices, label=rounding)
        axes.set(xlabel="steps", ylabel="price", title=f"Figure {number}: {clock}")
        axes.legend()
    figure.savefig("tung_roundings.png")


def convergence() -> None:
    figure, panels = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    steps = np.arange(100, 1001, 50)
    print(f"\n{'figure':>6}{'1000 steps':>12}{'limit':>10}{'printed simulation':>20}")
    for (number, clock, case, simulated), axes in zip(SIMULATED, panels.flat, strict=True):
        strike, barrier, market = case
        option = down_and_out(clock, strike, barrier)
        prices = jp.methods.Tung(1000).by_steps(option, market, steps)
        limit = float(jp.price(option, market))
        print(f"{number:>6}{prices[-1]:12.4f}{limit:10.4f}{simulated:20.4f}")
        axes.plot(steps, prices, label="tree")
        axes.axhline(limit, color="black", linewidth=0.8, label="limit")
        axes.set(xlabel="steps", ylabel="price", title=f"Figure {number}: {clock}")
        axes.legend()
    figure.savefig("tung_convergence.png")


def windows(steps: int) -> None:
    months, (strike, barrier, market) = np.arange(1, 13), AT_95
    figure, axes = plt.subplots()
    for clock in CLOCKS:
        option = down_and_out(clock, strike, barrier, months)
        axes.plot(months, jp.price(option, market, jp.methods.Tung(steps)), ".-", label=clock)
    vanilla = float(jp.price(jp.Option(jp.Call(strike), 1.0), market))
    axes.axhline(vanilla, color="black", linewidth=0.8, label="vanilla")
    axes.set(xlabel="window in months", ylabel="price", title="Figure 4.7: longer windows")
    axes.legend()
    figure.savefig("tung_windows.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    table(100 if quick else 500, with_limits=not quick)
    windows(100 if quick else 500)
    if not quick:
        roundings()
        convergence()
