"""From a sheet's columns to trades."""

import functools
import math
from decimal import Decimal

import numpy as np

from jaxparis.book.parsing import numbers, words
from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.headers import BOOK_NAMES, Headers
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.parsing.times import read_times
from jaxparis.book.parsing.units import LARGEST_BARE
from jaxparis.book.settings import Settings
from jaxparis.book.sheet import BookError, Sheet
from jaxparis.book.trades import NUMBERS, REQUIRED, WORDS, Trades

HEADERS = Headers(BOOK_NAMES, least=4)


def read_trades(sheet: Sheet, settings: Settings) -> Trades:
    """The trades that a sheet describes. A row that is not clear has a fault, never a guess."""
    columns = HEADERS.locate(sheet)
    HEADERS.refuse_misspelt(sheet, columns)
    present = {*columns, *(["payoff"] if "type" in columns else [])}
    if missing := [field for field in REQUIRED if field not in present]:
        raise BookError(
            f"the book has no column for {', '.join(missing)}; its header is {sheet.names[:30]}"
        )
    trades = Trades(sheet.rows)
    cells = Cells(sheet, columns, {*NUMBERS, "barrier", "reference", "quantity"}, trades.faults)
    _read_words(cells, trades)
    read_times(cells, settings, trades)
    _read_levels(cells, trades)
    _read_rates(cells, trades)
    for field in ("spot", "rebate", "hits", "of"):
        trades.numbers[field] = cells.amounts(field)
    trades.numbers["triggered"] = cells.mapped("triggered", words.flag, math.nan)
    trades.history = cells.mapped("history", _history, "")
    trades.underlying = cells.mapped("underlying", str, "")
    trades.calendar = cells.mapped("calendar", str, settings.calendar or "")
    if "quantity" in columns:
        readable = trades.sound()
        trades.quantity = cells.amounts("quantity")
        trades.fault(
            readable & trades.sound() & ~np.isfinite(trades.quantity),
            "quantity is empty or infinite",
        )
    # The cells of a ragged row may have shifted, so what they seem to say is no help.
    trades.faults.update({position: [cause] for position, cause in sheet.faults.items()})
    trades.check()
    return trades


def _read_words(cells: Cells, trades: Trades) -> None:
    for column in (*WORDS, "type"):
        said, places = cells.parsed(column, functools.partial(words.meanings, field=column), {})
        for field in {field for meaning in said for field in meaning}:
            codes = [WORDS[field].index(m[field]) if field in m else -1 for m in said]
            new, old = np.array(codes, np.int8)[places], trades.words[field]
            clash = (new >= 0) & (old >= 0) & (new != old)
            trades.fault(
                clash, f"{cells.columns[column].name} contradicts another column on the {field}"
            )
            trades.words[field] = np.maximum(new, old)


def _read_levels(cells: Cells, trades: Trades) -> None:
    found = {
        field: cells.measured(field, _share) for field in ("strike", "barrier", "below", "above")
    }
    relative = np.any([unit > 0 for _, unit in found.values()], axis=0)
    reference = cells.amounts("reference", where=relative)
    levels = {}
    for field, (value, unit) in found.items():
        levels[field] = np.where(unit > 0, value * reference, value)
        trades.fault(
            (unit > 0) & np.isnan(reference),
            f"{field} is a percentage: give the price that it is of in a reference column",
        )
    barrier = levels.pop("barrier")
    given, up, down = (
        ~np.isnan(barrier),
        trades.is_("direction", "up"),
        trades.is_("direction", "down"),
    )
    twice = given & ~(np.isnan(levels["below"]) & np.isnan(levels["above"]))
    trades.fault(twice, "barrier and below or above both give a level: keep one")
    trades.fault(
        given & ~twice & ~(up | down),
        "barrier has no direction: say up or down in type or direction, or use below and above",
    )
    levels["above"] = np.where(given & up, barrier, levels["above"])
    levels["below"] = np.where(given & down, barrier, levels["below"])
    trades.numbers.update(levels)


def _read_rates(cells: Cells, trades: Trades) -> None:
    for field, largest in LARGEST_BARE.items():
        value, unit = cells.measured(field, _share)
        name = (
            cells.columns[field].name.replace("{", "").replace("}", "")
            if field in cells.columns
            else field
        )
        doubtful = (unit == 0) & (abs(value) >= largest) & np.isfinite(value)
        trades.fault(
            doubtful,
            f"{name} {{:g}} is ambiguous: write a fraction such as 0.2, or 20% with its sign",
            value,
        )
        trades.numbers[field] = value


def _share(value: Decimal, unit: str) -> tuple[float, int]:
    if math.isnan(fraction := numbers.share(value, unit)):
        raise Unreadable(f"has the unit {unit!r}, which is not % or bp")
    return fraction, 1


def _history(cell: str) -> str:
    flags = cell.removeprefix("'").removesuffix(".0").replace(" ", "")
    if flags.strip("01"):
        raise Unreadable("is not a run of 0s and 1s: keep the column as text")
    return flags
