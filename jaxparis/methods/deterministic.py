"""The value when the price has no noise to speak of, which no grid, tree or contour can resolve.

The path is then known. Between *knots*, the dates on which anything changes, its log is straight.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.contracts.advance import holds_along
from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import ROUND_OFF, TIE, Schedule
from jaxparis.contracts.watch import Watch
from jaxparis.markets.black_scholes import BlackScholes, integral
from jaxparis.markets.curves import RateCurve
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number, Real

NEVER = 1e30


def values(terms: Terms, market: BlackScholes, fixings: int) -> tuple[jax.Array, jax.Array]:
    """One option's value with its trigger and without it. `fixings` bounds the fixing count."""
    maturity = terms.maturity

    def held(start: Real, end: Number) -> jax.Array:
        """The value of holding the payoff from `start`, and taking it by `end`."""
        if terms.american:
            return _best_exercise(terms, market, start, end)
        return terms.payoff(_price(market, maturity)) * market.discount(maturity)

    vanilla_value = held(0.0, maturity)
    if terms.watch is None:
        return vanilla_value, vanilla_value
    time = firing_time(terms, market, fixings)
    fires, knocked_out = rebate_on_firing(terms, market, time)
    time = jnp.where(fires, time, maturity)
    if terms.american:
        knocked_out = at_least(held(0.0, time), knocked_out)
    knock_in = jnp.where(fires, held(time, maturity), terms.rebate * market.discount(maturity))
    return jnp.where(
        terms.knocks_in > 0, knock_in, jnp.where(fires, knocked_out, vanilla_value)
    ), vanilla_value


def rebate_on_firing(
    terms: Terms, market: BlackScholes, time: Number
) -> tuple[jax.Array, jax.Array]:
    """Whether a trigger that is due at `time` fires by maturity, and the rebate's value if so."""
    fires = time <= terms.maturity * (1 + TIE)
    paid = jnp.where(fires & (terms.rebate_at_trigger > 0), time, terms.maturity)
    return fires, terms.rebate * market.discount(paid)


def firing_time(terms: Terms, market: BlackScholes, fixings: int) -> jax.Array:
    """When one option's trigger fires: past maturity if it does not."""
    watch = terms.watch
    if not watch.is_continuous:
        times, exists = watch.fixing_times(terms.maturity, fixings)
        fired = exists & holds_along(watch, times, _price(market, times))
        return jnp.where(fired.any(), times[jnp.argmax(fired)], NEVER)
    if market.is_flat and not watch.is_scheduled:
        return flat_firing_time(terms, market)
    return _firing_between_knots(terms, market)


def flat_firing_time(terms: Terms, market: BlackScholes, offset: Real = 0.0) -> jax.Array:
    """`firing_time` for a continuous clock on fixed levels in a flat market. It broadcasts.

    `offset` moves the path that far towards each barrier's far side, in log price.
    """
    watch, carry = terms.watch, market.rate - market.dividend_yield
    left = watch.clock.time_left(watch.beyond(market.spot))
    stay, arrival = _passage(watch, market.spot, carry, offset=offset)
    later = arrival + (watch.clock.span[0] if watch.clock.resets else left - stay)
    return jnp.where((stay > 0) & (stay >= left), left, later)


def turning_time(terms: Terms, price: Number, rate: Number, payout: Number) -> jax.Array:
    """How long until the `payout` on the forward `price` equals the interest on the strike.

    The discounted gain from exercise turns there, and nowhere else. It is 0 if that never happens.
    """
    interest, income = rate * terms.payoff.strike, payout * price
    turns = (interest * income > 0) & (rate != payout)
    ratio = jnp.where(turns, interest, 1.0) / jnp.where(turns, income, 1.0)
    return jnp.log(ratio) / jnp.where(turns, rate - payout, 1.0)


def event_dates(terms: Terms, market: BlackScholes) -> jax.Array:
    """The times of the dividends, and those at which a continuously watched level steps."""
    dates = [jnp.zeros(0)] if market.dividends is None else [market.dividends.times]
    if terms.watch is not None and terms.watch.is_continuous:
        dates += [b.level.times for b in terms.watch.barriers if isinstance(b.level, Schedule)]
    return jnp.concatenate(dates)


def rate_steps(market: BlackScholes) -> list[jax.Array]:
    """The times at which the forward rate steps, and those at which the yield does."""
    return [x.times[:-1] for x in (market.rate, market.dividend_yield) if isinstance(x, RateCurve)]


def _knots(terms: Terms, market: BlackScholes) -> jax.Array:
    """Today, the dates on which anything changes, and maturity twice.

    The last piece has zero length, and takes any dividend or change of level at maturity.
    """
    dates = jnp.sort(jnp.concatenate([event_dates(terms, market), *rate_steps(market)]))
    end = jnp.full(2, terms.maturity)
    return jnp.concatenate([jnp.zeros(1), _within(dates, 0.0, terms.maturity), end])


def _within(time: Number, start: Real, end: Number) -> Number:
    """`clip`, with the derivative of the bound at a tie."""
    return jnp.where(time >= end, end, at_least(time, start))


def _price(market: BlackScholes, time: Real) -> Number:
    """The price at each `time`, after any dividend on that date."""
    base = market.spot
    if market.dividends is not None:
        dates, (cash, proportion) = market.dividends.times, market.dividends.amounts()
        paid = (dates > ROUND_OFF) & (dates <= jnp.asarray(time)[..., None] + ROUND_OFF)
        kept = jnp.exp(jnp.cumsum(jnp.where(paid, jnp.log1p(-proportion), 0.0), axis=-1))
        owed = jnp.where(paid, cash * jnp.exp(-market.carry(dates)), 0.0)
        base = at_least(kept[..., -1] * (base - jnp.sum(owed / kept, axis=-1)), 1e-100 * base)
    return base * jnp.exp(market.carry(time))


def _slopes(curve: Number, knots: Number) -> Number:
    """The forward rate on each piece."""
    middles = (knots[:-1] + knots[1:]) / 2
    return jax.jvp(lambda t: integral(curve, t), (middles,), (jnp.ones_like(middles),))[1]


def _best_exercise(terms: Terms, market: BlackScholes, start: Real, end: Number) -> jax.Array:
    """The most that exercise is worth: at an end of a piece, or where its value turns."""
    knots = _knots(terms, market)
    first, last = knots[:-1], knots[1:]
    opening = _price(market, first)
    rate, payout = _slopes(market.rate, knots), _slopes(market.dividend_yield, knots)
    turn = first + turning_time(terms, opening, rate, payout)
    times = _within(_within(jnp.stack([first, turn, last]), first, last), start, end)
    prices = opening * jnp.exp(market.carry(times) - market.carry(first))
    is_open = (first <= end) & ((last > start) | (first >= start))
    gains = jnp.where(is_open, terms.payoff(prices) * market.discount(times), 0.0).ravel()
    # With no time left all dates tie, and theta is that of the one that more time would favour.
    waits = terms.payoff.slope * payout[0] * market.spot + rate[0] * terms.payoff.cash < 0
    at_once = terms.payoff(_price(market, start)) * market.discount(start)
    return jnp.where(waits | (end > start), gains[jnp.argmax(gains)], at_once)


def _passage(
    watch: Watch, price: Number, carry: Number, *, time: Real = 0.0, offset: Real = 0.0
) -> tuple[jax.Array, jax.Array]:
    """How long a price with this `carry` stays beyond a barrier, and when it next reaches one."""
    pace = jnp.where(carry == 0, 1.0, abs(carry))
    stay, arrival = jnp.asarray(0.0), jnp.asarray(NEVER)
    for barrier in watch.barriers:
        level, heading = barrier.level_at(time), barrier.side * carry
        active = (level > 0) & (level < jnp.inf)
        depth = barrier.side * jnp.log(price / jnp.where(active, level, 1.0)) + offset
        beyond = jnp.where(offset == 0, barrier.beyond(price, time), depth >= 0)
        arrival = jnp.where(active & ~beyond & (heading > 0), -depth / pace, arrival)
        stay = jnp.where(beyond, jnp.where(heading < 0, at_least(depth, 0) / pace, NEVER), stay)
    return stay, arrival


def _firing_between_knots(terms: Terms, market: BlackScholes) -> jax.Array:
    """When a continuous clock fires. On a piece, the path may leave one barrier and reach one."""
    watch, slack, knots = terms.watch, TIE * terms.maturity, _knots(terms, market)

    def follow(state: Any, piece: Any) -> tuple[Any, None]:
        (left, firing), (start, length, price, carry) = state, piece
        stay, arrival = _passage(watch, price, carry, time=start)
        is_beyond = watch.beyond(price, start)
        leaves = ~is_beyond | (stay < length)
        stay = jnp.where(leaves, stay, length)
        first = jnp.where(is_beyond & (left <= stay + slack), start + at_least(left, 0.0), NEVER)
        left = jnp.where(leaves & watch.clock.resets, watch.clock.span[0], left - stay)
        second = jnp.where(arrival + left <= length + slack, start + arrival + left, NEVER)
        firing = jnp.where(firing < NEVER, firing, jnp.where(first < NEVER, first, second))
        return (left - at_least(length - arrival, 0.0), firing), None

    left = jnp.asarray(watch.clock.time_left(watch.beyond(market.spot)), knots.dtype)
    carries = _slopes(market.rate, knots) - _slopes(market.dividend_yield, knots)
    pieces = knots[:-1], jnp.diff(knots), _price(market, knots[:-1]), carries
    return jax.lax.scan(follow, (left, jnp.full_like(left, NEVER)), pieces)[0][1]
