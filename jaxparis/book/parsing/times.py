"""A book's dates and durations as years."""

import datetime
import functools
import math
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np

from jaxparis.book.parsing import dates, numbers
from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.dates import Moment
from jaxparis.book.parsing.headers import squeezed
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.settings import Settings
from jaxparis.book.sheet import BookError, distinct, to_arrow
from jaxparis.book.trades import LONGEST_LIFE, Hours, Period, Trades
from jaxparis.contracts.rounding import exact_step, whole_steps
from jaxparis.contracts.schedules import TRADING_DAYS

_BARE, _YEARS, _MONTHS, _WEEKS, _DAYS, _BUSINESS_DAYS, _HOURS, _DATE = range(8)
_UNITS = {
    spelling: code
    for code, spellings in {
        _YEARS: "y yr year",
        _MONTHS: "m mo mth month",
        _WEEKS: "w wk week",
        _DAYS: "d day calendarday",
        _BUSINESS_DAYS: "bd td businessday tradingday",
        _HOURS: "h hour",
    }.items()
    for spelling in spellings.split()
}
_FREQUENCIES = {
    "continuous": (math.nan, _BARE),
    "continuously": (math.nan, _BARE),
    "daily": (1.0, _BUSINESS_DAYS),
    "weekly": (1.0, _WEEKS),
    "monthly": (1.0, _MONTHS),
}
_DAY_UNITS = (_HOURS, _DAYS, _BUSINESS_DAYS, _WEEKS)
_RARE_YEARS = 30
"""From here on, a bare maturity is a usual count of days and a rare one of years."""
_DAYS_AND_TIME = re.compile(r"(\d{1,5}) days?,? (\d\d?):(\d\d):(\d\d)")
_Parsed = TypeVar("_Parsed")


def read_times(cells: Cells, settings: Settings, trades: Trades) -> None:
    """Set the trades' dates, and their maturity, monitoring, window and elapsed in years.

    Maturities are whole days between dates here. Times of day need the calendars, and wait in
    `trades.hours`.
    """
    order = trades.date_order = settings.date_order or dates.date_order(_date_texts(cells))
    read_moment = functools.partial(_moment, order=order)
    given = Moment()
    if settings.valuation_date is not None:
        given = _setting("valuation date", settings.valuation_date, read_moment)
    basis = _setting("day count", settings.day_count, _basis)
    trades.today, now = _spread(*cells.parsed("valuation_date", read_moment, given))
    trades.basis = cells.mapped("day_count", _basis, basis)
    trades.start, start = _spread(*cells.parsed("start_date", read_moment, Moment()))
    end = _read_maturity(cells, trades, now)
    if not all(np.isnan(hours.time).all() for hours in (now, end)):
        trades.hours = {"today": now, "expiry": end, "start": start}

    written_step = _read_monitoring(cells, trades)
    _read_clocks(cells, trades)
    if trades.has("monitoring").any():
        number = trades.numbers
        for field in ("maturity", "window", "elapsed"):
            whole = whole_steps(number[field], number["monitoring"], written_step)
            np.copyto(number[field], whole, where=~trades.dated if field == "maturity" else True)


def _spread(moments: list[Moment], places: np.ndarray) -> tuple[np.ndarray, Hours]:
    """Each row's day and hours, from those of the distinct cells."""
    days, times, offsets, zones = zip(*moments, strict=True)
    columns = np.array(times), np.array(offsets), np.array(zones, object)
    if np.isnan(columns[0]).all():  # The usual case takes no memory.
        hours = Hours(*(np.broadcast_to(column[:1], len(places)) for column in columns))
    else:
        hours = Hours(*(column[places] for column in columns))
    return np.array(days, float)[places], hours


def _read_maturity(cells: Cells, trades: Trades, now: Hours) -> Hours:
    moments = [Moment()]

    def date(cell: str) -> tuple[float, int] | None:
        """A date's place in `moments`, or else a duration that is written out."""
        if (found := dates.moment(cell, trades.date_order)) is None:
            return _written_out(cell)
        moments.append(found)
        return len(moments) - 1, _DATE

    value, unit = cells.measured("maturity", _duration, date, lambda x: x <= LONGEST_LIFE)
    is_date, today = unit == _DATE, trades.today
    trades.expiry, end = _spread(moments, np.where(is_date, value, 0).astype(np.int64))
    trades.fault(
        is_date & np.isnan(today) & trades.sound(),
        "maturity is a date: give a valuation_date column or --valuation-date",
    )
    days = trades.expiry - today
    # Two zones may put one instant on different dates.
    passing = days + end.time - now.time + now.offset - end.offset
    trades.fault((days < 0) & ~(passing >= 0), "maturity is before the valuation date")
    too_long = (unit == _BARE) & (value > LONGEST_LIFE)
    trades.fault(too_long, "maturity {:g} is too long to be years: add a unit, as in 365d", value)
    _refuse_bare(trades, "maturity", _doubtful_maturities(value, unit, too_long), value)
    is_whole = value == np.floor(value)
    if is_whole[unit == _BARE].all():
        trades.note(
            (unit == _BARE) & (value >= _RARE_YEARS) & trades.sound(),
            f"the maturity is read as {_RARE_YEARS} years or more: for days, add a unit, as in 30d",
        )

    years = _years(value, unit, trades.basis)
    trades.numbers["maturity"] = np.where(is_date, np.maximum(days, 0) / trades.basis, years)
    # Months, years and business days are whole numbers of closes, and name no day of expiry.
    trades.dated = ~np.isnan(today) & (is_date | (np.isin(unit, (_DAYS, _WEEKS)) & is_whole))
    trades.business_days = np.where((unit == _BUSINESS_DAYS) & is_whole, value, np.nan)
    return end


def _doubtful_maturities(value: np.ndarray, unit: np.ndarray, refused: np.ndarray) -> np.ndarray:
    """The bare whole numbers in a column that counts days, unless it counts years too."""
    bare = (unit == _BARE) & (value > 0)
    if not (refused.any() or np.isin(unit, _DAY_UNITS).any()):
        return np.zeros_like(bare)
    # A 1 with no other bare number beside it is a year in any book.
    is_whole = value == np.floor(value)
    has_years = not is_whole[bare].all() or (value[bare] == 1).all()
    return bare & is_whole & ~refused & (value >= (_RARE_YEARS if has_years else 1))


def _read_monitoring(cells: Cells, trades: Trades) -> np.ndarray:
    """Set the step between fixings, and return it as it was written, rounding and all."""
    value, unit = cells.measured("monitoring", _duration, _frequency)
    unit = np.where(unit == _DAYS, _BUSINESS_DAYS, unit)
    doubtful = (unit == _BARE) & (value >= 1)
    if not np.isin(unit, (*_DAY_UNITS, _MONTHS)).any():
        doubtful &= (doubtful & (value >= trades.numbers["maturity"])).any()
    trades.fault(
        doubtful,
        "monitoring {:g} is ambiguous: write daily, weekly, or a step such as 5bd or 1y",
        value,
    )
    written = _years(value, unit, trades.basis)
    if np.isnan(written).all():
        return written
    step = trades.numbers["monitoring"] = np.asarray(exact_step(written))
    # 21bd is 1/12 of a year too, so a later period wins only where the unit does not decide.
    for period, per_year, its_unit in (
        (Period.TRADING_DAY, TRADING_DAYS, _BUSINESS_DAYS),
        (Period.WEEK, trades.basis / 7, _WEEKS),
        (Period.MONTH, 12, _MONTHS),
    ):
        count = np.rint(np.clip(step, 0, LONGEST_LIFE) * per_year)
        rows = (count >= 1) & (abs(step * per_year - count) < 1e-6)
        rows &= (unit == its_unit) | ~np.isin(unit, (_BUSINESS_DAYS, _WEEKS))
        trades.period[rows], trades.every[rows] = period, count[rows]
    return written


def _read_clocks(cells: Cells, trades: Trades) -> None:
    """Set the window and the time elapsed, whose two columns are judged as one."""
    found = {
        field: cells.measured(field, _duration, _written_out) for field in ("window", "elapsed")
    }
    maturity, is_daily = trades.numbers["maturity"], trades.is_daily()
    counts_days = any(
        np.isin(unit, (*_DAY_UNITS, _MONTHS)).any()
        or ((unit == _BARE) & (value >= 5) & (value > maturity)).any()
        for value, unit in found.values()
    )
    for field, (value, unit) in found.items():
        large = (unit == _BARE) & (value >= 1)
        # Days are counted whole, so a window of 1.5 that fits in its life is in years.
        is_years = (field == "window") & (value > np.floor(value)) & (value <= maturity)
        _refuse_bare(trades, field, large & counts_days & ~is_years, value)
        if field == "window" and not counts_days and not (value > np.floor(value)).any():
            trades.note(
                large & (value > maturity),
                "the window is read as years, and is longer than the maturity: for days, add a "
                "unit, as in 3bd",
            )
        # A clause on daily fixings counts closes: its day is one of them, and its week five.
        closes = is_daily & ((unit == _DAYS) | (unit == _WEEKS))
        counted = value * np.where(unit == _WEEKS, 5, 1) / TRADING_DAYS
        trades.numbers[field] = np.where(closes, counted, _years(value, unit, trades.basis))


def _refuse_bare(trades: Trades, field: str, rows: np.ndarray, value: np.ndarray) -> None:
    trades.fault(
        rows, f"{field} {{0:g}} is ambiguous: add a unit, as in {{0:g}}d or {{0:g}}y", value
    )


def _date_texts(cells: Cells) -> list[str]:
    found = []
    for field in {"maturity", "valuation_date", "start_date"} & set(cells.columns):
        column = cells.columns[field].cells
        found += distinct(column.filter(to_arrow(numbers.plain_numbers(column, cells.mark)[1])))[0]
    return found


def _years(value: np.ndarray, unit: np.ndarray, basis: np.ndarray) -> np.ndarray:
    per_year: list[Any] = [1.0, 1.0, 12.0, basis, basis, float(TRADING_DAYS), 24 * basis, np.nan]
    return value * np.where(unit == _WEEKS, 7, 1) / np.choose(unit, per_year)


def _duration(value: Decimal, unit: str) -> tuple[float, int]:
    if (code := _UNITS.get(squeezed(unit).removesuffix("s"))) is None:
        raise Unreadable("is not in years, nor in one of the units h, d, bd, w, m and y")
    return float(value), code


def _written_out(cell: str) -> tuple[float, int] | None:
    """A fraction of a year such as 10/252, or pandas' "1 days 12:00:00"."""
    if span := _DAYS_AND_TIME.fullmatch(cell):
        days, hours, minutes, seconds = map(int, span.groups())
        time = hours + minutes / 60 + seconds / 3600
        return (days + time / 24, _DAYS) if days else (time, _HOURS)
    top, _, bottom = cell.replace(" ", "").partition("/")
    is_fraction = top.isdecimal() and len(top) < 6 and bottom in ("52", "250", "252", "360", "365")
    return (int(top) / int(bottom), _YEARS) if is_fraction else None


def _frequency(cell: str) -> tuple[float, int] | None:
    word = squeezed(unicodedata.normalize("NFKC", cell))
    if cell.isalpha() and word not in _FREQUENCIES:
        raise Unreadable("is not continuous, daily, weekly, monthly or a step such as 5bd")
    return _FREQUENCIES.get(word) or _written_out(cell)


def _basis(cell: str) -> float:
    name = squeezed(cell).replace("actual", "act").removesuffix("fixed").removesuffix("f")
    if name not in ("act365", "act360"):
        raise Unreadable("is not ACT/365 or ACT/360")
    return float(name[3:])


def _moment(cell: str, order: str | None) -> Moment:
    if (found := dates.moment(cell, order)) is None:
        raise Unreadable("is not a date")
    return found


def day_of(date: object, order: str | None, name: str = "date") -> datetime.date:
    """The day of a setting, or a BookError that calls it by `name`."""
    found = _setting(name, date, functools.partial(_moment, order=order))
    return datetime.date.fromordinal(int(found.day))


def _setting(name: str, value: object, parse: Callable[[str], _Parsed]) -> _Parsed:
    try:
        return parse(str(value))
    except Unreadable as cause:
        raise BookError(f"the {name} {str(value)!r} {cause}") from None
