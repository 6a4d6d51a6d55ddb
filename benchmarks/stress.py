"""Seeded random contracts over wide ranges, a sample of each kind checked by a second method.

`python benchmarks/stress.py WORD ...` runs only the kinds whose names have one of those words.
"""

import sys
import time
import warnings
from pathlib import Path

import jax
import numpy as np

import jaxparis as jp
from jaxparis.methods.formulas.analytic import Analytic
from jaxparis.pricing import prepare

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from cross_checks import CHECKS, Check, excess, figures, first_rows
from variations import MARKETS, bond, heston

FORMULAS, SAMPLE, SLOW_SAMPLE, SLOWEST_SAMPLE = 10_000, 200, 48, 12
ROW = "{:<68}{:>8}{:>8}{:>9}{:>19}"


def compared(check: Check, seed: int) -> tuple[list[int], float]:
    """The counts in one row of the table, and the worst distance."""
    sample = SLOW_SAMPLE if check.variation in (*MARKETS, bond) else SAMPLE
    if check.variation is heston and not check.fixings and check.clock:
        sample = SLOWEST_SAMPLE
    is_formula = isinstance(prepare(*check.inputs(1, seed), None)[1], Analytic)
    inputs = check.inputs(FORMULAS if is_formula else sample, seed)
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):
        first = figures(inputs, None, check.names)
        second = figures(first_rows(inputs, sample), check.second, check.names)
    ratios = excess(first, second, check.names)
    counts = first.price.size, np.count_nonzero(first.status), sum(ratios >= 0), sum(ratios > 1)
    return [*map(int, counts)], np.nanmax(ratios)


def main(words: tuple[str, ...] = ("",)) -> None:
    print(ROW.format("", "priced", "not ok", "checked", "beyond the errors"), " worst seconds")
    totals = np.zeros(4, int)
    for seed, check in enumerate(CHECKS):
        if any(word in str(check) for word in words):
            start = time.perf_counter()
            counts, worst = compared(check, seed)
            seconds, totals = time.perf_counter() - start, totals + counts
            print(ROW.format(str(check), *counts), f"{worst:6.2f}{seconds:8.0f}", flush=True)
            jax.clear_caches()  # So many kernels would use up the maps that a process may have.
    print(ROW.format("in all", *totals))


if __name__ == "__main__":
    main(tuple(sys.argv[1:]) or ("",))
