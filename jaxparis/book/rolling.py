"""A batch of a book's contracts moved on in time, past closes at a given price."""

from typing import Any, TypeVar

import jax
import numpy as np

from jaxparis.book.batches import Batch, Columns
from jaxparis.contracts.advance import advance
from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.option import Contract, Terms
from jaxparis.contracts.product import Product
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.watch import AnyWatch, Barrier
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.base import Market
from jaxparis.numerics.pytree import Node, Number, Real, Spec, map_numbers
from jaxparis.numerics.static_sizes import rounded_up

_Node = TypeVar("_Node", bound=Node)

_CLOSES_A_YEAR = 730
"""Closes are laid at least this densely, so that no two fixings share one."""
_JUST_INSIDE = 1e-6
# Without jit, each of their operations would compile separately for every shape of batch.
_advanced = bounded_jit()(advance)
_next_fixing = bounded_jit()(lambda watch, maturity: watch.fixing_times(maturity, 1))


def take(node: _Node, rows: np.ndarray) -> _Node:
    """A batch with this index applied to its one axis."""
    return map_numbers(lambda x, spec: x[rows] if np.ndim(x) > spec.axes else x, node)


def dates_nearer(node: _Node, years: np.ndarray) -> _Node:
    """A batch with each row's dates nearer by its `years`. Clocks and curves stay as they are."""

    def move(value: np.ndarray, spec: Spec) -> np.ndarray:
        return value - np.expand_dims(years, tuple(range(-spec.axes, 0))) if spec.date else value

    return map_numbers(move, node)


def market_after(market: Market, years: np.ndarray) -> Market:
    """A batch of markets `years` later, whose spots have dropped by the dividends on the way."""
    return dates_nearer(market, years).altered(spot=ex_dividend(market, market.spot, years))


def ex_dividend(market: Any, prices: Any, years: np.ndarray) -> np.ndarray:
    """Prices, with a row for each market of a batch, less its dividends within the `years`."""
    if (dividends := market.dividends) is None:
        return prices
    prices, zeros = np.transpose(prices), np.zeros_like(dividends.times)
    cash, proportion = (zeros if x is None else x for x in (dividends.cash, dividends.proportion))
    for time, amount, share in zip(dividends.times.T, cash.T, proportion.T, strict=True):
        is_due = (time > ROUND_OFF) & (time <= np.transpose(years) + ROUND_OFF)
        prices = np.where(is_due, np.maximum(prices * (1 - share) - amount, 1e-9 * prices), prices)
    return prices.T


def within_life(contract: Contract, years: np.ndarray) -> np.ndarray:
    """`years`, or the time to the maturity if that is sooner."""
    return np.minimum(years, contract.hardest_leg.maturity)


def rolled(
    contract: Contract, close: np.ndarray, years: np.ndarray, market: Market | None = None
) -> Contract:
    """Each row after its `years`, which are within its life, with every close at its `close`.

    Given a `market`, the closes drop by its dividends.
    """
    if (stays := years <= ROUND_OFF).all():
        return contract
    count = rounded_up(int(years.max() * _CLOSES_A_YEAR) + 1, least=16)
    # `advance` takes no period of 0, so such a row gets a dummy one and its result is discarded.
    spacing, closes = np.where(stays, 1e-3, years)[:, None] / count, np.outer(close, np.ones(count))
    if market is not None:
        closes = ex_dividend(market, closes, spacing * np.arange(1, count + 1))
    later = _advanced(dates_nearer(contract, -1.0 * stays), closes, spacing=spacing)

    def chosen(old: np.ndarray, new: jax.Array) -> np.ndarray:
        moved = np.asarray(new, np.result_type(old))
        return np.where(stays, np.transpose(old), moved.T).T if np.ndim(old) else old

    return jax.tree.map(chosen, contract, later)


def cash_paid(
    before: Contract, after: Contract, years: np.ndarray, close: np.ndarray
) -> np.ndarray:
    """The rebates and the coupons that left each row's value in these `years`, at this `close`."""
    return paid_on_events(after, close) - paid_on_events(before, close) + coupons_due(before, years)


def paid_on_events(contract: Contract, close: Any) -> np.ndarray:
    """The path-dependent cash that each row has paid so far: a rebate, or a product's payments."""
    paid = np.zeros(len(close)) + (contract.paid if isinstance(contract, Product) else 0.0)
    for weight, leg in contract.legs():
        if isinstance(leg, Terms) and leg.watch is not None:
            paid += (
                weight
                * leg.watch.clock.triggered
                * leg.rebate_at_trigger
                * np.asarray(leg.rebate_on(close))
            )
    return paid


def coupons_due(contract: Contract, years: np.ndarray) -> np.ndarray:
    """Each row's coupons within its `years`. The last one is in the value until the bond ends."""
    if not isinstance(contract, ConvertibleBond) or (coupons := contract.coupons) is None:
        return np.zeros(len(years))
    end = np.minimum(years + ROUND_OFF, contract.hardest_leg.maturity - ROUND_OFF)[:, None]
    return (coupons.amounts * ((coupons.times > ROUND_OFF) & (coupons.times <= end))).sum(axis=-1)


def nearest_barrier(watch: AnyWatch, spot: Number | np.ndarray, time: Real = 0.0) -> Barrier:
    """For each row, the level in force that `spot` is deepest beyond, or else nearest to."""
    levels = np.array([np.broadcast_to(b.level_at(time), spot.shape) for b in watch.barriers])
    sides = np.array([np.broadcast_to(b.side, spot.shape) for b in watch.barriers])
    with np.errstate(divide="ignore"):
        nearest = np.argmax(sides * np.log(spot / levels), axis=0), np.arange(len(spot))
    return Barrier.unchecked(level=levels[nearest], side=sides[nearest])


def next_close_outcomes(
    batch: Batch, watch: AnyWatch, names: tuple[str, ...] = (), among: tuple[str, ...] = ()
) -> list[Columns]:
    """A batch's figures just after the next fixing of `watch`, if that counts and if it does not.

    They are at today's spot, and the price includes what the close pays. With no fixing left it
    is NaN.
    """
    contract, spot = batch.contract, batch.market.spot
    years, exists = (
        np.asarray(x)[:, 0] for x in _next_fixing(watch, contract.hardest_leg.maturity)
    )
    barrier = nearest_barrier(watch, spot, years)
    level = np.where((barrier.level > 0) & (barrier.level < np.inf), barrier.level, spot)
    is_beyond, inside = barrier.beyond(spot), level * (1 - barrier.side * _JUST_INSIDE)
    outcomes = []
    for close in (np.where(is_beyond, spot, level), np.where(is_beyond, inside, spot)):
        later = rolled(contract, close, years * exists)
        found = batch.figures(later, market_after(batch.market, years * exists), names, among)
        found["price"] = found["price"] + cash_paid(contract, later, years * exists, close)
        outcomes.append(found | {n: np.where(exists, found[n], np.nan) for n in ("price", *names)})
    return outcomes
