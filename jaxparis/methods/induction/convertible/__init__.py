"""Convertible bonds by backward induction on a graded grid."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import BondCredit
from jaxparis.methods.base import Estimate, Method, check_size
from jaxparis.methods.induction.convertible.grid import Sizes, price_on_grid
from jaxparis.methods.induction.convertible.sizes import MOST_FIXINGS, MOST_STATES, read_sizes
from jaxparis.methods.induction.windows import as_hits
from jaxparis.numerics.pytree import static

__all__ = ["ConvertibleGrid"]


class ConvertibleGrid(Method):
    """Explicit steps on a mesh that is densest at the call's level, extrapolated from two grids.

    The finer has at least `steps` steps and has `nodes` cells. Its error falls as 1/steps when
    `nodes` grows as √steps. `states` is the number of clock states, `fixings` is the most that a
    bond may have, and `hits` lists the values that a `MovingWindow` takes in the batch. These
    three are read from concrete inputs.
    """

    steps: int = static(default=3072)
    nodes: int = static(default=112)
    states: int | None = static(default=None)
    fixings: int | None = static(default=None)
    hits: tuple[int, ...] | None = static(default=None)

    tolerance: ClassVar[float] = 3e-4
    preference: ClassVar[int | None] = 50

    def check_structure(self) -> None:
        check_size(self, "steps", 64, 262_144)
        check_size(self, "nodes", 32, 4096)
        if self.nodes % 4:
            raise ValueError(f"ConvertibleGrid.nodes must be a multiple of 4, not {self.nodes}")
        for name, most in (("states", MOST_STATES), ("fixings", MOST_FIXINGS)):
            if getattr(self, name) is not None:
                check_size(self, name, 1, most)
        vars(self)["hits"] = as_hits(self.hits, self.name)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return bond_obstacles(terms, market)

    def sized(self, terms: Any, market: Any) -> Self:
        return self.altered(**read_sizes(self, terms))

    def estimate(self, terms: Any, market: Any) -> Estimate:
        sizes = Sizes(self.steps, self.nodes, self.states or 0, self.fixings or 0, self.hits or ())
        return price_on_grid(terms, market, sizes)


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
    watch = terms.watch
    if watch is not None and type(watch.clock) not in (Touch, Parisian, ParAsian, MovingWindow):
        yield f"a bond with a {type(watch.clock).__name__} trigger"
