"""Weights that integrate a smooth function from any point on, given its values on an even grid.

A function with no frequency above the grid's Nyquist limit is the sum of its samples times sinc
functions. So its integral over a half-line is the sum of its samples times the integrals of those
sincs: a unit step that rings. The step may stand anywhere between the nodes, and the weights are
smooth in its place. A Gaussian taper ends the ringing within `RINGING` nodes.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev, legendre

from jaxparis.numerics.pytree import Number

RINGING = 64
_TAPER = 8.0
_DEGREE = 15


class Step(NamedTuple):
    """The weights in compact form: the node `nearest` to the step, and those `near` it."""

    nearest: Number
    near: Number


@functools.cache
def _polynomials() -> np.ndarray:
    """Row p holds the coefficient of f^p in the weights of nodes near a step at f/2, |f| ≤ 1."""
    offsets = np.arange(-RINGING, RINGING + 1.0)
    points, weights = legendre.leggauss(16)

    def cell(end: np.ndarray) -> np.ndarray:
        x = end[..., None] + (points - 1) / 2
        return (np.sinc(x) * np.exp(-0.5 * (x / _TAPER) ** 2)) @ weights / 2

    f = chebyshev.chebpts1(_DEGREE + 1)
    cells = cell(offsets - f[:, None] / 2)
    # Summed from the nearer end, so that the tails keep their relative accuracy.
    left, right = np.cumsum(cells, axis=1), cells - np.cumsum(cells[:, ::-1], axis=1)[:, ::-1]
    table = np.linalg.solve(np.vander(f, increasing=True), np.where(offsets > 0, right, left))
    table[0] += offsets > 0
    return table


def ringing_step(position: Number, size: int) -> Step:
    """The weights for [`position`, ∞), counted from the middle of at most `size` nodes."""
    reach = size // 2 + RINGING + 1
    position = jnp.clip(position, -reach, reach)
    nearest = jnp.round(position).astype(jnp.int32)
    f = 2 * (position - nearest)[..., None]
    powers = jnp.concatenate([f**power for power in range(_DEGREE + 1)], axis=-1)
    return Step(nearest, powers @ _polynomials())


def weights_of(step: Step, size: int) -> Number:
    """The weights of `size` nodes, from one `ringing_step`."""
    padded = jnp.concatenate([jnp.zeros(size), step.near, jnp.ones(size)])
    start = jnp.clip(size - size // 2 + RINGING - step.nearest, 0, len(padded) - size)
    return jax.lax.dynamic_slice_in_dim(padded, start, size, allow_negative_indices=False)
