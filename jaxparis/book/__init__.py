"""Books: tables with one contract per row."""

import csv
import os
from typing import Any

import numpy as np

from jaxparis.book.trades import NUMBERS, REQUIRED, WORDS, BookError, Trades
from jaxparis.book.valuation import Valuation
from jaxparis.methods.base import Method


def price_book(book: Any, greeks: bool = False, *, method: Method | None = None) -> Any:
    """The book with result columns. It is a CSV path or a list of rows, and so is the result."""
    if isinstance(book, str | os.PathLike):
        with open(book, newline="", encoding="utf-8-sig") as file:
            book = list(csv.DictReader(file))
    if missing := [name for name in REQUIRED if not any(name in row for row in book)]:
        raise BookError(f"the book has no column {', '.join(missing)}")
    trades = Trades(len(book))
    for index, row in enumerate(book):
        _read_row(trades, index, row)
    trades.check()
    valuation = Valuation(trades, greeks, method)
    valuation.run(lambda done: None)
    return [
        row
        | {name: column[i] for name, column in valuation.figures.items()}
        | {"method": valuation.method[i], "status": "; ".join(trades.faults.get(i, ["ok"]))}
        for i, row in enumerate(book)
    ]


def _read_row(trades: Trades, index: int, row: dict[str, Any]) -> None:
    for name, cell in row.items():
        if cell in ("", None):
            continue
        try:
            if name in NUMBERS:
                trades.numbers[name][index] = np.float64(cell)
            elif name in WORDS:
                trades.words[name][index] = WORDS[name].index(cell)
            elif name == "history":
                trades.history[index] = cell
        except ValueError:
            trades.faults[index].append(f"{name} cannot be {cell!r}")
