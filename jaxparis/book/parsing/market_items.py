"""The cells of a market file as items, each one value of one field of one name."""

import functools
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxparis.book.parsing.cells import Column, check_units
from jaxparis.book.parsing.columns import places_of
from jaxparis.book.report import BookError
from jaxparis.book.schema import fields as schema
from jaxparis.book.schema.fields import FIELDS, Field, Names, all_names
from jaxparis.book.schema.headers import Header, header_of, mapped_header, words_of
from jaxparis.book.schema.kinds import (
    Context,
    Expiry,
    Measure,
    Number,
    is_nothing,
    refuse_formula,
)
from jaxparis.book.schema.numbers import decimal_mark
from jaxparis.book.sheet import Sheet, as_text
from jaxparis.markets.data import CARRY_FIELDS, fields_of, key_of, models
from jaxparis.trades import dates
from jaxparis.trades.arrays import gather_records
from jaxparis.trades.faults import Faults, Unreadable
from jaxparis.trades.times import Time, squeezed

CURVES = ("vol", "rate", "dividend_yield", "spread", "intensity")
DELTA_QUOTES = ("atm", "rr25", "bf25", "rr10", "bf10")
"""The quotes of a currency pair's smile: at the money, risk reversals and butterflies."""

CONVENTIONS = {
    "delta_convention": "",
    "atm_convention": "delta neutral",
    "butterfly_convention": "smile",
}
"""The words that say what those quotes mean, each with its default."""

_BY_EXPIRY = (*CURVES, *DELTA_QUOTES, "dividend", "dividends", "split")
_OWN = all_names(["underlying", "maturity", "strike", "valuation_date"])
_KEYS = Names(
    {
        "name": f"name {_OWN['underlying']} asset instrument",
        "field": "field item attribute",
        "value": "value quote",
        "unit": "unit units",
        "expiry": f"{_OWN['maturity']} pillar term exdate",
        "strike": _OWN["strike"],
        "date": f"date {_OWN['valuation_date']} marketdate",
    }
)
_OF_THE_LONG_FORM = ("field", "value", "unit")
_VENDOR_SPOTS = schema.VENDOR_SPOTS.split()
_OPTIONAL_FIELDS = ("dividend_yield", "dividend", "recovery", "spread", "intensity", "model")
"""Fields with a default, which a misspelt header would otherwise silently leave in force."""
_CARRY_WORDS = {"borrow", "repo", "carry", "loan", "lending"}
_DIVIDEND_WORDS = {"yield", "yld", "dividend", "dividends", "div", "divs", "dvd"}
_A_STRIKE = re.compile(r"\d[\d.,' ]*%?")
_AN_EXPIRY = re.compile(
    r"(\d+(\.\d+)? ?[a-z]{1,6} ?)+|o/?n|sw|\d*\.?\d+|\d+[-/.]\w+[-/.]\d+[\d :]*", re.I
)
_EX_DATE = re.compile("ex(div|dividend)(date)?|(div|dividend)(ex)?date")


class Item(NamedTuple):
    """One value, as its file has it and as it is read. The field "" stands for all of a name's."""

    row: int
    name: str
    field: str
    header: str
    written_expiry: str = ""
    written_strike: str = ""
    written_unit: str = ""
    value: Any = None
    """A `Measure` or a word."""
    expiry: Time = Time()
    strike: Measure = Measure()
    fault: str = ""


def parameters() -> set[str]:
    """The fields of every model, but for those that all have."""
    return {name for x in models().values() for name in fields_of(x)} - {*CARRY_FIELDS, "credit"}


def _names() -> Names:
    shared = [*schema.MARKET_FIELDS, *schema.CREDIT_FIELDS, *schema.MARKET_FILE_FIELDS, "currency"]
    names = {name: squeezed(name) for name in parameters() if name not in shared}
    names = all_names(shared) | names
    return Names(names | {"spot": f"{names['spot']} {schema.VENDOR_SPOTS}"})


def is_header(cells: Sequence[str]) -> bool:
    keys = set(map(_KEYS.field_of, cells))
    if "name" in keys and _across(cells):
        return True
    return "name" in keys and ({"field", "value"} <= keys or any(map(_names().field_of, cells)))


def _across(headers: Sequence[str]) -> tuple[str, list[int]] | None:
    """For a matrix of vols, the key that runs across it, and the places of those columns."""
    keys = set(map(_KEYS.field_of, headers))
    if len(down := keys & {"expiry", "strike"}) != 1 or "value" in keys:
        return None
    key, pattern = ("strike", _A_STRIKE) if down == {"expiry"} else ("expiry", _AN_EXPIRY)
    places = [i for i, header in enumerate(headers) if pattern.fullmatch(header.strip())]
    return (key, places) if places else None


class Items:
    """A market file's `items`, the `dates` that it gives itself, and the headers left `unread`."""

    def __init__(self, sheet: Sheet, order: str | None, ignored: Collection[str]) -> None:
        self.sheet, self.keys, self.ignored = sheet, _key_columns(sheet), ignored
        self.cells = [[cell.strip() for cell in as_text(x).to_pylist()] for x in sheet.columns]
        self.dates = {*self._key_cells("date")} - {""}
        self.unread: dict[str, None] = {}
        self.names, self.field_of = _names(), functools.cache(self._field_of)
        written = list(self._written())
        order = order or dates.date_order(
            {*self.dates, *(item.written_expiry for item, _ in written)}
        )
        self.context = Context(decimal_mark(sheet.columns, sheet.delimiter), sheet.delimiter, order)
        read = functools.cache(self._read_cell)
        self.items = _without_spare_spots([self._read(item, cell, read) for item, cell in written])
        self.faults = Faults(np.array([item.row for item in self.items], int))
        self._check_units()

    def _key_cells(self, key: str) -> list[str]:
        if key not in self.keys:
            return [""] * len(self.sheet.rows)
        return ["" if is_nothing(cell) else cell for cell in self.cells[self.keys[key]]]

    def _is_ignored(self, header: str) -> bool:
        return any(places_of(ignored, [header]) for ignored in self.ignored)

    def _field_of(self, header: str) -> tuple[str | None, str]:
        """The field that a header stands for, and why that field cannot be used, if so."""
        if self._is_ignored(header):
            return None, ""
        if _KEYS.field_of(header) == "date":
            return "date", ""
        if field := self.names.field_of(header):
            return field, ""
        if near := schema.misspelt(header, _OPTIONAL_FIELDS):
            return near, f"{header!r} looks like {near}, misspelt: correct it, or --ignore-column"
        words = {*words_of(header)}
        if _CARRY_WORDS & words:
            remedy = "add it to the yield, or name it in --ignore-column"
            return "dividend_yield", f"{header!r} was not read, and changes the forward: {remedy}"
        if _DIVIDEND_WORDS & words and not {"date", "dt"} & words:
            # With no expiry, this matters only where no yield is read.
            remedy = "call it dividend_yield or dividend, or name it in --ignore-column"
            return "dividend", f"{header!r} was not read: {remedy}"
        self.unread[header or "a column with no header"] = None
        return None, ""

    def _written(self) -> Iterator[tuple[Item, str]]:
        """Each item that is not yet read, with its cell. A blank key may repeat the one above."""
        sheet, is_long = self.sheet, "field" in self.keys
        columns = [(sheet.names[i].strip(), x) for i, x in enumerate(self.cells)]
        # A frame's index comes first, and has no header.
        skipped = {*self.keys.values(), *[0] * (not columns[0][0])}
        across, places = _across(sheet.names) or ("", [])
        matrix, skipped = [columns[place] for place in places], skipped | {*places}
        columns = [x for place, x in enumerate(columns) if place not in skipped]
        if is_long:  # Beside its value, a `Price` or a `Close` is no spot.
            columns = [x for x in columns if header_of(x[0]).name not in _VENDOR_SPOTS]
        above, last_name = Item(0, "", "", ""), ""
        keys = (self._key_cells(key) for key in ("name", "field", "expiry", "strike", "unit"))
        for place, (name, header, expiry, strike, unit) in enumerate(zip(*keys, strict=True)):
            value = self.cells[self.keys["value"]][place] if is_long else ""
            if not name and strike and not expiry:
                expiry = above.written_expiry
            name = key_of(name) or above.name * bool(expiry or value or (matrix and strike))
            if name == above.name and expiry:
                header = header or above.header
            follows_a_pillar = name == above.name and bool(expiry and above.written_expiry)
            above = Item(int(sheet.rows[place]), name, "", header, expiry, strike, unit)
            given = [(own, cells[place]) for own, cells in columns]
            row = above._replace(written_expiry="", written_strike="") if matrix else above
            found = [*self._of_a_row(row, given, value, sheet.faults.get(place, ""))]
            quote = above._replace(field="vol", header="vol", fault=sheet.faults.get(place, ""))
            found += [
                (
                    quote._replace(written_strike=own)
                    if across == "strike"
                    else quote._replace(written_expiry=own),
                    cells[place],
                )
                for own, cells in matrix
                if not is_nothing(cells[place])
            ]
            if follows_a_pillar and not is_long:
                found += self._missing_values(
                    above, given, [cells[place - 1] for _, cells in columns]
                )
            last_name = name or last_name
            for item, cell in found:
                if item.field == "date":
                    self.dates.add(cell)
                elif name:
                    yield item, cell
                elif is_long:
                    raise BookError(f"the market, row {item.row}: its value has no name")
                elif not last_name or any(other.field == "spot" for other, _ in found):
                    self.unread[f"{item.header} with no name"] = None
                else:  # With no spot of its own, the row may go on from the name above.
                    yield item._replace(name=last_name, fault="its value has no name"), cell

    def _missing_values(
        self, row: Item, columns: list[tuple[str, str]], cells_above: list[str]
    ) -> Iterator[tuple[Item, str]]:
        """Faulty items for a pillar's empty cells, if its other cells repeat the row above."""
        changed = [x for x, above in zip(columns, cells_above, strict=True) if x[1] != above]
        if all(is_nothing(cell) for _, cell in changed):
            for header, cell in changed:
                if (field := self.field_of(header)[0]) in (*CURVES, *DELTA_QUOTES):
                    fault = f"the pillar {row.written_expiry} has no value"
                    yield row._replace(field=str(field), header=header, fault=fault), cell

    def _of_a_row(
        self, row: Item, columns: list[tuple[str, str]], value: str, shape_fault: str
    ) -> Iterator[tuple[Item, str]]:
        is_pillar, has_value = bool(row.written_expiry), False
        for header, cell in [*columns, (row.header, value)] if row.header else columns:
            is_own = header == row.header
            is_empty = is_nothing(cell, na_is_empty=False) and not shape_fault
            if is_empty and not (is_own and is_pillar):
                continue
            field, fault = self.field_of(header)
            if not header and Number().fits(cell):
                field, fault = "", f"the value {cell[:40]!r} has no field: give its column a header"
            elif field is None and is_own and is_pillar and not self._is_ignored(header):
                remedy = "correct it, or name it in --ignore-column"
                field, fault = "", f"the pillar's field {header!r} is not known: {remedy}"
            has_value |= is_own or field is None or field in _BY_EXPIRY
            if field is None:
                continue
            item = row._replace(field=field, header=header, fault=shape_fault or fault)
            if is_empty:
                item = item._replace(fault=f"the pillar {row.written_expiry} has no value")
            if field == "dividend" and is_pillar:
                item = item._replace(field="dividends")
            elif field == "dividend" and "%" not in header + cell and self._has_ex_date(columns):
                item = item._replace(fault=f"{header} may be cash: head its date 'expiry'")
            elif field in CONVENTIONS and not is_own:
                item = item._replace(written_strike="")
            elif field not in _BY_EXPIRY and not is_own:  # A spot is repeated beside each pillar.
                item = item._replace(written_expiry="", written_strike="")
            yield item, cell
        if not row.header and not is_nothing(value):
            yield row._replace(fault=f"the value {value[:40]!r} has no field"), value
        elif is_pillar and not has_value:
            yield row._replace(fault=f"the pillar {row.written_expiry} has no value"), ""

    def _has_ex_date(self, columns: list[tuple[str, str]]) -> bool:
        dated = (header for header, cell in columns if not is_nothing(cell))
        return any(_EX_DATE.fullmatch(squeezed(x)) and not self._is_ignored(x) for x in dated)

    def _header(self, key: str) -> Header:
        return header_of(self.sheet.names[self.keys[key]]) if key in self.keys else Header("")

    def _read_cell(self, field: str, header: str, cell: str, row_unit: str = "") -> tuple[Any, str]:
        """A cell's meaning under a header, or why it has none."""
        own, kind = _field(field), _field(field).kind
        unit, currency = schema.units_of(header_of(header))
        if field not in ("maturity", "strike") and not (unit or currency):
            of_the_row = mapped_header(f"value ({row_unit})", takes_days=False)
            unit, currency = schema.units_of(of_the_row if row_unit else self._header("value"))
            unit *= field != "spot"
        context = self.context._replace(unit=unit, currency=currency)
        try:
            refuse_formula(cell)
            if not isinstance(kind, Number):
                return kind.read(cell, context), ""
            found = kind.measure(cell, context)
            if own.rule is not None and not own.rule.holds(found.value):
                raise Unreadable(f"must be {own.rule.wording}")
            return found, ""
        except Unreadable as cause:
            return None, f"{header} {cell[:40]!r} {cause}"

    def _read(self, item: Item, cell: str, read: Any) -> Item:
        found, faults = dict[str, Any](), [item.fault]
        for name, field, written in (
            ("expiry", "maturity", item.written_expiry),
            ("strike", "strike", item.written_strike),
        ):
            if written:
                header = self.sheet.names[self.keys[name]].strip() if name in self.keys else name
                value, fault = read(field, header, written)
                found |= {} if fault else {name: value}
                faults.append(fault)
        if not item.fault:
            found["value"], fault = read(item.field, item.header, cell, item.written_unit)
            faults.append(fault)
        return item._replace(**found, fault=next(filter(None, faults), ""))

    def _check_units(self) -> None:
        """Refuse each bare number that the others of its field put in doubt, as in a column."""
        items, expiry = self.items, Expiry()
        for field in sorted({item.field for item in items if isinstance(item.value, Measure)}):
            own = [x.value if x.field == field and x.value else Measure() for x in items]
            check_units(_field(field).kind, field, Column(field, []), _stacked(own), self.faults)
        if items:
            times = _stacked([item.expiry for item in items])
            self.faults.add(
                expiry.might_be_days(times),
                lambda place: f"expiry {times.count[place]:g} {expiry.doubt(times.count[place])}",
            )
        for place, causes in self.faults.items():
            items[place] = items[place]._replace(fault=items[place].fault or causes[0])


def _stacked(records: list[Any]) -> Any:
    return gather_records(records, np.arange(len(records)))


def _field(name: str) -> Field:
    return schema.DATED_DIVIDEND if name == "dividends" else FIELDS.get(name, schema.PARAMETER)


def _key_columns(sheet: Sheet) -> dict[str, int]:
    """The positions of the key columns: name, field, expiry, strike and so on."""
    keys: dict[str, int] = {}
    # Beside an `Underlying` or a `Ticker`, a `Name` is the company's.
    is_second = [squeezed(x).endswith(("name", "名称", "简称")) for x in sheet.names]
    for place in np.argsort(is_second, kind="stable").tolist():
        if (key := _KEYS.field_of(sheet.names[place])) is None:
            continue
        if keys.setdefault(key, place) != place and key != "name":
            raise BookError(
                f"the market's columns {sheet.names[keys[key]]!r} and {sheet.names[place]!r} both "
                f"give {key}: remove or rename one"
            )
    if not is_header(sheet.names):
        raise BookError(
            "a market needs the columns name, field and value, or underlying with spot, vol and "
            f"the like; its header is {sheet.names[:30]}"
        )
    is_long = {"field", "value"} <= keys.keys()
    return {key: place for key, place in keys.items() if is_long or key not in _OF_THE_LONG_FORM}


def _without_spare_spots(items: list[Item]) -> list[Item]:
    """Each name keeps its spot under the likeliest header: `Spot`, then `Last`, and so on."""

    @functools.cache
    def rank(header: str) -> int:
        name = header_of(header).name
        return _VENDOR_SPOTS.index(name) if name in _VENDOR_SPOTS else -1

    best: dict[str, int] = {}
    for item in (item for item in items if item.field == "spot"):
        best[item.name] = min(rank(item.header), best.get(item.name, len(_VENDOR_SPOTS)))
    return [x for x in items if x.field != "spot" or rank(x.header) == best[x.name]]
