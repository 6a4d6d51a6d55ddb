"""Records whose fields are columns, with an entry for each row of a book."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

_Record = TypeVar("_Record", bound=tuple)


def gather(values: Sequence[Any], places: np.ndarray) -> np.ndarray:
    """The read-only column `values[places]`. It takes no memory if the values are all alike."""
    array = np.array(values, object if isinstance(values[0], str) else None)
    if ((array == array[0]) | ((array != array) & (array[0] != array[0]))).all():
        return np.broadcast_to(array[:1], len(places))
    return read_only(array[places])


def gather_records(records: Sequence[_Record], places: np.ndarray) -> _Record:
    """One record of the columns that `gather` makes of each field of these."""
    return type(records[0])(*(gather(field, places) for field in zip(*records, strict=True)))


def repeated(record: _Record, size: int) -> _Record:
    """A record of single values as one of columns."""
    return gather_records([record], np.broadcast_to(0, size))


def where_records(rows: np.ndarray, first: _Record, second: _Record) -> _Record:
    """The record of columns that has `first` in the masked rows, and `second` in the others."""
    if not rows.any():
        return second
    return type(first)(*(np.where(rows, *pair) for pair in zip(first, second, strict=True)))


def read_only(value: Any) -> Any:
    """An array, or a record of arrays however deep, that can no longer be written to."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple):
        for field in value:
            read_only(field)
    return value


def distinct_rows(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """An example of each distinct row, and each row's place among them. NaN equals NaN."""
    places = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if column.strides != (0,) and not ((column != column).all() or (column == column[0]).all()):
            if column.dtype == object:  # Numbering texts as they come is faster than sorting them.
                seen: dict[str, int] = {}
                column = np.array([seen.setdefault(text, len(seen)) for text in column])
            values, codes = np.unique(column, return_inverse=True)
            places = np.unique(places * len(values) + codes, return_inverse=True)[1]
    examples = np.zeros(places.max(initial=-1) + 1, np.int64)
    examples[places] = np.arange(len(places))
    return examples, places
