"""Greeks on a tree, which places a boundary of exercise only to the nearest node.

Automatic differentiation holds that boundary fixed. A first derivative loses little by that, except
near the boundary. A second derivative misses the boundary's own move, which may be most of it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.execution.tuning import map_few
from jaxparis.methods.base import Estimate, Method
from jaxparis.methods.sensitivities import greek_errors, unit_greeks
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Number, batch_shape

RIPPLE_SHARE = 2.0
"""A second difference errs by this share of the price's error, for each deviation of the price.
`benchmarks/error_constants.py` fits it."""
_BUMP = 0.1
"""The bump for volga, as a share of the vol. A smaller one would magnify the ripple in the price as
the boundary hops from node to node."""
_BOUNDARY_GREEKS = {"vega", "rho", "vanna"}
_MULTIPLES = np.array([-1.0, 1.0, -2.0, 2.0])


def early_exercise_greeks(
    method: Method, terms: Any, market: Any, names: tuple[str, ...], steps: int
) -> tuple[Estimate, dict[str, Number], dict[str, Number]]:
    """As `Method.greeks`, on a tree of so many `steps`.

    The error from a misplaced boundary is estimated by moving the spot a node either way.
    """
    others, shape = tuple(x for x in names if x != "volga"), batch_shape(terms, market)
    nodes = np.array([0.0, -2.0, 2.0] if _BOUNDARY_GREEKS & {*names} else [0.0]).reshape(
        -1, *[1] * len(shape)
    )
    spacing = frozen(root(market.typical_variance(terms.maturity) / steps))
    near = market.altered(spot=market.spot * jnp.exp(nodes * spacing))
    estimates, around, _ = Method.greeks(method, terms, near, others)
    estimate, slopes = jax.tree.map(
        lambda x: jnp.broadcast_to(x, (len(nodes), *shape))[0], (estimates, around)
    )
    errors = greek_errors(estimate.error, slopes, None, unit_greeks(terms, market))
    for name in _BOUNDARY_GREEKS & {*names}:
        errors[name] += frozen(abs(around[name] - slopes[name]).max(0))
    if "volga" in names:
        slopes["volga"], errors["volga"] = _volga(method, terms, market, estimate)
    return estimate, slopes, errors


def _volga(method: Method, terms: Any, market: Any, estimate: Estimate) -> tuple[Number, Number]:
    """From the prices at four more vols, by Richardson's rule, and its error."""
    bump = _BUMP * jnp.sqrt(frozen(market.altered(spot=1.0).typical_variance(1.0)))

    def change(multiple: Number) -> Number:
        bumped = method.estimate(terms, market.with_more_vol(multiple * bump))
        return jnp.subtract(bumped.value, estimate.value)

    square = jnp.where(bump > 0, bump, jnp.inf) ** 2
    down, up, far_down, far_up = map_few(change, _MULTIPLES) / square
    near, far = down + up, (far_down + far_up) / 4
    units = unit_greeks(terms, market)
    ripple = RIPPLE_SHARE * estimate.error / (market.spot * units["delta"] * square)
    error = abs(near - far) + ripple + _jump(far_down - 2 * down, far_up - 2 * up) / 3
    return near + (near - far) / 3, error


def _jump(below: Number, above: Number) -> Number:
    """The gap between the volgas on either side, if it is as large as they are, or else little.

    Volga jumps at the vol that puts the boundary on the spot.
    """
    gap = abs(above - below)
    return gap * (gap / jnp.where(gap > 0, abs(above) + abs(below), 1.0)) ** 2
