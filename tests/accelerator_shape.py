"""Tracing kernels in an accelerator's shape on a CPU, and reading the programs."""

import contextlib

import jax
import jax.numpy as jnp
import pytest

from jaxparis.execution.programs import parts_of
from jaxparis.methods.induction.layout import Layout, Resolution

MOST_TRIPS = 400
"""A loop whose length is traced takes no more than a step a day, in a contract of one year."""


@contextlib.contextmanager
def tuned_for_gpu():
    """The precision has no effect on a CPU. It keeps `jit` from reusing what it traced before."""
    with pytest.MonkeyPatch.context() as patch, jax.default_matmul_precision("highest"):
        patch.setenv("JAXPARIS_TUNE_FOR", "gpu")
        yield
        # A kernel that is still running may read the environment, and crash if it changes.
        jax.block_until_ready(jax.live_arrays())


def iterations(program):
    """The most loop iterations that `program` can take in sequence."""
    total = 0
    for equation in program.eqns:
        inner = max(map(iterations, parts_of(equation)), default=0)
        trips = {"scan": equation.params.get("length"), "while": MOST_TRIPS}.get(
            equation.primitive.name
        )
        total += inner if trips is None else trips * (1 + inner)
    return total


def steps_and_matrices(method, terms, market):
    """How many steps the finest solve of one contract takes, and how many new matrices."""
    terms, market = jax.tree.map(jnp.asarray, (terms, market))
    program, fine = terms.program(market), Resolution(False, False)
    layout = Layout.of(program, method.sizes(terms, market), market.spot, False)
    line = layout.timeline(program, layout.states(program, fine), fine)

    def take(state):
        time, length, steps, matrices = state
        block = line.block(time, length, 0.0)
        return (
            block.times[-1],
            block.length,
            steps + block.count,
            matrices + (block.length != length),
        )

    return jax.lax.while_loop(lambda x: x[0] > 1e-9, take, (program.maturity, 1.0, 0, 0))[2:]


def has_inner_condition(program, is_innermost=False):
    """Whether a loop that holds no other loop holds a traced condition."""
    for equation in program.eqns:
        if equation.primitive.name == "cond" and is_innermost:
            return True
        is_loop = equation.primitive.name in ("scan", "while")
        for part in parts_of(equation):
            if has_inner_condition(part, is_innermost or (is_loop and not iterations(part))):
                return True
    return False
