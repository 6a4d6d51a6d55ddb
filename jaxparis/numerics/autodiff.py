"""Derivative rules that kernels share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxparis.numerics.pytree import Number


def elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Differentiate `function` in forward mode, whichever mode the caller asks for.

    Each output element must depend on only the matching element of each (broadcast) input. Its
    partial derivatives then cost one tangent per perturbed input, and reverse mode merely
    multiplies by them. So `function` may loop a data-dependent number of times, it stores
    nothing per iteration, and a NaN in a branch that `where` drops stays dropped.
    """

    def wrapped(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        return _forward_only(lambda *xs: function(*structure.unflatten(xs)))(*leaves)

    return wrapped


def _forward_only(function: Callable[..., Any]) -> Callable[..., Any]:
    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = [i for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)]

        def with_partials(*xs: Any) -> tuple[Any, Any]:
            def shifted(shifts: Any) -> Any:
                moved = {i: xs[i] + shifts[n] for n, i in enumerate(moving)}
                return function(*(moved.get(i, x) for i, x in enumerate(xs)))

            def along(direction: Any) -> Any:
                return jax.jvp(shifted, (jnp.zeros(len(moving)),), (direction,))

            return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(moving)))

        def combine(partials: Any) -> Any:
            return sum(partials[n] * tangents[i] for n, i in enumerate(moving))

        value, partials = _forward_only(with_partials)(*primals)
        return value, jax.tree.map(combine, partials)

    ruled = jax.custom_jvp(function)
    ruled.defjvp(rule, symbolic_zeros=True)
    return ruled


def at_least(x: Number, floor: Number) -> Number:
    """`maximum`, but at a tie the derivative is the floor's rather than the mean of the two."""
    return jnp.where(x > floor, x, floor)


def clip_round_off(x: Number) -> Number:
    """Lift to zero a value that error pushed below it, and keep its derivatives."""
    return x - jax.lax.stop_gradient(jnp.minimum(x, 0.0))
