"""A rollback's values saved on many dates, for every state of the clock."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import Touch
from jaxparis.methods.induction.automata import Automaton
from jaxparis.methods.induction.grids.fixings import Rollback
from jaxparis.methods.induction.grids.march import touch_surface, vanilla_surface
from jaxparis.methods.induction.grids.parasian import parasian_slices
from jaxparis.methods.induction.grids.parisian import Excursions, inside_history
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.methods.induction.grids.timeline import Resolution
from jaxparis.methods.induction.rollback import roll_back_saving

Kept = TypeVar("Kept")
Keep = Callable[[jax.Array, jax.Array], Kept]
"""From a date and the live values just after it, a row for each state, to what is to be saved."""

CLOCK_ROWS = 12
"""Row i of a continuous clock has ((i + 1)/12)² of its `longest_left` still to run."""
_STEPS = 24


def slices_on_fixings(
    problem: Problem, times: jax.Array, keep: Keep[Kept], *, clock: Automaton, fixings: int
) -> Kept:
    """What is kept on each of the ascending `times`, with room for so many `fixings`."""
    resolution = Resolution(steps=_STEPS + len(times), clock_steps=0, parts=2)
    rollback = Rollback.of(problem, resolution, fixings, stops=times)
    return roll_back_saving(
        lambda values, row: rollback.step(clock, values, row),
        rollback.final(clock),
        rollback.rows,
        stops=rollback.rows_after(times),
        keep=lambda index, values: keep(times[index], values[:, :-1].T),
    )


def longest_left(terms: Terms) -> jax.Array:
    """The most time that a continuous clock can have left, from today on."""
    return jnp.minimum(terms.watch.clock.time_left(False), terms.maturity)


def continuous_slices(problem: Problem, times: jax.Array, keep: Keep[Kept]) -> Kept:
    """What is kept on each of `times`. A `Touch` has one row."""
    clock, resolution = problem.terms.watch.clock, Resolution(_STEPS, 8, parts=2)
    vanilla = vanilla_surface(problem, resolution)
    if isinstance(clock, Touch):
        values = touch_surface(problem, vanilla).at(times)[:, None]
    elif clock.resets:
        excursions = Excursions.of(problem, vanilla, resolution)
        history = inside_history(excursions)
        lefts = longest_left(problem.terms) * (jnp.arange(1, CLOCK_ROWS + 1) / CLOCK_ROWS) ** 2
        rows = jax.vmap(excursions.at, (None, None, 0))
        values = jax.lax.map(lambda time: rows(history, time, lefts), times)
    else:
        values = parasian_slices(problem, vanilla, resolution, times)[2::2].swapaxes(0, 1)
    return jax.lax.map(lambda row: keep(*row), (times, values))
