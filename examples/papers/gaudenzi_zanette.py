"""The tables of Gaudenzi and Zanette, with this package's values beside the printed ones.

The paper is "Fast Binomial Procedures for Pricing Parisian/ParAsian Options". Its Figure 1 and a
plot of convergence are saved in the current directory. `--quick` leaves out the other methods'
columns and the American tables.
"""

import argparse
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike

import jaxparis as jp
from jaxparis import methods

STEPS = (100, 200, 400, 800, 1600)
METHOD = methods.GaudenziZanette(1600)
MARKET = jp.BlackScholes(spot=1 / 120.5, vol=0.13, rate=0.056, dividend_yield=0.007)
CALL, DAYS = jp.Call(1 / 125), np.array([5, 15, 30])

# One list per column. The first two columns are Table 1's, and the last two Table 2's.
PARISIAN = {
    "GZ": [
        [211, 218, 218, 216, 215],
        [281, 279, 280, 279, 280],
        [138, 139, 133, 131, 131],
        [465, 474, 470, 473, 473],
    ],
    "AW": [
        [206, 208, 215, 215, 215],
        [277, 278, 279, 279, 279],
        [1067, 989, 921, 131, 131],
        [1491, 1407, 1335, 473, 473],
    ],
    "LW": [
        [181, 224, 210, 221, 215],
        [251, 286, 274, 287, 282],
        [105, 109, 101, 126, 118],
        [397, 409, 403, 472, 448],
    ],
}
TABLE_3 = [[192, 190, 190, 189, 189], [235, 235, 235, 234, 234], [289, 289, 289, 289, 289]]
TABLE_4 = [[391, 384, 390, 388, 387], [328, 323, 325, 323, 324], [256, 257, 255, 255, 255]]
TABLE_5 = [[422, 417, 415, 414, 414], [374, 371, 369, 369, 368], [319, 316, 315, 314, 314]]
COUNTS = {
    "LZ": [1.0157, 0.9154, 0.9039, 0.9112, 0.9065],
    "GZ": [0.9103, 0.9113, 0.9076, 0.9078, 0.9073],
}


def show(
    title: str,
    heads: Sequence[str],
    ours: ArrayLike,
    printed: ArrayLike,
    steps: Sequence[int] = STEPS,
    digits: int = 1,
) -> None:
    print(f"\n{title}\n{'steps':>6}" + "".join(f"{head:>20}" for head in heads))
    for count, row, theirs in zip(steps, np.asarray(ours), np.transpose(printed), strict=True):
        cells = (f"{a:.{digits}f} ({b:g})" for a, b in zip(row, theirs, strict=True))
        print(f"{count:6d}" + "".join(f"{cell:>20}" for cell in cells))


def parisian(quick: bool) -> None:
    days, yen = np.array([5, 15, 10, 30]), np.array([110, 110, 120, 120])
    option = jp.Option(CALL, 0.5, knock_out=jp.Parisian(days / 360, above=1 / yen))
    heads = [f"{d} days, 1/{y}" for d, y in zip(days, yen, strict=True)]
    units, title = np.where(yen == 110, 1e6, 1e7), "Tables 1 (×1e6) and 2 (×1e7): Parisian, by"
    ours = METHOD.by_steps(option, MARKET, STEPS)
    show(f"{title} GaudenziZanette", heads, ours * units, PARISIAN["GZ"])
    if quick:
        return
    ours = np.array([jp.price(option, MARKET, methods.AvellanedaWu(n)) for n in STEPS])
    show(f"{title} AvellanedaWu", heads, ours * units, PARISIAN["AW"])
    ours = methods.Costabile(1600).by_steps(option, MARKET, STEPS)
    show(f"{title} Costabile, beside Lyuu and Wu", heads, ours * units, PARISIAN["LW"])
    print("Lyuu and Wu's columns are for Boyle and Lau's step counts, which are not printed.")


def parasian_and_american(quick: bool) -> None:
    heads, times = [f"{d} days" for d in DAYS], {"window": DAYS / 360, "above": 1 / 110}
    tables = [
        ("3: ParAsian", {"knock_out": jp.ParAsian(**times)}, "european", TABLE_3),
        ("4: American Parisian", {"knock_in": jp.Parisian(**times)}, "american", TABLE_4),
        ("5: American ParAsian", {"knock_in": jp.ParAsian(**times)}, "american", TABLE_5),
    ]
    for title, knock, exercise, printed in tables[: 1 if quick else None]:
        ours = METHOD.by_steps(jp.Option(CALL, 0.5, exercise=exercise, **knock), MARKET, STEPS)
        show(f"Table {title} (×1e6)", heads, ours * 1e6, printed)


def steps_against_nodes() -> None:
    option = jp.Option(jp.Call(95.0), 1.0, knock_out=jp.ParAsian(15 / 360, above=110.0))
    market, steps = jp.BlackScholes(100.0, 0.2, 0.08), np.arange(100, 2001, 20)
    trees = (methods.LiZhao(2000), methods.GaudenziZanette(2000))
    ours = np.transpose([tree.by_steps(option, market, steps) for tree in trees])
    rows, limit = np.isin(steps, [100, 500, 1000, 1500, 2000]), float(jp.price(option, market))
    names = [tree.name for tree in trees]
    show("Counting steps and nodes", names, ours[rows], list(COUNTS.values()), steps[rows], 4)
    print(f"The limit is {limit:.6f}. The printed simulation, 0.9149, watches only 720 dates.")

    figure, axes = plt.subplots()
    axes.plot(steps, ours, label=names)
    axes.axhline(limit, color="black", linewidth=0.8, label="limit")
    axes.set(xlabel="steps", ylabel="price", title="A ParAsian call, by steps and by nodes")
    axes.legend()
    figure.savefig("gaudenzi_zanette_counts.png")


def tree_from_the_barrier() -> None:
    figure, axes = plt.subplots()
    for time in range(6):
        for level in range(-6 - time, time + 1, 2):
            for move in (-1, 1):
                axes.plot(
                    [time, time + 1], [level, level + move], ".-", color="grey", linewidth=0.6
                )
    axes.axhline(0, color="red", label="barrier")
    axes.plot(0, -3.3, "o", label="spot, between four roots")
    axes.set(xlabel="step", ylabel="level", title="Figure 1: the tree grown from the barrier")
    axes.legend()
    figure.savefig("gaudenzi_zanette_figure_1.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    is_quick = parser.parse_args().quick
    print("The printed values are in brackets.")
    parisian(is_quick)
    parasian_and_american(is_quick)
    tree_from_the_barrier()
    if not is_quick:
        steps_against_nodes()
