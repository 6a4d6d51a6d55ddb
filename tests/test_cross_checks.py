"""The quick version of `benchmarks/stress.py`."""

import numpy as np
import pytest
from cross_checks import CHECKS, excess, figures

pytestmark = pytest.mark.slow

QUICK = (
    "ParAsian by FiniteDifference",
    "Parisian by MonteCarlo",
    "Parisian on fixings by FiniteDifference",
)


@pytest.mark.parametrize("name", QUICK)
def test_two_methods_agree_within_their_errors(name):
    seed, check = next((i, check) for i, check in enumerate(CHECKS) if str(check) == name)
    inputs = check.inputs(24 if "MonteCarlo" in name else 100, seed)
    ratios = excess(figures(inputs, None, ()), figures(inputs, check.second, ()))
    assert np.mean(ratios >= 0) > 0.8 and np.nanmax(ratios) <= 1
