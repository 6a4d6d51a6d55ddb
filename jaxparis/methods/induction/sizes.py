"""The static sizes of a kernel, and those that a batch's clocks need."""

import enum
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.program import Clock
from jaxparis.contracts.schedules import Fixings, Schedule
from jaxparis.contracts.triggers import CountingTrigger, MovingWindow, ParAsian, Parisian, Touch
from jaxparis.contracts.watch import Barrier
from jaxparis.methods.base import Method, room
from jaxparis.methods.induction import windows
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.rules import array_module, is_traced
from jaxparis.numerics.static_sizes import largest, readable

USUAL_FIXINGS, USUAL_STATES = 2048, 64
"""Eight years of daily closes, and a window of a quarter. Books get these."""
_TRACED_STATES = 128
"""A window of half a year, for one that cannot be read."""
_USUAL_COUNT = 32
"""The states of a traced count that does not latch. They multiply, so there are fewer."""
STRIDE = 3
"""A long run of closes is counted at every third, where it is nested in another clock."""
_LEAST_STRIDES = 6
_MOST_EDGES = 12
_APART = 1.15
"""The least ratio of two clocks' levels at which their states are added."""


class Join(enum.Enum):
    """How a clock's states combine with those of the clocks after it."""

    PRODUCT = enum.auto()
    APART = enum.auto()
    """Its level is far above theirs. A hit on one side empties the other, so the states add."""
    NESTED = enum.auto()
    """The next level is under its own. While that clock runs it has hit after hit, and only its
    outline is kept."""

    def __repr__(self) -> str:
        return self.name


class ClockSize(NamedTuple):
    """The static sizes of one clock on fixings, and what its table must be able to do."""

    states: int = 0
    """Of a count. Clocks that latch share theirs."""
    hits: tuple[int, ...] = ()
    """The values of a moving window's `hits` that have tables."""
    restarts: bool = False
    pauses: bool = False
    """Whether it may wait before it restarts."""
    strides: bool = False
    """Whether a count is kept in units of `STRIDE`."""
    join: Join = Join.PRODUCT

    def __repr__(self) -> str:
        given = (f"{k}={v!r}" for k, v in self._asdict().items() if v != self._field_defaults[k])
        return f"ClockSize({', '.join(given)})"


class Sizes(NamedTuple):
    """All that shapes the kernel of one solve."""

    degree: int
    """Of the polynomial on each element of the mesh."""
    elements: int
    steps: int = 0
    """The fewest in the life. With 0, one step leads from each date to the next."""
    clock_steps: int = 24
    """The most ticks in a continuous window."""
    variances: int = 1
    """Nodes in a stochastic variance."""
    scales: int = 1
    """Conversion prices at which a bond with a reset is valued."""
    repeats_in_time: bool = True
    """Whether a solve with a quarter of the `steps` and one with half measure their error."""
    is_first_order: bool = False
    """Whether that error falls only as the step, so that the finer solve takes all the `steps`."""
    extrapolates: bool = True
    """Whether Richardson's rule then removes it."""
    paths: int = 2**15
    """Along which merged states are corrected."""
    fixings: int = 0
    clock_sizes: tuple[ClockSize, ...] = ()
    in_a_row: bool = False
    """Whether the clock is kept in the three states of `runs`."""
    rate_bump: float = 0.004
    """The largest. A price kinks at the rate below which an issuer calls whatever the spot."""
    looks: int = 0
    """If not 0, a right that knows its delay is looked at only so often, and smoothly."""

    @property
    def nodes(self) -> int:
        return self.degree * self.elements + 1

    @property
    def extrapolates_boundary(self) -> bool:
        """Whether two solves with pasted rights place today's boundary between them."""
        return self.looks > 0 and self.repeats_in_time and self.extrapolates


def smoothed(sizes: Sizes, clocks: Sequence[Clock]) -> Sizes:
    """Those for derivatives through a right: so few looks that the mesh resolves each boundary."""
    if sizes.variances > 1:  # A finer mesh would cost too much.
        more_elements, more_steps, looks = 1.0, 1, 4.0
    elif sizes.is_first_order:  # Of bonds, only those on fixings have a coarse mesh.
        more_elements, more_steps, looks = 1.4 if is_on_fixings(clocks) else 1.0, 1, 4.0
    elif has_latch(clocks):  # A barrier may lie within one look's reach of the boundary.
        more_elements, more_steps, looks = 2.0, 2, 17.0
    else:
        more_elements, more_steps, looks = 2.0, 1, 8.5
    finer = sizes._replace(
        elements=round(more_elements * sizes.elements), steps=more_steps * sizes.steps
    )
    return finer._replace(looks=round(looks * math.sqrt(finer.nodes)))


def has_latch(clocks: Sequence[Clock]) -> bool:
    return any(clock.latches for clock in clocks)


def is_on_fixings(clocks: Sequence[Clock]) -> bool:
    return bool(clocks) and not clocks[0].watch.is_continuous


def levels_of(barrier: Barrier) -> Number:
    """Every level that it takes, on a last axis."""
    return barrier.level.values if isinstance(barrier.level, Schedule) else barrier.level[..., None]


def levels_on_edges(clocks: Sequence[Clock]) -> int:
    """How many levels need an edge of the mesh. On fixings, very many cut the elements anywhere."""
    count = sum(levels_of(x).shape[-1] for clock in clocks for x in clock.watch.barriers)
    return 0 if is_on_fixings(clocks) and count > _MOST_EDGES else count


def size_of_fixings(method: Method, contract: Any, most: int) -> tuple[int, int]:
    """A method's setting `fixings` for a contract, and the most that it has or may have."""
    watch, maturity = readable((contract.watch, contract.maturity))
    monitoring = watch.clock.monitoring
    bound = monitoring.times.shape[-1] if isinstance(monitoring, Fixings) else USUAL_FIXINGS
    with jax.ensure_compile_time_eval():
        count = watch.fixing_count(maturity)
    fixings = room(method, "fixings", count, least=16, most=most, bound=bound, steps=(1.0,))
    return fixings, min(fixings, bound) if is_traced(count) else largest(count)


def lowest_count(clock: CountingTrigger) -> Number:
    """A count that latches and is never emptied needs no state below today's."""
    return clock.start(clock.step) * (clock.resets == 0)


def live_states(
    clock: CountingTrigger | MovingWindow, hits: tuple[int, ...], fixings: Real
) -> Real:
    """The states that a clock has before it latches, within so many `fixings`. It broadcasts."""
    if isinstance(clock, MovingWindow):
        counts = {m: np.sum(windows.table(m, clock.of, True).young < m) for m in hits}
        return sum((clock.hits == m) * count for m, count in counts.items())
    start, needed = clock.start(clock.step), clock.needed(clock.step)
    # A count that is full, or can never fill, needs one state.
    may_fill = (start < needed) & (start + fixings >= needed)
    return 1 + may_fill * (needed - lowest_count(clock) - 1)


def hits_of(clock: Any, given: tuple[int, ...] | None) -> tuple[int, ...]:
    """The values of `hits` that a clock needs tables for: none, unless it is a window."""
    if not isinstance(clock, MovingWindow):
        return ()
    if clock.of > windows.LONGEST:
        raise ValueError(f"MovingWindow.of may be at most {windows.LONGEST} here, not {clock.of}")
    return windows.read_hits((given and tuple(m for m in given if m <= clock.of)) or given, clock)


def sizes_of_latching_clocks(
    method: Any, clocks: Sequence[Clock], fixings: int, most: int
) -> tuple[ClockSize, ...]:
    """Those of clocks that latch, with so many `fixings` to come."""
    triggers = readable([clock.watch.clock for clock in clocks])
    choices = [hits_of(trigger, method.hits) for trigger in triggers]

    def bound(clock: Any, hits: tuple[int, ...]) -> int:
        if isinstance(clock, MovingWindow):
            return max(int(np.sum(windows.table(m, clock.of, True).young < m)) for m in hits)
        return 0 if is_traced(clock.span[0], clock.step) else largest(clock.needed(clock.step))

    with jax.ensure_compile_time_eval():
        bounds = [
            1 if type(x) is Touch else bound(x, m) for x, m in zip(triggers, choices, strict=True)
        ]
        needed = math.prod(live_states(*x, fixings) for x in zip(triggers, choices, strict=True))
    states = room(method, "states", needed, 1, most, bound=math.prod(bounds) or _TRACED_STATES)
    return tuple(ClockSize(states, hits) for hits in choices)


def sizes_of_running_clocks(
    method: Any, clocks: Sequence[Clock], most: int
) -> tuple[ClockSize, ...]:
    """Those of clocks that run on. Traced numbers keep those of an earlier sizing, if any."""
    clock_sizes: list[ClockSize] = []
    for place, clock in enumerate(clocks):
        trigger, pause = readable((clock.watch.clock, clock.pause))
        if len(method.clock_sizes or ()) == len(clocks) and is_traced(trigger, pause):
            clock_sizes.append(method.clock_sizes[place])
            continue
        # Under `grad` a chance of 0 has a slope too.
        restarts = is_traced(clock.restart) or bool(np.any(clock.restart))
        pauses = restarts and (is_traced(pause) or bool(np.any(pause)))
        watches = readable([later.watch for later in clocks[place:]])
        with jax.ensure_compile_time_eval():
            joins = (x for x in (Join.APART, Join.NESTED) if _may_hold(can_join(x, watches)))
            own = ClockSize(
                0, hits_of(trigger, method.hits), restarts, pauses, join=next(joins, Join.PRODUCT)
            )
            if not own.hits:
                is_nested = bool(clock_sizes) and clock_sizes[-1].join is Join.NESTED
                own = _with_count(own, method, trigger, most, may_stride=is_nested)
        clock_sizes.append(own)
    return tuple(clock_sizes)


def _may_hold(condition: Any) -> bool:
    return is_traced(condition) or bool(np.all(condition))


def _with_count(
    own: ClockSize, method: Method, clock: Any, most: int, may_stride: bool
) -> ClockSize:
    needed = 2 if isinstance(clock, Touch) else clock.needed(clock.step) + 1
    states = room(method, "states", needed, least=2, most=most, bound=_USUAL_COUNT)
    is_one = may_stride and isinstance(clock, Parisian) and not is_traced(needed)
    if is_one and np.ptp(needed) == 0 and np.all(_is_whole_strides(needed - 1)):
        return own._replace(states=largest(needed) // STRIDE + 2, strides=True)
    return own._replace(states=states)


def _is_whole_strides(count: Any) -> Any:
    return (count % STRIDE == 0) & (count >= STRIDE * _LEAST_STRIDES)


def can_join(join: Join, watches: Sequence[Any]) -> Any:
    """Whether the first of these clocks may `join` the others in this way. It broadcasts."""
    if join is Join.PRODUCT:
        return True
    is_plain = all(len(x.barriers) == 1 and not isinstance(x.clock, ParAsian) for x in watches)
    if not is_plain or len(watches) < 2 or (join is Join.NESTED and len(watches) > 2):
        return False
    own, *others = (watch.barriers[0] for watch in watches)
    if any(not is_traced(x.side) and np.any(x.side > 0) for x in others):
        return False
    holds = functools.reduce(lambda x, y: x & y, (x.side < 0 for x in others))
    if join is Join.NESTED:
        return holds & (own.side < 0) & (levels_of(others[0]).max(-1) <= levels_of(own).max(-1))
    if not is_traced(own.side) and np.any(own.side < 0):
        return False
    return holds & (own.side > 0) & (ratio_of_levels(watches) >= _APART)


def ratio_of_levels(watches: Sequence[Any]) -> Number:
    """The first clock's lowest level over the highest of the others'."""
    own, *others = (levels_of(watch.barriers[0]) for watch in watches)
    return own.min(-1) / functools.reduce(
        array_module(*others).maximum, (x.max(-1) for x in others)
    )


def fits(clocks: Sequence[Clock], maturity: Number, sizes: Sizes) -> jax.Array:
    """Whether the sizes hold one contract, whose numbers may have been traced."""
    if not is_on_fixings(clocks):
        return jnp.asarray(True)
    count, watches = clocks[0].watch.fixing_count(maturity), [clock.watch for clock in clocks]
    checks: list[Any] = [count <= sizes.fixings]
    live = []
    for place, (clock, own) in enumerate(zip(clocks, sizes.clock_sizes, strict=True)):
        trigger = clock.watch.clock
        if own.hits:
            checks.append(jnp.any(jnp.asarray(own.hits) == trigger.hits))
        if clock.latches:
            live.append(live_states(trigger, own.hits, count))
            continue
        if own.strides:
            needed = trigger.needed(trigger.step)
            checks.append(_is_whole_strides(needed) & (needed // STRIDE + 2 == own.states))
        elif not own.hits:
            checks.append(trigger.needed(trigger.step) < own.states)
        if not own.pauses:
            checks.append(clock.pause == 0 if own.restarts else clock.restart == 0)
        checks.append(can_join(own.join, watches[place:]))
    if not live:
        return jnp.all(jnp.array(checks))
    has_latched = [(x.clock.triggered > 0) | x.fires_now(None) for x in watches]
    checks.append(math.prod(live) <= sizes.clock_sizes[0].states)
    return jnp.all(jnp.array(checks)) | jnp.any(jnp.array(has_latched))
