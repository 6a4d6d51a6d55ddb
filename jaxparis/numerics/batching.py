"""Running a kernel over a batch of nodes in pieces that fit the device."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.numerics.devices import usable_devices
from jaxparis.numerics.pytree import Node, Spec, batch_shape, batch_shapes, map_numbers

_ACCELERATOR_WIDTH = 256
"""How many times more elements an accelerator takes at once than a CPU."""
_VECTOR = 8
"""A loop over an odd number of elements does not vectorize, and takes three times as long."""


def each(kernel: Callable[..., Any], *nodes: Node, width: int = 1) -> Any:
    """Apply a kernel written for one element to every element of the broadcast batch.

    A CPU takes `width` elements at a time. The outputs gain the batch shape in front.
    """
    shape = batch_shape(*nodes)
    if not shape:
        return kernel(*nodes)
    rows, rebuild = _rows(nodes, shape)
    width = min(_device_width(width) * _lanes(math.prod(shape)), math.prod(shape))

    def one(row: list[Any]) -> Any:
        return kernel(*rebuild(row))

    flat = jax.lax.map(one, rows) if width <= 1 else _map_chunks(jax.vmap(one), rows, width)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), flat)


def in_chunks(kernel: Callable[..., Any], *nodes: Node, width: int) -> Any:
    """Apply a kernel that broadcasts by itself, `width` unrelated elements at a time on a CPU.

    A grid goes in whole: there, factors that keep their own small shapes save more than
    chunks would.
    """
    shape, width = batch_shape(*nodes), _device_width(width)
    size = math.prod(shape)
    if size < _VECTOR or (size <= width and size % _VECTOR == 0) or is_grid(*nodes):
        return kernel(*nodes)
    rows, rebuild = _rows(nodes, shape)

    def chunk(row: list[Any]) -> Any:
        return jax.tree.map(lambda x: jnp.broadcast_to(x, len(row[0])), kernel(*rebuild(row)))

    return jax.tree.map(lambda x: x.reshape(shape), _map_chunks(chunk, rows, width))


def is_grid(*nodes: Node) -> bool:
    """Whether some field varies over only a part of the batch."""
    size = math.prod(batch_shape(*nodes))
    return any(1 < math.prod(shape) < size for _, shape in batch_shapes(*nodes))


def unfused(x: Any) -> Any:
    """`x`, computed once at its own shape rather than inside each larger loop that reads it.

    XLA's CPU compiler drops `optimization_barrier` before it fuses, but it keeps a conditional.
    """
    return jax.lax.cond(jnp.isnan(x).all(), lambda: jnp.full_like(x, jnp.nan), lambda: x)


@jax.custom_batching.custom_vmap
def largest_in_lanes(count: Any) -> Any:
    """`count`, or under `vmap` the largest of them: a batched `cond` would run every branch."""
    return count


largest_in_lanes.def_vmap(lambda size, batched, counts: (largest_in_lanes(counts.max(0)), False))


def _device_width(width: int) -> int:
    return width if jax.default_backend() == "cpu" else width * _ACCELERATOR_WIDTH


def _lanes(size: int) -> int:
    """The equal runs of a batch that may each lie on a device of their own."""
    return math.gcd(size, usable_devices())


def _rows(
    nodes: tuple[Node, ...], shape: tuple[int, ...]
) -> tuple[list[Any], Callable[[list[Any]], list[Any]]]:
    """The fields that vary, with one flat batch axis, and the way back from rows to nodes."""
    rows = []

    def varies(value: Any, spec: Spec) -> bool:
        return jnp.ndim(value) > spec.axes

    def collect(value: Any, spec: Spec) -> Any:
        if varies(value, spec):
            own = value.shape[value.ndim - spec.axes :]
            rows.append(jnp.broadcast_to(value, shape + own).reshape(math.prod(shape), *own))
        return value

    def rebuild(row: list[Any]) -> list[Any]:
        values = iter(row)
        return [
            map_numbers(lambda value, spec: next(values) if varies(value, spec) else value, node)
            for node in nodes
        ]

    for node in nodes:
        map_numbers(collect, node)
    return rows, rebuild


def _map_chunks(kernel: Callable[[list[Any]], Any], rows: list[Any], width: int) -> Any:
    """Map over equal chunks. The last is padded, so that the kernel compiles only once.

    Every chunk draws on all lanes, so rows that a caller's `jit` has sharded stay where they are.
    """
    size, lanes = len(rows[0]), _lanes(len(rows[0]))
    length, count = size // lanes, -(-size // width)
    share = -(-length // count)
    if share > _VECTOR:
        share += -share % _VECTOR

    def split(x: Any) -> Any:
        own = x.shape[1:]
        padding = [(0, 0), (0, count * share - length)] + [(0, 0)] * len(own)
        x = jnp.pad(x.reshape(lanes, length, *own), padding, mode="edge")
        return (
            x.reshape(lanes, count, share, *own).swapaxes(0, 1).reshape(count, lanes * share, *own)
        )

    def join(x: Any) -> Any:
        own = x.shape[2:]
        x = x.reshape(count, lanes, share, *own).swapaxes(0, 1).reshape(lanes, count * share, *own)
        return x[:, :length].reshape(size, *own)

    return jax.tree.map(join, jax.lax.map(kernel, [split(x) for x in rows]))
