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
from jaxparis.methods.induction.convertible import rights
from jaxparis.methods.induction.convertible.clocks import Clock, Place
from jaxparis.methods.induction.convertible.mesh import (
    Mesh,
    carry,
    forward_growth,
    inner,
    read,
    with_ends,
)
from jaxparis.methods.induction.convertible.rights import Moment, Odds, Offers, Pin, Values
from jaxparis.methods.induction.convertible.timeline import BLOCK, Timeline
from jaxparis.methods.induction.rollback import in_groups, roll_back_blocks
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.stencil import cubic_between

Chances = Callable[[Number, Number, Number], tuple[Number, Number]]
"""The chances of a move down and up, from the log prices and a step's growth and variance."""


class Step(NamedTuple):
    """One step, and the clock's own data for it."""

    start: Number
    end: Number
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
    with_odds: bool = False,
) -> Values:
    """The values at the spot in each slice, with today's clock and before today's decisions."""
    first = mesh.logs if mesh.near is None else mesh.near
    state = roll_back_blocks(
        lambda *block: over_block(bond, market, line, mesh, clock, chances, *block)[0],
        at_maturity(bond, market, mesh, clock, with_odds),
        Step(line.times[:-1], line.times[1:], clock.data),
        count=line.last,
        size=BLOCK * line.parts,
    )
    smooth = _smooth_range(bond, market, clock)
    held = jax.tree.map(
        lambda x: cubic_between(jnp.exp(first), x[..., clock.today].T, market.spot, *smooth), state
    )
    # With no time left there was no step, and so no last coupon.
    return held._replace(value=held.value + jnp.where(line.last > 0, 0.0, rights.owed(bond, 0.0)))


def at_maturity(
    bond: ConvertibleBond, market: BlackScholes, mesh: Mesh, clock: Clock, with_odds: bool = False
) -> Values:
    """The values of a bond that is paid back."""
    principal = bond.principal * rights.weight_at(market, bond.maturity)
    odds = Odds(bond.maturity) if with_odds else None
    shape = len(mesh.logs), len(clock.shares), clock.columns
    final = Values(principal, credit_of(market.credit).redeemed(), odds)
    return jax.tree.map(lambda x: jnp.full(shape, x, mesh.logs.dtype), final)


def over_block(
    bond: ConvertibleBond,
    market: BlackScholes,
    line: Timeline,
    mesh: Mesh,
    clock: Clock,
    chances: Chances,
    state: Values,
    steps: Step,
) -> tuple[Values, Values]:
    """The values before some whole periods, and those just after the decisions at their start."""
    last, logs = jax.tree.map(lambda x: x[-1], steps), mesh.logs
    if mesh.near is not None:
        logs = jnp.where(last.end < line.early + ROUND_OFF, mesh.near, mesh.logs)
        far, near = jnp.exp(mesh.logs), jnp.exp(mesh.near)
        zoom = functools.partial(jax.tree.map, lambda x: read(far, x, near))
        state = jax.lax.cond(abs(last.end - line.early) < ROUND_OFF, zoom, lambda x: x, state)
    # Without a notice the region of a call ends at a known price, which a `Pin` meets.
    has_notice = None if bond.call is None else bond.call.notice > 0
    here = Mesh(logs[:, None, None], mesh.drifts)
    state = _on_date(bond, market, here, clock, last, state)

    def prepare(steps: Step) -> tuple[Stencil, tuple[Any, Any]]:
        stencil = functools.partial(_stencil, bond, market, here, clock, chances)
        stencils, *firsts = jax.vmap(stencil)(steps)
        return stencils, clock.prepare(*jax.tree.map(lambda x: x[0], firsts))

    def period(state: Values, row: tuple[Stencil, tuple[Any, Any]]) -> tuple[Values, Values]:
        stencils, (tick, decisions) = row
        step_back = functools.partial(_step_back, credit_of(market.credit), clock, has_notice)
        held = jax.lax.scan(step_back, state, stencils, reverse=True)[0]
        return clock.tick(clock.decide(held, decisions), tick), held

    # A CPU pays far more for each small operation in a loop than for its arithmetic.
    rows = jax.vmap(prepare)(in_groups(steps, line.parts))
    state, held = jax.lax.scan(period, state, rows, reverse=True)
    return state, jax.tree.map(lambda x: x[0], held)


def _place(market: BlackScholes, mesh: Mesh, step: Step) -> Place:
    start, end = (mesh.logs + shift(market, mesh, time) for time in (step.start, step.end))
    return Place(step.start, step.end, start, end, step.clock)


def shift(market: BlackScholes, mesh: Mesh, time: Real) -> Number:
    """How far the mesh has moved by `time`, in log price."""
    return jnp.where(mesh.drifts, forward_growth(market, time), 0.0)


def _stencil(
    bond: ConvertibleBond,
    market: BlackScholes,
    mesh: Mesh,
    clock: Clock,
    chances: Chances,
    step: Step,
) -> tuple[Stencil, Place, Moment]:
    """Every number in a step that does not depend on the values."""

    def change(total: Callable[[Number], Number]) -> Number:
        return total(step.end) - total(step.start)

    now = rights.moment(bond, market, step.start, (step.start + step.end) / 2)
    spots = jnp.exp(mesh.logs) * jnp.exp(shift(market, mesh, step.start))
    growth = jnp.where(mesh.drifts, 0.0, change(functools.partial(carry, market)))
    payout = change(functools.partial(integral, market.dividend_yield))
    if bond.dividend_threshold is not None:
        most = rights.DIVIDENDS_A_YEAR * bond.dividend_threshold * (step.end - step.start) / spots
        growth, payout = growth + jnp.maximum(payout - most, 0.0), jnp.minimum(payout, most)
    variance = market.step_variance(spots * clock.shares, step.start, step.end)
    down, up = chances(mesh.logs, growth, variance)
    weight, place = rights.weight_at(market, step.end), _place(market, mesh, step)
    stencil = Stencil(
        down=down,
        up=up,
        earned=jnp.expm1(change(credit_of(market.credit).exposure)),
        face=weight * bond.face,
        parity=jnp.where(now.convertible_from < jnp.inf, weight * bond.conversion_ratio, 0) * spots,
        offers=rights.offers(bond, market, now, spots, clock.shares, payout),
        pin=rights.pin(bond, now, spots, up),
        view=None,
    )
    return inner(stencil)._replace(view=clock.view(place)), place, now


def _step_back(
    credit: BondCredit, clock: Clock, has_notice: Number | None, state: Values, stencil: Stencil
) -> tuple[Values, None]:
    """One step, in which the two end nodes stand still."""

    def mean(x: Number) -> Number:
        return x[1:-1] + stencil.down * (x[:-2] - x[1:-1]) + stencil.up * (x[2:] - x[1:-1])

    def back(state: Values) -> Values:
        value, equity, odds = jax.tree.map(mean, state)
        if odds is not None and credit.defaults:
            share = stencil.earned / (1 + stencil.earned)
            odds = rights.blend(odds, share, Odds(stencil.offers.time, default=1.0))
        return Values(
            *credit.earn(stencil.earned, value, equity, stencil.face, stencil.parity), odds
        )

    new, may_call = clock.roll(state, stencil.view, back), inner(clock.may_call(stencil.view))
    if stencil.pin is not None:
        new = stencil.pin.apply(credit, may_call == 1, jax.tree.map(lambda x: x[2:], state), new)
    new = rights.call(credit, stencil.offers, may_call, new, averages=has_notice)
    new = rights.convert(credit, stencil.offers, new, lower=jax.tree.map(lambda x: x[:-2], state))
    return with_ends(state, new), None


def decide_today(bond: ConvertibleBond, market: BlackScholes, clock: Clock, held: Values) -> Values:
    """The values once today's put, call and conversion are decided at the spot itself."""
    credit, today = credit_of(market.credit), jnp.zeros(())
    now = rights.moment(bond, market, today, today)
    offers = rights.offers(bond, market, now, market.spot, 1.0)
    state = rights.convert(credit, offers, rights.call(credit, offers, 1.0 * clock.holds, held))
    put = 0.0 if now.put is None else jnp.where(clock.may_put, now.put, 0.0)
    if bond.puts is not None:
        dated = jnp.where(
            abs(bond.puts.times) <= ROUND_OFF, bond.puts.prices + rights.owed(bond, today), 0.0
        )
        put = jnp.maximum(put, dated.sum())
    state = rights.blend(state, put > state.value, rights.sold_back(credit, state, put, today))
    if bond.coupons is None:
        return state
    recorded = bond.coupons.recorded(bond.before_the_end(today))
    return state._replace(
        value=state.value + recorded @ rights.weight_at(market, bond.coupons.times)
    )


def _on_date(
    bond: ConvertibleBond, market: BlackScholes, mesh: Mesh, clock: Clock, step: Step, state: Values
) -> Values:
    """From just after the date at the end of `step` to just before it.

    Forwards in time the share goes ex-dividend, conversion closes, the coupon is paid, and the
    holder may put. The instant before all that, the issuer may still call to save the coupon.
    """
    credit, time, place = credit_of(market.credit), step.end, _place(market, mesh, step)

    def due(dates: Number, amounts: Number) -> Number:
        is_now = (abs(dates - time) <= ROUND_OFF) & (time > step.start)
        return jnp.sum(jnp.where(is_now, amounts, 0.0))

    now = rights.moment(bond, market, time - INSTANT, (step.start + time) / 2)
    before, spots = jnp.exp(mesh.logs + shift(market, mesh, now.time)), jnp.exp(place.end_logs)
    weight, coupons, coupon = rights.weight_at(market, time), bond.coupons, jnp.zeros(())
    if bond.puts is not None:
        owed = 0.0 if coupons is None else coupons.owed(time)
        cash = weight * due(bond.puts.times, bond.puts.prices + owed)
        state = rights.choose(state, cash > 0, rights.sold_back(credit, state, cash, time))
    if coupons is not None:
        coupon = due(
            coupons.record_dates, coupons.amounts * rights.weight_at(market, coupons.times)
        )
        state = state._replace(value=state.value + coupon)
    ratio = weight * due(bond.last_conversion, bond.conversion_ratio)
    state = rights.choose(state, ratio > 0, rights.converted(credit, state, ratio * spots, time))
    if market.dividends is not None:
        cash, proportion = (due(market.dividends.times, x) for x in market.dividends.amounts())
        drop = before * proportion + cash / clock.shares
        if bond.dividend_threshold is not None:
            drop = jnp.minimum(drop, bond.dividend_threshold)
        by_slice = jax.vmap(functools.partial(read, spots.ravel()), 1, 1)
        state = jax.tree.map(lambda x: by_slice(x, (before - drop)[..., 0]), state)
        offer = rights.converted(credit, state, now.weight * bond.conversion_ratio * before, time)
        state = rights.choose(state, (before >= now.convertible_from) & (drop > 0), offer)
    # Conversions have been averaged over their cells, and must not be decided again.
    offers = rights.offers(bond, market, now, before, clock.shares)
    return rights.call(
        credit, offers, clock.may_call(clock.view(place)), state, averages=coupon > 0
    )


def _smooth_range(bond: ConvertibleBond, market: BlackScholes, clock: Clock) -> tuple[Real, Real]:
    """The share prices around the spot between which today's value has no kink."""
    spot, watch, edges = market.spot, bond.watch, []
    if bond.call is not None:
        pinned, kink = rights.forced_conversion(bond, rights.moment(bond, market, 0.0, INSTANT))
        edges.append((jnp.where(pinned & clock.holds, kink, jnp.inf), None))
    if watch is not None and watch.is_continuous:
        edges += [(b.level_at(), b.beyond(spot) == (b.side > 0)) for b in watch.barriers]  # type: ignore[misc]
    low, high = 0.0, jnp.inf
    for level, above in edges:
        above = spot >= level if above is None else above
        low = jnp.maximum(low, jnp.where(above, level * (1 - ROUND_OFF), 0.0))  # type: ignore[assignment]
        high = jnp.minimum(high, jnp.where(above, jnp.inf, level * (1 + ROUND_OFF)))  # type: ignore[assignment]
    return low, high
