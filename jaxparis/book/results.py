"""A book with its results: read, priced, and laid out as columns."""

import copy
import datetime
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow.compute as pc

from jaxparis.book import reading
from jaxparis.book.batches import Pricer
from jaxparis.book.bonds.figures import BOND_RESULTS, bond_figures
from jaxparis.book.bonds.term_sheet import is_term_sheet, term_sheet_as_row
from jaxparis.book.market_file import open_market
from jaxparis.book.parsing.cells import Cells, Column
from jaxparis.book.parsing.columns import ColumnFinder
from jaxparis.book.parsing.totals import totals_rows, without_ragged_rows, without_rows
from jaxparis.book.parsing.unread import Unread, unread_columns
from jaxparis.book.report import ReadingReport
from jaxparis.book.resolving import resolve
from jaxparis.book.settings import Settings
from jaxparis.book.sheet import as_text, distinct, text, texts, to_arrow, to_numpy
from jaxparis.book.valuation import NEXT_CLOSE, Valuation
from jaxparis.greeks import ALL_GREEKS
from jaxparis.markets.currencies import currency_code
from jaxparis.support.files import check_outputs
from jaxparis.trades.faults import Faults

_ALWAYS = ("price", "error", "method", "status")
_POSITIONS = {"price": "position_value"} | {name: f"position_{name}" for name in ALL_GREEKS}
_RESULTS = {*_ALWAYS, *ALL_GREEKS, *NEXT_CLOSE, *_POSITIONS.values(), "exchange_rate"}
_OTHER_RESULTS = ("years", "days_counted", "fired", *BOND_RESULTS)
"""Result columns whose names a book may also use for inputs of its own."""
_SPOT_GREEKS = ("position_delta", "position_gamma", "position_vanna")
_TOTALS_ROW = "totals row"


class Book:
    """A sheet, the trades in it, and the result columns so far.

    `is_trade` masks the sheet's rows that `trades` holds: all but the totals rows. Those rows are
    the `body`, and `fields` its columns by field. `currency` is the one asked for, if any.
    """

    def __init__(self, source: Any, settings: Settings) -> None:
        self.source, self.unread = source, list[Unread]()
        self.fields: Mapping[str, Column]
        if is_term_sheet(source):
            self.sheet, self.fields = term_sheet_as_row(source, settings)
            self.body, self.is_trade = self.sheet, np.ones(1, bool)
        else:
            self._locate(ColumnFinder(settings), settings)
        self._read(settings)

    def _locate(self, finder: ColumnFinder, settings: Settings) -> None:
        self.sheet = body = reading.read(
            self.source, finder.is_header, settings.sheet, settings.encoding, finder.field_of
        )
        skipped = finder.ignored_places(body) | _earlier_results(body.names)
        columns, unread = finder.locate(body, skipped)
        self.is_trade = ~totals_rows(body, columns)
        if not self.is_trade.all():
            body = without_rows(body, ~self.is_trade)
            columns, unread = finder.locate(body, skipped)
        finder.require(body, columns)
        self.body, self.fields = body, without_ragged_rows(body, columns)
        self.unread = unread_columns(body, unread, skipped, columns, finder.mapping)

    def _read(self, settings: Settings) -> None:
        market = open_market(settings.market, settings)
        if market is not None and settings.valuation_date is None:
            settings = settings.replace(valuation_date=market.date)
        self.settings = settings = settings.replace(market=market)
        faults = Faults(self.body.rows)
        for place, cause in self.body.faults.items():
            faults.add_at([place], cause)
        cells = Cells(self.fields, faults, self.body.delimiter, settings.date_order)
        self.date_order, self.trades = cells.context.order, resolve(cells, settings)
        for column in self.unread:
            if column.rows is not None:
                faults.add(column.rows, column.cause)
        faults.update({place: [cause] for place, cause in self.body.faults.items()})
        self.currency = settings.currency and currency_code(settings.currency)
        self.results: dict[str, Any] = {}

    def on(self, date: datetime.date | str | None, market: Any) -> "Book":
        """The book read again in another market, and on `date` if any, whatever its rows say."""
        book = copy.copy(self)
        if date is not None:
            book.fields = {n: column for n, column in self.fields.items() if n != "valuation_date"}
        date = date or self.settings.valuation_date
        book._read(self.settings.replace(valuation_date=date, market=market))
        return book

    def inputs(self) -> list[Any]:
        """What it was read from: the book, and any market and closes."""
        market = self.settings.market
        return [self.source, getattr(market, "source", None), self.settings.closes]

    def check_output(self, path: str | os.PathLike[str]) -> None:
        """Raise if writing the priced book to `path` would lose anything.

        It may replace its own file, if that holds only this table and every cell of it is kept.
        """
        source, *others = self.inputs()
        sheet = self.sheet
        lost = sheet.other_content or "rows of other lengths" * bool(sheet.faults)
        lost = lost or "a title" * any(cell.strip() for row in sheet.titles for cell in row)
        check_outputs([path], others)
        check_outputs([path], [source] * bool(lost), f"an input with {lost}")

    def exchange_rates(self) -> np.ndarray:
        """What a unit of each row's currency is worth in its total's. NaN comes with a fault."""
        return self.trades.markets.exchange_rates(self.currency, self.trades.faults)

    def total_currencies(self) -> np.ndarray:
        """The currency in which each row counts towards a total."""
        own = self.trades.currency
        return np.full(len(own), self.currency, object) if self.currency else own

    def has_priced_nothing(self) -> bool:
        """Whether it has trades, and not one has a price."""
        return self.trades.size > 0 and self.results["price"].null_count == len(self.is_trade)

    def price(
        self,
        progress: Callable[[int], None] = lambda rows: None,
        chances: bool = False,
        **requests: Any,
    ) -> None:
        """Fill `results` with Arrow columns. `requests` are the options of a `Valuation`.

        With `chances`, every bond gets its chance columns, and not only a quoted one.
        """
        trades, valuation = self.trades, Valuation(self.trades, **requests)
        valuation.run(progress)
        figures = valuation.figures
        if trades.bonds:
            pricer = Pricer(trades, valuation.requested_method, valuation.kernels)
            figures |= bond_figures(
                pricer,
                figures,
                valuation.greeks,
                chances=chances,
                counts=bool(trades.counts),
            )
        if trades.quantity is not None or self.currency:
            quantity = 1.0 if trades.quantity is None else trades.quantity
            figures |= {p: figures[n] * quantity for n, p in _POSITIONS.items() if n in figures}
        if self.currency:
            rates = figures["exchange_rate"] = self.exchange_rates()
            figures[f"position_value_{self.currency}"] = figures["position_value"] * rates
        if not np.isnan(trades.times.expiry).all():
            figures["years"] = trades.times.maturity
        columns = {
            name: to_arrow(values) for name, values in (figures | dict(trades.counts)).items()
        }
        if trades.counts:
            columns["fired"] = pc.cast(columns["fired"], "bool")
        places = np.zeros(trades.size, np.int64)
        places[sorted(trades.faults)] = np.arange(1, len(trades.faults) + 1)
        columns["status"] = texts(["ok", *trades.messages()]).take(to_arrow(places))
        columns["method"] = texts(valuation.methods).take(to_arrow(valuation.method))
        if self.settings.market is not None and "currency" not in self.sheet.names:
            columns["currency"] = texts(trades.currency.tolist())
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

    def report(self) -> ReadingReport:
        """The columns that were not read, and the notes on those that were."""
        return ReadingReport(
            unread=[column.header for column in self.unread],
            suspects={column.header: column.reason for column in self.unread if column.reason},
            labels=[column.header for column in self.unread if column.is_label],
            notes=self.trades.faults.notes,
        )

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
        columns = {name: x if name in _SPOT_GREEKS else x * rates for name, x in columns.items()}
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
            columns = {c: v for c, v in columns.items() if c not in _SPOT_GREEKS}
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


def _earlier_results(names: list[str]) -> set[int]:
    """The places of the results in a book that was priced before. They follow its own columns."""
    if not set(_ALWAYS) <= set(names):
        return set()
    bare = [re.sub("^(input_)+|_[A-Z]{3}$", "", name) for name in names]
    first = bare.index("error") - 1
    own = _RESULTS - {"status"}  # The book's own status may say that a barrier has fired.
    return {
        i for i, x in enumerate(bare) if x in (own if i < first else (*_RESULTS, *_OTHER_RESULTS))
    }
