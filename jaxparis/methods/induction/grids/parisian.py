"""A Parisian clock watched continuously.

Beyond the barrier, the clock and the time run together, so the deadline stays fixed: an *excursion*
is a problem in price and time alone, with the fired value at its deadline and the inside values on
the barrier. Each step of the inside region solves the excursion that starts there and then, on a
timeline of its own. The cost therefore does not depend on the length of the window.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.schedules import TIE
from jaxparis.methods.induction.grids.march import Stage, march
from jaxparis.methods.induction.grids.problem import Problem, Step
from jaxparis.methods.induction.grids.timeline import (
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

INSTANT = 1e-10
"""A window under this share of the maturity is too short to resolve, and acts as a touch."""

_NUDGE = 1e-5
_MOST_DATES = 9
"""An excursion gives a segment to this many of the dates in its window, the earliest."""


class Excursions(NamedTuple):
    """The problems beyond the barrier. Their inside values are unknown up to `line.end`.

    After that no new excursion can last the window, and the trigger cannot fire from inside.
    """

    problem: Problem
    vanilla: Surface
    resolution: Resolution
    window: Number
    line: Timeline

    @classmethod
    def of(cls, problem: Problem, vanilla: Surface, resolution: Resolution) -> "Excursions":
        maturity, dates = problem.terms.maturity, problem.dates()
        window = at_least(problem.terms.watch.clock.window, INSTANT * maturity)
        span = at_least(maturity - window, INSTANT * maturity)
        dates = jnp.concatenate([dates, dates - window])
        line = timeline(0.0, span, dates, resolution.steps, resolution.parts)
        return cls(problem, vanilla, resolution, window, line)

    @property
    def is_instant(self) -> Number:
        return self.problem.terms.watch.clock.window <= INSTANT * self.problem.terms.maturity

    def inside(self, history: Number, time: Number) -> Number:
        """The values with the clock at zero, from their `history` on the timeline."""
        late = (time > self.line.end) | (self.window >= self.problem.terms.maturity)
        unfired = self.problem.unfired(self.vanilla.at(time))
        return jnp.where(late[..., None], unfired, Surface(self.line, history).at(time))

    def solved(
        self, history: Number, start: Real, span: Number, node: Real, nudges: Number
    ) -> Surface:
        """The excursion from `start` with `span` on the clock, in a column for each of `nudges`.

        A nudge is added to the inside values from one `node` of the timeline on.
        """
        problem, (_, steps, parts) = self.problem, self.resolution
        dates = jnp.concatenate(
            [self.line.end[None], problem.dates(), problem.dates() - self.window]
        )
        if len(dates) > _MOST_DATES:
            dates = jnp.sort(jnp.where(dates > start, dates, 2 * (start + span)))[:_MOST_DATES]
        line = timeline(start, span, dates, steps, parts)
        nodes, weights = self.line.weights(line.times)
        response = jnp.where((nodes >= node) & (line.times <= self.line.end)[:, None], weights, 0.0)
        known = (
            self.inside(history, line.times)[..., None] + response.sum(-1)[:, None, None] * nudges
        )

        def ready(time: Number, step: Step, known: Number) -> Stage:
            return Stage.holding(problem, time, step, held=~problem.regions(time)[1], at=known)

        fired = problem.fired(line.end, self.vanilla.at(line.end))
        final = jnp.where(problem.regions(line.end)[1][:, None], fired[:, None], known[0])
        return march(problem, line, final, ready=ready, inputs=known[1:])

    def starting(self, history: Number, node: Real) -> tuple[Number, Number]:
        """The excursion that starts at a `node`, and its slope in the inside values there."""
        on = self.problem.regions(self.line.times[node])[0]
        scale = self.problem.terms.scale(jnp.max(on * self.problem.prices))
        nudge = _NUDGE * at_least(jax.lax.stop_gradient(scale), 1e-100)
        start, nudges = self.line.times[node], jnp.array([0, nudge])
        values = self.solved(history, start, self.window, node, nudges).values[-1]
        return values[:, 0], (values[:, 1] - values[:, 0]) / nudge

    def at(self, history: Number, time: Real, left: Number) -> Number:
        """The values at `time`: beyond the barrier, with so much `left` on the clock."""
        maturity = self.problem.terms.maturity
        can_fire = time + left <= maturity * (1 + TIE)
        span = jnp.where(can_fire, at_least(left, INSTANT**1.5 * maturity), maturity - time)
        values = self.solved(history, time, span, 0, jnp.zeros(1)).values[-1, :, 0]
        return jnp.where(can_fire, values, self.problem.unfired(self.vanilla.at(time)))

    def today(self, history: Number) -> Number:
        """Today's values, with the clock as it stands."""
        # This one excursion shapes gamma beyond the barrier, and more steps cost little here.
        finer = self.resolution._replace(clock_steps=4 * self.resolution.clock_steps)
        left = self.problem.terms.watch.clock.time_left(True)
        return self._replace(resolution=finer).at(history, 0.0, left)


def parisian_values(problem: Problem, vanilla: Surface, resolution: Resolution) -> Number:
    """Today's values under a `Parisian` trigger watched continuously."""
    excursions = Excursions.of(problem, vanilla, resolution)
    return excursions.today(_inside_history(excursions))


def parisian_running(problem: Problem, vanilla: Surface, resolution: Resolution) -> Running:
    """The values at any time, with any time left on the clock.

    In a market that never changes they are smooth in the deadline, so a few excursions serve for
    all. In any other, each takes a solve of its own.
    """
    excursions, maturity = Excursions.of(problem, vanilla, resolution), problem.terms.maturity
    history, count = _inside_history(excursions), 2 * resolution.steps
    if not problem.market.is_flat or len(problem.dates()):
        fewer = resolution._replace(clock_steps=resolution.clock_steps // 2)
        return functools.partial(excursions._replace(resolution=fewer).at, history)
    span = jnp.minimum(excursions.window, maturity)
    most_slack = at_least(maturity - problem.terms.watch.clock.time_left(True), INSTANT)
    deadlines = maturity - most_slack * jnp.linspace(0, 1, count + 1) ** 2

    def solved(deadline: jax.Array) -> Surface:
        line, values = excursions.solved(history, deadline - span, span, 0, jnp.zeros(1))
        return Surface(line, values[..., 0])

    every = jax.lax.map(solved, deadlines)

    def at(time: jax.Array, left: jax.Array) -> jax.Array:
        place = count * root((maturity - time - left) / most_slack)
        near = jnp.clip(jnp.round(place), 1, count - 1).astype(int) + jnp.arange(-1, 2)
        values = jax.vmap(every.row_at)(near, deadlines[near] - left)
        return lagrange(near, place) @ values

    return at


def _inside_history(excursions: Excursions) -> Number:
    """The values with the clock at zero, at each node of the timeline."""
    problem, vanilla, line = excursions.problem, excursions.vanilla, excursions.line

    @jax.checkpoint  # Reverse mode keeps one excursion at a time.
    def take(
        row: tuple[Number, Step, Number], right: Number, history: Number
    ) -> tuple[Number, Any]:
        time, step, node = row
        # The excursion depends on the value at the barrier that this step is to find. That is one
        # Newton step from a guess, and exact unless the option is exercised on the way.
        floor = problem.live_floor(time)
        guess = right if floor is None else at_least(right, floor)
        history = history.at[node + jnp.arange(2)].set(guess, mode="drop")
        beyond_values, slope = excursions.starting(history, node)
        on, beyond = problem.regions(time)
        held = beyond | (on & excursions.is_instant)
        slope = jnp.where(beyond & ~excursions.is_instant, slope, 0.0)
        given = jnp.where(
            excursions.is_instant, problem.fired(time, vanilla.at(time)), beyond_values
        )
        lower, _, upper = matrix = problem.matrix(step).holding(held)
        from_under, from_over = (slope * jnp.roll(on, shift) for shift in (1, -1))
        matrix = matrix._replace(lower=lower - from_under, upper=upper - from_over)
        linked = given - from_under * jnp.roll(guess, 1) - from_over * jnp.roll(guess, -1)
        new, _ = Stage(matrix, floor).take(jnp.where(held, linked, right))
        for on, beyond in problem.sides(time):
            new = jnp.where(beyond, given + slope * jnp.sum(on * (new - guess)), new)
        return new, history.at[node].set(new)

    final = problem.unfired(vanilla.at(line.end))
    history = jnp.broadcast_to(final, (len(line.back), len(final)))
    nodes = jnp.arange(1, len(line.back))
    return march(problem, line, final, take=take, inputs=nodes, memory=history).values
