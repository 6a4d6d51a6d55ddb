"""Where a contract needs its nodes.

The spot has no say, so one grid serves every spot. The exception is a user's payoff, which need not
be linear far from any price that it names: there the spot takes the place of the strike.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.contracts.schedules import Schedule
from jaxparis.contracts.triggers import WindowTrigger
from jaxparis.markets.black_scholes import BlackScholes, integral
from jaxparis.methods.induction.grids import mesh
from jaxparis.methods.induction.grids.parisian import INSTANT
from jaxparis.numerics.pytree import Number, Real

_REACH = 5.5
"""This many deviations from the strike and the barriers, the value is linear in the price."""
_MOST_REACH = 100.0
_BROAD = 0.7
"""The width of the dense patch around the strike and each barrier, in deviations over the life."""
_FINE_WEIGHT = 0.5
"""How many nodes go to what a clock adds at a barrier, against the broad patch there."""
_FINEST = 2e-5


def deviation(terms: Terms, market: Any) -> Number:
    """The standard deviation of the log price over the life: a typical one, if it varies."""
    if market.has_local_vol:
        near = market.local_vol(_anchors(terms, market)[1], terms.maturity / 2)
        return jnp.maximum(near, market.highest_vol / 4) * jnp.sqrt(terms.maturity)
    return jnp.sqrt(market.typical_variance(terms.maturity))


class Scales(NamedTuple):
    """In log price: the deviation over the life, the detail at a barrier, and the tails."""

    spread: Number
    finest: Number
    reach: Real


def reach(spread: Real) -> Real:
    """How far a lognormal price with this deviation goes, its carry aside."""
    return _REACH * spread + spread**2 / 2


def _diffusion_scales(terms: Terms, market: BlackScholes) -> Scales:
    spread = deviation(terms, market)
    finest = spread if terms.watch is None else spread * jnp.sqrt(finest_time(terms))
    widest = market.highest_vol * jnp.sqrt(terms.maturity) if market.has_local_vol else spread
    return Scales(spread, finest, reach(widest))


def grids(terms: Terms, market: Any, cells: int, scales: Scales | None = None) -> Number:
    """The prices at the nodes of a grid of about `cells` cells, and of one twice as fine."""
    levels, strike = (jnp.log(x) for x in _anchors(terms, market))
    spread, finest, tails = scales or _diffusion_scales(terms, market)
    drift = abs(market.carry(terms.maturity))
    broad, count = _BROAD * spread + drift / 2, len(levels)
    centres, widths, weights = strike[None], broad[None], jnp.ones(1)
    if count:
        share = len(terms.watch.barriers) / count
        fine = jnp.clip(finest, _FINEST * spread + 1e-6, broad)
        centres = jnp.concatenate([centres, levels, levels])
        widths = jnp.concatenate([jnp.full(count + 1, broad), jnp.full(count, fine)])
        weights = jnp.array([1.0] + [share] * count + [_FINE_WEIGHT * share] * count)

    lowest, highest = centres.min(), centres.max()
    if terms.american:
        # Near maturity the exercise boundary lies at the strike times the rate over the yield.
        rate, paid = (integral(x, terms.maturity) for x in (market.rate, market.dividend_yield))
        turn = strike + jnp.clip(jnp.log(jnp.where(rate * paid > 0, rate / paid, 1.0)), -4, 4)
        lowest = jnp.where(terms.payoff.slope < 0, jnp.minimum(lowest, turn), lowest)
        highest = jnp.where(terms.payoff.slope > 0, jnp.maximum(highest, turn), highest)
    if market.dividends is not None:
        cash, proportion = _dividends_due(terms, market)
        highest = jnp.log(jnp.exp(highest) + cash) + proportion
    tails = jnp.minimum(tails + drift, _MOST_REACH)
    density = mesh.Density(centres, widths, weights, lowest - tails, highest + tails)
    if not isinstance(terms.payoff, Ramp):
        breaks = [
            jnp.clip(jnp.log(x), lowest - tails / 2, highest + tails / 2)
            for x in terms.payoff.breaks()
        ]
        levels = jnp.append(levels, jnp.array(breaks))
    return mesh.nested_prices(density, levels, strike, cells + len(levels) // 2 * 2)


def _anchors(terms: Terms, market: BlackScholes) -> tuple[Number, Number]:
    """Every barrier level, and the strike. One that has no effect is replaced by one that has."""
    barriers = () if terms.watch is None else terms.watch.barriers
    lists = [b.level.values if isinstance(b.level, Schedule) else b.level[None] for b in barriers]
    strike = terms.payoff.strike if isinstance(terms.payoff, Ramp) else market.spot
    cash = 0.0 if market.dividends is None else _dividends_due(terms, market)[0]
    prices = jnp.concatenate([*lists, jnp.stack([strike, cash, 1.0])])
    matters = (prices > 0) & (prices < jnp.inf)
    prices = jnp.where(matters, prices, prices[jnp.argmax(matters)])
    return prices[:-3], prices[-3]


def _dividends_due(terms: Terms, market: BlackScholes) -> tuple[Number, Number]:
    """The cash paid over the life, and the fall in log price from the proportional dividends."""
    assert market.dividends is not None
    dates, (cash, proportion) = market.dividends.times, market.dividends.amounts()
    due = (dates > 0) & (dates <= terms.maturity + 1e-6)
    return jnp.sum(due * cash), -jnp.sum(due * jnp.log1p(-proportion))


def finest_time(terms: Terms) -> Number:
    """The shortest time over which the value takes shape at a barrier, as a share of the life."""
    watch, maturity = terms.watch, terms.maturity
    if not watch.is_continuous:
        first, second = watch.fixing_times(maturity, 2)[0]
        return jnp.minimum(first, jnp.where(second > first, second - first, first)) / maturity
    share = jnp.ones(())
    if isinstance(watch.clock, WindowTrigger):
        window, left = watch.clock.window / maturity, watch.clock.time_left(True) / maturity
        share = jnp.where(watch.clock.resets & (window > INSTANT), window, share)
        share = jnp.where(left > INSTANT, left, share)
    return share / 4
