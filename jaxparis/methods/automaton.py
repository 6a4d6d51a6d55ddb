"""A clock on fixings as tables over its live states, and the sizes that those need."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import Fixings
from jaxparis.contracts.triggers import MovingWindow, Touch
from jaxparis.numerics.pytree import Number
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import largest

LONGEST_WINDOW = 12
"""The most fixings in a moving window whose states are all held."""


class Automaton(NamedTuple):
    """The state that follows each state after a fixing `inside` or `beyond`.

    Where a fixing beyond `fires` the trigger, its entry in `beyond` means nothing.
    """

    start: Number
    inside: Number
    beyond: Number
    fires: Number


def automaton(clock: Any, size: int) -> Automaton:
    """The tables of `clock`, padded to `size` states."""
    if isinstance(clock, MovingWindow):
        return _moving_window(clock, size)

    step, lowest = clock.step, _lowest_count(clock)
    counts = lowest + jnp.arange(float(size))
    beyond = clock.tick(counts, True)

    def index(count: Number) -> Number:
        return jnp.clip(count - lowest, 0, size - 1).astype(jnp.int32)

    return Automaton(
        start=index(clock.start(step)),
        inside=index(clock.tick(counts, False)),
        beyond=index(beyond),
        fires=clock.fired(beyond, step),
    )


def live_states(clock: Any, fixings: Number) -> Number:
    """How many states each clock needs. A count that is full, or can never fill, needs one."""
    if isinstance(clock, MovingWindow):
        counts = np.array([math.comb(clock.of, misses) for misses in range(clock.of)])
        return jnp.take(counts, jnp.asarray(clock.hits - 1).astype(int), mode="clip")
    start, needed = clock.start(clock.step), clock.needed(clock.step)
    may_fill = (start < needed) & (start + fixings >= needed)
    return jnp.where(may_fill, needed - _lowest_count(clock), 1)


def states_needed(clock: Any, fixings: int) -> tuple[Number, int | None]:
    """The states that clocks need, and a bound that holds even if that is traced."""
    with jax.ensure_compile_time_eval():
        needed = live_states(clock, fixings)
        if isinstance(clock, MovingWindow):
            return needed, math.comb(clock.of, clock.of // 2)
        if isinstance(clock, Touch):
            return 1, 1
        counts = clock.needed(clock.step)
    return needed, None if is_traced(counts) else largest(counts)


def _lowest_count(clock: Any) -> Number:
    return 0.0 if clock.resets else clock.start(clock.step)


def _moving_window(clock: MovingWindow, size: int) -> Automaton:
    """Histories that differ only in flags that can no longer matter share a state.

    The oldest flag leaves at the next fixing. So does the effect of any flag with more misses
    after it than a firing window may hold. That leaves C(of, hits − 1) of the 2^of histories.
    """
    places = 2 ** np.arange(clock.of - 1, -1, -1)
    codes = np.arange(2 ** (clock.of - 1))
    histories = jnp.asarray(codes[:, None] // places % 2, dtype=float)

    def code(history: Number) -> Number:
        later_misses = jnp.cumsum(1 - history[..., ::-1], axis=-1)[..., ::-1]
        matters = (later_misses <= clock.of - clock.hits) & (np.arange(clock.of) > 0)
        return jnp.sum(jnp.where(matters & (history > 0), places, 0), axis=-1)

    is_state = (code(histories) == codes) & ~clock.fired(histories, clock.step)
    index = jnp.clip(jnp.cumsum(is_state) - 1, 0, size - 1)
    states = histories[jnp.nonzero(is_state, size=size)[0]]
    beyond = clock.tick(states, True)
    return Automaton(
        start=index[code(clock.start(clock.step))],
        inside=index[code(clock.tick(states, False))],
        beyond=index[code(beyond)],
        fires=clock.fired(beyond, clock.step),
    )


def fixings_needed(terms: Terms) -> tuple[Number, int | None]:
    """The fixings to come, and a bound that holds even if that is traced."""
    monitoring = terms.watch.clock.monitoring
    with jax.ensure_compile_time_eval():
        count = terms.watch.fixing_count(terms.maturity)
    return count, monitoring.times.shape[-1] if isinstance(monitoring, Fixings) else None


def has_room(terms: Terms, fixings: int | None, states: int | None) -> Number:
    """Whether these sizes hold each contract."""
    count = terms.watch.fixing_count(jnp.asarray(terms.maturity))
    return (count <= fixings) & (live_states(terms.watch.clock, count) <= states)
