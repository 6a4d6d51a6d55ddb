"""One batch on all the cores of a CPU.

XLA runs a loop over contracts on one core. Outside a trace, equal pieces of the batch can instead
go through one compiled kernel side by side.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxparis.execution import tuning
from jaxparis.numerics.pytree import Node, Spec, batch_shape, map_numbers
from jaxparis.numerics.rules import is_traced


def on_cores(kernel: Callable[..., Any], parts: tuple[int, ...], *nodes: Node) -> Any:
    """`kernel(*nodes)` for concrete nodes. Its outputs have the batch's shape.

    `parts` gives the most pieces that each of the last axes is worth cutting into. The axis with
    the most is cut.
    """
    pieces = max(parts, default=1)
    cores = 1 if pieces < 2 else usable_cores()
    if cores < 2:
        return kernel(*nodes)
    axis, pieces = parts.index(pieces) - len(parts), min(pieces, cores)
    length = batch_shape(*nodes)[axis]
    share = -(-length // pieces)
    starts = range(0, length, share)

    def piece(start: int) -> Any:
        # The last piece reaches back over the one before, so that all have one shape.
        first = min(start, length - share)
        found = kernel(*(_sliced(node, axis, first, first + share) for node in nodes))
        return jax.tree.map(lambda x: _cut(x, axis, start - first, share), found)

    results = list(_in_threads(piece, starts, pieces))
    return jax.device_put(jax.tree.map(lambda *parts: np.concatenate(parts, axis), *results))


def side_by_side(work: Callable[[Any], Any], items: Sequence[Any], most: int) -> Iterator[Any]:
    """`map`, with at most this many calls at once."""
    threads = min(most, len(items), usable_cores())
    return map(work, items) if threads < 2 else _in_threads(work, items, threads)


def _in_threads(work: Callable[[Any], Any], items: Sequence[Any], threads: int) -> Iterator[Any]:
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(wait=False)  # Ctrl-C does not wait for the calls under way.


def is_plain_call() -> bool:
    """Whether the only device is a CPU, and no trace is under way."""
    is_one_cpu = jax.device_count() == 1 and jax.default_backend() == "cpu"
    return is_one_cpu and not is_traced(jax.device_put(0.0))


def usable_cores() -> int:
    """The cores over which a call from this thread may be spread."""
    if tuning.for_accelerator() or not is_plain_call():
        return 1
    with ThreadPoolExecutor(1) as other:
        if other.submit(_settings).result() != _settings():
            return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _settings() -> tuple[bool, ...]:
    """What a `with` block may have changed, in the calling thread alone."""
    config: Any = jax.config
    return config.jax_enable_x64, config.jax_disable_jit, config.jax_debug_nans


def _sliced(node: Node, axis: int, start: int, stop: int) -> Node:
    def cut(value: Any, spec: Spec) -> Any:
        own = axis - spec.axes
        varies = np.ndim(value) >= -own and value.shape[own] > 1
        return _cut(value, own, start, stop) if varies else value

    return map_numbers(cut, node)


def _cut(array: Any, axis: int, start: int, stop: int) -> np.ndarray:
    return np.moveaxis(np.moveaxis(np.asarray(array), axis, 0)[start:stop], 0, axis)
