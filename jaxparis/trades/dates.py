"""Dates and times of day in their usual spellings."""

import datetime
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from jaxparis.trades.faults import Unreadable
from jaxparis.trades.zones import offset_of

UNIX_EPOCH = 719_163
"""The ordinal of 1 January 1970, from which NumPy counts days."""

_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_TIME = re.compile(
    r"""(?:,?\s+(?:at\s)?|(?<=\d)t)
    (?P<hour>\d\d?) (?=:|\s?[ap]\.?m) (?::(?P<minute>\d\d) (?::(?P<second>\d\d(?:[.,]\d+)?))?)?
    \s? (?:(?P<half>[ap])\.?m\b\.?)?
    \s? (?P<zone>(?:(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)? \s? (?:[(\[]?[a-z][a-z_/]*[)\]]?)?)$""",
    re.VERBOSE,
)
_SERIAL_WITH_TIME = re.compile(r"([2-7]\d{4})[.,](\d+)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})", re.ASCII)
_CHINESE_UNITS = str.maketrans("年月", "--", "日")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()


class Timestamp(NamedTuple):
    """A date's ordinal, its time of day and its zone's offset from UTC, in days or NaN."""

    day: int
    time: float = math.nan
    offset: float = math.nan
    zone: str = ""


def _tidy(cell: str) -> str:
    return cell.strip().casefold().removeprefix("'")


def _bare(cell: str) -> str:
    return _WEEKDAY.sub("", _TIME.sub("", _tidy(cell))).translate(_CHINESE_UNITS)


def date_order(cells: Iterable[str]) -> str | None:
    """Whether dates such as 25/03/2027 prove the order "dmy" or "mdy". None if neither or both."""
    orders = set()
    for cell in cells:
        if (match := _NUMERIC.fullmatch(_bare(cell))) and len(match[1]) < 3:
            first, second = int(match[1]), int(match[3])
            if (first > 12) != (second > 12):
                orders.add("dmy" if first > 12 else "mdy")
    return orders.pop() if len(orders) == 1 else None


def day_number(cell: str, order: str | None) -> int | None:
    """A date's ordinal, or None if the cell does not look like a date."""
    bare = _bare(cell)
    if re.fullmatch(r"[2-7]\d{4}(\.0+)?", bare):  # A spreadsheet's serial number: 1954 to 2119.
        return _SPREADSHEET_EPOCH + int(float(bare))
    parts = _year_month_day(bare, order)
    if parts is None:
        return None
    year, month, day = parts
    try:
        if len(year) not in (2, 4):
            raise ValueError
        return datetime.date(int(year) + 2000 * (len(year) == 2), int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        raise Unreadable("is no date on the calendar") from None


def moment(cell: str, order: str | None) -> Timestamp | None:
    """A date with its time of day, or None if the cell does not look like a date.

    Midnight is how frames and spreadsheets write a date alone, so it is no time of day.
    """
    if serial := _SERIAL_WITH_TIME.fullmatch(_tidy(cell)):
        days, seconds = divmod(round(float(f"{serial[1]}.{serial[2]}") * 86_400), 86_400)
        return Timestamp(_SPREADSHEET_EPOCH + days, seconds / 86_400 or math.nan)
    if (day := day_number(cell, order)) is None:
        return None
    if (written := _TIME.search(_tidy(cell))) is None or not (seconds := _seconds(written)):
        return Timestamp(day)
    local = datetime.datetime.fromordinal(day) + datetime.timedelta(seconds=min(seconds, 86_399))
    zone = written["zone"].strip()
    return Timestamp(day, seconds / 86_400, offset_of(zone, local), zone.upper())


def _seconds(written: re.Match[str]) -> int:
    """The whole seconds since midnight."""
    hour, minute = int(written["hour"]), int(written["minute"] or 0)
    second = float((written["second"] or "0").replace(",", "."))
    if written["half"] == "a" and hour > 12:
        raise Unreadable("has no valid time of day")
    if written["half"] and hour <= 12:
        hour = hour % 12 + 12 * (written["half"] == "p")
    seconds = round(hour * 3600 + minute * 60 + second)
    if minute > 59 or second >= 61 or seconds > 86_400:
        raise Unreadable("has no valid time of day")
    return seconds


def _year_month_day(cell: str, order: str | None) -> tuple[str, str, str] | None:
    if match := re.fullmatch(r"((?:19|2\d)\d\d)(\d\d)(\d\d)", cell):
        return match[1], match[2], match[3]
    if match := _NUMERIC.fullmatch(cell):
        first, mark, second, last = match.groups()
        if len(first) > 2:
            return first, second, last
        if (
            order is None
            and mark != "."
            and int(first) != int(second)
            and max(int(first), int(second)) <= 12
        ):
            raise Unreadable(
                "is ambiguous: nothing settles whether the day or the month comes first; "
                "write YYYY-MM-DD, or give --date-order"
            )
        month_first = order == "mdy" if order else int(second) > 12
        return (last, first, second) if month_first else (last, second, first)
    tokens = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", cell))
    digits = [token for token in tokens if token.isdigit()]
    months = [
        str(number)
        for number, name in enumerate(_MONTHS, start=1)
        for token in tokens
        if len(token) > 2 and name.startswith(token)
    ]
    if len(tokens) != 3 or len(digits) != 2 or not months:
        return None
    day, year = digits[::-1] if len(digits[0]) == 4 else digits
    return year, months[0], day


def iso(day: float) -> str:
    return datetime.date.fromordinal(int(day)).isoformat()
