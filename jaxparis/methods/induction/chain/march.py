"""What the two clocks that are watched continuously share.

Both take equal steps by the second-order backward difference formula, so that each needs few
matrices. Started from values that have stood still, that formula is of second order at the times
½, 1½, 2½… steps back, and it needs no special first step.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.execution.tuning import branch
from jaxparis.methods.induction.chain.generator import Generator, Held
from jaxparis.methods.induction.chain.stepper import two_stages
from jaxparis.methods.induction.dated import STAGE
from jaxparis.methods.induction.grids.timeline import Resolution
from jaxparis.methods.induction.rollback import roll_back, roll_back_saving
from jaxparis.numerics.pytree import Number, Real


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

    def back(self, number: Real) -> jax.Array:
        """The years that the step of this `number`, from 1 on, has gone back."""
        return self.length * (number - 0.5)


def with_momentum(values: jax.Array, older: jax.Array) -> jax.Array:
    return values + (values - older) / 3


class March(NamedTuple):
    """A loop that may `take` the first `count` of `numbers`, from the values and the older ones."""

    take: Callable[[tuple[Held, jax.Array], jax.Array], tuple[Held, jax.Array]]
    first: tuple[Held, jax.Array]
    numbers: jax.Array
    count: jax.Array  # type: ignore[assignment]

    def last(self) -> jax.Array:
        """The values at its end."""
        return roll_back(*self[:3], count=self.count, latest_first=True)[0].values

    def every(self) -> jax.Array:
        """The values after each step."""
        stops = jnp.minimum(jnp.arange(len(self.numbers), 0, -1), self.count)
        return roll_back_saving(*self[:3], stops=stops, keep=lambda state: state[0].values)[::-1]


def _parabola(place: jax.Array, last: Real) -> tuple[jax.Array, jax.Array]:
    """Three rows up to the `last`, and the weights that interpolate at each `place` among them."""
    newest = jnp.clip(jnp.ceil(place - 1e-9), 2, last).astype(int)
    x = newest - place
    weights = jnp.stack([(x - 1) * (x - 2) / 2, x * (2 - x), x * (x - 1) / 2], -1)
    return newest[..., None] - np.arange(3), weights


def between(rows: jax.Array, place: Real, last: Real) -> jax.Array:
    nodes, weights = _parabola(jnp.asarray(place), last)
    return jnp.sum(weights[..., None, None] * rows[nodes], -3)


def between_both(
    read: Callable[[jax.Array, jax.Array], jax.Array],
    places: tuple[jax.Array, jax.Array],
    lasts: tuple[Real, Real],
) -> jax.Array:
    """As `between`, for values that are `read` by two indices."""
    (rows, down), (columns, across) = map(_parabola, places, lasts)
    return jnp.tensordot(jnp.outer(down, across), read(rows[:, None], columns))


class Vanilla(NamedTuple):
    """The option without its trigger, at maturity and after each equal step `taken` back."""

    rows: jax.Array
    maturity: jax.Array
    taken: Real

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

    def at(self, time: Real) -> jax.Array:
        return between(self.rows, (1 - time / self.maturity) * self.taken, self.taken)
