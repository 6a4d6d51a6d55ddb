"""A header as a name and a unit: "Vol (%)" is the vol, in percent."""

import re
import unicodedata
from typing import NamedTuple

from jaxparis.book.schema.numbers import CURRENCY_SIGNS, without_currency
from jaxparis.trades.times import squeezed

_UNIT = re.compile(
    r"[\s_]*(?:[(\[]\s*(?:in )?([^)\]]*?)\s*[)\]]|(?:\bin )?(%)"
    r"|[\s_](?:in )?(pct|percent|bps?|days|years))\s*$",
    re.IGNORECASE,
)
_DESCRIPTION = re.compile(r"decimal|date|p\.a\.|annual|mid|close")
"""Words in a header's brackets that do not change a number."""
_SCALE = re.compile(
    r"%|pct|percent|bps?|'?000s?|k|mm?|mn|bn|thousands|millions"
    r"|h|d|bd|w|y|yrs?|.*(hour|day|week|month|year)s?"
)


class Header(NamedTuple):
    """A header's name, squeezed, and the unit and the currency that it gives its bare numbers."""

    name: str
    unit: str = ""
    currency: str = ""


def header_of(written: str) -> Header:
    written = unicodedata.normalize("NFKC", written[:200])
    if found := _UNIT.search(written):
        name, (unit, currency) = (
            written[: found.start()],
            without_currency(found[found.lastindex or 0]),
        )
    else:
        name, unit, currency = written, "%" * written.lstrip().startswith("%"), ""
    signs = "".join(sign for sign in name if sign in CURRENCY_SIGNS)
    unit = "" if _DESCRIPTION.fullmatch(unit) else re.sub(r"^% ?(p\.?a\.?|(of )?spot)$", "%", unit)
    return Header(squeezed(name), unit, currency or without_currency(signs)[1])


def mapped_header(written: str, takes_days: bool) -> Header:
    """The unit of a header that the user has mapped, such as "Mid (%)" or "Days Above".

    Its brackets may hold any description, as in "Funding (OIS)".
    """
    header = header_of(written)
    if takes_days and (days := re.search("(bus|business|trading|working)?days", squeezed(written))):
        return header._replace(unit="bd" if days[1] else "days")
    return header if _SCALE.fullmatch(header.unit) else header._replace(unit="")


def words_of(written: str) -> list[str]:
    """The words of "KO_level2" or "knockLevel", in lower case."""
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", written[:200])]
