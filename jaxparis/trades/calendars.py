"""When an exchange trades: its days, and the time of each close. Days are ordinals."""

import collections
import datetime
import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxparis.support.extras import require
from jaxparis.trades.dates import UNIX_EPOCH, iso
from jaxparis.trades.faults import Unreadable

_YEARS_AROUND = 15
"""Building a calendar takes as long for decades as for a day, so it is built with room to spare."""
_SURELY_KNOWN = 2021
"""A year that every calendar covers."""
_MOVABLE_FEASTS = 3
"""A calendar that lists this many one-off holidays in a usual year depends on that list."""
_WHOLE_WEEKS = 364


class Exchange(NamedTuple):
    """The trading `days` from `first` to `last`.

    `closes` are local times of day and `offsets` are from UTC, both in days. After the day
    `known_until`, the last 52 weeks whose holidays are known repeat.
    """

    first: int
    last: int
    days: np.ndarray
    closes: np.ndarray
    offsets: np.ndarray
    known_until: int

    def session_of(self, days: np.ndarray) -> np.ndarray:
        """The index of each day's session, or else of the next one, or else of the last known."""
        return np.minimum(np.searchsorted(self.days, days), len(self.days) - 1)


_BUILT: dict[str, list[Exchange]] = collections.defaultdict(list)


def trading_days(calendar: str, first: int, last: int) -> np.ndarray:
    """The trading days from `first` to `last`. With no calendar, the weekdays."""
    if not calendar or first > last:
        days = np.arange(first, last + 1)
        return days[(days - 1) % 7 < 5]
    days = exchange(calendar, first, last).days
    return days[np.searchsorted(days, first) : np.searchsorted(days, last, side="right")].copy()


def known_until(calendar: str, first: int, last: int) -> int:
    """The last day, up to `last`, of which it is known whether it is a holiday."""
    return min(exchange(calendar, first, last).known_until, last) if calendar else last


def guessed_holidays(calendar: str, first: int, last: int) -> str:
    """A note if the holidays of some of these days are not known, or else nothing."""
    if first > last or (known := known_until(calendar, first, last)) == last:
        return ""
    return f"the holidays of {calendar.upper()} end on {iso(known)}, so that year's repeat"


def has_closing_times(calendar: str) -> bool:
    """Whether a calendar says when each day closes. Those that trade round the clock do not."""
    return bool(calendar) and not calendar.startswith("24/")


def exchange(calendar: str, first: int, last: int) -> Exchange:
    """The exchange with this code, over at least the days from `first` to `last`."""
    built = _BUILT[calendar.upper()]
    for known in built:
        if known.first <= first and last <= known.last:
            return known
    built.append(_build(calendar.upper(), first, last))
    return built[-1]


def _build(calendar: str, first: int, last: int) -> Exchange:
    last_year = int(iso(last)[:4]) + _YEARS_AROUND
    found, start, end_year = _from_library(calendar, first, last_year)
    midnights = found.sessions.to_numpy()
    local, universal = (
        (closes.dt.tz_localize(None).to_numpy() - midnights) / np.timedelta64(1, "D")
        for closes in (found.closes.dt.tz_convert(found.tz), found.closes)
    )
    days = midnights.astype("datetime64[D]").astype(np.int64) + UNIX_EPOCH
    known = datetime.date(int(min(end_year, _recorded_until(found))), 12, 31).toordinal()
    last = datetime.date(min(last_year, datetime.MAXYEAR), 12, 31).toordinal()

    kept = np.flatnonzero(days <= known)
    last_weeks = kept[days[kept] > known - _WHOLE_WEEKS]
    years = np.arange(1, -((known - last) // _WHOLE_WEEKS) + 1)
    places = np.concatenate([kept, np.tile(last_weeks, len(years))])
    days = np.append(days[kept], days[last_weeks] + _WHOLE_WEEKS * years[:, None])
    return Exchange(start, last, days, local[places], (local - universal)[places], known)


def _from_library(calendar: str, first: int, last_year: int) -> tuple[Any, int, int]:
    """The library's calendar as far as it goes towards `last_year`, its first day and last year."""
    library = require("exchange_calendars", "calendars", "A trading calendar")
    names = {name.upper(): name for name in library.get_calendar_names()}
    if calendar not in names:
        raise Unreadable(f"calendar {calendar!r} is no exchange code such as XNYS or XLON")
    year = min(int(iso(first)[:4]), _SURELY_KNOWN)
    starts = [f"{max(year - _YEARS_AROUND, 1):04}-01-01", f"{year:04}-01-01", iso(first)]
    # A calendar with bounds refuses a range beyond them at once, so narrower ones cost nothing.
    for end_year, start in itertools.product(range(min(last_year, 2260), year - 1, -1), starts):
        try:
            found = library.get_calendar(names[calendar], start, f"{end_year}-12-31")
        except (ValueError, OverflowError, library.errors.CalendarError) as failure:
            cause = failure
            continue
        return found, datetime.date.fromisoformat(start).toordinal(), end_year
    raise Unreadable(f"calendar {calendar} does not cover these dates ({cause})")


def _recorded_until(calendar: Any) -> float:
    """The last year whose holidays look complete, or infinity.

    Feasts that follow the moon or a decree are listed year by year, and the library goes on past
    the end of such a list without a word. It shows as a fall in the number listed, which the
    calendar's rules do not make up for.
    """
    listed = collections.Counter(int(str(day)[:4]) for day in calendar.adhoc_holidays)
    latest = max((year for year, count in listed.items() if count >= _MOVABLE_FEASTS), default=0)
    usual = np.median([listed[latest - back] for back in range(10)])
    if usual < _MOVABLE_FEASTS:
        return np.inf
    complete = max(year for year, count in listed.items() if count >= usual / 2)
    years, sessions = np.unique(calendar.sessions.year, return_counts=True)
    before, after = sessions[years <= complete][-10:], sessions[years > complete]
    if len(before) and len(after) and np.median(after) - np.median(before) < usual / 2:
        return np.inf
    return complete
