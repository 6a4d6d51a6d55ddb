"""Tracing kernels in an accelerator's shape on a CPU, and reading the programs."""

import contextlib
import os
from unittest import mock

import jax

from jaxparis.execution.programs import parts_of

MOST_TRIPS = 400
"""A loop whose length is traced takes no more than a step a day, in a contract of one year."""


@contextlib.contextmanager
def tuned_for_gpu():
    """The precision has no effect on a CPU. It keeps `jit` from reusing what it traced before."""
    with (
        mock.patch.dict(os.environ, JAXPARIS_TUNE_FOR="gpu"),
        jax.default_matmul_precision("highest"),
    ):
        yield


def iterations(program):
    """The most loop iterations that `program` can take in sequence."""
    total = 0
    for equation in program.eqns:
        name, inner = equation.primitive.name, max(map(iterations, parts_of(equation)), default=0)
        trips = {"scan": equation.params.get("length"), "while": MOST_TRIPS}.get(name)
        total += inner if trips is None else trips * (1 + inner)
    return total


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
