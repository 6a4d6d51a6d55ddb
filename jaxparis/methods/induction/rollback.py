"""The loop of backward induction, over a number of dates that is known only at run time.

Lists of dates are padded to a static length, so that contracts of any life share a kernel. The loop
takes them in blocks, and skips the blocks that hold only padding. Reverse mode keeps the values
between blocks, and computes each block again.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxparis.execution.batching import largest_in_lanes
from jaxparis.execution.tuning import branch
from jaxparis.numerics.pytree import Number

Values = TypeVar("Values")
Rows = TypeVar("Rows")
Kept = TypeVar("Kept")

_BLOCK = 32


def roll_back(
    step: Callable[[Values, Rows], Values],
    values: Values,
    rows: Rows,
    *,
    count: Number,
    latest_first: bool = False,
) -> Values:
    """`values` after `step(values, row)` for each of the first `count` of `rows`.

    The rows run forwards in time, and so are taken from the last, unless they are `latest_first`.
    """

    def unless_padding(values: Values, numbered: tuple[Number, Rows]) -> tuple[Values, None]:
        index, row = numbered
        return branch(index < count, step, lambda values, _: values, values, row), None

    def block(values: Values, numbered: tuple[Number, Rows]) -> Values:
        return jax.lax.scan(unless_padding, values, numbered, reverse=not latest_first)[0]

    length = len(jax.tree.leaves(rows)[0])
    size = min(length, _BLOCK)
    # Copies of the last row fill the last block, and are harmless where `vmap` computes them.
    rows = jax.tree.map(lambda x: jnp.concatenate([x, jnp.repeat(x[-1:], -length % size, 0)]), rows)
    count = jnp.minimum(count, length)
    numbered = jnp.arange(length + -length % size), rows
    return roll_back_blocks(
        block, values, numbered, count=count, size=size, latest_first=latest_first
    )


def roll_back_blocks(
    block: Callable[[Values, Rows], Values],
    values: Values,
    rows: Rows,
    *,
    count: Number,
    size: int,
    latest_first: bool = False,
) -> Values:
    """As `roll_back`, with `size` rows to each call. The last call may be given some padding."""
    most = largest_in_lanes(count)

    @jax.checkpoint
    def unless_padding(values: Values, numbered: tuple[Number, Rows]) -> tuple[Values, None]:
        first, rows = numbered
        return jax.lax.cond(first < most, block, lambda values, _: values, values, rows), None

    blocks = in_groups(rows, size)
    firsts = size * jnp.arange(len(jax.tree.leaves(blocks)[0]))
    return jax.lax.scan(unless_padding, values, (firsts, blocks), reverse=not latest_first)[0]


def roll_back_saving(
    step: Callable[[Values, Rows], Values],
    values: Values,
    rows: Rows,
    *,
    stops: jax.Array,
    keep: Callable[[Values], Kept],
) -> Kept:
    """`keep(values)` once each of `stops` of the rows, latest first, are taken. The stops descend.

    Only forward mode goes through it.
    """

    def take(index: jax.Array, values: Values) -> Values:
        return step(values, jax.tree.map(lambda x: x[index], rows))

    def until(state: tuple[jax.Array, Values], stop: jax.Array) -> tuple[Any, Kept]:
        values = jax.lax.fori_loop(state[0], stop, take, state[1])
        return (stop, values), keep(values)

    return jax.lax.scan(until, (0 * stops[0], values), stops, reverse=True)[1]


def in_groups(rows: Rows, size: int) -> Rows:
    """`rows` with their first axis cut into groups of `size`."""
    return jax.tree.map(lambda x: x.reshape(-1, size, *x.shape[1:]), rows)
