"""How much of each trade is held, signed by its side, and in which currency."""

import math
import re
from decimal import Decimal

import numpy as np

from jaxparis.book.parsing import words
from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.numbers import CURRENCY, Unreadable
from jaxparis.book.trades import Trades
from jaxparis.markets.currencies import currency_code, pair_of

_POWERS = dict.fromkeys(("k", "000", "000s", "'000", "thousands"), 3)
_POWERS |= dict.fromkeys(("m", "mm", "mn", "mio", "million", "millions"), 6) | {"bn": 9}


def read_currencies(cells: Cells, trades: Trades) -> None:
    """Set the currency of each price. A pair's is its second, whatever the row says."""
    written = cells.mapped("currency", currency_code, "")
    pairs, places = cells.parsed("underlying", pair_of, None)
    trades.currency = written
    if any(pairs):
        first, second = (
            np.array([x[i] if x else "" for x in pairs], object)[places] for i in (0, 1)
        )
        trades.currency = np.where(second != "", second, written)
        trades.note(
            (second != "") & (written != "") & (written != first) & (written != second),
            "its currency is neither of its pair's, and was not read: it is priced in the second",
        )


def notionals(cells: Cells, rows: np.ndarray) -> np.ndarray:
    """The notionals of the masked rows, which may be written as 250k or 1.5m."""

    def scaled(value: Decimal, unit: str) -> tuple[float, int]:
        if (power := _POWERS.get(re.sub(CURRENCY, "", unit).strip())) is None:
            raise Unreadable(f"has the unit {unit!r}, which is not k, m or bn")
        return float(value.scaleb(power)), 0

    return np.where(rows, cells.measured("notional", scaled, where=rows)[0], np.nan)


def _units_of_notional(cells: Cells, trades: Trades, rows: np.ndarray) -> np.ndarray:
    """The quantities that the notionals of the masked rows stand for."""

    def currency_in(text: str) -> str:
        found = re.search(CURRENCY, text.casefold().replace("_", " "))
        return currency_code(found[0].replace("$", "USD").replace("¥", "JPY")) if found else ""

    notional, number, name = notionals(cells, rows), trades.numbers, cells.columns["notional"].name
    stated = cells.mapped("notional_currency", currency_code, "")
    stated = np.where(stated == "", cells.mapped("notional", currency_in, ""), stated)
    stated = np.where(stated == "", currency_in(name), stated)
    first = cells.mapped("underlying", lambda name: (pair_of(name) or ("",))[0], "")
    is_own = rows & ~np.isnan(trades.unit_notional)
    is_fixed = rows & ~is_own & (trades.is_("payoff", "cash") | trades.has("amount"))
    is_usual = rows & ~is_own & ~is_fixed
    is_money = is_usual & (stated != "") & (stated != first)
    # A one-touch that is paid on the touch is all rebate.
    paid = np.where(trades.has("amount"), number["amount"], number["strike"])
    is_whole = is_fixed & (np.where(paid == 0, number["rebate"], paid) != 1)
    trades.fault(
        (is_money | (is_fixed & ~is_whole))
        & (stated != "")
        & (trades.currency != "")
        & (stated != trades.currency),
        "its notional is in {}, which is not the currency of its price",
        stated,
    )
    trades.note(is_whole, f"it has its own amount to pay, so {name} gives only its sign")
    trades.note(
        is_usual & (stated == "") & (first == ""),
        f"{name} was read in units of the underlying: if it is money, add a notional_currency",
    )
    reference = cells.amounts("reference", where=is_money)
    unit = np.where(is_money, np.where(reference > 0, reference, number["strike"]), 1.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        units = notional / np.where(is_own, trades.unit_notional, unit)
    return np.where(is_whole, np.sign(notional), units)


def read_positions(cells: Cells, trades: Trades) -> None:
    """Set the trades' signed quantities, if the book has a quantity, a notional or a side."""
    readable = trades.sound()
    if given := [name for name in ("quantity", "notional") if name in cells.columns]:
        held = cells.amounts("quantity")
        if "notional" in given:
            empty = np.isnan(held)
            held = np.where(empty, _units_of_notional(cells, trades, empty), held)
        trades.quantity = held
        trades.fault(
            readable & trades.sound() & ~np.isfinite(held), f"{given[0]} is empty or infinite"
        )
    if "side" not in cells.columns:
        return
    name, quantity = cells.columns["side"].name, trades.quantity
    if quantity is None:
        quantity = np.ones(trades.size)
        trades.notes.append(f"the book has {name!r} but no quantity: each row counts as one unit")
    side = cells.mapped("side", words.side, math.nan)
    trades.fault(
        (side > 0) & (quantity < 0),
        f"{name} says bought, but the quantity is negative: correct one of them",
    )
    # Where some sale has a positive quantity, the side carries the sign. A negative sale may then
    # be short or the reversal of a sale, and a positive quantity without a side may be either.
    if ((side < 0) & (quantity > 0)).any():
        trades.fault(
            (side < 0) & (quantity < 0),
            f"{name} says sold and the quantity is negative, while other sales have a positive "
            "one: give all of them the same sign",
        )
        trades.fault(
            readable & trades.sound() & np.isnan(side) & (quantity > 0),
            f"{name} is empty: say buy or sell",
        )
    trades.quantity = np.where(side < 0, -abs(quantity), quantity)
