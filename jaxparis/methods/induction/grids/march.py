"""The steps along a timeline that every continuous watch takes, and the two simplest uses.

A step's matrix does not depend on the values, so all are built at once before the loop.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.execution.tuning import branch, recomputed
from jaxparis.methods.induction.grids.problem import Problem, Step
from jaxparis.methods.induction.grids.timeline import Resolution, Surface, Timeline, timeline
from jaxparis.numerics.tridiagonal import System, Tridiagonal


class Stage(NamedTuple):
    """An implicit step, ready to take. A `share` of each node's right side is `given` instead."""

    matrix: Tridiagonal
    floor: jax.Array | None
    share: jax.Array | None = None
    given: jax.Array | None = None

    @classmethod
    def holding(
        cls, problem: Problem, time: jax.Array, step: Step, *, held: jax.Array, at: jax.Array
    ) -> "Stage":
        """The step of a live option whose `held` nodes are to stand `at` those values."""
        return cls(problem.matrix(step).holding(held), problem.live_floor(time), held * 1.0, at)

    def take(self, right: jax.Array, memory: Any = None) -> tuple[jax.Array, Any]:
        """The new values."""
        if self.share is not None and self.given is not None:
            right = ((1 - self.share) * right.T + self.share * self.given.T).T
        system = System.of(self.matrix, floored=self.floor is not None)
        return system.solve(right, self.floor), memory


def march(
    problem: Problem,
    line: Timeline,
    final: jax.Array,
    *,
    ready: Callable[[jax.Array, Step, Any], Any] = lambda *arguments: arguments,
    take: Callable[[Any, jax.Array, Any], tuple[jax.Array, Any]] = Stage.take,
    inputs: Any = None,
    memory: Any = None,
) -> Surface:
    """Roll `final` back along `line`, by the second-order backward difference formula.

    It damps kinks and jumps at every step, and meets early exercise with one solve.
    `ready(time, implicit_step, input)` does what it can before the loop. Within it,
    `take(readied, right_side, memory)` gives the new values and what to remember.
    """
    times = line.times
    steps = jax.vmap(problem.step)(times[1:], line.lengths)
    previous = jax.tree.map(lambda x: jnp.concatenate([0 * x[:1], x[:-1]]), steps)
    implicit, momenta = jax.vmap(Step.after)(steps, previous, line.order < 2)

    def advance(state: Any, row: Any) -> Any:
        (values, older, memory), (time, later, momentum, readied) = state, row
        if problem.market.dividends is not None:
            both = problem.before_dividends(jnp.stack([values, older], -1), time, later)
            values, older = both[..., 0], both[..., 1]
        new, memory = take(readied, values + (momentum * (values - older).T).T, memory)
        return new, values, memory

    def unless_spare(state: Any, row: Any) -> tuple[Any, jax.Array]:
        state = branch(row[0], advance, lambda state, _: state, state, row[1])
        return state, state[0]

    rows = times[1:], times[:-1], momenta, jax.vmap(ready)(times[1:], implicit, inputs)
    start = final, final, memory
    values = jax.lax.scan(recomputed(unless_spare), start, (line.order >= 0, rows))[1]
    return Surface(line, jnp.concatenate([final[None], values]))


def vanilla_surface(problem: Problem, resolution: Resolution) -> Surface:
    """The option without its trigger, at all times."""

    def ready(time: jax.Array, step: Step, _: None) -> Stage:
        return Stage(problem.matrix(step), problem.floor(time))

    maturity = problem.terms.maturity
    line = timeline(0.0, maturity, problem.dates(), 2 * resolution.steps, resolution.parts)
    return march(problem, line, problem.payoff() * problem.market.discount(maturity), ready=ready)


def touch_surface(problem: Problem, vanilla: Surface) -> Surface:
    """The option under a `Touch` watched continuously, at all times."""

    def ready(time: jax.Array, step: Step, whole: jax.Array) -> Stage:
        held = jnp.logical_or(*problem.regions(time))
        return Stage.holding(problem, time, step, held=held, at=problem.fired(time, whole))

    line, final = vanilla.line, vanilla.values[0]
    fires = jnp.logical_or(*problem.regions(line.end))
    final = jnp.where(fires, problem.fired(line.end, final), problem.unfired(final))
    return march(problem, line, final, ready=ready, inputs=vanilla.values[1:])
