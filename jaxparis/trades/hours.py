"""Times of day: how long a trade has left.

Times are fractions of a day. Each row is put on one wall clock: its exchange's if it has a
calendar, or else that of its expiry.
"""

from typing import NamedTuple

import numpy as np

from jaxparis.trades.calendars import exchange, has_closing_times
from jaxparis.trades.faults import Faults, Unreadable
from jaxparis.trades.times import Time

SECOND = 1 / 86_400
_HOUR = 1 / 24

_EXPIRED = (
    "maturity is before the valuation date: to settle an option at its close, give the closes"
)


class Hours(NamedTuple):
    """The valuation and the expiry on one clock. Times are NaN where whole days are counted."""

    today: np.ndarray
    now: np.ndarray
    expiry: np.ndarray
    expiry_time: np.ndarray
    todays_close: np.ndarray
    days_left: np.ndarray


def count_hours(valuation: Time, expiry: Time, calendar: np.ndarray, faults: Faults) -> Hours:
    """The days from each valuation to its expiry date, with any times of day."""
    days = expiry.day - valuation.day
    if np.isnan(valuation.time_of_day).all() and np.isnan(expiry.time_of_day).all():
        faults.add(days < 0, _EXPIRED)
        unknown = np.broadcast_to(np.nan, len(days))
        return Hours(valuation.day, unknown, expiry.day, unknown, unknown, np.maximum(days, 0))
    # Between two stated zones the time that passes is known, whatever the clocks then do.
    clock_change = valuation.offset - expiry.offset
    passing = days + expiry.time_of_day - valuation.time_of_day + clock_change
    faults.add((days < 0) & ~(passing >= 0), _EXPIRED)

    now, end = (Time(*map(np.array, x._replace(count=x.day))) for x in (valuation, expiry))
    timed = faults.sound() & now.is_given & ~(np.isnan(now.time_of_day) & np.isnan(end.time_of_day))
    counted = timed & end.is_given
    close = _move_to_exchanges(calendar, timed, now, end)
    on_exchange = ~np.isnan(close)
    _check_zones(counted & ~on_exchange, now, end, faults)
    # An hour's difference is taken for summer time, under which a close keeps its time of day.
    abroad = counted & ~on_exchange & (abs(clock_change) > _HOUR + SECOND)
    _shift(now, abroad, end.offset[abroad])
    _share_lone_times(counted, now, end, faults)

    on_clock = end.count - now.count + (end.time_of_day - now.time_of_day)
    days = np.where(counted, np.where(np.isnan(passing), on_clock, passing), days)
    expiry_time = np.where(counted, end.time_of_day, np.nan)
    return Hours(
        today=now.count,
        now=np.where(timed, now.time_of_day, np.nan),
        expiry=end.count,
        expiry_time=expiry_time,
        todays_close=np.where(on_exchange, close, expiry_time),
        days_left=np.maximum(days, 0),
    )


def _move_to_exchanges(calendars: np.ndarray, rows: np.ndarray, now: Time, end: Time) -> np.ndarray:
    """Put the masked rows on their exchange's clock, where a date alone is the close.

    Returns the time of today's close, or NaN for a row with no exchange.
    """
    close = np.full(len(rows), np.nan)
    for calendar in filter(has_closing_times, set(calendars[rows])):
        own = rows & (calendars == calendar)
        try:
            market = exchange(calendar, int(now.count[own].min()), int(now.count[own].max()))
        except (Unreadable, ImportError):  # Reported later, if the fixings need the calendar.
            continue
        for date in (now, end):
            zoned = own & ~np.isnan(date.offset)
            _shift(date, zoned, market.offsets[market.session_of(date.count[zoned])])
            bare = own & np.isnan(date.time_of_day) & date.is_given
            date.time_of_day[bare] = market.closes[market.session_of(date.count[bare])]
        close[own] = market.closes[market.session_of(now.count[own])]
    return close


def _shift(date: Time, rows: np.ndarray, offsets: np.ndarray) -> None:
    """Write the same instants in another zone."""
    time = date.time_of_day[rows] - date.offset[rows] + offsets
    whole = np.floor(time + SECOND / 2)
    date.count[rows] += whole
    date.time_of_day[rows] = time - whole


def _share_lone_times(rows: np.ndarray, now: Time, end: Time, faults: Faults) -> None:
    """Where only one of the two has a time of day, give it to the other."""
    lone = rows & np.isnan(now.time_of_day + end.time_of_day)
    unsettled = lone & np.isnan(end.time_of_day) & (now.count == end.count)
    faults.add(
        unsettled,
        "it expires on the valuation date at no stated time: add one to the maturity, as in "
        "2026-12-18 16:00, or give a calendar",
    )
    faults.note(
        lone & ~unsettled,
        "only one of the valuation date and the maturity has a time of day, so whole days are "
        "counted and today's close is past: give both a time, or give a calendar",
    )
    now.time_of_day[lone] = end.time_of_day[lone] = np.fmax(now.time_of_day, end.time_of_day)[lone]


def _check_zones(rows: np.ndarray, now: Time, end: Time, faults: Faults) -> None:
    differ = rows & ~np.isnan(now.time_of_day + end.time_of_day) & (now.zone != end.zone)
    one_zone = differ & ((now.zone == "") | (end.zone == ""))
    faults.note(
        one_zone,
        "only one of the valuation date and the maturity has a time zone, so the other is taken "
        "to be in it too",
    )
    unknown = np.where(np.isnan(now.offset), now.zone, end.zone)
    faults.add(
        differ & ~one_zone & np.isnan(now.offset + end.offset),
        lambda row: (
            f"the time zone {unknown[row]!r} is unknown or names several: write an offset such "
            "as -06:00"
        ),
    )
