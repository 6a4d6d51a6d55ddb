"""European options watched at fixings, by exact Gaussian transitions between them."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.advance import holds_along
from jaxparis.contracts.option import Terms
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.curves import LocalVol, VolCurve
from jaxparis.methods import european
from jaxparis.methods.base import check_size, room
from jaxparis.methods.induction.automata import CLOCKS, clock_obstacles
from jaxparis.methods.induction.ladders import LadderMethod, Reading, each_ladder
from jaxparis.methods.induction.quadrature import fourier
from jaxparis.methods.induction.quadrature.fourier import Dates, Grid, Tiers
from jaxparis.methods.induction.quadrature.ladder import climb
from jaxparis.methods.induction.quadrature.nodes import nodes_needed
from jaxparis.methods.induction.sizes import LARGE_ROOM, USUAL_ROOM, OnFixings, Room, tier_of
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.autodiff import jet
from jaxparis.numerics.batching import largest_in_lanes
from jaxparis.numerics.pytree import Number, batch_shape, static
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


class Quadrature(OnFixings, LadderMethod):
    """European options watched at fixings, with any clock, on flat inputs or curves.

    `fixings` is the most fixings to come, `states` the most states of a clock, and `nodes` the
    size of the grid in log price. Each is read from the inputs unless it is given. The cost is
    their product, and the error falls faster than any power of `nodes`. If `tiered`, `states` and
    `nodes` are the most, and each contract pays for about as many as it needs.
    """

    nodes: int | None = static(default=None)

    tolerance: ClassVar[float] = 1e-7
    preference: ClassVar[int | None] = 30
    book_sizes: ClassVar[tuple[int, ...]] = (8,)

    def check_structure(self) -> None:
        self.check_room(_LIMITS)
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
        )
        if isinstance(market, BlackScholes):
            if isinstance(market.vol, LocalVol):
                yield "with local volatility"
            if market.dividends is not None:
                yield "with dated dividends"
        yield from clock_obstacles(terms, merges=False)

    def sized(self, terms: Terms, market: BlackScholes) -> Self:
        method, fixings = self.with_room(terms, _LIMITS)
        if self.nodes is None or self.tiered:
            market = market.altered(vol=readable(market.vol))
            needed = nodes_needed(readable(terms), market, fixings)
            nodes = room(self, "nodes", needed, least=256, most=_MOST_NODES)
            method = method.altered(nodes=nodes, tiered=self.tiered or self.guesses_room(terms))
        assert method.states and method.nodes
        if method.states * method.nodes > _MOST_VALUES:
            raise ValueError(
                f"Quadrature would need {method.states:,} states on {method.nodes:,} nodes, past "
                f"its limit of {_MOST_VALUES:,} values: use MonteCarlo"
            )
        return method

    def book_settings(self) -> list[Self]:
        if self != Quadrature():
            return [self]
        rooms = ((USUAL_ROOM, 1536), (LARGE_ROOM, 4096))
        return [*(self.altered(**r._asdict(), nodes=n, tiered=True) for r, n in rooms), self]

    def fits(self, terms: Terms) -> Number:
        is_decided = (terms.watch.clock.triggered > 0) | terms.watch.fires_now(None)
        return self.has_room(terms) | is_decided

    def read(self, terms: Terms, market: BlackScholes, order: int) -> Reading:
        def moved(shift: Number) -> tuple[Number, Number]:
            return self._value(terms, market.altered(spot=market.spot + shift))

        values, error = jet(moved, 0.0, order)
        return Reading(values, error, exercised=False)

    def _value(self, terms: Terms, market: BlackScholes) -> tuple[Number, Number]:
        """The value and its error."""
        if 0 in (shape := batch_shape(terms, market)):
            return jnp.zeros(shape), jnp.zeros(shape)
        leg, error = each_ladder(self._surviving_leg, terms, market)
        whole = european.vanilla(terms, market)
        owed = terms.knocks_in * terms.rebate * market.discount(terms.maturity)
        value = european.by_parity(terms, market, whole, whole - leg - owed)
        error = jnp.where(european.is_decided(terms, market), 0.0, error) + 1e-13
        return value, error * european.legs_size(terms, market)

    def _surviving_leg(
        self, terms: Terms, market: BlackScholes, spots: Number
    ) -> tuple[Number, Number]:
        """One contract at a list of spots, with its error as a share of the legs' size."""
        assert self.fixings
        still = market.variance(terms.maturity) < _LEAST_DEVIATION**2
        noisy_terms = terms.altered(maturity=jnp.where(still, _AN_INSTANT, terms.maturity))
        noisy = market.altered(vol=_unless(still, market.vol))
        on_grid = self._on_grid(noisy_terms, noisy, spots)
        along_forward = jax.lax.cond(
            largest_in_lanes(still),
            functools.partial(_along_forward, terms, market, spots, self.fixings),
            lambda: (jnp.zeros_like(spots), jnp.zeros(spots.shape, bool)),
        )
        leg, error = (jnp.where(still, *pair) for pair in zip(along_forward, on_grid, strict=True))
        return leg, error

    def _on_grid(self, terms: Terms, market: BlackScholes, spots: Number) -> tuple[Number, Number]:
        assert self.fixings and self.nodes
        dates = Dates.of(terms, market, self.fixings)
        nodes = np.array(self.tiers(self.nodes, _NODE_TIERS))
        spare = nodes // 4 * (len(spots) > 1)
        tiers = Tiers(
            *self.clock_tiers(terms, _STATE_TIERS),
            sizes=(nodes + spare).tolist(),
            size_tier=tier_of(dates.nodes_needed, nodes.tolist()),
        )
        own_nodes, own_spare = (jnp.asarray(x)[tiers.size_tier] for x in (nodes, spare))
        cell, size = fourier.spacing(dates, own_nodes), tiers.sizes[-1]

        def solve(centre: Number) -> Number:
            return fourier.solve(terms, market, dates, Grid(centre, cell, size), tiers)

        def read(spot: Number, centre: Number, solution: Number) -> Number:
            return fourier.value_at(spot, dates, Grid(centre, cell, size), solution)

        # As integers the places carry no tangent, so delta and gamma cost no further solve.
        leg = climb(solve, read, spots, jnp.round(jnp.log(spots) / cell).astype(int), own_spare)
        return leg, fourier.relative_error(dates, own_nodes)


def _unless(still: Number, vol: Any) -> Any:
    """A flat vol or a curve, replaced by 100% where the grid would otherwise divide by zero."""
    if isinstance(vol, VolCurve):
        return vol.altered(vols=jnp.where(still, 1.0, vol.vols))
    return jnp.where(still, 1.0, vol)


def _along_forward(
    terms: Terms, market: BlackScholes, spots: Number, fixings: int
) -> tuple[Number, Number]:
    """The surviving leg of a price without noise, and whether what noise it has might matter."""
    times, exists = terms.watch.fixing_times(terms.maturity, fixings)
    noise = jax.lax.stop_gradient(8 * jnp.sqrt(abs(market.variance(terms.maturity))))
    shifted = spots * (1 + noise * np.array([0.0, -1.0, 1.0])[:, None])
    paths = shifted[..., None] * jnp.exp(market.carry(times))
    held = holds_along(terms.watch, times, paths) & exists
    first = jnp.where(held.any(axis=-1), jnp.argmax(held, axis=-1), -1)
    paid = jnp.where(terms.rebate_at_trigger > 0, times[first[0]], terms.maturity)
    rebate = terms.rebate * (1 - terms.knocks_in) * market.discount(paid)
    owed = terms.rebate * terms.knocks_in * market.discount(terms.maturity)
    survived = european.vanilla(terms, market.altered(spot=spots)) - owed
    return jnp.where(first[0] < 0, survived, rebate), (first != first[0]).any(axis=0)
