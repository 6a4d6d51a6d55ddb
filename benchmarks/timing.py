"""Timing a call. It needs no QuantLib."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class Timing(NamedTuple):
    """Seconds for the first call, which compiles, and for the best later one."""

    first: float
    steady: float


def timed(work: Callable[[], Any], repeats: int = 5) -> Timing:
    """Time `work`. The best of several runs is the one least disturbed by other processes."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        jax.block_until_ready(work())
        seconds.append(time.perf_counter() - start)
    return Timing(seconds[0], min(seconds[1:]))
