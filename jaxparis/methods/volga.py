"""Volga from bumps, for a method that decides early exercise node by node.

There the boundary of exercise stands still in a tangent. A first derivative loses little by that,
since the boundary is optimal. A second one loses the boundary's own move, which may be most of it.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxparis.execution.tuning import map_few
from jaxparis.methods.base import Estimate, Method
from jaxparis.methods.sensitivities import greek_errors, unit_greeks
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Number

RIPPLE_SHARE = 2.0
"""A second difference errs by this share of the price's error, for each deviation of the price.
`benchmarks/error_constants.py` fits it."""
_MULTIPLES = np.array([-1.0, 1.0, -2.0, 2.0])


def with_bumped_volga(
    method: Method,
    terms: Any,
    market: Any,
    names: tuple[str, ...],
    share: float = 0.1,
    caution: float = 1.0,
) -> tuple[Estimate, dict[str, Number], dict[str, Number]]:
    """As `method.greeks`, with volga from the prices at four more vols, by Richardson's rule.

    The bump is a `share` of the vol. A small one magnifies the ripple of a boundary that hops.
    Volga's error is multiplied by `caution`.
    """
    estimate, slopes, errors = method.greeks(terms, market, tuple(x for x in names if x != "volga"))
    # The bump does not read the spot, so that spots may still share their solves.
    bump = share * jnp.sqrt(frozen(market.altered(spot=1.0).typical_variance(1.0)))

    def change(multiple: Number) -> Number:
        bumped = method.estimate(terms, market.with_more_vol(multiple * bump))
        return jnp.subtract(bumped.value, estimate.value)

    square = jnp.where(bump > 0, bump, jnp.inf) ** 2
    down, up, far_down, far_up = map_few(change, _MULTIPLES) / square
    near, far = down + up, (far_down + far_up) / 4
    slopes["volga"] = near + (near - far) / 3
    units = unit_greeks(terms, market)
    ripple = RIPPLE_SHARE * estimate.error / (market.spot * units["delta"] * square)
    error = abs(near - far) + ripple + _jump(far_down - 2 * down, far_up - 2 * up) / 3
    usual = greek_errors(estimate.error, slopes, None, units)
    return estimate, slopes, usual | (errors or {}) | {"volga": caution * error}


def _jump(below: Number, above: Number) -> Number:
    """The gap between the volgas on either side, if it is as large as they are, or else little.

    Volga jumps at the vol that puts the boundary on the spot.
    """
    gap = abs(above - below)
    return gap * (gap / jnp.where(gap > 0, abs(above) + abs(below), 1.0)) ** 2
