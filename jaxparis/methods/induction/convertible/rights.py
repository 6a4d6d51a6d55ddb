"""What the holder and the issuer may do at one moment, and what that does to the values.

Values are in today's money, discounted at the rate and the credit model's intensity.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import INSTANT, ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import BondCredit, credit_of
from jaxparis.methods.induction.convertible.mesh import Tree, neighbours
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.special import normal_tail

DIVIDENDS_A_YEAR = 4
"""A yield is taken as so many dividends, each with the bond's `dividend_threshold`."""

_TINY = 1e-100


class Odds(NamedTuple):
    """The mean date on which a bond ends, and the chance of each thing on the way."""

    life: Real
    call: Real = 0.0
    reset: Real = 0.0
    put: Real = 0.0
    default: Real = 0.0


class Values(NamedTuple):
    """The bond's value, the credit model's equity if it has one, and the odds if wanted."""

    value: Number
    equity: Any
    odds: Odds | None

    def ending(self, value: Any, equity: Any, time: Any, **way: float) -> "Values":
        """Such values for a bond that ends at `time`, in a `way` that the odds name."""
        return Values(value, equity, None if self.odds is None else Odds(time, **way))


def blend(state: Tree, share: Number, other: Tree) -> Tree:
    """`state`, with this share of it replaced by `other`."""
    return jax.tree.map(lambda old, new: old + share * (new - old), state, other)


def converted(credit: BondCredit, state: Values, parity: Number, time: Real) -> Values:
    """The values of a bond that is exchanged for shares."""
    return state.ending(parity, credit.converted(parity), time)


def sold_back(credit: BondCredit, state: Values, cash: Real, time: Real) -> Values:
    """The values of a bond that is put."""
    return state.ending(cash, credit.put(state.equity), time, put=1.0)


class Redemption(NamedTuple):
    """What a call leads to by the `end` of its notice.

    The holder gets `coupons`, and then `cash` or, if it `converts`, shares. Each share of price S
    is worth `growth`·S − `dividends`, and the dividends take no more than `most_lost` from it.
    """

    allowed: Number
    end: Real
    coupons: Number
    cash: Number
    converts: Number
    growth: Number
    dividends: Number
    most_lost: Any


class Moment(NamedTuple):
    """The terms in force at one time. `weight` is today's value of a unit paid then.

    The holder may convert at share prices of `convertible_from` or more. `put` is what the
    conditional put pays, and 0 before its start.
    """

    time: Real
    weight: Number
    convertible_from: Number
    call: Redemption | None
    put: Any


def weight_at(market: BlackScholes, time: Real) -> Number:
    """Today's value of one unit that the issuer owes at `time`, before any recovery."""
    return market.discount(time) * jnp.exp(-credit_of(market.credit).exposure(time))


def owed(bond: ConvertibleBond, time: Real) -> Real:
    """The interest that a redemption at `time` adds to its clean price."""
    return 0.0 if bond.coupons is None else bond.coupons.owed(bond.before_the_end(time))


def moment(bond: ConvertibleBond, market: BlackScholes, time: Real, during: Real) -> Moment:
    """The terms at one `time`, with the rights that hold at `during`, inside the same step."""
    weight, contingent, put = weight_at(market, time), bond.contingent_conversion, None
    level = 0.0 if contingent is None else contingent.level_at(during)
    level = jnp.where(during >= bond.last_conversion - ROUND_OFF, 0.0, level)
    call = None if bond.call is None else _redemption(bond, market, time, during, weight)
    if (clause := bond.conditional_put) is not None:
        put = jnp.where(clause.has_started(time), weight * (clause.price + owed(bond, time)), 0.0)
    # The steps that pad a timeline lie at maturity, and must do nothing.
    is_open = bond.may_convert(during) & ((during < bond.maturity) | (during == 0))
    return Moment(time, weight, jnp.where(is_open, level, jnp.inf), call, put)


def call_is_open(bond: ConvertibleBond, time: Real) -> Number:
    """Whether the issuer may call at `time`, if the condition holds."""
    return (bond.call.price_at(time) < jnp.inf) & (time + bond.call.notice < bond.maturity)


def _redemption(
    bond: ConvertibleBond, market: BlackScholes, time: Real, during: Real, weight: Number
) -> Redemption:
    price, notice = bond.call.price_at(during), bond.call.notice
    allowed, end = call_is_open(bond, during), time + notice

    def worth(date: Real) -> Number:
        """An issuer that calls has the money, so the notice runs free of credit risk."""
        return weight * market.discount(date) / market.discount(time)

    def in_notice(dates: Number) -> Number:
        return (dates > time + ROUND_OFF) & (
            dates <= jnp.minimum(end, bond.maturity - INSTANT) + ROUND_OFF
        )

    coupons = dividends = jnp.zeros(())
    growth = worth(end) * jnp.exp(market.carry(end) - market.carry(time))
    count = jnp.where(growth < weight * (1 - ROUND_OFF), DIVIDENDS_A_YEAR * notice, 0.0)
    if bond.coupons is not None:
        amounts = bond.coupons.amounts * worth(bond.coupons.times)
        coupons = jnp.sum(jnp.where(in_notice(bond.coupons.record_dates), amounts, 0.0))
    if market.dividends is not None:
        dates, (cash, proportion) = market.dividends.times, market.dividends.amounts()
        growth *= jnp.exp(jnp.sum(jnp.where(in_notice(dates), jnp.log1p(-proportion), 0.0)))
        dividends = jnp.sum(jnp.where(in_notice(dates), cash * worth(dates), 0.0))
        count += jnp.sum(in_notice(dates))
    threshold = bond.dividend_threshold
    return Redemption(
        allowed=allowed,
        end=end,
        coupons=coupons,
        cash=worth(end) * (jnp.where(allowed, price, bond.face) + owed(bond, end)),
        converts=(bond.call.opens_conversion > 0) | bond.may_convert(during + notice),
        growth=growth,
        dividends=dividends,
        most_lost=None if threshold is None else weight * threshold * count,
    )


def called_ratio(bond: ConvertibleBond, now: Moment, spots: Number) -> Number:
    """The shares that a bond converts into once it is called at these prices."""
    extra = 0.0 if bond.make_whole is None else bond.make_whole.at(spots, now.time)
    return bond.conversion_ratio + extra


def called_value(
    bond: ConvertibleBond, market: BlackScholes, now: Moment, spots: Number, shares: Real
) -> tuple[Number, Number]:
    """What a called holder has at these share prices, and the chance that it ends as shares."""
    call, ratio = now.call, called_ratio(bond, now, spots)
    assert call is not None
    parity = now.weight * ratio * spots * jnp.ones_like(shares)

    def without_notice() -> tuple[Number, Number]:
        converts = call.converts & (parity >= call.cash)
        return jnp.where(converts, parity, call.cash), converts.astype(parity.dtype)

    def after_notice() -> tuple[Number, Number]:
        variance = market.step_variance(spots * shares, now.time, call.end)
        deviation = jnp.sqrt(at_least(variance, 1e-20))
        forward = call.growth * spots - call.dividends / shares
        if call.most_lost is not None:
            forward = at_least(forward, now.weight * spots - call.most_lost)
        forward = at_least(jnp.where(call.converts, ratio * forward, 0.0), _TINY)
        distance = (jnp.log(at_least(call.cash, _TINY)) - jnp.log(forward)) / deviation
        converts = normal_tail(distance + deviation / 2)
        value = forward * normal_tail(distance - deviation / 2) + call.cash * (1 - converts)
        early = (now.convertible_from < jnp.inf) & (parity > value + call.coupons)
        return jnp.where(early, parity, value + call.coupons), jnp.where(early, 1.0, converts)

    return jax.lax.cond(bond.call.notice > 0, after_notice, without_notice)


class Offers(NamedTuple):
    """What is on offer at each node, at `time`.

    The issuer calls a bond worth more than `limit`. The holder then has `called`, which ends as
    shares with the chance `converts`, by `end`. `parity` is far below any value while conversion is
    closed. `sharpness` is 1 over what the shares pay out in a step.
    """

    time: Real
    parity: Number
    sharpness: Number
    limit: Any = None
    called: Any = None
    converts: Any = None
    end: Any = None


def offers(
    bond: ConvertibleBond,
    market: BlackScholes,
    now: Moment,
    spots: Number,
    shares: Real,
    payout: Real = 0.0,
) -> Offers:
    """The offers at these share prices, after a step in which a share pays out `payout`."""
    worth = now.weight * bond.conversion_ratio * spots
    parity = jnp.where(spots >= now.convertible_from, worth, -1 / _TINY)
    sharpness = 1 / jnp.maximum(payout * worth, 1e-10 * now.weight * bond.face)
    if now.call is None:
        return Offers(now.time, parity, sharpness)
    called, converts = called_value(bond, market, now, spots, shares)
    limit = jnp.where(now.call.allowed, jnp.where(bond.call.at_once > 0, -jnp.inf, called), jnp.inf)
    return Offers(now.time, parity, sharpness, limit, called, converts, now.call.end)


def call(
    credit: BondCredit, offer: Offers, may_call: Real, state: Values, averages: Number | None = None
) -> Values:
    """The values once the issuer has called where it wants to, on the share `may_call`.

    The credit risk ends at the edge of that region. Where it `averages`, the equity does so on a
    share of the cell there, so that the risk moves with the edge, and Greeks see it do so.
    """
    if offer.called is None:
        return state
    equity = credit.called(state.equity, offer.called, offer.converts)
    share = jnp.where(state.value > offer.limit, may_call, 0.0)
    called = blend(state, share, state.ending(offer.called, equity, offer.end, call=1.0))
    if averages is None or equity is None:
        return called
    part, _ = _share_of_cell(state.value - offer.called)
    share = jnp.where(averages & jnp.isfinite(offer.limit), part * may_call, share)
    return called._replace(equity=blend(state.equity, share, equity))


def convert(
    credit: BondCredit, offer: Offers, state: Values, lower: Values | None = None
) -> Values:
    """The values once the holder has converted where that is better.

    Deep in the region of conversion the holder gains just the shares' payout. At its first node the
    gain is a part of that, which says where in the cell the edge lies. The credit risk runs out at
    the edge, along a line from the `lower` node, and a node that barely converts gets only some of
    that change. So the risk moves with the edge, without a jump, and Greeks see it do so.
    """
    gain = offer.parity - state.value
    part = jnp.where(gain > 0, jnp.minimum(gain * offer.sharpness, 1.0), 0.0)
    value = jnp.where(gain > 0, offer.parity, state.value)
    shares = converted(credit, state, value, offer.time)
    if lower is not None and lower.equity is not None:
        at_risk = at_least(credit.converted(lower.value) - lower.equity, 0.0)
        shares = shares._replace(equity=shares.equity - at_risk * (0.5 - part) / (1.5 - part))
    return blend(state, jnp.minimum(2 * part, 1.0), shares)._replace(value=value)


def choose(state: Values, offered: Number, offer: Values) -> Values:
    """The values once the holder has taken a one-time `offer` wherever it is better.

    The kink in the value and the jump in the equity are averaged over their cell. Otherwise the
    error would saw as they move between nodes.
    """
    share, gain = _share_of_cell(offer.value - state.value)
    value = state.value + jnp.where(offered, gain, 0.0)
    return blend(state, jnp.where(offered, share, 0.0), offer)._replace(value=value)


def _share_of_cell(gain: Number) -> tuple[Number, Number]:
    """The share of each node's cell in which `gain` is positive, and its positive part's mean."""
    lower, upper = neighbours(gain)
    span = abs(upper - lower) / 2
    split = abs(gain) < span / 2 - _TINY
    share = jnp.where(split, 0.5 + gain / jnp.where(split, span, 1.0), gain > 0)
    return share, jnp.where(split, span * share**2 / 2, share * gain)


def forced_conversion(bond: ConvertibleBond, now: Moment) -> tuple[Number, Number]:
    """Whether a call pins the value where the shares are worth its cash, and that share price."""
    assert now.call is not None
    pinned = now.call.allowed & (bond.call.notice == 0) & (bond.conversion_ratio > 0)
    kink = now.call.cash / (now.weight * jnp.where(pinned, bond.conversion_ratio, 1.0))
    has_no_extra = called_ratio(bond, now, kink) == bond.conversion_ratio
    return pinned & (kink >= now.convertible_from) & has_no_extra, kink


class Pin(NamedTuple):
    """The correction of a step for a kink between a node and the next one up.

    The value at the kink is `cash`. `push` swaps that in for the upper neighbour, and `pull` is
    the implicit part of the step towards it, which keeps the step stable however near it is.
    """

    time: Real
    cash: Number
    push: Number
    pull: Number

    def apply(self, credit: BondCredit, where: Real, upper: Values, stepped: Values) -> Values:
        """`stepped`, corrected `where` the issuer may call. It was made from these `upper`."""

        def towards(known: Number, upper: Number, old: Number) -> Number:
            new = old + self.push * (known - upper)
            return jnp.where(where, new + self.pull * (known - new), old)

        known = stepped.ending(self.cash, credit.converted(self.cash), self.time, call=1.0)
        return jax.tree.map(towards, known, upper, stepped)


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
    return Pin(now.time, now.call.cash, jnp.where(under, up, 0.0), pull)
