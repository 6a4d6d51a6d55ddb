"""European vanillas and digitals under a surface, each at its own implied vol."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.execution.batching import each
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.base import Estimate, Method
from jaxparis.methods.formulas.vanillas import vanilla_obstacles

_ACCURACY = 1e-13
_WIDTH = 1024


class QuotedVol(Method):
    """European options with no trigger under a `VolSurface`, by Black's formula.

    A digital is the slope of that price in the strike, so it feels the skew.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100.0, jp.VolSurface([1.0], [90, 110], [[0.2, 0.2]]), 0.0)
    >>> round(float(jp.price(jp.Option(jp.Call(100.0), 1.0), market, QuotedVol())), 4)
    7.9656
    """

    tolerance: ClassVar[float] = 1e-8
    preference: ClassVar[int | None] = 1
    book_sizes: ClassVar[tuple[int, ...]] = (16, 256)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        yield from vanilla_obstacles(terms)
        if not market.has_surface:
            yield "without a VolSurface"

    def parts(self, terms: Terms, market: BlackScholes) -> tuple[int, ...]:
        return ()

    def estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        value = each(_value, terms, market, width=_WIDTH)
        return Estimate(value, _ACCURACY * european.legs_size(terms, market))


def _value(terms: Terms, market: BlackScholes) -> jax.Array:
    payoff, maturity = terms.payoff, terms.maturity
    is_uncertain = (maturity > 0) & (payoff.strike > 0)
    time, strike = (jnp.where(is_uncertain, x, 1.0) for x in (maturity, payoff.strike))
    ramp, slope = jax.jvp(lambda x: market.quoted_value(x, time, payoff.side), (strike,), (1.0,))
    value = payoff.bend * ramp - payoff.side * slope * payoff.at_strike
    return market.discount(maturity) * jnp.where(
        is_uncertain, value, payoff(market.forward(maturity))
    )
