"""A term sheet in format 1, whose tables are the fields of contracts, with times in years."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxparis.book.bonds.toml import refuse_unknown_keys, shown
from jaxparis.book.schema.fields import FIELDS, RATE
from jaxparis.book.schema.kinds import MOST_ENTRIES, Context, Kind, Number
from jaxparis.contracts.clauses import IssuerCall
from jaxparis.contracts.convertible import ConvertibleBond, Coupons, Puts
from jaxparis.contracts.schedules import Fixings, Schedule
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import BlendedDiscount, HazardRate, TsiveriotisFernandes
from jaxparis.markets.curves import Dividends, RateCurve, VolCurve
from jaxparis.trades.coupons import DAYS_A_YEAR
from jaxparis.trades.times import LONGEST_LIFE, Unit

_FOR_EVER = 1e6
"""A time of at least this many years means "never", and is not mistaken for a count of days."""

Reader = Callable[[Any, str], Any]
"""Turns a TOML value into a field. It takes the value's dotted key, to name in an error."""


def read_undated(sheet: dict[str, Any]) -> tuple[ConvertibleBond, BlackScholes]:
    parts = _fields(sheet, "", _SHEET, required=("bond", "market"))
    clauses = {name: parts.get(name) for name in ("call", "coupons", "puts")}
    _refuse_days_in_call(sheet.get("call", {}), parts["bond"]["maturity"])
    if isinstance(regular := clauses["coupons"], dict):
        maturity = _built("bond", ConvertibleBond, parts["bond"]).maturity
        clauses["coupons"] = _built("coupons", Coupons.regular, regular | {"maturity": maturity})
    return _built("bond", ConvertibleBond, parts["bond"] | clauses), parts["market"]


def _wrong(key: str, wording: str, value: Any) -> ValueError:
    return ValueError(f"{key} must be {wording}, not {shown(value)}")


def _of_kind(kind: Kind) -> Reader:
    """The reader of a value of this kind, or of a fraction in quotes: TOML cannot write 1/252."""

    def read(value: Any, key: str) -> Any:
        if isinstance(value, str) and re.fullmatch(r"[^/]+/[^/]+", value):
            with contextlib.suppress(ValueError, ArithmeticError):
                above, below = value.split("/")
                return float(above) / float(below)
        try:
            return kind.read(value, Context(mark=None))
        except (ValueError, OverflowError) as cause:
            raise ValueError(f"{key} = {shown(value)} {str(cause)[:200]}") from None

    return read


def _years(value: Any, key: str) -> float:
    if isinstance(time := _of_kind(FIELDS["maturity"].kind)(value, key), float):
        return time
    if time.unit == Unit.DATE or (time.unit == Unit.BARE and 1900 <= time.count <= 2200):
        raise ValueError(
            f"{key} must be a number of years, and {str(value)[:40]} is a date: "
            'write the time from today, such as 2.5 or "913/365", or the sheet in format 2'
        )
    if LONGEST_LIFE < (years := float(time.years(DAYS_A_YEAR))) < _FOR_EVER:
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
    if type(value) is not int or not 1 <= value <= MOST_ENTRIES:
        raise _wrong(key, f"a whole number from 1 to {MOST_ENTRIES:,}", value)
    return value


def _flag(value: Any, key: str) -> bool:
    if not isinstance(value, bool):
        raise _wrong(key, "true or false", value)
    return value


def _history(value: Any, key: str) -> str:
    if not isinstance(value, str) or value.strip("01") or len(value) > MOST_ENTRIES:
        raise _wrong(key, f'up to {MOST_ENTRIES:,} 0s and 1s in quotes, such as "00110"', value)
    return value


def _list_of(read_entry: Reader) -> Reader:
    def read(value: Any, key: str) -> list[float]:
        if not isinstance(value, list) or not 1 <= len(value) <= MOST_ENTRIES:
            raise _wrong(key, f"a list of 1 to {MOST_ENTRIES:,} numbers", value)
        return [read_entry(entry, f"{key}[{i}]") for i, entry in enumerate(value)]

    return read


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


_number = _of_kind(Number())


def _number_or(table: Reader, number: Reader = _number) -> Reader:
    return lambda value, key: (table if isinstance(value, dict) else number)(value, key)


def _curve(build: Callable[..., Any], values: str, kind: Kind) -> Reader:
    """The reader of one vol, rate or spread, or of a curve of them."""
    read_level = _of_kind(kind)
    return _number_or(_table(build, {"times": _TIMES, values: _list_of(read_level)}), read_level)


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
_FRACTION = _of_kind(FIELDS["recovery"].kind)
_NUMBER_OR_SCHEDULE = _number_or(_table(Schedule, {"times": _TIMES, "values": _NUMBERS}))
_SPREAD = _curve(RateCurve, "rates", dataclasses.replace(RATE, most=0.99))
"""This format promises fractions, and a distressed issuer's spread may be far above any rate."""
_WATCH = {
    "above": _NUMBER_OR_SCHEDULE,
    "below": _NUMBER_OR_SCHEDULE,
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
    "hazard": _table(HazardRate, {"intensity": _SPREAD}, recovery=_FRACTION, share_loss=_FRACTION),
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
        {"price": _NUMBER_OR_SCHEDULE},
        start=_years,
        notice=_years,
        at_once=_flag,
        trigger=_one_of("clock", _TRIGGERS),
    ),
    "market": _table(
        BlackScholes,
        {
            "spot": _number,
            "vol": _curve(VolCurve, "vols", FIELDS["vol"].kind),
            "rate": _curve(RateCurve, "rates", RATE),
        },
        dividend_yield=_curve(RateCurve, "rates", RATE),
        credit=_one_of("model", _CREDITS),
        dividends=_table(
            Dividends, {"times": _TIMES}, cash=_NUMBERS, proportion=_list_of(_FRACTION)
        ),
    ),
}
