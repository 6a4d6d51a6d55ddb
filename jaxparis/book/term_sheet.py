"""A convertible bond and its market, read from a TOML term sheet."""

import os
import warnings
from typing import Any

import jax
import numpy as np

from jaxparis.book.bonds.toml import format_of, parse_term_sheet
from jaxparis.book.bonds.undated import read_undated
from jaxparis.book.report import BookWarning
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings
from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.markets.black_scholes import BlackScholes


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
    if format_of(sheet := parse_term_sheet(path)) == 1:
        for name in settings:
            raise ValueError(f"{name} needs a term sheet with dates, which is format 2")
        return read_undated(sheet)
    trades = Book(path, Settings(**settings)).trades
    trades.faults.raise_first()
    for note in trades.faults.notes:
        warnings.warn(note.removeprefix("row 0: "), BookWarning, stacklevel=2)
    market = trades.markets.batch(np.arange(1))
    return trades.bonds[0].bond, jax.tree.map(lambda x: x[0, ...], market)
