"""`solve`: every value of one field at which a contract has a given price."""

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxparis.contracts.option import Contract
from jaxparis.markets.black_scholes import Market
from jaxparis.methods.base import Method
from jaxparis.numerics.pytree import batch_shape
from jaxparis.numerics.rules import Condition, array_module, check_count, enforce, is_traced
from jaxparis.pricing import prepare
from jaxparis.solving.fields import Unknown
from jaxparis.solving.search import (
    Equation,
    Quote,
    Solution,
    UnitsHeld,
    interior_point,
    roots_among_counts,
    roots_in_interval,
)

__all__ = ["Solution", "solve"]

_TRACED_COUNTS = 65
"""How many counts of fixings are tried where the bounds are traced."""


def solve(
    contract: Contract,
    market: Market,
    price: ArrayLike,
    field: str,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    max_roots: int = 4,
    method: Method | None = None,
    points: int = 24,
) -> Solution:
    """Every value of one field, within `bounds`, at which each contract is worth `price`.

    The price is scanned at `points` values, and each crossing, and each extremum that might hide
    two, is then refined. Derivatives of the roots, in the price and in every other input, come from
    the implicit function theorem. A window on fixings is sought among the whole counts.

    Args:
        contract: any contract, or a sum of contracts.
        market: its market.
        price: the value to reach. It broadcasts with the contract and the market.
        field: a dotted name in the contract or the market, such as "knock_out.above" or
            "credit.spread". Its present value is ignored. In a sum of contracts it stands for that
            field in all that have it, and "1.payoff.strike" for that of the second alone.
        bounds: the lowest and the highest value to try, in the field's own unit. Levels, strikes,
            windows, rebates, amounts, vols, rates and spreads have a default.
        max_roots: the length of the last axis of the roots.
        method: by default the one that `price` would choose.
        points: the size of the first scan.

    >>> import jaxparis as jp
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Touch(above=120))
    >>> found = jp.solve(option, jp.BlackScholes(100, 0.2, 0.05), 5.0, "knock_out.above")
    >>> int(found.count), round(float(found.roots[0]), 2)
    (1, 136.89)
    """
    if not isinstance(contract, Contract):
        raise ValueError(f"contract must be a contract such as Option, not {contract!r}")
    if not isinstance(market, Market):
        raise ValueError(f"market must be a market such as BlackScholes, not {market!r}")
    check_count("max_roots", max_roots, 1000)
    check_count("points", points, 1000, least=4)
    quantities, contracts = zip(*contract.holdings(), strict=True)
    varied = Unknown.named(field, contracts, market)
    quote = _quote(varied, contracts, market, price, bounds)
    contracts, market = varied.set(contracts, market, np.float64(1.0))
    equation = Equation(tuple(map(UnitsHeld, quantities)), contracts, market, quote)
    methods = _methods(equation, varied, method)
    # As terms, the contracts that stay as they are share a kernel whatever their kind.
    shared = (x if i in varied.holdings else x.terms() for i, x in enumerate(contracts))
    equation = equation.altered(contracts=tuple(shared))
    if (step := varied.step(contracts, market)) is None:
        return roots_in_interval(methods, equation, varied, int(max_roots), int(points))
    counts = _TRACED_COUNTS
    if not is_traced(spanned := (quote.upper_bound - quote.lower_bound) / step):
        counts = int(np.max(spanned) + 1e-6) + 1
    return roots_among_counts(methods, equation, varied, int(max_roots), counts)


def _quote(
    field: Unknown,
    contracts: tuple[Contract, ...],
    market: Market,
    price: ArrayLike,
    bounds: tuple[ArrayLike, ArrayLike] | None,
) -> Quote:
    """The price with its bounds, which must be values that the field can take."""
    name = field.path[-1]
    if bounds is None:
        with jax.ensure_compile_time_eval():
            bounds = field.usual_bounds(contracts, market, Quote(price, 0.0, 1.0).price)
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(f"bounds must be the lowest and the highest {name}, not {bounds!r}")
    quote, rule = Quote(price, *bounds), field.rule(contracts, market)
    for end in ("lower_bound", "upper_bound"):
        bound = getattr(quote, end)
        enforce("solve", Condition(end, f"{rule.wording}, as a {name}", rule.holds(bound), bound))
    return quote


def _methods(equation: Equation, field: Unknown, named: Method | None) -> tuple[Method, ...]:
    """A method for each contract, sized for the values that the search will try."""
    quote, shape = equation.quote, batch_shape(equation)
    with jax.ensure_compile_time_eval():
        tried = interior_point(quote)
        if field.holdings:  # A contract's sizes are largest at one of the bounds.
            xp, ends = array_module(tried), (quote.lower_bound, quote.upper_bound)
            tried = xp.stack([xp.broadcast_to(end, shape) for end in ends])
    contracts, market = field.set(equation.contracts, equation.market, tried)
    return tuple(prepare(contract, market, named)[1] for contract in contracts)
