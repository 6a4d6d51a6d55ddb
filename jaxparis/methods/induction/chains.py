"""One clock on fixings as a table over its states. It runs on after its condition holds."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxparis.contracts.counters import Register
from jaxparis.contracts.program import Clock
from jaxparis.contracts.triggers import CountingTrigger, MovingWindow
from jaxparis.methods.induction import windows
from jaxparis.methods.induction.sizes import STRIDE, ClockSize, lowest_count
from jaxparis.numerics.chebyshev import lagrange

_PAUSE_STATES = 8
_MOST_OUTLINED = 32


class Moves(NamedTuple):
    """`to[close, outcome, slot, state]` is reached with `chance[close, outcome, slot, state]`.

    Closes are numbered from 1, and the last in the table stands for all later ones. `zones` numbers
    the outcomes. A clock that has all its states needs one slot.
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
        pad = [(0, 0), (0, 0), (0, max(slots - self.to.shape[2], 0)), (0, 0)]
        return type(self)(jnp.pad(self.to, pad), jnp.pad(self.chance, pad))


class Chain(NamedTuple):
    """One clock as a Markov chain, whose outcomes are a miss and a hit. State 0 is empty."""

    moves: Moves
    holds: jax.Array
    """Whether its condition holds, by close from 0, and state."""
    today: jax.Array
    paused: jax.Array
    """The state in which a pause starts."""
    outline: np.ndarray
    """The few states that can stand for all, while hits keep coming."""
    outlined: jax.Array
    """By close and state, the place in the `outline` of the one that stands for it."""

    @property
    def size(self) -> int:
        return self.holds.shape[1]

    def over(self, closes: int) -> Self:
        """The chain with its tables written out for so many closes."""
        rows = np.minimum(np.arange(closes), len(self.holds) - 1)
        moves = Moves(*(x[rows] for x in self.moves))
        return self._replace(moves=moves, holds=self.holds[rows], outlined=self.outlined[rows])


def chain_of(clock: Clock, size: ClockSize) -> Chain:
    """The chain of a clock, of this static `size`."""
    trigger = clock.watch.clock
    if isinstance(trigger, MovingWindow):
        chain = _window(trigger, size, clock.latches)
    elif clock.latches:
        chain = _counting(trigger, size.states + 1, lowest_count(trigger))
    else:
        chain = _counting(_in_strides(trigger) if size.strides else trigger, size.states, 0.0)
    return _with_pause(chain, clock.pause / trigger.step) if size.pauses else chain


def state_in(
    chain: Chain, clock: Clock, size: ClockSize, counted: Any, skips: jax.Array
) -> jax.Array:
    """That of a true clock with this state of its `counter`, and so many closes left to skip.

    A window's chain must have no history.
    """
    trigger = clock.watch.clock
    if isinstance(trigger, MovingWindow):
        flags = Register(trigger).newest(counted, trigger.of)
        state = windows.state_of(flags, trigger.hits, size.hits, clock.latches)
    else:
        full = trigger.needed(trigger.step)
        state = jnp.minimum(counted, full) - clock.latches * lowest_count(trigger)
        if size.strides:
            state = jnp.where(state > 0, full // STRIDE + 1 + (state - full) // STRIDE, 0)
    if size.pauses:
        left = _closes_to_skip(clock.pause / trigger.step)
        nearest = jnp.searchsorted((left[1:] + left[:-1]) / 2, skips, method="compare_all")
        state = jnp.where(nearest > 0, chain.size - _PAUSE_STATES + nearest - 1, state)
    return state.astype(jnp.int32)


def closes_left(clock: CountingTrigger) -> jax.Array:
    return clock.needed(clock.step) - clock.start(clock.step)


def _steady(moves: Moves, holds: jax.Array, today: ArrayLike) -> Chain:
    """The chain whose `moves` are the same at every close."""
    states, today = np.arange(len(holds)), jnp.asarray(today, jnp.int32)
    return Chain(moves, holds[None], today, jnp.int32(0), states, jnp.asarray(states)[None])


def _counting(clock: CountingTrigger, size: int, lowest: ArrayLike) -> Chain:
    """The counts of a `Touch`, a `Parisian` or a `ParAsian`, from the `lowest` on."""
    counts, full = jnp.arange(size) + lowest, clock.needed(clock.step)

    def state(count: jax.Array) -> jax.Array:
        return jnp.clip(jnp.minimum(count, full) - lowest, 0, size - 1)

    miss, hit = (state(clock.tick(counts, beyond)) for beyond in (False, True))
    to = jnp.stack([jnp.where(clock.span[0] == 0, 0, miss), hit])  # Any window of 0 is a touch.
    today = state(jnp.where(clock.triggered > 0, full, clock.start(clock.step)))
    return _steady(Moves.certain(to), clock.fired(counts, clock.step), today)


def _in_strides(clock: CountingTrigger) -> CountingTrigger:
    """The clock that counts the first close of a run, and then every third of all closes.

    A run then fills it a close sooner or later, or on time. Today's run sets which closes those
    are, and is on time.
    """
    needed = clock.needed(clock.step) // STRIDE + 1
    count = jnp.where(clock.start(clock.step) > 0, needed + -closes_left(clock) // STRIDE, 0)
    return clock.altered(window=needed * clock.step, elapsed=count * clock.step)


def _window(clock: MovingWindow, size: ClockSize, latches: bool) -> Chain:
    """A clock that restarts forgets its history, so that needs a second copy of the states."""
    choice = jnp.argmin(abs(jnp.asarray(size.hits) - clock.hits))
    tables = windows.tables(size.hits, clock.of, latches)
    to, chance, young = (jnp.asarray(x)[choice] for x in tables[:3])
    chain = _steady(Moves(to[None, :2], chance[None, :2]), young >= clock.hits, today=0)
    is_outlined = chain.size > _MOST_OUTLINED
    if is_outlined:
        chain = chain._replace(outline=np.arange(max(size.hits) + 1), outlined=young[None])
    if clock.history.shape[-1]:
        old = windows.old_hits(clock, young)
        # While an old hit still counts, no newer one can have grown too old.
        misses = [jnp.where(old[:, None] > 0, x[2], x[0]) for x in (to, chance)]
        both = (
            jnp.broadcast_arrays(*pair) for pair in zip(misses, (to[1], chance[1]), strict=True)
        )
        moves = Moves(*(jnp.stack(pair, axis=1) for pair in both))
        count = jnp.minimum(young + old, clock.hits).astype(int)
        running = chain.over(len(old))._replace(moves=moves, holds=count >= clock.hits)
        if size.restarts:
            today = jnp.where(old[0, 0] > 0, chain.size, 0)
            outlined = count if is_outlined else running.outlined + chain.size
            outline = np.arange(0 if is_outlined else chain.size) + chain.size
            chain = _beside(chain, running._replace(outline=outline, outlined=outlined))
            chain = chain._replace(today=today)
        else:
            chain = running._replace(outlined=count) if is_outlined else running
    chain = chain.over(max(len(chain.holds), 2))
    return chain._replace(holds=chain.holds.at[0].set(chain.holds[0] | (clock.triggered > 0)))


def _closes_to_skip(closes: jax.Array) -> jax.Array:
    """In each state of a pause of so many `closes`, after the 0 of a clock that runs."""
    index = np.arange(_PAUSE_STATES + 1)
    return jnp.maximum(index, closes * (index / _PAUSE_STATES) ** 1.5)


def _with_pause(chain: Chain, closes: jax.Array) -> Chain:
    """`chain`, with so many `closes` skipped before it restarts.

    The value is smooth in the closes left to skip, so a few counts stand for all. Each reads one
    close fewer off the parabola through itself and the two below it.
    """
    index = np.arange(_PAUSE_STATES + 1)
    left = _closes_to_skip(closes)
    near = np.maximum(index[1:] - 2, 0) + np.arange(3)[:, None]
    weights = lagrange(left[near].T, left[1:] - 1).T
    states = np.where(index > 0, chain.size + index - 1, 0)
    moves = Moves(jnp.int32([[states[near] - chain.size] * 2]), jnp.array([[weights] * 2]))
    pause = _steady(moves, jnp.zeros(_PAUSE_STATES, bool), today=0)
    pause = pause._replace(outline=states[1:], outlined=pause.outlined + len(chain.outline))
    first = jnp.minimum(jnp.rint(closes), _PAUSE_STATES).astype(int)
    return _beside(chain, pause)._replace(paused=jnp.asarray(states, jnp.int32)[first])


def _beside(first: Chain, second: Chain) -> Chain:
    """`first` with the states of `second` after its own. Only their moves are renumbered."""
    closes = max(len(first.holds), len(second.holds))
    first, second = first.over(closes), second.over(closes)
    ours = first.moves.padded(second.moves.to.shape[2])
    theirs = second.moves.padded(ours.to.shape[2])
    return first._replace(
        moves=Moves(
            jnp.concatenate([ours.to, theirs.to + first.size], axis=-1),
            jnp.concatenate([ours.chance, theirs.chance], axis=-1),
        ),
        holds=jnp.concatenate([first.holds, second.holds], axis=-1),
        outline=np.concatenate([first.outline, second.outline]),
        outlined=jnp.concatenate([first.outlined, second.outlined], axis=-1),
    )
