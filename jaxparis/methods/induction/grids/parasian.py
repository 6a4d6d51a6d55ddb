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
from jaxparis.methods.induction.grids.parisian import INSTANT
from jaxparis.methods.induction.grids.problem import Problem, Step, march, solve
from jaxparis.methods.induction.grids.timeline import GAP, Resolution, Surface, Timeline, timeline
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number


def parasian_values(problem: Problem, vanilla: Surface, resolution: Resolution) -> Number:
    """Today's values under a `ParAsian` trigger watched continuously."""
    maturity, dates = problem.terms.maturity, problem.dates()
    left = problem.terms.watch.clock.time_left(True)
    can_fire = left <= maturity * (1 + TIE)
    left = jnp.where(can_fire, at_least(left, 0.0), maturity)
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

    def add_slice(state: Any, row: Any) -> tuple[Any, None]:
        (near, far, previous_tick), (index, time_left, tick) = state, row

        def added() -> Any:
            line, ticks = line_of(time_left), (tick, previous_tick)
            return _slice(problem, vanilla, line, (near, far), ticks, index < 2), near, tick

        return jax.lax.cond(index <= count, added, lambda: state), None

    # The first slice has no time left. It takes a step of no length from the fired values.
    index = jnp.arange(2 * slices + 1)
    times_left = left * (index / count) ** 2
    line = line_of(0 * left)
    fired = Surface(line, jax.vmap(problem.fired)(line.times, vanilla.at(line.times)))
    rows = index, times_left, jnp.diff(times_left, prepend=0.0)
    last = jax.lax.scan(jax.checkpoint(add_slice), (fired, fired, 0 * left), rows)[0][0]
    return jnp.where(can_fire, last.values[-1], problem.unfired(vanilla.values[-1]))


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

    def next_date(time: Number) -> Number:
        return jnp.min(jnp.where(dates > time + ROUND_OFF, dates, jnp.inf), initial=jnp.inf)

    def advance(
        time: Number, inside: Step, right: Number, row: Any, memory: Any
    ) -> tuple[Number, Any]:
        values, older, later = row
        years, fresh = tick, restarts
        if len(dates):
            date, (latest, on_date) = next_date(time), memory
            on_date = jnp.where(date <= later + ROUND_OFF, latest, on_date)
            crosses = date <= time + tick + ROUND_OFF
            fresh |= date <= time + tick + previous_tick + ROUND_OFF
            years = jnp.where(crosses, date - time, tick)
            values = jax.lax.cond(
                crosses,
                lambda: _across(problem, near, on_date, values, time, time + years, tick),
                lambda: values,
            )
        beyond, momentum = problem.step(time, years).after(
            problem.step(time + tick, previous_tick), fresh
        )
        from_beyond = values + momentum * (values - older)

        # A node on the barrier takes both steps, each at its own pace over its part of the cell.
        share = problem.share_beyond(time)
        claim, rest = share * inside.years, (1 - share) * beyond.years
        weight = jnp.where(rest > 0, claim / jnp.where(rest > 0, claim + rest, 1.0), share > 0)
        step, right = jax.tree.map(
            lambda x, y: x + weight * (y - x), (inside, right), (beyond, from_beyond)
        )
        new = solve(problem.matrix(step), right, problem.live_floor(time))
        return new, (new, on_date) if len(dates) else None

    final, memory = problem.unfired(vanilla.at(line.end)), None
    if len(dates):
        memory = (
            final,
            problem.unfired(vanilla.at(jnp.minimum(next_date(line.end), vanilla.line.end))),
        )
    return march(problem, line, final, advance, (*ahead, line.times[:-1]), memory)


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
    held = ~problem.regions(date)[1]
    matrix = problem.matrix(problem.step(date, time + tick - date)).holding(held)
    right = jnp.where(held, between, problem.before_dividends(values, date, time + tick))
    return problem.before_dividends(solve(matrix, right, problem.live_floor(date)), time, date)
