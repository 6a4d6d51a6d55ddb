"""The vanilla's delta, fast enough to take on every path."""

import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.markets.black_scholes import BlackScholes, integral
from jaxparis.methods.european import log_strike
from jaxparis.numerics.draws import rough_tail
from jaxparis.numerics.pytree import Number


def vanilla_delta(terms: Terms, market: BlackScholes, time: Number, log_price: Number) -> Number:
    """The delta at `time`, at a price of exp(`log_price`) times today's, to 2e-7."""
    variance = jnp.maximum(market.variance(terms.maturity) - market.variance(time), 1e-24)
    carry = market.carry(terms.maturity) - market.carry(time)
    income = integral(market.dividend_yield, terms.maturity) - integral(market.dividend_yield, time)
    moneyness = log_price + (carry + variance / 2 - log_strike(terms, market.spot))
    paying = rough_tail(-terms.payoff.side * moneyness / jnp.sqrt(variance))
    return terms.payoff.slope * jnp.exp(-income) * paying
