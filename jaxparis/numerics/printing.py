"""Numbers as a person would write them."""

import math

import jax
import numpy as np

_LONGEST_LIST = 12


def written(value: object) -> str:
    """The `repr` of a field, with its numbers rounded, and its arrays as lists."""
    is_number = isinstance(value, float | np.generic | np.ndarray | jax.Array)
    if isinstance(value, jax.core.Tracer) or not is_number:
        return "[]" if isinstance(value, tuple) and not value else repr(value)
    text = np.array2string(
        np.asarray(value, float),
        separator=", ",
        formatter={"float_kind": _rounded},
        threshold=_LONGEST_LIST,
        edgeitems=2,
    )
    return " ".join(text.split())


def _rounded(number: np.floating) -> str:
    """To four decimals, or to three digits if those are more."""
    if not math.isfinite(number) or abs(number) < 0.01:
        return f"{number:.3g}"
    return f"{round(number, 4):.12g}"
