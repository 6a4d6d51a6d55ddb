"""Each row's market: its own cells, and its underlying's data where it leaves them empty."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxparis.markets.base import Market
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.currencies import pair_of
from jaxparis.markets.curves import Dividends, RateCurve, VolCurve
from jaxparis.markets.data import RELATIVE, DayCount, MarketData
from jaxparis.markets.surface_fit import QuoteWarning
from jaxparis.numerics.pytree import Node
from jaxparis.trades.arrays import distinct_rows
from jaxparis.trades.faults import Faults

_LISTS = (RateCurve, VolCurve, Dividends)
"""Term structures that can be padded at the front without changing their meaning."""
_FLAT = BlackScholes.unchecked(
    **dict.fromkeys(("spot", "vol", "rate", "dividend_yield"), np.float64(0.0)),
    credit=None,
    dividends=None,
)


class OwnMarkets(NamedTuple):
    """What each row says of its own market. `cells` has its numbers by field, or NaN.

    Only a bond takes its issuer's credit. A row is valued `days_later` than the market's date.
    """

    cells: Mapping[str, np.ndarray]
    underlying: np.ndarray
    currency: np.ndarray
    credit_model: np.ndarray
    is_bond: np.ndarray
    basis: np.ndarray
    days_later: np.ndarray


class RowMarkets:
    """The markets of a book's rows. A row whose market cannot be made gets a fault.

    Rows with one underlying and the same cells filled have one of the `templates`, whose index is
    their `template`. Rows whose markets share a kernel have the same `form`.
    """

    def __init__(self, own: OwnMarkets, data: MarketData | None, faults: Faults) -> None:
        self.own, self.data, self.cells = own, data, own.cells
        self.template = np.zeros(len(own.is_bond), np.int32)
        self.templates: list[Market] = [_FLAT]
        # A row of a book with no market data has every number in its cells, but for its credit.
        self._build_templates(
            np.flatnonzero(faults.sound() & (own.is_bond | (data is not None))), faults
        )
        forms, self._padded = _shared_forms([x.fitted() for x in self.templates])
        self.form = forms[self.template]
        spots = np.array([market.spot for market in self.templates])[self.template]
        self.spot = np.where(np.isnan(self.cells["spot"]), spots, self.cells["spot"])

    def _build_templates(self, rows: np.ndarray, faults: Faults) -> None:
        if not len(rows):
            return
        keys = [*self.own[1:], *map(np.isnan, self.cells.values())]
        if self.data is not None and any(x.value is RELATIVE for x in self.data.extras):
            keys.append(self.cells["spot"])
        examples, places = distinct_rows([key[rows] for key in keys])
        templates, causes = np.zeros(len(examples), np.int32), {}
        for place, row in enumerate(rows[examples]):
            try:
                with warnings.catch_warnings(action="ignore", category=QuoteWarning):
                    self.templates.append(self._template(row))
                templates[place] = len(self.templates) - 1
            except ValueError as cause:
                causes[place] = str(cause)
        self.template[rows] = templates[places]
        for position in np.flatnonzero(templates[places] == 0):
            faults.add_at([rows[position]], causes[places[position]])

    def _template(self, row: int) -> Market:
        own, data = self.own, self.data or MarketData({})
        cells: dict[str, Any] = {n: x[row] for n, x in self.cells.items() if not np.isnan(x[row])}
        if own.credit_model[row]:
            cells["credit_model"] = own.credit_model[row]
        currency = data.currency(own.underlying[row])
        if own.currency[row] and currency not in ("", own.currency[row]):
            raise ValueError(f"the market now prices {own.underlying[row]} in {currency}")
        market = data.market(
            own.underlying[row],
            with_credit=bool(own.is_bond[row]),
            count=DayCount(own.basis[row], int(own.days_later[row])),
            currency=own.currency[row],
            **cells,
        )
        return jax.tree.map(np.asarray, market)

    def where(self, holds: Callable[[Market], bool]) -> np.ndarray:
        """Which rows have a market of which `holds` is true."""
        return np.array([holds(market) for market in self.templates], bool)[self.template]

    def batch(self, rows: np.ndarray) -> Market:
        """The markets of rows that have one form, on a first axis."""
        used, places = np.unique(self.template[rows], return_inverse=True)
        market = jax.tree.map(lambda *x: np.stack(x)[places], *(self._padded[i] for i in used))
        return _with_cells(market, {name: cells[rows] for name, cells in self.cells.items()})

    def exchange_rates(self, target: str | None, faults: Faults) -> np.ndarray:
        """What a unit of each sound row's currency is worth in `target`, or 1 if there is none.

        A row that cannot be converted gets a fault, and NaN.
        """
        if target is None:
            return np.ones(len(self.spot))
        rates, sound = np.full(len(self.spot), np.nan), faults.sound()
        for currency in set(self.own.currency[sound]):
            rows = sound & (self.own.currency == currency)
            try:
                if not currency:
                    raise ValueError(f"its currency is not known, so it has no value in {target}")
                rates[rows] = (self.data or MarketData({})).exchange_rate(currency, target)
            except ValueError as cause:
                faults.add(rows, str(cause))
        return rates

    def fx_spot_exponents(self, target: str | None, sound: np.ndarray) -> np.ndarray:
        """The exponent of each row's spot in its exchange rate into `target`: −1, 0 or 1."""
        powers, data = np.zeros(len(self.spot)), self.data
        for name in set(self.own.underlying[sound]) if data is not None and target else ():
            if (pair := pair_of(name)) is None or data is None or target is None:
                continue
            way = -1 if data.is_inverted(name) else 1
            if "spot" in (own := data.items.get(key := "".join(pair[::way]), {})):
                doubled = data.altered(items={**data.items, key: own | {"spot": 2 * own["spot"]}})
                ratio = doubled.exchange_rate(pair[1], target) / data.exchange_rate(pair[1], target)
                powers[self.own.underlying == name] = way * np.rint(np.log2(ratio))
        return powers

    @property
    def is_inverted(self) -> np.ndarray:
        """Which rows are on a pair that the market has the other way round."""
        data, names = self.data or MarketData({}), self.own.underlying
        return np.isin(names, [name for name in set(names) if data.is_inverted(name)])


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
    """Sensitivities to a padded curve's pillars, summed back onto its `length` original ones."""
    extra = len(slopes) - length
    return np.append(slopes[: extra + 1].sum(), slopes[extra + 1 :])
