"""The levels of a tree, its roots (the nodes of today), and the weights of binomial paths.

Levels are whole numbers that count from the barrier, positive beyond it, so that one kernel serves
up and down. A *weight* is a probability times a discount factor: counts of paths overflow near
1,000 steps, and weights never do.
"""

import functools
import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.numerics.pytree import Number, Real

SLACK = 1e-9
"""A barrier within this many levels of one, or a window within this many steps, is on it."""

ROOTS = 4
_LOG_RANGE = 300.0
"""Prices are capped at this log distance from the spot, where paths have no weight left."""


def with_derivatives_of(value: Number, smooth: Number) -> Number:
    """`value`, with the derivatives of `smooth`."""
    return jax.lax.stop_gradient(value) + (smooth - jax.lax.stop_gradient(smooth))


def entry(values: Number, index: Number) -> Number:
    """`values[..., index]`, or zero where the index is out of range."""
    found = jnp.take(values, index, axis=-1, mode="clip")
    return jnp.where((index >= 0) & (index < values.shape[-1]), found, 0.0)


def padded(values: Number, before: int, after: int) -> Number:
    """`values` between zeros on the last axis. On a CPU this vectorizes, and `pad` does not."""
    ends = [jnp.zeros((*values.shape[:-1], count)) for count in (before, after)]
    return jnp.concatenate([ends[0], values, ends[1]], axis=-1)


def shifted(values: Number, by: int) -> Number:
    """The array whose entry i is `values[..., i + by]`, with zeros past the ends."""
    return padded(values[..., by:], 0, by) if by > 0 else padded(values[..., :by], -by, 0)


class PriceLevels(NamedTuple):
    """Log prices `spacing` apart, on which the spot is at the level `position`.

    The value at the spot is interpolated from the `roots`, which are two levels apart, with the
    Lagrange weights `shares`. Even where the spot is on a root, those carry its derivatives: the
    levels stay with the barrier, and so delta and gamma are differences between nodes.
    """

    spot: Number
    spacing: Number
    position: Number
    roots: Number
    shares: Number

    @classmethod
    def around(
        cls, spot: Number, spacing: Number, position: Number, parity: Number, side: Number
    ) -> Self:
        """Four roots of this `parity` around the spot, or three next to the barrier.

        The value has a kink on the barrier, so no root is across it from the spot. `side` is +1
        for a spot beyond, −1 for a spot inside, and 0 if there is no kink.
        """
        cell = parity + 2 * jnp.floor((position - parity) / 2).astype(int)
        cell = jnp.where(side > 0, jnp.maximum(cell, parity), cell)
        cell = jnp.where(side < 0, jnp.minimum(cell, -2 - parity), cell)
        roots = cell + 2 * jnp.arange(-1, ROOTS - 1)
        used = side * roots >= 0
        offsets = jnp.expm1(spacing * (roots - position)) / spacing
        others = used & ~np.eye(ROOTS, dtype=bool)
        gaps = jnp.where(others, offsets - offsets[:, None], 1.0)
        lagrange = jnp.where(others, offsets / gaps, 1.0).prod(-1)
        return cls(spot, spacing, position, roots, jnp.where(used, lagrange, 0.0))

    def prices(self, levels: Number) -> Number:
        distance = self.spacing * (levels - self.position)
        return self.spot * jnp.exp(jnp.clip(distance, -_LOG_RANGE, _LOG_RANGE))

    def payoff(self, terms: Terms, levels: Number) -> Number:
        """The payoff on `levels`, with the derivatives of its mean over the cell of each.

        The payoff's own derivatives would be a saw-tooth as the strike moves between levels.
        """
        prices, payoff = self.prices(levels), terms.payoff
        gain, reach = payoff.side * (prices - payoff.strike), prices * abs(self.spacing)
        rounded = jnp.where(abs(gain) < reach, (gain + reach) ** 2 / (4 * reach), 0.0)
        mean = payoff.bend * jnp.where(gain >= reach, gain, rounded) + payoff.amount
        return with_derivatives_of(payoff(prices), mean)


def barrier_frame(terms: Terms, market: BlackScholes) -> tuple[Number, Number, Number]:
    """The barrier's side, the spot's depth beyond it in log price, and the spot's side of it.

    With no trigger, the levels count from where the spot now is.
    """
    if terms.watch is None:
        return 1.0, jnp.log(market.spot / jax.lax.stop_gradient(market.spot)), 0  # type: ignore[return-value]
    (barrier,) = terms.watch.barriers
    return barrier.side, barrier.depth(market.spot), jnp.where(barrier.beyond(market.spot), 1, -1)


class Lattice(NamedTuple):
    """The binomial tree of Cox, Ross and Rubinstein, in arrays that hold up to `size` steps.

    `deeper` and `shallower` are the weights of its two branches.
    """

    size: int
    steps: Number
    levels: PriceLevels
    deeper: Number
    shallower: Number
    beyond: Number

    @classmethod
    def of(
        cls, terms: Terms, market: BlackScholes, size: int, steps: Number, from_spot: Real
    ) -> Self:
        """The tree grown from the barrier, or else `from_spot`.

        From the spot, level 0 is the first one on or beyond the barrier.
        """
        side, depth, spot_side = barrier_frame(terms, market)
        dt = terms.maturity / steps
        spacing = side * market.vol * jnp.sqrt(dt)
        position = depth / abs(spacing)
        level = jnp.floor(position + SLACK)
        level = jnp.where(spot_side < 0, jnp.minimum(level, -1), level)
        position = jnp.where(from_spot, with_derivatives_of(level, position), position)
        parity = jnp.where(from_spot, level.astype(int) % 2, 0)
        levels = PriceLevels.around(market.spot, spacing, position, parity, spot_side)
        chance = (jnp.expm1(market.carry(dt)) - jnp.expm1(-spacing)) / (2 * jnp.sinh(spacing))
        # Only the rough trees behind the error estimate can need the clip.
        chance, discount = jnp.clip(chance, 1e-15, 1 - 1e-15), market.discount(dt)
        return cls(size, steps, levels, discount * chance, discount * (1 - chance), spot_side > 0)

    @property
    def times(self) -> Number:
        """The step numbers that a sequence over time holds."""
        return jnp.arange(self.size + ROOTS)

    def nodes(self, time: Real) -> Number:
        """The levels after `time` steps, from the shallowest up. Any excess is out of reach."""
        return self.levels.roots[0] - time + 2 * self.times

    def discount(self, time: Real) -> Number:
        return jnp.exp(time * jnp.log(self.deeper + self.shallower))

    def back(self, values: Number) -> Number:
        """One step of backward induction, from the `nodes` of one time to those before."""
        return padded(self.shallower * values[:-1] + self.deeper * values[1:], 0, 1)

    def forward(self, weights: Number) -> Number:
        """One step of forward induction."""
        rest = self.shallower * weights[1:] + self.deeper * weights[:-1]
        return jnp.concatenate([self.shallower * weights[:1], rest])

    def paths(self, time: Number, counted: Real, moved: Real) -> Number:
        """The number of paths that move `counted` levels, times the weight of moving `moved`."""
        exists = (abs(counted) <= time) & ((time + counted) & 1 == 0)  # type: ignore[operator]
        table, ups = _log_factorials(self.size + 2 * ROOTS), (time + counted) >> 1
        whole, some, rest = (jnp.take(table, k, mode="clip") for k in (time, ups, time - ups))
        log_p, log_q = jnp.log(self.deeper), jnp.log(self.shallower)
        log_weight = ((time + moved) * log_p + (time - moved) * log_q) / 2
        return jnp.where(exists, jnp.exp(jnp.where(exists, whole - some - rest + log_weight, 0)), 0)

    def ballot(self, time: Number, distance: Real, moved: Real) -> Number:
        """As `paths`, for those that first reach `distance` at `time`: the ballot theorem."""
        share = jnp.where(time > 0, distance / jnp.maximum(time, 1), 1.0)
        return jnp.where(distance >= 0, share * self.paths(time, distance, moved), 0.0)

    def arrivals(self, level: int = 0) -> Number:
        """The weight of first reaching `level` from the spot, at each time."""
        moved = level - self.levels.roots[:, None]
        return self.levels.shares @ self.ballot(self.times, abs(moved), moved)

    def reached(self, time: Number, levels: Number) -> Number:
        """The weight of all paths from the spot to `levels`."""
        moved = levels - self.levels.roots[:, None]
        return self.levels.shares @ self.paths(time, moved, moved)

    def untouched(self, time: Number, levels: Number, wall: int = 0) -> Number:
        """The weight of the paths from the spot to `levels` that never touch the level `wall`.

        By reflection, those that do touch are as many as the paths from the spot's mirror image.
        """
        start, end = self.levels.roots[:, None] - wall, levels - wall
        same_side = jnp.sign(start) * jnp.sign(end) > 0
        mirrored = self.paths(time, jnp.where(same_side, end + start, time + 1), end - start)
        direct = self.paths(time, end - start, end - start)
        return self.levels.shares @ jnp.where(same_side, direct - mirrored, 0.0)

    def returns(self) -> Number:
        """The weight of leaving a level on a given side and first coming back, at each time."""
        return self.deeper * self.ballot(self.times - 1, 1, -1)

    def stays(self) -> Number:
        """The weight of leaving the barrier and being strictly beyond it ever since, by time."""
        discounts = self.discount(self.times)
        chance = self.deeper / discounts[1] - jnp.cumsum(self.returns() / discounts)
        return jnp.where(self.times > 0, discounts * chance, 0.0)


@functools.lru_cache(maxsize=8)
def _log_factorials(count: int) -> np.ndarray:
    return np.array([math.lgamma(n + 1) for n in range(count)])
