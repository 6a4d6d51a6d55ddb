"""The columns that were not read. One that looks like a term fails the rows that fill it."""

import contextlib
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from jaxparis.book.parsing.cells import Column
from jaxparis.book.parsing.columns import applies
from jaxparis.book.schema import words
from jaxparis.book.schema.fields import (
    ANY_NAMES,
    BOND_FIELDS,
    BOOK_FIELDS,
    CONVERSION_FIELDS,
    SIDE_HEADERS,
    STATUS_HEADERS,
    misspelt,
)
from jaxparis.book.schema.headers import header_of, words_of
from jaxparis.book.sheet import Sheet, as_text, is_filled, sample, texts, to_numpy
from jaxparis.trades.faults import Unreadable
from jaxparis.trades.times import squeezed

_LABELS = re.compile(
    r"ids?|no|num|number|ref|reference|ticket|isin|cusip|sedol|figi|ric|code|name|label|tags?"
    r"|description|desc|comments?|notes?|remarks?|memo|desk|book|portfolio|fund|account|trader|by"
    r"|counterparty|cpty|client|customer|broker|issuer|strategy|sector|region|country|source"
)
"""The last word of a header over ids, names or notes."""
_CHINESE_LABELS = re.compile("(代码|名称|简称|序号|备注|说明|评级|行业)$")
_RESULTS = re.compile(
    r"pnl|pl|mtm|npv|pv|delta|gamma|vega|theta|rho|distance|moneyness|change|chg|commission"
    r"|market|mkt|settle\w*|delivery|fx|exchange|model|agent|hedge|yt[mpcw]|accrued"
)
"""Words that mark a result or booking data, as in "Distance to Barrier"."""
_AMOUNTS = {"premium", "value", "weight", "return", "margin", "fee"}
"""Words that mark a result unless another marks a term, as in "Return Cap" and "Borrow Fee"."""
_RESULT_PHRASES = re.compile(
    "yieldto|currentyield|bondfloor|issuesize|^(avg|average)(cost|premium|entry|fill|volume)"
    "|溢价|价值|涨跌|涨幅|收益|换手|规模|成交|占比|年限"
)
_TERMS = re.compile(
    r"(barrier|knock|trigger|strike|exercis|rebate|multiplier|window|monitor|observ|fixing|parisian"
    r"|parasian|averag|coupon|elapsed|borrow|foreign|touch|freq|payoff|payout|particip|leverag"
    r"|gearing|protect|autocall|lookback|cliquet|reset|refix|lockout)\w*|(cap|floor|ratio)s?"
    r"|ko|ki|repo|carry|quanto|asian|avg|obs|callable|putt?able|basket|worst|accrual|buffer|upside"
    r"|loan|lending"
)
_BOND_TERMS = re.compile(r"calls?|puts?|whole|redemption|sinking|mandatory")
_CHINESE_TERMS = re.compile("强赎|赎回|回售|下修|转股|票息|利率|敲入|敲出|障碍|参与率")
_WORDS_OF_FIELDS = {
    "start|effective": ("start_date", "trade_date"),
    r"vols?|volatil\w*": ("vol",),
    "rates?": ("rate",),
    "spot|forward|fwd": ("spot",),
    r"divs?|dividends?|yields?": ("dividend_yield", "dividend"),
    r"notional|nominal|quantity|qty": ("quantity", "notional"),
}
"""Words that make a term only in a row that leaves these fields empty."""
_REFUSED_IF_MISSING = ("underlying", "reference")
"""A row that needs one of these and lacks it is refused anyway."""
_HARMLESS = ("vanilla", "plain", "standard", "bid", "ask", "offer", "mid")
_FLAGS = ("long", "short", "sign", "alive", "live", "active", "dead")
_MEASURE = re.compile(r"[+-]?\d+([.,]\d+)? ?(%|bps?|bd|d|w|m|y|(business )?days?|weeks?|months?)")
_OTHER_WORDS = (
    *("continuous", "discrete", "daily", "weekly", "monthly", "quarterly"),
    *("bermudan", "asian", "digital", "binary", "lookback", "quanto", "act360", "act365"),
    *("buy", "sell", "bought", "sold", "long", "short"),
)
_INITIALS = ({"b", "s"}, {"l", "s"}, {"c", "p"}, {"a", "e"})


class Unread(NamedTuple):
    """A column that was not read. If it looks like a term: the reason, and the rows it fails."""

    header: str
    is_label: bool
    reason: str = ""
    rows: np.ndarray | None = None

    @property
    def cause(self) -> str:
        return (
            f"{self.header!r} was not read, and may change the price: map it with --column "
            "FIELD=HEADER, or name it in --ignore-column"
        )


def is_identifier(header: str) -> bool:
    """Whether a header is `id`, `Trade ID`, `Deal No` or the like."""
    is_number = re.fullmatch(
        r"(trade|deal|ticket)(id|no|num|number|ref)|转债代码", squeezed(header)
    )
    return words_of(header)[-1:] == ["id"] or bool(is_number)


def is_label(header: str) -> bool:
    """Whether a header stands over ids, names or notes."""
    last = "".join(words_of(header)[-1:])
    return is_identifier(header) or bool(_LABELS.fullmatch(last) or _CHINESE_LABELS.search(header))


def unread_columns(
    sheet: Sheet,
    places: list[int],
    skipped: Collection[int],
    found: Mapping[str, Column],
    mapped: Collection[str],
) -> list[Unread]:
    """Classify the unread columns at `places`. The `skipped` ones count as labels."""
    unread = []
    for place in places:
        header, cells = sheet.names[place].strip(), sheet.columns[place]
        if not header and not is_filled(cells).any():
            continue
        column = Column(header or f"column {place + 1}", cells)
        field = ANY_NAMES.field_of(header)
        if place in skipped or field in mapped or (is_label(header) and not _is_term(header)):
            unread.append(Unread(column.name, is_label=True))
            continue
        reason, rows = _resemblance(column, field, found)
        unread.append(Unread(column.name, False, *((reason, rows) if rows.any() else ())))
    return unread


def _is_term(header: str) -> bool:
    """Whether a label's header is a term's after all, as "Barrier Reference" is."""
    parts = words_of(header)
    return parts[-1:] in (["reference"], ["ref"], ["code"]) and any(map(_TERMS.fullmatch, parts))


def _resemblance(
    column: Column, field: str | None, found: Mapping[str, Column]
) -> tuple[str, np.ndarray]:
    """Why a column looks like a term of the trade, and in which rows."""
    header, filled = column.name, column.filled()
    name, parts = header_of(header).name, words_of(header)

    def unless_given(*fields: str) -> np.ndarray:
        """Where a row has the field itself, another column for it only says the same again."""
        given = [found[own].filled() for own in fields if own in found]
        return filled & ~np.any(given, axis=0)

    if name in STATUS_HEADERS.split():
        return _by_cells(column, only_knocks=True)
    if field is not None and applies(field, found):
        cells = {*map(squeezed, sample(column.cells))}
        # An `Action` need be no side, and a side that is 1 throughout changes no sign.
        is_no_side = field == "side" and (name not in SIDE_HEADERS.split() or cells == {"1"})
        if is_no_side or cells <= {*_HARMLESS}:
            return _by_cells(column, only_knocks=True)
        same = {"notional": ("quantity",), "dividend": ("dividend_yield",)}.get(field, ())
        return f"its name is one for {field}", unless_given(field, *same)
    if any(map(_RESULTS.fullmatch, parts)) or _RESULT_PHRASES.search(name):
        return "", filled & False
    if name.removeprefix("is") in _FLAGS:
        return "its name may give the side, or whether it has knocked", filled
    is_currency = parts[-1:] in (["ccy"], ["currency"])
    if is_currency and not {"payout", "payoff", "quanto"} & {*parts}:
        return "", filled & False
    terms = [*filter(_TERMS.fullmatch, parts), *_CHINESE_TERMS.findall(header)]
    terms += filter(_BOND_TERMS.fullmatch, parts if found.keys() & CONVERSION_FIELDS else ())
    if terms:
        return f"its name has the word {terms[0]!r}", filled
    absent = (
        x for x in BOOK_FIELDS | BOND_FIELDS if x not in found and x not in _REFUSED_IF_MISSING
    )
    is_amount = bool(_AMOUNTS & {*parts})
    if not (field or is_amount) and (near := misspelt(header, absent)) and applies(near, found):
        return f"its name is close to {near}", filled
    for pattern, fields in _WORDS_OF_FIELDS.items():
        for word in (word for word in parts if re.fullmatch(pattern, word)):
            return f"its name has the word {word!r}", unless_given(*fields)
    return _by_cells(column, only_knocks=is_amount)


def _by_cells(column: Column, only_knocks: bool) -> tuple[str, np.ndarray]:
    """The rows with a term such as "10bd" or "Sell", where most of a column's cells are such."""
    cells = sample(column.cells)
    telling = [cell for cell in cells if _reads_as_a_term(cell)]
    is_telling = {*map(squeezed, cells)} in _INITIALS or 2 * len(telling) > len(cells)
    if is_telling and not only_knocks:
        return f"it has cells such as {(telling or cells)[0][:40]!r}", column.filled()
    knocked = [cell for cell in cells if words.says_knocked(cell)]
    rows = pc.is_in(pc.utf8_trim_whitespace(as_text(column.cells)), texts(knocked))
    return f"it has cells such as {''.join(knocked[:1])!r}", to_numpy(rows) > 0


def _reads_as_a_term(cell: str) -> bool:
    if _MEASURE.fullmatch(cell.casefold()) or squeezed(cell) in _OTHER_WORDS:
        return True
    with contextlib.suppress(Unreadable):
        # Short codes, such as EU and B, mean all sorts of things.
        return 2 < len(cell) <= 60 and bool(words.meanings(cell, "type"))
    return False
