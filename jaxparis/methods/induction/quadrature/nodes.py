"""The size of grid that a batch needs, read from those of its numbers that are concrete."""

import math
from typing import Any

import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import ROUND_OFF, Fixings
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.curves import VolCurve
from jaxparis.methods.induction.quadrature.fourier import DENSITY, REACH
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import largest

_UNEVEN = 4.0
"""Traced fixings are given room for a mean period of this many times the shortest."""
_CURVED = 2.25, 400.0
"""The least and the most room for a vol curve, as mean over least forward variance."""


def nodes_needed(terms: Terms, market: BlackScholes, fixings: int) -> int:
    """The grid must span the life's deviation in cells that resolve the shortest period's."""
    periods = _life_in_periods(terms, fixings) * _curve_room(market.vol)
    return math.ceil(2 * REACH * DENSITY * math.sqrt(periods))


def _life_in_periods(terms: Terms, fixings: int) -> float:
    monitoring = terms.watch.clock.monitoring
    if not isinstance(monitoring, Fixings):
        return fixings
    if is_traced(terms.maturity, monitoring.times):
        return _UNEVEN * fixings
    maturity = terms.maturity[..., None]
    dates = np.where(monitoring.times < maturity - ROUND_OFF, monitoring.times, maturity)
    periods = np.diff(dates, append=np.broadcast_to(maturity, (*dates.shape[:-1], 1)))
    counted = (dates > ROUND_OFF) & (periods > 0)
    return largest(np.ceil(np.where(counted, maturity / np.where(counted, periods, 1), 1) - 1e-6))


def _curve_room(vol: Any) -> float:
    if not isinstance(vol, VolCurve):
        return 1.0
    if is_traced(vol):
        return _CURVED[0]
    forward = np.diff(vol.vols**2 * vol.times, prepend=0) / np.diff(vol.times, prepend=0)
    ratio = np.max(vol.vols**2, axis=-1) / np.maximum(forward.min(axis=-1), 1e-300)
    return float(np.clip(np.max(ratio, initial=1), *_CURVED))
