"""A convertible bond and its market, read from a TOML term sheet.

Format 1, whose times are years, is read here. Format 2 has dates, and is read as a book's row.
"""

import contextlib
import datetime
import difflib
import math
import os
import re
import reprlib
import tomllib
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import jax

from jaxparis.book.parsing import numbers
from jaxparis.book.parsing.units import LARGEST_BARE, largest_alone
from jaxparis.book.report import BookWarning
from jaxparis.book.settings import Settings
from jaxparis.book.trades import LONGEST_LIFE
from jaxparis.contracts.clauses import IssuerCall
from jaxparis.contracts.convertible import ConvertibleBond, Coupons, Puts
from jaxparis.contracts.schedules import Fixings, Schedule
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import BlendedDiscount, HazardRate, TsiveriotisFernandes
from jaxparis.markets.curves import Dividends, RateCurve, VolCurve

FORMAT = 2
"""The newest format. A sheet that names none is in format 1, in every release."""

_MAX_BYTES = 65_536
_MAX_ENTRIES = 1000
_LIKE_DATES = [(1_900, 2_200), (20_000, 80_000), (19_000_101, 22_001_231)]
"""Numbers that are a year, a spreadsheet's serial number or YYYYMMDD, and no span of years."""
_FOR_EVER = 1e6
"""From this size on, any other number stands for never rather than for a count of days."""

Reader = Callable[[Any, str], Any]
"""Turns a TOML value into a field. It takes the value's dotted key, to name in an error."""


def read_term_sheet(
    path: str | os.PathLike[str], **settings: Any
) -> tuple[ConvertibleBond, BlackScholes]:
    """The bond and the market in a TOML file. A ValueError names the key that is wrong.

    A sheet with dates takes the `settings` of `price_book`, such as `valuation_date` and `closes`.

    >>> import jaxparis as jp
    >>> bond, market = jp.read_term_sheet("examples/convertible.toml")
    >>> bond.call.trigger
    MovingWindow(hits=20, of=30, above=65, monitoring=0.00397)
    """
    if format_of(sheet := parse_term_sheet(path)) > 1:
        return _dated(path, Settings(**settings))
    for name in settings:
        raise ValueError(f"{name} needs a term sheet with dates, which is format 2")
    parts = _fields(sheet, "", _SHEET, required=("bond", "market"))
    clauses = {name: parts.get(name) for name in ("call", "coupons", "puts")}
    _refuse_days_in_call(sheet.get("call", {}), parts["bond"]["maturity"])
    if isinstance(regular := clauses["coupons"], dict):
        maturity = _built("bond", ConvertibleBond, parts["bond"]).maturity
        clauses["coupons"] = _built("coupons", Coupons.regular, regular | {"maturity": maturity})
    return _built("bond", ConvertibleBond, parts["bond"] | clauses), parts["market"]


def _dated(
    path: str | os.PathLike[str], settings: Settings
) -> tuple[ConvertibleBond, BlackScholes]:
    from jaxparis.book.results import Book

    book = Book(path, settings)
    if causes := book.trades.faults.get(0):
        raise ValueError("; ".join(causes))
    for note in book.trades.notes:
        warnings.warn(note.removeprefix("row 0: "), BookWarning, stacklevel=3)
    market = book.trades.markets.batch(book.trades.sound().nonzero()[0])
    return book.trades.bonds[0].bond, jax.tree.map(lambda x: x[0, ...], market)


def format_of(sheet: Mapping[str, Any]) -> int:
    """The format of a parsed term sheet, or a ValueError if it is a later release's."""
    if (found := _whole(sheet.get("format", 1), "format")) > FORMAT:
        raise ValueError(f"format must be at most {FORMAT}, the newest that is read, not {found}")
    return found


def parse_term_sheet(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The tables of a TOML file that is small enough to be a term sheet."""
    with open(path, "rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ValueError(f"a term sheet may have at most {_MAX_BYTES:,} bytes")
    # The parser's memory grows as the square of the parts in a dotted key.
    for number, line in enumerate(content.split(b"\n"), 1):
        if line.count(b".") > 2 * _MAX_ENTRIES:
            key = _shown(line.partition(b"=")[0].strip().decode(errors="replace"))
            raise ValueError(f"line {number} of the term sheet, {key}, is too long")
    try:
        return tomllib.loads(content.decode("utf-8-sig"))
    except RecursionError:
        raise ValueError("the term sheet is nested too deeply") from None
    except ValueError as failure:
        raise ValueError(f"the term sheet is not valid TOML: {str(failure)[:200]}") from None


def _shown(value: Any) -> str:
    """A value as an error quotes it: short, whatever its size."""
    try:
        return reprlib.repr(value)
    except ValueError:
        return "a number that large"


def _wrong(key: str, wording: str, value: Any) -> ValueError:
    return ValueError(f"{key} must be {wording}, not {_shown(value)}")


def _number(value: Any, key: str) -> float:
    """A number, or a fraction in quotes: TOML has no way to write 1/252."""
    try:
        if isinstance(value, str):
            above, below = value.split("/")
            return float(above) / float(below)
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value)
    except (ValueError, ArithmeticError):
        pass
    raise _wrong(key, 'a number, or a fraction such as "1/252"', value)


def _share(largest_bare: float) -> Reader:
    """The reader of a fraction, or of a percentage or basis points in quotes."""

    def read(value: Any, key: str) -> float:
        if isinstance(value, str) and "/" not in value:
            with contextlib.suppress(numbers.Unreadable):
                share = numbers.share(*numbers.quantity(value[:100], mark=None, delimiter=","))
                if not math.isnan(share):
                    return share
            raise _wrong(key, 'a number, or a share in quotes such as "4%" or "300bp"', value)
        share = _number(value, key)
        if not isinstance(value, str) and largest_bare <= abs(share) < math.inf:
            raise ValueError(
                f"{key} = {share:g} is ambiguous: write a fraction such as 0.04, "
                f'or "{share:g}%" or "{share:g}bp" in quotes'
            )
        return share

    return read


def _years(value: Any, key: str) -> float:
    is_written_date = isinstance(value, str) and re.fullmatch(r"\d+([-/.])\w+\1\d+", value)
    is_date = isinstance(value, datetime.date) or is_written_date
    years = math.nan if is_date else _number(value, key)
    if is_date or any(low <= years <= high for low, high in _LIKE_DATES):
        raise ValueError(
            f"{key} must be a number of years, and {str(value)[:40]} is a date: "
            'write the time from today, such as 2.5 or "913/365", or the sheet in format 2'
        )
    if LONGEST_LIFE < years < _FOR_EVER:
        raise _counts_days(key, years)
    return years


def _refuse_days_in_call(call: Mapping[str, Any], maturity: float) -> None:
    """A bare notice or window of years that outlasts the bond is a count of days."""
    trigger = call.get("trigger", {})
    for key, value in {
        "call.notice": call.get("notice"),
        "call.trigger.window": trigger.get("window"),
        "call.trigger.elapsed": trigger.get("elapsed"),
    }.items():
        if isinstance(value, int | float) and 1 < value < _FOR_EVER and value >= maturity > 0:
            raise _counts_days(key, value)


def _counts_days(key: str, count: float) -> ValueError:
    return ValueError(
        f'{key} = {count:g} is too long to be years: write "{count:g}/365" for days, '
        f'or "{count:g}/252" for trading days'
    )


def _whole(value: Any, key: str) -> int:
    if type(value) is not int or not 1 <= value <= _MAX_ENTRIES:
        raise _wrong(key, f"a whole number from 1 to {_MAX_ENTRIES:,}", value)
    return value


def _flag(value: Any, key: str) -> bool:
    if not isinstance(value, bool):
        raise _wrong(key, "true or false", value)
    return value


def _history(value: Any, key: str) -> str:
    if not isinstance(value, str) or value.strip("01") or len(value) > _MAX_ENTRIES:
        raise _wrong(key, f'up to {_MAX_ENTRIES:,} 0s and 1s in quotes, such as "00110"', value)
    return value


def _list_of(read_entry: Reader) -> Reader:
    def read(value: Any, key: str) -> list[float]:
        if not isinstance(value, list) or not 1 <= len(value) <= _MAX_ENTRIES:
            raise _wrong(key, f"a list of 1 to {_MAX_ENTRIES:,} numbers", value)
        return [read_entry(entry, f"{key}[{i}]") for i, entry in enumerate(value)]

    return read


def refuse_unknown_keys(table: Mapping[str, Any], prefix: str, known: Collection[str]) -> None:
    """Raise a ValueError for a key that is not `known`, with the nearest that is."""
    for name in table:
        if name not in known:
            close = difflib.get_close_matches(name[:100], known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
            raise ValueError(f"{prefix}{_shown(name)[1:-1]} is not a known key; {hint}")


def _fields(
    table: Any, key: str, readers: Mapping[str, Reader], required: Iterable[str]
) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise _wrong(key, "a table", table)
    prefix = f"{key}." if key else ""
    refuse_unknown_keys(table, prefix, readers)
    for name in required:
        if name not in table:
            raise ValueError(f"{prefix}{name} is missing")
    return {name: readers[name](value, prefix + name) for name, value in table.items()}


def _built(key: str, build: Callable[..., Any], fields: dict[str, Any]) -> Any:
    try:
        return build(**fields)
    except ValueError as failure:
        raise ValueError(f"{key}: {failure}") from None


def _table(build: Callable[..., Any], required: dict[str, Reader], **optional: Reader) -> Reader:
    """The reader of a table whose keys are the arguments of `build`."""
    return lambda value, key: _built(key, build, _fields(value, key, required | optional, required))


def _number_or(table: Reader, number: Reader = _number) -> Reader:
    return lambda value, key: (table if isinstance(value, dict) else number)(value, key)


def _curve(build: Callable[..., Any], values: str, largest_bare: float) -> Reader:
    """The reader of one share or a curve of them."""
    share = _share(largest_bare)
    return _number_or(_table(build, {"times": _TIMES, values: _list_of(share)}), share)


def _one_of(selector: str, kinds: dict[str, Reader]) -> Reader:
    """The reader of a table whose key `selector` says which kind it is."""

    def read(value: Any, key: str) -> Any:
        if not isinstance(value, dict):
            raise _wrong(key, "a table", value)
        kind, names = value.get(selector), ", ".join(kinds)
        if kind is None:
            raise ValueError(f"{key}.{selector} is missing; it is one of {names}")
        if not isinstance(kind, str) or kind not in kinds:
            raise _wrong(f"{key}.{selector}", f"one of {names}", kind)
        return kinds[kind]({name: x for name, x in value.items() if name != selector}, key)

    return read


def _coupons(value: Any, key: str) -> Any:
    """Listed coupons, or the arguments of regular ones, which must wait for the maturity."""
    if isinstance(value, dict) and {"annual", "frequency"} & value.keys():
        return _fields(value, key, {"annual": _number, "frequency": _whole}, ["annual"])
    return _table(Coupons, {"times": _TIMES, "amounts": _NUMBERS}, start=_years)(value, key)


_NUMBERS, _TIMES = _list_of(_number), _list_of(_years)
_PART = _share(largest_bare=math.inf)
"""A part of a whole, which its own class keeps at 1 or less."""
_STEPPING = _number_or(_table(Schedule, {"times": _TIMES, "values": _NUMBERS}))
_SPREAD = _curve(RateCurve, "rates", LARGEST_BARE["rate"])
"""A distressed issuer's spread may be far above any rate."""
_WATCH = {
    "above": _STEPPING,
    "below": _STEPPING,
    "monitoring": _number_or(_table(Fixings, {"times": _TIMES}, step=_years), _years),
    "triggered": _flag,
}
_TRIGGERS = {
    "touch": _table(Touch, {}, **_WATCH),
    "parisian": _table(Parisian, {"window": _years}, elapsed=_years, **_WATCH),
    "parasian": _table(ParAsian, {"window": _years}, elapsed=_years, **_WATCH),
    "moving": _table(MovingWindow, {"hits": _whole, "of": _whole}, history=_history, **_WATCH),
}
_CREDITS = {
    "blended": _table(BlendedDiscount, {"spread": _SPREAD}),
    "tsiveriotis-fernandes": _table(TsiveriotisFernandes, {"spread": _SPREAD}),
    "hazard": _table(HazardRate, {"intensity": _SPREAD}, recovery=_PART, share_loss=_PART),
}
_SHEET = {
    "format": _whole,
    "bond": _table(
        dict,
        {"face": _number, "maturity": _years, "conversion_ratio": _number},
        redemption=_number,
        conversion_start=_years,
        conversion_end=_years,
    ),
    "coupons": _coupons,
    "puts": _table(Puts, {"times": _TIMES, "prices": _NUMBERS}),
    "call": _table(
        IssuerCall,
        {"price": _STEPPING},
        start=_years,
        notice=_years,
        at_once=_flag,
        trigger=_one_of("clock", _TRIGGERS),
    ),
    "market": _table(
        BlackScholes,
        {
            "spot": _number,
            "vol": _curve(VolCurve, "vols", largest_alone("vol")),
            "rate": _curve(RateCurve, "rates", largest_alone("rate")),
        },
        dividend_yield=_curve(RateCurve, "rates", largest_alone("dividend_yield")),
        credit=_one_of("model", _CREDITS),
        dividends=_table(Dividends, {"times": _TIMES}, cash=_NUMBERS, proportion=_list_of(_PART)),
    ),
}
