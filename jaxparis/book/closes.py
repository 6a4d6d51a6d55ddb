"""Setting each trade's clock from the past closes of its underlying."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from jaxparis.book.series import Closes, Series
from jaxparis.contracts.schedules import TRADING_DAYS
from jaxparis.contracts.triggers import MovingWindow, Touch, Trigger
from jaxparis.contracts.watch import Barrier, Watch
from jaxparis.trades.arrays import read_only
from jaxparis.trades.calendars import known_until, trading_days
from jaxparis.trades.columns import CLOCK_NAMES, Knocks
from jaxparis.trades.dates import iso
from jaxparis.trades.faults import Faults, Unreadable
from jaxparis.trades.fixings import weekly_fixings
from jaxparis.trades.options import CLOCKS
from jaxparis.trades.resolved import Clocks
from jaxparis.trades.timeline import Timeline

_NOT_GIVEN = -1
_ROWS_AT_ONCE = 4096
_OTHER_SCALE = 3
_SPARE_CLOSES = 10
"""Where holidays are only guessed, so many more closes are taken that a window is still full."""


class _Past(NamedTuple):
    """What decides the closes that a trade has seen. Days are ordinals, or `_NOT_GIVEN`."""

    underlying: str
    calendar: str
    start: int
    today: int
    week_end: int
    """For weekly fixings, the day of the week on which they fall, as an ordinal modulo 7."""
    is_daily: int


class PastCloses:
    """The closes that each row of a book has seen. A row that lacks one gets a fault."""

    def __init__(
        self, closes: Closes, times: Timeline, underlying: np.ndarray, faults: Faults
    ) -> None:
        self.closes, self.times, self.underlying, self.faults = closes, times, underlying, faults

    def set_clocks(
        self, knocks: Knocks, clocks: Clocks, spot: np.ndarray
    ) -> tuple[Clocks, dict[str, np.ndarray]]:
        """The clocks after those closes, and the result columns that report them."""
        seen, place = self._seen(knocks.has_one & ~self.times.is_only_at_expiry)
        # Closes in pence beside a spot in pounds would fire a barrier that was never near.
        last = np.array([x[-1] if len(x) else np.nan for x in seen] + [np.nan])[place]
        self.faults.note(
            (last > _OTHER_SCALE * spot) | (spot > _OTHER_SCALE * last),
            f"its last close and its spot differ by a factor of over {_OTHER_SCALE}: check that "
            "the closes are this underlying's, and in the same unit",
        )
        elapsed, history, triggered = (np.array(column) for column in clocks[1:])
        counted = np.full(len(place), np.nan)
        for rows in _batches(knocks, place):
            used, columns = np.unique(place[rows], return_inverse=True)
            table = np.full((max(len(seen[i]) for i in used), len(used)), np.nan)
            for column, i in enumerate(used):
                table[: len(seen[i]), column] = seen[i]
            step = np.nan_to_num(self.times.step[rows], nan=1 / TRADING_DAYS)
            state, fired = _replay(_watch(knocks, clocks, rows), step, table, columns)
            triggered[rows] |= fired
            if state.ndim > 1:
                history[rows] = ["".join(map(str, flags)) for flags in state.astype(int).tolist()]
                counted[rows] = state.sum(axis=-1)
            else:
                elapsed[rows], counted[rows] = state * step, state
        results = {"days_counted": counted, "fired": np.where(place >= 0, triggered, np.nan)}
        return read_only(Clocks(clocks.window, elapsed, history, triggered)), results

    def _seen(self, watched: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The distinct runs of closes of the masked rows, and each row's place among them or −1."""
        times, faults = self.times, self.faults
        watched = watched & faults.sound()
        faults.add(
            watched & ~np.isnan(times.step) & ~times.is_daily & ~times.is_weekly,
            "monitoring must be daily, weekly or continuous to use closes",
        )
        faults.add(
            watched & times.is_weekly & np.isnan(times.today),
            "weekly fixings need a valuation date to use closes",
        )
        is_only_one = len(set(self.underlying[watched])) == 1
        seen, place = [], np.full(len(watched), -1)
        for past, rows in self._pasts(watched & faults.sound()).items():
            try:
                seen.append(_observed(self.closes.series(past.underlying, is_only_one), past))
                place[rows] = len(seen) - 1
            except Unreadable as cause:
                faults.add_at(rows, str(cause))
        return seen, place

    def _pasts(self, chosen: np.ndarray) -> dict[_Past, list[int]]:
        """The chosen rows, gathered by the closes that they have seen."""
        times = self.times
        # A weekly schedule depends on the expiry only through its day of the week.
        week_end = np.where(times.is_weekly, times.last_day % 7, np.nan)
        last = np.fmin(times.today, times.end_day)
        days = np.column_stack([times.start_day, last, week_end, times.is_daily])[chosen]
        spans = np.nan_to_num(days, nan=_NOT_GIVEN).astype(int).tolist()
        groups = defaultdict(list)
        for row, span in zip(np.flatnonzero(chosen).tolist(), spans, strict=True):
            groups[self.underlying[row], times.calendar[row], *span].append(row)
        return {_Past(*key): rows for key, rows in groups.items()}

    def latest(self, row: int, is_only_one: bool, count: int, first: date | None) -> np.ndarray:
        """At least a row's last `count` daily closes, but none from before `first`."""
        calendar, today = self.times.calendar[row], int(self.times.today[row])
        count += _SPARE_CLOSES * (known_until(calendar, today, today) < today)
        start = trading_days(calendar, today - 2 * count - 30, today)[-count]
        start = max(start, first.toordinal() if first else 0)
        past = _Past(self.underlying[row], calendar, start, today, _NOT_GIVEN, is_daily=True)
        return _observed(self.closes.series(past.underlying, is_only_one), past)


def _batches(knocks: Knocks, place: np.ndarray) -> Iterator[np.ndarray]:
    """The rows that have a `place` among the pasts, a few thousand with one clock at a time."""
    kinds = np.where(place >= 0, knocks.clock + len(CLOCKS) * np.nan_to_num(knocks.of), -1)
    for kind in np.unique(kinds[kinds >= 0]):
        rows = np.flatnonzero(kinds == kind)
        rows = rows[np.argsort(place[rows], kind="stable")]
        yield from np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))


def _observed(series: Series, past: _Past) -> np.ndarray:
    """The closes at the past fixings. Raises unless each of those has exactly one."""
    label = f"the closes of {past.underlying}" if past.underlying else "the closes"
    if past.start > past.today != _NOT_GIVEN:
        return np.zeros(0)
    first, last = _span(series, past, label)
    needed = _past_fixings(past, first, last, series.days)
    undated = [hole for hole in series.holes if np.isnan(hole.day)]
    if len(missing := np.setdiff1d(needed, series.days)):
        listing = ", ".join(map(iso, missing[:5])) + ", …" * (len(missing) > 5)
        hint = "" if past.calendar else " (for holidays, give a calendar)"
        holes = [hole for hole in series.holes if hole.day in missing] + undated
        causes = "".join(f"; in their {hole.cause}" for hole in holes[:3])
        raise Unreadable(f"{label} have a gap: there is none for {listing}{hint}{causes}")
    if undated and _NOT_GIVEN in (past.start, past.today):  # It could be the first or the last.
        raise Unreadable(f"{label}, {undated[0].cause}")
    if past.calendar or past.week_end != _NOT_GIVEN or (past.is_daily and past.today != _NOT_GIVEN):
        kept = np.isin(series.days, needed)
    else:
        kept = (series.days >= first) & (series.days <= last)
    days, rows = series.days[kept], series.rows[kept]
    for i in np.flatnonzero(np.diff(days) == 0):
        raise Unreadable(
            f"{label} have a duplicate date, {iso(days[i])}, in rows {rows[i]} and {rows[i + 1]}"
        )
    return series.closes[kept]


def _span(series: Series, past: _Past, label: str) -> tuple[int, int]:
    """The first and the last day of a trade's past. The series supplies any that is not given."""
    if _NOT_GIVEN not in (past.start, past.today):
        return past.start, past.today
    # Junk at either end of the series is a close that was lost, and must not shorten it.
    days = np.append(series.days, [hole.day for hole in series.holes if not hole.is_marked])
    days = days[(days >= past.start) & ((days <= past.today) | (past.today == _NOT_GIVEN))]
    if not len(days):
        raise Unreadable(f"{label} have no date from the start to the valuation date")
    return (
        int(days.min()) if past.start == _NOT_GIVEN else past.start,
        int(days.max()) if past.today == _NOT_GIVEN else past.today,
    )


def _past_fixings(past: _Past, first: int, last: int, with_closes: np.ndarray) -> np.ndarray:
    # Holidays up to the end of this week bring a weekly fixing forward.
    end = last if past.week_end == _NOT_GIVEN else last + (past.week_end - last) % 7
    days = trading_days(past.calendar, first, end)
    if (known := known_until(past.calendar, first, last)) < last:
        # Past the end of a calendar the closes show which days traded, but must reach the last.
        weekdays = trading_days("", max(first, known + 1), last)
        traded = np.intersect1d(weekdays, with_closes)
        days = np.union1d(traded, days[(days <= known) | (days > traded.max(initial=known))])
    if past.week_end != _NOT_GIVEN:
        days = weekly_fixings(days, end)
    return days[days <= last]


def _watch(knocks: Knocks, clocks: Clocks, rows: np.ndarray) -> Watch:
    """The watch of rows that have one kind of clock, as it was when they started."""
    kind = CLOCKS[CLOCK_NAMES[knocks.clock[rows[0]]]]
    clock: Trigger = Touch.unchecked()
    if kind is MovingWindow:
        of, history = int(knocks.of[rows[0]]), np.zeros((len(rows), 0))
        clock = kind.unchecked(hits=knocks.hits[rows], of=of, history=history)
    elif kind is not Touch:
        clock = kind.unchecked(window=clocks.window[rows], elapsed=0.0)
    # No price is beyond a level of NaN.
    levels = ((knocks.below, -1.0), (knocks.above, 1.0))
    barriers = tuple(Barrier.unchecked(level=level[rows], side=side) for level, side in levels)
    return Watch.unchecked(barriers=barriers, clock=clock)


def _replay(watch: Watch, step: Any, table: np.ndarray, columns: np.ndarray) -> tuple[Any, Any]:
    """The state of each row's clock after its closes, and whether it has fired.

    Each row's closes are one of the `columns` of `table`, in which NaN pads the shorter ones.
    A clock stops when it fires. It all runs in NumPy, and so costs no compile.
    """
    clock = watch.clock
    state, fired = clock.start(step), np.zeros(len(columns), bool)
    for closes in table:
        close = closes[columns]
        stopped = np.expand_dims(fired | np.isnan(close), tuple(range(1, state.ndim)))
        state = np.where(stopped, state, clock.tick(state, watch.beyond(close)))
        fired = np.asarray(clock.fired(state, step))
    return state, fired
