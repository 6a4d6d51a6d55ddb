"""Codes of currencies, and the pairs that they make."""

import re
import unicodedata

_CODES = (
    "USD EUR GBP JPY CHF AUD CAD NZD CNY CNH HKD SGD KRW INR TWD THB MYR IDR PHP VND SEK NOK DKK "
    "ISK PLN CZK HUF RON RUB TRY ILS AED SAR QAR KWD EGP NGN KES ZAR BRL MXN CLP COP PEN ARS "
    "XAU XAG XPT XPD BTC ETH"
)
_SIGNS = {"€": "EUR", "£": "GBP", "US$": "USD", "GBp": "GBX", "ZAc": "ZAC", "RMB": "CNY"}
_PAIR = re.compile(r"([A-Z]{3})[ /._-]?([A-Z]{3})(?:=X| CURNCY)?")

HUNDREDTHS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}
"""The units in which some shares are quoted, each with the currency of which it is a hundredth."""


def plain(text: str) -> str:
    """A name in one Unicode form, without what does not print."""
    return "".join(filter(str.isprintable, unicodedata.normalize("NFKC", text))).strip()


def currency_code(text: str) -> str:
    """A currency's code in capitals. Pence, written GBp, are GBX."""
    code = plain(text).rstrip(".")
    return _SIGNS.get(code, code.upper())


def is_currency(code: str) -> bool:
    return code in _CODES.split()


def pair_of(name: str) -> tuple[str, str] | None:
    """The currency that is priced and the one that it is priced in, if `name` is such a pair."""
    found = _PAIR.fullmatch(plain(name).upper())
    return (found[1], found[2]) if found and all(map(is_currency, found.groups())) else None
