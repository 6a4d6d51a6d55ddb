"""Split the change in a book's value from one day's market to the next by its causes."""

import argparse

from jaxparis.cli.books import settings_of
from jaxparis.cli.reports import add_report_arguments, run_report
from jaxparis.risk.causes import PASSES, TwoDays, explain_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_report_arguments(parser, ("causes", "underlyings", "trades"))
    add = parser.add_argument_group("the two days").add_argument
    add("--from", dest="market", required=True, metavar="FILE", help="the first day's market")
    add("--to", required=True, metavar="FILE", help="the second day's market")
    add("--to-date", metavar="DATE", help="the second day (default: the date of its market)")
    add("--days", type=int, metavar="N", help="the trading days between, if it has no date")


def run(options: argparse.Namespace) -> int:
    markets = options.market, options.to
    period = TwoDays(options.book, markets, settings_of(options), options.to_date, options.days)
    return run_report(
        options,
        period.first,
        lambda desk: explain_report(desk, period),
        piped=("causes",),
        passes=PASSES,
    )
