"""Laplace inversion along a parabola.

With λ = θ²/2, the parabola is a vertical line in θ. Along it exp(λt) is a Gaussian, so the
midpoint rule converges geometrically, and the nodes needed for a given accuracy are known in
advance (Weideman and Trefethen, "Parabolic and Hyperbolic Contours for Computing the Bromwich
Integral").
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.numerics.pytree import Number, Real

MAX_GROWTH = 6.0
"""The integrand exceeds the result by at most about exp of this, which bounds the round-off."""


class Contour(NamedTuple):
    """`count` nodes, `step` apart, on the line Re θ = `abscissa`."""

    abscissa: Number
    step: Number
    count: Number  # type: ignore[assignment]


def contour(time: Number, reach: Number, where: Real, digits: int, density: Real = 1.0) -> Contour:
    """The nodes for a transform that is analytic and bounded for Re θ > `reach`.

    There are about digits + 4·reach·√time of them, and none outside `where`. Poles of high order
    need a `density` above 1.
    """
    # The integral does not depend on the contour, so neither do its derivatives.
    root, reach = jax.lax.stop_gradient((jnp.sqrt(time), reach))
    folds, pole = digits * math.log(10), reach * root
    # Aliasing from the poles on the left, aliasing from the growth on the right, and the
    # truncated tail each cost exp(−folds).
    frequency = jnp.maximum(pole + 2 * math.sqrt(folds), pole * folds / MAX_GROWTH)
    gap = folds / frequency
    height = jnp.sqrt(2 * folds + gap * (2 * pole + gap))
    frequency *= density
    count = jnp.where(where, jnp.ceil(height * frequency / (2 * math.pi)), 0)
    return Contour(reach + gap / root, 2 * math.pi / (frequency * root), count)


def invert(integrand: Callable[[Number], Number], nodes: Contour) -> Number:
    """f(time), given `integrand(θ)` = exp(θ²·time/2)·F(θ²/2) for the transform F of f.

    Each element takes its own number of `nodes`. The loop runs to the largest, so it needs
    forward-mode derivatives.
    """
    abscissa, step, count = nodes

    def term(n: Number) -> Number:
        theta = jax.lax.complex(abscissa, (n + 0.5) * step)
        return jnp.where(n < count, (integrand(theta) * (theta * (step / math.pi))).real, 0.0)

    term = jax.jit(term)  # Traced once, for both its shape and the loop.
    zero = jnp.zeros((), step.dtype)
    total = jnp.zeros(jax.eval_shape(term, zero).shape)
    last = jnp.max(count, initial=0)
    return jax.lax.while_loop(
        lambda state: state[0] < last,
        lambda state: (state[0] + 1, state[1] + term(state[0])),
        (zero, total),
    )[1]
