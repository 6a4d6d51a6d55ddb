"""One market of each model, and a user's own."""

import jax.numpy as jnp

from jaxparis.markets.levy import Kou, Levy, Merton, NormalInverseGaussian, VarianceGamma
from jaxparis.markets.steps import Move
from jaxparis.markets.stochastic import Bates, Heston

CARRY = {"spot": 100.0, "rate": 0.03, "dividend_yield": 0.01}
JUMPS = {"jump_rate": 1.5, "jump_mean": -0.1, "jump_vol": 0.15}
VARIANCE = {
    "variance": 0.04,
    "long_variance": 0.06,
    "reversion": 2.0,
    "vol_of_vol": 0.6,
    "correlation": -0.7,
}
MODELS = {
    "merton": Merton(**CARRY, vol=0.2, **JUMPS),
    "kou": Kou(**CARRY, vol=0.15, jump_rate=3.0, up_probability=0.3, up_mean=0.05, down_mean=0.1),
    "nig": NormalInverseGaussian(**CARRY, alpha=12.0, beta=-4.0, scale=0.5),
    "gamma": VarianceGamma(**CARRY, vol=0.2, skew=-0.15, variance_rate=0.2),
    "heston": Heston(**CARRY, **VARIANCE),
    "bates": Bates(**CARRY, **VARIANCE, **JUMPS),
}


class Normal(Levy):
    """Black-Scholes as a user would write it."""

    deviation: float

    def exponent(self, u):
        return -((self.deviation * u) ** 2) / 2


class SteppedNormal(Normal):
    def step(self, length, draws):
        variance = self.deviation**2 * length
        return Move(jnp.zeros(()), variance, roughness=variance)
