"""The words that describe a contract, alone or in a phrase such as "Up-and-Out Call"."""

import re
import unicodedata

from jaxparis.markets.currencies import is_currency
from jaxparis.trades.faults import Unreadable

_SPELLINGS = {
    ("payoff", "call"): "call|c",
    ("payoff", "put"): "put|p",
    ("payoff", "cash"): "cash",
    ("binary", "digital"): "digital|binary|cashornothing",
    ("binary", "asset"): "asset|assetornothing",
    ("binary", "one touch"): "onetouch",
    ("binary", "no touch"): "notouch",
    ("exercise", "european"): "european|euro|eu|e",
    ("exercise", "american"): "american|amer|am|a",
    ("knock", "in"): "knockin|ki|in",
    ("knock", "out"): "knockout|ko|out",
    ("knock", "kiko"): "kiko|koki|knockinknockout|knockinandknockout",
    ("direction", "up"): "up|above",
    ("direction", "down"): "down|below",
    ("direction", "double"): "double|corridor",
    ("direction", "reverse"): "reverse",
    ("product", "autocallable"): "snowball|autocallable|autocall|phoenix",
    ("product", "fader"): "fader",
    ("product", "range accrual"): "rangeaccrual",
    ("product", "step"): "step",
    ("clock", "touch"): "onetouch|notouch|touch",
    ("clock", "parasian"): "parasian|cumulativeparisian|parisiancumulative|cumulative",
    ("clock", "parisian"): "parisian|consecutive",
    ("clock", "moving"): "movingwindow|moving",
    ("rebate_at", "trigger"): "attrigger|athit|trigger|hit",
    ("rebate_at", "maturity"): "atmaturity|atexpiry|maturity|expiry",
}
CHOICES = {
    field: tuple(word for own, word in _SPELLINGS if own == field) for field, _ in _SPELLINGS
}
"""The words that each field may have."""
_FILLER = "and|option|barrier|vanilla|plain|note"
_ABBREVIATIONS = {
    "uo": "upout",
    "ui": "upin",
    "do": "downout",
    "di": "downin",
    "ot": "onetouch",
    "nt": "notouch",
    "dot": "doubleonetouch",
    "dnt": "doublenotouch",
}
_CURRENCIES = re.compile(r"\b([A-Z]{3})\W+((?i:call|put))\b(?:\W+([A-Z]{3})\W+((?i:call|put))\b)?")
"""As in "USD Call JPY Put"."""
_IN_PHRASE = re.compile(
    "|".join(
        sorted(
            (w for s in (*_SPELLINGS.values(), _FILLER) for w in s.split("|") if len(w) > 1),
            key=len,
            reverse=True,
        )
    )
)
_MEANINGS = {
    word: {meaning for meaning, others in _SPELLINGS.items() if word in others.split("|")}
    for words in _SPELLINGS.values()
    for word in words.split("|")
}
_KNOCKED = {
    word: said
    for said, spellings in {
        "yes": "true yes y t 1 1.0 1,0 wahr vrai knocked triggered hit barrierhit touched breached",
        "no": "false no n f 0 0.0 0,0 falsch faux alive live open intact untouched untriggered "
        "unknocked notknocked notknockedin notknockedout nottriggered nothit nottouched "
        "notbreached",
        "in": "knockedin ki activated",
        "out": "knockedout ko dead",
        "active": "active",
    }.items()
    for word in spellings.split()
}
_SIDES = {
    word: sign
    for sign, spellings in {
        1.0: "buy b bought bot long l purchase purchased buyer buytoopen buytoclose bto btc "
        "1 +1 1.0",
        -1.0: "sell s sold sld short sale seller write written sellshort shortsell selltoopen "
        "selltoclose sto stc -1 -1.0",
    }.items()
    for word in spellings.split()
}


def meanings(cell: str, field: str) -> dict[str, str]:
    """What a cell in the column for `field` says, by field. A phrase may settle several."""
    if found_pair := _CURRENCIES.search(cell):
        first, word, second, other = found_pair.groups()
        if is_currency(first) and (
            not second or (is_currency(second) and word.lower() != other.lower())
        ):
            rest = cell[: found_pair.start()] + word + cell[found_pair.end() :]
            return meanings(rest, field) | {"currencies": f"{first} {second or ''}"}
    letters = re.sub("(^|call|put)r(k[io])(?=$|call|put)", r"\1reverse\2", _letters(cell))
    letters = _ABBREVIATIONS.get(letters, letters)
    if re.search("(call|put)(european|american)barrier$", letters):
        raise Unreadable("says how its barrier is watched: give that as the monitoring")
    words = [letters] if letters in _MEANINGS else _IN_PHRASE.findall(letters)
    found = {meaning for word in words for meaning in _MEANINGS.get(word, ())}
    said = dict(found)
    is_relevant = field in said or field == "type" or (field == "knock" and letters == "vanilla")
    is_relevant |= field == "payoff" and "binary" in said
    if "".join(words) != letters or len(said) < len(found) or not is_relevant:
        choices = [word for word in CHOICES.get(field, ()) if word != "reverse"]
        expected = f"one of {', '.join(choices)}" if choices else "a type such as Up-and-Out Call"
        raise Unreadable(f"is not {expected}")
    return said


def knocked(cell: str) -> str:
    """What a cell says of a barrier's past: "yes" or "no", or "in" or "out" if it says which way.

    It may also be "active", which is no for a knock-out and could be either for a knock-in.
    """
    if (said := _KNOCKED.get(_key(cell))) is None:
        raise Unreadable("is not true or false, alive, knocked in or knocked out")
    return said


def barrier_style(cell: str) -> str:
    """Whether a barrier is "european", which is watched only at expiry, or "american"."""
    letters = _letters(cell)
    if re.fullmatch("e|eu|euro|european|(at)?(expiry|maturity)(only)?|terminal", letters):
        return "european"
    if re.fullmatch("a|am|amer|american|continuous", letters):
        return "american"
    raise Unreadable("is not european or american: give any other watch as the monitoring")


def says_knocked(cell: str) -> bool:
    """Whether a cell says, whatever its header, that a barrier has fired."""
    return bool(re.fullmatch("knocked(in|out)?|barrierhit|k[io]|triggered|touched", _letters(cell)))


def side(cell: str) -> float:
    """1 for a trade that was bought, and −1 for one that was sold."""
    if (sign := _SIDES.get(_key(cell))) is None:
        raise Unreadable("is not buy or sell, nor long or short")
    return sign


def _key(cell: str) -> str:
    """A phrase without its spaces and hyphens, or a number with its sign."""
    return _letters(cell) if cell[:1].isalpha() else cell


def _letters(cell: str) -> str:
    return re.sub(r"[\s_\-\u2010-\u2015&/,()']", "", unicodedata.normalize("NFKC", cell).casefold())
