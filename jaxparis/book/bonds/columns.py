"""The columns of a bond's row, and how each cell is read."""

import re
from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple

from dateutil.relativedelta import relativedelta

from jaxparis.book.bonds.coupons import DAY_COUNTS, FREQUENCIES
from jaxparis.book.parsing import dates, numbers
from jaxparis.book.parsing.headers import Headers, squeezed
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.contracts.schedules import TRADING_DAYS
from jaxparis.methods.induction.windows import LONGEST

_MOST_ENTRIES = 1000
_YEARS = {"d": 1 / 365, "bd": 1 / TRADING_DAYS, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_FREQUENCIES = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_DAY_COUNTS = {squeezed(name): name for name in DAY_COUNTS}
_FLAGS = dict.fromkeys(("yes", "y", "true", "1", "1.0"), True)
_FLAGS |= dict.fromkeys(("no", "n", "false", "0", "0.0"), False)


class Reader(NamedTuple):
    """Reads the cells of one column, given the file's habits and the `unit` in the header."""

    mark: str | None
    delimiter: str
    order: str | None
    unit: str

    def _measured(self, cell: str) -> tuple[float, bool]:
        """A number, as a fraction if it is in percent or basis points, and whether it is."""
        value, unit = numbers.quantity(cell, self.mark, self.delimiter)
        if unit and unit not in ("%", "bp", "bps"):
            raise Unreadable(f"has the unit {unit!r}, which is not % or bp")
        share = numbers.share(value, unit or self.unit)
        return (share, True) if share == share else (float(value), False)

    def number(self, cell: str) -> float:
        value, is_share = self._measured(cell)
        if is_share or value < 0:
            raise Unreadable("is not a plain number of 0 or more")
        return value

    def count(self, cell: str) -> int:
        if not (value := self.number(cell)).is_integer():
            raise Unreadable("is not a whole number")
        return int(value)

    def _share(self, cell: str, largest_bare: float, of: str) -> float:
        value, is_share = self._measured(cell)
        if not is_share and value > largest_bare:
            raise Unreadable(f"is ambiguous: write it as a percentage{of}, with its sign")
        return value

    def rate(self, cell: str) -> float:
        return self._share(cell, 0.099, " of face")

    def chance(self, cell: str) -> float:
        return self._share(cell, 1.0, "")

    def level(self, cell: str) -> float:
        return self._share(cell, 2.0, " of the conversion price")

    def multiple(self, cell: str) -> float:
        return self._share(cell, 2.0, " of the close")

    def price(self, cell: str) -> float:
        """A price as a share of face, from one that is per 100 of it."""
        value, is_share = self._measured(cell)
        if not is_share and not 3 < value < 900:
            raise Unreadable("is no price per 100 of face: write it as 102.5 or 102.5%")
        return value if is_share else value / 100

    def day(self, cell: str) -> date:
        if (found := dates.moment(cell, self.order)) is None:
            raise Unreadable("is not a date")
        return date.fromordinal(int(found.day))

    def start(self, cell: str) -> date | relativedelta:
        """A date, or a time after the issue."""
        if found := re.fullmatch(r"(\d{1,3}) ?([my])", cell.casefold()):
            return relativedelta(months=int(found[1]) * (12 if found[2] == "y" else 1))
        if dates.moment(cell, self.order) is None:
            raise Unreadable("is not a date, or a time after the issue such as 6m or 4y")
        return self.day(cell)

    def span(self, cell: str) -> float:
        value, unit = numbers.quantity(cell, self.mark, self.delimiter)
        if value and (unit := unit or self.unit.replace("days", "d")) not in _YEARS:
            raise Unreadable("needs a unit: write it as 30d, 20bd, 3m or 1y")
        return float(value) * _YEARS.get(unit, 0.0)

    def window(self, cell: str) -> tuple[int, int]:
        found = re.fullmatch(r"(\d{1,4})(?: ?(?:/|of|out of) ?(\d{1,4}))?(?:\.0)?", cell.casefold())
        hits, of = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 0 < hits <= of <= LONGEST:
            raise Unreadable(
                f"is not a window of up to {LONGEST} closes, such as 15/30, or 30 for so many in "
                "a row: keep the column as text"
            )
        return hits, of

    def history(self, cell: str) -> str:
        if (flags := cell.removeprefix("'").replace(" ", "")).strip("01"):
            raise Unreadable("is not a run of 0s and 1s: keep the column as text")
        return flags

    def flag(self, cell: str) -> bool:
        if (flag := _FLAGS.get(cell.casefold())) is None:
            raise Unreadable("is not yes or no")
        return flag

    def frequency(self, cell: str) -> int:
        word = squeezed(cell).replace("annually", "annual")
        if (
            count := _FREQUENCIES.get(word) or (cell[0].isdigit() and self.count(cell))
        ) in FREQUENCIES:
            return count
        raise Unreadable(f"is not annual, semiannual, quarterly, monthly or one of {FREQUENCIES}")

    def day_count(self, cell: str) -> str:
        name = re.sub("(fixed|f|icma|isma|bondbasis)$", "", squeezed(cell).replace("actual", "act"))
        if name not in _DAY_COUNTS:
            raise Unreadable(f"is not one of {', '.join(DAY_COUNTS)}")
        return _DAY_COUNTS[name]


Parse = Callable[[Reader, str], Any]


def _list_of(parse: Parse) -> Parse:
    def read(reader: Reader, cell: str) -> list[Any]:
        separators = r"\s*[;|]\s*|,?\s+(?!%)" + "|," * (reader.mark == ".")
        entries = [entry for entry in re.split(separators, cell.strip("[]() ")) if entry]
        if not 0 < len(entries) <= _MOST_ENTRIES:
            raise Unreadable(f"is not a list of 1 to {_MOST_ENTRIES:,} entries")
        return [parse(reader, entry) for entry in entries]

    return read


_COUNTING: dict[str, Parse] = {
    "level": Reader.level,
    "window": Reader.window,
    "start": Reader.start,
    "counts_early": Reader.flag,
    "history": Reader.history,
    "count": Reader.count,
}
_DECLINING: dict[str, Parse] = {"probability": Reader.chance, "pause": Reader.span}
CLAUSE_FIELDS: dict[str, dict[str, Parse]] = {
    "call": _COUNTING
    | _DECLINING
    | {
        "price": _list_of(Reader.price),
        "dates": _list_of(Reader.day),
        "notice": Reader.span,
        "at_once": Reader.flag,
        "opens_conversion": Reader.flag,
    },
    "reset": _COUNTING | _DECLINING | {"to": Reader.multiple, "floor": Reader.number},
    "put": _COUNTING | {"price": Reader.price},
    "make_whole": {
        "dates": _list_of(Reader.day),
        "spots": _list_of(Reader.number),
        "shares": _list_of(Reader.number),
    },
}
"""The columns of each clause, without the name of the clause that they begin with."""

OWN_FIELDS: dict[str, Parse] = {
    "conversion_price": Reader.number,
    "conversion_ratio": Reader.number,
    "face": Reader.number,
    "issue_date": Reader.day,
    "redemption": Reader.price,
    "redemption_includes_coupon": Reader.flag,
    "conversion_start": Reader.start,
    "conversion_end": Reader.day,
    "conversion_level": Reader.level,
    "conversion_level_end": Reader.day,
    "dividend_threshold": Reader.number,
}
FIELDS: dict[str, Parse] = {
    **OWN_FIELDS,
    "coupons": _list_of(Reader.rate),
    "coupon_frequency": Reader.frequency,
    "first_coupon": Reader.day,
    "record_days": Reader.count,
    "put_dates": _list_of(Reader.day),
    "put_prices": _list_of(Reader.price),
    "quote": Reader.price,
    "dirty_quote": Reader.price,
    **{f"{c}_{name}": parse for c, own in CLAUSE_FIELDS.items() for name, parse in own.items()},
}

MARKS = {"conversion_price", "conversion_ratio"}
"""A row that fills either is a bond's, and a book without them has no bond's columns."""

BOND_HEADERS = Headers(
    dict.fromkeys(FIELDS, "")
    | {
        "conversion_price": "convprice",
        "conversion_ratio": "convratio conversionrate",
        "face": "facevalue par parvalue denomination",
        "issue_date": "issue issued dateddate",
        "redemption": "redemptionprice",
        "coupons": "coupon couponrate couponrates",
        "coupon_frequency": "frequency couponfreq",
        "first_coupon": "firstcoupondate",
        "put_dates": "putdate",
        "call_level": "calltrigger",
        "reset_level": "resettrigger",
        "put_level": "puttrigger",
        "quote": "cleanquote marketprice bondprice",
    }
)
