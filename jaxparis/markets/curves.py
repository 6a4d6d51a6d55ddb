"""Rates, yields and volatilities that vary, and dividends paid on dates."""

from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp

from jaxparis.numerics.lists import ascending, check_lengths, pick, with_axes
from jaxparis.numerics.pytree import Floats, FloatsOr, Node, Number, Real, number
from jaxparis.numerics.rules import NON_NEGATIVE, POSITIVE, Condition, Rule

_BELOW_ONE = Rule(
    "zero or more, and less than 1", lambda x: (x >= 0) & (x < 1), 0.0, low=0.0, high=1.0
)


def _accumulated(times: Number, totals: Number, time: Real) -> Number:
    """The broken line through the origin and (times, totals), continued along its last piece."""
    time = jnp.asarray(time)
    piece = jnp.sum(times[..., :-1] < time[..., None], axis=-1)
    start, base = (
        jnp.where(piece > 0, pick(x, jnp.maximum(piece - 1, 0)), 0.0) for x in (times, totals)
    )
    return base + (pick(totals, piece) - base) * (time - start) / (pick(times, piece) - start)


def _forwards(times: Number, means: Number) -> Number:
    """The flat value on each piece, from the means up to each of `times`."""
    return jnp.diff(means * times, prepend=0.0) / jnp.diff(times, prepend=0.0)


def highest_rate(rate: Any) -> Number:
    """The largest size of a flat rate, or of a curve's forward rate."""
    is_curve = isinstance(rate, RateCurve)
    return abs(_forwards(rate.times, rate.rates)).max(-1) if is_curve else abs(rate)


class RateCurve(Node):
    """Zero rates, or dividend yields, at pillar `times`.

    The forward rate is flat between pillars, and keeps its last value after them.

    Args:
        times: positive years, ascending on a last axis.
        rates: continuously compounded, one for each time.

    >>> import jaxparis as jp
    >>> round(float(jp.RateCurve([1, 2], [0.03, 0.04]).integral(1.5)), 3)
    0.055
    """

    times: Floats = number(POSITIVE, axes=1)
    rates: Floats = number(axes=1)

    def check_structure(self) -> None:
        check_lengths(self, "times", "rates")

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)

    def integral(self, time: Real) -> Number:
        """The forward rate integrated from today to `time`."""
        return _accumulated(self.times, self.rates * self.times, time)

    def shifted(self, shift: Number) -> Self:
        """The curve moved in parallel."""
        return self.altered(rates=self.rates + with_axes(shift, 1))

    def aged(self, time: Number) -> Self:
        """The curve whose forward rates keep their dates, for a `time` before the first pillar."""
        times = self.times - time
        totals = self.rates * self.times - self.rates[..., :1] * time
        return self.altered(times=times, rates=totals / times)


class VolCurve(Node):
    """Implied volatilities at pillar `times`.

    The forward variance is flat between pillars, and keeps its last value after them.

    Args:
        times: positive years, ascending on a last axis.
        vols: one for each time, where 0.2 is 20%. The total variance must not fall.

    >>> import jaxparis as jp
    >>> round(float(jp.VolCurve([1, 2], [0.2, 0.3]).variance(1.5)), 3)
    0.11
    """

    times: Floats = number(POSITIVE, axes=1)
    vols: Floats = number(NON_NEGATIVE, axes=1)

    def check_structure(self) -> None:
        check_lengths(self, "times", "vols")

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)
        totals = self.vols**2 * self.times
        rises = totals[..., 1:] >= totals[..., :-1] * (1 - 1e-12)
        first_fall = (self.vols[..., 1:] * ~rises * ((~rises).cumsum(-1) == 1)).sum(-1)
        yield Condition("vols", "such that total variance never falls", rises.all(-1), first_fall)

    def variance(self, time: Real) -> Number:
        """The variance of the log price from today to `time`."""
        return _accumulated(self.times, self.vols**2 * self.times, time)

    def forward_variance(self, time: Number) -> Number:
        """The variance per year just after `time`."""
        piece = jnp.sum(self.times[..., :-1] <= jnp.asarray(time)[..., None], axis=-1)
        return pick(_forwards(self.times, self.vols**2), piece)

    @property
    def highest(self) -> Number:
        """The largest forward vol."""
        return jnp.sqrt(_forwards(self.times, self.vols**2).max(-1))

    def shifted(self, shift: Number) -> Self:
        """The curve moved in parallel."""
        return self.altered(vols=self.vols + with_axes(shift, 1))

    def aged(self, time: Number) -> Self:
        """The curve whose forward vols keep their dates, for a `time` before the first pillar."""
        times = self.times - time
        squares = (self.vols**2 * self.times - self.vols[..., :1] ** 2 * time) / times
        vols = jnp.sqrt(jnp.where(squares > 0, squares, 1.0))
        return self.altered(times=times, vols=jnp.where(squares > 0, vols, self.vols))


class LocalVol(Node):
    """Local volatility `vols[i, j]` at `times[i]` and `spots[j]`: bilinear, and flat outside.

    Args:
        times: years, ascending on a last axis.
        spots: prices, ascending on a last axis.
        vols: of the shape (..., times, spots).

    >>> import jaxparis as jp
    >>> round(float(jp.LocalVol([0], [80, 120], [[0.3, 0.2]]).at(100.0, 0.5)), 3)
    0.25
    """

    times: Floats = number(NON_NEGATIVE, axes=1, date=True)
    spots: Floats = number(POSITIVE, axes=1)
    vols: Floats = number(NON_NEGATIVE, axes=2)

    def check_structure(self) -> None:
        expected = (self.times.shape[-1], self.spots.shape[-1])
        if self.vols.shape[-2:] != expected or 0 in expected:
            raise ValueError(
                f"LocalVol.vols needs a row per time and a column per spot, {expected}, "
                f"not {self.vols.shape[-2:]}"
            )

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)
        yield ascending("spots", self.spots)

    def at(self, spot: Number, time: Number) -> Number:
        """The volatility of one surface, at one `time` and any array of spots."""
        index = jnp.arange(self.times.shape[-1])
        weights = jnp.maximum(1 - abs(jnp.interp(time, self.times, index) - index), 0)
        return jnp.interp(spot, self.spots, weights @ self.vols)

    def step_variance(self, spot: Number, start: Real, end: Number) -> Number:
        """The variance of the log price over a short step from `spot`."""
        return self.at(spot, (start + end) / 2) ** 2 * (end - start)

    def near(self, spot: Number) -> Number:
        """The mean vol in the column nearest to `spot`. It broadcasts."""
        column = abs(self.spots - jnp.asarray(spot)[..., None]).argmin(-1)
        return pick(self.vols.mean(-2), column)

    @property
    def highest(self) -> Number:
        """The largest vol."""
        return self.vols.max((-2, -1))

    def shifted(self, shift: Number) -> Self:
        """The surface moved in parallel."""
        return self.altered(vols=self.vols + with_axes(shift, 2))


class Dividends(Node):
    """At each of `times` the price drops by a `proportion` of itself, and then by `cash`.

    Either list may be left out. The price never drops below zero, and a dividend at or before
    the valuation date has been paid.

    Args:
        times: in years from today, ascending on a last axis.
        cash: an amount a share, for each time.
        proportion: a share from 0 to under 1, for each time.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, 0.2, 0.0, dividends=jp.Dividends([0.5], cash=[2.0]))
    >>> float(market.forward(1.0))
    98.0
    """

    times: Floats = number(axes=1, date=True)
    cash: FloatsOr[None] = number(NON_NEGATIVE, default=None, axes=1)
    proportion: FloatsOr[None] = number(_BELOW_ONE, default=None, axes=1)

    def check_structure(self) -> None:
        given = [name for name in ("cash", "proportion") if getattr(self, name) is not None]
        if not given:
            raise ValueError("Dividends needs cash, proportion or both")
        check_lengths(self, "times", *given)

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)

    def amounts(self) -> tuple[Number, Number]:
        """The cash and the proportion of each dividend, with zeros for a list left out."""
        zeros = jnp.zeros_like(self.times)
        return (
            zeros if self.cash is None else self.cash,
            zeros if self.proportion is None else self.proportion,
        )
