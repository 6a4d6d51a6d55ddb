"""Setting each trade's clock from the past closes of its underlying."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxparis.book.calendars import trading_days, weekly_fixings
from jaxparis.book.parsing.dates import iso
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.series import Closes, Series
from jaxparis.book.settings import Settings
from jaxparis.book.trades import WORDS, Trades
from jaxparis.contracts.schedules import TRADING_DAYS
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch, Trigger
from jaxparis.contracts.watch import Barrier, Watch

_NOT_GIVEN = -1
_ROWS_AT_ONCE = 4096
_OTHER_SCALE = 3


class _Past(NamedTuple):
    """What decides the closes that a trade has seen. Days are ordinals, or `_NOT_GIVEN`."""

    underlying: str
    calendar: str
    start: int
    today: int
    week_end: int
    """For weekly fixings, the day of the week on which they fall, as an ordinal modulo 7."""
    is_daily: int


def set_clocks(trades: Trades, settings: Settings) -> dict[str, np.ndarray]:
    """Replay the closes through each clock, and return the columns that report the result.

    Of two clocks they give the larger count, and whether either has fired.
    """
    closes = Closes(settings.closes, trades.date_order, settings.encoding)
    found = [_set_clocks(own, closes) for own in trades.by_trigger()]
    trades.notes[:] = dict.fromkeys(trades.notes)
    return {name: np.fmax(found[0][name], found[-1][name]) for name in found[0]}


def _set_clocks(trades: Trades, closes: Closes) -> dict[str, np.ndarray]:
    weekly = trades.is_weekly()
    watched = trades.sound() & trades.has("knock")
    other = trades.has("monitoring") & ~trades.is_daily() & ~weekly
    trades.fault(watched & other, "monitoring must be daily, weekly or continuous to use closes")
    trades.fault(
        watched & weekly & np.isnan(trades.today),
        "weekly fixings need a valuation date to use closes",
    )
    is_only_one = len(set(trades.underlying[watched])) == 1
    seen, place = [], np.full(trades.size, -1)
    for past, group in _pasts(trades, watched & trades.sound()).items():
        try:
            seen.append(_observed(closes.series(past.underlying, is_only_one), past))
            place[group] = len(seen) - 1
        except Unreadable as cause:
            for row in group:
                trades.faults[row].append(str(cause))
    trades.notes += closes.notes
    _note_other_scales(trades, seen, place)
    counted = np.full(trades.size, np.nan)
    for rows in _batches(trades, place):
        used, columns = np.unique(place[rows], return_inverse=True)
        table = np.full((max(len(seen[i]) for i in used), len(used)), np.nan)
        for column, i in enumerate(used):
            table[: len(seen[i]), column] = seen[i]
        counted[rows] = _replay(trades, rows, table, columns)
    fired = np.where(place >= 0, trades.numbers["triggered"], np.nan)
    return {"days_counted": counted, "fired": fired}


def _note_other_scales(trades: Trades, seen: list[np.ndarray], place: np.ndarray) -> None:
    """Closes in pence beside a spot in pounds would fire a barrier that was never near."""
    last = np.array([closes[-1] if len(closes) else np.nan for closes in seen] + [np.nan])[place]
    spot = trades.markets.spot
    trades.note(
        (last > _OTHER_SCALE * spot) | (spot > _OTHER_SCALE * last),
        f"its last close and its spot differ by a factor of over {_OTHER_SCALE}: check that the "
        "closes are this underlying's, and in the same unit",
    )


def _batches(trades: Trades, place: np.ndarray) -> Iterator[np.ndarray]:
    """The rows that have a `place` among the pasts, a few thousand with one clock at a time."""
    clocks, lengths = np.maximum(trades.words["clock"], 0), np.nan_to_num(trades.numbers["of"])
    kinds = np.where(place >= 0, clocks + len(WORDS["clock"]) * lengths, -1)
    for kind in np.unique(kinds[kinds >= 0]):
        rows = np.flatnonzero(kinds == kind)
        rows = rows[np.argsort(place[rows], kind="stable")]
        yield from np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))


def _pasts(trades: Trades, chosen: np.ndarray) -> dict[_Past, list[int]]:
    """The chosen rows, gathered by the closes that they have seen."""
    # A weekly schedule depends on the expiry only through its day of the week.
    week_end = np.where(trades.is_weekly(), trades.last_day() % 7, np.nan)
    days = np.column_stack([trades.start, trades.today, week_end, trades.is_daily()])[chosen]
    spans = np.nan_to_num(days, nan=_NOT_GIVEN).astype(int).tolist()
    groups = defaultdict(list)
    for row, span in zip(np.flatnonzero(chosen).tolist(), spans, strict=True):
        groups[trades.underlying[row], trades.calendar[row], *span].append(row)
    return {_Past(*key): rows for key, rows in groups.items()}


def daily_closes(
    closes: Closes, underlying: str, calendar: str, first: int, today: int, is_only_one: bool
) -> np.ndarray:
    """An underlying's close on each trading day from `first` to `today`, or an `Unreadable`."""
    past = _Past(underlying, calendar, first, today, week_end=_NOT_GIVEN, is_daily=True)
    return _observed(closes.series(underlying, is_only_one), past)


def _observed(series: Series, past: _Past) -> np.ndarray:
    """The closes at the past fixings. Raises unless each of those has exactly one."""
    label = f"the closes of {past.underlying}" if past.underlying else "the closes"
    if past.start > past.today != _NOT_GIVEN:
        return np.zeros(0)
    first, last = _span(series, past, label)
    needed = _past_fixings(past, first, last)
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


def _past_fixings(past: _Past, first: int, last: int) -> np.ndarray:
    if past.week_end == _NOT_GIVEN:
        return trading_days(past.calendar, first, last)
    # Holidays up to the end of this week bring its fixing forward. That end is never after the
    # expiry, beyond which the calendar may know nothing.
    week_end = last + (past.week_end - last) % 7
    days = weekly_fixings(trading_days(past.calendar, first, week_end), week_end)
    return days[days <= last]


def _replay(trades: Trades, rows: np.ndarray, table: np.ndarray, columns: np.ndarray) -> Any:
    """Set the clocks of rows that have one kind, and return the closes that each has counted.

    Each row's closes are one of the `columns` of `table`, in which NaN pads the shorter ones.
    A clock stops when it fires. It all runs in NumPy, and so costs no compile.
    """
    number = trades.numbers
    step = np.nan_to_num(number["monitoring"][rows], nan=1 / TRADING_DAYS)
    # No price is beyond a level of NaN.
    sides = (("below", -1.0), ("above", 1.0))
    barriers = tuple(Barrier.unchecked(level=number[name][rows], side=side) for name, side in sides)
    clock = _empty_clock(trades, rows)
    watch = Watch.unchecked(barriers=barriers, clock=clock)
    state, fired = clock.start(step), np.zeros(len(rows), bool)
    for closes in table:
        close = closes[columns]
        stopped = np.expand_dims(fired | np.isnan(close), tuple(range(1, state.ndim)))
        state = np.where(stopped, state, clock.tick(state, watch.beyond(close)))  # type: ignore[assignment]
        fired = np.asarray(clock.fired(state, step))
    number["triggered"][rows] = np.maximum(number["triggered"][rows], fired)
    if isinstance(clock, MovingWindow):
        trades.history[rows] = ["".join(map(str, flags)) for flags in state.astype(int).tolist()]
        return state.sum(axis=-1)
    number["elapsed"][rows] = state * step
    return state


def _empty_clock(trades: Trades, rows: np.ndarray) -> Trigger:
    """The clock of these rows as it was when they started."""
    name, number = WORDS["clock"][max(trades.words["clock"][rows[0]], 0)], trades.numbers
    if name == "touch":
        return Touch.unchecked()
    if name == "moving":
        of, history = int(number["of"][rows[0]]), np.zeros((len(rows), 0))
        return MovingWindow.unchecked(hits=number["hits"][rows], of=of, history=history)
    counting = Parisian if name == "parisian" else ParAsian
    return counting.unchecked(window=number["window"][rows], elapsed=0.0)
