"""A continuous window that is too short for any ticks, taken as a touch a little further out.

Over so short a time the log price is a Brownian motion with a small drift, and the value runs
straight to the barrier. Seen from inside, the clock then acts as a touch at a certain depth.
"""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.program import Clock
from jaxparis.contracts.schedules import Schedule
from jaxparis.contracts.watch import Barrier, Watch
from jaxparis.markets.generator import brownian_variance
from jaxparis.numerics.elements import Elements
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Real
from jaxparis.numerics.special import ROOT_TWO_PI, normal_tail

_PERIODS = np.linspace(0, 1, 9) ** 2
"""The vol at a barrier is a mean over the periods between these shares of the life."""
_DEEPEST, _MOST_DRIFT = 10.0, 0.7
"""In deviations over the window: from where no path returns in time, and what counts as small."""
_PARISIAN, _PARASIAN = (math.sqrt(math.pi / 2), 0.1), (math.sqrt(2 / math.pi), 0.6)
"""The touch's depth, in deviations over the window. Then its relative error, over that deviation's
share of the distance within which the value bends."""


class ShortWindow(NamedTuple):
    """At each barrier, how much further out the touch is in log price. With 0, no level moves.

    `deviations` are those over the window. `drifts` point deeper, and are in deviations.
    """

    offsets: jax.Array
    deviations: jax.Array
    drifts: jax.Array

    @classmethod
    def of(cls, watch: Watch, market: Any, life: jax.Array, is_doubted: Real) -> Self:
        """One that `is_doubted` differs by as much as it may be wrong, which shows the error."""
        window, life = watch.clock.time_left(False), frozen(life)
        depth, error = _PARISIAN if watch.clock.resets else _PARASIAN
        vols, doubts = jnp.array([_vol_at(barrier, market, life) for barrier in watch.barriers]).T
        # The value bends within a deviation over the life, or sooner against a drift.
        doubts += error * root(window) * (vols / root(life) + abs(market.carry(life)) / life)
        offsets = depth * root(window) * jnp.maximum(vols - is_doubted * frozen(doubts), 0.0)
        deviations, sides = vols * root(window), jnp.array([x.side for x in watch.barriers])
        drifts = market.carry(window) / jnp.where(deviations > 0, deviations, 1.0) - deviations / 2
        return cls(offsets, deviations, jnp.clip(sides * drifts, -_MOST_DRIFT, _MOST_DRIFT))

    def moved(self, clock: Clock) -> Clock:
        """The clock with its levels at the touch."""

        def barrier(own: Barrier, offset: jax.Array) -> Barrier:
            factor = jnp.exp(own.side * offset)
            if isinstance(own.level, Schedule):
                values = own.level.values
                is_active = jnp.isfinite(values)
                values = jnp.where(is_active, jnp.where(is_active, values, 0.0) * factor, values)
                return own.altered(**{"level.values": values})
            return own.altered(level=own.level * factor)

        barriers = tuple(map(barrier, clock.watch.barriers, self.offsets))
        return clock._replace(watch=clock.watch.altered(barriers=barriers))

    def correction(self, watch: Watch, mesh: Elements, spots: jax.Array) -> jax.Array:
        """The weights of the nodes in what the touch's value lacks just beyond a barrier.

        There the touch runs straight from its value on the barrier to the fired one. The clock
        keeps the share of that gap which a return inside saves. Both have Girsanov's weight.
        """
        clock, weights = watch.clock, jnp.zeros((len(spots), len(mesh.nodes)))
        for barrier, offset, deviation, drift in zip(watch.barriers, *self, strict=True):
            needed = barrier.level_at(), offset, deviation, *map(clock.time_left, (False, True))
            applies = jnp.array([(x > 0) & (x < np.inf) for x in needed]).all()
            level, offset, deviation, window, left = (jnp.where(applies, x, 1.0) for x in needed)
            depth = barrier.side * jnp.log(spots / level) / deviation
            is_near = applies & barrier.beyond(spots) & (depth < _DEEPEST)
            depth = jnp.where(is_near, depth, 0.0)
            x = depth * jnp.sqrt(window / left)
            tail = normal_tail(x)
            saved = 2 * tail if clock.resets else jnp.exp(-x * x / 2) - ROOT_TWO_PI * x * tail
            straight = jnp.maximum(1 - depth * deviation / offset, 0.0)
            lacking = is_near * jnp.exp(-drift * depth) * (saved - straight)
            # The gap is the value on the barrier, less what three fired values extend to there.
            around = mesh.reader(level * jnp.exp(barrier.side * offset * np.arange(4)))
            weights += lacking[:, None] * (np.array([1, -3, 3, -1]) @ around)
        return weights


def _vol_at(barrier: Barrier, market: Any, life: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The mean Brownian vol, and how far from that it may be when a path arrives."""
    process = market.variance_process

    def in_period(start: jax.Array, end: jax.Array) -> tuple[jax.Array, jax.Array]:
        level = barrier.level_at((start + end) / 2)
        is_active = (level > 0) & (level < np.inf)
        variance = brownian_variance(market, jnp.where(is_active, level, 1.0), start, end)
        if process is not None:
            variance += (process.expected_total(end) - process.expected_total(start)) / (
                end - start
            )
        return root(variance), is_active

    vols, is_active = jax.vmap(in_period)(life * _PERIODS[:-1], life * _PERIODS[1:])
    counts = is_active | ~is_active.any()
    mean = vols.mean(where=counts)
    doubt = jnp.max(counts * abs(vols - mean))
    if process is not None:
        doubt += process.vol_of_vol * root(process.memory(life)) / 4
    return mean, doubt
