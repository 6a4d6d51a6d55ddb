"""How far the Parisian kernel is from what its arithmetic allows."""

from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
from european import SIZE, unrelated
from harness import timed
from jax.extend.core import Var, jaxprs_in_params

import jaxparis as jp
from jaxparis.methods.formulas.laplace import clocks
from jaxparis.numerics.inversion import Contour

# Real operations, for a real and for a complex result. An exponential is a polynomial.
COSTS = {"add": (1, 2), "sub": (1, 2), "mul": (1, 6), "div": (1, 11), "exp": (25, 75)}
COSTS["integer_pow"] = COSTS["square"] = COSTS["mul"]


def operations(jaxpr: Any) -> int:
    """The real operations in a program that depend on its arguments."""
    live, total = set(jaxpr.invars), 0
    for equation in jaxpr.eqns:
        if any(isinstance(x, Var) and x in live for x in equation.invars):
            live.update(equation.outvars)
            is_complex = equation.outvars[0].aval.dtype.kind == "c"
            total += COSTS.get(equation.primitive.name, (0, 0))[is_complex]
            total += sum(map(operations, jaxprs_in_params(equation.params)))
    return total


def counts(option: jp.Option, market: jp.BlackScholes) -> tuple[float, float]:
    """The nodes of contour that a price needs, and their real operations, on average."""
    nodes, work = [], []

    def invert(integrand: Callable[[Any], Any], contour: Contour) -> Any:
        nodes.append(float(contour.count.mean()))
        work.append(nodes[-1] * operations(jax.make_jaxpr(integrand)(contour.step + 0j).jaxpr))
        return jnp.zeros_like(contour.step)

    with (
        mock.patch.object(clocks, "invert", invert),
        mock.patch.object(jax, "eval_shape", lambda *_: option.maturity),
        jax.disable_jit(),
    ):
        clocks.parisian_leg(option.terms(), market, jp.methods.Laplace().digits)
    return sum(nodes), sum(work)


def main() -> None:
    inputs, matrix = unrelated(jp.Parisian), jnp.ones((2048, 2048))
    peak = 2 * len(matrix) ** 3 / timed(lambda: matrix @ matrix).steady
    seconds = timed(lambda: jp.price(*inputs)).steady / SIZE
    nodes, work = counts(*unrelated(jp.Parisian, 4096))
    print(f"a price needs {nodes:.0f} nodes and {work:,.0f} operations, and takes {seconds:.2g} s")
    print(f"that is {work / seconds:.2g} a second, and a product of matrices reaches {peak:.2g}")
    print(f"so the kernel takes {seconds * peak / work:.1f} times what its arithmetic allows")
