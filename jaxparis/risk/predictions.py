"""What the first day's Greeks say of a day's moves."""

import functools

import numpy as np

from jaxparis.book.markets import RowMarkets
from jaxparis.book.rolling import ex_dividend
from jaxparis.greeks import ALL_GREEKS, DEFAULT_GREEKS
from jaxparis.markets.base import Market, integral
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.curves import VolCurve
from jaxparis.numerics.pytree import Node
from jaxparis.risk.desk import Desk
from jaxparis.risk.exposures import all_greeks
from jaxparis.risk.quotes import Slopes, slopes_by_quote
from jaxparis.risk.reports import Table


def predictions(
    desk: Desk, later: RowMarkets, years: np.ndarray, calendar_years: np.ndarray, moves_vols: bool
) -> Table:
    """The change in each row's price by cause: to second order in the spot and the vol.

    The rows age by `years`, and their markets by `calendar_years`.
    """
    trades, markets = desk.trades, desk.trades.markets
    greeks = all_greeks(desk, ALL_GREEKS if moves_vols else DEFAULT_GREEKS)
    life = trades.times.maturity
    dropped = desk.pricer.without_progress().run(
        lambda batch: {
            "spot": ex_dividend(batch.market, batch.market.spot, calendar_years[batch.rows])
        },
        chosen=markets.where(lambda market: market.dividends is not None),
    )["spot"]
    spot_move = later.spot - np.where(np.isnan(dropped), markets.spot, dropped)
    found = {cause: np.zeros(trades.size) for cause in ("vol", "rates", "dividends")}
    found["time"] = greeks["theta"] * np.minimum(years, life)
    found["spot"] = greeks["delta"] * spot_move + greeks["gamma"] * spot_move**2 / 2

    @functools.cache
    def quotes_of(
        own: RowMarkets, template: int, field: str, times: tuple, strikes: tuple
    ) -> np.ndarray:
        return _quotes(own.templates[template], field, np.array(times), np.array(strikes))

    def moves(slopes: Slopes) -> np.ndarray:
        """How far each quote has moved. A constant is compared at the trade's maturity."""
        if slopes.is_own:
            return np.zeros(1)
        times = np.nan_to_num(slopes.times, nan=max(life[slopes.row], 1e-6))
        strikes = np.nan_to_num(slopes.strikes, nan=markets.spot[slopes.row])
        then, now = (
            quotes_of(x, x.template[slopes.row], slopes.field, tuple(times), tuple(strikes))
            for x in (markets, later)
        )
        return np.nan_to_num(now - then) + np.zeros(len(times))

    old, new = (_constant_yields(x) for x in (markets, later))
    for slopes in slopes_by_quote(desk, greeks, yields=(old != new) & ~np.isnan(old)):
        row, move = slopes.row, moves(slopes)
        cause = {"vol": "vol", "rate": "rates", "dividend_yield": "dividends"}[slopes.source[1]]
        found[cause][row] += slopes.slopes @ move
        if cause == "vol" and moves_vols:
            cross = greeks["vanna"][row] * spot_move[row] + greeks["volga"][row] * move.mean() / 2
            found[cause][row] += cross * move.mean()
    return found


def _constant_yields(markets: RowMarkets) -> np.ndarray:
    """Each row's yield from the market data, or NaN if it is a curve or the row's own."""
    yields = [x.dividend_yield for x in markets.templates]
    given = np.array([np.nan if isinstance(x, Node) else x for x in yields])[markets.template]
    return np.where(np.isnan(markets.cells["dividend_yield"]), given, np.nan)


def _quotes(market: Market, field: str, times: np.ndarray, strikes: np.ndarray) -> np.ndarray:
    """A market's vol, rate or yield at these pillars, or NaN if its model has no such quote."""
    given = getattr(market, field, np.nan)
    if not isinstance(given, Node):
        return np.asarray(given)
    if field != "vol":
        return np.asarray(integral(given, times)) / times  # type: ignore[arg-type]
    if isinstance(given, VolCurve):
        return np.sqrt(given.variance(times) / times)
    if isinstance(market, BlackScholes) and market.has_surface:
        return np.asarray(market.implied_vol(strikes, times))
    return np.full(len(times), np.nan)
