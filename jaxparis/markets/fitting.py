"""The nearest surface to some quotes that is smooth and has no arbitrage.

Expiries are fitted in turn, each on top of the one before. The unknowns are the vols at its knots,
which are its own strikes. A penalty is 0 until its bound is passed, so smooth quotes do not move.
Outliers, which results flag as `is_gross`, are dropped one at a time and the expiry is refitted.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.markets.smiles import Smile, Smiles, density, driftless_quotes
from jaxparis.numerics.implicit import implicit
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Real
from jaxparis.numerics.stencil import fourth_derivatives

MOST_KNOTS = 48

_VOL_UNIT, _LINEAR_FROM = 0.002, 5.0
"""Residuals are in units of this much vol. Beyond this many units the loss grows only linearly."""
_LEAST_DENSITY, _LEAST_FORWARD, _ARBITRAGE_COST = 0.02, 0.03, 150.0
"""Floors on the density and the forward variance, over their lognormal values, and their weight."""
_MOST_ROUGHNESS, _ROUGHNESS_COST = 12.0, 0.3
"""A bound on |w⁗|·w, and its weight. SVI and Heston give under 10, noise of 0.1 points hundreds."""
_ARBITRAGE_REACH, _OUTLIER_REACH = 4.0, 3.0
"""How many standard deviations from the forward arbitrage is checked, and outliers are sought."""
_OUTLIER_VOL, _OUTLIER_SHARE, _MOST_DROPPED = 0.02, 0.1, 3
"""An outlier must move by this much vol and by this share of itself. The fit drops it."""
_WING_POINTS = np.linspace(0, 1, 13)[1:] ** 2
_STEP_LENGTHS = 0.5 ** np.array([0, 1, 2, 3, 5, 7, 10, 14])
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
    """One expiry's quotes, at log strikes relative to the spot. Total variance is `scales`·vol²."""

    log_strikes: jax.Array
    scales: jax.Array
    vols: jax.Array
    is_used: jax.Array
    share_of_time: jax.Array


class _Problem(NamedTuple):
    """The least-squares problem of one expiry, whose unknowns are the vols at its `knots`.

    Arbitrage is checked at the log strikes `checks`. `earlier` is the previous expiry's w and its
    two derivatives there.
    """

    quotes: _Quotes
    knots: jax.Array
    atm_variance: jax.Array
    checks: jax.Array
    is_checked: jax.Array
    earlier: jax.Array

    @classmethod
    def of(cls, quotes: _Quotes, before: Smiles, row: jax.Array) -> Self:
        count, size = quotes.is_used.sum(), before.smiles.log_strikes.shape[1]
        ranks = jnp.round(np.arange(size) * jnp.maximum((count - 1) / (size - 1), 1))
        ranks = jnp.clip(ranks, 0, jnp.maximum(count - 1, 0)).astype(int)
        knots = jnp.argsort(~quotes.is_used, stable=True)[ranks]
        log_strikes, totals = quotes.log_strikes[knots], (quotes.scales * quotes.vols**2)[knots]
        atm_variance = jnp.interp(0.0, log_strikes, totals)
        reach = 2 * _ARBITRAGE_REACH * jnp.sqrt(atm_variance) * _WING_POINTS
        inner = log_strikes[:-1, None] + jnp.diff(log_strikes)[:, None] * np.arange(3) / 3
        checks = jnp.hstack(
            [log_strikes[0] - reach, inner.ravel(), log_strikes[-1] + reach, log_strikes[-1]]
        )
        is_checked = checks**2 < _ARBITRAGE_REACH**2 * jnp.interp(checks, log_strikes, totals)
        is_own = jnp.hstack([reach > 0, jnp.repeat(jnp.diff(log_strikes) > 0, 3), reach > 0, True])
        # The wings extend the excess over the previous expiry, so it must be positive at both ends.
        is_checked = is_checked.at[np.array([len(_WING_POINTS), -1])].set(True)
        return cls(
            quotes, knots, atm_variance, checks, is_checked & is_own, before.table(checks)[row]
        )

    def smile(self, vols: jax.Array) -> Smile:
        ends = self.earlier[:, np.array([len(_WING_POINTS), -1])]
        totals = self.quotes.scales[self.knots] * vols**2
        return Smile.through(self.quotes.log_strikes[self.knots], self.padded(totals), ends)

    def padded(self, values: jax.Array) -> jax.Array:
        return values[jnp.minimum(np.arange(len(values)), jnp.argmax(self.knots))]

    def misses(self, smile: Smile) -> jax.Array:
        """The smile's vol less each quote. Past the end knots, w is taken to be flat."""
        quotes = self.quotes
        within = jnp.clip(quotes.log_strikes, smile.log_strikes[0], smile.log_strikes[-1])
        totals = smile.spline(within)[0]
        return jnp.sqrt(jnp.maximum(totals, 1e-12) / quotes.scales) - quotes.vols

    def residuals(self, vols: jax.Array, penalty_weight: Real = 1.0) -> jax.Array:
        smile, quotes = self.smile(vols), self.quotes
        misses = self.misses(smile) / _VOL_UNIT
        weights = quotes.is_used / (
            1 + (quotes.log_strikes**2 / (_OUTLIER_REACH**2 * self.atm_variance)) ** 2
        )
        weights *= jnp.minimum(len(vols) / jnp.maximum(quotes.is_used.sum(), 1), 1) ** 0.5
        own = smile.at(self.checks, self.earlier)
        forward = (own[0] - self.earlier[0]) / (self.atm_variance * quotes.share_of_time)
        own = own.at[0].max(1e-3 * self.atm_variance)
        violations = jnp.stack(
            [_LEAST_DENSITY - density(own, self.checks), _LEAST_FORWARD - forward]
        )
        return jnp.hstack(
            [
                weights * misses / (1 + (misses / _LINEAR_FROM) ** 2) ** 0.25,
                penalty_weight
                * _ARBITRAGE_COST
                * jnp.ravel(self.is_checked * jnp.maximum(violations, 0.0)),
                penalty_weight
                * _ROUGHNESS_COST
                * jnp.maximum(self._roughness(smile) - _MOST_ROUGHNESS, 0.0),
                vols - self.padded(vols),
            ]
        )

    def _roughness(self, smile: Smile) -> jax.Array:
        return abs(fourth_derivatives(smile.log_strikes, smile.totals)) * self.atm_variance

    def cost(self, vols: jax.Array, penalty_weight: Real = 1.0) -> jax.Array:
        return jnp.sum(self.residuals(vols, penalty_weight) ** 2)

    def solved(self) -> jax.Array:
        """The vols at the knots, by Gauss-Newton with a line search over a few step lengths.

        The penalties' weight starts low: at full weight each step would fix only one violation.
        """

        def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
            tries, vols, _ = state
            penalty_weight = 1.6 ** jnp.minimum(tries - _SOFT_TRIES, 0)
            residuals = self.residuals(vols, penalty_weight)
            slopes = jax.jacfwd(self.residuals)(vols, penalty_weight)
            curvature = slopes.T @ slopes + 1e-6 * np.eye(len(vols))
            step = jnp.linalg.solve(curvature, residuals @ slopes)
            trials = jnp.maximum(vols - _STEP_LENGTHS[:, None] * step, vols / 2)
            costs = jnp.nan_to_num(
                jax.vmap(self.cost, (0, None))(trials, penalty_weight), nan=np.inf
            )
            gain, least = residuals @ residuals - costs.min(), 1e-10 * costs.min() + 1e-20
            goes_on = (gain > least) | ((penalty_weight < 1) & (costs.min() > least))
            return tries + 1, jnp.where(gain > 1e-20, trials[costs.argmin()], vols), goes_on

        first = 0, self.quotes.vols[self.knots], self.quotes.is_used.any()
        return jax.lax.while_loop(lambda x: x[2] & (x[0] < _MOST_TRIES), improve, first)[1]

    def outlier_score(self, misses: jax.Array) -> jax.Array:
        """Each quote's residual over the threshold for an outlier."""
        quotes = self.quotes
        most = jnp.maximum(
            _OUTLIER_VOL, _OUTLIER_SHARE * jnp.minimum(quotes.vols, quotes.vols + misses)
        )
        is_near = quotes.is_used & (quotes.log_strikes**2 < _OUTLIER_REACH**2 * self.atm_variance)
        return is_near * abs(misses) / most


def fit(times: jax.Array, strikes: jax.Array, vols: jax.Array, market: Any) -> Fit:
    """Fit one surface, whose missing quotes are NaN. Derivatives hold the market fixed."""
    is_used, market = ~jnp.isnan(vols), frozen(market)
    vols = jnp.where(is_used, vols, 0.2)
    log_strikes, totals = driftless_quotes(times, strikes, vols, market)
    shares = jnp.diff(times, prepend=0.0) / times
    rows = _Quotes(log_strikes - jnp.log(market.spot), totals / vols**2, vols, is_used, shares)
    knots = jnp.zeros((len(times), min(vols.shape[1], MOST_KNOTS)))

    def take(smiles: Smiles, row: tuple[jax.Array, _Quotes]) -> tuple[Smiles, Fit]:
        smile, found = _fit_expiry(smiles, *row)
        stacked = jax.tree.map(lambda x, own: x.at[row[0]].set(own), smiles.smiles, smile)
        return smiles._replace(smiles=stacked), found

    none = Smile(knots + np.arange(knots.shape[1]), knots, knots, jnp.zeros((len(times), 2, 2)))
    return jax.lax.scan(take, Smiles(none, times, 0.0), (jnp.arange(len(times)), rows))[1]


def _fit_expiry(before: Smiles, row: jax.Array, quotes: _Quotes) -> tuple[Smile, Fit]:
    def without_the_worst(state: tuple[Any, ...]) -> tuple[Any, ...]:
        tries, _, is_used, _ = state
        problem = frozen(_Problem.of(quotes._replace(is_used=is_used), before, row))
        vols = problem.solved()
        outlier_score = problem.outlier_score(problem.misses(problem.smile(vols)))
        goes_on = (outlier_score.max() > 1) & (is_used.sum() > 2) & (tries < _MOST_DROPPED)
        return tries + 1, vols, is_used.at[outlier_score.argmax()].min(~goes_on), goes_on

    first = 0, jnp.zeros(before.smiles.log_strikes.shape[1]), quotes.is_used, True
    _, vols, is_used, _ = jax.lax.while_loop(lambda x: x[-1], without_the_worst, first)
    problem = _Problem.of(quotes._replace(is_used=is_used), before, row)
    vols, _ = implicit(lambda x: (x[0], None), _gradient, _solve_hessian, (vols, problem))
    smile = problem.smile(vols)
    moves = jnp.where(quotes.is_used, problem.misses(smile), jnp.nan)
    is_gross = (quotes.is_used & ~is_used) | (problem.outlier_score(moves) > 1)
    return smile, Fit(problem.knots, problem.padded(vols), frozen(moves), is_gross)


def _gradient(vols: jax.Array, inputs: tuple[jax.Array, _Problem]) -> jax.Array:
    return jax.grad(inputs[1].cost)(vols)


def _solve_hessian(gradient: Any, vols: jax.Array, change: jax.Array) -> jax.Array:
    return jnp.linalg.inv(jax.jacfwd(gradient)(vols) + 1e-9 * np.eye(len(vols))) @ change
