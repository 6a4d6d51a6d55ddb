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
        return _forward_only(lambda *xs: function(*jax.tree.unflatten(structure, xs)))(*leaves)

    return wrapped


def _forward_only(function: Callable[..., Any]) -> Callable[..., Any]:
    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = [i for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)]

        def with_partials(*xs: Any) -> tuple[Any, Any]:
            def shifted(shifts: Any) -> Any:
                moved = {i: xs[i] + shifts[n] for n, i in enumerate(moving)}
                return function(*(moved.get(i, x) for i, x in enumerate(xs)))

            return partials(shifted, len(moving))

        def combine(slopes: Any) -> Any:
            return sum(slopes[n] * tangents[i] for n, i in enumerate(moving))

        value, slopes = _forward_only(with_partials)(*primals)
        return value, jax.tree.map(combine, slopes)

    ruled = jax.custom_jvp(function)
    ruled.defjvp(rule, symbolic_zeros=True)
    return ruled


def partials(function: Callable[[Number], Any], count: int) -> tuple[Any, Any]:
    """`function` at a vector of `count` zeros, and its derivative along each entry, stacked.

    The directions take turns: on a CPU that ran several times faster than `vmap`, whose extra
    axis stops the fused loops from vectorizing.
    """
    zeros = jnp.zeros(count)
    values, slopes = jax.lax.map(lambda way: jax.jvp(function, (zeros,), (way,)), jnp.eye(count))
    return jax.tree.map(lambda value: value[0], values), slopes


def at_least(x: Number, floor: Number) -> Number:
    """`maximum`, but at a tie the derivative is the floor's rather than the mean of the two."""
    return jnp.where(x > floor, x, floor)


def clip_round_off(x: Number) -> Number:
    """Lift to zero a value that error pushed below it, and keep its derivatives."""
    return x - jax.lax.stop_gradient(jnp.minimum(x, 0.0))
