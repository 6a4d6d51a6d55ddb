"""Rows that are no trades: those that sum up others, and those whose cells have shifted."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxparis.book.parsing.cells import Column
from jaxparis.book.sheet import Sheet, as_text, is_filled, to_arrow, to_numpy

_TOTAL = r"((grand|sub)\W?)?(totals?|sum|summe|gesamt)"
_LABEL = rf"^\W*{_TOTAL}\b|\b{_TOTAL}\W*$"
_NO_TERM = "|".join(
    (
        r"^[^\pL\d]*([a-z]{3} ?-?\d)?[\d.,'\pZ]*(e[+-]?\d+)?[^\pL\d]*$",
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


def without_ragged_rows(sheet: Sheet, columns: Mapping[str, Column]) -> Mapping[str, Column]:
    """The columns, empty in ragged rows. Shifted cells say nothing of their columns' units."""
    if not sheet.faults:
        return columns
    places = np.arange(len(sheet.rows), dtype=float)
    places[list(sheet.faults)] = np.nan
    rows = pc.cast(to_arrow(places), "int64")
    return {field: c._replace(cells=c.cells.take(rows)) for field, c in columns.items()}


def without_rows(sheet: Sheet, dropped: np.ndarray) -> Sheet:
    """The sheet less the masked rows. The others keep their numbers."""
    places, kept = np.cumsum(~dropped) - 1, to_arrow(~dropped)
    return dataclasses.replace(
        sheet,
        columns=[column.filter(kept) for column in sheet.columns],
        rows=sheet.rows[~dropped],
        faults={int(places[i]): cause for i, cause in sheet.faults.items() if not dropped[i]},
    )
