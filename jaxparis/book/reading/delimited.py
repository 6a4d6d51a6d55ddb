"""CSV and its relatives, in whatever encoding and with whatever delimiter they were saved."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from jaxparis.book.sheet import (
    MAX_COLUMNS,
    MAX_ROWS,
    BookError,
    Sheet,
    check_limit,
    to_arrow,
    to_numpy,
)

TITLE_ROWS = 100
"""How far down the header may be."""

_DELIMITERS = ",;\t|"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n|$)")


def read_delimited(
    content: bytes, is_header: Callable[[Sequence[str]], bool], encoding: str | None
) -> Sheet:
    check_limit(content.count(b"\n") - TITLE_ROWS, MAX_ROWS, "rows")
    text = _decode(content) if encoding is None else content.decode(encoding)
    header_row, start, delimiter = _find_header(text, is_header)
    text = text[start:]
    names = next(_records(text[:1_000_000], delimiter, header_row))[1]
    check_limit(len(names), MAX_COLUMNS, "columns")
    # Arrow is many times faster, but it takes no ragged row and overlooks a stray quote.
    if len(text) > 100_000 and text.count('"') % 2 == 0:
        try:
            return _read_regular(text, names, header_row, delimiter)
        except pa.ArrowInvalid:
            pass
    records = itertools.islice(_records(text, delimiter, header_row), 1, None)
    return Sheet.of_records(names, records, delimiter)


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:200]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = content.decode(attempt)
        except UnicodeDecodeError:
            continue
        if "\0" not in text[:100].partition("\n")[0]:
            return text.removeprefix("ï»¿").lstrip("\ufeff").rstrip("\x1a")
    raise BookError("it is not text in UTF-8, UTF-16 or Windows-1252, nor xlsx or Parquet")


def _find_header(text: str, is_header: Callable[[Sequence[str]], bool]) -> tuple[int, int, str]:
    """The row number, the start and the delimiter of the header, or else of the first row."""
    first = None
    for row, line in enumerate(itertools.islice(_LINE.finditer(text), TITLE_ROWS), start=1):
        if not line[0].strip():
            continue
        for delimiter in _DELIMITERS:
            if is_header(
                next(csv.reader([line[0][:100_000]], delimiter=delimiter, skipinitialspace=True))
            ):
                return row, line.start(), delimiter
        first = first or (row, line.start(), max(_DELIMITERS, key=line[0].count))
    if first is None:
        raise BookError("it is empty")
    return first


def _records(text: str, delimiter: str, row: int) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text, newline="")
    try:
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            yield row, cells
            row += 1
    except csv.Error as failure:
        cause = "a cell is too long" if "limit" in str(failure) else "a cell goes on past its quote"
        raise BookError(f"row {row}: {cause}, or a quote is never closed") from None


def _read_regular(text: str, names: list[str], header_row: int, delimiter: str) -> Sheet:
    keys = [str(i) for i in range(len(names))]
    table = pyarrow.csv.read_csv(
        pa.py_buffer(text.encode()),
        pyarrow.csv.ReadOptions(column_names=keys),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
    ).slice(1)
    columns = [column.combine_chunks() for column in table.columns]
    filled = np.zeros(len(table), bool)
    for column in columns:
        if not filled.all():
            filled |= to_numpy(pc.binary_length(pc.utf8_trim_whitespace(column))) > 0
    if not filled.all():
        columns = [column.filter(to_arrow(filled)) for column in columns]
    return Sheet(names, columns, header_row + 1 + np.flatnonzero(filled), {}, delimiter)
