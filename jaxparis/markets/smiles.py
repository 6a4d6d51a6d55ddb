"""A surface's total implied variance w, between and beyond its quotes, in one market.

Z is the driftless price of `Market.growth_and_paid`. The smiles and their log strikes are those of
options on Z, which does not jump on a dividend date, so w can be interpolated in time at a fixed
log strike.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.tridiagonal import Tridiagonal

_NEWTON_STEPS = 8
_FURTHEST = 20.0
"""More deviations than this from the money, a value is too small to give its vol."""


def black(forward: Number, strike: Number, variance: Number, side: Number) -> jax.Array:
    """The undiscounted value of a call, or for a `side` of −1 a put."""
    deviation = jnp.sqrt(variance)
    score = jnp.log(forward / strike) / deviation + deviation / 2
    return side * (forward * ndtr(side * score) - strike * ndtr(side * (score - deviation)))


def black_deviation(value: Number, forward: Number, strike: Number, guess: Number) -> jax.Array:
    """The deviation at which the option out of the money has this `value`, from a fair `guess`.

    The log of the value is concave in it, so Newton's method closes in from below.
    """
    side = jnp.where(strike > forward, 1.0, -1.0)

    def improve(_: int, deviation: jax.Array) -> jax.Array:
        found, slope = jax.jvp(
            lambda x: jnp.log(black(forward, strike, x**2, side)),
            (deviation,),
            (jnp.ones_like(deviation),),
        )
        return jnp.clip(deviation - (found - jnp.log(value)) / slope, deviation / 2, 2 * deviation)

    start = jnp.broadcast_arrays(guess, value, forward, strike)[0]
    return jax.lax.fori_loop(0, _NEWTON_STEPS, improve, start)


def displaced(variance: Number, forward: Number, strike: Number, shift: Number) -> jax.Array:
    """The total variance that keeps an option's value when both prices rise by `shift`."""
    side = jnp.where(strike > forward, 1.0, -1.0)
    gap = (forward - strike) / strike
    is_level = abs(gap) < 1e-4
    safe = jnp.where(is_level, 1.0, gap)
    ratio = jnp.where(
        is_level,
        (strike + forward) / (strike + forward + 2 * shift),
        jnp.log1p(safe * strike / (strike + shift)) / jnp.log1p(safe),
    )
    deviation = ratio * jnp.sqrt(variance) * (1 + (ratio**2 - 1) * variance / 24)
    is_near = jnp.log(forward / strike) ** 2 < _FURTHEST**2 * variance
    strike = jnp.where(is_near, strike, forward)
    value = black(forward, strike, variance, side)
    exact = black_deviation(value, forward + shift, strike + shift, deviation)
    return jnp.where(is_near, exact, deviation) ** 2


def driftless_quotes(
    times: jax.Array, strikes: jax.Array, vols: jax.Array, market: Any
) -> tuple[jax.Array, jax.Array]:
    """The log strikes and the w of some quotes, a row for each time, restated as options on Z."""
    growth, paid = (x[:, None] for x in market.growth_and_paid(times))
    strikes, totals = strikes / growth, vols**2 * times[:, None]
    if market.dividends is not None and market.dividends.cash is not None:
        totals = displaced(totals, market.spot - paid, strikes, paid)
    return jnp.log(strikes + paid), totals


def density(row: jax.Array, y: jax.Array) -> jax.Array:
    """The density over the lognormal one, from w and its two derivatives at log moneyness `y`.

    This is the g of Gatheral's "The Volatility Surface". Butterfly arbitrage makes it negative.
    """
    total, slope, curvature = row
    return (1 - y * slope / (2 * total)) ** 2 - slope**2 * (1 / total + 1 / 4) / 4 + curvature / 2


class Smile(NamedTuple):
    """One expiry: the natural cubic spline through w = `totals` at `log_strikes`.

    Past each end, the excess of w over the previous expiry is extrapolated from the value and the
    slope in `wings`: linearly if it rises, and otherwise levelling off at half its value. So the
    wings of two expiries never cross. The last knot may be repeated as padding.
    """

    log_strikes: jax.Array
    totals: jax.Array
    curvatures: jax.Array
    wings: jax.Array

    @classmethod
    def through(cls, log_strikes: jax.Array, totals: jax.Array, earlier: jax.Array) -> Self:
        """`earlier` is the previous expiry's w and its two derivatives, at this one's end knots."""
        smile = cls(log_strikes, totals, _curvatures(log_strikes, totals), jnp.zeros((2, 2)))
        wings = (smile.spline(log_strikes[np.array([0, -1])]) - earlier)[:2]
        return smile._replace(wings=wings.at[1].multiply(log_strikes[-1] > log_strikes[0]))

    def spline(self, log_strikes: jax.Array) -> jax.Array:
        """w and its first two derivatives, stacked, within the quotes."""
        is_inner = self.log_strikes[1:-1] < self.log_strikes[-1]
        piece = jnp.sum(is_inner & (self.log_strikes[1:-1] <= log_strikes[..., None]), -1)
        width = self.log_strikes[piece + 1] - self.log_strikes[piece]
        width = jnp.where(width > 0, width, 1.0)
        after = (log_strikes - self.log_strikes[piece]) / width
        before = 1 - after
        low, high = self.totals[piece], self.totals[piece + 1]
        left, right = self.curvatures[piece], self.curvatures[piece + 1]
        bow = (before**3 - before) * left + (after**3 - after) * right
        tilt = (3 * after**2 - 1) * right - (3 * before**2 - 1) * left
        value = before * low + after * high + bow * width**2 / 6
        slope = (high - low) / width + tilt * width / 6
        return jnp.stack([value, slope, before * left + after * right])

    def at(self, log_strikes: jax.Array, earlier: jax.Array) -> jax.Array:
        """w and its two derivatives anywhere, given those of the expiry before."""
        end = (log_strikes > self.log_strikes[-1]).astype(int)
        distance = log_strikes - self.log_strikes[-end]
        value, slope = self.wings[0][end], self.wings[1][end]
        falls = (slope * distance < 0) & (value > 0)
        rate = jnp.where(falls, 2 * slope / jnp.where(falls, value, 1.0), 1.0)
        bent = jnp.tanh(rate * distance)
        wing = jnp.stack(
            [
                value + slope * jnp.where(falls, bent / rate, distance),
                slope * (1 - falls * bent**2),
                -2 * falls * slope * rate * bent * (1 - bent**2),
            ]
        )
        is_quoted = (log_strikes >= self.log_strikes[0]) & (log_strikes <= self.log_strikes[-1])
        is_quoted &= self.log_strikes[-1] > self.log_strikes[0]
        return jnp.where(is_quoted, self.spline(log_strikes), earlier + wing)


class Smiles(NamedTuple):
    """Every expiry's `Smile`, stacked, and the `times`, which have today in front.

    Between expiries w is linear in time. After the last, it gains `later_rate` a year at every
    strike: the last forward variance of the middle strike.
    """

    smiles: Smile
    times: jax.Array
    later_rate: Real

    @classmethod
    def of(cls, times: jax.Array, strikes: jax.Array, vols: jax.Array, market: Any) -> Self:
        log_strikes, totals = driftless_quotes(times, strikes, vols, market)
        ends = log_strikes[:, jnp.array([0, -1])]

        def with_wings(earlier: jax.Array, row: tuple[jax.Array, ...]) -> tuple[jax.Array, Smile]:
            smile = Smile.through(row[1], row[2], earlier[:, row[0]])
            return smile.at(ends, earlier), smile

        rows = jnp.arange(len(log_strikes)), log_strikes, totals
        smiles = jax.lax.scan(with_wings, jnp.zeros((3, *ends.shape)), rows)[1]
        times, middle = jnp.append(0.0, times), (jnp.argmax(strikes[-1]) + 1) // 2
        rise = totals[-1, middle]
        if len(totals) > 1:
            rise -= jnp.interp(strikes[-1, middle], strikes[-2], totals[-2])
        return cls(smiles, times, jnp.maximum(rise, 0.0) / (times[-1] - times[-2]))

    def table(self, log_strikes: jax.Array) -> jax.Array:
        """w and its two derivatives on a second axis, with a row for each of `times`."""

        def next_row(earlier: jax.Array, smile: Smile) -> tuple[jax.Array, jax.Array]:
            row = smile.at(log_strikes, earlier)
            return row, row

        today = jnp.zeros((3, *log_strikes.shape))
        return jnp.concatenate([today[None], jax.lax.scan(next_row, today, self.smiles)[1]])

    def in_time(self, table: jax.Array, time: Real) -> jax.Array:
        """The row of a `table` at one `time`."""
        piece = jnp.sum(self.times[1:-1] < time)
        start, end = self.times[piece], self.times[piece + 1]
        is_later = time > self.times[-1]
        share = jnp.where(is_later, 1.0, (time - start) / (end - start))
        row = table[piece] + share * (table[piece + 1] - table[piece])
        return row.at[0].add(jnp.where(is_later, (time - end) * self.later_rate, 0.0))

    def total(self, log_strike: jax.Array, time: Number) -> jax.Array:
        """w at one log strike and one time."""
        return self.in_time(self.table(log_strike), time)[0]


def _curvatures(log_strikes: jax.Array, totals: jax.Array) -> jax.Array:
    """The second derivatives of the natural spline at its knots."""
    is_piece = jnp.diff(log_strikes) > 0
    widths, is_inner = jnp.where(is_piece, jnp.diff(log_strikes), 1.0), is_piece[1:]
    diagonal = jnp.pad(2 * (widths[:-1] + widths[1:]), 1, constant_values=1.0)
    lower, upper = (jnp.pad(is_inner * x, 1) for x in (widths[:-1], widths[1:]))
    bends = jnp.pad(6 * is_inner * jnp.diff(jnp.diff(totals) / widths), 1)
    return Tridiagonal(lower, diagonal, upper).solve(bends)
