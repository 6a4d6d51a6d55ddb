"""What can be read off a traced program without compiling it."""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn


def parts_of(equation: JaxprEqn) -> list[Jaxpr]:
    """The programs within one equation: its branches, or its body."""
    found = [x for p in equation.params.values() for x in (p if isinstance(p, tuple) else (p,))]
    opened = [x.jaxpr if isinstance(x, ClosedJaxpr) else x for x in found]
    return [x for x in opened if isinstance(x, Jaxpr)]


def footprint(function: Callable[..., Any], *arguments: Any) -> int:
    """A bound on the bytes that `function` takes, even if it is differentiated in reverse.

    It cannot know whether it will be, so every value that it computes counts as kept.
    """
    return sum(_bytes_of(jax.make_jaxpr(function)(*arguments).jaxpr))


def _bytes_of(program: Jaxpr) -> tuple[int, int]:
    """The bytes that reverse mode keeps, and the most that it takes for a while beside them."""
    kept = passing = 0
    for equation in program.eqns:
        arrays: list[Any] = [x.aval for x in equation.outvars if hasattr(x.aval, "shape")]
        outputs = sum(math.prod(x.shape) * x.dtype.itemsize for x in arrays)
        inner = [_bytes_of(part) for part in parts_of(equation)]
        own, brief = sum(x for x, _ in inner), max((x for _, x in inner), default=0)
        if "prevent_cse" in equation.params:  # A checkpoint.
            own, brief = 0, own + brief
        kept += outputs + own * (
            equation.params["length"] if equation.primitive.name == "scan" else 1
        )
        passing = max(passing, brief)
    return kept, passing
