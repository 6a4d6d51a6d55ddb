"""An option seen from one barrier, in units where the log price is a Brownian motion."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Binary
from jaxparis.contracts.watch import Barrier
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.european import log_strike
from jaxparis.numerics.pytree import Number


class Frame(NamedTuple):
    """A contract in depths x beyond the barrier: log price over vol, and negative inside.

    In the money, the payoff is `asset`·exp(`tilt`·x) + `cash`.
    """

    start: Number
    strike: Number
    drift: Number
    tilt: Number
    paying_side: Number
    """The side of the strike that is in the money: +1 deeper, −1 shallower, 0 everywhere."""
    payoff_side: Number
    """As `paying_side`, but +1 or −1 even where a strike of 0 makes the payoff pay everywhere."""
    asset: Number
    cash: Number
    kink: Number
    """The change in the payoff's slope, going deeper across the strike."""
    jump: Any
    """The change in its value, or None if it has none."""

    @classmethod
    def of(cls, barrier: Barrier, terms: Terms, market: BlackScholes) -> Self:
        side, vol, payoff = barrier.side, market.vol, terms.payoff
        payoff_side = side * payoff.side
        paying_side = jnp.where(payoff.pays_everywhere, 0.0, payoff_side)
        return cls(
            start=barrier.depth(market.spot) / vol,
            strike=side * log_strike(terms, barrier.level) / vol,
            drift=side * ((market.rate - market.dividend_yield) / vol - vol / 2),
            tilt=side * vol,
            paying_side=paying_side,
            payoff_side=payoff_side,
            asset=payoff.slope * barrier.level,
            cash=payoff.cash,
            kink=payoff.bend * payoff.strike * vol,
            jump=paying_side * payoff.at_strike if isinstance(payoff, Binary) else None,
        )

    def in_the_money(self, deeper: Number, everywhere: Number) -> Number:
        """An integral over the paying depths, from those past the strike and over all depths."""
        shallower = everywhere - jnp.where(self.paying_side < 0, deeper, 0.0)
        return jnp.where(self.paying_side > 0, deeper, shallower)
