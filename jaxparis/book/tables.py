"""A priced book handed back as the kind of table that came in."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from jaxparis.book.reading.frames import library_of
from jaxparis.book.results import Book
from jaxparis.book.writing import typed


class PricedColumns(dict[str, np.ndarray]):
    """The columns of a book that was read from a file."""

    attrs: dict[str, list[str]]


class PricedRows(list[dict[str, Any]]):
    """The rows of a book that was given as a list."""

    attrs: dict[str, list[str]]


def with_attrs(table: Any, attrs: dict[str, list[str]]) -> Any:
    """A table from `as_source_type` with `attrs` attached, wherever its kind has room for them."""
    if isinstance(table, pa.Table):
        return table.replace_schema_metadata({key: json.dumps(x) for key, x in attrs.items()})
    if type(table) is dict:  # It stays the plain dictionary that came in, which has no attributes.
        status = table["status"].astype(np.dtype(object, metadata=attrs))
        return table | {"status": status}
    table.attrs = getattr(table, "attrs", {}) | attrs
    return table


def as_source_type(source: Any, book: Book) -> Any:
    """The priced book as the kind of table that `source` is, or for a path a dictionary."""
    library = library_of(source)
    if library == "pyarrow":
        return pa.table(book.columns())
    if library == "polars":
        import polars

        kept = source.rename(dict(zip(source.columns, book.input_names(), strict=True)))
        return kept.hstack(polars.DataFrame(pa.table(book.results)))
    arrays = {name: c.to_numpy(zero_copy_only=False) for name, c in book.results.items()}
    if isinstance(source, list | tuple):
        renamed = dict(zip(book.sheet.names, book.input_names(), strict=True))
        rows = zip(*(values.tolist() for values in arrays.values()), strict=True)
        return PricedRows(
            {renamed[str(name)]: cell for name, cell in row.items()}
            | dict(zip(arrays, cells, strict=True))
            for row, cells in zip(source, rows, strict=True)
        )
    if not hasattr(source, "items"):
        columns = typed(book.columns())
        return PricedColumns({n: c.to_numpy(zero_copy_only=False) for n, c in columns.items()})
    labels = [
        old if str(old) == new else new for old, new in zip(source, book.input_names(), strict=True)
    ]
    if library == "pandas":
        return source.set_axis(labels, axis="columns").assign(**arrays)
    return dict(zip(labels, source.values(), strict=True)) | arrays
