"""Gauss-Legendre rules on [0, 1], and interpolation through their nodes."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev, legendre

from jaxparis.numerics.pytree import Number


@functools.cache
def gauss_legendre(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the weights."""
    nodes, weights = legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def graded(size: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule whose nodes crowd towards 1, to integrate a square-root singularity there."""
    nodes, weights = gauss_legendre(size)
    angles = np.pi / 2 * nodes
    return np.sin(angles), np.pi / 2 * np.cos(angles) * weights


def interpolation(size: int, points: np.ndarray) -> np.ndarray:
    """The matrix that takes values at the `size` nodes, on its last axis, to values at `points`."""
    at_nodes = legendre.legvander(2 * gauss_legendre(size)[0] - 1, size - 1)
    return legendre.legvander(2 * points - 1, size - 1) @ np.linalg.inv(at_nodes)


@functools.cache
def to_chebyshev(size: int) -> np.ndarray:
    """The matrix that takes values at the nodes to the coefficients that `chebyshev_sum` takes."""
    return np.linalg.inv(chebyshev.chebvander(2 * gauss_legendre(size)[0] - 1, size - 1))


def chebyshev_sum(coefficients: Number, x: Number) -> Number:
    """Clenshaw's sum of a Chebyshev series on [0, 1], whose coefficients lie on the first axis."""

    def step(sums: tuple[Number, Number], coefficient: Number) -> tuple[Any, None]:
        return (coefficient + (4 * x - 2) * sums[0] - sums[1], sums[0]), None

    zero = jnp.zeros(jnp.broadcast_shapes(coefficients.shape[1:], jnp.shape(x)))
    (last, before), _ = jax.lax.scan(step, (zero, zero), coefficients, reverse=True)
    return last - (2 * x - 1) * before
