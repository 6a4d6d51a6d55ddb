"""What the commands on a book share: the flags that say how to read it, and its faults."""

import argparse
from typing import Any

from jaxparis.book.results import Book
from jaxparis.book.settings import Settings
from jaxparis.cli import output

_MOST_FAULTS = 20


def add_book_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("books").add_argument
    add("--currency", metavar="CODE", help="give totals in this currency, such as USD")
    add("--valuation-date", metavar="DATE", help="for rows without their own")
    add("--day-count", default="ACT/365", help="ACT/365 (the default) or ACT/360")
    add("--date-order", choices=("dmy", "mdy"), help="how to read 03/04/2027")
    add(
        "--calendar", metavar="CODE", help="put fixings on an exchange's trading days, such as XNYS"
    )
    add("--closes", metavar="FILE", help="set each clock from its underlying's past closes")
    add(
        "--column",
        action="append",
        default=[],
        metavar="FIELD=HEADER",
        help="read a field from the column with this header; may be repeated",
    )
    add(
        "--ignore-column",
        action="append",
        default=[],
        dest="ignore_columns",
        metavar="HEADER",
        help="pass over a column that looks like a term of the trade; may be repeated",
    )
    add("--sheet", metavar="NAME", help="the worksheet of an xlsx book")
    add("--encoding", metavar="NAME", help="of text files in neither Unicode nor Windows-1252")


def add_market_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--market", metavar="FILE", help="give each row the market of its underlying"
    )


def settings_of(options: argparse.Namespace) -> Settings:
    given: dict[str, Any] = vars(options) | {"columns": _columns(options.column)}
    return Settings(**{name: given[name] for name in Settings.__dataclass_fields__})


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


def tell_faults(book: Book) -> int:
    """Put the unread columns, the notes and the faults on standard error; give the exit status."""
    faults = book.trades.messages()
    for message in book.report().lines() + faults[:_MOST_FAULTS]:
        output.note(f"jaxparis: {message}")
    if faults:
        output.note(f"jaxparis: {len(faults):,} of {book.trades.size:,} rows are not ok")
    return 1 if faults else 0
