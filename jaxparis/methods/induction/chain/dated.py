"""From date to date: no trigger, a continuous `Touch`, or any clock on fixings.

Between two dates the steps are equal, so one matrix serves them all.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.schedules import ROUND_OFF, Fixings
from jaxparis.execution.tuning import branch
from jaxparis.methods.induction.automata import Automaton
from jaxparis.methods.induction.chain.generator import Generator, Held, Implicit
from jaxparis.methods.induction.grids import mesh
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.methods.induction.grids.timeline import Resolution, timeline
from jaxparis.methods.induction.rollback import roll_back
from jaxparis.methods.induction.zones import cuts_of, pieced, zones_of
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number

STAGE = 1 - math.sqrt(0.5)
"""The share of a step in each stage of Alexander's two-stage formula, which damps every jump."""


def two_stages(
    stage: Callable[[Held, jax.Array, Number], Held], start: Held, time: Number, years: Number
) -> Held:
    """The step back to `time`. `stage(before, right, when)` is implicit, over `STAGE`·`years`."""

    def take(held: Held, row: tuple[jax.Array, jax.Array]) -> tuple[Held, None]:
        right = start.values + row[0] * (held.values - start.values)
        return stage(held, right, time + row[1] * years), None

    return jax.lax.scan(take, start, (jnp.array([0, 1 / STAGE - 1]), jnp.array([1 - STAGE, 0])))[0]


class _State(NamedTuple):
    """A column for each state of the clock and one for the vanilla, and the steps in use."""

    held: Held
    free: Implicit
    touched: Implicit | None


def dated_values(
    generator: Generator, resolution: Resolution, fixings: int, clock: Automaton | None
) -> tuple[jax.Array, jax.Array]:
    """Today's values with the trigger live, and without it."""
    problem = generator.problem
    terms, watch = problem.terms, problem.terms.watch
    is_touch = watch is not None and clock is None
    states = int(is_touch) if clock is None else clock.size
    rows, count = _rows(problem, resolution, fixings)

    def floors(time: Number) -> jax.Array | None:
        if not terms.american:
            return None
        return jnp.stack([*[problem.live_floor(time)] * states, problem.floor(time)])[:, None]

    def factored(time: Number, years: Number) -> tuple[Implicit, Implicit | None]:
        free = generator.implicit(STAGE * years)
        if not is_touch:
            return free, None
        return free, generator.implicit(free.spans * ~jnp.logical_or(*problem.regions(time)))

    def diffuse(state: _State, time: Number, later: Number, is_new: Number) -> _State:
        years = later - time
        # A true condition on any device: the matrices cost more than the rest of a step.
        free, touched = jax.lax.cond(is_new, lambda: factored(time, years), lambda: state[1:])
        around = time + years / 2, years

        def stage(held: Held, right: jax.Array, when: Number) -> Held:
            if touched is None:
                return held.stepped(generator, free, right, floors(when), around)
            live, whole = (jax.tree.map(lambda x, i=i: x[i : i + 1], held) for i in (0, 1))
            whole = whole.stepped(generator, free, right[1:], problem.floor(when), around)
            right = jnp.where(touched.spans > 0, right[:1], problem.fired(when, whole.values))
            live = live.stepped(generator, touched, right, problem.live_floor(when), around)
            return jax.tree.map(lambda *x: jnp.concatenate(x), live, whole)

        return _State(two_stages(stage, state.held, time, years), free, touched)

    def observe(state: _State, time: Number, later: Number, is_fixing: Number) -> _State:
        live, whole = state.held.values[:-1], state.held.values[-1:]
        fired = jnp.broadcast_to(problem.fired(later, whole), whole.shape)
        if is_touch:
            live = jnp.where(jnp.logical_or(*problem.regions(later)), fired, live)
        # A fixing on the date of a dividend sees the price after the drop.
        values = problem.before_dividends(jnp.concatenate([live, fired, whole]).T, time, later).T
        live, fired, whole = values[:-2], values[-2], values[-1:]
        if clock is not None:
            live = jnp.where(is_fixing, _fixed(problem, clock, live, fired, time, later), live)
        values, floor = jnp.concatenate([live, whole]), floors(time)
        values = values if floor is None else at_least(values, floor)
        return state._replace(held=state.held._replace(values=values))

    def take(state: _State, row: tuple[jax.Array, ...]) -> _State:
        return branch(row[0], observe, diffuse, state, *row[1:])

    payoff = generator.filled(problem.payoff() * problem.market.discount(terms.maturity))
    final = jnp.concatenate([*[problem.unfired(payoff)] * states, payoff])
    unused = jax.tree.map(jnp.zeros_like, jax.eval_shape(factored, 0.0, 1.0))
    first = _State(Held.of(problem, final), *unused)
    values = generator.today(
        roll_back(take, first, rows, count=count, latest_first=True).held.values
    )
    return values[0 if clock is None else clock.starts[0]], values[-1]


def _rows(
    problem: Problem, resolution: Resolution, fixings: int
) -> tuple[tuple[jax.Array, ...], jax.Array]:
    """For each step: whether it is a date's, its two times, and a flag. Then their number.

    The flag says that a date is a fixing, or that a step needs a new matrix.
    """
    terms, dates = problem.terms, problem.dates()
    is_periodic, due = not len(dates), jnp.zeros(0)
    if fixings:
        times, exists = terms.watch.fixing_times(terms.maturity, fixings)
        dates, due = jnp.concatenate([times, dates]), jnp.where(exists, times, jnp.inf)
        is_periodic &= not isinstance(terms.watch.clock.monitoring, Fixings)
    line = timeline(
        0.0,
        terms.maturity,
        dates,
        steps=resolution.steps,
        parts=resolution.parts,
        graded_from=2**20,
        deals_spare_steps=False,
        closing_steps=resolution.clock_steps if fixings else 0,
    )
    is_date, is_new = line.order == 0, line.order == 1
    if is_periodic:
        index, lengths = jnp.arange(len(is_new)), line.lengths
        before = lengths[jnp.maximum(index - 2, 0)]
        is_new &= (index < 2) | (abs(lengths - before) > 1e-6 * lengths)
    is_fixing = jnp.diff(jnp.searchsorted(due, line.times + ROUND_OFF, side="right")) < 0
    rows = is_date, line.times[1:], line.times[:-1], jnp.where(is_date, is_fixing, is_new)
    return rows, jnp.sum(line.order >= 0)


def _fixed(
    problem: Problem, clock: Automaton, live: jax.Array, fired: jax.Array, time: Number, at: Number
) -> jax.Array:
    """What each state is worth just before a fixing `at`, and before any dividend since `time`."""
    kept, cash = problem.drop(time, at)
    zones = zones_of(cuts_of(problem.terms.watch, at))
    levels = [jnp.where(x > 0, (jnp.minimum(x, 1e100) + cash) / kept, x) for x in zones.levels]
    above = [mesh.share_above(problem.prices, level) for level in levels]
    flat = live.reshape(len(live), -1), fired.ravel()
    by_zone = [clock.after(flat[0], x, flat[1]).reshape(live.shape) for x in zones.outcomes]
    return pieced(by_zone, above)
