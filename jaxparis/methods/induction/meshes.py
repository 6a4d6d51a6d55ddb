"""What the methods share that solve an option's equation on a mesh of prices."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxparis.contracts.any_of import JointWatch
from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.contracts.triggers import WindowTrigger
from jaxparis.markets.base import Market
from jaxparis.methods.induction.automata import CLOCKS, clock_obstacles
from jaxparis.methods.induction.grids import layout
from jaxparis.methods.induction.grids.reading import noiseless
from jaxparis.methods.induction.ladders import LadderMethod, Reading, each_ladder
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.perturbation import frozen

_LEAST_DEVIATION = 1e-6
_MOST_DRIFT = 40.0
"""A diffusion that drifts more deviations than this in its life is taken to have no noise."""


class MeshMethod(LadderMethod):
    """A method that solves once for each contract, unless its price has no noise."""

    tolerance: ClassVar[float] = 2.5e-4
    book_sizes: ClassVar[tuple[int, ...]] = (1,)

    def compiles_quickly(self, terms: Any, market: Any, names: tuple[str, ...] = ()) -> bool:
        return True

    def on_meshes(self, terms: Terms, market: Any, spots: jax.Array, order: int) -> Reading:
        """One contract at a list of spots, with derivatives in the spot up to `order`."""
        raise NotImplementedError

    def read(self, terms: Terms, market: Market, order: int) -> Reading:
        kernel = functools.partial(self._read_one, order)
        # Over many contracts, reverse mode solves each again rather than keep them all.
        many = self.parts(terms, market)
        shared = isinstance(terms.payoff, Ramp) and not market.has_surface
        return each_ladder(jax.checkpoint(kernel) if many else kernel, terms, market, shared)

    def _read_one(self, order: int, terms: Terms, market: Any, spots: jax.Array) -> Reading:
        terms, market = jax.tree.map(jnp.asarray, (terms, market))
        if market.has_surface:
            market = market.altered(spot=spots[0]).localized().altered(spot=market.spot)
        deviation = layout.deviation(*frozen((terms, market)))
        drift = abs(market.carry(terms.maturity)) * market.is_diffusion
        fixings = getattr(self, "fixings", None) or 0
        return jax.lax.cond(
            deviation > jnp.maximum(drift / _MOST_DRIFT, _LEAST_DEVIATION),
            lambda: self.on_meshes(terms, market, spots, order),
            lambda: noiseless(terms, market, spots, order, deviation, fixings),
        )


def mesh_obstacles(
    terms: Any, market: Market, *, models: bool = False, merges: bool = False
) -> Iterator[str]:
    """What no mesh prices. `option_obstacles` and `clock_obstacles` explain the flags."""
    yield from option_obstacles(
        terms,
        market,
        clocks=(None, *CLOCKS),
        corridors=CLOCKS,
        jumps=True,
        own_payoffs=True,
        american=True,
        fixings=True,
        schedules=True,
        curves=True,
        models=models,
    )
    yield from clock_obstacles(terms, merges)
    watch = terms.watch if isinstance(terms, Terms) else None
    if isinstance(watch, JointWatch) and watch.is_continuous:
        yield "two triggers watched continuously"


def has_window(terms: Terms) -> bool:
    """Whether the option has one Parisian or ParAsian clock, watched continuously."""
    watch = terms.watch
    return watch is not None and watch.is_continuous and isinstance(watch.clock, WindowTrigger)
