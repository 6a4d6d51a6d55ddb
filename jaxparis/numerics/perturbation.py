"""Derivatives of a simulation, whose loops have no fixed length and whose samples hold still."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxparis.numerics.autodiff import partials
from jaxparis.numerics.pytree import Number

frozen = jax.lax.stop_gradient


@jax.custom_jvp
def motion(x: Number) -> Number:
    """x − frozen(x): zero, with the derivatives of x. Undifferentiated, x is never computed."""
    return jnp.zeros_like(x)


motion.defjvps(lambda tangent, zero, x: tangent)


def root(x: Number) -> Number:
    """The square root, taken to be flat at zero and below."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0)


def entrywise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Differentiate `function` by one forward pass per perturbed input entry, in either mode.

    It is `autodiff.elementwise` for a function of one element, whose inputs may be lists.
    """

    def wrapped(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        return _by_entries(lambda *xs: function(*jax.tree.unflatten(structure, xs)))(*leaves)

    return wrapped


def _by_entries(function: Callable[..., Any]) -> Callable[..., Any]:
    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = [i for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)]
        ends = np.cumsum([jnp.size(primals[i]) for i in moving])

        def with_partials(*xs: Any) -> tuple[Any, Any]:
            def shifted(shifts: Number) -> Any:
                parts = zip(moving, jnp.split(shifts, ends[:-1]), strict=True)
                moved = {i: xs[i] + part.reshape(jnp.shape(xs[i])) for i, part in parts}
                return function(*(moved.get(i, x) for i, x in enumerate(xs)))

            return partials(shifted, int(ends[-1]))

        value, slopes = _by_entries(with_partials)(*primals)
        direction = jnp.concatenate([jnp.ravel(tangents[i]) for i in moving])
        return value, jax.tree.map(lambda x: jnp.tensordot(direction, x, 1), slopes)

    ruled = jax.custom_jvp(function)
    ruled.defjvp(rule, symbolic_zeros=True)
    return ruled
