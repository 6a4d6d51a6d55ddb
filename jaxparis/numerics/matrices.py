"""Functions of small dense matrices."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxparis.numerics.autodiff import jet
from jaxparis.numerics.loops import largest_in_lanes, repeat, when
from jaxparis.numerics.perturbation import frozen, motion

_LEAST_SQUARINGS, _MOST_SQUARINGS = 8, 48


def exponential(matrices: jax.Array) -> jax.Array:
    """The exponential of each matrix on the last two axes, by scaling and squaring.

    It uses only matrix products, since two batched LAPACK calls can deadlock on a CPU. The squaring
    is done on the matrix less the identity, which avoids a loss of digits.
    """
    norm = frozen(abs(matrices).sum(-1).max())
    squarings = jnp.clip(jnp.ceil(jnp.log2(norm / 2)), _LEAST_SQUARINGS, _MOST_SQUARINGS)
    squarings = largest_in_lanes(squarings.astype(jnp.int32))
    small = matrices * 0.5**squarings
    square = small @ small
    _, excess = repeat(
        lambda state: (state[0] - 1, 2 * state[1] + state[1] @ state[1]),
        (squarings, small + square / 2 + square @ (small / 6 + square / 24)),
        until=lambda state: state[0] <= 0,
        most=_MOST_SQUARINGS,
    )
    return excess + jnp.eye(matrices.shape[-1])


def power(matrix: jax.Array, exponent: jax.Array) -> jax.Array:
    """A whole power, by squaring. Under `vmap`, the exponents of one matrix share its squares."""

    def take(bit: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        product, square = state[0], state[1] @ state[1]
        return when((exponent >> bit) % 2 == 1, lambda x: x @ square, product), square

    bits = 32 - jax.lax.clz(largest_in_lanes(exponent).astype(jnp.int32))
    first = jnp.where(exponent % 2 == 1, matrix, jnp.eye(len(matrix)))
    return jax.lax.fori_loop(1, bits, take, (first, matrix))[0]


def of_symmetric(function: Callable[[jax.Array], jax.Array], matrix: jax.Array) -> jax.Array:
    """A `function` of the eigenvalues, which may give several results on a first axis.

    Its first two derivatives in the matrix are Daleckii and Krein's, which allow equal eigenvalues.
    """
    eigenvalues, eigenvectors = jnp.linalg.eigh(frozen(matrix))
    (values, slopes, bends), _ = jet(lambda x: (function(x), None), eigenvalues, 2)
    gaps = eigenvalues[:, None] - eigenvalues
    is_apart = abs(gaps) > 1e-6 * abs(eigenvalues)

    def divided(rise: jax.Array, limit: jax.Array) -> jax.Array:
        return jnp.where(is_apart, rise / jnp.where(is_apart, gaps, 1.0), limit)

    shift = eigenvectors.T @ motion(matrix) @ eigenvectors
    chords = divided(values[..., None] - values[..., None, :], slopes[..., None])
    first = chords * shift
    if_equal = (divided(slopes[..., None] - chords, bends[..., None] / 2) * shift) @ shift
    change = motion(first + divided(first @ shift - shift @ first, if_equal))
    return eigenvectors @ (values[..., None] * jnp.eye(len(eigenvalues)) + change) @ eigenvectors.T
