"""Plain independent paths, seen on given dates, with any triggers' clocks drawn along them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.any_of import JointWatch
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.execution import tuning
from jaxparis.execution.devices import spread
from jaxparis.markets.base import Market
from jaxparis.methods.monte_carlo import dynamics
from jaxparis.methods.monte_carlo.followers import (
    Follower,
    Segment,
    Track,
    TrackState,
    clock_readings,
    most_steps,
    track_after,
    track_today,
)
from jaxparis.methods.monte_carlo.noise import Noise, Shocks
from jaxparis.methods.monte_carlo.timeline import MAX_STEPS, PathTimeline, Step
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Number, Real

PATH_BYTES = 2048
"""About what one path takes while it is drawn, with a clock and a tangent."""

_VECTOR = 64
_BRIDGE_SALT = np.uint32(0x85EBCA6B)
"""Mixed into the key for the bridges within a step, so that the steps' own draws do not change."""


class Sighting(NamedTuple):
    """The paths, with a row for each date. Fields that do not apply are None."""

    log_price: jax.Array
    """The log of the price over today's."""
    income: jax.Array | None
    """The log of the shares that one share has become, with dated dividends reinvested."""
    variance: jax.Array | None


class _Walk(NamedTuple):
    steps: jax.Array
    inner_steps: jax.Array
    time: jax.Array
    log_price: jax.Array
    income: jax.Array | None
    market: Any
    tracked: list[TrackState]
    shocks: Shocks


def sample(
    followers: Sequence[Follower],
    market: Market,
    dates: jax.Array,
    noise: Noise,
    *,
    known: Callable[[jax.Array], jax.Array] | None = None,
    drift: Callable[[jax.Array], Real] | None = None,
    base: PathTimeline | None = None,
) -> tuple[Sighting, list[Track]]:
    """The paths on each of the ascending `dates`, and the `Track` of each of the `followers`.

    If `known` gives the log price at any time, the path is that one, and is straight within a step.
    `drift(time)` is added to the log price. With a `base` timeline the prices are drawn on its
    steps, and any further steps that the followers need are filled in by Brownian bridges.
    """
    shape, market = noise.indices.shape, market.localized()
    followers = [Follower(frozen(watch), line) for watch, line in followers]
    lines, spot = [line for _, line in followers], frozen(market.spot)
    watched = JointWatch.unchecked(
        parts=tuple(part for x in followers for part in x.parts if part.is_continuous)
    )
    bridged = watched if watched.parts else None
    fits = most_steps(followers) <= MAX_STEPS
    horizon = functools.reduce(jnp.maximum, (line.horizon for line in lines))

    def observed(
        tracked: list[TrackState], steps: list[Step], segment: Segment, shocks: Shocks
    ) -> list[TrackState]:
        return [
            track_after(*x, spot, segment, shocks)
            for x in zip(followers, tracked, steps, strict=True)
        ]

    def bridge_until(walk: _Walk, until: jax.Array, segment: Segment) -> _Walk:
        def take(state: tuple[_Walk, jax.Array]) -> tuple[_Walk, jax.Array]:
            (walk, roughness), steps = state, _next_steps(lines, state[0].time, until)
            shocks = Noise(noise.words ^ _BRIDGE_SALT, noise.indices).shocks(
                walk.inner_steps, market, bridged
            )
            is_last = steps[0].end >= until - ROUND_OFF
            share = jnp.where(is_last, 1.0, steps[0].length / (until - walk.time))
            end = walk.log_price + share * (segment.end - walk.log_price)
            end += root(roughness * share * (1 - share)) * shocks.price
            piece = Segment(
                walk.log_price, end, jnp.where(is_last, segment.after, end), roughness * share
            )
            return walk._replace(
                inner_steps=walk.inner_steps + 1,
                time=steps[0].end,
                log_price=end,
                tracked=observed(walk.tracked, steps, piece, shocks),
            ), roughness * (1 - share)

        first = walk, jnp.broadcast_to(segment.roughness, shape)
        return jax.lax.while_loop(lambda x: x[0].time < until - ROUND_OFF, take, first)[0]

    def advance(walk: _Walk, date: jax.Array) -> _Walk:
        steps = _next_steps(lines if base is None else [base], walk.time, date)
        start, until, _ = steps[0]
        price = market.spot * jnp.exp(walk.log_price)
        move = dynamics.move(market, walk.market, price, start, until, walk.shocks.market)
        end = walk.log_price + move.mean + root(move.variance) * walk.shocks.price
        if drift is not None:
            end += drift(until) - drift(start)
        if known is not None:
            end, move = known(until), move._replace(roughness=0.0)
        drop = dynamics.drop(market, market.spot, start, until)
        segment = Segment(
            walk.log_price, end, end if drop is None else drop.after(end), move.roughness
        )
        if base is None:
            walk = walk._replace(tracked=observed(walk.tracked, steps, segment, walk.shocks))
        else:
            walk = bridge_until(walk, until, segment)
        return walk._replace(
            steps=walk.steps + 1,
            time=until,
            log_price=segment.after,
            income=None if walk.income is None else walk.income + end - segment.after,
            market=move.state,
            shocks=noise.shocks(walk.steps + 1, market, bridged, walk.shocks),
        )

    def until(walk: _Walk, date: jax.Array) -> tuple[_Walk, Any]:
        walk = jax.lax.while_loop(
            lambda walk: fits & (walk.time < jnp.minimum(date, horizon) - ROUND_OFF),
            lambda walk: advance(walk, date),
            walk,
        )
        variance = walk.market if jnp.ndim(walk.market) else None
        readings = [
            clock_readings(x.parts, own) for x, own in zip(followers, walk.tracked, strict=True)
        ]
        return walk, (Sighting(walk.log_price, walk.income, variance), readings)

    zeros = jnp.zeros(shape)
    first = _Walk(
        steps=jnp.int32(0),
        inner_steps=jnp.int32(0),
        time=jnp.zeros(()),
        log_price=zeros,
        income=None if market.dividends is None else zeros,
        market=dynamics.first_state(market, shape),
        tracked=[track_today(follower, spot, zeros) for follower in followers],
        shocks=noise.shocks(0, market, bridged),
    )
    last, (sighting, readings) = jax.lax.scan(until, first, dates)
    return sighting, [Track(x, *own[1:]) for x, own in zip(readings, last.tracked, strict=True)]


def _next_steps(lines: Sequence[PathTimeline], time: jax.Array, stop: jax.Array) -> list[Step]:
    """The next step, as each timeline sees it. It ends where the first of theirs does."""
    steps = [line.after(time, stop) for line in lines]
    if len(steps) == 1:
        return steps
    ends = [jnp.where(x.end > time + ROUND_OFF / 2, x.end, np.inf) for x in steps]
    end = functools.reduce(jnp.minimum, ends)
    return [
        Step(time, end, step.is_fixing & (own <= end + ROUND_OFF))
        for step, own in zip(steps, ends, strict=True)
    ]


def default_chunk() -> int:
    """How many paths a device holds at a time, unless the user says."""
    return tuning.paths_at_once(on_cpu=2048, bytes_each=PATH_BYTES)


def in_blocks(block: Callable[[Number], Any], first: Real, paths: int, chunk: int | None) -> Any:
    """Apply `block` to the indices of `paths` paths, a chunk at a time, over all devices.

    Its results have the paths on their first axis.
    """
    chunk = chunk or default_chunk()
    count = -(-paths // chunk)
    # The compiler's loops are five times slower unless the chunk is a whole number of vectors.
    chunk = min(chunk, -(-paths // (count * _VECTOR)) * _VECTOR)
    count = -(-paths // chunk)
    blocks = spread(lambda i: block(first + i * chunk + jnp.arange(chunk)), jnp.arange(count))
    return jax.tree.map(lambda x: x.reshape(count * chunk, *x.shape[2:])[:paths], blocks)
