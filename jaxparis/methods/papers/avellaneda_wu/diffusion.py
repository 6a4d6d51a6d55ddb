"""The Black-Scholes equation on one mesh of log prices, for `DirichletToNeumann`.

Values are discounted to today, so the rate enters only through the drift.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.curves import VolCurve
from jaxparis.markets.dupire import Dupire
from jaxparis.markets.surface import VolSurface
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.chebyshev import lagrange
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.tridiagonal import Tridiagonal

ENDS = np.array([0, -1])
_REACH = 6.0
"""Paths go no further than this many deviations from their mean."""
_STENCIL = 6
_SHORTEST_AVERAGE = 1e-7
"""Coefficients are averaged over at least this many years, or differences in time would cancel."""


class Mesh(NamedTuple):
    """Nodes at ascending log `distances` from a `level`: over it if `side` is +1, else under."""

    level: Number
    side: Real
    distances: Number

    @property
    def prices(self) -> Number:
        return self.level * jnp.exp(self.side * self.distances)

    def at(self, values: Number, distance: Real) -> Number:
        """The polynomial through the nearest `values`. Past an end it keeps the value there."""
        first, last = self.distances[ENDS]
        # A spot on a barrier may lie past it by round-off, and must keep its slope.
        slack = (self.distances[1] - first) / 2
        is_on_mesh = (distance > first - slack) & (distance < last)
        distance = jnp.where(is_on_mesh, distance, jnp.clip(distance, first, last))
        start = jnp.sum(self.distances < distance) - _STENCIL // 2
        near = jnp.clip(start, 0, len(self.distances) - _STENCIL) + np.arange(_STENCIL)
        return lagrange(self.distances[near], distance) @ values[near]


def scales(
    market: BlackScholes, level: Number, side: Real, start: Real, years: Number
) -> tuple[Number, Number]:
    """For a mesh on one `side` of a level: the width of its dense part, and how far it must go."""
    market, level, start, years = frozen((market, level, start, years))
    so_far = jax.vmap(lambda span: _coefficients(market, level, start, span))
    variance, carry = so_far(years * np.linspace(0, 1, 17))
    widest = market.highest_vol * jnp.sqrt(years)
    deviation = jnp.maximum(jnp.sqrt(variance[-1]), widest / 10)
    drift = side * (carry - variance / 2)
    away, towards = drift.max(), -drift.min()
    # A drift towards the level carries its values far out. One away packs them into a thin layer.
    width = deviation / 2 * (deviation + towards) / (deviation + away)
    return width, _REACH * widest + towards + away


def stretched(width: Number, reach: Number, cells: int) -> Number:
    """Distances from 0 to `reach`, with cells that are even within `width` and then grow."""
    return width * jnp.sinh(jnp.arcsinh(reach / width) * np.linspace(0, 1, cells + 1))


class TimeGrid:
    """A grid of `steps` steps over the `years` from `start`. `back` is each time before its end.

    The steps are equal in the square root of the variance accumulated back from the end. Values
    that spread from a kink or a jump are smooth in that, even where the forward vol at the `level`
    jumps.
    """

    def __init__(
        self, market: BlackScholes, level: Number, start: Real, years: Number, steps: int
    ) -> None:
        self.end, self.years, self.steps = years + start, years, steps
        self.time_shares = self.variance_shares = jnp.array([0.0, 1.0])
        quotes = market.vol.surface if isinstance(market.vol, Dupire) else market.vol
        if isinstance(quotes, VolCurve | VolSurface):
            pillars = jnp.clip((self.end - quotes.times[::-1]) / years, 0.0, 1.0)
            self.time_shares = frozen(jnp.pad(pillars, 1, constant_values=(0.0, 1.0)))
            starts, shares = self.end - years * self.time_shares[1:], jnp.diff(self.time_shares)
            over_piece = jax.vmap(functools.partial(_coefficients, market, level))
            variances, _ = over_piece(starts, years * shares)
            # A piece with no variance still has a drift, and needs some steps.
            totals = jnp.cumsum(variances + shares * (variances.sum() / 100 + 1e-100))
            self.variance_shares = frozen(jnp.append(0.0, totals / totals[-1]))
        squares = np.linspace(0, 1, steps + 1) ** 2
        self.back = years * jnp.interp(squares, self.variance_shares, self.time_shares)

    def at(self, history: Number, back: Number) -> Number:
        """The cubic through a `history` with a value for each step, `back` years before the end.

        It reads no step past the one that holds the time, since those may not have been taken yet.
        """
        share = jnp.interp(back / self.years, self.time_shares, self.variance_shares)
        place = self.steps * root(share)
        last = jnp.clip(jnp.ceil(place - 1e-9), 1, self.steps)
        near = jnp.maximum(last + np.arange(-3, 1), 0)
        return lagrange(near, place) @ history[near.astype(int)]


class ImplicitStep(NamedTuple):
    """The system of step `number`, counted from 1, with a slope of zero at each end of the mesh.

    An outward slope there adds `flux` times itself to the `right` side. `history` has the values
    at the two ends after each earlier step, and zeros from this one on.
    """

    number: Number
    matrix: Tridiagonal
    right: Number
    flux: Number
    history: Number


def roll_back(
    market: BlackScholes,
    mesh: Mesh,
    line: TimeGrid,
    final: Number,
    solve: Callable[[ImplicitStep], Number] = lambda step: step.matrix.solve(step.right),
) -> Number:
    """The values at each time of a timeline, by second-order backward differences.

    They damp the jump that a short window makes on the barrier, which Crank-Nicolson would not.
    The formula is applied to the step's number rather than to time, so its weights are constant.
    """

    def over_step(start: Number, years: Number) -> list[Number]:
        return jnp.broadcast_arrays(*_coefficients(market, mesh.prices, start, years), final)[:2]

    variance, carry = jax.vmap(over_step)(line.end - line.back[1:], jnp.diff(line.back))
    # The first step is implicit Euler. A step whose variance drops sharply is blended towards it.
    last_variance, last_carry = jnp.roll(variance, 1, axis=0), jnp.roll(carry, 1, axis=0)
    drops = 3 * variance < 2 * last_variance
    momentum = jnp.where(drops, variance / jnp.where(drops, 2 * last_variance, 1.0), 1 / 3)
    momentum = momentum.at[0].set(0.0)
    variance, carry = variance - momentum * last_variance, carry - momentum * last_carry
    matrices, fluxes = jax.vmap(_implicit_system, (None, 0, 0))(mesh, variance, carry)

    def advance(
        state: tuple[Number, Number, Number], row: tuple[Number, Tridiagonal, Number, Number]
    ) -> tuple[tuple[Number, Number, Number], Number]:
        values, older, history = state
        number, matrix, flux, momentum = row
        right = values + momentum * (values - older)
        new = solve(ImplicitStep(number, matrix, right, flux, history))
        return (new, values, history.at[number].set(new[ENDS])), new

    history = jnp.zeros((line.steps + 1, 2)).at[0].set(final[ENDS])
    rows = jnp.arange(1, line.steps + 1), matrices, fluxes, momentum
    _, values = jax.lax.scan(advance, (final, final, history), rows)
    return jnp.concatenate([final[None], values])


def _coefficients(
    market: BlackScholes, prices: Number, start: Real, years: Number
) -> tuple[Number, Number]:
    """The variance of the log price and the carry, over `years` from `start`."""
    span = at_least(years, _SHORTEST_AVERAGE)
    variance = market.step_variance(prices, start, start + span)
    carry = market.carry(start + span) - market.carry(start)
    return variance * years / span, carry * years / span


def _implicit_system(mesh: Mesh, variance: Number, carry: Number) -> tuple[Tridiagonal, Number]:
    """A step's matrix and flux, in central differences with a mirrored node past each end."""
    drift = mesh.side * (carry - variance / 2)
    cells = jnp.pad(jnp.diff(mesh.distances), 1, mode="edge")
    before, after = cells[:-1], cells[1:]
    down = (variance - drift * after) / (before * (before + after))
    up = (variance + drift * before) / (after * (before + after))
    lower, upper = down.at[-1].add(up[-1]), up.at[0].add(down[0])
    flux = 2 * cells[ENDS] * jnp.stack([down[0], up[-1]])
    return Tridiagonal(-lower, 1 + down + up, -upper), flux
