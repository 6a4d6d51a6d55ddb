"""Greeks as forward-mode derivatives along shifts that all elements share, and their errors."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.numerics.pytree import Number, Real

FIRST_ORDER = {"delta": "spot", "vega": "vol", "rho": "rate", "theta": "time"}
SECOND_ORDER = {"gamma": ("spot", "spot"), "vanna": ("spot", "vol"), "volga": ("vol", "vol")}

ROUGHENING = 10.0
"""An error that is not measured by a second solve grows this much more than a value does with each
derivative, since it varies over a shorter distance."""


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

    def second(inner: str, outer: str) -> tuple[Number, Number]:
        """The slope along `inner`, and its own along `outer`."""

        def slope(y: Number) -> Number:
            def along(x: Number) -> Number:
                return shifted({inner: x + y} if inner == outer else {inner: x, outer: y})[0]

            return jax.jvp(along, (0.0,), (1.0,))[1]

        return jax.jvp(slope, (0.0,), (1.0,))

    pairs = {name: second(*SECOND_ORDER[name]) for name in names if name in SECOND_ORDER}
    greeks = {name: pair[1] for name, pair in pairs.items()}
    if "delta" in names and "gamma" in names:
        greeks["delta"] = pairs["gamma"][0]
    first = [name for name in names if name in FIRST_ORDER and name not in greeks]
    if not first:
        return value(terms, market)[1], greeks

    def together(shifts: Number) -> tuple[Number, Any]:
        return shifted({FIRST_ORDER[name]: shifts[i] for i, name in enumerate(first)})

    def along(direction: Number) -> tuple[Number, Any]:
        return jax.jvp(together, (jnp.zeros(len(first)),), (direction,), has_aux=True)[1:]

    slopes, result = jax.vmap(along, out_axes=(0, None))(jnp.eye(len(first)))
    return result, greeks | dict(zip(first, slopes, strict=True))
