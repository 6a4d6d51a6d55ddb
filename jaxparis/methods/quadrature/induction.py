"""Backward induction from fixing to fixing, for one contract.

The grid is even in y, the log price less its drift, so y is a Brownian motion on the clock of the
variance v and the barriers move across the grid. A transition is then a Gaussian filter, applied
by FFT, and a fixing mixes two smooth functions with the weights of `half_line`. Neither step needs
a barrier or the strike to lie on a node.

The drift is that of the measure with numeraire S^θ, where θ is the `tilt`. It keeps the values on
the grid bounded: a cash flow F enters as its discounted value times exp(−θy − θ²v/2).

What is solved for is the *surviving leg*: a knock-out's value, or the vanilla less a knock-in.
"""

import functools
import itertools
import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.induction.automata import Automaton
from jaxparis.methods.induction.rollback import roll_back
from jaxparis.methods.induction.sizes import in_tier
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.half_line import RINGING, Step, ringing_step, weights_of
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

    @property
    def nodes_needed(self) -> Number:
        """Enough to span the life's deviation in cells that resolve the shortest period's."""
        return 2 * REACH * DENSITY * jnp.sqrt(self.variance[-1]) / self.least_deviation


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


def spacing(dates: Dates, nodes: Number) -> Number:
    """The cell that shares a surplus or a shortage of nodes between density and reach."""
    deviation = jnp.sqrt(dates.variance[-1])
    by_reach = 2 * (REACH + dates.mismatch * deviation) * deviation / nodes
    balanced = jnp.sqrt(by_reach * dates.least_deviation / DENSITY)
    widest = jnp.clip(_WIDEST_CELL, by_reach, 1.3 * by_reach)
    return jax.lax.stop_gradient(jnp.minimum(balanced, widest))


def relative_error(dates: Dates, nodes: Number) -> Number:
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

    def step_at(self, level: Number) -> Step:
        return ringing_step((level - self.origin) / self.cell, self.size)

    def weights(self, step: Step, side: Number) -> Number:
        """The weights of the half-line on that side of a step."""
        above = weights_of(step, self.size)
        return jnp.where(side > 0, above, 1 - above)


class Tiers(NamedTuple):
    """The numbers of `states` and the `sizes` of grid that are compiled, and which to take."""

    states: list[int]
    sizes: list[int]
    state_tier: Number
    size_tier: Number


class _Date(NamedTuple):
    """A fixing: the variance up to the next date, its rebate, and each barrier's step."""

    period: Number
    rebate: Number
    steps: list[Step]


def solve(
    terms: Terms, market: BlackScholes, dates: Dates, clock: Automaton, grid: Grid, tiers: Tiers
) -> Number:
    """Values just before the second date, after a first one inside and after one beyond.

    A tier with fewer nodes than the grid takes those in its middle, and leaves zeros at the rest.
    """
    sides = [barrier.side for barrier in terms.watch.barriers]
    fixings = _Date(
        period=jnp.diff(dates.variance)[1:],
        rebate=dates.rebate[1:-1],
        steps=[grid.step_at(levels[1:-1]) for levels in dates.levels],
    )
    reach = (jnp.asarray(tiers.sizes)[tiers.size_tier] // 2) * grid.cell
    logs = jnp.clip(grid.offsets, -reach, reach)  # Further out they might overflow.
    cash = jnp.exp(-dates.tilt * logs)
    unfired, on_firing = _at_maturity(terms, market, dates, grid, logs)
    on_firing = jnp.where(dates.is_fixing[dates.last], on_firing, 0.0)

    def in_one(states: int, size: int) -> Number:
        own, part = clock.first(states), grid._replace(size=size)
        first = grid.size // 2 - size // 2
        middle = slice(first, first + size)

        def step(values: Number, date: _Date) -> Number:
            values = _diffused(values, date.period / grid.cell**2)
            inside = values[own.inside]
            beyond = jnp.where(own.fires[:, None], date.rebate * cash[middle], values[own.beyond])
            return inside + sum(map(part.weights, date.steps, sides)) * (beyond - inside)

        values = unfired[middle] + jnp.where(own.fires[:, None], on_firing[middle], 0.0)
        values = roll_back(step, values, fixings, count=dates.last - 1)
        rows = jnp.stack([own.start, own.inside[own.start], own.beyond[own.start]])
        return jnp.pad(values[rows], ((0, 0), (first, grid.size - middle.stop)))

    branches = [
        functools.partial(in_one, *tier) for tier in itertools.product(tiers.states, tiers.sizes)
    ]
    held, inside, beyond = in_tier(tiers.state_tier * len(tiers.sizes) + tiers.size_tier, branches)
    rebate = dates.rebate[0] * jnp.exp(dates.tilt**2 * (dates.variance[0] - dates.variance[1]) / 2)
    beyond = jnp.where(clock.fires[clock.start], rebate * cash, beyond)
    return jnp.where(dates.is_fixing[0], jnp.stack([inside, beyond]), held)


def _diffused(values: Number, variance: Number) -> Number:
    """An even number of rows, each averaged over a Gaussian with this variance in cells.

    The filter is real, so one complex transform takes two rows, in two thirds of the time.
    """
    decay = (2 * np.pi * np.fft.fftfreq(values.shape[-1])) ** 2 / 2
    pairs = jnp.fft.ifft(
        jnp.fft.fft(jax.lax.complex(*jnp.split(values, 2))) * jnp.exp(-decay * variance)
    )
    return jnp.concatenate([pairs.real, pairs.imag])


def _at_maturity(
    terms: Terms, market: BlackScholes, dates: Dates, grid: Grid, y: Number
) -> tuple[Number, Number]:
    """The last values at the offsets `y`, and what they gain where a close beyond would fire.

    The payoff is a smooth gain on a half-line, so it takes the same weights as a barrier.
    """
    sign, tilt = terms.sign, dates.tilt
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
    return paying * gain - owed, change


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
