"""`price` and `evaluate`, and the choice of a method."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis import methods
from jaxparis.contracts.arithmetic import is_sum, summed
from jaxparis.contracts.option import Contract
from jaxparis.contracts.rounding import dates_on_fixings
from jaxparis.execution.cores import is_plain_call
from jaxparis.execution.devices import collect, in_place, layout_of
from jaxparis.execution.kernels import SHARED, bounded_jit
from jaxparis.execution.tiles import in_tiles, usual_length
from jaxparis.execution.tuning import for_accelerator
from jaxparis.markets.base import Market
from jaxparis.methods.base import Estimate, Method
from jaxparis.numerics.pytree import Number, batch_shape, sanitized
from jaxparis.numerics.rules import array_module, is_traced
from jaxparis.numerics.undefined import any_number, undefined
from jaxparis.status import Status, is_unusable, warn_unless_ok
from jaxparis.support.frames import as_table

Result = TypeVar("Result")


class Evaluation(NamedTuple):
    """Values, their estimated absolute errors, a `Status` for each, and the method used.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> result = jp.evaluate(call, market)
    >>> result.method, int(result.status)
    (ClosedForm(), 0)
    """

    value: jax.Array
    error: jax.Array
    status: jax.Array
    method: Method

    def __repr__(self) -> str:
        return as_table(self)


def price(contract: Contract, market: Market, method: Method | None = None) -> jax.Array:
    """The value of each contract, in the shape that all the inputs broadcast to.

    Outside a trace it warns if any result has a status other than 0.

    Args:
        contract: an option, a bond, or a sum of them.
        market: the model of its underlying.
        method: one of `jp.methods`; by default the best that can price it.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> prices = jp.price(jp.Option(jp.Call([95, 105]), 1.0), market)
    >>> [round(float(x), 4) for x in prices]
    [13.3465, 8.0214]
    """
    result = evaluate(contract, market, method)
    warn_unless_ok(result.status, result.value, result.method.name)
    return result.value


def evaluate(contract: Contract, market: Market, method: Method | None = None) -> Evaluation:
    """As `price`, with the error, the status and the method.

    Args:
        contract: an option, a bond, or a sum of them.
        market: the model of its underlying.
        method: one of `jp.methods`; by default the best that can price it.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> result = jp.evaluate(call, market)
    >>> round(float(result.value), 6), bool(result.error < 1e-9), result.method.name
    (10.450584, True, 'ClosedForm')
    """
    if is_sum(contract):
        return summed(lambda part: evaluate(part, market, method), contract)
    terms, method = prepare(contract, market, method)
    market = market.fitted()

    def run(method: Method, terms: Any) -> tuple[tuple[jax.Array, ...], jax.Array]:
        found = launch(evaluate_kernel, method, terms, market)
        return found, found[-1]

    (value, error, status), method = until_accurate(run, method, terms, market)
    return Evaluation(value, error, status, method)


def prepare(contract: Contract, market: Market, method: Method | None) -> tuple[Any, Method]:
    """The contract's terms and a method sized for them, or a ValueError that says why not."""
    if not isinstance(contract, Contract):
        raise ValueError(f"contract must be a contract such as Option, not {contract!r}")
    if not isinstance(market, Market):
        raise ValueError(f"market must be a market such as BlackScholes, not {market!r}")
    if not isinstance(method, Method | None):
        raise ValueError(f"method must be a method such as methods.Laplace(), not {method!r}")
    terms = contract.terms()
    batch_shape(contract, market)
    method = choose(terms.hardest_leg, market, method)
    if method.needs_float64 and not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise ValueError(f"{method.name} needs float64: unset JAX_ENABLE_X64, or set it to 1")
    return terms, method.sized(terms.hardest_leg, market)


def choose(terms: Any, market: Market, named: Method | None) -> Method:
    """The named method if it can price this structure, or else the most preferred that can."""
    obstacle = None if named is None else next(named.obstacles(terms, market), None)
    if named is not None and obstacle is None:
        return named
    able = next((m for m in _defaults() if next(m.obstacles(terms, market), None) is None), None)
    if named is not None:
        advice = "nor can any other method" if able is None else f"{able.name} can"
        raise ValueError(f"{named.name} cannot price {obstacle}; {advice}")
    if able is None:
        nearest = min(_defaults(), key=lambda m: len(list(m.obstacles(terms, market))))
        obstacle = next(nearest.obstacles(terms, market))
        raise ValueError(f"no method covers this contract: {nearest.name} cannot price {obstacle}")
    return able


@functools.cache
def _defaults() -> list[Method]:
    """The methods that may be chosen unasked, most preferred first."""
    exported = [x for x in vars(methods).values() if isinstance(x, type) and issubclass(x, Method)]
    ranked = {cls: cls.preference for cls in exported if cls.preference is not None}
    return [cls() for cls in sorted(ranked, key=ranked.__getitem__)]


def until_accurate(
    run: Callable[[Method, Any], tuple[Result, Any]],
    method: Method,
    terms: Any,
    market: Market,
    names: tuple[str, ...] = (),
) -> tuple[Result, Method]:
    """The result of `run(method, terms)`, which gives its status too, and the finest method used.

    Outside a trace, the results that miss their accuracy are found again with finer settings.
    """
    found, status = run(method, terms)
    leg = terms.hardest_leg
    while (finer := method.refined(leg, market, names)) is not None and not is_traced(status):
        missed = collect(status) == Status.INACCURATE
        if not missed.any():
            break
        # The solves that no such result reads expire today, and so cost next to nothing.
        solves = np.broadcast_shapes(method.parts(leg, market), (1,) * missed.ndim)
        is_needed = missed.any(tuple(np.flatnonzero(np.equal(solves, 1))), keepdims=True)
        rest = terms if is_needed.all() else terms.aged(leg.maturity * ~is_needed)
        method, again = finer, run(finer, rest)
        keep = functools.partial(array_module(status).where, missed)
        found, status = jax.tree.map(keep, again, (found, status))
    return found, method


def launch(
    kernel: Callable[..., Any],
    method: Method,
    terms: Any,
    market: Any,
    *,
    shares_work: bool = True,
    **settings: Any,
) -> Any:
    """Run a kernel in tiles of usual shapes, or else whole on the devices that hold its inputs.

    The method's own tiles are padded with what costs nothing only if the kernel `shares_work`.
    """

    def run(method: Method, terms: Any, market: Any) -> Any:
        quick = method.compiles_quickly(math.prod(batch_shape(terms, market)))
        return SHARED.run(kernel, method, terms, market, quick=quick, **settings)

    shape = batch_shape(terms, market)
    if 0 in shape or not is_plain_call(method, terms, market):
        return kernel(method, terms, market, layout=layout_of(terms, market), **settings)
    if shares_work:
        return jax.device_put(method.tiled(run, terms, market))
    tile = (usual_length(math.prod(shape)) if for_accelerator() else 1,)
    one = functools.partial(run, method)
    return jax.device_put(in_tiles(one, terms, market, groups=[range(len(shape))], tile=tile))


@bounded_jit("layout")
def evaluate_kernel(
    method: Method, terms: Any, market: Any, layout: Any = None
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The compiled part of `evaluate`: the value, the error and the status."""

    def local(terms: Any, market: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
        given, ((terms, market), valid) = any_number(terms, market), sanitized_inputs(terms, market)
        legs = [(weight, method.estimate(leg, market)) for weight, leg in terms.legs()]
        value, error, status = judge(method, Estimate.total(legs), terms, market, valid)
        return value + undefined(is_unusable(status), given), error, status

    return in_place(local, layout, terms, market)


def sanitized_inputs(terms: Any, market: Any) -> tuple[tuple[Any, Any], Number]:
    """Inputs that are safe for a kernel, and the mask of those that were, at the batch's shape."""
    (terms, valid_terms), (market, valid_market) = sanitized(terms), sanitized(market.fitted())
    leg = terms.hardest_leg
    watch, dividends = getattr(leg, "watch", None), market.dividends
    if watch is not None and not watch.is_continuous and dividends is not None:
        # Rounded up past its fixing, a dividend would come too late for that close.
        maturity = leg.maturity
        dividends = dates_on_fixings(dividends, watch.clock.monitoring, maturity, maturity)
        market = market.altered(dividends=dividends)
    return (terms, market), jnp.broadcast_to(valid_terms & valid_market, batch_shape(terms, market))


def judge(
    method: Method, estimate: Estimate, terms: Any, market: Any, valid: Number
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The value, the error and the status of an estimate. Unusable elements are NaN."""
    value, error = estimate.value, jax.lax.stop_gradient(estimate.error)
    allowed = method.tolerance_in(market) * jnp.maximum(
        terms.scale(market.spot) + abs(value), 1e-300
    )
    is_accurate = jnp.isfinite(value) & (error <= allowed)
    status = jnp.where(is_accurate, Status.OK, Status.INACCURATE)
    status = jnp.where(estimate.fits, status, Status.OUT_OF_RANGE)
    status = jnp.where(valid, status, Status.BAD_INPUT).astype(jnp.int32)
    usable = valid & estimate.fits
    return jnp.where(usable, value, jnp.nan), jnp.where(usable, error, jnp.nan), status
