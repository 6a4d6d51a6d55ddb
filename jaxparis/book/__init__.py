"""Books: tables with one contract per row. `docs/books.md` gives the columns."""

import datetime
import os
from collections.abc import Iterable, Sequence
from typing import Any

from jaxparis.book.batches import check_method
from jaxparis.book.grouping import batch, kinds
from jaxparis.book.market_file import MarketFile
from jaxparis.book.report import BookError, BookWarning, ReadingReport
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings
from jaxparis.book.tables import as_source_type, with_attrs
from jaxparis.book.writing import writer_for
from jaxparis.contracts.payoffs import Cash
from jaxparis.greeks import greek_names
from jaxparis.markets.data import MarketData
from jaxparis.methods.base import Method
from jaxparis.portfolio import Portfolio, Positions
from jaxparis.pricing import prepare
from jaxparis.support.files import kept_file_note

__all__ = ["BookError", "BookWarning", "load_book", "price_book", "read_market"]


def price_book(
    book: Any,
    greeks: bool | str | Iterable[str] = False,
    *,
    method: Method | None = None,
    next_close: bool = False,
    chances: bool = False,
    output: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Any:
    """The book with its result columns, as the kind of table that was given.

    `book` is a path, which gives a dictionary of NumPy columns, or a pandas, polars or Arrow
    table, a dictionary of columns or a list of rows. A row that cannot be priced says why in
    `status`; a book that cannot be read raises `BookError`. The result also goes to the file
    `output`.

    `greeks` is a name, several, or True for delta, gamma, vega, rho and theta. `settings` are
    `valuation_date`, `day_count`, `date_order`, `calendar`, `closes`, `sheet`, `encoding` and
    `columns`, which maps fields to headers: `columns={"vol": "Mid"}`. `market` is a market file or
    a `MarketData` that fills the cells that a row leaves empty, and `currency` adds each position's
    value in that one. `chances` adds each convertible's chances of a call, a reset, a put and
    default.

    If a column looks like a term of the trade and was not read, the rows that fill it are refused,
    unless its header is among the `ignore_columns`. A `BookWarning` names the columns that were not
    read, and so does the result: most kinds of table list them in `.attrs`.

    >>> import jaxparis as jp
    >>> row = {"type": "call", "strike": 100, "maturity": 1, "spot": 100, "vol": 0.2, "rate": 0.05}
    >>> (priced,) = jp.price_book([row])
    >>> round(priced["price"], 4), priced["status"]
    (10.4506, 'ok')
    """
    check_method(method)
    greeks = greek_names(greeks)
    write = None if output is None else writer_for(output)
    priced = Book(book, Settings(**settings))
    if output is not None:
        priced.check_output(output)
    priced.price(greeks=greeks, next_close=next_close, chances=chances, method=method)
    if write is not None and not (note := kept_file_note(output, priced.has_priced_nothing())):
        write(priced.columns())
    elif write is not None:
        priced.trades.faults.remark(note)
    report = priced.report()
    report.warn()
    return with_attrs(as_source_type(book, priced), report.attrs())


def load_book(book: Any, *, method: Method | None = None, **settings: Any) -> Portfolio:
    """A book as one pytree, read as by `price_book`, but without its totals rows.

    Any row with a fault raises `BookError`, and a `BookWarning` names the columns not read.

    Args:
        book, settings: as for `price_book`.
        method: by default the one that `price` would choose for each row.

    >>> import jaxparis as jp
    >>> row = {"type": "call", "strike": 100, "maturity": 1, "spot": 100, "vol": 0.2, "rate": 0.05}
    >>> round(float(jp.load_book([row | {"quantity": 10}]).value()), 2)
    104.51
    """
    loaded = Book(book, Settings(**settings))
    loaded.report().warn()
    trades, rates = loaded.trades, loaded.exchange_rates()
    if trades.faults:
        raise BookError("\n".join(trades.messages()[:10]))
    groups = []
    for kind, rows in kinds(trades):
        terms, market = batch(trades, kind, rows)
        quantity = [1.0] * len(rows) if trades.quantity is None else trades.quantity[rows]
        sized = prepare(terms, market, method)[1]
        is_cash = tuple(trades.terms.has_payoff(Cash)[rows].tolist())
        currencies = tuple(sorted(set(loaded.total_currencies()[rows])))
        places = tuple(rows.tolist())
        groups.append(
            Positions(terms, market, quantity, places, sized, is_cash, rates[rows], currencies)
        )
    return Portfolio(tuple(groups))


def read_market(
    source: Any,
    *,
    valuation_date: str | datetime.date | None = None,
    day_count: str = "ACT/365",
    date_order: str | None = None,
    encoding: str | None = None,
    ignore_columns: Sequence[str] = (),
) -> MarketData:
    """A market file, or a table like one, as `MarketData`. `docs/market-data.md` gives its forms.

    An item that is given twice or is unclear raises only when it is asked for.

    Args:
        source: a path, or any kind of table that a book may be.
        valuation_date: the day from which dated pillars are counted; by default the file's own.
        day_count: "ACT/365" or "ACT/360".
        date_order: "dmy" or "mdy", for dates such as 03/04/2027.
        encoding: that of a text file in neither Unicode nor Windows-1252.
        ignore_columns: columns or fields that are not to be read.

    >>> data = read_market([{"underlying": "ACME", "spot": 50, "vol": "30%", "rate": "4%"}])
    >>> float(data.market("ACME").vol)
    0.3
    """
    settings = Settings(
        day_count=day_count, date_order=date_order, encoding=encoding, ignore_columns=ignore_columns
    )
    file = MarketFile(source, settings)
    data = file.data(valuation_date or file.date)
    ReadingReport([], {}, [], file.notes).warn()
    return data
