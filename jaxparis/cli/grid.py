"""Price a ladder of strikes, windows and spots."""

import argparse
import math

import numpy as np
import pyarrow as pa

from jaxparis import plot
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings
from jaxparis.book.sheet import MAX_ROWS, check_limit, texts, to_arrow, to_numpy
from jaxparis.cli import output
from jaxparis.cli.contract import add_contract_arguments, cells_of
from jaxparis.cli.options import add_pricing_arguments, ladder, method_of, pricing_run
from jaxparis.cli.price import summarize
from jaxparis.plot.axes import as_text

_LADDERS = ("strike", "window", "spot")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    ladders = parser.add_argument_group("ladders: values such as 5bd,10bd, or FIRST:LAST:COUNT")
    for name in _LADDERS:
        ladders.add_argument(
            f"--{name}", f"--{name}s", nargs="+", required=name != "window", metavar="VALUES"
        )
    add_contract_arguments(parser, {}, without=_LADDERS)
    add_pricing_arguments(parser)


def run(options: argparse.Namespace) -> int:
    method, deliver = method_of(options), output.destination(options.output)
    output.check_figure(options.plot, outputs=[options.output])
    ladders = {name: ladder(name, getattr(options, name) or [""], MAX_ROWS) for name in _LADDERS}
    shape = tuple(map(len, ladders.values()))
    check_limit(math.prod(shape), MAX_ROWS, "rows")
    places = np.indices(shape).reshape(3, -1)
    columns = {
        name: texts(ladders[name]).take(to_arrow(i))
        for name, i in zip(_LADDERS, places, strict=True)
    }
    columns |= {
        name: texts([cell]).take(to_arrow(0 * places[0]))
        for name, cell in cells_of(options).items()
    }
    book = Book(pa.Table.from_arrays(list(columns.values()), list(columns)), Settings())
    if len(book.trades.faults) == book.trades.size:
        book.trades.faults.raise_first()
    with pricing_run(options, book.trades.size) as (progress, kernels):
        book.price(progress, greeks=options.greeks, method=method, kernels=kernels)
    if output.may_replace(options.output, book.has_priced_nothing()):
        deliver(book.columns())
    if options.plot and output.may_replace(options.plot, book.has_priced_nothing()):
        _draw(book, ladders, shape, options.plot)
    return summarize(book)


def _draw(book: Book, ladders: dict[str, list[str]], shape: tuple[int, ...], path: str) -> None:
    """A heat map over the two longest ladders, at the middle of the third."""
    prices = to_numpy(book.results["price"]).reshape(shape)
    fixed = int(np.argmin(shape))
    middle, label = shape[fixed] // 2, _LADDERS[fixed]
    rows, columns = (name for name in _LADDERS if name != label)
    axes = plot.heat_map(prices.take(middle, fixed), ladders[columns], ladders[rows], columns, rows)
    if value := ladders[label][middle]:
        axes.set_title(f"{label} {as_text(value)}")
    output.save_figure(axes, path)
