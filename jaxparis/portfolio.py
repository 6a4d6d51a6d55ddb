"""Several contracts as one pytree: a book with its markets, or a sum of contracts."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxparis.contracts.advance import advance
from jaxparis.contracts.arithmetic import Arithmetic, as_portfolio
from jaxparis.contracts.closes import spaced_times
from jaxparis.contracts.option import Contract, Terms
from jaxparis.contracts.schedules import TRADING_DAYS, Schedule
from jaxparis.methods.base import Method
from jaxparis.numerics.pytree import Floats, Node, Number, Numbers, number, static
from jaxparis.numerics.rules import POSITIVE, Condition, as_floats, enforce
from jaxparis.pricing import price


class Positions(Node):
    """The rows of a book that share a kernel, with their places in the book.

    In a sum of contracts it is one of them, and has no market.
    """

    terms: Any
    market: Any
    quantity: Floats = number()
    rows: tuple[int, ...] = static()
    method: Method | None = static(default=None)
    is_cash: tuple[bool, ...] = static(default=(False,))
    """Which rows pay cash, whose amount a book gives as their strike."""
    exchange_rate: Floats = number(POSITIVE, default=1.0)
    """What a unit of each row's own currency is worth in `currencies`."""
    currencies: tuple[str, ...] = static(default=("",))


class Portfolio(Contract):
    """A whole book from `load_book`, or the sum of some contracts.

    A book has its markets, and `jax.grad(Portfolio.value)(book)` is a `Portfolio` of
    sensitivities. A sum is a contract, which `price`, `greeks`, `solve` and `advance` take.

    >>> import jaxparis as jp
    >>> knock_in = jp.Parisian(10 / 252, below=70)
    >>> note = jp.Option(jp.Cash(108), 1.0) - jp.Option(jp.Put(100), 1.0, knock_in=knock_in)
    >>> round(float(jp.price(note, jp.BlackScholes(100, 0.25, 0.03))), 2)
    101.82
    """

    groups: tuple[Positions, ...]

    def __post_init__(self) -> None:
        """The groups differ in length, so there is no common shape to check."""

    @property
    def has_markets(self) -> bool:
        """Whether it is a book rather than a sum of contracts."""
        return all(group.market is not None for group in self.groups)

    def joined(self, other: "Portfolio") -> Self:
        """This portfolio's rows, and then the other's."""
        if self.groups and other.groups and self.has_markets != other.has_markets:
            raise ValueError("a book has its own markets, and adds only to another book")
        count = sum(len(group.rows) for group in self.groups)
        later = (g.altered(rows=tuple(count + row for row in g.rows)) for g in other.groups)
        return self.altered(groups=(*self.groups, *later))

    def scaled(self, factor: ArrayLike) -> Self:
        """The portfolio with every quantity multiplied."""
        factor = as_floats(factor, "a contract's quantity")
        if self.has_markets and factor.ndim:
            raise ValueError(f"a book is scaled by one number, not by the shape {factor.shape}")
        groups = tuple(group.replace(quantity=group.quantity * factor) for group in self.groups)
        return self.altered(groups=groups)

    def holdings(self) -> list[tuple[ArrayLike, Contract]]:
        if self.has_markets:
            raise ValueError("a book has its own markets: ask it for .value() or .prices()")
        return [(group.quantity, group.terms) for group in self.groups]

    def terms(self) -> Any:
        raise ValueError("contract must be a single contract here, not a Portfolio")

    def prices(self) -> jax.Array:
        """The price of one unit of each row in its own currency, in the book's order."""
        self._require_markets()
        return self._in_order([price(g.terms, g.market, g.method) for g in self.groups])

    def value(self) -> jax.Array:
        """The sum of each row's price times its quantity, in one currency."""
        currencies = {name for group in self.groups for name in group.currencies}
        if len(currencies) > 1:
            listing = ", ".join(sorted(name or "no stated currency" for name in currencies))
            raise ValueError(
                f"the book's rows are in {listing}, which do not add: give load_book a currency, "
                "and a market with the rates of exchange"
            )
        return jnp.sum(self.prices() * self.column("quantity") * self.column("exchange_rate"))

    def column(self, name: str) -> jax.Array:
        """A number of each row in the book's order, NaN where the row has none.

        `name` is a book's column. A single barrier is `barrier`, and a corridor's are `below`
        and `above`.
        """
        if name not in _COLUMNS:
            raise ValueError(f"name must be one of {', '.join(_COLUMNS)}, not {name!r}")
        self._require_markets()
        return self._in_order([_fields(group).get(name) for group in self.groups])

    def _require_markets(self) -> None:
        if not self.has_markets:
            raise ValueError("a sum of contracts has no market: use jp.price(portfolio, market)")

    def _in_order(self, parts: list[Number | None]) -> jax.Array:
        filled = [
            jnp.broadcast_to(jnp.nan if part is None else part, len(group.rows))
            for part, group in zip(parts, self.groups, strict=True)
        ]
        rows = [row for group in self.groups for row in group.rows]
        return jnp.concatenate([jnp.zeros(0), *filled])[np.argsort(rows)]


@as_portfolio.register
def _one_unit(contract: Arithmetic) -> Portfolio:
    if isinstance(contract, Portfolio):
        return contract
    return Portfolio((Positions(contract, None, 1.0, rows=(0,)),))


@advance.register
def _advance_book(book: Portfolio, closes: Numbers, *, spacing: Numbers | None = None) -> Portfolio:
    """Every row moves by the same days, whatever its fixings, and its spot is its last close."""
    closes = as_floats(closes, "closes")
    spacing = as_floats(1 / TRADING_DAYS if spacing is None else spacing, "spacing")
    if not book.has_markets:  # A sum of contracts has one underlying, and so one list of closes.
        parts = (g.altered(terms=advance(g.terms, closes, spacing=spacing)) for g in book.groups)
        return book.altered(groups=tuple(parts))
    count = sum(len(group.rows) for group in book.groups)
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
    "exchange_rate",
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
    """The numbers of a group by their columns. Curves and surfaces are left out."""
    terms = group.terms.legs()[0][1]
    fields = vars(group) | vars(terms) | vars(group.market)
    if isinstance(terms, Terms):
        payoff = terms.payoff
        fields["strike"] = jnp.where(np.array(group.is_cash), payoff.amount, payoff.strike)
        fields["amount"] = payoff.amount
    if (watch := terms.watch) is not None:
        names = ("below", "above") if len(watch.barriers) == 2 else ("barrier",)
        levels = [b.level for b in watch.barriers]
        # A barrier with a later start is a schedule of one level.
        levels = [x.values[..., 0] if isinstance(x, Schedule) else x for x in levels]
        fields |= vars(watch.clock) | dict(zip(names, levels, strict=False))
    return {name: value for name, value in fields.items() if not isinstance(value, Node)}
