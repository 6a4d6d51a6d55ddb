"""Excel workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxparis.book.parsing.columns import field_called
from jaxparis.book.parsing.headers import name_and_unit, squeezed
from jaxparis.book.reading.number_formats import currency_of, with_unit
from jaxparis.book.sheet import (
    MAX_BYTES,
    MAX_COLUMNS,
    MAX_ROWS,
    TITLE_ROWS,
    BookError,
    Sheet,
    check_limit,
    duration_text,
    texts,
)
from jaxparis.extras import require

_DATE_HEADER = re.compile(r"date|datum|matur|expir|^(day|time|timestamp)$", re.IGNORECASE)
_SERIAL = re.compile(r"[2-7]\d{4}(\.\d+)?")
_EPOCH_1904 = datetime.datetime(1904, 1, 1)


class _Money(str):
    """A number that its format shows with a `currency`, which matters only in a yield."""

    currency: str


def read_workbook(
    content: bytes,
    is_header: Callable[[Sequence[str]], bool],
    worksheet: str | None,
    fields: Mapping[str, str],
) -> Sheet:
    """The one worksheet that has a header, or the one named."""
    openpyxl = require("openpyxl", "xlsx", "Reading a workbook")
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and the like, not values.
            pages, epoch = _pages(openpyxl, content, worksheet)
    except BookError:
        raise
    except Exception as failure:  # A damaged archive fails in any of zip's and XML's ways.
        raise BookError(f"it is not a readable xlsx workbook ({failure})") from None
    headers = {title: _find_header(rows[:TITLE_ROWS], is_header) for title, rows in pages.items()}
    found = {title: index for title, index in headers.items() if index is not None}
    if len(found) > 1:
        raise BookError(f"the worksheets {list(found)} all look like books: name one with --sheet")
    if not found:
        raise BookError("no worksheet has a header row with the names of the columns")
    ((title, header),) = found.items()
    rows = pages[title]
    width = max(map(len, rows[header:]))
    filled = [i for i in range(header + 1, len(rows)) if any(map(str.strip, rows[i]))]
    names, columns = [*rows[header], *[""] * (width - len(rows[header]))], []
    for place, name in enumerate(names):
        cells = [rows[i][place] if place < len(rows[i]) else "" for i in filled]
        field = fields.get(squeezed(name)) or field_called(name_and_unit(name)[0])
        if epoch == _EPOCH_1904 and _DATE_HEADER.search(field or name.strip()):
            cells = list(map(_dated_from_1904, cells))
        if field == "dividend_yield":
            cells = [f"{c} {c.currency}" if isinstance(c, _Money) else c for c in cells]
        columns.append(texts(cells))
    return Sheet(names, columns, np.array(filled, int) + 1, titles=rows[:header])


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
) -> tuple[dict[str, list[list[str]]], datetime.datetime]:
    """The cells of each worksheet by its title, and the day from which dates are counted."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_limit(sum(part.file_size for part in archive.infolist()), MAX_BYTES, "bytes unpacked")
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for data_only in (True, False)
    )
    titles = [page.title for page in values.worksheets]
    if worksheet not in (None, *titles):
        raise BookError(f"it has no worksheet {worksheet!r}, only {titles}")
    pages: dict[str, list[list[str]]] = {}
    for title in titles if worksheet is None else [worksheet]:
        pages[title] = []
        for book in (values, formulas):
            book[title].reset_dimensions()  # Some programs state too small a range.
        for cells, sources in zip(values[title].rows, formulas[title].rows, strict=True):
            row = [_text(cell, source) for cell, source in zip(cells, sources, strict=True)]
            while row and not row[-1]:
                row.pop()
            pages[title].append(row)
            check_limit(len(row), MAX_COLUMNS, "columns")
            check_limit(len(pages[title]), MAX_ROWS, "rows")
    return pages, values.epoch


def _text(cell: Any, source: Any) -> str:
    """A cell as the user sees it, at full precision."""
    value = cell.value
    if value is None:
        # A formula that was never calculated must not pass for an empty cell.
        return "" if source.value is None or cell.data_type == "str" else str(source.value)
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
