"""What the holder and the issuer may do at one moment, and what that does to the values.

Values are in today's money, discounted at the rate and the credit model's intensity.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import INSTANT, ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import BondCredit, credit_of
from jaxparis.methods.induction.convertible.mesh import neighbours
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number
from jaxparis.numerics.special import normal_tail

_TINY = 1e-100


class Values(NamedTuple):
    """The bond's value and the credit model's equity, by node and by state of the clock."""

    value: Number
    equity: Number


class Redemption(NamedTuple):
    """What a call at `time` leads to by the `end` of its notice.

    The holder gets `coupons`, and then `cash` or shares worth `shares`·S − `dividends`.
    """

    allowed: Number
    time: Number
    end: Number
    coupons: Number
    cash: Number
    shares: Number
    dividends: Number


class Moment(NamedTuple):
    """The terms in force at one time. `weight` is today's value of a unit paid then."""

    weight: Number
    convertible: Number
    call: Redemption | None


def weight_at(market: BlackScholes, time: Number) -> Number:
    """Today's value of one unit that the issuer owes at `time`, before any recovery."""
    return market.discount(time) * jnp.exp(-credit_of(market.credit).exposure(time))


def moment(bond: ConvertibleBond, market: BlackScholes, time: Number, during: Number) -> Moment:
    """The terms at one `time`, with the rights that hold at `during`, inside the same step."""
    weight, alive = weight_at(market, time), during < bond.maturity
    call = None if bond.call is None else _redemption(bond, market, time, during, weight)
    return Moment(weight, bond.may_convert(during) & alive, call)


def _redemption(
    bond: ConvertibleBond, market: BlackScholes, time: Number, during: Number, weight: Number
) -> Redemption:
    price, notice = bond.call.price_at(during), bond.call.notice
    allowed = (price < jnp.inf) & (during + notice < bond.maturity)
    end = time + notice

    def worth(date: Number) -> Number:
        """An issuer that calls has the money, so the notice runs free of credit risk."""
        return weight * market.discount(date) / market.discount(time)

    def in_notice(dates: Number) -> Number:
        return (dates > time + ROUND_OFF) & (
            dates <= jnp.minimum(end, bond.maturity - INSTANT) + ROUND_OFF
        )

    coupons = dividends = jnp.zeros(())
    shares = bond.conversion_ratio * worth(end) * jnp.exp(market.carry(end) - market.carry(time))
    if bond.coupons is not None:
        dates = bond.coupons.times
        coupons = jnp.sum(jnp.where(in_notice(dates), bond.coupons.amounts * worth(dates), 0.0))
    if market.dividends is not None:
        dates, (cash, proportion) = market.dividends.times, market.dividends.amounts()
        shares *= jnp.exp(jnp.sum(jnp.where(in_notice(dates), jnp.log1p(-proportion), 0.0)))
        cash = jnp.where(in_notice(dates), cash, 0.0)
        dividends = bond.conversion_ratio * jnp.sum(cash * worth(dates))
    cash = worth(end) * (jnp.where(allowed, price, bond.face) + bond.accrued(end))
    return Redemption(allowed, time, end, coupons, cash, shares, dividends)


def called_value(
    bond: ConvertibleBond, market: BlackScholes, now: Moment, spots: Number
) -> tuple[Number, Number]:
    """What a called holder has at these share prices, and the chance that it ends as shares."""
    call, parity = now.call, now.weight * bond.conversion_ratio * spots
    assert call is not None

    def without_notice() -> tuple[Number, Number]:
        converts = parity >= call.cash
        return jnp.where(converts, parity, call.cash), converts.astype(parity.dtype)

    def after_notice() -> tuple[Number, Number]:
        variance = market.step_variance(spots, call.time, call.end)
        deviation = jnp.sqrt(at_least(variance, 1e-20))
        shares = at_least(call.shares * spots - call.dividends, _TINY)
        distance = (jnp.log(at_least(call.cash, _TINY)) - jnp.log(shares)) / deviation
        converts = normal_tail(distance + deviation / 2)
        value = shares * normal_tail(distance - deviation / 2) + call.cash * (1 - converts)
        early = now.convertible & (parity > value + call.coupons)
        return jnp.where(early, parity, value + call.coupons), jnp.where(early, 1.0, converts)

    return jax.lax.cond(bond.call.notice > 0, after_notice, without_notice)


class Offers(NamedTuple):
    """What is on offer at each node.

    The issuer calls a bond worth more than `limit`. The holder then has `called`, which ends as
    shares with the chance `converts`. `parity` is far below any value while conversion is closed.
    A node converts in full once the gain from doing so reaches 1/`sharpness`.
    """

    limit: Number
    called: Number
    converts: Number
    parity: Number
    sharpness: Number


def offers(
    bond: ConvertibleBond, market: BlackScholes, now: Moment, spots: Number, payout: Number = 0.0
) -> Offers:
    """The offers at these share prices, after a step in which a share pays out `payout` of itself.

    Deep in the region of conversion the holder gains just that payout. A node that gains less has
    the region's edge in its cell, and gets a part of the change in equity. So the equity moves
    with the edge, and Greeks see it do so.
    """
    shares = now.weight * bond.conversion_ratio * spots
    parity = jnp.where(now.convertible, shares, -1 / _TINY)
    sharpness = 1 / jnp.maximum(0.9 * payout * shares, 1e-10 * now.weight * bond.face)
    if now.call is None:
        return Offers(None, None, None, parity, sharpness)
    called, converts = called_value(bond, market, now, spots)
    limit = jnp.where(bond.call.at_once > 0, -jnp.inf, called)
    return Offers(jnp.where(now.call.allowed, limit, jnp.inf), called, converts, parity, sharpness)


def settle(credit: BondCredit, offer: Offers, may_call: Number, state: Values) -> Values:
    """The values once the issuer has called, on the share `may_call`, and the holder converted."""
    value, equity = state
    if offer.called is not None:
        share = jnp.where(value > offer.limit, may_call, 0.0)
        value += share * (offer.called - value)
        equity += share * (credit.called(equity, offer.called, offer.converts) - equity)
    gain = offer.parity - value
    share = jnp.where(gain > 0, jnp.minimum(gain * offer.sharpness, 1.0), 0.0)
    value = jnp.where(gain > 0, offer.parity, value)
    return Values(value, equity + share * (credit.converted(value) - equity))


def choose(state: Values, offered: Number, offer: Number, equity: Number) -> Values:
    """The values once the holder has taken a one-time `offer` wherever it is better.

    The kink in the value and the jump in the equity are averaged over their cell. Otherwise the
    error would saw as they move between nodes.
    """
    gain = offer - state.value
    lower, upper = neighbours(gain)
    span = abs(upper - lower) / 2
    split = abs(gain) < span / 2 - _TINY
    share = jnp.where(split, 0.5 + gain / jnp.where(split, span, 1.0), gain > 0)
    gain = jnp.where(split, span * share**2 / 2, share * gain)
    return Values(
        state.value + jnp.where(offered, gain, 0.0),
        state.equity + jnp.where(offered, share * (equity - state.equity), 0.0),
    )


def forced_conversion(bond: ConvertibleBond, now: Moment) -> tuple[Number, Number]:
    """Whether a call pins the value where the shares are worth its cash, and that share price."""
    assert now.call is not None
    pinned = now.call.allowed & now.convertible & (bond.call.notice == 0)
    pinned &= bond.conversion_ratio > 0
    return pinned, now.call.cash / (now.weight * jnp.where(pinned, bond.conversion_ratio, 1.0))


class Pin(NamedTuple):
    """The correction of a step for a kink between a node and the next one up.

    The value at the kink is `cash`. `push` swaps that in for the upper neighbour, and `pull` is
    the implicit part of the step towards it, which keeps the step stable however near it is.
    """

    cash: Number
    push: Number
    pull: Number

    def apply(self, credit: BondCredit, where: Number, upper: Values, stepped: Values) -> Values:
        """`stepped`, corrected `where` the issuer may call. It was made from these `upper`."""

        def towards(known: Number, upper: Number, old: Number) -> Number:
            new = old + self.push * (known - upper)
            return jnp.where(where, new + self.pull * (known - new), old)

        return Values(*map(towards, (self.cash, credit.converted(self.cash)), upper, stepped))


def pin(bond: ConvertibleBond, now: Moment, spots: Number, up: Number) -> Pin | None:
    """The correction at the price that forces conversion, for a step `up` with these chances.

    That price creeps up with accrued interest, so no mesh can keep a node on it.
    """
    if now.call is None:
        return None
    pinned, kink = forced_conversion(bond, now)
    upper = neighbours(spots)[1]
    under = pinned & (spots < kink) & (kink <= upper)
    part = jnp.where(under, (kink - spots) / jnp.where(under, upper - spots, 1.0), 1.0)
    pull = up * (1 - part) / (part + up * (1 - part))
    return Pin(jnp.full_like(spots, now.call.cash), jnp.where(under, up, 0.0), pull)
