"""Excel workbooks."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

from jaxparis.book.reading.delimited import TITLE_ROWS
from jaxparis.book.sheet import MAX_BYTES, MAX_COLUMNS, MAX_ROWS, BookError, Sheet, check_limit
from jaxparis.extras import require


def read_workbook(
    content: bytes, is_header: Callable[[Sequence[str]], bool], worksheet: str | None
) -> Sheet:
    """The one worksheet that has a header, or the one named."""
    openpyxl = require("openpyxl", "xlsx", "Reading a workbook")
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and the like, not values.
            pages = _pages(openpyxl, content, worksheet)
    except BookError:
        raise
    except Exception as failure:  # A damaged archive fails in any of zip's and XML's ways.
        raise BookError(f"it is not a readable xlsx workbook ({failure})") from None
    headers = {
        title: next((i for i, cells in enumerate(rows[:TITLE_ROWS]) if is_header(cells)), None)
        for title, rows in pages.items()
    }
    found = {title: index for title, index in headers.items() if index is not None}
    if len(found) > 1:
        raise BookError(f"the worksheets {list(found)} all look like books: name one with --sheet")
    if not found:
        raise BookError("no worksheet has a header row with the names of the columns")
    ((title, header),) = found.items()
    rows = pages[title][header:]
    width = max(map(len, rows))
    names, *body = ([*cells, *[""] * (width - len(cells))] for cells in rows)
    return Sheet.of_records(names, enumerate(body, start=header + 2))


def _pages(openpyxl: Any, content: bytes, worksheet: str | None) -> dict[str, list[list[str]]]:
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
    return pages


def _text(cell: Any, source: Any) -> str:
    """A cell as the user sees it, at full precision."""
    value = cell.value
    if value is None:
        # A formula that was never calculated must not pass for an empty cell.
        return "" if source.value is None or cell.data_type == "str" else str(source.value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if cell.data_type == "n" and "%" in cell.number_format and '"%"' not in cell.number_format:
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    return str(value)
