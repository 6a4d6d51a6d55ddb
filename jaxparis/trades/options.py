"""An option as it is written on its ticket."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxparis.contracts.any_of import AnyOf
from jaxparis.contracts.option import Option
from jaxparis.contracts.payoffs import Payoff
from jaxparis.contracts.schedules import Fixings
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch, Trigger
from jaxparis.numerics.pytree import Floats, FloatsOr, Node, number, static
from jaxparis.numerics.rules import FLAG, NON_NEGATIVE, POSITIVE
from jaxparis.trades.arrays import gather, repeated
from jaxparis.trades.faults import Faults
from jaxparis.trades.timeline import AsOf, Dates, TradeTimes, level_between, level_from, timeline
from jaxparis.trades.times import (
    Time,
    TimeLike,
    Unit,
    basis_of,
    date_of,
    read_argument,
    step_of,
    tenor_of,
    time_of,
)

CLOCKS: dict[str, Any] = {
    "touch": Touch,
    "parisian": Parisian,
    "parasian": ParAsian,
    "moving": MovingWindow,
}


class Knock(Node):
    """What knocks a `Trade` in or out: its levels, and the clock that counts the time beyond them.

    Args:
        below, above: the levels. Both together are a corridor.
        clock: "touch", "parisian", "parasian" or "moving". By default it is Parisian with a
            `window`, moving with `hits`, and otherwise a touch.
        window, elapsed: tenors such as "10bd", or years. On daily fixings "10d" is ten closes.
        hits, of, history: as for `MovingWindow`.
        triggered: whether it has fired already.

    >>> import jaxparis as jp
    >>> jp.Knock(above=120, window="10bd").clock
    'parisian'
    """

    below: FloatsOr[None] = number(POSITIVE, default=None, kw_only=True)
    above: FloatsOr[None] = number(POSITIVE, default=None, kw_only=True)
    clock: str | None = static(default=None, kw_only=True)
    window: TimeLike | None = static(default=None, kw_only=True)
    elapsed: TimeLike | None = static(default=None, kw_only=True)
    hits: int | None = static(default=None, kw_only=True)
    of: int | None = static(default=None, kw_only=True)
    history: str | None = static(default=None, kw_only=True)
    triggered: Floats = number(FLAG, default=False, kw_only=True)

    def __post_init__(self) -> None:
        usual = "parisian" if self.window is not None else "moving" if self.hits else "touch"
        vars(self)["clock"] = self.clock or usual
        super().__post_init__()

    def check_structure(self) -> None:
        if self.clock not in CLOCKS:
            raise ValueError(f"Knock.clock must be one of {', '.join(CLOCKS)}, not {self.clock!r}")
        if self.below is None and self.above is None:
            raise ValueError("Knock needs a barrier: give below, above or both")
        takes = CLOCKS[self.clock].__dataclass_fields__
        for name in ("window", "elapsed", "hits", "of", "history"):
            if (value := getattr(self, name)) is None:
                if name in takes and name not in ("elapsed", "history"):
                    raise ValueError(f"a {self.clock} Knock needs {name}")
            elif name not in takes:
                raise ValueError(f"a {self.clock} Knock takes no {name}")
            elif name in ("window", "elapsed"):
                read_argument(f"Knock.{name}", value, tenor_of)

    def trigger(self, times: TradeTimes) -> Trigger:
        """The trigger of a trade whose timeline has one row."""
        fields = {n: x for n, x in vars(self).items() if x is not None and n != "clock"}
        for name in fields.keys() & {"window", "elapsed"}:
            fields[name] = times.clock_years(repeated(tenor_of(fields[name]), 1))[0]
        start, end, step = times.barrier_start[0], times.barrier_end[0], times.step[0]
        for name in fields.keys() & {"below", "above"}:
            if end < np.inf:
                fields[name] = level_between(fields[name], 1 if name == "above" else -1, start, end)
            elif start > 0:
                fields[name] = level_from(fields[name], start)
        if times.schedules:  # The valuation date is no fixing, and stands in where none is left.
            fields["monitoring"] = Fixings(x if len(x := times.schedules[0]) else [0.0], step)
        elif not np.isnan(step):
            fields["monitoring"] = step
        return CLOCKS[str(self.clock)](**fields)


class Trade(Node):
    """An option with dates and tenors. `resolve` gives the `Option` that it is on a given day.

    Times are written as in a book: a date, a tenor such as "6m" or "40bd", or a number of years.
    The payoff, the levels and the rebate may be arrays.

    Args:
        payoff: such as `Call(100)`.
        expiry: a date, perhaps with a time of day, or a tenor from the valuation date.
        knock_in, knock_out: a `Knock`, or two of which the first to fire decides.
        monitoring: "continuous", "daily", "weekly", "monthly", "quarterly", "at expiry", or a step.
        barrier_start, barrier_end: the first and the last day on which the barriers are watched.
        exercise, rebate, rebate_at: as for `Option`.

    >>> import jaxparis as jp
    >>> knock = jp.Knock(above=120, window="10bd")
    >>> trade = jp.Trade(jp.Call(100), "2027-06-18", knock_out=knock, monitoring="daily")
    >>> option = trade.resolve("2026-12-18")
    >>> round(float(option.maturity) * 365), len(option.knock_out.monitoring.times)
    (182, 130)
    """

    payoff: Payoff
    expiry: TimeLike = static()
    knock_in: Knock | Sequence[Knock] | None = None
    knock_out: Knock | Sequence[Knock] | None = None
    monitoring: TimeLike = static(default="continuous", kw_only=True)
    barrier_start: TimeLike | None = static(default=None, kw_only=True)
    barrier_end: TimeLike | None = static(default=None, kw_only=True)
    exercise: str = static(default="european", kw_only=True)
    rebate: Floats = number(NON_NEGATIVE, default=0.0, kw_only=True)
    rebate_at: str | None = static(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name, knocks in self._knocks().items():
            vars(self)[name] = knocks if knocks[1:] else knocks[0]
        super().__post_init__()

    def check_structure(self) -> None:
        if not isinstance(self.payoff, Payoff):
            raise ValueError(f"Trade.payoff must be a payoff such as Call, not {self.payoff!r}")
        for name, knocks in self._knocks().items():
            if len(knocks) > 2 or not all(isinstance(knock, Knock) for knock in knocks):
                raise ValueError(f"Trade.{name} must be a Knock or two, not {vars(self)[name]!r}")
            is_timed = any(knock.clock != "touch" for knock in knocks)
            if is_timed and self._dates().monitoring.unit[0] == Unit.AT_EXPIRY:
                raise ValueError("a barrier that is watched only at expiry takes no clock")
        self._dates()

    def resolve(
        self, valuation_date: TimeLike | None = None, calendar: str = "", day_count: str = "ACT/365"
    ) -> Option:
        """The option on that date, with its times in years and its fixings on trading days.

        Args:
            valuation_date: needed if the trade has a date or a calendar.
            calendar: an exchange's code such as "XNYS". With none, every weekday trades.
            day_count: "ACT/365" or "ACT/360".
        """
        dates, faults, row = self._dates(), Faults(np.arange(1)), np.zeros(1, int)
        today = Time()
        if valuation_date is not None:
            today = read_argument("valuation_date", valuation_date, date_of)
        elif any(x.unit[0] == Unit.DATE for x in dates if isinstance(x, Time)):
            raise ValueError("a trade with dates needs a valuation_date")
        basis = read_argument("day_count", day_count, basis_of)
        as_of = AsOf(repeated(today, 1), gather([basis], row), gather([calendar or ""], row))
        times = timeline(dates, as_of, faults)
        faults.raise_first()
        for note in faults.notes:
            warnings.warn(note.removeprefix("row 0: "), stacklevel=2)
        triggers: dict[str, Any] = {}
        for name, knocks in self._knocks().items():
            first, *second = (knock.trigger(times) for knock in knocks)
            triggers[name] = AnyOf(first, *second) if second else first
        terms = {name: getattr(self, name) for name in ("exercise", "rebate", "rebate_at")}
        return Option(self.payoff, times.maturity[0], **triggers, **terms)

    def _knocks(self) -> dict[str, tuple[Any, ...]]:
        given = {name: vars(self)[name] for name in ("knock_in", "knock_out") if vars(self)[name]}
        return {n: tuple(x) if isinstance(x, list | tuple) else (x,) for n, x in given.items()}

    def _dates(self) -> Dates:
        def column(name: str, read: Any = time_of) -> Time:
            if (value := getattr(self, name)) is None and name != "expiry":
                return repeated(Time(), 1)
            return repeated(read_argument(f"Trade.{name}", value, read), 1)

        return Dates(
            expiry=column("expiry"),
            has_barrier=np.array([bool(self._knocks())]),
            monitoring=column("monitoring", step_of),
            barrier_start=column("barrier_start"),
            barrier_end=column("barrier_end"),
        )
