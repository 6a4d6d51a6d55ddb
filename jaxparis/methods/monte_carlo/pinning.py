"""How a drawn path moves when the inputs do, so that no barrier ever passes through it.

A pathwise derivative lets the path slide across a barrier and misses the jump in the payoff. Here
each price is instead pinned: it keeps its place relative to the barriers. The path is then not the
one that its normals would give, and a likelihood ratio makes up the difference. That is an exact
change of variables, so derivatives of every order are unbiased.

The ratio's noise grows with how far pinning moves each step from its pathwise value. So, far from
any barrier, the path slides as in a pathwise derivative, and blends into the pinned one over the
steps that it would take to get near. A *motion* is a zero that carries a quantity's derivatives.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from jaxparis.markets.steps import Move
from jaxparis.methods.monte_carlo.bridge import INACTIVE_DISTANCE, LEAST_VARIANCE
from jaxparis.numerics.perturbation import frozen, motion, root
from jaxparis.numerics.pytree import Number, Real

_MOST_UNROLLED = 6
_CLEARANCE = 5.5
"""A step may slide only past this many deviations from a barrier: 2 in 10⁸ steps go that far."""


class Pins(NamedTuple):
    """Log levels that no price may cross as the inputs move, and the vol's relative motion dσ/σ."""

    levels: Sequence[Number]
    vol_change: Real

    def shift(self, log_price: Number) -> tuple[Real, Real]:
        """The motion of a pinned log price, linear between those of the levels, and its slope."""
        if not self.levels:
            return self.vol_change * log_price, self.vol_change
        # An inactive barrier scales with the vol as the paths do, so that it does not move them.
        levels = _sorted(
            [x * (1 + self.vol_change * (abs(x) > INACTIVE_DISTANCE / 2)) for x in self.levels]
        )
        shift = motion(levels[0]) + self.vol_change * (log_price - frozen(levels[0]))
        slope = self.vol_change
        for lower, upper in itertools.zip_longest(levels, levels[1:]):
            between = self.vol_change
            if upper is not None:
                width = frozen(upper - lower)
                between = motion(upper - lower) / jnp.where(width > 0, width, 1.0)
            past = log_price - frozen(lower)
            shift = jnp.where(past >= 0, motion(lower) + between * past, shift)
            slope = jnp.where(past >= 0, between, slope)
        return shift, slope

    def step(
        self, start: Number, shift: Number, move: Move, normal: Number, steps_left: Real
    ) -> tuple[Number, Number, Number]:
        """The next log price, its motion, and the motion of the step's log density."""
        is_noisy = move.variance > LEAST_VARIANCE
        deviation = jnp.sqrt(jnp.where(is_noisy, move.variance, 1.0))
        centre = start + frozen(move.mean)
        end = centre + frozen(root(move.variance)) * normal
        gap: Real = jnp.inf
        for level in self.levels:
            gap = jnp.minimum(gap, abs(centre - level))
        clear = jnp.maximum(frozen(gap / deviation) - _CLEARANCE, 0.0)
        sliding = shift + motion(move.mean)
        slack = (sliding - self.shift(centre)[0]) * (1 - 1 / jnp.clip(clear**2, 1, steps_left))
        pinned, slope = self.shift(end)
        score = (frozen(deviation) * normal + pinned + slack - sliding) / deviation
        log_density = jnp.log1p(slope) - jnp.log(deviation) - score**2 / 2
        return (
            end,
            motion(jnp.where(is_noisy, pinned + slack, sliding)),
            motion(jnp.where(is_noisy, log_density, 0.0)),
        )


def _sorted(levels: Sequence[Number]) -> list[Number]:
    """A few arrays, sorted element by element."""
    if len(levels) > _MOST_UNROLLED:
        return list(jnp.sort(jnp.stack(jnp.broadcast_arrays(*levels)), 0))
    ordered = list(levels)
    for size in range(len(ordered), 1, -1):
        for i in range(size - 1):
            x, y = ordered[i : i + 2]
            ordered[i : i + 2] = jnp.where(x <= y, x, y), jnp.where(x <= y, y, x)
    return ordered
