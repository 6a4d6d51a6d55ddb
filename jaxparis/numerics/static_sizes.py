"""Reading a static size from inputs, and rounding it up so that few sizes are ever compiled."""

import math
from typing import Any

import jax
import numpy as np

from jaxparis.numerics.rules import is_traced


def readable(tree: Any) -> Any:
    """`tree` with NumPy arrays for the leaves whose values are known, as they are under `grad`."""

    def read(leaf: Any) -> Any:
        value = leaf.to_concrete_value() if is_traced(leaf) else leaf
        return leaf if value is None or is_traced(value) else np.asarray(value)

    return jax.tree.map(read, tree)


def largest(counts: Any) -> int:
    """The largest finite count, and at least 1."""
    counts = np.asarray(counts, dtype=float)
    return int(np.max(counts, initial=1, where=np.isfinite(counts)))


def rounded_up(size: int, least: int, steps: tuple[float, ...] = (1.0,)) -> int:
    """The first of `least` times a power of two times one of `steps` to reach `size`."""
    base = least * 2 ** max(math.floor(math.log2(size / least)), 0)
    return next(int(base * step) for step in (*steps, 2) if int(base * step) >= size)
