"""A ladder of spots, read off as few solves as cover it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.execution.batching import largest_in_lanes
from jaxparis.numerics.pytree import Number


def climb(
    solve: Callable[[Number], Number],
    read: Callable[[Number, Number, Number], Number],
    spots: Number,
    cells: Number,
    spare: Number,
) -> Number:
    """`read(spot, centre, solve(centre))` for each spot, from the lowest up.

    `cells` are the spots' places on the lattice of nodes. A solution serves those within
    `spare` / 2 of its centre, and the first spot past them gets a new one.
    """
    if len(spots) == 1:
        return read(spots[0], cells[0], jax.checkpoint(solve)(cells[0]))[None]

    @jax.checkpoint
    def visit(current: tuple[Number, Number], rung: tuple[Number, Number]) -> tuple[Any, Number]:
        spot, cell = rung
        centre = cell + spare // 2
        uncovered = largest_in_lanes(abs(cell - current[0]) > spare // 2)
        current = jax.lax.cond(uncovered, lambda: (centre, solve(centre)), lambda: current)
        return current, read(spot, *current)

    order = jnp.argsort(cells)
    nothing = cells.min() - spare - 1, jax.tree.map(jnp.zeros_like, jax.eval_shape(solve, cells[0]))
    values = jax.lax.scan(visit, nothing, (spots[order], cells[order]))[1]
    return values[jnp.argsort(order)]
