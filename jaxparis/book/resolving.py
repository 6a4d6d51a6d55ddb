"""From a book's cells to its trades as they stand on their valuation dates."""

import functools

import numpy as np

from jaxparis.book.closes import PastCloses
from jaxparis.book.gross_quotes import without_gross_quotes
from jaxparis.book.grouping import with_products
from jaxparis.book.market_file import data_for
from jaxparis.book.markets import OwnMarkets, RowMarkets
from jaxparis.book.parsing.bonds import read_quotes
from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.options import read_trades
from jaxparis.book.parsing.positions import read_currencies, read_positions
from jaxparis.book.resolved import ResolvedTrades
from jaxparis.book.schema.fields import CONVERSION_FIELDS
from jaxparis.book.series import ClosesTable
from jaxparis.book.settings import Settings, setting
from jaxparis.book.settling import as_of_expiry, expired, settled
from jaxparis.book.stacking import forms_of
from jaxparis.markets.data import MarketData
from jaxparis.trades.arrays import gather_records
from jaxparis.trades.coupons import DAYS_A_YEAR
from jaxparis.trades.products import Resolver
from jaxparis.trades.resolved import bonds_of, clocks_of
from jaxparis.trades.timeline import AsOf, timeline
from jaxparis.trades.times import Time, date_of


def resolve(cells: Cells, settings: Settings) -> ResolvedTrades:
    """The trades in these cells. `settings.market` has been through `open_market`."""
    faults, is_bond = cells.faults, cells.filled(*CONVERSION_FIELDS)
    as_of, underlying = _read_as_of(cells, settings, is_bond), cells.column("underlying", "")
    data, days_later = None, np.broadcast_to(0.0, cells.size)
    if settings.market is not None:
        data = data_for(settings.market, as_of.date.day, underlying, faults)
    if data is not None and data.date is not None:
        days_later = np.nan_to_num(as_of.date.day - data.date.toordinal())
    spot = cells.measures("spot")
    cells = cells.in_currency(read_currencies(cells, underlying, spot.currency, data))
    numbers = {"spot": cells.converted("spot", spot).value} | _read_rates(cells, is_bond, data)

    terms = read_trades(cells, as_of, is_bond, numbers["spot"], settings.closes is not None)
    quantity, quotes = read_positions(cells, terms, underlying), read_quotes(cells, is_bond)
    readable = faults.sound()
    for name in ("spot", "vol", "rate") if data is None else ():
        faults.add(readable & np.isnan(numbers[name]), f"{name} is empty")
    if (is_expired := expired(terms, as_of) & (settings.closes is not None)).any():
        as_of = as_of_expiry(terms, as_of, is_expired)
    times = timeline(terms.dates, as_of, faults)
    clocks = tuple(clocks_of(knocks, times, faults) for knocks in terms.knocks)
    credit_model = cells.column("credit_model", "", where=is_bond)
    own = OwnMarkets(
        numbers, underlying, cells.currency, credit_model, is_bond, as_of.basis, days_later
    )
    markets = RowMarkets(own, data, faults)

    counts: dict[str, np.ndarray] = {}
    past = None
    if settings.closes is None:
        bonds = bonds_of(terms, as_of, lambda row: None, faults)
    else:
        closes = ClosesTable(settings.closes, cells.context.order, settings.encoding)
        past = PastCloses(closes, times, underlying, data, faults)
        bonds = bonds_of(terms, as_of, lambda row: functools.partial(past.latest, row), faults)
        clocks, found = zip(
            *(
                past.set_clocks(*pair, markets.spot)
                for pair in zip(terms.knocks, clocks, strict=True)
            ),
            strict=True,
        )
        # Of two clocks, the results give the larger count and whether either has fired.
        counts = {name: np.fmax(found[0][name], found[-1][name]) for name in found[0]}
        if (has_no_trigger := (terms.product >= 0) & ~terms.is_note).any():
            counts = {name: np.where(has_no_trigger, np.nan, x) for name, x in counts.items()}
    forms, none = forms_of(bonds, cells.size), np.zeros(cells.size, np.int32)
    trades = ResolvedTrades(
        terms, times, clocks, bonds, forms, markets, quantity, *quotes, counts, faults, none
    )
    if terms.products is not None:
        trades = with_products(trades, Resolver(terms, as_of, times, past, faults).product)
    if past is not None and is_expired.any():
        trades = settled(trades, past, is_expired)
    faults.remark(*(() if past is None else past.closes.notes))
    return without_gross_quotes(trades)


def _read_as_of(cells: Cells, settings: Settings, is_bond: np.ndarray) -> AsOf:
    """When and how each row is valued: by its own cells, or else by the settings."""
    today = Time()
    if settings.valuation_date is not None:
        today = setting("valuation date", settings.valuation_date, date_of, cells.context.order)
    basis = cells.column("day_count", settings.basis, where=~is_bond)
    return AsOf(
        date=gather_records(*cells.values("valuation_date", today)),
        basis=np.where(is_bond, float(DAYS_A_YEAR), basis) if is_bond.any() else basis,
        calendar=cells.column("calendar", settings.calendar or ""),
    )


def _read_rates(
    cells: Cells, is_bond: np.ndarray, data: MarketData | None
) -> dict[str, np.ndarray]:
    """The vols, rates, yields and credits that rows give themselves."""
    found = {name: cells.numbers(name) for name in ("vol", "rate", "dividend_yield")}
    if "dividend" in cells.columns:
        is_missing = np.isnan(found["dividend_yield"])
        dividends = cells.numbers("dividend", where=is_missing)
        found["dividend_yield"] = np.where(is_missing, dividends, found["dividend_yield"])
    if data is None:
        found["dividend_yield"] = np.nan_to_num(found["dividend_yield"])
    for name in ("spread", "intensity", "recovery", "share_loss") if is_bond.any() else ():
        found[name] = cells.numbers(name, where=is_bond)
    return found
