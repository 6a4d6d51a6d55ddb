"""Parisian and ParAsian clocks watched continuously.

Both take equal steps by the second-order backward difference formula, so that each needs few
matrices. Started from values that have stood still, that formula is of second order at the times
½, 1½, 2½… steps back, and it needs no special first step.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import TIE
from jaxparis.execution.tuning import branch
from jaxparis.methods.induction.chain.dated import STAGE, two_stages
from jaxparis.methods.induction.chain.generator import Generator, Held, Implicit
from jaxparis.methods.induction.grids.parisian import INSTANT
from jaxparis.methods.induction.grids.timeline import Resolution
from jaxparis.methods.induction.rollback import roll_back
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.blocks import inverse
from jaxparis.numerics.pytree import Number

_MOST_RATIO = 4
_TODAYS_MULTIPLE = 8


class Steps(NamedTuple):
    """Steps of `length` years: those `taken`, in a loop with room for `most`."""

    length: jax.Array
    taken: jax.Array
    most: int

    @classmethod
    def over(cls, years: Number, taken: jax.Array, most: int) -> Self:
        return cls(years / (taken - 0.5), taken, most)

    @property
    def span(self) -> jax.Array:
        """That of each implicit step."""
        return 2 / 3 * self.length

    def back(self, number: Number) -> jax.Array:
        """The years that the step of this `number`, from 1 on, has gone back."""
        return (number - 0.5) * self.length


def _with_momentum(values: jax.Array, older: jax.Array) -> jax.Array:
    return values + (values - older) / 3


def _parabola(place: jax.Array, last: Number) -> tuple[jax.Array, jax.Array]:
    """Three rows up to the `last`, and the weights that interpolate at each `place` among them."""
    newest = jnp.clip(jnp.ceil(place - 1e-9), 2, last).astype(int)
    x = newest - place
    weights = jnp.stack([(x - 1) * (x - 2) / 2, x * (2 - x), x * (x - 1) / 2], -1)
    return newest[..., None] - np.arange(3), weights


def _between(rows: jax.Array, place: jax.Array, last: Number) -> jax.Array:
    nodes, weights = _parabola(jnp.asarray(place), last)
    return jnp.sum(weights[..., None, None] * rows[nodes], -3)


class Vanilla(NamedTuple):
    """The option without its trigger, at maturity and after each equal step `taken` back."""

    rows: jax.Array
    maturity: jax.Array
    taken: jax.Array

    @classmethod
    def of(cls, generator: Generator, resolution: Resolution) -> Self:
        problem, count = generator.problem, resolution.steps * resolution.parts
        maturity = problem.terms.maturity
        years = maturity / count
        step = generator.implicit(STAGE * years)

        def take(held: Held, number: jax.Array) -> Held:
            time = maturity - number * years

            def stage(held: Held, right: jax.Array, when: Number) -> Held:
                around = time + years / 2, years
                return held.stepped(generator, step, right, problem.floor(when), around)

            return two_stages(stage, held, time, years)

        def unless_spare(held: Held, number: jax.Array) -> tuple[Held, jax.Array]:
            held = branch(number <= count, take, lambda held, _: held, held, number)
            return held, held.values[0]

        final = generator.filled(problem.payoff() * problem.market.discount(maturity))
        numbers = jnp.arange(1, 2 * resolution.steps + 1)
        rows = jax.lax.scan(unless_spare, Held.of(problem, final), numbers)[1]
        return cls(jnp.concatenate([final, rows]), maturity, count)

    def at(self, time: Number) -> jax.Array:
        return _between(self.rows, (1 - time / self.maturity) * self.taken, self.taken)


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
        start: Number,
        final: jax.Array,
        inside: Callable[[Number], jax.Array],
        may_exercise: bool,
    ) -> jax.Array:
        """The values at `start`, from `final` ones beyond and those `inside(time)`."""
        problem, inner = self.generator.problem, self.inner

        def take(state: tuple[Held, jax.Array], number: jax.Array) -> tuple[Held, jax.Array]:
            (held, older), time = state, start + self.span - inner.back(number)
            right = jnp.where(self.step.spans > 0, _with_momentum(held.values, older), inside(time))
            floor = problem.live_floor(time)
            if floor is not None:
                floor = jnp.where(self.step.spans > 0, floor, -jnp.inf)
            around = time, self.outer.length
            return held.stepped(self.generator, self.step, right, floor, around), held.values

        first = Held.of(problem, final) if may_exercise else Held(final, None)
        numbers = jnp.arange(1, inner.most + 1)
        return roll_back(take, (first, final), numbers, count=inner.taken, latest_first=True)[
            0
        ].values

    def starting(self, history: jax.Array, start: Number, last: Number) -> jax.Array:
        """The excursion from `start`, given the history up to its row `last`."""
        problem, deadline = self.generator.problem, start + self.span
        can_start = problem.terms.watch.clock.window < problem.terms.maturity

        def inside(time: Number) -> jax.Array:
            place, unfired = self.place(time), problem.unfired(self.vanilla.at(time))
            return jnp.where(can_start & (place > 1), _between(history, place, last), unfired)

        final = self.generator.filled(problem.fired(deadline, self.vanilla.at(deadline)))
        return self.marched(start, final, inside, may_exercise=True)

    def response(self, units: jax.Array) -> jax.Array:
        """The change in an excursion for each of these changes in the newest inside values."""

        def inside(time: Number) -> jax.Array:
            x = jnp.minimum(time / self.outer.length, 1.0)
            return (x - 1) * (x - 2) / 2 * units

        return self.marched(0.0, jnp.zeros_like(units), inside, may_exercise=False)


def parisian_values(generator: Generator, vanilla: Vanilla, resolution: Resolution) -> jax.Array:
    """Today's values under a `Parisian` clock: beyond the barrier, with the clock as it stands.

    Each step of the inside region solves the excursion that starts there and then, so the cost does
    not depend on the window. That excursion depends on the values that the step is to find. It is
    solved from a guess of them, and corrected by its known response.
    """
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

    def excursions(years: Number, multiple: Number, most: int) -> _Excursions:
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
        found = fresh.starting(history.at[number + 1].set(guess[0]), time, number + 1)
        right = jnp.where(beyond, found, _with_momentum(held.values, older))
        values = generator.solve(step, held.pulled(right, step.spans), time, outer.length)
        values += jnp.tensordot(jnp.tensordot(readers, (values - guess)[0]), effects, 1)
        held = held.exercised(values, step.spans, floor)
        return history.at[number + 1].set(held.values[0]), held

    first = generator.filled(problem.unfired(vanilla.at(end)))
    state = jnp.repeat(first, outer.most + 2, 0), Held.of(problem, first)
    numbers = jnp.arange(1, outer.most + 1)
    history, _ = roll_back(take, state, numbers, count=outer.taken, latest_first=True)

    # This one excursion shapes gamma beyond the barrier, and more steps cost little here.
    left, unfired = clock.time_left(True), problem.unfired(vanilla.at(0.0))
    running = excursions(left, _TODAYS_MULTIPLE, _TODAYS_MULTIPLE).starting(
        history, 0.0, outer.taken + 1
    )
    return jnp.where(left <= maturity * (1 + TIE), running, unfired)[0]


def _interface(generator: Generator) -> jax.Array:
    """A column for each node that an excursion feels at once: all, or those on a barrier."""
    problem, (_, variances, nodes) = generator.problem, generator.filled(jnp.zeros(())).shape
    if generator.axis is None:
        return jnp.eye(nodes)[:, None]
    return jnp.concatenate([np.eye(variances)[..., None] * on for on, _ in problem.sides(0.0)])


def parasian_values(generator: Generator, vanilla: Vanilla, resolution: Resolution) -> jax.Array:
    """Today's values under a `ParAsian` clock.

    The state is the time that may still be spent inside, and that left on the clock. Each runs down
    only on its own side of the barrier, and the trigger fires if the second runs out first. All
    states with the same total of steps are solved at once, a column for each step of the clock.
    """
    problem, parts = generator.problem, resolution.parts
    maturity, left = problem.terms.maturity, problem.terms.watch.clock.time_left(True)
    can_fire, least = left <= maturity * (1 + TIE), INSTANT * maturity
    left = jnp.where(can_fire, at_least(left, least), maturity)
    inside = Steps.over(
        at_least(maturity - left, least), parts * resolution.steps, 2 * resolution.steps
    )
    clock = Steps.over(left, parts * resolution.clock_steps, 2 * resolution.clock_steps)
    # A node on the barrier takes both steps, each at its own pace over its part of the cell.
    share = problem.share_beyond(0.0)
    step = generator.implicit(1 / (share / clock.span + (1 - share) / inside.span))
    weight = share * step.spans / clock.span
    columns = np.arange(1, clock.most + 1)

    def fired(number: Number) -> jax.Array:
        time = maturity - inside.back(jnp.clip(number, 1, inside.taken))
        return generator.filled(problem.fired(time, vanilla.at(time)))

    def take(state: tuple[Held, jax.Array], total: jax.Array) -> tuple[Held, jax.Array]:
        (held, older), numbers = state, (total - columns)[:, None, None]
        time = maturity - inside.back(numbers) - clock.back(columns[:, None, None])
        nearer = jnp.concatenate([fired(total - 1), held.values[:-1]])
        nearest = jnp.concatenate([fired(total - 1), fired(total - 2), older[:-2]])
        right = _with_momentum(held.values, older)
        right += weight * (_with_momentum(nearer, nearest) - right)
        if held.pull is not None:
            before = jnp.concatenate([0 * held.pull[:1], held.pull[:-1]])
            held = held._replace(pull=held.pull + weight * (before - held.pull))
        time = jnp.clip(time, 0.0, maturity)
        around = time, jnp.maximum(inside.length, clock.length)
        new = held.stepped(generator, step, right, problem.live_floor(time), around)
        return jax.tree.map(lambda *x: jnp.where(numbers > 0, *x), new, state[0]), held.values

    first = problem.unfired(vanilla.at(maturity - clock.back(jnp.minimum(columns, clock.taken))))
    totals, count = jnp.arange(2, inside.most + clock.most + 1), inside.taken + clock.taken - 1
    held, _ = roll_back(
        take, (Held.of(problem, first), first), totals, count=count, latest_first=True
    )
    return jnp.where(can_fire, held.values[clock.taken - 1], problem.unfired(vanilla.at(0.0)))
