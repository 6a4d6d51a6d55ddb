"""Fixings on the trading days of an exchange."""

import functools

import numpy as np

from jaxparis.book.parsing.dates import iso
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.trades import Trades
from jaxparis.extras import require

_UNIX_EPOCH = 719_163
"""The ordinal of 1 January 1970, from which NumPy counts days."""


def trading_days(calendar: str, first: int, last: int) -> np.ndarray:
    """The ordinals of the trading days from `first` to `last`. With no calendar, the weekdays."""
    if not calendar:
        days = np.arange(first, last + 1)
        return days[(days - 1) % 7 < 5]
    days = _sessions(calendar.upper(), int(iso(first)[:4]), int(iso(last)[:4]))
    return days[(days >= first) & (days <= last)]


@functools.cache
def _sessions(calendar: str, first_year: int, last_year: int) -> np.ndarray:
    library = require("exchange_calendars", "calendars", "A trading calendar")
    names = {name.upper(): name for name in library.get_calendar_names()}
    if calendar not in names:
        raise Unreadable(f"calendar {calendar!r} is no exchange code such as XNYS or XLON")
    try:
        found = library.get_calendar(names[calendar], f"{first_year}-01-01", f"{last_year}-12-31")
    except (ValueError, OverflowError) as failure:
        raise Unreadable(f"calendar {calendar} does not cover these dates ({failure})") from None
    return found.sessions.to_numpy().astype("datetime64[D]").astype(np.int64) + _UNIX_EPOCH


def fixing_days(days: np.ndarray, expiry: float, weekly: bool) -> np.ndarray:
    """The fixings among trading `days`: all, or the last of each week back from `expiry`."""
    if not weekly or not len(days):
        return days
    ends = np.arange(expiry, days[0] - 1, -7)
    return days[np.unique(np.searchsorted(days, ends[ends <= days[-1] + 6], side="right") - 1)]


def list_fixings(trades: Trades) -> None:
    """Give the rows that have both fixings and a calendar the times of those fixings."""
    listed = (
        trades.sound() & (trades.calendar != "") & trades.has("monitoring") & trades.has("knock")
    )
    trades.fault(listed & np.isnan(trades.today), "a calendar needs a valuation date")
    trades.fault(
        listed & ~(trades.is_daily() | trades.is_weekly()),
        "monitoring must be daily or weekly with a calendar",
    )
    listed &= trades.sound()
    expiry, weekly = trades.last_day(), trades.is_weekly()
    for calendar in set(trades.calendar[listed]):
        rows = np.flatnonzero(listed & (trades.calendar == calendar))
        keys = np.column_stack([trades.today, expiry, trades.basis, weekly])[rows]
        schedules, places = np.unique(keys, axis=0, return_inverse=True)
        trades.schedule[rows] = len(trades.schedules) + places
        for place, (today, last, basis, is_weekly) in enumerate(schedules):
            try:
                days = trading_days(calendar, int(today), int(last))
            except (Unreadable, ValueError, OverflowError) as cause:
                for row in rows[places == place].tolist():
                    trades.faults[row].append(str(cause))
                days = np.zeros(0)
            days = fixing_days(days, last, bool(is_weekly))
            trades.schedules.append((days[days > today] - today) / basis)
