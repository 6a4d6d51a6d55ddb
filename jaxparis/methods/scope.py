"""The usual limits of a method, each worded once."""

from collections.abc import Iterator
from typing import Any

from jaxparis.contracts.any_of import AnyOf
from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.counts import WindowCount
from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Binary, Ramp
from jaxparis.contracts.product import Product
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import BondCredit

CLOCKS = (Touch, Parisian, ParAsian, WindowCount, MovingWindow, AnyOf)


def option_obstacles(
    terms: Any,
    market: Any,
    *,
    clocks: tuple[type | None, ...],
    corridors: tuple[type, ...] = (),
    jumps: bool = False,
    own_payoffs: bool = False,
    rebates: bool = False,
    american: bool = False,
    continuous: bool = True,
    fixings: bool = False,
    schedules: bool = False,
    curves: bool = False,
    models: bool = False,
) -> Iterator[str]:
    """What lies outside an option method with these abilities.

    `clocks` lists the trigger classes that it takes, with None for an option without one, and
    `corridors` those that it takes with two barriers. `jumps` allows payoffs that jump, such as
    digitals, and `own_payoffs` those that a user defines; neither may be exercised early. `models`
    allows markets with jumps or a stochastic variance, and `rebates` a rebate that is a payoff.
    """
    if not isinstance(terms, Terms):
        yield "a contract other than an option"
        return
    if not market.is_diffusion:
        if not (models and market.has_exponent):
            yield f"in a {type(market).__name__} market"
    elif not (curves or market.is_flat):
        yield "with curves, local volatility or dated dividends"
    if terms.rebate_payoff is not None and not rebates:
        yield "a rebate that is a payoff"
    if terms.american and not american:
        yield "American exercise"
    if type(terms.payoff) is not Ramp:
        is_binary = isinstance(terms.payoff, Binary)
        payoff = "a payoff that jumps" if is_binary else f"a {type(terms.payoff).__name__} payoff"
        if not (jumps if is_binary else own_payoffs):
            yield payoff
        elif terms.american:
            yield f"American exercise of {payoff}"
    watch = terms.watch
    if watch is None:
        if None not in clocks:
            yield "an option without a trigger"
        return
    clock = type(watch.clock)
    if clock not in clocks:
        yield "two triggers" if len(watch.parts) > 1 else f"a {clock.__name__} trigger"
    elif watch.is_corridor and clock not in corridors:
        yield f"a {clock.__name__} corridor"
    if watch.is_continuous and not continuous:
        yield "a trigger watched continuously"
    if not watch.is_continuous and not fixings:
        yield "a trigger watched at fixings"
    if watch.is_scheduled and not schedules:
        yield "a barrier on a Schedule"


def product_obstacles(terms: Product, market: Any, models: bool) -> Iterator[str]:
    """What backward induction cannot price in a product."""
    if not market.is_diffusion and not (models and market.has_exponent):
        yield f"in a {type(market).__name__} market"
    for clock in terms.clocks:
        if type(clock.watch.clock) not in CLOCKS:
            yield f"a {type(terms).__name__} with a {type(clock.watch.clock).__name__} trigger"


def bond_obstacles(terms: Any, market: Any) -> Iterator[str]:
    """What no method of bonds prices."""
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
