"""What can be read off a traced program without compiling it."""

import math
from collections.abc import Iterable
from typing import Any

from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Var


def parts_of(equation: JaxprEqn) -> list[Jaxpr]:
    """The programs within one equation: its branches, or its body."""
    found = [x for p in equation.params.values() for x in (p if isinstance(p, tuple) else (p,))]
    opened = [x.jaxpr if isinstance(x, ClosedJaxpr) else x for x in found]
    return [x for x in opened if isinstance(x, Jaxpr)]


def footprint(program: Jaxpr) -> int:
    """The most bytes that are in use at once as a program runs, with each value held twice."""
    return 2 * _peak(program)


def reverse_footprint(program: Jaxpr) -> int:
    """The same if it is differentiated in reverse, where every value counts as kept."""
    return 2 * sum(_bytes_of(program))


def _size(variables: Iterable[Any]) -> int:
    arrays = [x.aval for x in variables if hasattr(x.aval, "shape")]
    return sum(math.prod(x.shape) * x.dtype.itemsize for x in arrays)


def _peak(program: Jaxpr) -> int:
    live, peak = {x for x in program.outvars if isinstance(x, Var)}, 0
    size = _size(live)
    for equation in reversed(program.eqns):
        made = live.intersection(equation.outvars)
        if not made:
            continue
        read = {x for x in equation.invars if isinstance(x, Var)} - live - {*program.invars}
        size += _size(read)
        peak = max(peak, size + max(map(_peak, parts_of(equation)), default=0))
        size -= _size(made)
        live -= made
        live |= read
    return peak


def _bytes_of(program: Jaxpr) -> tuple[int, int]:
    """The bytes that reverse mode keeps, and the most that it takes for a while beside them."""
    kept = passing = 0
    for equation in program.eqns:
        inner = [_bytes_of(part) for part in parts_of(equation)]
        own, brief = sum(x for x, _ in inner), max((x for _, x in inner), default=0)
        if "prevent_cse" in equation.params:  # A checkpoint.
            own, brief = 0, own + brief
        kept += _size(equation.outvars) + own * (
            equation.params["length"] if equation.primitive.name == "scan" else 1
        )
        passing = max(passing, brief)
    return kept, passing
