"""Tridiagonal systems, by Thomas's algorithm.

The first axis runs along the system and any further axes broadcast. There is no pivoting, so a
matrix should be diagonally dominant. Factoring once pays when many steps share a matrix.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.numerics.pytree import Number


class Tridiagonal(NamedTuple):
    """Row i is lower[i]·x[i−1] + diagonal[i]·x[i] + upper[i]·x[i+1].

    `lower[0]` and `upper[-1]` lie outside the matrix, and any finite value will do for them.
    """

    lower: Number
    diagonal: Number
    upper: Number

    def times(self, x: Number) -> Number:
        """The product with `x`."""
        lower, diagonal, upper = (_along(band, x) for band in self)
        edge = jnp.zeros_like(x[:1])
        before, after = jnp.concatenate([edge, x[:-1]]), jnp.concatenate([x[1:], edge])
        return lower * before + diagonal * x + upper * after

    def factored(self) -> "Factors":
        """The LU factors."""
        lower, diagonal, upper = jnp.broadcast_arrays(*self)

        def eliminate(ratio: Number, row: Any) -> tuple[Number, Number]:
            inverse = 1 / (row[1] - row[0] * ratio)
            return row[2] * inverse, inverse

        inverse = jax.lax.scan(eliminate, jnp.zeros_like(upper[0]), (lower, diagonal, upper))[1]
        return Factors(lower * inverse, inverse, upper * inverse)

    def solve(self, right: Number) -> Number:
        """The x whose product is `right`."""
        return self.factored().solve(right)


class Factors(NamedTuple):
    """The inverse of each pivot, and the off-diagonals multiplied by it."""

    lower: Number
    inverse: Number
    upper: Number

    def solve(self, right: Number) -> Number:
        """The x whose product with the factored matrix is `right`."""
        lower, inverse, upper = (_along(band, right) for band in self)
        return _sweep(upper, _sweep(lower, right * inverse, reverse=False), reverse=True)


def _sweep(weights: Number, values: Number, reverse: bool) -> Number:
    """Each of `values`, less its weight times the result before it."""

    def substitute(previous: Number, row: Any) -> tuple[Number, Number]:
        current = row[1] - row[0] * previous
        return current, current

    start = jnp.zeros_like(values[0])
    return jax.lax.scan(substitute, start, (weights, values), reverse=reverse)[1]


def _along(band: Number, x: Number) -> Number:
    """A band with trailing axes added, so that it lines up with the first axis of `x`."""
    return jnp.expand_dims(band, range(band.ndim, x.ndim))
