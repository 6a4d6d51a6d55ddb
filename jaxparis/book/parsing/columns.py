"""Which of a book's columns holds which field."""

import contextlib
import difflib
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from jaxparis.book.parsing.cells import Column
from jaxparis.book.report import BookError
from jaxparis.book.schema import fields, words
from jaxparis.book.schema.fields import ANY_NAMES, BOND_NAMES, BOOK_NAMES, CONVERSION_FIELDS, FIELDS
from jaxparis.book.schema.headers import header_of, mapped_header
from jaxparis.book.schema.kinds import Tenor, is_nothing
from jaxparis.book.settings import Settings
from jaxparis.book.sheet import Sheet, as_text, distinct, is_filled, sample, to_arrow
from jaxparis.trades.faults import Unreadable
from jaxparis.trades.times import squeezed

_OF_THE_MARKET = ("spot", "vol", "rate")
_REQUIRED = ("payoff", "strike", "maturity", *_OF_THE_MARKET)
_FIELDS_IN_A_HEADER = 4
_ROWS_FOR_SIDES = 1000


class ColumnFinder:
    """Finds each field by the user's mapping, else by its own names, else by an alias."""

    def __init__(self, settings: Settings) -> None:
        self.has_market_data = settings.market is not None
        self.ignored = settings.ignore_columns
        self.mapping: dict[str, str] = {}
        for name, header in (settings.columns or {}).items():
            field = _mapped_field(str(name))
            if self.mapping.setdefault(field, str(header)) != str(header):
                raise BookError(
                    f"{field} is mapped twice: to {self.mapping[field]!r} and to {header!r}"
                )

    def field_of(self, header: str) -> str | None:
        """The field that a header may stand for, whatever its cells."""
        mapped = (field for field, own in self.mapping.items() if places_of(own, [header]))
        return next(mapped, None) or ANY_NAMES.field_of(header)

    def is_header(self, cells: Sequence[str]) -> bool:
        named = set(map(BOOK_NAMES.field_of, cells)) - {None}
        if (of_bonds := set(map(BOND_NAMES.field_of, cells)) - {None}) & {*CONVERSION_FIELDS}:
            named |= of_bonds
        named |= {field for field, header in self.mapping.items() if places_of(header, cells)}
        if len(named) >= _FIELDS_IN_A_HEADER:
            return True
        # A few aliases could head a summary or a list of positions just as well.
        return not self._missing({*named, *map(ANY_NAMES.field_of, cells)})

    def ignored_places(self, sheet: Sheet) -> set[int]:
        return {place for header in self.ignored for place in places_of(header, sheet.names)}

    def locate(self, sheet: Sheet, skipped: Collection[int]) -> tuple[dict[str, Column], list[int]]:
        """Each field's column, and the places of those that are not read, such as the `skipped`."""
        found, read = self._mapped(sheet)
        free = [place for place in range(len(sheet.names)) if place not in {*read, *skipped}]
        named = {place: _named_field(sheet, place) for place in free}
        of_bonds = {i: BOND_NAMES.field_of(sheet.names[i]) for i in free if named[i] is None}
        if {*CONVERSION_FIELDS} & {*found, *of_bonds.values()}:
            named |= of_bonds
        elif _has_products(found | {x: _column(sheet, i) for i, x in named.items() if x}):
            named |= {
                i: x for i, x in of_bonds.items() if x in fields.FIELDS_BY_PRODUCT["autocallable"]
            }
        for place, field in named.items():
            if field is not None and field not in self.mapping:
                column = _column(sheet, place)
                found[field] = _merged(sheet, field, found.get(field), column)
                read.add(place)
        read |= self._add_aliases(sheet, found, [place for place in free if place not in read])
        return found, [place for place in range(len(sheet.names)) if place not in read]

    def _mapped(self, sheet: Sheet) -> tuple[dict[str, Column], set[int]]:
        found: dict[str, Column] = {}
        taken: dict[int, str] = {}
        for field, written in self.mapping.items():
            places = places_of(written, sheet.names)
            if len(places) != 1:
                raise BookError(
                    f"{field} is mapped to {written!r}, but the book has {len(places) or 'no'} "
                    f"columns of that name; its header is {sheet.names[:30]}"
                )
            name = sheet.names[places[0]].strip()
            if taken.setdefault(places[0], field) != field:
                raise BookError(
                    f"the column {name!r} is mapped to both {taken[places[0]]} and {field}"
                )
            header = mapped_header(name, takes_days=isinstance(FIELDS[field].kind, Tenor))
            found[field] = Column(name, sheet.columns[places[0]], *fields.units_of(header))
        return found, set(taken)

    def _add_aliases(self, sheet: Sheet, found: dict[str, Column], free: list[int]) -> set[int]:
        """Add to `found` the columns whose alias and cells agree on a field; give their places."""
        places, read, certain = defaultdict(list), set(), set(found)
        for place in free:
            places[header_of(sheet.names[place]).name].append(place)
        named = {ANY_NAMES.field_of(sheet.names[place]) for place in free} | certain
        for field, schema in fields.BOOK_FIELDS.items():
            if field in self.mapping or certain & {*schema.unless} or not applies(field, found):
                continue
            # Beside a column of barriers, a lone `KO Level` may be anything.
            is_lone = field.endswith("_barrier") and not {"ki_barrier", "ko_barrier"} <= named
            if is_lone and certain & {*fields.BARRIERS} and not _has_products(found):
                continue
            for name, place in ((x, i) for x in schema.aliases.split() for i in places[x]):
                if place in read or not _fits(field, name, sample(sheet.columns[place])):
                    continue
                column, first = _column(sheet, place), found.get(field)
                if first is None or _complements(first, column, field, is_own=field in certain):
                    found[field] = _merged(sheet, field, first, column)
                    read.add(place)
        return read

    def require(self, sheet: Sheet, found: Collection[str]) -> None:
        """Raise if a required field has no column."""
        if missing := self._missing(set(found)):
            remedy = ", or give --market" * (missing[0] in _OF_THE_MARKET)
            raise BookError(
                f"the book has no column for {', '.join(missing)}; its header is "
                f"{sheet.names[:30]}: rename a column, or map it with --column "
                f"{missing[0]}=HEADER{remedy}"
            )

    def _missing(self, found: set[str | None]) -> list[str]:
        present = found | ({"payoff"} if "type" in found else set())
        present |= (
            {"strike"} if "amount" in found or {"reference", "ko_monitoring"} <= found else set()
        )
        present |= {"payoff", "strike"} if found & {*CONVERSION_FIELDS} else set()
        present |= set(_OF_THE_MARKET) if self.has_market_data else set()
        return [field for field in _REQUIRED if field not in present]


def applies(field: str, found: Mapping[str, Column]) -> bool:
    """Whether a book with these columns has a use for a field. If not, its names mean other things.

    A `Spread` among options is that between bid and ask, and an `Amount` among calls a notional.
    """
    if field in fields.PRODUCT_FIELDS:
        return _has_products(found)
    if field in fields.BOND_FIELDS:
        return bool(found.keys() & CONVERSION_FIELDS)
    if field == "amount":
        return _takes_amounts(found)
    return not FIELDS[field].requires_any or bool(found.keys() & FIELDS[field].requires_any)


def _has_products(found: Mapping[str, Column]) -> bool:
    for cell in distinct(as_text(found["type"].cells))[0] if "type" in found else ():
        with contextlib.suppress(Unreadable):
            if "product" in words.meanings(cell, "type"):
                return True
    return False


def _takes_amounts(found: Mapping[str, Column]) -> bool:
    for field in found.keys() & {"payoff", "type"}:
        for cell in sample(found[field].cells):
            with contextlib.suppress(Unreadable):
                said = words.meanings(cell, field)
                is_cash = said.get("payoff") == "cash" and "strike" not in found
                is_touch = said.get("binary", "").endswith("touch") and "payoff" not in said
                is_cash |= said.get("product") == "range accrual"
                if is_cash or is_touch or said.get("binary") == "digital":
                    return True
    return False


def places_of(header: str, names: Sequence[str]) -> list[int]:
    """Where a header is: as it was typed, or else in any case and with any punctuation."""
    exact = [i for i, name in enumerate(names) if name.strip() == header.strip()]
    wanted = squeezed(header)
    return exact or [i for i, name in enumerate(names) if wanted and squeezed(name[:200]) == wanted]


def _mapped_field(name: str) -> str:
    if (field := ANY_NAMES.field_of(name)) is None:
        near = difflib.get_close_matches(name.casefold(), FIELDS, 1)
        listing = ", ".join(fields.BOOK_FIELDS)
        hint = f"did you mean {near[0]}?" if near else f"the fields are {listing}"
        raise BookError(f"{name!r} is no field to map a column to (the field comes first): {hint}")
    return field


def _column(sheet: Sheet, place: int) -> Column:
    name = sheet.names[place].strip()
    return Column(name, sheet.columns[place], *fields.units_of(header_of(name)))


def _named_field(sheet: Sheet, place: int) -> str | None:
    """The field that a header names for certain, if any.

    `Direction` and `Type` may also hold the side, and `Barrier Type` the style: the cells decide.
    """
    header = sheet.names[place]
    if (field := BOOK_NAMES.field_of(header)) not in ("direction", "type"):
        return field
    cells = sample(sheet.columns[place][:_ROWS_FOR_SIDES])
    if _fits("side", "", cells) and not _fits("type", "", cells):
        return "side"
    is_style = cells and all(is_nothing(x) or FIELDS["barrier_style"].kind.fits(x) for x in cells)
    return "barrier_style" if squeezed(header) == "barriertype" and is_style else field


def _fits(field: str, name: str, cells: Sequence[str]) -> bool:
    """Whether a column with this squeezed name and these distinct cells holds `field`.

    One cell of the field's kind is enough: any other cell is then a fault in its row.
    """
    cells, kind = [cell for cell in cells if not is_nothing(cell)], FIELDS[field].kind
    if name in fields.STATUS_HEADERS.split():
        return all(map(kind.fits, cells)) and any(map(words.says_knocked, cells))
    if not cells:
        return field not in ("side", "quantity", "notional", "multiplier")
    # A column of 1s with no -1 is as likely a code as a side.
    if name in fields.SIDE_HEADERS.split() and {"-1", "-1.0"} & set(cells):
        return all(kind.fits(cell) or cell.lstrip("+-") in ("1", "1.0") for cell in cells)
    # To pass over a bond's credit would price it free of risk.
    return field in fields.CREDIT_FIELDS or any(map(kind.fits, cells))


def _complements(first: Column, second: Column, field: str, *, is_own: bool) -> bool:
    """Whether the second column gives the field for rows that the first leaves empty.

    A field's own column has the last word, even with an empty cell. The exception is a book of
    shares and currencies, with a yield for the shares and a foreign rate for the currencies.
    """
    if field.endswith("barrier") and not is_own:
        return True  # Neither of two such levels outranks the other, so a clash is an error.
    filled = is_filled(first.cells)
    if is_own and not (field == "dividend_yield" and filled.any()):
        return False
    return first[2:] == second[2:] and not (filled & is_filled(second.cells)).any()


def _merged(sheet: Sheet, field: str, first: Column | None, second: Column) -> Column:
    """Two columns as one. Raises if a row fills both, or if their units differ."""
    if first is None:
        return second
    cells: list[pa.Array] = [as_text(column.cells) for column in (first, second)]
    filled = [is_filled(column) for column in cells]
    both = sheet.rows[filled[0] & filled[1]]
    if len(both) or first[2:] != second[2:]:
        where = f"row {both[0]}: " if len(both) else ""
        raise BookError(
            f"{where}the columns {first.name!r} and {second.name!r} both give {field}: "
            "remove or rename one, or name it in --ignore-column"
        )
    return first._replace(cells=pc.if_else(to_arrow(filled[0]), *cells))
