"""A stochastic variance v as an axis of the rollback.

At each frequency u of the log price, Heston's equation is one in v alone:

    ∂f/∂t = ξ²v/2·f″ + (κ(θ − v) + iuρξv)·f′ − u(u + i)v/2·f.

It is collocated on Chebyshev's nodes in log(v + a typical v), so a period is a small matrix's
exponential. It needs no condition at v = 0, and at the top it only drifts inwards.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.markets.variance import VarianceProcess
from jaxparis.methods.induction.quadrature.dates import Dates
from jaxparis.numerics.chebyshev import chebyshev, lagrange

_FAR = 6.0
"""The top node lies this many scale lengths into the exponential tail of the variance."""
_SQUARINGS = 20
_DENSITY = 4.0
"""Nodes in price for each deviation of a period, and up to twice that if v often nears zero."""


def cell_for(process: VarianceProcess, dates: Dates) -> jax.Array:
    """The cell in log price that resolves a period at the variances that are likely."""
    life, periods = dates.times[-1], jnp.diff(dates.times)
    usual = jnp.maximum(periods, jnp.mean(periods, where=dates.is_period) / 16)
    root_period = 1 / jnp.mean(usual**-0.5, where=dates.is_period)
    support = 2 * process.reversion * process.long_run + process.today / life
    feller = jnp.minimum(support / (process.vol_of_vol**2 + 1e-300), 1.0)
    return jnp.sqrt(process.expected_total(life) / life) * root_period / (_DENSITY * (2 - feller))


class VarianceAxis:
    """The transitions among so many `nodes` in the variance, at the frequencies `u`.

    They are held for the lengths of as many periods as there are `tables`, and mixed for the rest.
    """

    def __init__(
        self, process: VarianceProcess, dates: Dates, u: jax.Array, *, nodes: int, tables: int
    ) -> None:
        self.process, (today, long_run, reversion, xi, rho) = process, process
        still, life = jax.lax.stop_gradient((process, dates.times[-1]))
        level = jnp.maximum(still.today, 1e-12) + jnp.maximum(still.long_run - still.today, 0)
        tail = _FAR * still.vol_of_vol**2 * still.memory(life) / 2
        span = jnp.log1p((jnp.sqrt(1.2 * level) + jnp.sqrt(tail)) ** 2 / level)
        places, slopes = chebyshev(nodes)
        # With a node on today's variance, the rough values near v = 0 do not leak into the result.
        ratios = still.today / (level * jnp.expm1(span * places[1:]))
        ratio = ratios[jnp.argmin(abs(jnp.log(ratios + 1e-300)))]
        level *= jnp.where(ratio > 0.5, ratio, 1.0)
        v = level * jnp.expm1(span * places)
        stretch = (span * (v + level))[:, None]
        first, second = slopes / stretch, (slopes @ slopes - span * slopes) / stretch**2
        spreads = np.arange(nodes) < nodes - 1
        own = (xi**2 * v * spreads / 2)[:, None] * second
        own += (reversion * (long_run - v))[:, None] * first
        u = u[:, None, None]
        self.generator = own + v[:, None] * (
            1j * u * rho * xi * first - u * (u + 1j) / 2 * np.eye(nodes)
        )
        self.lengths = _distinct(jnp.diff(dates.times), dates.is_period, tables)
        self.tables = jax.lax.map(lambda x: _exponential(x * self.generator), self.lengths)
        self.at_today = lagrange(places, jnp.log1p(today / level) / span)
        self.slope_today = self.at_today @ first

    def step(self, spectrum: jax.Array, period: jax.Array) -> jax.Array:
        """`spectrum`, by state, variance and frequency, taken back over a `period`."""
        table = self.tables[0]
        if len(self.lengths) > 1:
            index = jnp.sum(self.lengths[1:-1] <= period + ROUND_OFF)
            gap = self.lengths[index + 1] - self.lengths[index]
            share = (period - self.lengths[index]) / jnp.where(gap > ROUND_OFF, gap, jnp.inf)
            table = (1 - share) * self.tables[index] + share * self.tables[index + 1]
        return jnp.einsum("kij,sjk->sik", table, spectrum)

    def from_today(self, spectrum: jax.Array, u: jax.Array, period: jax.Array) -> jax.Array:
        """`spectrum` taken back over a first `period` to today's variance, at the frequencies `u`.

        Those past the axis's own matter only if the period is short, and then v has hardly moved.
        """
        process, own = self.process, len(self.generator)
        rows = self.at_today @ _exponential(period * self.generator)
        high = u[own:, None]
        pull = 1j * high * process.correlation * process.vol_of_vol * process.today * period
        beyond = jnp.exp(process.log_characteristic(high, period))
        rows = jnp.concatenate([rows, beyond * (self.at_today + pull * self.slope_today)])
        return jnp.sum(rows.T * spectrum, axis=0)


def _distinct(periods: jax.Array, counts: jax.Array, most: int) -> jax.Array:
    """The lengths of the periods in order: all that differ, or an even choice of `most`."""
    if most == 1:
        return periods[:1]
    ordered = jnp.sort(jnp.where(counts, periods, periods[0]))
    rank = jnp.cumsum(jnp.diff(ordered, prepend=ordered[0]) > ROUND_OFF)
    return ordered[jnp.searchsorted(rank, jnp.round(np.linspace(0, 1, most) * rank[-1]))]


def _exponential(matrices: jax.Array) -> jax.Array:
    """By scaling and squaring, of the excess over one so that round-off does not grow.

    It takes products alone: two batched calls of LAPACK can wait on each other for ever on a CPU.
    """
    small = matrices / 2**_SQUARINGS
    first = small + small @ small / 2
    excess = jax.lax.fori_loop(0, _SQUARINGS, lambda _, x: 2 * x + x @ x, first)
    return np.eye(matrices.shape[-1]) + excess
