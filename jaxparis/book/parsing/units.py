"""Whether a number without a unit is a fraction or a percentage.

A bare 4.6 could be a vol of 460%, and a bare 0.25 a rate of 25%. Their column decides.
"""

import math
import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from jaxparis.book.parsing import numbers
from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.headers import Column
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.trades import Trades

_RATES = ("rate", "dividend_yield", "spread", "intensity")
LARGEST_BARE: dict[str, float] = {"vol": 5.0} | dict.fromkeys(_RATES, 1.0)
"""From these sizes on, a number without a % sign was more likely meant in percent."""


class _Sizes(NamedTuple):
    """Sizes below `LARGEST_BARE`, above which a bare number is ever less likely a fraction."""

    doubtful: float
    """Also a usual percentage: refused wherever something else speaks for percent."""
    rare: float
    """Seldom a fraction: worth a note, and suspect if most of its column is so."""
    extreme: float
    """Enough to show that such a column is in percent."""


_RATE_SIZES = _Sizes(doubtful=0.1, rare=0.2, extreme=0.5)
_SIZES = {"vol": _Sizes(doubtful=1.0, rare=3.0, extreme=4.0)} | dict.fromkeys(_RATES, _RATE_SIZES)
_LOW_VOL = 0.01
_BARE, _SHARE, _CASH = range(3)


def largest_alone(field: str) -> float:
    """The size from which a bare number is refused even with no other in its column."""
    return math.nextafter(_SIZES[field].extreme, math.inf)


def share(value: Decimal, unit: str) -> tuple[float, int]:
    """A number in percent or basis points as a fraction, for `Cells.measured`."""
    if math.isnan(fraction := numbers.share(value, unit)):
        raise Unreadable(f"has the unit {unit!r}, which is not % or bp")
    return fraction, _SHARE


def read_rates(cells: Cells, trades: Trades) -> None:
    """Set the trades' vol, rate, yield and credit, and refuse those whose unit is in doubt."""
    fields = [field for field in LARGEST_BARE if field in cells.columns]
    bare, has_signs = {}, {}
    for field in fields:
        trades.numbers[field], unit = _measured(cells, trades, field)
        size = np.nan_to_num(abs(trades.numbers[field]), posinf=0.0)
        bare[field], has_signs[field] = np.where(unit == _BARE, size, 0.0), (unit == _SHARE).any()
    in_percent = [f for f in fields if _is_in_percent(f, bare[f], has_signs[f])]
    for field in fields:
        name, size, sizes = cells.columns[field].name, bare[field], _SIZES[field]
        too_large = size >= LARGEST_BARE[field]
        like, why = size > sizes.doubtful, ""
        if field in in_percent:
            like, why = size > 0, ", as its column seems to be in percent"
        elif too_large.any() or has_signs[field]:
            why = " beside the percentages in its column"
        elif in_percent:
            why = f", as {cells.columns[in_percent[0]].name} seems to be in percent"
        else:
            like = too_large
        for rows, reason in ((too_large, ""), (like & ~too_large, why)):
            trades.fault(
                rows,
                f"{_escaped(name)} {{0:g}} is ambiguous{_escaped(reason)}: write {{0:g}}% or "
                f"{{0:.1%}} with its sign, or if all are in percent, head them '{field} (%)'",
                trades.numbers[field],
            )
        trades.note(
            (size > sizes.rare) & ~like,
            f"{name} was read as a fraction, of over {sizes.rare:.0%}: if the column is in "
            f"percent, head it '{field} (%)'",
        )
    # A frame read from a workbook has 0.2 where the sheet showed 20%, under the same header.
    column, vol = cells.columns.get("vol"), trades.numbers["vol"]
    if column and column.unit in ("%", "pct", "percent") and not (vol >= _LOW_VOL).any():
        trades.note(
            vol > 0,
            f"{column.name} was read in percent, and is under {_LOW_VOL:.0%} throughout: if it "
            "holds fractions, head it 'vol'",
        )


def _is_in_percent(field: str, bare: np.ndarray, has_signs: bool) -> bool:
    """Whether most of a column's bare numbers, zeros aside, show it to be in percent."""
    bare, sizes = bare[bare > 0], _SIZES[field]
    if not len(bare):
        return False
    if bare.max() >= LARGEST_BARE[field]:
        return bool(np.mean(bare >= sizes.doubtful) > 0.5)
    return bool(np.mean(bare > sizes.rare) > 0.5 and (has_signs or bare.max() > sizes.extreme))


def _measured(cells: Cells, trades: Trades, field: str) -> tuple[np.ndarray, np.ndarray]:
    """A column's numbers and their units. An amount of money is a fault, unless it is zero."""

    def cash(cell: str) -> tuple[float, int] | None:
        if not numbers.has_currency(cell):
            return None
        value, unit = numbers.quantity(cell, cells.mark, cells.delimiter)
        return None if unit else (float(value), _CASH)

    column = cells.columns[field]
    value, unit = cells.measured(field, share, cash)
    if _names_cash(column, field):
        unit = np.where(unit == _BARE, _CASH, unit)
    example = "a yield a year, such as 2%" if field == "dividend_yield" else "a percentage"
    trades.fault(
        (unit == _CASH) & (abs(value) > 0),
        f"{_escaped(column.name)} {{:g}} is an amount of money: give {example}",
        value,
    )
    return value, unit


def _names_cash(column: Column, field: str) -> bool:
    """Whether a header says money. "Rate (USD)" only says whose rate it is."""
    name = column.name.casefold()
    if re.search("[$€£¥]", name + column.unit):
        return True
    is_dividend = field == "dividend_yield" and "div" in name and not re.search("yi?e?ld", name)
    return is_dividend and numbers.has_currency(name.replace("_", " "))


def _escaped(text: str) -> str:
    """A header as part of a message that is a format."""
    return text.replace("{", "{{").replace("}", "}}")
