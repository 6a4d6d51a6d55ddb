"""Setting each trade's clock from the past closes of its underlying."""

from collections import defaultdict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.book import reading
from jaxparis.book.calendars import fixing_days, trading_days
from jaxparis.book.grouping import Kind, batch, kinds
from jaxparis.book.parsing import dates
from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.headers import Column, Headers
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.settings import TRADING_DAYS, Settings
from jaxparis.book.sheet import BookError, distinct
from jaxparis.book.trades import Trades
from jaxparis.contracts.watch import Watch

_NAMES = {
    "date": "day tradedate datum time timestamp",
    "close": "closingprice closeprice price last pxlast",
    "underlying": "underlier ticker symbol",
}
_HEADERS = Headers(_NAMES, least=1)


class Series(NamedTuple):
    """One underlying's closes by ascending date, with the row that each came from."""

    days: np.ndarray
    closes: np.ndarray
    rows: np.ndarray


def read_closes(source: Any, order: str | None, encoding: str | None) -> dict[str, Series]:
    """The series by lower-case name. A lone `close` column has the empty name.

    Beside its dates the table has a `close` column, perhaps with `underlying`, or else a column
    of closes for each underlying.
    """

    def is_header(cells: Any) -> bool:
        return len(cells) > 1 and any(_HEADERS.field_of(cell)[0] == "date" for cell in cells)

    sheet = reading.read(source, is_header, encoding=encoding)
    columns = _HEADERS.locate(sheet)
    if "date" not in columns:
        raise BookError(f"the closes have no date column; their header is {sheet.names[:30]}")
    if "close" in columns:
        prices = {"": columns["close"]}
    else:
        named = zip(sheet.names, sheet.columns, strict=True)
        prices = {
            n.strip().casefold(): Column(n, c)
            for n, c in named
            if n.strip() and not _HEADERS.field_of(n)[0]
        }
    faults: dict[int, list[str]] = defaultdict(list, {i: [f] for i, f in sheet.faults.items()})
    cells = Cells(sheet, columns | prices, prices, faults)
    days = cells.days("date", dates.date_order(distinct(columns["date"].cells)[0]) or order)
    names = cells.mapped("underlying", str.casefold, "")
    found = {}
    for column in prices:
        closes = cells.amounts(column)
        for row in np.flatnonzero(
            ~np.isnan(closes) & (np.isnan(days) | (closes <= 0) | np.isinf(closes))
        ):
            faults[int(row)].append("a close needs a date, and must be positive")
        for name in set(names):
            rows = np.flatnonzero((names == name) & ~np.isnan(closes))
            rows = rows[np.argsort(days[rows], kind="stable")]
            found[column or name] = Series(days[rows], closes[rows], sheet.rows[rows])
    if faults:
        raise BookError(f"the closes, row {sheet.rows[min(faults)]}: {faults[min(faults)][0]}")
    return found


def set_clocks(trades: Trades, settings: Settings) -> dict[str, np.ndarray]:
    """Replay the closes through each clock, and return the columns that report the result."""
    series = read_closes(settings.closes, trades.date_order, settings.encoding)
    report = {name: np.full(trades.size, np.nan) for name in ("days_counted", "fired")}
    weekly = trades.is_weekly()
    watched = trades.sound() & trades.has("knock")
    other = trades.has("monitoring") & ~trades.is_daily() & ~weekly
    trades.fault(watched & other, "monitoring must be daily, weekly or continuous to use closes")
    trades.fault(
        watched & weekly & np.isnan(trades.today),
        "weekly fixings need a valuation date to use closes",
    )
    lone = len(set(trades.underlying[watched])) == 1
    # A weekly schedule depends on the expiry only through its day of the week.
    week_end = np.where(weekly, trades.last_day() % 7, -1)
    spans = np.nan_to_num(np.column_stack([trades.start, trades.today, week_end]), nan=-1).tolist()
    for kind, rows in list(kinds(trades)):
        groups = defaultdict(list)
        for row in rows.tolist() if kind.barriers else ():
            groups[trades.underlying[row], trades.calendar[row], *spans[row]].append(row)
        for (name, calendar, *span), group in groups.items():
            try:
                closes = _observed(_series_of(series, name, lone), name, calendar, *span)
            except Unreadable as cause:
                for row in group:
                    trades.faults[row].append(str(cause))
            else:
                _replay(trades, kind, np.array(group), closes, report)
    return report


def _series_of(series: dict[str, Series], name: str, lone: bool) -> Series:
    if name.casefold() in series:
        return series[name.casefold()]
    if len(series) == 1 and lone and (not name or "" in series):
        return next(iter(series.values()))
    if not name:
        raise Unreadable("underlying is empty, so no series of closes is this trade's")
    raise Unreadable(f"the closes have no series for the underlying {name!r}")


def _observed(
    series: Series, name: str, calendar: str, start: float, today: float, week_end: float
) -> np.ndarray:
    """The closes at the past fixings. A negative date stands for one that was not given."""
    label = f"the closes of {name}" if name else "the closes"
    if start > today >= 0:
        return np.zeros(0)
    kept = (series.days >= start) & ((series.days <= today) | (today < 0))
    days, closes, rows = (x[kept] for x in series)
    if not len(days):
        raise Unreadable(f"{label} have no date from the start to the valuation date")
    for i in np.flatnonzero(np.diff(days) == 0):
        raise Unreadable(
            f"{label} have a duplicate date, {dates.iso(days[i])}, "
            f"in rows {rows[i]} and {rows[i + 1]}"
        )
    last = int(days[-1] if today < 0 else today)
    expected = trading_days(calendar, int(days[0] if start < 0 else start), last + 7)
    if week_end >= 0:
        expected = fixing_days(expected, last + 14 + (week_end - last) % 7, weekly=True)
    expected = expected[expected <= last]
    if len(missing := np.setdiff1d(expected, days)):
        listing = ", ".join(map(dates.iso, missing[:5])) + ", …" * (len(missing) > 5)
        hint = "" if calendar else " (for holidays, give a calendar)"
        raise Unreadable(f"{label} have a gap: there is none for {listing}{hint}")
    return closes[np.isin(days, expected)] if calendar or week_end >= 0 else closes


def _replay(
    trades: Trades, kind: Kind, rows: np.ndarray, closes: np.ndarray, report: dict[str, np.ndarray]
) -> None:
    number = trades.numbers
    number["elapsed"][rows], trades.history[rows] = 0.0, ""
    step = np.nan_to_num(number["monitoring"][rows], nan=1 / TRADING_DAYS)
    padding = (0, _padded(len(rows)) - len(rows))
    watch = batch(trades, kind._replace(listed=0), np.pad(rows, padding, "edge"))[0].watch
    closes = np.pad(closes, (0, _padded(len(closes)) - len(closes)), constant_values=np.nan)
    state, fired = (
        np.asarray(x)[: len(rows)] for x in _run(watch, np.pad(step, padding, "edge"), closes)
    )
    number["triggered"][rows] = report["fired"][rows] = np.maximum(number["triggered"][rows], fired)
    if kind.of:
        trades.history[rows] = ["".join(map(str, flags)) for flags in state.astype(int).tolist()]
        state = state.sum(axis=-1)
    else:
        number["elapsed"][rows] = state * step
    report["days_counted"][rows] = state


def _padded(size: int) -> int:
    return max(256, 4 ** -(-max(size - 1, 1).bit_length() // 2))


@jax.jit
def _run(watch: Watch, step: Any, closes: Any) -> tuple[Any, Any]:
    """The clock's state after the closes or when it fired, and whether it did. NaN is padding."""
    clock = watch.clock

    def observe(carry: tuple[Any, Any], close: Any) -> tuple[tuple[Any, Any], None]:
        state, fired = carry
        stopped = jnp.expand_dims(fired, range(1, state.ndim)) | jnp.isnan(close)
        state = jnp.where(stopped, state, clock.tick(state, watch.beyond(close)))
        return (state, clock.fired(state, step)), None

    return jax.lax.scan(observe, (clock.start(step), jnp.zeros(len(step), bool)), closes)[0]
