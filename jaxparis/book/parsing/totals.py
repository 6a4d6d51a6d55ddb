"""Rows that sum up other rows, and are no trades."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxparis.book.parsing.headers import Column, is_filled
from jaxparis.book.parsing.numbers import CODES
from jaxparis.book.sheet import Sheet, as_text, to_arrow, to_numpy

_TOTAL = r"((grand|sub)\W?)?(totals?|sum|summe|gesamt)"
_LABEL = rf"^\W*{_TOTAL}\b|\b{_TOTAL}\W*$"
_NO_TERM = "|".join(
    (
        rf"^[^\pL\d]*(({CODES}) ?-?)?[\d.,'\pZ]*(e[+-]?\d+)?[^\pL\d]*$",
        r"^\s*(n/a\s*$|[=#])",  # A formula that was never calculated, or one that failed.
        rf"^\W*(\w+ )?{_TOTAL}( \w+)?\W*$",  # The label, but not "Total Return Swap".
    )
)
"""What a totals row may hold in the fields of a trade: a number, nothing, or its label."""
_IN_EVERY_TRADE = ("strike", "maturity", "spot", "vol", "rate")
_GROUPS = ("underlying", "currency", "side", "valuation_date", "calendar", "day_count")
"""Fields that a subtotal may repeat from the rows that it sums."""


def totals_rows(sheet: Sheet, columns: Mapping[str, Column]) -> np.ndarray:
    """Which rows have a label such as "Total" or "AAPL Subtotal", and otherwise only sums.

    A trade in a company called Total has a payoff, or at least all of its market.
    """
    is_total = np.zeros(len(sheet.rows), bool)
    for field in columns.keys() & _IN_EVERY_TRADE:
        is_total |= ~is_filled(columns[field].cells)
    rows = np.flatnonzero(is_total)
    if not len(rows):
        return is_total

    def matches(cells: pa.Array, pattern: str) -> np.ndarray:
        texts = as_text(cells.take(to_arrow(rows)))
        return to_numpy(pc.match_substring_regex(texts, pattern, ignore_case=True)) > 0

    labelled = functools.reduce(np.logical_or, (matches(c, _LABEL) for c in sheet.columns))
    for field in columns.keys() - _GROUPS:
        labelled &= matches(columns[field].cells, _NO_TERM)
    is_total[rows] = labelled
    return is_total


def without(sheet: Sheet, dropped: np.ndarray) -> Sheet:
    """The sheet less the masked rows. The others keep their numbers."""
    places, kept = np.cumsum(~dropped) - 1, to_arrow(~dropped)
    return dataclasses.replace(
        sheet,
        columns=[column.filter(kept) for column in sheet.columns],
        rows=sheet.rows[~dropped],
        faults={int(places[i]): cause for i, cause in sheet.faults.items() if not dropped[i]},
    )
