"""The bonds among a book's rows: reading them, and stacking those that share a kernel."""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import date
from typing import Any

import jax
import numpy as np

from jaxparis.book.bonds.columns import FIELDS, MARKS, Reader
from jaxparis.book.bonds.coupons import DAYS_A_YEAR
from jaxparis.book.bonds.terms import Indenture
from jaxparis.book.calendars import trading_days
from jaxparis.book.closes import daily_closes
from jaxparis.book.exchanges import exchange
from jaxparis.book.parsing.cells import Cells, is_nothing
from jaxparis.book.parsing.dates import iso
from jaxparis.book.parsing.headers import is_filled
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.series import Closes
from jaxparis.book.settings import Settings
from jaxparis.book.sheet import distinct, is_text
from jaxparis.book.trades import CREDIT_NUMBERS, Trades
from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.schedules import Fixings, Schedule
from jaxparis.contracts.triggers import MovingWindow
from jaxparis.methods.induction.sizes import USUAL_FIXINGS
from jaxparis.numerics.pytree import Number
from jaxparis.numerics.static_sizes import rounded_up

_WHOLE_WEEKS = 364
_LONGEST_LIFE = 60
"""In years: its daily closes fit on the grid."""


def find_bonds(cells: Cells, trades: Trades) -> None:
    """Mark the bonds' rows. A `type` or a `day_count` there is no option's, nor is a credit."""
    for field in MARKS & cells.columns.keys():
        texts, places = distinct(column := cells.columns[field].cells)
        trades.has_credit |= (
            is_filled(column) & ~np.array([is_nothing(x.strip()) for x in texts])[places]
        )
    for field in ("type", "payoff", "day_count"):
        cells.excused[field] = trades.has_credit
    for field in CREDIT_NUMBERS:
        cells.excused[field] = ~trades.has_credit


def read_bonds(cells: Cells, trades: Trades, settings: Settings) -> None:
    """Set `trades.bonds`, with each clock set from the closes if there are any."""
    is_bond = trades.has_credit
    if not is_bond.any():
        return
    is_option = trades.has("strike") | trades.has("knock") | trades.has("payoff")
    trades.fault(is_bond & is_option, "it has a conversion price and an option's terms: clear one")
    trades.fault(
        is_bond & trades.sound() & trades.has("maturity") & np.isnan(trades.expiry),
        "a bond's maturity must be a date",
    )
    trades.basis[is_bond] = DAYS_A_YEAR
    np.copyto(
        trades.numbers["maturity"],
        (trades.expiry - trades.today) / DAYS_A_YEAR,
        where=is_bond & trades.dated,
    )
    trades.fault(
        is_bond & (trades.numbers["maturity"] > _LONGEST_LIFE),
        f"a bond's maturity may be at most {_LONGEST_LIFE} years away",
    )
    filled = _filled_cells(cells, trades)
    closes = None
    if settings.closes is not None:
        closes = Closes(settings.closes, trades.date_order, settings.encoding)
    is_only_one = len(set(trades.underlying)) == 1

    def last_closes(closes: Closes, row: int, count: int, first: date | None) -> np.ndarray:
        calendar, today = trades.calendar[row], int(trades.today[row])
        start = trading_days(calendar, today - 2 * count - 30, today)[-count]
        start = max(start, first.toordinal() if first else 0)
        return daily_closes(closes, trades.underlying[row], calendar, start, today, is_only_one)

    forms: dict[Hashable, int] = {}
    for row in np.flatnonzero(is_bond & trades.sound() & trades.dated).tolist():
        today, maturity = int(trades.today[row]), int(trades.expiry[row])
        try:
            dated = Indenture(
                filled[row],
                date.fromordinal(today),
                date.fromordinal(maturity),
                fixings=functools.partial(_fixings, trades.calendar[row], today, maturity),
                closes=None if closes is None else functools.partial(last_closes, closes, row),
            ).dated_bond()
        except (ValueError, OverflowError) as cause:
            trades.faults[row].append(str(cause))
            continue
        trades.bonds[row], trades.unit_notional[row] = dated, dated.bond.face
        trades.bond_form[row] = forms.setdefault(_form(dated.bond), len(forms) + 1)
    _note_short_calendars(trades)
    trades.notes += [] if closes is None else closes.notes


def _filled_cells(cells: Cells, trades: Trades) -> dict[int, dict[str, Any]]:
    """What each bond's row says, by field."""
    filled: dict[int, dict[str, Any]] = defaultdict(dict)
    del cells.excused["day_count"]
    for field, parse in (FIELDS | {"day_count": Reader.day_count}).items():
        if (column := cells.columns.get(field)) is not None:
            mark = cells.mark if is_text(column.cells) else "."
            reader = Reader(mark, cells.delimiter, trades.date_order, column.unit)

            def read(cell: str, parse: Any = parse, reader: Reader = reader) -> Any:
                return None if is_nothing(cell) else parse(reader, cell)

            values, places = cells.parsed(field, read, None, where=trades.has_credit)
            for row in np.flatnonzero(places).tolist():
                if (value := values[places[row]]) is not None:
                    filled[row][field] = value
    return filled


@functools.cache
def _last_known_day(calendar: str, today: int) -> int:
    """The last day whose holidays an exchange's calendar has."""
    known = exchange(calendar, today, today)
    with contextlib.suppress(Unreadable):
        while known.last < today + _LONGEST_LIFE * DAYS_A_YEAR:
            known = exchange(calendar, today, known.last + 1)
    last_year = min(int(iso(known.last)[:4]), known.recorded_until)
    return min(known.last, date(int(last_year), 12, 31).toordinal())


@functools.lru_cache(maxsize=16)
def _fixings(calendar: str, today: int, maturity: int) -> Fixings:
    """The closes to come. Past the end of a calendar, its last 52 weeks repeat."""
    last = min(maturity, _last_known_day(calendar, today)) if calendar else maturity
    days = trading_days(calendar, today + 1, last)
    if last < maturity:
        years = _WHOLE_WEEKS * np.arange(1, (maturity - last) // _WHOLE_WEEKS + 2)
        later = (trading_days(calendar, last - _WHOLE_WEEKS + 1, last) + years[:, None]).ravel()
        days = np.append(days, later[(later > today) & (later <= maturity)])
    return Fixings(np.append(0, days - today) / DAYS_A_YEAR)


def _note_short_calendars(trades: Trades) -> None:
    guessed: dict[tuple[str, int], np.ndarray] = defaultdict(lambda: np.zeros(trades.size, bool))
    for row, dated in trades.bonds.items():
        if (calendar := trades.calendar[row]) and dated.bond.named_triggers:
            last = _last_known_day(calendar, int(trades.today[row]))
            guessed[calendar.upper(), last][row] = last < trades.expiry[row]
    for (calendar, last), rows in guessed.items():
        trades.note(rows, f"the holidays of {calendar} end on {iso(last)}, so that year's repeat")


def stacked(bonds: Sequence[ConvertibleBond]) -> ConvertibleBond:
    """Bonds of one form as a batch, in the form that methods take."""
    return jax.tree.map(lambda *x: np.stack(x), *map(_padded, bonds))


def _form(bond: ConvertibleBond) -> Hashable:
    """What bonds must have in common to share a kernel."""
    bond = _padded(bond)
    leaves, structure = jax.tree.flatten(bond)
    counts = [
        int(x.hits if isinstance(x, MovingWindow) else x.needed(x.step))
        for x in (watch.clock for watch in bond.watches.values())
    ]
    call, reset = bond.call, bond.reset
    extras = (
        [] if call is None else [call.probability < 1, (call.probability < 1) & (call.pause > 0)]
    )
    extras += [] if reset is None else [reset.pause > 0, reset.floor > 0]
    return structure, *map(np.shape, leaves), *counts, *map(bool, extras)


def _padded(bond: ConvertibleBond) -> ConvertibleBond:
    """The bond's terms, with lists of the usual lengths: what is added lies outside its life."""

    def earlier(times: Number | np.ndarray, last: float, least: int) -> np.ndarray:
        extra = rounded_up(len(times), least) - len(times)
        return np.append(last - np.arange(extra)[::-1], times)

    def in_front(values: Number | np.ndarray, times: np.ndarray, value: float) -> np.ndarray:
        return np.pad(values, (len(times) - len(values), 0), constant_values=value)

    changes: dict[str, Any] = {}
    if bond.reset is not None and bond.reset.probability == 0:
        bond = bond.altered(reset=None)
    if (coupons := bond.coupons) is not None:
        times = earlier(coupons.times, coupons.start, least=16)
        start = np.minimum(coupons.start, times[0] - (len(times) > len(coupons.times)))
        changes["coupons"] = coupons.altered(
            times=times, amounts=in_front(coupons.amounts, times, 0), start=start
        )
    if (puts := bond.puts) is not None:
        times = earlier(puts.times, min(float(puts.times[0]), 0) - 1, least=4)
        changes["puts"] = puts.altered(times=times, prices=in_front(puts.prices, times, 0))
    if bond.call is not None and isinstance(price := bond.call.price, Schedule):
        times = earlier(price.times, min(float(price.times[0]), 0) - 1, least=8)
        price = price.altered(times=times, values=in_front(price.values, times, np.inf))
        changes["call"] = bond.call.altered(price=price)
    bond, triggers = bond.altered(**changes), bond.named_triggers
    for name, trigger in triggers.items():
        times = trigger.monitoring.times
        extra = np.arange(rounded_up(len(times), USUAL_FIXINGS) - len(times))
        listed = trigger.monitoring.altered(times=np.append(times, bond.maturity + 1 + extra))
        triggers[name] = trigger.altered(monitoring=listed)
    return bond.with_triggers(triggers.values())
