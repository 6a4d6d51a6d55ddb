"""Rules for numbers: enforced on concrete input, turned into a mask on traced input."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Rule(NamedTuple):
    """What a field must be.

    `holds` uses only operators, so that it serves floats, NumPy arrays and tracers. A kernel
    gets `stand_in` in place of a traced number that breaks the rule. `low` and `high` are the ends
    of its range, which may themselves break it.
    """

    wording: str
    holds: Callable[[Any], Any]
    stand_in: float = 1.0
    low: float = -np.inf
    high: float = np.inf


FINITE = Rule("a finite number", lambda x: abs(x) < np.inf, 0.0)
POSITIVE = Rule("positive and finite", lambda x: (x > 0) & (x < np.inf), low=0.0)
NON_NEGATIVE = Rule("zero or more, and finite", lambda x: (x >= 0) & (x < np.inf), low=0.0)
FRACTION = Rule("between 0 and 1", lambda x: (x >= 0) & (x <= 1), 0.0, low=0.0, high=1.0)
FLAG = Rule("true or false", lambda x: (x == 0) | (x == 1), 0.0, low=0.0, high=1.0)
COUNT = Rule(
    "a whole number, 1 or more", lambda x: (x >= 1) & (x < 2.0**53) & (x // 1 == x), low=1.0
)


class Condition(NamedTuple):
    """A requirement that ties fields together, with where it holds and the values to quote."""

    field: str
    wording: str
    holds: Any
    values: Any


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is abstract, as under `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def array_module(*values: object) -> ModuleType:
    """`jax.numpy` if any value is a JAX array or tracer, or else NumPy, which compiles nothing."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def as_written(value: Any) -> Any:
    """Concrete float32 numbers as the decimals that they print as. Anything else is unchanged."""
    if getattr(value, "dtype", None) != np.float32 or is_traced(value):
        return value
    return np.asarray(value).astype(str).astype(np.float64)


def as_floats(value: Any, name: str) -> Any:
    """`value` as an immutable float array, left on its device if it has one."""
    if isinstance(value, list | tuple) and is_traced(value):
        value = jnp.asarray(value)
    if isinstance(value, jax.Array) and not jnp.iscomplexobj(value):
        # Naming the dtype drops weak typing, which would otherwise cost a second compile.
        with jax.ensure_compile_time_eval():
            return jnp.asarray(value, dtype=jnp.result_type(float))
    try:
        if value is None or np.asarray(value).dtype.kind not in "biufO":
            raise TypeError
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a number or an array of numbers, not {value!r}") from None
    array.flags.writeable = False
    return array


def enforce(owner: str, condition: Condition) -> None:
    """Raise a ValueError that names the first concrete element to break `condition`."""
    holds = condition.holds
    if is_traced(holds, condition.values) or holds.all():
        return
    index = tuple(int(i) for i in np.argwhere(~np.asarray(holds))[0])
    value = np.broadcast_to(condition.values, holds.shape)[index]
    where = f"[{', '.join(map(str, index))}]" if index else ""
    raise ValueError(f"{owner}.{condition.field}{where} must be {condition.wording}, not {value}")


def check_count(name: str, count: Any, most: int, least: int = 1) -> None:
    """Raise a ValueError unless `count` is one whole number in this range."""
    is_whole = isinstance(count, int | np.integer) and not isinstance(count, bool)
    if not (is_whole and least <= count <= most):
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {count!r}")
