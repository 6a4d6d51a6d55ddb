"""A trigger watched at fixings: a column of values for each state of its clock.

Between fixings the columns diffuse apart from each other, with one matrix. At a fixing each takes
its values from the states that the clock moves to.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.execution.tuning import branch
from jaxparis.methods.induction.automata import Automaton
from jaxparis.methods.induction.grids import mesh
from jaxparis.methods.induction.grids.problem import Problem, Step
from jaxparis.methods.induction.grids.timeline import Resolution, timeline
from jaxparis.methods.induction.rollback import roll_back
from jaxparis.methods.induction.zones import cuts_of, pieced, zones_of
from jaxparis.numerics.pytree import Number
from jaxparis.numerics.tridiagonal import System

_STAGE = 1 - math.sqrt(0.5)
"""The share of a step in each stage of Alexander's two-stage formula, which damps every jump."""

_GRADED_FROM = 8


class Rollback(NamedTuple):
    """The steps of a `problem`, latest first: each one's order, its ends, and if it holds a fixing.

    The values have a column for each state of a clock, and a last one without the trigger.
    """

    problem: Problem
    rows: tuple[jax.Array, jax.Array, jax.Array, jax.Array]

    @classmethod
    def of(
        cls, problem: Problem, resolution: Resolution, fixings: int, stops: jax.Array | None = None
    ) -> Self:
        """With room for so many `fixings`, and a node on each of `stops`."""
        terms = problem.terms
        dates, exists = terms.watch.fixing_times(terms.maturity, fixings)
        line = timeline(
            0.0,
            terms.maturity,
            jnp.concatenate([x for x in (dates, problem.dates(), stops) if x is not None]),
            steps=2 * resolution.steps,
            parts=resolution.parts,
            graded_from=_GRADED_FROM,
            deals_spare_steps=False,
            # Gamma near a barrier is shaped by the last period back, in which a jump smooths out.
            closing_steps=resolution.steps if stops is None else 0,
        )
        dates = jnp.where(exists, dates, jnp.inf)
        passed = jnp.searchsorted(dates, line.times + ROUND_OFF, side="right")
        return cls(problem, (line.order, line.times[1:], line.times[:-1], jnp.diff(passed) < 0))

    def rows_after(self, times: jax.Array) -> jax.Array:
        """How many steps take the values back to just after each of `times`."""
        order, starts, *_ = self.rows
        return jnp.searchsorted(jnp.where(order < 0, jnp.inf, -starts), ROUND_OFF - times, "right")

    def final(self, clock: Automaton) -> jax.Array:
        """The values just after maturity."""
        problem = self.problem
        payoff = problem.payoff() * problem.market.discount(problem.terms.maturity)
        return jnp.column_stack([jnp.tile(problem.unfired(payoff)[:, None], clock.size), payoff])

    def today(self, clock: Automaton) -> tuple[jax.Array, jax.Array]:
        """Today's values from each of the clock's starts, and without the trigger."""
        step, count = functools.partial(self.step, clock), jnp.sum(self.rows[0] >= 0)
        values = roll_back(step, self.final(clock), self.rows, count=count, latest_first=True)
        return values.T[clock.starts], values[:, -1]

    def step(self, clock: Automaton, values: jax.Array, row: tuple[jax.Array, ...]) -> jax.Array:
        """The values one step earlier. The first step of each segment only observes."""
        order, time, later, is_fixing = row
        return branch(
            order == 0,
            lambda values: self._observed(clock, values, time, later, is_fixing),
            lambda values: self._diffused(values, time, later),
            values,
        )

    def _floors(self, time: jax.Array, like: jax.Array) -> jax.Array | None:
        if not self.problem.terms.american:
            return None
        live = jnp.broadcast_to(self.problem.live_floor(time)[:, None], like[:, :-1].shape)
        return jnp.column_stack([live, self.problem.floor(time)])

    def _diffused(self, values: jax.Array, time: jax.Array, later: jax.Array) -> jax.Array:
        step = self.problem.step(time, later - time)
        matrix = self.problem.matrix(Step(*(_STAGE * x for x in step)))
        system = System.of(matrix, floored=self.problem.terms.american)
        stage = system.solve(values, self._floors(later - _STAGE * step.years, values))
        return system.solve(
            values + (stage - values) * (1 / _STAGE - 1), self._floors(time, values)
        )

    def _observed(
        self,
        clock: Automaton,
        values: jax.Array,
        time: jax.Array,
        later: jax.Array,
        is_fixing: jax.Array,
    ) -> jax.Array:
        problem, floor = self.problem, self._floors(time, values)
        fired = problem.fired(later, values[:, -1])
        # A fixing on the date of a dividend sees the price after the drop.
        values = jnp.column_stack([values[:, :-1], fired, values[:, -1]])
        values, (kept, cash) = (
            problem.before_dividends(values, time, later),
            problem.drop(time, later),
        )
        zones, live = zones_of(cuts_of(problem.terms.watch, later)), values[:, :-2]
        above = [mesh.share_above(problem.prices, _before(x, kept, cash)) for x in zones.levels]
        by_zone = [clock.after(live.T, outcome, values[:, -2]) for outcome in zones.outcomes]
        live = jnp.where(is_fixing, pieced(by_zone, above).T, live)
        values = jnp.column_stack([live, values[:, -1]])
        return values if floor is None else jnp.where(values >= floor, values, floor)


def fixing_values(
    problem: Problem,
    resolution: Resolution,
    fixings: int,
    clocks: Sequence[Automaton],
    tier: Number,
) -> tuple[jax.Array, jax.Array]:
    """`Rollback.today`, where `tier` says which of the `clocks` to take."""
    rollback = Rollback.of(problem, resolution, fixings)
    return jax.lax.switch(tier, [functools.partial(rollback.today, clock) for clock in clocks])


def _before(level: Number, kept: Number, cash: Number) -> Number:
    """The price that a dividend takes to `level`. An inactive level stays out of reach."""
    active = (level > 0) & (level < jnp.inf)
    return jnp.where(active, (jnp.where(active, level, 1.0) + cash) / kept, level)
