"""Price a book of options."""

import argparse
import csv
import sys

from jaxparis.book import price_book


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("book", help="a CSV file with one contract per row")
    parser.add_argument(
        "--greeks", action="store_true", help="add delta, gamma, vega, rho and theta"
    )


def run(options: argparse.Namespace) -> int:
    rows = price_book(options.book, options.greeks)
    writer = csv.DictWriter(sys.stdout, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return int(any(row["status"] != "ok" for row in rows))
