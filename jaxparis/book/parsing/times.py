"""A book's dates and durations as years."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from jaxparis.book.parsing import dates, numbers
from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.headers import squeezed
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.settings import TRADING_DAYS, Settings
from jaxparis.book.sheet import BookError, distinct, to_arrow
from jaxparis.book.trades import Trades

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
_LONGEST = 200
"""A bare maturity above this is a date or a count of days, and surely not years."""


def read_times(cells: Cells, settings: Settings, trades: Trades) -> None:
    """Set the trades' dates, and their maturity, monitoring, window and elapsed in years."""
    order = trades.date_order = settings.date_order or dates.date_order(_date_texts(cells))
    today = cells.days("valuation_date", order)
    if settings.valuation_date is not None:
        given = _setting("valuation date", settings.valuation_date, lambda c: _day(c, order))
        today = np.where(np.isnan(today), given, today)
    basis = cells.mapped("day_count", _basis, _setting("day count", settings.day_count, _basis))
    trades.today, trades.basis, trades.start = today, basis, cells.days("start_date", order)

    def date(cell: str) -> tuple[float, int] | None:
        day = dates.day_number(cell, order)
        return None if day is None else (day, _DATE)

    value, unit = cells.measured("maturity", _duration, date, lambda x: x <= _LONGEST)
    dated, unread = unit == _DATE, ~trades.sound()
    trades.expiry = np.where(dated, value, np.nan)
    trades.fault(
        dated & np.isnan(today) & ~unread,
        "maturity is a date: give a valuation_date column or --valuation-date",
    )
    trades.fault(dated & (value < today), "maturity is before the valuation date")
    trades.fault(
        (unit == _BARE) & (value > _LONGEST),
        "maturity {:g} is too long to be years: add a unit, as in 365d",
        value,
    )
    maturity = np.where(dated, np.maximum(value - today, 0) / basis, _years(value, unit, basis))
    trades.numbers["maturity"] = maturity

    value, unit = cells.measured("monitoring", _duration, _frequency)
    step = _years(value, np.where(unit == _DAYS, _BUSINESS_DAYS, unit), basis)
    trades.fault(
        (unit == _BARE) & (value >= 1) & (value >= maturity),
        "monitoring {:g} is ambiguous: write daily, weekly, or a step such as 5bd",
        value,
    )
    trades.numbers["monitoring"] = step

    for field in ("window", "elapsed"):
        value, unit = cells.measured(field, _duration, _fraction)
        trades.fault(
            (unit == _BARE) & (value >= 5) & (value > maturity),
            f"{field} {{:g}} is ambiguous: add a unit, as in 10bd or 10y",
            value,
        )
        # A clause on daily fixings counts closes: its day is one of them, and its week five.
        closes = trades.is_daily() & ((unit == _DAYS) | (unit == _WEEKS))
        counted = value * np.where(unit == _WEEKS, 5, 1) / TRADING_DAYS
        trades.numbers[field] = np.where(closes, counted, _years(value, unit, basis))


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


def _fraction(cell: str) -> tuple[float, int] | None:
    """A fraction of a year such as 10/252."""
    top, _, bottom = cell.replace(" ", "").partition("/")
    is_fraction = top.isdecimal() and len(top) < 6 and bottom in ("52", "250", "252", "360", "365")
    return (int(top) / int(bottom), _YEARS) if is_fraction else None


def _frequency(cell: str) -> tuple[float, int] | None:
    if cell.isalpha() and cell.casefold() not in _FREQUENCIES:
        raise Unreadable("is not continuous, daily, weekly, monthly or a step such as 5bd")
    return _FREQUENCIES.get(cell.casefold()) or _fraction(cell)


def _basis(cell: str) -> float:
    name = squeezed(cell).replace("actual", "act").removesuffix("fixed").removesuffix("f")
    if name not in ("act365", "act360"):
        raise Unreadable("is not ACT/365 or ACT/360")
    return float(name[3:])


def _day(cell: str, order: str | None) -> float:
    if (day := dates.day_number(cell, order)) is None:
        raise Unreadable("is not a date")
    return day


def _setting(name: str, value: object, parse: Callable[[str], float]) -> float:
    try:
        return parse(str(value))
    except Unreadable as cause:
        raise BookError(f"the {name} {str(value)!r} {cause}") from None
