"""Greeks as forward-mode derivatives along shifts that all elements share, and their errors."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.execution.tuning import map_few
from jaxparis.numerics.pytree import Number, Real

FIRST_ORDER = {"delta": "spot", "vega": "vol", "rho": "rate", "theta": "time"}
DEFAULT_GREEKS = ("delta", "gamma", "vega", "rho", "theta")
ALL_GREEKS = (*DEFAULT_GREEKS, "vanna", "volga")
SECOND_ORDER = {"gamma": ("spot", "spot"), "vanna": ("spot", "vol"), "volga": ("vol", "vol")}

ROUGHENING = 10.0
"""With no second solve to measure it, a Greek's relative error is taken to grow by this factor with
each derivative, since the error varies over a shorter distance than the value does."""


def moved(terms: Any, market: Any, shifts: dict[str, Number]) -> tuple[Any, Any]:
    """The terms and the market after any `shifts` of the spot, the vol, the rate and the time."""
    if "time" in shifts:
        terms, market = terms.after(shifts["time"], market.spot), market.aged(shifts["time"])
    return terms, market.bumped(**{x: shifts.get(x, 0.0) for x in ("spot", "vol", "rate")})


def unit_greeks(terms: Any, market: Any) -> dict[str, jax.Array]:
    """The size of each Greek for a value that changes by 1 over a deviation of the price."""
    terms, market = jax.lax.stop_gradient((terms, market))
    life = jnp.where(terms.maturity > 0, terms.maturity, 1.0)
    deviation = jnp.sqrt(market.typical_variance(life))
    width = jnp.where(deviation > 1e-12, jnp.minimum(deviation, 1.0), 1.0)
    delta, vega = 1 / (market.spot * width), jnp.sqrt(life) / width
    theta = (1 + (abs(market.carry(life)) + deviation**2) / width) / life
    first = {"delta": delta, "vega": vega, "rho": life / width, "theta": theta}
    return first | {"gamma": delta**2, "vanna": delta * vega, "volga": vega**2}


def greek_errors(
    error: Real,
    slopes: dict[str, Number],
    rough: dict[str, Number] | None,
    units: dict[str, jax.Array],
) -> dict[str, Number]:
    """The errors of the Greeks, from the price's `error` and any Greeks of a `rough` value."""
    order = {name: 2 if name in SECOND_ORDER or name == "theta" else 1 for name in slopes}
    if rough is not None:
        floors = {name: error * units[name] * order[name] ** 2 for name in slopes}
        return {name: abs(x - rough[name]) + floors[name] for name, x in slopes.items()}
    return {name: error * units[name] * ROUGHENING ** order[name] for name in slopes}


def sensitivities(
    value: Callable[[Any, Any], tuple[Number, Any]], terms: Any, market: Any, names: tuple[str, ...]
) -> tuple[Any, dict[str, Number]]:
    """The second output of `value(terms, market)`, and the named Greeks of its first.

    Each element depends on its own inputs alone, so one tangent serves the whole batch.
    """

    def shifted(shifts: dict[str, Number]) -> tuple[Number, Any]:
        return value(*moved(terms, market, shifts))

    second = [name for name in names if name in SECOND_ORDER]
    result, greeks = _second_order(shifted, second) if second else (None, {})
    greeks = {name: x for name, x in greeks.items() if name in names}
    first = [name for name in names if name in FIRST_ORDER and name not in greeks]
    if not first:
        return result if second else value(terms, market)[1], greeks

    def together(shifts: Number) -> tuple[Number, Any]:
        return shifted({FIRST_ORDER[name]: shifts[i] for i, name in enumerate(first)})

    def along(direction: Number) -> tuple[Number, Any]:
        return jax.jvp(together, (jnp.zeros(len(first)),), (direction,), has_aux=True)[1:]

    slopes, result = jax.vmap(along, out_axes=(0, None))(jnp.eye(len(first)))
    return result, greeks | dict(zip(first, slopes, strict=True))


def _second_order(
    shifted: Callable[[dict[str, Number]], tuple[Number, Any]], names: list[str]
) -> tuple[Any, dict[str, Number]]:
    """The second output of `shifted`, these Greeks, and those of first order met on the way.

    The passes differ only in their two directions, so all share one compiled program.
    """
    pairs = [SECOND_ORDER[name] for name in names]
    ways = sorted({way for pair in pairs for way in pair})

    def one_pass(directions: jax.Array) -> tuple[Any, Number, Number]:
        inner, outer = (dict(zip(ways, x, strict=True)) for x in directions)

        def slope(shifts: dict[str, Number]) -> tuple[Number, Any]:
            return jax.jvp(shifted, (shifts,), (inner,), has_aux=True)[1:]

        *found, result = jax.jvp(slope, (dict.fromkeys(ways, 0.0),), (outer,), has_aux=True)
        return result, *found

    directions = np.eye(len(ways))[[[ways.index(way) for way in pair] for pair in pairs]]
    results, slopes, curvatures = map_few(one_pass, directions)
    along = {inner: slope for (inner, _), slope in zip(pairs, slopes, strict=True)}
    greeks = {name: along[way] for name, way in FIRST_ORDER.items() if way in along}
    greeks |= dict(zip(names, curvatures, strict=True))
    return jax.tree.map(lambda x: x[0], results), greeks
