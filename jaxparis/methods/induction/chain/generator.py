"""A model's generator G on a grid, and the implicit steps that it takes.

Values have the axes (column, variance, price), with one variance in a Lévy model. They are
discounted to today, so G has no term in the rate but the drift.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.methods.induction.chain.jumps import JumpTable
from jaxparis.methods.induction.chain.variances import VarianceAxis
from jaxparis.methods.induction.grids import mesh
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.numerics.blocks import BlockSolver, inverse
from jaxparis.numerics.pytree import Number, Real

_BANDS = (-1, 0, 1)


class Generator(NamedTuple):
    """G at the mean carry of the life. Its parts are matrices along the prices.

    In a Lévy model `along_prices` is all of it. With a variance `axis`, only its three middle
    diagonals are taken implicitly, and its `far_jumps`, which come at a finite rate, by iteration.
    """

    problem: Problem
    slope: jax.Array
    """S·∂/∂S"""
    convexity: jax.Array
    """S²·∂²/∂S²"""
    along_prices: jax.Array
    axis: VarianceAxis | None

    @classmethod
    def of(cls, problem: Problem, jumps: JumpTable | None, axis: VarianceAxis | None) -> Self:
        market, prices, life = problem.market, problem.prices, problem.terms.maturity
        slope, convexity = _differences(prices)
        matrix = market.carry(life) / life * slope + market.brownian_vol**2 / 2 * convexity
        if jumps is not None:
            is_inner = np.pad(np.ones((len(prices) - 2, 1)), [(1, 1), (0, 0)])
            matrix += is_inner * jumps.weights(prices) @ convexity
        if axis is None:
            matrix = _upwind(matrix, convexity)
        return cls(problem, slope, convexity, matrix, axis)

    def filled(self, values: jax.Array) -> jax.Array:
        """One column with these values at every variance."""
        variances = 1 if self.axis is None else len(self.axis.variances)
        return jnp.broadcast_to(values, (1, variances, len(self.problem.prices)))

    def today(self, values: jax.Array) -> jax.Array:
        """The values at today's variance."""
        return values[..., 0, :] if self.axis is None else self.axis.today @ values

    def implicit(self, spans: Real) -> "Implicit":
        """The step of `spans` years at each price. Where that is 0 it keeps what it is given."""
        spans = jnp.broadcast_to(spans, self.problem.prices.shape)
        if self.axis is None:
            matrix = np.eye(len(spans)) - spans[:, None] * self.along_prices
            return Implicit(spans, inverse(matrix.T))
        axis, same = self.axis, np.eye(len(self.axis.variances))
        parts = (self.along_prices, self.convexity, self.slope)
        across = jnp.stack([same, jnp.diag(axis.variances / 2), axis.cross])

        def blocks(band: int) -> jax.Array:
            ends = (max(-band, 0), max(band, 0))
            along = jnp.stack([jnp.pad(jnp.diagonal(x, band), ends) for x in parts], -1)
            rates = jnp.tensordot(along, across, 1) + (band == 0) * axis.own
            return -spans[:, None, None] * rates + (band == 0) * same

        return Implicit(spans, BlockSolver.of(*map(blocks, _BANDS)))

    def solve(self, step: "Implicit", right: jax.Array, time: Real, years: Number) -> jax.Array:
        """(1 − spans·G)⁻¹ `right`, with the carry of the `years` around `time`."""
        market, life = self.problem.market, self.problem.terms.maturity
        has_far_jumps = self.axis is not None and market.has_jumps
        if not (has_far_jumps or market.has_rate_curves):
            return step.solve(right)
        is_far = has_far_jumps * (1 - sum(np.eye(len(step.spans), k=band) for band in _BANDS))
        carry = (market.carry(time + years / 2) - market.carry(time - years / 2)) / years

        def improve(_: int, guess: jax.Array) -> jax.Array:
            rest = guess @ (is_far * self.along_prices).T if has_far_jumps else 0.0
            if market.has_rate_curves:
                rest += (carry - market.carry(life) / life) * (guess @ self.slope.T)
            return step.solve(right + step.spans * rest)

        return jax.lax.fori_loop(0, 2, improve, right)


class Implicit(NamedTuple):
    """The factors of an implicit step: a `BlockSolver`, or with one variance the inverse."""

    spans: jax.Array
    factors: BlockSolver | jax.Array

    def solve(self, right: jax.Array) -> jax.Array:
        if isinstance(self.factors, BlockSolver):
            return self.factors.solve(right.T).T
        return right @ self.factors


class Held(NamedTuple):
    """Values, and the `pull` per year by which the right to exercise holds them up.

    Ikonen and Toivanen, "Operator Splitting Methods for American Option Pricing": a step takes the
    pull of the step before, so exercise needs no matrix of its own.
    """

    values: jax.Array
    pull: jax.Array | None

    @classmethod
    def of(cls, problem: Problem, values: jax.Array) -> Self:
        return cls(values, jnp.zeros_like(values) if problem.terms.american else None)

    def pulled(self, right: jax.Array, spans: jax.Array) -> jax.Array:
        return right if self.pull is None else right + spans * self.pull

    def exercised(self, values: jax.Array, spans: jax.Array, floor: jax.Array | None) -> "Held":
        """From the `values` that a step of these `spans` found, with this pull."""
        if self.pull is None or floor is None:
            return Held(values, None)
        free = values - spans * self.pull
        values = jnp.where(free > floor, free, floor)
        return Held(
            values, jnp.where(spans > 0, (values - free) / jnp.where(spans > 0, spans, 1), 0)
        )

    def stepped(
        self,
        generator: Generator,
        step: Implicit,
        right: jax.Array,
        floor: jax.Array | None,
        around: tuple[Number, Number],
    ) -> "Held":
        """After one implicit step from `right`, `around` a time by some years."""
        values = generator.solve(step, self.pulled(right, step.spans), *around)
        return self.exercised(values, step.spans, floor)


def _upwind(matrix: jax.Array, convexity: jax.Array) -> jax.Array:
    """Where the drift outruns the noise across a cell, its difference leans the way it flows.

    A value may then jump at a barrier without ripples. The difference stays of second order.
    """
    for way in (-1, 1):
        against, unit = (
            jnp.diagonal(x, -way)[max(-way, 0) :][: len(x) - 2] for x in (matrix, convexity)
        )
        lacking = jnp.pad(jnp.maximum(-against / unit, 0.0), 1)
        matrix += lacking[:, None] * (convexity - jnp.roll(convexity, -way, 0))
    return matrix


def _differences(prices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """S·∂/∂S and S²·∂²/∂S², exact for a parabola. At the two ends the value is linear."""
    under, over = (cell / prices for cell in mesh.spacings(prices))
    index = np.arange(len(prices))
    first, last = 1.0 * (index == 0), 1.0 * (index == index[-1])
    inner = (1 - first - last) / (under + over)

    def matrix(down: jax.Array, up: jax.Array) -> jax.Array:
        return jnp.diag(down[1:], -1) + jnp.diag(up[:-1], 1) - jnp.diag(down + up)

    slope = matrix(-(inner * over + last) / under, (inner * under + first) / over)
    return slope, matrix(2 * inner / under, 2 * inner / over)
