"""The words that describe a contract, alone or in a phrase such as "Up-and-Out Call"."""

import re
import unicodedata

from jaxparis.book.parsing.numbers import Unreadable

_SPELLINGS = {
    ("payoff", "call"): "call|c",
    ("payoff", "put"): "put|p",
    ("payoff", "cash"): "cash",
    ("exercise", "european"): "european|euro|eu|e",
    ("exercise", "american"): "american|amer|am|a",
    ("knock", "in"): "knockin|ki|in",
    ("knock", "out"): "knockout|ko|out",
    ("direction", "up"): "up|above",
    ("direction", "down"): "down|below",
    ("direction", "double"): "double|corridor",
    ("clock", "touch"): "onetouch|touch",
    ("clock", "parasian"): "parasian|cumulativeparisian|parisiancumulative|cumulative",
    ("clock", "parisian"): "parisian|consecutive",
    ("clock", "moving"): "movingwindow|moving",
    ("rebate_at", "trigger"): "attrigger|athit|trigger|hit",
    ("rebate_at", "maturity"): "atmaturity|atexpiry|maturity|expiry",
}
_FILLER = "and|option|barrier|vanilla|plain"
_ABBREVIATIONS = {"uo": "upout", "ui": "upin", "do": "downout", "di": "downin"}
_IN_PHRASE = re.compile(
    "|".join(
        sorted(
            (w for s in (*_SPELLINGS.values(), _FILLER) for w in s.split("|") if len(w) > 1),
            key=len,
            reverse=True,
        )
    )
)
_MEANINGS = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split("|")}


def meanings(cell: str, field: str) -> dict[str, str]:
    """What a cell in the column for `field` says, by field. A phrase may settle several."""
    letters = re.sub(
        r"[\s_\-\u2010-\u2015&/,()']", "", unicodedata.normalize("NFKC", cell).casefold()
    )
    letters = _ABBREVIATIONS.get(letters, letters)
    words = [letters] if letters in _MEANINGS else _IN_PHRASE.findall(letters)
    found = {_MEANINGS[word] for word in words if word in _MEANINGS}
    said = dict(found)
    is_relevant = field in said or field == "type" or (field == "knock" and letters == "vanilla")
    if "".join(words) != letters or len(said) < len(found) or not is_relevant:
        choices = [word for name, word in _SPELLINGS if name == field]
        expected = f"one of {', '.join(choices)}" if choices else "a type such as Up-and-Out Call"
        raise Unreadable(f"is not {expected}")
    return said


def flag(cell: str) -> float:
    """1 or 0 for the usual ways of saying yes and no."""
    word = cell.strip().casefold()
    if word in ("true", "yes", "y", "t", "1", "1.0", "1,0", "wahr", "vrai"):
        return 1.0
    if word in ("false", "no", "n", "f", "0", "0.0", "0,0", "falsch", "faux"):
        return 0.0
    raise Unreadable("is not true or false")
