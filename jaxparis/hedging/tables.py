"""Values and Greeks along paths, interpolated from the slices saved by backward induction."""

import functools
import itertools
import math
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.program import Program
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.hedging.figures import Figures
from jaxparis.methods.forward import Life
from jaxparis.methods.induction.chains import state_in
from jaxparis.methods.induction.continuous import ContinuousStates, Pace
from jaxparis.methods.induction.sizes import Sizes
from jaxparis.methods.induction.slices import Slices
from jaxparis.methods.induction.states import FixingStates
from jaxparis.numerics.autodiff import jet, total
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Real


class TablePoint(NamedTuple):
    """Paths on the date with this `number`, or on several. `variance` is the world's, if any."""

    number: jax.Array
    time: jax.Array
    spot: jax.Array
    variance: jax.Array | None
    life: Life


class _Stencil(NamedTuple):
    """The `weights` of neighbours along one axis of a table, from the `first` on."""

    first: Real
    weights: list[Real]

    @classmethod
    def through(cls, first: Real, nodes: list[Real], x: Real) -> "_Stencil":
        """The polynomial through these `nodes`, at `x`."""
        others = [nodes[:i] + nodes[i + 1 :] for i in range(len(nodes))]
        pairs = zip(nodes, others, strict=True)
        return cls(first, [math.prod((x - y) / (own - y) for y in rest) for own, rest in pairs])

    @classmethod
    def among(cls, nodes: jax.Array, x: jax.Array) -> "_Stencil":
        """The cubic through the nearest of the ascending `nodes`. It is flat past their ends."""
        size, x = min(len(nodes), 4), jnp.clip(x, nodes[0], nodes[-1])
        first = jnp.clip(_count_below(nodes, x) - size // 2, 0, len(nodes) - size)
        return cls.through(first, [_entries(nodes, first + i) for i in range(size)], x)


_SINGLE_NODE = _Stencil(0, [1.0])


class TableReader(NamedTuple):
    """The `slices` of a `program` at these `sizes`."""

    program: Program
    sizes: Sizes
    slices: Slices

    def value(self, point: TablePoint) -> jax.Array:
        """The continuation value."""
        return self._read(self.slices.values, point)[0]

    def figures(self, point: TablePoint) -> Figures:
        slices, market, process = (
            self.slices,
            self.program.market,
            self.program.market.variance_process,
        )
        value, delta, gamma = self._read(slices.values, point)
        vega = 0 * value if slices.vegas is None else self._read(slices.vegas, point)[0]
        if market.is_diffusion:
            return Figures(value, delta, gamma, vega, delta)
        variance_rate, cross_term = market.brownian_vol**2, 0.0
        if process is not None:
            variance = jnp.asarray(process.today if point.variance is None else point.variance)
            slope = jet(lambda x: (self.value(point._replace(variance=x)), None), variance, 1)[0][1]
            vega, variance_rate = 2 * root(variance) * slope, variance_rate + variance
            cross_term = variance * process.correlation * process.vol_of_vol * slope / point.spot
        covariance = variance_rate * delta + cross_term
        if slices.covariances is not None:
            covariance += self._read(slices.covariances, point)[0] * point.life.gearing
            variance_rate += slices.jump_variance
        best = jnp.where(
            variance_rate > 0,
            covariance / jnp.where(variance_rate > 0, variance_rate, 1.0),
            delta,
        )
        return Figures(value, delta, gamma, vega, best)

    def _read(self, table: jax.Array, point: TablePoint) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The table's value and two derivatives in the spot, extrapolated linearly off the mesh."""
        edges, per_spot = self.slices.edges, point.life.gearing / self.slices.shifts[point.number]
        price = point.spot * per_spot
        within = jnp.clip(price, edges[0], edges[-1])
        element = _count_below(edges[1:-1], within)
        low, half = _entries(edges, element), _entries(jnp.diff(edges) / 2, element)
        stencils = self._state(point), self._scale(point), self._variance(point)
        coefficients = _coefficients(table, point.number, stencils, element)

        x, value = (within - low) / half - 1, coefficients[-1]
        slope = bend = jnp.zeros_like(value)
        for coefficient in coefficients[-2::-1]:
            value, slope, bend = value * x + coefficient, slope * x + value, bend * x + 2 * slope
        value += slope * (price - within) / half
        return value, slope * (per_spot / half), bend * (per_spot / half) ** 2

    def _scale(self, point: TablePoint) -> _Stencil:
        if point.life.tally is not None:
            return _Stencil(0, [1.0, point.life.tally])
        if len(scales := self.slices.scales) == 1:
            return _SINGLE_NODE
        return _Stencil.among(-jnp.log(scales), -jnp.log(point.life.scale))

    def _variance(self, point: TablePoint) -> _Stencil:
        if (variances := self.slices.variances) is None:
            return _SINGLE_NODE
        today = self.program.market.variance_process.today
        variance = today if point.variance is None else point.variance
        # Values are nearly linear in the vol, but smooth in the variance near zero.
        return _Stencil.among(*(jnp.sqrt(x + variances[2]) for x in (variances, variance)))

    def _state(self, point: TablePoint) -> _Stencil:
        clocks, life = self.program.clocks, point.life
        if not clocks:
            return _SINGLE_NODE
        last, holds = self.slices.values.shape[1] - 1, life.holds[clocks[0].name]
        if self.slices.ticks is not None:
            first, x = self._rows(point, self.slices.ticks)
            first, x = jnp.where(holds, last, first), jnp.where(holds, 0.0, x)
            return _Stencil.through(first, [0.0, 1.0, 2.0] if last > 1 else [0.0], x)
        states = FixingStates(clocks, self.sizes.clock_sizes, self.program.maturity)
        own = map(state_in, states.chains, clocks, states.clock_sizes, life.clocks, life.skips)
        state = states.state_of(list(own), point.spot * life.gearing)
        return _Stencil(jnp.where(holds, last, state) if clocks[0].latches else state, [1.0])

    def _rows(self, point: TablePoint, count: jax.Array) -> tuple[Real, Real]:
        """The first of three states to interpolate a continuous clock on, and its offset."""
        (clock,), maturity, time = self.program.clocks, self.program.maturity, point.time
        pace = Pace(frozen(count).astype(jnp.int32), jnp.bool(False), jnp.zeros(()))
        states = ContinuousStates(clock, maturity, self.slices.values.shape[1] - 3, pace, False)
        if not states.rows:
            return 0, 0.0
        trigger, passed = clock.watch.clock, states.ticks.at(time)[0]
        left, to_come = trigger.window - point.life.clocks[0], pace.ticks - passed
        needed = frozen(1 + (time + left - states.ticks.time(passed + 1)) / states.period)
        # Values jump where a clock needs all the life that is left, and no parabola may cross that.
        can_fill, most = left <= maturity - time + ROUND_OFF, jnp.minimum(to_come, states.rows)
        needed = jnp.where(most >= 3, needed, jnp.clip(jnp.round(needed), 1, most))
        top = jnp.clip(jnp.round(needed) + 1, 3, jnp.maximum(most, 3))
        runs = clock.watch.beyond(point.spot, time) | (not trigger.resets)
        runs &= ~states.is_instant
        first = jnp.where(can_fill, states.rows + 1 - top, 1).astype(jnp.int32)
        return first * runs, jnp.where(runs & can_fill, top - needed, 0.0)


def _coefficients(
    table: jax.Array, date: jax.Array, stencils: tuple[_Stencil, ...], element: jax.Array
) -> list[jax.Array]:
    """The coefficients of each path's polynomial in the price, lowest power first."""
    strides = [math.prod(table.shape[axis + 1 :]) for axis in range(5)]
    firsts = (date, *(stencil.first for stencil in stencils), element)
    start = total(map(operator.mul, firsts, strides))
    corners = [
        (
            int(np.dot(offsets, strides[1:4])),
            math.prod(x.weights[i] for x, i in zip(stencils, offsets, strict=True)),
        )
        for offsets in itertools.product(*(range(len(x.weights)) for x in stencils))
    ]
    return [
        total(
            _entries(table, start + offset + power).astype(float) * weight
            for offset, weight in corners
        )
        for power in range(table.shape[-1])
    ]


def _count_below(nodes: jax.Array, x: jax.Array) -> jax.Array:
    """How many of the `nodes` lie at or below each `x`."""
    return functools.reduce(lambda count, node: count + (node <= x), frozen(nodes), jnp.int32(0))


def _entries(table: jax.Array, index: Real) -> jax.Array:
    return table.ravel().at[index].get(mode="clip", wrap_negative_indices=False)
