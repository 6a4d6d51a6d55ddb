"""Each row's market: its own cells, and its underlying's data where it leaves them empty."""

import copy
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxparis.book.trades import CREDIT_NUMBERS, MARKET_NUMBERS, Trades, distinct_rows
from jaxparis.markets.base import Market
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.curves import Dividends, RateCurve, VolCurve
from jaxparis.markets.data import MarketData
from jaxparis.numerics.pytree import Node

_LISTS = (RateCurve, VolCurve, Dividends)
"""What can be made longer at its start, and still say the same."""
_FLAT = BlackScholes.unchecked(
    **dict.fromkeys(MARKET_NUMBERS, np.float64(0.0)), credit=None, dividends=None
)


class RowMarkets:
    """The markets of a book's rows. A row whose market cannot be made gets a fault.

    Rows with one underlying and the same cells filled have one of the `templates`, whose index is
    their `template`. Rows whose markets share a kernel have the same `form`.
    """

    def __init__(self, trades: Trades, data: MarketData | None) -> None:
        self.data, self.currency = data, trades.currency.copy()
        self.cells = {name: trades.numbers[name] for name in MARKET_NUMBERS}
        if trades.has_credit.any():
            for name in CREDIT_NUMBERS:
                self.cells[name] = np.where(trades.has_credit, trades.numbers[name], np.nan)
        self.template = np.zeros(trades.size, np.int32)
        self.templates: list[Market] = [_FLAT]
        # A row of a book with no market data has every number in its cells, but for its credit.
        self._join(trades, trades.sound() & (trades.has_credit | (data is not None)))
        forms, self._padded = _shared_forms(self.templates)
        self.form = forms[self.template]
        spots = np.array([market.spot for market in self.templates])[self.template]
        self.spot = np.where(np.isnan(self.cells["spot"]), spots, self.cells["spot"])

    def _join(self, trades: Trades, chosen: np.ndarray) -> None:
        rows, data = np.flatnonzero(chosen), self.data or MarketData({})
        if not len(rows):
            return
        words = (trades.underlying, trades.currency, trades.credit_model)
        keys = [np.unique(column[rows].astype(str), return_inverse=True)[1] for column in words]
        keys += [trades.has_credit[rows], *(np.isnan(x[rows]) for x in self.cells.values())]
        examples, places = distinct_rows(keys)
        templates, currencies = np.zeros(len(examples), np.int32), self.currency[rows[examples]]
        for place, row in enumerate(rows[examples]):
            try:
                currencies[place] = _currency(data, trades.underlying[row], trades.currency[row])
                self.templates.append(self._template(trades, data, row, currencies[place]))
                templates[place] = len(self.templates) - 1
            except ValueError as cause:
                trades.refuse(rows[places == place], str(cause))
        self.template[rows], self.currency[rows] = templates[places], currencies[places]

    def _template(self, trades: Trades, data: MarketData, row: int, currency: str) -> Market:
        cells: dict[str, Any] = {n: x[row] for n, x in self.cells.items() if not np.isnan(x[row])}
        if trades.credit_model[row]:
            cells["credit_model"] = trades.credit_model[row]
        name, with_credit = trades.underlying[row], bool(trades.has_credit[row])
        market = data.market(name, with_credit=with_credit, currency=currency, **cells)
        return jax.tree.map(np.asarray, market)

    def where(self, holds: Callable[[Market], bool]) -> np.ndarray:
        """Which rows have a market of which `holds` is true."""
        return np.array([holds(market) for market in self.templates], bool)[self.template]

    def batch(self, rows: np.ndarray) -> Market:
        """The markets of rows that have one form, on a first axis."""
        used, places = np.unique(self.template[rows], return_inverse=True)
        market = jax.tree.map(lambda *x: np.stack(x)[places], *(self._padded[i] for i in used))
        return _with_cells(market, {name: cells[rows] for name, cells in self.cells.items()})


def in_market(trades: Trades, data: MarketData | None) -> Trades:
    """The same trades, and the same list of their faults, in this market."""
    moved = copy.copy(trades)
    moved.markets = RowMarkets(trades, data)
    return moved


def exchange_rates(trades: Trades, target: str | None) -> np.ndarray:
    """What a unit of each sound row's currency is worth in `target`, or 1 if there is none.

    A row that cannot be converted gets a fault, and NaN.
    """
    if target is None:
        return np.ones(trades.size)
    rates, sound, markets = np.full(trades.size, np.nan), trades.sound(), trades.markets
    for currency in set(markets.currency[sound]):
        rows = np.flatnonzero(sound & (markets.currency == currency))
        try:
            if not currency:
                raise ValueError(f"its currency is not known, so it has no value in {target}")
            rates[rows] = (markets.data or MarketData({})).exchange_rate(currency, target)
        except ValueError as cause:
            trades.refuse(rows, str(cause))
    return rates


def _currency(data: MarketData, underlying: str, written: str) -> str:
    known = data.currency(underlying)
    if written and known and written != known:
        raise ValueError(
            f"its currency is {written}, but the market prices {underlying} in {known}: "
            "a quanto is not priced"
        )
    return written or known


def _with_cells(node: Any, cells: dict[str, np.ndarray]) -> Any:
    """A batch of markets, or of their credits, with each cell that is filled in its field."""
    changes = {}
    for name, value in vars(node).items():
        if name == "credit" and value is not None:
            changes[name] = _with_cells(value, cells)
        elif name in cells and isinstance(value, RateCurve | VolCurve):
            levels, cell = _levels(value), cells[name][:, None]
            changes[name] = value.altered(
                **{levels: np.where(np.isnan(cell), getattr(value, levels), cell)}
            )
        elif name in cells and not isinstance(value, Node):
            changes[name] = np.where(np.isnan(cells[name]), value, cells[name])
    return node.altered(**changes)


def _levels(curve: RateCurve | VolCurve) -> str:
    return "vols" if isinstance(curve, VolCurve) else "rates"


def _shared_forms(markets: list[Market]) -> tuple[np.ndarray, list[Market]]:
    """The index of each market's form, and the markets with lists of one length in each form."""
    markets = [_with_curves(market) for market in markets]
    alike: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for index, market in enumerate(markets):
        parts, structure = jax.tree.flatten(market, is_leaf=lambda x: isinstance(x, _LISTS))
        shapes = (type(x) if isinstance(x, _LISTS) else np.shape(x) for x in parts)
        alike[structure, *shapes].append(index)
    forms = np.zeros(len(markets), np.int32)
    for form, members in enumerate(alike.values()):
        forms[members] = form
        for index, market in zip(members, _padded([markets[i] for i in members]), strict=True):
            markets[index] = market
    return forms, markets


def _with_curves(market: Market) -> Market:
    """A diffusion that has any curve, with curves for its constants too."""
    if not market.is_diffusion or market.is_flat:
        return market
    kinds = {"vol": VolCurve, "rate": RateCurve, "dividend_yield": RateCurve}
    flat = (name for name in kinds if not isinstance(getattr(market, name), Node))
    return market.altered(**{name: kinds[name]([1.0], [getattr(market, name)]) for name in flat})


def _padded(markets: list[Market]) -> list[Market]:
    flat = [jax.tree.flatten(x, is_leaf=lambda x: isinstance(x, _LISTS)) for x in markets]
    columns = [
        _same_length(parts) if isinstance(parts[0], _LISTS) else parts
        for parts in zip(*(parts for parts, _ in flat), strict=True)
    ]
    return [jax.tree.unflatten(flat[0][1], parts) for parts in zip(*columns, strict=True)]


def _same_length(lists: tuple[Any, ...]) -> list[Any]:
    """Curves with their first level repeated at earlier times, or dividends with past ones of 0."""
    length = max(len(x.times) for x in lists)

    def padded(node: Any) -> Any:
        extra = length - len(node.times)
        if isinstance(node, Dividends):
            times = np.append(np.minimum(node.times[0], 0.0) - np.arange(extra, 0, -1), node.times)
            amounts = {
                name: np.pad(
                    0 * node.times if (own := vars(node)[name]) is None else own, (extra, 0)
                )
                for name in ("cash", "proportion")
                if any(vars(other)[name] is not None for other in lists)
            }
            return node.altered(times=times, **amounts)
        times = np.append(node.times[0] * np.arange(1, extra + 1) / (extra + 1), node.times)
        levels = np.pad(getattr(node, _levels(node)), (extra, 0), "edge")
        return node.altered(times=times, **{_levels(node): levels})

    return [padded(node) for node in lists]


def unpadded(slopes: np.ndarray, length: int) -> np.ndarray:
    """The slopes in the levels of a padded curve, as those in the `length` that it had."""
    extra = len(slopes) - length
    return np.append(slopes[: extra + 1].sum(), slopes[extra + 1 :])
