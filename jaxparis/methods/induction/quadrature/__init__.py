"""European options watched at fixings, by exact transitions between them."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import Fixings
from jaxparis.execution.batching import largest_in_lanes
from jaxparis.markets.base import Market
from jaxparis.methods import deterministic, european
from jaxparis.methods.base import check_size, room
from jaxparis.methods.formulas.fourier import vanilla as fourier_vanilla
from jaxparis.methods.induction.automata import CLOCKS, clock_obstacles
from jaxparis.methods.induction.ladders import LadderMethod, Reading, each_ladder
from jaxparis.methods.induction.quadrature import fourier, gaussian, spectral
from jaxparis.methods.induction.quadrature.dates import Dates, Grid
from jaxparis.methods.induction.quadrature.fourier import Tiers, Transitions
from jaxparis.methods.induction.quadrature.ladder import climb
from jaxparis.methods.induction.sizes import LARGE_ROOM, USUAL_ROOM, OnFixings, Room, tier_of
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.autodiff import jet
from jaxparis.numerics.pytree import Real, batch_shape, static
from jaxparis.numerics.static_sizes import readable

__all__ = ["Quadrature"]

_LIMITS = Room(fixings=2**16, states=2**12)
_MOST_NODES = 2**18
_MOST_VALUES = 2**25
_STATE_TIERS = (4, 16, 32, 64)
_NODE_TIERS = (384, 768, 1536)
_LEAST_DEVIATION = 1e-7
"""With less noise than this in its life, the price is taken to follow its forward."""
_AN_INSTANT = 1e-4
"""The maturity that the grid is then given, at a vol of 100%, for a result that is not used."""
_MODEL_TOLERANCE = 1e-4
_TABLES = 6
"""Listed fixings may have this many lengths of period, before a variance's tables are mixed."""
_ROUGH_SHARE = 0.5
"""The error with a variance axis, as a share of the distance from a solve on a rougher grid.
`benchmarks/error_constants.py` fits it."""


class Quadrature(OnFixings, LadderMethod):
    """European options watched at fixings, with any clock, in any model but a local vol.

    `fixings` is the most fixings to come, `states` the most states of a clock, and `nodes` the
    size of the grid in log price. Each is read from the inputs unless it is given. The cost is
    their product, and the error falls faster than any power of `nodes`. If `tiered`, `states` and
    `nodes` are the most, and each contract pays for about as many as it needs. `variances` is
    the size of the grid in a stochastic variance.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Touch(above=130, monitoring=1 / 12))
    >>> round(float(jp.price(option, market, jp.methods.Quadrature())), 5)
    4.26026
    """

    nodes: int | None = static(default=None)
    variances: int = static(default=20, kw_only=True)

    tolerance: ClassVar[float] = 1e-7
    preference: ClassVar[int | None] = 30
    book_sizes: ClassVar[tuple[int, ...]] = (8,)

    def check_structure(self) -> None:
        self.check_room(_LIMITS)
        check_size(self, "variances", 6, 64)
        if self.nodes is not None:
            check_size(self, "nodes", 32, _MOST_NODES)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        yield from option_obstacles(
            terms,
            market,
            clocks=CLOCKS,
            corridors=CLOCKS,
            jumps=True,
            continuous=False,
            fixings=True,
            schedules=True,
            curves=True,
            models=True,
        )
        if market.has_local_vol:
            yield "with local volatility"
        if market.dividends is not None:
            yield "with dated dividends"
        yield from clock_obstacles(terms, merges=False)

    def tolerance_in(self, market: Market) -> float:
        return self.tolerance if market.is_lognormal else _MODEL_TOLERANCE

    def sized(self, terms: Terms, market: Any) -> Self:
        method, fixings = self.with_room(terms, _LIMITS)
        has_variance = market.variance_process is not None
        if self.nodes is None or self.tiered:
            known, market = readable(
                (terms, market.altered(spot=1.0, rate=0.0, dividend_yield=0.0))
            )
            if market.is_lognormal:
                needed = gaussian.most_nodes(known, market, fixings)
            else:
                needed = spectral.most_nodes(known, market, method.fixings or 0, given=self.nodes)
            nodes = room(self, "nodes", needed, least=256, most=_MOST_NODES)
            method = method.altered(nodes=nodes, tiered=self.tiered or self.guesses_room(terms))
        assert method.states and method.nodes
        nodes = method.nodes * (self.variances if has_variance else 1)
        if method.states * nodes > _MOST_VALUES:
            raise ValueError(
                f"Quadrature would need {method.states:,} states on {nodes:,} nodes, past "
                f"its limit of {_MOST_VALUES:,} values: use MonteCarlo"
            )
        return method

    def book_settings(self) -> list[Self]:
        if self != Quadrature():
            return [self]
        rooms = ((USUAL_ROOM, 1536), (LARGE_ROOM, 4096))
        return [*(self.altered(**r._asdict(), nodes=n, tiered=True) for r, n in rooms), self]

    def fits(self, terms: Terms) -> Real:
        is_decided = (terms.watch.clock.triggered > 0) | terms.watch.fires_now(None)
        return self.has_room(terms) | is_decided

    def read(self, terms: Terms, market: Any, order: int) -> Reading:
        def moved(shift: jax.Array) -> tuple[jax.Array, jax.Array]:
            return self._values(terms, market.altered(spot=market.spot + shift))

        both, error = jet(moved, jnp.zeros(()), order)
        values, rough = (tuple(x[i] for x in both) for i in (0, -1))
        return Reading(values, error, exercised=False, rough=None if market.is_lognormal else rough)

    def _values(self, terms: Terms, market: Any) -> tuple[jax.Array, jax.Array]:
        """The value, stacked on any rougher one, and its error."""
        if 0 in (shape := batch_shape(terms, market)):
            return jnp.zeros((1, *shape)), jnp.zeros(shape)
        legs, error, survives = each_ladder(self._surviving_leg, terms, market)
        whole = (european.vanilla if market.is_lognormal else fourier_vanilla)(terms, market)
        owed = terms.knocks_in * terms.rebate * market.discount(terms.maturity)
        fired_legs = jnp.where(survives, 0.0, whole - jnp.stack(legs) - owed)
        values = european.by_parity(terms, market, whole, fired_legs)
        error = jnp.where(european.is_decided(terms, market), 0.0, error) + 1e-13
        return values, error * european.legs_size(terms, market) + abs(values[0] - values[-1])

    def _surviving_leg(
        self, terms: Terms, market: Any, spots: jax.Array
    ) -> tuple[list[jax.Array], jax.Array, jax.Array]:
        """One contract at a list of spots, with its error as a share of the legs' size.

        The last result says where it is sure to survive, which leaves the leg to the vanilla.
        """
        assert self.fixings
        still = market.typical_variance(terms.maturity) < _LEAST_DEVIATION**2
        noisy_terms = terms.altered(maturity=jnp.where(still, _AN_INSTANT, terms.maturity))
        noisy = _unless(still, market) if market.is_lognormal else market
        legs, error = self._on_grids(noisy_terms, noisy, spots)
        rebate, is_close, fires = jax.lax.cond(
            largest_in_lanes(still),
            functools.partial(_along_forward, terms, market, spots, self.fixings),
            lambda: (jnp.zeros_like(spots), *jnp.zeros((2, len(spots)), bool)),
        )
        legs = [jnp.where(still, rebate, leg) for leg in legs]
        return legs, jnp.where(still, is_close, error), still & ~fires

    def _on_grids(
        self, terms: Terms, market: Any, spots: jax.Array
    ) -> tuple[list[jax.Array], jax.Array]:
        assert self.fixings and self.nodes
        dates, clocks = Dates.of(terms, self.fixings), self.clock_tiers(terms, _STATE_TIERS)

        def with_spare(nodes: Any) -> Any:
            return nodes + nodes // 4 * (len(spots) > 1)

        def legs(moves: Transitions, nodes: list[int], tier: Any = 0) -> list[jax.Array]:
            tiers = Tiers(*clocks, sizes=[*map(with_spare, nodes)], size_tier=tier)
            spare = with_spare(own := jnp.asarray(nodes)[tier]) - own
            return list(_climbed(terms, market, dates, moves, tiers, spots, spare=spare).T)

        if market.is_lognormal:
            nodes = self.tiers(self.nodes, _NODE_TIERS)
            tier = tier_of(gaussian.own_nodes(dates, market), nodes)
            exact = gaussian.Gaussian(dates, market, nodes=jnp.asarray(nodes)[tier])
            return legs(exact, nodes, tier), exact.error

        def solved(nodes: int, variances: int, tables: int) -> tuple[list[jax.Array], jax.Array]:
            tables = tables if isinstance(terms.watch.clock.monitoring, Fixings) else 1
            size = with_spare(nodes)
            moves = spectral.Spectral(
                dates, market, nodes=nodes, size=size, variances=variances, tables=tables
            )
            return legs(moves, [nodes]), moves.error

        found, error = solved(self.nodes // 8 * 8, self.variances, _TABLES)
        if market.variance_process is not None:
            (rough,), _ = solved(self.nodes // 16 * 8, self.variances * 7 // 10, _TABLES - 1)
            found.append(found[0] + _ROUGH_SHARE * (rough - found[0]))
        return found, error


def _climbed(
    terms: Terms,
    market: Market,
    dates: Dates,
    moves: Transitions,
    tiers: Tiers,
    spots: jax.Array,
    *,
    spare: jax.Array,
) -> jax.Array:
    """The surviving leg at each of `spots`, with any rougher one beside it."""

    def grid_at(centre: jax.Array) -> Grid:
        return Grid(centre + moves.lean, moves.cell, tiers.sizes[-1])

    def solve(centre: jax.Array) -> Any:
        return fourier.solve(terms, market, dates, moves, grid_at(centre), tiers)

    def read(spot: jax.Array, centre: jax.Array, solution: Any) -> jax.Array:
        start = jnp.log(spot) - grid_at(centre).origin
        return jnp.exp(dates.tilt * start) * moves.value_at(start, solution, grid_at(centre))

    # As integers the places carry no tangent, so delta and gamma cost no further solve.
    return climb(solve, read, spots, jnp.round(jnp.log(spots) / moves.cell).astype(int), spare)


def _unless(still: jax.Array, market: Any) -> Any:
    """A lognormal market with a vol of 100% where the grid would otherwise divide by zero."""
    if market.has_exponent:
        return market.altered(vol=jnp.where(still, 1.0, market.vol))
    return market.altered(**{"vol.vols": jnp.where(still, 1.0, market.vol.vols)})


def _along_forward(
    terms: Terms, market: Any, spots: jax.Array, fixings: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """For a price without noise: a knock-out's rebate, if noise might matter, and if it fires."""
    noise = jax.lax.stop_gradient(8 * jnp.sqrt(abs(market.typical_variance(terms.maturity))))
    firing = jnp.vectorize(
        lambda spot: deterministic.firing_time(terms, market.altered(spot=spot), fixings)
    )
    times = firing(spots * (1 + noise * np.array([0.0, -1.0, 1.0])[:, None]))
    fires, rebate = deterministic.rebate_on_firing(terms, market, times[0])
    return rebate * (1 - terms.knocks_in), (times != times[0]).any(axis=0), fires
