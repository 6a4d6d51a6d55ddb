"""A clock's rule as tables over its live states, for one contract."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.triggers import MovingWindow
from jaxparis.numerics.pytree import Number


class Automaton(NamedTuple):
    """The state that follows each state after a fixing `inside` or `beyond`.

    Where a fixing beyond `fires` the trigger, its entry in `beyond` means nothing. `fits` is
    false if the clock has more live states than the tables.
    """

    start: Number
    inside: Number
    beyond: Number
    fires: Number
    fits: Number


def automaton(clock: Any, fixings: Number, size: int) -> Automaton:
    """The tables of `clock`, padded to `size` states, with that many `fixings` to come."""
    if isinstance(clock, MovingWindow):
        return _moving_window(clock, size)

    def index(count: Number) -> Number:
        return jnp.clip(count, 0, size - 1).astype(jnp.int32)

    counts, step = jnp.arange(float(size)), clock.step
    start, beyond = clock.start(step), clock.tick(counts, True)
    return Automaton(
        start=index(start),
        inside=index(clock.tick(counts, False)),
        beyond=index(beyond),
        fires=clock.fired(beyond, step),
        fits=counting_states(clock, fixings) <= size,
    )


def counting_states(clock: Any, fixings: Number) -> Number:
    """How many states a count needs: one, if it is full already or can never fill."""
    start, needed = clock.start(clock.step), clock.needed(clock.step)
    return jnp.where((start < needed) & (start + fixings >= needed), needed, 1)


def window_states(hits: int, of: int) -> int:
    """How many states a moving window needs."""
    return math.comb(of, hits - 1)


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
        fits=is_state.sum() <= size,
    )
