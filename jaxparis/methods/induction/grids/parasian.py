"""A ParAsian clock watched continuously.

Each slice holds the values at all times for one amount of time left on the clock. Inside the
barrier a step moves along its own slice. Beyond, the clock runs with the time, so the step comes
from the slices with less time left. A slice ends where its time left is all that remains of the
life, so the jump in value along that line never falls between nodes. The steps in time and those on
the clock are unrelated, and the cost does not depend on the length of the window.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.contracts.schedules import ROUND_OFF, TIE
from jaxparis.execution.tuning import branch
from jaxparis.methods.induction.grids.march import Stage, march
from jaxparis.methods.induction.grids.parisian import INSTANT
from jaxparis.methods.induction.grids.problem import Problem, Step
from jaxparis.methods.induction.grids.timeline import (
    GAP,
    Resolution,
    Running,
    Surface,
    Timeline,
    timeline,
)
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.chebyshev import lagrange
from jaxparis.numerics.perturbation import root
from jaxparis.numerics.pytree import Number, Real


def parasian_values(problem: Problem, vanilla: Surface, resolution: Resolution) -> jax.Array:
    """Today's values under a `ParAsian` trigger watched continuously."""
    can_fire = problem.terms.watch.clock.time_left(True) <= problem.terms.maturity * (1 + TIE)
    last, _ = _slices(problem, vanilla, resolution)
    return jnp.where(can_fire, last.values[-1], problem.unfired(vanilla.values[-1]))


def parasian_running(problem: Problem, vanilla: Surface, resolution: Resolution) -> Running:
    """The values at any time, with any time left on the clock.

    They are smooth along a path that stays beyond, so the nearest slices are read where that path
    meets them, or else as near to there as the dates allow.
    """
    (_, (lefts, slices)), dates = _slices(problem, vanilla, resolution), problem.dates()

    def at(time: jax.Array, left: jax.Array) -> jax.Array:
        near = jnp.clip(jnp.sum(lefts < left), 2, len(lefts) - 1) - jnp.arange(3)
        is_past = dates <= time + ROUND_OFF
        earliest = jnp.max(dates, where=is_past, initial=0.0)
        latest = jnp.min(dates, where=~is_past, initial=jnp.inf) - 2 * GAP
        times = jnp.clip(time + left - lefts[near], earliest, latest)
        values = jax.vmap(slices.row_at)(near, times)
        return lagrange(root(lefts[near]), root(left)) @ values

    return at


def _slices(
    problem: Problem, vanilla: Surface, resolution: Resolution
) -> tuple[Surface, tuple[jax.Array, Surface]]:
    """The slice of today's clock. Then the time left in each slice, from none up, and them all."""
    maturity, dates = problem.terms.maturity, problem.dates()
    left = problem.terms.watch.clock.time_left(True)
    left = jnp.where(left <= maturity * (1 + TIE), at_least(left, 0.0), maturity)
    # Half as many steps again as a Parisian clock takes: the same accuracy at about the same cost.
    slices = resolution.clock_steps * 3 // 2
    count = slices * resolution.parts

    def line_of(time_left: Number) -> Timeline:
        # Without dates, a slice need start only when its clock can have run so far. Then all have
        # one length, and the nodes of each lie on the characteristics of those before.
        start = 0.0 if len(dates) else left - time_left
        span = at_least(maturity - time_left - start, INSTANT * maturity)
        breaks = jnp.concatenate([dates, dates - time_left])
        return timeline(start, span, breaks, resolution.steps, resolution.parts)

    def add_slice(state: Any, row: Any) -> tuple[Any, Surface]:
        (near, far, previous_tick), (index, time_left, tick) = state, row

        def added() -> Any:
            line, ticks = line_of(time_left), (tick, previous_tick)
            return _slice(problem, vanilla, line, (near, far), ticks, index < 2), near, tick

        state = jax.lax.cond(index <= count, added, lambda: state)
        return state, state[0]

    # The first slice has no time left. It takes a step of no length from the fired values.
    index = jnp.arange(2 * slices + 1)
    times_left = left * (index / count) ** 2
    line = line_of(0 * left)
    fired = Surface(line, jax.vmap(problem.fired)(line.times, vanilla.at(line.times)))
    rows = index, times_left, jnp.diff(times_left, prepend=0.0)
    (last, *_), every = jax.lax.scan(jax.checkpoint(add_slice), (fired, fired, 0 * left), rows)
    return last, (times_left, every)


def _slice(
    problem: Problem,
    vanilla: Surface,
    line: Timeline,
    slices: tuple[Surface, Surface],
    ticks: tuple[Number, Number],
    restarts: Number,
) -> Surface:
    """The slice on `line`, from the two before it, which lie `ticks` apart on the clock."""
    (near, far), (tick, previous_tick), dates = slices, ticks, problem.dates()
    times = line.times[1:]
    if len(dates):
        ahead = near.at(times + tick), far.at(times + tick + previous_tick)
    else:
        ahead = near.values[1:], far.values[1:]

    def next_date(time: Real) -> Number:
        return jnp.min(jnp.where(dates > time + ROUND_OFF, dates, jnp.inf), initial=jnp.inf)

    def ready(time: Number, inside: Step, row: Any) -> tuple[Stage, Any]:
        (values, older, later), date = row, next_date(time)
        crosses = date <= time + tick + ROUND_OFF
        beyond, momentum = problem.step(time, jnp.where(crosses, date - time, tick)).after(
            problem.step(time + tick, previous_tick),
            restarts | (date <= time + tick + previous_tick + ROUND_OFF),
        )
        # A node on the barrier takes both steps, each at its own pace over its part of the cell.
        share = problem.share_beyond(time)
        claim, rest = share * inside.years, (1 - share) * beyond.years
        weight = jnp.where(rest > 0, claim / jnp.where(rest > 0, claim + rest, 1.0), share > 0)
        step = jax.tree.map(lambda x, y: x + weight * (y - x), inside, beyond)
        given = values + momentum * (values - older)
        crossing = time, jnp.where(crosses, date, time + tick), crosses, date <= later + ROUND_OFF
        return Stage(problem.matrix(step), problem.live_floor(time), weight, given), crossing

    def take(row: tuple[Stage, Any], right: Number, memory: Any) -> tuple[Number, Any]:
        stage, (time, date, crosses, reaches_date) = row
        if not len(dates):
            return stage.take(right)
        on_date = jnp.where(reaches_date, *memory)
        given = branch(
            crosses,
            lambda values, on_date: _across(problem, near, on_date, values, time, date, tick),
            lambda values, _: values,
            stage.given,
            on_date,
        )
        new, _ = stage._replace(given=given).take(right)
        return new, (new, on_date)

    final, memory = problem.unfired(vanilla.at(line.end)), None
    if len(dates):
        first_date = jnp.minimum(next_date(line.end), vanilla.line.end)
        memory = final, problem.unfired(vanilla.at(first_date))
    inputs = *ahead, line.times[:-1]
    return march(problem, line, final, ready=ready, take=take, inputs=inputs, memory=memory)


def _across(
    problem: Problem,
    near: Surface,
    on_date: Number,
    values: Number,
    time: Number,
    date: Number,
    tick: Number,
) -> Number:
    """The values just before a `date` that cuts a characteristic from `time` short.

    Beyond the barrier they come along it from `values`, a `tick` after `time`. Inside they lie
    between this slice's values `on_date` and those of the `near` one.
    """
    between = on_date + (date - time) / at_least(tick, GAP) * (near.at(date) - on_date)
    step = problem.step(date, time + tick - date)
    stage = Stage.holding(problem, date, step, held=~problem.regions(date)[1], at=between)
    on_date, _ = stage.take(problem.before_dividends(values, date, time + tick))
    return problem.before_dividends(on_date, time, date)
