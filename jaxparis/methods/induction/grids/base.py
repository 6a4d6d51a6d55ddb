"""What the grid methods share: two nested grids, and the extrapolation between them."""

import functools
import operator
from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.base import check_size
from jaxparis.methods.induction.grids import layout
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.methods.induction.grids.reading import interpolated, noiseless, slopes_agree, smearing
from jaxparis.methods.induction.grids.timeline import Resolution
from jaxparis.methods.induction.ladders import LadderMethod, Reading, each_ladder
from jaxparis.methods.induction.windows import merging_error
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
    book_sizes: ClassVar[tuple[int, ...]] = (1,)

    def check_structure(self) -> None:
        check_size(self, "nodes", 32, 16384)
        check_size(self, "steps", 4, 4096)
        check_size(self, "clock_steps", 4, 1024)
        if not isinstance(self.extrapolate, bool):
            raise ValueError(
                f"{self.name}.extrapolate must be True or False, not {self.extrapolate!r}"
            )

    def solve(self, problem: Problem, resolution: Resolution) -> tuple[Number, Number]:
        """Today's values at the nodes, with the trigger live and without it.

        On fixings the first has a row for each of the clock's starts.
        """
        raise NotImplementedError

    @property
    def most_fixings(self) -> int:
        return 0

    def read(self, terms: Terms, market: BlackScholes, order: int) -> Reading:
        """Solve once for each contract, and read off every spot that broadcasts against it."""
        kernel = functools.partial(self._read_one, order)
        # Over many contracts, reverse mode solves each again rather than keep them all.
        many = self.parts(terms, market)
        shared = isinstance(terms.payoff, Ramp)
        return each_ladder(jax.checkpoint(kernel) if many else kernel, terms, market, shared)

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
            live, *others = jnp.atleast_2d(live)
            reading = interpolated(problem, live, whole, spots, order)
            error = smearing(problem, live, whole, spots, cells)
            if others:
                check = interpolated(problem, others[0], whole, spots, 0).jet[0]
                error += merging_error(terms.watch.clock, reading.jet[0], check)
            return reading._replace(error=error)

        both = jax.lax.map(on_one, (layout.grids(terms, market, self.nodes // 2), jnp.arange(1, 3)))
        coarse, fine = (jax.tree.map(operator.itemgetter(i), both) for i in range(2))
        # Where just one grid exercises, the two differ by no power of the step.
        weight = jnp.where(coarse.exercised | fine.exercised, 0.0, self.extrapolate / 3)
        jet = [y + weight * (y - x) for x, y in zip(coarse.jet, fine.jet, strict=True)]
        if isinstance(terms.payoff, Ramp):  # A user's payoff may be negative.
            jet[0] = clip_round_off(jet[0])
        size = european.legs_size(terms, market.altered(spot=spots))
        error = abs(fine.jet[0] - coarse.jet[0]) / (8 if self.extrapolate else 2)
        # The two grids may agree by chance. Fixings make that likelier, and so does a wide spread.
        on_fixings = terms.watch is not None and not terms.watch.is_continuous
        floor = (0.06 / self.nodes**2 + 0.004 / self.steps**2) * (4 if on_fixings else 1)
        error += size * floor * (1 + layout.deviation(terms, market) / 2) + fine.error
        slopes_hold = slopes_agree(terms, market, spots, coarse.jet, fine.jet)
        return Reading(tuple(jet), error, fine.exercised, slopes_hold)
