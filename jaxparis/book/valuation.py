"""Pricing a book's rows, batch by batch."""

import warnings
from collections.abc import Callable

import numpy as np

from jaxparis.book.grouping import Kind, batch, kinds
from jaxparis.book.trades import Trades
from jaxparis.greeks import DEFAULT_GREEKS, greeks
from jaxparis.methods.base import Method
from jaxparis.pricing import choose, evaluate, prepare
from jaxparis.status import AccuracyWarning, Status


class Valuation:
    """The result columns of a book. A row left unpriced has NaN, and a fault in `trades`."""

    def __init__(self, trades: Trades, with_greeks: bool, method: Method | None) -> None:
        self.trades, self.named = trades, method
        self.greeks = DEFAULT_GREEKS if with_greeks else ()
        self.figures = {
            name: np.full(trades.size, np.nan) for name in ("price", "error", *self.greeks)
        }
        self.method = np.full(trades.size, "", object)

    def run(self, progress: Callable[[int], None]) -> None:
        """Price every sound row, and tell `progress` how many more rows are done."""
        progress(len(self.trades.faults))
        for kind, rows in list(kinds(self.trades)):
            try:
                method = choose(*batch(self.trades, kind, rows[:1]), self.named)
            except ValueError as refusal:
                self._refuse(rows, str(refusal))
                progress(len(rows))
                continue
            size = next((s for s in method.book_sizes if s >= len(rows)), method.book_sizes[-1])
            for start in range(0, len(rows), size):
                self._price(kind, rows[start : start + size], size, method)
                progress(len(rows[start : start + size]))

    def _price(self, kind: Kind, rows: np.ndarray, size: int, method: Method) -> None:
        rows = self._accepted(kind, rows, method)
        if not len(rows):
            return
        inputs = (*batch(self.trades, kind, np.pad(rows, (0, size - len(rows)), "edge")), method)
        if self.greeks:
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                found = greeks(*inputs)._asdict()
        else:
            found = evaluate(*inputs)._asdict()
            found["price"] = found["value"]
        for name, column in self.figures.items():
            column[rows] = np.asarray(found[name])[: len(rows)]
        self.method[rows] = method.name
        status = np.asarray(found["status"])[: len(rows)]
        for code in np.unique(status[status != Status.OK]):
            self._refuse(rows[status == code], Status(code).wording)

    def _accepted(self, kind: Kind, rows: np.ndarray, method: Method) -> np.ndarray:
        """The rows that the method takes. One that it refuses is found by halving."""
        try:
            prepare(*batch(self.trades, kind, rows), method)
        except ValueError as refusal:
            if len(rows) > 1:
                return np.concatenate(
                    [self._accepted(kind, h, method) for h in np.array_split(rows, 2)]
                )
            self._refuse(rows, str(refusal))
            return rows[:0]
        return rows

    def _refuse(self, rows: np.ndarray, cause: str) -> None:
        for row in rows.tolist():
            self.trades.faults[row].append(cause)
