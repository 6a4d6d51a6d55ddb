"""From the values at the nodes to the figures at each spot, once today's events are decided."""

from typing import TypeVar

import jax
import jax.numpy as jnp

from jaxparis.contracts.program import End, Moment
from jaxparis.markets.generator import brownian_variance
from jaxparis.methods.induction import choices, pasting
from jaxparis.methods.induction.continuous import ContinuousStates
from jaxparis.methods.induction.events import Values, before
from jaxparis.methods.induction.layout import carry
from jaxparis.methods.induction.rollback import Progress, Rollback
from jaxparis.numerics.autodiff import jet
from jaxparis.numerics.chebyshev import highest_coefficient
from jaxparis.numerics.perturbation import frozen, motion
from jaxparis.numerics.pytree import Real

Figures = dict[str, jax.Array]
Tree = TypeVar("Tree", Values, jax.Array)

SPOT_JET = ("price", "delta", "gamma")

_INSTANT = 1e-7
"""The model's rates today are their means over so many years."""


def decided(
    rollback: Rollback,
    held: Values,
    at_nodes: Values,
    spots: jax.Array,
    time: Real,
    look: pasting.Look | None = None,
) -> Values:
    """The values at each spot in today's state, from those of holding on there in every state."""
    program, states = rollback.program, rollback.states
    now = Moment.at(time, spots, rollback.scale)
    events = [*program.on_date(now), *program.at_close(now), *program.rights(now)]
    occasion = rollback.occasion(events, time)._replace(look=look)
    found = before(
        held, occasion, rollback.credit, states, shares=choices.all_or_none, at_nodes=at_nodes
    )
    if program.tally is not None:
        found = found._replace(value=found.value + program.tally * found.per_tally)
    return jax.tree.map(
        lambda x: x[states.today(frozen(spots)), :, 0, jnp.arange(len(spots))], found
    )


def read(rollback: Rollback, values: Tree, spots: jax.Array) -> Tree:
    """`values[..., node]` at the spots, by polynomials that cross no barrier."""
    states = rollback.states
    near = states.side_of(frozen(spots)) if isinstance(states, ContinuousStates) else None
    mesh, second = rollback.mesh, rollback.generator.convexity / rollback.nodes[:, None] ** 2
    bend = frozen(mesh.sharper_bend(spots, second, jnp.exp(rollback.layout.grading.levels)))
    reader = mesh.reader(spots, near) + motion(spots)[:, None] ** 2 / 2 * bend
    if (short := rollback.layout.short) is not None:
        reader += short.correction(rollback.program.clocks[0].watch, mesh, spots)
    return jax.tree.map(lambda x: x @ reader.T, values)


def figures(
    rollback: Rollback, progress: Progress, spots: jax.Array, names: tuple[str, ...]
) -> Figures:
    """The price, what the named Greeks need of it, and the error of the states and the scales."""
    order = 2 if "gamma" in names else int(bool({"delta", "vanna"} & {*names}))
    values, states, errors = progress.values, rollback.states, []
    if isinstance(states, ContinuousStates):
        generators, above = rollback.generators(0.0, states.period)[:, 0], rollback.above(0.0)
        values = jax.tree.map(lambda x: states.sharpened(x, generators, above), values)
        if states.rows:
            inside = states.error_inside(progress.values.value, generators[0])
            errors.append(rollback.generator.at_today(inside))
    at_nodes = jax.tree.map(rollback.generator.at_today, values)
    errors.append(states.state_error(at_nodes.value))

    look = rollback.look(0.0, progress.length)

    def price(spots: jax.Array) -> tuple[jax.Array, jax.Array]:
        held = read(rollback, at_nodes, spots)
        by_scale = decided(rollback, held, at_nodes, spots, 0.0, look).value
        rows = by_scale.T[:1]
        if look is not None and rollback.layout.sizes.extrapolates_boundary:
            rows = jnp.vstack([rows, _margin(rollback, held, spots, look.period, rows[0])])
        return rows, by_scale

    slopes, by_scale = jet(price, spots, order)
    found = {name: rows[0] for name, rows in zip(SPOT_JET, slopes, strict=False)}
    if rollback.layout.sizes.extrapolates_boundary:
        found["margin"] = jnp.stack(slopes)[:, 1:]
    found["state_error"] = abs(by_scale @ highest_coefficient(by_scale.shape[1]))
    found["state_error"] += abs(jnp.concatenate(errors) @ rollback.mesh.reader(spots).T).max(0)
    if "theta" in names and not rollback.market.has_surface:
        found["theta"] = _theta(rollback, values, at_nodes, spots)
    return found


def _margin(
    rollback: Rollback, held: Values, spots: jax.Array, period: Real, price: jax.Array
) -> jax.Array:
    rights = rollback.program.rights(Moment.at(0.0, spots, rollback.scale))
    smooth = [x for x in rights if isinstance(x, End) and x.delay is not None]
    own = held.value[rollback.states.today(frozen(spots)), 0, 0, jnp.arange(len(spots))]
    return pasting.margin(smooth, period, own, price)


def _theta(rollback: Rollback, values: Values, at_nodes: Values, spots: jax.Array) -> jax.Array:
    """By the equation, which holds with a clock running too. A right that is used has its own."""
    generator = rollback.generator

    def change(values: jax.Array, at_nodes: jax.Array) -> tuple[jax.Array, jax.Array]:
        (held, delta, gamma), _ = jet(lambda x: (read(rollback, at_nodes, x), None), spots, 2)
        variance = brownian_variance(rollback.market, spots * rollback.scale, 0.0, _INSTANT)
        if generator.axis is not None:
            variance += rollback.market.variance_process.today
        rate = carry(rollback.program, spots, 0.0, _INSTANT)
        generated = variance / 2 * spots**2 * gamma + rate * spots * delta
        if generator.rest is not None:
            rest = values.reshape(-1, len(generator.rest)) @ generator.rest.T
            generated += read(rollback, generator.at_today(rest.reshape(values.shape)), spots)
        return held, jnp.negative(generated)

    held, changes = jax.tree.transpose(
        jax.tree.structure(values), None, jax.tree.map(change, values, at_nodes)
    )

    def later(time: jax.Array) -> jax.Array:
        own = jax.tree.map(lambda x, slope: x + time * slope, held, changes)
        if rollback.has_credit:
            now = Moment.at(0.0, spots, rollback.scale)
            own = rollback.earned(own, rollback.accrual(now, time, 0.0))
        # Where a jump lands, the value is taken to keep its worth.
        landed = jax.tree.map(lambda x: x * rollback.weight(time), at_nodes)
        return decided(rollback, own, landed, spots, time).value[:, 0] / rollback.weight(time)

    return jax.jvp(later, (jnp.zeros(()),), (jnp.ones(()),))[1]
