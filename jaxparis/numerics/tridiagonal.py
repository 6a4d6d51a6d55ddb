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

    def holding(self, held: Number) -> "Tridiagonal":
        """The matrix with the identity's rows where `held`: those unknowns equal the right side."""
        pairs = zip((0.0, 1.0, 0.0), self, strict=True)
        return Tridiagonal(*(jnp.where(held, entry, band) for entry, band in pairs))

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
        return _solve(self, right)

    def solve_above(self, right: Number, floor: Number) -> Number:
        """The least x ≥ `floor` whose product is at least `right`: the obstacle problem.

        Brennan and Schwartz's projected substitution is exact where the floor binds only on the
        side that it starts from. Taken from both ends, it is exact if the floor binds on any one
        interval, and a lower bound otherwise.
        """
        return _solve_above(self, right, _along(floor, right))


class Factors(NamedTuple):
    """The inverse of each pivot, and the off-diagonals multiplied by it."""

    lower: Number
    inverse: Number
    upper: Number

    def solve(self, right: Number) -> Number:
        """The x whose product with the factored matrix is `right`."""
        lower, inverse, upper = (_along(band, right) for band in self)
        return _sweep(upper, _sweep(lower, right * inverse, reverse=False), reverse=True)


# A solve's tangent is one more solve. Differentiating through the loops instead would make their
# bodies too large for XLA to compile whole, which is ten times slower on a CPU.
@jax.custom_jvp
def _solve(matrix: Tridiagonal, right: Number) -> Number:
    return matrix.factored().solve(right)


@_solve.defjvp
def _solve_jvp(primals: Any, tangents: Any) -> tuple[Number, Number]:
    (matrix, right), (matrix_change, right_change) = primals, tangents
    factors = matrix.factored()
    x = factors.solve(right)
    return x, factors.solve(right_change - matrix_change.times(x))


@jax.custom_jvp
def _solve_above(matrix: Tridiagonal, right: Number, floor: Number) -> Number:
    lower, diagonal, upper = (_along(band, right) for band in jnp.broadcast_arrays(*matrix))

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
    x = jax.lax.scan(
        substitute, start[1], (ratios, partials, both_ways(floor, floor)), reverse=True
    )[1]
    return jnp.where(x[:, 0] > x[::-1, 1], x[:, 0], x[::-1, 1])


@_solve_above.defjvp
def _solve_above_jvp(primals: Any, tangents: Any) -> tuple[Number, Number]:
    (matrix, _, floor), (matrix_change, right_change, floor_change) = primals, tangents
    x = _solve_above(*primals)
    binds = x <= floor
    change = jnp.where(binds, floor_change, right_change - matrix_change.times(x))
    return x, Tridiagonal(*(_along(band, x) for band in matrix)).holding(binds).solve(change)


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
