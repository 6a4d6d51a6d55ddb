"""A concrete batch of any shape, through kernels of a few fixed shapes.

The batch is rearranged and cut on the host, where that compiles nothing. XLA runs a loop over
contracts on one core, so on a CPU the tiles also go side by side.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxparis.execution.cores import side_by_side, usable_cores
from jaxparis.numerics.pytree import Node, batch_shape, map_numbers
from jaxparis.numerics.static_sizes import rounded_up

Kernel = Callable[..., Any]
"""Takes nodes, and gives arrays in their batch's shape."""

_EXACT, _QUARTERS = 8, (1.0, 1.25, 1.5, 1.75)


def usual_length(length: int) -> int:
    """The first of a few lengths to hold this one, with at most a fifth to spare."""
    return length if length <= _EXACT else rounded_up(length, _EXACT, _QUARTERS)


def tile_for_cores(shape: tuple[int, ...], parts: tuple[int, ...]) -> tuple[int, ...]:
    """Usual lengths that hold a batch in a piece for each core.

    `parts` gives the most pieces that each of the last axes is worth. The one with most is cut.
    """
    lengths = list(shape)
    if (pieces := max(parts, default=1)) > 1:
        axis = parts.index(pieces) - len(parts)
        lengths[axis] = -(-shape[axis] // min(pieces, usable_cores()))
    return tuple(map(usual_length, lengths))


def in_tiles(
    kernel: Kernel,
    *nodes: Node,
    groups: Sequence[Sequence[int]],
    tile: tuple[int, ...],
    fills: bool = False,
) -> Any:
    """`kernel` on each `tile` of a batch, which has an axis for each of these `groups` of axes.

    The last tile on an axis repeats its last element. If it `fills`, every single number varies
    along the first axis, so that one kernel serves whichever of them do.
    """
    shape, order = batch_shape(*nodes), [axis for group in groups for axis in group]
    if shape == tile and len(shape) == 1 == len(groups[0]) and not fills:
        return kernel(*nodes)
    leaves, structure = jax.tree.flatten(nodes)
    lengths = [math.prod(shape[axis] for axis in group) for group in groups]
    corners = list(itertools.product(*map(range, [0] * len(tile), lengths, tile)))
    fields = {
        place: _grouped(np.asarray(leaves[place]), own, shape, groups)
        for place, own in _own_axes(structure).items()
    }

    def cut(field: np.ndarray, corner: tuple[int, ...]) -> np.ndarray:
        own = field.shape[len(tile) :]
        for axis, (start, length) in enumerate(zip(corner, tile, strict=True)):
            if field.shape[axis] > 1 or (fills and axis == 0 and not own):
                field = _run(field, axis, start, length)
        return field.reshape(own) if field.size == math.prod(own) else field

    def one(corner: tuple[int, ...]) -> Any:
        own = [cut(fields[i], corner) if i in fields else x for i, x in enumerate(leaves)]
        return kernel(*jax.tree.unflatten(structure, own))

    def joined(*pieces: Any) -> np.ndarray:
        whole = np.empty(np.add(corners[-1], tile), pieces[0].dtype)
        for corner, piece in zip(corners, pieces, strict=True):
            whole[tuple(slice(x, x + n) for x, n in zip(corner, tile, strict=True))] = piece
        whole = whole[tuple(map(slice, lengths))].reshape([shape[axis] for axis in order])
        return whole.transpose(np.argsort(order))

    return jax.tree.map(joined, *side_by_side(one, corners, len(corners)))


@functools.lru_cache(256)
def _own_axes(structure: Any) -> dict[int, int]:
    """For each leaf that is a numeric field, how many last axes belong to one element."""
    found: dict[int, int] = {}
    for node in jax.tree.unflatten(structure, range(structure.num_leaves)):
        map_numbers(lambda place, spec: found.setdefault(place, spec.axes), node)
    return found


def _grouped(
    field: np.ndarray, axes: int, shape: tuple[int, ...], groups: Sequence[Sequence[int]]
) -> np.ndarray:
    """A field with an axis for each group, of length 1 unless it varies there, and its own."""
    own = field.shape[field.ndim - axes :]
    if field.size == math.prod(own):
        return field.reshape((1,) * len(groups) + own)
    lengths = [*(1,) * (len(shape) + axes - field.ndim), *field.shape]
    for group in groups:
        if any(lengths[axis] > 1 for axis in group):
            lengths = [shape[i] if i in group else x for i, x in enumerate(lengths)]
    order = [axis for group in groups for axis in group]
    field = np.moveaxis(np.broadcast_to(field, lengths), order, range(len(order)))
    return field.reshape(*(math.prod(lengths[i] for i in group) for group in groups), *own)


def _run(array: np.ndarray, axis: int, start: int, length: int) -> np.ndarray:
    if start + length <= array.shape[axis]:
        return array[(slice(None),) * axis + (slice(start, start + length),)]
    return array.take(np.arange(start, start + length), axis, mode="clip")
