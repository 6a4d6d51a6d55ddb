"""One bond on two nested grids, and the extrapolation between them."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Estimate
from jaxparis.methods.induction import windows
from jaxparis.methods.induction.convertible import clocks, mesh
from jaxparis.methods.induction.convertible.rollback import decide_today, roll_back
from jaxparis.methods.induction.convertible.timeline import Timeline, timeline
from jaxparis.numerics import batching
from jaxparis.numerics.pytree import Number

_SHORT_CLOCK = 2e-3

_RESIDUE = 1e-5
"""The error that both grids share, as a share of the bond's scale per deviation of the price."""


class Sizes(NamedTuple):
    """The static sizes of the finer grid. `ConvertibleGrid` describes them."""

    steps: int
    nodes: int
    states: int
    fixings: int
    hits: tuple[int, ...]


def price_on_grid(bond: ConvertibleBond, market: BlackScholes, sizes: Sizes) -> Estimate:
    """A batch of bonds on the grid. `sizes.read_sizes` finds the sizes that they need."""
    return batching.each(functools.partial(_one_bond, sizes=sizes), bond, market)


def _one_bond(bond: ConvertibleBond, market: BlackScholes, sizes: Sizes) -> Estimate:
    lines = [timeline(bond, market, sizes.steps // 4, sizes.fixings, parts) for parts in (1, 4)]
    scales = mesh.spread(market, lines[0].times)
    held = []
    for line, parts in zip(lines, (1, 2), strict=True):
        clock = _clock(bond, market, line, sizes, coarsening=2 // parts)
        nodes = mesh.graded(bond, market, scales, sizes.nodes // 2, parts)
        held.append(roll_back(bond, market, line, nodes, clock, mesh.matched))
    coarse, fine = held
    decide = functools.partial(decide_today, bond, market, clock.holds)
    values = decide(jnp.concatenate([fine + (fine - coarse) / 3, fine[:1], coarse[:1]]))
    error = abs(values[-2] - values[-1]) / 3
    shared = _RESIDUE * scales.deviation + _unresolved(bond, market, sizes) * scales.spacing
    error += shared * bond.scale(market.spot)
    if len(fine) > 1:
        error += windows.EMPTY_SHARE * abs(values[0] - values[1])
    return Estimate(values[0], jax.lax.stop_gradient(error), _fits(bond, sizes))


def _clock(
    bond: ConvertibleBond, market: BlackScholes, line: Timeline, sizes: Sizes, coarsening: int
) -> clocks.Clock:
    """A continuous clock is coarsened with the mesh, so that its error extrapolates too."""
    watch = bond.watch
    if watch is None:
        return clocks.Clock()
    if isinstance(watch.clock, MovingWindow):
        chain = windows.window_chain(watch.clock, sizes.hits)
        return clocks.FixingClock(bond, line, sizes.fixings, chain)
    if not watch.is_continuous:
        chain = clocks.counting_chain(watch, sizes.states)
        return clocks.FixingClock(bond, line, sizes.fixings, chain)
    if isinstance(watch.clock, Parisian):
        return clocks.ExcursionClock(bond, market.spot, line, sizes.states // coarsening)
    if isinstance(watch.clock, ParAsian):
        return clocks.OccupationClock(watch, market.spot, sizes.states // coarsening**2)
    return clocks.TouchClock(watch, market.spot)


def _unresolved(bond: ConvertibleBond, market: BlackScholes, sizes: Sizes) -> Number:
    """The error, per spacing, from a continuous clock too short for extrapolation to work."""
    watch = bond.watch
    if watch is None or not watch.is_continuous:
        return 0.0
    left = watch.clock.time_left(watch.beyond(market.spot))
    return jnp.where((left > 0) & (left < 8 * bond.maturity / sizes.steps), _SHORT_CLOCK, 0.0)


def _fits(bond: ConvertibleBond, sizes: Sizes) -> Number:
    watch = bond.watch
    if watch is None or watch.is_continuous:
        return jnp.asarray(True)
    clock, fits = watch.clock, watch.fixing_count(bond.maturity) <= sizes.fixings
    if isinstance(clock, MovingWindow):
        return fits & jnp.any(jnp.asarray(sizes.hits) == clock.hits)
    return fits & (clock.needed(clock.step) < sizes.states)
