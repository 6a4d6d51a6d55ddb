"""Transitions from a characteristic exponent ψ, with or without a stochastic variance.

y is the log price less the carry and less the drift that makes up for ψ, so a price that stands
still between jumps stays on its node. The grid spans the law of y at maturity, which is read off
its transform, in cells fine enough for what little smoothing one period may bring.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Call
from jaxparis.contracts.triggers import Touch
from jaxparis.contracts.watch import Watch
from jaxparis.execution.batching import each
from jaxparis.markets.base import Market
from jaxparis.methods.induction.quadrature.dates import Dates, Grid
from jaxparis.methods.induction.quadrature.variance import VarianceAxis, cell_for
from jaxparis.methods.induction.tails import growth, tail_reach
from jaxparis.methods.induction.zones import pieced
from jaxparis.numerics.half_line import RINGING
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import largest

_TAIL, _TAIL_WITH_VARIANCE = 5e-9, 1e-6
"""The chance of ending past each end of the grid. A variance axis errs by more than the second."""
_USUAL, _USUAL_WITH_VARIANCE = 4096, 1536
"""The nodes for traced numbers."""
_CELLS = np.geomspace(1 / 8, 1 / 400, 48)
"""The cells to choose from, in deviations over the life."""
_ALIASING = 1e-7
_ALIASING_SHARE = 0.02
"""The error for each unit of `_aliasing`. `benchmarks/error_constants.py` fits it."""
_FINER = 8
"""The first period may be short, so the first fixing is met on a grid this many times finer."""
_CUTS = 1.0, 0.75
"""The shares of the spectrum that the value and a rougher one keep."""


class Extent(NamedTuple):
    """How far the grid reaches from the spot, the chance of going further, and the cell to have."""

    down: jax.Array
    up: jax.Array
    escape: jax.Array
    deviation: jax.Array
    cell: jax.Array

    @classmethod
    def of(cls, dates: Dates, market: Market) -> "Extent":
        dates, market = jax.lax.stop_gradient((dates, market))
        life, process = dates.times[-1], market.variance_process
        deviation = jnp.sqrt(jnp.maximum(market.typical_variance(life), 1e-16))
        tail = _TAIL if process is None else _TAIL_WITH_VARIANCE
        # Cash counts most far below, and the share far above.
        (down, below), (up, above) = (
            tail_reach(market, life, deviation, tilt=tilt, way=way, tail=tail)
            for tilt, way in ((jnp.floor(dates.tilt), -1), (jnp.ceil(dates.tilt), 1))
        )
        if process is None:
            cells = deviation * _CELLS
            will_do = jax.vmap(lambda x: _aliasing(dates, market, x, deviation))(cells) <= _ALIASING
            cell = jnp.where(jnp.cumprod(will_do[::-1])[::-1] > 0, cells, cells[-1]).max()
        else:
            cell = jnp.maximum(cell_for(process, dates), deviation * _CELLS[-1])
        return cls(down, up, 2 * (below + above), deviation, jnp.minimum(cell, 0.1))


def most_nodes(terms: Terms, market: Market, fixings: int, *, given: int | None) -> int:
    """The nodes that a batch needs, whatever its payoffs. If it is traced, any that are `given`."""
    clock = Touch(above=1.0).altered(monitoring=terms.watch.clock.monitoring)
    # A call with a rebate reaches furthest on both sides.
    bare = Terms(Call(1.0).shared_form(), 1.0, rebate=1.0)
    bare = bare.altered(maturity=terms.maturity, watch=Watch.of(clock))
    if is_traced(bare, market):
        return given or (_USUAL if market.variance_process is None else _USUAL_WITH_VARIANCE)
    with jax.ensure_compile_time_eval():
        return largest(_each_needs(bare, market, fixings))


@functools.partial(jax.jit, static_argnames="fixings")
def _each_needs(terms: Terms, market: Market, fixings: int) -> jax.Array:
    def needs(terms: Terms, market: Market) -> jax.Array:
        extent = Extent.of(Dates.of(terms, fixings), market)
        return jnp.where(extent.deviation > 1e-7, (extent.down + extent.up) / extent.cell, 0)

    return each(needs, terms, market)


def _aliasing(dates: Dates, market: Market, cell: jax.Array, deviation: jax.Array) -> jax.Array:
    """What two periods leave of a jump's spectrum at half the grid's highest frequency."""
    u = jnp.stack([0 * cell, np.pi / 2 / cell]) - 1j * dates.tilt
    decay = jnp.diff(jnp.real(market.exponent(u)))[0]
    left = jnp.exp(2 * decay * jnp.diff(dates.times))
    return jnp.mean(left, where=dates.is_period) * cell / deviation


class Spectral:
    """The `Transitions` on `nodes` nodes, in the middle of `size`.

    A stochastic variance gets so many `variances`, and `tables` for its periods.
    """

    def __init__(
        self, dates: Dates, market: Market, *, nodes: int, size: int, variances: int, tables: int
    ) -> None:
        self.dates, self.market, extent = dates, market, Extent.of(dates, market)
        self.drift = market.carry(dates.times) - growth(market) * dates.times
        self.lift, self.periods = jnp.zeros_like(dates.times), jnp.diff(dates.times)
        self.cell = (extent.down + extent.up) / nodes
        self.lean = jnp.round((extent.up - extent.down) / 2 / self.cell).astype(int)
        u = _frequencies(size, self.cell, dates.tilt)
        self.exponents = market.exponent(u)
        spread = jnp.maximum(dates.mismatch * nodes, RINGING) * self.cell
        self.error = extent.escape + 1e-15 * (jnp.exp(jnp.minimum(spread, 40)) + nodes)
        self.axis, self.shape = None, tuple[int, ...]()
        if (process := market.variance_process) is None:
            self.error += _ALIASING_SHARE * _aliasing(dates, market, self.cell, extent.deviation)
        else:
            self.axis = VarianceAxis(process, dates, u, nodes=variances, tables=tables)
            self.shape = (variances,)

    def step(self, values: jax.Array, period: jax.Array) -> jax.Array:
        return jnp.fft.irfft(self._spectrum_before(values, period), values.shape[-1])

    def _spectrum_before(self, values: jax.Array, period: jax.Array) -> jax.Array:
        spectrum = jnp.fft.rfft(values) * jnp.exp(period * self.exponents)
        return spectrum if self.axis is None else self.axis.step(spectrum, period)

    def finished(self, by_zone: jax.Array, levels: list[jax.Array], grid: Grid) -> jax.Array:
        """Today's spectrum on the finer grid, for each of the `_CUTS`."""
        fine = Grid(grid.centre * _FINER, grid.cell / _FINER, grid.size * _FINER)
        spectra = self._spectrum_before(by_zone, self.periods[0])
        above = [fine.above(fine.step_at(level)) for level in levels]
        u = _frequencies(fine.size, fine.cell, self.dates.tilt)
        first = self.dates.times[0]

        def cut_at(share: jax.Array) -> jax.Array:
            values = jnp.fft.irfft(_faded(spectra, share), fine.size) * _FINER
            spectrum = jnp.fft.rfft(pieced(list(values), above))
            if self.axis is not None:
                spectrum = self.axis.from_today(spectrum, u, first)
            return _faded(spectrum * jnp.exp(first * self.market.exponent(u)), share) / fine.size

        return jax.vmap(cut_at)(jnp.array(_CUTS if self.axis is None else _CUTS[:1]))

    def value_at(self, start: jax.Array, solution: jax.Array, grid: Grid) -> jax.Array:
        index = np.arange(solution.shape[-1])
        angles = 2 * np.pi * index * (start / (grid.size * grid.cell) + 0.5)
        waves = solution.real * jnp.cos(angles) - solution.imag * jnp.sin(angles)
        return waves @ np.where(index == 0, 1.0, 2.0)


def _frequencies(size: int, cell: jax.Array, tilt: jax.Array) -> jax.Array:
    return 2 * np.pi / cell * np.fft.rfftfreq(size) - 1j * tilt


def _faded(spectrum: jax.Array, share: jax.Array) -> jax.Array:
    """`spectrum` with nothing left past this `share` of it, so that a jump rings only nearby."""
    return spectrum * jnp.exp(-36 * (np.linspace(0, 1, spectrum.shape[-1]) / share) ** 32)
