"""`jaxparis price` for a convertible's term sheet: one row of results."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxparis.bonds import bond_floor, parity
from jaxparis.book.term_sheet import read_term_sheet
from jaxparis.book.valuation import figures_of
from jaxparis.cli import output
from jaxparis.cli.options import pricing_run
from jaxparis.methods.base import Method
from jaxparis.pricing import prepare, price
from jaxparis.status import Status

_BOOK_FLAGS = ("valuation_date", "date_order", "calendar", "closes", "next_close", "sheet")


def price_term_sheet(
    options: argparse.Namespace, method: Method | None, deliver: Callable[[dict[str, Any]], None]
) -> int:
    from jaxparis.book.sheet import texts, to_arrow

    for name in _BOOK_FLAGS:
        if getattr(options, name):
            raise ValueError(f"--{name.replace('_', '-')} applies to books, not to a term sheet")
    bond, market = read_term_sheet(options.book)
    terms, sized = prepare(bond, market, method)
    with pricing_run(options, 2) as (progress, kernels):
        found = figures_of(sized, terms, market, options.greeks, kernels)
        progress(1)
        found |= {
            "clean_price": found["price"] - bond.accrued(),
            "parity": np.asarray(parity(bond, market)),
            "bond_floor": np.asarray(bond_floor(bond, market)),
        }
    status = Status(int(found.pop("status")))
    numbers = {name: to_arrow(np.array([value], float)) for name, value in found.items()}
    columns = {"id": texts([Path(options.book).stem])}
    columns |= {name: numbers.pop(name) for name in ("price", "error")}
    deliver(columns | {"method": texts([sized.name]), "status": texts([status.wording])} | numbers)
    if options.plot:
        _draw(bond, market, method, options.plot)
    return int(status != Status.OK)


def _draw(bond: Any, market: Any, method: Method | None, path: str) -> None:
    from jaxparis import plot

    ladder = market.replace(spot=market.spot * np.linspace(0.4, 1.8, 29))
    curves = {"bond": price(bond, ladder, method), "parity": parity(bond, ladder)}
    output.save_figure(plot.curves(ladder.spot, curves, "spot", "value"), path)
