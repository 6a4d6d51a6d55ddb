"""The cases that need no tree: a price with no noise, and a trigger that has fired."""

import jax.numpy as jnp

from jaxparis.contracts.advance import run_clock
from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import TIE
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.numerics.pytree import Number


def settled_value(
    terms: Terms, market: BlackScholes, tree_value: Number, still: Number, fixings: int
) -> Number:
    """`tree_value`, unless the price is `still` or the trigger has fired.

    An American knock-in that has fired keeps its tree. There are at most `fixings` fixings.
    """
    whole = european.vanilla(terms, market)
    if terms.american:
        whole = jnp.where(still, _best_exercise(terms, market, 0.0, terms.maturity), tree_value)
    if terms.watch is None:
        return jnp.where(still, whole, tree_value)
    live = jnp.where(still, _still_value(terms, market, whole, fixings), tree_value)
    decided = european.by_parity(terms, market, whole, 0.0)
    return jnp.where(european.is_decided(terms, market), decided, live)


def _still_value(terms: Terms, market: BlackScholes, whole: Number, fixings: int) -> Number:
    """The value of a live option whose price only drifts."""
    if terms.watch.is_continuous:
        time = european.still_firing_time(terms, market)
    else:
        time = _firing_fixing(terms, market, fixings)
    fires = time <= terms.maturity * (1 + TIE)
    time = jnp.where(fires, time, terms.maturity)
    rebate = terms.rebate * market.discount(
        jnp.where(terms.rebate_at_trigger > 0, time, terms.maturity)
    )
    knocked_in, knocked_out = whole, rebate
    if terms.american:
        knocked_in = _best_exercise(terms, market, time, terms.maturity)
        knocked_out = jnp.maximum(_best_exercise(terms, market, 0.0, time), rebate)
    return jnp.where(
        terms.knocks_in > 0,
        jnp.where(fires, knocked_in, rebate),
        jnp.where(fires, knocked_out, whole),
    )


def _firing_fixing(terms: Terms, market: BlackScholes, fixings: int) -> Number:
    """The time of the fixing at which the forward price fires the trigger, if any does."""
    times, exists = terms.watch.fixing_times(terms.maturity, fixings)
    fired = exists & run_clock(terms.watch, times, market.spot * jnp.exp(market.carry(times)))[1]
    return jnp.where(fired.any(), times[jnp.argmax(fired)], terms.maturity + 1)


def _best_exercise(terms: Terms, market: BlackScholes, start: Number, end: Number) -> Number:
    """The most that exercise on the forward price is worth between two times.

    The discounted gain turns at most once, where the yield on the price equals the interest on
    the strike.
    """
    interest, income = market.rate * terms.payoff.strike, market.dividend_yield * market.spot
    carry = market.rate - market.dividend_yield
    turns = (interest * income > 0) & (carry != 0)
    ratio = jnp.where(turns, interest, 1.0) / jnp.where(turns, income, 1.0)
    turn = jnp.clip(jnp.log(ratio) / jnp.where(turns, carry, 1.0), start, end)
    # With no time left the three tie, and theta is that of the one that more time would favour.
    waits = terms.payoff.slope * income + market.rate * terms.payoff.cash < 0
    times = jnp.stack([jnp.where(waits, end, start), jnp.where(waits, start, end), turn])
    values = market.discount(times) * terms.payoff(market.spot * jnp.exp(market.carry(times)))
    return values[jnp.argmax(values)]
