"""The triggers of a book that are nearest to firing."""

import dataclasses
import functools
from typing import Any, NamedTuple, cast

import numpy as np

from jaxparis.book.batches import Batch, Columns, Pricer
from jaxparis.book.grouping import Group, watches
from jaxparis.book.resolved import ResolvedTrades
from jaxparis.book.rolling import nearest_barrier, next_close_outcomes, within_life
from jaxparis.contracts.option import Contract, Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.contracts.schedules import TRADING_DAYS, Fixings
from jaxparis.contracts.triggers import MovingWindow
from jaxparis.contracts.watch import Watch
from jaxparis.execution.kernels import bounded_jit
from jaxparis.greeks import ALL_GREEKS
from jaxparis.markets.base import Market
from jaxparis.risk.desk import Desk, years_ahead
from jaxparis.risk.reports import Table

WEEK = 5
"""The trading days over which the chance of firing is taken."""
_CLAUSES = ("knock out", "knock in", "call", "reset", "conditional put")
_MOST_WATCHES = 3
_discount = bounded_jit()(lambda market, time: market.discount(time))


class WatchedClock(NamedTuple):
    """One clock of a batch, with each row's place in `_CLAUSES`, and the years until it counts."""

    watch: Watch
    name: np.ndarray | int
    start: np.ndarray | float = 0.0


def _clause(trades: ResolvedTrades, group: Group, contract: Any, place: int) -> WatchedClock | None:
    """The trigger with the index `place` in a group's trades, or None if they have fewer."""
    if group.kind.bond:
        for name, watch in list(contract.watches.items())[place : place + 1]:
            start = getattr(contract, name).start
            return WatchedClock(watch, _CLAUSES.index(name.replace("_", " ")), start)
    if group.kind.product and not trades.terms.is_note[group.rows].all():
        return None
    for watch in watches(trades, *group)[place : place + 1]:
        return WatchedClock(watch, trades.terms.knocks[place].knocks_in[group.rows])
    return None


def _watch(trades: ResolvedTrades, group: Group, contract: Contract, place: int) -> Watch:
    return cast(WatchedClock, _clause(trades, group, contract, place)).watch


def watch_list(desk: Desk, values: np.ndarray, most: int) -> Table:
    """The `most` live triggers that are likeliest to fire this week, and then the nearest."""
    # A trade whose chance cannot be priced stays in the other tables.
    pricer, week = desk.pricer.with_own_faults(), years_ahead(desk.trades, WEEK)
    found = [_clock_figures(pricer, place, week) for place in range(_MOST_WATCHES)]
    names = ("clause", "barrier", "depth", "counted", "left", "chance", "is_live", "on_fixings")
    figures = {name: np.stack([own[name] for own in found]) for name in names}
    places, rows = np.nonzero(figures["is_live"] == 1)
    live = {name: x[places, rows] for name, x in figures.items()}
    chance = np.nan_to_num(live["chance"], nan=1.0).round(4)
    order = np.lexsort((live["left"], -np.minimum(live["depth"], 0), -chance))[:most]
    places, rows, live = places[order], rows[order], {n: x[order] for n, x in live.items()}
    jumps = np.full((2, len(rows)), np.nan)
    is_near = (chance[order] > 0) | (live["depth"] >= 0)  # Each jump takes two repricings.
    for place in np.unique(places).tolist():
        selected = (places == place) & (live["on_fixings"] == 1) & is_near
        chosen = np.isin(np.arange(desk.trades.size), rows[selected])
        own = pricer.run(functools.partial(_jumps, desk.trades, place), chosen)
        jumps[:, selected] = own["price"][rows[selected]], own["delta"][rows[selected]]
    spot = desk.trades.markets.spot[rows]
    return desk.by_trade(rows) | {
        "clause": np.array(_CLAUSES, object)[live["clause"].astype(int)],
        "spot": spot,
        "barrier": live["barrier"],
        "beyond": live["depth"] >= 0,
        "closes_counted": live["counted"],
        "closes_left": np.where(live["left"] > 0, live["left"], 1.0),
        "chance_this_week": live["chance"],
        "value": values[rows],
        "value_jump": jumps[0] * desk.weight[rows],
        "delta_cash_jump": jumps[1] * desk.weight[rows] * spot,
    }


def _clock_figures(pricer: Pricer, place: int, week: np.ndarray) -> Columns:
    """The state of each row's clock at this place among its clauses, and its chance of firing."""

    def pays_if_fired(contract: Contract, market: Market, group: Group) -> tuple[Terms, Market]:
        market = market if market.credit is None else market.altered(credit=None)
        watch = _watch(pricer.trades, group, contract, place)
        return _cash_if_fired(contract, watch, week[group.rows]), market

    def chance(batch: Batch) -> Columns:
        discount = np.asarray(_discount(batch.market, batch.contract.hardest_leg.maturity))
        return {"chance": np.clip(batch.figures(among=ALL_GREEKS)["price"] / discount, 0.0, 1.0)}

    found = pricer.run(lambda batch: _state(pricer.trades, batch, place, week[batch.rows]))
    may_fire = (found["is_live"] == 1) & (found["left"] <= found["closes"])
    found["chance"], is_bond = np.where(may_fire, np.nan, 0.0), pricer.trades.terms.is_bond
    # A method that was requested for bonds cannot price this digital, so the default does.
    for own, rows in ((pricer, ~is_bond), (dataclasses.replace(pricer, method=None), is_bond)):
        rows = rows & may_fire
        found["chance"][rows] = own.run(chance, rows, pays_if_fired)["chance"][rows]
    return found


def _state(trades: ResolvedTrades, batch: Batch, place: int, week: np.ndarray) -> Columns:
    contract, spot = batch.contract, batch.market.spot
    if (clause := _clause(trades, batch.group, contract, place)) is None:
        return {}
    (watch, name, start), week = clause, within_life(contract, week)
    life, first = contract.hardest_leg.maturity, contract.legs()[0][1]
    is_over = np.asarray(watch.fires_now(spot)) | (watch.clock.triggered > 0) | (life <= 0)
    is_over |= getattr(contract, "ended", 0.0) > 0
    if isinstance(first, Terms):  # Any of an option's last triggers ends the others too.
        is_over = (
            is_over | np.asarray(first.watch.fires_now(spot)) | (first.watch.clock.triggered > 0)
        )
    barrier = nearest_barrier(watch, spot, week)
    with np.errstate(divide="ignore"):
        depth = np.where(barrier.beyond(spot), 1.0, -1.0) * abs(np.log(spot / barrier.level))
    counted, left = _counts(watch, depth >= 0)
    closes = week * TRADING_DAYS + 1 if watch.is_continuous else WEEK + 0 * week
    if not watch.is_continuous and not isinstance(watch.clock.monitoring, Fixings):
        closes = np.ceil(week / watch.clock.step)
    columns = {"clause": name, "barrier": barrier.level, "depth": depth, "closes": closes}
    columns |= {"counted": counted, "left": left, "on_fixings": not watch.is_continuous}
    columns["is_live"] = ~is_over & np.isfinite(depth) & (start <= week)
    return {key: np.broadcast_to(values, spot.shape) for key, values in columns.items()}


def _counts(watch: Watch, is_beyond: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The closes on a clock, and the fewest more that fire it: 252 a year if it is continuous."""
    clock = watch.clock
    if watch.is_continuous:
        left = np.asarray(clock.time_left(is_beyond))
        return np.round((clock.span[0] - left) * TRADING_DAYS, 2), np.round(left * TRADING_DAYS, 2)
    state = clock.start(clock.step)
    if not isinstance(clock, MovingWindow):
        return state, clock.needed(clock.step) - state
    # After k more hits, the oldest k closes have dropped out.
    kept = state.sum(axis=-1, keepdims=True) - state.cumsum(axis=-1)
    fires = kept + np.arange(1, clock.of + 1) >= clock.hits[:, None]
    return state.sum(axis=-1), fires.argmax(axis=-1) + 1


def _cash_if_fired(contract: Contract, watch: Watch, years: np.ndarray) -> Terms:
    """What pays 1 if `watch` fires within `years`, in the form of the book's own options."""
    terms, life = contract.hardest_leg, contract.hardest_leg.maturity
    years, ones = within_life(contract, years), np.ones_like(life)
    if not watch.is_continuous and not isinstance(watch.clock.monitoring, Fixings):
        # Such fixings are counted back from the maturity, so it must stay on one.
        step = watch.clock.step
        years = np.maximum(life - step * np.ceil((life - years) / step - 1e-6), 0.0)
    shared = type(terms.payoff) if isinstance(terms, Terms) else Ramp
    payoff = shared(**dict.fromkeys(shared._specs, 0 * ones) | {"side": ones, "amount": ones})
    return Terms(payoff, years, watch, knocks_in=ones, rebate=0 * ones, rebate_at_trigger=0 * ones)


def _jumps(trades: ResolvedTrades, place: int, batch: Batch) -> Columns:
    """What the next close adds if it counts. The kernel of the book's Greeks serves again."""
    watch = _watch(trades, batch.group, batch.contract, place)
    counts, does_not = next_close_outcomes(batch, watch, ("delta",), ALL_GREEKS)
    return {name: counts[name] - does_not[name] for name in ("price", "delta")}
