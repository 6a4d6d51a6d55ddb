"""`implied_vol`: every flat vol at which a contract has a given price."""

from typing import NamedTuple

import jax
from jax.typing import ArrayLike

from jaxparis.contracts.option import Contract
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Method
from jaxparis.solving import solve
from jaxparis.support.frames import as_table

__all__ = ["ImpliedVol", "implied_vol"]


class ImpliedVol(NamedTuple):
    """A `Solution` whose roots are `vols`.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> int(jp.implied_vol(call, market, 10.0).count)
    1
    """

    vols: jax.Array
    count: jax.Array  # type: ignore[assignment]
    status: jax.Array

    def __repr__(self) -> str:
        return as_table(self)


def implied_vol(
    contract: Contract,
    market: BlackScholes,
    price: ArrayLike,
    bounds: tuple[ArrayLike, ArrayLike] = (0.01, 4.0),
    max_roots: int = 4,
    method: Method | None = None,
    points: int = 24,
) -> ImpliedVol:
    """The flat vols within `bounds` at which each contract is worth `price`.

    It is `solve` for the field "vol", and takes the same arguments. The market's own vol is
    ignored.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, 0.5, 0.05)
    >>> round(float(jp.implied_vol(call, market, 10.450584).vols[0]), 6)
    0.2
    """
    if not isinstance(market, BlackScholes):
        raise ValueError(f"market must be a BlackScholes market, not {market!r}")
    return ImpliedVol(*solve(contract, market, price, "vol", bounds, max_roots, method, points))
