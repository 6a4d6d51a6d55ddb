"""The transitions of a lognormal price, whose error is known in advance.

y is a Brownian motion on the clock of the variance v: the drift is that of the measure whose
numeraire is S^θ, for θ the dates' `tilt`, and the lift is θ²v/2.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import ROUND_OFF, Fixings
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.induction.quadrature.dates import Dates, Grid
from jaxparis.methods.induction.zones import pieced
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.half_line import RINGING
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.special import normal_tail
from jaxparis.numerics.static_sizes import largest

DENSITY = 2.6
"""Nodes per standard deviation of the shortest period."""
REACH = 6.15
"""Standard deviations of the whole life that the grid covers on each side of a spot."""
_WIDEST_CELL = 0.1
"""Over wider cells, the payoff grows fast enough to magnify the round-off in the weights."""
_UNEVEN = 4.0
"""Traced fixings are given room for a mean period of this many times the shortest."""
_CURVED = 2.25, 400.0
"""The least and the most room for a vol curve, as mean over least forward variance."""


class Gaussian:
    """The `Transitions` on `nodes` nodes. Density and reach share a surplus or a shortage."""

    def __init__(self, dates: Dates, market: BlackScholes, *, nodes: jax.Array) -> None:
        self.variance = variance = market.variance(dates.times)
        self.drift = market.carry(dates.times) + (dates.tilt - 0.5) * variance
        self.lift, self.periods = dates.tilt**2 * variance / 2, jnp.diff(variance)
        self.shape, self.lean = tuple[int, ...](), jnp.zeros((), int)

        deviation, least = jnp.sqrt(variance[-1]), _least_deviation(dates, variance)
        by_reach = 2 * (REACH + dates.mismatch * deviation) * deviation / nodes
        balanced = jnp.sqrt(by_reach * least / DENSITY)
        widest = jnp.clip(_WIDEST_CELL, by_reach, 1.3 * by_reach)
        self.cell = cell = jax.lax.stop_gradient(jnp.minimum(balanced, widest))

        # Aliasing at the fixings, the paths that leave the grid, and magnified round-off.
        half_width = cell * nodes / 2
        aliasing = 0.1 * jnp.exp(-((math.pi * least / cell) ** 2) / 4)
        escape = 2 * normal_tail(half_width / deviation - dates.mismatch * deviation)
        growth = jnp.exp(jnp.clip(1.25 * dates.mismatch * half_width, RINGING * cell, 40))
        self.error = aliasing + escape + 1e-15 * (growth + dates.last + 1 / cell)

    def step(self, values: jax.Array, period: jax.Array) -> jax.Array:
        """The filter is real, so one complex transform takes two rows, in 2/3 of the time."""
        rows, size = values.shape
        decay = (2 * np.pi * np.fft.fftfreq(size)) ** 2 / 2
        pairs = jax.lax.complex(values[: (rows + 1) // 2], values[rows // 2 :])
        pairs = jnp.fft.ifft(jnp.fft.fft(pairs) * jnp.exp(-decay * (period / self.cell**2)))
        return jnp.concatenate([pairs.real, pairs.imag[rows % 2 :]])

    def finished(self, by_zone: jax.Array, levels: list[jax.Array], grid: Grid) -> Any:
        return by_zone, [level - grid.origin for level in levels]

    def value_at(self, start: jax.Array, solution: Any, grid: Grid) -> jax.Array:
        """Over the first two periods at once.

        Given the second date's price, the first is a Brownian bridge. So the first period may be
        as short as it likes.
        """
        (by_zone, levels), moves, second = solution, grid.offsets - start, self.variance[1]
        share = self.variance[0] / second
        spread = jnp.sqrt(at_least(share * (1 - share), 1e-30) * second)
        above = [normal_tail((level - start - share * moves) / spread) for level in levels]
        density = jnp.exp(-(moves**2) / (2 * second))
        return (pieced(list(by_zone), above) @ density / density.sum())[None]


def _least_deviation(dates: Dates, variance: jax.Array) -> jax.Array:
    """That of the shortest period but the first, which `value_at` takes in closed form."""
    least = jnp.min(jnp.diff(variance), where=dates.is_period, initial=jnp.inf)
    return jnp.sqrt(at_least(least, 1e-6 * variance[-1] / len(dates.is_period) ** 2))


def own_nodes(dates: Dates, market: BlackScholes) -> jax.Array:
    """Enough to span one contract's deviation in cells that resolve its shortest period's."""
    variance = market.variance(dates.times)
    return 2 * REACH * DENSITY * jnp.sqrt(variance[-1]) / _least_deviation(dates, variance)


def most_nodes(terms: Terms, market: BlackScholes, fixings: int) -> int:
    """A bound on `own_nodes` over a batch, from those of its numbers that are concrete."""
    periods = _life_in_periods(terms, fixings) * (
        1.0 if market.has_exponent else _curve_room(market.vol)
    )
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
    if is_traced(vol):
        return _CURVED[0]
    forward = np.diff(vol.vols**2 * vol.times, prepend=0) / np.diff(vol.times, prepend=0)
    ratio = np.max(vol.vols**2, axis=-1) / np.maximum(forward.min(axis=-1), 1e-300)
    return float(np.clip(np.max(ratio, initial=1), *_CURVED))
