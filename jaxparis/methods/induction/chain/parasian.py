"""A ParAsian clock watched continuously.

The state is the time that may still be spent inside, and that left on the clock. Each runs down
only on its own side of the barrier, and the trigger fires if the second runs out first. All states
with the same total of steps are solved at once, a column for each step of the clock.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import TIE
from jaxparis.methods.induction.chain.generator import Generator, Held
from jaxparis.methods.induction.chain.march import (
    March,
    Steps,
    Vanilla,
    between_both,
    with_momentum,
)
from jaxparis.methods.induction.grids.parisian import INSTANT
from jaxparis.methods.induction.grids.timeline import Resolution, Running
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number


def parasian_values(generator: Generator, vanilla: Vanilla, resolution: Resolution) -> jax.Array:
    """Today's values."""
    problem, (march, _, clock) = generator.problem, _march(generator, vanilla, resolution)
    can_fire = problem.terms.watch.clock.time_left(True) <= problem.terms.maturity * (1 + TIE)
    return jnp.where(can_fire, march.last()[clock.taken - 1], problem.unfired(vanilla.at(0.0)))


def parasian_running(generator: Generator, vanilla: Vanilla, resolution: Resolution) -> Running:
    """The values at any time, with any time left on the clock."""
    march, inside, clock = _march(generator, vanilla, resolution)
    by_total = march.every()

    def at(time: jax.Array, left: jax.Array) -> jax.Array:
        slack = generator.problem.terms.maturity - time - left
        places = slack / inside.length - 0.5, left / clock.length - 0.5
        lasts = inside.taken - 1, clock.taken - 1
        return between_both(lambda row, column: by_total[row + column, column], places, lasts)

    return at


def _march(
    generator: Generator, vanilla: Vanilla, resolution: Resolution
) -> tuple[March, Steps, Steps]:
    """The loop over the totals, the steps inside, and those of the clock."""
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
        right = with_momentum(held.values, older)
        right += weight * (with_momentum(nearer, nearest) - right)
        if held.pull is not None:
            before = jnp.concatenate([0 * held.pull[:1], held.pull[:-1]])
            held = held._replace(pull=held.pull + weight * (before - held.pull))
        time = jnp.clip(time, 0.0, maturity)
        around = time, jnp.maximum(inside.length, clock.length)
        new = held.stepped(generator, step, right, problem.live_floor(time), around)
        return jax.tree.map(lambda *x: jnp.where(numbers > 0, *x), new, state[0]), held.values

    first = problem.unfired(vanilla.at(maturity - clock.back(jnp.minimum(columns, clock.taken))))
    totals, count = jnp.arange(2, inside.most + clock.most + 1), inside.taken + clock.taken - 1
    return March(take, (Held.of(problem, first), first), totals, count), inside, clock
