"""Fixings on weekdays, or on the trading days of an exchange."""

import enum
from typing import NamedTuple

import numpy as np

from jaxparis.contracts.schedules import TRADING_DAYS
from jaxparis.trades.calendars import exchange, has_closing_times, trading_days
from jaxparis.trades.dates import UNIX_EPOCH
from jaxparis.trades.hours import SECOND
from jaxparis.trades.times import LONGEST_LIFE, Unit


class StepUnit(enum.IntEnum):
    """What the step between fixings is a whole number of."""

    NONE = 0
    TRADING_DAY = 1
    WEEK = 2
    MONTH = 3


class FixingPlan(NamedTuple):
    """All that a list of fixings depends on besides its calendar. NaN is for what does not apply.

    Days are ordinals, and times of day are fractions of a day.
    """

    today: float
    now: float
    barrier_start: float
    barrier_end: float
    last_day: float
    expiry_time: float
    maturity: float
    """The years to that time of day."""
    business_days: float
    basis: float
    period: float
    every: float


def step_units(
    step: np.ndarray, unit: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `StepUnit` of each step in years that was written in `unit`, and how many make it."""
    period, every = np.zeros(len(step), np.int8), np.zeros(len(step), np.int32)
    # 21bd is 1/12 of a year too, so a later period wins only where the unit does not decide.
    for candidate, per_year, its_unit in (
        (StepUnit.TRADING_DAY, TRADING_DAYS, Unit.BUSINESS_DAYS),
        (StepUnit.WEEK, basis / 7, Unit.WEEKS),
        (StepUnit.MONTH, 12, Unit.MONTHS),
    ):
        count = np.rint(np.clip(step, 0, LONGEST_LIFE) * per_year)
        rows = (count >= 1) & (abs(step * per_year - count) < 1e-6)
        rows &= (unit == its_unit) | ~np.isin(unit, (Unit.BUSINESS_DAYS, Unit.WEEKS))
        period[rows], every[rows] = candidate, count[rows]
    return period, every


def fixing_times(calendar: str, plan: FixingPlan) -> np.ndarray:
    """The years to each fixing that is still to come."""
    days = _days_of(trading_days(calendar, int(plan.today), int(plan.last_day)), plan)
    ahead = days - plan.today
    if not np.isnan(plan.now) and len(days):
        closes = np.full(len(days), plan.now if np.isnan(plan.expiry_time) else plan.expiry_time)
        if has_closing_times(calendar):
            market = exchange(calendar, int(plan.today), int(plan.last_day))
            closes = market.closes[market.session_of(days)]
        ahead += closes - plan.now
        # A trade that expires before the close has its last fixing as it expires.
        if days[-1] == plan.last_day and closes[-1] > plan.expiry_time - SECOND / 2:
            ahead[-1] = plan.maturity * plan.basis
    times = np.fmin(ahead[ahead > SECOND / 2] / plan.basis, plan.maturity)
    if plan.business_days > 0:
        times = _with_every_close(times, plan)
    dates = np.floor(plan.today + np.fmax(plan.now, 0) + times * plan.basis + SECOND / 2)
    return times[~(dates < plan.barrier_start) & ~(dates > plan.barrier_end)]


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


def _with_every_close(times: np.ndarray, plan: FixingPlan) -> np.ndarray:
    """A life of 40bd has 40 closes. If 40/252 of a year holds more or fewer, space 40 evenly."""
    even = np.arange(plan.business_days, 0, -plan.every)[::-1] / TRADING_DAYS
    return times if (times <= even[-1]).sum() == len(even) else even


def _days_of(days: np.ndarray, plan: FixingPlan) -> np.ndarray:
    """The fixings among the trading `days` of a life, counted back from its last day."""
    every = int(plan.every)
    if plan.period == StepUnit.TRADING_DAY:
        return days[::-every][::-1]
    if plan.period == StepUnit.WEEK:
        return _on_or_before(days, np.arange(plan.last_day, plan.today - 1, -7 * every))
    last = np.datetime64(int(plan.last_day) - UNIX_EPOCH, "D")
    month = last.astype("datetime64[M]")
    months = month - np.arange(0, int(plan.last_day - plan.today) // 28 + 2, every)
    month_ends = (months + 1).astype("datetime64[D]") - 1
    dates = np.minimum(months.astype("datetime64[D]") + (last - month), month_ends)
    return _on_or_before(days, dates.astype(np.int64) + UNIX_EPOCH)
