"""The times and the levels of a bond's trinomial tree, and its branches between them."""

import functools
import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxparis.contracts.program import Program
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.methods.induction.layout import carry, growth
from jaxparis.methods.induction.sizes import levels_of
from jaxparis.methods.papers.avellaneda_wu.lattice import Branches, branches
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Real

_REACH = 10.0
"""The tree is pruned this many deviations from the spot."""
_MOST_DRIFT = 5.0
"""Past this many deviations of drift, the levels move with the forward price."""
_LEAST_DEVIATION = 1e-3
_FAR = 1e100


class BondTree(NamedTuple):
    """The levels and the times of the tree for one bond."""

    times: jax.Array
    dates: jax.Array
    """The indices in `times` of the contract's and dividends' dates, padded with maturity's."""
    logs: jax.Array
    """The ascending log prices."""
    follows_forward: jax.Array
    """Whether the levels move with the forward."""
    fits: jax.Array
    """Whether the levels reach far enough."""
    deviation: jax.Array
    """The standard deviation of the log price at maturity."""

    @classmethod
    def of(cls, program: Program, steps: int, clock_dates: jax.Array) -> Self:
        """With about so many `steps`, a time on each date, and a level on each barrier."""
        dates = [jnp.zeros(1), program.maturity, program.dates, clock_dates]
        if program.market.dividends is not None:
            dates.append(program.market.dividends.times)
        times, numbers = _times(jnp.hstack(dates), program.maturity, steps)
        deviation, drift, spacing, follows_forward = frozen(_scales(program, frozen(times)))

        half, here = math.ceil(_REACH * math.sqrt(steps / 2)), frozen(jnp.log(program.market.spot))
        index = jnp.arange(-half, half + 1.0)
        if barriers := [b for clock in program.clocks for b in clock.watch.barriers]:
            levels = jnp.clip(jnp.concatenate([*map(levels_of, barriers)]), 1 / _FAR, _FAR)
            index = _warped_onto(index, (jnp.log(levels) - here) / spacing)
        fits = drift <= (_REACH - 3.5) * deviation
        return cls(times, numbers, here + spacing * index, follows_forward, fits, deviation)

    def prices(self, program: Program, time: Real) -> jax.Array:
        return jnp.exp(self.logs) * jnp.exp(
            jnp.where(self.follows_forward, _log_forward(program, time), 0)
        )

    def branches(self, program: Program, start: jax.Array, end: jax.Array) -> Branches:
        """The paper's probabilities, or moment-matched ones with no noise or with unequal cells."""
        prices, gaps = self.prices(program, start), jnp.diff(self.logs)
        below, above = jnp.append(gaps[0], gaps), jnp.append(gaps, gaps[-1])
        gain = carry(program, prices, start, end) * (end - start)
        gain -= self.follows_forward * (growth(program, end) - growth(program, start))
        variance = program.market.step_variance(prices, start, end)
        is_noisy = variance > 1e-20
        step = branches(gain, jnp.where(is_noisy, variance, 1.0), above)
        is_regular = is_noisy & step.are_valid & (abs(below - above) < 1e-9 * above)
        otherwise = _moment_matched(below, above, gain, variance)
        return jax.tree.map(functools.partial(jnp.where, is_regular), step, otherwise)


def _times(dates: jax.Array, maturity: jax.Array, steps: int) -> tuple[jax.Array, jax.Array]:
    """Steps no longer than maturity/`steps` between the `dates`, and the index of each date."""
    # At a tie the ends keep their own derivative: today does not move as time passes.
    dates = jnp.where(dates < maturity - ROUND_OFF, dates, maturity)
    dates = jnp.sort(jnp.where(dates > ROUND_OFF, dates, 0.0))
    gaps = jnp.diff(dates, append=dates[-1])
    counts = jnp.ceil(gaps * steps / jnp.maximum(maturity, ROUND_OFF) - 1e-6)
    counts = jnp.where(gaps > ROUND_OFF, jnp.maximum(counts, 1), 0).astype(int)
    numbers, index = jnp.cumsum(counts) - counts, jnp.arange(steps + len(dates))
    gap = jnp.cumsum(jnp.zeros_like(index).at[numbers].add(1)) - 1
    return dates[gap] + gaps[gap] * (index - numbers[gap]) / jnp.maximum(counts[gap], 1), numbers


def _log_forward(program: Program, time: Real) -> jax.Array:
    """The growth of the log forward price by `time`, with the dated dividends."""
    market = program.market
    if market.dividends is None:
        return growth(program, time)
    grown, paid = market.growth_and_paid(time)
    left = jnp.maximum(1 - paid / frozen(market.spot), 1e-2)
    return growth(program, time) - market.carry(time) + jnp.log(grown * left)


def _scales(program: Program, times: jax.Array) -> tuple[jax.Array, ...]:
    """The log price's deviation and drift, a stable spacing, and whether the levels must drift."""
    market = program.market
    if market.has_local_vol:
        market = market.altered(vol=market.highest_vol)
    variances, carries = frozen((market.variance(times), growth(program, times)))
    deviation = jnp.sqrt(variances[-1])
    follows_forward = (abs(carries).max() >= _MOST_DRIFT * deviation) | (
        deviation < _LEAST_DEVIATION
    )
    drift = abs(jax.vmap(functools.partial(_log_forward, program))(times)).max()

    longest = jnp.diff(times).max() / jnp.maximum(times[-1], ROUND_OFF)
    least = _LEAST_DEVIATION * jnp.sqrt(2 * jnp.where(longest > 0, longest, 1e-3))
    least = jnp.maximum(least, ~follows_forward * 3 * abs(jnp.diff(carries)).max())
    spacing = jnp.maximum(jnp.sqrt(2 * jnp.diff(variances).max()), least)
    drift = ~follows_forward * drift + variances[-1] / 2
    return jnp.maximum(deviation, _LEAST_DEVIATION), drift, spacing, follows_forward


def _warped_onto(index: jax.Array, marks: jax.Array) -> jax.Array:
    """`index` warped so that whole numbers fall on `marks`. No cell gets narrower."""
    marks = jnp.sort(marks)
    wholes = jnp.round(marks[0]) + jnp.cumsum(jnp.floor(jnp.diff(marks, prepend=marks[0]) + 1e-9))
    if len(marks) == 1:
        return index + (marks[0] - wholes[0])
    return index + jnp.interp(index, wholes, marks - wholes)


def _moment_matched(
    below: jax.Array, above: jax.Array, gain: jax.Array, variance: Real
) -> Branches:
    """The branches over these gaps that match the mean price and the second moment of its log.

    Where that would need a negative probability, only the mean is matched.
    """
    fall, rise, mean = jnp.expm1(-below), jnp.expm1(above), jnp.expm1(gain)
    square = variance + (gain - variance / 2) ** 2
    scale = 1 / (below**2 * rise - above**2 * fall)
    down = (square * rise - mean * above**2) * scale
    up = (mean * below**2 - square * fall) * scale
    down, up = (
        jnp.where(up < 0, mean / fall, jnp.where(down < 0, 0.0, down)),
        jnp.where(down < 0, mean / rise, jnp.where(up < 0, 0.0, up)),
    )
    return Branches(down, 1 - down - up, up)
