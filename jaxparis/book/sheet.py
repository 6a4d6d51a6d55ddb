"""A table as it was read, before any cell has a meaning."""

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxparis.book.report import BookError

MAX_BYTES = 2_000_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 1_000
MAX_CELL = 32_767
"""The most characters in a cell, which is also the most that a spreadsheet holds."""
TITLE_ROWS = 100
"""How far down the header may be."""


@dataclasses.dataclass
class Sheet:
    """Named Arrow columns, with each row's number as its source shows it.

    `faults` holds, by position, what was wrong with a row's shape. `delimiter` is that of a text
    file: with any other than a comma, 1.234 may mean 1234. `titles` holds the cells of
    the rows above the header. `other_content` names what else its file holds, if anything.
    """

    names: list[str]
    columns: list[Any]
    rows: np.ndarray
    faults: dict[int, str] = dataclasses.field(default_factory=dict)
    delimiter: str = ","
    titles: list[list[str]] = dataclasses.field(default_factory=list)
    other_content: str = ""

    def __post_init__(self) -> None:
        check_limit(len(self.rows), MAX_ROWS, "rows")
        check_limit(len(self.names), MAX_COLUMNS, "columns")
        # In older versions of Arrow, `if_else` garbles a slice of strings.
        self.columns = [pa.concat_arrays([c]) if c.offset else c for c in self.columns]
        for name, column in zip(self.names, self.columns, strict=True):
            if is_text(column) and (pc.max(pc.binary_length(column)).as_py() or 0) > MAX_CELL:
                for position in np.flatnonzero(to_numpy(pc.utf8_length(column)) > MAX_CELL):
                    raise BookError(
                        f"row {self.rows[position]}: {name} is longer than the limit of "
                        f"{MAX_CELL:,} characters"
                    )


def check_limit(count: int, most: int, things: str) -> None:
    if count > most:
        raise BookError(f"the table has {count:,} {things}, and the limit is {most:,}: split it")


def is_text(column: Any) -> bool:
    return column.type == pa.string()


# Arrow's own conversions to and from Python import pandas where it is installed, which takes
# longer than pricing a small book. These go through buffers instead.


def texts(values: Sequence[str]) -> Any:
    """An Arrow array of these strings."""
    encoded = [value.encode(errors="replace") for value in values]
    offsets = np.cumsum([0, *map(len, encoded)]).astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def text(value: str) -> Any:
    """An Arrow string scalar."""
    return texts([value])[0]


def to_arrow(values: np.ndarray) -> Any:
    """An Arrow array of NumPy numbers or flags, with null for NaN."""
    if values.dtype == bool:
        return pc.cast(to_arrow(values.astype(np.uint8)), pa.bool_())
    valid = pa.py_buffer(np.packbits(values == values, bitorder="little"))
    buffers = [valid, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def to_numpy(column: Any) -> np.ndarray:
    """An Arrow array of numbers or flags as floats, with NaN for null."""
    floats = pc.cast(column, pa.float64(), safe=False)
    if not len(floats):
        return np.zeros(0)
    valid, data = floats.buffers()
    rows = slice(floats.offset, floats.offset + len(floats))
    values = np.frombuffer(data, np.float64, rows.stop)[rows].copy()
    if floats.null_count:
        values[np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[rows] == 0] = np.nan
    return values


def as_text(column: Any) -> Any:
    """Any column as strings, with empty ones for null."""
    if pa.types.is_duration(column.type):
        spans = pc.dictionary_encode(column)
        counts = pc.cast(spans.dictionary, pa.int64()).to_pylist()
        written = list(map(duration_text, np.array(counts, f"timedelta64[{column.type.unit}]")))
        column = texts(written).take(spans.indices)
    if pa.types.is_floating(column.type):
        column = pc.cast(to_arrow(to_numpy(column)), column.type)  # NaN is an empty cell too.
    try:
        return pc.coalesce(pc.cast(column, pa.string()), text(""))
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return texts(["" if cell is None else str(cell) for cell in column.to_pylist()])


def duration_text(span: datetime.timedelta | np.timedelta64) -> str:
    """A span of time as a book writes it: 10d, or 6.5h if it is less than a day."""
    span = np.timedelta64(span)
    if np.datetime_data(span.dtype)[0] in ("M", "Y"):  # These have no fixed number of days.
        return f"{span / np.timedelta64(1, 'M'):g}m"
    days, hours = span / np.timedelta64(1, "D"), span / np.timedelta64(1, "h")
    size, unit = (hours, "h") if 0 < abs(days) < 1 else (days, "d")
    count = np.format_float_positional(size, trim="-")
    # Three decimals could be taken for thousands.
    return count + "0" * (len(count.partition(".")[2]) == 3) + unit


def distinct(column: Any) -> tuple[list[str], np.ndarray]:
    """The distinct texts of a column, and each row's place among them."""
    encoded = pc.dictionary_encode(as_text(column))
    return encoded.dictionary.to_pylist(), to_numpy(encoded.indices).astype(np.int64)


def is_filled(column: Any) -> np.ndarray:
    """Which cells hold more than spaces."""
    if pa.types.is_floating(column.type):
        return ~np.isnan(to_numpy(column))
    cells = column if is_text(column) else as_text(column)
    return to_numpy(pc.binary_length(pc.utf8_trim_whitespace(cells))) > 0


def sample(column: Any) -> list[str]:
    """The first thousand distinct texts of a column, without the empty one."""
    cells = pc.unique(as_text(column))[:1000].to_pylist()
    return [cell.strip() for cell in cells if cell.strip()]


def holds_any(column: Any, characters: str) -> bool:
    """Whether a text column may hold any of these ASCII characters: a quick look at its bytes."""
    data = column.buffers()[2]
    content = b"" if data is None else data.to_pybytes()
    return any(character in content for character in characters.encode())
