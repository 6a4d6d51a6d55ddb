"""A clock on fixings, in the form that is fastest along many paths."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.triggers import MovingWindow
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Number, Real

_WORD = 32


class Counter(NamedTuple):
    """The trigger's own automaton, whose state is one count."""

    clock: Any

    def start(self, shape: tuple[int, ...]) -> Any:
        return jnp.full(shape, self.clock.start(self.clock.step), jnp.float32)

    def tick(self, state: Any, beyond: Number) -> Any:
        return self.clock.tick(state, beyond)

    def after(self, state: Any, beyond: Number, is_fixing: Real) -> Any:
        """The state at the end of a step, which may not be a fixing."""
        return jax.tree.map(lambda *x: jnp.where(is_fixing, *x), self.tick(state, beyond), state)

    def fired(self, state: Any) -> Number:
        return self.clock.fired(state, self.clock.step)

    def count(self, state: Any) -> Any:
        """How many fixings the clock holds."""
        return state

    def progress(self, state: Any) -> Number:
        """The count that fires it, less the fewest further fixings that could do so."""
        return state


class Register(Counter):
    """A `MovingWindow`'s flags as the bits of a few words, the newest lowest."""

    def start(self, shape: tuple[int, ...]) -> Any:
        flags = self.clock.start(self.clock.step)[::-1].astype(jnp.uint32)
        words = jnp.pad(flags, (0, -len(flags) % _WORD)).reshape(-1, _WORD)
        packed = (words << np.arange(_WORD, dtype=np.uint32)).sum(-1, dtype=jnp.uint32)
        return tuple(jnp.full(shape, word) for word in packed)

    def tick(self, state: Any, beyond: Number) -> Any:
        entering = (beyond.astype(jnp.uint32), *(word >> (_WORD - 1) for word in state[:-1]))
        *newer, oldest = (word << 1 | bit for word, bit in zip(state, entering, strict=True))
        return *newer, oldest & np.uint32(2 ** (self.clock.of - _WORD * len(newer)) - 1)

    def fired(self, state: Any) -> Number:
        return self.count(state) >= self.clock.hits

    def count(self, state: Any) -> Any:
        return sum(jax.lax.population_count(word).astype(jnp.int32) for word in state)

    def newest(self, state: Any, count: Real) -> list[jax.Array]:
        """The flags from the newest on, with all but the first `count` taken for misses."""
        words = [_lowest(word, count - _WORD * i) for i, word in enumerate(state)]
        return [(words[i // _WORD] >> i % _WORD & 1).astype(jnp.int32) for i in range(self.clock.of)]

    def progress(self, state: Any) -> Number:
        # A firing window keeps as many of the newest flags as hold no more misses than it allows.
        size, kept = self.clock.of, jnp.zeros(state[0].shape, jnp.int32)
        for power in reversed(range(size.bit_length())):
            trial = kept + 2**power
            newest = [_lowest(word, trial - _WORD * i) for i, word in enumerate(state)]
            fits = (trial <= size) & (trial - self.count(newest) <= size - self.clock.hits)
            kept = jnp.where(fits, trial, kept)
        return self.clock.hits - (size - kept)


def _lowest(word: Number, count: Number) -> Number:
    """The lowest bits of a word. A shift by the whole word leaves nothing."""
    return word & ~(np.uint32(2**_WORD - 1) << jnp.clip(count, 0, _WORD).astype(jnp.uint32))


def counter(clock: Any) -> Counter:
    """The counter for a trigger that is watched at fixings."""
    return (Register if isinstance(clock, MovingWindow) else Counter)(frozen(clock))
