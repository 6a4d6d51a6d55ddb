"""Seeded damage to the files that users bring, and what a reader may make of it.

No damage here turns a cell into another value that a person could have meant. So each row must come
out as it was, or with a fault, or beside a warning that the whole file did not get.
"""

import re
from typing import NamedTuple

import jax
import numpy as np

from jaxparis.book.grouping import contracts, kinds
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings

JUNK = [*(bytes([c]) for c in b"?#{}|\\*!~^&@<\x00\x1b\xff\xe9"), b"1e999x", b"nan", b"%%", b"..."]


def damaged(text, draw, lines=slice(None)):
    """`text` with one of these `lines` damaged."""
    every = text.split(b"\n")
    place = draw.choice([i for i in range(len(every))[lines] if every[i]])
    line = every[place]
    at = draw.randint(0, len(line))
    comma = draw.choice([found.start() for found in re.finditer(b"[,=]|$", line)])
    if place + 2 < len(every) and draw.random() < 0.05:
        line += every.pop(place + 1)
    else:
        line = draw.choice(
            [
                *(line[:at] + junk + line[at:] for junk in draw.sample(JUNK, 3)),
                line[:at] + draw.choice(JUNK) + line[at + 1 :],
                line[:at] + draw.choice([b'"', b",", b";", b"\t", b"\r", b"\n"]) + line[at:],
                line[:comma] + line[comma + 1 :],
                line[:comma] + b"," + line[comma:],
            ]
        )
    return b"\n".join([*every[:place], line, *every[place + 1 :]]), line


def as_bytes(*trees):
    return b"".join(np.asarray(x, float).tobytes() for x in jax.tree.leaves(trees))


class Reading(NamedTuple):
    """All that the price of each row depends on, or None if it has a fault; and the warnings."""

    rows: list
    warnings: set

    @classmethod
    def of(cls, path, **settings):
        book = Book(path, Settings(**settings))
        trades, markets = book.trades, book.trades.markets
        quantity = np.ones(trades.size) if trades.quantity is None else trades.quantity
        cells = np.column_stack([*markets.cells.values(), quantity, book.exchange_rates()])
        templates, found = [as_bytes(x) for x in markets.templates], [None] * trades.size
        for kind, rows in kinds(trades):
            if kind.bond:
                terms = [as_bytes(trades.bonds[row].bond) for row in rows]
            else:
                leaves = filter(np.ndim, jax.tree.leaves(contracts(trades, kind, rows)))
                terms = map(bytes, np.column_stack([*leaves]))
            form = kind._replace(market=0, bond=0)
            for row, own in zip(rows, terms, strict=True):
                found[row] = form, own, bytes(cells[row]), templates[markets.template[row]]
        return cls(found, {*book.report().lines()})

    def complaint(self, whole):
        """What is wrong with this reading of a damaged file, beside that of the `whole` one."""
        if self.warnings - whole.warnings:
            return None
        sound, known = [row for row in self.rows if row is not None], {*whole.rows}
        if any(row not in known for row in sound):
            return "a row changed in silence"
        # Two lines that have become one are one fault.
        lost = len(whole.rows) - len(self.rows) - (len(sound) < len(self.rows))
        return "a row was lost" if lost > 0 else None
