"""Series of past closes, read from a file or a frame.

A series is read only when a trade asks for it, so junk in the others does no harm.
"""

import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxparis.book import reading
from jaxparis.book.parsing.cells import Cells, Column
from jaxparis.book.parsing.close_columns import Source, find_layout, is_header
from jaxparis.book.reading.frames import library_of, read_indexed
from jaxparis.book.report import BookError
from jaxparis.book.schema import numbers
from jaxparis.book.schema.fields import CLOSE_FIELDS
from jaxparis.book.sheet import as_text, distinct, is_text, to_arrow
from jaxparis.trades import dates
from jaxparis.trades.faults import Faults, Unreadable

_NO_CLOSE = re.compile(r"[\W_]*|#?n/?a\b.*|nan|nd|null|none|holiday|closed", re.IGNORECASE)
"""What vendors write for a day without a close."""
_SUMMARY = re.compile(r"total|sum|av(era)?g|mean|median|high|low|max|min|count", re.IGNORECASE)
"""What a footer has in place of a date, beside a number that is no close."""
_FRAGMENT = re.compile(r"[\d.]+")
"""What a line has in place of a date, if it broke off inside a number of the line before."""
_CURRENCY_SIGN = r"[A-Z]{0,3}\p{Sc}"
_VENDOR_NAMES = [
    re.compile(pattern)
    for pattern in (
        r"(.+?)(?: [a-z]{2})? (?:equity|index|curncy|comdty)",  # Bloomberg
        r"(.+)\.us",  # Stooq
        r"\^(.+)|(.+)=x",  # Yahoo
        r".*\bexr\.d\.(\w+)\.eur\..*",  # The ECB
        r"(.+)[ ._]close|close[ ._](.+)",
    )
]
"""The prefixes and suffixes that vendors add to the name of an underlying."""


class Hole(NamedTuple):
    """A row that gives its series no close: `day` is NaN if the date is at fault.

    A row that `is_marked` says itself that there is none, as on a holiday.
    """

    day: float
    cause: str
    is_marked: bool


class Series(NamedTuple):
    """One underlying's closes by ascending date, with the row that each came from.

    `ranges` has each day's low and high, or NaN.
    """

    days: np.ndarray
    closes: np.ndarray
    rows: np.ndarray
    ranges: np.ndarray
    holes: list[Hole]


class _Parsed(NamedTuple):
    """A column's values, NaN where it has none, and by position what is wrong with a cell."""

    values: np.ndarray
    faults: dict[int, list[str]]


class ClosesTable:
    """A table of closes. `notes` tells the user of any choice made in reading a series."""

    def __init__(self, source: Any, order: str | None, encoding: str | None) -> None:
        self.sheet = sheet = (
            read_indexed(source)
            if library_of(source) == "pandas"
            else reading.read(source, is_header, encoding=encoding)
        )
        if not sheet.names:
            raise BookError("the closes are empty")
        self.layout = layout = find_layout(sheet)
        if not layout.sources:
            raise BookError(f"the closes have no column of prices; their header is {sheet.names}")
        self.notes: list[str] = []
        self._days = {
            place: self._read_days(place, order) for place in {s.dates for s in layout.sources}
        }
        self._amounts: dict[int, _Parsed] = {}
        self._series: dict[str, Series] = {}
        self._parts: dict[str, list[tuple[Source, np.ndarray]]] = defaultdict(list)
        named = self._rows_by_underlying()
        for column in layout.sources:
            for name, positions in named.items():
                self._parts[(name or column.name).casefold()].append((column, positions))

    def series(self, underlying: str, is_sole_underlying: bool) -> Series:
        """The closes of an underlying. A book's sole underlying may take a lone series."""
        name = self._name_of(underlying, is_sole_underlying)
        if name not in self._series:
            parts = [self._read_part(*part) for part in self._parts[name]]
            days, closes, rows, ranges = (np.concatenate([x[i] for x in parts]) for i in range(4))
            order = np.argsort(days, kind="stable")
            holes = [hole for part in parts for hole in part.holes]
            self._series[name] = Series(
                days[order], closes[order], rows[order], ranges[order], holes
            )
        return self._series[name]

    def without_gaps(self, underlying: str) -> np.ndarray:
        """All the closes of an underlying in order. Only a day marked as closed may lack one."""
        days, closes, rows, _, holes = self.series(underlying, is_sole_underlying=True)
        for hole in (hole for hole in holes if not hole.is_marked):
            raise BookError(f"the closes, {hole.cause}")
        for i in np.flatnonzero(np.diff(days) == 0):
            raise BookError(f"the closes have the same date in rows {rows[i]} and {rows[i + 1]}")
        return closes

    def _name_of(self, underlying: str, is_sole_underlying: bool) -> str:
        wanted = underlying.casefold()
        if wanted in self._parts:
            return wanted
        if len(alike := [name for name in self._parts if wanted in _plain_names(name)]) == 1:
            return alike[0]
        if len(self._parts) == 1 and is_sole_underlying:
            (name,) = self._parts
            if not name or not wanted:
                return name
            if not self.layout.names_must_match:
                self._note(f"the closes of {name.upper()} were taken for those of {underlying}")
                return name
        if not wanted:
            raise Unreadable("underlying is empty, so no series of closes is this trade's")
        raise Unreadable(f"the closes have no series for the underlying {underlying!r}")

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _rows_by_underlying(self) -> dict[str, np.ndarray]:
        """The positions of the rows under the header, by the name that they give, if any."""
        body = np.arange(self.layout.first_row, len(self.sheet.rows))
        if self.layout.underlyings is None:
            return {"": body}
        days = self._days[self.layout.sources[0].dates].values
        names, codes = distinct(self.sheet.columns[self.layout.underlyings])
        if not self.layout.names_must_match and len(names) > 1 and np.diff(np.sort(days)).all():
            return {"": body}  # With one row a day, the codes are flags or contract months.
        # A footer's words name no underlying.
        is_dated = ~np.isnan(days)
        body = body[np.argsort(codes[body], kind="stable")]
        found: dict[str, np.ndarray] = {}
        for positions in np.split(body, np.flatnonzero(np.diff(codes[body])) + 1):
            if is_dated[positions].any():
                name = names[codes[positions[0]]].strip()
                found[name] = np.concatenate([found.get(name, body[:0]), positions])
        return found

    def _read_days(self, place: int, order: str | None) -> _Parsed:
        sheet = self.sheet
        column = Column(sheet.names[place].strip() or "date", sheet.columns[place])
        faults, (texts, codes) = Faults(sheet.rows), distinct(column.cells)
        order = dates.date_order(texts) or order
        days = Cells({"date": column}, faults, order=order, fields=CLOSE_FIELDS).times("date").count
        meant = [row for row in faults if texts[codes[row]].strip()[:1].isdigit()]
        if len(meant) > np.count_nonzero(~np.isnan(days)) and is_header(sheet.names):
            raise BookError(f"the closes, row {sheet.rows[meant[0]]}: {faults[meant[0]][0]}")
        if np.isnan(days).all() and not is_header(sheet.names):
            raise BookError(f"the closes have no date column; their header is {sheet.names[:30]}")
        for row in sorted(sheet.faults.keys() & faults.keys()):
            if _FRAGMENT.fullmatch(texts[codes[row]]):
                self._note(f"the closes, row {sheet.rows[row]} was not read: {sheet.faults[row]}")
        return _Parsed(days, faults)

    def _read_amounts(self, source: Source) -> _Parsed:
        sheet, cells = self.sheet, self.sheet.columns[source.closes]
        if is_text(cells):
            cells = pc.replace_substring_regex(cells, _CURRENCY_SIGN, "")
        elif cells.type == pa.float32():
            cells = as_text(cells)  # As it was written: 150.1, and not 150.100006.
        column, faults = Column(source.label, cells), Faults(sheet.rows)
        reader = Cells({"close": column}, faults, sheet.delimiter, fields=CLOSE_FIELDS)
        if reader.context.mark is None:
            every = [sheet.columns[other.closes] for other in self.layout.sources]
            mark = numbers.decimal_mark(every, sheet.delimiter)
            reader.context = reader.context._replace(mark=mark)
        if source.label.casefold().startswith("adj"):
            self._note(
                f"the closes have only {source.label!r}, which is adjusted for dividends: "
                "a barrier is usually watched on the close as it was quoted"
            )
        return _Parsed(_without_float32_noise(reader.numbers("close")), faults)

    def _read_part(self, source: Source, positions: np.ndarray) -> Series:
        """The closes in these rows of one column, in the table's order."""
        if source.closes not in self._amounts:
            self._amounts[source.closes] = self._read_amounts(source)
        sheet, (days, date_faults) = self.sheet, self._days[source.dates]
        closes, close_faults = self._amounts[source.closes]
        is_price = (closes[positions] > 0) & np.isfinite(closes[positions])
        is_dated = ~np.isnan(days[positions])
        is_sound = is_price & is_dated & ~np.isin(positions, list(sheet.faults))
        amiss = positions[~is_sound & (is_price | is_dated)]
        written_dates, written_closes = (
            as_text(sheet.columns[place].take(to_arrow(amiss))).to_pylist()
            for place in (source.dates, source.closes)
        )
        last_dated, holes = positions[is_dated].max(initial=-1), []
        for at, date, close in zip(amiss.tolist(), written_dates, written_closes, strict=True):
            is_footer = at > last_dated and _SUMMARY.search(date)
            if is_footer or not close.strip():
                continue
            if np.isnan(days[at]):
                cause = date_faults.get(at, ["a close needs a date"])[0]
            else:
                cause = close_faults.get(at, [f"{source.label} {close!r} is not positive"])[0]
            cause = f"row {sheet.rows[at]}: {sheet.faults.get(at, cause)}"
            holes.append(Hole(days[at], cause, bool(_NO_CLOSE.fullmatch(close.strip()))))
        sound = positions[is_sound]
        ranges = self._ranges(source, sound, closes[sound])
        return Series(days[sound], closes[sound], sheet.rows[sound], ranges, holes)

    def _ranges(self, source: Source, positions: np.ndarray, closes: np.ndarray) -> np.ndarray:
        """Each day's low and high, or NaN if they do not bracket the close, as zeros do not."""
        if not source.ranges:
            return np.full((len(positions), 2), np.nan)
        for place in {*source.ranges} - self._amounts.keys():
            self._amounts[place] = self._read_amounts(source._replace(closes=place, label="range"))
        low, high = (self._amounts[place].values[positions] for place in source.ranges)
        holds = (low > 0) & (low <= closes * (1 + 1e-6)) & (closes <= high * (1 + 1e-6))
        return np.where(holds, [low, high], np.nan).T


def _plain_names(name: str) -> list[str]:
    """What a vendor's name for a series may stand for: "xyz" for "xyz us equity"."""
    matches = filter(None, (pattern.fullmatch(name) for pattern in _VENDOR_NAMES))
    return [match[match.lastindex or 0] for match in matches]


def _without_float32_noise(closes: np.ndarray) -> np.ndarray:
    """Yahoo writes a close of 149.9 as 149.899994, which would miss a barrier at 149.9."""
    with np.errstate(over="ignore", invalid="ignore"):
        cents = closes.round(2)
        return np.where(cents.astype(np.float32).astype(float).round(6) == closes, cents, closes)
