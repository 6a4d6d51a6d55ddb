"""Risk: a book's Greeks in money, by underlying and by quote."""

import contextlib
import datetime
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from jaxparis.book.batches import Columns
from jaxparis.greeks import ALL_GREEKS
from jaxparis.markets.currencies import major_unit, pair_of
from jaxparis.markets.deltas import DeltaQuotes
from jaxparis.risk.desk import Desk
from jaxparis.risk.quotes import Slopes, by_delta, slopes_by_quote
from jaxparis.risk.reports import Report, Table, table_of
from jaxparis.risk.watch_list import watch_list
from jaxparis.status import Status

POINT, BASIS_POINT, DAY = 0.01, 1e-4, 1 / 365
_SPOT_GREEKS = ("delta_cash", "gamma_1pct", "vanna_1pt")


def all_greeks(desk: Desk, names: tuple[str, ...] = ALL_GREEKS) -> Columns:
    """Every row's price and these Greeks. A row is refused only if one of them is not finite."""
    found = desk.pricer.run(lambda batch: batch.figures(names=names, among=ALL_GREEKS))
    is_finite = np.isfinite([found[name] for name in ("price", *names)]).all(axis=0)
    desk.pricer.add_status_faults(np.where(is_finite, Status.OK, found["status"]))
    return found


def risk_report(desk: Desk, watched: int) -> Report:
    found = all_greeks(desk)
    slopes = slopes_by_quote(desk, found)
    spot, status = desk.trades.markets.spot, found["status"]
    money = {
        "value": found["price"],
        "delta_cash": found["delta"] * spot,
        "gamma_1pct": found["gamma"] * spot**2 * POINT,
        "vega_1pt": found["vega"] * POINT,
        "vanna_1pt": found["vanna"] * spot * POINT,
        "volga_1pt": found["volga"] * POINT**2,
        "rho_1bp": found["rho"] * BASIS_POINT,
        "theta_1d": found["theta"] * DAY,
    }
    money = {name: values * desk.weight for name, values in money.items()}
    with_units = {"value": money["value"], "delta_units": found["delta"] * desk.quantity} | money
    tables = {
        "greeks": desk.sums(with_units, status, by_underlying=True),
        "totals": _totals(desk, money, status),
        "vega": _vega_table(desk, [x for x in slopes if x.field == "vol"]),
        "rho": _rho_table(desk, [x for x in slopes if x.field != "vol"]),
        "watch": watch_list(desk, money["value"], watched),
    }
    if any(pair_of(name) for name in {*desk.underlying}):
        tables["currencies"] = _currency_table(desk, found)
    return desk.report("risk", tables)


def _totals(desk: Desk, money: Table, status: np.ndarray) -> Table:
    """Greeks in the spots of different underlyings do not add, and are left empty."""
    table = desk.sums(money, status, by_underlying=False)
    is_one = [len({*desk.underlying[rows]}) == 1 for _, rows in desk.groups(by_underlying=False)]
    return table | {name: np.where(is_one, table[name], np.nan) for name in _SPOT_GREEKS}


def _currency_table(desk: Desk, found: Columns) -> Table:
    """The book's exposure to each currency. A pair's delta is an amount of its first currency."""
    trades, amounts = desk.trades, defaultdict[str, float](float)
    for row in np.flatnonzero(trades.sound() & (trades.currency != "")).tolist():
        value, delta = (desk.quantity[row] * found[name][row] for name in ("price", "delta"))
        currency, units = major_unit(trades.currency[row])
        if pair := pair_of(trades.underlying[row]):
            amounts[pair[0]] += delta
            value -= delta * trades.markets.spot[row]
        amounts[currency] += value / units

    def worth(currency: str) -> float:
        with contextlib.suppress(ValueError):
            if trades.markets.data is not None and desk.book.currency:
                return float(trades.markets.data.exchange_rate(currency, desk.book.currency))
        return np.nan

    columns = ("held_in", "amount", *(["value", "currency"] if desk.book.currency else []))
    lines = (
        {"held_in": code, "amount": x, "value": x * worth(code), "currency": desk.book.currency}
        for code, x in sorted(amounts.items())
    )
    return table_of(columns, lines)


def _vega_table(desk: Desk, slopes: list[Slopes]) -> Table:
    """Vega to each quote as it was given: by strike, or by delta."""
    data, groups = desk.trades.markets.data, defaultdict(list)
    for found in slopes:
        groups[desk.underlying[found.row], found.by_strike is not None].append(found)
    named = []
    for (name, has_surface), own in groups.items():
        quotes = data.extra(name, "vol") if data is not None and has_surface else None
        if isinstance(quotes, DeltaQuotes) and all(
            x.by_strike.shape == (len(quotes.times), 2 * len(quotes.deltas) + 1) for x in own
        ):
            named += [(x, (name, kind)) for kind, each in by_delta(quotes, own) for x in each]
        else:
            named += [(x, (name, "vol")) for x in own]
    columns = ("underlying", "quote", "pillar", "years", "strike", "vol", "vega_1pt", "currency")
    return _by_quote(desk, [x for x, _ in named], [name for _, name in named], POINT, columns)


def _rho_table(desk: Desk, slopes: list[Slopes]) -> Table:
    """Rho by pillar. A yield is in it if it is a curve, or a pair's foreign rate."""
    slopes = [
        x
        for x in slopes
        if x.field == "rate" or pair_of(desk.underlying[x.row]) or not np.isnan(x.times).all()
    ]
    columns = ("curve", "field", "pillar", "years", "strike", "rate", "rho_1bp", "currency")
    table = _by_quote(desk, slopes, [x.source for x in slopes], BASIS_POINT, columns)
    return {name: column for name, column in table.items() if name != "strike"}


def _by_quote(
    desk: Desk,
    slopes: list[Slopes],
    names: Sequence[tuple[str, ...]],
    unit: float,
    columns: tuple[str, ...],
) -> Table:
    """The money that a move of `unit` in each quote makes, summed over the rows that have it."""
    sums: dict[tuple[str, ...], dict[tuple[float, ...], float]] = defaultdict(dict)
    for found, name in zip(slopes, names, strict=True):
        own = sums[*name, desk.currency[found.row]]
        quotes = np.full(1, np.nan) if found.is_own else found.quotes
        # Infinity stands for NaN, which no key equals.
        keys = np.nan_to_num([found.times, found.strikes, quotes], nan=np.inf).T.tolist()
        for key, money in zip(keys, found.slopes * desk.weight[found.row] * unit, strict=True):
            own[tuple(key)] = own.get(tuple(key), 0.0) + money
    lines = []
    for (*owner, currency), own in sums.items():
        for key in sorted(own):
            years, strike, quote = np.where(np.isinf(key), np.nan, key)
            pillar = _pillar(desk, years) if years > 0 else "flat"
            cells = (*owner, pillar, years, strike, quote, own[key], currency)
            lines.append(dict(zip(columns, cells, strict=True)))
    return table_of(columns, lines)


def _pillar(desk: Desk, years: float) -> str:
    """A time as a desk names it: a tenor if it is a whole one, or else its date."""
    trades, data = desk.trades, desk.trades.markets.data
    days = years * trades.times.basis[0]
    for count, unit in ((years, "y"), (12 * years, "m"), (days / 7 * (days < 29), "w")):
        if count >= 1 and abs(count - round(count)) < 1e-9:
            return f"{round(count)}{unit}"
    if abs(days - round(days)) > 1e-6:
        return f"{years:.3g}y"
    if data is None or data.date is None:
        return f"{round(days)}d"
    return str(data.date + datetime.timedelta(round(days)))
