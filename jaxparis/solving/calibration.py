"""`calibrate`: the market whose prices lie closest to some quotes."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxparis.contracts.option import Contract, Option, Terms
from jaxparis.contracts.payoffs import Call, Ramp
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.base import Market
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.curves import LocalVol, RateCurve, VolCurve
from jaxparis.markets.data import CARRY_FIELDS
from jaxparis.markets.smiles import black_deviation
from jaxparis.markets.surface import VolSurface
from jaxparis.methods.base import Method
from jaxparis.numerics.implicit import implicit
from jaxparis.numerics.least_squares import Chart, descend, levenberg_marquardt
from jaxparis.numerics.perturbation import root
from jaxparis.numerics.pytree import Floats, Node, Number, batch_shape, number
from jaxparis.numerics.rules import (
    NON_NEGATIVE,
    POSITIVE,
    Condition,
    as_floats,
    check_count,
    enforce,
)
from jaxparis.pricing import evaluate_kernel, prepare

__all__ = ["Calibration", "calibrate"]

Path = tuple[str, ...]

_PILLARS = {VolCurve: "vols", VolSurface: "vols", LocalVol: "vols", RateCurve: "rates"}
_LEAST_UNIT = 0.05
"""A parameter moves in units of its starting size, or of this if it starts smaller."""
_NOT_THE_MODEL = ("spot", "rate", "dividend_yield")
_LEAST_TIME_VALUE = 1e-12
"""As a share of the forward. A smaller one is lost in a price's error, and has no vol."""


class Calibration(NamedTuple):
    """The fitted `market`, and its prices or vols less the quotes, laid out as the quotes were.

    `converged` says that the fit is a local best, where every price has a status of 0. Whether
    it is a good fit, the `residuals` tell.
    """

    market: Any
    residuals: Any
    converged: jax.Array
    steps: jax.Array


class Quotes(Node):
    """The prices of one batch of contracts, and the weights of their squared residuals."""

    prices: Floats = number()
    weights: Floats = number(NON_NEGATIVE)

    def given(self) -> Number:
        return self.prices

    def misses(self, values: Number, terms: Any, market: Market) -> Number:
        """These prices less the quotes."""
        return values - self.prices


class VolQuotes(Node):
    """The Black vols of one batch of calls and puts, and the weights of their residuals."""

    vols: Floats = number(POSITIVE)
    weights: Floats = number(NON_NEGATIVE)

    def given(self) -> Number:
        return self.vols

    def misses(self, values: Number, terms: Terms, market: Market) -> Number:
        """The implied vols of these prices, less the quotes."""
        forward, unit = market.forward(terms.maturity), jnp.sqrt(terms.maturity)
        time_value = values / market.discount(terms.maturity) - terms.payoff(forward)
        time_value = jnp.maximum(time_value, _LEAST_TIME_VALUE * forward)
        strike = terms.payoff.strike
        guess = jnp.maximum(self.vols * unit, abs(jnp.log(forward / strike)) / 6)
        return black_deviation(time_value, forward, strike, guess) / unit - self.vols


class _Problem(NamedTuple):
    """Groups of a method, terms and quotes; the first market; each fitted field's two bounds."""

    groups: list[tuple[Method, Any, Quotes | VolQuotes]]
    market: Any
    bounds: list[tuple[Number, Number]]


def calibrate(
    contracts: Contract | Sequence[Contract] | VolSurface,
    market: Market,
    prices: Any = None,
    fit: str | Iterable[str] = "vol",
    *,
    vols: Any = None,
    bounds: Mapping[str, tuple[Number, Number]] | None = None,
    weights: Any = None,
    method: Method | None = None,
    optimizer: Any = None,
    max_steps: int = 200,
    tolerance: float = 1e-5,
) -> Calibration:
    """Fit the fields of `market` named in `fit` to quotes, by weighted least squares.

    Args:
        contracts: one batch, or a list of batches with a list of quotes (and of weights). A
            `VolSurface` stands for its own quotes, as its fit has them, and any that are gross
            count for nothing.
        market: gives each fitted field's shape and starting value.
        prices, vols: the quotes, one or the other. Vols are Black's, of European calls and puts.
        fit: field names, dotted as "credit.spread" is. That of a curve means its pillars' values.
            "model" means all but the spot, the rate and the yield, as "vol" does if there is none.
        bounds: a lowest and a highest value by name, within the model's own range.
        weights: of the squared residuals.
        method: chosen as by `price`.
        optimizer: any from optax. The default is Levenberg and Marquardt's, from optimistix.
        max_steps, tolerance: it has converged once the gradient is within `tolerance` of the
            residuals, or both all but vanish.

    >>> import jaxparis as jp
    >>> call, start = jp.Option(jp.Call(100.0), 1.0), jp.BlackScholes(100.0, 0.3, 0.0)
    >>> round(float(calibrate(call, start, 7.9656).market.vol), 4)
    0.2
    """
    if not isinstance(market, Market):
        raise ValueError(f"market must be a market such as BlackScholes, not {market!r}")
    if isinstance(contracts, VolSurface) and prices is None and vols is None:
        contracts, vols, counts = _quotes_of(contracts, market)
        weights = counts * (1.0 if weights is None else weights)
    if (prices is None) == (vols is None):
        raise ValueError("calibrate takes its quotes as prices or as vols: give one of the two")
    names, bounds = _names(market, [fit] if isinstance(fit, str) else fit), bounds or {}
    if not names or set(bounds) - set(names):
        raise ValueError(f"fit must name some fields, and all that have bounds: it has {names}")
    check_count("max_steps", max_steps, 1_000_000)
    if not tolerance > 0:
        raise ValueError(f"tolerance must be positive, not {tolerance!r}")
    groups = []
    kind, given = (Quotes, prices) if vols is None else (VolQuotes, vols)
    for contract, its_quotes, its_weights in _rows(contracts, given, weights):
        terms, its_method = prepare(contract, market, method)
        if vols is not None:
            _check_has_a_vol(terms)
        quotes = kind(its_quotes, 1.0 if its_weights is None else its_weights)
        batch_shape(contract, market, quotes)
        groups.append((its_method, terms, quotes))
    paths = tuple(_path(market, name) for name in names)
    limits = [
        _limits(market, *field, bounds.get(field[1])) for field in zip(paths, names, strict=True)
    ]
    result = _calibrate(_Problem(groups, market, limits), paths, optimizer, max_steps, tolerance)
    listed = isinstance(contracts, Sequence)
    return result if listed else result._replace(residuals=result.residuals[0])


def _quotes_of(surface: VolSurface, market: Market) -> tuple[Option, jax.Array, jax.Array]:
    """A call at each point of a surface, its fitted vol, and whether it has a usable quote."""
    carry = {name: getattr(market, name) for name in CARRY_FIELDS}
    quoted, times = BlackScholes(vol=surface, **carry), surface.times[..., None]
    counts = ~(jnp.isnan(surface.vols) | quoted.surface_fit().is_gross)
    strikes = jnp.where(counts, surface.strikes, market.spot)
    return Option(Call(strikes), times), quoted.implied_vol(strikes, times), counts


def _names(market: Market, fit: Iterable[str]) -> list[str]:
    model = [name for name in market.ranges() if name not in _NOT_THE_MODEL]
    everything = ("model",) if "vol" in model else ("model", "vol")
    return list(dict.fromkeys(x for name in fit for x in (model if name in everything else [name])))


def _check_has_a_vol(terms: Any) -> None:
    is_plain = isinstance(terms, Terms) and terms.watch is None and not terms.american
    if not (is_plain and type(terms.payoff) is Ramp):
        raise ValueError("vols are quotes for European calls and puts with no trigger: give prices")
    for name, value in (("strike", terms.payoff.strike), ("maturity", terms.maturity)):
        enforce("Option", Condition(name, "positive to have a vol", value > 0, value))


def _rows(contracts: Any, prices: Any, weights: Any) -> list[tuple[Any, Any, Any]]:
    if not isinstance(contracts, Sequence):
        return [(contracts, prices, weights)]
    weights = [None] * len(contracts) if weights is None else weights
    for name, values in (("the quotes", prices), ("weights", weights)):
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
    rule, start = _get(market, path[:-1])._specs[path[-1]].rule, _get(market, path)
    least, most = rule.low, rule.high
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


@bounded_jit("paths", "optimizer", "max_steps")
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

    def scaled(z: Number, problem: _Problem) -> Number:
        """The weighted residuals as one list, over the size of the quotes. NaN is invalid."""
        misses = _residuals(problem, market_at(z, problem))[0]
        quotes = [group[2] for group in problem.groups]
        size = sum(jnp.sum(q.weights * q.given() ** 2) for q in quotes)
        weighted = [root(q.weights) * miss for q, miss in zip(quotes, misses, strict=True)]
        return ravel_pytree(weighted)[0] / jnp.sqrt(jnp.where(size > 0, size, 1.0))

    def solve(inputs: tuple[_Problem, Any]) -> tuple[Number, Any]:
        problem, tolerance = inputs
        chart, start, _ = setting(problem)
        search = levenberg_marquardt if optimizer is None else functools.partial(descend, optimizer)
        residuals = functools.partial(scaled, problem=problem)
        return search(residuals, chart.coordinates(start), max_steps, tolerance)

    z, (converged, steps) = implicit(
        solve,
        lambda z, inputs: jax.grad(lambda z: jnp.sum(scaled(z, inputs[0]) ** 2))(z),
        lambda gradient, z, change: jnp.linalg.pinv(jax.jacfwd(gradient)(z)) @ change,
        (problem, tolerance),
    )
    market = market_at(z, problem)
    residuals, sound = _residuals(problem, market)
    return Calibration(market, residuals, converged & sound, steps)


def _residuals(problem: _Problem, market: Any) -> tuple[list[Number], Number]:
    """The misses of each group, and whether every status is 0."""
    residuals, sound = [], jnp.asarray(True)
    for method, terms, quotes in problem.groups:
        value, _, status = evaluate_kernel(method, terms, market)
        residuals.append(quotes.misses(value, terms, market))
        sound &= ~status.any()
    return residuals, sound
