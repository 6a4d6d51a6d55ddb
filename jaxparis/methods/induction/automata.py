"""Clocks on fixings as tables over their live states, alone and in products."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxparis.contracts.any_of import AnyOf
from jaxparis.contracts.counts import Count
from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import (
    CountingTrigger,
    MovingWindow,
    ParAsian,
    Parisian,
    Touch,
    Trigger,
    WindowTrigger,
)
from jaxparis.contracts.watch import AnyWatch
from jaxparis.methods.induction import windows
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import largest

CLOCKS = (Touch, Parisian, ParAsian, Count, MovingWindow, AnyOf)
SHORT_WINDOW = 12
"""The most fixings in a moving window whose states are listed inside a kernel, for any `hits`."""
FIRES = -1
"""Where a move leads that fires the trigger."""


class Moves(NamedTuple):
    """`to[close, outcome, slot, state]` is reached with `chance[close, outcome, slot, state]`.

    Closes are numbered from 1, and the last in the table stands for all later ones. `zones` numbers
    the outcomes. A clock that has all its states needs one close and one slot.
    """

    to: jax.Array
    chance: jax.Array

    @classmethod
    def certain(cls, to: jax.Array) -> Self:
        """The moves `to[outcome, state]`, at every close."""
        to = to[None, :, None].astype(jnp.int32)
        return cls(to, jnp.ones(to.shape))

    def padded(self, slots: int) -> Self:
        """The same moves in at least so many slots."""
        room = [(0, 0), (0, 0), (0, max(slots - self.to.shape[2], 0)), (0, 0)]
        return type(self)(jnp.pad(self.to, room), jnp.pad(self.chance, room))

    def paired(self, other: Self) -> tuple["Moves", "Moves"]:
        """These moves and the other's, each with a slot for every pair of their slots."""
        count = other.to.shape[2]
        ours, theirs = np.divmod(np.arange(self.to.shape[2] * count), count)
        return Moves(*(x[:, :, ours] for x in self)), Moves(*(x[:, :, theirs] for x in other))


class Automaton(NamedTuple):
    """A clock that ends where it `FIRES`.

    `starts` is today's state, and then any from which to measure the error of merging.
    """

    starts: jax.Array
    moves: Moves

    @property
    def size(self) -> int:
        return self.moves.to.shape[-1]

    def first(self, size: int) -> "Automaton":
        """The tables without their padding past `size` states."""
        to, chance = (x[..., :size] for x in self.moves)
        starts, to = (jnp.minimum(x, size - 1) for x in (self.starts, to))
        return Automaton(starts, Moves(to, chance))

    def after(
        self, values: jax.Array, outcome: ArrayLike, fired: jax.Array, close: ArrayLike = 1
    ) -> jax.Array:
        """What each state is worth on this outcome, from a row of `values` for each state."""
        to, chance = (x[jnp.minimum(close, len(x) - 1), outcome] for x in self.moves)
        own = range(2, values.ndim + 1)
        reached = jnp.where(jnp.expand_dims(to == FIRES, own), fired, values[to])
        return reached[0] if len(to) == 1 else jnp.sum(jnp.expand_dims(chance, own) * reached, 0)


def is_long_window(watch: AnyWatch) -> bool:
    """Whether the clock takes its states from the tables of `windows`."""
    return isinstance(watch.clock, MovingWindow) and watch.clock.of > SHORT_WINDOW


def clock_obstacles(terms: Any, merges: bool) -> Iterator[str]:
    """The clocks that have no automaton. A method that `merges` takes a long window on its own."""
    watch = terms.watch if isinstance(terms, Terms) else None
    for part in () if watch is None else watch.parts:
        longest = windows.LONGEST if merges and part is watch else SHORT_WINDOW
        if isinstance(part.clock, MovingWindow) and part.clock.of > longest:
            yield f"a MovingWindow of more than {longest} fixings"


def automaton(watch: AnyWatch, size: int, fixings: Number) -> Automaton:
    """The tables of any clocks but a long window, for so many `fixings`, in `size` states."""
    clocks = [part.clock for part in watch.parts]
    tables = [
        (_short_window if isinstance(c, MovingWindow) else _counting)(c, size) for c in clocks
    ]
    return product(tables, [_live_states(clock, fixings) for clock in clocks[:-1]])


def by_count(clock: CountingTrigger | MovingWindow, size: int) -> Automaton:
    """One clock with a state for each count from zero, which is all that a path knows of it.

    A window has more states than that. Here a miss undoes its count as often as misses do so.
    """
    if not isinstance(clock, MovingWindow):
        return _counting(clock.with_state(0.0, clock.step), size)
    counts, undone = jnp.arange(size), 1 / (clock.of - clock.hits + 1)
    hit = jnp.where(counts + 1 >= clock.hits, FIRES, jnp.minimum(counts + 1, size - 1))
    to = jnp.array([[[0 * counts, counts], [hit, hit]]], jnp.int32)
    chance = jnp.broadcast_to(jnp.array([undone, 1 - undone])[:, None], to.shape)
    return Automaton(counts[:1], Moves(to, chance))


def product(clocks: Sequence[Automaton], states: Sequence[ArrayLike]) -> Automaton:
    """All the clocks at once, given the `states` in use in each but the last.

    An earlier clock has the lower digits of a state, and the lower bits of an outcome.
    """
    whole = clocks[0]
    for i, clock in enumerate(clocks[1:], 1):
        whole = _product(whole, clock, radix=jnp.asarray(math.prod(states[:i]), jnp.int32))
    return whole


def _product(low: Automaton, high: Automaton, radix: jax.Array) -> Automaton:
    upper, lower = jnp.divmod(jnp.arange(low.size, dtype=jnp.int32), radix)

    def joined(low_state: jax.Array, high_state: jax.Array) -> jax.Array:
        state = jnp.minimum(jnp.minimum(low_state, radix - 1) + radix * high_state, low.size - 1)
        return jnp.where((low_state == FIRES) | (high_state == FIRES), FIRES, state)

    ours, theirs = low.moves.paired(high.moves)
    ours = Moves(*(x[:, None][..., lower] for x in ours))
    theirs = Moves(*(x[:, :, None][..., upper] for x in theirs))
    moves = joined(ours.to, theirs.to), ours.chance * theirs.chance
    return Automaton(
        joined(low.starts, high.starts), Moves(*(x.reshape(1, -1, *x.shape[3:]) for x in moves))
    )


def live_states(watch: AnyWatch, fixings: Real) -> Real:
    """How many states each contract needs, but for a long window. NumPy gives NumPy."""
    return math.prod(_live_states(part.clock, fixings) for part in watch.parts)


def _live_states(clock: CountingTrigger | MovingWindow, fixings: Real) -> Real:
    if isinstance(clock, MovingWindow):
        return sum((clock.hits == n + 1) * math.comb(clock.of, n) for n in range(clock.of))
    start, needed = clock.start(clock.step), clock.needed(clock.step)
    # A count that is full, or can never fill, needs one state.
    may_fill = (start < needed) & (start + fixings >= needed)
    return 1 + may_fill * (needed - _lowest_count(clock) - 1)


def most_states(watch: AnyWatch) -> int | None:
    """A bound on `live_states` that needs no traced number, if there is one."""

    def bound(clock: Trigger) -> int:
        if isinstance(clock, MovingWindow):
            return math.comb(clock.of, clock.of // 2)
        if not isinstance(clock, WindowTrigger):
            return 1
        return 0 if is_traced(clock.window, clock.step) else largest(clock.needed(clock.step))

    return math.prod(bound(part.clock) for part in watch.parts) or None


def _lowest_count(clock: CountingTrigger) -> Number:
    return clock.start(clock.step) * (clock.resets == 0)


def _tables(clock: Trigger, states: Number, index: Callable[[Number], Number]) -> Automaton:
    """The clock's own rule on these `states`, which the function `index` numbers."""
    miss, hit = (clock.tick(states, beyond) for beyond in (False, True))
    to = index(miss), jnp.where(clock.fired(hit, clock.step), FIRES, index(hit))
    return Automaton(index(clock.start(clock.step))[None], Moves.certain(jnp.stack(to)))


def _counting(clock: CountingTrigger, size: int) -> Automaton:
    lowest = _lowest_count(clock)

    def index(count: Number) -> Number:
        return jnp.clip(count - lowest, 0, size - 1).astype(jnp.int32)

    return _tables(clock, lowest + jnp.arange(float(size)), index)


def _short_window(clock: MovingWindow, size: int) -> Automaton:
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
    numbers = jnp.clip(jnp.cumsum(is_state) - 1, 0, size - 1).astype(jnp.int32)
    states = histories[jnp.nonzero(is_state, size=size)[0]]
    return _tables(clock, states, lambda history: numbers[code(history)])
