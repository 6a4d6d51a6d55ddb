"""The value and the Greeks of a contract along paths, and the formulas that give a vanilla's."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.european import log_strike
from jaxparis.numerics.draws import rough_tail


class Figures(NamedTuple):
    """A value and its Greeks, in the money of the date.

    Under a stochastic variance, `vega` is the slope in today's vol alone. `minimum_variance` is the
    number of shares that leaves the least variance over the next instant.
    """

    value: jax.Array
    delta: jax.Array
    gamma: jax.Array
    vega: jax.Array
    minimum_variance: jax.Array


class UnderlyingPaths(NamedTuple):
    """The paths as a contract sees them: a row for each of the `times`, and a column for each path.

    `log_price`, `income` and `variance` are a `Sighting`'s. In a world with default, `spot` is that
    of an issuer that survives, and `has_defaulted` says where it has not.
    """

    times: jax.Array
    spot: jax.Array
    log_price: jax.Array
    income: jax.Array | None
    variance: jax.Array | None
    has_defaulted: jax.Array | None = None


class ContractPaths(NamedTuple):
    """A contract along the paths, with the axes of `UnderlyingPaths`, after each date's events.

    `paid` is all that it has paid so far, discounted to today. `clock` is in years.
    """

    figures: Figures
    paid: jax.Array
    is_over: jax.Array
    triggered: jax.Array
    clock: jax.Array


def has_formula(terms: Any, market: Any) -> bool:
    """Whether `by_formula` takes these terms."""
    is_european = isinstance(terms, Terms) and terms.watch is None and not terms.american
    is_lognormal = market.is_lognormal and market.dividends is None
    return is_european and is_lognormal and isinstance(terms.payoff, Ramp)


def by_formula(terms: Terms, market: BlackScholes, underlying: UnderlyingPaths) -> Figures:
    """The `Figures` of a European call, put or digital in a lognormal market, to 2e-7 relative."""
    payoff, maturity, spot = terms.payoff, terms.maturity, underlying.spot
    times = underlying.times[:, None]

    def variance_left(shift: jax.Array) -> jax.Array:
        moved = market.with_more_vol(shift)
        return moved.variance(maturity) - moved.variance(times)

    variance, per_vol = jax.jvp(variance_left, (0.0,), (1.0,))
    deviation = jnp.sqrt(jnp.maximum(variance, 1e-24))
    carry = market.carry(maturity) - market.carry(times)
    discount = market.discount(maturity) / market.discount(times)
    in_cash = (underlying.log_price + (carry - variance / 2 - log_strike(terms, market.spot))) * (
        1 / deviation
    )
    in_shares = in_cash + deviation
    shares = payoff.slope * discount * jnp.exp(carry) * rough_tail(-payoff.side * in_shares)
    density = jnp.exp(-(in_cash.astype(jnp.float32) ** 2) / 2) * (
        discount / (deviation * math.sqrt(2 * math.pi))
    )
    jump = payoff.side * payoff.at_strike
    delta = shares + jump * density / spot
    convexity = density * (payoff.bend * payoff.strike - jump / deviation * in_shares)
    return Figures(
        value=shares * spot + payoff.cash * discount * rough_tail(-payoff.side * in_cash),
        delta=delta,
        gamma=convexity / spot**2,
        vega=convexity * (per_vol / 2),
        minimum_variance=delta,
    )
