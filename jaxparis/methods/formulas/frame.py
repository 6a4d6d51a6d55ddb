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
    """Positions are depths x beyond the barrier, in log price over vol: negative inside.

    The payoff is `asset`·exp(`tilt`·x) + `cash` on the side of `strike` that `money` gives (+1
    deeper, −1 shallower, 0 everywhere), and going deeper across the strike its slope jumps by
    `kink` and its value by `jump`, which is None if it has none. `way` is `money` as if the
    strike were not 0.
    """

    start: Number
    strike: Number
    drift: Number
    tilt: Number
    money: Number
    way: Number
    asset: Number
    cash: Number
    kink: Number
    jump: Any

    @classmethod
    def of(cls, barrier: Barrier, terms: Terms, market: BlackScholes) -> Self:
        side, vol, payoff = barrier.side, market.vol, terms.payoff
        way = side * payoff.side
        money = jnp.where(payoff.pays_everywhere, 0.0, way)
        return cls(
            start=barrier.depth(market.spot) / vol,
            strike=side * log_strike(terms, barrier.level) / vol,
            drift=side * ((market.rate - market.dividend_yield) / vol - vol / 2),
            tilt=side * vol,
            money=money,
            way=way,
            asset=payoff.slope * barrier.level,
            cash=payoff.cash,
            kink=payoff.bend * payoff.strike * vol,
            jump=money * payoff.at_strike if isinstance(payoff, Binary) else None,
        )

    def in_the_money(self, deeper: Number, everywhere: Number) -> Number:
        """An integral over the paying depths, from those past the strike and over all depths."""
        shallower = everywhere - jnp.where(self.money < 0, deeper, 0.0)
        return jnp.where(self.money > 0, deeper, shallower)
