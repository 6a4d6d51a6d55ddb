"""Derivatives of a solution, by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
from jax.custom_derivatives import SymbolicZero

from jaxparis.numerics.perturbation import mapped_with_inputs
from jaxparis.numerics.pytree import Number


def implicit(
    solve: Callable[[Any], tuple[Number, Any]],
    residual: Callable[[Number, Any], Number],
    divide: Callable[[Callable[[Number], Number], Number, Number], Number],
    inputs: Any,
) -> tuple[Number, Any]:
    """`solve(inputs)`, whose first result is differentiated as a root of `residual(x, inputs)`.

    `divide(function, x, change)` solves function′(x)·dx = change. The second result has no
    derivative. Unlike `lax.custom_root`, this traces nothing but `solve` until asked for one.
    """
    leaves, structure = jax.tree.flatten(inputs)

    @jax.custom_jvp
    @mapped_with_inputs
    def solved(*leaves: Any) -> tuple[Number, Any]:
        return solve(jax.tree.unflatten(structure, leaves))

    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        root, extra = solved(*primals)
        moving = {i: t for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)}

        def at(x: Number, moved: dict[int, Any]) -> Number:
            mixed = [moved.get(i, leaf) for i, leaf in enumerate(primals)]
            return residual(x, jax.tree.unflatten(structure, mixed))

        _, change = jax.jvp(lambda m: at(root, m), ({i: primals[i] for i in moving},), (moving,))
        no_change = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), extra)
        return (root, extra), (-divide(lambda x: at(x, {}), root, change), no_change)

    solved.defjvp(rule, symbolic_zeros=True)
    return solved(*leaves)
