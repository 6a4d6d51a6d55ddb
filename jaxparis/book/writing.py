"""Priced books as CSV, TSV, xlsx or Parquet."""

import contextlib
import datetime
import io
import math
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxparis.book.report import BookError
from jaxparis.book.schema.fields import ANY_NAMES, BOOK_NAMES, FIELDS
from jaxparis.book.schema.kinds import Date, Expiry, Number, Tenor
from jaxparis.book.sheet import (
    as_text,
    holds_any,
    is_text,
    text,
    texts,
    to_arrow,
    to_numpy,
)
from jaxparis.book.units import result_units
from jaxparis.support.extras import require
from jaxparis.support.files import check_outputs, whole_file

Columns = dict[str, Any]

_BLOCK = 65_536
_WORKSHEET_ROWS = 1_048_575
_FORMULA = r"^\s*[=+\-@]"
_NUMBER = r"^\s*[+-] ?[\d.,' ]*\d\.?([eE][+-]?\d+)? ?(%|bps?)?\s*$|^\s*--?\s*$"
"""A signed number or a dash, which no spreadsheet runs."""


def writer_for(path: str | os.PathLike[str]) -> Callable[[Columns], None]:
    """What writes columns to `path`, whole or not at all. Asked early, it fails before the work."""
    suffix = Path(path).suffix.lower()
    if suffix in (".xls", ".xlsm", ".ods", ".json", ".gz", ".zip"):
        raise BookError(f"cannot write {suffix}: name a .csv, .tsv, .xlsx or .parquet file")
    if suffix == ".xlsx":
        require("openpyxl", "xlsx", "Writing a workbook")
    check_outputs([path], inputs=())
    return lambda columns: write_tables(path, {"book": columns})


def paths_of(path: str | os.PathLike[str], tables: Iterable[str]) -> list[Path]:
    """Where named tables go: in one workbook, or the first to `path` and the rest beside it."""
    path, (_, *others) = Path(path), tables
    if path.suffix.lower() == ".xlsx":
        return [path]
    return [path, *(path.with_stem(f"{path.stem}-{name}") for name in others)]


def write_tables(path: str | os.PathLike[str], tables: Mapping[str, Columns]) -> None:
    """Write tables of Arrow columns. No file is replaced before all have been written."""
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        with whole_file(path) as file:
            return _write_workbook(tables, file)
    formats = {".tsv": _write_tsv, ".parquet": _write_parquet, ".pq": _write_parquet}
    with contextlib.ExitStack() as drafts:
        for own, columns in zip(paths_of(path, tables), tables.values(), strict=True):
            file = drafts.enter_context(whole_file(own))
            formats.get(suffix, write_csv)(columns, file)
            file.flush()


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


def _is_numeric(header: str) -> bool:
    field = BOOK_NAMES.field_of(header)
    return field is not None and isinstance(FIELDS[field].kind, Number | Tenor)


def typed(columns: Columns) -> Columns:
    """The columns with text turned to floats wherever that loses nothing: 007 stays text."""

    def convert(name: str, column: Any) -> Any:
        field = BOOK_NAMES.field_of(name)
        if not is_text(column) or field == "history" or name in ("method", "status"):
            return column
        cells = as_text(column)
        filled = pc.cast(pc.binary_length(cells), pa.bool_())
        if not _is_numeric(name):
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
        is_text(c) and _is_numeric(n) and holds_any(c, ",") for n, c in columns.items()
    )
    # Beside decimal commas, 1.234 is not what Arrow takes it for.
    return columns if has_commas else {name: convert(name, c) for name, c in columns.items()}


def _write_parquet(columns: Columns, file: BinaryIO) -> None:
    import pyarrow.parquet

    try:
        pyarrow.parquet.write_table(pa.table(typed(columns)), file, write_page_checksum=True)
    except pa.ArrowNotImplementedError as failure:
        raise BookError(f"Parquet cannot hold these columns ({failure})") from None


def _write_workbook(pages: Mapping[str, Columns], file: BinaryIO) -> None:
    import openpyxl

    if max(len(column) for page in pages.values() for column in page.values()) > _WORKSHEET_ROWS:
        raise BookError(f"a worksheet holds {_WORKSHEET_ROWS:,} rows: write CSV or Parquet instead")
    workbook, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    try:
        for name, columns in pages.items():
            _fill(workbook.create_sheet(name), columns)
        workbook.save(content)
    finally:
        # A sheet that is left open prints a traceback when it is collected.
        for page in (page for page in workbook.worksheets if not page.closed):
            with contextlib.suppress(Exception):
                page.close()
    file.write(content.getbuffer())


def _fill(page: Any, columns: Columns) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.comments import Comment
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    shown = {
        n: as_text(c) if pa.types.is_duration(c.type) else c for n, c in typed(columns).items()
    }
    values = [_with_dates(name, column.to_pylist()) for name, column in shown.items()]
    formats = [_number_format(column) for column in values]
    page.freeze_panes = "A2"
    page.auto_filter.ref = f"A1:{get_column_letter(len(columns))}{len(values[0]) + 1}"
    for place, name in enumerate(columns, start=1):
        page.column_dimensions[get_column_letter(place)].width = np.clip(len(name) + 5, 16, 32)

    def cell(value: Any, number_format: str = "General") -> Any:
        if value in (None, "") or isinstance(value, bool):
            return value if isinstance(value, bool) else None
        if isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None:
            return value
        made = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        # The library would take "=…" for a formula, and round a float to 16 digits.
        made.data_type = "n" if isinstance(value, int | float) and math.isfinite(value) else "s"
        if number_format != "General":
            made.number_format = number_format
        return made

    header, units = [cell(name) for name in columns], result_units(columns)
    for made in filter(None, header):
        made.font = Font(bold=True)
        if made.value in units:
            made.comment = Comment(units[made.value], "jaxparis")
    page.append(header)
    for row in zip(*values, strict=True):
        page.append([*map(cell, row, formats)])


def _with_dates(name: str, values: list[Any]) -> list[Any]:
    """A column of dates, or of pillars, with each ISO date as one. Other text stays text."""
    field = BOOK_NAMES.field_of(name) or ANY_NAMES.field_of(name)
    if name != "pillar" and not (field and isinstance(FIELDS[field].kind, Date | Expiry)):
        return values

    def read(value: Any) -> Any:
        with contextlib.suppress(ValueError, TypeError):
            if (day := datetime.date.fromisoformat(value)).isoformat() == value and day.year > 1900:
                return day
        return value

    return [*map(read, values)]


def _number_format(values: list[Any]) -> str:
    """For computed figures: about five digits of a typical one, and whole units of large ones.

    A column of short numbers, as a person types them, shows them as they are.
    """
    sizes = np.abs([x for x in values if isinstance(x, float) and math.isfinite(x) and x])
    if not len(sizes) or np.allclose(sizes, sizes.round(6), rtol=1e-13, atol=0):
        return "#,##0" if len(sizes) and sizes.min() >= 1e4 and not (sizes % 1).any() else "General"
    decimals = 4 - math.floor(math.log10(np.median(sizes)))
    return "0.00E+00" if decimals > 8 else "#,##0" + f".{'0' * max(decimals, 2)}" * (decimals > 0)
