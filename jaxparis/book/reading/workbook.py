"""Excel workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxparis.book.reading.number_formats import currency_of, with_unit
from jaxparis.book.report import BookError
from jaxparis.book.schema.fields import FIELDS
from jaxparis.book.schema.kinds import Date, Expiry, Money
from jaxparis.book.sheet import (
    MAX_BYTES,
    MAX_COLUMNS,
    MAX_ROWS,
    TITLE_ROWS,
    Sheet,
    check_limit,
    duration_text,
    texts,
)
from jaxparis.markets.currencies import is_quoted_in_minor_units
from jaxparis.support.extras import require

_DATE_HEADER = re.compile(r"date|datum|matur|expir|^(day|time|timestamp)$", re.IGNORECASE)
_SERIAL = re.compile(r"[2-7]\d{4}(\.\d+)?")
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z]+\d+:[A-Z]+\d+)"')
_UNCALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"')
"""How a writer that cannot calculate asks the next program to."""
_EPOCH_1904 = datetime.datetime(1904, 1, 1)


class _Money(str):
    """A number that its format shows with a `currency`."""

    currency: str


class _Page(NamedTuple):
    """A worksheet's cells, and its merged ranges as first and last column and row, from 1."""

    rows: list[list[str]]
    merged: list[tuple[int, int, int, int]]
    has_formulas: bool


def read_workbook(
    content: bytes,
    is_header: Callable[[Sequence[str]], bool],
    worksheet: str | None,
    field_of: Callable[[str], str | None],
) -> Sheet:
    """The one worksheet that has a header, or the one named."""
    openpyxl = require("openpyxl", "xlsx", "Reading a workbook")
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and the like, not values.
            pages, epoch, count = _pages(openpyxl, content, worksheet)
    except BookError:
        raise
    except Exception as failure:  # A damaged archive fails in any of zip's and XML's ways.
        raise BookError(f"it is not a readable xlsx workbook ({failure})") from None
    headers = {title: _find_header(x.rows[:TITLE_ROWS], is_header) for title, x in pages.items()}
    found = {title: index for title, index in headers.items() if index is not None}
    if len(found) > 1:
        raise BookError(f"the worksheets {list(found)} all look like books: name one with --sheet")
    if not found:
        raise BookError("no worksheet has a header row with the names of the columns")
    ((title, header),) = found.items()
    rows, merged, has_formulas = pages[title]
    width = max(map(len, rows[header:]))
    filled = [i for i in range(header + 1, len(rows)) if any(map(str.strip, rows[i]))]
    for place in (header, *filled):
        rows[place] += [""] * (width - len(rows[place]))
    _fill_merged(rows, merged, header, set(filled))
    columns = [
        texts(_as_meant([rows[i][place] for i in filled], name, field_of(name), epoch))
        for place, name in enumerate(rows[header])
    ]
    other_content = "other worksheets" if count > 1 else "formulas" * has_formulas
    numbers = np.array(filled, int) + 1
    return Sheet(rows[header], columns, numbers, titles=rows[:header], other_content=other_content)


def _fill_merged(
    rows: list[list[str]], merged: list[tuple[int, int, int, int]], header: int, filled: set[int]
) -> None:
    """Give each cell of a merged range its value. A label such as "Total" only spreads down."""
    for left, top, right, bottom in merged:
        if top > len(rows) or left > len(rows[top - 1]):
            continue
        value = rows[top - 1][left - 1]
        is_number = top - 1 > header and re.match(r"[-+.]?\d", value)
        for place in range(top - 1, min(bottom, len(rows))):
            if place == header or (place in filled and top - 1 > header):
                span = slice(left - 1, right if is_number else left)
                rows[place][span] = [value] * len(rows[place][span])


def _as_meant(
    cells: list[str], name: str, field: str | None, epoch: datetime.datetime
) -> list[str]:
    """A column's cells, with what their formats say wherever that changes their meaning."""
    kind = field and FIELDS[field].kind
    if epoch == _EPOCH_1904 and (
        isinstance(kind, Date | Expiry) or _DATE_HEADER.search(name.strip())
    ):
        return list(map(_dated_from_1904, cells))

    def matters(currency: str) -> bool:
        if field in ("dividend", "dividend_yield"):
            return True
        is_amount = isinstance(kind, Money) or name.strip().casefold() == "value"
        return is_amount and is_quoted_in_minor_units(currency)

    return [
        f"{x} {x.currency}" if isinstance(x, _Money) and matters(x.currency) else x for x in cells
    ]


def _find_header(rows: list[list[str]], is_header: Callable[[Sequence[str]], bool]) -> int | None:
    width = max(map(len, rows), default=0)
    padded = ([*cells, *[""] * (width - len(cells))] for cells in rows)
    return next((place for place, cells in enumerate(padded) if is_header(cells)), None)


def _dated_from_1904(cell: str) -> str:
    """A bare serial number as its date. Everywhere else, serial numbers count from 1900."""
    if not _SERIAL.fullmatch(cell):
        return cell
    return _date_text(_EPOCH_1904 + datetime.timedelta(seconds=round(float(cell) * 86_400)))


def _pages(
    openpyxl: Any, content: bytes, worksheet: str | None
) -> tuple[dict[str, _Page], datetime.datetime, int]:
    """The worksheets by title, the day from which dates are counted, and how many sheets it has."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_limit(sum(part.file_size for part in archive.infolist()), MAX_BYTES, "bytes unpacked")
        settings = (archive.read(x) for x in archive.namelist() if x.endswith("workbook.xml"))
        is_uncalculated = any(map(_UNCALCULATED.search, settings))
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for data_only in (True, False)
    )
    titles = [page.title for page in values.worksheets]
    if worksheet not in (None, *titles):
        raise BookError(f"it has no worksheet {worksheet!r}, only {titles}")
    pages = {}
    for title in titles if worksheet is None else [worksheet]:
        rows, has_formulas = [], False
        for book in (values, formulas):
            book[title].reset_dimensions()  # Some programs state too small a range.
        for cells, sources in zip(values[title].rows, formulas[title].rows, strict=True):
            row = [_text(*pair, is_uncalculated) for pair in zip(cells, sources, strict=True)]
            has_formulas = has_formulas or any(source.data_type == "f" for source in sources)
            while row and not row[-1]:
                row.pop()
            rows.append(row)
            check_limit(len(row), MAX_COLUMNS, "columns")
            check_limit(len(rows), MAX_ROWS, "rows")
        with values[title]._get_source() as xml:  # A read-only sheet has no `merged_cells`.
            ranges = _MERGED.findall(xml.read())
        merged = [openpyxl.utils.range_boundaries(written.decode()) for written in ranges]
        pages[title] = _Page(rows, merged, has_formulas)
    return pages, values.epoch, len(values.sheetnames)


def _text(cell: Any, source: Any, is_uncalculated: bool) -> str:
    """A cell as the user sees it, at full precision. A formula with no result stays a formula."""
    value = cell.value
    if source.data_type == "f":
        # The 0 that such a writer stores is a time or a day in some formats.
        is_zero = value in (0, "0", datetime.time(), datetime.timedelta())
        if (is_uncalculated and is_zero) or (value is None and cell.data_type != "str"):
            return str(getattr(source.value, "text", source.value))
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return _date_text(value)
    if isinstance(value, datetime.timedelta):
        return duration_text(value)
    if cell.data_type != "n":
        return str(value)
    number = with_unit(value, cell.number_format)
    if currency := currency_of(cell.number_format):
        number = _Money(number)
        number.currency = currency
    return number


def _date_text(moment: datetime.datetime) -> str:
    return str(moment.date() if moment.time() == datetime.time() else moment)
