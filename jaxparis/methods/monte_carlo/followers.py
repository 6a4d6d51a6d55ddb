"""A contract's clocks, drawn along plain paths one step at a time."""

import functools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.counters import counter
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.watch import AnyWatch, Watch
from jaxparis.methods.monte_carlo.bridge import Bridge, LogBarriers
from jaxparis.methods.monte_carlo.noise import Shocks
from jaxparis.methods.monte_carlo.timeline import PathTimeline, Step
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Number, Real


class Follower(NamedTuple):
    """The triggers, if any, of a contract that is tracked along the paths, and its time steps."""

    watch: AnyWatch | None
    line: PathTimeline

    @property
    def parts(self) -> tuple[Watch, ...]:
        return () if self.watch is None else self.watch.parts


def most_steps(followers: Sequence[Follower]) -> jax.Array:
    """A bound on the steps that they need together. It broadcasts."""
    return functools.reduce(operator.add, (line.bound() for _, line in followers))


class Track(NamedTuple):
    """The history of a `Follower`. `clocks` has an array for each trigger, with a row per date."""

    clocks: list[jax.Array]
    """Years on a continuous clock, or the fixings counted."""
    fired_at: jax.Array
    """When the first of its triggers fired, or infinity."""
    on_firing: jax.Array
    """The log price at the end of the step in which it did."""


class TrackState(NamedTuple):
    """What is carried from step to step to build a `Track`: `states` has one for each clock."""

    states: list[Any]
    fired_at: jax.Array
    on_firing: jax.Array


class Segment(NamedTuple):
    """The log prices over a step: at its start, at its end, and after any dividend there."""

    start: jax.Array
    end: jax.Array
    after: jax.Array
    roughness: Real


def track_today(follower: Follower, spot: jax.Array, zeros: jax.Array) -> TrackState:
    def start(part: Watch) -> Any:
        clock = part.clock
        if part.is_continuous:
            return zeros + clock.span[0] - clock.time_left(part.beyond(spot))
        return counter(clock).start(zeros.shape)

    watch = follower.watch
    has_fired = watch is not None and (watch.clock.triggered > 0) | watch.fires_now(spot)
    fired_at = zeros + jnp.where(has_fired, 0.0, np.inf)
    return TrackState([*map(start, follower.parts)], fired_at, zeros)


def clock_readings(parts: Sequence[Watch], tracked: TrackState) -> list[jax.Array]:
    """The `clocks` of a `Track` on one date."""
    if not parts or parts[0].is_continuous:
        return tracked.states
    return [1.0 * counter(x.clock).count(own) for x, own in zip(parts, tracked.states, strict=True)]


def track_after(
    follower: Follower,
    tracked: TrackState,
    step: Step,
    spot: jax.Array,
    segment: Segment,
    shocks: Shocks,
) -> TrackState:
    """A follower's state after one more step. Past its horizon nothing fires."""
    is_alive, fired_at, states = (
        step.start < follower.line.horizon - ROUND_OFF,
        tracked.fired_at,
        [],
    )
    for part, state in zip(follower.parts, tracked.states, strict=True):
        state, when = _tick(part, state, spot, *frozen((step, segment)), shocks)
        fired_at = jnp.minimum(fired_at, jnp.where(is_alive, when, np.inf))
        states.append(state)
    on_firing = jnp.where(fired_at < tracked.fired_at, segment.after, tracked.on_firing)
    return TrackState(states, fired_at, on_firing)


def _tick(
    watch: Watch, state: Any, reference: jax.Array, step: Step, segment: Segment, shocks: Shocks
) -> tuple[Any, jax.Array]:
    """The clock after a step, and the time within it at which it fires, or infinity."""
    clock = watch.clock
    beyond = LogBarriers.of(watch, reference, step.end).beyond(segment.after)
    if not watch.is_continuous:
        rule = counter(clock)
        state = rule.after(state, beyond, step.is_fixing)
        return state, jnp.where(rule.fired(state), step.end, np.inf)
    levels = LogBarriers.of(watch, reference, step.start)
    bridge = Bridge.of(levels, segment.start, segment.end, segment.roughness, shocks)
    state, when = _advance_continuous_clock(clock, state, bridge, step.length, shocks)
    when = jnp.where(beyond & (clock.span[0] <= 0), jnp.minimum(when, step.length), when)
    return (state * beyond if clock.resets else state), step.start + when


def _advance_continuous_clock(
    clock: Any, elapsed: Number, bridge: Bridge, length: Number, shocks: Shocks
) -> tuple[Number, Number]:
    """A continuous clock after a step, and the time into the step at which it fires, or infinity.

    The step's time beyond the barrier has three parts: the `head` before the first touch, the
    `middle` between the first and the last, and the `tail` after the last.
    """
    window = clock.span[0]
    share = bridge.first(shocks)
    last = jnp.where(bridge.touches, bridge.last, 1.0) * length
    first = jnp.where(bridge.touches, share * last, length)
    head, tail = bridge.was_beyond * first, bridge.is_beyond * (length - last)
    left, slack = window - elapsed, ROUND_OFF * window
    if clock.resets:
        # The steps are too short for an excursion between the two touches to fire it.
        total, middle = jnp.where(bridge.touches, tail, elapsed + head), jnp.zeros(())
    else:
        middle = jnp.where(bridge.touches, last * bridge.time_beyond(share, shocks) - head, 0.0)
        total = elapsed + head + middle + tail
    when = jnp.where(
        total >= window - slack, jnp.minimum(length - (total - window), length), np.inf
    )
    if not clock.resets:
        within = first + (last - first) * (left - head) / jnp.where(middle > 0, middle, 1.0)
        when = jnp.where(head + middle >= left, within, when)
    when = jnp.where(bridge.was_beyond & (head >= left - slack), jnp.minimum(left, length), when)
    when = jnp.maximum(when, 0.0)
    return total, jnp.where(window > 0, when, jnp.where(bridge.touches, first, np.inf))
