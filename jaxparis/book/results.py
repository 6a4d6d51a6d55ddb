"""A book with its results: read, priced, and laid out as columns."""

import copy
import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow.compute as pc

from jaxparis.book import reading
from jaxparis.book.batches import Pricer
from jaxparis.book.bonds.figures import BOND_RESULTS, bond_figures
from jaxparis.book.bonds.term_sheet import as_rows, is_term_sheet, refuse_unread
from jaxparis.book.calendars import list_fixings
from jaxparis.book.closes import set_clocks
from jaxparis.book.market_file import data_for, opened
from jaxparis.book.markets import exchange_rates, in_market
from jaxparis.book.parsing.columns import ColumnFinder
from jaxparis.book.parsing.headers import is_filled, squeezed
from jaxparis.book.parsing.rows import read_trades
from jaxparis.book.parsing.totals import totals_rows, without
from jaxparis.book.parsing.unread import is_identifier, resemblance
from jaxparis.book.report import Report
from jaxparis.book.settings import Settings
from jaxparis.book.sheet import as_text, distinct, text, texts, to_arrow, to_numpy
from jaxparis.book.valuation import NEXT_CLOSE, Valuation
from jaxparis.greeks import ALL_GREEKS
from jaxparis.markets.currencies import currency_code

_ALWAYS = ("price", "error", "method", "status")
_POSITIONS = {"price": "position_value"} | {name: f"position_{name}" for name in ALL_GREEKS}
_RESULTS = {*_ALWAYS, *ALL_GREEKS, *NEXT_CLOSE, *_POSITIONS.values(), "exchange_rate"}
_ECHOES = ("years", "days_counted", "fired", *BOND_RESULTS)
"""Results that show how a row was read, or whose names a book of options may have for its own."""
_IN_SPOT = ("position_delta", "position_gamma", "position_vanna")
_TOTALS_ROW = "totals row"


class Book:
    """A sheet, the trades in it, and the result columns so far.

    `is_trade` masks the sheet's rows that `trades` holds: all but the totals rows. Those rows are
    the `body`, and `fields` its columns by field. `currency` is the one asked for, if any.
    """

    def __init__(self, source: Any, settings: Settings) -> None:
        if is_one_bond := is_term_sheet(source):
            source = as_rows(source, settings)
        finder = ColumnFinder(settings.columns or {}, settings.market is not None)
        fields = {squeezed(header): field for field, header in finder.mapping.items()}
        self.sheet = body = reading.read(
            source, finder.is_header, settings.sheet, settings.encoding, fields
        )
        columns, self.unread = finder.locate(body)
        self.is_trade = ~totals_rows(body, columns)
        if not self.is_trade.all():
            body = without(body, ~self.is_trade)
            columns, self.unread = finder.locate(body)
        finder.require(body, columns, self.unread)
        if is_one_bond:
            refuse_unread(source[0], [body.names[place] for place in self.unread])
        self.body, self.fields = body, columns
        self._read(settings)

    def _read(self, settings: Settings) -> None:
        market = opened(settings.market, settings)
        if market is not None and settings.valuation_date is None:
            settings = settings.replace(valuation_date=market.date)
        trades = read_trades(self.body, self.fields, settings)
        data = None if market is None else data_for(trades, market)
        list_fixings(trades)
        self.settings, self.trades = settings, in_market(trades, data)
        self.currency = settings.currency and currency_code(settings.currency)
        self.clocks = {} if settings.closes is None else set_clocks(self.trades, settings)
        self.results: dict[str, Any] = {}

    def on(self, date: datetime.date | str | None, market: Any) -> "Book":
        """The book read again in another market, and on `date` if any, whatever its rows say."""
        book = copy.copy(self)
        if date is not None:
            book.fields = {n: column for n, column in self.fields.items() if n != "valuation_date"}
        date = date or self.settings.valuation_date
        book._read(self.settings.replace(valuation_date=date, market=market))
        return book

    def exchange_rates(self) -> np.ndarray:
        """What a unit of each row's currency is worth in its total's. NaN comes with a fault."""
        return exchange_rates(self.trades, self.currency)

    def total_currencies(self) -> np.ndarray:
        """The currency in which each row counts towards a total."""
        own = self.trades.markets.currency
        return np.full(len(own), self.currency, object) if self.currency else own

    def price(
        self,
        progress: Callable[[int], None] = lambda rows: None,
        chances: bool = False,
        **requests: Any,
    ) -> None:
        """Fill `results` with Arrow columns. `requests` are the options of a `Valuation`.

        With `chances`, a bond gets those whether or not it has a quote.
        """
        trades, valuation = self.trades, Valuation(self.trades, **requests)
        valuation.run(progress)
        figures = valuation.figures
        if trades.bonds:
            pricer = Pricer(trades, valuation.named, valuation.kernels)
            figures |= bond_figures(
                pricer,
                figures["price"],
                valuation.greeks,
                chances=chances,
                counts=bool(self.clocks),
            )
        if trades.quantity is not None or self.currency:
            quantity = 1.0 if trades.quantity is None else trades.quantity
            figures |= {p: figures[n] * quantity for n, p in _POSITIONS.items() if n in figures}
        if self.currency:
            rates = figures["exchange_rate"] = self.exchange_rates()
            figures[f"position_value_{self.currency}"] = figures["position_value"] * rates
        if not np.isnan(trades.expiry).all():
            figures["years"] = trades.numbers["maturity"]
        columns = {name: to_arrow(values) for name, values in (figures | self.clocks).items()}
        if self.clocks:
            columns["fired"] = pc.cast(columns["fired"], "bool")
        places = np.zeros(trades.size, np.int64)
        places[sorted(trades.faults)] = np.arange(1, len(trades.faults) + 1)
        columns["status"] = texts(["ok", *trades.messages()]).take(to_arrow(places))
        columns["method"] = texts(valuation.methods).take(to_arrow(valuation.method))
        if trades.has_market_data and "currency" not in self.sheet.names:
            columns["currency"] = texts(trades.markets.currency.tolist())
        self.results = {name: columns.pop(name) for name in _ALWAYS} | columns
        if not self.is_trade.all():
            self._pass_totals_rows_through()

    def _pass_totals_rows_through(self) -> None:
        """Spread the trades' results over the sheet's rows."""
        places = np.where(self.is_trade, np.cumsum(self.is_trade) - 1, np.nan)
        rows = pc.cast(to_arrow(places), "int64")
        self.results = {name: column.take(rows) for name, column in self.results.items()}
        for name, cell in (("method", ""), ("status", _TOTALS_ROW)):
            self.results[name] = pc.coalesce(self.results[name], text(cell))

    def report(self) -> Report:
        """The columns that were not read, and the notes on those that were."""
        was_priced = set(_ALWAYS) <= set(self.sheet.names)
        results = {*_RESULTS, *(_ECHOES if was_priced else ())}
        unread, suspects, labels = [], {}, []
        for place in self.unread:
            header, cells = self.sheet.names[place], self.sheet.columns[place]
            if not header.strip() and not is_filled(cells).any():
                continue
            unread.append(header := header.strip() or f"column {place + 1}")
            is_result = re.sub("^(input_)+|_[A-Z]{3}$", "", header) in results
            if is_identifier(header) or (is_result and was_priced):
                labels.append(header)
            elif reason := resemblance("" if is_result else header, cells):
                suspects[header] = reason
        return Report(unread, suspects, labels, self.trades.notes)

    def totals(self) -> dict[str, dict[str, float]]:
        """The sums of the position columns over the sound rows, by underlying and for "all".

        Amounts in different currencies do not add, so each of those has sums of its own, such as
        "in JPY". Nor do Greeks in the spot of different underlyings, which are then left out.
        """
        sound = self.trades.sound()
        columns = {
            name: to_numpy(self.results[name])[self.is_trade][sound]
            for name in (*_POSITIONS.values(), "exchange_rate")
            if name in self.results
        }
        if not columns:
            return {}
        rates = columns.pop("exchange_rate", 1.0)
        columns = {name: x if name in _IN_SPOT else x * rates for name, x in columns.items()}
        names, underlying = distinct(texts(self.trades.underlying[sound].tolist()))
        codes, currency = distinct(texts(self.total_currencies()[sound].tolist()))
        units = [f"in {code or 'no stated currency'}" * (len(codes) > 1) for code in codes]
        totals = {}
        if len(names) > 1:
            pairs, places = np.unique(underlying * len(codes) + currency, return_inverse=True)
            sums = {column: np.bincount(places, values) for column, values in columns.items()}
            for i, (name, code) in enumerate(zip(*np.divmod(pairs, len(codes)), strict=True)):
                label = f"on {names[name] or 'no underlying'} {units[code]}".strip()
                totals[label] = {column: float(s[i]) for column, s in sums.items()}
            columns = {c: v for c, v in columns.items() if c not in _IN_SPOT}
        for code, unit in enumerate(units or [""]):
            totals[unit or "all"] = {
                c: float(v[currency == code].sum()) for c, v in columns.items()
            }
        return totals

    def input_names(self) -> list[str]:
        """The sheet's names, made distinct from each other and from those of the results.

        In a book that was priced before, no old result keeps a name that would pass for new.
        """
        taken = set(self.results) | (_RESULTS if set(_ALWAYS) <= set(self.sheet.names) else set())
        names = []
        for name in self.sheet.names:
            while name in taken:
                name = f"input_{name}"
            taken.add(name)
            names.append(name)
        return names

    def columns(self) -> dict[str, Any]:
        """Every input column as it was read, then the results."""
        named = zip(self.input_names(), self.sheet.names, self.sheet.columns, strict=True)
        # A delimiter at the end of each line makes a column with neither a name nor a cell.
        return {
            name: column
            for name, header, column in named
            if header or any(distinct(as_text(column))[0])
        } | self.results
