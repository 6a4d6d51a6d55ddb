"""The slopes of each trade's price in every quote of its vol and every pillar of its curves."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.book.batches import Batch, Columns
from jaxparis.book.markets import unpadded
from jaxparis.book.resolved import ResolvedTrades
from jaxparis.contracts.option import Contract
from jaxparis.execution.kernels import Figures
from jaxparis.markets.base import Market
from jaxparis.markets.currencies import pair_of
from jaxparis.markets.curves import RateCurve
from jaxparis.markets.data import key_of
from jaxparis.markets.deltas import DeltaQuotes
from jaxparis.methods.base import Method
from jaxparis.numerics.pytree import Node
from jaxparis.pricing import evaluate_kernel
from jaxparis.risk.desk import Desk

_FIELDS = ("vol", "rate", "dividend_yield")
_PARALLEL = {"vol": "vega", "rate": "rho"}


class Slopes(NamedTuple):
    """The slopes of one row's price in the quotes of one `field` of its market.

    `source` is the name and the field of the quotes in the market data, and `is_own` says that the
    row's own cell is used instead. Each array has an entry for each quote, and a time or a strike
    is NaN where it has none. For a surface, `by_strike` holds the derivatives with respect to its
    strikes, in the surface's shape.
    """

    row: int
    field: str
    source: tuple[str, str]
    is_own: bool
    times: np.ndarray
    strikes: np.ndarray
    quotes: np.ndarray
    slopes: np.ndarray
    by_strike: Any = None


def slopes_by_quote(desk: Desk, greeks: Columns, yields: np.ndarray | bool = False) -> list[Slopes]:
    """The slopes of every sound row.

    A constant vol or rate takes its Greek, and all else comes from one reverse pass. A constant
    yield is left out, unless it is a pair's foreign rate or its row is among the `yields`.
    """
    trades = desk.trades
    wanted = trades.markets.where(lambda market: bool(_curves(market))) | yields
    wanted |= np.array([pair_of(name) is not None for name in trades.underlying], bool)
    found: dict[int, Columns] = {}

    def work(batch: Batch) -> Columns:
        fields = tuple(dict.fromkeys((*_curves(batch.market), "dividend_yield")))
        slopes = batch.call(_reverse_pass, fields=fields)
        for place, row in enumerate(batch.rows[: batch.count].tolist()):
            found[row] = {field: values[place] for field, values in slopes.items()}
        return {}

    dataclasses.replace(desk.pricer.without_progress(), shares_solves=False).run(
        work, chosen=wanted
    )
    pullback = functools.cache(lambda place: _through_the_fit(trades.markets.templates[place]))
    for row, own in found.items():
        if "strikes" in own:
            own["vol"], own["strikes"] = pullback(trades.markets.template[row])(
                own["vol"], own["strikes"]
            )
    return [
        slopes
        for row in np.flatnonzero(trades.sound()).tolist()
        for slopes in _of_row(trades, row, found.get(row, {}), greeks)
    ]


def _through_the_fit(market: Any) -> Callable[..., Any]:
    """Takes slopes in the vols and the strikes of a fitted surface to those in its quotes."""
    quotes, fit = market.vol, market.surface_fit()
    if fit.surface.vols.shape == quotes.vols.shape and np.all(abs(fit.moves) < 1e-12):
        return lambda *slopes: slopes

    def fitted(vols: jax.Array, strikes: jax.Array) -> tuple[jax.Array, jax.Array]:
        surface = market.altered(vol=quotes.altered(vols=vols, strikes=strikes)).fitted().vol
        return surface.vols, surface.strikes

    pullback = jax.vjp(fitted, quotes.vols, quotes.strikes)[1]
    return lambda *slopes: map(np.asarray, pullback(slopes))


def by_delta(quotes: DeltaQuotes, found: list[Slopes]) -> Iterator[tuple[str, list[Slopes]]]:
    """Slopes in a surface's vols, converted to its ATM, risk reversal and butterfly quotes."""
    kinds = ("at_the_money", "risk_reversals", "butterflies")
    given = {name: getattr(quotes, name) for name in kinds}
    pullback = jax.vjp(lambda x: quotes.altered(**x).by_strike(), given)[1]
    each = [pullback((x.by_strike, x.slopes.reshape(np.shape(x.by_strike))))[0] for x in found]
    columns = [("atm", kinds[0], np.s_[:])] + [
        (f"{short}{100 * delta:.0f}", kind, np.s_[:, place])
        for place, delta in enumerate(quotes.deltas)
        for short, kind in zip(("rr", "bf"), kinds[1:], strict=True)
    ]
    for name, kind, part in columns:
        is_quoted = ~np.isnan(values := given[kind][part])
        own = {"times": quotes.times[is_quoted], "quotes": values[is_quoted]}
        own["strikes"] = np.nan * own["times"]
        pairs = zip(found, each, strict=True)
        yield (
            name,
            [x._replace(slopes=np.asarray(y[kind])[part][is_quoted], **own) for x, y in pairs],
        )


def _reverse_pass(
    method: Method,
    terms: Contract,
    market: Market,
    fields: tuple[str, ...],
    layout: jax.sharding.NamedSharding | None,
) -> Figures:
    """Each row has its own copy of its market, so the gradient of the sum keeps the rows apart."""

    def total(levels: Figures) -> jax.Array:
        moved = {name: _with_levels(getattr(market, name), levels[name]) for name in fields}
        if market.has_surface:
            moved["vol"] = moved["vol"].altered(strikes=levels["strikes"])
        return jnp.sum(evaluate_kernel(method, terms, market.altered(**moved), layout)[0])

    strikes = {"strikes": vars(market)["vol"].strikes} if market.has_surface else {}
    return jax.grad(total)({name: _levels(getattr(market, name)) for name in fields} | strikes)


def _of_row(trades: ResolvedTrades, row: int, found: Columns, greeks: Columns) -> Iterator[Slopes]:
    markets = trades.markets
    market = markets.templates[markets.template[row]]
    for field in _FIELDS:
        if field not in found and field not in _PARALLEL:
            continue
        slopes = found[field] if field in found else greeks[_PARALLEL[field]][row]
        cell = markets.cells[field][row]
        given: Any = getattr(market, field, np.nan)
        times = strikes = np.array(np.nan)
        quotes = np.asarray(_levels(given) if np.isnan(cell) else cell)
        if quotes.ndim == 2:
            times = given.times[:, None]
            strikes = given.strikes if market.has_surface else given.spots
        else:
            times = given.times if quotes.ndim else times
            slopes = unpadded(np.ravel(slopes), quotes.size)
        is_quoted = ~np.isnan(quotes) | (quotes.ndim < 2)
        whole = np.broadcast_arrays(times, strikes, quotes, slopes, is_quoted)
        times, strikes, quotes, slopes = (x[whole[-1]].ravel() for x in whole[:-1])
        source, by_strike = (
            _source(trades, row, field),
            found.get("strikes") if field == "vol" else None,
        )
        yield Slopes(
            row, field, source, not np.isnan(cell), times, strikes, quotes, slopes, by_strike
        )


def _source(trades: ResolvedTrades, row: int, field: str) -> tuple[str, str]:
    """The name and the field of the item that a row's field stands for."""
    markets, name = trades.markets, trades.underlying[row]
    if markets.data is None or not np.isnan(markets.cells[field][row]):
        return key_of(name), field
    return markets.data.source(name, field, trades.currency[row])


def _curves(market: Market) -> list[str]:
    return [name for name in _FIELDS if isinstance(getattr(market, name, None), Node)]


def _levels(field: Any) -> Any:
    """The quotes of a curve or a surface, or a constant itself."""
    if not isinstance(field, Node):
        return field
    return vars(field)["rates" if isinstance(field, RateCurve) else "vols"]


def _with_levels(field: Any, levels: jax.Array) -> Any:
    if not isinstance(field, Node):
        return levels
    return field.altered(**{"rates" if isinstance(field, RateCurve) else "vols": levels})
