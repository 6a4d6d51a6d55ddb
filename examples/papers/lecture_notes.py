"""The trees of the lecture notes on barrier options, beside the exact values.

The notes print no prices, so this follows their worked trees and then shows how each method
converges. The figure is saved in the current directory. `--quick` leaves out the figure.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import jaxparis as jp
from jaxparis import methods

MARKET = jp.BlackScholes(spot=95.0, vol=0.25, rate=0.1)
DOWN_AND_IN = jp.Option(jp.Call(100.0), 1.0, knock_in=jp.Touch(below=90.0))
PARISIAN = jp.Option(jp.Call(100.0), 1.0, knock_out=jp.Parisian(1 / 12, below=90.0))


def survivors() -> None:
    """The appendix's tree: five steps, a barrier one level up, and a window of two steps."""
    up = np.exp(0.1)
    fair = jp.BlackScholes(spot=1.0, vol=0.1, rate=0.0, dividend_yield=-np.log(np.cosh(0.1)))
    # A butterfly of calls pays 1 on one final node and nothing on the others.
    strikes = up ** np.arange(-7, 8, 2)
    option = jp.Option(jp.Call(strikes), 5.0, knock_out=jp.Parisian(2.0, above=up))
    calls = jp.price(option, fair, methods.Costabile(5))
    counts = 2**5 * np.diff(np.diff(calls) / np.diff(strikes))
    print("The appendix's count of the paths that are alive after five steps")
    print("level" + "".join(f"{level:4d}" for level in range(-5, 6, 2)))
    print("paths" + "".join(f"{round(count):4d}" for count in counts.tolist()))


def one_touch() -> None:
    steps = [methods.boyle_lau_steps(DOWN_AND_IN, MARKET, n) for n in (20, 100, 500, 1000)]
    trees = [
        tree(steps[-1])
        for tree in (methods.CoxRossRubinstein, methods.Reflection, methods.ForwardTracking)
    ]
    prices = np.transpose([tree.by_steps(DOWN_AND_IN, MARKET, steps) for tree in trees])
    print(
        f"\nA down-and-in call, worth {jp.price(DOWN_AND_IN, MARKET):.6f}, on Boyle and Lau's steps"
    )
    print("steps" + "".join(f"{tree.name:>19}" for tree in trees))
    for count, row in zip(steps, prices, strict=True):
        print(f"{count:5d}" + "".join(f"{price:19.6f}" for price in row))


def saw_teeth() -> None:
    steps = np.arange(20, 801)
    best = np.unique([methods.boyle_lau_steps(DOWN_AND_IN, MARKET, n) for n in range(20, 750)])
    figure, panels = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    for axes, option, tree, marked, label in [
        (panels[0], DOWN_AND_IN, methods.Reflection(800), best, "Boyle and Lau's steps"),
        (panels[1], PARISIAN, methods.Costabile(800), best + 1, "one step more than those"),
    ]:
        prices = np.asarray(tree.by_steps(option, MARKET, steps))
        axes.plot(steps, prices, linewidth=0.7, label=tree.name)
        axes.plot(marked, prices[marked - steps[0]], "o", label=label)
        axes.axhline(float(jp.price(option, MARKET)), color="black", linewidth=0.8, label="limit")
        axes.set(xlabel="steps", ylabel="price", title=f"{type(option.trigger).__name__} call")
        axes.legend()
    figure.savefig("lecture_notes_convergence.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    survivors()
    one_touch()
    if not quick:
        saw_teeth()
