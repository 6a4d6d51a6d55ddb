"""A lower bound on an American vanilla: exercise at the best boundary of the form L·exp(a·t).

Any boundary gives a strategy, and so a value no higher than the option's. An exponential one is a
flat barrier for the price deflated by exp(a·t), so that value has a closed form.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.execution.batching import each
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.base import Estimate, Method, check_size
from jaxparis.methods.formulas.american.put import (
    UnitPut,
    american_obstacles,
    best_fixed_date,
    moneyness,
)
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number, static
from jaxparis.numerics.special import ROOT_TWO_PI, normal_tail, weighted_mills

_GAP = 0.015
"""The bound's measured shortfall is below this share of the most that early exercise can earn."""
_MAX_DRIFT = 3000.0
"""Past this many deviations of drift, round-off could lift the bound, and a fixed date will do."""
_SIGNS = np.array([1.0, -1.0])
_STENCIL = 1e-3 * np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)])


class ExponentialBoundary(Method):
    """A lower bound on American options without a trigger, in a flat market.

    Adam takes `steps` steps over the boundary's level and slope. `.error` estimates the gap to
    the American value.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> put = jp.Option(jp.Put(100), 1.0, exercise="american")
    >>> round(float(jp.evaluate(put, market, jp.methods.ExponentialBoundary()).value), 2)
    6.08
    """

    steps: int = static(default=200)

    def check_structure(self) -> None:
        check_size(self, "steps", 1, 100_000)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return american_obstacles(terms, market)

    def estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        fixed_date = best_fixed_date(terms, market)
        value = at_least(each(self._bound, terms, market, width=64), fixed_date)
        put, (_, strike) = UnitPut.of(terms, market), moneyness(terms, market)
        interest = jnp.maximum(-jnp.expm1(-put.rate * put.maturity), 0.0)
        fees = jnp.maximum(jnp.expm1(-put.payout * put.maturity), 0.0)
        gap = _GAP * abs(terms.payoff.slope) * jnp.minimum(strike * (interest + fees), value)
        return Estimate(value, gap + 1e-9 * european.legs_size(terms, market))

    def _bound(self, terms: Terms, market: BlackScholes) -> Number:
        import optax

        put, (log_spot, strike) = UnitPut.of(terms, market), moneyness(terms, market)
        usable = (
            (terms.payoff.slope != 0)
            & ~put.is_deterministic
            & (put.has_one_boundary | put.has_two_boundaries)
        )
        usable &= put.drift**2 * put.maturity < (_MAX_DRIFT * put.vol) ** 2
        inputs = put.where(usable), jnp.clip(log_spot, -30, 30)
        fixed = jax.lax.stop_gradient(inputs)
        optimizer = optax.adam(optax.cosine_decay_schedule(0.3, self.steps), 0.7, 0.9, eps=1e-14)

        def ascend(state: Any, _: None) -> tuple[Any, None]:
            ends, moments = state
            slope = jax.jacfwd(_strategy)(ends, fixed, *fixed)
            update, moments = optimizer.update(-slope, moments)
            return (optax.apply_updates(ends, update), moments), None

        start = jnp.array([-0.5, 0.3])
        ends = jax.lax.scan(ascend, (start, optimizer.init(start)), length=self.steps)[0][0]
        nearby = jax.vmap(lambda ends: _strategy(ends, fixed, *inputs))(ends + _STENCIL)
        return jnp.where(usable, strike * _at_peak(nearby.reshape(3, 3)), 0.0)


def _strategy(
    ends: Number, anchor: tuple[UnitPut, Number], put: UnitPut, log_spot: Number
) -> Number:
    """The value, for a strike of 1, of exercise at the boundary with these two `ends`.

    They place it today and at maturity, in units that make the best values about 1 for the put
    and the spot of `anchor`. The boundary never starts on the wrong side of that spot.
    """
    anchor_put, spot = anchor
    unit = anchor_put.rough_depth(anchor_put.maturity)
    # With two boundaries, a spot that is nearer the lower one meets it from below.
    lower = jnp.log(
        jnp.where(anchor_put.has_two_boundaries, anchor_put.rate / anchor_put.payout, 1.0)
    )
    upper = jnp.log(anchor_put.last_level)
    side = jnp.where(anchor_put.has_two_boundaries & (spot < 0.7 * lower), 1.0, -1.0)
    last = jnp.where(side > 0, lower, upper)
    first = jnp.where(side * (spot - last) > 0, spot, last) + side * unit * jnp.exp(ends[0])
    return _exercised_at(put, log_spot, first, last + side * unit * ends[1] - first, side)


def _exercised_at(
    put: UnitPut, log_spot: Number, level: Number, growth: Number, side: Number
) -> Number:
    """The put that is exercised when its log price meets a line from `level`, on that `side`.

    The line rises by `growth` up to maturity. Each leg has a last axis: the strike, the stock.
    """
    stock, deviation = np.array([0.0, 1.0]), put.vol * jnp.sqrt(put.maturity)
    move = put.drift * put.maturity - growth
    distance, approach = side * (level - log_spot) / deviation, side * move / deviation
    discount = put.rate * put.maturity

    # The discounted chance of meeting it is even in the root, which a negative rate can make
    # imaginary. The root has no derivative at zero, so its square keeps clear of that.
    square = approach**2 + 2 * (discount - stock * growth)
    square += jnp.where(abs(square) < 1e-9, 2e-9, 0.0)
    root, log_scale = jnp.sqrt(square + 0j) * _SIGNS[:, None], approach * distance + stock * level
    weight = jnp.exp(log_scale - (distance**2 + square) / 2) / ROOT_TWO_PI
    met = weighted_mills(distance + root, weight, log_scale + distance * root).real.sum(axis=0)

    # The paths that never meet it are the free ones less their images.
    edges = jnp.stack([level, jnp.where(side * (growth + level) > 0, -growth, level)])
    centres = jnp.stack([log_spot, 2 * level - log_spot])[:, None] + move
    log_scale = jnp.stack([0.0, 2 * approach * distance])[:, None] - discount
    log_scale += stock * (centres + growth + deviation**2 / 2)
    gaps = side * (centres + stock * deviation**2 - edges[:, None, None]) / deviation
    live, past_strike = _SIGNS @ normal_tail(gaps, log_scale)
    return (met + jnp.where(side > 0, past_strike, live - past_strike)) @ _SIGNS


def _at_peak(values: Number) -> Number:
    """The middle of a 3 × 3 stencil around a maximum, with the derivatives of that maximum.

    By the envelope theorem, first derivatives may ignore the move of the maximizer. Second
    derivatives need it, and `gain`, whose value is zero, adds it.
    """
    slope = jnp.stack([values[2, 1] - values[0, 1], values[1, 2] - values[1, 0]]) / 2
    x, y = slope - jax.lax.stop_gradient(slope)
    v = jax.lax.stop_gradient(values)
    xx, yy = 2 * v[1, 1] - v[0, 1] - v[2, 1], 2 * v[1, 1] - v[1, 0] - v[1, 2]
    xy = (v[0, 2] + v[2, 0] - v[0, 0] - v[2, 2]) / 4
    determinant = xx * yy - xy**2
    peaked = (jnp.minimum(xx, yy) > 1e-14) & (determinant > 0)
    gain = (yy * x * x - 2 * xy * x * y + xx * y * y) / (
        2 * jnp.where(peaked, determinant, jnp.inf)
    )
    return values[1, 1] + gain
