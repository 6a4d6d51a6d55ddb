"""An underlying's past prices in today's shares: its splits are applied, and others are spotted."""

from collections.abc import Iterable

import numpy as np

from jaxparis.book.series import Series

_RATIOS = np.log([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
_NEAR = np.where(np.log(2) > _RATIOS, 0.02, 0.06)
"""A move counts as a split if its log is within this of the log of a usual ratio."""


def adjusted(series: Series, splits: Iterable[tuple[int, float]]) -> Series:
    """With the prices before each split's day divided by its new shares for each old one."""
    shares = np.ones(len(series.days))
    for day, ratio in splits:
        shares[series.days < day] *= ratio
    return series._replace(closes=series.closes / shares, ranges=series.ranges / shares[:, None])


def likely_splits(days: np.ndarray, closes: np.ndarray, stated: Iterable[int]) -> dict[int, float]:
    """The ratio on each day whose close jumps as at a split, other than those that are `stated`."""
    moves = -np.diff(np.log(closes))
    is_near = abs(abs(moves)[:, None] - _RATIOS) < _NEAR
    found = zip(days[1:], np.sign(moves) * (is_near @ _RATIOS), is_near.any(1), strict=True)
    return {
        int(day): float(np.exp(log)) for day, log, is_one in found if is_one and day not in stated
    }
