"""When an exchange trades: its days, and the time of each close."""

import collections
import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxparis.book.parsing.dates import UNIX_EPOCH, iso
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.extras import require

_YEARS_AROUND = 15
"""Building a calendar takes as long for decades as for a day, so it is built with room to spare."""
_MOVABLE_FEASTS = 3
"""A calendar that lists this many one-off holidays in a usual year depends on that list."""


class Exchange(NamedTuple):
    """The trading `days` from `first` to `last`, as ordinals.

    `closes` are local times of day and `offsets` are from UTC, both in days. The holidays are
    on record through the year `recorded_until`.
    """

    first: int
    last: int
    days: np.ndarray
    closes: np.ndarray
    offsets: np.ndarray
    recorded_until: float

    def session_of(self, days: np.ndarray) -> np.ndarray:
        """The place of the session on each day, or else of the next or the last one known."""
        return np.minimum(np.searchsorted(self.days, days), len(self.days) - 1)


_BUILT: dict[str, list[Exchange]] = collections.defaultdict(list)


def has_closes(calendar: str) -> bool:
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
    library = require("exchange_calendars", "calendars", "A trading calendar")
    names = {name.upper(): name for name in library.get_calendar_names()}
    if calendar not in names:
        raise Unreadable(f"calendar {calendar!r} is no exchange code such as XNYS or XLON")
    first_year, last_year = int(iso(first)[:4]), int(iso(last)[:4])
    starts = [f"{first_year - _YEARS_AROUND}-01-01", f"{first_year}-01-01", iso(first)]
    ends = [f"{last_year + _YEARS_AROUND}-12-31", f"{last_year}-12-31", iso(last)]
    # A calendar with bounds refuses a range beyond them at once, so narrower ones cost nothing.
    for start, end in itertools.product(starts, ends):
        try:
            found = library.get_calendar(names[calendar], start, end)
        except (ValueError, OverflowError, library.errors.CalendarError) as failure:
            cause = failure
            continue
        midnights = found.sessions.to_numpy()
        local, universal = (
            (closes.dt.tz_localize(None).to_numpy() - midnights) / np.timedelta64(1, "D")
            for closes in (found.closes.dt.tz_convert(found.tz), found.closes)
        )
        first, last = _ordinals(np.array([start, end], "datetime64[D]")).tolist()
        days = _ordinals(midnights)
        return Exchange(first, last, days, local, local - universal, _recorded_until(found))
    raise Unreadable(f"calendar {calendar} does not cover these dates ({cause})")


def _ordinals(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype(np.int64) + UNIX_EPOCH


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
