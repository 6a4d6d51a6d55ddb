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
from jaxparis.methods.induction.zones import Cut, Zones, cuts_of, pieced, zones_of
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

    The levels of the `zones` are values of log price less drift.
    """

    last: Number
    is_fixing: Number
    variance: Number
    drift: Number
    zones: Zones
    rebate: Number
    tilt: Number

    @classmethod
    def of(cls, terms: Terms, market: BlackScholes, fixings: int) -> Self:
        times, is_fixing, last = _times(terms, fixings)
        # A call's payoff and its rebate are bounded under opposite measures: meet halfway.
        grows = (terms.payoff.side > 0) & (terms.payoff.slope != 0)
        tilt = jnp.where(grows, jnp.where(terms.rebate > 0, 0.5, 1.0), 0.0)
        variance = market.variance(times)
        drift = market.carry(times) + (tilt - 0.5) * variance
        zones = zones_of(_log_cuts(cuts_of(terms.watch, times), drift))
        paid = jnp.where(terms.rebate_at_trigger > 0, times, terms.maturity)
        rebate = terms.rebate * (1 - terms.knocks_in) * market.discount(paid)
        rebate *= jnp.exp(-(tilt**2) * variance / 2)
        return cls(last, is_fixing, variance, drift, zones, rebate, tilt)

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


def _log_cuts(clocks: list[list[Cut]], drift: Number) -> list[list[Cut]]:
    return [[(_log(level) - drift, side) for level, side in cuts] for cuts in clocks]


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

    def above(self, step: Step) -> Number:
        """The weights of the half-line above a step."""
        return weights_of(step, self.size)


class Tiers(NamedTuple):
    """The `clocks` and the `sizes` of grid that are compiled, and which of each to take."""

    clocks: list[Automaton]
    clock_tier: Number
    sizes: list[int]
    size_tier: Number


class _Fixing(NamedTuple):
    """The variance up to the next date, the rebate, each level's step and each zone's outcome."""

    period: Number
    rebate: Number
    steps: list[Step]
    outcomes: list[Number]


def solve(terms: Terms, market: BlackScholes, dates: Dates, grid: Grid, tiers: Tiers) -> Number:
    """Values just before the second date, for each zone of the first.

    A tier with fewer nodes than the grid takes those in its middle, and leaves zeros at the rest.
    """
    fixings = _Fixing(
        period=jnp.diff(dates.variance)[1:],
        rebate=dates.rebate[1:-1],
        steps=[grid.step_at(level[1:-1]) for level in dates.zones.levels],
        outcomes=[outcome[1:-1] for outcome in dates.zones.outcomes],
    )
    reach = (jnp.asarray(tiers.sizes)[tiers.size_tier] // 2) * grid.cell
    logs = jnp.clip(grid.offsets, -reach, reach)  # Further out they might overflow.
    cash = jnp.exp(-dates.tilt * logs)
    ending = _at_maturity(terms, market, dates, grid, logs)
    first_period = dates.variance[0] - dates.variance[1]
    first_rebate = dates.rebate[0] * jnp.exp(dates.tilt**2 * first_period / 2) * cash

    def in_tier(clock: Automaton, size: int) -> Number:
        part, start = grid._replace(size=size), grid.size // 2 - size // 2
        middle = slice(start, start + size)

        def step(values: Number, fixing: _Fixing) -> Number:
            values, fired = (
                _diffused(values, fixing.period / grid.cell**2),
                fixing.rebate * cash[middle],
            )
            by_zone = [clock.after(values, outcome, fired) for outcome in fixing.outcomes]
            return pieced(by_zone, [*map(part.above, fixing.steps)])

        values = ending.unfired[middle] + sum(
            jnp.where(clock.fires[outcome, :, None], change[middle], 0.0)
            for outcome, change in zip(ending.outcomes, ending.changes, strict=True)
        )
        values = roll_back(step, values, fixings, count=dates.last - 1)
        by_zone = [clock.after(values, x[0], first_rebate[middle]) for x in dates.zones.outcomes]
        values = jnp.where(dates.is_fixing[0], jnp.stack(by_zone), values)[:, clock.starts[0]]
        return jnp.pad(values, ((0, 0), (start, grid.size - middle.stop)))

    branches = [
        functools.partial(in_tier, *x) for x in itertools.product(tiers.clocks, tiers.sizes)
    ]
    return jax.lax.switch(tiers.clock_tier * len(tiers.sizes) + tiers.size_tier, branches)


def _diffused(values: Number, variance: Number) -> Number:
    """Each row averaged over a Gaussian with this variance in cells.

    The filter is real, so one complex transform takes two rows, in two thirds of the time.
    """
    rows, size = values.shape
    decay = (2 * np.pi * np.fft.fftfreq(size)) ** 2 / 2
    pairs = jax.lax.complex(values[: (rows + 1) // 2], values[rows // 2 :])
    pairs = jnp.fft.ifft(jnp.fft.fft(pairs) * jnp.exp(-decay * variance))
    return jnp.concatenate([pairs.real, pairs.imag[rows % 2 :]])


class _Ending(NamedTuple):
    """The last values, and for each zone its outcome and what they gain if that fires."""

    unfired: Number
    outcomes: list[Number]
    changes: list[Number]


def _at_maturity(
    terms: Terms, market: BlackScholes, dates: Dates, grid: Grid, y: Number
) -> _Ending:
    """The values at the offsets `y`. The strike cuts them into zones as a barrier does."""
    payoff, tilt = terms.payoff, dates.tilt
    variance, drift = dates.variance[-1], dates.drift[-1]
    cash = market.discount(terms.maturity) * jnp.exp(-tilt * y - tilt**2 * variance / 2)
    gain = cash * (payoff.slope * jnp.exp(grid.origin + drift + y) + payoff.cash)
    owed = terms.knocks_in * terms.rebate * cash
    rebate = dates.rebate[-1] * jnp.exp(-tilt * y)
    cuts = [[(payoff.strike, payoff.side)], *cuts_of(terms.watch, terms.maturity)]
    zones = zones_of(_log_cuts(cuts, drift))
    above = [1.0, *(grid.above(grid.step_at(level)) for level in zones.levels), 0.0]
    weights = [lower - upper for lower, upper in itertools.pairwise(above)]
    held = [
        w * (jnp.where(x % 2 == 1, gain, 0.0) - owed)
        for w, x in zip(weights, zones.outcomes, strict=True)
    ]
    return _Ending(
        unfired=sum(held),
        outcomes=[outcome // 2 * dates.is_fixing[dates.last] for outcome in zones.outcomes],
        changes=[weight * rebate - value for weight, value in zip(weights, held, strict=True)],
    )


def value_at(spot: Number, dates: Dates, grid: Grid, solution: Number) -> Number:
    """The surviving leg at `spot`, over the first two periods at once.

    Given the second date's price, the first is a Brownian bridge. So the first period may be as
    short as it likes.
    """
    start = jnp.log(spot) - grid.origin
    moves, second = grid.offsets - start, dates.variance[1]
    share = dates.variance[0] / second
    spread = jnp.sqrt(at_least(share * (1 - share), 1e-30) * second)
    above = [
        normal_tail((level[0] - grid.origin - start - share * moves) / spread)
        for level in dates.zones.levels
    ]
    density = jnp.exp(-(moves**2) / (2 * second))
    return jnp.exp(dates.tilt * start) * (pieced(list(solution), above) @ density) / density.sum()
