"""A clock on fixings as tables over its live states."""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.counts import Count
from jaxparis.contracts.triggers import (
    CountingTrigger,
    MovingWindow,
    ParAsian,
    Parisian,
    Touch,
    Trigger,
    WindowTrigger,
)
from jaxparis.numerics.pytree import Number
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import largest

CLOCKS = (Touch, Parisian, ParAsian, Count, MovingWindow)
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

    def first(self, size: int) -> Self:
        """The tables without their padding past `size` states."""
        start, inside, beyond = (jnp.minimum(x, size - 1) for x in self[:3])
        return type(self)(start, inside[:size], beyond[:size], self.fires[:size])


def automaton(clock: CountingTrigger | MovingWindow, size: int) -> Automaton:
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


def live_states(clock: CountingTrigger | MovingWindow, fixings: Number) -> Number:
    """How many states each clock needs. A count that is full, or can never fill, needs one.

    NumPy inputs give a NumPy result.
    """
    if isinstance(clock, MovingWindow):
        return sum((clock.hits == n + 1) * math.comb(clock.of, n) for n in range(clock.of))
    start, needed = clock.start(clock.step), clock.needed(clock.step)
    may_fill = (start < needed) & (start + fixings >= needed)
    return 1 + may_fill * (needed - _lowest_count(clock) - 1)


def most_states(clock: Trigger) -> int | None:
    """A bound on `live_states` that needs none of the clock's traced numbers, if there is one."""
    if isinstance(clock, MovingWindow):
        return math.comb(clock.of, clock.of // 2)
    if not isinstance(clock, WindowTrigger):
        return 1
    return None if is_traced(clock.window, clock.step) else largest(clock.needed(clock.step))


def _lowest_count(clock: CountingTrigger) -> Number:
    return clock.start(clock.step) * (clock.resets == 0)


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
