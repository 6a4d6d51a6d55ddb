"""Tridiagonal systems, by Thomas's algorithm.

The first axis runs along the system and any further axes broadcast. There is no pivoting, so a
matrix should be diagonally dominant. A `System` is factored ahead of its solves.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.numerics.recurrences import Floored, Fraction, Linear, recur


class Tridiagonal(NamedTuple):
    """Row i is lower[i]·x[i−1] + diagonal[i]·x[i] + upper[i]·x[i+1].

    `lower[0]` and `upper[-1]` lie outside the matrix, and any finite value will do for them.
    """

    lower: jax.Array
    diagonal: jax.Array
    upper: jax.Array

    def times(self, x: jax.Array) -> jax.Array:
        """The product with `x`."""
        lower, diagonal, upper = (_along(band, x) for band in self)
        edge = jnp.zeros_like(x[:1])
        before, after = jnp.concatenate([edge, x[:-1]]), jnp.concatenate([x[1:], edge])
        return lower * before + diagonal * x + upper * after

    def holding(self, held: jax.Array) -> "Tridiagonal":
        """The matrix with the identity's rows where `held`: those unknowns equal the right side."""
        free = 1.0 - held
        return Tridiagonal(free * self.lower, free * self.diagonal + held, free * self.upper)

    def factored(self) -> "Factors":
        """The LU factors."""
        lower, diagonal, upper = jnp.broadcast_arrays(*self)
        rises = _along(jnp.zeros(len(lower)), lower)
        ratios = recur(Fraction(lower / diagonal, upper / diagonal, rises))
        inverse = 1 / (diagonal - lower * jnp.concatenate([0 * ratios[:1], ratios[:-1]]))
        return Factors(lower * inverse, inverse, ratios)

    def solve(self, right: jax.Array) -> jax.Array:
        """The x whose product is `right`."""
        return System.of(self, floored=False).solve(right)

    def solve_above(self, right: jax.Array, floor: jax.Array) -> jax.Array:
        """The least x ≥ `floor` whose product is at least `right`: the obstacle problem."""
        return System.of(self, floored=True).solve(right, floor)


class Factors(NamedTuple):
    """The inverse of each pivot, and the off-diagonals multiplied by it."""

    lower: jax.Array
    inverse: jax.Array
    upper: jax.Array

    def solve(self, right: jax.Array, floor: jax.Array | None = None) -> jax.Array:
        """The x whose product is `right`, with each entry lifted to any `floor` as it is found."""
        lower, inverse, upper = (_along(band, right) for band in self)
        partial = recur(Linear(lower, right * inverse))
        maps = Linear(upper, partial) if floor is None else Floored(upper, partial, floor)
        return recur(maps, reverse=True)


class System(NamedTuple):
    """A matrix with its factors: from both ends, on a second axis, if it is to meet a floor."""

    matrix: Tridiagonal
    factors: Factors

    @classmethod
    def of(cls, matrix: Tridiagonal, *, floored: bool) -> "System":
        if not floored:
            return cls(matrix, matrix.factored())
        bands = jnp.broadcast_arrays(*matrix)
        return cls(matrix, Tridiagonal(*map(_both_ways, bands, bands[::-1])).factored())

    def solve(self, right: jax.Array, floor: jax.Array | None = None) -> jax.Array:
        """The x whose product is `right`, or the least x ≥ `floor` whose product is at least that.

        Brennan and Schwartz's projected substitution is exact where the floor binds only on the
        side that it starts from. Taken from both ends, it is exact if the floor binds on any one
        interval, and a lower bound otherwise.
        """
        if floor is None:
            return _solve(self, right)
        return _solve_above(self, right, _along(floor, right))


# A solve's tangent is one more solve. Differentiating through the loops instead would make their
# bodies too large for XLA to compile whole, which is ten times slower on a CPU.
@jax.custom_jvp
def _solve(system: System, right: jax.Array) -> jax.Array:
    return system.factors.solve(right)


@_solve.defjvp
def _solve_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    (system, right), (change, right_change) = primals, tangents
    x = _solve(system, right)
    return x, system.factors.solve(right_change - change.matrix.times(x))


@jax.custom_jvp
def _solve_above(system: System, right: jax.Array, floor: jax.Array) -> jax.Array:
    x = system.factors.solve(_both_ways(right, right), _both_ways(floor, floor))
    return jnp.where(x[:, 0] > x[::-1, 1], x[:, 0], x[::-1, 1])


@_solve_above.defjvp
def _solve_above_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    (system, _, floor), (change, right_change, floor_change) = primals, tangents
    x = _solve_above(*primals)
    binds = x <= floor
    held = Tridiagonal(*(_along(band, x) for band in system.matrix)).holding(binds)
    moved = jnp.where(binds, floor_change, right_change - change.matrix.times(x))
    return x, held.factored().solve(moved)


def _both_ways(ahead: jax.Array, behind: jax.Array) -> jax.Array:
    return jnp.stack([ahead, behind[::-1]], axis=1)


def _along(band: jax.Array, x: jax.Array) -> jax.Array:
    """A band with trailing axes added, so that it lines up with the first axis of `x`."""
    return jnp.expand_dims(band, range(band.ndim, x.ndim))
