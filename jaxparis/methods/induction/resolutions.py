"""The four methods of backward induction. Each chooses a resolution for its kind of work."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.option import Terms
from jaxparis.contracts.product import Product
from jaxparis.contracts.triggers import MovingWindow, Parisian
from jaxparis.markets.credit import credit_of
from jaxparis.methods.base import check_size
from jaxparis.methods.induction import windows
from jaxparis.methods.induction.base import Induction
from jaxparis.methods.induction.sizes import Sizes, is_on_fixings, levels_on_edges
from jaxparis.methods.scope import CLOCKS, bond_obstacles, option_obstacles, product_obstacles
from jaxparis.numerics.pytree import static
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import readable

_LOOKS_PER_STEP = 8
"""Those of `Sizes` in each of an option's `steps`."""
_SLICES = 6
_MANY_LEVELS, _MOST_LEVELS = 12, 64
"""Each level of a continuous barrier takes an element and new matrices. Past the most, simulate."""


class Quadrature(Induction):
    """European options watched at fixings, with exact transitions from each to the next.

    Args:
        fixings, states: the most fixings to come, and the most states of the clocks. They are read
            from the contract by default.
        nodes: about how many prices the mesh has. The error falls faster than any power of it.
        variances: nodes in the variance: by default 14 under `Heston`, and 20 under `Bates`.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Touch(above=130, monitoring=1 / 12))
    >>> round(float(jp.price(option, market, jp.methods.Quadrature())), 5)
    4.26026
    """

    fixings: int | None = static(default=None)
    states: int | None = static(default=None)
    nodes: int | None = static(default=None)
    variances: int | None = static(default=None, kw_only=True)
    hits: tuple[int, ...] | None = static(default=None, kw_only=True)

    tolerance: ClassVar[float] = 1e-7
    preference: ClassVar[int | None] = 30

    def check_structure(self) -> None:
        super().check_structure()
        if self.variances is not None:
            check_size(self, "variances", 6, 64)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        yield from option_obstacles(
            terms, market, clocks=CLOCKS, continuous=False, models=True, **_ANY_TERMS
        )
        if market.has_local_vol:
            yield "with local volatility"
        if market.dividends is not None:
            yield "with dated dividends"
        yield from _window_obstacles(terms, merges=False)

    def tolerance_in(self, market: Any) -> float:
        return self.tolerance if market.is_lognormal else 1e-4

    def resolution(self, terms: Any, market: Any) -> Sizes:
        variances = self.variances or (20 if market.has_jumps else 14)
        return _for_option(terms, market, 0, variances=variances)


class FiniteDifference(Induction):
    """Any option or `Product` under Black-Scholes, with curves, local volatility and dividends.

    Args:
        nodes: about how many prices the mesh has.
        steps: steps in time, where exercise or a local vol needs them.
        clock_steps: steps over a continuous window.
        extrapolate: whether to remove the leading error of the steps, by a solve with longer ones.
        fixings, states: the static sizes of clocks on fixings, read from the contract by default.
        hits: the values that a `MovingWindow` takes in the batch, likewise.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> put = jp.Option(jp.Put(100), 1.0, exercise="american")
    >>> round(float(jp.price(put, market, jp.methods.FiniteDifference())), 2)
    6.09
    """

    nodes: int | None = static(default=None)
    steps: int = static(default=48)
    clock_steps: int = static(default=24)
    extrapolate: bool = static(default=True)
    fixings: int | None = static(default=None)
    states: int | None = static(default=None)
    hits: tuple[int, ...] | None = static(default=None, kw_only=True)

    preference: ClassVar[int | None] = 40

    def check_structure(self) -> None:
        super().check_structure()
        check_size(self, "steps", 4, 4096)
        check_size(self, "clock_steps", 4, 1024)
        if not isinstance(self.extrapolate, bool):
            raise ValueError(
                f"{self.name}.extrapolate must be True or False, not {self.extrapolate!r}"
            )

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return _obstacles(terms, market, models=False)

    def resolution(self, terms: Any, market: Any) -> Sizes:
        return _for_option(
            terms, market, self.steps, clock_steps=self.clock_steps, extrapolates=self.extrapolate
        )


class MarkovChain(Induction):
    """Options under jumps or a stochastic variance: continuous clocks, and American exercise.

    Args:
        fixings, states: the static sizes of clocks on fixings, read from the contract by default.
        nodes: about how many prices the mesh has.
        steps: steps in time, where exercise needs them.
        clock_steps: steps over a continuous window.
        variances: nodes in the variance, under `Heston` and `Bates`.

    >>> import jaxparis as jp
    >>> market = jp.Merton(100.0, 0.2, 0.05, jump_rate=1.0, jump_mean=-0.1, jump_vol=0.1)
    >>> put = jp.Option(jp.Put(100.0), 1.0, exercise="american")
    >>> round(float(jp.price(put, market, MarkovChain())), 2)
    7.72
    """

    fixings: int | None = static(default=None)
    states: int | None = static(default=None)
    nodes: int | None = static(default=None, kw_only=True)
    steps: int = static(default=48, kw_only=True)
    clock_steps: int = static(default=32, kw_only=True)
    variances: int = static(default=14, kw_only=True)
    hits: tuple[int, ...] | None = static(default=None, kw_only=True)

    preference: ClassVar[int | None] = 50

    def check_structure(self) -> None:
        super().check_structure()
        check_size(self, "steps", 8, 4096)
        check_size(self, "clock_steps", 4, 1024)
        check_size(self, "variances", 8, 48)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        yield from _obstacles(terms, market, models=True)
        if not market.has_exponent:
            yield "with a curve or a surface of vols"

    def resolution(self, terms: Any, market: Any) -> Sizes:
        return _for_option(
            terms, market, self.steps, clock_steps=self.clock_steps, variances=self.variances
        )


class ConvertibleGrid(Induction):
    """Convertible bonds.

    Args:
        steps: the fewest steps in the life, if the mesh can use them. Each date ends one too.
        nodes: about how many prices the mesh has.
        states: those of a clock, read from the bond by default.
        fixings, hits: the most fixings to come, and the values that a `MovingWindow` takes in the
            batch, likewise.
        slices: the conversion prices at which a bond with a reset is valued, where they matter.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> bond = jp.ConvertibleBond(face=100, maturity=2, conversion_ratio=1)
    >>> round(float(jp.price(bond, market, jp.methods.ConvertibleGrid())), 2)
    106.61
    """

    steps: int | None = static(default=None)
    nodes: int | None = static(default=None)
    states: int | None = static(default=None)
    fixings: int | None = static(default=None)
    hits: tuple[int, ...] | None = static(default=None)
    slices: int | None = static(default=None, kw_only=True)

    tolerance: ClassVar[float] = 3e-4
    book_states: ClassVar[tuple[int, ...]] = ()
    preference: ClassVar[int | None] = 50

    def check_structure(self) -> None:
        super().check_structure()
        for name, least, most in (("steps", 64, 262_144), ("slices", 1, 32)):
            if getattr(self, name) is not None:
                check_size(self, name, least, most)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return bond_obstacles(terms, market)

    def sized(self, terms: ConvertibleBond, market: Any) -> Self:
        if terms.watch is not None and terms.watch.is_continuous and (self.states or 12) < 12:
            raise ValueError(f"a continuous clock needs states of 12 or more, not {self.states}")
        if terms.reset is None:
            return super().sized(terms, market)
        floor = readable(terms.reset.floor)
        has_cash = market.dividends is not None and market.dividends.cash is not None
        is_needed = has_cash or market.has_local_vol or (not is_traced(floor) and np.any(floor))
        if is_needed and self.slices == 1:
            raise ValueError(
                "a reset with a floor, cash dividends or a local vol needs more than slices=1"
            )
        slices = self.slices or (_SLICES if is_needed or is_traced(floor) else 1)
        return Induction.sized(self.altered(slices=slices), terms, market)

    def shares_spots(self, terms: Any, market: Any) -> bool:
        return (self.slices or 1) == 1 and super().shares_spots(terms, market)

    def resolution(self, terms: ConvertibleBond, market: Any) -> Sizes:
        is_spread_alone = credit_of(market.credit).has_equity and not terms.clocks
        if is_on_fixings(terms.clocks):
            scales = 1 if terms.reset is None else self.slices or 1
            usual = Sizes(7, 7 + 2 * len(terms.clocks), 512, scales=scales, repeats_in_time=False)
        elif terms.clocks:
            usual = Sizes(4, 36, 1024, self.states or 24)
        else:  # A spread ends where a party chooses, and that jump wants a fine mesh.
            usual = Sizes(4, 72 if is_spread_alone else 48, 2048)
        # In a step too short for the price to pass a node, a choice would stick to the nodes.
        most = (self.nodes or usual.nodes) ** 2 // (80 if is_spread_alone else 4)
        steps = min(self.steps or usual.steps, max(most, 64))
        # Its rights earn nothing between looks, so their error falls only as the step.
        return usual._replace(steps=steps, is_first_order=True)


_ANY_TERMS: dict[str, Any] = {
    "corridors": CLOCKS,
    **dict.fromkeys(("jumps", "fixings", "schedules", "curves", "rebates"), True),
}


def _obstacles(terms: Any, market: Any, models: bool) -> Iterator[str]:
    if isinstance(terms, Product):
        yield from product_obstacles(terms, market, models)
    else:
        abilities: dict[str, Any] = _ANY_TERMS | {
            "own_payoffs": True,
            "american": True,
            "models": models,
        }
        yield from option_obstacles(terms, market, clocks=(None, *CLOCKS), **abilities)
    yield from _window_obstacles(terms, merges=market.variance_process is None)
    if not isinstance(terms, Terms | Product):
        return
    if len(terms.clocks) > 1 and terms.watch.is_continuous:
        yield "two triggers watched continuously"
    if not terms.program(None).has_choices and levels_on_edges(terms.clocks) > _MOST_LEVELS:
        yield f"a European option with more than {_MOST_LEVELS} levels watched continuously"


def _window_obstacles(terms: Any, merges: bool) -> Iterator[str]:
    """A method that `merges` takes a long window, if that is the only clock."""
    clocks = [x.watch.clock for x in terms.clocks] if isinstance(terms, Terms | Product) else []
    longest = windows.LONGEST if merges and len(clocks) == 1 else windows.SHORT
    if any(isinstance(clock, MovingWindow) and clock.of > longest for clock in clocks):
        yield f"a MovingWindow of more than {longest} fixings"


def _for_option(terms: Terms | Product, market: Any, steps: int, **others: Any) -> Sizes:
    """A moving kink wants many elements of low degree, and a smooth value few of high degree."""
    is_continuous = bool(terms.clocks) and not is_on_fixings(terms.clocks)
    american, decay = terms.program(None).has_choices, terms.program(None).decay
    has_steps = american or market.has_local_vol
    barriers = sum(len(x.watch.barriers) for x in (terms.clocks if decay is None else [decay]))
    if market.variance_process is not None:
        degree, elements = (4, 18) if american else (6, 10)
    elif american or levels_on_edges(terms.clocks) > _MANY_LEVELS:
        degree, elements = 4, 28
    elif is_continuous or decay is not None or market.has_local_vol:
        degree, elements = 6, 16
    else:
        degree, elements = 10, 11
    has_jumps_alone = market.has_jumps and market.variance_process is None
    elements += round(elements * (0.4 * max(barriers - 1, 0) + 0.45 * has_jumps_alone))
    sizes = Sizes(
        degree,
        elements,
        _LOOKS_PER_STEP * steps * has_steps,
        repeats_in_time=has_steps or is_continuous,
        **others,
    )
    if american and any(isinstance(x.watch.clock, Parisian) for x in terms.clocks):
        # Beside a moving kink's error, the last few ticks would gain nothing.
        return sizes._replace(clock_steps=sizes.clock_steps - sizes.clock_steps // 6)
    return sizes
