"""A desk's end of day: scenarios, risk and the explanation of a change in value.

Each function takes a book and the keywords of `price_book`. `docs/risk.md` gives the tables.
"""

import datetime
import os
import warnings
from collections.abc import Sequence
from typing import Any

from jax.typing import ArrayLike

from jaxparis.book import BookWarning
from jaxparis.book import price_book as price
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings
from jaxparis.methods.base import Method
from jaxparis.numerics.rules import check_count
from jaxparis.risk.causes import TwoDays, explain_report
from jaxparis.risk.desk import Desk
from jaxparis.risk.exposures import risk_report
from jaxparis.risk.ladders import Shifts, scenario_report
from jaxparis.risk.reports import Report
from jaxparis.support.files import kept_file_note

__all__ = ["Report", "explain", "price", "risk", "scenarios"]

SPOT_SHIFTS = (-0.1, -0.05, -0.02, 0.0, 0.02, 0.05, 0.1)
WATCH_LIST_LENGTH = 20
_MOST_FAULTS = 10


def scenarios(
    book: Any,
    market: Any = None,
    *,
    spot_shifts: ArrayLike | Sequence[float] = SPOT_SHIFTS,
    vol_shifts: ArrayLike | Sequence[float] = (0.0,),
    days: ArrayLike | Sequence[int] = (0,),
    method: Method | None = None,
    output: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Report:
    """The book's value by underlying, for every spot shift, vol shift and number of days.

    Args:
        book: a path or a table of trades.
        market: a market file, a table like one or a `MarketData`, for the cells that rows lack.
        spot_shifts: fractions of each spot. A trade on a pair is converted at its shifted rate.
        vol_shifts: added to every vol, where 0.01 is one point.
        days: trading days that pass at the shifted spot, with their closes on the clocks.
        method: by default the one that `price` would choose for each row.
        output: a file to write the tables to.
        settings: as for `price_book`, such as `currency`.

    >>> call = dict(type="call", strike=100, maturity=1, spot=100, vol=0.2, rate=0.05, quantity=10)
    >>> scenarios([call], spot_shifts=[-0.1, 0.0, 0.1])["change"].round(2).tolist()
    [-53.59, 0.0, 72.12]
    """
    shifts, read = Shifts(spot_shifts, vol_shifts, days), Book(book, _settings(market, settings))
    return _delivered(scenario_report(Desk(read, method), shifts), read, output)


def risk(
    book: Any,
    market: Any = None,
    *,
    watch: int = WATCH_LIST_LENGTH,
    method: Method | None = None,
    output: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Report:
    """The book's Greeks in money, its vega and rho by pillar, and its triggers nearest to firing.

    Args:
        watch: the most triggers to list. The other arguments are those of `scenarios`.

    >>> call = dict(type="call", strike=100, maturity=1, spot=100, vol=0.2, rate=0.05, quantity=10)
    >>> found = risk([call])
    >>> found["delta_cash"].round(2).tolist(), list(found.tables)
    ([636.83], ['greeks', 'totals', 'vega', 'rho', 'watch'])
    """
    check_count("watch", watch, 10**7, least=0)
    read = Book(book, _settings(market, settings))
    return _delivered(risk_report(Desk(read, method), watch), read, output)


def explain(
    book: Any,
    from_market: Any,
    to_market: Any,
    *,
    to_date: str | datetime.date | None = None,
    days: int | None = None,
    method: Method | None = None,
    output: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Report:
    """The change in the book's value by cause, beside what the first day's Greeks predicted.

    Args:
        book: the trades as they stood on the first day.
        from_market, to_market: the markets of the two days, whose dates say how much time passes.
        to_date: the second day, in place of its market's date. `valuation_date` is the first day,
            for a market that has no date.
        days: the trading days that pass, where the second day has no date.
        method, output, settings: as for `scenarios`.

    >>> call = dict(underlying="X", type="call", strike=100, maturity=1, rate=0.05, quantity=10)
    >>> monday, tuesday = ([dict(underlying="X", spot=x, vol=0.2)] for x in (100, 101))
    >>> found = explain([call], monday, tuesday, days=1)
    >>> dict(zip(found["cause"], found["change"].round(2).tolist()))["spot"]
    6.46
    """
    period = TwoDays(book, (from_market, to_market), Settings(**settings), to_date, days)
    return _delivered(explain_report(Desk(period.first, method), period), period.first, output)


def _settings(market: Any, settings: dict[str, Any]) -> Settings:
    return Settings(market=market, **settings)


def _delivered(report: Report, book: Book, output: str | os.PathLike[str] | None) -> Report:
    """The report, written if that was asked for, after a warning of all that needs a look."""
    if note := kept_file_note(output, report.has_priced_nothing):
        book.trades.faults.remark(note)
    elif output is not None:
        report.write(output)
    book.report().warn(stacklevel=4)
    lines = report.faults[:_MOST_FAULTS] + report.doubts()[:_MOST_FAULTS]
    if report.faults:
        lines.append(f"{len(report.faults):,} of {book.trades.size:,} rows are left out")
    if lines:
        warnings.warn("\n".join(lines), BookWarning, stacklevel=3)
    return report
