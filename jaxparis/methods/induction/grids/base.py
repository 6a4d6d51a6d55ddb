"""What the grid methods share: two nested grids, and the extrapolation between them."""

import functools
import operator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.execution.batching import largest_in_lanes
from jaxparis.execution.tuning import check_fits, map_few
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.base import check_size
from jaxparis.methods.induction.grids import layout
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.methods.induction.grids.reading import interpolated, smearing
from jaxparis.methods.induction.grids.timeline import Resolution
from jaxparis.methods.induction.ladders import Reading
from jaxparis.methods.induction.meshes import MeshMethod
from jaxparis.methods.induction.windows import MERGING_SHARE
from jaxparis.numerics.autodiff import clip_round_off
from jaxparis.numerics.pytree import Number, static
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import readable

_STRONG_DRIFT = 4.0, 25.0
"""Between these, the drift carries kinks and jumps across a grid, and a finer one follows them."""
_MORE_NODES, _MORE_STEPS = 3, 6
_STEP_BYTES = 500
"""What XLA plans for each node and step in an accelerator's shape, with a little to spare."""


class ErrorModel(NamedTuple):
    """The constants of the reported errors. `benchmarks/error_constants.py` fits them.

    The price's is a `share` of the difference between the two grids, and multiples of the `floor`
    and the `smear`, since the grids may agree by chance or err alike. A first derivative's is a
    `slope_share` of its difference. Gamma's is twice that, and `curvature` times itself on the
    default grid.
    """

    share: float = 1 / 6
    floor: float = 0.3
    smear: float = 0.3
    slope_share: float = 1 / 4
    curvature: float = 1e-3


ERRORS = ErrorModel()


class GridMethod(MeshMethod):
    """A method that solves on two nested grids, and combines them by Richardson's rule."""

    nodes: int = static(default=192)
    steps: int = static(default=48)
    clock_steps: int = static(default=24)
    extrapolate: bool = static(default=True)
    refines: bool | None = static(default=None, kw_only=True)

    def check_structure(self) -> None:
        check_size(self, "nodes", 32, 16384)
        check_size(self, "steps", 4, 4096)
        check_size(self, "clock_steps", 4, 1024)
        if not isinstance(self.extrapolate, bool):
            raise ValueError(
                f"{self.name}.extrapolate must be True or False, not {self.extrapolate!r}"
            )
        if not isinstance(self.refines, bool | None):
            raise ValueError(f"{self.name}.refines must be True, False or None")

    def sized(self, terms: Terms, market: BlackScholes) -> Self:
        check_fits(self.name, bytes_each=self.nodes * (self.steps + self.clock_steps) * _STEP_BYTES)
        maturity, market = readable((terms.maturity, market.altered(spot=1.0)))
        is_usual = (self.nodes, self.steps) == (GridMethod.nodes, GridMethod.steps)
        if self.refines is not None or not is_usual or not market.is_lognormal:
            return self
        if is_traced(maturity, market):
            return self
        with jax.ensure_compile_time_eval():
            is_strong = _is_strong(market.carry(maturity), market.variance(maturity) ** 0.5)
        return self.altered(refines=True) if np.any(is_strong) else self

    def solve(self, problem: Problem, resolution: Resolution) -> tuple[Number, Number]:
        """Today's values at the nodes, with the trigger live and without it.

        On fixings the first has a row for each of the clock's starts.
        """
        raise NotImplementedError

    def on_meshes(self, terms: Terms, market: Any, spots: jax.Array, order: int) -> Reading:
        usual = functools.partial(self._on_grids, terms, market, spots, order)
        if not self.refines:
            return usual()
        finer = self.altered(nodes=_MORE_NODES * self.nodes, steps=_MORE_STEPS * self.steps)
        is_strong = _is_strong(market.carry(terms.maturity), layout.deviation(terms, market))
        return jax.lax.cond(
            largest_in_lanes(is_strong),
            functools.partial(finer._on_grids, terms, market, spots, order),
            usual,
        )

    def _on_grids(self, terms: Terms, market: BlackScholes, spots: Number, order: int) -> Reading:
        cells = min(self.nodes, 4 * self.steps)

        def on_one(grid: tuple[Number, Number]) -> Reading:
            problem = Problem(terms, market, grid[0])
            resolution = Resolution(self.steps // 2, self.clock_steps // 2, grid[1])
            live, whole = self.solve(problem, resolution)
            live, *others = jnp.atleast_2d(live)
            reading = interpolated(problem, live, whole, spots, order)
            error = reading.error + ERRORS.smear * smearing(problem, live, whole, spots, cells)
            if others:
                check = interpolated(problem, others[0], whole, spots, 0).jet[0]
                error += MERGING_SHARE * abs(reading.jet[0] - check)
            return reading._replace(error=error)

        both = map_few(on_one, (layout.grids(terms, market, self.nodes // 2), jnp.arange(1, 3)))
        coarse, fine = (jax.tree.map(operator.itemgetter(i), both) for i in range(2))
        # Where just one grid exercises, the two differ by no power of the step.
        weight = jnp.where(coarse.exercised | fine.exercised, 0.0, self.extrapolate / 3)
        jet = [y + weight * (y - x) for x, y in zip(coarse.jet, fine.jet, strict=True)]
        if isinstance(terms.payoff, Ramp):  # A user's payoff may be negative.
            jet[0] = clip_round_off(jet[0])
        gaps = [
            (x - y) * (1 if self.extrapolate else 4)
            for x, y in zip(coarse.jet, fine.jet, strict=True)
        ]
        floor = self.error_floor(terms, market.altered(spot=spots))
        error = ERRORS.share * abs(gaps[0]) + ERRORS.floor * floor + fine.error
        rough = [x + ERRORS.slope_share * gap for x, gap in zip(jet, gaps, strict=True)]
        if order > 1:
            own = ERRORS.curvature * (GridMethod.nodes / self.nodes) ** 2 * abs(jet[2])
            rough[2] = jet[2] + 2 * ERRORS.slope_share * abs(gaps[2]) + own
        return Reading(tuple(jet), error, fine.exercised, tuple(rough), fine.boundary)

    def error_floor(self, terms: Terms, market: BlackScholes) -> jax.Array:
        """About the error that the grid's sizes leave. A wide spread of prices raises it."""
        share = 0.06 / self.nodes**2 + 0.004 / self.steps**2
        spread = 1 + jnp.minimum(layout.deviation(terms, market), 6.0) / 2
        return european.legs_size(terms, market) * share * spread**2


def _is_strong(drift: Number, deviation: Number) -> Number:
    least, most = _STRONG_DRIFT
    return (abs(drift) > least * deviation) & (abs(drift) < most * deviation)
