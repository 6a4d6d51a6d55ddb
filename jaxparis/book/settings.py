"""What a book's reader needs to know besides the book."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The first three apply to rows that leave their own column empty.

    `date_order` is "dmy" or "mdy". `closes` is a path or a frame of past closes, `sheet` names a
    worksheet, and `encoding` is that of a text file. `columns` gives, by field, the header of the
    column to read it from. `market` is a path, a frame or a `MarketData`, and `currency` is that
    of the totals.
    """

    valuation_date: str | datetime.date | None = None
    day_count: str = "ACT/365"
    calendar: str | None = None
    date_order: str | None = None
    closes: Any = None
    sheet: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str] | None = None
    market: Any = None
    currency: str | None = None

    def replace(self, **changes: Any) -> "Settings":
        return dataclasses.replace(self, **changes)

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy"):
            raise ValueError(f"date_order must be 'dmy' or 'mdy', not {self.date_order!r}")
        if not isinstance(self.currency, str | None) or self.currency == "":
            raise ValueError(f"currency must be a code such as 'USD', not {self.currency!r}")
        if not isinstance(self.columns, Mapping | None):
            raise ValueError(
                f"columns must map fields to headers, as in {{'vol': 'Mid'}}, not {self.columns!r}"
            )
