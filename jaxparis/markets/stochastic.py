"""Markets with stochastic volatility or with jumps. Only simulation prices in them."""

from typing import Self

import jax.numpy as jnp

from jaxparis.markets.black_scholes import Market, integral, shifted
from jaxparis.markets.curves import RateCurve
from jaxparis.numerics.perturbation import root
from jaxparis.numerics.pytree import Number, number
from jaxparis.numerics.rules import NON_NEGATIVE, Rule

__all__ = ["Heston", "Merton"]

_CORRELATION = Rule("between -1 and 1", lambda x: abs(x) <= 1, 0.0)


class _Carried(Market):
    """A market whose `rate` and `dividend_yield` are numbers or curves."""

    def discount(self, time: Number) -> Number:
        return jnp.exp(-integral(vars(self)["rate"], time))

    def carry(self, time: Number) -> Number:
        """The rate less the yield, integrated from today to `time`."""
        return integral(vars(self)["rate"], time) - integral(vars(self)["dividend_yield"], time)


class Heston(_Carried):
    """A price whose variance v follows dv = κ(θ − v)dt + ξ√v dW.

    v is `variance` today, θ is `long_variance`, κ is `reversion` and ξ is `vol_of_vol`. W has
    `correlation` with the price's own noise. Vega moves √v and √θ together.
    """

    variance: Number = number(NON_NEGATIVE)
    long_variance: Number = number(NON_NEGATIVE)
    reversion: Number = number(NON_NEGATIVE)
    vol_of_vol: Number = number(NON_NEGATIVE)
    correlation: Number = number(_CORRELATION)
    rate: Number = number(also=(RateCurve,))
    dividend_yield: Number = number(default=0.0, also=(RateCurve,))

    def bumped(self, spot: Number, vol: Number, rate: Number) -> Self:
        return self.altered(
            spot=self.spot + spot,
            variance=self.variance + vol * (2 * root(self.variance) + vol),
            long_variance=self.long_variance + vol * (2 * root(self.long_variance) + vol),
            rate=shifted(self.rate, rate),
        )


class Merton(_Carried):
    """A lognormal price that also jumps, `jump_rate` times a year on average.

    A jump adds to the log price a normal with mean `jump_mean` and standard deviation `jump_vol`.
    The drift makes up for the jumps, and vega moves `vol` alone.
    """

    vol: Number = number(NON_NEGATIVE)
    rate: Number = number(also=(RateCurve,))
    dividend_yield: Number = number(default=0.0, also=(RateCurve,))
    jump_rate: Number = number(NON_NEGATIVE, kw_only=True)
    jump_mean: Number = number(kw_only=True)
    jump_vol: Number = number(NON_NEGATIVE, kw_only=True)

    def bumped(self, spot: Number, vol: Number, rate: Number) -> Self:
        return self.altered(
            spot=self.spot + spot, vol=self.vol + vol, rate=shifted(self.rate, rate)
        )
