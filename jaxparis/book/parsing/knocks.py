"""The one or two triggers of each row.

A trigger's role is the prefix of its own columns, such as "above" or "ko". A cell such as
`ko_window` overrides the row's `window` for that trigger, unless it is empty.
"""

from collections.abc import Mapping
from typing import cast

import numpy as np

from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.phrases import Words, codes_of
from jaxparis.book.schema.fields import FIELDS, TRIGGER_FIELDS
from jaxparis.book.schema.kinds import Tenor
from jaxparis.book.schema.words import CHOICES
from jaxparis.numerics.rules import as_written
from jaxparis.trades.arrays import repeated, where_records
from jaxparis.trades.columns import CLOCK_NAMES, Knocks
from jaxparis.trades.faults import Faults
from jaxparis.trades.times import Time

Role = Mapping[str, np.ndarray]
"""For each prefix, the rows in which a trigger has it."""

_PREFIXES = ("below", "above", "ki", "ko")
_CLOCKS = np.array([CLOCK_NAMES.index(word) for word in (*CHOICES["clock"], "touch")], np.int8)
_LONGEST_WINDOW = 1000


class KnockReader:
    """Reads the cells of the triggers. `levels` are prices by field, and `life` is in years."""

    def __init__(
        self, cells: Cells, words: Words, levels: Mapping[str, np.ndarray], life: np.ndarray
    ) -> None:
        self.cells, self.faults, self.words, self.levels = cells, cells.faults, words, levels
        self.tenors = self._read_tenors(life)
        self.hits, self.of = cells.numbers("hits"), cells.numbers("of")
        self.history = cells.column("history", "")
        self.own_words = {
            name: codes_of(field, said)[places]
            for name in cells.columns.keys() & TRIGGER_FIELDS
            if (field := name.partition("_")[2]) in words
            for said, places in [cells.values(name, {})]
        }
        self.roles, self.has_two = self._roles()
        self.is_in_and_out = np.zeros(cells.size, bool)
        if self.roles[1:]:
            self._put_knock_outs_first()
        self.past = {
            field: cells.column(field, "no")
            for field in ("triggered", "knocked_in", "knocked_out")
            if field in cells.columns
        }

    def _read_tenors(self, life: np.ndarray) -> dict[str, Time]:
        """Every window and time elapsed. If one column counts days, all are suspected of it."""
        names = [name for name in TRIGGER_FIELDS if name.endswith(("window", "elapsed"))]
        tenors = {name: self.cells.times(name) for name in ("window", "elapsed", *names)}
        given = {name: tenor for name, tenor in tenors.items() if name in self.cells.columns}
        kind = cast(Tenor, FIELDS["window"].kind)
        counts_days = any(kind.counts_days(tenor, life) for tenor in given.values())
        for name, tenor in given.items():
            self.cells.refuse_days(name, tenor, counts_days)
        return tenors

    def _roles(self) -> tuple[list[Role], np.ndarray]:
        """The role of each row's first trigger and of any second one, and which rows have two."""
        filled = self.cells.filled
        if not self.cells.columns.keys() & TRIGGER_FIELDS:
            return [{}], np.zeros(self.cells.size, bool)
        has_ki, has_ko = filled("ki_barrier"), filled("ko_barrier")
        by_side = filled(*(x for x in TRIGGER_FIELDS if x.startswith(("below", "above"))))
        by_side &= ~(has_ki | has_ko)
        has_below, has_above = by_side & filled("below"), by_side & filled("above")
        first = {"above": has_above, "below": has_below & ~has_above}
        first |= {"ko": has_ko, "ki": has_ki & ~has_ko}
        second = dict.fromkeys(first, has_ko & False)
        second |= {"below": has_below & has_above, "ki": has_ki & has_ko}
        has_two = second["below"] | second["ki"]
        for name in sorted(self.cells.columns.keys() & TRIGGER_FIELDS):
            prefix = name.partition("_")[0]
            level = prefix if prefix in ("below", "above") else f"{prefix}_barrier"
            self.faults.add(
                filled(name) & ~first[prefix] & ~second[prefix], f"{name} needs a level in {level}"
            )
        return [first, second] if has_two.any() else [first], has_two

    def _put_knock_outs_first(self) -> None:
        first_in, second_in = (self._words_of(role).says("knock", "in") for role in self.roles)
        self.is_in_and_out = self.has_two & (first_in != second_in)
        swapped = self.is_in_and_out & first_in
        self.roles = [
            {prefix: np.where(swapped, other[prefix], own[prefix]) for prefix in _PREFIXES}
            for own, other in (self.roles, self.roles[::-1])
        ]

    def _words_of(self, role: Role) -> Words:
        """The row's words, with a trigger's own in their place."""
        if not role:
            return self.words
        words = self.words.saying(self.has_two, "direction", None)
        for prefix, knock in (("ki", "in"), ("ko", "out")):
            words = words.saying(
                role[prefix] & (self.has_two | ~words.has("knock")), "knock", knock
            )
        for name, codes in self.own_words.items():
            prefix, field = name.split("_")
            words[field] = np.where(role[prefix] & (codes >= 0), codes, words[field])
        return words

    def _tenor_of(self, role: Role, field: str) -> Time:
        tenor = self.tenors[field]
        for prefix, rows in role.items():
            if (clock := self.own_words.get(f"{prefix}_clock")) is not None:
                # A touch beside a Parisian takes no window from it.
                is_touch = rows & Words(clock=clock).says("clock", "touch")
                tenor = where_records(is_touch, repeated(Time(), self.cells.size), tenor)
            own = self.tenors[f"{prefix}_{field}"]
            tenor = where_records(rows & own.is_given, own, tenor)
        return tenor

    def _levels_of(self, role: Role, words: Words) -> tuple[np.ndarray, np.ndarray]:
        barrier, below, above = (self.levels[name] for name in ("barrier", "below", "above"))
        if role:
            for prefix in ("ki", "ko"):
                barrier = np.where(role[prefix], self.levels[f"{prefix}_barrier"], barrier)
                self.faults.add(
                    role[prefix] & self.has_two & ~words.has("direction"),
                    f"{prefix}_direction is empty: with two levels, say up or down for each",
                )
            below = np.where(role["above"], np.nan, below)
            above = np.where(role["below"], np.nan, above)
        if not (given := ~np.isnan(barrier)).any():
            return below, above
        up, down = words.says("direction", "up"), words.says("direction", "down")
        twice = given & ~(np.isnan(below) & np.isnan(above))
        self.faults.add(twice, "barrier and below or above both give a level: keep one")
        self.faults.add(
            given & ~twice & ~(up | down) & ~self.has_two,
            "barrier has no direction: say up or down in type or direction, or use below and above",
        )
        return np.where(given & down, barrier, below), np.where(given & up, barrier, above)

    def _has_fired(self, words: Words) -> np.ndarray:
        """Whether a trigger has fired. A cell or a header may also say which way."""
        fired = np.zeros(self.cells.size, bool)
        for field, said in self.past.items():
            name = self.cells.columns[field].name
            said = np.where(said == "yes", field.removeprefix("knocked_"), said)
            for way, other in (("in", "out"), ("out", "in")):
                is_other = (said == way) & words.says("knock", other)
                self.faults.add(
                    is_other & ~self.is_in_and_out,
                    f"{name} says that it has knocked {way}, but it is a knock-{other}",
                )
                fired |= (said == way) & ~is_other
            fired |= (is_unsaid := said == "triggered")
            self.faults.add(
                is_unsaid & self.is_in_and_out, f"{name} must say whether it has knocked in or out"
            )
            self.faults.add(
                (said == "active") & words.says("knock", "in"),
                f"{name} 'active' is ambiguous for a knock-in: say whether it has knocked in",
            )
        return fired

    def knocks(self, spot: np.ndarray, on_fixings: np.ndarray) -> tuple[Knocks, ...]:
        """The first trigger of each row, and the second if any row has two."""
        found, words = [], [self._words_of(role) for role in self.roles]
        masks = (np.ones(self.cells.size, bool), self.has_two)
        for role, own, rows in zip(self.roles, words, masks, strict=False):
            levels = (_as_written(x, spot, on_fixings) for x in self._levels_of(role, own))
            below, above = (x if rows.all() else np.where(rows, x, np.nan) for x in levels)
            found.append(
                Knocks(
                    has_one=own.has("knock") & rows,
                    knocks_in=own.says("knock", "in"),
                    below=below,
                    above=above,
                    clock=_CLOCKS[own["clock"]] * rows,
                    window=self._tenor_of(role, "window"),
                    elapsed=self._tenor_of(role, "elapsed"),
                    hits=self.hits,
                    of=self.of,
                    history=self.history,
                    triggered=self._has_fired(own) & rows,
                )
            )
        readable = self.faults.sound()
        for knocks, own, rows in zip(found, words, masks, strict=False):
            _check(knocks, own, readable & rows, self.faults)
        if found[1:]:
            self._check_pairs(*found)
        return tuple(found)

    def _check_pairs(self, first: Knocks, second: Knocks) -> None:
        is_crossed = np.fmax(first.below, second.below) >= np.fmax(first.above, second.above)
        for rows, cause in (
            (is_crossed, "below must be less than above"),
            (
                self.tenors["elapsed"].count > 0,
                "it has two clocks: give each its own elapsed, as in above_elapsed",
            ),
            (
                first.has_clock("moving") | second.has_clock("moving"),
                "each of two triggers takes a touch, parisian or parasian clock",
            ),
            (
                self.is_in_and_out & self.words.says("exercise", "american"),
                "an American option takes a knock-in or a knock-out, not both",
            ),
        ):
            self.faults.add(self.has_two & rows, cause)


def _as_written(level: np.ndarray, spot: np.ndarray, on_fixings: np.ndarray) -> np.ndarray:
    """Restore the decimal value of a barrier stored as a float32, so that a close can equal it.

    A continuous barrier that today's spot is exactly on stays there.
    """
    with np.errstate(over="ignore"):
        stored = level.astype(np.float32)
    rows = (stored == level) & (level != np.rint(level)) & (on_fixings | (level != spot))
    if rows.any():
        distinct, places = np.unique(stored[rows], return_inverse=True)
        level = level.copy()
        level[rows] = as_written(distinct)[places]
    return level


def _check(knocks: Knocks, words: Words, rows: np.ndarray, faults: Faults) -> None:
    """Give a fault to each of the masked rows whose cells describe no one trigger."""
    has_below, has_above = ~np.isnan(knocks.below), ~np.isnan(knocks.above)
    has_level, has_knock, has_clock = has_below | has_above, knocks.has_one, words.has("clock")
    is_timed = (knocks.window.count > 0) | (knocks.elapsed.count > 0)
    is_counted = ~np.isnan(knocks.hits) | ~np.isnan(knocks.of) | knocks.history.astype(bool)
    is_moving = knocks.has_clock("moving")
    as_directed = (
        words.says("direction", "up") & ~has_below
        | words.says("direction", "down") & ~has_above
        | words.says("direction", "double") & has_below & has_above
    )
    for broken, cause in (
        (
            words.has("direction") & has_level & ~as_directed,
            "the direction contradicts below and above",
        ),
        (
            ~has_knock & (has_level | has_clock | words.has("direction") | is_timed),
            "knock is empty: say in or out",
        ),
        (~has_knock & knocks.triggered, "triggered needs a knock"),
        (
            words.says("knock", "kiko"),
            "a KIKO needs ki_barrier and ko_barrier, or below_knock and above_knock",
        ),
        (has_knock & ~has_level, "below and above are both empty: a knock needs a barrier"),
        (knocks.below >= knocks.above, "below must be less than above"),
        (
            has_knock & ~has_clock & (is_timed | is_counted),
            "clock is empty: say parisian, parasian or moving",
        ),
        (
            words.says("clock", "parisian", "parasian") & ~knocks.window.is_given,
            "window is empty: this clock needs one",
        ),
        (
            words.says("clock", "touch", "moving") & is_timed,
            "window and elapsed belong to a parisian or a parasian clock",
        ),
        (has_clock & ~is_moving & is_counted, "hits, of and history belong to a moving clock"),
        (
            is_moving & ~(knocks.hits <= knocks.of),
            "a moving clock needs both hits and of, with hits ≤ of",
        ),
        (knocks.of > _LONGEST_WINDOW, f"of is above the limit of {_LONGEST_WINDOW:,}"),
    ):
        faults.add(rows & broken, cause)
