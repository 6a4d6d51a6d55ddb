"""The constants of the reported errors, fitted on seeds that no test uses.

For each figure it prints how often the reported error covers the true one, the worst ratio of true
to reported, and the least factor on the constants that would do with room to spare. A factor above
1 says that they are too small. A price's error is *tight* if it is within 30 times the true one, or
at most the floor that the manual states, which is a share of the spot and the strike.
"""

import functools
import sys
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxparis as jp
from jaxparis.greeks import ALL_GREEKS, DEFAULT_GREEKS
from jaxparis.methods import (
    FiniteDifference,
    IntegralEquation,
    Laplace,
    MarkovChain,
    Method,
    Quadrature,
)
from jaxparis.methods.european import legs_size
from jaxparis.pricing import prepare

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import variations
from cross_checks import GRID, Check
from honesty import Honesty, fitted_factor, miss_ratios
from samples import across_exercise, near_barriers, under_strong_drift

SEED, SIZE = 100, 128


def fit(
    title: str, inputs: Any, method: Method, truth: Any, *, floor: float, names: Any = ()
) -> None:
    """`truth` is a method, or other inputs with a method that is exact for them."""
    second = (*inputs, truth) if isinstance(truth, Method | None) else truth
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):
        found, exact = jp.greeks(*inputs, method, names), jp.greeks(*second, names)
    share = found.error / legs_size(*inputs)
    is_tight = (found.error <= 30 * abs(found.price - exact.price)) | (share <= floor)
    print(
        f"{title}: {np.mean(found.status == 0):.0%} have a status of 0, {is_tight.mean():.0%} are "
        f"tight at a floor of {floor:g}, and the median error is {np.median(share):.1e}"
    )
    for name in ("price", *names):
        ratios = miss_ratios(found, exact, name)
        covered, worst, _ = Honesty.of(ratios)
        figures = f"covered {covered:6.1%}, worst {worst:5.2f}, factor {fitted_factor(ratios):5.2f}"
        print(f"    {name:<6} {figures}", flush=True)


def grids() -> None:
    """The shares in `induction/refinement.py`, `shared_errors.py` and `continuous.py`."""
    kinds = [(jp.Parisian, False), (jp.ParAsian, False), (jp.Touch, False), (jp.Parisian, True)]
    on_grid = functools.partial(fit, method=GRID, truth=None, floor=3e-6)
    for clock, fixings in kinds:  # On fixings the truth is the same engine, at a higher degree.
        check = Check(clock, GRID, fixings=30 * fixings)
        on_grid(f"{check}, near", near_barriers(clock, SIZE, SEED, fixings), names=ALL_GREEKS)
        on_grid(f"{check}, wide", check.inputs(2 * SIZE, SEED))
    check = Check(None, GRID, american=True)
    on_grid(
        f"{check}, wide",
        check.inputs(2 * SIZE, SEED),
        truth=IntegralEquation(),
        names=DEFAULT_GREEKS,
    )
    drifting, names = under_strong_drift(jp.Parisian, 24, SEED), ("delta", "gamma", "theta")
    on_grid("a strong drift", drifting, method=FiniteDifference(), names=names)


def exercise() -> None:
    """The same under early exercise, and the sizes of the bumps."""
    terms, flat = across_exercise(32, SEED)
    exact = terms, flat, IntegralEquation()
    every = functools.partial(fit, floor=3e-6, names=ALL_GREEKS)
    every("puts across their boundaries", (terms, flat), GRID, exact)
    carry, jumps = (flat.rate, flat.dividend_yield), {"jump_mean": 0.0, "jump_vol": 0.1}
    still = jp.Merton(flat.spot, flat.vol, *carry, jump_rate=0.0, **jumps)
    every("the same by the chain", (terms, still), MarkovChain(), exact)
    finer = FiniteDifference(nodes=256, steps=192, clock_steps=48)
    for clock in (jp.Touch, jp.Parisian):
        every(
            f"American {clock.__name__}", near_barriers(clock, 48, SEED, american=True), GRID, finer
        )


def surfaces() -> None:
    """The same where the spot and the date are bumped too: under a surface that is level."""
    for check, truth in (
        (Check(jp.Parisian, GRID), None),
        (Check(None, GRID, american=True), IntegralEquation()),
    ):
        terms, flat = near_barriers(check.clock, SIZE // 2, SEED, american=check.american)
        level = jp.VolSurface([1.0], [90.0, 110.0], flat.vol[:, None, None] * np.ones(2))
        inputs = terms, flat.replace(vol=level)
        fit(str(check), inputs, GRID, (terms, flat, truth), floor=3e-6, names=ALL_GREEKS)


def formulas() -> None:
    """`ROUGHENING` in `sensitivities.py`, and `Quadrature` against a finer mesh."""
    inputs = near_barriers(jp.Parisian, SIZE, SEED)
    fit("Laplace", inputs, Laplace(), Laplace(digits=14), floor=1e-9, names=DEFAULT_GREEKS)
    inputs = near_barriers(jp.Parisian, SIZE, SEED, fixings=True)
    fit("Quadrature", inputs, Quadrature(), Quadrature(nodes=256), floor=1e-8, names=DEFAULT_GREEKS)


def chain() -> None:
    """`MarkovChain`, against any formula, or else a finer mesh."""
    for model in (variations.merton, variations.variance_gamma):
        check = Check(None, MarkovChain(), variation=model)
        fit(str(check), check.inputs(SIZE, SEED), MarkovChain(), None, floor=3e-6)
    for model in (variations.merton, variations.kou):
        check = Check(jp.Parisian, MarkovChain(), fixings=30, variation=variations.kou_binary)
        terms, market = check.inputs(SIZE, SEED)
        draw = np.random.default_rng(SEED)
        faint = model(terms, market.altered(vol=draw.uniform(0.02, 0.12, SIZE)), draw)
        fit(
            f"binaries, {model.__name__} with a low vol",
            faint,
            MarkovChain(),
            Quadrature(nodes=512),
            floor=3e-6,
        )
    for clock in (jp.Parisian, jp.ParAsian):
        terms, flat = near_barriers(clock, 48, SEED)
        carry, jumps = (flat.rate, flat.dividend_yield), {"jump_mean": 0.0, "jump_vol": 0.1}
        still = jp.Merton(flat.spot, flat.vol, *carry, jump_rate=0.0, **jumps)
        fit(
            clock.__name__,
            (terms, still),
            MarkovChain(),
            (terms, flat, None),
            floor=3e-6,
            names=["delta"],
        )
    terms, flat = near_barriers(jp.Touch, 12, SEED)
    vol_of_vol = np.random.default_rng(SEED).uniform(0.2, 1.0, 12)
    heston = jp.Heston(100.0, flat.vol**2, 0.06, 2.0, vol_of_vol, -0.7, flat.rate)
    fit("Heston", (terms, heston), MarkovChain(), MarkovChain(nodes=100, variances=20), floor=3e-6)


def models() -> None:
    """`Quadrature` under two models, against a finer mesh."""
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
        finer = method.replace(nodes=90 if isinstance(market, jp.Heston) else 512, variances=22)
        inputs, floor = jax.device_put((terms, market)), 5e-6
        fit(type(market).__name__, inputs, method, finer, floor=floor, names=("delta", "gamma"))


def main() -> None:
    for part in (grids, exercise, surfaces, formulas, models, chain):
        print(part.__doc__)
        part()
