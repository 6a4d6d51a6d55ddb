"""The usual names of columns."""

import difflib
import re
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxparis.book.sheet import BookError, Sheet, as_text, is_text, to_arrow, to_numpy

BOOK_NAMES = {
    "payoff": "callput putcall cp",
    "type": "optiontype barriertype kind product producttype",
    "strike": "k strikeprice exerciseprice",
    "maturity": "t expiry expirydate expiration expirationdate maturitydate "
    "tenor timetomaturity timetoexpiry ttm",
    "exercise": "exercisestyle exercisetype style",
    "knock": "knocktype inout",
    "clock": "clocktype",
    "direction": "barrierdirection updown",
    "barrier": "b h barrierlevel barrierprice",
    "below": "lower lowerbarrier barrierlower downbarrier",
    "above": "upper upperbarrier barrierupper upbarrier",
    "reference": "referenceprice referencespot refprice initialprice initialspot",
    "window": "windowlength",
    "elapsed": "elapsedtime timeelapsed",
    "monitoring": "monitoringfrequency observation observationfrequency fixings fixingfrequency",
    "hits": "",
    "of": "",
    "history": "",
    "triggered": "",
    "rebate": "rebateamount",
    "rebate_at": "rebatetiming",
    "spot": "s s0 spotprice underlyingprice stockprice",
    "vol": "volatility sigma σ impliedvol impliedvolatility iv",
    "rate": "r interestrate riskfreerate riskfree domesticrate rd",
    "dividend_yield": "q div divyield dividend yield foreignrate",
    "valuation_date": "valuation valdate pricingdate asof asofdate",
    "start_date": "",
    "day_count": "daycountconvention",
    "calendar": "tradingcalendar",
    "underlying": "underlier ticker symbol",
    "quantity": "qty",
}
"""Each field's other names, in lower case and without spaces or punctuation."""

_UNIT = re.compile(
    r"[\s_]*(?:[(\[]\s*(?:in )?([^)\]]*?)\s*[)\]]|(?:\bin )?(%)"
    r"|[\s_](?:in )?(pct|percent|bps?|days|years))\s*$"
)


class Column(NamedTuple):
    """A field's cells, its header as written, and the unit that the header gives."""

    name: str
    cells: Any
    unit: str = ""


class Headers:
    """Finds fields by any of their names."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self.fields = {
            name: field
            for field, others in names.items()
            for name in (squeezed(field), *others.split())
        }

    def field_of(self, header: str) -> tuple[str | None, str]:
        """The field that a header names, if any, and its unit: ("vol", "%") for "Vol (%)"."""
        name, unit = name_and_unit(header)
        if name in self.fields:
            return self.fields[name], unit
        return self.fields.get(squeezed(header[:200])), ""

    def locate(self, sheet: Sheet) -> dict[str, Column]:
        """Each field's column. Two columns may share a field only if no row fills both."""
        found: dict[str, Column] = {}
        for name, cells in zip(sheet.names, sheet.columns, strict=True):
            field, unit = self.field_of(name)
            if field is not None:
                column = Column(name.strip(), cells, unit)
                found[field] = (
                    merged(sheet, field, found[field], column) if field in found else column
                )
        return found

    def refuse_misspelt(self, unread: Sequence[str], found: Container[str]) -> None:
        """Raise if a column that would pass through looks like a field that would default."""
        wanted = [
            name
            for name, field in self.fields.items()
            if field not in found and field not in _NEVER_SILENT and len(name) > 3
        ]
        for header in unread:
            name = name_and_unit(header)[0]
            if self.field_of(header)[0] is not None or _INNOCENT.fullmatch(name):
                continue
            # With another first letter it is another word: an account is no day count.
            near = difflib.get_close_matches(name, [w for w in wanted if w[0] == name[:1]], 1, 0.8)
            near += [w for w in wanted if w in _DEFAULTED and name.startswith(w)]
            if near:
                field = self.fields[near[0]]
                raise BookError(
                    f"the header has a column {header!r} but no {field}: correct its name or map "
                    f"it with --column, or if it means something else, add an empty {field} column"
                )


_DEFAULTED = ("dividend", "divyield", "elapsed", "rebateat", "monitoring")
_NEVER_SILENT = ("underlying", "reference")
"""A row that needs one of these and lacks it is refused, so a `Ticket` need not stop the book."""
_INNOCENT = re.compile(
    r"value|(value|trade|status|dividend)date|bid|price|quality|validation|director|exercised"
    r"|.+(ccy|currency|model|source|agent)"
)


def squeezed(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


def name_and_unit(header: str) -> tuple[str, str]:
    """A header's name, squeezed, and what stands beside it as a unit would."""
    header = header.casefold()[:200]
    if unit := _UNIT.search(header):
        return squeezed(header[: unit.start()]), unit[unit.lastindex or 0]
    return squeezed(header), "%" if header.lstrip().startswith("%") else ""


def is_filled(cells: pa.Array) -> np.ndarray:
    """Which cells hold more than spaces."""
    if pa.types.is_floating(cells.type):
        return ~np.isnan(to_numpy(cells))
    texts = cells if is_text(cells) else as_text(cells)
    return to_numpy(pc.binary_length(pc.utf8_trim_whitespace(texts))) > 0


def sample(cells: pa.Array) -> list[str]:
    """The first thousand distinct texts of a column, without the empty one."""
    texts = pc.unique(as_text(cells))[:1000].to_pylist()
    return [text.strip() for text in texts if text.strip()]


def merged(sheet: Sheet, field: str, first: Column, second: Column) -> Column:
    """Two columns as one. Raises if a row fills both, or if their units differ."""
    cells = [as_text(column.cells) for column in (first, second)]
    filled = [is_filled(column) for column in cells]
    both = sheet.rows[filled[0] & filled[1]]
    if len(both) or first.unit != second.unit:
        where = f"row {both[0]}: " if len(both) else ""
        raise BookError(
            f"{where}the columns {first.name!r} and {second.name!r} both give {field}: "
            "remove or rename one"
        )
    return first._replace(cells=pc.if_else(to_arrow(filled[0]), *cells))
