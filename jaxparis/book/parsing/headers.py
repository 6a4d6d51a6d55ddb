"""The usual names of columns."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow.compute as pc

from jaxparis.book.sheet import BookError, Sheet, as_text, to_arrow, to_numpy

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
    r"[\s_]*(?:[(\[]\s*(?:in )?([^)\]]*?)\s*[)\]]|(%)|[\s_](pct|percent|bps?|days|years))\s*$"
)


class Column(NamedTuple):
    """A field's cells, its header as written, and the unit that the header gives."""

    name: str
    cells: Any
    unit: str = ""


class Headers:
    """Finds fields by any of their names."""

    def __init__(self, names: Mapping[str, str], least: int) -> None:
        self.least = least
        self.fields = {
            name: field
            for field, others in names.items()
            for name in (squeezed(field), *others.split())
        }

    def field_of(self, header: str) -> tuple[str | None, str]:
        """The field that a header names, if any, and its unit: ("vol", "%") for "Vol (%)"."""
        header = header.casefold()[:200]
        unit = _UNIT.search(header)
        if unit and squeezed(header[: unit.start()]) in self.fields:
            return self.fields[squeezed(header[: unit.start()])], unit[unit.lastindex or 0]
        return self.fields.get(squeezed(header)), ""

    def is_header(self, cells: Sequence[str]) -> bool:
        return len({self.field_of(cell)[0] for cell in cells} - {None}) >= self.least

    def locate(self, sheet: Sheet) -> dict[str, Column]:
        """Each field's column. Two columns may share a field only if no row fills both."""
        found: dict[str, Column] = {}
        for name, cells in zip(sheet.names, sheet.columns, strict=True):
            field, unit = self.field_of(name)
            if field is not None:
                column = Column(name.strip(), cells, unit)
                found[field] = (
                    _merged(sheet, field, found[field], column) if field in found else column
                )
        return found

    def refuse_misspelt(self, sheet: Sheet, found: Mapping[str, Column]) -> None:
        """Raise if a column that would pass through looks like a field that would default."""
        wanted = [
            name for name, field in self.fields.items() if field not in found and len(name) > 3
        ]
        for header in sheet.names:
            name = squeezed(_UNIT.sub("", header.casefold()[:200]))
            if self.field_of(header)[0] is not None or name in _INNOCENT:
                continue
            near = difflib.get_close_matches(name, wanted, 1, 0.8)
            near += [w for w in wanted if w in _DEFAULTED and name.startswith(w)]
            if near:
                field = self.fields[near[0]]
                raise BookError(
                    f"the header has a column {header!r} but no {field}: correct its name, or "
                    f"if it means something else, add an empty {field} column"
                )


_DEFAULTED = ("dividend", "divyield", "elapsed", "rebateat", "monitoring")
_INNOCENT = ("value", "valuedate", "field", "bid", "owner", "tradedate", "evaluation", "price")


def squeezed(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


def _merged(sheet: Sheet, field: str, first: Column, second: Column) -> Column:
    cells = [as_text(column.cells) for column in (first, second)]
    filled = [to_numpy(pc.binary_length(pc.utf8_trim_whitespace(c))) > 0 for c in cells]
    both = sheet.rows[filled[0] & filled[1]]
    if len(both) or first.unit != second.unit:
        where = f"row {both[0]}: " if len(both) else ""
        raise BookError(
            f"{where}the columns {first.name!r} and {second.name!r} both give {field}: "
            "remove or rename one"
        )
    return first._replace(cells=pc.if_else(to_arrow(filled[0]), *cells))
