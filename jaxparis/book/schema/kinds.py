"""The kinds of value that a field may have, and what a unit means in each.

A cell is a text, or a number, a date, a flag or a list that its file has typed already.
"""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxparis.book.schema import words
from jaxparis.book.schema.numbers import Quantity, quantity
from jaxparis.markets.currencies import is_currency, is_sign_of, major_unit
from jaxparis.trades import times
from jaxparis.trades.faults import Unreadable
from jaxparis.trades.times import Time, Unit

MOST_ENTRIES = 1000
OWN_CURRENCY = "¤"
"""Marks an amount of money that is in the unit of its trade's prices, whichever that is."""
_POWERS_OF_TEN = {"%": -2, "pct": -2, "percent": -2, "bp": -4, "bps": -4}
_MULTIPLES = dict.fromkeys(("k", "000", "000s", "'000", "thousands"), 3)
_MULTIPLES |= dict.fromkeys(("m", "mm", "mn", "mio", "million", "millions"), 6) | {"bn": 9}
_NOT_APPLICABLE = ("n/a", "na", "none", "null")
NOTHING = ("", "-", "--", "–", "—", "−", *_NOT_APPLICABLE)
_CHINESE_MARKS = str.maketrans("、，；", ";;;")


class Context(NamedTuple):
    """What a cell is read with: its file's conventions, and its header's unit and currency.

    `mark` is the decimal mark and `order` the date order, each None if it is not settled.
    """

    mark: str | None = "."
    delimiter: str = ","
    order: str | None = None
    unit: str = ""
    currency: str = ""

    def quantity(self, cell: object) -> Quantity:
        found = quantity(cell, self.mark, self.delimiter)
        return Quantity(found.value, found.unit or self.unit, found.currency or self.currency)

    def split(self, cell: object) -> tuple[float, str]:
        value, unit, _ = self.quantity(cell)
        return float(value), unit


class Measure(NamedTuple):
    """A number or a column of them. One that `is_percent` was in percent or basis points."""

    value: Any = np.nan
    is_percent: Any = False
    currency: Any = ""


def is_nothing(cell: object, na_is_empty: bool = True) -> bool:
    """Whether a cell is empty or a dash. So is "n/a", unless it says that a value is missing."""
    text = cell.strip().casefold() if isinstance(cell, str) else None
    return text in NOTHING and (na_is_empty or text not in _NOT_APPLICABLE)


def refuse_formula(cell: object) -> None:
    if isinstance(cell, str) and cell.startswith("="):
        raise Unreadable("is a formula that was never calculated: open the file and save it")


class Kind:
    """How the cells of a field are read. What has no single meaning raises `Unreadable`."""

    def read(self, cell: Any, context: Context) -> Any:
        raise NotImplementedError

    def fits(self, cell: str) -> bool:
        """Whether a cell looks like one of this kind, whatever its file's conventions."""
        for order in ("dmy", "mdy"):
            with contextlib.suppress(Unreadable):
                self.read(cell, Context(order=order))
                return True
        return False


@dataclasses.dataclass(frozen=True)
class Text(Kind):
    """A word, a name or a code, which `parse` reads from its text."""

    parse: Callable[[str], Any] = str
    pattern: str = ""
    """What a cell begins with, if it is to fit."""

    def read(self, cell: Any, context: Context) -> Any:
        if isinstance(cell, list):
            raise Unreadable("is not a single value")
        return self.parse(str(cell))

    def fits(self, cell: str) -> bool:
        return bool(re.match(self.pattern, cell)) and super().fits(cell)


@dataclasses.dataclass(frozen=True)
class Phrase(Kind):
    """Words such as "Up-and-Out Call", which settle `field` and perhaps others."""

    field: str

    def read(self, cell: Any, context: Context) -> dict[str, str]:
        return words.meanings(str(cell), self.field)

    def fits(self, cell: str) -> bool:
        # A Bermudan is to be refused, rather than passed over and priced as a European.
        is_bermudan = self.field == "exercise" and cell.casefold().startswith("bermud")
        return is_bermudan or super().fits(cell)


@dataclasses.dataclass(frozen=True)
class Number(Kind):
    """A number with no unit, or with one of the `labels` that change nothing."""

    labels: tuple[str, ...] = ()

    def measure(self, cell: Any, context: Context) -> Measure:
        value, unit, currency = context.quantity(cell)
        if unit and unit not in self.labels:
            raise Unreadable(f"is not a plain number: it is in {unit!r}")
        return Measure(float(value), currency=currency)

    def is_ambiguous(self, numbers: Measure) -> np.ndarray:
        """Which numbers of a column are refused because they have no unit."""
        return np.zeros(len(numbers.value), bool)

    def doubt(self, value: float) -> str:
        """Why such a number is refused, and how to write it."""
        raise NotImplementedError

    def read(self, cell: Any, context: Context) -> Any:
        found = self.measure(cell, context)
        if self.is_ambiguous(Measure(*map(np.atleast_1d, found)))[0]:
            raise Unreadable(self.doubt(found.value))
        return found.value

    def fits(self, cell: str) -> bool:
        with contextlib.suppress(Unreadable):
            return quantity(cell) is not None
        return False


class Count(Number):
    def read(self, cell: Any, context: Context) -> int:
        if not (value := super().read(cell, context)).is_integer() or value < 0:
            raise Unreadable("is not a whole number of 0 or more")
        return int(value)


class Size(Number):
    """A position, which may be written as 250k or 1.5m."""

    def measure(self, cell: Any, context: Context) -> Measure:
        value, unit, currency = context.quantity(cell)
        if unit and unit not in _MULTIPLES:
            raise Unreadable(f"has the unit {unit!r}, which is not k, m or bn")
        return Measure(float(value.scaleb(_MULTIPLES.get(unit, 0))), currency=currency)


def _measured(found: Quantity) -> Measure:
    if not found.unit:
        return Measure(float(found.value), currency=found.currency)
    if found.unit not in _POWERS_OF_TEN:
        raise Unreadable(f"has the unit {found.unit!r}, which is not % or bp")
    return Measure(float(found.value.scaleb(_POWERS_OF_TEN[found.unit])), is_percent=True)


class Money(Number):
    """An amount, which keeps the currency that it is written with."""

    def converted(self, value: Any, written: str, currency: str) -> Any:
        """An amount in the unit of its trade: £0.55 is 55 where prices are in pence."""
        if not currency or written in ("", OWN_CURRENCY):
            return value
        major, units = major_unit(currency)
        own_major, own_units = (major, 1) if is_sign_of(written, major) else major_unit(written)
        if own_major != major:
            raise Unreadable(f"is in {written}, but the price is in {currency}")
        # Rounding keeps £1.10 on a close of 110.
        return value if units == own_units else np.round(value * units / own_units, 10)

    def check_alike(self, written: str, other: str) -> None:
        """Raise if two amounts of a trade that states no currency are in different ones."""
        if written == other or {written, other} & {"", OWN_CURRENCY}:
            return
        if not (is_sign_of(written, other) or is_sign_of(other, written)):
            raise Unreadable(
                f"is in {written}, but another amount is in {other}: give the trade's currency"
            )

    def quoted_in(self, spot: str, stated: str) -> str:
        """The unit of a share's prices, from its spot's currency and the one stated for it."""
        if not is_currency(spot):
            return stated
        if stated != spot and stated == major_unit(spot)[0]:
            raise Unreadable(
                f"is in {spot}, but the currency is {stated}, so a bare strike could be in either: "
                f"give the currency as {spot}"
            )
        return stated or spot


class Payout(Size, Money):
    """An amount that a whole trade may pay, so that it too may be written as 1.5m."""


class Level(Money):
    """An amount, or a percentage of some price."""

    def measure(self, cell: Any, context: Context) -> Measure:
        return _measured(context.quantity(cell))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Percentage(Number):
    """A number in percent or basis points, or else a fraction.

    A bare number over `most` is refused, as it may be in percent. If a column has such a number or
    a % sign, bare numbers over `usual` are refused too. If any is then refused and over half of the
    nonzero bare numbers reach `usual`, all of them are. `of` ends the advice in the message.
    """

    most: float = np.inf
    usual: float | None = None
    of: str = ""
    may_be_cash: bool = False
    """Whether a currency in the header marks cash amounts. In "Rate (USD)" it does not."""

    def measure(self, cell: Any, context: Context) -> Measure:
        is_cash = self.may_be_cash or context.currency in ("$", "¥", OWN_CURRENCY)
        found = _measured(context._replace(currency=context.currency * is_cash).quantity(cell))
        if found.currency and found.value:
            raise Unreadable("is an amount of money: give a percentage, such as 2%")
        return found

    def is_ambiguous(self, numbers: Measure) -> np.ndarray:
        bare = np.where(numbers.is_percent | ~np.isfinite(numbers.value), 0.0, abs(numbers.value))
        refused = bare > self.most
        if self.usual is None or not (refused.any() or numbers.is_percent.any()):
            return refused
        refused = bare > self.usual
        is_mostly_large = 2 * np.sum((bare > 0) & (bare >= self.usual)) > np.count_nonzero(bare)
        return bare > 0 if refused.any() and is_mostly_large else refused

    def remarks(
        self, numbers: Measure, refused: np.ndarray, unit: str
    ) -> Iterator[tuple[np.ndarray, str]]:
        """The numbers of a column that were read and deserve a second look, each with why."""
        if self.usual:
            is_rare = ~numbers.is_percent & ~refused & (abs(numbers.value) > 2 * self.usual)
            yield is_rare, f"was read as a fraction, of over {2 * self.usual:.0%}"
        # A frame read from a workbook has 0.2 where the sheet showed 20%, under the same header.
        if self.usual == 1 and _POWERS_OF_TEN.get(unit) == -2 and not (numbers.value >= 0.01).any():
            yield numbers.value > 0, "is under 1% throughout: if it holds fractions, drop the %"

    def doubt(self, value: float) -> str:
        if self.may_be_cash:
            return "is ambiguous: write a yield with its % sign, or give cash dividends their dates"
        return f'is ambiguous: write "{value:g}%" or "{value:.1%}"{self.of}, with the sign'


class Price(Number):
    """A bond's price per 100 of face, with or without a % sign."""

    def measure(self, cell: Any, context: Context) -> Measure:
        found = context.quantity(cell)
        if _measured(found).is_percent:
            return Measure(
                float(found.value.scaleb(2 + _POWERS_OF_TEN[found.unit])), is_percent=True
            )
        return Measure(float(found.value))

    def is_ambiguous(self, numbers: Measure) -> np.ndarray:
        return ~numbers.is_percent & ~((numbers.value > 3) & (numbers.value < 900))

    def doubt(self, value: float) -> str:
        return "is no price per 100 of face: write it as 102.5 or 102.5%"


class Date(Kind):
    def read(self, cell: Any, context: Context) -> Time:
        return times.date_of(cell, context.order)


class Tenor(Kind):
    """A length of time. A bare number is years, and is refused if it might be days."""

    SHORT_UNITS: tuple[Unit, ...] = (
        *(Unit.HOURS, Unit.DAYS, Unit.BUSINESS_DAYS),
        *(Unit.WEEKS, Unit.MONTHS),
    )

    def doubt(self, count: float) -> str:
        return f"is ambiguous: add a unit, as in {count:g}d or {count:g}y"

    def read(self, cell: Any, context: Context) -> Time:
        return times.tenor_of(cell, context.split)

    def counts_days(self, column: Time, longest: np.ndarray | float) -> bool:
        """Whether a unit, or a bare whole number over `longest`, shows a column not to be years."""
        is_too_long = (column.unit == Unit.BARE) & (column.count >= 1) & (column.count > longest)
        return bool(np.any(column.is_in(*self.SHORT_UNITS) | (is_too_long & column.is_whole)))

    def might_be_days(self, column: Time, counts_days: bool) -> np.ndarray:
        return (column.unit == Unit.BARE) & (column.count >= 1) & counts_days


class Expiry(Tenor):
    """A date or a tenor. Here bare years are usual, also beside months."""

    SHORT_UNITS = (Unit.HOURS, Unit.DAYS, Unit.BUSINESS_DAYS, Unit.WEEKS)
    MOST_YEARS = 50
    RARE_YEARS = 30

    def read(self, cell: Any, context: Context) -> Time:
        return times.time_of(cell, context.order, context.split)

    def might_be_days(self, column: Time, counts_days: bool = False) -> np.ndarray:
        """Which bare numbers are refused because they might be days.

        Any over `LONGEST_LIFE` is. In a column that counts days, whole numbers are too, but only
        from `RARE_YEARS` up if its bare numbers include a fraction such as 0.5, or are all 1.
        """
        bare = (column.unit == Unit.BARE) & (column.count > 0)
        is_huge = bare & (column.count > times.LONGEST_LIFE)
        if not (counts_days or self.counts_days(column, self.MOST_YEARS)):
            return is_huge
        has_years = not column.is_whole[bare].all() or (column.count[bare] == 1).all()
        least = self.RARE_YEARS if has_years else 1
        return is_huge | (bare & column.is_whole & (column.count >= least))


class Span(Tenor):
    """A length of time that must have its unit."""

    def read(self, cell: Any, context: Context) -> Time:
        if (found := super().read(cell, context)).unit == Unit.BARE and found.count:
            raise Unreadable("needs a unit: write it as 30d, 20bd, 3m or 1y")
        return found


class Frequency(Tenor):
    """How often a barrier is watched."""

    def read(self, cell: Any, context: Context) -> Time:
        return times.step_of(cell, context.split)

    def doubt(self, count: float) -> str:
        return "is ambiguous: write daily, weekly, or a step such as 5bd or 1y"

    def fits(self, cell: str) -> bool:
        return cell.casefold() == "discrete" or (cell[-1].isalpha() and super().fits(cell))


@dataclasses.dataclass(frozen=True)
class ListOf(Kind):
    """Entries between semicolons, bars, spaces or commas."""

    entry: Kind

    def read(self, cell: Any, context: Context) -> list[Any]:
        entries = cell if isinstance(cell, list) else [cell]
        if isinstance(cell, str):
            split = self._dates if isinstance(self.entry, Date) else self._numbers
            entries = split(cell.strip("[]() ").translate(_CHINESE_MARKS), context)
        if not 0 < len(entries) <= MOST_ENTRIES:
            raise Unreadable(f"is not a list of 1 to {MOST_ENTRIES:,} entries")
        return [self.entry.read(entry, context) for entry in entries]

    def _dates(self, cell: str, context: Context) -> list[str]:
        """A date may have spaces and commas of its own, so each is the longest run that is one."""
        parts, entries = re.findall(r"[^\s,;|']+", cell), list[str]()
        while parts and len(entries) <= MOST_ENTRIES:
            runs = (count for count in range(6, 1, -1) if self.entry.fits(" ".join(parts[:count])))
            count = next(runs, 1)
            entries.append(" ".join(parts[:count]))
            del parts[:count]
        return entries

    def _numbers(self, cell: str, context: Context) -> list[str]:
        """In a file with decimal points a comma divides entries, but not in 0,3% or 0,3 0,5."""
        parts = re.split(r"\s*[;|]\s*|,?\s+(?!%|bp)|(?<=[%p]),", cell)
        entries = []
        for part in filter(None, (part.strip("',") for part in parts)):
            if context.mark != "." or re.fullmatch(r"\d+,\d+ ?%", part):
                entries.append(part.replace(",", ".") if context.mark == "." else part)
            elif not re.fullmatch(r"\d+,\d\d?", part):
                entries += part.split(",")
            elif parts[1:]:
                entries.append(part)
            else:
                raise Unreadable("is ambiguous: write a decimal point, or a space between entries")
        return entries
