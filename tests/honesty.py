"""How a method's reported errors compare with its true ones."""

from typing import NamedTuple

import numpy as np

COVERED, WORST = 0.95, 3.0
"""The true error is below the reported one in this share of cases, and never this far above it."""


def miss_ratios(found, truth, name):
    """The true error of one figure of a `Greeks` over the reported one, at a status of 0.

    A case counts only if the `truth` claims to be no worse.
    """
    miss = abs(getattr(found, name) - getattr(truth, name)) - getattr(truth.errors, name)
    ratios = np.maximum(miss, 0) / (getattr(found.errors, name) + 1e-300)
    counts = (found.status == 0) & (truth.status == 0) & (truth.error <= 1.001 * found.error)
    return np.asarray(ratios)[np.asarray(counts)]


class Honesty(NamedTuple):
    covered: float
    worst: float
    median: float

    @classmethod
    def of(cls, ratios):
        return cls(np.mean(ratios <= 1), np.max(ratios), np.median(ratios))

    @property
    def holds(self):
        return self.covered >= COVERED and self.worst <= WORST


def fitted_factor(ratios):
    """What to multiply the reported errors by, to meet both requirements with room to spare."""
    return max(np.quantile(ratios, (1 + COVERED) / 2), 2 * np.max(ratios) / WORST)
