"""The generator of a Lévy process on a grid of prices, from its exponent alone.

Any value is a strip of options, so the generator is a mean of the convexity f″:

    G f(S) = √S ∫ K^(3/2) f″(K) κ(z) dz,    z = ln(K/S),

where √(SK)·κ(z) is the rate at which an option out of the money gains value just before expiry. The
transform of κ is −Ψ(u − i/2)/(u² + 1/4), for Ψ the exponent with its drift. With f″ constant around
each node, the weights are differences of the integral of κ. That is of second order even for
infinitely many small jumps, leaves the forward exact, and needs nothing from beyond the grid.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.markets.base import Market

_LOG_SIZES = np.linspace(np.log(1e-7), np.log(30.0), 160)
"""ln|z| in the table."""
_STEPS = np.arange(-22.0, 38.0, 0.25)
_PHASES = 2 * np.logaddexp(0.0, _STEPS)
"""u·|z| at the nodes of each integral: in geometric steps at first, and then in even ones."""
_WINDOW = np.array([math.erfc((phase - 40) / 8) / 2 for phase in _PHASES])
_WEIGHTS = _WINDOW * 0.25 * 2 / (1 + np.exp(-_STEPS)) / _PHASES / np.pi
"""The window cuts off a transform that barely decays, and blurs κ only over a fortieth of |z|."""


class JumpTable(NamedTuple):
    """The integral of κ, up to a constant, at −|z| and at +|z|. Brownian motion is left out."""

    below: jax.Array
    above: jax.Array

    @classmethod
    def of(cls, market: Market) -> Self:
        def exponent(u: np.ndarray) -> jax.Array:
            return market.exponent(u) + (market.brownian_vol * u) ** 2 / 2

        u = _PHASES / np.exp(_LOG_SIZES)[:, None]
        drifted = exponent(u - 0.5j) - (1j * u + 0.5) * exponent(np.array(-1j)).real
        transform = -drifted / (u * u + 0.25)
        even = -transform.imag @ (np.cos(_PHASES) * _WEIGHTS)
        odd = transform.real @ (np.sin(_PHASES) * _WEIGHTS)
        return cls(even - odd, even + odd)

    def integral(self, z: jax.Array) -> jax.Array:
        """At any z but 0, by cubics in ln|z|."""
        place = (jnp.log(abs(z)) - _LOG_SIZES[0]) / (_LOG_SIZES[1] - _LOG_SIZES[0])
        place = jnp.clip(place, 1, len(_LOG_SIZES) - 3)
        node = jnp.floor(place).astype(jnp.int32)
        x, table = place - node, jnp.concatenate(self)
        node += len(_LOG_SIZES) * (z > 0)
        inner = (1 - x) * table[node] + x * table[node + 1]
        outer = (2 - x) * table[node - 1] + (1 + x) * table[node + 2]
        return (1 + x) * (2 - x) / 2 * inner - x * (1 - x) / 6 * outer

    def weights(self, prices: jax.Array) -> jax.Array:
        """The weight in G f at each node of K²f″ at each other."""
        logs = jnp.log(prices)
        edges = self.integral((logs[:-1] + logs[1:]) / 2 - logs[:, None])
        return jnp.pad(jnp.diff(edges), [(0, 0), (1, 1)]) * jnp.sqrt(prices[:, None] / prices)
