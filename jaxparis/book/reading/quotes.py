"""The quotes of a CSV file, which Arrow's parser takes on trust.

To Arrow `"10"5` is 105, and a quote that is never closed holds the rest of the file.
"""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxparis.book.report import BookError
from jaxparis.book.sheet import holds_any, to_numpy

_QUOTED = r'"[^"]*(?:""[^"]*)*"'
_LINE_BREAK = re.compile(r"\r\n|\r|\n")
_NUMBER = re.compile(r"\s*[-+$€£]?[\d.,]*\d\s*%?\s*")
_REMEDY = 'close or remove the quote, and write one inside a quoted cell as ""'


def is_plainly_quoted(content: pa.Buffer, delimiter: str) -> bool:
    """Whether every quoted cell is closed, and no space lies around it or at its start."""
    ends = rf"{delimiter}\r\n"
    cell = rf'(?:"(?:(?:[^" ]|"")(?:[^"]|"")*)?"| *(?:[^" {ends}][^{ends}]*)?)'
    offsets = pa.py_buffer(np.array([0, content.size], np.int64))
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, content])
    return pc.match_substring_regex(whole, rf"\A{cell}(?:[{ends}]{cell})*\z")[0].as_py()


def without_padding(content: bytes, delimiter: str, first_row: int) -> bytes:
    """The table without the spaces before a cell or after its quotes. A stray quote raises."""
    ends = rf"{delimiter}\r\n"
    special = rf'(?<![^{ends}])(?: *({_QUOTED}) *(?![^{ends}])| *(")| +)'
    breaks_in_cells = 0

    def unpadded(match: re.Match[bytes]) -> bytes:
        nonlocal breaks_in_cells
        if match[2]:
            before = content[: match.start()]
            row = first_row + _count_breaks(before) - breaks_in_cells
            start = _LINE_BREAK.split(content[match.start(2) :][:30].decode(errors="ignore"))[0]
            raise BookError(
                f"row {row}: a cell goes on past its quote, or a quote is never closed, "
                f"at {start!r}: {_REMEDY}"
            )
        cell = match[1] or b""
        breaks_in_cells += _count_breaks(cell)
        return cell

    return re.sub(special.encode(), unpadded, content)


def _count_breaks(content: bytes) -> int:
    return content.count(b"\n") + content.count(b"\r") - content.count(b"\r\n")


def refuse_swallowed_rows(
    columns: Sequence[pa.Array], rows: np.ndarray, delimiter: str, width: int
) -> None:
    """Raise if two stray quotes have paired up, and made one cell of the rows between them.

    That is valid CSV, and so is a note of several lines. But no two lines of a row with a note
    are each as wide as the table, with numbers and words for cells.
    """
    suspect = np.zeros(len(rows), bool)
    for column in columns:
        if holds_any(column, "\r\n"):
            # A swallowed row that lacks its last cells is swallowed no less.
            is_wide = to_numpy(pc.count_substring(column, delimiter)) >= width - 2
            has_lines = to_numpy(pc.match_substring_regex(column, "[\r\n]")) > 0
            suspect |= has_lines & (is_wide | (len(columns) != width))
    for position in np.flatnonzero(suspect):
        cells = [column[position].as_py() for column in columns]
        written = (
            cell if _LINE_BREAK.search(cell) else cell.replace(delimiter, "") for cell in cells
        )
        lines = _LINE_BREAK.split(delimiter.join(written))
        if sum(_is_like_a_row(line.split(delimiter), width) for line in lines) > 1:
            raise BookError(
                f"row {rows[position]}: a quote is never closed in its row, and takes in the rows "
                f"up to the next stray one, {len(lines) - 1:,} further down: {_REMEDY}"
            )


def _is_like_a_row(cells: Sequence[str], width: int) -> bool:
    are_numbers = {bool(_NUMBER.fullmatch(cell)) for cell in cells if cell.strip()}
    return len(cells) >= width - 1 and are_numbers == {True, False}
