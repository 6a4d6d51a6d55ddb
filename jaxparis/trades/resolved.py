"""Columns of trades on their valuation dates."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.trades.arrays import read_only
from jaxparis.trades.bonds import BondOnDate, LastCloses
from jaxparis.trades.columns import Knocks, Trades
from jaxparis.trades.faults import Faults
from jaxparis.trades.timeline import AsOf, TradeTimes


class Clocks(NamedTuple):
    """The clocks of one column of `Knocks` today, with their times in years."""

    window: np.ndarray
    elapsed: np.ndarray
    history: np.ndarray
    triggered: np.ndarray


class ResolvedBond(NamedTuple):
    """A bond today.

    Where only a count of hits is known, `extremes` has the bond with the worst order of them for
    the holder, and with the best.
    """

    bond: ConvertibleBond
    extremes: tuple[ConvertibleBond, ...]
    day_count_years: Callable[[np.ndarray], np.ndarray]


def clocks_of(knocks: Knocks, times: TradeTimes, faults: Faults) -> Clocks:
    """The clocks as the trades themselves state them."""
    elapsed = times.clock_years(knocks.elapsed)
    clocks = Clocks(
        window=times.clock_years(knocks.window),
        elapsed=np.where(np.isnan(elapsed), 0.0, elapsed),
        history=knocks.history,
        triggered=knocks.triggered,
    )
    if (later := times.starts_later & faults.sound()).any():
        is_running = clocks.elapsed > 0
        is_running[later] |= np.array(["1" in flags for flags in clocks.history[later]])
        for rows, cause in (
            (is_running, "its clock is already running: clear elapsed and history"),
            (clocks.triggered, "it has already fired: clear triggered"),
        ):
            cause = f"the barrier starts after the valuation date, but {cause}, or the start"
            faults.add(later & rows, cause)
    return read_only(clocks)


def bonds_of(
    trades: Trades, as_of: AsOf, closes_of: Callable[[int], LastCloses | None], faults: Faults
) -> Mapping[int, ResolvedBond]:
    """The sound bonds by row, in whole days. `closes_of` gives a row's past closes, if any."""
    found, notes = {}, defaultdict[str, list[int]](list)
    for row in sorted(trades.bonds.keys() - faults.keys()):
        trade, closes = trades.bonds[row], closes_of(row)
        try:
            today = date.fromordinal(int(as_of.date.count[row]))
            resolution = BondOnDate(trade, today, as_of.calendar[row], closes)
            orders = ("worst", "best") if closes is None and trade.has_unordered_hits else ()
            found[row] = ResolvedBond(
                resolution.bond("even"),
                tuple(map(resolution.bond, orders)),
                resolution.day_count_years,
            )
            notes[resolution.note()].append(row)
        except (ValueError, OverflowError) as cause:
            faults.add_at([row], str(cause))
    for note in filter(None, notes):
        faults.note(np.isin(np.arange(len(as_of.basis)), notes[note]), note)
    return found
