"""The Greeks of one bond, with their errors.

Only the last reading of the mesh depends on the spot, so delta and gamma cost nothing. The others
are tangents through the rollback, with one exception. Under a spread model the credit risk ends at
the edges of conversion and of the call, which sweep through many cells in a step. The price
averages over that, and its tangent does not. So there the vol and the rate are bumped.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import SpreadCredit
from jaxparis.methods.base import Estimate
from jaxparis.methods.induction.convertible.grid import Solution, solve
from jaxparis.methods.induction.convertible.sizes import Sizes, fits
from jaxparis.methods.sensitivities import greek_errors, moved, unit_greeks
from jaxparis.numerics.autodiff import jet
from jaxparis.numerics.perturbation import frozen

_WAYS = {"vol": {"vega", "vanna", "volga"}, "rate": {"rho"}, "time": {"theta"}}
"""The directions that go through the rollback, and the Greeks that use each."""
_VOL_BUMP, _RATE_BUMP = 0.015, 0.004
RIPPLE_MULTIPLE = 7.0
"""A ripple is short, so a Greek feels it this many times more than its unit size would give.
`benchmarks/bond_errors.py` fits it."""

Jet = tuple[jax.Array, ...]


def greeks(
    bond: ConvertibleBond, market: BlackScholes, sizes: Sizes, names: tuple[str, ...]
) -> tuple[Estimate, dict[str, jax.Array], dict[str, jax.Array]]:
    """The estimate, the named Greeks and their errors."""
    order = 2 if "gamma" in names else 1 if {"delta", "vanna"} & {*names} else 0
    ways = [way for way, users in _WAYS.items() if users & {*names}]
    bumps = {}
    if isinstance(market.credit, SpreadCredit):
        vol = jnp.clip(frozen(market.brownian_vol) / 8, 1e-4, _VOL_BUMP)
        bumps = {way: size for way, size in (("vol", vol), ("rate", _RATE_BUMP)) if way in ways}
    tangents = [way for way in ways if way not in bumps]

    def shifted(shifts: dict[str, jax.Array]) -> tuple[Jet, tuple[Jet, Solution]]:
        later, then = moved(bond, market, shifts)

        def at(spot: jax.Array) -> tuple[jax.Array, Solution]:
            found = solve(later, then.bumped(spot, 0.0, 0.0), sizes)
            return found.values, found

        in_spot, found = jet(at, jnp.zeros(()), order)
        return in_spot, (in_spot, found)

    def along(shifts: jax.Array, way: jax.Array) -> tuple[Jet, tuple[Jet, Solution]]:
        point, direction = (dict(zip(tangents, x, strict=True)) for x in (shifts, way))
        return jax.jvp(shifted, (point,), (direction,), has_aux=True)[1:]

    def bumped(signs: jax.Array) -> Jet:
        return shifted({way: size * signs[i] for i, (way, size) in enumerate(bumps.items())})[0]

    zeros, units, changes = jnp.zeros(len(tangents)), jnp.eye(len(tangents)), {}
    if tangents:
        every, (in_spot, found) = jax.vmap(along, (None, 0), (0, None))(zeros, units)
        changes = {way: [x[i] for x in every] for i, way in enumerate(tangents)}
    else:
        in_spot, found = shifted({})[1]
    slopes = dict(zip(("delta", "gamma"), in_spot[1:], strict=False))
    if bumps:
        every = jax.lax.map(bumped, np.kron(np.eye(len(bumps)), [[1], [-1]]))
        for i, (way, size) in enumerate(bumps.items()):
            changes[way] = [(x[2 * i] - x[2 * i + 1]) / (2 * size) for x in every]
    if "volga" in names and "vol" in bumps:
        slopes["volga"] = (every[0][0] + every[0][1] - 2 * in_spot[0]) / bumps["vol"] ** 2
    elif "volga" in names:
        slopes["volga"] = jax.jvp(lambda x: along(x, units[0])[0][0], (zeros,), (units[0],))[1]
    for way, name in (("vol", "vega"), ("rate", "rho"), ("time", "theta")):
        slopes |= {name: changes[way][0]} if way in changes else {}
    if "vanna" in names:
        slopes["vanna"] = changes["vol"][1]

    best, rough = ({name: slopes[name][i] for name in names} for i in (0, 1))
    residue = found.shared + RIPPLE_MULTIPLE * found.ripple
    errors = greek_errors(residue, best, rough, unit_greeks(bond, market))
    for name, way in (("vega", "vol"), ("rho", "rate")):
        if name in names and way in bumps:
            errors[name] += found.ripple / bumps[way]
    return Estimate(found.values[0], found.error, fits(bond, sizes)), best, errors
