"""The Greeks that take further solves, as differences of prices on one layout.

Delta, gamma and theta come with the price. The others would each need a tangent through the loop,
which doubles its compile, and would miss the move of a boundary at which a party chooses.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.program import Program
from jaxparis.methods.induction.mesh import deviation_of
from jaxparis.numerics.perturbation import frozen

Figures = dict[str, jax.Array]

_SMOOTH_BUMP, _BUMP_WITH_CHOICES = 3e-4, 0.03
"""A bump moves the deviation of the price, or its forward, by this share of that deviation."""
_INSTANT = 1e-7
_DIRECTIONS = {"vega": "vol", "vanna": "vol", "volga": "wide", "rho": "rate"}
_UNDER_A_SURFACE = {"delta": "spot", "gamma": "spot", "vanna": "spot", "theta": "time"}
"""A surface's local vol moves with today's spot and date, and that adds to these Greeks."""


class Bump(NamedTuple):
    """So many steps in each direction. A `wide` one is in the vol too."""

    vol: int = 0
    wide: int = 0
    rate: int = 0
    spot: int = 0
    time: int = 0


def bumps_for(names: tuple[str, ...], market: Any) -> list[Bump]:
    """Those that the named Greeks need, after none at all."""
    tables = [_DIRECTIONS, _UNDER_A_SURFACE] if market.has_surface else [_DIRECTIONS]
    ways = sorted({table[name] for table in tables for name in names if name in table})
    signs = {"time": (1, 2), "wide": (1, -1, 2, -2)}
    found = [Bump(**{way: sign}) for way in ways for sign in signs.get(way, (1, -1))]
    if market.has_surface and "vanna" in names:
        found += [Bump(vol=vol, spot=spot) for vol in (1, -1) for spot in (1, -1)]
    return [Bump(), *found]


def steps_for(program: Program, spot: jax.Array, rate_bump: float) -> Figures:
    """The size of a step in each direction."""
    life, deviation = jnp.maximum(frozen(program.maturity), 1e-9), deviation_of(program)
    share = _BUMP_WITH_CHOICES if program.has_choices else _SMOOTH_BUMP
    vol = deviation / jnp.sqrt(life)
    return {
        "vol": share * vol,
        "wide": (0.06 if program.has_choices else 0.02) * vol,
        "rate": jnp.minimum(share * jnp.minimum(deviation, 1.0) / life, rate_bump),
        "spot": frozen(spot) * jnp.minimum(deviation, 1.0) * 0.01,
        "time": _INSTANT * jnp.maximum(life, 0.1),
    }


def differences(found: dict[Bump, Figures], steps: Figures, names: tuple[str, ...]) -> Figures:
    """The price and the named Greeks, from the figures after each bump."""

    def slope(name: str, way: str, **others: int) -> jax.Array:
        up, down = (found.get(Bump(**others, **{way: sign})) for sign in (1, -1))
        return (
            jnp.zeros(())
            if up is None or down is None
            else (up[name] - down[name]) / (2 * steps[way])
        )

    def bend(way: str, count: int = 1) -> jax.Array:
        if Bump(**{way: count}) not in found:
            return jnp.zeros(())
        up, down = (found[Bump(**{way: sign})]["price"] for sign in (count, -count))
        return (up - 2 * base["price"] + down) / (count * steps[way]) ** 2

    def theta() -> jax.Array:
        if Bump(time=1) not in found:
            return base["theta"]
        # An instant shortens the first step, which regroups the periods of a local vol.
        return (found[Bump(time=2)]["price"] - found[Bump(time=1)]["price"]) / steps["time"]

    def vanna() -> jax.Array:
        up, down = (slope("price", "spot", vol=sign) for sign in (1, -1))
        return slope("delta", "vol") + (up - down) / (2 * steps["vol"])

    base = found[Bump()]
    greeks = {
        "delta": lambda: base["delta"] + slope("price", "spot"),
        "gamma": lambda: base["gamma"] + 2 * slope("delta", "spot") + bend("spot"),
        "vega": lambda: slope("price", "vol"),
        "rho": lambda: slope("price", "rate"),
        "theta": theta,
        "vanna": vanna,
        "volga": lambda: (4 * bend("wide") - bend("wide", 2)) / 3,
    }
    return {"price": base["price"]} | {name: greeks[name]() for name in names}


def truncations(found: dict[Bump, Figures], steps: Figures, names: tuple[str, ...]) -> Figures:
    """How far each difference may be off, if a bump takes the spot across a boundary of choice."""

    def bend(name: str, way: str, count: int = 1) -> jax.Array:
        up, down = (found[Bump(**{way: sign})][name] for sign in (count, -count))
        return (up - 2 * found[Bump()][name] + down) / (count * steps[way]) ** 2

    errors = {
        "vega": lambda: bend("price", "vol") * steps["vol"] / 4,
        "rho": lambda: bend("price", "rate") * steps["rate"] / 4,
        "vanna": lambda: bend("delta", "vol") * steps["vol"] / 2,
        "volga": lambda: bend("price", "wide") - bend("price", "wide", 2),
    }
    return {name: frozen(abs(errors[name]())) for name in names if name in errors}
