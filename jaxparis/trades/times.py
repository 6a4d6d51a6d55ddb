"""Times as people write them: a date, or a tenor such as 6m, 10bd or daily."""

import datetime
import enum
import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxparis.contracts.schedules import TRADING_DAYS
from jaxparis.trades import dates
from jaxparis.trades.faults import Unreadable

LONGEST_LIFE = 200
"""In years."""


class Unit(enum.IntEnum):
    """What a `Time` counts. A `BARE` number was written with no unit, and is read as years."""

    BARE = 0
    YEARS = 1
    MONTHS = 2
    WEEKS = 3
    DAYS = 4
    BUSINESS_DAYS = 5
    HOURS = 6
    DATE = 7
    AT_EXPIRY = 8


class Time(NamedTuple):
    """A tenor or a date, or a column of them. `count` is NaN where there is none.

    A date's `count` is its ordinal. Its `time_of_day` and its zone's `offset` from UTC are in days,
    and NaN if they are not stated.
    """

    count: Any = math.nan  # type: ignore[assignment]
    unit: Any = Unit.BARE
    time_of_day: Any = math.nan
    offset: Any = math.nan
    zone: Any = ""

    @property
    def is_given(self) -> Any:
        return ~np.isnan(self.count)

    @property
    def is_whole(self) -> Any:
        return self.count == np.floor(self.count)

    @property
    def day(self) -> Any:
        """The ordinal of a date, and NaN for a tenor."""
        is_date = self.unit == Unit.DATE
        if not np.any(is_date):
            return np.broadcast_to(np.nan, np.shape(is_date))
        return np.where(is_date, self.count, np.nan)

    def is_in(self, *units: Unit) -> Any:
        return np.isin(self.unit, units)

    def years(self, basis: Any) -> Any:
        """The length of a tenor, where a year has `basis` days. That of a date is NaN."""
        if not np.any(self.unit):
            return self.count
        per_year = [1.0, 1.0, 12.0, basis, basis, float(TRADING_DAYS), 24 * basis, np.nan, np.nan]
        return self.count * np.where(self.unit == Unit.WEEKS, 7, 1) / np.choose(self.unit, per_year)


TimeLike: TypeAlias = Time | str | float | datetime.date | datetime.timedelta | np.datetime64
"""A date, a number of years, or the text of a date or a tenor."""

_UNITS = {
    spelling: unit
    for unit, spellings in {
        Unit.YEARS: "y yr year",
        Unit.MONTHS: "m mo mth month",
        Unit.WEEKS: "w wk week",
        Unit.DAYS: "d day calendarday",
        Unit.BUSINESS_DAYS: "bd td businessday tradingday",
        Unit.HOURS: "h hour",
    }.items()
    for spelling in spellings.split()
}
_NAMED_TENORS = {
    spelling: tenor
    for spellings, tenor in {
        "on overnight": Time(1.0, Unit.DAYS),
        "tn tomnext": Time(2.0, Unit.DAYS),
        "sn spotnext": Time(3.0, Unit.DAYS),
        "sw spotweek": Time(1.0, Unit.WEEKS),
    }.items()
    for spelling in spellings.split()
}
_FREQUENCIES = {
    spelling: step
    for spellings, step in {
        "continuous continuously american": Time(),
        "daily": Time(1.0, Unit.BUSINESS_DAYS),
        "weekly": Time(1.0, Unit.WEEKS),
        "monthly": Time(1.0, Unit.MONTHS),
        "quarterly": Time(3.0, Unit.MONTHS),
        "semiannual semiannually halfyearly": Time(6.0, Unit.MONTHS),
        "annual annually yearly": Time(12.0, Unit.MONTHS),
        "european terminal final expiry atexpiry expiryonly atexpiryonly expiration atexpiration "
        "maturity atmaturity": Time(1.0, Unit.AT_EXPIRY),
    }.items()
    for spelling in spellings.split()
}
_TWO_PARTS = re.compile(r"(\d{1,3}) ?([yw]) ?(\d{1,2}) ?([md])")
_DAYS_AND_TIME = re.compile(r"(\d{1,5}) days?,? (\d\d?):(\d\d):(\d\d)")

Splitter: TypeAlias = Callable[[Any], tuple[float, str]]
"""Gives the number in a value, and the unit that goes with it."""


def squeezed(text: str) -> str:
    """A name's letters and digits, in lower case."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def _split(value: object) -> tuple[float, str]:
    found = re.fullmatch(r"(-?[\d.]*\d\.?(?:e[+-]?\d+)?) ?([a-z ]*)", str(value).strip().casefold())
    if found is None or found[1].count(".") > 1:
        raise Unreadable("is not a number of years, nor a tenor such as 6m or 10bd")
    return float(found[1]), found[2]


def date_of(value: object, order: str | None = None) -> Time:
    """A date with any time of day. `order` is "dmy" or "mdy", for one such as 03/04/2027."""
    if (found := _date_or_none(value, order)) is None:
        raise Unreadable("is not a date")
    return found


def _date_or_none(value: object, order: str | None) -> Time | None:
    if isinstance(value, Time):
        return value if value.unit == Unit.DATE else None
    if type(value) is datetime.date:
        return Time(float(value.toordinal()), Unit.DATE)
    found = dates.moment(str(value), order)
    return found and Time(float(found.day), Unit.DATE, found.time, found.offset, found.zone)


def tenor_of(value: object, split: Splitter = _split) -> Time:
    """A length of time: 0.5, 6m, 1y6m, ON, 10/252, or pandas' "1 days 12:00:00"."""
    if isinstance(value, Time):
        return value
    if isinstance(value, datetime.timedelta):
        return Time(value / datetime.timedelta(days=1), Unit.DAYS)
    if isinstance(value, str) and (found := _spelt_out(value.strip().casefold())):
        return found
    count, unit = split(value)
    if unit and (unit := squeezed(unit).removesuffix("s")) not in _UNITS:
        raise Unreadable("is not in years, nor in one of the units h, d, bd, w, m and y")
    return Time(count, _UNITS.get(unit, Unit.BARE))


def _spelt_out(text: str) -> Time | None:
    if parts := _TWO_PARTS.fullmatch(text):
        if parts[2] + parts[4] == "ym":
            return Time(12.0 * int(parts[1]) + int(parts[3]), Unit.MONTHS)
        if parts[2] + parts[4] == "wd":
            return Time(7.0 * int(parts[1]) + int(parts[3]), Unit.DAYS)
    if span := _DAYS_AND_TIME.fullmatch(text):
        days, hours, minutes, seconds = map(int, span.groups())
        time = hours + minutes / 60 + seconds / 3600
        return Time(days + time / 24, Unit.DAYS) if days else Time(time, Unit.HOURS)
    top, _, bottom = text.replace(" ", "").partition("/")
    if top.isdecimal() and len(top) < 6 and bottom in ("52", "250", "252", "360", "365"):
        return Time(int(top) / int(bottom), Unit.YEARS)
    return _NAMED_TENORS.get(squeezed(text))


def time_of(value: object, order: str | None = None, split: Splitter = _split) -> Time:
    """A date or a tenor."""
    return _date_or_none(value, order) or tenor_of(value, split)


def step_of(value: object, split: Splitter = _split) -> Time:
    """The time between two fixings, whose days are trading days. A continuous watch has none."""
    if isinstance(value, str) and value[:1].isalpha():
        if (step := _FREQUENCIES.get(squeezed(value))) is None:
            raise Unreadable(
                "is not continuous, daily, weekly, monthly, quarterly, at expiry or a step such "
                "as 5bd"
            )
        return step
    step = tenor_of(value, split)
    return step._replace(unit=Unit.BUSINESS_DAYS) if step.unit == Unit.DAYS else step


def basis_of(day_count: object) -> float:
    """The days in a year of an option's day count."""
    name = squeezed(str(day_count)).replace("actual", "act").removesuffix("fixed").removesuffix("f")
    if name not in ("act365", "act360"):
        raise Unreadable("is not ACT/365 or ACT/360")
    return float(name[3:])


def read_argument(name: str, value: Any, read: Callable[[Any], Any]) -> Any:
    """What `read` makes of an argument, or a ValueError that calls it by `name`."""
    try:
        return read(value)
    except Unreadable as cause:
        raise ValueError(f"{name} {str(value)[:40]!r} {cause}") from None
