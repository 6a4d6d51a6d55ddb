"""How much of each trade is held: its quantity, signed by its side."""

import math

import numpy as np

from jaxparis.book.parsing import words
from jaxparis.book.parsing.cells import Cells
from jaxparis.book.trades import Trades


def read_positions(cells: Cells, trades: Trades) -> None:
    """Set the trades' signed quantities, if the book has a quantity or a side."""
    readable = trades.sound()
    if "quantity" in cells.columns:
        trades.quantity = cells.amounts("quantity")
        trades.fault(
            readable & trades.sound() & ~np.isfinite(trades.quantity),
            "quantity is empty or infinite",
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
