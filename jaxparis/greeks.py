"""`greeks`: the price and its derivatives."""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.arithmetic import is_sum, summed
from jaxparis.contracts.option import Contract
from jaxparis.execution.cores import is_plain_call
from jaxparis.execution.devices import in_place
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.base import Market
from jaxparis.methods.base import Estimate, Method
from jaxparis.methods.sensitivities import ALL_GREEKS, DEFAULT_GREEKS, greek_errors, unit_greeks
from jaxparis.numerics.autodiff import total
from jaxparis.numerics.pytree import Number
from jaxparis.numerics.undefined import any_number, undefined
from jaxparis.pricing import judge, launch, prepare, sanitized_inputs, until_accurate
from jaxparis.status import Status, is_unusable, warn_unless_ok
from jaxparis.support.frames import as_table

Figure = tuple[Number, Number, Number]
"""A value, its error and its status."""

_ALLOWED_SHARE = 0.03
"""A Greek's status is 0 while its error is within this share of it, plus what is negligible."""
_NEGLIGIBLE, _NEGLIGIBLE_BY_DEVIATION = 2e-4, 4e-3
"""The larger counts, as a share of the Greek's unit size times the contract's scale. The second is
about 2% of the gamma of a vanilla at the money, so a Greek near its zero is not flagged."""


class Greeks(NamedTuple):
    """The price and the Greeks that were asked for; the others are None.

    Vega and rho are per 1.00, and theta is per year of passing time. `errors` is a `Greeks`
    that holds the estimated error of each figure, and `status` covers them all. From a simulation
    they are standard errors, and `standard_error` holds them too.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> found = jp.greeks(call, market, names=["delta"])
    >>> round(float(found.delta), 4), found.gamma
    (0.6368, None)
    """

    price: Number
    delta: Number | None = None
    gamma: Number | None = None
    vega: Number | None = None
    rho: Number | None = None
    theta: Number | None = None
    vanna: Number | None = None
    volga: Number | None = None
    status: Number | None = None
    error: Number | None = None
    standard_error: "Greeks | None" = None
    errors: "Greeks | None" = None

    def __repr__(self) -> str:
        return as_table(self)


def greeks(
    contract: Contract,
    market: Market,
    method: Method | None = None,
    names: Iterable[str] = DEFAULT_GREEKS,
) -> Greeks:
    """The price and the named Greeks of each contract.

    Outside a trace it warns if any result has a status other than 0.

    Args:
        contract: an option, a bond, or a sum of them.
        market: the model of its underlying.
        method: one of `jp.methods`; by default the best that can price it.
        names: among delta, gamma, vega, rho, theta, vanna and volga.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> round(float(jp.greeks(call, market, names=["delta"]).delta), 4)
    0.6368
    """
    names = greek_names(names)
    if is_sum(contract):
        return summed(lambda part: greeks(part, market, method, names), contract)
    terms, method = prepare(contract, market, method)
    among, market = names, market.fitted()
    if is_plain_call(method, terms, market):
        among, method = greek_names(method.greeks_with(terms, market, names)), method.asking(names)

    def run(method: Method, terms: Any) -> tuple[Any, Any]:
        found = chosen(launch(greeks_kernel, method, terms, market, names=among), names, method)
        return found, found.status

    result = until_accurate(run, method, terms, market, names)[0]
    warn_unless_ok(result.status, result.price, method.name)
    return result


def greek_names(wanted: bool | str | Iterable[str] | None) -> tuple[str, ...]:
    """The Greeks that are named, in one order whatever the order given. True is the usual five."""
    if not isinstance(wanted, Iterable):
        return DEFAULT_GREEKS if wanted else ()
    names = set(wanted.replace(",", " ").split() if isinstance(wanted, str) else wanted)
    if unknown := names - {"price", *ALL_GREEKS}:
        raise ValueError(f"names must be among {', '.join(ALL_GREEKS)}, not {unknown.pop()!r}")
    return tuple(name for name in ALL_GREEKS if name in names)


@bounded_jit("names", "layout")
def greeks_kernel(
    method: Method, terms: Any, market: Any, names: tuple[str, ...], layout: Any = None
) -> dict[str, Figure]:
    """The compiled part of `greeks`: the price, and each named Greek."""
    return in_place(functools.partial(_greeks, method, names), layout, terms, market)


def chosen(found: dict[str, Figure], names: tuple[str, ...], method: Method) -> Greeks:
    """Some of the figures that a kernel `found`, under a status that covers just those."""
    price, error, status = found["price"]
    statuses = [status, *(found[name][2] for name in names)]
    if is_plain_call(found):  # On the host, a new shape compiles nothing.
        status = jax.device_put(np.max(statuses, axis=0))
    else:
        status = functools.reduce(jnp.maximum, statuses)
    errors = Greeks(error, **{name: found[name][1] for name in names})  # type: ignore[arg-type]
    return Greeks(
        price,
        **{name: found[name][0] for name in names},  # type: ignore[arg-type]
        status=status,
        error=error,
        standard_error=errors if method.simulates else None,
        errors=errors,
    )


def _greeks(method: Method, names: tuple[str, ...], terms: Any, market: Any) -> dict[str, Figure]:
    given, ((terms, market), valid) = any_number(terms, market), sanitized_inputs(terms, market)
    legs = [(weight, *method.greeks(leg, market, names)) for weight, leg in terms.legs()]
    estimate = Estimate.total([leg[:2] for leg in legs])
    slopes = {name: total(weight * own[name] for weight, _, own, _ in legs) for name in names}
    value, error, status = judge(method, estimate, terms, market, valid)
    units = unit_greeks(terms.hardest_leg, market)
    measured = [(abs(weight), own) for weight, _, _, own in legs if own is not None]
    errors = greek_errors(error, slopes, None, units)
    if measured:
        errors = {name: total(weight * own[name] for weight, own in measured) for name in names}
    share = jnp.maximum(_NEGLIGIBLE, _NEGLIGIBLE_BY_DEVIATION / (market.spot * units["delta"]))
    negligible = share * (terms.scale(market.spot) + abs(value))
    lacking = undefined(is_unusable(status), given)
    found = {"price": (value + lacking, error, status)}
    for name, slope in slopes.items():
        holds = jnp.isfinite(slope)
        # An error that only follows from the price's has been judged with it.
        if measured and method.tolerance < math.inf:
            holds &= errors[name] <= _ALLOWED_SHARE * abs(slope) + negligible * units[name]
        slope, own_error = (
            jnp.where(jnp.isnan(value), jnp.nan, x)
            for x in (slope, jax.lax.stop_gradient(errors[name]))
        )
        own_status = jnp.where((status == Status.OK) & ~holds, Status.INACCURATE, status)
        found[name] = slope + lacking, own_error, own_status
    return found
