"""`calibrate`: the market whose prices lie closest to some quotes."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxparis.contracts.option import Contract
from jaxparis.markets.black_scholes import Market
from jaxparis.markets.curves import LocalVol, RateCurve, VolCurve
from jaxparis.methods.base import Method
from jaxparis.numerics.implicit import implicit
from jaxparis.numerics.least_squares import Chart, minimize
from jaxparis.numerics.pytree import Node, Number, batch_shape, number
from jaxparis.numerics.rules import NON_NEGATIVE, Condition, as_floats, check_count, enforce
from jaxparis.pricing import evaluate_kernel, prepare

__all__ = ["Calibration", "calibrate"]

Path = tuple[str, ...]

_PILLARS = {VolCurve: "vols", LocalVol: "vols", RateCurve: "rates"}
_LEAST_UNIT = 0.05
"""A parameter moves in units of its starting size, or of this if it starts smaller."""


class Calibration(NamedTuple):
    """The fitted `market`, and its prices less the quotes, laid out as the quotes were.

    `converged` says that the fit is a local best, where every price has a status of 0. Whether
    it is a good fit, the `residuals` tell.
    """

    market: Any
    residuals: Any
    converged: jax.Array
    steps: jax.Array


class Quotes(Node):
    """The prices of one batch of contracts, and the weights of their squared residuals."""

    prices: Number = number()
    weights: Number = number(NON_NEGATIVE)


class _Problem(NamedTuple):
    """Groups of a method, terms and quotes; the first market; each fitted field's two bounds."""

    groups: list[tuple[Method, Any, Quotes]]
    market: Any
    bounds: list[tuple[Number, Number]]


def calibrate(
    contracts: Contract | Sequence[Contract],
    market: Market,
    prices: Any,
    fit: str | Iterable[str] = "vol",
    *,
    bounds: Mapping[str, tuple[Number, Number]] | None = None,
    weights: Any = None,
    method: Method | None = None,
    optimizer: Any = None,
    max_steps: int = 200,
    tolerance: float = 1e-5,
) -> Calibration:
    """Fit the fields of `market` named in `fit` to `prices`, by weighted least squares.

    `contracts` is one batch, or a list of batches with a list of prices (and of weights). A name
    may be dotted, as "credit.spread" is, and that of a curve means its pillars' values. `market`
    gives each field's shape and starting value, and `bounds` its lowest and highest by name.
    `optimizer` is any from optax, and L-BFGS by default. It stops when the gradient falls to
    `tolerance` of the residuals, or both all but vanish.
    """
    names, bounds = [fit] if isinstance(fit, str) else list(dict.fromkeys(fit)), bounds or {}
    if not names or set(bounds) - set(names):
        raise ValueError(f"fit must name some fields, and all that have bounds: it has {names}")
    check_count("max_steps", max_steps, 1_000_000)
    if not tolerance > 0:
        raise ValueError(f"tolerance must be positive, not {tolerance!r}")
    groups = []
    for contract, its_prices, its_weights in _rows(contracts, prices, weights):
        terms, its_method = prepare(contract, market, method)
        quotes = Quotes(its_prices, 1.0 if its_weights is None else its_weights)
        batch_shape(contract, market, quotes)
        groups.append((its_method, terms, quotes))
    paths = tuple(_path(market, name) for name in names)
    limits = [
        _limits(market, *field, bounds.get(field[1])) for field in zip(paths, names, strict=True)
    ]
    result = _calibrate(_Problem(groups, market, limits), paths, optimizer, max_steps, tolerance)
    listed = isinstance(contracts, Sequence)
    return result if listed else result._replace(residuals=result.residuals[0])


def _rows(contracts: Any, prices: Any, weights: Any) -> list[tuple[Any, Any, Any]]:
    if not isinstance(contracts, Sequence):
        return [(contracts, prices, weights)]
    weights = [None] * len(contracts) if weights is None else weights
    for name, values in (("prices", prices), ("weights", weights)):
        if not (contracts and hasattr(values, "__len__") and len(values) == len(contracts)):
            raise ValueError(f"{name} must have an entry for each of {len(contracts)} contracts")
    return list(zip(contracts, prices, weights, strict=True))


def _path(market: Market, name: str) -> Path:
    """The fields that lead from the market to the numbers that `name` means."""
    node: Any = market
    for part in str(name).split("."):
        known = (
            [k for k in node._children if vars(node)[k] is not None]
            if isinstance(node, Node)
            else []
        )
        if part not in known:
            raise ValueError(f"fit names {name!r}, but {part!r} is not among the fields {known}")
        node = getattr(node, part)
    if isinstance(node, Node) and type(node) not in _PILLARS:
        raise ValueError(
            f"fit must name a number in {name!r}, such as '{name}.{node._children[0]}'"
        )
    return (*name.split("."), *([_PILLARS[type(node)]] if isinstance(node, Node) else []))


def _get(node: Any, path: Path) -> Any:
    return functools.reduce(getattr, path, node)


def _set(node: Any, path: Path, value: Number) -> Any:
    return (
        node.altered(**{path[0]: _set(getattr(node, path[0]), path[1:], value)}) if path else value
    )


def _limits(market: Market, path: Path, name: str, given: Any) -> tuple[Number, Number]:
    """The bounds given for a field, within those of its own rule."""
    holds, start = _get(market, path[:-1])._specs[path[-1]].rule.holds, _get(market, path)
    least = -np.inf if holds(-2.0) else -1.0 if holds(-0.5) else 0.0
    most = np.inf if holds(2.0) else 1.0
    if given is not None and (not hasattr(given, "__len__") or len(given) != 2):
        raise ValueError(f"bounds[{name!r}] must be a lowest and a highest value, not {given!r}")
    with jax.ensure_compile_time_eval():
        low, high = (
            jnp.broadcast_to(
                jnp.clip(as_floats(own if x is None else x, "a bound"), least, most), start.shape
            )
            for x, own in zip((None, None) if given is None else given, (least, most), strict=True)
        )
        enforce("bounds", Condition(name, "a lowest value under a highest", low < high, low))
        inside = (low <= start) & (start <= high)
        enforce(type(market).__name__, Condition(name, "within its bounds", inside, start))
    return low, high


@functools.partial(jax.jit, static_argnames=("paths", "optimizer"))
def _calibrate(
    problem: _Problem, paths: tuple[Path, ...], optimizer: Any, max_steps: int, tolerance: float
) -> Calibration:
    def setting(problem: _Problem) -> tuple[Chart, Number, Callable[[Number], Any]]:
        start, unravel = ravel_pytree([_get(problem.market, path) for path in paths])
        start = jax.lax.stop_gradient(start)
        low, high = (ravel_pytree([pair[i] for pair in problem.bounds])[0] for i in range(2))
        return Chart(low, high, jnp.maximum(abs(start), _LEAST_UNIT)), start, unravel

    def market_at(z: Number, problem: _Problem) -> Any:
        (chart, _, unravel), market = setting(problem), problem.market
        for path, value in zip(paths, unravel(chart.values(z)), strict=True):
            market = _set(market, path, value)
        return market

    def loss(z: Number, problem: _Problem) -> Number:
        """The weighted squares of the residuals over those of the quotes; infinite if invalid."""
        misses = _residuals(problem, market_at(z, problem))[0]
        quotes = [group[2] for group in problem.groups]
        total = sum(jnp.sum(q.weights * miss**2) for q, miss in zip(quotes, misses, strict=True))
        size = sum(jnp.sum(q.weights * q.prices**2) for q in quotes)
        return jnp.where(jnp.isnan(total), jnp.inf, total / jnp.where(size > 0, size, 1.0))

    def solve(inputs: tuple[_Problem, Any, Any]) -> tuple[Number, Any]:
        problem, *limits = inputs
        chart, start, _ = setting(problem)
        return minimize(lambda z: loss(z, problem), chart.coordinates(start), optimizer, *limits)

    z, (converged, steps) = implicit(
        solve,
        lambda z, inputs: jax.grad(loss)(z, inputs[0]),
        lambda gradient, z, change: jnp.linalg.pinv(jax.jacfwd(gradient)(z)) @ change,
        (problem, max_steps, tolerance),
    )
    market = market_at(z, problem)
    residuals, sound = _residuals(problem, market)
    return Calibration(market, residuals, converged & sound, steps)


def _residuals(problem: _Problem, market: Any) -> tuple[list[Number], Number]:
    """Prices less quotes for each group, and whether every status is 0."""
    residuals, sound = [], jnp.asarray(True)
    for method, terms, quotes in problem.groups:
        value, _, status = evaluate_kernel(method, terms, market)
        residuals.append(value - quotes.prices)
        sound &= ~status.any()
    return residuals, sound
