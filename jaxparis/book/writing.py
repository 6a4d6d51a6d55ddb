"""Priced books as CSV, TSV, xlsx or Parquet."""

import io
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxparis.book.parsing.columns import HEADERS
from jaxparis.book.sheet import (
    BookError,
    as_text,
    holds_any,
    is_text,
    text,
    texts,
    to_arrow,
    to_numpy,
)
from jaxparis.book.trades import NUMBERS
from jaxparis.extras import require
from jaxparis.files import whole_file

Columns = dict[str, Any]

_BLOCK = 65_536
_WORKSHEET_ROWS = 1_048_575
_FORMULA = r"^\s*[=+\-@]"
_NUMBER = r"^\s*[+-] ?[\d.,' ]*\d\.?([eE][+-]?\d+)? ?(%|bps?)?\s*$"


def writer_for(path: str | os.PathLike[str]) -> Callable[[Columns], None]:
    """What writes columns to `path`, whole or not at all. Asked early, it fails before the work."""
    suffix = Path(path).suffix.lower()
    formats = {
        ".tsv": _write_tsv,
        ".xlsx": _write_xlsx,
        ".parquet": _write_parquet,
        ".pq": _write_parquet,
    }
    if suffix in (".xls", ".xlsm", ".ods", ".json", ".gz", ".zip"):
        raise BookError(f"cannot write {suffix}: name a .csv, .tsv, .xlsx or .parquet file")
    if suffix == ".xlsx":
        require("openpyxl", "xlsx", "Writing a workbook")
    if not Path(path).absolute().parent.is_dir():
        raise BookError(f"cannot write {os.fspath(path)}: its directory does not exist")

    def write(columns: Columns) -> None:
        with whole_file(path) as file:
            formats.get(suffix, write_csv)(columns, file)

    return write


def tables_writer_for(path: str | os.PathLike[str]) -> Callable[[Mapping[str, Columns]], None]:
    """What writes named tables of NumPy columns as the sheets of a workbook.

    In any other format the first goes to `path`, and the others beside it, under their names.
    """
    first, file_name = writer_for(path), Path(path)

    def write(tables: Mapping[str, Columns]) -> None:
        pages = {name: arrow_columns(table) for name, table in tables.items()}
        if file_name.suffix.lower() == ".xlsx":
            with whole_file(path) as file:
                return _write_workbook(pages, file)
        first(pages.pop(next(iter(pages))))
        for name, columns in pages.items():
            writer_for(file_name.with_stem(f"{file_name.stem}-{name}"))(columns)

    return write


def arrow_columns(table: Mapping[str, np.ndarray]) -> Columns:
    """NumPy columns of numbers, flags or text as Arrow's."""
    return {
        name: texts(column.tolist()) if column.dtype == object else to_arrow(column)
        for name, column in table.items()
    }


def write_csv(columns: Columns, file: BinaryIO, delimiter: str = ",") -> None:
    """UTF-8 with every digit of each float, and quotes only where they are needed."""

    def write(block: list[Any]) -> None:
        cells = [_csv_cells(column, delimiter) for column in block]
        cells[-1] = pc.binary_join_element_wise(cells[-1], text(""), text("\n"))
        lines = pc.binary_join_element_wise(*cells, text(delimiter))
        data = memoryview(lines.buffers()[2])[: pc.sum(pc.binary_length(lines)).as_py()]
        while data:  # An unbuffered stream may take only a part.
            data = data[file.write(data) :]

    write([texts([name]) for name in columns])
    for start in range(0, max(map(len, columns.values())), _BLOCK):
        write([_compact(column.slice(start, _BLOCK)) for column in columns.values()])


def _compact(column: Any) -> Any:
    """A slice with buffers of its own, so that a look at its bytes sees only them."""
    return pa.concat_arrays([column])


def _csv_cells(column: Any, delimiter: str) -> Any:
    cells = as_text(column)
    if pa.types.is_floating(column.type):
        return cells
    if holds_any(cells, "=+-@"):
        # A leading apostrophe keeps a spreadsheet from running the cell as a formula.
        risky = to_numpy(pc.match_substring_regex(cells, _FORMULA)) > 0
        risky[risky] = (
            to_numpy(pc.match_substring_regex(cells.filter(to_arrow(risky)), _NUMBER)) == 0
        )
        if risky.any():
            cells = pc.if_else(
                to_arrow(risky), pc.binary_join_element_wise(text("'"), cells, text("")), cells
            )
    if holds_any(cells, f'{delimiter};\t"\r\n'):
        escaped = pc.replace_substring(cells, '"', '""')
        quoted = pc.binary_join_element_wise(text('"'), escaped, text('"'), text(""))
        cells = pc.if_else(pc.match_substring_regex(cells, f'[{delimiter};\t"\r\n]'), quoted, cells)
    return cells


def _write_tsv(columns: Columns, file: BinaryIO) -> None:
    write_csv(columns, file, "\t")


def typed(columns: Columns) -> Columns:
    """The columns with text turned to floats wherever that loses nothing: 007 stays text."""

    def convert(name: str, column: Any) -> Any:
        field = HEADERS.field_of(name)[0]
        if not is_text(column) or field == "history" or name in ("method", "status"):
            return column
        cells = as_text(column)
        filled = pc.cast(pc.binary_length(cells), pa.bool_())
        if field not in (*NUMBERS, "barrier", "quantity"):
            plain = pc.match_substring_regex(cells, r"^(-?(0|[1-9]\d{0,14})(\.\d+(e[+-]?\d+)?)?)?$")
            if name.lower().endswith("id") or not (
                pc.all(plain).as_py() and pc.any(filled).as_py()
            ):
                return column
        try:
            return pc.cast(pc.if_else(filled, cells, pa.nulls(1, pa.string())[0]), pa.float64())
        except pa.ArrowInvalid:
            return column

    has_commas = any(
        is_text(c) and HEADERS.field_of(n)[0] in NUMBERS and holds_any(c, ",")
        for n, c in columns.items()
    )
    # Beside decimal commas, 1.234 is not what Arrow takes it for.
    return columns if has_commas else {name: convert(name, c) for name, c in columns.items()}


def _write_parquet(columns: Columns, file: BinaryIO) -> None:
    import pyarrow.parquet

    pyarrow.parquet.write_table(pa.table(typed(columns)), file, write_page_checksum=True)


def _write_xlsx(columns: Columns, file: BinaryIO) -> None:
    _write_workbook({"book": columns}, file)


def _write_workbook(pages: Mapping[str, Columns], file: BinaryIO) -> None:
    import openpyxl

    workbook = openpyxl.Workbook(write_only=True)
    for name, columns in pages.items():
        if max(map(len, columns.values())) > _WORKSHEET_ROWS:
            raise BookError(
                f"a worksheet holds {_WORKSHEET_ROWS:,} rows: write CSV or Parquet instead"
            )
        _fill(workbook.create_sheet(name), columns)
    content = io.BytesIO()
    workbook.save(content)
    file.write(content.getbuffer())


def _fill(page: Any, columns: Columns) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    page.freeze_panes = "A2"
    for place, name in enumerate(columns, start=1):
        page.column_dimensions[get_column_letter(place)].width = np.clip(len(name) + 2, 12, 32)

    def cell(value: Any) -> Any:
        if value in (None, "") or isinstance(value, bool):
            return value if isinstance(value, bool) else None
        made = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        # The library would take "=…" for a formula, and round a float to 16 digits.
        made.data_type = "n" if isinstance(value, int | float) and math.isfinite(value) else "s"
        return made

    page.append([cell(name) for name in columns])
    shown = [as_text(c) if pa.types.is_duration(c.type) else c for c in typed(columns).values()]
    for row in zip(*(column.to_pylist() for column in shown), strict=True):
        page.append([cell(value) for value in row])
