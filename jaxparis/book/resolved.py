"""A book's trades on their valuation dates, each with its market and its position."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxparis.book.markets import RowMarkets
from jaxparis.contracts.product import Product
from jaxparis.markets.data import MarketData
from jaxparis.trades.columns import Trades
from jaxparis.trades.faults import Faults
from jaxparis.trades.resolved import Clocks, ResolvedBond
from jaxparis.trades.timeline import TradeTimes


@dataclasses.dataclass(frozen=True)
class ResolvedTrades:
    """Columns with an entry for each row. Only `faults` grows, as rows fail to be priced.

    Attributes:
        terms: the trades as they were written.
        clocks: one for each of their `knocks`.
        bond_form: the same number for bonds that share a kernel, and 0 for an option.
        quantity: signed, or None if the book gives no positions.
        quote: a bond's market price per 100 of face.
        counts: the result columns that say what the closes have counted, if there are any.
        products: the notes, faders and step options by row.
        product_form: the same number for products that share a kernel, and otherwise 0.
    """

    terms: Trades
    times: TradeTimes
    clocks: tuple[Clocks, ...]
    bonds: Mapping[int, ResolvedBond]
    bond_form: np.ndarray
    markets: RowMarkets
    quantity: np.ndarray | None
    quote: np.ndarray
    quote_is_dirty: np.ndarray
    counts: Mapping[str, np.ndarray]
    faults: Faults
    product_form: np.ndarray
    products: Mapping[int, Product] = dataclasses.field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.faults.labels)

    @property
    def underlying(self) -> np.ndarray:
        return self.markets.own.underlying

    @property
    def currency(self) -> np.ndarray:
        return self.markets.own.currency

    def sound(self) -> np.ndarray:
        return self.faults.sound()

    def messages(self) -> list[str]:
        return self.faults.messages()

    def replace(self, **changes: Any) -> "ResolvedTrades":
        return dataclasses.replace(self, **changes)

    def in_market(self, data: MarketData) -> "ResolvedTrades":
        """The same trades, with the same faults, in another market."""
        return self.replace(markets=RowMarkets(self.markets.own, data, self.faults))
