"""A model's step in a simulation: given its other draws, the move of the log price is normal."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.numerics import draws
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Number, Real

JUMPS_PER_STEP = 0.25
MOST_JUMPS = 8
"""With that mean, more jumps than this have a chance of 1e-11."""

_GAMMA_TRIES = 4
"""Each try is accepted with a chance of 95% or more."""
GAMMA_DRAWS = 2 * _GAMMA_TRIES + 1


class Draws(NamedTuple):
    """Independent random numbers for one step, by index. Each is an array over the paths."""

    bits: tuple[jax.Array, ...] = ()

    def uniform(self, index: int) -> jax.Array:
        return draws.uniform(self.bits[index])

    def normal(self, index: int) -> jax.Array:
        return draws.normal(self.bits[index])

    def after(self, count: int) -> "Draws":
        """The draws that are left once the first `count` are used."""
        return Draws(self.bits[count:])


class Move(NamedTuple):
    """The normal law of a step of the log price, given the model's other draws.

    `roughness` is the variance of the Brownian bridge across the step. `state` is the next value
    of a second factor. `log_density` is that of any draw that is held fixed as the parameters move,
    such as a number of jumps: it gives the likelihood-ratio term of the derivatives.

    >>> import jaxparis as jp
    >>> jp.Move(mean=-0.02, variance=0.04).plus(jp.Move(mean=0.0, variance=0.01)).variance
    0.05
    """

    mean: Real
    variance: Real
    roughness: Real = 0.0
    state: Real = 0.0
    log_density: Real = 0.0

    def plus(self, other: "Move") -> "Move":
        """The sum of two independent moves, of which one at most has a state."""
        return Move(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


def poisson(expected: Number, uniform: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A count of jumps with a mean of at most `JUMPS_PER_STEP`, and its log density."""
    chances = np.cumprod([1.0, *(1 / np.arange(1, MOST_JUMPS))]) * jnp.exp(-frozen(expected))
    limits = jnp.cumsum(chances * frozen(expected) ** np.arange(MOST_JUMPS))
    count = sum((uniform > limit for limit in limits), jnp.zeros(()))
    return count, count * jnp.log(jnp.where(expected > 0, expected, 1.0)) - expected


def gamma(shape: Number, given: Draws) -> tuple[jax.Array, jax.Array]:
    """A standard gamma variate, and its log density as far as that depends on `shape`.

    Marsaglia and Tsang, "A Simple Method for Generating Gamma Variables", with a fixed number of
    tries, for a shape greater by 1. A power of a uniform then takes that 1 off.
    """
    centre = frozen(shape) + 2 / 3
    cube = jnp.ones(())
    for attempt in range(_GAMMA_TRIES):
        normal, uniform = given.normal(2 * attempt), given.uniform(2 * attempt + 1)
        trial = jnp.maximum(1 + normal / jnp.sqrt(9 * centre), 1e-30) ** 3
        bound = normal**2 / 2 + centre * (1 - trial + jnp.log(trial))
        cube = jnp.where(jnp.log(uniform) < bound, trial, cube)
    log = jnp.log(centre * cube) + jnp.log(given.uniform(GAMMA_DRAWS - 1)) / frozen(shape)
    return jnp.exp(log), shape * log - jax.lax.lgamma(shape)


def inverse_gaussian(mean: Number, shape: Number, given: Draws) -> tuple[jax.Array, jax.Array]:
    """An inverse Gaussian variate from two draws, and the log density of the choice it makes.

    Michael, Schucany and Haas, "Generating Random Variates Using Transformations with Multiple
    Roots": one of the two values with the same chi-squared score.
    """
    score = mean * given.normal(0) ** 2 / (2 * shape)
    ratio = 1 + score + jnp.sqrt(score * (score + 2))
    is_large = given.uniform(1) * (1 + ratio) < 1
    chance = jnp.where(is_large, 1.0, ratio) / (1 + ratio)
    return jnp.where(is_large, mean * ratio, mean / ratio), jnp.log(chance)
