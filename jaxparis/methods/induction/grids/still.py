"""The value when the price has no noise to speak of, which no grid can resolve.

The path is then known. Between *knots*, the dates on which anything changes, its log is straight.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.contracts.advance import holds_along
from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import ROUND_OFF, TIE
from jaxparis.markets.black_scholes import BlackScholes, integral
from jaxparis.markets.curves import RateCurve
from jaxparis.methods.induction.grids.problem import event_dates
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number

_NEVER = 1e30


def still_value(
    terms: Terms, market: BlackScholes, spot: Number, fixings: int
) -> tuple[Number, Number]:
    """The value at one `spot` with the trigger live, and without the trigger."""
    market, maturity = market.altered(spot=spot), terms.maturity
    pillars = [x.times for x in (market.rate, market.dividend_yield) if isinstance(x, RateCurve)]
    dates = jnp.sort(jnp.concatenate([event_dates(terms, market), *pillars]))
    dates = _within(dates, 0.0, maturity)
    knots = jnp.concatenate([jnp.zeros(1), dates, maturity[None], maturity[None]])

    def held(start: Number, end: Number) -> Number:
        """The value of holding the payoff from `start`, and taking it by `end`."""
        if terms.american:
            return _best_exercise(terms, market, knots, start, end)
        return terms.payoff(_price(market, maturity)) * market.discount(maturity)

    whole = held(0.0, maturity)
    if terms.watch is None:
        return whole, whole
    if terms.watch.is_continuous:
        time = _continuous_firing(terms, market, knots)
    else:
        time = _firing_at_fixings(terms, market, fixings)
    fires = time < _NEVER
    time = jnp.where(fires, time, maturity)
    owed = terms.rebate * market.discount(maturity)
    knocked_out = jnp.where(terms.rebate_at_trigger > 0, terms.rebate * market.discount(time), owed)
    if terms.american:
        knocked_out = at_least(held(0.0, time), knocked_out)
    knock_in = jnp.where(fires, held(time, maturity), owed)
    return jnp.where(terms.knocks_in > 0, knock_in, jnp.where(fires, knocked_out, whole)), whole


def _within(time: Number, start: Number, end: Number) -> Number:
    """`clip`, with the derivative of the bound at a tie."""
    return jnp.where(time >= end, end, at_least(time, start))


def _price(market: BlackScholes, time: Number) -> Number:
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


def _best_exercise(
    terms: Terms, market: BlackScholes, knots: Number, start: Number, end: Number
) -> Number:
    """The most that exercise is worth: at an end of a piece, or where its value turns."""
    first, last = knots[:-1], knots[1:]
    opening = _price(market, first)
    rate, paid = _slopes(market.rate, knots), _slopes(market.dividend_yield, knots)
    turns = (rate * paid > 0) & (rate != paid) & (terms.payoff.strike > 0)
    ratio = jnp.where(turns, rate * terms.payoff.strike, 1.0) / jnp.where(
        turns, paid * opening, 1.0
    )
    turn = first + jnp.log(ratio) / jnp.where(turns, rate - paid, 1.0)
    times = _within(_within(jnp.stack([first, turn, last]), first, last), start, end)
    prices = opening * jnp.exp(market.carry(times) - market.carry(first))
    is_open = (first <= end) & ((last > start) | (first >= start))
    values = jnp.where(is_open, terms.payoff(prices) * market.discount(times), 0.0).ravel()
    return values[jnp.argmax(values)]


def _continuous_firing(terms: Terms, market: BlackScholes, knots: Number) -> Number:
    """When a continuous clock fires. On a piece, the path may leave one barrier and reach one."""
    watch, slack = terms.watch, TIE * terms.maturity
    window = watch.clock.span[0]

    def follow(state: Any, piece: Any) -> tuple[Any, None]:
        (left, firing), (start, length, price, carry) = state, piece
        pace = jnp.where(carry == 0, 1.0, abs(carry))
        stay, arrival, is_beyond = jnp.zeros(()), jnp.asarray(_NEVER), watch.beyond(price, start)
        for barrier in watch.barriers:
            level = barrier.level_at(start)
            active = (level > 0) & (level < jnp.inf)
            reach = -barrier.side * jnp.log(price / jnp.where(active, level, price)) / pace
            beyond, heading = barrier.beyond(price, start), barrier.side * carry
            arrival = jnp.where(active & ~beyond & (heading > 0), reach, arrival)
            stay = jnp.where(beyond, jnp.where(heading < 0, at_least(-reach, 0.0), _NEVER), stay)
        leaves = ~is_beyond | (stay < length)
        stay = jnp.where(leaves, stay, length)
        first = jnp.where(is_beyond & (left <= stay + slack), start + at_least(left, 0.0), _NEVER)
        left = jnp.where(leaves & watch.clock.resets, window, left - stay)
        second = jnp.where(arrival + left <= length + slack, start + arrival + left, _NEVER)
        firing = jnp.where(firing < _NEVER, firing, jnp.where(first < _NEVER, first, second))
        return (left - at_least(length - arrival, 0.0), firing), None

    left = jnp.asarray(watch.clock.time_left(watch.beyond(market.spot)), knots.dtype)
    carries = _slopes(market.rate, knots) - _slopes(market.dividend_yield, knots)
    pieces = knots[:-1], jnp.diff(knots), _price(market, knots[:-1]), carries
    return jax.lax.scan(follow, (left, jnp.full_like(left, _NEVER)), pieces)[0][1]


def _firing_at_fixings(terms: Terms, market: BlackScholes, size: int) -> Number:
    """When a clock on fixings fires."""
    times, exists = terms.watch.fixing_times(terms.maturity, size)
    fired = exists & holds_along(terms.watch, times, _price(market, times))
    return jnp.where(fired.any(), times[jnp.argmax(fired)], _NEVER)
