"""A bond's coupon dates, and the interest between two dates under each day count."""

import calendar
import itertools
import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from dateutil.relativedelta import relativedelta

from jaxparis.contracts.convertible import Coupons
from jaxparis.trades.faults import Unreadable
from jaxparis.trades.times import squeezed

DAYS_A_YEAR = 365
"""Times are actual days over this, whatever the coupons' day count."""

_DAY_COUNTS = ("30/360", "30E/360", "ACT/ACT", "ACT/365", "ACT/360", "NL/365")
_FREQUENCIES = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_FREQUENCIES |= {str(count): count for count in (1, 2, 3, 4, 6, 12)}
_ALMOST_ALL = 1 - 1e-10


def frequency_of(value: object) -> int:
    """The coupons in a year."""
    word = squeezed(re.sub(r"[.,]0+$", "", str(value))).replace("annually", "annual")
    if word not in _FREQUENCIES or re.match(r"-|\d[.,]0*[1-9]", str(value)):
        raise Unreadable(f"is not one of {', '.join(_FREQUENCIES)}")
    return _FREQUENCIES[word]


def day_count_of(value: object) -> str:
    """The usual spelling of a bond's day count."""
    name = squeezed(str(value)).replace("actual", "act")
    name = re.sub("(fixed|f|icma|isma|bondbasis)$", "", name)
    for day_count in _DAY_COUNTS:
        if squeezed(day_count) == name:
            return day_count
    raise Unreadable(f"is not one of {', '.join(_DAY_COUNTS)}")


class Accrual(NamedTuple):
    """Coupon periods between `dates`. The `regular` dates would hold if there were no stubs."""

    dates: list[date]
    regular: list[date]
    frequency: int
    day_count: str

    def years(self, start: date, end: date) -> float:
        """The years of interest from `start` to `end`."""
        days = (end - start).days
        if self.day_count == "ACT/ACT":
            return sum(
                max((min(end, last) - max(start, first)).days, 0) / (last - first).days
                for first, last in itertools.pairwise(self.regular)
            ) / self.frequency  # fmt: skip
        if self.day_count == "NL/365":
            years = filter(calendar.isleap, range(start.year, end.year + 1))
            days -= sum(start < date(year, 2, 29) <= end for year in years)
        elif self.day_count.startswith("30"):
            first = min(start.day, 30)
            last = min(end.day, 30) if first == 30 or self.day_count == "30E/360" else end.day
            days = 360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first
        return days / int(self.day_count[-3:])


def accrual(
    maturity: date,
    frequency: int,
    day_count: str,
    *,
    today: date,
    issue: date | None = None,
    first_coupon: date | None = None,
) -> Accrual:
    """The periods from the `issue`, or else from before `today`. Dates are not adjusted.

    They are counted back from maturity, so any stub is the first. They are counted on from a
    `first_coupon` that is off that cycle, and from an issue whose cycle ends a day after maturity.
    From the end of a month they stay at month ends, unless another given date says otherwise.
    """
    begins = issue or min(today, maturity - relativedelta(days=1))

    def cycle(anchor: date) -> list[date]:
        years = range(begins.year - anchor.year - 1, maturity.year - anchor.year + 2)
        months = range(12 * years.start, 12 * years.stop, 12 // frequency)
        same_day = [anchor + relativedelta(months=count) for count in months]
        month_ends = [day + relativedelta(day=31) for day in same_day]
        keeps_its_day = {first_coupon or issue, maturity} & ({*same_day} - {*month_ends})
        return month_ends if anchor in month_ends and not keeps_its_day else same_day

    regular = cycle(maturity)
    if first_coupon is not None and first_coupon not in regular:
        regular = cycle(first_coupon)
    elif issue and not first_coupon and maturity + relativedelta(days=1) in cycle(issue):
        regular = cycle(issue)
    start = issue or max(day for day in regular if day <= begins)
    between = (day for day in regular if start < day < maturity and day >= (first_coupon or day))
    return Accrual([start, *between, maturity], regular, frequency, day_count)


def amounts(
    periods: Accrual, rates: Sequence[float], face: float, *, from_issue: bool
) -> np.ndarray:
    """Each period's coupon, from one rate, or one for each year or period up to maturity.

    Unless the periods run `from_issue`, `rates` may begin with earlier years, which are dropped.
    """
    count = len(periods.dates) - 1
    years = -(-count // periods.frequency)
    if len(rates) == 1 or (from_issue and len(rates) == count):
        by_period = np.broadcast_to(rates, count)
    elif len(rates) == years or (len(rates) > years and not from_issue):
        by_period = np.repeat(rates, periods.frequency)[-count:]
    else:
        raise ValueError(
            f"coupons has {len(rates)} rates for {years} years: give one, or one for each year"
        )
    return face * by_period * [periods.years(*pair) for pair in itertools.pairwise(periods.dates)]


def coupons_from(today: date, periods: Accrual, paid: np.ndarray, record_days: float) -> Coupons:
    """The coupons that are still to come. The one of a bond that ends today is among them."""
    times = np.array([(day - today).days for day in periods.dates]) / DAYS_A_YEAR
    first = min(int(np.sum(times[1:] <= 0)), len(paid) - 1)
    start, end = times[first : first + 2]
    if start < 0 < end:
        # `Coupons` accrue linearly. Move the start so that today's accrued fits the day count.
        since, until = periods.dates[first : first + 2]
        share = min(periods.years(since, today) / (periods.years(since, until) or 1), _ALMOST_ALL)
        start = -end * share / (1 - share)
    return Coupons(times[first + 1 :], paid[first:], start, record=record_days / DAYS_A_YEAR)
