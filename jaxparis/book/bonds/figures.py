"""The result columns that only a bond has."""

import operator
from typing import cast

import jax
import numpy as np

from jaxparis.analytics.bond_quotes import QuoteFigures, figures_for
from jaxparis.analytics.bonds import Chances, chances_kernel, straight
from jaxparis.book.batches import Batch, Columns, Pricer
from jaxparis.book.stacking import stacked
from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.triggers import MovingWindow
from jaxparis.execution.kernels import Figures
from jaxparis.markets.base import Market
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Method
from jaxparis.trades.resolved import ResolvedBond

_ALWAYS = ("clean_price", "accrued", "parity", "bond_floor")
_RANGE = ("price_low", "price_high")
_CHANCES = (*(f"chance_of_{name}" for name in Chances._fields[:-1]), "expected_life")
_COUNTED = {
    x: f"days_counted_{x.removeprefix('conditional_')}"
    for x in ("call", "reset", "conditional_put")
}
BOND_RESULTS = (
    *_ALWAYS,
    "delta_pct_of_parity",
    *_RANGE,
    *QuoteFigures._fields,
    *_CHANCES,
    *_COUNTED.values(),
)


def bond_figures(
    pricer: Pricer, figures: Columns, greeks: tuple[str, ...], *, chances: bool, counts: bool
) -> Columns:
    """The bond columns, given the prices and Greeks. A quoted bond always gets its chances."""
    trades, prices, deltas = pricer.trades, figures["price"], figures.get("delta")
    # Delta and gamma cost nothing, so their kernel serves for further prices too.
    names = greeks if set(greeks) <= {"delta", "gamma"} else ()
    bonds, is_bond, is_quoted = trades.bonds, trades.terms.is_bond, trades.quote > 0
    is_unordered = np.isin(np.arange(trades.size), [row for row in bonds if bonds[row].extremes])

    def basic_figures(batch: Batch) -> Columns:
        bond = cast(ConvertibleBond, batch.contract)
        accrued = np.asarray(bond.accrued())
        floor = batch.figures(straight(bond))["price"]
        parity = bond.conversion_ratio * batch.market.spot
        found = dict(
            zip(_ALWAYS, (prices[batch.rows] - accrued, accrued, parity, floor), strict=True)
        )
        if deltas is not None:
            found["delta_pct_of_parity"] = 100 * deltas[batch.rows] / bond.conversion_ratio
        for name, clock in bond.named_triggers.items() if counts else ():
            state = clock.start(clock.step)
            found[_COUNTED[name]] = state.sum(-1) if isinstance(clock, MovingWindow) else state
        return {name: np.asarray(x) for name, x in found.items()}

    def price_range(batch: Batch) -> Columns:
        ends = zip(*(bonds[row].extremes for row in batch.rows), strict=True)
        values = [
            prices[batch.rows],
            *(batch.figures(stacked(end), among=names)["price"] for end in ends),
        ]
        return dict(zip(_RANGE, (np.min(values, axis=0), np.max(values, axis=0)), strict=True))

    def quote_figures(batch: Batch) -> Columns:
        bond, rows = cast(ConvertibleBond, batch.contract), batch.rows
        found = figures_for(
            lambda market: batch.figures(market=market, among=names)["price"],
            bond,
            cast(BlackScholes, batch.market),
            quote=np.asarray(bond.face) * (trades.quote[rows] / 100),
            dirty=trades.quote_is_dirty[rows],
            frequency=np.array([trades.terms.bonds[row].frequency for row in rows]),
            value=np.where(np.arange(len(rows)) < batch.count, prices[rows], np.nan),
            counted=stacked([_in_day_count_years(bonds[row]) for row in rows]),
        )
        points = 100 * found.model_less_market / bond.face
        return found._replace(model_less_market=points)._asdict()

    found = dict(pricer.run(basic_figures, chosen=is_bond))
    found |= pricer.run(price_range, chosen=is_unordered)
    found |= pricer.run(quote_figures, chosen=is_quoted)
    found |= pricer.run(
        lambda batch: batch.call(_chances), chosen=is_bond if chances else is_quoted
    )
    return {name: found[name] for name in BOND_RESULTS if name in found}


def _in_day_count_years(resolved: ResolvedBond) -> ConvertibleBond:
    """The bond with the dates of its cash flows in the years of its day count."""
    fields = ("maturity", "coupons.times", "coupons.start", "puts.times", "conditional_put.start")
    bond = resolved.bond
    own = (name for name in fields if getattr(bond, name.partition(".")[0]) is not None)
    return bond.altered(**{x: resolved.day_count_years(operator.attrgetter(x)(bond)) for x in own})


def _chances(
    method: Method, bond: ConvertibleBond, market: Market, layout: jax.sharding.NamedSharding | None
) -> Figures:
    return dict(zip(_CHANCES, chances_kernel(method, bond, market, layout), strict=True))
