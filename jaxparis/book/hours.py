"""Times of day: how long a trade has left, and how long until its barrier starts.

Times are fractions of a day. Each row is put on one wall clock: its exchange's if it has a
calendar, or else that of its expiry.
"""

import numpy as np

from jaxparis.book.exchanges import exchange, has_closes
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.trades import Hours, Trades

SECOND = 1 / 86_400
_HOUR = 1 / 24


def count_hours(trades: Trades) -> tuple[np.ndarray, np.ndarray]:
    """Let times of day into the maturities. Returns the times of expiry and of today's close.

    Both are NaN where whole days are counted. It sets `trades.now`, and moves `today` and `expiry`
    where a change of zone changes the date.
    """
    if not trades.hours:
        unknown = np.broadcast_to(np.nan, trades.size)
        return unknown, unknown
    now, end = (Hours(*map(np.array, trades.hours[name])) for name in ("today", "expiry"))
    readable = trades.sound() & ~np.isnan(trades.today)
    dated = readable & ~np.isnan(trades.expiry)
    timed = readable & ~(np.isnan(now.time) & np.isnan(end.time))
    # Between two stated zones the time that passes is known, whatever the clocks then do.
    clock_change = now.offset - end.offset
    passing = trades.expiry + end.time - trades.today - now.time + clock_change

    close = _move_to_exchanges(trades, timed, now, end)
    on_exchange = ~np.isnan(close)
    _check_zones(trades, dated & timed & ~on_exchange, now, end)
    # An hour's difference is taken for summer time, under which a close keeps its time of day.
    abroad = dated & ~on_exchange & (abs(clock_change) > _HOUR + SECOND)
    _shift(trades.today, now, abroad, end.offset[abroad])

    one_end = dated & timed & np.isnan(now.time + end.time)
    unsettled = one_end & np.isnan(end.time) & (trades.today == trades.expiry)
    trades.fault(
        unsettled,
        "it expires on the valuation date at no stated time: add one to the maturity, as in "
        "2026-12-18 16:00, or give a calendar",
    )
    trades.note(
        one_end & ~unsettled,
        "only one of the valuation date and the maturity has a time of day, so whole days are "
        "counted and today's close is past: give both a time, or give a calendar",
    )
    now.time[one_end] = end.time[one_end] = np.fmax(now.time, end.time)[one_end]

    on_clock = trades.expiry - trades.today + (end.time - now.time)
    days = np.where(np.isnan(passing), on_clock, passing)
    counted = dated & timed
    trades.numbers["maturity"][counted] = (np.maximum(days, 0) / trades.basis)[counted]
    trades.now = np.where(timed, now.time, np.nan)
    end.time[~counted] = np.nan
    return end.time, np.where(on_exchange, close, end.time)


def _move_to_exchanges(trades: Trades, timed: np.ndarray, now: Hours, end: Hours) -> np.ndarray:
    """Put rows on their exchange's clock, where a date alone is the close.

    Returns the time of today's close, or NaN for a row with no exchange.
    """
    close = np.full(trades.size, np.nan)
    for calendar in filter(has_closes, set(trades.calendar[timed])):
        rows = timed & (trades.calendar == calendar)
        try:
            market = exchange(
                calendar, int(trades.today[rows].min()), int(trades.today[rows].max())
            )
        except (Unreadable, ImportError):  # A row that needs its calendar for fixings is told.
            continue
        for days, hours in ((trades.today, now), (trades.expiry, end)):
            zoned = rows & ~np.isnan(hours.offset)
            _shift(days, hours, zoned, market.offsets[market.session_of(days[zoned])])
            bare = rows & np.isnan(hours.time) & ~np.isnan(days)
            hours.time[bare] = market.closes[market.session_of(days[bare])]
        close[rows] = market.closes[market.session_of(trades.today[rows])]
    return close


def _shift(days: np.ndarray, hours: Hours, rows: np.ndarray, offsets: np.ndarray) -> None:
    """Write the same instants in another zone."""
    time = hours.time[rows] - hours.offset[rows] + offsets
    whole = np.floor(time + SECOND / 2)
    days[rows] += whole
    hours.time[rows] = time - whole


def _check_zones(trades: Trades, rows: np.ndarray, now: Hours, end: Hours) -> None:
    differ = rows & ~np.isnan(now.time + end.time) & (now.zone != end.zone)
    one_zone = differ & ((now.zone == "") | (end.zone == ""))
    trades.note(
        one_zone,
        "only one of the valuation date and the maturity has a time zone, so the other is taken "
        "to be in it too",
    )
    for hours in (now, end):
        trades.fault(
            differ & ~one_zone & np.isnan(hours.offset),
            "the time zone {!r} is unknown or names several: write an offset such as -06:00",
            hours.zone,
        )


def delay_barriers(trades: Trades) -> None:
    """Set `trades.delay` where a barrier starts after the valuation. Call before `count_hours`."""
    days = trades.start - trades.today
    if trades.hours:
        now, start = trades.hours["today"], trades.hours["start"]
        days += np.nan_to_num(start.time - now.time) + np.nan_to_num(now.offset - start.offset)
    later = trades.sound() & trades.has("knock") & (days > 0)
    if not later.any():
        return
    number = {
        name: np.fmax(trades.numbers[name], trades.second.get(name, 0.0))
        for name in ("elapsed", "triggered")
    }
    trades.delay = np.where(later, days / trades.basis, 0.0)
    running = number["elapsed"] > 0
    histories = trades.history[later]
    running[later] |= np.isin(histories, [flags for flags in set(histories) if "1" in flags])
    for rows, cause in (
        (running, "its clock is already running: clear elapsed and history"),
        (number["triggered"] > 0, "it has already fired: clear triggered"),
    ):
        trades.fault(
            later & rows, f"the barrier starts after the valuation date, but {cause}, or the start"
        )
    trades.fault(later & (trades.start > trades.last_day()), "the start date is after the maturity")
