"""The call's trigger as rows of the grid: one row for each state of its clock."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.watch import Watch
from jaxparis.methods.convertible import mesh
from jaxparis.methods.convertible.rights import Values
from jaxparis.methods.convertible.timeline import Timeline, deadline
from jaxparis.numerics.pytree import Number


class Place(NamedTuple):
    """One step as a clock sees it: the log prices at its ends, and the clock's own data."""

    start: Number
    end: Number
    logs: Number
    end_logs: Number
    data: Any


class Clock:
    """No trigger: one state, in which the issuer may always call. The others build on this.

    `today` holds the row of today's state, and perhaps a second to measure an error by.
    `holds` says whether the condition holds today, and `data` has an entry for each step.
    """

    rows: int = 1
    data: Any = None
    holds: Number = True
    today: Number = (0,)

    def may_call(self, place: Place) -> Number:
        """The share of each row and node on which the condition holds during the step."""
        return jnp.ones((1, 1))

    def observe(self, state: Values, place: Place) -> Values:
        """The values just before the clock reads the price at the end of the step."""
        return state

    def roll(self, state: Values, place: Place, back: Callable[[Values], Values]) -> Values:
        """The values at the start of the step, where `back` rolls any rows through it."""
        return back(state)


class TouchClock(Clock):
    """A continuous `Touch`: the condition holds while the price is beyond."""

    def __init__(self, watch: Watch, spot: Number) -> None:
        self.watch, self.holds = watch, watch.beyond(spot)

    def may_call(self, place: Place) -> Number:
        beyond, on = mesh.sides(self.watch, place.logs, place.start)
        return jnp.where(beyond | on, 1.0, 0.0)[None]


class ExcursionClock(Clock):
    """A continuous `Parisian`, as Avellaneda and Wu's partial trees: one for each deadline.

    Row 0 is an excursion that has filled the window, and the last row is today's excursion. The
    rows between are a ring: each starts as a copy of row 0 at its deadline, and is bounded by the
    values on the barrier. Rows that follow deadlines, not ages, never smear the jump between a
    call just before a coupon and one just after. When the window has more steps than the ring has
    rows, a fresh excursion lies between two of them.
    """

    def __init__(self, bond: ConvertibleBond, spot: Number, line: Timeline, ring: int) -> None:
        self.watch, self.rows = bond.watch, ring + 2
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
        self.data = slot, jnp.where(ends_today, ring + 1, 0), *fresh, later, _short(window, steps)

    def may_call(self, place: Place) -> Number:
        beyond, on = mesh.sides(self.watch, place.logs, place.start)
        full = jnp.arange(self.rows)[:, None] == 0
        return jnp.where(beyond & full, 1.0, jnp.where(on, place.data[-1], 0.0))

    def roll(self, state: Values, place: Place, back: Callable[[Values], Values]) -> Values:
        slot, today, first, second, later, _ = place.data
        row = jnp.arange(self.rows)[:, None]
        state = Values(*(jnp.where((row == slot) | (row == today), x[0], x) for x in state))
        fresh = Values(*((x[first] + later * (x[second] - x[first]))[None] for x in state))
        beyond = mesh.sides(self.watch, place.logs, place.start)[0]
        return jax.tree.map(lambda a, b: jnp.where(beyond, a, b), back(state), back(fresh))


def _short(window: Number, steps: Number) -> Number:
    """The share of a barrier node that is called, for a window too short to count in steps.

    Such a window acts as a barrier further out by a multiple of its square root.
    """
    ratio = window / jnp.where(steps > 0, 1.25 * steps, 1.0)
    root = jnp.where(ratio > 0, jnp.sqrt(jnp.where(ratio > 0, ratio, 1.0)), 0.0)
    return jnp.where(ratio < 1, (1 - root) / (1 + 3 * root), 0.0)


class OccupationClock(Clock):
    """A continuous `ParAsian`. The rows share out the time that is left today, from none to all."""

    def __init__(self, watch: Watch, spot: Number, slices: int) -> None:
        clock, self.watch, self.rows = watch.clock, watch, slices + 1
        self.touches = (clock.window == 0) & (clock.elapsed == 0)
        full = (clock.is_full(watch.beyond(spot)) | (clock.triggered > 0)) & ~self.touches
        left = clock.time_left(True)
        self.pace = jnp.where(left > 0, slices / jnp.where(left > 0, left, 1.0), 0.0)
        self.holds = jnp.where(self.touches, watch.beyond(spot), full)
        self.today = (jnp.where(full, 0, slices),)

    def may_call(self, place: Place) -> Number:
        beyond, on = mesh.sides(self.watch, place.logs, place.start)
        full = jnp.arange(self.rows)[:, None] == 0
        return jnp.where(full | (self.touches & (beyond | on)), 1.0, 0.0)

    def observe(self, state: Values, place: Place) -> Values:
        shift = jnp.minimum(self.pace * (place.end - place.start), self.rows)
        part, nearer = shift % 1, jnp.arange(self.rows) - jnp.floor(shift).astype(int)
        share = mesh.share_beyond(self.watch, place.end_logs, place.start)

        def tick(x: Number) -> Number:
            first, second = x[jnp.maximum(nearer, 0)], x[jnp.maximum(nearer - 1, 0)]
            return x + share * (first + part * (second - first) - x)

        return jax.tree.map(tick, state)


class Chain(NamedTuple):
    """The states of a clock on fixings, with those in which its condition holds.

    `hit` and `miss` say where a fixing beyond or inside leads: a state, or a row of chances.
    """

    hit: Number
    miss: Number
    fired: Number
    today: Number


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
        self.watch, self.chain, self.rows = bond.watch, chain, len(chain.fired)
        self.today = chain.today
        self.holds = chain.fired[chain.today[0]] | (self.watch.clock.triggered > 0)
        self.data = line.by_step(*self.watch.fixing_times(bond.maturity, fixings)) > 0

    def may_call(self, place: Place) -> Number:
        return jnp.where(self.chain.fired, 1.0, 0.0)[:, None]

    def observe(self, state: Values, place: Place) -> Values:
        def fixing(state: Values) -> Values:
            share = mesh.share_beyond(self.watch, place.end_logs, place.end)

            def tick(x: Number) -> Number:
                hit, miss = (x[to] if to.ndim == 1 else to @ x for to in self.chain[:2])
                return miss + share * (hit - miss)

            return jax.tree.map(tick, state)

        return jax.lax.cond(place.data, fixing, lambda state: state, state)
