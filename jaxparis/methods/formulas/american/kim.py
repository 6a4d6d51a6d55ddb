"""Kim's early-exercise premium for a put with a strike of 1, and the boundary that it needs.

With τ the time left, the boundary is B(τ) = X·exp(−y(τ)), where X is its level at maturity. The
depth y is held at Chebyshev nodes in the fourth root of τ, which tames its steep start. The
collocation follows Andersen, Lake and Offengenden, "High-Performance American Option Pricing",
but Newton's method solves the smooth-pasting equations, and gives their derivatives as well.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import lu_factor, lu_solve
from numpy.polynomial import chebyshev

from jaxparis.methods.formulas.american.put import UnitPut
from jaxparis.numerics import gauss
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Floats, Node, Number, number
from jaxparis.numerics.special import ROOT_TWO_PI, normal_tail

_DECAY_TIMES = 24.0
"""The boundary nears the perpetual one exponentially, and is there after this many decay times."""
_MOST_STEPS = 40


class Boundary(Node):
    """The Chebyshev `series` of the depth over the last `horizon` years; before, it is flat."""

    put: UnitPut
    horizon: Floats = number()
    series: Floats = number(axes=1)

    def log_level(self, time_left: Number) -> Number:
        """log B for one put, at any array of times."""
        share = jnp.where(time_left < self.horizon, time_left / self.horizon, 1.0)
        depth = gauss.chebyshev_sum(self.series, at_least(share, 1e-100) ** 0.25)
        return jnp.log(self.put.last_level) - depth


@functools.cache
def _collocation(nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes other than τ = 0, and two matrices that act on the depths at those nodes.

    One gives the Chebyshev series, and the other the depths at the quadrature points of each node.
    """
    roots = (1 + chebyshev.chebpts2(nodes + 1)) / 2
    to_series = np.linalg.inv(chebyshev.chebvander(2 * roots - 1, nodes))[:, 1:]
    points = roots[1:, None] * gauss.graded(2 * nodes)[0]
    return roots[1:], to_series, chebyshev.chebvander(2 * points - 1, nodes) @ to_series


def _mismatch(depth: Number, later: Number, put: UnitPut, horizon: Number) -> Number:
    """The log ratio of the two sides of "delta is −1 on the boundary", at each node.

    `later` holds the depths between each node and maturity. With s the time to one of those, and
    d± taken from B(τ) to B(τ − s), the equation is
        exp(−qτ)·N(d₊(B(τ)/1)) + q∫exp(−qs)·N(d₊) ds = ∫(r − qB(τ − s))·exp(−rs)·n(d₋)/(Bσ√s) ds.
    """
    roots = _collocation(len(depth))[0]
    points, weights = gauss.graded(2 * len(depth))
    rate, payout, level = put.rate, put.payout, put.last_level
    left = horizon * roots**4
    wait = left[:, None] * (1 - points**4)
    weights = left[:, None] * (4 * points**3 * weights)
    deviation, total_deviation = put.vol * jnp.sqrt(wait), put.vol * jnp.sqrt(left)
    d = (later - depth[:, None] + put.drift * wait) / deviation
    to_strike = (jnp.log(level) - depth + put.drift * left) / total_deviation
    earned = jnp.where(level < 1, 0.0, rate - payout) - payout * level * jnp.expm1(-later)
    density = jnp.exp(depth[:, None] - rate * wait - d * d / 2) / (level * ROOT_TWO_PI * deviation)
    crossing = jnp.sum(weights * earned * density, axis=-1)
    paid = payout * jnp.sum(weights * normal_tail(-d - deviation, -payout * wait), axis=-1)
    held = normal_tail(-to_strike - total_deviation, -payout * left)
    # A negative yield's term changes sides, so that both stay positive.
    sides = held + jnp.where(payout > 0, paid, 0.0), crossing - jnp.where(payout > 0, 0.0, paid)
    return jnp.log(at_least(sides[0], 1e-300)) - jnp.log(at_least(sides[1], 1e-300))


def solve(put: UnitPut, nodes: int) -> Boundary:
    """The boundary of a put that has one."""
    decay = jax.lax.stop_gradient(put.rate + (put.drift / put.vol) ** 2 / 2)
    horizon = jnp.where(decay * put.maturity > _DECAY_TIMES, _DECAY_TIMES / decay, put.maturity)
    roots, to_series, to_points = _collocation(nodes)
    fixed = jax.lax.stop_gradient((put, horizon))

    def newton(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, log_depths, _, _ = state
        depth = jnp.exp(log_depths)
        # Each equation sees only its own row of the arguments, so one pullback gives all slopes.
        mismatch, pullback = jax.vjp(lambda x, y: _mismatch(x, y, *fixed), depth, to_points @ depth)
        own, later = pullback(jnp.ones(nodes))
        factors = lu_factor((jnp.diag(own) + jnp.einsum("il,ilj->ij", later, to_points)) * depth)
        step = lu_solve(factors, mismatch)
        return count + 1, log_depths - jnp.clip(step, -0.3, 0.3), factors, abs(step).max()

    def unconverged(state: tuple[Any, ...]) -> Number:
        return (state[0] < _MOST_STEPS) & (state[3] > 1e-6)

    guess = jnp.log(fixed[0].rough_depth(fixed[1] * roots**4))
    start = 0, guess, (jnp.eye(nodes), jnp.arange(nodes, dtype=jnp.int32)), jnp.inf
    _, log_depths, factors, _ = jax.lax.while_loop(unconverged, newton, start)

    # At the root these steps move nothing, but each makes one more order of derivatives exact.
    def polish(log_depths: Number, _: None) -> tuple[Number, None]:
        depth = jnp.exp(log_depths)
        mismatch = _mismatch(depth, to_points @ depth, put, horizon)
        return log_depths - lu_solve(factors, mismatch), None

    log_depths = jax.lax.scan(polish, log_depths, length=2)[0]
    return Boundary.unchecked(put=put, horizon=horizon, series=to_series @ jnp.exp(log_depths))


def premium(boundary: Boundary, log_spot: Number, nodes: int) -> Number:
    """The interest on the strike less the yield on the stock, while the put stands exercised."""
    put = boundary.put
    # At a low vol the integrand steps up when the drift reaches the boundary: cut it there.
    arrival = (log_spot - boundary.log_level(put.maturity)) / at_least(-put.drift, 1e-30)
    inside = (arrival > 0) & (arrival < put.maturity)
    cut = jax.lax.stop_gradient(jnp.where(inside, arrival / put.maturity, 0.5))
    points, weights = _graded_at_both_ends(nodes)
    wait = put.maturity * jnp.concatenate([cut * points, cut + (1 - cut) * points])
    weights = put.maturity * jnp.concatenate([cut * weights, (1 - cut) * weights])  # type: ignore[assignment]
    deviation = put.vol * jnp.sqrt(wait)
    d = (log_spot - boundary.log_level(put.maturity - wait) + put.drift * wait) / deviation
    interest = put.rate * normal_tail(d, -put.rate * wait)
    return weights @ (
        interest - put.payout * normal_tail(d + deviation, log_spot - put.payout * wait)
    )


@functools.cache
def _graded_at_both_ends(size: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule on [0, 1] whose nodes crowd to both ends as a fourth power."""
    nodes, weights = gauss.gauss_legendre(size)
    for _ in range(2):
        nodes, weights = np.sin(np.pi * nodes / 2) ** 2, np.pi / 2 * np.sin(np.pi * nodes) * weights
    return nodes, weights
