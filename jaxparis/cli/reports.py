"""What the commands that print several tables share."""

import argparse
import sys
from collections.abc import Callable

import jax
import numpy as np

from jaxparis import plot
from jaxparis.book.results import Book
from jaxparis.book.writing import arrow_columns, paths_of, write_csv, writer_for
from jaxparis.cli import output
from jaxparis.cli.books import add_book_arguments, tell_faults
from jaxparis.cli.options import add_run_arguments, method_of, pricing_run
from jaxparis.risk.desk import Desk
from jaxparis.risk.reports import LEFT_OUT, Report, Table
from jaxparis.support.files import check_outputs

_MOST_ROWS = 60
_MOST_DOUBTS = 5
_LEAST_NEEDED = ("error", "row", "trades", "years", "currency", "status", "value_from", "value_to")
"""The columns that a narrow terminal does without, in that order."""


def add_report_arguments(parser: argparse.ArgumentParser, tables: tuple[str, ...]) -> None:
    parser.add_argument("book", help="a CSV, TSV, xlsx or Parquet book")
    parser.add_argument("--table", choices=tables, help="give this table alone")
    parser.set_defaults(tables=tables)
    add_run_arguments(parser, "the report")
    add_book_arguments(parser)


def run_report(
    options: argparse.Namespace,
    book: Book,
    make: Callable[[Desk], Report],
    *,
    piped: tuple[str, ...],
    passes: int = 1,
) -> int:
    """Make a report, deliver it and draw it. Only the `piped` tables go to a pipe unasked."""
    method, saved = method_of(options), []
    inputs = [*book.inputs(), getattr(options, "to", None)]
    if options.output not in (None, "-"):
        writer_for(options.output)
        names = [options.table] if options.table else options.tables
        check_outputs(saved := paths_of(options.output, [*names, LEFT_OUT]), inputs)
    output.check_figure(options.plot, inputs, saved)
    with pricing_run(options, passes * book.trades.size) as (progress, kernels):
        report = make(Desk(book, method, kernels, progress))
    if options.table and options.table not in report.tables:
        raise ValueError(f"there is no table {options.table!r} for this book")
    tables = (
        report.tables if options.table is None else {options.table: report.tables[options.table]}
    )
    if jax.process_index() == 0:
        if saved:
            if output.may_replace(options.output, report.has_priced_nothing):
                report.write(options.output, options.table)
        elif sys.stdout.isatty():
            _show(tables, is_all_money=report.kind == "explain")
        else:
            _pipe([x for name, x in tables.items() if options.table or name in piped])
    if options.plot and len(report["status"]):
        output.save_figure(plot.report(report)[0], options.plot)
    doubts = [doubt for doubt in report.doubts() if not doubt.endswith("left out")]
    for doubt in doubts[:_MOST_DOUBTS]:
        output.note(f"jaxparis: {doubt}; see the status column")
    if report.faults:
        output.note("jaxparis: the rows named below are left out of every table")
    return max(tell_faults(book), int(bool(doubts)))


def _pipe(tables: list[Table]) -> None:
    """CSV, with an empty line between two tables."""
    for place, table in enumerate(tables):
        sys.stdout.buffer.write(b"\n" * (place > 0))
        write_csv(arrow_columns(table), sys.stdout.buffer)


def _show(tables: dict[str, Table], is_all_money: bool) -> None:
    """Each table under its name, with as many columns as the terminal has room for."""
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    console = Console()
    for title, table in tables.items():
        form = None
        if is_all_money:  # Even the columns `spot` and `vol`.
            form = output.money_format(np.nanmax(abs(table["change"]), initial=0.0))
        cells = {
            x: output.formatted_cells(x, column[:_MOST_ROWS], form) for x, column in table.items()
        }
        headers = {name: name.replace("_", "\n", 1).replace("_", " ") for name in cells}
        widths = {n: max(map(len, [*headers[n].split("\n"), *x])) + 2 for n, x in cells.items()}
        for name in (*_LEAST_NEEDED, *reversed(cells)):
            if sum(widths.values()) > console.width + 2:
                widths.pop(name, None)
        shown = RichTable(title=title, title_justify="left", box=None, pad_edge=False)
        for name in widths:
            justify = "left" if table[name].dtype == object else "right"
            shown.add_column(headers[name], justify=justify, no_wrap=True)  # type: ignore[arg-type]
        for row in zip(*(cells[name] for name in widths), strict=True):
            shown.add_row(*map(Text, row))
        console.print(shown)
        rows = len(next(iter(table.values()))) - _MOST_ROWS
        output.tell_left_out(console, rows, len(cells) - len(widths))
        console.print()
