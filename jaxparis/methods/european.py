"""What all European methods in a flat market share: parity, and the cases already decided.

A method supplies only the *fired leg*: today's value of the payoff less the rebate, both on the
paths where the trigger fires by maturity. A knock-out is the vanilla less that leg, and a knock-in
is that leg plus a sure rebate.
"""

from collections.abc import Callable

import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.execution.tuning import unfused
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import deterministic
from jaxparis.numerics.autodiff import at_least, clip_round_off
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.special import normal_tail

_LEAST_DEVIATION = 1e-14
"""A log price with a smaller standard deviation than this is taken to be certain."""


def log_strike(terms: Terms, reference: Number) -> Number:
    """log(strike / reference), kept finite for a strike of zero."""
    return jnp.log(at_least(terms.payoff.strike / reference, 1e-100))


def vanilla(terms: Terms, market: BlackScholes) -> Number:
    """The value of the payoff at maturity, whatever the trigger does."""
    payoff, forward = terms.payoff, market.spot * jnp.exp(market.carry(terms.maturity))
    variance = market.variance(terms.maturity)
    uncertain = (variance > _LEAST_DEVIATION**2) & ~payoff.pays_everywhere
    deviation = jnp.sqrt(jnp.where(uncertain, variance, 1.0))
    distance = log_strike(terms, forward) / deviation
    asset = payoff.slope * forward * normal_tail(payoff.side * (distance - deviation / 2))
    cash = payoff.cash * normal_tail(payoff.side * (distance + deviation / 2))
    return market.discount(terms.maturity) * jnp.where(uncertain, asset + cash, payoff(forward))


def legs_size(terms: Terms, market: BlackScholes) -> Number:
    """The size of the asset, cash and rebate legs, to which numerical errors are proportional."""
    discount = market.discount(terms.maturity)
    forward = market.spot * jnp.exp(market.carry(terms.maturity))
    return discount * terms.payoff.size(forward) + terms.rebate * jnp.maximum(discount, 1.0)


def is_deterministic(terms: Terms, market: BlackScholes, max_drift: float) -> Number:
    """Whether the price has no noise, or drifts more than `max_drift` deviations in its life."""
    deviation = market.vol * jnp.sqrt(terms.maturity)
    return (deviation <= _LEAST_DEVIATION) | (
        abs(market.carry(terms.maturity)) > max_drift * deviation
    )


def ignored_noise(terms: Terms, market: BlackScholes, max_drift: float) -> Number:
    """A bound on what `continuous_value` loses where it takes the path without noise."""
    noise = 8 * market.vol * jnp.sqrt(terms.maturity)
    early, late = (deterministic.flat_firing_time(terms, market, x) for x in (noise, -noise))
    undecided = (early <= terms.maturity) & (late > terms.maturity)
    spread = jnp.minimum(late, terms.maturity) - jnp.minimum(early, terms.maturity)
    timing = terms.rebate * terms.rebate_at_trigger * abs(market.rate * spread)
    applies = is_deterministic(terms, market, max_drift) & ~is_decided(terms, market)
    return jnp.where(applies, jnp.where(undecided, legs_size(terms, market), timing), 0.0)


def is_decided(terms: Terms, market: BlackScholes) -> Number:
    """Whether the trigger has fired, or does on today's inputs."""
    return (terms.watch.clock.triggered > 0) | terms.watch.fires_now(market.spot)


def by_parity(terms: Terms, market: BlackScholes, vanilla_value: Real, fired_leg: Real) -> Number:
    """The option's value, from the vanilla's value and the fired leg of a live trigger."""
    owed = terms.rebate * market.discount(terms.maturity)
    due_now = jnp.where(terms.watch.clock.triggered > 0, 0.0, terms.rebate)
    knocked_out = jnp.where(terms.rebate_at_trigger > 0, due_now, owed)
    decided = jnp.where(terms.knocks_in > 0, vanilla_value, knocked_out)
    live = jnp.where(terms.knocks_in > 0, fired_leg + owed, vanilla_value - fired_leg)
    return clip_round_off(jnp.where(is_decided(terms, market), decided, live))


def continuous_value(
    terms: Terms,
    market: BlackScholes,
    fired_leg: Callable[[Terms, BlackScholes], Number],
    max_drift: float,
) -> Number:
    """The value of an option watched continuously, in every state that it can be in.

    `fired_leg` sees only positive vols and maturities, and drifts up to `max_drift` deviations.
    """
    vanilla_value = unfused(vanilla(terms, market))
    lacks_noise = is_deterministic(terms, market, max_drift)
    carry = market.rate - market.dividend_yield
    noisy_leg = fired_leg(
        terms.altered(maturity=jnp.where(terms.maturity > 0, terms.maturity, 1.0)),
        market.altered(vol=jnp.where(lacks_noise, 1.0 + abs(carry), market.vol)),
    )
    time = deterministic.flat_firing_time(terms, market)
    fires, rebate = deterministic.rebate_on_firing(terms, market, time)
    deterministic_leg = jnp.where(fires, vanilla_value - rebate, 0.0)
    return by_parity(
        terms, market, vanilla_value, jnp.where(lacks_noise, deterministic_leg, noisy_leg)
    )
