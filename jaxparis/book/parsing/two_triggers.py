"""Rows with two triggers: one on each side of a corridor, or a knock-in and a knock-out.

Such a row is read twice, once for each trigger, as if it had only that one. A trigger's `role` is
the prefix of its own columns, such as "above" or "ko", or "" in an ordinary row.
"""

import functools
from collections.abc import Mapping

import numpy as np

from jaxparis.book.parsing import words
from jaxparis.book.parsing.cells import Cells, is_nothing
from jaxparis.book.parsing.headers import Column
from jaxparis.book.sheet import as_text, texts
from jaxparis.book.trades import WORDS, Trades

_PREFIXES = {
    "below": "below lower",
    "above": "above upper",
    "ki": "ki knockin",
    "ko": "ko knockout",
}
_CLOCK = ("clock", "window", "elapsed")
_OWN: dict[str, tuple[str, ...]] = dict.fromkeys(("below", "above"), ("knock", *_CLOCK))
_OWN |= dict.fromkeys(("ki", "ko"), ("barrier", "direction", *_CLOCK))
_SPELLINGS = {"barrier": "barrier level price"}

NAMES = {
    f"{role}_{field}": " ".join(
        name
        for prefix in _PREFIXES[role].split()
        for word in _SPELLINGS.get(field, field).split()
        for name in (prefix + word, word + prefix)
    )
    for role, fields in _OWN.items()
    for field in fields
}
"""The columns of one trigger, with their other names."""


def roles_of(columns: Mapping[str, Column], size: int) -> list[np.ndarray]:
    """The role of each row's first trigger, and if any row has two, that of its second."""

    def has(*fields: str) -> np.ndarray:
        return np.any([_cells(columns.get(field), size) != "" for field in fields], axis=0)

    first, second = np.full((2, size), "", "U5")
    if not columns.keys() & NAMES:
        return [first]
    by_side = has(*(name for name in NAMES if name.startswith(("below", "above"))))
    for pair, present in (
        (("above", "below"), (by_side & has("above"), by_side & has("below"))),
        (("ko", "ki"), (has("ko_barrier"), has("ki_barrier"))),
    ):
        first[present[1]], first[present[0]] = pair[1], pair[0]
        second[present[0] & present[1]] = pair[1]
    return [first, second] if (second != "").any() else [first]


def own_columns(columns: Mapping[str, Column], role: np.ndarray) -> Mapping[str, Column]:
    """The columns as one trigger sees them: its own numbers in place of the row's."""
    if not (role != "").any():
        return columns
    size, found = len(role), dict(columns)
    for field in ("barrier", "window", "elapsed"):
        cells, sources = _cells(columns.get(field), size), [columns.get(field)]
        for prefix in _OWN:
            mine = role == prefix
            if field != "barrier":  # A touch beside a Parisian takes no window from it.
                clocks = _cells(columns.get(f"{prefix}_clock"), size)
                cells[mine & np.array(["touch" in x.casefold() for x in clocks])] = ""
            sources.append(columns.get(f"{prefix}_{field}"))
            own = _cells(sources[-1], size)
            cells = np.where(mine & (own != ""), own, cells)
        if names := [column.name for column in sources if column is not None]:
            found[field] = Column(" or ".join(names), texts(cells.tolist()))
    for side, other in (("below", "above"), ("above", "below")):
        if side in columns:
            cells = np.where(role == other, "", _cells(columns[side], size))
            found[side] = Column(columns[side].name, texts(cells.tolist()))
    return found


def own_words(cells: Cells, trades: Trades, role: np.ndarray, has_two: np.ndarray) -> None:
    """Put a trigger's own words in place of the row's, and refuse those that no trigger took."""
    if not cells.columns.keys() & NAMES:
        return
    trades.words["direction"][has_two] = -1
    for prefix, knock in (("ki", "in"), ("ko", "out")):
        rows = (role == prefix) & (has_two | ~trades.has("knock"))
        trades.words["knock"][rows] = WORDS["knock"].index(knock)
    for name in cells.columns.keys() & NAMES:
        prefix, field = name.split("_")
        if field in WORDS:
            said = cells.mapped(name, functools.partial(_code, field), -1, role == prefix)
            trades.words[field][said >= 0] = said[said >= 0]
        if field != "barrier":
            level = prefix if prefix in ("below", "above") else f"{prefix}_barrier"
            own, levels = (_cells(cells.columns.get(x), cells.size) for x in (name, level))
            trades.fault(
                (own != "") & (levels == "") & ~has_two, f"{name} needs a level in {level}"
            )
    for prefix in ("ki", "ko"):
        trades.fault(
            (role == prefix) & has_two & ~trades.has("direction"),
            f"{prefix}_direction is empty: with two levels, say up or down for each",
        )


def pair_up(first: Trades, second: Trades, has_two: np.ndarray, shared_elapsed: np.ndarray) -> None:
    """Give `first` the triggers of `second` in the masked rows, and what is wrong with them."""
    for row in np.flatnonzero(has_two & ~second.sound()).tolist():
        first.faults[row] = [*dict.fromkeys(first.faults[row] + second.faults[row])]
    in_and_out = first.words["knock"] != second.words["knock"]
    below, above = (np.fmax(first.numbers[x], second.numbers[x]) for x in ("below", "above"))
    for rows, cause in (
        (
            below >= above,
            "below must be less than above",
        ),
        (shared_elapsed, "it has two clocks: give each its own elapsed, as in above_elapsed"),
        (
            first.is_("clock", "moving") | second.is_("clock", "moving"),
            "each of two triggers takes a touch, parisian or parasian clock",
        ),
        (
            in_and_out & first.is_("exercise", "american"),
            "an American option takes a knock-in or a knock-out, not both",
        ),
    ):
        first.fault(has_two & rows, cause)
    first.second = {
        name: np.where(has_two, second.numbers[name], np.nan)
        for name in ("below", "above", "window", "elapsed", "triggered")
    } | {name: np.where(has_two, second.words[name], -1) for name in ("knock", "clock")}


def is_running(column: Column | None, size: int) -> np.ndarray:
    """Which cells of a column of times elapsed hold anything but zero."""
    return np.array([any(x in "123456789" for x in cell) for cell in _cells(column, size)], bool)


def _code(field: str, cell: str) -> int:
    said = words.meanings(cell, field)
    return WORDS[field].index(said[field]) if field in said else -1


def _cells(column: Column | None, size: int) -> np.ndarray:
    """A column's texts, each with the unit of the header, and empty for "n/a"."""
    if column is None:
        return np.full(size, "", object)
    cells = [cell.strip() for cell in as_text(column.cells).to_pylist()]
    cells = ["" if is_nothing(cell) else cell + column.unit * cell[-1:].isdigit() for cell in cells]
    return np.array(cells, object)
