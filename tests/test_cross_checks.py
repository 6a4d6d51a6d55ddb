"""Three checks and a seeded share of `benchmarks/stress.py`, on fewer contracts.

`CROSS_CHECKS_SHARE` picks another: the shares 0 to 4 make up the whole.
"""

import os

import numpy as np
import pytest
from cross_checks import CHECKS, excess, figures
from variations import MARKETS, bond

pytestmark = [pytest.mark.slow, pytest.mark.reference]

ALWAYS = (
    "ParAsian by FiniteDifference",
    "Parisian by MonteCarlo",
    "Parisian on fixings by FiniteDifference",
)
SHARES, SHARE = 5, int(os.environ.get("CROSS_CHECKS_SHARE", "0"))
CHOSEN = np.random.default_rng(0).permutation(len(CHECKS))[SHARE::SHARES].tolist()


def assert_agree(seed, size):
    check = CHECKS[seed]
    inputs = check.inputs(size, seed)
    first, second = (figures(inputs, method, check.names) for method in (None, check.second))
    ratios = excess(first, second, check.names)
    assert np.mean(ratios >= 0) > 0.8 and np.nanmax(ratios) <= 1


@pytest.mark.parametrize("name", ALWAYS)
def test_two_methods_agree_within_their_errors(name):
    assert_agree([*map(str, CHECKS)].index(name), 24 if "MonteCarlo" in name else 100)


@pytest.mark.filterwarnings("ignore::jaxparis.AccuracyWarning")
@pytest.mark.parametrize("seed", CHOSEN, ids=lambda seed: str(CHECKS[seed]))
def test_a_share_of_all_the_pairs_agrees(seed):
    assert_agree(seed, 8 if CHECKS[seed].variation in (*MARKETS, bond) else 24)
