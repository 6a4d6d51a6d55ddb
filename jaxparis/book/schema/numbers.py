"""Numbers as people write them: 1,234.5 or 1.234,5, with a unit such as % or bd after them."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxparis.book.sheet import as_text, holds_any, is_text, text, to_numpy
from jaxparis.markets.currencies import currency_code, is_currency
from jaxparis.trades.faults import Unreadable

CURRENCY_SIGNS = "$€£¥₪₹元"
_CURRENCY = re.compile(
    rf"(?:\b[A-Z]{{1,2}})?\$|[{CURRENCY_SIGNS}]"
    r"|(?<![A-Za-z])(?:[A-Za-z]{3}|p|[Pp]ence)(?!\.?[A-Za-z])"
)
_QUANTITY = re.compile(
    r"([+-]?) ?([.,]?\d(?:[\d.,' ]*\d)?\.?)(e[+-]?\d{1,3})? ?([a-z%][a-z ]*)?", re.ASCII
)
_PLAIN = r"^-?\d+(\.\d+)?([eE][+-]?\d{1,3})?$"
_DECIMAL_OR_THOUSANDS = r"[1-9]\d{0,2}[.,]\d{3}"
_LOOK_ALIKES = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '") | {
    0xFF00 + i: 0x20 + i
    for i in range(1, 95)  # The full-width forms of ASCII.
}
_LOOK_ALIKES[ord("￥")] = ord("¥")


class Quantity(NamedTuple):
    """A number, exactly, with the unit after it and its currency. Either may be ""."""

    value: Decimal
    unit: str = ""
    currency: str = ""


def decimal_mark(columns: Iterable[Any], delimiter: str) -> str | None:
    """The file's decimal mark, from the cells that can be read only one way. None if unsettled."""
    columns = [column for column in columns if is_text(column)]

    def is_used(mark: str, other: str) -> bool:
        m, o = re.escape(mark), re.escape(other)
        proof = rf"\d*{m}(\d{{1,2}}|\d{{4,}})|(0|\d{{4,}}){m}\d+|(\d{{1,3}}[{o} '])+\d{{3}}{m}\d+"
        proof = rf"^[^\d.,]*({proof}|\d{{1,3}}({o}\d{{3}}){{2,}})([eE][+-]?\d+)?[^\d.,]*$"
        return any(
            holds_any(c, ".,") and pc.any(pc.match_substring_regex(c, proof)).as_py()
            for c in columns
        )

    commas = any(holds_any(column, ",") for column in columns)
    if not commas and delimiter == ",":
        return "."
    comma, point = commas and is_used(",", "."), is_used(".", ",")
    return None if comma == point else "," if comma else "."


def plain_numbers(column: Any, mark: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The cells that are bare numbers, at Arrow's speed, and the mask of the other filled ones."""
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return to_numpy(column), np.zeros(len(column), bool)
    cells = as_text(column)
    lengths = pc.binary_length(cells)
    filled, nothing = to_numpy(lengths) > 0, pa.nulls(1, pa.string())[0]
    if mark == ",":
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
    elif mark is None:
        cells = pc.if_else(
            pc.match_substring_regex(cells, _DECIMAL_OR_THOUSANDS + "$"), text("?"), cells
        )
    try:
        values = to_numpy(pc.if_else(pc.cast(lengths, pa.bool_()), cells, nothing))
    except pa.ArrowInvalid:
        values = to_numpy(pc.if_else(pc.match_substring_regex(cells, _PLAIN), cells, nothing))
    return values, filled & np.isnan(values)


def without_currency(written: str) -> tuple[str, str]:
    """A text in lower case less its currency, and that currency's code.

    A sign that several currencies share, such as $, stands for itself.
    """
    written = written.translate(_LOOK_ALIKES)
    found = ""

    def removed(match: re.Match[str]) -> str:
        nonlocal found
        code = currency_code(match[0])
        if not is_currency(code) and code[-1] not in CURRENCY_SIGNS:
            return match[0]
        found = found if is_currency(found) else code if is_currency(code) else code[-1]
        return ""

    return _CURRENCY.sub(removed, written).casefold().strip(), found


def quantity(cell: object, mark: str | None = ".", delimiter: str = ",") -> Quantity:
    """What a cell holds. `mark` is the file's decimal mark, if that is settled."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return Quantity(Decimal(repr(cell) if isinstance(cell, float) else cell))
    if not isinstance(cell, str):
        raise Unreadable("is not a number")
    cell, currency = without_currency(cell)
    cell = cell.removeprefix("'")
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1].strip()
    elif cell.endswith("-"):
        cell = "-" + cell[:-1]
    match = _QUANTITY.fullmatch(cell)
    if match is None:
        raise Unreadable("is not a number")
    sign, digits, exponent, unit = match.groups("")
    readings = {m: value for m in ".," if (value := _reading(digits, m)) is not None}
    if not readings:
        raise Unreadable("is not a number")
    if len(set(readings.values())) > 1:
        mark = mark or ("." if delimiter == "," and "." in digits else None)
        if mark is None:
            raise Unreadable(
                "is ambiguous: nothing settles whether its separator marks decimals or thousands"
            )
        readings = {mark: readings[mark]}
    return Quantity(Decimal(sign + readings.popitem()[1] + exponent), unit, currency)


def _reading(digits: str, mark: str) -> str | None:
    """The digits without their grouping, if they are well formed with this decimal mark."""
    whole, _, fraction = digits.partition(mark)
    group = "[.' ]" if mark == "," else "[,' ]"
    grouped = rf"\d*|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    if re.fullmatch(grouped, whole) and re.fullmatch(r"\d*", fraction):
        return re.sub(r"\D", "", whole) + "." + fraction
    return None
