"""A model as a matrix on a mesh of prices: the L in ∂V/∂t + L·V = 0, for V discounted to today.

It is made of the *slope* S·∂/∂S and the *convexity* S²·∂²/∂S². With a stochastic variance the mesh
is repeated at each of a few variances.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.markets.base import Market
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.variance import VarianceProcess
from jaxparis.numerics.chebyshev import lagrange
from jaxparis.numerics.elements import ENDS, INNER, Elements
from jaxparis.numerics.matrices import of_symmetric
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Real

_TAIL = 7.0
"""The variance's law has an exponential tail. Its axis reaches this many of that tail's scales."""
_CROWDING = 0.3
"""Nodes are about evenly spaced up to this share of the mean variance, and geometric past it."""


class VarianceAxis(NamedTuple):
    """The variances `unit`·sinh(`stretch`·`places`), and the `slopes` that differentiate there."""

    places: jax.Array
    slopes: jax.Array
    unit: jax.Array
    stretch: jax.Array

    @classmethod
    def of(
        cls, process: VarianceProcess, life: jax.Array, places: jax.Array, slopes: jax.Array
    ) -> Self:
        """For a contract of this `life`, on the points and the matrix of `chebyshev`."""
        process, life = frozen((process, life))
        usual = jnp.maximum(process.expected_total(life) / life, 1e-8)
        tail = _TAIL * process.vol_of_vol**2 * process.memory(life) / 2
        top = (1.2 * jnp.sqrt(jnp.maximum(process.today, 1.5 * usual)) + jnp.sqrt(tail)) ** 2
        stretch = jnp.arcsinh(top / (_CROWDING * usual))
        # With a node on today's variance, the rough values near zero do not leak into the result.
        ratios = process.today / (_CROWDING * usual * jnp.sinh(stretch * places[1:]))
        ratio = ratios[jnp.argmin(abs(jnp.log(ratios + 1e-300) - 0.1))]
        return cls(places, slopes, _CROWDING * usual * jnp.where(ratio > 0.5, ratio, 1.0), stretch)

    @property
    def variances(self) -> jax.Array:
        return self.unit * jnp.sinh(self.stretch * self.places)

    def reader(self, variance: Real) -> jax.Array:
        """The weight of each node in the value at a `variance`."""
        return lagrange(self.places, jnp.arcsinh(variance / self.unit) / self.stretch)

    def terms(self, process: VarianceProcess) -> tuple[jax.Array, jax.Array]:
        """The variance's own drift and diffusion, and what multiplies the slope in the price."""
        spacing = self.unit * self.stretch * jnp.cosh(self.stretch * self.places)
        first, variances = self.slopes / spacing[:, None], self.variances[:, None]
        # At the top the variance only drifts, and that is downwards: no condition is needed.
        noise = process.vol_of_vol * variances * (self.places < 1)[:, None]
        drift = process.reversion * (process.long_run - variances) * first
        own = drift + process.vol_of_vol * noise / 2 * (first @ first)
        return own, process.correlation * noise * first


class Generator(NamedTuple):
    """One market on one mesh. `rest` has the terms of any jumps and of a variance's own moves."""

    market: Market
    slope: jax.Array
    convexity: jax.Array
    rest: jax.Array | None
    axis: VarianceAxis | None

    @classmethod
    def of(cls, market: Market, mesh: Elements, axis: VarianceAxis | None) -> Self:
        prices, (first, second) = mesh.nodes[:, None], mesh.derivatives()
        slope, convexity = prices * first, prices**2 * second
        rest = _jumps(market, mesh, slope, convexity) if market.has_jumps else None
        if axis is not None and (process := market.variance_process) is not None:
            own, cross = axis.terms(process)
            jumps = 0.0 if rest is None else jnp.kron(np.eye(len(own)), rest)
            rest = jumps + jnp.kron(own, np.eye(len(slope))) + jnp.kron(cross, slope)
        return cls(market, slope, convexity, rest, axis)

    def matrix(self, variance: Real, carry: Real) -> jax.Array:
        """L, given the `variance` and the `carry`, each a number or one for each price."""
        variance, carry = (jnp.reshape(x, (-1, 1)) for x in (variance, carry))
        matrix = variance / 2 * self.convexity + carry * self.slope
        if self.axis is not None:
            halves = jnp.diag(self.axis.variances / 2)
            matrix = jnp.kron(np.eye(len(halves)), matrix) + jnp.kron(halves, self.convexity)
        return matrix if self.rest is None else matrix + self.rest

    def at_today(self, values: jax.Array) -> jax.Array:
        """`values[..., variance, price]` with just today's variance on that axis."""
        if self.axis is None or (process := self.market.variance_process) is None:
            return values
        return self.axis.reader(process.today)[None] @ values


def brownian_variance(market: Market, prices: jax.Array, start: Real, end: Real) -> Real:
    """That of the Brownian part per year over a period, without any stochastic variance."""
    if isinstance(market, BlackScholes):
        return market.step_variance(prices, start, end) / (end - start)
    return market.brownian_vol**2


def _jumps(market: Market, mesh: Elements, slope: jax.Array, convexity: jax.Array) -> jax.Array:
    """The jumps, with the drift that makes up for them, from the exponent Ψ alone.

    On S^(½ + iu) they act as Ψ(u − i/2), the slope as ½ + iu, and the convexity as −(u² + ¼). So
    the even part of Ψ is a function of the convexity, and the odd part is one too, times the slope
    less ½. The convexity is taken first, which leaves a value that is linear in the price alone.
    """

    def exponent(u: Real | complex) -> jax.Array:
        return market.exponent(u) + (market.brownian_vol * u) ** 2 / 2

    def parts(eigenvalues: jax.Array) -> jax.Array:
        u = jnp.sqrt(jnp.maximum(-eigenvalues - 0.25, 1e-8))
        drifted = exponent(u - 0.5j) - (1j * u + 0.5) * exponent(np.complex128(-1j)).real
        return jnp.stack([drifted.real, drifted.imag / u]) / -(u * u + 0.25)

    root = (jnp.sqrt(mesh.masses) / mesh.nodes)[INNER]
    functions = of_symmetric(parts, root[:, None] * convexity[INNER, INNER] / root)
    even, odd = jnp.pad(functions * root / root[:, None], [(0, 0), (ENDS, ENDS), (ENDS, ENDS)])
    is_inner = np.pad(np.ones((len(root), 1)), [(ENDS, ENDS), (0, 0)])
    return is_inner * (even + slope @ odd - odd / 2) @ convexity
