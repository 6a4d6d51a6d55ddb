"""Trades that expired before the valuation date, as the cash that their last close settled."""

from typing import Any

import numpy as np

from jaxparis.book.closes import PastCloses
from jaxparis.book.resolved import ResolvedTrades
from jaxparis.contracts.payoffs import Cash
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.pricing import price
from jaxparis.trades.columns import PAYOFFS, Trades
from jaxparis.trades.faults import Unreadable
from jaxparis.trades.timeline import AsOf


def expired(terms: Trades, as_of: AsOf) -> np.ndarray:
    return (terms.dates.expiry.day < as_of.date.day) & ~terms.is_bond


def as_of_expiry(terms: Trades, as_of: AsOf, rows: np.ndarray) -> AsOf:
    """`as_of`, with the valuation date of each masked row set to its expiry."""
    dates = zip(terms.dates.expiry, as_of.date, strict=True)
    return as_of._replace(date=type(as_of.date)(*(np.where(rows, *pair) for pair in dates)))


def settled(trades: ResolvedTrades, past: PastCloses, rows: np.ndarray) -> ResolvedTrades:
    """The masked rows pay what they were settled at, and have no trigger left."""
    terms, faults, amounts = trades.terms, trades.faults, np.array(trades.terms.strike)
    for row in np.flatnonzero(rows & faults.sound()).tolist():
        try:
            (close,) = past.on_days(row, past.times.expiry[row : row + 1])
            amounts[row] = _paid(trades, row, close)
        except Unreadable as cause:
            faults.add_at([row], f"it has expired, and {cause}")
    faults.note(rows & faults.sound(), "it has expired, and its price is what its close settled")
    gone: dict[str, Any] = {"has_one": False, "knocks_in": False, "clock": 0}
    gone |= dict.fromkeys(("below", "above", "of"), np.nan)

    def cleared(knocks: Any) -> Any:
        return knocks._replace(
            **{x: np.where(rows, y, getattr(knocks, x)) for x, y in gone.items()}
        )

    terms = terms._replace(
        product=np.where(rows, -1, terms.product),
        payoff=np.where(rows, PAYOFFS.index(Cash), terms.payoff),
        strike=amounts,
        is_american=terms.is_american & ~rows,
        rebate=np.where(rows, 0.0, terms.rebate),
        pays_in_kind=terms.pays_in_kind & ~rows,
        rebate_in_kind=terms.rebate_in_kind & ~rows,
        dates=terms.dates._replace(has_barrier=terms.dates.has_barrier & ~rows),
        knocks=tuple(map(cleared, terms.knocks)),
    )
    return trades.replace(
        terms=terms,
        products={row: x for row, x in trades.products.items() if not rows[row]},
        product_form=np.where(rows, 0, trades.product_form),
    )


def _paid(trades: ResolvedTrades, row: int, close: float) -> float:
    if row in trades.products:
        return float(price(trades.products[row], BlackScholes(close, 0.0, 0.0)))
    terms, clocks = trades.terms, trades.clocks
    own = [
        (x, y.triggered[row]) for x, y in zip(terms.knocks, clocks, strict=True) if x.has_one[row]
    ]
    ins, outs = ([y for x, y in own if x.knocks_in[row] == way] for way in (True, False))
    if any(outs) or (ins and not any(ins)):
        is_due = not terms.rebate_at_trigger[row] and (any(outs) or not outs)
        return is_due * terms.rebate[row] * (close if terms.rebate_in_kind[row] else 1.0)
    return float(terms.payoffs(row)(close)) * (close if terms.pays_in_kind[row] else 1.0)
