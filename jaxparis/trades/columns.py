"""Many trades as read-only columns, which is what a book holds. NaN is for an absent number."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxparis.contracts.payoffs import AssetCall, AssetPut, Call, Cash, DigitalCall, DigitalPut, Put
from jaxparis.trades.bonds import BondTrade
from jaxparis.trades.options import CLOCKS, Knock, Trade
from jaxparis.trades.products import PRODUCTS, ProductColumns
from jaxparis.trades.timeline import Dates
from jaxparis.trades.times import Time

PAYOFFS: tuple[Any, ...] = (Call, Put, Cash, DigitalCall, DigitalPut, AssetCall, AssetPut)
CLOCK_NAMES = tuple(CLOCKS)


class Knocks(NamedTuple):
    """A `Knock` of each row that `has_one`. `clock` is a place in `CLOCK_NAMES`."""

    has_one: np.ndarray
    knocks_in: np.ndarray
    below: np.ndarray
    above: np.ndarray
    clock: np.ndarray
    window: Time
    elapsed: Time
    hits: np.ndarray
    of: np.ndarray
    history: np.ndarray
    triggered: np.ndarray

    def has_clock(self, name: str) -> np.ndarray:
        return self.clock == CLOCK_NAMES.index(name)

    def knock(self, row: int) -> Knock:
        levels = {"below": self.below[row], "above": self.above[row]}
        fields: dict[str, Any] = {name: x for name, x in levels.items() if not np.isnan(x)}
        if (clock := CLOCK_NAMES[self.clock[row]]) == "moving":
            fields |= {"hits": int(self.hits[row]), "of": int(self.of[row])}
            fields["history"] = self.history[row] or None
        elif clock != "touch":
            fields |= {"window": _time_at(self.window, row), "elapsed": _time_at(self.elapsed, row)}
        return Knock(clock=clock, triggered=self.triggered[row], **fields)


class Trades(NamedTuple):
    """Each row is a `Trade`, or else the `BondTrade` that `bonds` has for it."""

    payoff: np.ndarray
    """A place in `PAYOFFS`. The amount of cash is its `strike`."""
    strike: np.ndarray
    amount: np.ndarray
    is_american: np.ndarray
    rebate: np.ndarray
    rebate_at_trigger: np.ndarray
    knocks: tuple[Knocks, ...]
    """One entry, or two if any row has two. Beside a knock-in, the knock-out is the first."""
    dates: Dates
    is_bond: np.ndarray
    bonds: Mapping[int, BondTrade]
    pays_in_kind: np.ndarray
    """Whether a fixed amount counts units of the underlying."""
    rebate_in_kind: np.ndarray
    product: np.ndarray
    """A place in `PRODUCTS`, or −1."""
    products: ProductColumns | None

    @property
    def is_note(self) -> np.ndarray:
        return self.product == PRODUCTS.index("autocallable")

    def has_payoff(self, *classes: type) -> np.ndarray:
        return np.isin(self.payoff, [PAYOFFS.index(payoff) for payoff in classes])

    def payoffs(self, rows: Any) -> Any:
        """The payoff of a row, or of several that have the same class."""
        payoff = PAYOFFS[np.ravel(self.payoff[rows])[0]]
        return payoff(*(self.strike[rows], self.amount[rows])[: len(payoff._specs)])

    def option(self, row: int) -> Trade:
        """The trade in a row that is no bond's."""
        if self.product[row] >= 0 or self.pays_in_kind[row] or self.rebate_in_kind[row]:
            raise ValueError(
                "a Trade holds no note, fader or step option, and pays in one currency"
            )
        knocks: dict[str, Any] = {}
        for own in (own for own in self.knocks if own.has_one[row]):
            side = "knock_in" if own.knocks_in[row] else "knock_out"
            knocks.setdefault(side, []).append(own.knock(row))
        if knocks:
            knocks["rebate_at"] = "trigger" if self.rebate_at_trigger[row] else "maturity"
        times: dict[str, Any] = {
            name: time
            for name, column in self.dates._asdict().items()
            if isinstance(column, Time) and (time := _time_at(column, row)) is not None
        }
        exercise = "american" if self.is_american[row] else "european"
        terms: dict[str, Any] = {"exercise": exercise, "rebate": self.rebate[row]}
        return Trade(self.payoffs(row), **terms, **times, **knocks)


def _time_at(column: Time, row: int) -> Time | None:
    time = Time(*(field[row] for field in column))
    return time if time.is_given else None
