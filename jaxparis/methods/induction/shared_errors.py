"""The errors that all the solves of one contract share, so that no difference shows them."""

import jax
import jax.numpy as jnp

from jaxparis.contracts.program import Program
from jaxparis.contracts.triggers import MovingWindow
from jaxparis.methods.induction import windows
from jaxparis.methods.induction.layout import Layout
from jaxparis.methods.induction.mesh import deviation_of
from jaxparis.methods.induction.short_windows import ShortWindow
from jaxparis.methods.induction.sizes import Join, is_on_fixings, ratio_of_levels
from jaxparis.numerics.pytree import Real
from jaxparis.numerics.special import normal_tail

_ROUND_OFF = 1e-11
_TICK_ERROR, _JUMP_ERROR, _CHOICE_ERROR, _LOOK_ERROR = 2e-7, 5e-7, 3e-6, 3e-3
"""Of the stake, per deviation over the life. `benchmarks/error_constants.py` checks them."""
MERGING_SHARE = 5e-4
"""Of the stake, for a clock with merged states, per deviation over its window."""
_OVERLAP = 1e-3
"""The share of the stake that hangs on a clock which the other side's hits empty."""


def shared_error(program: Program, layout: Layout, spots: jax.Array) -> jax.Array:
    """At each spot."""
    sizes, deviation, life = layout.sizes, deviation_of(program), jnp.maximum(layout.life, 1e-9)
    share: Real = _ROUND_OFF
    if layout.pace is not None:
        share += _TICK_ERROR * deviation * (24 / sizes.clock_steps) ** 2
    if layout.pace is not None and layout.short is not None:
        share += _error_of_a_touch(program, layout.short, layout.pace.ticks == 0, spots)
    if program.market.has_jumps:  # Both meshes are coarse where a wide law's tails land.
        share += _JUMP_ERROR * deviation**2 * (128 / sizes.nodes) ** 4 * (sizes.variances == 1)
    if program.has_choices:
        share += _CHOICE_ERROR * deviation * (128 / sizes.nodes) ** 2
        # A right is looked at once a step, and that is not extrapolated.
        if not sizes.repeats_in_time:
            looks = jnp.maximum(sizes.steps, program.clocks[0].watch.fixing_count(life))
            share += _LOOK_ERROR * deviation / looks
    if is_on_fixings(program.clocks) and not program.clocks[0].latches:
        share += _error_of_merging(program, layout, deviation**2 / life)
    return share * program.contract.scale(spots) * (program.maturity > 0)


def _error_of_a_touch(
    program: Program, short: ShortWindow, is_short: Real, spots: jax.Array
) -> jax.Array:
    """It stands in for a short window but for the delay, and what may happen within that."""
    watch, deviation = program.clocks[0].watch, deviation_of(program)
    delay = watch.clock.time_left(False) / jnp.maximum(program.maturity, 1e-9)
    error = is_short * deviation * delay
    if program.has_choices:  # A right that is about to lapse still has time value near its kink.
        own = short.deviations.max()
        distance = abs(jnp.log(spots[:, None] / program.landmarks(deviation).bends))
        is_lapsing = program.ends_when_latched * watch.beyond(spots)
        error += is_lapsing * (distance < 3 * own).any(1) * own / 4
    return error


def _error_of_merging(program: Program, layout: Layout, variance: jax.Array) -> jax.Array:
    """Of keeping fewer states than the clocks have, with this `variance` a year."""
    error, memory, clock_sizes = jnp.zeros(()), jnp.zeros(()), layout.sizes.clock_sizes
    for clock, size in zip(program.clocks, clock_sizes, strict=True):
        trigger, pause = clock.watch.clock, clock.pause * size.pauses
        window = trigger.of * trigger.step if isinstance(trigger, MovingWindow) else 0.0
        memory = jnp.maximum(memory, pause + window)
        if size.pauses or not all(windows.is_exact(m, trigger.of, False) for m in size.hits):
            error += MERGING_SHARE * jnp.sqrt(
                variance * jnp.minimum(pause / 4 + window, layout.life)
            )
    if clock_sizes[0].join is Join.APART:
        # The price must cross from the first level to the nearest other, and come back.
        distance = 2 * jnp.log(ratio_of_levels([clock.watch for clock in program.clocks]))
        error += _OVERLAP * 2 * normal_tail(distance / jnp.sqrt(variance * memory + 1e-12))
    return error
