"""Backward induction from fixing to fixing, for one contract in any model.

The grid is even in y, the log price less a drift, and the barriers move across it. A transition is
then a filter, applied by FFT, and a fixing mixes smooth functions with the weights of `half_line`.
Neither step needs a barrier or the strike to lie on a node. Values have an axis for the state of
the clocks, any for the state of the model, and a last one for y.

With θ the dates' `tilt`, a cash flow enters as its discounted value times exp(−θy − lift).
What is solved for is the *surviving leg*: a knock-out's value, or the vanilla less a knock-in.
"""

import functools
import itertools
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.markets.base import Market
from jaxparis.methods.induction.automata import Automaton
from jaxparis.methods.induction.quadrature.dates import Dates, Grid
from jaxparis.methods.induction.rollback import roll_back
from jaxparis.methods.induction.zones import Cut, Zones, cuts_of, pieced, zones_of
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.half_line import Step


class Transitions(Protocol):
    """How a model takes values from one date back to the one before, on a grid of `cell`s.

    `drift` and `lift` have an entry for each date, and `periods` one for each gap between two.
    `shape` is that of the model's state. The grid's middle lies `lean` cells above the spot.
    `error` is a share of the size of the legs.
    """

    drift: jax.Array
    lift: jax.Array
    periods: jax.Array
    shape: tuple[int, ...]
    cell: jax.Array
    lean: jax.Array
    error: jax.Array

    def step(self, values: jax.Array, period: jax.Array) -> jax.Array:
        """The mean of `values` over one of the `periods`."""

    def finished(self, by_zone: jax.Array, levels: list[jax.Array], grid: Grid) -> Any:
        """What `value_at` needs, from the second date's values for each zone of the first date."""

    def value_at(self, start: jax.Array, solution: Any, grid: Grid) -> jax.Array:
        """Today's value at an offset `start` from the origin, and then any rougher one."""


class Tiers(NamedTuple):
    """The `clocks` and the `sizes` of grid that are compiled, and which of each to take."""

    clocks: list[Automaton]
    clock_tier: jax.Array
    sizes: list[int]
    size_tier: jax.Array


class _Fixing(NamedTuple):
    """The period up to the next date, the rebate, each level's step and each zone's outcome."""

    period: jax.Array
    rebate: jax.Array
    steps: list[Step]
    outcomes: list[jax.Array]


def solve(
    terms: Terms, market: Market, dates: Dates, moves: Transitions, grid: Grid, tiers: Tiers
) -> Any:
    """The solution from which `moves.value_at` reads the surviving leg.

    A tier with fewer nodes than the grid takes those in its middle, and leaves zeros at the rest.
    """
    zones = _zones(cuts_of(terms.watch, dates.times), moves.drift)
    paid = jnp.where(terms.rebate_at_trigger > 0, dates.times, terms.maturity)
    rebates = terms.rebate * (1 - terms.knocks_in) * market.discount(paid) * jnp.exp(-moves.lift)
    fixings = _Fixing(
        period=moves.periods[1:],
        rebate=rebates[1:-1],
        steps=[grid.step_at(level[1:-1]) for level in zones.levels],
        outcomes=[outcome[1:-1] for outcome in zones.outcomes],
    )
    reach = (jnp.asarray(tiers.sizes)[tiers.size_tier] // 2) * grid.cell
    logs = jnp.clip(grid.offsets, -reach, reach)  # Further out they might overflow.
    cash = jnp.exp(-dates.tilt * logs)
    ending = _at_maturity(terms, market, dates, moves, grid, logs, rebate=rebates[-1] * cash)
    # The first date's rebate, as it stands on the second.
    first_rebate = rebates[0] * jnp.exp(moves.lift[0] - moves.lift[1]) * cash

    def in_tier(clock: Automaton, size: int) -> jax.Array:
        part, start = grid._replace(size=size), grid.size // 2 - size // 2
        middle = slice(start, start + size)

        def step(values: jax.Array, fixing: _Fixing) -> jax.Array:
            values, fired = moves.step(values, fixing.period), fixing.rebate * cash[middle]
            by_zone = [clock.after(values, outcome, fired) for outcome in fixing.outcomes]
            return pieced(by_zone, [*map(part.above, fixing.steps)])

        nothing = jnp.zeros((clock.size, *moves.shape, size))
        values = ending.unfired[middle] + sum(
            clock.after(nothing, outcome, change[middle])
            for outcome, change in zip(ending.outcomes, ending.changes, strict=True)
        )
        values = roll_back(step, values, fixings, count=dates.last - 1)
        by_zone = [clock.after(values, x[0], first_rebate[middle]) for x in zones.outcomes]
        values = jnp.where(dates.is_fixing[0], jnp.stack(by_zone), values)[:, clock.starts[0]]
        return jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(start, grid.size - middle.stop)])

    branches = [
        functools.partial(in_tier, *x) for x in itertools.product(tiers.clocks, tiers.sizes)
    ]
    by_zone = jax.lax.switch(tiers.clock_tier * len(tiers.sizes) + tiers.size_tier, branches)
    return moves.finished(by_zone, [level[0] for level in zones.levels], grid)


def _zones(clocks: list[list[Cut]], drift: jax.Array) -> Zones:
    """The zones in y. Its values stay finite for a strike of 0 and a barrier out of reach."""

    def log(level: jax.Array) -> jax.Array:
        return jnp.log(jnp.where(level > 1e300, 1e300, at_least(level, 1e-300)))

    return zones_of([[(log(level) - drift, side) for level, side in cuts] for cuts in clocks])


class _Ending(NamedTuple):
    """The last values, and for each zone its outcome and what they gain if that fires."""

    unfired: jax.Array
    outcomes: list[jax.Array]
    changes: list[jax.Array]


def _at_maturity(
    terms: Terms,
    market: Market,
    dates: Dates,
    moves: Transitions,
    grid: Grid,
    y: jax.Array,
    *,
    rebate: jax.Array,
) -> _Ending:
    """The values at the offsets `y`. The strike cuts them into zones as a barrier does."""
    payoff, drift = terms.payoff, moves.drift[-1]
    cash = market.discount(terms.maturity) * jnp.exp(-dates.tilt * y - moves.lift[-1])
    gain = cash * (payoff.slope * jnp.exp(grid.origin + drift + y) + payoff.cash)
    owed = terms.knocks_in * terms.rebate * cash
    cuts = [[(payoff.strike, payoff.side)], *cuts_of(terms.watch, terms.maturity)]
    zones = _zones(cuts, drift)
    above: list[Any] = [1.0, *(grid.above(grid.step_at(level)) for level in zones.levels), 0.0]
    weights = [lower - upper for lower, upper in itertools.pairwise(above)]
    held = [
        w * (jnp.where(x % 2 == 1, gain, 0.0) - owed)
        for w, x in zip(weights, zones.outcomes, strict=True)
    ]
    return _Ending(
        unfired=sum(held[1:], held[0]),
        outcomes=[outcome // 2 * dates.is_fixing[dates.last] for outcome in zones.outcomes],
        changes=[weight * rebate - value for weight, value in zip(weights, held, strict=True)],
    )
