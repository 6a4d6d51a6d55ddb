"""Value a book over a grid of shifts in its spots, its vols and the date."""

import argparse

from jaxparis.book.results import Book
from jaxparis.book.schema.fields import SHIFT
from jaxparis.book.schema.kinds import Context
from jaxparis.cli.books import add_market_argument, settings_of
from jaxparis.cli.options import ladder
from jaxparis.cli.reports import add_report_arguments, run_report
from jaxparis.risk import SPOT_SHIFTS
from jaxparis.risk.ladders import Shifts, scenario_report
from jaxparis.trades.times import read_argument

_MOST_SHIFTS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_report_arguments(parser, ("scenarios", "totals"))
    add_market_argument(parser)
    add = parser.add_argument_group(
        "ladders: values such as -5%,0,5%, or FIRST:LAST:COUNT"
    ).add_argument
    spots = ",".join(f"{shift:.0%}" for shift in SPOT_SHIFTS)
    for flag, default, meaning in (
        ("--spot-shifts", spots, "in proportion to each spot"),
        ("--vol-shifts", "0", "added to every vol"),
        ("--days", "0", "trading days that pass at the shifted spot"),
    ):
        described = f"{meaning} (default: {default})".replace("%", "%%")
        add(flag, default=default, metavar="VALUES", help=described)


def run(options: argparse.Namespace) -> int:
    shifts = Shifts(
        _fractions("spot-shifts", options.spot_shifts),
        _fractions("vol-shifts", options.vol_shifts),
        _days(options.days),
    )
    book = Book(options.book, settings_of(options))
    return run_report(
        options, book, lambda desk: scenario_report(desk, shifts), piped=("scenarios",)
    )


def _fractions(flag: str, text: str) -> list[float]:
    cells = ladder(flag, [text], _MOST_SHIFTS)
    return [
        round(read_argument(f"--{flag}", x, lambda x: SHIFT.read(x, Context())), 12) for x in cells
    ]


def _days(text: str) -> list[float]:
    try:
        return [float(cell.removesuffix("bd")) for cell in ladder("days", [text], _MOST_SHIFTS)]
    except ValueError:
        raise ValueError(
            f"--days takes counts of trading days, such as 0,1,5, not {text!r}"
        ) from None
