"""Explain: the change in a book's value from one day to the next, by revaluing in turn."""

import datetime
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxparis.book.batches import Batch, Change, Columns
from jaxparis.book.grouping import Group
from jaxparis.book.market_file import MarketFile, open_market
from jaxparis.book.markets import RowMarkets
from jaxparis.book.resolved import ResolvedTrades
from jaxparis.book.results import Book
from jaxparis.book.rolling import (
    coupons_due,
    dates_nearer,
    ex_dividend,
    paid_on_events,
    rolled,
    within_life,
)
from jaxparis.book.settings import Settings, day_of
from jaxparis.contracts.option import Contract
from jaxparis.contracts.watch import Watch
from jaxparis.markets.base import Market
from jaxparis.markets.data import CREDIT_FIELDS, MarketData
from jaxparis.numerics.pytree import Node
from jaxparis.numerics.rules import check_count
from jaxparis.risk.desk import MOST_DAYS, Desk, trading_day_after, years_ahead, years_until
from jaxparis.risk.predictions import predictions
from jaxparis.risk.reports import Report, Table, table_of

CAUSES = ("time", "clocks", "triggers", "spot", "vol", "rates", "dividends", "credit", "currency")
PASSES = 3
"""The passes over the book that an explain reports to its progress bar."""

_FIELDS = {
    "spot": ("spot",),
    "rates": ("rate",),
    "dividends": ("dividend_yield", "dividends"),
    "credit": CREDIT_FIELDS,
}
"""The fields that each cause moves. Every other field of a model belongs to "vol"."""


class TwoDays:
    """A book as read on its `first` day, the `last` day's market, and the time between them.

    `years` is how much each row ages, and `calendar_years` how much its market does.
    """

    def __init__(
        self,
        source: Any,
        markets: tuple[Any, Any],
        settings: Settings,
        to_date: str | datetime.date | None,
        days: int | None,
    ) -> None:
        if days is not None:
            check_count("days", days, MOST_DAYS, least=0)
        start, end = (open_market(market, settings) for market in markets)
        if start is None or end is None:
            raise ValueError("an explain needs the markets of both days")
        book = Book(source, settings.replace(market=start))
        self.first = book = book if start.date is None else book.on(start.date, start)
        trades = book.trades
        first_day = None if trades.markets.data is None else trades.markets.data.date
        self.last_day = end.date if to_date is None else day_of(to_date, book.date_order)
        if self.last_day is None and first_day is not None:
            after = trading_day_after(settings.calendar or "", first_day.toordinal(), days or 0)
            self.last_day = datetime.date.fromordinal(after)
        elif days is not None and first_day is not None:
            raise ValueError(f"the second day is {self.last_day}: leave out days")
        if first_day is None or self.last_day is None:
            self.years = self.calendar_years = years_ahead(trades, days or 0)
        elif self.last_day < first_day:
            raise ValueError(f"the second day, {self.last_day}, is before the first, {first_day}")
        else:
            self.years = years_until(trades, self.last_day.toordinal())
            self.calendar_years = (self.last_day - first_day).days / trades.times.basis
        if days is None and not self.years.any():
            trades.faults.remark(
                "no time passes: give each market a date, or give the days between"
            )
        self.last = end.data(self.last_day) if isinstance(end, MarketFile) else end
        trades.faults.remark(*getattr(end, "notes", ()))
        self.last_source = getattr(end, "source", None)
        self.has_two_days = first_day is not None and self.last_day != first_day

    def reread(self) -> tuple[ResolvedTrades, np.ndarray]:
        """The trades with their clocks set by the closes through the last day, and which those are.

        The other rows are rolled on from the first day instead.
        """
        trades = self.first.trades
        if self.first.settings.closes is None or not self.has_two_days or self.last_day is None:
            return trades, np.zeros(trades.size, bool)
        later = self.first.on(self.last_day, self.last).trades
        is_live = trades.times.expiry >= self.last_day.toordinal()
        is_settled = (trades.times.expiry < self.last_day.toordinal()) & later.sound()
        rows = trades.sound() & ((_has_clocks(trades) & is_live) | is_settled)
        for row in np.flatnonzero(rows & ~later.sound()).tolist():
            trades.faults[row] = [f"on {self.last_day}, {cause}" for cause in later.faults[row]]
        return later.replace(faults=trades.faults), rows


class Revaluation:
    """A book's prices as one cause after another takes its value of the last day.

    `steps` holds each cause's change in each row's value, including cash paid on the way. `paid` is
    that cash alone.
    """

    def __init__(self, desk: Desk, period: TwoDays) -> None:
        self.desk, self.period, trades = desk, period, desk.trades
        assert trades.markets.data is not None
        self.data: MarketData = trades.markets.data
        self.end = _on_the_last_day(trades, period)
        self.later, self.is_reread = period.reread()
        self.replaced: set[str] = set()
        start = desk.pricer.run(_priced_with_state)
        desk.pricer.add_status_faults(start["status"])
        self.start = self.price = start["price"]
        self.status, self.steps = start["status"], dict.fromkeys(CAUSES, np.zeros(trades.size))
        aged = desk.pricer.run(_priced_with_state, period.years > 0, self._aged)
        self._record_step("time", aged)
        coupons = desk.pricer.without_progress().run(self._coupons, trades.terms.is_bond)["paid"]
        moved = self._revalue(_has_clocks(trades) | self.is_reread)
        self._record_step("clocks", moved)
        # What a product has paid is seen only by rolling it on.
        is_product = trades.terms.product >= 0
        cash = desk.pricer.without_progress().run(self._paid, is_product, self._rolled)["rebates"]
        rebates = np.nan_to_num(np.where(is_product, cash, moved["rebates"]) - start["rebates"])
        self.fired = moved["fired"] > start["fired"]
        self.steps["time"] = self.steps["time"] + np.nan_to_num(coupons)
        self.steps["triggers"] = np.where(self.fired, self.steps["clocks"] + rebates, 0.0)
        self.steps["clocks"] = np.where(
            self.fired, 0.0, self.steps["clocks"] + is_product * rebates
        )
        self.paid = np.nan_to_num(coupons) + np.where(self.fired | is_product, rebates, 0.0)
        self._move_the_market()

    def _move_the_market(self) -> None:
        last, trades = self.period.last, self.desk.trades
        known = {*self.data.fields(), *last.fields()}
        others = known - {field for fields in _FIELDS.values() for field in fields}
        markets = trades.markets
        for cause in ("spot", "vol", "rates", "dividends", "credit"):
            fields = _FIELDS.get(cause, tuple(others))
            self.data = self.data.with_fields(last, fields)
            self.replaced |= {*fields}
            before, markets = markets, trades.in_market(self.data).markets
            changed = _differ(before, markets)
            if cause in ("spot", "dividends"):  # The first day's dividends have moved both.
                changed |= self.desk.trades.markets.where(
                    lambda market: market.dividends is not None
                )
            self._record_step(cause, self._revalue(changed))

    def _record_step(self, cause: str, found: Columns) -> None:
        """Attribute the change in the repriced rows to `cause`, and keep their new prices."""
        is_new = ~np.isnan(found["status"])
        self.desk.pricer.add_status_faults(
            np.where(np.isnan(found["price"]), found["status"], 0), f" once its {cause} has moved"
        )
        price = np.where(is_new, found["price"], self.price)
        self.steps[cause], self.price = price - self.price, price
        self.status = np.fmax(self.status, found["status"])

    def _revalue(self, chosen: np.ndarray) -> Columns:
        """The figures of the last day's contracts, in the market as it has moved so far."""

        def run(trades: ResolvedTrades, rows: np.ndarray, change: Change) -> Columns:
            pricer = self.desk.pricer.without_progress(trades.in_market(self.data))
            return pricer.run(_priced_with_state, chosen & rows, change)

        found = run(self.desk.trades, ~self.is_reread, self._rolled)
        reread = run(self.later, self.is_reread, self._in_aged_market)
        for name in reread:
            found[name] = np.where(self.is_reread, reread[name], found[name])
        return found

    def _aged(self, contract: Contract, market: Market, group: Group) -> tuple[Contract, Market]:
        years = within_life(contract, self.period.years[group.rows])
        return self._in_aged_market(dates_nearer(contract, years), market, group)

    def _rolled(self, contract: Contract, market: Market, group: Group) -> tuple[Contract, Market]:
        """The last day's spot stands for every close since the first."""
        close = self.end.markets.spot[group.rows]

        def latched(watch: Any) -> Any:
            """A continuous trigger sees that spot even if no time passes."""
            if not isinstance(watch, Watch) or not watch.is_continuous:
                return watch
            triggered = np.maximum(watch.clock.triggered, np.asarray(watch.fires_now(close)))
            return watch.altered(clock=watch.clock.altered(triggered=triggered))

        later = rolled(contract, close, within_life(contract, self.period.years[group.rows]))
        later = jax.tree.map(latched, later, is_leaf=lambda node: isinstance(node, Watch))
        return self._in_aged_market(later, market, group)

    def _in_aged_market(
        self, contract: Contract, market: Market, group: Group
    ) -> tuple[Contract, Market]:
        """Age the fields still at their first day's values. Such a spot goes ex-dividend."""
        aged: dict[str, Any] = {
            name: dates_nearer(value, self.period.calendar_years[group.rows])
            for name, value in vars(market).items()
            if isinstance(value, Node) and name not in self.replaced
        }
        if "spot" not in self.replaced:
            aged["spot"] = ex_dividend(market, market.spot, self.period.calendar_years[group.rows])
        return contract, market.altered(**aged)

    def _paid(self, batch: Batch) -> Columns:
        return {"rebates": paid_on_events(batch.contract, batch.market.spot)}

    def _coupons(self, batch: Batch) -> Columns:
        return {"paid": coupons_due(batch.contract, self.period.years[batch.rows])}


def explain_report(desk: Desk, period: TwoDays) -> Report:
    moved = Revaluation(desk, period)
    rate_change = (
        moved.end.markets.exchange_rates(desk.book.currency, desk.trades.faults)
        - desk.exchange_rate
    )
    predicted = predictions(
        desk, moved.end.markets, period.years, period.calendar_years, bool(moved.steps["vol"].any())
    )
    predicted = {cause: values * desk.weight for cause, values in predicted.items()}
    predicted["currency"] = desk.quantity * moved.start * rate_change
    money = {cause: values * desk.weight for cause, values in moved.steps.items()}
    money["currency"] = desk.quantity * (moved.price + moved.paid) * rate_change
    if not desk.trades.terms.is_bond.any():
        del money["credit"]
    later = desk.quantity * (desk.exchange_rate + rate_change)
    ends = {"value_from": moved.start * desk.weight, "value_to": moved.price * later}
    ends["paid"] = moved.paid * later
    ends["change"] = ends["value_to"] + ends["paid"] - ends["value_from"]
    # A column of its own already says in which currency the figures are.
    figures = ends | {"exchange_rate" if x == "currency" else x: v for x, v in money.items()}
    figures["predicted"] = np.sum(list(predicted.values()), axis=0)
    rows = np.flatnonzero(desk.trades.sound())
    statuses = np.array([desk.doubts(x, moved.status[x]) for x in rows[:, None]], object)
    tables = {
        "causes": _causes_table(desk, money, predicted, ends["change"], moved.status),
        "underlyings": desk.sums(figures, moved.status, by_underlying=True),
        "trades": desk.by_trade(rows)
        | {name: values[rows] for name, values in figures.items()}
        | {"fired": moved.fired[rows], "status": statuses},
    }
    return desk.report("explain", tables, [period.last_source])


def _causes_table(
    desk: Desk, money: Table, predicted: Table, change: np.ndarray, status: np.ndarray
) -> Table:
    lines = []
    for cells, rows in desk.groups(by_underlying=False):
        sums = {
            cause: (values[rows].sum(), predicted[cause][rows].sum() if cause in predicted else 0.0)
            for cause, values in money.items()
        }
        sums["total"] = change[rows].sum(), sum(forecast for _, forecast in sums.values())
        lines += [
            cells
            | {"cause": cause, "change": found, "predicted": forecast}
            | {"unexplained": found - forecast, "status": desk.status(cells, rows, status[rows])}
            for cause, (found, forecast) in sums.items()
        ]
    return table_of(("cause", "change", "predicted", "unexplained", "currency", "status"), lines)


def _on_the_last_day(trades: ResolvedTrades, period: TwoDays) -> ResolvedTrades:
    """The trades in the last day's market. Any new fault is labelled as the second day's."""
    known = {*trades.faults}
    moved = trades.in_market(period.last)
    for row in trades.faults.keys() - known:
        trades.faults[row] = [f"on the second day, {cause}" for cause in trades.faults[row]]
    return moved


def _has_clocks(trades: ResolvedTrades) -> np.ndarray:
    return trades.terms.dates.has_barrier | trades.terms.is_bond | (trades.terms.product >= 0)


def _watches(leg: Any) -> Iterable[Watch]:
    return [clock.watch for clock in leg.clocks]


def _priced_with_state(batch: Batch) -> Columns:
    """The figures, how many triggers have fired, and the rebates that those have paid."""
    fired = np.zeros(len(batch.rows)) + getattr(batch.contract, "ended", 0.0)
    for watch in (x for _, leg in batch.contract.legs() for x in _watches(leg)):
        is_full = not watch.is_continuous and watch.fires_now(None)
        fired += (watch.clock.triggered > 0) | is_full
    return batch.figures() | {
        "fired": fired,
        "rebates": paid_on_events(batch.contract, batch.market.spot),
    }


def _differ(before: RowMarkets, after: RowMarkets) -> np.ndarray:
    """Which rows have another market."""
    pairs, places = np.unique([before.template, after.template], axis=1, return_inverse=True)

    def is_same(old: int, new: int) -> bool:
        pair = before.templates[old], after.templates[new]
        is_alike = len({jax.tree.structure(market) for market in pair}) == 1
        return is_alike and all(map(np.array_equal, *map(jax.tree.leaves, pair)))

    return ~np.array([is_same(*pair) for pair in pairs.T], bool)[places.ravel()]
