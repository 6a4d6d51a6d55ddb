"""A call's trigger that is watched continuously, as columns of the grid.

Values have three axes: the nodes, the slices of `resets.py`, and these columns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.watch import Watch
from jaxparis.methods.induction.convertible import mesh
from jaxparis.methods.induction.convertible.rights import Moment, Values
from jaxparis.methods.induction.convertible.timeline import Timeline, deadline
from jaxparis.numerics.pytree import Number, Real


class Place(NamedTuple):
    """One step as a clock sees it: the log prices at its ends, and the clock's own data."""

    start: Number
    end: Number
    logs: Number
    end_logs: Number
    data: Any


Back = Callable[[Values], Values]
"""Takes any columns back through one step, at all nodes but the first and the last."""


class Clock:
    """No trigger: one state, in which the issuer may always call. The others build on this.

    `today` is the column of today's state. `holds` says whether the call's condition holds today,
    and `may_put` whether that of a conditional put does. `data` has an entry for each step, and
    `shares` has each slice's conversion price as a share of today's.
    """

    columns: int = 1
    data: Any = None
    holds: Real = True
    may_put: Real = False
    today: Real = 0
    shares: Any = np.ones((1, 1))

    def view(self, place: Place) -> Any:
        """What `may_call` and `roll` need to know about a step."""
        return None

    def may_call(self, view: Any) -> Real:
        """The share of each node and column on which the condition holds during the step."""
        return 1.0

    def prepare(self, place: Place, now: Moment) -> tuple[Any, Any]:
        """What `tick` and `decide` need to know about the first step of a period."""
        return None, None

    def decide(self, held: Values, decisions: Any) -> Values:
        """The values before the decisions at a fixing, or before those still open today."""
        return held

    def tick(self, state: Values, tick: Any) -> Values:
        """The values just before a fixing, if there is one at the start of the period."""
        return state

    def roll(self, state: Values, view: Any, back: Back) -> Values:
        """As `back`, with what the clock does during the step."""
        return back(state)


class TouchClock(Clock):
    """A continuous `Touch`: the condition holds while the price is beyond."""

    def __init__(self, watch: Watch, spot: Number) -> None:
        self.watch, self.holds = watch, watch.beyond(spot)

    def view(self, place: Place) -> Number:
        beyond, on = mesh.sides(self.watch, place.logs, place.start)
        return jnp.where(beyond | on, 1.0, 0.0)

    def may_call(self, view: Number) -> Real:
        return view


class ExcursionClock(Clock):
    """A continuous `Parisian`, as Avellaneda and Wu's partial trees: one for each deadline.

    Column 0 is an excursion that has filled the window, and the last is today's excursion. Those
    between are a ring: each starts as a copy of column 0 at its deadline, and is bounded by the
    values on the barrier. Columns that follow deadlines, not ages, keep the jump between a call
    just before a coupon and one just after. When the window has more steps than the ring has
    columns, a fresh excursion lies between two of them.
    """

    def __init__(self, bond: ConvertibleBond, spot: Number, line: Timeline, ring: int) -> None:
        self.watch, self.columns = bond.watches["call"], ring + 2
        times, index = line.times, jnp.arange(len(line.times) - 1)
        steps, window = jnp.diff(times), self.watch.clock.window
        # A walk that is stopped after n steps acts like a window of n + ¼.
        due = times[:-1] + jnp.maximum(window - steps / 4, steps)
        node = jnp.clip(jnp.searchsorted(times, due, side="right") - 1, index + 1, line.last - 1)
        stride = jnp.max(node - index, initial=0) // (ring - 2) + 1
        earlier = node // stride
        lower, upper = (
            times[earlier * stride],
            times[jnp.minimum((earlier + 1) * stride, line.last)],
        )
        later = (due - lower) / jnp.where(upper > lower, upper - lower, 1.0)
        later = jnp.where(due < times[-1], later, 1.0)

        left = deadline(bond, spot)
        self.holds = self.watch.beyond(spot) & (left <= ROUND_OFF)
        self.today = jnp.where(left > ROUND_OFF, ring + 1, 0)
        born = ((index + 1) % stride == 0) & (index + 1 < line.last)
        slot = jnp.where(born, 1 + (index + 1) // stride % ring, 0)
        ends_today = (index + 1 == line.node_of(left)) & (left <= times[-1])
        fresh = 1 + earlier % ring, 1 + (earlier + 1) % ring
        copies = jnp.stack([slot, jnp.where(ends_today, ring + 1, 0), *fresh], axis=-1)
        self.data = copies, later, _short(window, steps)

    def view(self, place: Place) -> tuple[Number, ...]:
        columns, later, short = place.data
        beyond, on = mesh.sides(self.watch, place.logs, place.start)
        return jnp.where(beyond, 1.0, 0.0), jnp.where(on, short, 0.0), columns, later

    def may_call(self, view: tuple[Number, ...]) -> Real:
        return jnp.where(jnp.arange(self.columns) == 0, view[0], 0.0) + view[1]

    def roll(self, state: Values, view: tuple[Number, ...], back: Back) -> Values:
        beyond, _, (slot, today, first, second), later = view
        column = jnp.arange(self.columns)
        is_born = (column == slot) | (column == today)
        state = jax.tree.map(lambda x: jnp.where(is_born, x[..., :1], x), state)
        fresh = jax.tree.map(
            lambda x: ((1 - later) * x[..., first] + later * x[..., second])[..., None], state
        )
        return jax.tree.map(
            lambda a, b: jnp.where(beyond[1:-1] > 0, a, b), back(state), back(fresh)
        )


def _short(window: Number, steps: Number) -> Number:
    """The share of a barrier node that is called, for a window too short to count in steps.

    Such a window acts as a barrier further out by a multiple of its square root.
    """
    ratio = window / jnp.where(steps > 0, 1.25 * steps, 1.0)
    root = jnp.where(ratio > 0, jnp.sqrt(jnp.where(ratio > 0, ratio, 1.0)), 0.0)
    return jnp.where(ratio < 1, (1 - root) / (1 + 3 * root), 0.0)


class OccupationClock(Clock):
    """A continuous `ParAsian`. The columns share out today's time left, from none to all."""

    def __init__(self, watch: Watch, spot: Number, slices: int) -> None:
        clock, self.watch, self.columns = watch.clock, watch, slices + 1
        self.touches = (clock.window == 0) & (clock.elapsed == 0)
        full = (clock.is_full(watch.beyond(spot)) | (clock.triggered > 0)) & ~self.touches
        left = clock.time_left(True)
        self.pace = jnp.where(left > 0, slices / jnp.where(left > 0, left, 1.0), 0.0)
        self.holds = jnp.where(self.touches, watch.beyond(spot), full)
        self.today = jnp.where(full, 0, slices)

    def view(self, place: Place) -> tuple[Any, ...]:
        beyond, on = mesh.sides(self.watch, place.logs, place.start)
        shift = jnp.minimum(self.pace * (place.end - place.start), self.columns)
        share = mesh.share_beyond(self.watch, place.end_logs, place.start)
        return self.touches & (beyond | on), share, shift

    def may_call(self, view: tuple[Number, ...]) -> Real:
        return jnp.where((jnp.arange(self.columns) == 0) | view[0], 1.0, 0.0)

    def roll(self, state: Values, view: tuple[Number, ...], back: Back) -> Values:
        _, share, shift = view
        part, start = shift % 1, self.columns - jnp.floor(shift).astype(int)

        def tick(x: Number) -> Number:
            padded = jnp.concatenate([jnp.repeat(x[..., :1], self.columns + 1, axis=2), x], axis=2)
            near = jax.lax.dynamic_slice_in_dim(padded, start, self.columns + 1, axis=2)
            return x + share * ((1 - part) * near[..., 1:] + part * near[..., :-1] - x)

        return back(jax.tree.map(tick, state))
