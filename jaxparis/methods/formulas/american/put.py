"""Every American vanilla as a put, and the cases that need no boundary."""

from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import deterministic, european
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Floats, Node, Number, number

_LEAST_DEVIATION = 1e-8


def american_obstacles(terms: Any, market: Any) -> Iterator[str]:
    yield from option_obstacles(terms, market, clocks=(None,), american=True)
    if isinstance(terms, Terms) and not terms.american:
        yield "European exercise"


class UnitPut(Node):
    """A put's boundary, as a share of its strike, depends on these four numbers alone.

    A call is the put with spot and strike exchanged, and rate and yield too.
    """

    maturity: Floats = number()
    vol: Floats = number()
    rate: Floats = number()
    payout: Floats = number()

    @classmethod
    def of(cls, terms: Terms, market: BlackScholes) -> Self:
        rate, payout = _exchanged(terms, market.rate, market.dividend_yield)
        return cls.unchecked(maturity=terms.maturity, vol=market.vol, rate=rate, payout=payout)

    @property
    def is_deterministic(self) -> Number:
        return self.vol**2 * self.maturity < _LEAST_DEVIATION**2

    @property
    def has_one_boundary(self) -> Number:
        return (self.rate > 0) | ((self.rate == 0) & (self.payout < 0))

    @property
    def has_two_boundaries(self) -> Number:
        """Exercise then pays between two prices. With neither one nor two, it never pays."""
        return (self.payout < self.rate) & (self.rate < 0)

    @property
    def last_level(self) -> Number:
        """The (upper) boundary at maturity: exercise must earn more interest than it pays out."""
        capped = (self.payout > self.rate) & (self.rate > 0)
        return jnp.where(capped, self.rate / jnp.where(capped, self.payout, 1.0), 1.0)

    @property
    def drift(self) -> Number:
        return self.rate - self.payout - self.vol**2 / 2

    def rough_depth(self, time_left: Number) -> Number:
        """About how far the boundary lies under its last level, in log price.

        It leaves that level as the root of the time left, and ends at the perpetual put's.
        """
        variance, rate = self.vol**2, jnp.maximum(self.rate, 0.0)
        root = jnp.sqrt(self.drift**2 + 2 * rate * variance)
        # The perpetual put falls as spot^−power. Take whichever form avoids cancellation.
        power = jnp.where(
            self.drift > 0, (root + self.drift) / variance, 2 * rate / (root - self.drift + 1e-300)
        )
        perpetual = jnp.log1p(1 / at_least(power, 1e-100)) + jnp.log(self.last_level)
        floor = variance / (4 * (root + variance))
        return 1 / (1 / (1.5 * self.vol * jnp.sqrt(time_left)) + 1 / jnp.maximum(perpetual, floor))

    def where(self, usable: Number) -> "UnitPut":
        """This put where it is `usable`, and elsewhere one that any kernel can take."""
        ordinary = {"maturity": 1.0, "vol": 0.2, "rate": 0.05, "payout": 0.0}
        fields = {k: jnp.where(usable, getattr(self, k), x) for k, x in ordinary.items()}
        return self.altered(**fields)


def _exchanged(terms: Terms, first: Number, second: Number) -> tuple[Number, Number]:
    call = terms.payoff.slope > 0
    return jnp.where(call, second, first), jnp.where(call, first, second)


def moneyness(terms: Terms, market: BlackScholes) -> tuple[Number, Number]:
    """The logarithm of the put's spot over its strike, and that strike."""
    _, strike = _exchanged(terms, market.spot, terms.payoff.strike)
    return terms.payoff.slope * european.log_strike(terms, market.spot), strike


def best_fixed_date(terms: Terms, market: BlackScholes) -> Number:
    """The value of exercising today, at maturity, or when the forward's gain peaks.

    That is the American value of cash, of a price without noise, and where waiting always pays.
    """
    peak = deterministic.turning_time(terms, market.spot, market.rate, market.dividend_yield)
    peak = jnp.where((peak > 0) & (peak < terms.maturity), peak, 0.0)
    early = market.discount(peak) * terms.payoff(market.spot * jnp.exp(market.carry(peak)))
    return at_least(at_least(early, european.vanilla(terms, market)), terms.payoff(market.spot))
