"""The rollback from date to date on a mesh, for any clock on fixings in any model.

Values have the axes (column, variance, price). There is a column for each state of the clock, and a
last one without the trigger. Between dates a `Stepper` takes the columns back, each on its own. At
a fixing each takes its values from the states that the clock moves to.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp

from jaxparis.contracts.schedules import ROUND_OFF, Fixings
from jaxparis.execution.tuning import branch
from jaxparis.methods.induction.automata import Automaton
from jaxparis.methods.induction.grids import mesh
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.methods.induction.grids.timeline import Resolution, timeline
from jaxparis.methods.induction.rollback import roll_back, roll_back_saving
from jaxparis.methods.induction.zones import cuts_of, pieced, zones_of
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Real

STAGE = 1 - math.sqrt(0.5)
"""The share of a step in each stage of Alexander's two-stage formula, which damps every jump."""

_GRADED_FROM = 8
"""A segment with this many steps may have shorter ones just before its date."""

Floors = Callable[[Real], jax.Array | None]
"""What exercise pays in each column at a time, or None for a European option."""


class Row(NamedTuple):
    """A step from `later` back to `time`. One that `is_date` has no length, and only observes.

    `close` numbers the fixing on a date, from 1, or is 0. A step that `is_new` may need another
    matrix than the one before.
    """

    is_date: jax.Array
    time: jax.Array
    later: jax.Array
    close: jax.Array
    is_new: jax.Array


class State(NamedTuple):
    """The values, and what a stepper remembers from one step to the next."""

    values: jax.Array
    memory: Any = None


class Stepper(Protocol):
    """How a model takes values back between two dates."""

    keeps_matrices: ClassVar[bool]
    """Whether a step's matrices cost so much that equal periods should have equal steps."""

    @property
    def problem(self) -> Problem: ...

    def start(self, values: jax.Array) -> State:
        """The state with these `values[column, price]` at every variance."""

    def stepped(self, state: State, row: Row, floors: Floors) -> State:
        """The state one step earlier."""


class Rollback(NamedTuple):
    """The first `count` of `rows` take the values from maturity to today."""

    stepper: Stepper
    rows: Row
    count: jax.Array  # type: ignore[assignment]

    @classmethod
    def of(
        cls, stepper: Stepper, resolution: Resolution, fixings: int, stops: jax.Array | None = None
    ) -> Self:
        """With room for so many `fixings`, and a node on each of `stops`."""
        terms, dates, closes = stepper.problem.terms, stepper.problem.dates(), jnp.zeros(0)
        is_periodic = not len(dates)
        if fixings:
            times, exists = terms.watch.fixing_times(terms.maturity, fixings)
            dates, closes = jnp.concatenate([times, dates]), jnp.where(exists, times, jnp.inf)
            is_periodic &= not isinstance(terms.watch.clock.monitoring, Fixings)
        line = timeline(
            0.0,
            terms.maturity,
            dates if stops is None else jnp.concatenate([dates, stops]),
            steps=resolution.steps,
            parts=resolution.parts,
            graded_from=2**20 if stepper.keeps_matrices else _GRADED_FROM,
            deals_spare_steps=False,
            evenly=stepper.keeps_matrices,
            # Gamma near a barrier is shaped by the last period back, in which a jump smooths out.
            closing_steps=resolution.clock_steps if fixings and stops is None else 0,
        )
        is_new, lengths = line.order == 1, line.lengths
        if is_periodic:
            latest = jax.lax.cummax(jnp.where(line.order > 0, jnp.arange(len(lengths)), 0))
            is_new &= abs(lengths - jnp.roll(lengths[latest], 1)) > 1e-6 * lengths
        passed = jnp.searchsorted(closes, line.times + ROUND_OFF, side="right")
        close = jnp.where(jnp.diff(passed) < 0, passed[:-1], 0)
        rows = Row(line.order == 0, line.times[1:], line.times[:-1], close, is_new)
        return cls(stepper, rows, jnp.sum(line.order >= 0))

    def today(self, clock: Automaton | None) -> tuple[jax.Array, jax.Array]:
        """Today's values from each of the clock's starts, and without the trigger."""
        step, first = self._loop(clock)
        values = roll_back(step, first, self.rows, count=self.count, latest_first=True).values
        return values[:1] if clock is None else values[clock.starts], values[-1]

    def saved(self, clock: Automaton | None, times: jax.Array) -> jax.Array:
        """The values just after each of the ascending `times`, which are among the stops."""
        starts = jnp.where(jnp.arange(len(self.rows.time)) < self.count, -self.rows.time, jnp.inf)
        return roll_back_saving(
            *self._loop(clock),
            self.rows,
            stops=jnp.searchsorted(starts, ROUND_OFF - times, side="right"),
            keep=lambda state: state.values.astype(jnp.float32),
        )

    def _loop(self, clock: Automaton | None) -> tuple[Callable[[State, Row], State], State]:
        """The step and the first state. Without a `clock`, any trigger is a continuous `Touch`."""
        problem = self.stepper.problem
        terms = problem.terms
        states = int(terms.watch is not None) if clock is None else clock.size

        def columns(live: jax.Array, whole: jax.Array) -> jax.Array:
            return jnp.vstack([jnp.tile(live, (states, 1)), whole])

        def floors(time: Real) -> jax.Array | None:
            if not terms.american:
                return None
            return columns(problem.live_floor(time), problem.floor(time))[:, None]

        def observed(state: State, row: Row) -> State:
            values, floor = _observed(problem, clock, state.values, row), floors(row.time)
            return state._replace(values=values if floor is None else at_least(values, floor))

        def step(state: State, row: Row) -> State:
            stepped = functools.partial(self.stepper.stepped, floors=floors)
            return branch(row.is_date, observed, stepped, state, row)

        payoff = problem.payoff() * problem.market.discount(terms.maturity)
        return step, self.stepper.start(columns(problem.unfired(payoff), payoff))


def _observed(problem: Problem, clock: Automaton | None, values: jax.Array, row: Row) -> jax.Array:
    """The values just before a date, from those just after."""
    live, whole = values[:-1], values[-1:]
    fired = jnp.broadcast_to(problem.fired(row.later, whole), whole.shape)
    if clock is None and len(live):
        live = jnp.where(jnp.logical_or(*problem.regions(row.later)), fired, live)
    # A fixing on the date of a dividend sees the price after the drop.
    values = jnp.concatenate([live, fired, whole])
    values = problem.before_dividends(values.T, row.time, row.later).T
    live, fired, whole = values[:-2], values[-2], values[-1:]
    if clock is not None:
        live = jnp.where(row.close > 0, _before_close(problem, clock, live, fired, row), live)
    return jnp.concatenate([live, whole])


def _before_close(
    problem: Problem, clock: Automaton, live: jax.Array, fired: jax.Array, row: Row
) -> jax.Array:
    terms, (kept, cash) = problem.terms, problem.drop(row.time, row.later)
    zones = zones_of(cuts_of(terms.watch, row.later))

    def share_above(level: jax.Array) -> jax.Array:
        level = jnp.where(level > 0, (jnp.minimum(level, 1e100) + cash) / kept, level)
        return mesh.share_above(problem.prices, level)

    def by_zone(live: jax.Array, fired: jax.Array) -> list[jax.Array]:
        return [clock.after(live, outcome, fired, row.close) for outcome in zones.outcomes]

    above = [share_above(level) for level in zones.levels]
    values = pieced(by_zone(live, fired), above)
    # At maturity the payoff may jump in the cell of a level. The share of that cell that is above
    # both is the lesser of the two shares, where `pieced` has taken their product.
    for price, size in problem.jumps():
        own, size = share_above(price), size * (row.later >= terms.maturity - ROUND_OFF)
        is_in = jnp.full((1, 1), 1.0) * terms.knocks_in
        pays = by_zone(jnp.broadcast_to(1 - is_in, (len(live), 1, 1)), is_in)
        values += size * (pieced(pays, [jnp.minimum(x, own) - x * own for x in above]) - pays[0])
    return values
