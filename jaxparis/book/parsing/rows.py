"""From a sheet's columns to trades."""

import functools
from collections.abc import Mapping

import numpy as np
import pyarrow.compute as pc

from jaxparis.book.bonds.rows import find_bonds, read_bonds
from jaxparis.book.parsing import two_triggers, words
from jaxparis.book.parsing.binaries import pay_on_touch, read_binaries, touches
from jaxparis.book.parsing.cells import Cells, is_nothing
from jaxparis.book.parsing.columns import NUMERIC
from jaxparis.book.parsing.headers import Column
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.parsing.positions import read_currencies, read_positions
from jaxparis.book.parsing.times import read_times
from jaxparis.book.parsing.units import read_rates, share
from jaxparis.book.settings import Settings
from jaxparis.book.sheet import Sheet, as_text, distinct, to_arrow
from jaxparis.book.trades import WORDS, Trades


def read_trades(sheet: Sheet, columns: Mapping[str, Column], settings: Settings) -> Trades:
    """The trades that a sheet describes. A row that is not clear has a fault, never a guess."""
    columns = _without_ragged_rows(sheet, columns)
    roles = two_triggers.roles_of(columns, len(sheet.rows))
    has_two = roles[-1] != "" if roles[1:] else np.zeros(len(sheet.rows), bool)

    def with_words(role: np.ndarray) -> tuple[Cells, Trades]:
        trades = Trades(sheet.rows, has_market_data=settings.market is not None)
        cells = Cells(sheet, two_triggers.own_columns(columns, role), NUMERIC, trades.faults)
        find_bonds(cells, trades)
        _read_words(cells, trades)
        two_triggers.own_words(cells, trades, role, has_two)
        return cells, trades

    if not roles[1:]:
        return _read_terms(sheet, *with_words(roles[0]), settings, in_and_out=has_two)
    knocks_in = [with_words(role)[1].is_("knock", "in") for role in roles]
    in_and_out = has_two & (knocks_in[0] != knocks_in[1])
    first, second = map(with_words, np.where(in_and_out & knocks_in[0], roles[::-1], roles))
    second[1].words["rebate_at"][in_and_out] = -1  # The rebate is the knock-out's.
    trades, others = (_read_terms(sheet, *x, settings, in_and_out) for x in (first, second))
    is_shared = two_triggers.is_running(columns.get("elapsed"), trades.size)
    two_triggers.pair_up(trades, others, has_two, is_shared)
    return trades


def _read_terms(
    sheet: Sheet, cells: Cells, trades: Trades, settings: Settings, in_and_out: np.ndarray
) -> Trades:
    """All but the words. The rows that are `in_and_out` have another trigger, of the other kind."""
    columns = cells.columns
    _find_starts(cells, trades, settings)
    read_times(cells, settings, trades)
    cells.excused["strike"] = touches(trades) & ("amount" in columns)
    _read_levels(cells, trades)
    read_rates(cells, trades)
    for field in ("spot", "rebate"):
        trades.numbers[field] = cells.amounts(field)
    for field in ("recovery", "share_loss"):
        trades.numbers[field] = cells.measured(field, share)[0]
    for field in ("hits", "of"):
        trades.numbers[field] = cells.amounts(field, labels=("d", "bd", "day", "days"))
    paid_on_touch = read_binaries(cells, trades)
    _read_knocks(cells, trades, in_and_out)
    pay_on_touch(trades, paid_on_touch)
    trades.history = cells.mapped("history", _history, "")
    trades.underlying = cells.mapped("underlying", str, "")
    trades.calendar = cells.mapped("calendar", str, settings.calendar or "")
    trades.credit_model = cells.mapped("credit_model", str, "")
    read_bonds(cells, trades, settings)
    read_currencies(cells, trades)
    read_positions(cells, trades)
    trades.faults.update({position: [cause] for position, cause in sheet.faults.items()})
    trades.check()
    return trades


def _without_ragged_rows(sheet: Sheet, columns: Mapping[str, Column]) -> Mapping[str, Column]:
    """The columns, empty in ragged rows. Shifted cells say nothing of their columns' units."""
    if not sheet.faults:
        return columns
    places = np.arange(len(sheet.rows), dtype=float)
    places[list(sheet.faults)] = np.nan
    rows = pc.cast(to_arrow(places), "int64")
    return {field: c._replace(cells=c.cells.take(rows)) for field, c in columns.items()}


def _read_words(cells: Cells, trades: Trades) -> None:
    for column in (*WORDS, "type"):
        said, places = cells.parsed(column, functools.partial(words.meanings, field=column), {})
        for field in {field for meaning in said for field in meaning}:
            codes = [WORDS[field].index(m[field]) if field in m else -1 for m in said]
            new, old = np.array(codes, np.int8)[places], trades.words[field]
            clash = (new >= 0) & (old >= 0) & (new != old)
            trades.fault(
                clash, f"{cells.columns[column].name} contradicts another column on the {field}"
            )
            trades.words[field] = np.maximum(new, old)


def _read_levels(cells: Cells, trades: Trades) -> None:
    found = {
        field: cells.measured(field, share) for field in ("strike", "barrier", "below", "above")
    }
    relative = np.any([unit > 0 for _, unit in found.values()], axis=0)
    reference = cells.amounts("reference", where=relative)
    levels = {}
    for field, (value, unit) in found.items():
        levels[field] = np.where(unit > 0, value * reference, value)
        trades.fault(
            (unit > 0) & np.isnan(reference),
            f"{field} is a percentage: give the price that it is of in a reference column",
        )
    barrier = levels.pop("barrier")
    given, up, down = (
        ~np.isnan(barrier),
        trades.is_("direction", "up"),
        trades.is_("direction", "down"),
    )
    twice = given & ~(np.isnan(levels["below"]) & np.isnan(levels["above"]))
    trades.fault(twice, "barrier and below or above both give a level: keep one")
    trades.fault(
        given & ~twice & ~(up | down),
        "barrier has no direction: say up or down in type or direction, or use below and above",
    )
    levels["above"] = np.where(given & up, barrier, levels["above"])
    levels["below"] = np.where(given & down, barrier, levels["below"])
    trades.numbers.update(levels)


def _find_starts(cells: Cells, trades: Trades, settings: Settings) -> None:
    """Fill the gaps of the start date with the trade date, and excuse those that no price needs."""
    missing = np.ones(cells.size, bool)
    if start := cells.columns.get("start_date"):
        texts, places = distinct(start.cells)
        missing = np.array([not t.strip() or is_nothing(t.strip()) for t in texts], bool)[places]
    if column := cells.columns.get("trade_date"):
        if start:
            either = pc.if_else(to_arrow(missing), as_text(column.cells), as_text(start.cells))
            column = Column(f"{start.name} or {column.name}", either)
        cells.columns = {**cells.columns, "start_date": column}
    # Without closes a start only matters if it is still to come, which a trade date is not.
    is_dated = settings.valuation_date is not None or "valuation_date" in cells.columns
    matters = (settings.closes is not None) | (is_dated & ~missing)
    has_barrier = trades.has("knock") | trades.is_("clock", "touch")
    cells.excused["start_date"] = ~(has_barrier & matters)


def _read_knocks(cells: Cells, trades: Trades, in_and_out: np.ndarray) -> None:
    """Set whether each barrier has fired. A cell or a header may also say which way."""
    triggered = np.zeros(trades.size, bool)
    for field, yes in (("triggered", "yes"), ("knocked_in", "in"), ("knocked_out", "out")):
        if field not in cells.columns:
            continue
        name = cells.columns[field].name
        meanings, places = cells.parsed(field, words.knocked, "no")
        said = np.array([yes if meaning == "yes" else meaning for meaning in meanings])[places]
        for way, other in (("in", "out"), ("out", "in")):
            is_other = (said == way) & trades.is_("knock", other)
            trades.fault(
                is_other & ~in_and_out,
                f"{name} says that it has knocked {way}, but it is a knock-{other}",
            )
            said = np.where(is_other, "no", said)
        trades.fault(
            (said == "yes") & in_and_out, f"{name} must say whether it has knocked in or out"
        )
        trades.fault(
            (said == "active") & trades.is_("knock", "in"),
            f"{name} 'active' is ambiguous for a knock-in: say whether it has knocked in",
        )
        triggered |= np.isin(said, ("yes", "in", "out"))
    trades.numbers["triggered"] = triggered.astype(float)


def _history(cell: str) -> str:
    flags = cell.removeprefix("'").removesuffix(".0").replace(" ", "")
    if flags.strip("01"):
        raise Unreadable("is not a run of 0s and 1s: keep the column as text")
    return flags
