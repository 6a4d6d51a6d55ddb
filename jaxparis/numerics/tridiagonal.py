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

    def solve_above(self, right: Number, floor: Number) -> Number:
        """The least x ≥ `floor` whose product is at least `right`: the obstacle problem.

        Brennan and Schwartz's projected substitution is exact where the floor binds only on the
        side that it starts from. Taken from both ends, it is exact if the floor binds on any one
        interval, and a lower bound otherwise.
        """
        lower, diagonal, upper = (_along(band, right) for band in jnp.broadcast_arrays(*self))

        def both_ways(ahead: Number, behind: Number) -> Number:
            return jnp.stack([ahead, behind[::-1]], axis=1)

        def eliminate(previous: Any, row: Any) -> tuple[Any, Any]:
            (ratio, partial), (lower, diagonal, upper, right) = previous, row
            inverse = 1 / (diagonal - lower * ratio)
            current = upper * inverse, (right - lower * partial) * inverse
            return current, current

        def substitute(previous: Number, row: Any) -> tuple[Number, Number]:
            free = row[1] - row[0] * previous
            current = jnp.where(free > row[2], free, row[2])
            return current, current

        pairs = (lower, upper), (diagonal, diagonal), (upper, lower), (right, right)
        rows = [both_ways(*pair) for pair in pairs]
        start = jnp.zeros_like(rows[0][0]), jnp.zeros_like(rows[3][0])
        ratios, partials = jax.lax.scan(eliminate, start, rows)[1]
        floor = _along(floor, right)
        x = jax.lax.scan(
            substitute, start[1], (ratios, partials, both_ways(floor, floor)), reverse=True
        )[1]
        return jnp.where(x[:, 0] > x[::-1, 1], x[:, 0], x[::-1, 1])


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
