"""Where a party's choice turns, in forms whose boundary moves under differentiation.

`maximum(hold, take)` on nodes has the right slope on average and no curvature, since in a tangent
no node changes its side. A *gain* is what taking adds, at ascending prices on a last axis.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev

from jaxparis.numerics.gauss import gauss_legendre
from jaxparis.numerics.perturbation import frozen, motion


@jax.custom_jvp
def positive_part(gain: jax.Array, share: jax.Array) -> jax.Array:
    """With this `share` of the gain's slope, which moves as the boundary does."""
    return jnp.maximum(gain, 0.0)


positive_part.defjvps(lambda change, _, gain, share: share * change, None)


def all_or_none(gain: jax.Array) -> jax.Array:
    """The share that is taken of prices that stand for themselves, in any order."""
    return 1.0 * (gain > 0)


def share_of_cell(gain: jax.Array) -> jax.Array:
    """The share of each price's cell in which the gain is positive.

    That is piecewise linear, and so lacks a curvature. It moves as a cubic spline over three cells.
    """
    padded = jnp.concatenate([gain[..., :1], gain, gain[..., -1:]], -1)
    span = abs(padded[..., 2:] - padded[..., :-2]) / 2
    is_near = abs(gain) < 1.5 * span
    cells = jnp.where(is_near, gain, 0.0) / jnp.where(is_near, span, 1.0)
    spline = (cells + 1.5) ** 3 / 6 + ((cells - 0.5).clip(0) ** 3 - (cells + 0.5).clip(0) ** 3) / 2
    return jnp.where(is_near, frozen(jnp.clip(0.5 + cells, 0, 1)) + motion(spline), gain > 0)


def share_of_pieces(gain: jax.Array, size: int) -> jax.Array:
    """The same, at Gauss's points in pieces of this `size`.

    The gain is smooth in each. So in the piece where it turns most clearly, the shares move as the
    weights of an integral up to the root of its polynomial do.
    """
    places, coefficients, slopes, integrals = _series(size)
    cells, pieces = share_of_cell(gain), gain.reshape(*gain.shape[:-1], -1, size)
    ends = frozen(pieces) @ (coefficients @ _chebyshev(np.array([-1.0, 1.0]), size).T)
    rise, steps = ends[..., 1] - ends[..., 0], jnp.diff(frozen(pieces))
    turns = (ends[..., 0] * ends[..., 1] < 0) & (steps * rise[..., None] > 0).all(-1)
    is_own = turns & (jnp.argmax(turns * abs(rise), -1, keepdims=True) == np.arange(rise.shape[-1]))
    own = jnp.where(turns.any(-1, keepdims=True), (is_own[..., None] * pieces).sum(-2), places)
    root = jnp.sum((abs(own) == abs(own).min(-1, keepdims=True)) * places, -1)
    for _ in range(2):
        basis = _chebyshev(root, size)
        root -= jnp.sum(own @ coefficients * basis, -1) / jnp.sum(own @ slopes * basis, -1)
    exact = jnp.sign(own[..., :1] - own[..., -1:]) * (_chebyshev(root, size + 1) @ integrals)
    # The piece's neighbours must not count the same boundary again.
    is_near = is_own | jnp.roll(is_own, 1, -1) | jnp.roll(is_own, -1, -1)
    moving = (is_own[..., None] * exact[..., None, :]).reshape(gain.shape)
    return cells + motion(moving - jnp.repeat(is_near, size, -1) * cells)


def _chebyshev(x: jax.Array | np.ndarray, count: int) -> jax.Array:
    return jnp.cos(jnp.arccos(jnp.clip(x, 1e-9 - 1, 1 - 1e-9))[..., None] * np.arange(count))


@functools.cache
def _series(size: int) -> tuple[np.ndarray, ...]:
    """Gauss's points on [−1, 1], and Chebyshev's series of their polynomials, slopes and integrals.

    The integrals are over each point's weight.
    """
    places, weights = (2 * np.asarray(x) for x in gauss_legendre(size))
    series = np.linalg.inv(chebyshev.chebvander(places - 1, size - 1))
    slopes = np.pad(chebyshev.chebder(series), [(0, 1), (0, 0)])
    return places - 1, series.T, slopes.T, chebyshev.chebint(series) / weights
