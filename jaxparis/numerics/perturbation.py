"""Values that hold still under differentiation, and derivatives that carry no value."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.numerics.pytree import Number, Real

frozen = jax.lax.stop_gradient


@jax.custom_batching.custom_vmap
def _false(*inputs: Any) -> jax.Array:
    return jnp.bool(False)


@_false.def_vmap
def _false_in_lanes(size: int, batched: Any, *inputs: Any) -> tuple[jax.Array, bool]:
    return jnp.broadcast_to(_false(*inputs), size), True


def mapped_with_inputs(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, whose outputs `vmap` maps whenever it maps any input.

    A custom rule needs this if a derivative may depend on an input that the value does not. JAX
    would give the value the derivative's axis, after it has traced what follows without that axis.
    """

    @functools.wraps(function)
    def mapped(*inputs: Any) -> Any:
        flag = _false(*frozen(jax.tree.leaves(inputs)))
        return jax.tree.map(lambda x: jax.lax.select(flag, x, x), function(*inputs))

    return mapped


@jax.custom_jvp
@mapped_with_inputs
def motion(x: Number) -> Number:
    """x − frozen(x): zero, with the derivatives of x. Undifferentiated, x is never computed."""
    return jnp.zeros_like(x)


motion.defjvps(lambda tangent, zero, x: tangent)


def steady(x: Real) -> Number:
    """x rounded to a power of 2^¼, with no derivative. A small bump of x seldom changes it."""
    return frozen(2 ** (jnp.round(4 * jnp.log2(x)) / 4))


def root(x: Real) -> Number:
    """The square root, taken to be flat at zero and below."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0)
