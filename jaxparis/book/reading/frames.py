"""Tables that already have columns: pandas, polars, Arrow, Parquet, dictionaries and lists."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from jaxparis.book.report import BookError
from jaxparis.book.sheet import MAX_ROWS, Sheet, check_limit, duration_text, texts


def library_of(table: Any) -> str:
    """The package that a table's class, or a class that it extends, comes from."""
    packages = [cls.__module__.partition(".")[0] for cls in type(table).__mro__]
    return next((name for name in packages if name in ("pandas", "polars", "pyarrow")), "")


def read_frame(table: Any) -> Sheet:
    """Rows are numbered from 0, by position."""
    if library_of(table) == "polars" and hasattr(table, "to_arrow"):
        table = table.to_arrow()
    if isinstance(table, pa.Table):
        named = list(zip(table.column_names, table.columns, strict=True))
    elif isinstance(table, Mapping) or (hasattr(table, "columns") and hasattr(table, "items")):
        named = list(table.items())
    elif isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        names = dict.fromkeys(name for row in table for name in row)
        named = [(name, [row.get(name) for row in table]) for name in names]
    else:
        raise BookError(
            "a book must be a path, a data frame, a dictionary of columns or a list of rows, "
            f"not {type(table).__name__}"
        )
    columns = [_column(name, values) for name, values in named]
    if len(lengths := {len(column) for column in columns}) > 1:
        raise BookError(f"the columns must have one length, not {sorted(lengths)}")
    return Sheet([str(name) for name, _ in named], columns, np.arange(max(lengths, default=0)))


def read_indexed(table: Any) -> Sheet:
    """A pandas frame or series with its index, unless that only counts the rows.

    The upper levels of its column labels become title rows, as they would in a file.
    """
    if table.ndim == 1:
        table = table.to_frame("close" if table.name is None else table.name)
    levels = [table.index.get_level_values(i) for i in range(table.index.nlevels)]
    levels = [level for level in levels if level.name is not None or level.dtype.kind != "i"]
    *titles, names = (
        list(map(str, table.columns.get_level_values(i))) for i in range(table.columns.nlevels)
    )
    # An index that was kept as a column too is not read twice.
    levels = [level for level in levels if level.name not in names]
    return Sheet(
        [*(str(level.name or "") for level in levels), *names],
        [texts(list(map(_cell_text, level))) for level in levels]
        + [_column(name, values) for name, values in table.items()],
        np.arange(len(table)),
        titles=[[*[""] * len(levels), *row] for row in titles],
    )


def read_parquet(content: bytes) -> Sheet:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(
            pa.BufferReader(content), page_checksum_verification=True
        )
        check_limit(file.metadata.num_rows, MAX_ROWS, "rows")
        table = file.read()
        table.validate(full=True)
    except (pa.ArrowException, OSError, UnicodeError) as failure:
        raise BookError(f"it is not a readable Parquet file ({failure})") from None
    return read_frame(table)


def _column(name: str, values: Any) -> Any:
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise BookError(f"column {name} must be a list with a value per row, not {values!r}")
    if hasattr(values, "device"):  # A NumPy or JAX array.
        values = np.asarray(values)
    try:
        column = (
            values if isinstance(values, pa.ChunkedArray) else pa.array(values, from_pandas=True)
        )
    except (pa.ArrowException, OverflowError, TypeError):  # Numbers and text in one column.
        return texts(list(map(_cell_text, values)))
    holds_objects = (
        isinstance(values, list | tuple) or str(getattr(values, "dtype", "")) == "object"
    )
    # Beside a duration Arrow takes 2 for two microseconds, and beside a date it drops a time.
    if holds_objects and pa.types.is_temporal(column.type):
        return texts(list(map(_cell_text, values)))
    if pa.types.is_large_string(column.type) or pa.types.is_string_view(column.type):
        column = column.cast(pa.string())
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _cell_text(cell: object) -> str:
    if str(cell) in ("None", "nan", "NaT", "<NA>"):
        return ""
    if isinstance(cell, datetime.timedelta | np.timedelta64):
        return duration_text(cell)
    return str(cell)
