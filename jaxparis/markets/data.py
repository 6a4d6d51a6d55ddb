"""A day's market data: what is known of each underlying and each currency, by name."""

import dataclasses
import datetime
from collections import deque
from collections.abc import Container, Hashable, Iterator, Mapping
from typing import Any, NamedTuple, Self

from jaxparis.markets.base import Credit, Market
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import BlendedDiscount, HazardRate, TsiveriotisFernandes
from jaxparis.markets.currencies import HUNDREDTHS, currency_code, pair_of, plain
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


class Entry(NamedTuple):
    """What is known of one field of one name, and is no number."""

    name: str
    field: str
    value: Hashable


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
    words: tuple[Entry, ...] = static(default=(), kw_only=True)
    """The items that are no numbers, which the constructor moves here."""
    faults: tuple[Entry, ...] = static(default=(), kw_only=True)
    """Why each item that a file gave cannot be used."""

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
        vars(self).update(items=items, date=date, words=tuple(words.values()))

    def market(self, name: str, *, with_credit: bool = True, **cells: Any) -> Market:
        """The market of one underlying, with `cells` in place of its own fields.

        A `vol` for a model that has none makes it `BlackScholes`. A ValueError names any item that
        is needed, and is missing or at fault.
        """
        name, currency = key_of(name), cells.pop("currency", "")
        model = self._item(name, "model") or BlackScholes
        known = {*self.items.get(name, ()), *(x.field for x in self.words if x.name == name)}
        if extra := known - {*fields_of(model), *CREDIT_FIELDS, "currency", "model", "vol"}:
            raise ValueError(f"the market gives {name} a {min(extra)}: {model.__name__} has none")
        if "vol" in cells and "vol" not in fields_of(model):
            model = BlackScholes
        found = {}
        for field, is_required in fields_of(model).items():
            source = (name, field) if field in cells else self.source(name, field, currency)
            value = cells[field] if field in cells else self._item(*source)
            if value is not None:
                found[field] = value
            elif is_required or source[0] != name:
                raise ValueError(self._missing(*source))
        if with_credit and (credit := self._credit(name, cells)) is not None:
            if "credit" not in fields_of(model):
                raise ValueError(f"{name} has a credit, but {model.__name__} takes none")
            found["credit"] = credit
        return model(**found)

    def currency(self, name: str) -> str:
        """The currency in which an underlying is priced, or "" if that is not known."""
        pair = pair_of(name)
        return pair[1] if pair else self._item(key_of(name), "currency") or ""

    def source(self, name: str, field: str, currency: str = "") -> tuple[str, str]:
        """The name and the field of the item that gives this field of an underlying."""
        name, pair = key_of(name), pair_of(name)
        if self._item(name, field) is None:
            if field == "rate" and (currency := currency or self.currency(name)):
                return HUNDREDTHS.get(currency, currency), "rate"
            if field == "dividend_yield" and pair:
                return pair[0], "rate"
        return name, field

    def exchange_rate(self, source: str, target: str) -> Real:
        """What one unit of `source` is worth in `target`, by the shortest chain of pairs."""
        source, target = currency_code(source), currency_code(target)
        links = [(unit, whole, 0.01) for unit, whole in HUNDREDTHS.items()]
        links += [
            (*pair, fields["spot"])
            for name, fields in sorted(self.items.items())
            if (pair := pair_of(name)) and "spot" in fields
        ]
        links += [(second, first, 1 / rate) for first, second, rate in links]
        worth, waiting = {source: 1.0}, deque([source])
        while waiting and target not in worth:
            currency = waiting.popleft()
            for first, second, rate in links:
                if first == currency and second not in worth:
                    worth[second] = worth[first] * rate
                    waiting.append(second)
        if target in worth:
            return worth[target]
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
        words, faults = [], []
        for data, is_taken in ((self, False), (other, True)):
            for name, own in data.items.items():
                items[name] |= {f: value for f, value in own.items() if (f in fields) == is_taken}
            words += [entry for entry in data.words if (entry.field in fields) == is_taken]
            faults += [entry for entry in data.faults if (entry.field in fields) == is_taken]
        return self.altered(items=items, words=tuple(words), faults=tuple(faults))

    def _item(self, name: str, field: str) -> Any:
        """One item, or None if there is none. One that is at fault raises."""
        for entry in self.faults:
            if entry[:2] == (name, field):
                raise ValueError(entry.value)
        word = next((entry.value for entry in self.words if entry[:2] == (name, field)), None)
        return self.items.get(name, {}).get(field, word)

    def _missing(self, name: str, field: str) -> str:
        if not name:
            return f"{field} is empty, and there is no underlying to find it by in the market"
        if field == "rate" and name in self.items and "spot" in self.items[name]:
            return f"the market has no rate for {name}, nor a currency to take one from"
        return f"the market has no {field} for {name}"

    def _credit(self, name: str, cells: Mapping[str, Any]) -> Credit | None:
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
            if (value := given[field] if field in given else self._item(name, field)) is not None:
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
