"""The figures that are quoted beside a convertible bond's dirty price."""

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.markets.black_scholes import Market
from jaxparis.methods.base import Method
from jaxparis.numerics.pytree import batch_shape
from jaxparis.pricing import evaluate, price
from jaxparis.status import warn_unless_ok

__all__ = ["bond_floor", "clean_price", "parity"]


def clean_price(bond: ConvertibleBond, market: Market, method: Method | None = None) -> jax.Array:
    """The price less accrued interest."""
    _check(bond, market)
    result = evaluate(bond, market, method)
    warn_unless_ok(result.status, result.value, result.method.name)
    return result.value - bond.accrued()


def parity(bond: ConvertibleBond, market: Market) -> jax.Array:
    """Today's value of the shares that one bond converts into."""
    _check(bond, market)
    return jnp.broadcast_to(bond.conversion_ratio * market.spot, batch_shape(bond, market))


def bond_floor(bond: ConvertibleBond, market: Market) -> jax.Array:
    """The dirty value of the coupons, the redemption and the puts, with no shares and no call."""
    _check(bond, market)
    straight = bond.altered(conversion_ratio=0.0 * bond.conversion_ratio, call=None)
    return jnp.broadcast_to(price(straight, market), batch_shape(bond, market))


def _check(bond: ConvertibleBond, market: Market) -> None:
    if not isinstance(bond, ConvertibleBond):
        raise ValueError(f"bond must be a ConvertibleBond, not {bond!r}")
    if not isinstance(market, Market):
        raise ValueError(f"market must be a market such as BlackScholes, not {market!r}")
