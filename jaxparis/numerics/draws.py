"""Random numbers addressed by counter, so that a path's draws depend on its index alone.

The generator is Threefry, from Salmon, Moraes, Dror and Shaw, "Parallel Random Numbers: As Easy as
1, 2, 3". It gives the same bits as JAX's, whose rounds run as a loop on a CPU and so neither fuse
nor vectorize.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.numerics.pytree import Number

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = 0x1BD11BDA


def key_words(key: Any, name: str = "key") -> Any:
    """The two 32-bit words of a seed, or of a JAX key of either style."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and 0 <= key < 2**64:
        return np.array(divmod(int(key), 2**32), np.uint32)
    if isinstance(key, jax.Array) and key.ndim == 0:
        if jnp.issubdtype(key.dtype, jnp.integer):
            key = jax.random.key(key)
        if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
            words = jax.random.key_data(key)
            return words if words.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)
    if getattr(key, "shape", None) == (2,) and key.dtype == np.uint32:
        return key
    raise ValueError(f"{name} must be one JAX random key, or a seed of 0 or more, not {key!r}")


@jax.jit
def bits(words: Number, first: Number, second: Number) -> Number:
    """32 random bits for each pair of counters."""
    keys = (words[0], words[1], words[0] ^ words[1] ^ np.uint32(_PARITY))
    x = jnp.asarray(first).astype(jnp.uint32) + keys[0]
    y = jnp.asarray(second).astype(jnp.uint32) + keys[1]
    for block in range(1, 6):
        for turn in _ROTATIONS[(block - 1) % 2]:
            x = x + y
            y = x ^ ((y << turn) | (y >> (32 - turn)))
        x, y = x + keys[block % 3], y + keys[(block + 1) % 3] + np.uint32(block)
    return x


def uniform(random_bits: Number) -> Number:
    """The middle of one of 2³¹ equal cells of (0, 1)."""
    return ((random_bits >> 1).astype(jnp.int32).astype(float) + 0.5) * 2.0**-31


def normal(random_bits: Number) -> Number:
    """The normal quantile at the middle of one of 2²⁴ equal cells of (0, 1).

    It is taken in float32, where a CPU vectorizes the logarithm. The variance is 1 within 1e-6.
    """
    odd = ((random_bits >> 7) | 1).astype(jnp.int32) - 2**24
    return jax.lax.erf_inv(odd.astype(jnp.float32) * 2.0**-24).astype(float) * math.sqrt(2)


def rough_tail(score: Number) -> Number:
    """P(Z > score) to 2e-7, which is enough along a path. In float32 it vectorizes."""
    clipped = jnp.clip(score / math.sqrt(2), -6, 6).astype(jnp.float32)
    return (1 - jax.lax.erf(clipped).astype(float)) / 2
