"""Backward induction for one convertible bond, on any mesh and with any clock."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import INSTANT, ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.markets.black_scholes import BlackScholes, integral
from jaxparis.markets.credit import BondCredit, credit_of
from jaxparis.markets.curves import LocalVol
from jaxparis.methods.induction.convertible import rights
from jaxparis.methods.induction.convertible.clocks import Clock, Place
from jaxparis.methods.induction.convertible.mesh import Mesh, carry, forward_growth
from jaxparis.methods.induction.convertible.rights import Moment, Offers, Pin, Values
from jaxparis.methods.induction.convertible.timeline import Timeline, ends, scan_back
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
    payout: Number
    earned: Number
    opening: Moment
    closing: Moment
    eventful: Number
    dated: Dated
    clock: Any


class Stencil(NamedTuple):
    """One step at each node but the first and the last. `view` is the clock's, of every node."""

    down: Number
    up: Number
    earned: Number
    face: Number
    parity: Number
    offers: Offers
    pin: Pin | None
    view: Any


def roll_back(
    bond: ConvertibleBond,
    market: BlackScholes,
    line: Timeline,
    mesh: Mesh,
    clock: Clock,
    chances: Chances,
) -> Number:
    """The value at the spot in each of the clock's `today` columns, before today's decisions."""
    logs = mesh.logs[:, None]
    prices = jnp.exp(logs)

    def place(step: Step) -> Place:
        return Place(step.start, step.end, logs + step.shifts[0], logs + step.shifts[2], step.clock)

    def prepare(step: Step) -> Stencil:
        spots, variance = prices * jnp.exp(step.shifts[0]), step.variance
        if isinstance(market.vol, LocalVol):
            variance = market.step_variance(spots, step.start, step.end)
        down, up = chances(logs, step.growth, variance)
        now, weight = step.opening, step.closing.weight
        stencil = Stencil(
            down=down,
            up=up,
            earned=jnp.full_like(spots, step.earned),
            face=jnp.full_like(spots, weight * bond.face),
            parity=jnp.where(now.convertible, weight * bond.conversion_ratio, 0.0) * spots,
            offers=rights.offers(bond, market, now, spots, step.payout),
            pin=rights.pin(bond, now, spots, up),
            view=None,
        )
        return jax.tree.map(lambda x: x[1:-1], stencil)._replace(view=clock.view(place(step)))

    def end_period(state: Values, step: Step) -> Values:
        def on_date(state: Values) -> Values:
            may_call = clock.may_call(clock.view(place(step)))
            return _on_date(bond, market, prices, step, may_call, state)

        return jax.lax.cond(step.eventful, on_date, lambda x: x, clock.observe(state, place(step)))

    shape = len(prices), clock.columns
    principal = bond.principal * rights.weight_at(market, bond.maturity)
    final = Values(jnp.full(shape, principal), jnp.zeros(shape))
    step_back = functools.partial(_step_back, credit_of(market.credit), clock)
    steps = _steps(bond, market, line, mesh, clock)
    values = scan_back(line, final, steps, prepare, end_period, step_back).value
    low, high = _smooth_range(bond, market, clock)
    held = cubic_between(
        prices[:, 0], values[:, jnp.asarray(clock.today)].T, market.spot, low, high
    )
    return jnp.where(line.last > 0, held, bond.principal + bond.accrued())


def _step_back(credit: BondCredit, clock: Clock, state: Values, stencil: Stencil) -> Values:
    """One step. The two end nodes are too far out to matter, and stand still."""

    def back(state: Values) -> Values:
        means = (
            x[1:-1] + stencil.down * (x[:-2] - x[1:-1]) + stencil.up * (x[2:] - x[1:-1])
            for x in state
        )
        return Values(*credit.earn(stencil.earned, *means, stencil.face, stencil.parity))  # type: ignore[call-arg]

    inner, may_call = clock.roll(state, stencil.view, back), clock.may_call(stencil.view)
    may_call = may_call[1:-1] if len(may_call) > 1 else may_call
    if stencil.pin is not None:
        inner = stencil.pin.apply(credit, may_call == 1, Values(*(x[2:] for x in state)), inner)
    inner = rights.settle(credit, stencil.offers, may_call, inner)
    return jax.tree.map(lambda old, new: jnp.concatenate([old[:1], new, old[-1:]]), state, inner)


def decide_today(
    bond: ConvertibleBond, market: BlackScholes, holds: Number, held: Number
) -> Number:
    """The value once today's call, put and conversion are decided at the spot itself."""
    now = rights.moment(bond, market, jnp.zeros(()), 0.0)._replace(
        convertible=bond.may_convert(0.0)
    )
    state = Values(held, jnp.zeros_like(held))
    offers = rights.offers(bond, market, now, market.spot)
    value = rights.settle(credit_of(market.credit), offers, jnp.where(holds, 1.0, 0.0), state).value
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
        payout=jnp.diff(integral(market.dividend_yield, times)),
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
        read = jax.vmap(cubic_between, (None, None, 0))
        state = Values(*(read(spots[:, 0], x.T, fallen[:, 0]) for x in state))
        parity = step.closing.weight * bond.conversion_ratio * before
        offered = step.closing.convertible & (cash + proportion > 0)
        state = rights.choose(state, offered, parity, credit.converted(parity))
    # Conversions have been averaged over their cells, and must not be decided again.
    offers = rights.offers(bond, market, step.closing, before)
    return rights.settle(credit, offers._replace(parity=-1.0), may_call, state)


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
