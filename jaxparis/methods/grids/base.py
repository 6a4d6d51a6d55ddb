"""What the grid methods share: one solve for many spots, extrapolation, and the Greeks."""

import functools
import operator
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.base import Estimate, check_size
from jaxparis.methods.grids import layout
from jaxparis.methods.grids.problem import Problem
from jaxparis.methods.grids.reading import Reading, interpolated, noiseless, smearing
from jaxparis.methods.grids.timeline import Resolution
from jaxparis.methods.ladders import LadderMethod, each_ladder
from jaxparis.methods.theta import option_theta
from jaxparis.numerics.autodiff import clip_round_off
from jaxparis.numerics.pytree import Number, static

_LEAST_DEVIATION = 1e-6
_MAX_DRIFT = 40.0
"""A price that drifts more deviations than this in its life is taken to have no noise."""


class GridMethod(LadderMethod):
    """A method that solves on two nested grids, and combines them by Richardson's rule."""

    nodes: int = static(default=192)
    steps: int = static(default=48)
    clock_steps: int = static(default=24)
    extrapolate: bool = static(default=True)

    tolerance: ClassVar[float] = 2.5e-4

    def check_structure(self) -> None:
        check_size(self, "nodes", 32, 16384)
        check_size(self, "steps", 4, 4096)
        check_size(self, "clock_steps", 4, 1024)
        if not isinstance(self.extrapolate, bool):
            raise ValueError(
                f"{self.name}.extrapolate must be True or False, not {self.extrapolate!r}"
            )

    def solve(self, problem: Problem, resolution: Resolution) -> tuple[Number, Number]:
        """Today's values at the nodes, with the trigger live and without it."""
        raise NotImplementedError

    def fits(self, terms: Terms) -> Number:
        """Whether the static sizes hold each contract."""
        return True

    @property
    def most_fixings(self) -> int:
        return 0

    def estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        reading = self._read(terms, market, 0)
        return Estimate(reading.jet[0], reading.error, self.fits(terms))

    def greeks(
        self, terms: Terms, market: BlackScholes, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], None]:
        """Delta, gamma and theta come with the price. Only the vol and the rate need tangents."""
        order = 2 if {"gamma", "theta"} & {*names} else 1 if {"delta", "vanna"} & {*names} else 0

        def along(vol: Number, way: Number) -> tuple[tuple[Number, ...], Reading]:
            def read(shifts: Number) -> tuple[tuple[Number, ...], Reading]:
                reading = self._read(terms, market.bumped(0.0, vol + shifts[0], shifts[1]), order)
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
            reading = self._read(terms, market, order)
        if "volga" in names:
            found["volga"] = jax.jvp(lambda x: along(x, np.eye(2)[0])[0][0], (0.0,), (1.0,))[1]
        found |= dict(zip(("delta", "gamma"), reading.jet[1:], strict=False))
        if "theta" in names:
            theta = option_theta(terms, market, *reading.jet)
            found["theta"] = jnp.where(reading.exercised, 0.0, theta)
        estimate = Estimate(reading.jet[0], reading.error, self.fits(terms))
        return estimate, {name: found[name] for name in names}, None

    def _read(self, terms: Terms, market: BlackScholes, order: int) -> Reading:
        """Solve once for each contract, and read off every spot that broadcasts against it."""
        kernel = functools.partial(self._read_one, order)
        # Over many contracts, reverse mode solves each again rather than keep them all.
        many = self.parts(terms, market)
        return each_ladder(jax.checkpoint(kernel) if many else kernel, terms, market)

    def _read_one(self, order: int, terms: Terms, market: BlackScholes, spots: Number) -> Reading:
        terms, market = jax.tree.map(jnp.asarray, (terms, market))
        deviation = layout.deviation(*jax.lax.stop_gradient((terms, market)))
        least = jnp.maximum(abs(market.carry(terms.maturity)) / _MAX_DRIFT, _LEAST_DEVIATION)

        def on_grids() -> Reading:
            return self._on_grids(terms, market, spots, order)

        def without_noise() -> Reading:
            return noiseless(terms, market, spots, order, deviation, self.most_fixings)

        return jax.lax.cond(deviation > least, on_grids, without_noise)

    def _on_grids(self, terms: Terms, market: BlackScholes, spots: Number, order: int) -> Reading:
        cells = min(self.nodes, 4 * self.steps)

        def on_one(grid: tuple[Number, Number]) -> Reading:
            problem = Problem(terms, market, grid[0])
            resolution = Resolution(self.steps // 2, self.clock_steps // 2, grid[1])
            live, whole = self.solve(problem, resolution)
            reading = interpolated(problem, live, whole, spots, order)
            return reading._replace(error=smearing(problem, live, whole, spots, cells))

        both = jax.lax.map(on_one, (layout.grids(terms, market, self.nodes // 2), jnp.arange(1, 3)))
        coarse, fine = (jax.tree.map(operator.itemgetter(i), both) for i in range(2))
        # Where just one grid exercises, the two differ by no power of the step.
        weight = jnp.where(coarse.exercised | fine.exercised, 0.0, self.extrapolate / 3)
        jet = [y + weight * (y - x) for x, y in zip(coarse.jet, fine.jet, strict=True)]
        jet[0] = clip_round_off(jet[0])
        size = european.legs_size(terms, market.altered(spot=spots))
        error = abs(fine.jet[0] - coarse.jet[0]) / (8 if self.extrapolate else 2)
        # The two grids may agree by chance. Fixings make that likelier, and so does a wide spread.
        floor = (0.06 / self.nodes**2 + 0.004 / self.steps**2) * (4 if self.most_fixings else 1)
        error += size * floor * (1 + layout.deviation(terms, market) / 2) + fine.error
        return Reading(tuple(jet), error, fine.exercised)


_TANGENTS = {"vega": {"vega", "vanna"}, "rho": {"rho"}}
"""The directions that need a tangent through the solve, and the Greeks that use each."""
