"""One bond on two nested grids, and the extrapolation between them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import CLAUSES, ConvertibleBond
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import SpreadCredit
from jaxparis.methods.induction import windows
from jaxparis.methods.induction.convertible import clocks, closes, mesh, resets
from jaxparis.methods.induction.convertible.rights import Odds, Values
from jaxparis.methods.induction.convertible.rollback import decide_today, roll_back
from jaxparis.methods.induction.convertible.sizes import Sizes, ratio_of_levels
from jaxparis.methods.induction.convertible.timeline import Timeline, timeline
from jaxparis.numerics.special import normal_tail

_SHORT_CLOCK = 2e-3

_RESIDUE = 1.8e-5
"""The error that both grids share, for each clause, as a share of the bond's scale per deviation of
the price. `benchmarks/bond_errors.py` fits it."""

MERGING_SHARE = 5e-4
"""The same for a clock with merged states, per deviation over its window.
`benchmarks/bond_errors.py` checks it against a simulation."""

FREE_EDGE = 0.025
"""A share of the value that the spread takes. `benchmarks/bond_errors.py` fits it."""

_OVERLAP = 1e-3
"""The share of the bond's scale that hangs on a clock which the other side's hits empty."""


class Solution(NamedTuple):
    """The `values` are the extrapolated one, that of the finer grid, and that of the coarser.

    `shared` is the error of the value that the two grids have in common. Its `ripple` comes and
    goes as the inputs move, where the rest moves smoothly with them.
    """

    values: jax.Array
    shared: jax.Array
    ripple: jax.Array

    @property
    def error(self) -> jax.Array:
        """That of the finer grid, before the extrapolation."""
        return abs(self.values[1] - self.values[2]) / 3 + self.shared


def solve(bond: ConvertibleBond, market: BlackScholes, sizes: Sizes) -> Solution:
    """One bond. `sizes.read_sizes` finds the sizes that it needs."""
    market = market.localized()
    (coarse, _, _), (fine, clock, scales) = (
        _on_grid(bond, market, sizes, parts) for parts in (1, 2)
    )
    held = jax.tree.map(lambda a, b: jnp.stack([b + (b - a) / 3, b, a])[:, 0], coarse, fine)
    share = _RESIDUE * scales.deviation * max(len(bond.triggers), 1)
    share += _unresolved(bond, market, sizes) * scales.spacing
    share += _free_edge(bond, market) * scales.spacing
    ripple = share * bond.scale(market.spot)
    share += _clocks_error(bond, sizes, scales.deviation**2 / jnp.maximum(bond.maturity, 1e-9))
    shared = share * bond.scale(market.spot) + resets.slicing_error(fine.value)
    values = decide_today(bond, market, clock, held).value
    return Solution(values, *jax.lax.stop_gradient((shared, ripple)))


def odds(bond: ConvertibleBond, market: BlackScholes, sizes: Sizes) -> Odds:
    """The odds of one bond, on the coarser grid: each costs as much to roll back as the value."""
    market = market.localized()
    held, clock, _ = _on_grid(bond, market, sizes, parts=1, with_odds=True)
    return jax.tree.map(lambda x: x[0], decide_today(bond, market, clock, held).odds)


def _on_grid(
    bond: ConvertibleBond, market: BlackScholes, sizes: Sizes, parts: int, with_odds: bool = False
) -> tuple[Values, clocks.Clock, mesh.Spread]:
    """The values before today's decisions."""
    line, nodes, clock, scales = laid_out(bond, market, sizes, parts)
    return roll_back(bond, market, line, nodes, clock, mesh.matched, with_odds), clock, scales


def laid_out(
    bond: ConvertibleBond,
    market: BlackScholes,
    sizes: Sizes,
    parts: int,
    stops: jax.Array | None = None,
) -> tuple[Timeline, mesh.Mesh, clocks.Clock, mesh.Spread]:
    """The grid with each cell of the coarser one in `parts`, and a node on each of `stops`."""
    fixings = 0 if bond.watch is None or bond.watch.is_continuous else sizes.fixings
    coarse, line = (
        timeline(bond, market, sizes.steps // 4, fixings, n, stops) for n in (1, parts**2)
    )
    # A reset or a put has levels of its own, and the prices between them need cells too.
    cells = sizes.nodes // 2 + (sizes.nodes // 16 * 2 if set(bond.named_triggers) - {"call"} else 0)
    scales = mesh.spread(market, jnp.maximum(coarse.times, line.early))
    nodes = mesh.graded(bond, market, scales, cells, parts)
    if fixings:
        near = mesh.spread(market, jnp.minimum(coarse.times, line.early), scales.drifts)
        nodes = nodes._replace(near=mesh.graded(bond, market, near, cells, parts).logs)
        shares = resets.proportions(bond, market.spot, scales.deviation, sizes.slices)
        clock: clocks.Clock = closes.FixingClock(bond, market, line, sizes, shares)
    else:
        clock = _continuous(bond, market, line, sizes.rooms[0].states)
    return line, nodes, clock, scales


def _continuous(
    bond: ConvertibleBond, market: BlackScholes, line: Timeline, columns: int
) -> clocks.Clock:
    """A continuous clock is coarsened with the mesh, so that its error extrapolates too."""
    watch, coarsening = bond.watch, 2 if line.parts == 1 else 1
    if watch is None:
        return clocks.Clock()
    if isinstance(watch.clock, Parisian):
        return clocks.ExcursionClock(bond, market.spot, line, columns // coarsening)
    if isinstance(watch.clock, ParAsian):
        return clocks.OccupationClock(watch, market.spot, columns // coarsening**2)
    return clocks.TouchClock(watch, market.spot)


def _unresolved(bond: ConvertibleBond, market: BlackScholes, sizes: Sizes) -> jax.Array:
    """The error, per spacing, from a continuous clock too short for extrapolation to work."""
    watch = bond.watch
    if watch is None or not watch.is_continuous:
        return jnp.zeros(())
    left = watch.clock.time_left(watch.beyond(market.spot))
    return jnp.where((left > 0) & (left < 8 * bond.maturity / sizes.steps), _SHORT_CLOCK, 0.0)


def _free_edge(bond: ConvertibleBond, market: BlackScholes) -> jax.Array:
    """The error, per spacing, from where a spread's risk ends before a call with notice."""
    if bond.call is None or not isinstance(market.credit, SpreadCredit):
        return jnp.zeros(())
    is_free = (bond.call.notice > 0) & (bond.call.at_once == 0) & (bond.call.start < bond.maturity)
    return is_free * FREE_EDGE * -jnp.expm1(-market.credit.exposure(bond.maturity))


def _clocks_error(bond: ConvertibleBond, sizes: Sizes, variance: jax.Array) -> jax.Array:
    """The error of keeping fewer states than the clocks have, with this `variance` a year."""
    error, memory = jnp.zeros(()), jnp.zeros(())
    for name, watch in bond.watches.items():
        clock, room = watch.clock, sizes.rooms[CLAUSES.index(name)]
        pause = getattr(bond, name).pause if room.pauses else 0.0
        window = clock.of * clock.step if isinstance(clock, MovingWindow) else 0.0
        memory = jnp.maximum(memory, pause + window)
        if room.pauses or not all(windows.is_exact(hits, clock.of) for hits in room.hits):
            error += MERGING_SHARE * jnp.sqrt(
                variance * jnp.minimum(pause / 4 + window, bond.maturity)
            )
    if sizes.rooms[0].apart:
        # The price must cross from the call's level to the nearest other, and come back.
        distance = 2 * jnp.log(ratio_of_levels(bond))
        error += _OVERLAP * 2 * normal_tail(distance / jnp.sqrt(variance * memory + 1e-12))
    return error
