"""Whole columns of cells as arrays, with a fault for each cell that cannot be read."""

import copy
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow.compute as pc

from jaxparis.book.schema import numbers
from jaxparis.book.schema.fields import FIELDS, Field
from jaxparis.book.schema.kinds import (
    NOTHING,
    Context,
    Date,
    Expiry,
    ListOf,
    Measure,
    Money,
    Number,
    Percentage,
    Tenor,
    is_nothing,
    refuse_formula,
)
from jaxparis.book.sheet import as_text, distinct, is_text, texts, to_arrow, to_numpy
from jaxparis.trades import dates
from jaxparis.trades.arrays import distinct_rows, gather, gather_records, repeated
from jaxparis.trades.faults import Faults, Unreadable
from jaxparis.trades.times import LONGEST_LIFE, Time

_IN_THOUSANDS = ("quantity", "notional", "multiplier", "face")
"""In a comma-delimited file, a 1,000 in these fields is no evidence of decimal commas."""


class Column(NamedTuple):
    """A field's header as written, its cells, and the unit and the currency that the header gives.

    The cells are an Arrow array, or a list of values that their file has typed.
    """

    name: str
    cells: Any
    unit: str = ""
    currency: str = ""

    @property
    def is_text(self) -> bool:
        return not isinstance(self.cells, list) and is_text(self.cells)

    def filled(self) -> np.ndarray:
        """Which cells hold more than spaces, a dash or "n/a"."""
        if isinstance(self.cells, list):
            return np.array([not is_nothing(cell) for cell in self.cells], bool)
        cells = pc.utf8_lower(pc.utf8_trim_whitespace(as_text(self.cells)))
        return to_numpy(pc.is_in(cells, texts(NOTHING))) == 0

    def distinct(self, rows: np.ndarray) -> tuple[list[Any], np.ndarray]:
        """The distinct cells at these positions, and each position's place among them."""
        if isinstance(self.cells, list):
            return [self.cells[row] for row in rows], np.arange(len(rows))
        is_whole = len(rows) == len(self.cells)
        found, places = distinct(self.cells if is_whole else self.cells.take(to_arrow(rows)))
        return [cell.strip().strip("\u200b\ufeff") for cell in found], places

    def plain_numbers(self, mark: str | None) -> tuple[np.ndarray, np.ndarray]:
        """The cells that are bare numbers, at Arrow's speed, and the mask of the other ones."""
        if isinstance(self.cells, list):
            return np.full(len(self.cells), np.nan), np.ones(len(self.cells), bool)
        return numbers.plain_numbers(self.cells, mark)


def check_units(kind: Any, field: str, column: Column, found: Measure, faults: Faults) -> None:
    """Give a fault to each of a column's numbers whose unit is in doubt."""
    remedy = f", or if all are in percent, head them '{field} (%)'" * isinstance(kind, Percentage)
    faults.add(
        doubtful := kind.is_ambiguous(found) & ~np.isnan(found.value),
        lambda row: f"{column.name} {(x := found.value[row]):g} {kind.doubt(x)}{remedy}",
    )
    if isinstance(kind, Percentage):
        for rows, remark in kind.remarks(found, doubtful, column.unit):
            faults.note(rows, f"{column.name} {remark}")


class Cells:
    """Reads the columns of one table as their fields say. Python sees each distinct text once.

    The methods take two masks. Only the rows in `where` are read, and an unreadable cell is a
    fault only in the rows in `needed`. Both default to all rows.
    """

    def __init__(
        self,
        columns: Mapping[str, Column],
        faults: Faults,
        delimiter: str = ",",
        order: str | None = None,
        fields: Mapping[str, Field] = FIELDS,
    ) -> None:
        self.columns, self.faults, self.fields = columns, faults, fields
        self.size = len(faults.labels)
        self.currency = np.broadcast_to(np.array("", object), self.size)
        """The unit in which each row's amounts are wanted."""
        self._written_in = self.currency
        """The currency of each row's first amount that has one."""
        numeric = [
            column.cells
            for field, column in columns.items()
            if isinstance(fields[field].kind, Number | Tenor) and column.is_text
            if not (delimiter == "," and field in _IN_THOUSANDS)
        ]
        self.context = Context(numbers.decimal_mark(numeric, delimiter), delimiter)
        self.context = self.context._replace(order=order or self._date_order())

    def _of_kind(self, *kinds: type) -> list[Column]:
        return [
            x for field, x in self.columns.items() if isinstance(self.fields[field].kind, kinds)
        ]

    def _date_order(self) -> str | None:
        written: list[str] = []
        for column in self._of_kind(Date, Expiry, ListOf):
            others = np.flatnonzero(column.plain_numbers(self.context.mark)[1])
            written += map(str, column.distinct(others)[0])
        return dates.date_order(
            x for cell in written for x in re.split(r"[;|,]|\s(?=\d+[/-])", cell)
        )

    def in_currency(self, currency: np.ndarray) -> "Cells":
        """The same cells, of trades whose prices are in these currencies."""
        cells = copy.copy(self)
        cells.currency = currency
        return cells

    def filled(self, *fields: str) -> np.ndarray:
        """The rows that fill any of these fields."""
        found = np.zeros(self.size, bool)
        for field in self.columns.keys() & fields:
            found |= self.columns[field].filled()
        return found

    def values(
        self,
        field: str,
        empty: Any,
        where: np.ndarray | None = None,
        needed: np.ndarray | None = None,
        read: Callable[[Any, Context], Any] | None = None,
    ) -> tuple[list[Any], np.ndarray]:
        """The meanings of the distinct cells, and each row's place among them."""
        if field not in self.columns or (where is not None and not where.any()):
            return [empty], np.broadcast_to(0, self.size)
        column, schema = self.columns[field], self.fields[field]
        mark = self.context.mark if column.is_text else "."
        context = self.context._replace(mark=mark, unit=column.unit, currency=column.currency)
        rows = np.arange(self.size) if where is None else np.flatnonzero(where)
        cells, codes = column.distinct(rows)
        values, causes = [empty] * (1 + len(cells)), {}
        for place, cell in enumerate(cells, start=1):
            try:
                refuse_formula(cell)
                if not is_nothing(cell, schema.na_is_empty):
                    values[place] = (read or schema.kind.read)(cell, context)
            except Unreadable as cause:
                causes[place] = f"{column.name} {str(cell)[:40]!r} {cause}"
        places = np.zeros(self.size, np.int64)
        places[rows] = codes + 1
        if causes:
            unreadable = np.isin(places, list(causes)) & (True if needed is None else needed)
            self.faults.add(unreadable, lambda row: causes[places[row]])
        return values, places

    def column(self, field: str, empty: Any, **masks: Any) -> np.ndarray:
        """Each row's text or number."""
        return gather(*self.values(field, empty, **masks))

    def measures(
        self, field: str, where: np.ndarray | None = None, needed: np.ndarray | None = None
    ) -> Measure:
        """Each row's number with its unit. One that is in doubt or breaks its rule is a fault."""
        if field not in self.columns:
            return repeated(Measure(), self.size)
        column, kind = self.columns[field], cast(Number, self.fields[field].kind)
        found = self._mostly_plain(field, Measure(), kind.measure, where, needed, largest=np.inf)
        check_units(kind, field, column, found, self.faults)
        self._check(field, found.value)
        return found

    def numbers(self, field: str, **masks: Any) -> np.ndarray:
        return self.measures(field, **masks).value

    def amounts(self, field: str, **masks: Any) -> Measure:
        """Each row's measure, with any money in the unit of the row's price."""
        return self.converted(field, self.measures(field, **masks))

    def converted(self, field: str, found: Measure) -> Measure:
        if field not in self.columns or not found.currency.any():
            return found
        kind, values = cast(Money, self.fields[field].kind), found.value.copy()
        examples, places = distinct_rows([found.currency, self.currency, self._written_in])
        for place, row in enumerate(examples):
            rows = (places == place) & ~np.isnan(values)
            try:
                if not self.currency[row]:
                    kind.check_alike(found.currency[row], self._written_in[row])
                values[rows] = kind.converted(values[rows], found.currency[row], self.currency[row])
            except Unreadable as cause:
                self.faults.add(rows & (values != 0), f"{self.columns[field].name} {cause}")
        is_first = (self._written_in == "") & (abs(values) > 0)
        self._written_in = np.where(is_first, found.currency, self._written_in)
        return found._replace(value=values)

    def times(
        self, field: str, where: np.ndarray | None = None, needed: np.ndarray | None = None
    ) -> Time:
        """Each row's date or tenor."""
        kind = self.fields[field].kind
        if field not in self.columns or isinstance(kind, Date):
            return gather_records(*self.values(field, Time(), where, needed))
        found = self._mostly_plain(field, Time(), kind.read, where, needed, largest=LONGEST_LIFE)
        self._check(field, found.count)
        return found

    def refuse_days(self, field: str, column: Time, counts_days: bool = False) -> None:
        """Give a fault to each bare number of years that might be a count of days."""
        kind = cast(Tenor, self.fields[field].kind)
        self.faults.add(
            kind.might_be_days(column, counts_days),
            lambda row: f"{field} {column.count[row]:g} {kind.doubt(column.count[row])}",
        )

    def _mostly_plain(
        self,
        field: str,
        empty: Any,
        read: Callable[[Any, Context], Any],
        where: np.ndarray | None,
        needed: np.ndarray | None,
        largest: float,
    ) -> Any:
        """A column as a `Measure` or a `Time`. Bare numbers up to `largest` bypass `read`."""
        column = self.columns[field]
        plain, others = column.plain_numbers(self.context.mark)
        others |= (plain > largest) | (~np.isnan(plain) & bool(column.unit or column.currency))
        if where is not None:
            plain, others = np.where(where, plain, np.nan), others & where
        first, *rest = gather_records(*self.values(field, empty, others, needed, read))
        return type(empty)(np.where(others, first, plain) if others.any() else plain, *rest)

    def _check(self, field: str, values: np.ndarray) -> None:
        if (rule := self.fields[field].rule) is not None:
            with np.errstate(invalid="ignore"):
                broken = ~np.isnan(values) & ~rule.holds(values)
            self.faults.add(
                broken, lambda row: f"{field} must be {rule.wording}, not {values[row]}"
            )
