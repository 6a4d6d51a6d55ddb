"""A term sheet with dates, which is format 2, as the one row of a book."""

import os
import reprlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxparis.book.bonds.columns import CLAUSE_FIELDS, MARKS, OWN_FIELDS
from jaxparis.book.settings import Settings
from jaxparis.book.term_sheet import format_of, parse_term_sheet, refuse_unknown_keys
from jaxparis.book.trades import CREDIT_NUMBERS, MARKET_NUMBERS, BookError

_Keys = Mapping[str, Any]
"""Each key of a table with the column that it fills, or with the keys of a table within."""


def _same(*names: str) -> dict[str, str]:
    return {name: name for name in names}


def _clause(prefix: str) -> dict[str, str]:
    return {name: f"{prefix}_{name}" for name in CLAUSE_FIELDS[prefix]}


_KEYS: _Keys = {
    "format": None,
    "bond": _same("maturity", "underlying", "currency", "calendar", *OWN_FIELDS),
    "coupons": {"rate": "coupons", "rates": "coupons", "frequency": "coupon_frequency"}
    | _same("day_count", "first_coupon", "record_days"),
    "puts": {"dates": "put_dates", "prices": "put_prices"},
    "call": _clause("call"),
    "reset": _clause("reset"),
    "conditional_put": _clause("put"),
    "make_whole": _clause("make_whole"),
    "market": _same(*MARKET_NUMBERS, "quote", "dirty_quote")
    | {"date": "valuation_date", "credit": _same(*CREDIT_NUMBERS) | {"model": "credit_model"}},
}


def is_term_sheet(source: object) -> bool:
    """Whether a book's source is the path of a TOML file."""
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".toml")


def as_rows(path: str | os.PathLike[str], settings: Settings) -> list[dict[str, str]]:
    """The row that says what a term sheet does. The settings' valuation date outranks its own."""
    sheet = parse_term_sheet(path)
    if format_of(sheet) == 1:
        raise BookError("a term sheet in format 1 has no dates, and is no book: write format 2")
    row = {"id": Path(path).stem}
    for key, column, cell in _cells(sheet, _KEYS, prefix=""):
        if row.setdefault(column, cell) != cell:
            raise BookError(f"{key} gives the {column} a second time: keep one")
    if not MARKS & row.keys():
        raise BookError("bond.conversion_price is missing")
    if "maturity" not in row:
        raise BookError("bond.maturity is missing")
    if settings.valuation_date is not None:
        row.pop("valuation_date", None)
    elif "valuation_date" not in row and settings.market is None:
        raise BookError("market.date is missing: give it, or --valuation-date")
    for name in ("spot", "vol", "rate") if settings.market is None else ():
        if name not in row:
            raise BookError(f"market.{name} is missing: give it, or --market")
    return [{"underlying": ""} | row]


def refuse_unread(row: Mapping[str, str], unread: list[str]) -> None:
    """A book may pass a column by, but every key of a term sheet is a term."""
    for name in unread:
        if name != "id" and row[name]:
            raise BookError(f"{name} {reprlib.repr(row[name])} cannot be read")


def _cells(table: object, keys: _Keys, prefix: str) -> Iterator[tuple[str, str, str]]:
    """The dotted key, the column and the text of each value."""
    if not isinstance(table, dict):
        raise BookError(f"{prefix[:-1]} must be a table, not {reprlib.repr(table)}")
    if not table:
        raise BookError(f"{prefix[:-1]} is empty: give its terms, or remove it")
    refuse_unknown_keys(table, prefix, keys)
    for name, value in table.items():
        if isinstance(keys[name], Mapping):
            yield from _cells(value, keys[name], f"{prefix}{name}.")
        elif keys[name] is not None:
            yield prefix + name, keys[name], _text(value, prefix + name)


def _text(value: object, key: str) -> str:
    if isinstance(value, dict) or value in ([], ""):
        remedy = ": a curve goes in a market file" * key.startswith("market")
        raise BookError(f"{key} must be a value or a list, not {reprlib.repr(value)}{remedy}")
    return "; ".join(_text(x, key) for x in value) if isinstance(value, list) else str(value)
