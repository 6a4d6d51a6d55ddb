"""A convertible's reported errors against its true ones, on other bonds than the tests'."""

import sys
import warnings
from pathlib import Path

import numpy as np
from harness import report
from jaxparis.methods.induction.convertible import grid

import jaxparis as jp
from jaxparis.greeks import ALL_GREEKS
from jaxparis.methods.induction import windows

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from bond_samples import callable_bonds, seeded_bond, simulated, stacked
from honesty import Honesty, fitted_factor

SEEDS, PATHS = range(100, 116), 400_000
USUAL = jp.methods.ConvertibleGrid(refines=False)
FINER = jp.methods.ConvertibleGrid(steps=12_288, nodes=224)


def price_at_firing(hits: int, of: int) -> tuple[float, float]:
    """Of walks from the level that fire within three windows: their mean height and share."""
    draw, count = np.random.default_rng(1), np.zeros(PATHS, np.int8)
    walk, height = np.zeros(PATHS, np.float32), np.full(PATHS, np.nan)
    recent = np.zeros((of, PATHS), np.int8)
    for day in range(3 * of):
        walk += draw.standard_normal(PATHS, np.float32)
        count += (walk > 0) - recent[day % of]
        recent[day % of] = walk > 0
        np.copyto(height, walk, where=np.isnan(height) & (count >= hits))
    return np.nanmean(height), np.mean(height > 0)


def excess_height(table: windows.SparseTable, hits: int, of: int, height: float) -> float:
    """The mean of the same walks' height over `height` where the table fires, and 0 elsewhere."""
    index = np.arange(-70, 61)
    step = np.exp(-((index - index[:, None]) ** 2) / 8)
    above = ((index > 0) + (index == 0) / 2 + index * (abs(index) == 1) / 24)[:, None]
    values = np.zeros((len(index), len(table.young)))
    for _ in range(3 * of):
        values = np.where(table.young >= hits, index[:, None] / 2 - height, values)
        miss, hit = ((values[:, table.to[i]] * table.chance[i]).sum(1) for i in (0, 1))
        values = step @ (miss + above * (hit - miss)) / step.sum(1, keepdims=True)
    return values[70, 0]


def merged_tables() -> None:
    for hits, of in ((15, 30), (20, 30), (10, 20)):
        height, share = price_at_firing(hits, of)
        for weight in (1e-9, windows.FIRED_WEIGHT, 1.0):
            bias = excess_height(windows.sparse_table(hits, of, weight), hits, of, height) / share
            report(f"{hits} of {of}, weight {weight:.1f}: bias at firing", abs(bias), "day", 0.02)


def three_clauses() -> None:
    pairs = [seeded_bond(seed) for seed in SEEDS]
    found = jp.evaluate(*stacked(pairs))
    values, noises, _ = zip(*(simulated(*pair, PATHS) for pair in pairs), strict=True)
    miss = abs(found.value - np.array(values))
    ratios = np.maximum(miss - 2 * np.array(noises), 0) / found.error
    print(
        f"{len(pairs)} bonds with three running clauses, at a share of {grid.MERGING_SHARE}: "
        f"median miss {np.median(miss):.3f}, largest {miss.max():.3f}, standard error "
        f"{np.median(noises):.3f}, median reported error {np.median(found.error):.3f}"
    )
    report("largest miss past two standard errors", ratios.max(), "of the error", 1)


def greeks(bonds: jp.ConvertibleBond, market: jp.BlackScholes) -> None:
    """The factors that `FREE_EDGE` and `RIPPLE_MULTIPLE` would need."""
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):
        found, truth = (jp.greeks(bonds, market, method, ALL_GREEKS) for method in (USUAL, FINER))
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
    merged_tables()
    three_clauses()
    bonds, market = callable_bonds(48, seed=7)
    greeks(bonds, market)
    greeks(bonds, market.replace(credit=None))
