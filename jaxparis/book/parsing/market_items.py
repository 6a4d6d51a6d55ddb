"""The cells of a market file as items, each one value of one field of one name.

The file's two forms become one long table, whose cells are then read as a book's are.
"""

import difflib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxparis.book.parsing.aliases import ALIASES
from jaxparis.book.parsing.cells import Cells, is_nothing
from jaxparis.book.parsing.columns import unit_of
from jaxparis.book.parsing.headers import BOOK_NAMES, Column, Headers, name_and_unit, squeezed
from jaxparis.book.parsing.times import read_times
from jaxparis.book.parsing.units import LARGEST_BARE, read_rates, share
from jaxparis.book.settings import Settings
from jaxparis.book.sheet import BookError, Sheet, as_text, texts
from jaxparis.book.trades import MARKET_NUMBERS, Trades
from jaxparis.markets.data import CARRY_FIELDS, CREDIT_FIELDS, fields_of, key_of, models

SURFACE_WORDS = ("delta_convention", "atm_convention", "sticky")
WORD_FIELDS = ("currency", "model", "credit_model", *SURFACE_WORDS)
DELTA_QUOTES = ("atm", "rr25", "bf25", "rr10", "bf10")
"""The quotes of a currency pair's smile: at the money, risk reversals and butterflies."""


def _names(field: str, more: str = "") -> str:
    return f"{BOOK_NAMES.get(field, '')} {ALIASES.get(field, '')} {more}"


_KEYS = Headers(
    {
        "name": _names("underlying", "underlying asset instrument"),
        "field": "item attribute",
        "value": "quote",
        "expiry": _names("maturity", "maturity pillar term exdate"),
        "strike": _names("strike"),
        "date": _names("valuation_date", "valuationdate marketdate"),
    }
)
_SHARED = {name: _names(name) for name in (*MARKET_NUMBERS, *CREDIT_FIELDS, "currency")}
_QUOTES = {"atm": "atmvol", "rr25": "25rr 25drr", "bf25": "25bf 25dbf"}
_QUOTES |= {"rr10": "10rr 10drr", "bf10": "10bf 10dbf"}
_CASH_DIVIDENDS = Headers({"dividends": "dividend div cashdividend dividendamount"})


class Written(NamedTuple):
    """An item as its file has it. `header` names its column or its field, perhaps with a unit."""

    row: int
    name: str
    field: str
    header: str
    value: str
    expiry: str = ""
    strike: str = ""


class Item(NamedTuple):
    """An item that has been read. Its `time` in years and its `strike` are NaN if it has none."""

    written: Written
    value: Any
    """A number, or the text of a word."""
    is_share: bool
    """Whether the value had a % sign."""
    time: float
    strike: float
    is_relative: bool
    """Whether the strike is a share of the spot."""
    faults: list[str]


def parameters() -> set[str]:
    """The fields of every model, but for those that all have."""
    return {name for x in models().values() for name in fields_of(x)} - {*CARRY_FIELDS, "credit"}


def _fields() -> Headers:
    return Headers(dict.fromkeys((*parameters(), *WORD_FIELDS), "") | _QUOTES | _SHARED)


def is_header(cells: Sequence[str]) -> bool:
    keys, fields = {_KEYS.field_of(cell)[0] for cell in cells}, _fields()
    has_values = {"field", "value"} <= keys or any(fields.field_of(cell)[0] for cell in cells)
    return "name" in keys and has_values


def written_items(sheet: Sheet) -> tuple[list[Written], set[str], list[str]]:
    """A sheet's items, the dates that it gives for itself, and the headers that were not read."""
    fields, keys = _fields(), _key_columns(sheet)
    cells = [[cell.strip() for cell in as_text(column).to_pylist()] for column in sheet.columns]
    named = {key: cells[place] for key, place in keys.items()}
    others = [place for place in range(len(cells)) if place not in keys.values()]
    items, dates, unread = [], set(filter(None, named.get("date", ()))), []
    for i, row in enumerate(sheet.rows.tolist()):
        name, expiry, strike = (
            "" if key not in named or is_nothing(named[key][i]) else named[key][i]
            for key in ("name", "expiry", "strike")
        )
        given = [(sheet.names[place].strip(), cells[place][i]) for place in others]
        given += [(named["field"][i], named["value"][i])] if "field" in named else []
        for header, value in (pair for pair in given if pair[1] or i in sheet.faults):
            field = fields.field_of(header)[0] or _misspelt(header, fields)
            if expiry and _CASH_DIVIDENDS.field_of(header)[0]:
                field = "dividends"
            if _KEYS.field_of(header)[0] == "date":
                dates.add(value)
            elif field and name:
                items.append(Written(row, key_of(name), field, header, value, expiry, strike))
            elif header:
                unread.append(header if name else f"{header} with no name")
    return items, dates, list(dict.fromkeys(unread))


def _key_columns(sheet: Sheet) -> dict[str, int]:
    """The places of the columns that say whose each value is."""
    keys: dict[str, int] = {}
    # Beside an `Underlying` or a `Ticker`, a `Name` is the company's.
    for place in np.argsort([squeezed(x) == "name" for x in sheet.names], kind="stable").tolist():
        if (key := _KEYS.field_of(sheet.names[place])[0]) is None:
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
    return {key: place for key, place in keys.items() if is_long or key not in ("field", "value")}


def _misspelt(header: str, fields: Headers) -> str | None:
    """The field that a header is close to, among those that would take a default in silence."""
    silent = ["dividendyield", "dividend", "recovery", "spread", "intensity", "model"]
    near = difflib.get_close_matches(name_and_unit(header)[0], silent, 1, 0.85)
    return fields.fields[near[0]] if near else None


def read_items(
    sheet: Sheet, written: list[Written], settings: Settings
) -> tuple[list[Item], list[str]]:
    """The items with their values, and notes on how they were read."""
    table = Trades(np.array([item.row for item in written], int))
    columns = {
        "maturity": Column("expiry", texts([item.expiry for item in written])),
        "strike": Column("strike", texts([item.strike for item in written])),
    }
    numeric = {item.field for item in written} - {*WORD_FIELDS}
    columns |= {field: _column(written, field) for field in numeric}
    long = Sheet([], [], table.labels, delimiter=sheet.delimiter)
    cells = Cells(long, columns, {*columns}, table.faults)
    read_times(cells, settings, table)
    times = table.numbers["maturity"]
    for place in list(table.faults):  # A pillar may lie in the past, as no trade's maturity does.
        causes = [x for x in table.faults[place] if "before the valuation" not in x]
        table.faults[place] = [cause.replace("maturity", "expiry") for cause in causes]
    read_rates(cells, table)
    strikes, is_relative = cells.measured("strike", share)
    measured = {field: cells.measured(field, share) for field in numeric - {*LARGEST_BARE, "spot"}}
    for field in numeric & {*DELTA_QUOTES}:
        _refuse_bare_points(table, field, *measured[field])
    values = (
        table.numbers | {"spot": cells.amounts("spot")} | {f: x[0] for f, x in measured.items()}
    )
    ragged = {sheet.rows[place]: cause for place, cause in sheet.faults.items()}
    fields, items = _fields(), []
    for i, item in enumerate(written):
        faults = [ragged[item.row]] if item.row in ragged else table.faults.get(i, [])
        if item.field != "dividends" and fields.field_of(item.header)[0] is None:
            faults = [f"{item.header!r} looks like {item.field}, misspelt"]
        value = item.value if item.field in WORD_FIELDS else float(values[item.field][i])
        is_share = item.field in measured and bool(measured[item.field][1][i])
        items.append(Item(item, value, is_share, times[i], strikes[i], is_relative[i] > 0, faults))
    return items, table.notes


def _refuse_bare_points(table: Trades, field: str, value: np.ndarray, unit: np.ndarray) -> None:
    """Quotes by delta are usually in points, so only a very small bare number is a fraction."""
    table.fault(
        (unit == 0) & (abs(value) >= (1.0 if field == "atm" else 0.05)),
        f"{field} {{0:g}} is ambiguous: write {{0:g}}% or {{0:.1%}} with its sign",
        value,
    )


def _column(written: list[Written], field: str) -> Column:
    """The values of one field, and empty cells for the other items."""
    headers = list(dict.fromkeys(item.header for item in written if item.field == field))

    def cell(item: Written) -> str:
        # Under several headers, each cell takes its own unit with it.
        has_unit = len(headers) > 1 and item.value[-1:].isdigit()
        return item.value + unit_of(item.header) * has_unit if item.field == field else ""

    unit = unit_of(headers[0]) if len(headers) == 1 else ""
    return Column(headers[0], texts([cell(item) for item in written]), unit)
