"""What the reports share: a book's positions in money, their groups, and the days ahead."""

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxparis.book.batches import Pricer, check_method
from jaxparis.book.parsing.unread import is_identifier
from jaxparis.book.resolved import ResolvedTrades
from jaxparis.book.results import Book
from jaxparis.book.sheet import as_text
from jaxparis.contracts.schedules import TRADING_DAYS
from jaxparis.execution.kernels import SHARED, Kernels
from jaxparis.markets.data import key_of
from jaxparis.methods.base import Method
from jaxparis.risk.reports import Report, Table
from jaxparis.status import Status
from jaxparis.trades.calendars import trading_days

MOST_DAYS = 2520
"""The most trading days by which a report moves a book on."""
_MOST_NAMED = 3


class Desk:
    """A book with its pricer, and the weights that turn unit figures into summable money.

    `weight` is each row's quantity times its `exchange_rate` into `currency`, the currency of its
    total. `progress` is called with the number of rows that each batch of a main pass finishes.
    """

    def __init__(
        self,
        book: Book,
        method: Method | None = None,
        kernels: Kernels = SHARED,
        progress: Callable[[int], None] = lambda rows: None,
    ) -> None:
        check_method(method)
        self.book, self.trades = book, (trades := book.trades)
        self.pricer = Pricer(trades, method, kernels, progress)
        if trades.quantity is None:
            trades.faults.remark(
                "the book has no quantity or notional: each row counts as one unit"
            )
        self.quantity = np.ones(trades.size) if trades.quantity is None else trades.quantity
        self.exchange_rate, self.currency = book.exchange_rates(), book.total_currencies()
        self.weight = self.quantity * self.exchange_rate
        spellings: dict[str, str] = {}
        names = [spellings.setdefault(key_of(name), name) for name in trades.underlying]
        self.underlying = np.array(names, object)

    def groups(self, by_underlying: bool) -> Iterator[tuple[dict[str, str], np.ndarray]]:
        """The key cells and the sound rows of each currency, or each underlying and currency."""
        columns = {"underlying": self.underlying} if by_underlying else {}
        columns["currency"] = self.currency
        members: dict[tuple[str, ...], list[int]] = {}
        for row in np.flatnonzero(self.trades.sound()).tolist():
            members.setdefault(tuple(x[row] for x in columns.values()), []).append(row)
        for cells, rows in members.items():
            yield dict(zip(columns, cells, strict=True)), np.array(rows)

    def sums(self, figures: Table, status: np.ndarray, by_underlying: bool) -> Table:
        """A table with the sum of each figure over each of the `groups`."""
        groups = list(self.groups(by_underlying))
        keys = ("underlying", "currency") if by_underlying else ("currency",)
        return (
            {key: np.array([cells[key] for cells, _ in groups], object) for key in keys}
            | {"trades": np.array([len(rows) for _, rows in groups], int)}
            | {name: np.array([x[rows].sum() for _, rows in groups]) for name, x in figures.items()}
            | {"status": np.array([self.status(*x, status[x[1]]) for x in groups], object)}
        )

    def by_trade(self, rows: np.ndarray) -> Table:
        """The columns that say which trades these rows are."""
        table = {"row": self.trades.faults.labels[rows]}
        body = self.book.body
        for header, cells in zip(body.names, body.columns, strict=True):
            if is_identifier(header):
                table.setdefault("id", np.array(as_text(cells).to_pylist(), object)[rows])
        return table | {"underlying": self.underlying[rows], "currency": self.currency[rows]}

    def doubts(self, rows: np.ndarray, status: np.ndarray) -> str:
        """Which of these rows have the worst status, and what it is, or else "ok"."""
        if not (worst := int(np.nanmax(status, initial=0))):
            return "ok"
        return f"{self._named(rows[status == worst])}: {Status(worst).wording}"

    def status(self, cells: Mapping[str, str], rows: np.ndarray, status: np.ndarray) -> str:
        """The status of the sum over one of the `groups`. It is not "ok" if it lacks a trade."""
        left_out = self._left_out()
        # A trade whose underlying or currency is not known may belong to any sum.
        for name, column in (("underlying", self.underlying), ("currency", self.currency)):
            if cells.get(name):
                left_out = left_out[(column[left_out] == cells[name]) | (column[left_out] == "")]
        doubts = self.doubts(rows, status)
        if not len(left_out):
            return doubts
        return f"{self._named(left_out)}: left out" + f"; {doubts}" * (doubts != "ok")

    def _left_out(self) -> np.ndarray:
        return np.sort(np.fromiter(self.trades.faults, int))

    def _named(self, rows: np.ndarray) -> str:
        labels = self.trades.faults.labels[rows[:_MOST_NAMED]].tolist()
        more = ", …" * (len(rows) > _MOST_NAMED)
        return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, labels))}{more}"

    def report(self, kind: str, tables: dict[str, Table], inputs: Sequence[Any] = ()) -> Report:
        """A report that was made from the book's files, and from any other `inputs`."""
        for table in tables.values():  # Adding 0 turns a short position's -0.0 into 0.0.
            table |= {name: x + 0.0 for name, x in table.items() if x.dtype.kind == "f"}
        faults, rows = self.trades.faults, self._left_out()
        causes = np.array(["; ".join(faults[row]) for row in rows.tolist()], object)
        left_out = self.by_trade(rows) | {"status": causes}
        inputs = [*self.book.inputs(), *inputs]
        days = np.unique(self.trades.times.today[~np.isnan(self.trades.times.today)])
        date = datetime.date.fromordinal(int(days[0])) if len(days) == 1 else None
        return Report(kind, tables, faults.messages(), list(faults.notes), left_out, inputs, date)


def years_ahead(trades: ResolvedTrades, days: int) -> np.ndarray:
    """For each row, the years that pass in the next `days` trading days."""
    years = np.full(trades.size, days / TRADING_DAYS)
    if days:
        for calendar, today, rows in _by_calendar(trades, _is_on_dates(trades)):
            years[rows] = _years_to(trades, trading_day_after(calendar, today, days))[rows]
    return years


def years_until(trades: ResolvedTrades, day: int) -> np.ndarray:
    """The years to a day's close for each row. An undated row counts trading days over 252."""
    years = _years_to(trades, day)
    for calendar, today, rows in _by_calendar(trades, ~_is_on_dates(trades)):
        years[rows] = len(trading_days(calendar, today + 1, day)) / TRADING_DAYS
    return np.nan_to_num(years)


def trading_day_after(calendar: str, today: int, days: int) -> int:
    """The ordinal of the day that is `days` trading days after `today`."""
    return (
        int(trading_days(calendar, today + 1, today + 2 * days + 14)[days - 1]) if days else today
    )


def _is_on_dates(trades: ResolvedTrades) -> np.ndarray:
    """The rows whose times are days of the calendar."""
    return trades.times.is_dated | (
        (trades.times.schedule >= 0) & np.isnan(trades.times.business_days)
    )


def _years_to(trades: ResolvedTrades, day: int) -> np.ndarray:
    # From a time of day, a day's close has come once that day has ended.
    return (day - trades.times.today + np.nan_to_num(1 - trades.times.now)) / trades.times.basis


def _by_calendar(
    trades: ResolvedTrades, chosen: np.ndarray
) -> Iterator[tuple[str, int, np.ndarray]]:
    chosen = chosen & trades.sound() & ~np.isnan(trades.times.today)
    # A calendar has been checked only in the rows that have fixings.
    calendars = np.where(trades.times.schedule >= 0, trades.times.calendar, "")
    for calendar, today in set(zip(calendars[chosen], trades.times.today[chosen], strict=True)):
        yield calendar, int(today), chosen & (calendars == calendar) & (trades.times.today == today)
