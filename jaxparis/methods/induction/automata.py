"""Clocks on fixings as tables over their live states, alone and in products."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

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
from jaxparis.numerics.pytree import Number
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import largest

CLOCKS = (Touch, Parisian, ParAsian, Count, MovingWindow, AnyOf)
SHORT_WINDOW = 12
"""The most fixings in a moving window whose states are listed inside a kernel, for any `hits`."""


class Automaton(NamedTuple):
    """Where each outcome of a fixing leads from each state. `zones` numbers the outcomes.

    `moves[outcome, state]` is a state, or for merged states a row of chances. It means nothing
    where that outcome `fires` the trigger. `starts` is today's state, and then any from which to
    measure the error of merging.
    """

    starts: Number
    moves: Number
    fires: Number

    @property
    def size(self) -> int:
        return self.fires.shape[1]

    def first(self, size: int) -> Self:
        """The tables without their padding past `size` states."""
        if size >= self.size:
            return self
        starts, moves = (jnp.minimum(x, size - 1) for x in (self.starts, self.moves[:, :size]))
        return type(self)(starts, moves, self.fires[:, :size])

    def after(self, values: Number, outcome: Number, fired: Number) -> Number:
        """What each state is worth on this outcome, from a row of `values` for each state."""
        live = windows.moved(self.moves[outcome], values)
        return jnp.where(jnp.expand_dims(self.fires[outcome], range(1, live.ndim)), fired, live)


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


def long_window(clock: MovingWindow, hits: tuple[int, ...]) -> Automaton:
    """The tables of a long window, whose `hits` is one of those given."""
    chain = windows.window_chain(clock, hits, ends_on_firing=True)
    fires = windows.moved(chain.hit, chain.fired * 1.0) > 0.5
    moves = jnp.stack([chain.miss, chain.hit])
    return Automaton(chain.today, moves, jnp.stack([jnp.zeros_like(fires), fires]))


def automaton(watch: AnyWatch, size: int, fixings: Number) -> Automaton:
    """The tables of any other clocks, for so many `fixings`, padded to `size` states."""
    clocks = [part.clock for part in watch.parts]
    tables = [
        (_short_window if isinstance(c, MovingWindow) else _counting)(c, size) for c in clocks
    ]
    product = tables[0]
    for i in range(1, len(clocks)):
        radix = math.prod(_live_states(clock, fixings) for clock in clocks[:i])
        product = _product(product, tables[i], jnp.asarray(radix, jnp.int32))
    return product


def _product(low: Automaton, high: Automaton, radix: Number) -> Automaton:
    """Both clocks at once. The first has `radix` states, and the lowest bits of an outcome."""
    upper, lower = jnp.divmod(jnp.arange(low.size, dtype=jnp.int32), radix)

    def joined(low_state: Number, high_state: Number) -> Number:
        return jnp.minimum(jnp.minimum(low_state, radix - 1) + radix * high_state, low.size - 1)

    moves = joined(low.moves[None, :, lower], high.moves[:, None, upper])
    fires = low.fires[None, :, lower] | high.fires[:, None, upper]
    return Automaton(
        joined(low.starts, high.starts), moves.reshape(-1, low.size), fires.reshape(-1, low.size)
    )


def live_states(watch: AnyWatch, fixings: Number) -> Number:
    """How many states each contract needs, but for a long window. NumPy gives NumPy."""
    return math.prod(_live_states(part.clock, fixings) for part in watch.parts)


def _live_states(clock: CountingTrigger | MovingWindow, fixings: Number) -> Number:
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
    later = [clock.tick(states, beyond) for beyond in (False, True)]
    fires = clock.fired(later[1], clock.step)
    return Automaton(
        starts=index(clock.start(clock.step))[None],
        moves=jnp.stack([index(state) for state in later]),
        fires=jnp.stack([jnp.zeros_like(fires), fires]),
    )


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
