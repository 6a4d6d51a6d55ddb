"""Polynomials through a few neighbouring nodes of an uneven grid."""

import jax
import jax.numpy as jnp

from jaxparis.numerics.pytree import Number, Real


def cubic_between(
    nodes: Number, values: Number, x: Number, low: Real = -jnp.inf, high: Real = jnp.inf
) -> Number:
    """The cubic through the four ascending `nodes` nearest `x` that lie from `low` to `high`.

    The last axis of `values` runs over the nodes.
    """
    first = jnp.minimum(jnp.sum(nodes <= x) - 2, jnp.sum(nodes <= high) - 4)
    first = jnp.clip(jnp.maximum(first, jnp.sum(nodes < low)), 0, len(nodes) - 4)
    near, heights = (array[..., first + jnp.arange(4)] for array in (nodes, values))
    own = jnp.eye(4, dtype=bool)
    factors = jnp.where(own, 1.0, (x - near) / jnp.where(own, 1.0, near[:, None] - near))
    return heights @ (factors[:, 0] * factors[:, 1] * factors[:, 2] * factors[:, 3])


def fourth_derivatives(nodes: jax.Array, values: jax.Array) -> jax.Array:
    """The fourth derivative of the quartic through each five neighbours on the last axis.

    The `nodes` ascend, and may be padded by repeating the last. The result is 0 there.
    """
    for order in range(1, 5):
        widths = nodes[order:] - nodes[:-order]
        values = order * jnp.diff(values) / jnp.where(widths > 0, widths, 1.0)
    return values * (jnp.diff(nodes)[3:] > 0)
