"""Plain independent paths, seen on given dates, with the trigger's clock drawn along them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.watch import Watch
from jaxparis.execution import tuning
from jaxparis.methods.monte_carlo import dynamics
from jaxparis.methods.monte_carlo.bridge import Bridge, Levels
from jaxparis.methods.monte_carlo.counters import counter
from jaxparis.methods.monte_carlo.noise import Noise, Shocks
from jaxparis.methods.monte_carlo.timeline import MAX_STEPS, Step, Timeline
from jaxparis.numerics.devices import spread
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Number

PATH_BYTES = 2048
"""About what one path takes while it is drawn, with a clock and a tangent."""

_VECTOR = 64


class Sighting(NamedTuple):
    """Paths on one date. Fields that do not apply are None."""

    log_price: Number
    """The log of the price over today's."""
    income: Number
    """The log of the shares that one share has become, with dated dividends reinvested."""
    variance: Number
    clock: Number
    """Years on a continuous clock, or the fixings counted."""
    progress: Number
    """The same, but for a moving window the hits that it needs less those still to come."""


class _Walk(NamedTuple):
    index: Number
    time: Number
    log_price: Number
    income: Number
    market: Number
    clock: Any
    fired_at: Number
    shocks: Shocks


def sample(
    watch: Watch | None,
    market: Any,
    line: Timeline,
    dates: Number,
    noise: Noise,
    known: Callable[[Number], Number] | None = None,
) -> tuple[Sighting, Number]:
    """The paths on each of `dates`, a row per date, and when each trigger fired, or infinity.

    A path that is `known`, as a log price at any time, is straight within a step.
    """
    shape, watch, market = noise.indices.shape, frozen(watch), market.localized()
    fits = line.bound() <= MAX_STEPS

    def advance(walk: _Walk, date: Number) -> _Walk:
        step = line.after(walk.time, date)
        spot = market.spot * jnp.exp(walk.log_price)
        move = dynamics.move(market, walk.market, spot, step.start, step.end, walk.shocks.market)
        end = walk.log_price + move.mean + root(move.variance) * walk.shocks.price
        if known is not None:
            end, move = known(step.end), move._replace(roughness=0.0)
        drop = dynamics.drop(market, market.spot, step.start, step.end)
        log_price = end if drop is None else drop.after(end)
        clock, fired_at = walk.clock, walk.fired_at
        if watch is not None:
            prices = frozen((walk.log_price, end, log_price))
            seen = frozen((market.spot, step, move.roughness))
            clock, when = _tick(watch, clock, *seen, prices, walk.shocks)
            fired_at = jnp.minimum(fired_at, when)
        income = None if drop is None else walk.income + end - log_price
        shocks = noise.shocks(walk.index + 1, market, watch)
        return _Walk(
            walk.index + 1, step.end, log_price, income, move.state, clock, fired_at, shocks
        )

    def until(walk: _Walk, date: Number) -> tuple[_Walk, Sighting]:
        walk = jax.lax.while_loop(
            lambda walk: fits & (walk.time < date - ROUND_OFF) & (walk.time < line.horizon),
            lambda walk: advance(walk, date),
            walk,
        )
        clock = progress = walk.clock
        if watch is not None and not watch.is_continuous:
            rule = counter(watch.clock)
            clock, progress = rule.count(walk.clock), rule.progress(walk.clock)
        variance = walk.market if jnp.ndim(walk.market) else None
        return walk, Sighting(walk.log_price, walk.income, variance, clock, progress)

    zeros = jnp.zeros(shape)
    first = _Walk(
        jnp.int32(0),
        jnp.zeros(()),
        zeros,
        None if market.dividends is None else zeros,
        dynamics.first_state(market, shape),
        *_today(watch, frozen(market.spot), shape),
        noise.shocks(0, market, watch),
    )
    last, sightings = jax.lax.scan(until, first, dates)
    return sightings, last.fired_at


def in_blocks(block: Callable[[Number], Any], first: Number, paths: int, chunk: int | None) -> Any:
    """Apply `block` to the indices of `paths` paths, a chunk at a time, over all devices.

    Its results have the paths on their first axis.
    """
    chunk = chunk or tuning.paths_at_once(on_cpu=2048, bytes_each=PATH_BYTES)
    count = -(-paths // chunk)
    # With a ragged last vector, the compiler's loops ran five times slower.
    chunk = min(chunk, -(-paths // (count * _VECTOR)) * _VECTOR)
    count = -(-paths // chunk)
    blocks = spread(lambda i: block(first + i * chunk + jnp.arange(chunk)), jnp.arange(count))
    return jax.tree.map(lambda x: x.reshape(count * chunk, *x.shape[2:])[:paths], blocks)


def _today(watch: Watch | None, spot: Number, shape: tuple[int, ...]) -> tuple[Any, Number]:
    if watch is None:
        return None, jnp.full(shape, np.inf)
    clock = watch.clock
    fired_at = jnp.full(
        shape, jnp.where((clock.triggered > 0) | watch.fires_now(spot), 0.0, np.inf)
    )
    if not watch.is_continuous:
        return counter(clock).start(shape), fired_at
    return jnp.full(shape, clock.span[0] - clock.time_left(watch.beyond(spot)), float), fired_at


def _tick(
    watch: Watch,
    state: Any,
    reference: Number,
    step: Step,
    roughness: Number,
    prices: tuple[Number, Number, Number],
    shocks: Shocks,
) -> tuple[Any, Number]:
    """The clock after a step, and the time within it at which it fires, or infinity.

    `prices` are those at the start, at the end, and after any dividend there.
    """
    clock = watch.clock
    beyond = Levels.of(watch, reference, step.end).beyond(prices[2])
    if not watch.is_continuous:
        rule = counter(clock)
        state = rule.after(state, beyond, step.is_fixing)
        return state, jnp.where(rule.fired(state), step.end, np.inf)
    bridge = Bridge.of(Levels.of(watch, reference, step.start), *prices[:2], roughness, shocks)
    state, when = _run_on(clock, state, bridge, step.length, shocks)
    when = jnp.where(beyond & (clock.span[0] <= 0), jnp.minimum(when, step.length), when)
    return (state * beyond if clock.resets else state), step.start + when


def _run_on(
    clock: Any, elapsed: Number, bridge: Bridge, length: Number, shocks: Shocks
) -> tuple[Number, Number]:
    """A continuous clock, through a step's time beyond: its head, its middle and its tail."""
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
