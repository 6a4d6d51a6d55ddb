"""Theta from the Black-Scholes equation, which holds with the clock running too."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.execution.batching import each
from jaxparis.markets.base import integral
from jaxparis.methods import european
from jaxparis.numerics.pytree import Number


def option_theta(terms: Terms, market: Any, price: Number, delta: Number, gamma: Number) -> Number:
    """The theta of an option that is not exercised today. A rebate paid today has none."""
    theta = held_theta(market, price, delta, gamma)
    if terms.watch is None:
        return theta
    paid_now = european.is_decided(terms, market) & (terms.rebate_at_trigger > 0)
    return jnp.where(paid_now, 0.0, theta)


def held_theta(market: Any, price: Number, delta: Number, gamma: Number) -> Number:
    """The theta of any claim that pays nothing today."""

    def today(total: Callable[[Number], Number]) -> Number:
        return jax.jvp(total, (0.0,), (1.0,))[1]

    if market.has_local_vol:
        variance = each(lambda market: market.local_vol(market.spot, 0.0) ** 2, market)
    else:
        variance = today(market.variance)
    rate, spot = today(lambda time: integral(market.rate, time)), market.spot
    return rate * price - today(market.carry) * spot * delta - variance * spot**2 * gamma / 2
