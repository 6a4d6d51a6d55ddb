"""Derivatives that do not exist. They are NaN, where `jnp.where` alone would make them 0."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.numerics.autodiff import total
from jaxparis.numerics.perturbation import mapped_with_inputs, motion
from jaxparis.numerics.pytree import Node, Real, Spec, map_numbers


def undefined(where: Real, x: Real) -> jax.Array:
    """Zero. `where` the mask holds, its derivatives in `x` are NaN.

    Multiplying by NaN would also spoil a tangent or a cotangent of 0, and through that the
    derivatives of other elements. So the NaN comes from an overflow, which leaves 0 as it is.
    """
    huge = jnp.where(where, jnp.finfo(jnp.result_type(float)).max, 0.0)
    huge = jax.lax.optimization_barrier(huge)  # XLA would fold two constants into an infinity.
    change = jnp.exp(motion(jnp.asarray(x))) * huge * huge
    for _ in range(2):  # A fused multiply-add may leave the first infinite.
        change = (change - change) * huge * huge
    return motion(change)


@jax.custom_jvp
@mapped_with_inputs
def without_curvature(where: jax.Array, x: jax.Array) -> jax.Array:
    """Zero, with a slope of 0. `where` the mask holds, its second derivatives in `x` are NaN."""
    return jnp.zeros_like(x)


without_curvature.defjvps(None, lambda change, _, where, x: change * undefined(where, x))


def any_number(*nodes: Node) -> jax.Array:
    """A zero for each element of the batch, with a derivative of 1 in each of its numbers."""
    parts = [jnp.zeros(())]

    def collect(value: Any, spec: Spec) -> None:
        parts.append(jnp.sum(motion(value), tuple(range(-spec.axes, 0))))

    for node in nodes:
        map_numbers(collect, node)
    return total(parts)


def nan_unless(is_usable: Real, value: Real, inputs: jax.Array) -> jax.Array:
    """`value`, or else NaN, with derivatives of NaN in `any_number` of the `inputs`."""
    return jnp.where(is_usable, value, jnp.nan) + undefined(~jnp.asarray(is_usable), inputs)
