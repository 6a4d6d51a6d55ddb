"""Price a book of options, or a convertible's term sheet."""

import argparse
from typing import Any

from jaxparis.book.settings import Settings
from jaxparis.cli import output
from jaxparis.cli.options import add_pricing_arguments, method_of, pricing_run
from jaxparis.cli.term_sheet import price_term_sheet

_MOST_FAULTS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("book", help="a CSV, TSV, xlsx or Parquet book, or a .toml term sheet")
    add_pricing_arguments(parser)
    add = parser.add_argument_group("books").add_argument
    add("--valuation-date", metavar="DATE", help="for rows without their own")
    add("--day-count", default="ACT/365", help="ACT/365 (the default) or ACT/360")
    add("--date-order", choices=("dmy", "mdy"), help="how to read 03/04/2027")
    add(
        "--calendar", metavar="CODE", help="put fixings on an exchange's trading days, such as XNYS"
    )
    add("--closes", metavar="FILE", help="set each clock from its underlying's past closes")
    add(
        "--next-close",
        action="store_true",
        help="add the value if the next close counts, and if not",
    )
    add(
        "--column",
        action="append",
        default=[],
        metavar="FIELD=HEADER",
        help="read a field from the column with this header; may be repeated",
    )
    add("--sheet", metavar="NAME", help="the worksheet of an xlsx book")
    add("--encoding", metavar="NAME", help="of text files in neither Unicode nor Windows-1252")


def run(options: argparse.Namespace) -> int:
    from jaxparis.book.results import Book

    method, deliver = method_of(options), output.destination(options.output)
    output.check_figure(options.plot)
    if options.book.lower().endswith(".toml"):
        if options.column:
            raise ValueError("--column is for books: a term sheet has no columns")
        return price_term_sheet(options, method, deliver)
    given: dict[str, Any] = vars(options) | {"columns": _columns(options.column)}
    book = Book(options.book, Settings(**{n: given[n] for n in Settings.__dataclass_fields__}))
    with pricing_run(options, book.trades.size) as (progress, kernels):
        requests = {"greeks": options.greeks, "next_close": options.next_close}
        book.price(progress, method=method, kernels=kernels, **requests)
    deliver(book.columns())
    if options.plot:
        _draw(book, options.plot)
    return summarize(book)


def _columns(arguments: list[str]) -> dict[str, str]:
    """The headers that `--column` gives, by field."""
    columns: dict[str, str] = {}
    for argument in arguments:
        field, _, header = (part.strip() for part in argument.partition("="))
        if not field or not header:
            raise ValueError(f"--column takes FIELD=HEADER, such as vol=Mid, not {argument!r}")
        if columns.setdefault(field, header) != header:
            raise ValueError(f"--column gives {field} twice: {columns[field]!r} and {header!r}")
    return columns


def summarize(book: Any) -> int:
    """Put the totals, the unread columns and the faults on standard error; give the exit status."""
    faults = book.trades.messages()
    for group, sums in book.totals().items():
        figures = ", ".join(f"{n.removeprefix('position_')} {x:.10g}" for n, x in sums.items())
        label = "total" if group == "all" else f"total {group}"
        output.note(f"{label}{' (priced rows only)' if faults else ''}: {figures}")
    for message in book.report().lines("--column FIELD=HEADER") + faults[:_MOST_FAULTS]:
        output.note(f"jaxparis: {message}")
    if faults:
        output.note(f"jaxparis: {len(faults):,} of {book.trades.size:,} rows are not ok")
    return 1 if faults else 0


def _draw(book: Any, path: str) -> None:
    from jaxparis import plot
    from jaxparis.book.sheet import as_text, to_numpy

    name = "position_value" if "position_value" in book.results else "price"
    labels = as_text(book.sheet.columns[0]).to_pylist()
    output.save_figure(
        plot.largest(labels, to_numpy(book.results[name]), name.replace("_", " ")), path
    )
