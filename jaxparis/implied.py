"""`implied_vol`: every flat vol at which a contract has a given price."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Contract
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Method
from jaxparis.numerics.implicit import implicit
from jaxparis.numerics.pytree import Node, Number, Spec, batch_shape, map_numbers, number, sanitized
from jaxparis.numerics.roots import Sample, all_roots
from jaxparis.numerics.rules import NON_NEGATIVE, POSITIVE, Condition, check_count
from jaxparis.pricing import evaluate_kernel, prepare, sanitized_inputs
from jaxparis.status import Status

__all__ = ["ImpliedVol", "implied_vol"]

_KNEE = 0.02
"""The scan is even in the logarithm of the vol plus this, so that it can start from zero."""
_MARGIN = 1e-7
"""The scan oversteps the bounds by this share, so that a root on a bound is found."""


class ImpliedVol(NamedTuple):
    """`vols` has a last axis of roots, ascending and padded with NaN; `count` says how many.

    The `status` is NO_SOLUTION if there are none, OUT_OF_RANGE if there are more than fit, and
    INACCURATE if the price is too flat or too inexact to settle them.
    """

    vols: jax.Array
    count: jax.Array  # type: ignore[assignment]
    status: jax.Array


class Quote(Node):
    """A price, and the bounds between which its vols are sought."""

    price: Number = number()
    lower_bound: Number = number(NON_NEGATIVE)
    upper_bound: Number = number(POSITIVE)

    def conditions(self) -> Iterator[Condition]:
        ordered = self.lower_bound < self.upper_bound
        yield Condition("lower_bound", "less than the upper bound", ordered, self.lower_bound)


def implied_vol(
    contract: Contract,
    market: BlackScholes,
    price: Number,
    bounds: tuple[Number, Number] = (0.01, 4.0),
    max_roots: int = 4,
    method: Method | None = None,
    points: int = 24,
) -> ImpliedVol:
    """The flat vols within `bounds` at which each contract is worth `price`.

    The market's own vol is ignored. The price is scanned at `points` vols, and each crossing, and
    each turn that might hide two, is then refined. Derivatives of the vols, in the price and in
    every other input, come from the implicit function theorem.
    """
    if not isinstance(market, BlackScholes):
        raise ValueError(f"market must be a BlackScholes market, not {market!r}")
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(f"bounds must be the lowest and the highest vol, not {bounds!r}")
    check_count("max_roots", max_roots, 1000)
    check_count("points", points, 1000, least=4)
    quote = Quote(price, *bounds)
    middle = quote.lower_bound + (quote.upper_bound - quote.lower_bound) / 8
    terms, method = prepare(contract, market.altered(vol=middle), method)
    market = market.altered(vol=np.float64(1.0))
    batch_shape(contract, market, quote)
    return _implied(method, terms, market, quote, int(max_roots), int(points))


@functools.partial(jax.jit, static_argnames=("most", "points"))
def _implied(
    method: Method, terms: Any, market: BlackScholes, quote: Quote, most: int, points: int
) -> ImpliedVol:
    quote, valid = sanitized(quote)
    valid &= sanitized_inputs(terms, market)[1]
    shape = batch_shape(terms, market, quote)

    def miss(vol: Number, inputs: Any) -> Sample:
        method, terms, market, quote = inputs
        value, error, status = evaluate_kernel(method, terms, market.altered(vol=vol))
        return Sample(value - quote.price, error, status != Status.OK)

    def solve(inputs: Any) -> tuple[Number, Any]:
        method, *nodes = inputs
        nodes = [_flattened(node, shape) for node in nodes]

        def sample(vol: Number, index: Number) -> Sample:
            return miss(vol, (method, *(_rows(node, index) for node in nodes)))

        quote = nodes[-1]
        vols, count, doubtful = all_roots(sample, _scan(quote, math.prod(shape), points), most)
        vols = jnp.clip(vols, quote.lower_bound, quote.upper_bound)
        return vols.reshape(most, *shape), (count.reshape(shape), doubtful.reshape(shape))

    def residual(vols: Number, inputs: Any) -> Number:
        absent = jnp.isnan(vols)
        return jnp.where(absent, 0.0, miss(jnp.where(absent, 0.3, vols), inputs).value)

    vols, (count, doubtful) = implicit(solve, residual, _over_vega, (method, terms, market, quote))
    status = jnp.where(count > most, Status.OUT_OF_RANGE, Status.OK)
    status = jnp.where(count == 0, Status.NO_SOLUTION, status)
    status = jnp.where(valid, jnp.where(doubtful, Status.INACCURATE, status), Status.BAD_INPUT)
    return ImpliedVol(
        jnp.moveaxis(jnp.where(valid, vols, jnp.nan), 0, -1),
        jnp.where(valid, jnp.minimum(count, most), 0).astype(jnp.int32),
        status.astype(jnp.int32),
    )


def _flattened(node: Any, shape: tuple[int, ...]) -> Any:
    """`node` with one batch axis on each field that varies."""

    def flatten(value: Number, spec: Spec) -> Number:
        if jnp.ndim(value) == spec.axes:
            return value
        own = value.shape[value.ndim - spec.axes :]
        return jnp.broadcast_to(value, shape + own).reshape(math.prod(shape), *own)

    return map_numbers(flatten, node)


def _rows(node: Any, index: Number) -> Any:
    return map_numbers(lambda x, spec: x[index] if jnp.ndim(x) > spec.axes else x, node)


def _scan(quote: Quote, size: int, points: int) -> Number:
    """The vols of the first scan. A second point beside each end shows a turn in the end cells."""
    inner = np.linspace(0, 1, points - 2)
    shares = np.sort([*inner, 0.05 * inner[1], 1 - 0.05 * inner[1]])[:, None]
    low, high = quote.lower_bound * (1 - _MARGIN), quote.upper_bound * (1 + _MARGIN)
    vols = low + (low + _KNEE) * jnp.expm1(shares * jnp.log((high + _KNEE) / (low + _KNEE)))
    return jnp.broadcast_to(vols, (points, size))


def _over_vega(residual: Callable[[Number], Number], vols: Number, change: Number) -> Number:
    vega = jax.jvp(residual, (vols,), (jnp.ones_like(vols),))[1]
    return change / jnp.where(vega == 0, 1.0, vega) * (vega != 0)
