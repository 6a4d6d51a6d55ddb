"""Trades that pay a fixed amount: digitals, one-touches and no-touches."""

import contextlib
from collections.abc import Mapping

import numpy as np

from jaxparis.book.parsing import words
from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.headers import Column, is_filled, sample
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.trades import WORDS, Trades


def takes_amounts(columns: Mapping[str, Column]) -> bool:
    """Whether a column of amounts says what is paid. In other books it is likely a notional."""
    for field in columns.keys() & {"payoff", "type"}:
        for cell in sample(columns[field].cells):
            with contextlib.suppress(Unreadable):
                said = words.meanings(cell, field)
                is_cash = said.get("payoff") == "cash" and "strike" not in columns
                is_touch = said.get("binary", "").endswith("touch") and "payoff" not in said
                if is_cash or is_touch or said.get("binary") == "digital":
                    return True
    return False


def touches(trades: Trades) -> np.ndarray:
    """The one-touches and no-touches. Beside a call or a put, the words name only the clock."""
    return trades.is_("binary", "one touch", "no touch") & ~trades.is_("payoff", "call", "put")


def read_binaries(cells: Cells, trades: Trades) -> np.ndarray:
    """Set the amounts, and write each one-touch and no-touch as cash behind a barrier.

    Returns the rows for `pay_on_touch`.
    """
    number, no_touch = trades.numbers, trades.is_("binary", "no touch")
    # A row that says cash, in or out, and its amount in the strike has said everything itself.
    is_spelt_out = trades.is_("payoff", "cash") & trades.has("knock") & trades.has("strike")
    is_touch = touches(trades) & ~is_spelt_out
    one_touch = is_touch & ~no_touch
    for rows, cause in (
        (no_touch & trades.is_("knock", "in"), "a no-touch cannot be a knock-in"),
        (one_touch & trades.is_("knock", "out"), "a one-touch cannot be a knock-out"),
        (
            no_touch & trades.is_("payoff", "call", "put") & ~trades.has("knock"),
            "a no-touch is no call or put: leave that out, or write a knock-out",
        ),
        (
            trades.is_("binary", "asset") & trades.is_("payoff", "cash"),
            "an asset-or-nothing must be a call or a put",
        ),
    ):
        trades.fault(rows, cause)
    _say(trades, is_touch, "payoff", "cash")
    _say(trades, one_touch, "knock", "in")
    _say(trades, no_touch, "knock", "out")

    is_cash = trades.is_("payoff", "cash")
    is_digital = trades.is_("binary", "digital") & ~is_cash
    takes = is_digital | is_touch | (is_cash & ~trades.has("strike"))
    amount = np.where(takes, cells.amounts("amount", where=takes), np.nan)
    _check_amounts(cells, trades, amount, takes)
    number["amount"] = np.where(is_digital, np.nan_to_num(amount, nan=1.0, posinf=np.inf), np.nan)
    number["strike"] = np.where(is_cash & ~np.isnan(amount), amount, number["strike"])
    return one_touch & trades.is_("rebate_at", "trigger") & ~(number["rebate"] > 0)


def pay_on_touch(trades: Trades, rows: np.ndarray) -> None:
    """Write these one-touches as the rebate of a knock-out that pays nothing else."""
    number = trades.numbers
    _say(trades, rows, "knock", "out")
    number["rebate"] = np.where(rows, number["strike"], number["rebate"])
    number["strike"] = np.where(rows, 0.0, number["strike"])


def _check_amounts(cells: Cells, trades: Trades, amount: np.ndarray, takes: np.ndarray) -> None:
    """Tell the user wherever a number that was written may not be the one that is paid."""
    number, is_given = trades.numbers, ~np.isnan(amount)
    strike, pays_cash = number["strike"], takes & trades.is_("payoff", "cash") & trades.sound()
    # Some blotters repeat the barrier of a touch as its strike.
    is_barrier = (strike == number["below"]) | (strike == number["above"])
    trades.fault(
        pays_cash & ~is_given & np.isnan(strike),
        "it has no amount to pay: give one in an amount column, or in strike",
    )
    trades.note(
        pays_cash & ~is_given & is_barrier,
        "the strike equals the barrier, but was read as the amount paid: give an amount column",
    )
    if column := cells.columns.get("amount"):
        trades.note(
            pays_cash & is_given & (strike > 0) & (strike != amount) & ~is_barrier,
            f"{column.name} is what it pays, and the strike was not read",
        )
        trades.note(
            ~takes & is_filled(column.cells) & trades.sound(),
            f"{column.name} was not read: it is for digitals, touches and cash with no strike",
        )


def _say(trades: Trades, rows: np.ndarray, field: str, word: str) -> None:
    trades.words[field][rows] = WORDS[field].index(word)
