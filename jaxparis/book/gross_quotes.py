"""A vol quote that is grossly off fails the trades that depend on it, and no others."""

import numpy as np

from jaxparis.book.resolved import ResolvedTrades
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.surface_fit import GrossQuote


def without_gross_quotes(trades: ResolvedTrades) -> ResolvedTrades:
    """The trades, with a note on each such quote, and a fault in each row that depends on one."""
    markets = trades.markets
    for place, market in enumerate(markets.templates):
        if isinstance(market, BlackScholes) and market.has_surface and not market.vol.is_fitted:
            rows = markets.template == place
            for quote in market.surface_fit().gross_quotes():
                cause = f"in the market's {trades.underlying[rows][0]}, {quote}"
                trades.faults.remark(f"{cause}: it was left out of the fit, or moved")
                trades.faults.add(
                    rows & _depends_on(trades, quote), f"{cause}: correct it or delete it"
                )
    return trades


def _depends_on(trades: ResolvedTrades, quote: GrossQuote) -> np.ndarray:
    """Which rows have a strike or a barrier between the quote's neighbours in strike and time."""
    terms, life, (low, high) = trades.terms, trades.times.maturity, quote.strikes
    levels = [x for knocks in terms.knocks for x in (knocks.below, knocks.above)]
    if terms.products is not None:
        levels += [terms.products.ko_barrier, terms.products.coupon_barrier]
    strike = np.array(terms.strike)
    for row, resolved in trades.bonds.items():
        strike[row] = resolved.bond.conversion_price
    is_watched = np.any([(low < x) & (x < high) for x in levels], axis=0)
    is_struck = (low < strike) & (strike < high) & ((life < quote.times[1]) | terms.is_american)
    return (life > quote.times[0] + 1e-9) & (is_watched | is_struck)
