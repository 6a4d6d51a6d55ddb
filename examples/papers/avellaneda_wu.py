"""Tables 1 and 2 and Figures 8 to 11 of Avellaneda and Wu, with the printed values beside ours.

The paper is "Pricing Parisian-Style Options with a Lattice Method". Its Table 3 is in
`convertible_window.py`, and its Figures 6 and 7 are in `hedging_avellaneda_wu.py`. The figures are
saved in the current directory.
"""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import jaxparis as jp

METHOD = jp.methods.AvellanedaWu(steps=360)
DAYS = np.array([0, 5, 10, 15])
WINDOWS = DAYS[:, None] / 360
MATURITIES = np.arange(2, 181, 2) / 360


class Example(NamedTuple):
    """An option on the yen, in dollars. `near` is the yen per dollar that the figures start at."""

    title: str
    payoff: jp.Call | jp.Cash
    trigger: jp.Parisian
    near: float
    figure: int
    values: list[float]
    deltas: list[float]


EXAMPLES = [
    Example(
        "Table 1: an up-and-out call",
        jp.Call(1 / 125),
        jp.Parisian(WINDOWS, above=1 / 110),
        near=111,
        figure=8,
        values=[1.4068e-4, 2.1537e-4, 2.5052e-4, 2.7907e-4],
        deltas=[-7.1689e-2, -2.1307e-2, 1.0961e-2, 4.0949e-2],
    ),
    Example(
        "Table 2: a corridor",
        jp.Cash(1e6),
        jp.Parisian(WINDOWS, below=1 / 125, above=1 / 115),
        near=116,
        figure=10,
        values=[2.9775e3, 7.4550e4, 1.4230e5, 2.0249e5],
        deltas=[1.7402e6, 8.9374e6, 4.2076e6, -3.5378e6],
    ),
]


def reproduce(example: Example) -> None:
    """One call prices the table's column and then the figures' maturities."""
    maturities = np.concatenate([[0.5], MATURITIES])
    spots = 1 / np.concatenate([[120.5], np.full(len(MATURITIES), example.near)])
    option = jp.Option(example.payoff, maturities, knock_out=example.trigger)
    market = jp.BlackScholes(spots, vol=0.13, rate=0.056, dividend_yield=0.007)
    result = jp.greeks(option, market, METHOD, names=["delta"])
    values, errors, deltas = map(np.asarray, (result.price, result.error, result.delta))

    print(f"{example.title}, on {METHOD.steps} steps")
    print("days" + "".join(f"{x:>13}" for x in ("value", "error", "printed", "delta", "printed")))
    columns = values[:, 0], errors[:, 0], example.values, deltas[:, 0], example.deltas
    for days, *row in zip(DAYS, *columns, strict=True):
        print(f"{days:4d}" + "".join(f"{x:13.4e}" for x in row))
    print()

    for number, (name, curves) in enumerate([("value", values), ("delta", deltas)], example.figure):
        figure, axes = plt.subplots(layout="constrained")
        axes.plot(MATURITIES, curves[:, 1:].T, label=[f"{days} days" for days in DAYS])
        title = f"Figure {number}: {name} at {example.near} yen to the dollar"
        axes.set(xlabel="years to maturity", ylabel=name, title=title)
        axes.legend(title="window")
        figure.savefig(f"avellaneda_wu_figure_{number}.png")


if __name__ == "__main__":
    for example in EXAMPLES:
        reproduce(example)
