"""The notes, faders and step options among a book's rows.

Each is read as the option that it is most like, which gives it its payoff, its trigger and its
dates. Its other cells are hidden from the option reader, and read here.
"""

import copy
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.phrases import Words
from jaxparis.book.schema.fields import FIELDS, FIELDS_BY_PRODUCT
from jaxparis.book.sheet import to_arrow
from jaxparis.trades.products import ProductColumns


def as_options(cells: Cells, words: Words) -> tuple[Cells, Words]:
    """The cells and the words, with each product rewritten as the option that it is most like."""
    if not (is_one := words.has("product")).any():
        return cells, words
    is_note, is_bond = (
        words.says("product", "autocallable"),
        cells.filled("conversion_price", "conversion_ratio"),
    )
    for field in cells.columns.keys() & {x for own in FIELDS_BY_PRODUCT.values() for x in own}:
        takes = words.says("product", *(x for x, own in FIELDS_BY_PRODUCT.items() if field in own))
        if field not in ("ko_barrier", "ko_direction", "elapsed"):
            cause = f"{cells.columns[field].name} is no term of this type of trade"
            cells.faults.add(cells.filled(field) & ~takes & ~is_bond, cause)
    for rows, cause in (
        (words.says("exercise", "american"), "it cannot be American"),
        (cells.filled("rebate"), "it takes no rebate"),
        (is_note & cells.filled("ko_window", "ko_clock"), "a note's call takes no clock"),
        (is_note & words.says("knock", "out"), "give a note's call level in ko_barrier"),
        (~is_note & words.has("knock"), "it is neither knocked in nor out"),
        (
            ~is_note & cells.filled("window", "hits", "ki_barrier", "ko_barrier"),
            "it takes no clock",
        ),
    ):
        cells.faults.add(is_one & rows, cause)
    options = copy.copy(cells)
    options.columns = dict(cells.columns)
    for field, rows in (
        ("ko_barrier", is_note),
        ("ko_direction", is_note),
        ("elapsed", words.says("product", "step")),
    ):
        if (column := cells.columns.get(field)) is not None:
            empty = pa.scalar("" if column.is_text else None, column.cells.type)
            blank = pc.if_else(to_arrow(rows), empty, column.cells)
            options.columns[field] = column._replace(cells=blank)
    has_level = cells.filled("ki_barrier", "barrier", "below", "above")
    words = words.saying(is_note, "payoff", "put").saying(is_note & has_level, "knock", "in")
    words = words.saying(
        is_note & has_level & ~words.has("direction") & ~cells.filled("below", "above"),
        "direction",
        "down",
    )
    words = words.saying(words.says("product", "range accrual"), "payoff", "cash")
    return options, words.saying(is_one & ~is_note, "knock", "out")


def read_products(cells: Cells, words: Words) -> ProductColumns | None:
    if not words.has("product").any():
        return None
    is_note, is_step = words.says("product", "autocallable"), words.says("product", "step")
    reference = cells.amounts("reference", where=is_note).value

    def level(field: str) -> np.ndarray:
        value, is_percent, _ = cells.amounts(field, where=is_note)
        cause = f"{field} is a percentage: give the price that it is of in a reference column"
        cells.faults.add(is_percent & ~(reference > 0), cause)
        return np.where(is_percent, value * reference, value)

    rates, places = cells.values("coupons", (0.0,), where=is_note, read=FIELDS["coupons"].kind.read)
    cells.faults.add(
        np.array([len(x) > 1 for x in rates])[places], "coupon must be one rate a year"
    )
    said, places_of_way = cells.values("ko_direction", {}, where=is_note)
    is_down = np.array([x.get("direction", "up") != "up" for x in said])[places_of_way]
    cells.faults.add(is_down, "a note is called at or above its level: ko_direction must be up")
    numbers: dict[str, Any] = {
        name: cells.numbers(name)
        for name in ("missed", "floor", "decay", "past_fixings", "past_inside")
    }
    return ProductColumns(
        face=cells.amounts("face", where=is_note).value,
        coupon=np.array([x[0] for x in rates])[places],
        memory=cells.column("memory", False),
        ko_monitoring=cells.times("ko_monitoring"),
        ko_start=cells.times("ko_start"),
        elapsed=cells.times("elapsed", where=is_step),
        **{name: level(name) for name in ("ko_barrier", "coupon_barrier", "step_down")},
        **numbers,
    )
