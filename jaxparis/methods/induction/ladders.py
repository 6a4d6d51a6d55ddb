"""Spots that share a contract and the rest of a market share a solve."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.execution.batching import each
from jaxparis.markets.base import Market
from jaxparis.methods.base import Estimate, Method
from jaxparis.methods.induction.boundary import Boundary
from jaxparis.methods.sensitivities import (
    FIRST_ORDER,
    greek_errors,
    moved,
    sensitivities,
    unit_greeks,
)
from jaxparis.methods.theta import option_theta
from jaxparis.methods.volga import with_bumped_volga
from jaxparis.numerics.autodiff import Jet
from jaxparis.numerics.pytree import Floats, Node, Number, Real, batch_shape, number

_TANGENTS = {"vol": {"vega", "vanna"}, "rate": {"rho"}, "time": {"theta"}}
"""The directions that may need a tangent through the solve, and the Greeks that use each."""

_PROBED = {"vega", "rho"}
_VOL_SHARE = 0.05
"""For volga, as a share of the vol. A mesh ripples little."""


class Reading(NamedTuple):
    """What is found at each spot. `rough` is a second jet, as in an `Estimate`."""

    jet: Jet
    error: Real
    exercised: Any
    rough: Jet | None = None
    boundary: Boundary | None = None

    def jets(self) -> list[Jet]:
        """What takes tangents: the jet, any rough one, and any boundary's probe."""
        probe = None if self.boundary is None else (self.boundary.probe,)
        return [jet for jet in (self.jet, self.rough, probe) if jet is not None]


class LadderMethod(Method):
    """A method that solves once through `each_ladder`, and reads any spot off the solution."""

    def read(self, terms: Terms, market: Any, order: int) -> Reading:
        """The values, and their derivatives in the spot up to `order`."""
        raise NotImplementedError

    def fits(self, terms: Terms) -> Real:
        """Whether the static sizes hold each contract."""
        return True

    def parts(self, terms: Any, market: Any) -> tuple[int, ...]:
        return batch_shape(terms, market if market.has_surface else market.altered(spot=1.0))

    def estimate(self, terms: Terms, market: Market) -> Estimate:
        return self._estimate(terms, self.read(terms, market, 0))

    def _estimate(self, terms: Terms, reading: Reading) -> Estimate:
        rough = None if reading.rough is None else reading.rough[0]
        return Estimate(reading.jet[0], reading.error, self.fits(terms), rough)

    def greeks(
        self, terms: Terms, market: Market, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], dict[str, Number] | None]:
        """Delta and gamma come with the price, and so does theta in a diffusion."""
        if "volga" in names and terms.american:
            return with_bumped_volga(self, terms, market, names, share=_VOL_SHARE)
        if market.has_surface:
            return self._by_tangents(terms, market, names)
        by_equation = "theta" in names and market.is_diffusion
        order = 2 if "gamma" in names or by_equation else 1 if {"delta", "vanna"} & {*names} else 0
        order = 2 if terms.american else order  # The errors need the slopes in the spot.
        through_solve = {*names} - {"theta"} if by_equation else {*names}
        ways = [way for way, users in _TANGENTS.items() if users & through_solve]

        def read(shifts: dict[str, Number]) -> tuple[list[Jet], Reading]:
            reading = self.read(*moved(terms, market, shifts), order)
            return reading.jets(), reading

        def along(direction: jax.Array) -> tuple[list[Jet], Reading]:
            change = dict(zip(ways, direction, strict=True))
            return jax.jvp(read, (dict.fromkeys(ways, 0.0),), (change,), has_aux=True)[1:]

        def vegas(vol: Number) -> list[Jet]:
            return jax.jvp(lambda x: read({"vol": x})[0], (vol,), (1.0,))[1]

        if ways:
            tangents, reading = jax.vmap(along, out_axes=(0, None))(jnp.eye(len(ways)))
        else:
            reading = read({})[1]
        volgas = jax.jvp(vegas, (0.0,), (1.0,))[1] if "volga" in names else []

        def figures(which: int, jet: Jet) -> dict[str, Number]:
            found = dict(zip(("delta", "gamma"), jet[1:], strict=False))
            for name in through_solve & {*FIRST_ORDER} - {"delta"}:
                found[name] = tangents[which][0][ways.index(FIRST_ORDER[name])]
            if "vanna" in names:
                found["vanna"] = tangents[which][1][ways.index("vol")]
            if "volga" in names:
                found["volga"] = volgas[which][0]
            if by_equation:
                found["theta"] = jnp.where(reading.exercised, 0, option_theta(terms, market, *jet))
            return {name: found[name] for name in names}

        estimate, slopes = self._estimate(terms, reading), figures(0, reading.jet)
        if reading.rough is None:
            return estimate, slopes, None
        probes = {
            name: tangents[-1][0][ways.index(FIRST_ORDER[name])] for name in _PROBED & {*names}
        }
        rough = figures(1, reading.rough)
        return estimate, slopes, _errors(terms, market, reading, slopes, rough, probes)

    def _by_tangents(
        self, terms: Terms, market: Market, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], dict[str, Number]]:
        """A surface's local vol moves with the spot, so even delta is a tangent of the solve."""

        def values(terms: Terms, market: Market) -> tuple[Number, Reading]:
            reading = self.read(terms, market, 2 if terms.american else 0)
            return jnp.stack([jet[0] for jet in reading.jets()]), reading

        reading, found = sensitivities(values, terms, market, names)
        slopes, rough = ({name: x[i] for name, x in found.items()} for i in (0, 1))
        probes = {name: found[name][-1] for name in _PROBED & {*names}}
        errors = _errors(terms, market, reading, slopes, rough, probes)
        return self._estimate(terms, reading), slopes, errors


def _errors(
    terms: Terms,
    market: Market,
    reading: Reading,
    slopes: dict[str, Number],
    rough: dict[str, Number],
    probes: dict[str, Number],
) -> dict[str, Number]:
    """Of the Greeks. Under early exercise, `probes` has the slopes of the boundary's probe."""
    units = unit_greeks(terms, market)
    errors = greek_errors(reading.error, slopes, rough, units)
    if reading.boundary is None:
        return errors
    more = reading.boundary.errors(slopes, reading.jet[2], units)
    more |= {name: more[name] + abs(slope) for name, slope in probes.items()}
    return {name: error + more[name] for name, error in errors.items()}


class _Spots(Node):
    prices: Floats = number(axes=1)


def each_ladder(
    kernel: Callable[[Any, Any, Number], Any], terms: Any, market: Any, shared: bool = True
) -> Any:
    """Map `kernel(terms, market, spots)` over the batch, with a list of spots to each call.

    The list gathers the axes along which only the spot varies, and so do the kernel's outputs.
    Unless solves are `shared`, each list has one spot, and the kernel's market knows it.
    """
    shape = batch_shape(terms, market)
    rest = market.altered(spot=np.float64(1.0) if shared else jax.lax.stop_gradient(market.spot))
    solves = batch_shape(terms, rest)
    padded = (1,) * (len(shape) - len(solves)) + solves
    axes = [axis for axis, size in enumerate(shape) if size != padded[axis]]
    last = range(len(shape) - len(axes), len(shape))
    spots = jnp.moveaxis(jnp.broadcast_to(market.spot, shape), axes, last)
    ladders = _Spots.unchecked(prices=spots.reshape(*solves, math.prod(shape[i] for i in axes)))

    def one(terms: Any, market: Any, ladder: _Spots) -> Any:
        return kernel(terms, market, ladder.prices)

    results = each(one, terms, rest, ladders)
    return jax.tree.map(lambda x: jnp.moveaxis(x.reshape(spots.shape), last, axes), results)
