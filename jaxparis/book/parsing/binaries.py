"""Trades that pay a fixed amount: digitals, one-touches and no-touches."""

import contextlib
from collections.abc import Mapping

import numpy as np

from jaxparis.book.parsing import words
from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.headers import Column, sample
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


def read_binaries(cells: Cells, trades: Trades) -> None:
    """Set the amounts, and write each one-touch and no-touch as cash behind a barrier."""
    number = trades.numbers

    def say(rows: np.ndarray, field: str, word: str) -> None:
        trades.words[field][rows] = WORDS[field].index(word)

    # Beside a call or a put, "one touch" names no more than the clock.
    is_touch = trades.is_("binary", "one touch", "no touch") & ~trades.is_("payoff", "call", "put")
    one_touch = is_touch & trades.is_("binary", "one touch") & ~trades.has("knock")
    no_touch = trades.is_("binary", "no touch")
    trades.fault(no_touch & trades.is_("knock", "in"), "a no-touch cannot be a knock-in")
    trades.fault(
        trades.is_("binary", "asset") & trades.is_("payoff", "cash"),
        "an asset-or-nothing must be a call or a put",
    )
    say(is_touch, "payoff", "cash")
    say(one_touch, "knock", "in")
    say(no_touch, "knock", "out")

    is_cash = trades.is_("payoff", "cash")
    is_digital = trades.is_("binary", "digital") & ~is_cash
    takes = is_digital | (is_cash & ~trades.has("strike")) | one_touch | (is_touch & no_touch)
    amount = np.where(takes, cells.amounts("amount", where=takes), np.nan)
    number["amount"] = np.where(is_digital, np.nan_to_num(amount, nan=1.0, posinf=np.inf), np.nan)
    number["strike"] = np.where(is_cash & ~np.isnan(amount), amount, number["strike"])

    # Paid on the touch, it is the rebate of a knock-out that pays nothing else.
    at_touch = one_touch & trades.is_("rebate_at", "trigger") & ~(number["rebate"] > 0)
    say(at_touch, "knock", "out")
    number["rebate"] = np.where(at_touch, number["strike"], number["rebate"])
    number["strike"] = np.where(at_touch, 0 * number["strike"], number["strike"])
