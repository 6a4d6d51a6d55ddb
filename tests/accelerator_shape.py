"""Tracing kernels in an accelerator's shape on a CPU, and reading the programs."""

import contextlib

import jax
import pytest

from jaxparis.execution.programs import parts_of

MOST_TRIPS = 400
"""A loop whose length is traced takes no more than a step a day, in a contract of one year."""
NEW_MATRICES = 4
"""`MarkovChain` builds its matrices anew at most so often on evenly spaced fixings."""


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
    usual, new_matrices = _iterations(program)
    return usual + NEW_MATRICES * new_matrices


def _iterations(program):
    """Those that it always may take, and those for each time that it needs new matrices."""
    total = apart = 0
    for equation in program.eqns:
        name, length = equation.primitive.name, equation.params.get("length")
        inner, rare = map(max, zip((0, 0), *map(_iterations, parts_of(equation)), strict=True))
        if "new_matrices" in str(equation.source_info.name_stack):
            inner, rare = 0, inner
        trips = {"scan": length, "while": MOST_TRIPS}.get(name)
        total, apart = total + (inner if trips is None else trips * (1 + inner)), apart + rare
    return total, apart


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
