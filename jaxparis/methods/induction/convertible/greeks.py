"""The Greeks of one bond, with their errors, from a single rollback on each grid."""

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Estimate
from jaxparis.methods.induction.convertible.grid import Solution, solve
from jaxparis.methods.induction.convertible.sizes import Sizes, fits
from jaxparis.methods.sensitivities import greek_errors, unit_greeks
from jaxparis.numerics.autodiff import jet

_TANGENTS = {"vega": {"vega", "vanna", "volga"}, "rho": {"rho"}, "theta": {"theta"}}
"""The directions that need a tangent through the rollback, and the Greeks that use each."""

Jet = tuple[jax.Array, ...]


def greeks(
    bond: ConvertibleBond, market: BlackScholes, sizes: Sizes, names: tuple[str, ...]
) -> tuple[Estimate, dict[str, jax.Array], dict[str, jax.Array]]:
    """Only the last reading of the mesh depends on the spot, so delta and gamma cost nothing."""
    order = 2 if "gamma" in names else 1 if {"delta", "vanna"} & {*names} else 0
    ways = [way for way, users in _TANGENTS.items() if users & {*names}]

    def shifted(shifts: jax.Array) -> tuple[Jet, tuple[Jet, Solution]]:
        shift = dict(zip(ways, shifts, strict=True))
        later, moved = bond, market
        if "theta" in shift:
            later, moved = bond.after(shift["theta"], market.spot), market.aged(shift["theta"])

        def at(spot: jax.Array) -> tuple[jax.Array, Solution]:
            bumped = moved.bumped(spot, shift.get("vega", 0.0), shift.get("rho", 0.0))
            found = solve(later, bumped, sizes)
            return found.values, found

        in_spot, found = jet(at, jnp.zeros(()), order)
        return in_spot, (in_spot, found)

    def along(shifts: jax.Array, way: jax.Array) -> tuple[Jet, tuple[Jet, Solution]]:
        return jax.jvp(shifted, (shifts,), (way,), has_aux=True)[1:]

    zeros, units, slopes = jnp.zeros(len(ways)), jnp.eye(len(ways)), {}
    if ways:
        changes, (in_spot, found) = jax.vmap(along, (None, 0), (0, None))(zeros, units)
        slopes = dict(zip(ways, changes[0], strict=True))
    else:
        in_spot, found = shifted(zeros)[1]
    slopes |= dict(zip(("delta", "gamma"), in_spot[1:], strict=False))
    if "vanna" in names:
        slopes["vanna"] = changes[1][0]
    if "volga" in names:
        slopes["volga"] = jax.jvp(lambda x: along(x, units[0])[0][0], (zeros,), (units[0],))[1]
    best = {name: slopes[name][0] for name in names}
    rough = {name: slopes[name][1] for name in names}
    errors = greek_errors(found.shared, best, rough, unit_greeks(bond, market))
    estimate = Estimate(found.values[0], found.error, fits(bond, sizes))
    return estimate, best, errors
