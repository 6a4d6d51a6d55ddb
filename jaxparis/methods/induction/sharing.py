"""What the contracts of a concrete batch can share, and the tiles in which they then go.

A tile has the axes (solve, window, payoff, spot). Within a solve, windows and payoffs are lanes of
one loop, with one mesh and one set of matrices, and the spots are read off at its end.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.contracts.schedules import Fixings
from jaxparis.contracts.triggers import Parisian
from jaxparis.execution import tuning
from jaxparis.execution.sweeps import varying_axes
from jaxparis.execution.tiles import usual_length
from jaxparis.methods.induction.layout import FIXED_MESH_DRIFT
from jaxparis.methods.induction.merging import is_corrected
from jaxparis.methods.induction.mesh import LEAST_DEVIATION
from jaxparis.methods.induction.sizes import Sizes, is_on_fixings
from jaxparis.numerics.pytree import batch_shape

FEWEST_LANES, LANES = 4, 5
_PAYOFFS_IN_A_ROW, _PAYOFFS_WITH_A_VARIANCE = 10, 20
_WIDEST_STRIKES = 6.0
"""In deviations over the life. One mesh serves strikes that span no more."""
_ANCHORS = {5: 0.21, 9: 0.42}
"""The span in log price that so many serve: a tenth to each side, or a fifth."""
_SPOTS, _MANY_SPOTS, _MANY_SOLVES = 64, 1024, 16


class Tiling(NamedTuple):
    """The batch's axes in four `groups`, the `tile` over those, and whether to count `in_a_row`."""

    groups: tuple[list[int], ...]
    tile: tuple[int, ...]
    in_a_row: bool


def plan(terms: Any, market: Any, sizes: Sizes, shares_spots: bool) -> Tiling:
    shape = batch_shape(terms, market)
    terms, market = jax.tree.map(np.asarray, (terms, market))
    only = functools.partial(_axes_varying_only, terms, market)

    def count(axes: list[int]) -> int:
        return math.prod(shape[axis] for axis in axes)

    leg, has_variance = terms.hardest_leg, market.variance_process is not None
    payoffs, windows, spots = only("payoff", "rebate"), only("window"), []
    if shares_spots:
        spots = only("spot")
    if count(payoffs) < FEWEST_LANES or not _may_share_a_mesh(leg, market, sizes):
        payoffs = []
    # Under a variance, a power of the transition costs more than the states of one payoff.
    in_a_row = _is_a_run(leg, market) and (bool(payoffs) or not has_variance)
    gains = in_a_row or (has_variance and is_on_fixings(leg.clocks) and isinstance(leg, Terms))
    if count(windows) < FEWEST_LANES or not gains:
        windows = []
    solves = [axis for axis in range(len(shape)) if axis not in windows + payoffs + spots]

    lanes = _PAYOFFS_IN_A_ROW if in_a_row else LANES
    if in_a_row and has_variance and count(payoffs) > lanes:  # Its matrices cost the most.
        lanes = _PAYOFFS_WITH_A_VARIANCE
    has_one_spot = not shares_spots or (not spots and count(solves) >= _MANY_SOLVES)
    tile = (
        usual_length(count(solves)) if tuning.for_accelerator() else 1,
        LANES if windows else 1,
        lanes if payoffs else 1,
        1 if has_one_spot else _SPOTS if count(spots) <= 2 * _SPOTS else _MANY_SPOTS,
    )
    return Tiling((solves, windows, payoffs, spots), tile, in_a_row)


def anchors_for(terms: Any, market: Any) -> int:
    """How many a ladder of spots under a surface needs, or 0 if they would not halve its solves."""
    if not market.has_surface or terms.program(None).bears_credit:
        return 0
    shape, axes = batch_shape(terms, market), _axes_varying_only(terms, market, "spot")
    span = np.ptp(np.broadcast_to(np.log(market.spot), shape), axis=tuple(axes)).max()
    spots = math.prod(shape[axis] for axis in axes)
    return next((n for n, widest in _ANCHORS.items() if span <= widest and 2 * n <= spots), 0)


def _axes_varying_only(terms: Any, market: Any, *fields: str) -> list[int]:
    """The axes of a batch along which nothing varies but these fields."""
    shape = batch_shape(terms, market)
    others = varying_axes(batch_shape(terms, market, without=fields), len(shape))
    return sorted(varying_axes(shape, len(shape)) - others)


def drifts_less(terms: Any, market: Any, deviations: float) -> bool:
    """Whether every concrete option surely has noise, and drifts by fewer than so many of it."""
    if not isinstance(terms, Terms) or not market.has_exponent or market.has_rate_curves:
        return False
    life, carry = np.asarray(terms.maturity), np.subtract(market.rate, market.dividend_yield)
    deviation = _least_deviation(terms, market)
    holds = (deviation > LEAST_DEVIATION) & (abs(carry * life) < deviations * deviation)
    return bool(np.all(holds | (life == 0)))


def _least_deviation(terms: Terms, market: Any) -> np.ndarray:
    """That of the log price over the life, without any jumps."""
    variance = np.square(market.brownian_vol)
    if (process := market.variance_process) is not None:
        variance = variance + np.minimum(process.today, process.long_run)
    return np.sqrt(variance * np.abs(terms.maturity))


def _may_share_a_mesh(terms: Any, market: Any, sizes: Sizes) -> bool:
    """A right of exercise wants an edge on its own strike, and merged states their own paths."""
    if not isinstance(terms, Terms) or terms.american or not isinstance(terms.payoff, Ramp):
        return False
    strikes = np.asarray(terms.payoff.strike)
    span = np.ptp(np.log(strikes[strikes > 0])) if strikes.max() > 0 else 0.0
    deviation = np.min(_least_deviation(terms, market))
    return span <= _WIDEST_STRIKES * deviation and not is_corrected(sizes, terms.clocks)


def _is_a_run(terms: Any, market: Any) -> bool:
    """Whether `runs.RunRollback` can take every contract."""
    if not drifts_less(terms, market, FIXED_MESH_DRIFT) or terms.american or not terms.clocks:
        return False
    watch, life = terms.watch, terms.maturity
    return (
        len(terms.clocks) == 1
        and isinstance(watch.clock, Parisian)
        and not isinstance(watch.clock.monitoring, Fixings | None)
        and not watch.is_scheduled
        and market.dividends is None
        and bool(np.all((watch.fixing_count(life) > 0) | (life == 0)))
    )
