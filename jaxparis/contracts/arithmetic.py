"""Contracts add, subtract and scale into a `Portfolio`, whose results are the sums of theirs."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import jax.numpy as jnp
from jax.typing import ArrayLike

if TYPE_CHECKING:
    from jaxparis.portfolio import Portfolio

_Result = TypeVar("_Result")
_ERRORS = ("error", "errors", "standard_error")
"""The fields of a result that are bounds, which add whatever the sign of a quantity."""


class Arithmetic:
    """The operators of a contract."""

    __array_ufunc__ = None
    """Makes NumPy defer `array * contract` to `__rmul__`."""

    def holdings(self) -> list[tuple[ArrayLike, Any]]:
        """The single contracts that this is made of, as (quantity, contract) pairs."""
        return [(1.0, self)]

    def __add__(self, other: "Arithmetic") -> "Portfolio":
        if not isinstance(other, Arithmetic):
            return NotImplemented
        return as_portfolio(self).joined(as_portfolio(other))

    def __radd__(self, other: int) -> "Portfolio":
        """Only 0 adds to a contract, so that `sum` works."""
        return as_portfolio(self) if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: "Arithmetic") -> "Portfolio":
        return self + -other if isinstance(other, Arithmetic) else NotImplemented

    def __mul__(self, quantity: ArrayLike) -> "Portfolio":
        if isinstance(quantity, Arithmetic):
            return NotImplemented
        return as_portfolio(self).scaled(quantity)

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> "Portfolio":
        return self * (1 / divisor)

    def __neg__(self) -> "Portfolio":
        return self * -1.0


@functools.singledispatch
def as_portfolio(contract: object) -> "Portfolio":
    """One unit of a contract. `portfolio.py` registers the body, to avoid a circular import."""
    raise TypeError(f"{contract!r} is not a contract")


def is_sum(contract: object) -> bool:
    """Whether `contract` is made of others, and so is priced by `summed`."""
    return isinstance(contract, Arithmetic) and type(contract).holdings is not Arithmetic.holdings


def summed(function: Callable[[Any], _Result], contract: Arithmetic) -> _Result:
    """The results of `function` for each of a contract's holdings, as one.

    Values are weighted by the quantities, and errors by their absolute values. The status is the
    highest, and the method is that of the last holding.
    """
    quantities, parts = zip(*contract.holdings(), strict=True)
    return _total([function(part) for part in parts], quantities)


def _total(results: list[Any], quantities: tuple[Any, ...], name: str = "") -> Any:
    present = [(q, x) for q, x in zip(quantities, results, strict=True) if x is not None]
    if not present or name == "method":
        return results[-1]
    if name == "status":
        return functools.reduce(jnp.maximum, (x + jnp.zeros_like(q, x.dtype) for q, x in present))
    quantities = tuple(abs(q) if name in _ERRORS else q for q, _ in present)
    results = [x for _, x in present]
    if not isinstance(results[0], tuple):
        return sum(q * x for q, x in zip(quantities, results, strict=True))
    columns = zip(results[0]._fields, zip(*results, strict=True), strict=True)  # type: ignore[attr-defined]
    return type(results[0])(*(_total(list(column), quantities, field) for field, column in columns))
