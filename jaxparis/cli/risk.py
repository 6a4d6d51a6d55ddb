"""Give a book's Greeks in money, its vega and rho by pillar, and the trades nearest to firing."""

import argparse

from jaxparis.book.results import Book
from jaxparis.cli.books import add_market_argument, settings_of
from jaxparis.cli.reports import add_report_arguments, run_report
from jaxparis.numerics.rules import check_count
from jaxparis.risk import WATCH_LIST_LENGTH
from jaxparis.risk.exposures import risk_report

_PIPED = ("greeks", "totals", "vega", "rho", "watch")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_report_arguments(parser, (*_PIPED, "currencies"))
    add_market_argument(parser)
    parser.add_argument(
        "--watch",
        type=int,
        default=WATCH_LIST_LENGTH,
        metavar="N",
        help=f"how many triggers to list (default: {WATCH_LIST_LENGTH})",
    )


def run(options: argparse.Namespace) -> int:
    check_count("--watch", options.watch, 10**7, least=0)
    book = Book(options.book, settings_of(options))
    return run_report(options, book, lambda desk: risk_report(desk, options.watch), piped=_PIPED)
