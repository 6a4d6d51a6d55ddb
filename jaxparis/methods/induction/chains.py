"""Clocks on fixings that run on after their condition holds, and that can be started again.

An `Automaton` ends where its trigger fires. A right that lapses, or that its owner declines, needs
the states after that too. State 0 of a chain is the empty clock.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxparis.contracts.triggers import CountingTrigger, MovingWindow, Parisian
from jaxparis.methods.induction import windows
from jaxparis.methods.induction.automata import FIRES, Automaton, Moves
from jaxparis.numerics.chebyshev import lagrange

_PAUSE_STATES = 8
_MOST_OUTLINED = 32


class Chain(NamedTuple):
    """One clock. Its outcomes are a miss and a hit, and it `holds[close, state]`, from close 0.

    A declined right leads to the state `restart`. While hits keep coming, the states `outline`
    can stand for all: `outlined[close, state]` is the place there of the one that does.
    """

    moves: Moves
    holds: jax.Array
    today: jax.Array
    restart: jax.Array
    outline: np.ndarray
    outlined: jax.Array

    @property
    def size(self) -> int:
        return self.holds.shape[1]

    def over(self, closes: int) -> Self:
        """The chain with its tables written out for so many closes."""
        rows = np.minimum(np.arange(closes), len(self.holds) - 1)
        moves = Moves(*(x[rows] for x in self.moves))
        return self._replace(moves=moves, holds=self.holds[rows], outlined=self.outlined[rows])


def _steady(moves: Moves, holds: jax.Array, today: ArrayLike) -> Chain:
    """The chain whose `moves` are the same at every close."""
    states, today = np.arange(len(holds)), jnp.asarray(today, jnp.int32)
    return Chain(moves, holds[None], today, jnp.int32(0), states, jnp.asarray(states)[None])


def constant(holds: bool) -> Chain:
    """The chain of a right that has no trigger, or that is absent."""
    return _steady(Moves.certain(jnp.zeros((2, 1))), jnp.array([holds]), today=0)


def counting(clock: CountingTrigger, size: int) -> Chain:
    """The counts of a `Touch`, a `Parisian` or a `ParAsian`, which must fire at under `size`."""
    counts, full = jnp.arange(size), jnp.minimum(clock.needed(clock.step), size - 1)
    miss, hit = (jnp.minimum(clock.tick(counts, beyond), full) for beyond in (False, True))
    to = jnp.stack([jnp.where(clock.span[0] == 0, 0, miss), hit])  # Any window of 0 is a touch.
    today = jnp.where(clock.triggered > 0, full, jnp.minimum(clock.start(clock.step), full))
    return _steady(Moves.certain(to), clock.fired(counts, clock.step), today)


def long_window(clock: MovingWindow, choices: tuple[int, ...]) -> Automaton:
    """An option's `window`, which ends where it first holds.

    If it is merged, the clause of as many hits in a row follows it, and has the second start: what
    the window changes is the measure of what merging may get wrong.
    """
    chain = window(clock, choices, restarts=False)
    starts = [chain.today]
    if not all(windows.is_exact(hits, clock.of) for hits in choices):
        run = jnp.cumprod(clock.start(clock.step)[::-1]).sum()
        in_a_row = counting(Parisian(clock.hits, run, above=1, monitoring=1), max(choices) + 1)
        starts.append(chain.size + in_a_row.today)
        chain = _beside(chain, in_a_row)
    to, chance = chain.moves
    fires = jax.vmap(jnp.take)(chain.holds.at[0].set(False), to)
    return Automaton(jnp.stack(starts), Moves(jnp.where(fires, FIRES, to), chance))


def window(clock: MovingWindow, choices: tuple[int, ...], restarts: bool) -> Chain:
    """The chain of a `MovingWindow` whose `hits` is one of `choices`.

    A clock that `restarts` forgets its history, so that needs a second copy of the states.
    """
    choice = jnp.argmin(abs(jnp.asarray(choices) - clock.hits))
    tables = windows.sparse_tables(choices, clock.of)
    to, chance, young = (jnp.asarray(x)[choice] for x in tables)
    chain = _steady(Moves(to[None, :2], chance[None, :2]), young >= clock.hits, today=0)
    is_outlined = chain.size > _MOST_OUTLINED
    if is_outlined:
        chain = chain._replace(outline=np.arange(max(choices) + 1), outlined=young[None])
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
        if restarts:
            today = jnp.where(old[0, 0] > 0, chain.size, 0)
            outlined = count if is_outlined else running.outlined + chain.size
            outline = np.arange(0 if is_outlined else chain.size) + chain.size
            chain = _beside(chain, running._replace(outline=outline, outlined=outlined))
            chain = chain._replace(today=today)
        else:
            chain = running._replace(outlined=count) if is_outlined else running
    chain = chain.over(max(len(chain.holds), 2))
    return chain._replace(holds=chain.holds.at[0].set(chain.holds[0] | (clock.triggered > 0)))


def with_pause(chain: Chain, closes: jax.Array) -> Chain:
    """`chain`, with so many `closes` skipped before it restarts.

    The value is smooth in the closes left to skip, so a few counts stand for all. Each reads one
    close fewer off the parabola through itself and the two below it.
    """
    index = np.arange(_PAUSE_STATES + 1)
    left = jnp.maximum(index, closes * (index / _PAUSE_STATES) ** 1.5)
    near = np.maximum(index[1:] - 2, 0) + np.arange(3)[:, None]
    weights = lagrange(left[near].T, left[1:] - 1).T
    states = np.where(index > 0, chain.size + index - 1, 0)
    moves = Moves(jnp.int32([[states[near] - chain.size] * 2]), jnp.array([[weights] * 2]))
    pause = _steady(moves, jnp.zeros(_PAUSE_STATES, bool), today=0)
    pause = pause._replace(outline=states[1:], outlined=pause.outlined + len(chain.outline))
    first = jnp.minimum(jnp.rint(closes), _PAUSE_STATES).astype(int)
    return _beside(chain, pause)._replace(restart=jnp.asarray(states, jnp.int32)[first])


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
