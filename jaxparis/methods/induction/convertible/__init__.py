"""Convertible bonds by backward induction on a graded grid."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.execution.batching import each
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import BondCredit, SpreadCredit
from jaxparis.methods.base import Estimate, Method, check_size
from jaxparis.methods.induction.convertible.greeks import greeks
from jaxparis.methods.induction.convertible.grid import odds, solve
from jaxparis.methods.induction.convertible.rights import Odds
from jaxparis.methods.induction.convertible.sizes import (
    MOST_FIXINGS,
    MOST_STATES,
    Room,
    Sizes,
    fits,
    read_sizes,
)
from jaxparis.methods.induction.sizes import USUAL_ROOM
from jaxparis.methods.induction.windows import as_hits
from jaxparis.methods.volga import with_bumped_volga
from jaxparis.numerics.pytree import static
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import readable

__all__ = ["ConvertibleGrid"]

_VOL_SHARE, _VOLGA_CAUTION = 0.15, 0.6
"""For volga. A bump cancels most of a bond's error; `benchmarks/bond_errors.py` checks how much."""


class ConvertibleGrid(Method):
    """Explicit steps on a mesh that is densest at the levels, extrapolated from two grids.

    The finer has at least `steps` steps and has `nodes` cells, and a quarter more for a reset or a
    conditional put. Its error falls as 1/steps when `nodes` grows as √steps.

    The other settings are read from concrete inputs. `states` is the number of states of a clock,
    `fixings` is the most that a bond may have, and `hits` lists the values that a `MovingWindow`
    takes in the batch. `slices` is the number of conversion prices at which a bond with a reset is
    valued. `rooms` records what was read for each clause.

    If it `refines`, a bond without a trigger under a spread model takes a grid twice as fine as the
    usual, or three times if its call has a notice: its credit risk ends at edges that the usual one
    places roughly.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> bond = jp.ConvertibleBond(face=100, maturity=2, conversion_ratio=1)
    >>> round(float(jp.price(bond, market, jp.methods.ConvertibleGrid())), 2)
    106.61
    """

    steps: int = static(default=3072)
    nodes: int = static(default=112)
    states: int | None = static(default=None)
    fixings: int | None = static(default=None)
    hits: tuple[int, ...] | None = static(default=None)
    slices: int | None = static(default=None, kw_only=True)
    rooms: tuple[Room, ...] | None = static(default=None, kw_only=True)
    refines: bool = static(default=True, kw_only=True)

    tolerance: ClassVar[float] = 3e-4
    preference: ClassVar[int | None] = 50
    book_sizes: ClassVar[tuple[int, ...]] = (4,)

    def check_structure(self) -> None:
        check_size(self, "steps", 64, 262_144)
        check_size(self, "nodes", 32, 4096)
        if self.nodes % 4:
            raise ValueError(f"ConvertibleGrid.nodes must be a multiple of 4, not {self.nodes}")
        for name, most in (("states", MOST_STATES), ("fixings", MOST_FIXINGS), ("slices", 32)):
            if getattr(self, name) is not None:
                check_size(self, name, 1, most)
        vars(self)["hits"] = as_hits(self.hits, self.name)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return bond_obstacles(terms, market)

    def sized(self, terms: Any, market: Any) -> Self:
        method = self.altered(**read_sizes(self, terms, market))
        is_usual = (self.steps, self.nodes) == (ConvertibleGrid.steps, ConvertibleGrid.nodes)
        has_edges = terms.watch is None and isinstance(market.credit, SpreadCredit)
        if self.refines and is_usual and has_edges:
            notice = 0.0 if terms.call is None else readable(terms.call.notice)
            times = 3 if is_traced(notice) or np.any(notice) else 2
            return method.altered(steps=times**2 * self.steps, nodes=times * self.nodes)
        return method

    def book_settings(self) -> list[Self]:
        return [self] if self.fixings else [self.altered(fixings=USUAL_ROOM.fixings), self]

    @property
    def sizes(self) -> Sizes:
        """The static sizes of a method that is `sized`."""
        return Sizes(self.steps, self.nodes, self.fixings or 0, self.slices or 1, self.rooms or ())

    def estimate(self, terms: Any, market: Any) -> Estimate:
        def one(bond: ConvertibleBond, market: BlackScholes) -> Estimate:
            found = solve(bond, market, self.sizes)
            return Estimate(found.values[0], found.error, fits(bond, self.sizes))

        return each(one, terms, market)

    def greeks(
        self, terms: Any, market: Any, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, jax.Array], dict[str, jax.Array]]:
        if "volga" in names:
            return with_bumped_volga(self, terms, market, names, _VOL_SHARE, _VOLGA_CAUTION)
        return each(functools.partial(greeks, sizes=self.sizes, names=names), terms, market)

    def odds(self, terms: ConvertibleBond, market: BlackScholes) -> Odds:
        """The chances of what may befall each of a batch of valid bonds. Runs inside `jit`."""

        def one(bond: ConvertibleBond, market: BlackScholes) -> Odds:
            found = odds(bond, market, self.sizes)
            return jax.tree.map(lambda x: jnp.where(fits(bond, self.sizes), x, jnp.nan), found)

        return each(one, terms, market)


def bond_obstacles(terms: Any, market: Any) -> Iterator[str]:
    """What lies outside the rollback that the bond methods share."""
    if not isinstance(terms, ConvertibleBond):
        # Three obstacles, so that no message about an option names this as the nearest method.
        yield from ["a contract other than a convertible bond"] * 3
        return
    if not isinstance(market, BlackScholes):
        yield f"a bond in a {type(market).__name__} market"
    elif not isinstance(market.credit, BondCredit | None):
        yield f"a bond with {type(market.credit).__name__} credit"
    for trigger in terms.triggers:
        if type(trigger) not in (Touch, Parisian, ParAsian, MovingWindow):
            yield f"a bond with a {type(trigger).__name__} trigger"
