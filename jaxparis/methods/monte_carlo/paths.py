"""A block of weighted paths of one option, from today to maturity."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.any_of import JointWatch
from jaxparis.contracts.breaks import breaks_of
from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.contracts.program import Program
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.triggers import ParAsian, Parisian
from jaxparis.contracts.watch import Watch
from jaxparis.markets.base import Market
from jaxparis.methods.monte_carlo import dynamics
from jaxparis.methods.monte_carlo.bridge import Bridge, LogBarriers
from jaxparis.methods.monte_carlo.noise import REPLICATES, Noise, Shocks, SobolBridge, Stream
from jaxparis.methods.monte_carlo.payments import on_latching
from jaxparis.methods.monte_carlo.pinning import Pins
from jaxparis.methods.monte_carlo.survival import BranchedClock, OnFixings, Survival, first_to_fire
from jaxparis.methods.monte_carlo.timeline import PathTimeline
from jaxparis.numerics import draws
from jaxparis.numerics.perturbation import frozen, motion, root
from jaxparis.numerics.pytree import Number, Real

_MIRROR = np.array([[1.0], [-1.0]])
"""Each path has an antithetic twin, on a first axis."""
_MIRROR_BITS = np.array([[0], [2**32 - 1]], np.uint32)
_REBATE_STEPS = 64
"""Steps in which to time the rebate of a continuous ParAsian clock."""


class Ending(NamedTuple):
    """The log of the final price over today's, the likelihood ratio, and the `Survival`."""

    log_price: Number
    weight: Number
    survival: Survival


class _Walk(NamedTuple):
    time: Number
    log_price: Number
    shift: Number
    read_at: tuple[Number, Number]
    log_weight: Number
    market: Real
    triggers: list[Any]
    paid: Any
    shocks: Shocks
    rest: Number


def timeline(terms: Terms, market: Any, step: float | None) -> PathTimeline:
    """The time steps for pricing. It broadcasts."""
    line = fewest_steps(terms, market, step)
    is_on_fixings = terms.watch is not None and not terms.watch.is_continuous
    if not is_on_fixings or market.has_local_vol or market.steps_exactly(False):
        return line
    # The run that estimates the bias needs longer steps, and none may pass a fixing.
    return line.altered(longest=jnp.minimum(line.longest, terms.watch.clock.step / 2))


def fewest_steps(terms: Terms, market: Any, step: float | None) -> PathTimeline:
    """The steps that the contract and the market need, none longer than `step`."""
    line = PathTimeline.of(terms.maturity, terms.watch, market, step)
    if terms.watch is None or not terms.watch.is_continuous:
        return line
    clocks = [part.clock for part in terms.watch.parts]
    # An excursion may be cut short at maturity or on any date. With a step ending one window
    # before, whether it has fired by then does not turn on a drawn time.
    ends = (line.dates, jnp.asarray(terms.maturity)[..., None])
    windows = [jnp.asarray(x.window)[..., None] for x in clocks if isinstance(x, Parisian)]
    if dates := [end - window for window in windows for end in ends]:
        line = PathTimeline.of(terms.maturity, terms.watch, market, step, *dates)
    if any(isinstance(clock, ParAsian) for clock in clocks):
        is_timed = (terms.rebate * terms.rebate_at_trigger > 0) & (terms.maturity > 0)
        longest = jnp.where(is_timed, terms.maturity / _REBATE_STEPS, np.inf)
        return line.altered(longest=jnp.minimum(line.longest, longest))
    return line


def simulate(
    program: Program, line: PathTimeline, steps: Real, words: Number, points: Number, vol_lag: Real
) -> Ending:
    """The paths of these Sobol points in every replicate, and their antithetic twins.

    In a diffusion without dated dividends, a twin drifts as under the share measure, and both are
    weighted as draws from the even mixture of the two measures. That bounds a call's weighted
    payoff, whose tail the sample would otherwise miss. A local vol is read at a price that is up to
    `vol_lag` years old.
    """
    noise = Noise(words, (points[:, None] * REPLICATES + jnp.arange(REPLICATES)).ravel())
    sobol_bridge, shape = SobolBridge.of(words, points, steps), (2, noise.indices.size)
    market, payoff = program.market, program.contract.payoff
    reference, parts = frozen(market.spot), tuple(clock.watch for clock in program.clocks)
    # A user's payoff has no pathwise derivative taken: prices stay pinned to its jumps and kinks.
    slides = isinstance(payoff, Ramp)
    vol_change = _relative_vol_change(market) if slides else 0.0
    jumps: list[Number] = []
    if type(payoff) is not Ramp:
        breaks = breaks_of(payoff, market, program.maturity)
        jumps += LogBarriers.at([(x, -1.0) for x in breaks], reference).logs
    is_tilted = market.is_diffusion and market.dividends is None
    if parts and isinstance(parts[0].clock, SoftBarrier):
        parts = (
            _drawn_hard_barrier(parts[0], market.spot, draws.uniform(noise.bits(0, Stream.LEVEL))),
        )
    watch = JointWatch.unchecked(parts=parts) if parts else None
    is_scheduled = any(part.is_scheduled for part in parts)

    def advance(index: Number, walk: _Walk) -> _Walk:
        step, shocks = line.after(walk.time), walk.shocks
        start = walk.log_price + walk.shift
        is_fresh = (index == 0) | (step.end - walk.read_at[0] > vol_lag * (1 + 1e-6))
        read_at = walk.read_at
        if market.has_local_vol:
            read_at = (
                jnp.where(is_fresh, step.start, read_at[0]),
                jnp.where(is_fresh, start, read_at[1]),
            )
        spot = reference * jnp.exp(read_at[1] if market.has_local_vol else start)
        mirrored = jax.tree.map(lambda bits: bits ^ _MIRROR_BITS, shocks.market)
        move = dynamics.move(market, walk.market, spot, step.start, step.end, mirrored)
        normal, rest = sobol_bridge.normal(index, shocks.price, walk.rest)
        normal = _MIRROR * normal + is_tilted * (_MIRROR < 0) * frozen(root(move.variance))
        drop = dynamics.drop(market, reference, step.start, step.end)
        pins = jumps.copy() if drop is None else list(map(drop.before, jumps))
        during, after = (
            [LogBarriers.of(x, reference, t) for x in parts] for t in (step.start, step.end)
        )
        for at_start, at_end in zip(during, after, strict=True):
            pins += at_end.logs if drop is None else map(drop.before, at_end.logs)
            if parts[0].is_continuous and (is_scheduled or drop is not None):
                pins += at_start.logs
        log_price, shift, log_density = Pins(pins, vol_change).step(
            walk.log_price, walk.shift, move, normal, steps - index if slides else 1
        )
        end = log_price + shift
        if drop is not None:
            log_price, shift = frozen(drop.after(end)), motion(drop.after(end))
        prices = reference * jnp.exp(log_price + shift)
        triggers, pays = [], functools.partial(on_latching, program, prices=prices)
        for part, trigger, at_start, at_end in zip(
            parts, walk.triggers, during, after, strict=True
        ):
            beyond = at_end.beyond(log_price)
            if part.is_continuous:
                # No step comes near two barriers, so all clocks can draw on the same shocks.
                bridge = Bridge.of(at_start, start, end, move.roughness, shocks, index == 0)
                ends = beyond, index == 0, index == steps - 1
                trigger, of_bridge = trigger.after(part.clock, pays, step, bridge, shocks, ends)
                log_density += of_bridge
            else:
                trigger = trigger.after(part.clock, pays, step, beyond)
            triggers.append(trigger)
        paid = None if walk.paid is None else walk.paid + first_to_fire(walk.triggers, triggers)
        log_weight = motion(walk.log_weight + log_density + move.log_density)
        ahead = noise.shocks(index + 1, market, watch, shocks)
        return _Walk(
            step.end, log_price, shift, read_at, log_weight, move.state, triggers, paid, ahead, rest
        )

    triggers = [
        BranchedClock.start(part.clock, part.beyond(market.spot), shape)
        if part.is_continuous
        else OnFixings.start(part.clock, shape)
        for part in parts
    ]
    zeros = jnp.zeros(shape)
    first = _Walk(
        jnp.zeros(()),
        zeros,
        zeros + motion(jnp.log(market.spot)),
        (jnp.zeros(()), zeros if market.has_local_vol else jnp.zeros(())),
        zeros,
        dynamics.first_state(market, shape),
        triggers,
        zeros if len(parts) > 1 else None,
        noise.shocks(0, market, watch),
        zeros[0],
    )
    walk = jax.lax.fori_loop(jnp.int32(0), steps, advance, first)
    survivals = [trigger.survival() for trigger in walk.triggers] or [Survival(zeros + 1, zeros)]
    alive = math.prod(survival.alive for survival in survivals)
    survival = Survival(alive, survivals[0].paid if walk.paid is None else walk.paid)
    weight = jnp.exp(walk.log_weight)
    if is_tilted:
        weight *= 2 / (1 + jnp.exp(walk.log_price - frozen(market.carry(line.horizon))))
    return Ending(walk.log_price + walk.shift, weight, survival)


def _drawn_hard_barrier(watch: Watch, spot: Number, uniform: Number) -> Watch:
    """A soft barrier is the mean of ordinary ones: each path takes one that has yet to fire."""
    (barrier,), clock = watch.barriers, watch.clock
    _, share = clock.shares(barrier.level, barrier.side, spot)
    level = barrier.level + (share + uniform * (1 - share)) * (clock.full - barrier.level)
    return watch.altered(barriers=(barrier.altered(level=level),))


def _relative_vol_change(market: Market) -> Number:
    """dσ/σ, with a value of zero. Scaling paths with it minimizes the likelihood ratio's noise."""
    vol = market.brownian_vol
    return motion(vol) / jnp.where(vol > 0, frozen(vol), np.inf)
