"""A convertible's reported errors against its true ones, on other bonds than the tests'."""

import sys
import warnings
from pathlib import Path

import numpy as np
from harness import report

import jaxparis as jp
from jaxparis.greeks import ALL_GREEKS

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from bond_samples import callable_bonds, seeded_bond, simulated, stacked
from honesty import Honesty, fitted_factor

SEEDS, PATHS = range(100, 116), 400_000
FINER = jp.methods.ConvertibleGrid(steps=8192, nodes=512)


def three_clauses() -> None:
    pairs = [seeded_bond(seed) for seed in SEEDS]
    found = jp.evaluate(*stacked(pairs))
    values, noises, _ = zip(*(simulated(*pair, PATHS) for pair in pairs), strict=True)
    miss = abs(found.value - np.array(values))
    ratios = np.maximum(miss - 2 * np.array(noises), 0) / found.error
    print(
        f"{len(pairs)} bonds with three running clauses: "
        f"median miss {np.median(miss):.3f}, largest {miss.max():.3f}, standard error "
        f"{np.median(noises):.3f}, median reported error {np.median(found.error):.3f}"
    )
    report("largest miss past two standard errors", ratios.max(), "of the error", 1)


def greeks(bonds: jp.ConvertibleBond, market: jp.BlackScholes) -> None:
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):
        found, truth = (jp.greeks(bonds, market, method, ALL_GREEKS) for method in (None, FINER))
    print(f"{np.mean(found.status == 0):.0%} have a status of 0")
    for name in ("price", *ALL_GREEKS):
        # The finer grid may keep a quarter of the error.
        ratios = (
            4 / 3 * abs(getattr(found, name) - getattr(truth, name)) / getattr(found.errors, name)
        )
        covered, worst, median = Honesty.of(ratios)
        figures = f"worst {worst:5.2f}, median {median:5.2f}, factor {fitted_factor(ratios):5.2f}"
        print(f"    {name:<6} covered {covered:6.1%}, {figures}")


def main() -> None:
    three_clauses()
    bonds, market = callable_bonds(48, seed=7)
    greeks(bonds, market)
    greeks(bonds, market.replace(credit=None))
