"""Whole columns of cells as arrays, with a fault for each cell that cannot be read."""

import math
import re
from collections.abc import Callable, Container, Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from jaxparis.book.parsing import dates, numbers
from jaxparis.book.parsing.headers import Column
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.sheet import Sheet, distinct, to_arrow

_NOTHING = ("-", "–", "—", "n/a", "na", "none", "null")
_MAY_NOT_APPLY = (
    "knock",
    "clock",
    "direction",
    "barrier",
    "below",
    "above",
    "window",
    "elapsed",
    "monitoring",
    "hits",
    "of",
    "history",
    "rebate_at",
    "reference",
    "calendar",
    "currency",
    "notional_currency",
    "credit_model",
    "start_date",
    "triggered",
    "knocked_in",
    "knocked_out",
)
"""Fields in which "n/a" says that they do not apply. In a yield it says that a value is missing."""
_DESCRIPTION = re.compile(rf"{numbers.CURRENCY}|decimal|date|p\.a\.|annual")
"""Words in a header's brackets that do not change a number."""


def is_nothing(cell: str) -> bool:
    """Whether a cell holds a dash, "n/a" or the like."""
    return cell.casefold() in _NOTHING


class Cells:
    """Reads the located columns of one sheet. Python sees each distinct text only once.

    `excused` masks, by field, the rows in which a cell that cannot be read counts as empty.
    """

    def __init__(
        self,
        sheet: Sheet,
        columns: Mapping[str, Column],
        numeric: Iterable[str],
        faults: dict[int, list[str]],
    ) -> None:
        self.size, self.columns, self.faults = len(sheet.rows), columns, faults
        self.delimiter = sheet.delimiter
        self.excused: dict[str, np.ndarray] = {}
        present = [columns[field].cells for field in numeric if field in columns]
        self.mark = numbers.decimal_mark(present, sheet.delimiter)

    def parsed(
        self, field: str, parse: Callable[[str], Any], empty: Any, where: np.ndarray | None = None
    ) -> tuple[list[Any], np.ndarray]:
        """The meanings of the distinct cells in `where`, and each row's place among them."""
        places = np.zeros(self.size, np.int64)
        if field not in self.columns or (where is not None and not where.any()):
            return [empty], places
        name, cells, _ = self.columns[field]
        rows = np.arange(self.size) if where is None else np.flatnonzero(where)
        texts, codes = distinct(cells if where is None else cells.take(to_arrow(rows)))
        values, causes = [empty], {}
        for code, text in enumerate(texts):
            cell = text.strip().strip("\u200b\ufeff")
            try:
                absent = not cell or (field in _MAY_NOT_APPLY and is_nothing(cell))
                values.append(empty if absent else parse(cell))
            except Unreadable as cause:
                values.append(empty)
                causes[code] = f"{name} {cell[:40]!r} {cause}"
        unreadable = np.isin(codes, list(causes))
        if field in self.excused:
            unreadable &= ~self.excused[field][rows]
        for position in np.flatnonzero(unreadable):
            self.faults[int(rows[position])].append(causes[codes[position]])
        places[rows] = codes + 1
        return values, places

    def mapped(
        self, field: str, parse: Callable[[str], Any], empty: Any, where: np.ndarray | None = None
    ) -> np.ndarray:
        """`parse` of each cell in `where`, and `empty` elsewhere."""
        values, places = self.parsed(field, parse, empty, where)
        return np.array(values, object if isinstance(empty, str) else float)[places]

    def measured(
        self,
        field: str,
        convert: Callable[[Decimal, str], tuple[float, int]],
        special: Callable[[str], tuple[float, int] | None] = lambda cell: None,
        is_bare: Callable[[np.ndarray], np.ndarray] = np.isreal,
        where: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's number, NaN if empty, and a code for its unit that is 0 if it has none.

        `convert` takes a number with a unit. `special` gets the first look at any cell that is
        not a number for which `is_bare` holds.
        """
        if field not in self.columns:
            return np.full(self.size, np.nan), np.zeros(self.size, np.int8)
        column = self.columns[field]
        values, others = numbers.plain_numbers(column.cells, self.mark)
        others |= ~np.isnan(values) & (~is_bare(values) | bool(column.unit))

        def parse(cell: str) -> tuple[float, int]:
            if (found := special(cell)) is not None:
                return found
            typed = not column.cells.type.equals("string")
            value, unit = numbers.quantity(cell, "." if typed else self.mark, self.delimiter)
            unit = unit or ("" if _DESCRIPTION.fullmatch(column.unit) else column.unit)
            return convert(value, unit) if unit else (float(value), 0)

        found = self.mapped(
            field, parse, (math.nan, 0), others if where is None else others & where
        )
        return np.where(others, found[:, 0], values), found[:, 1].astype(np.int8)

    def amounts(
        self, field: str, where: np.ndarray | None = None, labels: Container[str] = ()
    ) -> np.ndarray:
        """Numbers that take no unit. One of the `labels` after a number changes nothing."""

        def refuse(value: Decimal, unit: str) -> tuple[float, int]:
            if unit in labels:
                return float(value), 0
            raise Unreadable(f"is not a plain number: it is in {unit!r}")

        return self.measured(field, refuse, where=where)[0]

    def days(self, field: str, order: str | None) -> np.ndarray:
        """Dates as ordinals, NaN if empty."""

        def parse(cell: str) -> int:
            if (day := dates.day_number(cell, order)) is None:
                raise Unreadable("is not a date")
            return day

        return self.mapped(field, parse, math.nan)
