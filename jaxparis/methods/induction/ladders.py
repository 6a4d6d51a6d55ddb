"""Spots that share a contract and the rest of a market share a solve."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Estimate, Method
from jaxparis.methods.theta import option_theta
from jaxparis.numerics.batching import each
from jaxparis.numerics.pytree import Node, Number, batch_shape, number

_TANGENTS = {"vega": {"vega", "vanna"}, "rho": {"rho"}}
"""The directions that need a tangent through the solve, and the Greeks that use each."""


class Reading(NamedTuple):
    """What is found at each spot. `jet` is the value and its derivatives in the spot, in order.

    `slopes_hold` is false where one of those derivatives is not to be trusted.
    """

    jet: tuple[Number, ...]
    error: Number
    exercised: Number
    slopes_hold: Number = True


class LadderMethod(Method):
    """A method that solves once through `each_ladder`, and reads any spot off the solution."""

    def read(self, terms: Terms, market: BlackScholes, order: int) -> Reading:
        """The values, and their derivatives in the spot up to `order`."""
        raise NotImplementedError

    def fits(self, terms: Terms) -> Number:
        """Whether the static sizes hold each contract."""
        return True

    def parts(self, terms: Any, market: Any) -> tuple[int, ...]:
        return batch_shape(terms, market.altered(spot=1.0))

    def estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        reading = self.read(terms, market, 0)
        return Estimate(reading.jet[0], reading.error, self.fits(terms))

    def greeks(
        self, terms: Terms, market: BlackScholes, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], None]:
        """Delta, gamma and theta come with the price. Only the vol and the rate need tangents."""
        order = 2 if {"gamma", "theta"} & {*names} else 1 if {"delta", "vanna"} & {*names} else 0

        def along(vol: Number, way: Number) -> tuple[tuple[Number, ...], Reading]:
            def read(shifts: Number) -> tuple[tuple[Number, ...], Reading]:
                reading = self.read(terms, market.bumped(0.0, vol + shifts[0], shifts[1]), order)
                return reading.jet, reading

            return jax.jvp(read, (jnp.zeros(2),), (way,), has_aux=True)[1:]

        found: dict[str, Number] = {}
        ways = [name for name, users in _TANGENTS.items() if users & {*names}]
        if ways:
            directions = np.eye(2)[[list(_TANGENTS).index(name) for name in ways]]
            slopes, reading = jax.vmap(along, (None, 0), (0, None))(0.0, directions)
            found = dict(zip(ways, slopes[0], strict=True))
            if "vanna" in names:
                found["vanna"] = slopes[1][0]
        else:
            reading = self.read(terms, market, order)
        if "volga" in names:
            found["volga"] = jax.jvp(lambda x: along(x, np.eye(2)[0])[0][0], (0.0,), (1.0,))[1]
        found |= dict(zip(("delta", "gamma"), reading.jet[1:], strict=False))
        if "theta" in names:
            theta = option_theta(terms, market, *reading.jet)
            found["theta"] = jnp.where(reading.exercised, 0.0, theta)
        estimate = Estimate(reading.jet[0], reading.error, self.fits(terms), reading.slopes_hold)
        return estimate, {name: found[name] for name in names}, None


class _Spots(Node):
    prices: Number = number(axes=1)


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
