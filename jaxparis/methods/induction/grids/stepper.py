"""A diffusion's steps between two dates: all columns share one tridiagonal matrix."""

import dataclasses
from typing import ClassVar

import jax

from jaxparis.methods.induction.dated import STAGE, Floors, Row, State
from jaxparis.methods.induction.grids.problem import Problem, Step
from jaxparis.numerics.pytree import Real
from jaxparis.numerics.tridiagonal import System


@dataclasses.dataclass(frozen=True)
class Diffusion:
    """A `Stepper` with one variance."""

    problem: Problem

    keeps_matrices: ClassVar[bool] = False

    def start(self, values: jax.Array) -> State:
        return State(values[:, None])

    def stepped(self, state: State, row: Row, floors: Floors) -> State:
        step = self.problem.step(row.time, row.later - row.time)
        matrix = self.problem.matrix(Step(*(STAGE * x for x in step)))
        system = System.of(matrix, floored=self.problem.terms.american)

        def solved(right: jax.Array, time: Real) -> jax.Array:
            floor = floors(time)
            return system.solve(right, None if floor is None else floor[:, 0].T)

        values = state.values[:, 0].T
        stage = solved(values, row.later - STAGE * step.years)
        return self.start(solved(values + (stage - values) * (1 / STAGE - 1), row.time).T)
