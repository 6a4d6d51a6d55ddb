"""The nearest surface to some quotes that is smooth and has no arbitrage.

Expiries are fitted in turn, each on top of the one before. The unknowns are the vols at its knots,
which are its own strikes. A penalty is 0 until its bound is passed, so smooth quotes do not move.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.markets.smiles import Smile, Smiles, density, driftless
from jaxparis.numerics.implicit import implicit
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Real
from jaxparis.numerics.stencil import fourth_derivatives

MOST_KNOTS = 48

_UNIT, _LINEAR_FROM = 0.002, 5.0
"""A miss is counted in this much vol. Past so many of those it costs only in proportion."""
_LEAST_DENSITY, _LEAST_FORWARD, _STIFFNESS = 0.02, 0.03, 150.0
"""The density, and the forward variance, keep these shares of their lognormal values."""
_MOST_ROUGHNESS, _ROUGHNESS_COST = 12.0, 0.3
"""Of w⁗·w. A smile of SVI's or Heston's has under 10, and 0.1 points of noise give hundreds."""
_CHECKED, _NEAR = 4.0, 3.0
"""In deviations from the forward: arbitrage is checked so far, and a quote is judged so far."""
_GROSS, _GROSS_SHARE, _MOST_DROPPED = 0.02, 0.1, 3
"""A quote is grossly off if it must move by this much and by this share. The fit drops it."""
_WINGS = np.linspace(0, 1, 13)[1:] ** 2
_STEPS = 0.5 ** np.array([0, 1, 2, 3, 5, 7, 10, 14])
_SOFT_TRIES, _MOST_TRIES = 16, 200


class Fit(NamedTuple):
    """The `vols` at the knots, which are the quotes in these `columns`, padded with the last.

    For each quote, `moves` is the fit less the quote, and NaN where there is none.
    """

    columns: jax.Array
    vols: jax.Array
    moves: jax.Array
    is_gross: jax.Array


class _Quotes(NamedTuple):
    """One expiry's, at places less the spot's, with total variances of `scales` times vol²."""

    places: jax.Array
    scales: jax.Array
    vols: jax.Array
    counts: jax.Array
    share_of_time: jax.Array


class _Problem(NamedTuple):
    """The fit of one expiry at its `knots`. `earlier` is the one before, at the `checks`."""

    quotes: _Quotes
    knots: jax.Array
    level: jax.Array
    checks: jax.Array
    is_checked: jax.Array
    earlier: jax.Array

    @classmethod
    def of(cls, quotes: _Quotes, before: Smiles, row: jax.Array) -> Self:
        count, size = quotes.counts.sum(), before.smiles.places.shape[1]
        ranks = jnp.round(np.arange(size) * jnp.maximum((count - 1) / (size - 1), 1))
        ranks = jnp.clip(ranks, 0, jnp.maximum(count - 1, 0)).astype(int)
        knots = jnp.argsort(~quotes.counts, stable=True)[ranks]
        places, totals = quotes.places[knots], (quotes.scales * quotes.vols**2)[knots]
        level = jnp.interp(0.0, places, totals)
        reach = 2 * _CHECKED * jnp.sqrt(level) * _WINGS
        inner = places[:-1, None] + jnp.diff(places)[:, None] * np.arange(3) / 3
        checks = jnp.hstack([places[0] - reach, inner.ravel(), places[-1] + reach, places[-1]])
        is_checked = checks**2 < _CHECKED**2 * jnp.interp(checks, places, totals)
        is_own = jnp.hstack([reach > 0, jnp.repeat(jnp.diff(places) > 0, 3), reach > 0, True])
        # Past its ends a smile only adds to the one before, so those must not cross that.
        is_checked = is_checked.at[np.array([len(_WINGS), -1])].set(True)
        return cls(quotes, knots, level, checks, is_checked & is_own, before.table(checks)[row])

    def smile(self, vols: jax.Array) -> Smile:
        ends = self.earlier[:, np.array([len(_WINGS), -1])]
        totals = self.quotes.scales[self.knots] * vols**2
        return Smile.through(self.quotes.places[self.knots], self.padded(totals), ends)

    def padded(self, values: jax.Array) -> jax.Array:
        return values[jnp.minimum(np.arange(len(values)), jnp.argmax(self.knots))]

    def misses(self, smile: Smile) -> jax.Array:
        """In vol, at each quote. Past the end knots it is the miss of theirs."""
        quotes = self.quotes
        totals = smile.spline(jnp.clip(quotes.places, smile.places[0], smile.places[-1]))[0]
        return jnp.sqrt(jnp.maximum(totals, 1e-12) / quotes.scales) - quotes.vols

    def residuals(self, vols: jax.Array, firmness: Real = 1.0) -> jax.Array:
        smile, quotes = self.smile(vols), self.quotes
        misses = self.misses(smile) / _UNIT
        weights = quotes.counts / (1 + (quotes.places**2 / (_NEAR**2 * self.level)) ** 2)
        weights *= jnp.minimum(len(vols) / jnp.maximum(quotes.counts.sum(), 1), 1) ** 0.5
        own = smile.at(self.checks, self.earlier)
        forward = (own[0] - self.earlier[0]) / (self.level * quotes.share_of_time)
        own = own.at[0].max(1e-3 * self.level)
        lacking = jnp.stack([_LEAST_DENSITY - density(own, self.checks), _LEAST_FORWARD - forward])
        return jnp.hstack(
            [
                weights * misses / (1 + (misses / _LINEAR_FROM) ** 2) ** 0.25,
                firmness * _STIFFNESS * jnp.ravel(self.is_checked * jnp.maximum(lacking, 0.0)),
                firmness
                * _ROUGHNESS_COST
                * jnp.maximum(self._roughness(smile) - _MOST_ROUGHNESS, 0.0),
                vols - self.padded(vols),
            ]
        )

    def _roughness(self, smile: Smile) -> jax.Array:
        return abs(fourth_derivatives(smile.places, smile.totals)) * self.level

    def cost(self, vols: jax.Array, firmness: Real = 1.0) -> jax.Array:
        return jnp.sum(self.residuals(vols, firmness) ** 2)

    def solved(self) -> jax.Array:
        """By Gauss and Newton's steps, each cut to the best of a few lengths.

        The penalties start soft, since firm ones would be met only one at a time.
        """

        def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
            tries, vols, _ = state
            firmness = 1.6 ** jnp.minimum(tries - _SOFT_TRIES, 0)
            residuals = self.residuals(vols, firmness)
            slopes = jax.jacfwd(self.residuals)(vols, firmness)
            curvature = slopes.T @ slopes + 1e-6 * np.eye(len(vols))
            step = jnp.linalg.solve(curvature, residuals @ slopes)
            trials = jnp.maximum(vols - _STEPS[:, None] * step, vols / 2)
            costs = jnp.nan_to_num(jax.vmap(self.cost, (0, None))(trials, firmness), nan=np.inf)
            gain, least = residuals @ residuals - costs.min(), 1e-10 * costs.min() + 1e-20
            goes_on = (gain > least) | ((firmness < 1) & (costs.min() > least))
            return tries + 1, jnp.where(gain > 1e-20, trials[costs.argmin()], vols), goes_on

        first = 0, self.quotes.vols[self.knots], self.quotes.counts.any()
        return jax.lax.while_loop(lambda x: x[2] & (x[0] < _MOST_TRIES), improve, first)[1]

    def grossness(self, misses: jax.Array) -> jax.Array:
        """Each quote's miss, over the most that is not gross."""
        quotes = self.quotes
        most = jnp.maximum(_GROSS, _GROSS_SHARE * jnp.minimum(quotes.vols, quotes.vols + misses))
        is_near = quotes.counts & (quotes.places**2 < _NEAR**2 * self.level)
        return is_near * abs(misses) / most


def fit(times: jax.Array, strikes: jax.Array, vols: jax.Array, market: Any) -> Fit:
    """That of one surface, whose missing quotes are NaN. Its derivatives hold the market fixed."""
    counts, market = ~jnp.isnan(vols), frozen(market)
    vols = jnp.where(counts, vols, 0.2)
    places, totals = driftless(times, strikes, vols, market)
    shares = jnp.diff(times, prepend=0.0) / times
    rows = _Quotes(places - jnp.log(market.spot), totals / vols**2, vols, counts, shares)
    knots = jnp.zeros((len(times), min(vols.shape[1], MOST_KNOTS)))

    def take(smiles: Smiles, row: tuple[jax.Array, _Quotes]) -> tuple[Smiles, Fit]:
        smile, found = _expiry(smiles, *row)
        stacked = jax.tree.map(lambda x, own: x.at[row[0]].set(own), smiles.smiles, smile)
        return smiles._replace(smiles=stacked), found

    none = Smile(knots + np.arange(knots.shape[1]), knots, knots, jnp.zeros((len(times), 2, 2)))
    return jax.lax.scan(take, Smiles(none, times, 0.0), (jnp.arange(len(times)), rows))[1]


def _expiry(before: Smiles, row: jax.Array, quotes: _Quotes) -> tuple[Smile, Fit]:
    def without_the_worst(state: tuple[Any, ...]) -> tuple[Any, ...]:
        tries, _, counts, _ = state
        problem = frozen(_Problem.of(quotes._replace(counts=counts), before, row))
        vols = problem.solved()
        grossness = problem.grossness(problem.misses(problem.smile(vols)))
        goes_on = (grossness.max() > 1) & (counts.sum() > 2) & (tries < _MOST_DROPPED)
        return tries + 1, vols, counts.at[grossness.argmax()].min(~goes_on), goes_on

    first = 0, jnp.zeros(before.smiles.places.shape[1]), quotes.counts, True
    _, vols, counts, _ = jax.lax.while_loop(lambda x: x[-1], without_the_worst, first)
    problem = _Problem.of(quotes._replace(counts=counts), before, row)
    vols, _ = implicit(lambda x: (x[0], None), _gradient, _over_curvature, (vols, problem))
    smile = problem.smile(vols)
    moves = jnp.where(quotes.counts, problem.misses(smile), jnp.nan)
    is_gross = (quotes.counts & ~counts) | (problem.grossness(moves) > 1)
    return smile, Fit(problem.knots, problem.padded(vols), frozen(moves), is_gross)


def _gradient(vols: jax.Array, inputs: tuple[jax.Array, _Problem]) -> jax.Array:
    return jax.grad(inputs[1].cost)(vols)


def _over_curvature(gradient: Any, vols: jax.Array, change: jax.Array) -> jax.Array:
    return jnp.linalg.inv(jax.jacfwd(gradient)(vols) + 1e-9 * np.eye(len(vols))) @ change
