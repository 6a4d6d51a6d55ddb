"""A clock on fixings, run forwards: over the closes that have come in, or along many paths."""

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

    def unpacked(self, state: Any) -> Number:
        """The state as the trigger's `with_state` takes it."""
        return state.astype(float)


class Register(Counter):
    """A `MovingWindow`'s flags as the bits of a few words, the newest lowest."""

    def start(self, shape: tuple[int, ...]) -> Any:
        flags = self.clock.start(self.clock.step)[..., ::-1].astype(jnp.uint32)
        words = (flags[..., i : i + _WORD] for i in range(0, self.clock.of, _WORD))
        bits = (x << np.arange(x.shape[-1], dtype=np.uint32) for x in words)
        return tuple(jnp.full(shape, x.sum(-1, dtype=jnp.uint32)) for x in bits)

    def tick(self, state: Any, beyond: Number) -> Any:
        entering = (beyond.astype(jnp.uint32), *(word >> (_WORD - 1) for word in state[:-1]))
        *newer, oldest = (word << 1 | bit for word, bit in zip(state, entering, strict=True))
        return *newer, oldest & np.uint32(2 ** (self.clock.of - _WORD * len(newer)) - 1)

    def fired(self, state: Any) -> Number:
        return self.count(state) >= self.clock.hits

    def count(self, state: Any) -> Any:
        return sum(jax.lax.population_count(word).astype(jnp.int32) for word in state)

    def newest(self, state: Any, count: Real) -> list[jax.Array]:
        """The flags, newest first, with all but the newest `count` set to 0."""
        words = [_lowest(word, count - _WORD * i) for i, word in enumerate(state)]
        return [
            (words[i // _WORD] >> i % _WORD & 1).astype(jnp.int32) for i in range(self.clock.of)
        ]

    def unpacked(self, state: Any) -> Number:
        bits = [word[..., None] >> np.arange(_WORD, dtype=np.uint32) & 1 for word in state]
        return jnp.concatenate(bits, -1)[..., self.clock.of - 1 :: -1].astype(float)


def _lowest(word: Number, count: Real) -> Number:
    """The lowest bits of a word. A shift by the whole word leaves nothing."""
    return word & ~(np.uint32(2**_WORD - 1) << jnp.clip(count, 0, _WORD).astype(jnp.uint32))


def counter(clock: Any) -> Counter:
    """The counter for a trigger that is watched at fixings."""
    return (Register if isinstance(clock, MovingWindow) else Counter)(frozen(clock))
