"""The Greeks of one bond, with their errors.

Only the last reading of the mesh depends on the spot, so delta and gamma cost nothing. Theta is a
tangent through the rollback. The vol and the rate are bumped instead: the edges of conversion and
of the call sweep through many cells in a step. A price averages over that; a tangent does not.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Estimate
from jaxparis.methods.induction.convertible.grid import Solution, solve
from jaxparis.methods.induction.convertible.sizes import Sizes, fits
from jaxparis.methods.sensitivities import FIRST_ORDER, greek_errors, moved, unit_greeks
from jaxparis.numerics.autodiff import Jet, jet
from jaxparis.numerics.perturbation import frozen

_VOL_BUMP, _RATE_BUMP, _DISCOUNT_BUMP = 0.015, 0.004, 0.025
RIPPLE_MULTIPLE = 7.0
"""A ripple is short, so a Greek feels it this many times more than its unit size would give.
`benchmarks/bond_errors.py` fits it."""


def greeks(
    bond: ConvertibleBond, market: BlackScholes, sizes: Sizes, names: tuple[str, ...]
) -> tuple[Estimate, dict[str, jax.Array], dict[str, jax.Array]]:
    """The estimate, the named Greeks but volga, and their errors."""
    order = 2 if "gamma" in names else 1 if {"delta", "vanna"} & {*names} else 0
    bumps = {}
    if {"vega", "vanna"} & {*names}:
        bumps["vega"] = jnp.clip(frozen(market.brownian_vol) / 8, 1e-4, _VOL_BUMP)
    if "rho" in names:
        bumps["rho"] = jnp.minimum(_RATE_BUMP, _DISCOUNT_BUMP / frozen(bond.maturity))

    def shifted(shifts: dict[str, jax.Array]) -> tuple[Jet, Solution]:
        later, then = moved(bond, market, shifts)

        def at(spot: jax.Array) -> tuple[jax.Array, Solution]:
            found = solve(later, then.bumped(spot, 0.0, 0.0), sizes)
            return found.values, found

        return jet(at, jnp.zeros(()), order)

    def bumped(signs: jax.Array) -> Jet:
        return shifted({FIRST_ORDER[x]: bumps[x] * signs[i] for i, x in enumerate(bumps)})[0]

    slopes = {}
    if "theta" in names:
        in_spot, in_time, found = jax.jvp(shifted, ({"time": 0.0},), ({"time": 1.0},), has_aux=True)
        slopes["theta"] = in_time[0]
    else:
        in_spot, found = shifted({})
    slopes |= dict(zip(("delta", "gamma"), in_spot[1:], strict=False))
    if bumps:
        every = jax.lax.map(bumped, np.kron(np.eye(len(bumps)), [[1], [-1]]))
        for i, (name, size) in enumerate(bumps.items()):
            slopes[name], *in_spot_too = ((x[2 * i] - x[2 * i + 1]) / (2 * size) for x in every)
            if name == "vega" and "vanna" in names:
                slopes["vanna"] = in_spot_too[0]

    best, rough = ({name: slopes[name][i] for name in names} for i in (0, 1))
    units = unit_greeks(bond, market)
    errors = greek_errors(found.shared + RIPPLE_MULTIPLE * found.ripple, best, rough, units)
    for name in bumps.keys() & names:
        truncation = (bumps[name] * units[name]) ** 2 / 6 * abs(best[name])
        errors[name] += found.ripple / bumps[name] + truncation
    return Estimate(found.values[0], found.error, fits(bond, sizes)), best, errors
