"""A Parisian clock watched continuously.

Each step of the inside region solves the excursion that starts there and then, so the cost does not
depend on the window. That excursion depends on the values that the step is to find. It is solved
from a guess of them, and corrected by its known response.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import TIE
from jaxparis.methods.induction.chain.generator import Generator, Held, Implicit
from jaxparis.methods.induction.chain.march import (
    March,
    Steps,
    Vanilla,
    between,
    between_both,
    with_momentum,
)
from jaxparis.methods.induction.grids.parisian import INSTANT
from jaxparis.methods.induction.grids.timeline import Resolution, Running
from jaxparis.methods.induction.rollback import roll_back
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.blocks import inverse
from jaxparis.numerics.perturbation import root
from jaxparis.numerics.pytree import Number, Real

_MOST_RATIO = 4
_TODAYS_MULTIPLE = 8


class _Excursions(NamedTuple):
    """The problems beyond the barrier with `span` years on the clock, each with a fixed deadline.

    They take their inside values from a *history* of those with the clock at zero, in two rows of
    starting values and then one for each of the `outer` steps back from `end`.
    """

    generator: Generator
    vanilla: Vanilla
    outer: Steps
    end: jax.Array
    span: jax.Array
    inner: Steps
    step: Implicit

    def place(self, time: Number) -> jax.Array:
        return (self.end - time) / self.outer.length + 1.5

    def marched(
        self,
        start: Real,
        final: jax.Array,
        inside: Callable[[Number], jax.Array],
        may_exercise: bool,
    ) -> March:
        """The steps back to `start`, from `final` ones beyond and those `inside(time)`."""
        problem, inner = self.generator.problem, self.inner

        def take(state: tuple[Held, jax.Array], number: jax.Array) -> tuple[Held, jax.Array]:
            (held, older), time = state, start + self.span - inner.back(number)
            right = jnp.where(self.step.spans > 0, with_momentum(held.values, older), inside(time))
            floor = problem.live_floor(time)
            if floor is not None:
                floor = jnp.where(self.step.spans > 0, floor, -jnp.inf)
            around = time, self.outer.length
            return held.stepped(self.generator, self.step, right, floor, around), held.values

        first = Held.of(problem, final) if may_exercise else Held(final, None)
        numbers = jnp.arange(1, inner.most + 1)
        return March(take, (first, final), numbers, inner.taken)

    def starting(self, history: jax.Array, start: Real, last: Number) -> March:
        """The excursion from `start`, given the history up to its row `last`."""
        problem, deadline = self.generator.problem, start + self.span
        can_start = problem.terms.watch.clock.window < problem.terms.maturity

        def inside(time: Number) -> jax.Array:
            place, unfired = self.place(time), problem.unfired(self.vanilla.at(time))
            return jnp.where(can_start & (place > 1), between(history, place, last), unfired)

        final = self.generator.filled(problem.fired(deadline, self.vanilla.at(deadline)))
        return self.marched(start, final, inside, may_exercise=True)

    def response(self, units: jax.Array) -> jax.Array:
        """The change in an excursion for each of these changes in the newest inside values."""

        def inside(time: Number) -> jax.Array:
            x = jnp.minimum(time / self.outer.length, 1.0)
            return (x - 1) * (x - 2) / 2 * units

        return self.marched(0.0, jnp.zeros_like(units), inside, may_exercise=False).last()


def parisian_values(generator: Generator, vanilla: Vanilla, resolution: Resolution) -> jax.Array:
    """Today's values: beyond the barrier, with the clock as it stands."""
    terms, (excursions, history) = generator.problem.terms, _inside(generator, vanilla, resolution)
    left, unfired = terms.watch.clock.time_left(True), generator.problem.unfired(vanilla.at(0.0))
    # This one excursion shapes gamma beyond the barrier, and more steps cost little here.
    today = excursions(left, _TODAYS_MULTIPLE, _TODAYS_MULTIPLE)
    running = today.starting(history, 0.0, today.outer.taken + 1).last()
    return jnp.where(left <= terms.maturity * (1 + TIE), running, unfired)[0]


def parisian_running(generator: Generator, vanilla: Vanilla, resolution: Resolution) -> Running:
    """The values at any time, with any time left on the clock.

    They lie on excursions whose deadlines are even in the root of the time to maturity.
    """
    terms, (excursions, history) = generator.problem.terms, _inside(generator, vanilla, resolution)
    fresh, count = excursions(terms.watch.clock.window, 1, 1), resolution.steps
    most_slack = at_least(terms.maturity - terms.watch.clock.time_left(True), INSTANT)
    starts = terms.maturity - most_slack * np.linspace(0, 1, count + 1) ** 2 - fresh.span
    rows = jax.lax.map(lambda x: fresh.starting(history, x, fresh.outer.taken + 1).every(), starts)

    def at(time: jax.Array, left: jax.Array) -> jax.Array:
        places = (
            count * root((terms.maturity - time - left) / most_slack),
            left / fresh.inner.length - 0.5,
        )
        lasts = count, fresh.inner.taken - 1
        return between_both(lambda row, column: rows[row, column, 0], places, lasts)

    return at


def _inside(
    generator: Generator, vanilla: Vanilla, resolution: Resolution
) -> tuple[Callable[[Number, Real, int], _Excursions], jax.Array]:
    """What makes the excursions of any length, and the history of the values inside."""
    problem, parts = generator.problem, resolution.parts
    maturity, clock = problem.terms.maturity, problem.terms.watch.clock
    least = INSTANT * maturity
    end = at_least(maturity - clock.window, least)
    # A window that is most of the life leaves little time to start it, and takes over the steps.
    ratio = jnp.clip(jnp.ceil(clock.window / end - 1e-6), 1, _MOST_RATIO).astype(int)
    outer = Steps.over(
        end, parts * (resolution.steps // jnp.minimum(ratio, 2)), 2 * resolution.steps
    )
    on, beyond = problem.regions(0.0)
    beyond |= on & (clock.window <= least)

    def excursions(years: Number, multiple: Real, most: int) -> _Excursions:
        span = jnp.minimum(at_least(years, least), maturity)
        steps = resolution.clock_steps
        inner = Steps.over(span, parts * multiple * steps, 2 * most * steps)
        step = generator.implicit(inner.span * beyond)
        return _Excursions(generator, vanilla, outer, end, span, inner, step)

    fresh, step = (
        excursions(clock.window, ratio, _MOST_RATIO),
        generator.implicit(outer.span * ~beyond),
    )
    units = _interface(generator)
    effects = generator.solve(step, beyond * fresh.response(units), 0.0, outer.length)
    feedback = inverse(np.eye(len(units)) - jnp.tensordot(effects, units, [(1, 2)] * 2))
    readers = jnp.tensordot(feedback, units, (0, 0))

    def take(state: tuple[jax.Array, Held], number: jax.Array) -> tuple[jax.Array, Held]:
        (history, held), time = state, end - outer.back(number)
        older, floor = history[number - 1], problem.live_floor(time)
        guess = 2 * held.values - older
        found = fresh.starting(history.at[number + 1].set(guess[0]), time, number + 1).last()
        right = jnp.where(beyond, found, with_momentum(held.values, older))
        values = generator.solve(step, held.pulled(right, step.spans), time, outer.length)
        values += jnp.tensordot(jnp.tensordot(readers, (values - guess)[0]), effects, 1)
        held = held.exercised(values, step.spans, floor)
        return history.at[number + 1].set(held.values[0]), held

    first = generator.filled(problem.unfired(vanilla.at(end)))
    state = jnp.repeat(first, outer.most + 2, 0), Held.of(problem, first)
    numbers = jnp.arange(1, outer.most + 1)
    history, _ = roll_back(take, state, numbers, count=outer.taken, latest_first=True)
    return excursions, history


def _interface(generator: Generator) -> jax.Array:
    """A column for each node that an excursion feels at once: all, or those on a barrier."""
    problem, (_, variances, nodes) = generator.problem, generator.filled(jnp.zeros(())).shape
    if generator.axis is None:
        return jnp.eye(nodes)[:, None]
    return jnp.concatenate([np.eye(variances)[..., None] * on for on, _ in problem.sides(0.0)])
