"""Scrambled Sobol points in sixteen dimensions.

The direction numbers are from Joe and Kuo, "Constructing Sobol Sequences with Better
Two-Dimensional Projections". The scramble is that of Burley, "Practical Hash-based Owen
Scrambling".
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.numerics.pytree import Number

_POLYNOMIALS = {
    3: (1,),
    7: (1, 3),
    11: (1, 3, 1),
    13: (1, 1, 1),
    19: (1, 1, 3, 3),
    25: (1, 3, 5, 13),
    37: (1, 1, 5, 5, 17),
    41: (1, 1, 5, 5, 5),
    47: (1, 1, 7, 11, 19),
    55: (1, 1, 5, 1, 1),
    59: (1, 1, 1, 3, 11),
    61: (1, 3, 5, 5, 31),
    67: (1, 3, 3, 9, 7, 49),
    91: (1, 1, 1, 15, 21, 21),
    97: (1, 3, 1, 13, 27, 49),
}
"""Primitive polynomials over GF(2), as bits, and the first direction numbers of each."""

DIMENSIONS = len(_POLYNOMIALS) + 1
_BITS = 32
_MIXERS = (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6)


@functools.cache
def _directions() -> np.ndarray:
    """One row per bit of a point's index, and one column per dimension."""
    columns = [[1] * _BITS]
    for polynomial, first in _POLYNOMIALS.items():
        numbers, degree = list(first), len(first)
        while len(numbers) < _BITS:
            entry = numbers[-degree]
            for lag in range(1, degree + 1):
                entry ^= (polynomial >> (degree - lag) & 1) * (numbers[-lag] << lag)
            numbers.append(entry)
        columns.append(numbers)
    return (np.array(columns) << np.arange(_BITS - 1, -1, -1)).T.astype(np.uint32)


def points(indices: Number) -> Number:
    """The points with these indices, as 32-bit fractions, with the dimensions on a first axis."""
    places = jnp.arange(_BITS, dtype=jnp.uint32)[:, None, None]
    terms = (indices.astype(jnp.uint32) >> places & 1) * _directions()[:, :, None]
    return jax.lax.reduce(terms, np.uint32(0), jax.lax.bitwise_xor, (0,))


def scrambled(fractions: Number, seed: Number, shift: Number) -> Number:
    """Each digit flipped by a hash of those before it. The random `shift` makes it uniform."""
    x = _reversed(fractions) + seed
    for mixer in _MIXERS:
        x = x ^ (x * np.uint32(mixer))
    return _reversed(x) ^ shift


def _reversed(x: Number) -> Number:
    for width in (1, 2, 4, 8, 16):
        mask = np.uint32(0xFFFFFFFF // (2**width + 1))
        x = ((x >> width) & mask) | ((x & mask) << width)
    return x
