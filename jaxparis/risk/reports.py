"""What a risk function returns: a few named tables."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

Table = dict[str, np.ndarray]


class Report(dict[str, np.ndarray]):
    """The columns of a report's main table, with the others beside it.

    Attributes:
        kind: "scenarios", "risk" or "explain".
        tables: every table by name, the main one first. Each is a dictionary of NumPy columns.
        faults: why each trade that is left out of all the tables could not be priced.
        notes: remarks that cost no trade.

    >>> report = Report("risk", {"greeks": {"value": np.array([1.5])}}, [], [])
    >>> report["value"].tolist(), list(report.tables)
    ([1.5], ['greeks'])
    """

    def __init__(
        self, kind: str, tables: dict[str, Table], faults: list[str], notes: list[str]
    ) -> None:
        super().__init__(next(iter(tables.values())))
        self.kind, self.tables, self.faults, self.notes = kind, tables, faults, notes

    def doubts(self) -> list[str]:
        """The distinct statuses in the main table, other than "ok"."""
        return [status for status in dict.fromkeys(self["status"]) if status != "ok"]

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a workbook with a sheet for each table, or else a file for each beside `path`."""
        from jaxparis.book.writing import tables_writer_for

        tables_writer_for(path)(self.tables)


def table_of(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> Table:
    """A table from its rows. Text becomes a column of objects."""
    rows = list(rows)
    arrays = {name: np.array([row[name] for row in rows]) for name in columns}
    return {name: x.astype(object) if x.dtype.kind == "U" else x for name, x in arrays.items()}
