"""Fixings on weekdays, or on the trading days of an exchange."""

from typing import NamedTuple

import numpy as np

from jaxparis.book.exchanges import exchange, has_closes
from jaxparis.book.hours import SECOND, count_hours, delay_barriers
from jaxparis.book.parsing.dates import UNIX_EPOCH, iso
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.trades import LONGEST_LIFE, Period, Trades, distinct_rows
from jaxparis.contracts.rounding import whole_steps
from jaxparis.contracts.schedules import TRADING_DAYS


class _Plan(NamedTuple):
    """All that a schedule depends on besides its calendar. NaN is for what does not apply."""

    today: float
    now: float
    start: float
    last: float
    end: float
    """The time of day of an expiry date."""
    maturity: float
    """The years to that time."""
    business_days: float
    basis: float
    period: float
    every: float


def trading_days(calendar: str, first: int, last: int) -> np.ndarray:
    """The ordinals of the trading days from `first` to `last`. With no calendar, the weekdays."""
    if not calendar or first > last:
        days = np.arange(first, last + 1)
        return days[(days - 1) % 7 < 5]
    days = exchange(calendar, first, last).days
    return days[np.searchsorted(days, first) : np.searchsorted(days, last, side="right")].copy()


def weekly_fixings(days: np.ndarray, expiry: float) -> np.ndarray:
    """The last of the trading `days` in each week back from `expiry`."""
    if not len(days):
        return days
    ends = np.arange(expiry, days[0] - 1, -7)
    return _on_or_before(days, ends[ends <= days[-1] + 6])


def _on_or_before(days: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Those of the trading `days` to which `dates` move back."""
    places = np.unique(np.searchsorted(days, dates, side="right") - 1)
    return days[places[places >= 0]]


def list_fixings(trades: Trades) -> None:
    """Place the trades in time: their hours, their later starts and the times of their fixings.

    Fixings are listed for rows that have a calendar or are dated. Afterwards `trades.today` is
    the last day whose close is past, so that past closes and future fixings never share one.
    """
    watched = trades.sound() & trades.has("monitoring") & trades.has("knock")
    on_calendar = watched.copy()
    on_calendar[watched] = trades.calendar[watched] != ""
    trades.fault(on_calendar & np.isnan(trades.today), "a calendar needs a valuation date")
    if np.isnan(trades.today).all():
        return
    trades.fault(
        on_calendar & ~np.isnan(trades.today) & (trades.period == Period.NONE),
        "monitoring must be a whole number of trading days, weeks or months with a calendar",
    )
    # A life that is a whole number of days up to its rounding keeps the close of its last day.
    maturity, day = trades.numbers["maturity"], 1 / trades.basis
    np.copyto(maturity, whole_steps(maturity, day, day), where=on_calendar)
    delay_barriers(trades)
    end, close = count_hours(trades)
    listed = (on_calendar | (watched & trades.dated)) & (trades.period != Period.NONE)
    trades.fault(
        listed & (maturity > LONGEST_LIFE), f"maturity is over {LONGEST_LIFE} years of fixings away"
    )
    listed &= trades.sound()
    trades.delay[listed] = 0.0

    plans = {
        "today": trades.today,
        "now": trades.now,
        "start": np.where(trades.start > trades.today, trades.start, np.nan),
        "last": trades.last_day(),
        "end": end,
        "maturity": np.where(np.isnan(end), np.nan, maturity),
        "business_days": np.where(
            trades.period == Period.TRADING_DAY, trades.business_days, np.nan
        ),
        "basis": trades.basis,
        "period": trades.period,
        "every": trades.every,
    }
    for calendar in sorted(set(trades.calendar[listed])):
        rows = np.flatnonzero(listed & (trades.calendar == calendar))
        _list(trades, calendar, rows, [plans[name][rows] for name in _Plan._fields])
    ahead = close > trades.now + SECOND / 2
    trades.today[ahead] -= 1
    trades.now[ahead] += 1


def _list(trades: Trades, calendar: str, rows: np.ndarray, columns: list[np.ndarray]) -> None:
    """Give the rows on one calendar their schedules, working out each distinct one once."""
    examples, places = distinct_rows(columns)
    trades.schedule[rows] = len(trades.schedules) + places
    causes, recorded = np.full(len(examples), "", object), np.full(len(examples), np.inf)
    for place, values in enumerate(np.column_stack([c[examples] for c in columns]).tolist()):
        plan = _Plan(*values)
        try:
            trades.schedules.append(_times(calendar, plan))
        except (Unreadable, ValueError, OverflowError) as failure:
            trades.schedules.append(np.zeros(0))
            causes[place] = str(failure)
            continue
        if calendar and plan.today <= plan.last:
            until = exchange(calendar, int(plan.today), int(plan.last)).recorded_until
            recorded[place] = until if until < int(iso(plan.last)[:4]) else np.inf
    failed = (causes != "")[places]
    for row, cause in zip(rows[failed].tolist(), causes[places[failed]], strict=True):
        trades.faults[row].append(cause)
    if recorded.min() < np.inf:
        beyond = np.zeros(trades.size, bool)
        beyond[rows] = recorded[places] < np.inf
        trades.note(
            beyond,
            f"the holidays of {calendar.upper()} are on record only through {recorded.min():.0f}, "
            "so some later ones are counted as trading days",
        )


def _times(calendar: str, plan: _Plan) -> np.ndarray:
    """The years to each fixing that is still to come."""
    days = _days_of(trading_days(calendar, int(plan.today), int(plan.last)), plan)
    ahead = days - plan.today
    if not np.isnan(plan.now) and len(days):
        closes = np.full(len(days), plan.now if np.isnan(plan.end) else plan.end)
        if has_closes(calendar):
            market = exchange(calendar, int(plan.today), int(plan.last))
            closes = market.closes[market.session_of(days)]
        ahead += closes - plan.now
        # A trade that expires before the close has its last fixing as it expires.
        if days[-1] == plan.last and closes[-1] > plan.end - SECOND / 2:
            ahead[-1] = plan.maturity * plan.basis
    times = np.fmin(ahead[ahead > SECOND / 2] / plan.basis, plan.maturity)
    if plan.business_days > 0:
        times = _with_every_close(times, plan)
    if np.isnan(plan.start):
        return times
    dates = plan.today + np.fmax(plan.now, 0) + times * plan.basis
    return times[dates > plan.start - SECOND / 2]


def _with_every_close(times: np.ndarray, plan: _Plan) -> np.ndarray:
    """A life of 40bd has 40 closes. Where 40/252 of a year holds another number, they are even."""
    even = np.arange(plan.business_days, 0, -plan.every)[::-1] / TRADING_DAYS
    return times if (times <= even[-1]).sum() == len(even) else even


def _days_of(days: np.ndarray, plan: _Plan) -> np.ndarray:
    """The fixings among the trading `days` of a life, counted back from its last day."""
    every = int(plan.every)
    if plan.period == Period.TRADING_DAY:
        return days[::-every][::-1]
    if plan.period == Period.WEEK:
        return _on_or_before(days, np.arange(plan.last, plan.today - 1, -7 * every))
    last = np.datetime64(int(plan.last) - UNIX_EPOCH, "D")
    month = last.astype("datetime64[M]")
    months = month - np.arange(0, int(plan.last - plan.today) // 28 + 2, every)
    month_ends = (months + 1).astype("datetime64[D]") - 1
    dates = np.minimum(months.astype("datetime64[D]") + (last - month), month_ends)
    return _on_or_before(days, dates.astype(np.int64) + UNIX_EPOCH)
