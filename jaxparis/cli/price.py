"""Price a book of options and convertibles, or a convertible's term sheet."""

import argparse

from jaxparis import plot
from jaxparis.book.bonds.term_sheet import is_term_sheet
from jaxparis.book.results import Book
from jaxparis.book.sheet import as_text, to_numpy
from jaxparis.cli import output
from jaxparis.cli.books import add_book_arguments, add_market_argument, settings_of, tell_faults
from jaxparis.cli.options import add_pricing_arguments, method_of, pricing_run
from jaxparis.cli.term_sheet import price_term_sheet
from jaxparis.support.files import check_outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("book", help="a CSV, TSV, xlsx or Parquet book, or a .toml term sheet")
    add_pricing_arguments(parser)
    add_book_arguments(parser)
    add_market_argument(parser)
    parser.add_argument(
        "--next-close",
        action="store_true",
        help="add the value if the next close counts, and if not",
    )
    parser.add_argument(
        "--chances",
        action="store_true",
        help="add each bond's chances of a call, a reset, a put and default, and its expected life",
    )


def run(options: argparse.Namespace) -> int:
    method, deliver = method_of(options), output.destination(options.output)
    inputs = (options.book, options.market, options.closes)
    saved = [options.output] if options.output not in (None, "-") else []
    output.check_figure(options.plot, inputs, saved)
    if is_term_sheet(options.book):
        check_outputs(saved, inputs)
        return price_term_sheet(options, method, deliver)
    book = Book(options.book, settings_of(options))
    for path in saved:
        book.check_output(path)
    with pricing_run(options, book.trades.size) as (progress, kernels):
        requests = {"greeks": options.greeks, "next_close": options.next_close}
        book.price(progress, options.chances, method=method, kernels=kernels, **requests)
    if output.may_replace(options.output, book.has_priced_nothing()):
        deliver(book.columns())
    if options.plot and output.may_replace(options.plot, book.has_priced_nothing()):
        _draw(book, options.plot)
    return summarize(book)


def summarize(book: Book) -> int:
    """Put the totals, the unread columns and the faults on standard error; give the exit status."""
    faults = book.trades.faults
    for group, sums in book.totals().items():
        figures = ", ".join(
            f"{name.removeprefix('position_')} {x:{output.money_format(x, 2)}}"
            for name, x in sums.items()
        )
        label = "total" if group == "all" else f"total {group}"
        unit = f" (in {book.currency})" if book.currency else ""
        output.note(f"{label}{' (priced rows only)' if faults else ''}: {figures}{unit}")
    return tell_faults(book)


def _draw(book: Book, path: str) -> None:
    name = "position_value" if "position_value" in book.results else "price"
    name += f"_{book.currency}" if book.currency else ""
    labels = as_text(book.sheet.columns[0]).to_pylist()
    output.save_figure(
        plot.largest(labels, to_numpy(book.results[name]), name.replace("_", " ")), path
    )
