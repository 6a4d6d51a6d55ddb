"""Greeks as forward-mode derivatives along shifts that all elements share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.numerics.pytree import Number

FIRST_ORDER = {"delta": "spot", "vega": "vol", "rho": "rate", "theta": "time"}
SECOND_ORDER = {"gamma": ("spot", "spot"), "vanna": ("spot", "vol"), "volga": ("vol", "vol")}


def sensitivities(
    value: Callable[[Any, Any], tuple[Number, Any]], terms: Any, market: Any, names: tuple[str, ...]
) -> tuple[Any, dict[str, Number]]:
    """The second output of `value(terms, market)`, and the named Greeks of its first.

    Each element depends on its own inputs alone, so one tangent serves the whole batch.
    """

    def shifted(shifts: dict[str, Number]) -> tuple[Number, Any]:
        moved_terms, moved_market = terms, market
        if "time" in shifts:
            moved_terms = terms.after(shifts["time"], market.spot)
            moved_market = market.aged(shifts["time"])
        bumps = {name: shifts.get(name, 0.0) for name in ("spot", "vol", "rate")}
        return value(moved_terms, moved_market.bumped(**bumps))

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
