"""A market file as `MarketData`. `docs/market-data.md` gives its two forms."""

import datetime
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxparis.book import reading
from jaxparis.book.parsing.market_items import (
    CONVENTIONS,
    CURVES,
    DELTA_QUOTES,
    Item,
    Items,
    is_header,
    parameters,
)
from jaxparis.book.report import BookError
from jaxparis.book.schema.kinds import Measure, Money
from jaxparis.book.settings import Settings, day_of
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.currencies import is_currency, pair_of
from jaxparis.markets.curves import Dividends, RateCurve, VolCurve
from jaxparis.markets.data import (
    RELATIVE,
    Entries,
    Entry,
    MarketData,
    fields_of,
    key_of,
    understood,
)
from jaxparis.markets.deltas import DeltaQuotes
from jaxparis.markets.surface import VolSurface
from jaxparis.trades.faults import Faults, Unreadable
from jaxparis.trades.times import Unit

_MOST_RATIO_TO_SPOT = 3
_MOST_NAMED = 20
_SAME_TENOR = 0.01
"""In years. A pillar on a date may fall this short of the tenor that it stands for."""
_SURFACE_WORDS = (*CONVENTIONS, "sticky")
_OF_THE_VOL = ("vol", *DELTA_QUOTES, *_SURFACE_WORDS)
_IN_DAYS = (Unit.WEEKS, Unit.DAYS, Unit.HOURS, Unit.DATE)


class _Quote(NamedTuple):
    """An item in years and in its name's currency. `time` and `strike` are NaN if it has none."""

    item: Item
    value: Any
    time: float
    strike: float


class _Relative(NamedTuple):
    """A surface whose strikes are fractions of a spot that each trade gives."""

    surface: VolSurface


class MarketFile:
    """A market file that has been read, but whose dates are not yet years.

    `date` is the day that it gives for itself, if any, and `notes` are remarks that fail no trade.
    """

    def __init__(self, source: Any, settings: Settings) -> None:
        self.source, self.basis = source, settings.basis
        sheet = reading.read(source, is_header, encoding=settings.encoding)
        read = Items(sheet, settings.date_order, settings.ignore_columns)
        self.order, self.items = read.context.order, read.items
        days = {day_of(cell, self.order, "market's date") for cell in read.dates}
        if len(days) > 1:
            raise BookError(f"the market has the dates {min(days)} and {max(days)}: give one day's")
        self.date = days.pop() if days else None
        notes = [f"not read: {', '.join(map(repr, read.unread))}"] * bool(read.unread)
        notes += [
            f"row {sheet.rows[place]} was not read: {cause}"
            for place, cause in sorted(sheet.faults.items())[:_MOST_NAMED]
        ]
        self.notes = [f"in the market, {note}" for note in notes + read.faults.notes]

    def data(self, today: str | datetime.date | None) -> MarketData:
        """The data, with dated pillars counted from `today`."""
        day = None if today is None else day_of(today, self.order, "valuation date")
        by_name: dict[str, dict[str, list[Item]]] = defaultdict(lambda: defaultdict(list))
        for item in self.items:
            by_name[item.name][item.field].append(item)
        found: dict[str, dict[str, Any]] = {name: {} for name in by_name}
        faults, days, extras = [], [], []

        def add(name: str, field: str, make: Callable[..., Any], *arguments: Any) -> None:
            try:
                value, pillars = make(*arguments)
            except ValueError as cause:
                label = f"{name} {field}".strip()
                faults.append(Entry(name, field, f"the market's {label}: {cause}"))
                return
            if isinstance(value, DeltaQuotes):
                extras.append(Entry(name, field, value))
                add(name, field, lambda: (_surface_of(value, readers[name].sticky), []))
            elif isinstance(value, _Relative):
                extras.append(Entry(name, field, RELATIVE))
                found[name][field] = value.surface
            elif field == "split":
                extras.append(Entry(name, field, value))
            elif value is not None:
                found[name][field] = value
            if any(is_in_days := tuple(x.item.expiry.unit in _IN_DAYS for x in pillars)):
                is_date = tuple(x.item.expiry.unit == Unit.DATE for x in pillars)
                days.append(Entry(name, field, (self.basis, is_in_days, is_date)))

        def so_far() -> MarketData:
            return MarketData(
                found, day, faults=Entries(faults), days=Entries(days), extras=Entries(extras)
            )

        readers: dict[str, _Reader] = {}
        for name, fields in by_name.items():
            # A `dividend` with no date is the yield, unless that is given under its own name.
            if undated := fields.pop("dividend", None):
                fields.setdefault("dividend_yield", undated)
            add(name, "currency", _currency, name, fields)
            currency = (pair_of(name) or ("", found[name].get("currency", "")))[1]
            readers[name] = reader = _Reader(fields, day, self.basis, currency)
            for field in sorted(fields.keys() - {*_OF_THE_VOL, "currency", "split"}):
                add(name, field, reader.value, field)
            if "split" in fields:
                add(name, "split", reader.splits)
            self._drop_parameters(name, found[name])
        # Strikes in percent need the spot, and quotes by delta the rates too.
        carry = so_far()
        for name, reader in readers.items():
            add(name, "vol", reader.vol, name, carry)
        return so_far()

    def _drop_parameters(self, name: str, fields: dict[str, Any]) -> None:
        """Drop, with a note, the parameters that this name's model does not have."""
        model = fields.get("model", BlackScholes)
        others = fields.keys() - fields_of(model).keys() - {"currency", "model"}
        for field in sorted(others & parameters()) if others else ():
            del fields[field]
            self.notes.append(
                f"in the market, the {field} of {name} was not read: its model is {model.__name__}"
            )


def open_market(market: Any, settings: Settings) -> MarketFile | MarketData | None:
    """Whatever was given as a market, with any file read."""
    is_open = isinstance(market, MarketFile | MarketData | None)
    return market if is_open else MarketFile(market, settings)


def data_for(
    market: MarketFile | MarketData, today: np.ndarray, underlying: np.ndarray, faults: Faults
) -> MarketData:
    """The data on the valuation date of a book's rows, if they have only one."""
    days = np.unique(today[~np.isnan(today)])
    date = datetime.date.fromordinal(int(days[0])) if len(days) == 1 else market.date
    if market.date is not None:
        faults.note(
            abs(today - market.date.toordinal()) > 0,
            f"it is valued on another day than the market's, {market.date}",
        )
    if isinstance(market, MarketData):
        return market.altered(date=market.date or date)
    data = market.data(date)
    faults.remark(*market.notes, *_unused_names_note(data, {*map(key_of, set(underlying))}))
    return data


def _unused_names_note(data: MarketData, underlyings: set[str]) -> list[str]:
    """A note on the names that nothing can use, in a market that has spots.

    A pillar or a yield under a misspelt name would otherwise change a price without a word.
    """
    priced = {name for name, fields in data.items.items() if "spot" in fields}
    priced |= {entry.name for entry in data.faults if entry.field == "spot"}
    currencies = {entry.value for entry in data.words if entry.field == "currency"}
    unused = [
        x for x in data.items.keys() - priced - underlyings - currencies if not is_currency(x)
    ]
    listing = ", ".join(map(repr, sorted(unused)[:_MOST_NAMED]))
    note = f"in the market, perhaps misspelt, with neither a spot nor a trade: {listing}"
    return [note] if unused and priced else []


def _currency(name: str, fields: dict[str, list[Item]]) -> tuple[str | None, tuple[()]]:
    """The unit of a name's prices: its `currency`, or else that of its spot or its dividends."""
    stated = ""
    if "currency" in fields:
        stated = _Reader(fields, None, math.nan, "").quotes("currency")[0].value
    if pair_of(name):
        return stated or None, ()
    for item in (*fields.get("spot", ()), *fields.get("dividends", ())):
        if item.value and (item.field == "spot" or not stated):
            try:
                stated = Money().quoted_in(item.value.currency, stated)
            except Unreadable as cause:
                raise ValueError(f"row {item.row}: {item.header} {cause}") from None
    return stated or None, ()


class _Reader(NamedTuple):
    """Builds the fields of one name. Each value is returned with the quotes of its pillars."""

    fields: dict[str, list[Item]]
    today: datetime.date | None
    basis: float
    currency: str

    def quotes(self, *fields: str, spot: float = math.nan) -> list[_Quote]:
        """These fields' quotes by expiry and strike, less those that are past or repeated."""
        quotes = [self._quote(x, spot) for field in fields for x in self.fields.get(field, ())]
        live = [quote for quote in quotes if quote is not None]
        seen: dict[tuple[float, ...], _Quote] = {}
        for quote in live:
            if _axes(quote) != _axes(live[0]):
                plain, fuller = (x.item for x in sorted((quote, live[0]), key=_axes))
                axis = "strike" if plain.written_expiry else "expiry"
                raise ValueError(f"row {plain.row} has no {axis}, but row {fuller.row} has one")
            place = (round(quote.time, 9), quote.strike)[: _axes(quote)]
            other = seen.setdefault(place, quote)
            if other.value != quote.value or _is_proportional(other) != _is_proportional(quote):
                rows = sorted({other.item.row, quote.item.row})
                where = f"rows {rows[0]} and {rows[1]}" if rows[1:] else f"row {rows[0]}"
                raise ValueError(f"it is given twice, in {where}")
        return [seen[place] for place in sorted(seen)]

    def _quote(self, item: Item, spot: float) -> _Quote | None:
        """An item on the valuation date, or None if it has passed."""
        is_date, today = item.expiry.unit == Unit.DATE, self.today and self.today.toordinal()
        time = float(item.expiry.years(self.basis))
        if is_date and today:
            time = (item.expiry.count - today) / self.basis
        if time < 0 and not is_date:
            raise ValueError(f"row {item.row}: the expiry {item.written_expiry} is negative")
        if time <= 0:
            return None
        takes_expiry = item.field in (*CURVES, *DELTA_QUOTES, *CONVENTIONS, "dividends")
        for is_wrong, cause in (
            (item.fault, item.fault),
            (
                is_date and not today,
                "expiry is a date: give the market's date, or --valuation-date",
            ),
            (item.written_expiry and not takes_expiry, f"{item.header} takes no expiry"),
            (
                item.written_strike and item.field not in ("vol", "atm"),
                f"{item.header} takes no strike",
            ),
            (item.written_strike and not item.written_expiry, "a strike needs an expiry"),
            (item.strike.is_percent and math.isnan(spot), "strikes in percent need its spot"),
        ):
            if is_wrong:
                raise ValueError(f"row {item.row}: {cause}")
        value, strike = item.value, self._amount(item, item.strike)
        if isinstance(value, Measure):
            value = (
                self._amount(item, value) if item.field in ("spot", "dividends") else value.value
            )
        return _Quote(item, value, time, strike * spot if item.strike.is_percent else strike)

    def _amount(self, item: Item, found: Measure) -> float:
        try:
            return float(Money().converted(found.value, found.currency, self.currency))
        except Unreadable as cause:
            raise ValueError(f"row {item.row}: {found.value:g} {cause}") from None

    def value(self, field: str, *more: str) -> tuple[Any, list[_Quote]]:
        """A word, a number, a curve or a list of dividends."""
        live = self.quotes(field, *more)
        times, values = [quote.time for quote in live], [quote.value for quote in live]
        if not live and field in ("dividends", ""):
            return None, []
        if not live:
            raise ValueError("every pillar has expired")
        if field == "dividends":
            amounts: dict[str, Any] = {
                name: [x.value if _is_proportional(x) == is_percent else 0.0 for x in live]
                for name, is_percent in (("cash", False), ("proportion", True))
                if any(_is_proportional(quote) == is_percent for quote in live)
            }
            return Dividends(times, **amounts), live
        if math.isnan(times[0]):
            return values[0] if field in _SURFACE_WORDS else understood(field, values[0]), []
        return (VolCurve if field == "vol" else RateCurve)(times, values), live

    def splits(self) -> tuple[tuple[tuple[int, float], ...], tuple[()]]:
        """The first day of each, with its new shares for each old one."""
        found: dict[int, float] = {}
        for item in self.fields["split"]:
            if item.fault or item.expiry.unit != Unit.DATE:
                raise ValueError(f"row {item.row}: {item.fault or 'give its date as the expiry'}")
            if found.setdefault(int(item.expiry.count), item.value) != item.value:
                raise ValueError(f"it is given twice for {item.written_expiry}")
        return tuple(found.items()), ()

    @property
    def sticky(self) -> str:
        return self.value("sticky")[0] if "sticky" in self.fields else "strike"

    def vol(self, name: str, carry: MarketData) -> tuple[Any, list[_Quote]]:
        """A number, a curve, or a surface from quotes by strike or by delta."""
        if self.fields.keys() & DELTA_QUOTES[1:]:
            if "vol" in self.fields:
                raise ValueError("it is given twice, as vol and by delta")
            return self._by_delta(carry.market(name, with_credit=False, vol=0.1))
        if not (items := self.fields.get("vol", []) + self.fields.get("atm", [])):
            return None, []
        if not any(item.written_strike for item in items):
            return self.value("vol", "atm")
        if "spot" in self.fields or not all(item.strike.is_percent for item in items):
            return self._from_strikes(float(carry.items[name].get("spot", np.nan)))
        surface, pillars = self._from_strikes(1.0)
        return _Relative(surface) if isinstance(surface, VolSurface) else surface, pillars

    def _from_strikes(self, spot: float) -> tuple[Any, list[_Quote]]:
        smiles = defaultdict(list)
        for quote in (quotes := self.quotes("vol", "atm", spot=spot)):
            smiles[round(quote.time, 9)].append(quote)
        if not smiles:
            raise ValueError("every pillar has expired")
        if all(
            x.strike > _MOST_RATIO_TO_SPOT * spot or spot > _MOST_RATIO_TO_SPOT * x.strike
            for x in quotes
        ):
            raise ValueError(
                f"no strike is near the spot of {spot:g}: write prices, or percentages such as 95%"
            )
        pillars = [smile[0] for smile in smiles.values()]
        times = [pillar.time for pillar in pillars]
        if max(map(len, smiles.values())) == 1:
            return VolCurve(times, [pillar.value for pillar in pillars]), pillars
        strikes = [[quote.strike for quote in smile] for smile in smiles.values()]
        vols = [[quote.value for quote in smile] for smile in smiles.values()]
        return VolSurface(times, strikes, vols, sticky=self.sticky), pillars

    def _by_delta(self, market: Any) -> tuple[DeltaQuotes, list[_Quote]]:
        if "delta_convention" not in self.fields:
            raise ValueError("quotes by delta need a delta_convention, such as spot or forward")
        deltas = [x for x in (25, 10) if self.fields.keys() & {f"rr{x}", f"bf{x}"}]
        wanted = ["atm", *(f"{kind}{delta}" for delta in deltas for kind in ("rr", "bf"))]
        quotes = {field: {round(x.time, 9): x for x in self.quotes(field)} for field in wanted}
        pillars = dict(sorted({t: x for own in quotes.values() for t, x in own.items()}.items()))
        for field, own in quotes.items():
            for time, pillar in pillars.items():
                if math.isnan(time) or (time not in own and (field == "atm" or not own)):
                    expiry = pillar.item.written_expiry
                    raise ValueError(f"there is no {field} for the expiry {expiry!r}")
        if not pillars:
            raise ValueError("every pillar has expired")
        values = [[getattr(quotes[x].get(t), "value", np.nan) for x in wanted] for t in pillars]
        table, times = np.array(values), [pillar.time for pillar in pillars.values()]
        return DeltaQuotes(
            times,
            table[:, 0],
            table[:, 1::2],
            table[:, 2::2],
            [delta / 100 for delta in deltas],
            market.spot,
            market.rate,
            market.dividend_yield,
            *(self._conventions(field, usual, times) for field, usual in CONVENTIONS.items()),
        ), list(pillars.values())

    def _conventions(self, field: str, usual: str, times: list[float]) -> list[str]:
        """A convention at each time. One with an expiry holds from then on."""
        starts: dict[float, str] = {}
        for item in self.fields.get(field, ()):
            quote = self._quote(item, math.nan)
            start = 0.0 if quote is None or math.isnan(quote.time) else quote.time
            if starts.setdefault(start, item.value) != item.value:
                raise ValueError(f"its {field} is given twice, the second time in row {item.row}")
        ordered = sorted(({0.0: usual} | starts).items())
        return [[word for start, word in ordered if start <= x + _SAME_TENOR][-1] for x in times]


def _surface_of(quotes: DeltaQuotes, sticky: str) -> VolSurface:
    return VolSurface(quotes.times, *quotes.by_strike(), sticky=sticky)


def _axes(quote: _Quote) -> int:
    return bool(quote.item.written_expiry) + bool(quote.item.written_strike)


def _is_proportional(quote: _Quote) -> bool:
    return quote.item.field == "dividends" and quote.item.value.is_percent
