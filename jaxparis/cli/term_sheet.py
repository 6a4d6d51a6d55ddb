"""`jaxparis price` for a convertible's term sheet: one row of results."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxparis import plot
from jaxparis.analytics.bonds import bond_floor, parity
from jaxparis.book.batches import figures_of
from jaxparis.book.bonds.toml import format_of, parse_term_sheet
from jaxparis.book.results import Book
from jaxparis.book.sheet import texts, to_arrow
from jaxparis.book.term_sheet import read_term_sheet
from jaxparis.cli import output
from jaxparis.cli.books import settings_of
from jaxparis.cli.options import pricing_run
from jaxparis.methods.base import Method
from jaxparis.pricing import prepare, price
from jaxparis.status import Status

_DATED_FLAGS = (
    *("valuation_date", "date_order", "calendar", "closes", "next_close"),
    *("market", "currency", "chances"),
)

Deliver = Callable[[dict[str, Any]], None]


def price_term_sheet(options: argparse.Namespace, method: Method | None, deliver: Deliver) -> int:
    for name in ("column", "sheet"):
        if getattr(options, name):
            raise ValueError(f"--{name} is for books: a term sheet has no {name}s")
    is_dated = format_of(parse_term_sheet(options.book)) > 1
    return (_price_dated if is_dated else _price_undated)(options, method, deliver)


def _price_dated(options: argparse.Namespace, method: Method | None, deliver: Deliver) -> int:
    book = Book(options.book, settings := settings_of(options))
    book.trades.faults.raise_first()
    with pricing_run(options, 1) as (progress, kernels):
        requests = {"greeks": options.greeks, "next_close": options.next_close}
        book.price(progress, options.chances, method=method, kernels=kernels, **requests)
    filled = {name: cells for name, cells in book.results.items() if not cells.null_count}
    if output.may_replace(options.output, book.has_priced_nothing()):
        deliver({"id": book.columns()["id"], "price": book.results["price"]} | filled)
    if options.plot and output.may_replace(options.plot, book.has_priced_nothing()):
        _draw(*read_term_sheet(options.book, **vars(settings)), method, options.plot)
    for remark in (*book.trades.faults.notes, *book.trades.messages()):
        output.note(f"jaxparis: {remark.removeprefix('row 0: ')}")
    return int(bool(book.trades.faults))


def _price_undated(options: argparse.Namespace, method: Method | None, deliver: Deliver) -> int:
    for name in _DATED_FLAGS:
        if getattr(options, name):
            flag = f"--{name.replace('_', '-')}"
            raise ValueError(f"{flag} applies to books, and to a term sheet only in format 2")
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
    ladder = market.replace(spot=market.spot * np.linspace(0.4, 1.8, 29))
    curves = {"bond": price(bond, ladder, method), "parity": parity(bond, ladder)}
    output.save_figure(plot.curves(ladder.spot, curves, "spot", "value"), path)
