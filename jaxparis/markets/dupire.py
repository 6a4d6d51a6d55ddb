"""The local vol of a surface, and the arbitrage that would leave it none.

With y the place less the log of the spot, and primes along it, the local variance is ∂w/∂t over
g = (1 − y·w′/2w)² − (w′²/4)(1/w + 1/4) + w″/2. This is Dupire's formula as Gatheral has it in "The
Volatility Surface". Calendar arbitrage makes ∂w/∂t negative, and butterfly arbitrage g.
"""

from collections.abc import Iterator
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.execution.batching import each
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.base import Market
from jaxparis.markets.smiles import Smiles
from jaxparis.markets.surface import VolSurface
from jaxparis.numerics.perturbation import frozen, motion, root, steady
from jaxparis.numerics.pytree import Node, Number, Real
from jaxparis.numerics.rules import Condition, is_traced

_PLACES = 640
_REACH = 5.0
"""Beyond the quotes, arbitrage counts within this many deviations, which 3 paths in 10⁷ pass."""
_LEAST_DENSITY = 1e-3
"""A g under this is arbitrage where that counts, and is raised to this where it does not."""
_MOST_GEARING = 10.0
"""The most by which paid dividends multiply the vol of a price near zero."""
_INSTANT = 1e-7
_FAULTS = {
    "calendar": "total variance falls from the expiry before, at the same moneyness",
    "butterfly": "the smile implies a negative density",
}


class Dupire(Node):
    """A surface's `table` in one `market`, at places `centre` + `width`·sinh(k·`spacing`)."""

    surface: VolSurface
    market: Market
    smiles: Smiles
    centre: jax.Array
    width: jax.Array
    spacing: jax.Array
    table: jax.Array

    @classmethod
    def of(cls, surface: VolSurface, market: Market) -> Self:
        smiles, today = Smiles.of(surface, market), jnp.log(market.spot)
        quoted, totals = smiles.smiles.places, smiles.smiles.totals
        width = steady(jnp.sqrt(totals[0].min()))
        reach = steady(abs(quoted - today).max() + 3 * _REACH * jnp.sqrt(totals[-1].max()))
        # The places go along with the strikes, so that no knot slides through the table.
        centre = frozen(today) + motion(jnp.log(surface.strikes[0, 0]))
        spacing = jnp.arcsinh(reach / width) / (_PLACES // 2)
        found = cls.unchecked(
            surface=surface, market=market, smiles=smiles, centre=centre, width=width
        ).altered(spacing=spacing)
        return found.altered(table=smiles.table(found.places))

    @property
    def places(self) -> jax.Array:
        return self.centre + self.width * jnp.sinh(
            (np.arange(_PLACES) - _PLACES // 2) * self.spacing
        )

    @property
    def vols(self) -> Number:
        return self.surface.vols

    @property
    def highest(self) -> Number:
        return self.surface.highest

    def near(self, spot: Number) -> Number:
        return self.surface.near(spot)

    def density(self, row: jax.Array) -> jax.Array:
        """g at each place, from a row of the table after today."""
        (total, slope, curvature), y = row, self.places - jnp.log(self.market.spot)
        return (
            (1 - y * slope / (2 * total)) ** 2 - slope**2 * (1 / total + 1 / 4) / 4 + curvature / 2
        )

    def at(self, spot: Number, time: Number) -> jax.Array:
        """The local vol just after one `time`, at any array of spots."""
        return root(self.step_variance(spot, time, time + _INSTANT) / _INSTANT)

    def step_variance(self, spot: Number, start: Real, end: Number) -> jax.Array:
        """The variance of the log price over a short step from `spot`."""
        middle = jnp.maximum((start + end) / 2, _INSTANT / 2)
        first, between, last = (self.smiles.in_time(self.table, x) for x in (start, middle, end))
        density = jnp.maximum(self.density(between), _LEAST_DENSITY)
        variances = jnp.maximum(last[0] - first[0], 0.0) / density
        growth, paid = self.market.growth_and_paid(middle)
        place = jnp.log(spot / growth + paid)
        index = jnp.arcsinh((place - self.centre) / self.width) / self.spacing + _PLACES // 2
        return (
            _blended(variances, index) * jnp.minimum(1 + paid * growth / spot, _MOST_GEARING) ** 2
        )

    def faults(self) -> jax.Array:
        """For each kind of arbitrage, whether each quote is the nearest to the worst of it."""
        rows, places, quoted = self.table[1:], self.places, self.smiles.smiles.places
        is_quoted = (places >= quoted[:, :1]) & (places <= quoted[:, -1:])

        def thinnest(rows: jax.Array, is_quoted: Real) -> jax.Array:
            is_reached = (places - jnp.log(self.market.spot)) ** 2 < _REACH**2 * rows[:, 0]
            density = jnp.where(rows[:, 0] > 0, jax.vmap(self.density)(rows), -np.inf)
            return jnp.where(is_quoted | is_reached, density - _LEAST_DENSITY, 0.0)

        def nearest(margins: jax.Array) -> jax.Array:
            row = jnp.argmax(~(margins >= 0).all(1))
            column = abs(quoted[row] - places[margins[row].argmin()]).argmin()
            return jnp.zeros(quoted.shape, bool).at[row, column].set(~(margins >= 0).all())

        rises = rows[:, 0] * (1 + 1e-10) - self.table[:-1, 0]
        halfway = thinnest((rows + self.table[:-1]) / 2, False)
        at_expiry = thinnest(rows, is_quoted)
        butterfly = jnp.where((at_expiry >= 0).all(), halfway, at_expiry)
        return jnp.stack([nearest(rises.at[0].set(0.0)), nearest(butterfly)])


def _blended(values: jax.Array, index: jax.Array) -> jax.Array:
    """The cubic B-spline with these coefficients: it is positive, and has two derivatives."""
    index = jnp.clip(index, 1, len(values) - 3)
    below = jnp.floor(index).astype(int)
    after = index - below
    before = 1 - after
    weights = before**3, 4 - 3 * after**2 * (1 + before), 4 - 3 * before**2 * (1 + after), after**3
    return sum(weight * values[below + k - 1] for k, weight in enumerate(weights)) / jnp.array(6.0)


@bounded_jit()
def _faults(surface: VolSurface, market: Market) -> jax.Array:
    return each(lambda surface, market: Dupire.of(surface, market).faults(), surface, market)


def arbitrage(surface: VolSurface, market: Market) -> Iterator[Condition]:
    """The condition that there is none. Concrete quotes that have some are named at once."""
    surface, market = frozen((surface, market))
    faults = _faults(surface, market)
    if not is_traced(faults) and faults.any():
        *element, kind, row, column = (int(i) for i in np.argwhere(faults)[0])
        (name, reason), shape = list(_FAULTS.items())[kind], faults[..., 0, :, :].shape
        time, strike = (
            np.broadcast_to(x, shape)[(*element, row, column)]
            for x in (surface.times[..., None], surface.strikes)
        )
        raise ValueError(
            f"VolSurface has {name} arbitrage near vols[{row}, {column}], at time {time:g} and "
            f"strike {strike:g}{f' in market {element}' if element else ''}: {reason}"
        )
    yield Condition("vol", "free of arbitrage", ~faults.any((-3, -2, -1)), None)
