"""The grid in time, and values stored along it.

A timeline runs backwards, in segments that start at given dates. Each segment opens with a *gap*,
a step so short that it does nothing but take the values from just after the date to just before.
The steps that follow are equal in the root of the time gone back, in which the values that spread
from a kink or a jump are smooth.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.numerics.autodiff import at_least, total
from jaxparis.numerics.pytree import Number, Real

GAP = 3 * ROUND_OFF
LEAST_STEPS = 2
"""The steps that a segment has on the coarse grid, however short it is."""

Running = Callable[[jax.Array, jax.Array], jax.Array]
"""The values at a time, with so much left on a continuous clock that it can still fire."""


class Timeline(NamedTuple):
    """Nodes at `back` years before `end`.

    For each step, `origin` is how far back its segment starts, and `order` counts the steps of the
    segment: 0 is the gap. On the coarse grid, steps of order −1 fill the arrays and are skipped.
    """

    end: Number
    back: Number
    origin: Number
    order: Number

    @property
    def times(self) -> Number:
        return self.end - self.back

    @property
    def lengths(self) -> Number:
        return jnp.diff(self.back)

    def weights(self, time: Number) -> tuple[Number, Number]:
        """Three nodes and the weights that interpolate at each `time`, on a last axis.

        They belong to one segment, and none lies past the step that holds the time.
        """
        back = self.end - time
        step = jnp.searchsorted(self.back, back, method="compare_all") - 1
        step = jnp.clip(step, 0, len(self.order) - 1)
        order, origin = self.order[step], self.origin[step]
        nodes = jnp.maximum(step[..., None] + jnp.array([1, 0, -1]), 0)
        at = self.back[nodes]
        length = at[..., 0] - at[..., 1]
        share = (back - at[..., 1]) / jnp.where((order > 0) & (length > 0), length, 1.0)
        share = jnp.where(order > 0, share, back - at[..., 1] > length / 2)
        line = jnp.stack([share, 1 - share, 0 * share], axis=-1)

        curved = (order > 1) & (length > 0)
        root = jnp.sqrt(jnp.where(curved, back - origin, 1.0))
        u = order * (1 - root / jnp.sqrt(jnp.where(curved, at[..., 0] - origin, 1.0)))
        parabola = jnp.stack([(u - 1) * (u - 2) / 2, u * (2 - u), u * (u - 1) / 2], axis=-1)
        return nodes, jnp.where(curved[..., None], parabola, line)


class Surface(NamedTuple):
    """Values with a row for each node of a timeline and a column for each price."""

    line: Timeline
    values: Number

    def at(self, time: Real) -> Number:
        """The values at each `time`. On a date, they are those just after it."""
        nodes, weights = self.line.weights(jnp.asarray(time))
        return total(weights[..., k, None] * self.values[nodes[..., k]] for k in range(3))

    def row_at(self, row: jax.Array, time: jax.Array) -> jax.Array:
        """`at` one `time`, in one `row` of surfaces that are stacked on a first axis."""
        nodes, weights = jax.tree.map(lambda x: x[row], self.line).weights(time)
        return weights @ self.values[row, nodes]


class Resolution(NamedTuple):
    """The steps of the coarse grid, and into how many parts this grid cuts each: 1 or 2."""

    steps: int
    clock_steps: int
    parts: Any


def timeline(
    start: Real,
    span: Number,
    dates: Number,
    steps: int,
    parts: Real,
    graded_from: int = 0,
    deals_spare_steps: bool = True,
    closing_steps: int = 0,
    evenly: bool = False,
) -> Timeline:
    """The `span` years from `start`, with a segment for the end and for each of `dates` within.

    Every segment may take `LEAST_STEPS`, and they share `steps` more. Each step is cut into
    `parts`, so that grids nest. A segment with fewer than `graded_from` steps has equal ones.
    A date outside the span leaves its steps to the others if the timeline `deals_spare_steps`.
    The segment that reaches `start` takes `closing_steps` more. Dealt `evenly`, equal segments get
    as many steps each, and any left over are dropped.
    """
    end = start + span
    gap = jnp.where(span > 1000 * GAP, GAP, span / 1000)
    inner = jnp.where((end - dates > 0) & (end - dates < span - gap), end - dates, 0.0)
    edges = jnp.concatenate([jnp.zeros(1), jnp.sort(inner), span[None]])
    room = jnp.diff(edges)
    live = room > 2 * gap
    lengths = jnp.where(live, room - gap, 0.0)
    origins = jnp.where(live, edges[:-1] + gap, edges[1:])

    most = steps + LEAST_STEPS * len(room)
    claims = jnp.cumsum(jnp.sqrt(jax.lax.stop_gradient(lengths)))
    # The offset keeps equal segments off a tie, which round-off would decide.
    shared = most - LEAST_STEPS * live.sum() if deals_spare_steps else steps
    dealt = jnp.floor(shared * claims / claims[-1] + 0.4999)
    extra = jnp.diff(dealt, prepend=0.0)
    if evenly:
        extra = jnp.floor(shared * jnp.diff(claims, prepend=0.0) / claims[-1] + 1e-4)
    counts = (LEAST_STEPS * live + extra).astype(int)
    counts = counts.at[-1].add(closing_steps)

    ends = jnp.cumsum(parts * counts + 1)
    index = jnp.arange(2 * (most + closing_steps) + len(room))
    spare, index = index >= ends[-1], jnp.minimum(index, ends[-1] - 1)
    segment = jnp.searchsorted(ends, index, side="right", method=_search(len(room)))
    count = parts * counts[segment]
    order = index - (ends[segment] - count - 1)
    share = order / at_least(count, 1)
    share = jnp.where(count >= parts * graded_from, share**2, share)
    back = origins[segment] + share * lengths[segment]
    return Timeline(
        jnp.asarray(end),
        jnp.concatenate([jnp.zeros(1), back]),
        origins[segment],
        jnp.where(spare, -1, order),
    )


def _search(size: int) -> str:
    return "compare_all" if size <= 32 else "scan"
