"""What a path does at a barrier between two simulated prices.

Time runs from 0 to 1 over the step, and a and b are the distances of its two ends from the
barrier, in deviations of the step. The Brownian bridge touches with chance exp(−2ab), or surely if
it changes side. If its last touch is at u, the odds (1 − u)/u are inverse Gaussian. Before u it is
a bridge from a to 0, which first touches at u·a²/(a² + uZ²) for a normal Z. Between the two
touches, the share of time spent beyond is uniform.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax.numpy as jnp

from jaxparis.contracts.watch import Watch
from jaxparis.methods.monte_carlo.noise import Shocks
from jaxparis.numerics.perturbation import frozen, motion
from jaxparis.numerics.pytree import Number, Real

LEAST_VARIANCE = 1e-26
"""A step with less variance than this is a straight line."""

INACTIVE_DISTANCE = 200.0
"""The log distance at which an inactive barrier stands."""
_ON_BARRIER = 1e-14
END_MARGIN = 1e-12
"""Shares of a step keep this far from 0 and 1."""


class LogBarriers(NamedTuple):
    """The barriers at one time, as logarithms of their ratio to a reference price."""

    logs: tuple[Number, ...]
    sides: tuple[Real, ...]

    @classmethod
    def of(cls, watch: Watch, reference: Number, time: Number) -> Self:
        return cls.at([(b.level_at(time), b.side) for b in watch.barriers], reference)

    @classmethod
    def at(cls, levels: Sequence[tuple[Real, Real]], reference: Number) -> Self:
        """From pairs of a price and a side. A price of 0 or infinity is far away on that side."""

        def log_level(level: Real, side: Real) -> Number:
            is_active = (level > 0) & (level < jnp.inf)
            log = jnp.log(jnp.where(is_active, level, reference) / reference)
            return jnp.where(is_active, log, frozen(side) * INACTIVE_DISTANCE)

        return cls(tuple(log_level(*x) for x in levels), tuple(frozen(side) for _, side in levels))

    def depth(self, log_price: Real, near: Real) -> Number:
        """How far a price lies beyond the barrier that is nearest to `near`."""
        if len(self.logs) == 1:
            return (log_price - self.logs[0]) * self.sides[0]
        lower, upper = self.logs
        return jnp.where(2 * near < lower + upper, lower - log_price, log_price - upper)

    def beyond(self, log_price: Real) -> Number:
        return self.depth(log_price, log_price) >= -_ON_BARRIER


class Bridge(NamedTuple):
    """One step of each path.

    `last` is the time of the last touch. It has no derivative, and is valid only if it `touches`.
    """

    was_beyond: Number
    is_beyond: Number
    a: Number
    b: Number
    is_noisy: Any
    chance: Number
    touches: Number
    last: Number

    @classmethod
    def of(
        cls,
        levels: LogBarriers,
        start: Number,
        end: Number,
        variance: Real,
        shocks: Shocks,
        is_forced: Real = False,
    ) -> Self:
        """Where a touch `is_forced`, `last` is drawn given a touch, even if `touches` is false."""
        is_noisy = variance > LEAST_VARIANCE
        unit = 1 / jnp.sqrt(jnp.where(is_noisy, variance, LEAST_VARIANCE))
        depths = [levels.depth(x, (start + end) / 2) for x in (start, end)]
        was_beyond, is_beyond = (depth >= -_ON_BARRIER for depth in depths)
        a = _positive(jnp.where(was_beyond, depths[0], -depths[0]) * unit)
        b = _positive(jnp.where(is_beyond, depths[1], -depths[1]) * unit)
        chance = jnp.where(was_beyond == is_beyond, is_noisy * jnp.exp(-2 * a * b), 1.0)
        # Given a touch, the draw that decided it is uniform up to the chance, and serves again.
        ceiling = jnp.where(is_forced, 1.0, chance)
        last = frozen(_last_touch(a, b, shocks, ceiling))
        last = jnp.clip(jnp.where(is_noisy, last, a / (a + b)), END_MARGIN, 1 - END_MARGIN)
        touches = shocks.touch < chance
        return cls(was_beyond, is_beyond, a, b, is_noisy, chance, touches, last)

    def first(self, shocks: Shocks) -> Number:
        """The first touch, as a share of the time to the last."""
        return self.a**2 / (self.a**2 + self.last * shocks.first**2)

    def time_beyond(self, first: Number, shocks: Shocks) -> Number:
        """The share of the time to the last touch that is spent beyond."""
        return self.was_beyond * first + shocks.between * (1 - first)

    def log_density_of_touch(self) -> Number:
        miss = jnp.where(self.touches, 1.0, 1 - self.chance)
        hit = jnp.where(self.was_beyond == self.is_beyond, -2 * self.a * self.b, 0.0)
        return self.is_noisy * jnp.where(self.touches, hit, jnp.log(miss))

    def log_density_of_last(self) -> Number:
        """Up to terms in `last` alone, as is `log_density_of_first`."""
        gap = self.a * (1 - self.last) - self.b * self.last
        log_density = jnp.log(self.b) - gap**2 / (2 * self.last * (1 - self.last))
        return jnp.where(self.is_noisy, log_density, 0.0)

    def log_density_of_first(self, shocks: Shocks) -> Number:
        ratio = self.a / frozen(self.a)
        log_density = jnp.log(ratio) - (shocks.first * ratio) ** 2 / 2
        return jnp.where(self.is_noisy, log_density, 0.0)


def _positive(distance: Number) -> Number:
    """A distance kept off zero, with the derivative that it has on its own side."""
    return jnp.maximum(frozen(distance), 1e-30) + motion(distance)


def _last_touch(a: Number, b: Number, shocks: Shocks, ceiling: Number) -> Number:
    """An inverse Gaussian draw, by Michael, Schucany and Haas's choice between two roots."""
    z = abs(shocks.last)
    square = (z + jnp.sqrt(z * z + 4 * a * b)) ** 2 / 4
    is_late = shocks.touch * (square + a * b) < square * ceiling
    return jnp.where(is_late, square, a * a) / (square + jnp.where(is_late, b * b, a * a))
