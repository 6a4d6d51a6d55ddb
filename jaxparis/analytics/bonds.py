"""The figures that are quoted beside a convertible bond's dirty price."""

import functools
from typing import Any, NamedTuple

import jax
import jax.export
import jax.numpy as jnp

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.option import Contract
from jaxparis.execution.devices import in_place
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.black_scholes import Market
from jaxparis.markets.credit import credit_of
from jaxparis.methods.base import Method
from jaxparis.methods.induction.resolutions import ConvertibleGrid
from jaxparis.numerics.pytree import batch_shape
from jaxparis.numerics.undefined import any_number, nan_unless
from jaxparis.pricing import evaluate, launch, prepare, price, sanitized_inputs
from jaxparis.status import warn_unless_ok
from jaxparis.support.frames import as_table

__all__ = ["Chances", "bond_floor", "chances", "clean_price", "parity"]


class Chances(NamedTuple):
    """The chances of a call, of at least one reset, of a put and of default, and the mean life.

    They are under the pricing measure. A spread model knows no default, and gives NaN for it.
    """

    call: jax.Array
    reset: jax.Array
    put: jax.Array
    default: jax.Array
    expected_life: jax.Array

    def __repr__(self) -> str:
        return as_table(self)


def clean_price(bond: ConvertibleBond, market: Market, method: Method | None = None) -> jax.Array:
    """The price less accrued interest.

    Args:
        bond: a bond, or a batch of them.
        market: its market.
        method: by default `ConvertibleGrid`.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> round(float(jp.clean_price(jp.ConvertibleBond(100, 2, 1), market)), 2)
    106.61
    """
    check_bond(bond, market)
    result = evaluate(bond, market, method)
    warn_unless_ok(result.status, result.value, result.method.name)
    return result.value - bond.accrued()


def parity(bond: ConvertibleBond, market: Market) -> jax.Array:
    """Today's value of the shares that one bond converts into.

    Args:
        bond: a bond, or a batch of them.
        market: its market.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> float(jp.parity(jp.ConvertibleBond(100, 5, conversion_ratio=0.8), market))
    80.0
    """
    check_bond(bond, market)
    return jnp.broadcast_to(bond.conversion_ratio * market.spot, batch_shape(bond, market))


def bond_floor(bond: ConvertibleBond, market: Market) -> jax.Array:
    """The dirty value of the coupons, the redemption and the dated puts, with no other right.

    Args:
        bond: a bond, or a batch of them.
        market: its market.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> round(float(jp.bond_floor(jp.ConvertibleBond(100, 2, 1), market)), 2)
    90.48
    """
    check_bond(bond, market)
    return jnp.broadcast_to(price(straight(bond), market), batch_shape(bond, market))


def straight(bond: ConvertibleBond) -> ConvertibleBond:
    """The bond without its shares, and without the clauses that depend on them."""
    clauses = ("call", "reset", "conditional_put", "make_whole", "contingent_conversion")
    absent = dict.fromkeys((*clauses, "dividend_threshold"))
    return bond.altered(conversion_ratio=0.0 * bond.conversion_ratio, **absent)


jax.export.register_namedtuple_serialization(Chances, serialized_name="jaxparis.Chances")


@functools.singledispatch
def _chances(bond: Any, market: Market, method: Method | None) -> Any:
    check_bond(bond, market)
    terms, sized = prepare(bond, market, method)
    return launch(chances_kernel, sized, terms, market, shares_work=False)


register_chances = _chances.register


def chances(bond: Contract, market: Market, method: Method | None = None) -> Any:
    """What may befall each bond, if the issuer and the holder decide as they do for its price.

    A bond gets its `Chances`, and a note or another `Product` its `ProductChances`.

    Args:
        bond: a bond or a product, or a batch of them.
        market: its market. Only a `HazardRate` gives a chance of default.
        method: one of backward induction.

    >>> import jaxparis as jp
    >>> bond = jp.ConvertibleBond(face=100, maturity=2, conversion_ratio=1)
    >>> found = jp.chances(bond, jp.BlackScholes(90, 0.3, 0.03, credit=jp.HazardRate(0.05)))
    >>> round(float(found.default), 3), round(float(found.expected_life), 2)
    (0.095, 1.9)
    """
    return _chances(bond, market, method)


@bounded_jit("layout")
def chances_kernel(
    method: Method,
    bond: ConvertibleBond,
    market: Market,
    layout: jax.sharding.NamedSharding | None = None,
) -> Chances:
    """The compiled part of `chances`. Bad traced numbers give NaN."""
    if not isinstance(method, ConvertibleGrid):
        raise ValueError(f"{method.name} cannot give a bond's chances; ConvertibleGrid can")

    def local(bond: ConvertibleBond, market: Market) -> Chances:
        given, ((bond, market), valid) = any_number(bond, market), sanitized_inputs(bond, market)
        odds = method.odds(bond, market, (*Chances._fields[:-1], "life"))
        found = Chances._make(
            [*(jnp.clip(odds[x], 0.0, 1.0) for x in Chances._fields[:-1]), odds["life"]]
        )
        if not credit_of(market.credit).defaults:
            found = found._replace(default=jnp.nan * found.default)
        return jax.tree.map(lambda x: nan_unless(valid & ~jnp.isnan(x), x, given), found)

    return in_place(local, layout, bond, market)


def check_bond(bond: ConvertibleBond, market: Market) -> None:
    """Raise a ValueError unless these are a bond and a market."""
    if not isinstance(bond, ConvertibleBond):
        raise ValueError(f"bond must be a ConvertibleBond, not {bond!r}")
    if not isinstance(market, Market):
        raise ValueError(f"market must be a market such as BlackScholes, not {market!r}")
