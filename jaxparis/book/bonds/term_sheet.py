"""A term sheet with dates, which is format 2, as the one row of a book."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxparis.book.bonds.toml import format_of, parse_term_sheet, refuse_unknown_keys, shown
from jaxparis.book.parsing.cells import Column
from jaxparis.book.report import BookError
from jaxparis.book.schema.fields import BOND_TERMS, CONVERSION_FIELDS
from jaxparis.book.settings import Settings
from jaxparis.book.sheet import Sheet, texts
from jaxparis.trades.bond_clauses import CLAUSE_FIELDS, flattened

_Keys = Mapping[str, Any]
"""Each key of a table with the field that it fills, or with the keys of a table within."""


def _same(*names: str) -> dict[str, str]:
    return {name: name for name in names}


def _prefixed(prefix: str, *names: str) -> dict[str, str]:
    return {name: f"{prefix}_{name}" for name in names}


_KEYS: _Keys = {
    "format": None,
    "bond": _same("maturity", "underlying", "currency", "calendar", *BOND_TERMS),
    "coupons": {"rate": "coupons", "rates": "coupons"}
    | _prefixed("coupon", "frequency", "day_count")
    | _same("first_coupon", "record_days"),
    "puts": _prefixed("put", "dates", "prices"),
    "call": _prefixed("call", *CLAUSE_FIELDS["call"]),
    "reset": _prefixed("reset", *CLAUSE_FIELDS["reset"]),
    "conditional_put": _prefixed("put", *CLAUSE_FIELDS["put"]),
    "make_whole": _prefixed("make_whole", "dates", "spots", "shares"),
    "market": _same("spot", "vol", "rate", "dividend_yield", "quote", "dirty_quote")
    | {
        "date": "valuation_date",
        "credit": _same("spread", "intensity", "recovery", "share_loss")
        | {"model": "credit_model"},
    },
}


def is_term_sheet(source: object) -> bool:
    """Whether a book's source is the path of a TOML file."""
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".toml")


def term_sheet_as_row(
    path: str | os.PathLike[str], settings: Settings
) -> tuple[Sheet, dict[str, Column]]:
    """A table that shows a term sheet, and its typed values by field, each under its dotted key.

    The settings' valuation date outranks the sheet's own.
    """
    tables = parse_term_sheet(path)
    if format_of(tables) == 1:
        raise BookError("a term sheet in format 1 has no dates, and is no book: write format 2")
    columns: dict[str, Column] = {}
    for field, column in _columns(tables, _KEYS, prefix=""):
        if columns.setdefault(field, column).cells != column.cells:
            raise BookError(f"{column.name} gives the {field} a second time: keep one")
    if not columns.keys() & CONVERSION_FIELDS:
        raise BookError("bond.conversion_price is missing")
    if "maturity" not in columns:
        raise BookError("bond.maturity is missing")
    if settings.valuation_date is not None:
        columns.pop("valuation_date", None)
    elif "valuation_date" not in columns and settings.market is None:
        raise BookError("market.date is missing: give it, or --valuation-date")
    for name in ("spot", "vol", "rate") if settings.market is None else ():
        if name not in columns:
            raise BookError(f"market.{name} is missing: give it, or --market")
    cells = {"id": Path(path).stem} | {field: _text(x.cells[0]) for field, x in columns.items()}
    sheet = Sheet(list(cells), [texts([x]) for x in cells.values()], np.arange(1))
    sheet.other_content = "a term sheet"
    return sheet, columns


def _columns(table: object, keys: _Keys, prefix: str) -> Iterator[tuple[str, Column]]:
    if not isinstance(table, dict):
        raise BookError(f"{prefix[:-1]} must be a table, not {shown(table)}")
    if not table:
        raise BookError(f"{prefix[:-1]} is empty: give its terms, or remove it")
    refuse_unknown_keys(table, prefix, keys)
    for name, value in table.items():
        if isinstance(keys[name], Mapping):
            yield from _columns(value, keys[name], f"{prefix}{name}.")
        elif isinstance(value, dict) or value in ([], ""):
            remedy = ": a curve goes in a market file" * prefix.startswith("market")
            raise BookError(f"{prefix}{name} must be a value or a list, not {shown(value)}{remedy}")
        elif keys[name] is not None:
            cell = [*flattened(value)] if isinstance(value, list) else value
            yield keys[name], Column(prefix + name, [cell])


def _text(value: object) -> str:
    return "; ".join(map(str, value)) if isinstance(value, list) else str(value)
