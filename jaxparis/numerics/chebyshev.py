"""Polynomials through Chebyshev's points on [0, 1]."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike


def chebyshev(count: int, spare: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The points and their differentiation matrix, padded with `spare` copies of the last point."""
    places = (1 + np.polynomial.chebyshev.chebpts2(count)) / 2
    gaps = places[:, None] - places + np.eye(count)
    slopes = gaps.prod(1)[:, None] / gaps.prod(1) / gaps
    slopes -= np.diag(slopes.sum(1))
    return np.pad(places, (0, spare), "edge"), np.pad(slopes, (0, spare))


def highest_coefficient(count: int) -> np.ndarray:
    """The weights that give the last Chebyshev coefficient from the values. For one point, 0."""
    ends = np.isin(np.arange(count), (0, count - 1))
    return (count > 1) * (-1.0) ** np.arange(count) / (1 + ends) / max(count - 1, 1)


def lagrange(places: ArrayLike, x: ArrayLike) -> jax.Array:
    """The weight of each of `places`, on a last axis, in the polynomial through them at `x`.

    A point that repeats the one before is padding, and has a weight of 0.
    """
    places, x = jnp.asarray(places), jnp.asarray(x)
    is_used = jnp.diff(places, prepend=-np.inf) != 0
    counts = is_used[..., None, :] & is_used[..., None] & ~np.eye(places.shape[-1], dtype=bool)
    gaps = jnp.where(counts, places[..., None] - places[..., None, :], 1.0)
    return is_used * jnp.where(counts, (x[..., None] - places)[..., None, :] / gaps, 1.0).prod(-1)
