"""Running a kernel over a grid, axis by axis, so that neighbours share what they have in common."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.numerics.pytree import Node, Spec, batch_shape, map_numbers


def varying_axes(shape: tuple[int, ...], rank: int) -> set[int]:
    """The axes of a batch of this rank along which something of this `shape` varies."""
    return {rank - len(shape) + axis for axis, size in enumerate(shape) if size != 1}


def sweep(kernel: Callable[..., Any], *nodes: Node, widths: Sequence[int]) -> Any:
    """Apply a kernel written for one element to the batch, `widths[axis]` at a time on each axis.

    Unlike `batching.each` it never flattens the grid. So whatever does not vary along an axis,
    such as the paths along an axis of strikes, is computed once for all those taken together.
    """
    shape = batch_shape(*nodes)
    order = sorted(range(len(shape)), key=widths.__getitem__)
    fields: list[Any] = []
    axes: list[list[int]] = []

    def collect(value: Any, spec: Spec) -> None:
        split = jnp.ndim(value) - spec.axes
        own, batch = jnp.shape(value)[split:], jnp.shape(value)[:split]
        axes.append(sorted(varying_axes(batch, len(shape))))
        fields.append(jnp.reshape(value, (*(size for size in batch if size != 1), *own)))

    def descend(values: list[Any], depth: int) -> Any:
        if depth == len(order):
            entries = iter(values)
            return kernel(*(map_numbers(lambda *_: next(entries), node) for node in nodes))
        axis = order[depth]
        rows = {
            i: jnp.moveaxis(values[i], sum(a < axis for a in own if a in order[depth:]), 0)
            for i, own in enumerate(axes)
            if axis in own
        }

        def one(row: dict[int, Any]) -> Any:
            return descend([row.get(i, value) for i, value in enumerate(values)], depth + 1)

        if not rows:
            return jax.tree.map(lambda x: x[None], one({}))
        return _map(one, rows, shape[axis], widths[axis])

    for node in nodes:
        map_numbers(collect, node)
    return jax.tree.map(
        lambda x: x.transpose(*np.argsort(order), *range(len(order), x.ndim)), descend(fields, 0)
    )


def _map(kernel: Callable[[Any], Any], rows: Any, size: int, width: int) -> Any:
    """Map over equal chunks. The last is padded, so that the kernel compiles only once."""
    if width <= 1 or size == 0:
        return jax.lax.map(kernel, rows)
    count = -(-size // width)
    index = np.minimum(np.arange(count * -(-size // count)), size - 1).reshape(count, -1)
    chunks = jax.lax.map(jax.vmap(kernel), jax.tree.map(lambda x: x[index], rows))
    return jax.tree.map(lambda x: x.reshape(index.size, *x.shape[2:])[:size], chunks)
