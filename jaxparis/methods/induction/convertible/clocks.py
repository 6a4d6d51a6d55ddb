"""The call's trigger as columns of the grid: one for each state of its clock."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.watch import Watch
from jaxparis.methods.induction.convertible import mesh
from jaxparis.methods.induction.convertible.rights import Values
from jaxparis.methods.induction.convertible.timeline import Timeline, deadline
from jaxparis.methods.induction.windows import Chain, moved
from jaxparis.numerics.pytree import Number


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

    `today` holds the column of today's state, and perhaps a second to measure an error by.
    `holds` says whether the condition holds today, and `data` has an entry for each step.
    """

    columns: int = 1
    data: Any = None
    holds: Number = True
    today: Number = (0,)

    def view(self, place: Place) -> Any:
        """What `may_call` and `roll` need to know about a step."""
        return None

    def may_call(self, view: Any) -> Number:
        """The share of each node and column on which the condition holds during the step."""
        return jnp.ones((1, 1))

    def observe(self, state: Values, place: Place) -> Values:
        """The values just before a fixing, if there is one at the end of the step."""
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

    def may_call(self, view: Number) -> Number:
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
        self.watch, self.columns = bond.watch, ring + 2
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
        self.today = (jnp.where(left > ROUND_OFF, ring + 1, 0),)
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

    def may_call(self, view: tuple[Number, ...]) -> Number:
        return jnp.where(jnp.arange(self.columns) == 0, view[0], 0.0) + view[1]

    def roll(self, state: Values, view: tuple[Number, ...], back: Back) -> Values:
        beyond, _, (slot, today, first, second), later = view
        column = jnp.arange(self.columns)
        state = Values(
            *(jnp.where((column == slot) | (column == today), x[:, :1], x) for x in state)
        )
        fresh = Values(
            *(((1 - later) * x[:, first] + later * x[:, second])[:, None] for x in state)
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
        self.today = (jnp.where(full, 0, slices),)

    def view(self, place: Place) -> tuple[Number, ...]:
        beyond, on = mesh.sides(self.watch, place.logs, place.start)
        shift = jnp.minimum(self.pace * (place.end - place.start), self.columns)
        share = mesh.share_beyond(self.watch, place.end_logs, place.start)
        return self.touches & (beyond | on), share, shift

    def may_call(self, view: tuple[Number, ...]) -> Number:
        return jnp.where((jnp.arange(self.columns) == 0) | view[0], 1.0, 0.0)

    def roll(self, state: Values, view: tuple[Number, ...], back: Back) -> Values:
        _, share, shift = view
        part, start = shift % 1, self.columns - jnp.floor(shift).astype(int)

        def tick(x: Number) -> Number:
            padded = jnp.concatenate([jnp.repeat(x[:, :1], self.columns + 1, axis=1), x], axis=1)
            near = jax.lax.dynamic_slice_in_dim(padded, start, self.columns + 1, axis=1)
            return x + share * ((1 - part) * near[:, 1:] + part * near[:, :-1] - x)

        return back(jax.tree.map(tick, state))


def counting_chain(watch: Watch, size: int) -> Chain:
    """The counts of a `Touch`, a `Parisian` or a `ParAsian`, up to the one that fires."""
    clock, counts = watch.clock, jnp.arange(size)
    needed = clock.needed(clock.step)
    hit, miss = (jnp.minimum(clock.tick(counts, beyond), needed) for beyond in (True, False))
    miss = jnp.where(clock.span[0] == 0, 0, miss)  # Any window of 0 is a touch.
    today = jnp.where(clock.triggered > 0, needed, jnp.minimum(clock.start(clock.step), needed))
    return Chain(
        hit.astype(int), miss.astype(int), clock.fired(counts, clock.step), today.astype(int)[None]
    )


class FixingClock(Clock):
    """Any trigger on fixings. A condition that holds at one fixing does until the next."""

    def __init__(self, bond: ConvertibleBond, line: Timeline, fixings: int, chain: Chain) -> None:
        self.watch, self.chain, self.columns = bond.watch, chain, len(chain.fired)
        self.today = chain.today
        self.holds = chain.fired[chain.today[0]] | (self.watch.clock.triggered > 0)
        self.data = line.by_step(*self.watch.fixing_times(bond.maturity, fixings)) > 0

    def may_call(self, view: None) -> Number:
        return jnp.where(self.chain.fired, 1.0, 0.0)[None]

    def observe(self, state: Values, place: Place) -> Values:
        def fixing(state: Values) -> Values:
            share = mesh.share_beyond(self.watch, place.end_logs, place.end)

            def tick(x: Number) -> Number:
                hit, miss = (moved(to, x, axis=1) for to in self.chain[:2])
                return miss + share * (hit - miss)

            return jax.tree.map(tick, state)

        return jax.lax.cond(place.data, fixing, lambda state: state, state)
