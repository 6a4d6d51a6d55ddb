"""What a book's reader needs to know besides the book."""

import dataclasses
import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxparis.book.report import BookError
from jaxparis.trades.faults import Unreadable
from jaxparis.trades.times import basis_of, date_of


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """How to read a book. The first three apply to rows that leave their own column empty."""

    valuation_date: str | datetime.date | None = None
    day_count: str = "ACT/365"
    calendar: str | None = None
    date_order: str | None = None
    """Either "dmy" or "mdy"."""
    closes: Any = None
    """A path or a frame of past closes."""
    sheet: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str] | None = None
    """By field, the header of the column to read it from."""
    ignore_columns: Sequence[str] = ()
    market: Any = None
    """A path, a frame or a `MarketData`."""
    currency: str | None = None
    """The currency of the totals."""

    @property
    def basis(self) -> float:
        """The days in a year."""
        return setting("day count", self.day_count, basis_of)

    def replace(self, **changes: Any) -> "Settings":
        return dataclasses.replace(self, **changes)

    def __post_init__(self) -> None:
        ignored = self.ignore_columns or ()
        ignored = [ignored] if isinstance(ignored, str) else ignored
        vars(self)["ignore_columns"] = tuple(map(str, ignored))
        if self.date_order not in (None, "dmy", "mdy"):
            raise ValueError(f"date_order must be 'dmy' or 'mdy', not {self.date_order!r}")
        if not isinstance(self.currency, str | None) or self.currency == "":
            raise ValueError(f"currency must be a code such as 'USD', not {self.currency!r}")
        if not isinstance(self.columns, Mapping | None):
            raise ValueError(
                f"columns must map fields to headers, as in {{'vol': 'Mid'}}, not {self.columns!r}"
            )


def setting(name: str, value: object, read: Callable[..., Any], *more: object) -> Any:
    """What `read` makes of a setting, or a BookError that calls it by `name`."""
    try:
        return read(value, *more)
    except Unreadable as cause:
        raise BookError(f"the {name} {str(value)!r} {cause}") from None


def day_of(date: object, order: str | None, name: str = "date") -> datetime.date:
    return datetime.date.fromordinal(int(setting(name, date, date_of, order).count))
