"""A mixed book as one pytree."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.advance import advance
from jaxparis.contracts.closes import spaced_times
from jaxparis.contracts.schedules import TRADING_DAYS, Schedule
from jaxparis.methods.base import Method
from jaxparis.numerics.pytree import Node, Number, number, static
from jaxparis.numerics.rules import POSITIVE, Condition, as_floats, enforce
from jaxparis.pricing import price


class Positions(Node):
    """The rows of a book that share a kernel, with their places in the book."""

    terms: Any
    market: Any
    quantity: Number = number()
    rows: tuple[int, ...] = static()
    method: Method = static()
    is_cash: tuple[bool, ...] = static(default=(False,))
    """Which rows pay cash, whose amount a book gives as their strike."""


class Portfolio(Node):
    """A whole book. `jax.grad(Portfolio.value)(portfolio)` is a `Portfolio` of sensitivities."""

    groups: tuple[Positions, ...]

    def __post_init__(self) -> None:
        """The groups differ in length, so there is no common shape to check."""

    def prices(self) -> jax.Array:
        """The price of one unit of each row, in the book's order."""
        return self._in_order([price(g.terms, g.market, g.method) for g in self.groups])

    def value(self) -> jax.Array:
        """The sum of each row's price times its quantity."""
        return jnp.sum(self.prices() * self.column("quantity"))

    def column(self, name: str) -> jax.Array:
        """A number of each row in the book's order, NaN where the row has none.

        `name` is a book's column. A single barrier is `barrier`, and a corridor's are `below`
        and `above`.
        """
        if name not in _COLUMNS:
            raise ValueError(f"name must be one of {', '.join(_COLUMNS)}, not {name!r}")
        return self._in_order([_fields(group).get(name) for group in self.groups])

    def _in_order(self, parts: list[Number]) -> jax.Array:
        filled = [
            jnp.broadcast_to(jnp.nan if part is None else part, len(group.rows))
            for part, group in zip(parts, self.groups, strict=True)
        ]
        rows = [row for group in self.groups for row in group.rows]
        return jnp.concatenate([jnp.zeros(0), *filled])[np.argsort(rows)]


@advance.register
def _advance_book(book: Portfolio, closes: Number, *, spacing: Number = None) -> Portfolio:
    """Every row moves by the same days, whatever its fixings, and its spot is its last close."""
    count = sum(len(group.rows) for group in book.groups)
    closes = as_floats(closes, "closes")
    spacing = as_floats(1 / TRADING_DAYS if spacing is None else spacing, "spacing")
    if closes.ndim not in (1, 2) or len(closes) != count:
        raise ValueError(
            f"closes has shape {closes.shape}: a Portfolio takes one close, or one list of "
            f"closes, for each of its {count} rows"
        )
    series = closes if closes.ndim == 2 else closes[:, None]
    size = series.shape[1]
    if spacing.shape not in ((), (1,), (size,)):
        raise ValueError(f"spacing must be one number or a list of {size}, not {spacing}")
    if not size:
        return book
    # Checked in the book's order first, so that an error's index is the row's.
    with jax.ensure_compile_time_eval():
        enforce("advance", Condition("closes", POSITIVE.wording, POSITIVE.holds(closes), closes))
        spaced_times(book.column("maturity"), spacing, size)

    def moved(group: Positions) -> Positions:
        own = series[np.array(group.rows)]
        try:
            terms = advance(group.terms, own, spacing=spacing)
        except ValueError as cause:
            rows = np.array2string(np.array(group.rows), threshold=10, separator=", ")
            raise ValueError(f"among the rows {rows}, {cause}") from None
        return group.altered(terms=terms, market=group.market.altered(spot=own[:, -1]))

    return book.altered(groups=tuple(map(moved, book.groups)))


_COLUMNS = (
    "quantity",
    "strike",
    "amount",
    "maturity",
    "rebate",
    "barrier",
    "below",
    "above",
    "window",
    "elapsed",
    "spot",
    "vol",
    "rate",
    "dividend_yield",
)


def _fields(group: Positions) -> dict[str, Number]:
    fields = {"quantity": group.quantity} | vars(group.terms) | vars(group.market)
    payoff = group.terms.payoff
    fields["strike"] = jnp.where(np.array(group.is_cash), payoff.amount, payoff.strike)
    fields["amount"] = payoff.amount
    if (watch := group.terms.watch) is not None:
        names = ("below", "above") if watch.is_corridor else ("barrier",)
        levels = [b.level for b in watch.barriers]
        # A barrier with a later start is a schedule of one level.
        levels = [x.values[..., 0] if isinstance(x, Schedule) else x for x in levels]
        fields |= vars(watch.clock) | dict(zip(names, levels, strict=True))
    return fields
