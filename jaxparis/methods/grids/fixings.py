"""A trigger watched at fixings: a column of values for each state of its clock.

Between fixings the columns diffuse apart from each other, with one matrix. At a fixing each takes
its values from the states that the clock moves to.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.methods.automaton import automaton
from jaxparis.methods.grids import mesh
from jaxparis.methods.grids.problem import Problem, Step, solve
from jaxparis.methods.grids.timeline import Resolution, timeline
from jaxparis.numerics.pytree import Number

_STAGE = 1 - math.sqrt(0.5)
"""The share of a step in each stage of Alexander's two-stage formula, which damps every jump."""

_GRADED_FROM = 8


def fixing_values(
    problem: Problem, resolution: Resolution, fixings: int, states: int
) -> tuple[Number, Number]:
    """Today's values with the trigger and without it, for at most `fixings` and `states`."""
    terms, prices = problem.terms, problem.prices
    clock = automaton(terms.watch.clock, states)
    after_beyond = jnp.where(clock.fires, states, clock.beyond)
    dates, exists = terms.watch.fixing_times(terms.maturity, fixings)
    all_dates = jnp.concatenate([dates, problem.dates()])
    line = timeline(
        0.0, terms.maturity, all_dates, resolution.steps, resolution.parts, _GRADED_FROM
    )
    passed = jnp.searchsorted(
        jnp.where(exists, dates, jnp.inf), line.times + ROUND_OFF, side="right"
    )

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
        share: Number = sum(
            (b.side < 0) + b.side * mesh.share_above(prices, _before(b.level_at(later), kept, cash))
            for b in terms.watch.barriers
        )
        inside, beyond = values[:, clock.inside], values[:, after_beyond]
        live = jnp.where(is_fixing, inside + share[:, None] * (beyond - inside), values[:, :-2])
        values, floor = jnp.column_stack([live, values[:, -1]]), floors(time)
        return values if floor is None else jnp.where(values >= floor, values, floor)

    def take(values: Number, row: Any) -> tuple[Number, None]:
        branches = (lambda values, *_: values), observe, diffuse
        return jax.lax.switch(row[0] + 1, branches, values, *row[1:]), None

    payoff = problem.payoff() * problem.market.discount(terms.maturity)
    final = jnp.column_stack([jnp.tile(problem.unfired(payoff)[:, None], states), payoff])
    rows = line.order, line.times[1:], line.times[:-1], jnp.diff(passed) < 0
    values = jax.lax.scan(jax.checkpoint(take), final, rows)[0]
    return values[:, clock.start], values[:, -1]


def _before(level: Number, kept: Number, cash: Number) -> Number:
    """The price that a dividend takes to `level`. An inactive level stays out of reach."""
    active = (level > 0) & (level < jnp.inf)
    return jnp.where(active, (jnp.where(active, level, 1.0) + cash) / kept, level)
