"""Which of a book's columns holds which field."""

import dataclasses
import difflib
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from jaxparis.book.bonds.columns import BOND_HEADERS, MARKS
from jaxparis.book.parsing.aliases import ALIASES, IMPLIED_UNITS, fits
from jaxparis.book.parsing.binaries import takes_amounts
from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.headers import (
    BOOK_NAMES,
    Column,
    Headers,
    is_filled,
    merged,
    name_and_unit,
    sample,
    squeezed,
)
from jaxparis.book.parsing.numbers import CURRENCY
from jaxparis.book.parsing.positions import notionals
from jaxparis.book.sheet import BookError, Sheet
from jaxparis.book.trades import CREDIT_NUMBERS, MARKET_NUMBERS, NUMBERS, OF_AN_OPTION, REQUIRED

HEADERS = Headers(BOOK_NAMES)
FIELDS = tuple(BOOK_NAMES | ALIASES)
NUMERIC = (
    *NUMBERS,
    *MARKS,
    "barrier",
    "reference",
    "quantity",
    "notional",
    "ki_barrier",
    "ko_barrier",
)

_ALIASED = Headers(ALIASES)
_FIELDS_IN_A_HEADER = 4
_SAY_THE_SAME = {
    "type": ("payoff",),
    "barrier": ("below", "above"),
    "below": ("barrier",),
    "above": ("barrier",),
    "knocked_in": ("triggered",),
    "knocked_out": ("triggered",),
}
"""The other fields whose own columns keep an alias of a field from being read."""
_OF_A_BARRIER = ("window", "elapsed", "triggered", "knocked_in", "knocked_out", "rebate")
"""In a book without barriers, an alias of these means something else: a limit was `Breached`."""
_LEVELS = {"barrier", "below", "above", "ki_barrier", "ko_barrier"}
_OF_A_BOND = (*CREDIT_NUMBERS, "credit_model")
"""In a book without bonds, a `Spread` is more likely that between bid and ask."""
_ROWS_FOR_SIDES = 1000
_SCALES = re.compile(
    rf"%|pct|percent|bps?|{CURRENCY}|'?000s?|k|mm?|mn|bn|thousands|millions"
    r"|h|d|bd|w|y|yrs?|.*(hour|day|week|month|year)s?"
)
"""What is a unit, not a description, in the brackets of a header that the user has mapped."""


class ColumnFinder:
    """Finds each field by the user's mapping, else by its own names, else by an alias.

    With `has_market_data`, the book need not have the market's columns.
    """

    def __init__(self, mapping: Mapping[str, str], has_market_data: bool = False) -> None:
        self.has_market_data = has_market_data
        self.mapping: dict[str, str] = {}
        for name, header in mapping.items():
            field = _mapped_field(str(name))
            if self.mapping.setdefault(field, str(header)) != str(header):
                raise BookError(
                    f"{field} is mapped twice: to {self.mapping[field]!r} and to {header!r}"
                )

    def is_header(self, cells: Sequence[str]) -> bool:
        named = {HEADERS.field_of(cell)[0] for cell in cells} - {None}
        if (of_bonds := {BOND_HEADERS.field_of(cell)[0] for cell in cells} - {None}) & MARKS:
            named |= of_bonds
        named |= {field for field, header in self.mapping.items() if _places(header, cells)}
        if len(named) >= _FIELDS_IN_A_HEADER:
            return True
        # A few aliases could head a summary or a list of positions just as well.
        return not self._missing({*named, *(_ALIASED.field_of(cell)[0] for cell in cells)})

    def locate(self, sheet: Sheet) -> tuple[dict[str, Column], list[int]]:
        """Each field's column, and the places of the columns that are not read."""
        found, read = self._mapped(sheet)
        names, columns = [], []
        for place, (header, cells) in enumerate(zip(sheet.names, sheet.columns, strict=True)):
            field = HEADERS.field_of(header)[0]
            if field is None or place in read:
                continue
            if field in ("direction", "type") and _holds_sides(cells):
                if "side" not in found:
                    found["side"] = Column(header.strip(), cells)
                    read.add(place)
            elif field not in self.mapping:
                names.append(header)
                columns.append(cells)
                read.add(place)
        found |= HEADERS.locate(dataclasses.replace(sheet, names=names, columns=columns))
        self._add_bonds(sheet, found, read)
        self._add_aliases(sheet, found, read)
        return found, [place for place in range(len(sheet.names)) if place not in read]

    def _mapped(self, sheet: Sheet) -> tuple[dict[str, Column], set[int]]:
        found: dict[str, Column] = {}
        fields: dict[int, str] = {}
        for field, header in self.mapping.items():
            places = _places(header, sheet.names)
            if len(places) != 1:
                raise BookError(
                    f"{field} is mapped to {header!r}, but the book has {len(places) or 'no'} "
                    f"columns of that name; its header is {sheet.names[:30]}"
                )
            name = sheet.names[places[0]].strip()
            if fields.setdefault(places[0], field) != field:
                raise BookError(
                    f"the column {name!r} is mapped to both {fields[places[0]]} and {field}"
                )
            found[field] = Column(name, sheet.columns[places[0]], _mapped_unit(name, field))
        return found, set(fields)

    def _add_bonds(self, sheet: Sheet, found: dict[str, Column], read: set[int]) -> None:
        """Add to `found` and `read` the columns of bonds, if one of them marks a row as such."""
        fields = {i: BOND_HEADERS.field_of(name)[0] for i, name in enumerate(sheet.names)}
        own = [i for i, field in fields.items() if field and field not in found and i not in read]
        if MARKS & {*found, *map(fields.get, own)}:
            names, columns = ([x[i] for i in own] for x in (sheet.names, sheet.columns))
            found |= BOND_HEADERS.locate(dataclasses.replace(sheet, names=names, columns=columns))
            read.update(own)

    def _add_aliases(self, sheet: Sheet, found: dict[str, Column], read: set[int]) -> None:
        """Add to `found` and `read` the columns whose alias and cells agree on a field."""
        places = defaultdict(list)
        for place, header in enumerate(sheet.names):
            places[name_and_unit(header)[0]].append(place)
        certain, named = set(found), {_ALIASED.field_of(header)[0] for header in sheet.names}
        has_both = {"ki_barrier", "ko_barrier"} <= named | certain
        for field, names in ALIASES.items():
            if field in self.mapping or certain & set(_SAY_THE_SAME.get(field, ())):
                continue
            # Beside a column of barriers, a lone `KO Level` may be anything.
            if field in ("ki_barrier", "ko_barrier") and certain & _LEVELS and not has_both:
                continue
            if field in _OF_A_BARRIER and not found.keys() & _LEVELS:
                continue
            if field in _OF_A_BOND and not found.keys() & MARKS:
                continue
            if field == "notional_currency" and "notional" not in found:
                continue
            if field == "amount" and not takes_amounts(found):
                continue
            for name, place in ((alias, i) for alias in names.split() for i in places[alias]):
                header, cells = sheet.names[place].strip(), sheet.columns[place]
                # To pass over a bond's credit would price it free of risk.
                if place in read or not (field in _OF_A_BOND or fits(field, name, sample(cells))):
                    continue
                column = Column(header, cells, unit_of(header))
                if field == "quantity" and not _is_quantity(sheet, found, column):
                    continue
                if field == "notional" and not self._is_notional(sheet, found, column):
                    continue
                if field not in found:
                    found[field] = column
                elif _complements(found[field], column, field, is_own=field in certain):
                    found[field] = merged(sheet, field, found[field], column)
                else:
                    continue
                read.add(place)

    def _is_notional(self, sheet: Sheet, found: Mapping[str, Column], column: Column) -> bool:
        """Whether it gives the position of every row that has no quantity, and there is one.

        Beside market data it is read even if some cell is not clear, which then costs its row.
        """
        wanted = np.ones(len(sheet.rows), bool)
        if "quantity" in found:
            wanted = ~is_filled(found["quantity"].cells)
        wanted[list(sheet.faults)] = False
        cells = Cells(sheet, {**found, "notional": column}, NUMERIC, defaultdict(list))
        is_read = np.isfinite(notionals(cells, wanted)[wanted])
        return bool(is_read.any() and (is_read.all() or self.has_market_data))

    def require(self, sheet: Sheet, found: Mapping[str, Column], unread: Sequence[int]) -> None:
        """Raise if a required field has no column, or an unread column is a field misspelt."""
        HEADERS.refuse_misspelt([sheet.names[place] for place in unread], found)
        if found.keys() & MARKS and "status" not in sheet.names:  # Earlier results look like terms.
            BOND_HEADERS.refuse_misspelt([sheet.names[place] for place in unread], {*found, *MARKS})
        if missing := self._missing(set(found)):
            remedy = ", or give --market" * (missing[0] in MARKET_NUMBERS)
            raise BookError(
                f"the book has no column for {', '.join(missing)}; its header is "
                f"{sheet.names[:30]}: rename a column, or map it with --column "
                f"{missing[0]}=HEADER{remedy}"
            )

    def _missing(self, fields: set[str | None]) -> list[str]:
        present = fields | ({"payoff"} if "type" in fields else set())
        present |= {"strike"} if "amount" in fields else set()
        present |= OF_AN_OPTION if fields & MARKS else set()
        present |= set(MARKET_NUMBERS) if self.has_market_data else set()
        return [field for field in REQUIRED if field not in present]


def field_called(name: str) -> str | None:
    """The field that has this among its names or aliases."""
    return HEADERS.fields.get(squeezed(name)) or _ALIASED.fields.get(squeezed(name))


def _mapped_field(name: str) -> str:
    if (field := field_called(name) or BOND_HEADERS.field_of(name)[0]) is None:
        near = difflib.get_close_matches(name.casefold(), FIELDS, 1)
        hint = f"did you mean {near[0]}?" if near else f"the fields are {', '.join(FIELDS)}"
        raise BookError(f"{name!r} is no field to map a column to (the field comes first): {hint}")
    return field


def _places(header: str, names: Sequence[str]) -> list[int]:
    """Where a header is: as it was typed, or else in any case and with any punctuation."""
    exact = [i for i, name in enumerate(names) if name.strip() == header.strip()]
    wanted = squeezed(header)
    return exact or [i for i, name in enumerate(names) if wanted and squeezed(name[:200]) == wanted]


def unit_of(header: str) -> str:
    name, unit = name_and_unit(header)
    return unit or IMPLIED_UNITS.get(name, "")


def _mapped_unit(header: str, field: str) -> str:
    """The unit in a header that the user has mapped, such as "Mid (%)" or "Days Above"."""
    days = re.search("(bus|business|trading|working)?days", squeezed(header))
    if days and field in ("maturity", "window", "elapsed", "monitoring"):
        return "bd" if days[1] else "days"
    return unit if _SCALES.fullmatch(unit := unit_of(header)) else ""


def _holds_sides(cells: pa.Array) -> bool:
    """Whether a `direction` or a `type` is that of the trade, not of its barrier or payoff."""
    texts = sample(cells[:_ROWS_FOR_SIDES])
    return fits("side", "", texts) and not fits("type", "", texts)


def _is_quantity(sheet: Sheet, found: Mapping[str, Column], column: Column) -> bool:
    """Whether every row has a plain number. No price needs it, so it should cost no row.

    Beside a side it is read even so, or else each row would count as one unit.
    """
    if "side" in found and not column.unit:
        return True
    cells = Cells(sheet, {**found, "quantity": column}, NUMERIC, defaultdict(list))
    is_read = np.isfinite(cells.amounts("quantity"))
    is_read[list(sheet.faults)] = True
    return bool(is_read.all())


def _complements(first: Column, second: Column, field: str, *, is_own: bool) -> bool:
    """Whether the second column gives the field for rows that the first leaves empty.

    A field's own column has the last word, even with an empty cell. The exception is a book of
    shares and currencies, with a yield for the ones and a foreign rate for the others.
    """
    if field.endswith("barrier") and not is_own:
        return True  # Neither of two such levels outranks the other, so a clash is an error.
    filled = is_filled(first.cells)
    if is_own and not (field == "dividend_yield" and filled.any()):
        return False
    return first.unit == second.unit and not (filled & is_filled(second.cells)).any()
