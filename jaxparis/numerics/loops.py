"""A loop whose length is known only at run time, and that differentiates in either mode."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

State = TypeVar("State")

_UNGROUPED = 64
"""A loop of more steps n is scanned as √n groups of √n, so that reverse mode keeps fewer states."""


@jax.custom_batching.custom_vmap
def largest_in_lanes(count: Any) -> Any:
    """`count`, or under `vmap` the largest of them: a batched `cond` would run every branch."""
    return count


largest_in_lanes.def_vmap(lambda size, batched, counts: (largest_in_lanes(counts.max(0)), False))


def when(condition: Any, change: Callable[[State], State], state: State) -> State:
    """`change(state)` if the `condition` holds, or else `state`. Under `vmap` it skips work too."""

    def changed(state: State) -> State:
        return jax.tree.map(functools.partial(jnp.where, condition), change(state), state)

    return jax.lax.cond(largest_in_lanes(condition), changed, lambda state: state, state)


def repeat(
    step: Callable[[State], State],
    state: State,
    *,
    until: Callable[[State], Any],
    most: int,
    recomputes: bool = False,
) -> State:
    """`step` taken again and again `until` the state says to stop, which is within `most` steps.

    Reverse mode cannot go through a `while_loop`, so derivatives take a scan of `most` steps that
    skips the spare ones. If it `recomputes`, reverse mode keeps only the states between the steps.
    """
    state = jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), state)
    take, step_inputs = without_closure(step, state)
    is_over, end_inputs = without_closure(until, state)

    def loop(state: State, step_inputs: list[Any], end_inputs: list[Any]) -> State:
        return jax.lax.while_loop(
            lambda counted: ~is_over(end_inputs, counted[1]) & (counted[0] < most),
            lambda counted: (counted[0] + 1, take(step_inputs, counted[1])),
            (0, state),
        )[1]

    def scanned(state: State, step_inputs: list[Any], end_inputs: list[Any]) -> State:
        def several(one: Callable[[State], State], count: int) -> Callable[[State], State]:
            def unless_over(state: State) -> State:
                return when(~is_over(end_inputs, state), one, state)

            body = jax.checkpoint(unless_over, prevent_cse=False) if recomputes else unless_over
            return lambda state: jax.lax.scan(lambda x, _: (body(x), None), state, length=count)[0]

        one = functools.partial(take, step_inputs)
        if most <= _UNGROUPED:
            return several(one, most)(state)
        size = math.isqrt(most) + 1
        return several(several(one, size), size)(state)

    return differentiated_as(scanned, loop)(state, step_inputs, end_inputs)


def differentiated_as(twin: Callable[..., Any], function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with the derivatives of a `twin` that gives the same values in another way."""
    ruled = jax.custom_jvp(function)
    ruled.defjvp(functools.partial(_jvp_in_perturbed, twin), symbolic_zeros=True)
    return ruled


def without_closure(function: Callable[[Any], Any], state: Any) -> tuple[Callable[..., Any], Any]:
    """`function` with the arrays that it closes over as a first argument, and those arrays."""
    program, shapes = jax.make_jaxpr(jax.jit(function), return_shape=True)(state)
    equations, structure = program.jaxpr, jax.tree.structure(shapes)

    def call(inputs: list[Any], state: Any) -> Any:
        outputs = jaxpr_as_fun(ClosedJaxpr(equations, inputs))(*jax.tree.leaves(state))
        return jax.tree.unflatten(structure, outputs)

    return call, list(program.consts)


def _jvp_in_perturbed(function: Callable[..., Any], primals: Any, tangents: Any) -> Any:
    """The `jvp` of `function`, in just those of its arguments that move."""
    (leaves, structure), changes = jax.tree.flatten(primals), jax.tree.leaves(tangents)
    moving = [i for i, change in enumerate(changes) if not isinstance(change, SymbolicZero)]

    def of_moving(*values: Any) -> Any:
        given = dict(zip(moving, values, strict=True))
        return function(
            *jax.tree.unflatten(structure, [given.get(i, x) for i, x in enumerate(leaves)])
        )

    return jax.jvp(of_moving, [leaves[i] for i in moving], [changes[i] for i in moving])
