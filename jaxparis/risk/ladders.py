"""Scenarios: a book's value over a grid of shifts in the spots, the vols and the date."""

import itertools
from collections.abc import Sequence
from typing import TypeVar

import jax
import numpy as np

from jaxparis.book.batches import Batch, Columns
from jaxparis.book.rolling import cash_paid, dates_nearer, ex_dividend, rolled, take, within_life
from jaxparis.contracts.option import Contract
from jaxparis.markets.base import Market
from jaxparis.numerics.pytree import Node, Spec, map_numbers
from jaxparis.numerics.rules import as_floats
from jaxparis.risk.desk import MOST_DAYS, Desk, years_ahead
from jaxparis.risk.reports import Report, Table, table_of

_Node = TypeVar("_Node", bound=Node)

_MOST_SCENARIOS = 10_000


class Shifts:
    """The shifts that were `asked` for, and the ascending `axes` that hold them and a 0."""

    def __init__(self, spots: object, vols: object, days: object) -> None:
        given = {"days": days, "vol_shifts": vols, "spot_shifts": spots}
        self.asked = [np.ravel(as_floats(x, name)) + 0.0 for name, x in given.items()]
        days, vols, spots = self.asked
        for name, values, holds, wording in (
            ("spot_shifts", spots, (spots > -1) & (spots <= 4), "fractions over -1, up to 4"),
            ("vol_shifts", vols, abs(vols) < 1, "fractions between -1 and 1"),
            ("days", days, np.isin(days, np.arange(MOST_DAYS + 1)), "whole, from 0 to 2,520"),
        ):
            if not len(values) or not holds.all():
                raise ValueError(f"{name} must be {wording}, not {values[~holds].tolist()}")
        self.axes = [np.unique(np.append(values, 0.0)) for values in self.asked]
        if (count := np.prod([len(axis) for axis in self.axes])) > _MOST_SCENARIOS:
            raise ValueError(f"there are {count:,} scenarios, and the limit is {_MOST_SCENARIOS:,}")

    def place(self, *shifts: float) -> tuple[int, ...]:
        """Where a number of days, a vol shift and a spot shift lie on the axes."""
        return tuple(int(np.searchsorted(*pair)) for pair in zip(self.axes, shifts, strict=True))


def scenario_report(desk: Desk, shifts: Shifts) -> Report:
    days, vols, spots = shifts.axes
    horizons = [years_ahead(desk.trades, int(count)) for count in days]

    # A pair that is written the other way round moves with the market's own.
    growths = np.where(desk.trades.markets.is_inverted[:, None], 1 / (1 + spots), 1 + spots)

    def work(batch: Batch) -> Columns:
        ladders = [
            _after(batch, years[batch.rows], vols, growths[batch.rows]) for years in horizons
        ]
        return {name: np.stack([x[name] for x in ladders], axis=1) for name in ladders[0]}

    found = desk.pricer.run(work, scenarios=len(vols) * len(spots))
    if found["status"].ndim > 1:
        desk.pricer.add_status_faults(_at(found["status"], shifts.place(0, 0, 0)))
        powers = desk.trades.markets.fx_spot_exponents(desk.book.currency, desk.trades.sound())
        for name in ("price", "paid", "error"):
            found[name] *= (growths ** powers[:, None])[:, None, None]
    tables = {
        "scenarios": _table(desk, found, shifts, by_underlying=True),
        "totals": _table(desk, found, shifts, by_underlying=False),
    }
    return desk.report("scenarios", tables)


def _after(batch: Batch, years: np.ndarray, vols: np.ndarray, growths: np.ndarray) -> Columns:
    """The figures by row, vol shift and spot shift, once the spot has stayed there for `years`.

    The shifted closes leave a clock in only a few states, and spots in one state share a solve.
    """
    years = within_life(batch.contract, years)
    market = _shifted(dates_nearer(batch.market, years), vols, growths)
    if not years.any():
        found = batch.figures(_with_two_axes(batch.contract), market)
        return found | {"paid": np.zeros_like(found["price"])}
    (size, count), closes = growths.shape, np.asarray(batch.market.spot)[:, None] * growths
    market = market.altered(spot=ex_dividend(batch.market, closes, years)[:, None])
    rows = np.arange(size).repeat(count)
    before, passed = take(batch.contract, rows), years[rows]
    later = rolled(before, closes.ravel(), passed, take(batch.market, rows))
    states = _state_numbers(later, size, count)
    found = {}
    for state in range(states.max() + 1):
        example = take(later, np.arange(size) * count + np.argmax(states == state, axis=1))
        own = batch.figures(_with_two_axes(example), market)
        found = {n: np.where(states[:, None] == state, x, found.get(n, x)) for n, x in own.items()}
    paid = cash_paid(before, later, passed, closes.ravel()).reshape(size, 1, count)
    return found | {"paid": paid + np.zeros_like(found["price"])}


def _state_numbers(contracts: Contract, size: int, count: int) -> np.ndarray:
    """For each row and spot, how often the contract has changed from one spot to the next."""
    changes = np.zeros((size, count), bool)
    for leaf in filter(np.ndim, jax.tree.leaves(contracts)):
        by_spot = leaf.reshape(size, count, -1)
        changes[:, 1:] |= (by_spot[:, 1:] != by_spot[:, :-1]).any(axis=-1)
    return changes.cumsum(axis=1)


def _with_two_axes(node: _Node) -> _Node:
    """A batch with axes after its rows for the vol shifts and the spot shifts."""

    def widen(value: np.ndarray, spec: Spec) -> np.ndarray:
        return value[:, None, None] if np.ndim(value) > spec.axes else value

    return map_numbers(widen, node)


def _shifted(market: Market, vols: np.ndarray, growths: np.ndarray) -> Market:
    """The markets by row, vol shift and spot shift. A field has only the axes that move it."""
    market = _with_two_axes(market)
    market = _joined([market.bumped(0.0, float(shift), 0.0) for shift in vols], axis=1)
    shifts = growths.T[..., None, None] - 1
    return _joined([market.bumped(market.spot * shift, 0.0, 0.0) for shift in shifts], axis=2)


def _joined(markets: Sequence[Market], axis: int) -> Market:
    def join(*leaves: np.ndarray) -> np.ndarray:
        moves = any(not np.array_equal(leaf, leaves[0]) for leaf in leaves)
        return np.concatenate(leaves, axis) if moves else np.asarray(leaves[0])

    return jax.tree.map(join, *markets)


def _at(by_row: np.ndarray, place: tuple[int, ...]) -> np.ndarray:
    return np.moveaxis(by_row, 0, -1)[place]


def _table(desk: Desk, found: Columns, shifts: Shifts, by_underlying: bool) -> Table:
    lines = []
    for cells, rows in desk.groups(by_underlying):
        weight = desk.weight[rows]
        value, paid = (np.tensordot(weight, found[name][rows], 1) for name in ("price", "paid"))
        error, status = np.tensordot(abs(weight), found["error"][rows], 1), found["status"][rows]
        for days, spot, vol in itertools.product(*(shifts.asked[i] for i in (0, 2, 1))):
            place = shifts.place(days, vol, spot)
            change = value[place] + paid[place] - value[shifts.place(0, 0, 0)]
            lines.append(
                cells
                | {"spot_shift": spot, "vol_shift": vol, "days": int(days)}
                | {"value": value[place], "change": change, "paid": paid[place]}
                | {"error": error[place], "status": desk.status(cells, rows, _at(status, place))}
            )
    rolls = bool(shifts.asked[0].any())
    columns = ["underlying"] * by_underlying + ["spot_shift", "vol_shift"] + ["days"] * rolls
    columns += ["value", "change", *["paid"] * rolls, "currency", "error", "status"]
    return table_of(columns, lines)
