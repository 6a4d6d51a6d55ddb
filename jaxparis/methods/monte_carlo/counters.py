"""A clock on fixings, in the form that is fastest along many paths."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.triggers import MovingWindow
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Number

_WORD = 32


class Counter(NamedTuple):
    """The trigger's own automaton, whose state is one count."""

    clock: Any

    def start(self, shape: tuple[int, ...]) -> Any:
        return jnp.full(shape, self.clock.start(self.clock.step), jnp.float32)

    def tick(self, state: Any, beyond: Number) -> Any:
        return self.clock.tick(state, beyond)

    def fired(self, state: Any) -> Number:
        return self.clock.fired(state, self.clock.step)

    def count(self, state: Any) -> Number:
        """How many fixings the clock holds."""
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

    def count(self, state: Any) -> Number:
        return sum(jax.lax.population_count(word).astype(jnp.int32) for word in state)


def counter(clock: Any) -> Counter:
    """The counter for a trigger that is watched at fixings."""
    return (Register if isinstance(clock, MovingWindow) else Counter)(frozen(clock))
