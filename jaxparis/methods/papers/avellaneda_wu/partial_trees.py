"""Figure 5: a continuous `Parisian` clock as partial trees, one for each deadline.

An excursion's *deadline* is the time at which it fills the window. State 0 is an excursion that has
done so, and the last state is today's excursion. Those between form a ring buffer: each starts as a
copy of state 0 at its deadline, and is rolled back with the values on the barrier as its boundary.
Indexing states by deadline, not by age, keeps the jump between a call just before a coupon and one
just after. When the window has more steps than the ring has states, a fresh excursion is
interpolated between two of them. A `Touch` is a window of 0.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import ROUND_OFF, Schedule
from jaxparis.contracts.triggers import Touch
from jaxparis.contracts.watch import Watch
from jaxparis.methods.induction.events import Values
from jaxparis.methods.papers.avellaneda_wu.bond_tree import BondTree
from jaxparis.numerics.perturbation import root
from jaxparis.numerics.pytree import Real

_LARGEST_RING = 64
_ON_LEVEL = 1e-11


def dates_of(watch: Watch, spot: jax.Array) -> jax.Array:
    """The dates on which a barrier's level changes, and the deadline of today's excursion."""
    levels = (barrier.level for barrier in watch.barriers)
    changes = [level.times for level in levels if isinstance(level, Schedule)]
    return jnp.hstack([_deadline(watch, spot), *changes])


def _deadline(watch: Watch, spot: jax.Array) -> jax.Array:
    """When today's excursion fills the window: 0 if it has, or if there is none."""
    is_running = watch.beyond(spot) & (watch.clock.triggered == 0)
    return jnp.where(is_running, watch.clock.time_left(True), 0.0)


class ClockLayer(NamedTuple):
    """One step as the clock sees it."""

    is_beyond: jax.Array
    is_on: jax.Array
    """Whether a price is on a barrier."""
    on_level: jax.Array
    """The share of such a price on which the condition holds."""
    is_born: jax.Array
    """Whether a state begins at the step's end."""
    fresh: tuple[jax.Array, jax.Array]
    """The two states between which a new excursion lies."""
    later: jax.Array
    """How far it lies from the first towards the second."""

    @property
    def holds(self) -> jax.Array:
        """In which states and at which prices the condition may hold."""
        is_full = np.arange(len(self.is_born))[:, None, None, None] == 0
        return is_full & (self.is_beyond | self.is_on)

    def joined(self, values: Values) -> Values:
        """The values with all states alike on a barrier, once the events have told them apart."""
        return jax.tree.map(
            lambda x: jnp.where(self.is_on, x[-1] + self.on_level * (x[0] - x[-1]), x), values
        )

    def before(self, values: Values, back: Callable[[Values], Values]) -> Values:
        """Each state taken `back` where it is beyond, and a fresh excursion anywhere else."""
        values = jax.tree.map(
            lambda x: jnp.where(self.is_born[:, None, None, None], x[0], x), values
        )

        def fresh(x: jax.Array) -> jax.Array:
            first, second = (x[state][None] for state in self.fresh)
            return first + self.later * (second - first)

        where_beyond = functools.partial(jnp.where, self.is_beyond)
        return jax.tree.map(where_beyond, back(values), back(jax.tree.map(fresh, values)))


class PartialTrees:
    """The partial trees of one `watch` on a `tree`. Step i starts at time i."""

    def __init__(self, watch: Watch, spot: jax.Array, tree: BondTree) -> None:
        times, steps, window = tree.times, jnp.diff(tree.times), watch.clock.span[0]
        ring = 3 if isinstance(watch.clock, Touch) else min(len(times) + 2, _LARGEST_RING)
        self.watch, self.size, ends = watch, ring + 2, np.arange(1, len(times))

        last = tree.dates[-1]
        # A walk that is stopped after n steps acts like a window of n + ¼.
        due = times[:-1] + jnp.maximum(window - steps / 4, steps)
        reached = jnp.clip(jnp.searchsorted(times, due, side="right") - 1, ends, last - 1)
        stride = jnp.max(reached - ends + 1, initial=0) // (ring - 2) + 1
        earlier = reached // stride
        lower, upper = (times[jnp.minimum(x * stride, last)] for x in (earlier, earlier + 1))
        later = (due - lower) / jnp.where(upper > lower, upper - lower, 1.0)
        self.fresh = 1 + earlier % ring, 1 + (earlier + 1) % ring
        self.later = jnp.where(due < times[-1], later, 1.0)

        left = _deadline(watch, spot)
        self.holds_today = watch.beyond(spot) & (left <= ROUND_OFF)
        self.today = jnp.where(left > ROUND_OFF, ring + 1, 0)
        is_born = (ends % stride == 0) & (ends < last)
        self.born = (
            jnp.where(is_born, 1 + ends // stride % ring, 0),
            jnp.where(abs(times[1:] - left) <= ROUND_OFF, ring + 1, 0),
        )
        # A window too short to count in steps acts as a barrier further out, by a multiple of its
        # square root. So it holds on a share of the barrier's own level.
        shortness = root(jnp.minimum(window / jnp.where(steps > 0, 1.25 * steps, 1.0), 1.0))
        self.on_level = (1 - shortness) / (1 + 3 * shortness)

    def clock_layer(self, step: jax.Array, prices: jax.Array, time: Real) -> ClockLayer:
        depths = [b.side * (1 - b.level_at(time) / prices) for b in self.watch.barriers]
        depth, states = functools.reduce(jnp.maximum, depths), np.arange(self.size)
        return ClockLayer(
            is_beyond=depth > _ON_LEVEL,
            is_on=abs(depth) <= _ON_LEVEL,
            on_level=self.on_level[step],
            is_born=(states == self.born[0][step]) | (states == self.born[1][step]),
            fresh=(self.fresh[0][step], self.fresh[1][step]),
            later=self.later[step],
        )
