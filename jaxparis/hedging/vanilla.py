"""The vanilla's delta, fast enough to take on every path."""

import math

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.markets.black_scholes import BlackScholes, integral
from jaxparis.methods.european import log_strike
from jaxparis.numerics.pytree import Number


def vanilla_delta(terms: Terms, market: BlackScholes, time: Number, log_price: Number) -> Number:
    """The delta at `time`, at a price of exp(`log_price`) times today's, to 1e-7."""
    variance = jnp.maximum(market.variance(terms.maturity) - market.variance(time), 1e-24)
    carry = market.carry(terms.maturity) - market.carry(time)
    income = integral(market.dividend_yield, terms.maturity) - integral(market.dividend_yield, time)
    moneyness = log_price + (carry + variance / 2 - log_strike(terms, market.spot))
    score = terms.sign * moneyness / jnp.sqrt(variance) / math.sqrt(2)
    # A CPU vectorizes the error function only in float32.
    chance = (1 + jax.lax.erf(jnp.clip(score, -6, 6).astype(jnp.float32)).astype(float)) / 2
    return terms.sign * jnp.exp(-income) * chance
