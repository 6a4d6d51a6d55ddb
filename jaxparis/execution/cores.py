"""Work on all the cores of a CPU."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from jaxparis.execution import tuning
from jaxparis.numerics.rules import is_traced


def side_by_side(work: Callable[[Any], Any], items: Sequence[Any], most: int) -> Iterator[Any]:
    """`map`, with at most this many calls at once."""
    threads = 1 if len(items) < 2 else min(most, len(items), usable_cores())
    return map(work, items) if threads < 2 else _in_threads(work, items, threads)


def _in_threads(work: Callable[[Any], Any], items: Sequence[Any], threads: int) -> Iterator[Any]:
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for the rest.


def is_plain_call(*inputs: Any) -> bool:
    """Whether there is one device, no input is tied to another, and nothing traces or debugs."""
    config: Any = jax.config
    if jax.device_count() > 1 or config.jax_disable_jit or config.jax_debug_nans:
        return False
    if is_traced(inputs, jax.device_put(0.0)):
        return False
    arrays = (x for x in jax.tree.leaves(inputs) if isinstance(x, jax.Array) and x.committed)
    return all(x.devices() == {tuning.device()} for x in arrays)


def usable_cores() -> int:
    """The cores over which a call from this thread may be spread."""
    if tuning.for_accelerator() or not is_plain_call():
        return 1
    with ThreadPoolExecutor(1) as other:
        if other.submit(tuning.settings).result() != tuning.settings():
            return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
