"""The unit that a workbook's number format shows.

A bare % multiplies the number by 100. One in quotes or after a backslash is only printed, and one
after _ or * is only a width.
"""

import functools
import operator
import re
from decimal import Decimal
from typing import NamedTuple

from jaxparis.book.schema.numbers import without_currency

_TOKEN = re.compile(r'"[^"]*"?|[\\_*].|\[[^\]]*\]|general|e[+-]|.', re.DOTALL | re.IGNORECASE)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d*\.?\d+)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_UNIT = re.compile(
    r"%|\b(?:bps?|pct|percent|[bt]?d|[hwy]"
    r"|(?:(?:business|trading|calendar) ?day|day|hour|week|wk|month|mth|mo|year|yr)s?)\b|^m$"
)
"""Printed words that change what a number means. Others, such as a currency, do not."""


class _Section(NamedTuple):
    """The part of a format between semicolons, and the comparison that selects it, if stated."""

    condition: tuple[str, float] | None
    is_percent: bool
    unit: str


def with_unit(value: float, number_format: str) -> str:
    """A number at full precision, in the unit that its format shows."""
    sections = _sections(number_format)
    by_sign = [(">" if len(sections) > 2 else ">=", 0.0), ("<", 0.0)]
    for section, default in zip(sections[:-1], by_sign, strict=False):
        comparison, bound = section.condition or default
        if _COMPARISONS[comparison](value, bound):
            break
    else:
        section = sections[-1]
    if section.is_percent:
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    return f"{value}{section.unit}"


@functools.lru_cache(maxsize=1024)
def currency_of(number_format: str) -> str:
    """The sign or the code of the currency that a format prints, if any."""
    tokens = _TOKEN.findall(number_format.partition(";")[0])
    return without_currency("".join(map(_printed, tokens)))[1]


@functools.lru_cache(maxsize=1024)
def _sections(number_format: str) -> list[_Section]:
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format.casefold()):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    # A section with @ is for text.
    return [_section(tokens) for tokens in parts[:3] if "@" not in tokens] or [_section([])]


def _section(tokens: list[str]) -> _Section:
    stated = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
    unit = _UNIT.search("".join(map(_printed, tokens)).strip(" ()+-"))
    # Commas after the last digit divide by thousands, and the "m" beside them is millions.
    is_scaled = [token for token in tokens if token in "0#?,"][-1:] == [","]
    return _Section(
        condition=(stated[1], float(stated[2])) if stated else None,
        is_percent="%" in tokens,
        unit=unit[0] if unit and not is_scaled else "",
    )


def _printed(token: str) -> str:
    """The text that a token adds to the number."""
    if token.startswith("[$"):
        return token[2:-1].partition("-")[0]
    if token[0] in '"\\':
        return token[1:].removesuffix('"')
    return token if len(token) == 1 and token not in "0#?.," else ""
