"""What a risk function returns: a few named tables."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxparis.book.writing import arrow_columns, paths_of, write_tables, writer_for
from jaxparis.support.files import check_outputs, kept_file_note

Table = dict[str, np.ndarray]

LEFT_OUT = "left_out"
"""The name under which a saved report lists the trades that it lacks."""


class Report(dict[str, np.ndarray]):
    """The columns of a report's main table, with the others beside it.

    Attributes:
        kind: "scenarios", "risk" or "explain".
        tables: every table by name, the main one first. Each is a dictionary of NumPy columns.
        faults: why each trade that is left out of all the tables could not be priced.
        notes: remarks that leave no trade out.
        left_out: a table of those trades, each with its cause.
        inputs: the files that it was made from, which `write` will not replace.
        date: the valuation date, if the trades have one.

    >>> report = Report("risk", {"greeks": {"value": np.array([1.5])}}, [], [])
    >>> report["value"].tolist(), list(report.tables)
    ([1.5], ['greeks'])
    """

    def __init__(
        self,
        kind: str,
        tables: dict[str, Table],
        faults: list[str],
        notes: list[str],
        left_out: Table | None = None,
        inputs: Sequence[Any] = (),
        date: datetime.date | None = None,
    ) -> None:
        super().__init__(next(iter(tables.values())))
        self.kind, self.tables, self.faults, self.notes = kind, tables, faults, notes
        self.date = date
        self.left_out = left_out or {"status": np.array(faults, object)}
        self.inputs = [os.path.abspath(x) for x in inputs if isinstance(x, str | os.PathLike)]

    def doubts(self) -> list[str]:
        """The distinct statuses in the main table, other than "ok"."""
        return [status for status in dict.fromkeys(self["status"]) if status != "ok"]

    @property
    def has_priced_nothing(self) -> bool:
        return bool(self.faults) and not len(self["status"])

    def write(self, path: str | os.PathLike[str], table: str | None = None) -> None:
        """Write a workbook with a sheet for each table, or else a file for each beside `path`.

        With `table` it writes that one alone. Any trades that are left out get a table too.
        """
        writer_for(path)
        if note := kept_file_note(path, self.has_priced_nothing):
            raise ValueError(note)
        tables = self.tables if table is None else {table: self.tables[table]}
        paths = paths_of(path, [*tables, LEFT_OUT])
        # An earlier run's list must not pass for this one's.
        if self.faults or any(map(os.path.exists, paths[len(tables) :])):
            tables = tables | {LEFT_OUT: self.left_out}
        check_outputs(paths[: len(tables)], self.inputs)
        write_tables(path, {name: arrow_columns(columns) for name, columns in tables.items()})


def table_of(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> Table:
    """A table from its rows. Text becomes a column of objects."""
    rows = list(rows)
    arrays = {name: np.array([row[name] for row in rows]) for name in columns}
    return {name: x.astype(object) if x.dtype.kind == "U" else x for name, x in arrays.items()}
