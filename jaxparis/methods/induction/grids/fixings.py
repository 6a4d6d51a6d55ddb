"""A trigger watched at fixings: a column of values for each state of its clock.

Between fixings the columns diffuse apart from each other, with one matrix. At a fixing each takes
its values from the states that the clock moves to.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.methods.induction.automata import Automaton
from jaxparis.methods.induction.grids import mesh
from jaxparis.methods.induction.grids.problem import Problem, Step, solve
from jaxparis.methods.induction.grids.timeline import Resolution, timeline
from jaxparis.methods.induction.rollback import roll_back
from jaxparis.methods.induction.zones import cuts_of, pieced, zones_of
from jaxparis.numerics.pytree import Number

_STAGE = 1 - math.sqrt(0.5)
"""The share of a step in each stage of Alexander's two-stage formula, which damps every jump."""

_GRADED_FROM = 8


def fixing_values(
    problem: Problem,
    resolution: Resolution,
    fixings: int,
    clocks: Sequence[Automaton],
    tier: Number,
) -> tuple[Number, Number]:
    """Today's values from each of the clock's starts, and without the trigger.

    There is room for `fixings`, and `tier` says which of the `clocks` to take.
    """
    terms = problem.terms
    dates, exists = terms.watch.fixing_times(terms.maturity, fixings)
    line = timeline(
        0.0,
        terms.maturity,
        jnp.concatenate([dates, problem.dates()]),
        steps=2 * resolution.steps,
        parts=resolution.parts,
        graded_from=_GRADED_FROM,
        deals_spare_steps=False,
        # Gamma near a barrier is shaped by the last period back, in which a jump smooths out.
        closing_steps=resolution.steps,
    )
    passed = jnp.searchsorted(
        jnp.where(exists, dates, jnp.inf), line.times + ROUND_OFF, side="right"
    )
    rows = line.order, line.times[1:], line.times[:-1], jnp.diff(passed) < 0
    solve_with = functools.partial(_rolled_back, problem, rows, jnp.sum(line.order >= 0))
    return jax.lax.switch(tier, [functools.partial(solve_with, clock) for clock in clocks])


def _rolled_back(
    problem: Problem, rows: tuple[Number, ...], count: Number, clock: Automaton
) -> tuple[Number, Number]:
    terms, prices, states = problem.terms, problem.prices, clock.size

    def floors(time: Number) -> Number:
        if not terms.american:
            return None
        live = jnp.broadcast_to(problem.live_floor(time)[:, None], (len(prices), states))
        return jnp.column_stack([live, problem.floor(time)])

    def diffuse(values: Number, time: Number, later: Number, _: Number) -> Number:
        step = problem.step(time, later - time)
        matrix = problem.matrix(Step(*(_STAGE * x for x in step)))
        stage = solve(matrix, values, floors(later - _STAGE * step.years))
        return solve(matrix, values + (stage - values) * (1 / _STAGE - 1), floors(time))

    def observe(values: Number, time: Number, later: Number, is_fixing: Number) -> Number:
        values = jnp.column_stack(
            [values[:, :-1], problem.fired(later, values[:, -1]), values[:, -1]]
        )
        # A fixing on the date of a dividend sees the price after the drop.
        values = problem.before_dividends(values, time, later)
        kept, cash = problem.drop(time, later)
        zones, live = zones_of(cuts_of(terms.watch, later)), values[:, :-2]
        above = [mesh.share_above(prices, _before(level, kept, cash)) for level in zones.levels]
        by_zone = [clock.after(live.T, outcome, values[:, -2]) for outcome in zones.outcomes]
        live = jnp.where(is_fixing, pieced(by_zone, above).T, live)
        values, floor = jnp.column_stack([live, values[:, -1]]), floors(time)
        return values if floor is None else jnp.where(values >= floor, values, floor)

    def take(values: Number, row: tuple[Number, ...]) -> Number:
        return jax.lax.cond(row[0] == 0, observe, diffuse, values, *row[1:])

    payoff = problem.payoff() * problem.market.discount(terms.maturity)
    final = jnp.column_stack([jnp.tile(problem.unfired(payoff)[:, None], states), payoff])
    values = roll_back(take, final, rows, count=count, latest_first=True)
    return values.T[clock.starts], values[:, -1]


def _before(level: Number, kept: Number, cash: Number) -> Number:
    """The price that a dividend takes to `level`. An inactive level stays out of reach."""
    active = (level > 0) & (level < jnp.inf)
    return jnp.where(active, (jnp.where(active, level, 1.0) + cash) / kept, level)
