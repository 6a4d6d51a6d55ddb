"""Derivative rules that kernels share."""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxparis.numerics.perturbation import mapped_with_inputs, motion
from jaxparis.numerics.pytree import Number, Real

Extra = TypeVar("Extra")
Jet = tuple[Number, ...]
"""A value and its derivatives, in order."""


def elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Differentiate `function` in forward mode, whichever mode the caller asks for.

    Each output element must depend on only the matching element of each (broadcast) input. Its
    partial derivatives then cost one tangent per perturbed input, and reverse mode merely
    multiplies by them. So `function` may loop a data-dependent number of times, it stores
    nothing per iteration, and a NaN in a branch that `where` drops stays dropped.
    """
    return _in_forward_mode(function, by_entry=False)


def entrywise(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `elementwise`, for a function of one element whose inputs may be lists.

    It costs one tangent for each entry of a perturbed input.
    """
    return _in_forward_mode(function, by_entry=True)


def _in_forward_mode(function: Callable[..., Any], by_entry: bool) -> Callable[..., Any]:
    def wrapped(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        return _with_forward_rule(
            lambda *xs: function(*jax.tree.unflatten(structure, xs)), by_entry
        )(*leaves)

    return wrapped


def _with_forward_rule(function: Callable[..., Any], by_entry: bool) -> Callable[..., Any]:
    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = [i for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)]
        shapes = [jnp.shape(primals[i]) if by_entry else () for i in moving]
        ends = np.cumsum([math.prod(shape) for shape in shapes])

        def with_partials(*xs: Any) -> tuple[Any, Any]:
            def shifted(shifts: Number) -> Any:
                parts = zip(moving, jnp.split(shifts, ends[:-1]), shapes, strict=True)
                moved = {i: xs[i] + part.reshape(shape) for i, part, shape in parts}
                return function(*(moved.get(i, x) for i, x in enumerate(xs)))

            return partials(shifted, int(ends[-1]))

        def combine(slopes: Number) -> Real:
            if not by_entry:
                return sum(slopes[n] * tangents[i] for n, i in enumerate(moving))
            return jnp.tensordot(
                jnp.concatenate([jnp.ravel(tangents[i]) for i in moving]), slopes, 1
            )

        value, slopes = _with_forward_rule(with_partials, by_entry)(*primals)
        return value, jax.tree.map(combine, slopes)

    ruled = jax.custom_jvp(mapped_with_inputs(function))
    ruled.defjvp(rule, symbolic_zeros=True)
    return ruled


def partials(function: Callable[[Number], Any], count: int) -> tuple[Any, Any]:
    """`function` at a vector of `count` zeros, and its derivative along each entry, stacked.

    The directions run in a loop: on a CPU that is several times faster than `vmap`, whose extra
    axis stops the fused loops from vectorizing.
    """
    zeros = jnp.zeros(count)
    values, slopes = jax.lax.map(lambda way: jax.jvp(function, (zeros,), (way,)), jnp.eye(count))
    return jax.tree.map(lambda value: value[0], values), slopes


def jet(
    function: Callable[[Number], tuple[Number, Extra]], x: Number, order: int
) -> tuple[Jet, Extra]:
    """An elementwise function at `x` with its derivatives up to `order`, and its second result."""
    if order == 0:
        value, extra = function(x)
        return (value,), extra
    lower, higher, extra = jax.jvp(
        lambda x: jet(function, x, order - 1), (x,), (jnp.ones_like(x),), has_aux=True
    )
    return (*lower, higher[-1]), extra


@jax.custom_jvp
@mapped_with_inputs
def if_moving(x: Number, factor: Number) -> Number:
    """`motion(x)` times `factor`, which is never computed unless x is differentiated."""
    return jnp.zeros_like(factor)


@functools.partial(if_moving.defjvp, symbolic_zeros=True)
def _if_moving_jvp(primals: Any, tangents: Any) -> tuple[Number, Any]:
    (x, factor), (change, factor_change) = primals, tangents
    if isinstance(change, SymbolicZero):
        return if_moving(x, factor), jnp.zeros_like(factor)
    if isinstance(factor_change, SymbolicZero):
        return if_moving(x, factor), change * factor
    return if_moving(x, factor), change * factor + motion(x) * factor_change


def total(parts: Iterable[Number]) -> Number:
    """The sum of one or more arrays."""
    return functools.reduce(operator.add, parts)


def at_least(x: Real, floor: Real) -> Number:
    """`maximum`, but at a tie the derivative is the floor's rather than the mean of the two."""
    return jnp.where(x > floor, x, floor)


def clip_round_off(x: Number) -> Number:
    """Lift to zero a value that error pushed below it, and keep its derivatives."""
    return x - jax.lax.stop_gradient(jnp.minimum(x, 0.0))
