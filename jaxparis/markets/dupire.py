"""The local vol of a fitted surface. By Dupire's formula σ² = (∂w/∂t)/g: see `smiles.density`."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.markets.base import Market
from jaxparis.markets.smiles import Smiles, density
from jaxparis.markets.surface import VolSurface
from jaxparis.numerics.perturbation import frozen, motion, root, steady
from jaxparis.numerics.pytree import Node, Number, Real

_GRID_POINTS = 640
_REACH = 5.0
"""In standard deviations: 3 paths in 10⁷ end beyond it."""
_LEAST_DENSITY = 0.01
"""A floor on g. The fit keeps g above twice this near the money, but not far out or once bumped."""
_MOST_GEARING = 10.0
"""The most by which paid dividends multiply the vol of a price near zero."""
_INSTANT = 1e-7


class Dupire(Node):
    """A surface's `table` in one `market`, at log strikes `centre` + `width`·sinh(k·`spacing`)."""

    surface: VolSurface
    market: Market
    smiles: Smiles
    centre: jax.Array
    width: jax.Array
    spacing: jax.Array
    table: jax.Array

    @classmethod
    def of(cls, surface: VolSurface, market: Market) -> Self:
        smiles, today = surface.smiles(market), jnp.log(market.spot)
        quoted, totals = smiles.smiles.log_strikes, smiles.smiles.totals
        width = steady(jnp.sqrt(totals[0].min()))
        reach = steady(abs(quoted - today).max() + 3 * _REACH * jnp.sqrt(totals[-1].max()))
        # The grid moves with the quoted strikes, so that a bump takes no knot across a grid point.
        centre = frozen(today) + motion(jnp.log(surface.strikes[0, 0]))
        spacing = jnp.arcsinh(reach / width) / (_GRID_POINTS // 2)
        found = cls.unchecked(
            surface=surface, market=market, smiles=smiles, centre=centre, width=width
        ).altered(spacing=spacing)
        return found.altered(table=smiles.table(found.log_strikes))

    @property
    def log_strikes(self) -> jax.Array:
        return self.centre + self.width * jnp.sinh(
            (np.arange(_GRID_POINTS) - _GRID_POINTS // 2) * self.spacing
        )

    @property
    def vols(self) -> Number:
        return self.surface.vols

    @property
    def highest(self) -> Number:
        return self.surface.highest

    def near(self, spot: Number) -> Number:
        return self.surface.near(spot)

    def at(self, spot: Number, time: Number) -> jax.Array:
        """The local vol just after one `time`, at any array of spots."""
        return root(self.step_variance(spot, time, time + _INSTANT) / _INSTANT)

    def step_variance(self, spot: Number, start: Real, end: Number) -> jax.Array:
        """The variance of the log price over a short step from `spot`."""
        middle = jnp.maximum((start + end) / 2, _INSTANT / 2)
        first, between, last = (self.smiles.in_time(self.table, x) for x in (start, middle, end))
        g = density(between, self.log_strikes - jnp.log(self.market.spot))
        variances = jnp.maximum(last[0] - first[0], 0.0) / jnp.maximum(g, _LEAST_DENSITY)
        growth, paid = self.market.growth_and_paid(middle)
        log_strike = jnp.log(spot / growth + paid)
        index = (
            jnp.arcsinh((log_strike - self.centre) / self.width) / self.spacing + _GRID_POINTS // 2
        )
        gearing = jnp.minimum(1 + paid * growth / spot, _MOST_GEARING)
        return _cubic_b_spline(variances, index) * gearing**2


def _cubic_b_spline(values: jax.Array, index: jax.Array) -> jax.Array:
    """The cubic B-spline with these coefficients: it is positive, and has two derivatives."""
    index = jnp.clip(index, 1, len(values) - 3)
    below = jnp.floor(index).astype(int)
    after = index - below
    before = 1 - after
    weights = before**3, 4 - 3 * after**2 * (1 + before), 4 - 3 * before**2 * (1 + after), after**3
    return sum(weight * values[below + k - 1] for k, weight in enumerate(weights)) / jnp.array(6.0)
