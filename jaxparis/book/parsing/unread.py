"""Whether a column that was not read looks like a term of the trade."""

import difflib
import re

import pyarrow as pa

from jaxparis.book.parsing import words
from jaxparis.book.parsing.aliases import says_knocked
from jaxparis.book.parsing.columns import FIELDS, HEADERS, field_called
from jaxparis.book.parsing.headers import name_and_unit, sample, squeezed
from jaxparis.book.parsing.numbers import Unreadable

_TERMS = re.compile(
    r"(barrier|knock|trigger|strike|expir|maturit|exercis|rebate|notional|nominal|multiplier"
    r"|dividend|yield|volatil|window|monitor|observ|fixing|parisian|parasian|averag|coupon|quantit"
    r"|underl|elapsed|borrow|foreign|domestic|breach|touch|freq|payoff|payout|particip|leverag)\w*"
    r"|(rate|vol|div|spot|tenor|style|side|hit|level|cap|floor|lot|size|amount|ratio|spread|unit"
    r"|contract|share|position)s?|ko|ki|qty|repo|carry|quanto|forward|fwd|start|effective|obs"
)
_NOT_TERMS = {"by", "comment", "comments", "note", "notes", "pnl", "source", "trader"}
"""Words that make a header tell of something else, as in "Rate Source"."""
_FLAGS = ("long", "short", "sign", "alive", "live", "active", "dead")
_MEASURE = re.compile(r"[+-]?\d+([.,]\d+)? ?(%|bps?|bd|d|w|m|y|(business )?days?|weeks?|months?)")
_OTHER_WORDS = (
    *("continuous", "discrete", "daily", "weekly", "monthly", "quarterly"),
    *("bermudan", "asian", "digital", "binary", "lookback", "quanto", "act360", "act365"),
)
_LOOKED_AT = 50_000
"""Rows whose cells are looked at. More would slow a large book, for a warning at best."""


def is_identifier(header: str) -> bool:
    """Whether a header is `id`, `Trade ID`, `Deal No` or the like."""
    last = _words(header)[-1:]
    return last == ["id"] or bool(
        re.fullmatch(r"(trade|deal|ticket)(id|no|num|number|ref)", squeezed(header))
    )


def resemblance(header: str, cells: pa.Array) -> str | None:
    """Why a column looks like a term of the trade, if it does. An empty one changes no price."""
    texts = sample(cells[:_LOOKED_AT])
    if not texts and len(cells) <= _LOOKED_AT:
        return None
    if reason := _by_name(header):
        return reason
    terms = [text for text in texts if _is_term(text)]
    telling = terms if 2 * len(terms) > len(texts) else [t for t in texts if says_knocked(t)]
    if telling:
        return f"it has cells such as {telling[0][:40]!r}"
    if {squeezed(text) for text in texts} in ({"b", "s"}, {"l", "s"}, {"c", "p"}, {"a", "e"}):
        return f"it has only the cells {texts[0]!r} and {texts[-1]!r}"
    return None


def _by_name(header: str) -> str | None:
    name, parts = name_and_unit(header)[0], _words(header)
    if name not in ("status", "state", "tradestatus") and (field := field_called(name)):
        return f"its name is one for {field}"
    if name.removeprefix("is") in _FLAGS:
        return "its name may give the side, or whether it has knocked"
    if _NOT_TERMS & set(parts):
        return None
    if term := next(filter(_TERMS.fullmatch, parts), None):
        return f"its name has the word {term!r}"
    known = [other for other in (*HEADERS.fields, *map(squeezed, FIELDS)) if len(other) > 4]
    near = difflib.get_close_matches("".join(parts), known, 1, 0.85)
    return f"its name is close to {field_called(near[0])}" if near else None


def _words(header: str) -> list[str]:
    """The words of "KO_level2" or "knockLevel", in lower case."""
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", header[:200])]


def _is_term(cell: str) -> bool:
    if _MEASURE.fullmatch(cell.casefold()) or squeezed(cell) in _OTHER_WORDS:
        return True
    if len(cell) < 3 or len(cell) > 60:  # Short codes, such as EU and B, mean all sorts of things.
        return False
    try:
        return bool(words.meanings(cell, "type"))
    except Unreadable:
        return squeezed(cell) in ("buy", "sell", "bought", "sold", "long", "short")
