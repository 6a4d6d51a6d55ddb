"""Setting each trade's clock from the past closes of its underlying."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from jaxparis.book.history import adjusted, likely_splits
from jaxparis.book.series import ClosesTable, Series
from jaxparis.contracts.schedules import TRADING_DAYS
from jaxparis.contracts.triggers import MovingWindow, Parisian, Touch, Trigger
from jaxparis.contracts.watch import Barrier, Watch
from jaxparis.markets.data import MarketData
from jaxparis.trades.arrays import read_only
from jaxparis.trades.calendars import known_until, trading_days
from jaxparis.trades.columns import CLOCK_NAMES, Knocks
from jaxparis.trades.dates import iso
from jaxparis.trades.faults import Faults, Unreadable
from jaxparis.trades.fixings import weekly_fixings
from jaxparis.trades.options import CLOCKS
from jaxparis.trades.resolved import Clocks
from jaxparis.trades.timeline import TradeTimes

_NOT_GIVEN = -1
_ROWS_AT_ONCE = 4096
_MOST_RATIO_TO_SPOT = 3
_SPARE_CLOSES = 10
"""Extra closes to take where holidays are only guessed, so that a window is still full."""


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
        self,
        closes: ClosesTable,
        times: TradeTimes,
        underlying: np.ndarray,
        data: MarketData | None,
        faults: Faults,
    ) -> None:
        self.closes, self.times, self.underlying, self.faults = closes, times, underlying, faults
        self.data, self.is_sole_underlying = data or MarketData({}), len(set(underlying)) == 1

    def _splits(self, underlying: str, until: float = np.inf) -> dict[int, float]:
        """The ratio of each stated split, by its day."""
        try:
            splits = self.data.extra(underlying, "split") or ()
        except ValueError as cause:
            raise Unreadable(str(cause)) from None
        return {day: ratio for day, ratio in splits if day <= until}

    def _observed(self, past: _Past, is_sole_underlying: bool) -> Series:
        """A trade's past closes, adjusted for the splits up to its valuation date."""
        splits = self._splits(past.underlying, np.inf if past.today == _NOT_GIVEN else past.today)
        seen = _observed(self.closes.series(past.underlying, is_sole_underlying), past)
        # The first day's low and high may date from before the trade was dealt.
        ranges = np.where((seen.days == past.start)[:, None], seen.closes[:, None], seen.ranges)
        return adjusted(seen._replace(ranges=ranges), splits.items())

    def _with_likely_splits(self, underlying: str, seen: Series) -> tuple[Series, str]:
        """The closes adjusted for unstated splits that they seem to show, and a message or ""."""
        found = likely_splits(seen.days, seen.closes, self._splits(underlying))
        doubts = (
            f"the closes jump on {iso(day)} as at a split of {ratio:.3g}, and that decides its "
            "trigger: give that split in the market, or a split of 1 if there was none"
            for day, ratio in found.items()
        )
        return adjusted(seen, found.items()), next(doubts, "")

    def _unambiguous_closes(self, past: _Past) -> np.ndarray:
        """A trade's past closes. Raises if they seem to show a split that is not stated."""
        seen = self._observed(past, self.is_sole_underlying)
        if doubt := self._with_likely_splits(past.underlying, seen)[1]:
            raise Unreadable(doubt)
        return seen.closes

    def on_days(self, row: int, days: np.ndarray) -> np.ndarray:
        """A row's closes on these ascending days."""
        underlying, calendar = self.underlying[row], self.times.calendar[row]
        splits = self._splits(underlying, np.nan_to_num(self.times.today[row], nan=np.inf))
        series = self.closes.series(underlying, self.is_sole_underlying)
        pasts = (_Past(underlying, calendar, day, day, _NOT_GIVEN, False) for day in map(int, days))
        found = [adjusted(_observed(series, past), splits.items()).closes for past in pasts]
        for day in (day for day, close in zip(days, found, strict=True) if not len(close)):
            raise Unreadable(f"there is no close for {iso(day)}")
        return np.concatenate(found)

    def at_fixings(self, row: int) -> np.ndarray:
        """A row's closes at its past fixings. The start date is not a fixing."""
        (past,) = self._pasts(np.arange(len(self.underlying)) == row)
        if past.start == _NOT_GIVEN:
            raise Unreadable("it counts closes from its start: give a start_date")
        return self._unambiguous_closes(past._replace(start=past.start + 1))

    def set_clocks(
        self, knocks: Knocks, clocks: Clocks, spot: np.ndarray
    ) -> tuple[Clocks, dict[str, np.ndarray]]:
        """The clocks after those closes, and the result columns that report them."""
        seen, place = self._seen(knocks.has_one & ~self.times.is_only_at_expiry)
        # Closes in pence beside a spot in pounds would fire a barrier that was never near.
        last = np.array([x.closes[-1] if len(x.closes) else np.nan for x in seen] + [np.nan])[place]
        self.faults.note(
            (last > _MOST_RATIO_TO_SPOT * spot) | (spot > _MOST_RATIO_TO_SPOT * last),
            f"its last close and its spot differ by a factor of over {_MOST_RATIO_TO_SPOT}: "
            "check that the closes are this underlying's, and in the same unit",
        )
        is_continuous = np.isnan(self.times.step)
        lacks_ranges = np.array([np.isnan(x.ranges).any() for x in seen] + [False])[place]
        elapsed, history, triggered = (np.array(column) for column in clocks[1:])
        counted = np.full(len(place), np.nan)
        for rows in _batches(knocks, place):
            step = np.nan_to_num(self.times.step[rows], nan=1 / TRADING_DAYS)
            replay = functools.partial(
                _replay, _watch(knocks, clocks, rows), step, is_continuous[rows]
            )
            used, columns = np.unique(place[rows], return_inverse=True)
            state, fired = replay([seen[i] for i in used], columns)
            names = self.underlying[rows[np.unique(columns, return_index=True)[1]]]
            others, doubts = zip(
                *map(self._with_likely_splits, names, (seen[i] for i in used)), strict=True
            )
            if any(doubts):
                other, has_fired = replay(others, columns)
                differs = (fired != has_fired) | (
                    ~fired & (state != other).reshape(len(rows), -1).any(1)
                )
                for i in np.flatnonzero(differs & ~triggered[rows]):
                    self.faults.add_at([rows[i]], doubts[columns[i]])
            triggered[rows] |= fired
            if state.ndim > 1:
                history[rows] = ["".join(map(str, flags)) for flags in state.astype(int).tolist()]
                counted[rows] = state.sum(axis=-1)
            else:
                elapsed[rows], counted[rows] = state * step, state
        self.faults.note(
            lacks_ranges & is_continuous & ~triggered & self.faults.sound(),
            "its barrier is watched continuously, and closes without highs and lows cannot show "
            "what the price did between them",
        )
        results = {"days_counted": counted, "fired": np.where(place >= 0, triggered, np.nan)}
        return read_only(Clocks(clocks.window, elapsed, history, triggered)), results

    def _seen(self, watched: np.ndarray) -> tuple[list[Series], np.ndarray]:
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
        is_sole_underlying = len(set(self.underlying[watched])) == 1
        seen, place = [], np.full(len(watched), -1)
        for past, rows in self._pasts(watched & faults.sound()).items():
            try:
                seen.append(self._observed(past, is_sole_underlying))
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

    def latest(self, row: int, count: int, first: date | None) -> np.ndarray:
        """At least a row's last `count` daily closes, but none from before `first`."""
        calendar, today = self.times.calendar[row], int(self.times.today[row])
        count += _SPARE_CLOSES * (known_until(calendar, today, today) < today)
        start = trading_days(calendar, today - 2 * count - 30, today)[-count]
        start = max(start, first.toordinal() if first else 0)
        past = _Past(self.underlying[row], calendar, start, today, _NOT_GIVEN, is_daily=True)
        return self._unambiguous_closes(past)


def _batches(knocks: Knocks, place: np.ndarray) -> Iterator[np.ndarray]:
    """The rows that have past closes, in batches of a few thousand with one kind of clock."""
    kinds = np.where(place >= 0, knocks.clock + len(CLOCKS) * np.nan_to_num(knocks.of), -1)
    for kind in np.unique(kinds[kinds >= 0]):
        rows = np.flatnonzero(kinds == kind)
        rows = rows[np.argsort(place[rows], kind="stable")]
        yield from np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))


def _observed(series: Series, past: _Past) -> Series:
    """The closes at the past fixings. Raises unless each of those has exactly one."""
    label = f"the closes of {past.underlying}" if past.underlying else "the closes"
    if past.start > past.today != _NOT_GIVEN:
        return Series(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, 2)), [])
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
    return Series(days, series.closes[kept], rows, series.ranges[kept], [])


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


def _replay(
    watch: Watch, step: Any, is_continuous: np.ndarray, runs: Sequence[Series], columns: np.ndarray
) -> tuple[Any, Any]:
    """The state of each row's clock after its closes, and whether it has fired.

    Row i has the closes `runs[columns[i]]`. A clock stops when it fires. Under continuous
    monitoring the day's low and high count too: they can fire a touch, or reset a Parisian clock.
    It all runs in NumPy, so nothing is compiled.
    """
    table = np.full((max(len(run.days) for run in runs), 3, len(runs)), np.nan)
    for column, run in enumerate(runs):
        ranges = np.where(np.isnan(run.ranges), run.closes[:, None], run.ranges)
        table[: len(run.days), :, column] = np.column_stack([run.closes, ranges])
    clock = watch.clock
    state, fired = clock.start(step), np.zeros(len(columns), bool)
    for day in table:
        close, low, high = day[:, columns]
        beyond, earlier = watch.beyond(close), state
        if type(clock) is Touch:
            beyond |= is_continuous & (watch.beyond(low) | watch.beyond(high))
        elif type(clock) is Parisian:
            earlier = state * ~(is_continuous & ~(watch.beyond(low) & watch.beyond(high)))
        stopped = np.expand_dims(fired | np.isnan(close), tuple(range(1, state.ndim)))
        state = np.where(stopped, state, clock.tick(earlier, beyond))
        fired = np.asarray(clock.fired(state, step))
    return state, fired
