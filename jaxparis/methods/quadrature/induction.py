"""Backward induction from fixing to fixing, for one contract.

The grid is even in y, the log price less its drift, so y is a Brownian motion on the clock of the
variance v and the barriers move across the grid. A transition is then a Gaussian filter, applied
by FFT, and a fixing mixes two smooth functions with the weights of `half_line`. Neither step needs
a barrier or the strike to lie on a node.

The drift is that of the measure with numeraire S^θ, where θ is the `tilt`. It keeps the values on
the grid bounded: a cash flow F enters as its discounted value times exp(−θy − θ²v/2).

What is solved for is the *surviving leg*: a knock-out's value, or the vanilla less a knock-in.
"""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.automaton import Automaton
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.half_line import RINGING, ringing_step, weights_of
from jaxparis.numerics.pytree import Number
from jaxparis.numerics.special import normal_tail

DENSITY = 2.6
"""Nodes per standard deviation of the shortest period."""
REACH = 6.15
"""Standard deviations of the whole life that the grid covers on each side of a spot."""
_WIDEST_CELL = 0.1
"""Over wider cells, the payoff grows fast enough to magnify the round-off in the weights."""


class Dates(NamedTuple):
    """Two or more dates up to the maturity, which has the index `last` and pads the lists.

    `levels` has a row per barrier, and holds values of log price less drift.
    """

    last: Number
    is_fixing: Number
    variance: Number
    drift: Number
    levels: Number
    rebate: Number
    tilt: Number

    @classmethod
    def of(cls, terms: Terms, market: BlackScholes, fixings: int) -> Self:
        times, is_fixing, last = _times(terms, fixings)
        # A call's payoff and its rebate are bounded under opposite measures: meet halfway.
        tilt = jnp.where(terms.sign > 0, jnp.where(terms.rebate > 0, 0.5, 1.0), 0.0)
        variance = market.variance(times)
        drift = market.carry(times) + (tilt - 0.5) * variance
        levels = jnp.stack([_log(b.level_at(times)) - drift for b in terms.watch.barriers])
        paid = jnp.where(terms.rebate_at_trigger > 0, times, terms.maturity)
        rebate = terms.rebate * (1 - terms.knocks_in) * market.discount(paid)
        rebate *= jnp.exp(-(tilt**2) * variance / 2)
        return cls(last, is_fixing, variance, drift, levels, rebate, tilt)

    @property
    def mismatch(self) -> Number:
        """How fast the values on the grid may grow, as a power of the price."""
        return jnp.minimum(self.tilt, 1 - self.tilt)

    @property
    def least_deviation(self) -> Number:
        """That of the shortest period but the first, which `value_at` takes in closed form."""
        periods = jnp.diff(self.variance)
        least = jnp.min(periods, where=jnp.arange(len(periods)) < self.last, initial=jnp.inf)
        return jnp.sqrt(at_least(least, 1e-6 * self.variance[-1] / len(periods) ** 2))


def _times(terms: Terms, fixings: int) -> tuple[Number, Number, Number]:
    """The fixings, then the maturity unless it is one of them; a lone date gets one before it."""
    watch, maturity = terms.watch, terms.maturity
    times, exists = watch.fixing_times(maturity, fixings + 2)
    count = jnp.sum(exists & (times < maturity - ROUND_OFF)) + 1
    index = jnp.arange(fixings + 2) - (count < 2)
    times = jnp.where(index < 0, maturity / 2, jnp.where(index < count - 1, times, maturity))
    return times, exists[index] & (index >= 0), jnp.clip(count - 1, 1, fixings + 1)


def _log(level: Number) -> Number:
    """A finite logarithm, for a strike of zero and for a barrier that is out of reach."""
    return jnp.log(jnp.where(level > 1e300, 1e300, at_least(level, 1e-300)))


def spacing(dates: Dates, nodes: int) -> Number:
    """The cell that shares a surplus or a shortage of nodes between density and reach."""
    deviation = jnp.sqrt(dates.variance[-1])
    by_reach = 2 * (REACH + dates.mismatch * deviation) * deviation / nodes
    balanced = jnp.sqrt(by_reach * dates.least_deviation / DENSITY)
    widest = jnp.clip(_WIDEST_CELL, by_reach, 1.3 * by_reach)
    return jax.lax.stop_gradient(jnp.minimum(balanced, widest))


def relative_error(dates: Dates, nodes: int) -> Number:
    """Aliasing at the fixings, the paths that leave the grid, and magnified round-off."""
    cell, deviation = spacing(dates, nodes), jnp.sqrt(dates.variance[-1])
    density, half_width = dates.least_deviation / cell, cell * nodes / 2
    aliasing = 0.1 * jnp.exp(-((math.pi * density) ** 2) / 4)
    escape = 2 * normal_tail(half_width / deviation - dates.mismatch * deviation)
    growth = jnp.exp(jnp.clip(1.25 * dates.mismatch * half_width, RINGING * cell, 40))
    return aliasing + escape + 1e-15 * (growth + dates.last + 1 / cell)


class Grid(NamedTuple):
    """`size` nodes, of which the middle one is `centre` cells from a log price of zero."""

    centre: Number
    cell: Number
    size: int

    @property
    def origin(self) -> Number:
        return self.centre * self.cell

    @property
    def offsets(self) -> Number:
        """The nodes' distances from the origin, in log price."""
        return (np.arange(self.size) - self.size // 2) * self.cell

    def step_at(self, level: Number) -> tuple[Number, Number]:
        return ringing_step((level - self.origin) / self.cell + self.size // 2, self.size)

    def weights(self, step: tuple[Number, Number], side: Number) -> Number:
        """The weights of the half-line on that side of a step."""
        above = weights_of(step, self.size)
        return jnp.where(side > 0, above, 1 - above)


def solve(terms: Terms, market: BlackScholes, dates: Dates, clock: Automaton, grid: Grid) -> Number:
    """Values just before the second date, after a first one inside and after one beyond."""
    sides = [barrier.side for barrier in terms.watch.barriers]
    steps = [grid.step_at(levels) for levels in dates.levels]
    decay = (2 * np.pi * np.fft.rfftfreq(grid.size) / grid.cell) ** 2 / 2
    cash = jnp.exp(-dates.tilt * grid.offsets)

    def after_beyond(values: Number, states: Any, rebate: Number) -> Number:
        return jnp.where(clock.fires[states, None], rebate * cash, values[clock.beyond[states]])

    def back(values: Number, period: Number, rebate: Number, steps: Any) -> Number:
        values = jnp.fft.irfft(jnp.fft.rfft(values) * jnp.exp(-decay * period), grid.size)
        weight = sum(map(grid.weights, steps, sides))
        inside = values[clock.inside]
        return inside + weight * (after_beyond(values, slice(None), rebate) - inside)

    @jax.checkpoint
    def visit(values: Number, date: Any) -> tuple[Number, None]:
        exists, *data = date
        return jax.lax.cond(exists, back, lambda values, *_: values, values, *data), None

    index = np.arange(len(dates.variance))
    lists = (index < dates.last, jnp.diff(dates.variance, append=0.0), dates.rebate, steps)
    values = _at_maturity(terms, market, dates, clock, grid)
    values, _ = jax.lax.scan(visit, values, jax.tree.map(lambda x: x[1:-1], lists), reverse=True)
    rebate = dates.rebate[0] * jnp.exp(dates.tilt**2 * (dates.variance[0] - dates.variance[1]) / 2)
    ticked = jnp.stack(
        [values[clock.inside[clock.start]], after_beyond(values, clock.start, rebate)]
    )
    return jnp.where(dates.is_fixing[0], ticked, values[clock.start])


def _at_maturity(
    terms: Terms, market: BlackScholes, dates: Dates, clock: Automaton, grid: Grid
) -> Number:
    """The payoff is a smooth gain on a half-line, so it takes the same weights as a barrier."""
    sign, tilt, y = terms.sign, dates.tilt, grid.offsets
    variance, drift = dates.variance[-1], dates.drift[-1]
    cash = market.discount(terms.maturity) * jnp.exp(-tilt * y - tilt**2 * variance / 2)
    price = jnp.exp(grid.origin + drift + y)
    gain = cash * jnp.where(sign == 0, terms.strike, sign * (price - terms.strike))
    strike = _log(terms.strike) - drift
    paying = jnp.where(sign == 0, 1.0, grid.weights(grid.step_at(strike), sign))
    owed = terms.knocks_in * terms.rebate * cash
    rebate = dates.rebate[-1] * jnp.exp(-tilt * y)
    change = 0.0
    for barrier, level in zip(terms.watch.barriers, dates.levels[:, -1], strict=True):
        beyond = grid.weights(grid.step_at(level), barrier.side)
        # Weights of sets that meet do not multiply: the intersection needs its own.
        in_money = sign * (level - strike) > 0
        nested = jnp.where(in_money | (sign == 0), beyond, paying)
        both = jnp.where(sign * barrier.side >= 0, nested, in_money * (paying + beyond - 1))
        change += beyond * (rebate + owed) - both * gain
    fires = clock.fires & dates.is_fixing[dates.last]
    return paying * gain - owed + jnp.where(fires[:, None], change, 0.0)


def value_at(spot: Number, terms: Terms, dates: Dates, grid: Grid, solution: Number) -> Number:
    """The surviving leg at `spot`, over the first two periods at once.

    Given the second date's price, the first is a Brownian bridge. So the first period may be as
    short as it likes.
    """
    start = jnp.log(spot) - grid.origin
    moves, second = grid.offsets - start, dates.variance[1]
    share = dates.variance[0] / second
    spread = jnp.sqrt(at_least(share * (1 - share), 1e-30) * second)
    beyond = sum(
        normal_tail(barrier.side * (level - grid.origin - start - share * moves) / spread)
        for barrier, level in zip(terms.watch.barriers, dates.levels[:, 0], strict=True)
    )
    density = jnp.exp(-(moves**2) / (2 * second))
    mean = density @ (solution[0] + beyond * (solution[1] - solution[0])) / density.sum()
    return jnp.exp(dates.tilt * start) * mean
