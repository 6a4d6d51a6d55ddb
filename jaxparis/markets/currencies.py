"""Codes of currencies, the minor units in which some shares are quoted, and pairs."""

import functools
import re
import unicodedata

_BEYOND_ISO = ("CNH", "BTC", "ETH")
_SIGNS = {"€": "EUR", "£": "GBP", "US$": "USD", "₪": "ILS", "₹": "INR", "RMB": "CNY", "元": "CNY"}
_SIGNS |= {"p": "GBX", "pence": "GBX", "Pence": "GBX", "ZAc": "ZAC", "USc": "USX", "KWf": "KWd"}
_MINOR_CODES = {"GBP": "GBX", "ZAR": "ZAC", "ILS": "ILA", "USD": "USX"}
"""The minor units that have a code in capitals. Any other is written like KWd."""
_MAJOR_CODES = {minor: major for major, minor in _MINOR_CODES.items()}
_PESOS = ("ARS", "BRL", "CLP", "COP", "CUP", "DOP", "MOP", "MXN", "UYU")
"""The currencies that are written with a $, besides the dollars."""
_PAIR = re.compile(r"([A-Z]{3})[ /._-]?([A-Z]{3})(?:=X| CURNCY)?")


@functools.cache
def _decimals() -> dict[str, int]:
    """Each currency's code, with the decimal places of its minor unit."""
    import iso4217  # It parses its table on import, which a price without currencies never needs.

    listed = {currency.code: currency.exponent or 0 for currency in iso4217.Currency}
    return listed | dict.fromkeys(_BEYOND_ISO, 0)


def plain(text: str) -> str:
    """A name in one Unicode form, without what does not print."""
    return "".join(filter(str.isprintable, unicodedata.normalize("NFKC", text))).strip()


def currency_code(text: str) -> str:
    """A currency's code. A small last letter names its minor unit: GBp is GBX, or pence."""
    written = plain(text).rstrip(".")
    code = _SIGNS.get(written, written.upper())
    if re.fullmatch("[A-Z]{2}[a-z]", written) and _decimals().get(code):
        return _MINOR_CODES.get(code, written)
    return code


def major_unit(code: str) -> tuple[str, int]:
    """The currency of which `code` is a unit, and how many of that unit make one of it."""
    major = _MAJOR_CODES.get(code, code.upper())
    return major, 1 if major == code else 10 ** _decimals().get(major, 0)


def is_currency(code: str) -> bool:
    """Whether a code is that of a currency or of its minor unit."""
    return major_unit(code)[0] in _decimals()


def is_sign_of(sign: str, code: str) -> bool:
    """Whether a sign that several currencies share may stand for this one."""
    if sign == "¥":
        return code in ("JPY", "CNY", "CNH")
    return sign == "$" and (code.endswith("D") or code in _PESOS)


def is_quoted_in_minor_units(code: str) -> bool:
    """Whether an exchange prices shares in the minor unit of this currency, as London does."""
    return major_unit(code)[0] in ("GBP", "ZAR", "ILS", "KWD")


@functools.lru_cache(maxsize=2**16)
def pair_of(name: str) -> tuple[str, str] | None:
    """The currency that is priced and the one that it is priced in, if `name` is such a pair."""
    found = _PAIR.fullmatch(plain(name).upper())
    return (found[1], found[2]) if found and {*found.groups()} <= _decimals().keys() else None
