"""A bond's call, reset or conditional put as its term sheet gives it."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from jaxparis.methods.induction.windows import LONGEST
from jaxparis.trades.faults import Unreadable
from jaxparis.trades.times import TimeLike

HitOrder: TypeAlias = Literal["oldest", "even", "newest"]
"""Where in the window the hits are placed when only their count is known."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class BondClause:
    """The call, the reset or the conditional put of a `BondTrade`.

    The fields are the endings of a book's columns, and `docs/bond-books.md` gives their meanings.
    Levels and chances are fractions, and prices are per 100 of face.

    >>> import jaxparis as jp
    >>> jp.BondClause(level=1.3, window="15/30", start="6m").given()
    {'level': 1.3, 'window': '15/30', 'start': '6m'}
    """

    level: float | None = None
    trigger_price: float | None = None
    window: str | int | tuple[int, int] | None = None
    start: TimeLike | None = None
    counts_early: bool | None = None
    history: str | None = None
    count: int | None = None
    price: float | Sequence[float] | None = None
    dates: Sequence[TimeLike] | None = None
    probability: float | None = None
    pause: TimeLike | None = None
    notice: TimeLike | None = None
    at_once: bool | None = None
    opens_conversion: bool | None = None
    to: float | None = None
    floor: float | None = None

    def __post_init__(self) -> None:
        freeze_lists(self)

    def given(self) -> dict[str, Any]:
        """The fields that have a value."""
        return {name: value for name, value in vars(self).items() if value is not None}


_COUNTING = ("level", "trigger_price", "window", "start", "counts_early", "history", "count")
CLAUSE_FIELDS = {
    "call": (
        *_COUNTING,
        *("price", "dates", "probability", "pause", "notice", "at_once", "opens_conversion"),
    ),
    "reset": (*_COUNTING, "probability", "pause", "to", "floor"),
    "put": (*_COUNTING, "price"),
}
"""The fields that each clause takes."""


def freeze_lists(record: object) -> None:
    """Turn the lists in a frozen dataclass into tuples, which their owner cannot change later."""
    for name, value in vars(record).items():
        if isinstance(value, list | np.ndarray):
            vars(record)[name] = flattened(value)


def flattened(rows: list[Any] | np.ndarray) -> tuple[Any, ...]:
    """The entries of a list, or of a list of rows."""
    rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
    return tuple(x for row in rows for x in (row if isinstance(row, list) else [row]))


def window_of(value: object) -> tuple[int, int]:
    """The hits and the length of a window such as 15/30, or 30 for so many closes in a row."""
    text = "/".join(map(str, value)) if isinstance(value, tuple) else str(value).casefold()
    found = re.fullmatch(r"(\d{1,4})(?: ?(?:/|of|out of) ?(\d{1,4}))?(?:\.0)?", text)
    hits, of = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
    if not 0 < hits <= of <= LONGEST:
        raise Unreadable(
            f"is not a window of up to {LONGEST} closes, such as 15/30, or 30 for so many in "
            "a row: keep the column as text"
        )
    return hits, of


def stated_hits(name: str, clause: BondClause, hits: int, of: int, order: HitOrder) -> np.ndarray:
    """Which recent closes were hits, oldest first, by the clause's own history or count."""
    in_a_row = hits == of
    if clause.history is not None:
        flags = np.array([flag == "1" for flag in clause.history])
        found = flags[::-1].cumprod()[:of].sum() if in_a_row else flags[-of:].sum()
        if clause.count not in (None, found):
            raise ValueError(f"{name}_count is {clause.count}, but {name}_history has {found}")
        return flags
    count = clause.count or 0
    if in_a_row:
        return (np.arange(of) < count)[::-1]
    if count > of:
        raise ValueError(f"{name}_count is {count}, and its window has only {of} closes")
    if order == "even":
        return np.diff((np.arange(of + 1) * count + of // 2) // of) > 0
    return (np.arange(of) < count)[:: 1 if order == "oldest" else -1]
