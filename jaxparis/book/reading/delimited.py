"""CSV and its relatives, of any size and with whatever delimiter they were saved."""

import codecs
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from jaxparis.book.reading import quotes
from jaxparis.book.report import BookError
from jaxparis.book.sheet import (
    MAX_COLUMNS,
    MAX_ROWS,
    TITLE_ROWS,
    Sheet,
    check_limit,
    holds_any,
    text,
    to_arrow,
    to_numpy,
)

_DELIMITERS = ",;\t|"
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")
_LONGEST_LINE = 100_000
"""How much of a line is looked at, in the search for the header."""


class _Block(NamedTuple):
    """Rows that have the same number of cells, with their numbers in the file."""

    rows: np.ndarray
    columns: list[pa.Array]

    def cells(self, position: int) -> list[str]:
        return [column[position].as_py() for column in self.columns]


def read_delimited(content: bytes, is_header: Callable[[Sequence[str]], bool]) -> Sheet:
    """The table in UTF-8 text. Rows are numbered as a spreadsheet would show them."""
    check_limit(content.count(b"\n") - TITLE_ROWS, MAX_ROWS, "rows")
    top = [line[0] for line in itertools.islice(_LINE.finditer(content), TITLE_ROWS)]
    above, delimiter = _find_header(top, is_header)
    if b"\0" in top[above]:
        raise BookError("it is not text, nor xlsx or Parquet")
    content = content[sum(map(len, top[:above])) :].removeprefix(codecs.BOM_UTF8)
    header_row = above + 1
    has_quotes = b'"' in content
    is_plain = not has_quotes or quotes.is_plainly_quoted(pa.py_buffer(content), delimiter)
    if not is_plain:
        content = quotes.without_padding(content, delimiter, header_row)
    likely_width = max(len(_rough_cells(top[above], delimiter)), 1)
    check_limit(likely_width, MAX_COLUMNS, "columns")
    blocks = _parse(content, delimiter, header_row, likely_width)
    if is_plain:  # No quoted cell starts with a space, so any such space is padding.
        blocks = [_Block(rows, list(map(_unpadded, columns))) for rows, columns in blocks]
    names = next(block.cells(0) for block in blocks if header_row in block.rows[:1])
    for rows, columns in blocks if has_quotes else ():
        quotes.refuse_swallowed_rows(columns, rows, delimiter, len(names))
    sheet = _assembled(names, [_filled(block, header_row) for block in blocks], delimiter)
    sheet.titles = [_rough_cells(line, delimiter) for line in top[:above]]
    return sheet


def _find_header(
    lines: Sequence[bytes], is_header: Callable[[Sequence[str]], bool]
) -> tuple[int, str]:
    """The place and the delimiter of the header, or else of the first line with anything on it."""
    filled = [place for place, line in enumerate(lines) if line.strip()]
    if not filled:
        raise BookError("it is empty")
    for place, delimiter in itertools.product(filled, _DELIMITERS):
        if is_header(_rough_cells(lines[place], delimiter)):
            return place, delimiter
    return filled[0], max(_DELIMITERS, key=lambda mark: lines[filled[0]].count(mark.encode()))


def _rough_cells(line: bytes, delimiter: str) -> list[str]:
    """The cells of a line that may be a title, where a stray quote does no harm."""
    written = line[:_LONGEST_LINE].decode(errors="replace").rstrip("\r\n")
    cell = rf'(?:^|[{delimiter}]) *(?:"((?:[^"]|"")*)")?([^{delimiter}]*)'
    return [quoted + bare for quoted, bare in re.findall(cell, written)]


def _parse(content: bytes, delimiter: str, first_row: int, width: int) -> list[_Block]:
    """Every row, in a block for each number of cells. Most rows should have `width`."""
    ragged: dict[int, dict[int, str]] = defaultdict(dict)

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.actual_columns][first_row + row.number - 1] = row.text
        return "skip"

    try:
        columns = _columns(content, delimiter, width)
    except pa.ArrowInvalid:
        columns = _columns(content, delimiter, width, set_aside)
    aside = [row for lines in ragged.values() for row in lines]
    rows = first_row + np.arange(len(columns[0]) + len(aside))
    blocks = [_Block(rows[~np.isin(rows, aside)], columns)]
    for count, lines in ragged.items():
        if count > MAX_COLUMNS:
            raise BookError(
                f"row {min(lines)}: it has {count:,} cells, and the limit is {MAX_COLUMNS:,}"
            )
        # The blank first row keeps Arrow from dropping a byte-order mark that starts a cell.
        joined = "\n".join(["", *lines.values(), ""]).encode()
        columns = [column.slice(1) for column in _columns(joined, delimiter, count, set_aside)]
        blocks.append(_Block(np.array(list(lines)), columns))
    return blocks


def _columns(
    content: bytes,
    delimiter: str,
    width: int,
    on_ragged: Callable[[pyarrow.csv.InvalidRow], str] | None = None,
) -> list[pa.Array]:
    keys = [str(i) for i in range(width)]
    reading = pyarrow.csv.ReadOptions(column_names=keys)
    if on_ragged is not None:
        # Only a single thread knows a row's number, and only a single block holds any row.
        reading.use_threads, reading.block_size = False, min(len(content) + 1, 2**31 - 1)
    table = pyarrow.csv.read_csv(
        pa.py_buffer(content),
        reading,
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=on_ragged,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
    )
    return [column.combine_chunks() for column in table.columns]


def _unpadded(column: pa.Array) -> pa.Array:
    return pc.ascii_ltrim(column, " ") if holds_any(column, " ") else column


def _has_text(columns: Sequence[pa.Array], size: int) -> np.ndarray:
    """Which rows have more than white space in any of these columns."""
    found = np.zeros(size, bool)
    for column in columns:
        if not found.all():
            found |= to_numpy(pc.binary_length(pc.utf8_trim_whitespace(column))) > 0
    return found


def _filled(block: _Block, header_row: int) -> _Block:
    """The block without the header and blank rows."""
    start = int(header_row in block.rows[:1])
    rows, columns = block.rows[start:], [column.slice(start) for column in block.columns]
    kept = _has_text(columns, len(rows))
    if kept.all():
        return _Block(rows, columns)
    return _Block(rows[kept], [column.filter(to_arrow(kept)) for column in columns])


def _assembled(names: list[str], blocks: list[_Block], delimiter: str) -> Sheet:
    """The rows in the file's order. A row with too few or too many cells is a fault."""
    largest = max(blocks, key=lambda block: len(block.rows))
    blocks = [block for block in blocks if len(block.rows)] or [largest]
    usual = len(largest.columns)
    # A delimiter that ends the header alone, or the rows but not the header, shifts nothing.
    if (
        not len(largest.rows)
        or any(len(block.columns) == len(names) for block in blocks)
        or any(names[usual:])
        or _has_text(largest.columns[len(names) :], len(largest.rows)).any()
    ):
        usual = len(names)
    names = names[:usual]
    rows = np.concatenate([block.rows for block in blocks])
    order = np.argsort(rows, kind="stable")
    rows, columns = rows[order], []
    for i in range(len(names)):
        parts = [c[i] if i < len(c) else pa.repeat(text(""), len(r)) for r, c in blocks]
        columns.append(pa.concat_arrays(parts).take(to_arrow(order)) if parts[1:] else parts[0])
    faults = {
        position: _shape_fault(block.cells(i), len(names), usual)
        for block in blocks
        if len(block.columns) != usual
        for i, position in enumerate(np.searchsorted(rows, block.rows).tolist())
    }
    return Sheet(names, columns, rows, faults, delimiter)


def _shape_fault(cells: list[str], named: int, usual: int) -> str:
    expected = f"the header has {named}" if usual == named else f"the other rows have {usual}"
    left_over = f" (left over: {cells[named:]})" if len(cells) > named else ""
    return f"it has {len(cells)} cells where {expected}{left_over}"
