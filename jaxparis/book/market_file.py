"""A market file as `MarketData`. `docs/market-data.md` gives its two forms."""

import datetime
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxparis.book import reading
from jaxparis.book.parsing import dates
from jaxparis.book.parsing.market_items import (
    DELTA_QUOTES,
    SURFACE_WORDS,
    WORD_FIELDS,
    Item,
    is_header,
    parameters,
    read_items,
    written_items,
)
from jaxparis.book.parsing.times import day_of
from jaxparis.book.settings import Settings
from jaxparis.book.trades import BookError, Trades
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.currencies import is_currency
from jaxparis.markets.curves import Dividends, RateCurve, VolCurve
from jaxparis.markets.data import Entry, MarketData, fields_of, key_of, understood
from jaxparis.markets.surface import VolSurface

_CURVES = ("rate", "dividend_yield", "spread", "intensity")
_OTHER_SCALE = 3
_MOST_NAMED = 20
_OF_THE_VOL = ("vol", *DELTA_QUOTES, *SURFACE_WORDS)


class MarketFile:
    """A market file that has been read, but whose dates are not yet years.

    `date` is the day that it gives for itself, if any, and `notes` cost no trade.
    """

    def __init__(self, source: Any, settings: Settings) -> None:
        self.sheet = reading.read(source, is_header, encoding=settings.encoding)
        self.written, own_dates, unread = written_items(self.sheet)
        cells = [*own_dates, *(item.expiry for item in self.written)]
        order = settings.date_order or dates.date_order(cells)
        self.settings = Settings(day_count=settings.day_count, date_order=order)
        self.date = _one_date(own_dates, order)
        self._unread = [f"in the market, not read: {', '.join(map(repr, unread))}"] * bool(unread)
        self._unread += [
            f"in the market, row {self.sheet.rows[place]} was not read: {cause}"
            for place, cause in sorted(self.sheet.faults.items())[:_MOST_NAMED]
        ]
        self.notes = self._unread

    def data(self, today: str | datetime.date | None) -> MarketData:
        """The data, with dated pillars counted from `today`."""
        settings = self.settings.replace(valuation_date=today)
        items, notes = read_items(self.sheet, self.written, settings)
        self.notes = self._unread + [f"in the market, {note}" for note in notes]
        by_name: dict[str, dict[str, list[Item]]] = defaultdict(lambda: defaultdict(list))
        for item in items:
            by_name[item.written.name][item.written.field].append(item)
        found: dict[str, dict[str, Any]] = {name: {} for name in by_name}
        faults: list[Entry] = []

        def add(name: str, field: str, make: Callable[..., Any], *arguments: Any) -> None:
            try:
                if (value := make(*arguments)) is not None:
                    found[name][field] = value
            except ValueError as cause:
                faults.append(Entry(name, field, f"the market's {name} {field}: {cause}"))

        def so_far() -> MarketData:
            day = None if today is None else day_of(today, settings.date_order)
            return MarketData(found, day, faults=tuple(faults))

        for name, fields in by_name.items():
            for field in fields.keys() - _OF_THE_VOL:
                add(name, field, _value, field, fields[field])
            self._drop_parameters(name, found[name])
        # Strikes in percent need the spot, and quotes by delta the rates too.
        carry = so_far()
        for name, fields in by_name.items():
            add(name, "vol", _vol, name, fields, carry)
        return so_far()

    def _drop_parameters(self, name: str, fields: dict[str, Any]) -> None:
        """Leave out, with a note, what only another model than this name's has."""
        model = fields.get("model", BlackScholes)
        for field in sorted(fields.keys() & parameters() - fields_of(model).keys()):
            del fields[field]
            self.notes.append(
                f"in the market, the {field} of {name} was not read: its model is {model.__name__}"
            )


def opened(market: Any, settings: Settings) -> MarketFile | MarketData | None:
    """Whatever was given as a market, with any file read."""
    is_open = isinstance(market, MarketFile | MarketData | None)
    return market if is_open else MarketFile(market, settings)


def data_for(trades: Trades, market: MarketFile | MarketData) -> MarketData:
    """The data on the book's valuation date. The book gets the notes."""
    days = np.unique(trades.today[~np.isnan(trades.today)])
    today = datetime.date.fromordinal(int(days[0])) if len(days) == 1 else market.date
    if market.date is not None:
        trades.note(
            abs(trades.today - market.date.toordinal()) > 0,
            f"it is valued on another day than the market's, {market.date}",
        )
    if isinstance(market, MarketData):
        return market.altered(date=market.date or today)
    data = market.data(today)
    trades.notes += market.notes + _strays(data, {*map(key_of, set(trades.underlying))})
    return data


def _strays(data: MarketData, underlyings: set[str]) -> list[str]:
    """A note on the names that nothing can use, in a market that has spots.

    A pillar or a yield under a misspelt name would otherwise change a price without a word.
    """
    priced = {name for name, fields in data.items.items() if "spot" in fields}
    priced |= {entry.name for entry in data.faults if entry.field == "spot"}
    currencies = {entry.value for entry in data.words if entry.field == "currency"}
    strays = [
        x for x in data.items.keys() - priced - underlyings - currencies if not is_currency(x)
    ]
    listing = ", ".join(map(repr, sorted(strays)[:_MOST_NAMED]))
    note = f"in the market, perhaps misspelt, with neither a spot nor a trade: {listing}"
    return [note] if strays and priced else []


def _one_date(cells: set[str], order: str | None) -> datetime.date | None:
    days = {day_of(cell, order, "market's date") for cell in cells}
    if len(days) > 1:
        raise BookError(f"the market has the dates {min(days)} and {max(days)}: give one day's")
    return days.pop() if days else None


def _checked(items: list[Item], *, expiries: bool, strikes: bool = False) -> list[Item]:
    """One field's items by expiry and strike, less those that have expired, or a ValueError."""
    for item in items:
        row, _, _, header, _, expiry, strike = item.written
        cause = "; ".join(item.faults)
        cause = cause or f"{header} takes no expiry" * bool(expiry and not expiries)
        cause = cause or f"{header} takes no strike" * bool(strike and not strikes)
        cause = cause or "a strike needs an expiry" * bool(strike and not expiry)
        if isinstance(item.value, float) and not math.isfinite(item.value):
            cause = cause or f"{header} is not a finite number"
        if cause:
            raise ValueError(f"row {row}: {cause}")
    live = [item for item in items if not item.time <= 0]
    seen: dict[tuple[float, float], Item] = {}
    for item in live:
        place = (round(np.nan_to_num(item.time), 9), np.nan_to_num(item.strike))
        other = seen.setdefault(place, item)
        if _axes(item) != _axes(live[0]):
            plain, fuller = sorted((item, live[0]), key=_axes)
            axis = "strike" if plain.written.expiry else "expiry"
            raise ValueError(
                f"row {plain.written.row} has no {axis}, but row {fuller.written.row} has one"
            )
        if other is not item:
            rows = sorted({other.written.row, item.written.row})
            where = f"rows {rows[0]} and {rows[1]}" if rows[1:] else f"row {rows[0]}"
            raise ValueError(f"it is given twice, in {where}")
    return [seen[place] for place in sorted(seen)]


def _axes(item: Item) -> int:
    return bool(item.written.expiry) + bool(item.written.strike)


def _value(field: str, items: list[Item]) -> Any:
    """A word, a number, a curve or a list of dividends."""
    live = _checked(items, expiries=field in (*_CURVES, "dividends", "vol"))
    times, values = [item.time for item in live], [item.value for item in live]
    if field == "dividends":
        amounts = {
            name: [item.value if item.is_share == is_share else 0.0 for item in live]
            for name, is_share in (("cash", False), ("proportion", True))
            if any(item.is_share == is_share for item in live)
        }
        return Dividends(times, **amounts) if live else None
    if not live:
        raise ValueError("every pillar has expired")
    if field in WORD_FIELDS:
        return values[0].casefold() if field in SURFACE_WORDS else understood(field, values[0])
    if math.isnan(times[0]):
        if field == "spot" and not values[0] > 0:
            raise ValueError(f"row {live[0].written.row}: it must be positive, not {values[0]}")
        return values[0]
    return (VolCurve if field == "vol" else RateCurve)(times, values)


def _vol(name: str, fields: dict[str, list[Item]], carry: MarketData) -> Any:
    """A number, a curve, or a surface from quotes by strike or by delta."""
    words = {word: _value(word, fields[word]) for word in SURFACE_WORDS if word in fields}
    sticky = words.get("sticky", "strike")
    if fields.keys() & DELTA_QUOTES[1:]:
        if "vol" in fields:
            raise ValueError("it is given twice, as vol and by delta")
        market = carry.market(name, with_credit=False, vol=0.1)
        return _from_deltas(fields, market, words).replace(sticky=sticky)
    if not (items := fields.get("vol", []) + fields.get("atm", [])):
        return None
    if not any(item.written.strike for item in items):
        return _value("vol", items)
    return _from_strikes(items, float(carry.items[name].get("spot", np.nan)), sticky)


def _from_strikes(items: list[Item], spot: float, sticky: str) -> VolSurface | VolCurve:
    if math.isnan(spot) and any(item.is_relative for item in items):
        raise ValueError("strikes in percent need its spot")
    items = [x._replace(strike=x.strike * spot) if x.is_relative else x for x in items]
    smiles = defaultdict(list)
    for item in (items := _checked(items, expiries=True, strikes=True)):
        smiles[round(item.time, 9)].append(item)
    if not smiles:
        raise ValueError("every pillar has expired")
    if all(x.strike > _OTHER_SCALE * spot or spot > _OTHER_SCALE * x.strike for x in items):
        raise ValueError(
            f"no strike is near the spot of {spot:g}: write prices, or percentages such as 95%"
        )
    widest = max(smiles.values(), key=len)
    for smile in smiles.values():
        if len(smile) < len(widest):
            absent = next(x for x in widest if x.strike not in [own.strike for own in smile])
            raise ValueError(
                f"the expiry {smile[0].written.expiry} has no quote at the strike "
                f"{absent.written.strike}: each expiry needs as many strikes as the others"
            )
    times = [smile[0].time for smile in smiles.values()]
    if len(widest) == 1:
        return VolCurve(times, [smile[0].value for smile in smiles.values()])
    strikes = [[item.strike for item in smile] for smile in smiles.values()]
    vols = [[item.value for item in smile] for smile in smiles.values()]
    return VolSurface(times, strikes, vols, sticky=sticky)


def _from_deltas(fields: dict[str, list[Item]], market: Any, words: dict[str, str]) -> VolSurface:
    if "delta_convention" not in words:
        raise ValueError("quotes by delta need a delta_convention, such as spot or forward")
    deltas = [delta for delta in (25, 10) if fields.keys() & {f"rr{delta}", f"bf{delta}"}]
    wanted = ["atm", *(f"{kind}{delta}" for delta in deltas for kind in ("rr", "bf"))]
    quotes = {
        field: {round(x.time, 9): x for x in _checked(fields.get(field, []), expiries=True)}
        for field in wanted
    }
    pillars = dict(sorted({t: x for own in quotes.values() for t, x in own.items()}.items()))
    for field, own in quotes.items():
        for time, item in pillars.items():
            if math.isnan(time) or time not in own:
                raise ValueError(f"there is no {field} for the expiry {item.written.expiry!r}")
    table = np.array([[quotes[field][time].value for field in wanted] for time in pillars])
    return VolSurface.from_deltas(
        [item.time for item in pillars.values()],
        table[:, 0],
        table[:, 1::2],
        table[:, 2::2],
        spot=market.spot,
        rate=market.rate,
        dividend_yield=market.dividend_yield,
        convention=words["delta_convention"],
        deltas=[delta / 100 for delta in deltas],
        at_the_money_is=words.get("atm_convention", "delta neutral"),
    )
