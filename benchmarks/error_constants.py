"""The constants of the reported errors, fitted on seeds that no test uses.

For each figure it prints how often the reported error covers the true one, the worst and the median
ratio of true to reported, and the least factor on the constants that would do with room to spare.
A factor above 1 says that they are too small.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxparis as jp
from jaxparis.methods import FiniteDifference, IntegralEquation, Laplace, Method, Quadrature
from jaxparis.pricing import prepare

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from cross_checks import GRID, Check
from honesty import Honesty, fitted_factor, miss_ratios
from samples import near_barriers, under_strong_drift

SEED, SIZE = 100, 128
GREEKS = ("delta", "gamma", "vega", "rho", "theta")


def fit(title: str, inputs: Any, method: Method, truth: Method | None, names: Any = ()) -> None:
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):
        found, exact = (jp.greeks(*inputs, x, names) for x in (method, truth))
    print(f"{title}: {np.mean(found.status == 0):.0%} have a status of 0")
    for name in ("price", *names):
        ratios = miss_ratios(found, exact, name)
        covered, worst, median = Honesty.of(ratios)
        figures = f"worst {worst:6.2f}, median {median:6.3f}, factor {fitted_factor(ratios):5.2f}"
        print(f"    {name:<6} covered {covered:6.1%}, {figures}", flush=True)


def grids() -> None:
    """`ErrorModel` in `induction/grids/base.py`."""
    kinds = [(jp.Parisian, False), (jp.ParAsian, False), (jp.Touch, False), (jp.Parisian, True)]
    for clock, fixings in kinds:
        check = Check(clock, GRID, fixings=30 * fixings)
        fit(f"{check}, near", near_barriers(clock, SIZE, SEED, fixings), GRID, None, GREEKS)
        fit(f"{check}, wide", check.inputs(2 * SIZE, SEED), GRID, None)
    check = Check(None, GRID, american=True)
    fit(f"{check}, wide", check.inputs(2 * SIZE, SEED), GRID, IntegralEquation())
    drifting = under_strong_drift(jp.Parisian, 24, SEED)
    fit("a strong drift", drifting, FiniteDifference(), None, ("delta", "gamma", "theta"))


def formulas() -> None:
    """`ROUGHENING` in `sensitivities.py`."""
    fit("Laplace", near_barriers(jp.Parisian, SIZE, SEED), Laplace(), Laplace(digits=14), GREEKS)
    inputs = near_barriers(jp.Parisian, SIZE, SEED, fixings=True)
    fit("Quadrature", inputs, Quadrature(), Quadrature(nodes=1024), GREEKS)


def models() -> None:
    """The shares in `induction/quadrature`, against four times the nodes."""
    size, draw = 16, np.random.default_rng(SEED).uniform
    terms, flat = near_barriers(jp.Parisian, size, SEED, fixings=True)
    life = np.minimum(terms.maturity, 1.0)
    step = {"watch.clock.monitoring": life / 24, "watch.clock.window": life / 8}
    terms = terms.altered(maturity=life, **step, **{"watch.clock.elapsed": 0.0})
    variance, skew = flat.vol**2, draw(-0.2, 0.0, size)
    process = variance * draw(0.5, 2, size), draw(0.5, 4, size), draw(0.2, 0.9, size)
    for market in (
        jp.VarianceGamma(
            100.0, flat.rate, vol=flat.vol, skew=skew, variance_rate=draw(0, 0.5, size)
        ),
        jp.Heston(100.0, variance, *process, draw(-0.9, 0.3, size), flat.rate),
    ):
        method = prepare(terms, market, None)[1]
        finer = method.replace(nodes=4 * method.nodes, variances=28)
        fit(
            type(market).__name__,
            jax.device_put((terms, market)),
            method,
            finer,
            ("delta", "gamma"),
        )


def main() -> None:
    for part in (grids, formulas, models):
        print(part.__doc__)
        part()
