"""Tridiagonal systems."""

from typing import NamedTuple

import jax
import jax.numpy as jnp


class Tridiagonal(NamedTuple):
    """Row i is lower[i]·x[i−1] + diagonal[i]·x[i] + upper[i]·x[i+1].

    `lower[0]` and `upper[-1]` lie outside the matrix, and are ignored.
    """

    lower: jax.Array
    diagonal: jax.Array
    upper: jax.Array

    def holding(self, held: jax.Array) -> "Tridiagonal":
        """The matrix with the identity's rows where `held`: those unknowns equal the right side."""
        free = 1.0 - held
        return Tridiagonal(free * self.lower, free * self.diagonal + held, free * self.upper)

    def solve(self, right: jax.Array) -> jax.Array:
        """The x whose product is `right`."""
        lower, upper = jnp.asarray(self.lower).at[0].set(0), jnp.asarray(self.upper).at[-1].set(0)
        return jax.lax.linalg.tridiagonal_solve(lower, self.diagonal, upper, right[:, None])[:, 0]
