"""A day's market data: what is known of each underlying and each currency, by name."""

import dataclasses
import datetime
import functools
from collections import deque
from collections.abc import Container, Hashable, Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from jaxparis.markets.base import Credit, Market
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import BlendedDiscount, HazardRate, TsiveriotisFernandes
from jaxparis.markets.currencies import currency_code, major_unit, pair_of, plain
from jaxparis.markets.curves import LocalVol
from jaxparis.numerics.pytree import Node, Real, static
from jaxparis.numerics.rules import as_floats

CREDIT_MODELS: dict[str, type[Credit]] = {
    "tsiveriotis-fernandes": TsiveriotisFernandes,
    "blended": BlendedDiscount,
    "hazard": HazardRate,
}
CREDIT_FIELDS = ("credit_model", "spread", "intensity", "recovery", "share_loss")
CARRY_FIELDS = ("spot", "rate", "dividend_yield", "dividends")
"""What every model shares. The rest of a model's fields say how the price moves."""


RELATIVE = "relative"
"""In `MarketData.extras`, it marks a surface whose strikes are multiples of the spot."""
_OPPOSITES = {"rate": "dividend_yield", "dividend_yield": "rate"}


class Entry(NamedTuple):
    """A non-numeric value of one field of one underlying or currency."""

    name: str
    field: str
    value: Hashable


class DayCount(NamedTuple):
    """How a trade measures time: in years of `basis` days, from so many days after the data's."""

    basis: float
    days_later: int = 0


class Entries(tuple[Entry, ...]):
    """Entries that are found by their name without a search."""

    @functools.cached_property
    def _by_name(self) -> dict[str, dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        for name, field, value in self:
            found.setdefault(name, {}).setdefault(field, value)
        return found

    def of(self, name: str) -> Mapping[str, Any]:
        return self._by_name.get(name, {})


class MarketData(Node):
    """The inputs of every underlying, and the rate of every currency, as one pytree.

    Args:
        items: for each name, a market such as `Heston(...)` or a dictionary of its fields, to
            which `currency` and a `model` may be added. An underlying with no `rate` takes that of
            its currency, and a pair such as "EURUSD" takes its two rates from its currencies.
        date: the day of the data, which is then the valuation date of a book that has none.

    >>> import jaxparis as jp
    >>> data = jp.MarketData(
    ...     {"EURUSD": {"spot": 1.25, "vol": 0.08}, "EUR": {"rate": 0.02}, "USD": {"rate": 0.04}}
    ... )
    >>> float(data.market("EUR/USD").dividend_yield), float(data.exchange_rate("USD", "EUR"))
    (0.02, 0.8)
    """

    items: Mapping[str, Any]
    date: datetime.date | None = static(default=None)
    words: Entries = static(default=Entries(), kw_only=True)
    """The non-numeric items, such as a currency or a model. The constructor moves them here."""
    faults: Entries = static(default=Entries(), kw_only=True)
    """Why each item that a file gave cannot be used. The field "" stands for all of a name's."""
    days: Entries = static(default=Entries(), kw_only=True)
    """For each list from a file: the days in its year, which times were days, and which dates."""
    extras: Entries = static(default=Entries(), kw_only=True)
    """What a file gives besides a model's fields: each "split", and how a "vol" was quoted."""

    def __post_init__(self) -> None:
        if not isinstance(self.items, Mapping):
            raise ValueError(f"MarketData.items must map names to markets, not {self.items!r}")
        items: dict[str, dict[str, Any]] = {}
        words = {entry[:2]: entry for entry in self.words}
        for written, given in self.items.items():
            if (name := key_of(written)) in items:
                raise ValueError(f"MarketData has {name} twice")
            items[name] = {}
            for field, value in _fields(name, given):
                if isinstance(value, str) or (callable(value) and not isinstance(value, Node)):
                    words[name, field] = Entry(name, field, understood(field, value))
                elif value is not None:
                    is_node = isinstance(value, Node)
                    items[name][field] = value if is_node else as_floats(value, f"{name} {field}")
        date = self.date and datetime.date.fromisoformat(str(self.date)[:10])
        vars(self).update(items=items, date=date, words=Entries(words.values()))
        vars(self).update(faults=Entries(self.faults), days=Entries(self.days))
        vars(self).update(extras=Entries(self.extras))

    def market(
        self, name: str, *, with_credit: bool = True, count: DayCount | None = None, **cells: Any
    ) -> Market:
        """The market of one underlying, with the keyword arguments `cells` overriding its fields.

        A `vol` for a model that has none makes it `BlackScholes`. A ValueError names any item that
        is needed, and is missing or at fault. Dates from a file become years by `count`, if given.
        """
        if self.is_inverted(name):
            return self._inverted(name, count, cells)
        name, currency = key_of(name), cells.pop("currency", "")
        model = self._item(name, "model") or BlackScholes
        known = {*self.items.get(name, ()), *self.words.of(name)}
        if extra := known - {*fields_of(model), *CREDIT_FIELDS, "currency", "model", "vol"}:
            raise ValueError(f"the market gives {name} a {min(extra)}: {model.__name__} has none")
        if "vol" in cells and "vol" not in fields_of(model):
            model = BlackScholes
        found = {}
        for field, is_required in fields_of(model).items():
            source = (name, field) if field in cells else self.source(name, field, currency)
            value = cells[field] if field in cells else self._item_in_day_count(*source, count)
            if value is not None:
                found[field] = value
            elif is_required or source[0] != name:
                raise ValueError(self._missing(*source))
        if "vol" not in cells and self.extras.of(name).get("vol") is RELATIVE:
            found["vol"] = found["vol"].replace(strikes=found["vol"].strikes * found["spot"])
        if with_credit and (credit := self._credit(name, cells, count)) is not None:
            if "credit" not in fields_of(model):
                raise ValueError(f"{name} has a credit, but {model.__name__} takes none")
            found["credit"] = credit
        return model(**found)

    def is_inverted(self, name: str) -> bool:
        """Whether it is a pair that the data has only the other way round."""
        pair = pair_of(name)
        return (
            pair is not None
            and "".join(pair) not in self.items
            and "".join(pair[::-1]) in self.items
        )

    def _inverted(self, name: str, count: DayCount | None, cells: dict[str, Any]) -> Market:
        own = {field: cells[field] for field in cells.keys() & fields_of(BlackScholes)}
        other = key_of(name)[3:] + key_of(name)[:3]
        stand_ins = {_OPPOSITES.get(field, field): 1.0 if field == "spot" else 0.1 for field in own}
        found = self.market(other, with_credit=False, count=count, **stand_ins)
        if (
            not isinstance(found, BlackScholes)
            or found.dividends
            or isinstance(found.vol, LocalVol)
        ):
            raise ValueError(f"the market's model of {other} cannot be inverted: give {name} too")
        vol = found.vol.inverted() if found.has_surface else found.vol
        fields = {
            "spot": 1 / found.spot,
            "rate": found.dividend_yield,
            "dividend_yield": found.rate,
        }
        return BlackScholes(**fields | {"vol": vol} | own)

    def extra(self, name: str, field: str) -> Any:
        """One of the `extras`, or None. One that is at fault raises."""
        if cause := self.faults.of(key_of(name)).get(field):
            raise ValueError(cause)
        return self.extras.of(key_of(name)).get(field)

    def currency(self, name: str) -> str:
        """The currency in which an underlying is priced, or "" if that is not known."""
        pair = pair_of(name)
        return pair[1] if pair else self._item(key_of(name), "currency") or ""

    def source(self, name: str, field: str, currency: str = "") -> tuple[str, str]:
        """The name and the field of the item that gives this field of an underlying."""
        name, pair = key_of(name), pair_of(name)
        if self.is_inverted(name):
            return self.source(name[3:] + name[:3], _OPPOSITES.get(field, field))
        if self._item(name, field) is None:
            if field == "rate" and (currency := currency or self.currency(name)):
                return major_unit(currency)[0], "rate"
            if field == "dividend_yield" and pair:
                return pair[0], "rate"
        return name, field

    def exchange_rate(self, source: str, target: str) -> Real:
        """What one unit of `source` is worth in `target`, by the shortest chain of pairs."""
        source, source_units = major_unit(currency_code(source))
        target, target_units = major_unit(currency_code(target))
        links = [
            (*pair, fields["spot"])
            for name, fields in sorted(self.items.items())
            if (pair := pair_of(name)) and "spot" in fields
        ]
        links += [(second, first, 1 / rate) for first, second, rate in links]
        worth, waiting = {source: 1 / source_units}, deque([source])
        while waiting and target not in worth:
            currency = waiting.popleft()
            for first, second, rate in links:
                if first == currency and second not in worth:
                    worth[second] = worth[first] * rate
                    waiting.append(second)
        if target in worth:
            return worth[target] * target_units
        for name, field, cause in self.faults:
            if field == "spot" and worth.keys() & set(pair_of(name) or ()):
                raise ValueError(cause)
        raise ValueError(
            f"the market cannot convert {source} to {target}: give a spot for {source}{target} or "
            f"{target}{source}"
        )

    def fields(self) -> set[str]:
        """The fields that any name has, or was meant to have."""
        numbers = {field for own in self.items.values() for field in own}
        return numbers | {entry.field for entry in (*self.words, *self.faults)}

    def with_fields(self, other: "MarketData", fields: Container[str]) -> Self:
        """This data with these fields, of every name, as `other` has them."""
        items: dict[str, dict[str, Any]] = {name: {} for name in {*self.items, *other.items}}
        entries: dict[str, list[Entry]] = {"words": [], "faults": [], "days": [], "extras": []}
        for data, is_taken in ((self, False), (other, True)):
            for name, own in data.items.items():
                items[name] |= {f: value for f, value in own.items() if (f in fields) == is_taken}
            for kind, taken in entries.items():
                taken += [x for x in getattr(data, kind) if (x.field in fields) == is_taken]
        return self.altered(items=items, **{kind: Entries(x) for kind, x in entries.items()})

    def _item_in_day_count(self, name: str, field: str, count: DayCount | None) -> Any:
        """An item, with any times that a file gave as dates or days converted by `count`."""
        item = self._item(name, field)
        if count is None or (written := self.days.of(name).get(field)) is None:
            return item
        basis, is_in_days, is_date = written
        if count == DayCount(basis) or len(getattr(item, "times", ())) != len(is_date):
            return item
        days = np.round(item.times * basis, 6) - count.days_later * np.array(is_date)
        times = np.where(is_in_days, days / count.basis, item.times)
        lists = {x: values for x in item._specs if (values := getattr(item, x)) is not None}
        if not (live := times > 0).any() and field == "dividends":
            return None
        if not live.any():
            raise ValueError(f"the market's {name} {field}: every pillar has expired")
        return item.replace(**{x: values[live] for x, values in (lists | {"times": times}).items()})

    def _item(self, name: str, field: str) -> Any:
        """One item, or None if there is none. One that is at fault raises."""
        faults = self.faults.of(name)
        if cause := faults.get(field) or faults.get(""):
            raise ValueError(cause)
        return self.items.get(name, {}).get(field, self.words.of(name).get(field))

    def _missing(self, name: str, field: str) -> str:
        if not name:
            return f"{field} is empty, and there is no underlying to find it by in the market"
        if field == "rate" and name in self.items and "spot" in self.items[name]:
            return f"the market has no rate for {name}, nor a currency to take one from"
        return f"the market has no {field} for {name}"

    def _credit(self, name: str, cells: Mapping[str, Any], count: DayCount | None) -> Credit | None:
        """An issuer's credit. A spread or an intensity among the cells chooses the model."""
        given = {field: cells[field] for field in CREDIT_FIELDS if field in cells}
        levels = {"spread", "intensity"} & set(given) or {
            field for field in ("spread", "intensity") if self._item(name, field) is not None
        }
        usual = TsiveriotisFernandes if "spread" in levels else HazardRate
        named = understood("credit_model", given.get("credit_model"))
        model = named or self._item(name, "credit_model")
        if model is None and not levels:
            return None
        if model is None and len(levels) > 1:
            raise ValueError(f"{name or 'it'} has a spread and an intensity: give a credit_model")
        if model is None or (not named and given.keys() & levels - set(fields_of(model))):
            model = usual
        found = {}
        for field, is_required in fields_of(model).items():
            value = given[field] if field in given else self._item_in_day_count(name, field, count)
            if value is not None:
                found[field] = value
            elif is_required:
                raise ValueError(self._missing(name, field))
        return model(**found)


def key_of(name: str) -> str:
    """A name as the data keeps it: in capitals, and a pair without its separator."""
    if not isinstance(name, str):
        raise ValueError(f"an underlying's name must be text, not {name!r}")
    return "".join(pair_of(name) or plain(name).upper())


def fields_of(model: type) -> dict[str, bool]:
    """The fields of a model, each with whether it must be given."""
    return {f.name: f.default is dataclasses.MISSING for f in dataclasses.fields(model)}


def models() -> dict[str, type[Market]]:
    """Every model by its name, a user's own included."""
    found, waiting = {}, [Market]
    while waiting:
        model = waiting.pop()
        waiting += model.__subclasses__()
        is_whole = {*fields_of(model)} > {*CARRY_FIELDS}
        if is_whole and not model.__name__.startswith("_"):
            found[model.__name__] = model
    return found


def _fields(name: str, given: object) -> Iterator[tuple[str, Any]]:
    """The fields of a market or a dictionary, with those of its credit among them."""
    if isinstance(given, Market):
        given = vars(given) | {"model": type(given)}
    if not isinstance(given, Mapping):
        raise ValueError(f"{name} must be a market or a dictionary of its fields, not {given!r}")
    for field, value in given.items():
        if field == "model" and isinstance(value, Market):
            yield from _fields(name, value)
        elif isinstance(value, Credit):
            yield from (vars(value) | {"credit_model": type(value)}).items()
        else:
            yield field, value


def understood(field: str, word: Any) -> Any:
    """A currency's code, or the class of a model that is named."""
    if not isinstance(word, str):
        return word
    if field == "currency":
        return currency_code(word)
    if field not in ("model", "credit_model"):
        raise ValueError(f"{field} must be a number or a curve, not {word!r}")
    choices: Mapping[str, type] = models() if field == "model" else CREDIT_MODELS
    wanted = _letters(word)
    for name, model in choices.items():
        initials = "".join(filter(str.isupper, model.__name__))
        if wanted in map(_letters, (name, model.__name__, initials if initials[1:] else name)):
            return model
    raise ValueError(f"{field} must be one of {', '.join(sorted(choices))}, not {word!r}")


def _letters(text: str) -> str:
    return "".join(filter(str.isalpha, text.casefold()))
