"""The variance as an axis of a grid: a polynomial through Chebyshev nodes, crowded near zero."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxparis.markets.variance import VarianceProcess
from jaxparis.numerics.chebyshev import lagrange
from jaxparis.numerics.perturbation import frozen

_TAIL = 7.0
"""The variance's law has an exponential tail. The axis reaches this many of its scales."""
_CROWDING = 0.3
"""Nodes are about even up to this share of the usual variance, and geometric past it."""


class VarianceAxis(NamedTuple):
    """The `variances` at the nodes, and the matrices of the generator that act along them.

    `own` is the variance's drift and diffusion, `cross` multiplies S·∂/∂S, and `today` holds the
    weights that give the value at today's variance.
    """

    variances: jax.Array
    own: jax.Array
    cross: jax.Array
    today: jax.Array

    @classmethod
    def of(
        cls, process: VarianceProcess, life: jax.Array, nodes: jax.Array, slopes: jax.Array
    ) -> Self:
        """For an option of this `life`, on the nodes of `chebyshev`."""
        still = frozen(process)
        usual = jnp.maximum(still.expected_total(frozen(life)) / frozen(life), 1e-8)
        scale = still.vol_of_vol**2 * still.memory(frozen(life)) / 2
        top = (1.2 * jnp.sqrt(jnp.maximum(still.today, 1.5 * usual)) + jnp.sqrt(_TAIL * scale)) ** 2
        stretch = jnp.arcsinh(top / (_CROWDING * usual))
        # With a node on today's variance, a kink at the exercise boundary does not ring there.
        ratios = still.today / (_CROWDING * usual * jnp.sinh(stretch * nodes[1:]))
        ratio = ratios[jnp.argmin(abs(jnp.log(ratios + 1e-300) - 0.1))]
        unit = _CROWDING * usual * jnp.where(ratio > 0.5, ratio, 1.0)
        variances = unit * jnp.sinh(stretch * nodes)
        first = slopes / (unit * stretch * jnp.cosh(stretch * nodes))[:, None]
        # At the top the variance only drifts, and that is downwards: no condition is needed.
        noise = (process.vol_of_vol * variances * (nodes < 1))[:, None]
        drift = process.reversion * (process.long_run - variances)[:, None] * first
        own = drift + process.vol_of_vol * noise / 2 * (first @ first)
        today = lagrange(nodes, jnp.arcsinh(process.today / unit) / stretch)
        return cls(variances, own, process.correlation * noise * first, today)
