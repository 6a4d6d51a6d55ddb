"""Backward induction for one convertible bond, on any mesh and with any clock."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import INSTANT, ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import credit_of
from jaxparis.markets.curves import LocalVol
from jaxparis.methods.convertible import rights
from jaxparis.methods.convertible.clocks import Clock, Place
from jaxparis.methods.convertible.mesh import Mesh, carry, forward_growth, neighbours
from jaxparis.methods.convertible.rights import Moment, Values
from jaxparis.methods.convertible.timeline import Timeline, ends, scan_back
from jaxparis.numerics.pytree import Number
from jaxparis.numerics.stencil import cubic_between

Chances = Callable[[Number, Number, Number], tuple[Number, Number]]
"""The chances of a move down and up, from the log prices and a step's growth and variance."""


class Dated(NamedTuple):
    """What falls on the date at the end of a step. An amount of 0 is nothing."""

    coupon: Number
    put: Number
    last_conversion: Number
    dividend: tuple[Number, Number] | None


class Step(NamedTuple):
    """One step. `shifts` move the mesh at its start, just before its end, and at its end."""

    start: Number
    end: Number
    shifts: tuple[Number, Number, Number]
    growth: Number
    variance: Number
    earned: Number
    opening: Moment
    closing: Moment
    eventful: Number
    dated: Dated
    clock: Any


def roll_back(
    bond: ConvertibleBond,
    market: BlackScholes,
    line: Timeline,
    mesh: Mesh,
    clock: Clock,
    chances: Chances,
) -> Number:
    """The value at the spot in each of the clock's `today` rows, before today's decisions."""
    prices = jnp.exp(mesh.logs)

    def step_back(state: Values, step: Step) -> Values:
        logs, end_logs = mesh.logs + step.shifts[0], mesh.logs + step.shifts[2]
        place = Place(step.start, step.end, logs, end_logs, step.clock)
        spots, may_call = prices * jnp.exp(step.shifts[0]), clock.may_call(place)
        on_date = functools.partial(_on_date, bond, market, prices, step, may_call)
        state = jax.lax.cond(step.eventful, on_date, lambda x: x, clock.observe(state, place))

        variance = step.variance
        if isinstance(market.vol, LocalVol):
            variance = market.step_variance(spots, step.start, step.end)
        moves = chances(mesh.logs, step.growth, variance)
        back = functools.partial(_expect, bond, market, step, spots, moves)
        rolled = clock.roll(state, place, back)
        if bond.call is not None:
            rolled = _pinned(bond, market, step.opening, spots, moves[1], may_call, state, rolled)
        return rights.settle(bond, market, step.opening, spots, may_call, rolled)

    shape = clock.rows, len(prices)
    principal = bond.principal * rights.weight_at(market, bond.maturity)
    final = Values(jnp.full(shape, principal), jnp.zeros(shape))
    values = scan_back(step_back, final, _steps(bond, market, line, mesh, clock), line.last).value
    low, high = _smooth_range(bond, market, clock)
    held = cubic_between(prices, values[jnp.asarray(clock.today)], market.spot, low, high)
    return jnp.where(line.last > 0, held, bond.principal + bond.accrued())


def decide_today(
    bond: ConvertibleBond, market: BlackScholes, holds: Number, held: Number
) -> Number:
    """The value once today's call, put and conversion are decided at the spot itself."""
    now = rights.moment(bond, market, jnp.zeros(()), 0.0)._replace(
        convertible=bond.may_convert(0.0)
    )
    state = Values(held, jnp.zeros_like(held))
    value = rights.settle(bond, market, now, market.spot, jnp.where(holds, 1.0, 0.0), state).value
    if bond.puts is None:
        return value
    today = abs(bond.puts.times) <= ROUND_OFF
    put = jnp.sum(jnp.where(today, bond.puts.prices + bond.accrued(), 0.0))
    return jnp.where(put > value, put, value)


def _steps(
    bond: ConvertibleBond, market: BlackScholes, line: Timeline, mesh: Mesh, clock: Clock
) -> Step:
    """Every number that depends on time alone, for all steps at once."""
    times, (starts, closes) = line.times, ends(line)
    during = (times[:-1] + times[1:]) / 2
    moments = jax.vmap(jax.vmap(functools.partial(rights.moment, bond, market)), (0, None))
    both = moments(jnp.stack([starts, closes]), during)
    opening, closing = (jax.tree.map(lambda x, i=i: x[i], both) for i in range(2))  # type: ignore[misc]
    growth = jax.vmap(functools.partial(forward_growth, market))
    shift, before = (jnp.where(mesh.drifts, growth(t), 0.0) for t in (times, closes))
    local = isinstance(market.vol, LocalVol)
    dated = _dated(bond, market, line)
    eventful = sum(jax.tree.leaves(dated)) > 0
    if opening.call is not None:
        # The issuer has a last chance to call just before its right ends or its price rises.
        eventful |= closing.call.allowed & ~jnp.roll(opening.call.allowed, -1)
        eventful |= jnp.roll(opening.call.cash, -1) > closing.call.cash * (1 + 1e-6)
    return Step(
        start=starts,
        end=times[1:],
        shifts=(shift[:-1], before, shift[1:]),
        growth=jnp.where(mesh.drifts, 0.0, jnp.diff(carry(market, times))),
        variance=None if local else jnp.diff(market.variance(times)),
        earned=jnp.expm1(jnp.diff(credit_of(market.credit).exposure(times))),
        opening=opening,
        closing=closing,
        eventful=eventful,
        dated=dated,
        clock=clock.data,
    )


def _dated(bond: ConvertibleBond, market: BlackScholes, line: Timeline) -> Dated:
    coupon = put = jnp.zeros(len(line.times) - 1)
    if bond.coupons is not None:
        dates = bond.coupons.times
        coupon = line.by_step(dates, bond.coupons.amounts * rights.weight_at(market, dates))
    if bond.puts is not None:
        dates = bond.puts.times
        accrued = 0.0 if bond.coupons is None else bond.coupons.accrued(dates)
        put = line.by_step(dates, (bond.puts.prices + accrued) * rights.weight_at(market, dates))
    dividend = None
    if market.dividends is not None:
        cash, proportion = market.dividends.amounts()
        dates = market.dividends.times
        dividend = line.by_step(dates, cash), line.by_step(dates, proportion)
    last = bond.last_conversion
    ratio = line.by_step(last, bond.conversion_ratio * rights.weight_at(market, last))
    return Dated(coupon, put, ratio, dividend)


def _on_date(
    bond: ConvertibleBond,
    market: BlackScholes,
    prices: Number,
    step: Step,
    may_call: Number,
    state: Values,
) -> Values:
    """From just after a date to just before it.

    Forwards in time the share goes ex-dividend, conversion closes, the coupon is paid, and the
    holder may put. The instant before all that, the issuer may still call to save the coupon.
    """
    credit, dated = credit_of(market.credit), step.dated
    before, spots = (prices * jnp.exp(shift) for shift in step.shifts[1:])
    if bond.puts is not None:
        state = rights.choose(state, dated.put > 0, dated.put, credit.put(state.equity))
    state = state._replace(value=state.value + dated.coupon)
    parity = dated.last_conversion * spots
    state = rights.choose(state, dated.last_conversion > 0, parity, credit.converted(parity))
    if dated.dividend is not None:
        cash, proportion = dated.dividend
        fallen = jnp.clip(before * (1 - proportion) - cash, spots[0], spots[-1])
        read = jax.vmap(cubic_between, (None, None, 0), 1)
        state = Values(*(read(spots, x, fallen) for x in state))
    # The last conversion has been averaged over its cell, and must not be decided again.
    again = (dated.last_conversion == 0) | (sum(dated.dividend or ()) > 0)
    closing = step.closing._replace(convertible=step.closing.convertible & again)
    return rights.settle(bond, market, closing, before, may_call, state)


def _expect(
    bond: ConvertibleBond,
    market: BlackScholes,
    step: Step,
    spots: Number,
    moves: tuple[Number, Number],
    state: Values,
) -> Values:
    """The mean of the values one step on, with what the credit model hands back."""

    def mean(x: Number) -> Number:
        lower, upper = neighbours(x)
        return x + moves[0] * (lower - x) + moves[1] * (upper - x)

    weight = step.closing.weight
    parity = jnp.where(step.opening.convertible, weight * bond.conversion_ratio, 0.0) * spots
    earn = credit_of(market.credit).earn
    return Values(*earn(step.earned, *map(mean, state), weight * bond.face, parity))  # type: ignore[call-arg]


def _pinned(
    bond: ConvertibleBond,
    market: BlackScholes,
    now: Moment,
    spots: Number,
    up: Number,
    may_call: Number,
    before: Values,
    after: Values,
) -> Values:
    """The step, corrected where the price that forces conversion lies between two nodes.

    That price creeps up with accrued interest, so no mesh can keep a node on it.
    """
    assert now.call is not None
    pinned, kink = rights.forced_conversion(bond, now)
    upper = neighbours(spots)[1]
    under = pinned & (spots < kink) & (kink <= upper)
    part = jnp.where(under, (kink - spots) / jnp.where(under, upper - spots, 1.0), 1.0)
    pull = up * (1 - part) / (part + up * (1 - part))
    pull, push = (jnp.where(under & (may_call == 1), x, 0.0) for x in (pull, up))
    return rights.pin(credit_of(market.credit), now.call.cash, pull, push, before, after)


def _smooth_range(bond: ConvertibleBond, market: BlackScholes, clock: Clock) -> tuple[Number, ...]:
    """The share prices around the spot between which today's value has no kink."""
    spot, watch, edges = market.spot, bond.watch, []
    if bond.call is not None:
        pinned, kink = rights.forced_conversion(bond, rights.moment(bond, market, 0.0, INSTANT))
        edges.append((jnp.where(pinned & clock.holds, kink, jnp.inf), None))
    if watch is not None and watch.is_continuous:
        edges += [(b.level_at(), b.beyond(spot) == (b.side > 0)) for b in watch.barriers]
    low, high = 0.0, jnp.inf
    for level, above in edges:
        above = spot >= level if above is None else above
        low = jnp.maximum(low, jnp.where(above, level * (1 - ROUND_OFF), 0.0))  # type: ignore[assignment]
        high = jnp.minimum(high, jnp.where(above, jnp.inf, level * (1 + ROUND_OFF)))  # type: ignore[assignment]
    return low, high
