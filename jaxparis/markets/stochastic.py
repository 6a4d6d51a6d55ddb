"""Models whose variance is a second factor."""

import dataclasses
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.markets.base import Market
from jaxparis.markets.curves import Dividends, RateCurve
from jaxparis.markets.levy import NormalJumps
from jaxparis.markets.steps import Draws, Move
from jaxparis.markets.variance import VarianceProcess
from jaxparis.numerics.perturbation import root
from jaxparis.numerics.pytree import Floats, FloatsOr, Number, Real, number
from jaxparis.numerics.rules import NON_NEGATIVE, Rule

__all__ = ["Bates", "Heston"]

_CORRELATION = Rule("between -1 and 1", lambda x: abs(x) <= 1, 0.0, low=-1.0, high=1.0)


class Heston(Market):
    """A price whose variance v follows dv = κ(θ − v)dt + ξ√v dW. Vega moves √v and √θ together.

    Args:
        spot: today's price.
        variance: v today. A vol of 20% is a variance of 0.04.
        long_variance: θ.
        reversion: κ, per year.
        vol_of_vol: ξ.
        correlation: of W with the price's own noise.
        rate, dividend_yield: continuously compounded, each a number or a `RateCurve`.
        dividends: `Dividends` paid on dates.

    >>> market = Heston(100.0, 0.04, 0.04, 2.0, 0.5, -0.7, rate=0.03)
    >>> round(float(market.typical_variance(0.5)), 4)
    0.02
    """

    variance: Floats = number(NON_NEGATIVE)
    long_variance: Floats = number(NON_NEGATIVE)
    reversion: Floats = number(NON_NEGATIVE)
    vol_of_vol: Floats = number(NON_NEGATIVE)
    correlation: Floats = number(_CORRELATION)
    rate: FloatsOr[RateCurve] = number(also=(RateCurve,))
    dividend_yield: FloatsOr[RateCurve] = number(default=0.0, also=(RateCurve,))
    dividends: Dividends | None = dataclasses.field(default=None, kw_only=True)

    draws: ClassVar[int] = 1

    @property
    def has_exponent(self) -> bool:
        return True

    @property
    def variance_process(self) -> VarianceProcess:
        return VarianceProcess(
            self.variance, self.long_variance, self.reversion, self.vol_of_vol, self.correlation
        )

    @property
    def highest_vol(self) -> Real:
        return 2 * jnp.sqrt(jnp.maximum(self.variance, self.long_variance))

    def with_more_vol(self, shift: Real) -> Self:
        return self.altered(
            variance=self.variance + shift * (2 * root(self.variance) + shift),
            long_variance=self.long_variance + shift * (2 * root(self.long_variance) + shift),
        )

    def exponent(self, u: Real | complex) -> jax.Array:
        return jnp.zeros(jnp.shape(u), complex)

    def steps_exactly(self, is_watched: bool) -> bool:
        return False

    def move(self, variance: Real, spot: Number, start: Number, end: Number, draws: Draws) -> Move:
        return self.variance_process.move(variance, end - start, draws)


class Bates(NormalJumps, Heston):
    """`Heston`'s variance, with `Merton`'s jumps.

    Bates, "Jumps and Stochastic Volatility: Exchange Rate Processes Implicit in Deutsche Mark
    Options".

    Args:
        jump_rate: the mean number of jumps in a year.
        jump_mean, jump_vol: the mean and the standard deviation of a jump in the log price.

    The other arguments are `Heston`'s.

    >>> jumps = {"jump_rate": 1.0, "jump_mean": -0.1, "jump_vol": 0.1}
    >>> market = Bates(100.0, 0.04, 0.04, 2.0, 0.5, -0.7, rate=0.03, **jumps)
    >>> round(float(market.typical_variance(1.0)), 4)
    0.06
    """

    draws: ClassVar[int] = 2

    def exponent(self, u: Real | complex) -> jax.Array:
        return self.jump_exponent(u)

    def move(self, variance: Real, spot: Number, start: Number, end: Number, draws: Draws) -> Move:
        jumps = self.jump_step(end - start, draws.after(Heston.draws))
        drift = Move(-self.exponent(np.complex128(-1j)).real * (end - start), 0.0)
        return super().move(variance, spot, start, end, draws).plus(jumps).plus(drift)
