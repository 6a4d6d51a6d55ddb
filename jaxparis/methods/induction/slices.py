"""A rollback that is saved on many dates, for paths to read."""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.program import Program
from jaxparis.markets.generator import Generator
from jaxparis.methods.induction.continuous import ContinuousStates
from jaxparis.methods.induction.events import Values
from jaxparis.methods.induction.layout import Layout, Resolution
from jaxparis.methods.induction.mesh import Grading, deviation_of
from jaxparis.methods.induction.rollback import Progress, Rollback
from jaxparis.methods.induction.sizes import Sizes
from jaxparis.numerics.perturbation import frozen

MOST_VALUES = 2**29
"""In one table: 2 GiB."""

_TICKS_A_ROW = 16
"""A continuous window uses fewer rows rather than more ticks each, unless a price needs them."""
_VOL_BUMP = 5e-4
_NEAR_MATURITY = 0.08
"""The value's kinks are followed down to this share of the deviation over the life."""


def held_on(
    rollback: Rollback,
    times: jax.Array,
    keep: Callable[[jax.Array, jax.Array], Any] = lambda values, time: values,
) -> Any:
    """`values[date, state, scale, variance, price]` once all is past on each of ascending `times`.

    They are in single precision, which may be applied to what `keep` makes of them instead.
    """

    def back_to(progress: Progress, time: jax.Array) -> tuple[Progress, Any]:
        progress = rollback.back_to(progress, time)
        return progress, jax.tree.map(jnp.float32, keep(_by_scale(progress.values), time))

    return jax.lax.scan(back_to, rollback.at_maturity(), times, reverse=True)[1]


def _by_scale(values: Values) -> jax.Array:
    """A program with a tally has one scale, and `per_tally` takes the place of a second."""
    if values.per_tally is None:
        return values.value
    return jnp.concatenate([values.value, values.per_tally], axis=1)


class Slices(NamedTuple):
    """The value of holding on at each date, in that date's money, as `Elements.powers`."""

    values: jax.Array
    """By date, state, scale, variance, element and power."""
    edges: jax.Array
    shifts: jax.Array
    """Each date's edges are the `edges` times this."""
    scales: jax.Array
    variances: jax.Array | None
    ticks: jax.Array | None
    """Those of a continuous clock, in the life."""
    vegas: jax.Array | None = None
    covariances: jax.Array | None = None
    """What jumps add to the values' covariance with the price, a year and over its square."""
    jump_variance: jax.Array | None = None
    """The same for the price itself."""


def sizes_for_slices(usual: Sizes, has_variance: bool) -> Sizes:
    """From those for one price. Every state is read at every price and date, and from one solve."""
    elements = max(usual.elements, 18 if has_variance else 36)
    usual = usual._replace(degree=4, elements=elements, repeats_in_time=False)
    if has_variance:
        return usual._replace(variances=12, clock_steps=24)
    return usual._replace(clock_steps=64)


def slices(
    terms: Any,
    market: Any,
    sizes: Sizes,
    times: jax.Array,
    periods: jax.Array,
    greeks: Collection[str],
) -> Slices:
    """On the ascending `times`, most of which cut the life into so many equal `periods`.

    Vega and the minimum-variance delta cost more, so they must be among the `greeks`.
    """
    layout = _layout(terms.program(market.localized()), sizes, periods)
    times = jnp.minimum(times, terms.maturity)

    def solve(market: Any) -> Slices:
        rollback = Rollback(terms.program(market.localized()), layout, Resolution(True, False))
        return _saved(rollback, times, with_jumps=market.has_jumps and "minimum_variance" in greeks)

    if "vega" not in greeks or market.variance_process is not None:
        return solve(market)
    both = jax.lax.map(lambda x: solve(market.with_more_vol(x)), np.array([0.0, _VOL_BUMP]))
    vegas = (both.values[1] - both.values[0]) / _VOL_BUMP
    return jax.tree.map(lambda x: x[0], both)._replace(vegas=vegas)


def _layout(program: Program, sizes: Sizes, periods: jax.Array) -> Layout:
    """A price's, with more elements at the kinks, and with whole ticks in each of the `periods`."""
    layout = Layout.of(program, sizes, program.market.spot, False)
    layout = dataclasses.replace(layout, grading=_finer_at_kinks(layout.grading, program))
    if (pace := layout.pace) is None:
        return layout
    life, window = layout.life, frozen(program.clocks[0].watch.clock.time_left(False))
    within_rows = jnp.floor(sizes.clock_steps * life / jnp.clip(window, 1e-9 * life, life))
    most = jnp.minimum(within_rows, jnp.maximum(_TICKS_A_ROW * sizes.clock_steps, pace.ticks))
    ticks = jnp.where(most >= periods, most - most % periods, most) * (pace.ticks > 0)
    pace = pace._replace(ticks=ticks.astype(jnp.int32), runs=jnp.bool(False))
    return dataclasses.replace(layout, pace=pace)


def _finer_at_kinks(grading: Grading, program: Program) -> Grading:
    """Today's value is smooth where the payoff bends, but that on the last dates is not."""
    deviation, ends = deviation_of(program), grading.places[np.array([0, -1])]
    bends = jnp.log(jnp.clip(program.landmarks(deviation).bends, 1e-30, 1e30))
    kinks = frozen(jnp.append(bends, grading.levels))[:, None]
    width = _NEAR_MATURITY * jnp.minimum(deviation, 1.0)
    near = jnp.clip(kinks + width * np.sinh(np.linspace(-4, 4, 17)), *ends)
    places = jnp.sort(jnp.append(grading.places, near))
    more = jnp.arctan(jnp.arcsinh((places - kinks) / width) / 3).sum(0) * 3 * ~grading.drifts
    counts = jnp.interp(places, grading.places, grading.counts) + more - more[0]
    return grading._replace(places=places, counts=counts)


def _saved(rollback: Rollback, times: jax.Array, with_jumps: bool) -> Slices:
    mesh, states = rollback.mesh, rollback.states
    prices, axis = rollback.nodes, rollback.generator.axis
    each = states.size * len(rollback.layout.scales) * rollback.layout.sizes.variances
    each *= (len(mesh.edges) - 1) * (mesh.degree + 1)
    if len(times) * each > MOST_VALUES:
        raise ValueError(
            f"a table holds at most {MOST_VALUES:,} values, and this contract has {each:,} on each "
            f"of {len(times):,} dates: take fewer rebalances, or a shorter window"
        )
    jumps = Generator.of(rollback.market, mesh, None).rest if with_jumps else None
    ticks, sharpened = None, lambda values, time: values
    if isinstance(states, ContinuousStates):
        ticks = 1.0 * states.pace.ticks
    if isinstance(states, ContinuousStates) and states.rows:
        # A date lies halfway between two ticks, so with steps of that length one matrix serves all.
        half = jnp.where(states.is_instant, np.inf, states.period / 2)
        rollback.line = rollback.line._replace(
            longest=jnp.minimum(rollback.line.longest, half), parts=1
        )
        if not states.watch.clock.resets:
            sharpened = _without_ripples(rollback, states)

    def keep(values: jax.Array, time: jax.Array) -> tuple[jax.Array, jax.Array | None]:
        values = sharpened(values, time) / rollback.weight(time)
        if jumps is None:
            return mesh.powers(values), None
        moves = (values * prices) @ jumps.T - prices * (values @ jumps.T)
        return mesh.powers(values), mesh.powers(moves / (prices**2 * rollback.shift(time)))

    values, covariances = held_on(rollback, times, keep)
    spot = rollback.market.spot
    return Slices(
        values=values,
        edges=mesh.edges,
        shifts=jax.vmap(rollback.shift)(times),
        scales=rollback.layout.scales,
        variances=None if axis is None else axis.variances,
        ticks=ticks,
        covariances=covariances,
        jump_variance=None if jumps is None else mesh.reader(spot) @ jumps @ (prices / spot) ** 2,
    )


def _without_ripples(
    rollback: Rollback, states: ContinuousStates
) -> Callable[[jax.Array, jax.Array], jax.Array]:
    """As `ContinuousStates.sharpened`, for all the rows of a clock that is never emptied.

    A mode that decays by exp(−z) in a period lacks 1/z − 1/(2·sinh(z/2)) of one tick's change.
    z/(24 + z²) has the same limits, and is within 15% of that.
    """
    decay = -rollback.generators(0.0, states.period)[0, 0] * states.period
    lacking = jnp.linalg.solve(24 * np.eye(len(decay)) + decay @ decay, decay) * ~states.is_instant

    def sharpened(values: jax.Array, time: jax.Array) -> jax.Array:
        above = rollback.above(time)
        change = jnp.asarray(jnp.gradient(values[1:-2], axis=0)) * states.beyond(time, above)
        return values.at[1:-2].add((change.reshape(-1, len(decay)) @ lacking).reshape(change.shape))

    return sharpened
