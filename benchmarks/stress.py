"""Seeded random contracts over wide ranges, a sample of each kind checked by a second method."""

import sys
from pathlib import Path

import numpy as np

import jaxparis as jp
from jaxparis.methods.formulas.analytic import Analytic
from jaxparis.pricing import prepare

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from cross_checks import CHECKS, excess, first_rows

FORMULAS, SAMPLE = 10_000, 200


def main() -> None:
    print(f"{'':<46}{'priced':>8}{'not ok':>8}{'checked':>9}{'beyond the errors':>19}{'worst':>7}")
    totals = np.zeros(4, int)
    for seed, check in enumerate(CHECKS):
        chosen = prepare(*check.inputs(1, seed), None)[1]
        inputs = check.inputs(FORMULAS if isinstance(chosen, Analytic) else SAMPLE, seed)
        first = jp.evaluate(*inputs)
        ratios = excess(first, jp.evaluate(*first_rows(inputs, SAMPLE), check.second))
        counts = [
            first.value.size,
            np.count_nonzero(first.status),
            np.sum(ratios >= 0),
            np.sum(ratios > 1),
        ]
        totals += counts
        print(
            "{:<46}{:8}{:8}{:9}{:19}{:7.2f}".format(str(check), *counts, np.nanmax(ratios)),
            flush=True,
        )
    print("{:<46}{:8}{:8}{:9}{:19}".format("in all", *totals))
