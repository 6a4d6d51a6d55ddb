"""Derivatives by central differences, for jumps that automatic differentiation would miss."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxparis.numerics.perturbation import frozen, mapped_with_inputs


def by_differences(function: Callable[[Any], Any], inputs: Any, steps: Any) -> Any:
    """`function(inputs)`. Each entry that is differentiated costs two more calls.

    `steps` has the structure of the inputs. Where a step is 0, so is the derivative.
    """
    leaves, structure = jax.tree.flatten(inputs)

    @jax.custom_jvp
    @mapped_with_inputs
    def ruled(leaves: list[Any], steps: list[Any]) -> Any:
        return function(jax.tree.unflatten(structure, leaves))

    @functools.partial(ruled.defjvp, symbolic_zeros=True)
    def rule(primals: Any, tangents: Any) -> tuple[Any, Any]:
        (leaves, steps), changes = primals, tangents[0]
        moving = [i for i, change in enumerate(changes) if not isinstance(change, SymbolicZero)]
        shapes = [jnp.shape(leaves[i]) for i in moving]
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        sizes = jnp.concatenate([jnp.ravel(steps[i]) for i in moving])

        def shifted(shifts: jax.Array) -> Any:
            parts = zip(moving, jnp.split(shifts, ends[:-1]), shapes, strict=True)
            moved = {i: leaves[i] + part.reshape(shape) for i, part, shape in parts}
            return ruled([moved.get(i, x) for i, x in enumerate(leaves)], steps)

        def tangent(found: jax.Array) -> Any:
            if not jnp.issubdtype(found.dtype, jnp.floating):
                return np.zeros(found.shape[1:], jax.dtypes.float0)
            up, down = jnp.split(found[1:], 2)
            change = jnp.concatenate([jnp.ravel(changes[i]) for i in moving])
            return jnp.tensordot(change / jnp.where(sizes > 0, 2 * sizes, np.inf), up - down, 1)

        found = jax.lax.map(shifted, jnp.vstack([0 * sizes, jnp.diag(sizes), -jnp.diag(sizes)]))
        return jax.tree.map(lambda x: x[0], found), jax.tree.map(tangent, found)

    return ruled(leaves, jax.tree.leaves(frozen(steps)))
