"""A book's rows as numbers and words, with what is wrong with each row."""

import copy
import enum
from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxparis.contracts.schedules import TRADING_DAYS
from jaxparis.numerics.rules import (
    COUNT,
    FINITE,
    FLAG,
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    as_written,
)

if TYPE_CHECKING:
    from jaxparis.book.bonds.terms import DatedBond
    from jaxparis.book.markets import RowMarkets

NUMBERS = {
    "strike": NON_NEGATIVE,
    "amount": NON_NEGATIVE,
    "maturity": NON_NEGATIVE,
    "below": POSITIVE,
    "above": POSITIVE,
    "window": NON_NEGATIVE,
    "elapsed": NON_NEGATIVE,
    "monitoring": POSITIVE,
    "hits": COUNT,
    "of": COUNT,
    "triggered": FLAG,
    "rebate": NON_NEGATIVE,
    "spot": POSITIVE,
    "vol": NON_NEGATIVE,
    "rate": FINITE,
    "dividend_yield": FINITE,
    "spread": NON_NEGATIVE,
    "intensity": NON_NEGATIVE,
    "recovery": FRACTION,
    "share_loss": FRACTION,
}
MARKET_NUMBERS = ("spot", "vol", "rate", "dividend_yield")
CREDIT_NUMBERS = ("spread", "intensity", "recovery", "share_loss")
WORDS = {
    "payoff": ("call", "put", "cash"),
    "binary": ("digital", "asset", "one touch", "no touch"),
    "exercise": ("european", "american"),
    "knock": ("in", "out", "kiko"),
    "direction": ("up", "down", "double"),
    "clock": ("touch", "parisian", "parasian", "moving"),
    "rebate_at": ("trigger", "maturity"),
}
REQUIRED = ("payoff", "strike", "maturity", "spot", "vol", "rate")
OF_AN_OPTION = {"payoff", "strike"}
"""What a bond does not need."""
LONGEST_LIFE = 200
"""In years. A bare maturity above this is a date or a count of days."""
_LONGEST_WINDOW = 1000
_ZERO_BY_DEFAULT = ("elapsed", "triggered", "rebate", "dividend_yield")


class BookError(ValueError):
    """A book cannot be read at all.

    >>> import jaxparis as jp
    >>> issubclass(jp.BookError, ValueError)
    True
    """


class Period(enum.IntEnum):
    """What the step between fixings is a whole number of."""

    NONE = 0
    TRADING_DAY = 1
    WEEK = 2
    MONTH = 3


class Hours(NamedTuple):
    """The times of day in a column of dates, and their zones' offsets from UTC, in days or NaN."""

    time: np.ndarray
    offset: np.ndarray
    zone: np.ndarray


class Trades:
    """One array per field: floats with NaN for empty, or a word's place in `WORDS` with −1.

    `faults` holds, by row, why the row cannot be priced. Rows are known here by position, and to
    the user by `labels`. Dates are ordinals, `basis` is the days in a year, and `schedule` is a
    row's place in `schedules` of fixing times, or −1. `delay` is the years until a barrier comes
    alive. `notes` tell the user what costs no row.

    A row is `dated` if its expiry is a known day, and `business_days` is a life written in them.
    Fixings come `every` so many of a `period`. `hours` holds the times of day of "today", "expiry"
    and "start" as written, and is empty if there are none. `now` is the days from the beginning of
    `today` to the valuation, or NaN where whole days are counted.

    With `has_market_data`, a row may leave its market's cells empty. `markets` has each row's whole
    market and currency once the book is read. Only a row that `has_credit` takes its issuer's, and
    `unit_notional` is the notional of one unit where the contract says so itself. `second` has
    the fields of any row's second trigger. Beside a knock-in, the knock-out is the first.
    """

    markets: "RowMarkets"

    def __init__(self, labels: np.ndarray, has_market_data: bool = False) -> None:
        self.labels, self.size = labels, (size := len(labels))
        self.numbers = {name: np.full(size, np.nan) for name in NUMBERS}
        self.words = {name: np.full(size, -1, np.int8) for name in WORDS}
        self.history, self.underlying, self.calendar = np.full((3, size), "", object)
        self.has_market_data, self.has_credit = has_market_data, np.zeros(size, bool)
        self.currency, self.credit_model = np.full((2, size), "", object)
        self.unit_notional = np.full(size, np.nan)
        self.today, self.start, self.expiry, self.basis = np.full((4, size), np.nan)
        self.now, self.business_days = np.full((2, size), np.nan)
        self.hours: dict[str, Hours] = {}
        self.dated = np.zeros(size, bool)
        self.period, self.every = np.zeros(size, np.int8), np.zeros(size, np.int32)
        self.date_order: str | None = None
        self.quantity: np.ndarray | None = None
        self.schedule = np.full(size, -1)
        self.schedules: list[np.ndarray] = []
        self.delay = np.zeros(size)
        self.bonds: dict[int, DatedBond] = {}
        """The convertibles, by row. Those that share a kernel have one `bond_form`, from 1 on."""
        self.bond_form = np.zeros(size, np.int64)
        self.second: dict[str, np.ndarray] = {}
        self.notes: list[str] = []
        self.faults: dict[int, list[str]] = defaultdict(list)

    def is_(self, field: str, *words: str) -> np.ndarray:
        return np.isin(self.words[field], [WORDS[field].index(word) for word in words])

    def has(self, field: str) -> np.ndarray:
        return self.words[field] >= 0 if field in WORDS else ~np.isnan(self.numbers[field])

    def by_trigger(self) -> list["Trades"]:
        """These trades, and then a view of them that has each second trigger for the first."""
        if not self.second:
            return [self]
        view = copy.copy(self)
        view.numbers = self.numbers | {n: x for n, x in self.second.items() if n in NUMBERS}
        view.words = self.words | {n: x for n, x in self.second.items() if n in WORDS}
        return [self, view]

    def is_daily(self) -> np.ndarray:
        return abs(self.numbers["monitoring"] * TRADING_DAYS - 1) < 1e-6

    def is_weekly(self) -> np.ndarray:
        return abs(self.numbers["monitoring"] * self.basis / 7 - 1) < 1e-6

    def last_day(self) -> np.ndarray:
        """The date of the expiry, or the last one before a maturity in years."""
        days = np.fmax(self.now, 0) + self.numbers["maturity"] * self.basis
        return np.where(np.isnan(self.expiry), self.today + np.floor(days + 1e-6), self.expiry)

    def messages(self) -> list[str]:
        """What is wrong with each faulty row, in the book's order."""
        return [f"row {self.labels[i]}: {'; '.join(self.faults[i])}" for i in sorted(self.faults)]

    def sound(self) -> np.ndarray:
        """Which rows have no fault."""
        sound = np.ones(self.size, bool)
        sound[list(self.faults)] = False
        return sound

    def fault(self, rows: np.ndarray, cause: str, values: np.ndarray | None = None) -> None:
        """Record `cause` for the masked rows, quoting `values` where it has a `{}`."""
        for row in np.flatnonzero(rows).tolist():
            self.faults[row].append(cause if values is None else cause.format(values[row]))

    def refuse(self, rows: np.ndarray, cause: str) -> None:
        """Record `cause`, as it stands, for the rows at these positions."""
        for row in rows.tolist():
            self.faults[row].append(cause)

    def note(self, rows: np.ndarray, remark: str) -> None:
        """Tell the user `remark` once for all the masked rows, if there are any."""
        if count := np.count_nonzero(rows):
            others = f" and {count - 1:,} more" if count > 1 else ""
            self.notes.append(f"row {self.labels[rows.argmax()]}{others}: {remark}")

    def own(self, fields: tuple[str, ...]) -> list[str]:
        """Those of `fields` that no market data can supply."""
        return [name for name in fields if not (self.has_market_data and name in MARKET_NUMBERS)]

    def check(self) -> None:
        """Fill in the defaults, and find the rows that describe no contract."""
        readable = self.sound()
        for name in self.own(_ZERO_BY_DEFAULT):
            self.numbers[name] = np.where(self.has(name), self.numbers[name], 0.0)
        for name in self.own(REQUIRED):
            is_needed = readable & ~(self.has_credit & (name in OF_AN_OPTION))
            self.fault(is_needed & ~self.has(name), f"{name} is empty")
        with np.errstate(invalid="ignore"):
            for name, rule in NUMBERS.items():
                values = self.numbers[name]
                broken = self.has(name) & ~rule.holds(values)
                self.fault(broken, f"{name} must be {rule.wording}, not {{}}", values)
        for rows, cause in self._contradictions():
            self.fault(readable & rows, cause)
        self._restore_levels()

    def _restore_levels(self) -> None:
        """Take a barrier that was stored as a float32 for its decimal, which a close can equal.

        A continuous barrier that today's spot is exactly on stays there.
        """
        for level in (self.numbers["below"], self.numbers["above"]):
            with np.errstate(over="ignore"):
                stored = level.astype(np.float32)
            rows = (stored == level) & (level != np.rint(level))
            rows &= self.has("monitoring") | (level != self.numbers["spot"])
            distinct, places = np.unique(stored[rows], return_inverse=True)
            level[rows] = as_written(distinct)[places]

    def _contradictions(self) -> list[tuple[np.ndarray, str]]:
        has, number = self.has, self.numbers
        knocks, barrier = has("knock"), has("below") | has("above")
        counts, moving = self.is_("clock", "parisian", "parasian"), self.is_("clock", "moving")
        timed = (number["window"] > 0) | (number["elapsed"] > 0)
        listed = has("hits") | has("of") | (self.history != "")
        sides = has("above") + 2 * has("below")
        return [
            (
                has("direction") & barrier & (sides != self.words["direction"] + 1),
                "the direction contradicts below and above",
            ),
            (number["of"] > _LONGEST_WINDOW, f"of is above the limit of {_LONGEST_WINDOW:,}"),
            (
                ~knocks & (barrier | has("clock") | has("direction") | timed),
                "knock is empty: say in or out",
            ),
            (
                ~knocks & ((number["rebate"] > 0) | (number["triggered"] > 0)),
                "rebate and triggered need a knock",
            ),
            (
                self.is_("knock", "kiko"),
                "a KIKO needs ki_barrier and ko_barrier, or below_knock and above_knock",
            ),
            (knocks & ~barrier, "below and above are both empty: a knock needs a barrier"),
            (
                knocks & ~has("clock") & (timed | listed),
                "clock is empty: say parisian, parasian or moving",
            ),
            (number["below"] >= number["above"], "below must be less than above"),
            (counts & ~has("window"), "window is empty: this clock needs one"),
            (self.is_("clock", "touch") & timed, "window and elapsed must be empty for a touch"),
            (
                moving & timed,
                "window and elapsed must be empty for a moving clock: give hits and of",
            ),
            (has("clock") & ~moving & listed, "hits, of and history belong to a moving clock"),
            (moving & ~(has("hits") & has("of")), "hits or of is empty: a moving clock needs both"),
            (moving & ~has("monitoring"), "monitoring is empty: a moving clock counts fixings"),
            (number["hits"] > number["of"], "hits must be at most of"),
            (
                self.is_("knock", "in") & self.is_("rebate_at", "trigger") & (number["rebate"] > 0),
                "rebate_at cannot be trigger: a knock-in pays at maturity",
            ),
        ]


def distinct_rows(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """An example of each distinct row, and each row's place among them. NaN equals NaN."""
    places = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if not (np.isnan(column).all() or (column == column[0]).all()):
            values, codes = np.unique(column, return_inverse=True)
            places = np.unique(places * len(values) + codes, return_inverse=True)[1]
    examples = np.zeros(places.max() + 1, np.int64)
    examples[places] = np.arange(len(places))
    return examples, places
