"""A model's steps between two dates. They are equal, so one matrix serves them all."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxparis.execution.batching import largest_in_lanes
from jaxparis.methods.induction.chain.generator import Generator, Held, Implicit
from jaxparis.methods.induction.dated import STAGE, Floors, Row, State
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.numerics.pytree import Real


def two_stages(
    stage: Callable[[Held, jax.Array, jax.Array], Held],
    start: Held,
    time: jax.Array,
    years: jax.Array,
) -> Held:
    """The step back to `time`. `stage(before, right, when)` is implicit, over `STAGE`·`years`."""

    def take(held: Held, row: tuple[jax.Array, jax.Array]) -> tuple[Held, None]:
        right = start.values + row[0] * (held.values - start.values)
        return stage(held, right, time + row[1] * years), None

    return jax.lax.scan(take, start, (jnp.array([0, 1 / STAGE - 1]), jnp.array([1 - STAGE, 0])))[0]


@dataclasses.dataclass(frozen=True)
class EqualSteps:
    """A `Stepper` that remembers the pull of exercise, and the matrices in use.

    A continuous `Touch` has a matrix of its own, which holds the prices beyond.
    """

    generator: Generator

    keeps_matrices: ClassVar[bool] = True

    @property
    def problem(self) -> Problem:
        return self.generator.problem

    def start(self, values: jax.Array) -> State:
        held = Held.of(self.problem, jax.vmap(self.generator.filled)(values)[:, 0])
        unused = jax.tree.map(jnp.zeros_like, jax.eval_shape(self._factored, 0.0, 1.0))
        return State(held.values, (held.pull, unused))

    def _factored(self, time: Real, years: jax.Array) -> tuple[Implicit, Implicit | None]:
        free, watch = self.generator.implicit(STAGE * years), self.problem.terms.watch
        if watch is None or not watch.is_continuous:
            return free, None
        is_inside = ~jnp.logical_or(*self.problem.regions(time))
        return free, self.generator.implicit(free.spans * is_inside)

    def stepped(self, state: State, row: Row, floors: Floors) -> State:
        generator, problem, (pull, in_use) = self.generator, self.problem, state.memory
        time, years = row.time, row.later - row.time
        # A true condition on any device: the matrices cost more than the rest of a step.
        with jax.named_scope("new_matrices"):
            free, touched = jax.lax.cond(
                largest_in_lanes(row.is_new), lambda: self._factored(time, years), lambda: in_use
            )
        around = time + years / 2, years

        def stage(held: Held, right: jax.Array, when: jax.Array) -> Held:
            if touched is None:
                return held.stepped(generator, free, right, floors(when), around)
            live, whole = (jax.tree.map(lambda x, i=i: x[i : i + 1], held) for i in (0, 1))
            whole = whole.stepped(generator, free, right[1:], problem.floor(when), around)
            right = jnp.where(touched.spans > 0, right[:1], problem.fired(when, whole.values))
            live = live.stepped(generator, touched, right, problem.live_floor(when), around)
            return jax.tree.map(lambda *x: jnp.concatenate(x), live, whole)

        values, pull = two_stages(stage, Held(state.values, pull), time, years)
        return State(values, (pull, (free, touched)))
