"""The dates and tenors of trades as years from their valuation. All fields are columns."""

from typing import Any, NamedTuple

import numpy as np

from jaxparis.contracts.rounding import exact_step, whole_steps
from jaxparis.contracts.schedules import TRADING_DAYS, Schedule
from jaxparis.numerics.rules import array_module
from jaxparis.trades.arrays import distinct_rows, read_only
from jaxparis.trades.calendars import guessed_holidays
from jaxparis.trades.faults import Faults
from jaxparis.trades.fixings import FixingPlan, StepUnit, fixing_times, step_units
from jaxparis.trades.hours import SECOND, Hours, count_hours
from jaxparis.trades.times import LONGEST_LIFE, Time, Unit

_END_MARGIN = 1e-5
"""Years added to a barrier's end, so that rounding cannot exclude a fixing on that date."""


class Dates(NamedTuple):
    """When trades expire, and when those that have a barrier are watched."""

    expiry: Time
    has_barrier: np.ndarray
    monitoring: Time
    barrier_start: Time
    barrier_end: Time


class AsOf(NamedTuple):
    """When each trade is valued, the days in its year, and its calendar's code or ""."""

    date: Time
    basis: np.ndarray
    calendar: np.ndarray


class TradeTimes(NamedTuple):
    """Trades placed in time. Days are ordinals, times are years, and NaN is for none."""

    basis: np.ndarray
    calendar: np.ndarray
    today: np.ndarray
    """The last day whose close is past, so that past closes and future fixings never share one."""
    now: np.ndarray
    """The days from the beginning of `today` to the valuation, unless whole days are counted."""
    expiry: np.ndarray
    last_day: np.ndarray
    """The expiry, or the last day before a maturity in years."""
    maturity: np.ndarray
    is_dated: np.ndarray
    """Whether the expiry is a known day, which a life in months or business days is not."""
    business_days: np.ndarray
    step: np.ndarray
    written_step: np.ndarray
    """The step between fixings with the rounding that it was written with."""
    is_only_at_expiry: np.ndarray
    start_day: np.ndarray
    end_day: np.ndarray
    starts_later: np.ndarray
    barrier_start: np.ndarray
    barrier_end: np.ndarray
    """The years to the start and the end of a partial barrier whose fixings are not listed.

    Otherwise they are 0 and infinity.
    """
    schedule: np.ndarray
    """Each row's place in `schedules`, or −1 if its fixings are not listed."""
    schedules: tuple[np.ndarray, ...]

    @property
    def is_daily(self) -> np.ndarray:
        return abs(self.step * TRADING_DAYS - 1) < 1e-6

    @property
    def is_weekly(self) -> np.ndarray:
        return abs(self.step * self.basis / 7 - 1) < 1e-6

    def clock_years(self, tenor: Time) -> np.ndarray:
        """A window or a time elapsed in years. On daily fixings, 1d is one close and 1w five."""
        years = tenor.years(self.basis)
        if np.isnan(self.step).all():
            return years
        closes = tenor.count * np.where(tenor.unit == Unit.WEEKS, 5, 1)
        counts_closes = self.is_daily & tenor.is_in(Unit.DAYS, Unit.WEEKS)
        years = np.where(counts_closes, closes / TRADING_DAYS, years)
        return np.asarray(whole_steps(years, self.step, self.written_step))


def timeline(dates: Dates, as_of: AsOf, faults: Faults) -> TradeTimes:
    """Place trades in time. Fixings are listed for those that are dated or have a calendar."""
    expiry, basis, has_today = dates.expiry, as_of.basis, as_of.date.is_given
    for name, time in (("maturity", expiry), ("barrier_end", dates.barrier_end)):
        faults.add(
            (time.unit == Unit.DATE) & ~has_today & faults.sound(),
            f"{name} is a date: give a valuation_date column or --valuation-date",
        )
    hours = count_hours(as_of.date, expiry, as_of.calendar, faults)
    is_date = expiry.unit == Unit.DATE
    is_dated = has_today & (is_date | (expiry.is_in(Unit.DAYS, Unit.WEEKS) & expiry.is_whole))
    maturity = np.where(is_date, hours.days_left / basis, expiry.years(basis))

    step = written_step = dates.monitoring.years(basis)
    on_calendar = dates.has_barrier & ~np.isnan(step)
    if on_calendar.any():
        step = np.asarray(exact_step(written_step))
        maturity = np.where(is_dated, maturity, whole_steps(maturity, step, written_step))
        on_calendar &= as_of.calendar != ""
        # A life that is a whole number of days up to its rounding keeps its last day's close.
        in_days = whole_steps(maturity, 1 / basis, 1 / basis)
        maturity = np.where(on_calendar & np.isnan(hours.expiry_time), in_days, maturity)
    at_expiry = dates.monitoring.unit == Unit.AT_EXPIRY
    if at_expiry.any():  # With no time left, a continuous watch sees the same one price.
        step = np.where(at_expiry & (maturity > 0), maturity, step)

    def day_after(years: np.ndarray) -> np.ndarray:
        return hours.today + np.floor(np.fmax(hours.now, 0) + years * basis + 1e-6)

    def day_of(time: Time, years: np.ndarray) -> np.ndarray:
        if not (time.is_given.any() and has_today.any()):
            return time.day
        return np.where(time.unit == Unit.DATE, time.count, day_after(years))

    start, end = (_years_until(x, as_of) for x in (dates.barrier_start, dates.barrier_end))
    start_day, end_day = day_of(dates.barrier_start, start), day_of(dates.barrier_end, end)
    last_day = np.where(is_date, hours.expiry, day_of(expiry, maturity))
    starts_later = dates.has_barrier & (start > 0)
    is_too_late = np.where(has_today, start_day > last_day, start > maturity)
    faults.add(starts_later & is_too_late, "the start date is after the maturity")
    faults.add(dates.has_barrier & (end < start), "the barrier ends before it starts")
    ends_sooner = dates.has_barrier & np.where(has_today, end_day < last_day, end < maturity)

    times = TradeTimes(
        basis=basis,
        calendar=as_of.calendar,
        today=hours.today,
        now=hours.now,
        expiry=hours.expiry,
        last_day=last_day,
        maturity=maturity,
        is_dated=is_dated,
        business_days=_where(
            expiry.is_in(Unit.BUSINESS_DAYS) & expiry.is_whole, expiry.count, np.nan
        ),
        step=step,
        written_step=written_step,
        is_only_at_expiry=at_expiry,
        start_day=start_day,
        end_day=_where(ends_sooner, end_day, np.nan),
        starts_later=starts_later,
        barrier_start=_where(starts_later & ~at_expiry, start, 0.0),
        barrier_end=_where(ends_sooner, end, np.inf),
        schedule=np.broadcast_to(-1, len(basis)),
        schedules=(),
    )
    faults.add(on_calendar & ~has_today, "a calendar needs a valuation date")
    listed = has_today & (on_calendar | (dates.has_barrier & is_dated & ~np.isnan(written_step)))
    if listed.any():
        times = _with_fixings(times, listed, dates.monitoring.unit, hours, faults)
    if (close_is_ahead := hours.todays_close > hours.now + SECOND / 2).any():
        times = times._replace(today=times.today - close_is_ahead, now=times.now + close_is_ahead)
    return read_only(times)


def _where(rows: np.ndarray, values: np.ndarray, otherwise: float) -> np.ndarray:
    """`np.where`, which takes no memory if no row is masked."""
    return (
        np.where(rows, values, otherwise) if rows.any() else np.broadcast_to(otherwise, len(rows))
    )


def _years_until(time: Time, as_of: AsOf) -> np.ndarray:
    if not time.is_given.any():
        return time.count
    now = as_of.date
    days = time.day - now.day + np.nan_to_num(time.time_of_day - now.time_of_day)
    days += np.nan_to_num(now.offset - time.offset)
    return np.where(time.unit == Unit.DATE, days / as_of.basis, time.years(as_of.basis))


def _with_fixings(
    times: TradeTimes, listed: np.ndarray, unit: np.ndarray, hours: Hours, faults: Faults
) -> TradeTimes:
    """The timeline with the fixings of the `listed` rows. Each distinct list is made once."""
    period, every = step_units(times.step, unit, times.basis)
    faults.add(
        listed & (period == StepUnit.NONE) & (times.calendar != "") & faults.sound(),
        "monitoring must be a whole number of trading days, weeks or months with a calendar",
    )
    listed = listed & (period != StepUnit.NONE)
    faults.add(
        listed & (times.maturity > LONGEST_LIFE) & faults.sound(),
        f"maturity is over {LONGEST_LIFE} years of fixings away",
    )
    rows = np.flatnonzero(listed := listed & faults.sound())
    plans = {
        "today": times.today,
        "now": times.now,
        "barrier_start": np.where(times.start_day > times.today, times.start_day, np.nan),
        "barrier_end": times.end_day,
        "last_day": times.last_day,
        "expiry_time": hours.expiry_time,
        "maturity": np.where(np.isnan(hours.expiry_time), np.nan, times.maturity),
        "business_days": np.where(period == StepUnit.TRADING_DAY, times.business_days, np.nan),
        "basis": times.basis,
        "period": period,
        "every": every,
    }
    examples, places = distinct_rows([x[rows] for x in (times.calendar, *plans.values())])
    schedules, causes, notes = [], [""] * len(examples), [""] * len(examples)
    for place, row in enumerate(rows[examples]):
        calendar, plan = (
            times.calendar[row],
            FixingPlan(**{n: float(x[row]) for n, x in plans.items()}),
        )
        try:
            schedules.append(fixing_times(calendar, plan))
            notes[place] = guessed_holidays(calendar, int(plan.today), int(plan.last_day))
        except (ValueError, OverflowError) as failure:
            schedules.append(np.zeros(0))
            causes[place] = str(failure)
    schedule = np.full(len(listed), -1)
    schedule[rows] = places
    for texts, record in ((causes, faults.add), (notes, faults.note)):
        for text in sorted(set(texts) - {""}):
            record(np.isin(schedule, [i for i, own in enumerate(texts) if own == text]), text)
    return times._replace(
        barrier_start=np.where(listed, 0.0, times.barrier_start),
        barrier_end=np.where(listed, np.inf, times.barrier_end),
        schedule=schedule,
        schedules=tuple(schedules),
    )


def level_from(level: Any, start: np.ndarray) -> Schedule:
    """A barrier that is inactive until `start`."""
    return Schedule(start[..., None], level[..., None])


def level_between(level: Any, side: Any, start: np.ndarray, end: np.ndarray) -> Schedule:
    """A barrier that is active from `start` through `end`. `side` is +1 for an upper one."""
    xp = array_module(level)
    out_of_reach = xp.broadcast_to(np.where(side > 0, np.inf, 0.0), level.shape)
    times = np.stack([np.minimum(start, end), end + _END_MARGIN], axis=-1)
    return Schedule(times, xp.stack([level, out_of_reach], axis=-1))
