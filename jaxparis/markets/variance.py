"""The square-root process of a variance, and the log price that it drives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.markets.steps import Draws, Move
from jaxparis.numerics.perturbation import root
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.ratios import log1p_ratio, mean_decay

_SWITCH = 1.5
"""Andersen's ψ, the variance over the squared mean, above which the next variance may be zero."""
_LEAST_REVERSION = 1e-12
"""Added to κ, so that no formula is 0/0 when the variance stands still."""


class VarianceProcess(NamedTuple):
    """dv = κ(θ − v)dt + ξ√v dW, from v = `today`, where W has `correlation` ρ with the price.

    θ is `long_run`, κ is `reversion` and ξ is `vol_of_vol`.
    """

    today: Number
    long_run: Number
    reversion: Number
    vol_of_vol: Number
    correlation: Number

    def memory(self, time: Real) -> Real:
        """exp(−κt), integrated up to `time`."""
        return time * mean_decay(self.reversion * time)

    def expected_total(self, time: Real) -> jax.Array:
        """The mean of the variance, integrated up to `time`."""
        return self.long_run * time + (self.today - self.long_run) * self.memory(time)

    def log_characteristic(self, u: Number, time: Number) -> jax.Array:
        """Heston's formula, on the branch of Albrecher et al., "The Little Heston Trap".

        It is arranged so that nothing divides by ξ or κ.
        """
        reversion, square = self.reversion + _LEAST_REVERSION, u * (u + 1j)
        pull = reversion - 1j * self.correlation * self.vol_of_vol * u
        speed = jnp.sqrt(pull**2 + self.vol_of_vol**2 * square)
        memory = time * mean_decay(speed * time)
        limit = -square / (pull + speed)
        excess = self.vol_of_vol**2 * limit * memory / 2
        level = reversion * self.long_run * limit * (time - memory * log1p_ratio(excess))
        return level - self.today * square * memory / (2 + 2 * excess)

    def move(self, variance: Real, length: Number, draws: Draws) -> Move:
        """The QE scheme of Andersen, "Efficient Simulation of the Heston Stochastic Volatility
        Model", written in terms of the next variance's standardized innovation."""
        pull, level, xi = self.reversion * length, self.long_run, self.vol_of_vol
        decay, memory = jnp.exp(-pull), self.memory(length)
        mean = level + (variance - level) * decay
        spread = root(memory * (variance * decay + level * (1 - decay) / 2))
        relative = xi * spread / jnp.maximum(mean, 1e-30)
        innovation = jnp.where(
            relative**2 <= _SWITCH,
            _quadratic(relative, draws.normal(0)),
            _exponential(relative, draws.uniform(0)),
        )
        expected = level * length + (variance - level) * memory
        total = jnp.maximum(expected + xi * spread * innovation * length / 2, 0.0)
        return Move(
            mean=self.correlation * spread * innovation * (1 + pull / 2) - total / 2,
            variance=(1 - self.correlation**2) * total,
            roughness=total,
            state=jnp.maximum(mean + xi * spread * innovation, 0.0),
        )


def _quadratic(relative: jax.Array, normal: jax.Array) -> jax.Array:
    psi = jnp.where(relative**2 <= _SWITCH, relative**2, 1.0)
    ratio = 1 / jnp.sqrt(2 - psi + jnp.sqrt(4 - 2 * psi))
    return ratio * (2 * normal + ratio * relative * (normal**2 - 1)) / (1 + ratio**2 * psi)


def _exponential(relative: jax.Array, uniform: jax.Array) -> jax.Array:
    relative = jnp.where(relative**2 <= _SWITCH, 2.0, relative)
    scale = (relative**2 + 1) / 2
    tail = jnp.log((1 - uniform).astype(jnp.float32)).astype(float)
    return (scale * jnp.maximum(-tail - jnp.log(scale), 0.0) - 1) / relative
