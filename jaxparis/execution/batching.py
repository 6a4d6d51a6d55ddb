"""Running a kernel over a batch of nodes in pieces that fit the device."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.execution import tuning
from jaxparis.execution.devices import usable_devices
from jaxparis.execution.programs import footprint, reverse_footprint
from jaxparis.numerics.loops import differentiated_as, without_closure
from jaxparis.numerics.pytree import Node, Spec, batch_shape, batch_shapes, map_numbers

_VECTOR = 8
"""A loop over an odd number of elements does not vectorize, and takes three times as long."""
_TANGENTS = 4
"""A second derivative in forward mode holds each value so many times."""


def each(kernel: Callable[..., Any], *nodes: Node, width: int = 1) -> Any:
    """Apply a kernel written for one element to every element of the broadcast batch.

    A CPU takes `width` elements at a time, and an accelerator as many as it holds, which is fewer
    under differentiation. The outputs gain the batch shape in front.
    """
    shape = batch_shape(*nodes)
    if not shape:
        return kernel(*nodes)
    rows, rebuild = _rows(nodes, shape)

    def one(row: list[Any]) -> Any:
        return kernel(*rebuild(row))

    def mapped(one: Callable[[list[Any]], Any], rows: list[Any], width: int) -> Any:
        width = min(width * _lanes(math.prod(shape)), math.prod(shape))
        return in_turn(one, rows) if width <= 1 else _map_chunks(jax.vmap(one), rows, width)

    if tuning.for_accelerator():
        call, inputs = without_closure(one, _one_of(rows))
        program = jax.make_jaxpr(call)(inputs, _one_of(rows)).jaxpr

        def sized_by(bytes_of: Callable[[Any], int]) -> Callable[..., Any]:
            width = tuning.width(on_cpu=1, bytes_each=lambda: bytes_of(program))
            return lambda inputs, rows: mapped(functools.partial(call, inputs), rows, width)

        flat = differentiated_as(sized_by(reverse_footprint), sized_by(footprint))(inputs, rows)
    else:
        flat = mapped(one, rows, width)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), flat)


def in_chunks(
    kernel: Callable[..., Any],
    *nodes: Node,
    width: int,
    effort: Callable[..., jax.Array | None] = lambda *nodes: None,
) -> Any:
    """Apply a kernel that broadcasts by itself, `width` unrelated elements at a time on a CPU.

    Its derivatives must keep next to nothing of its loops, as those in forward mode do.
    A grid goes in whole, if it fits: there, factors that keep their own small shapes save
    more than chunks would. A chunk takes as long as its hardest element, so on a CPU those of like
    `effort(*nodes)` go together.
    """
    shape = batch_shape(*nodes)
    size = math.prod(shape)
    if size < _VECTOR or (is_grid(*nodes) and not tuning.for_accelerator()):
        return kernel(*nodes)
    rows, rebuild = _rows(nodes, shape)
    traced = jax.make_jaxpr(lambda row: kernel(*rebuild(row)))
    width = tuning.width(
        on_cpu=width, bytes_each=lambda: _TANGENTS * footprint(traced(_one_of(rows)).jaxpr)
    )
    if size <= width and (size % _VECTOR == 0 or tuning.for_accelerator()):
        return kernel(*nodes)

    def chunk(row: list[Any]) -> Any:
        return jax.tree.map(lambda x: jnp.broadcast_to(x, len(row[0])), kernel(*rebuild(row)))

    may_sort = size >= 2 * width and not tuning.for_accelerator() and _lanes(size) == 1
    if not may_sort or (ranks := effort(*nodes)) is None:
        return jax.tree.map(lambda x: x.reshape(shape), _map_chunks(chunk, rows, width))
    order, places = _sorted_order(jnp.broadcast_to(ranks, shape).ravel())
    found = _map_chunks(chunk, [x[order] for x in rows], width)
    return jax.tree.map(lambda x: x[places].reshape(shape), found)


def _sorted_order(keys: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The indices that sort small whole numbers, and each one's place in that order."""
    size = len(keys)
    index = jnp.arange(size)
    # XLA sorts one array several times faster than it sorts a pair.
    order = jnp.sort(keys.astype(index.dtype) * size + index, stable=False) % size
    return order, jnp.zeros_like(index).at[order].set(index, unique_indices=True)


def is_grid(*nodes: Node) -> bool:
    """Whether some field varies over only a part of the batch."""
    size = math.prod(batch_shape(*nodes))
    return any(1 < math.prod(shape) < size for _, shape in batch_shapes(*nodes))


def in_turn(kernel: Callable[[Any], Any], chunks: Any) -> Any:
    """`lax.map`. On an accelerator a chunk fills the budget, so reverse mode keeps just one."""
    several = len(jax.tree.leaves(chunks)[0]) > 1
    return jax.lax.map(tuning.recomputed(kernel) if several else kernel, chunks)


def _one_of(rows: list[Any]) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(x.shape[1:], x.dtype) for x in rows]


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
    if share > _VECTOR and not tuning.for_accelerator():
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

    return jax.tree.map(join, in_turn(kernel, [split(x) for x in rows]))
