"""A priced book handed back as the kind of table that came in."""

from typing import Any

import pyarrow as pa

from jaxparis.book.reading.frames import library_of
from jaxparis.book.results import Book
from jaxparis.book.writing import typed


def like(source: Any, book: Book) -> Any:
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
        return [
            {renamed[str(name)]: cell for name, cell in row.items()}
            | dict(zip(arrays, cells, strict=True))
            for row, cells in zip(source, rows, strict=True)
        ]
    if not hasattr(source, "items"):
        return {n: c.to_numpy(zero_copy_only=False) for n, c in typed(book.columns()).items()}
    labels = [
        old if str(old) == new else new for old, new in zip(source, book.input_names(), strict=True)
    ]
    if library == "pandas":
        return source.set_axis(labels, axis="columns").assign(**arrays)
    return dict(zip(labels, source.values(), strict=True)) | arrays
