"""The convertibles among a book's rows."""

import types
from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from jaxparis.book.parsing.cells import Cells
from jaxparis.book.schema.fields import BOND_FIELDS, FIELDS
from jaxparis.book.schema.kinds import Money
from jaxparis.trades.bond_clauses import CLAUSE_FIELDS, BondClause
from jaxparis.trades.bonds import BondTrade
from jaxparis.trades.times import Time, Unit


def read_bonds(cells: Cells, is_bond: np.ndarray, expiry: Time) -> Mapping[int, BondTrade]:
    """The bonds by row, but for those that have a fault."""
    cells.faults.add(
        is_bond & expiry.is_given & (expiry.unit != Unit.DATE), "a bond's maturity must be a date"
    )
    terms: dict[int, dict[str, Any]] = defaultdict(dict)
    for field in BOND_FIELDS if is_bond.any() else ():
        if not field.endswith("quote"):
            for row, value in _filled_cells(cells, field, is_bond).items():
                terms[row][field] = value
    bonds = {}
    for row in np.flatnonzero(is_bond & expiry.is_given & cells.faults.sound()).tolist():
        try:
            bonds[row] = _bond(terms[row], date.fromordinal(int(expiry.count[row])))
        except ValueError as cause:
            cells.faults.add_at([row], str(cause))
    return types.MappingProxyType(bonds)


def _filled_cells(cells: Cells, field: str, rows: np.ndarray) -> dict[int, Any]:
    if isinstance(FIELDS[field].kind, Money):
        amounts = cells.amounts(field, where=rows).value
        return {row: float(amounts[row]) for row in np.flatnonzero(~np.isnan(amounts)).tolist()}
    column = field
    if field == "coupon_day_count" and field not in cells.columns:
        column = "day_count"  # In a bond's row it is that of the coupons.
    values, places = cells.values(column, None, where=rows, read=FIELDS[field].kind.read)
    found = {row: values[places[row]] for row in np.flatnonzero(places).tolist()}
    return {row: value for row, value in found.items() if value is not None}


def _bond(terms: dict[str, Any], maturity: date) -> BondTrade:
    terms["day_count"] = terms.pop("coupon_day_count", None)
    has_level = terms.keys() & {"put_level", "put_trigger_price"}
    if "put_dates" in terms and "put_prices" not in terms and not has_level:
        terms["put_prices"] = terms.pop("put_price", 100.0)
    for name, fields in CLAUSE_FIELDS.items():
        clause = {x: terms.pop(f"{name}_{x}") for x in fields if f"{name}_{x}" in terms}
        if progress := terms.pop(f"{name}_progress", None):
            for field, value in zip(("count", "window"), progress, strict=True):
                if clause.setdefault(field, value) != value:
                    raise ValueError(f"{name}_progress contradicts {name}_{field}")
        terms[name] = BondClause(**clause) if clause else None
    return BondTrade(maturity=maturity, **terms)


def read_quotes(cells: Cells, is_bond: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each bond's market price per 100 of face, and whether that includes accrued interest."""
    clean, dirty = (cells.numbers(field, where=is_bond) for field in ("quote", "dirty_quote"))
    is_dirty = ~np.isnan(dirty)
    cells.faults.add(
        is_dirty & ~np.isnan(clean), "quote and dirty_quote both give its price: keep one"
    )
    return np.where(is_dirty, dirty, clean) if is_dirty.any() else clean, is_dirty
