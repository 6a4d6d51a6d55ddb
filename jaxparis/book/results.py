"""A book with its results: read, priced, and laid out as columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow.compute as pc

from jaxparis.book import reading
from jaxparis.book.calendars import list_fixings
from jaxparis.book.closes import set_clocks
from jaxparis.book.parsing.rows import HEADERS, read_trades
from jaxparis.book.settings import Settings
from jaxparis.book.sheet import as_text, distinct, texts, to_arrow, to_numpy
from jaxparis.book.valuation import NEXT_CLOSE, Valuation
from jaxparis.greeks import DEFAULT_GREEKS

_ALWAYS = ("price", "error", "method", "status")
_POSITIONS = {"price": "position_value"} | {name: f"position_{name}" for name in DEFAULT_GREEKS}
_RESULTS = {*_ALWAYS, *DEFAULT_GREEKS, *NEXT_CLOSE, *_POSITIONS.values(), "next_jump"}


class Book:
    """A sheet, the trades in it, and the result columns so far."""

    def __init__(self, source: Any, settings: Settings) -> None:
        self.sheet = reading.read(source, HEADERS.is_header, settings.sheet, settings.encoding)
        self.trades = trades = read_trades(self.sheet, settings)
        list_fixings(trades)
        self.clocks: dict[str, np.ndarray] = {}
        if settings.closes is not None:
            self.clocks = set_clocks(trades, settings)
        self.results: dict[str, Any] = {}

    def price(self, progress: Callable[[int], None] = lambda rows: None, **requests: Any) -> None:
        """Fill `results` with Arrow columns. `requests` are the options of a `Valuation`."""
        trades, valuation = self.trades, Valuation(self.trades, **requests)
        valuation.run(progress)
        figures = valuation.figures
        if valuation.next_close:
            figures["next_jump"] = figures[NEXT_CLOSE[0]] - figures[NEXT_CLOSE[1]]
        if trades.quantity is not None:
            figures |= {
                p: figures[n] * trades.quantity for n, p in _POSITIONS.items() if n in figures
            }
        if not np.isnan(trades.expiry).all():
            figures["years"] = trades.numbers["maturity"]
        columns = {name: to_arrow(values) for name, values in (figures | self.clocks).items()}
        if self.clocks:
            columns["fired"] = pc.cast(columns["fired"], "bool")
        places = np.zeros(trades.size, np.int64)
        places[sorted(trades.faults)] = np.arange(1, len(trades.faults) + 1)
        columns["status"] = texts(["ok", *trades.messages()]).take(to_arrow(places))
        columns["method"] = texts(valuation.methods).take(to_arrow(valuation.method))
        self.results = {name: columns.pop(name) for name in _ALWAYS} | columns

    def totals(self) -> dict[str, dict[str, float]]:
        """The sums of the position columns over the sound rows, by underlying and for "all".

        Deltas and gammas of different underlyings do not add, so "all" then leaves them out.
        """
        sound = self.trades.sound()
        columns = {
            n: to_numpy(self.results[n])[sound] for n in _POSITIONS.values() if n in self.results
        }
        if not columns:
            return {}
        names, places = distinct(texts(self.trades.underlying[sound].tolist()))
        totals = {}
        if len(names) > 1:
            sums = {column: np.bincount(places, values) for column, values in columns.items()}
            totals = {
                f"on {name or 'no underlying'}": {c: float(s[i]) for c, s in sums.items()}
                for i, name in enumerate(names)
            }
            columns = {
                c: v for c, v in columns.items() if c not in ("position_delta", "position_gamma")
            }
        return totals | {"all": {column: float(values.sum()) for column, values in columns.items()}}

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
