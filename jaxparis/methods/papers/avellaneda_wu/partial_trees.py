"""Figure 5: a continuous `Parisian` clock as partial trees, one for each deadline.

State 0 is an excursion that has filled the window, and the last is today's excursion. Those between
are a ring: each starts as a copy of state 0 at its deadline, and is bounded by the values on the
barrier. States that follow deadlines, not ages, keep the jump between a call just before a coupon
and one just after. When the window has more steps than the ring has states, a fresh excursion lies
between two of them. A `Touch` is a window of 0.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import ROUND_OFF, Schedule
from jaxparis.contracts.triggers import Touch
from jaxparis.contracts.watch import Watch
from jaxparis.methods.induction.events import Values
from jaxparis.methods.papers.avellaneda_wu.bond_tree import Tree
from jaxparis.numerics.perturbation import root
from jaxparis.numerics.pytree import Real

_LARGEST_RING = 64
_ON_LEVEL = 1e-11


def dates_of(watch: Watch, spot: jax.Array) -> jax.Array:
    """Those on which a level changes, and on which today's excursion fills the window."""
    levels = (barrier.level for barrier in watch.barriers)
    changes = [level.times for level in levels if isinstance(level, Schedule)]
    return jnp.hstack([_deadline(watch, spot), *changes])


def _deadline(watch: Watch, spot: jax.Array) -> jax.Array:
    """When today's excursion fills the window: 0 if it has, or if there is none."""
    is_running = watch.beyond(spot) & (watch.clock.triggered == 0)
    return jnp.where(is_running, watch.clock.time_left(True), 0.0)


class PartialTrees:
    """Those of one `watch` on a `tree`. Steps are numbered by the time that they start from."""

    def __init__(self, watch: Watch, spot: jax.Array, tree: Tree) -> None:
        times, steps, window = tree.times, jnp.diff(tree.times), watch.clock.span[0]
        ring = 3 if isinstance(watch.clock, Touch) else min(len(times) + 2, _LARGEST_RING)
        self.watch, self.size, ends = watch, ring + 2, np.arange(1, len(times))

        # A walk that is stopped after n steps acts like a window of n + ¼.
        due = times[:-1] + jnp.maximum(window - steps / 4, steps)
        reached = jnp.clip(jnp.searchsorted(times, due, side="right") - 1, ends, tree.last - 1)
        stride = jnp.max(reached - ends + 1, initial=0) // (ring - 2) + 1
        earlier = reached // stride
        lower, upper = (times[jnp.minimum(x * stride, tree.last)] for x in (earlier, earlier + 1))
        later = (due - lower) / jnp.where(upper > lower, upper - lower, 1.0)
        self.fresh = 1 + earlier % ring, 1 + (earlier + 1) % ring
        self.later = jnp.where(due < times[-1], later, 1.0)

        left = _deadline(watch, spot)
        self.holds_today = watch.beyond(spot) & (left <= ROUND_OFF)
        self.today = jnp.where(left > ROUND_OFF, ring + 1, 0)
        is_born = (ends % stride == 0) & (ends < tree.last)
        self.born = (
            jnp.where(is_born, 1 + ends // stride % ring, 0),
            jnp.where(abs(times[1:] - left) <= ROUND_OFF, ring + 1, 0),
        )
        # A window too short to count in steps acts as a barrier further out, by a multiple of its
        # square root. So it holds on a share of the barrier's own level.
        shortness = root(jnp.minimum(window / jnp.where(steps > 0, 1.25 * steps, 1.0), 1.0))
        self.on_level = (1 - shortness) / (1 + 3 * shortness)

    def holds(self, step: jax.Array, prices: jax.Array, time: Real) -> jax.Array:
        """The share of each state and price on which the condition holds during a `step`."""
        depth, is_full = self._depth(prices, time), np.arange(self.size)[:, None, None, None] == 0
        return jnp.where(abs(depth) <= _ON_LEVEL, self.on_level[step], is_full & (depth > 0))

    def before_step(
        self,
        values: Values,
        step: jax.Array,
        prices: jax.Array,
        time: Real,
        back: Callable[[Values], Values],
    ) -> Values:
        """Each state taken `back` where it is beyond, and a fresh excursion anywhere else."""
        states = np.arange(self.size)[:, None, None, None]
        is_born, later = (states == self.born[0][step]) | (states == self.born[1][step]), self.later
        values = jax.tree.map(lambda x: jnp.where(is_born, x[:1], x), values)

        def fresh(x: jax.Array) -> jax.Array:
            first, second = (x[state[step]][None] for state in self.fresh)
            return first + later[step] * (second - first)

        where_beyond = functools.partial(jnp.where, self._depth(prices, time) > _ON_LEVEL)
        return jax.tree.map(where_beyond, back(values), back(jax.tree.map(fresh, values)))

    def _depth(self, prices: jax.Array, time: Real) -> jax.Array:
        """How far each price lies beyond the barriers, as a share of itself."""
        depths = [b.side * (1 - b.level_at(time) / prices) for b in self.watch.barriers]
        return functools.reduce(jnp.maximum, depths)
