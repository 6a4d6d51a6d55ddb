"""Continuous clocks and early exercise under jumps and stochastic variance."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.execution.tuning import check_fits, map_few
from jaxparis.markets.base import Market
from jaxparis.methods import european
from jaxparis.methods.base import check_size
from jaxparis.methods.induction.chain.generator import Generator
from jaxparis.methods.induction.chain.march import Vanilla
from jaxparis.methods.induction.chain.parasian import parasian_values
from jaxparis.methods.induction.chain.parisian import parisian_values
from jaxparis.methods.induction.chain.scales import laid_out
from jaxparis.methods.induction.chain.stepper import EqualSteps
from jaxparis.methods.induction.chain.variances import VarianceAxis
from jaxparis.methods.induction.dated import Rollback
from jaxparis.methods.induction.grids.base import ERRORS
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.methods.induction.grids.reading import interpolated
from jaxparis.methods.induction.grids.timeline import Resolution
from jaxparis.methods.induction.ladders import Reading
from jaxparis.methods.induction.meshes import MeshMethod, has_window, mesh_obstacles
from jaxparis.methods.induction.sizes import USUAL_ROOM, OnFixings
from jaxparis.methods.induction.tails import growth
from jaxparis.numerics.autodiff import clip_round_off
from jaxparis.numerics.chebyshev import chebyshev
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Real, static

_LIMITS = USUAL_ROOM._replace(states=256)
_FEWER_VARIANCES = 3
_SOLVES = np.array([[0, 1, 0], [1, 1, 0], [1, 2, 0], [0, 1, 1]])
"""Each solve's grid of prices, the parts that it cuts a step into, and its axis of variances."""

ERROR_SHARES = {"prices": 0.1, "steps": 0.2, "variances": 1.0, "floor": 1e-6, "spread": 5e-5}
"""Of the changes between the solves; of the stake; and of the stake times the variance of the log
price, since two grids may agree by chance. `benchmarks/error_constants.py` fits them."""
WITHOUT_DIFFUSION = {"prices": 0.6, "spread": 1.2e-4}
"""Under jumps alone a kink stays sharp for long, and the prices converge at a lower order."""
STRONG_DRIFT = 4.0
"""From this many deviations of the diffusion on, Richardson's rule gains nothing."""


class MarkovChain(OnFixings, MeshMethod):
    """Options under any model with an exponent, on a grid of prices and of any variance.

    It is the default there for continuous clocks and for American exercise.

    Args:
        nodes: about how many cells in price the finer grid has.
        steps: steps in time. Each fixing and dividend adds its own.
        clock_steps: steps over a continuous window.
        variances: nodes in the variance, under `Heston` and `Bates`.
        fixings, states: the room for a clock on fixings, read from the contract by default.

    >>> import jaxparis as jp
    >>> market = jp.Merton(100.0, 0.2, 0.05, jump_rate=1.0, jump_mean=-0.1, jump_vol=0.1)
    >>> put = jp.Option(jp.Put(100.0), 1.0, exercise="american")
    >>> round(float(jp.price(put, market, MarkovChain())), 2)
    7.72
    """

    nodes: int = static(default=192, kw_only=True)
    steps: int = static(default=64, kw_only=True)
    clock_steps: int = static(default=32, kw_only=True)
    variances: int = static(default=18, kw_only=True)

    preference: ClassVar[int | None] = 50

    def check_structure(self) -> None:
        check_size(self, "nodes", 32, 2048)
        check_size(self, "steps", 8, 4096)
        check_size(self, "clock_steps", 4, 1024)
        check_size(self, "variances", 8, 48)
        self.check_room(_LIMITS)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        yield from mesh_obstacles(terms, market, models=True)
        if not market.has_exponent:
            yield "with a curve or a surface of vols"
        if isinstance(terms, Terms) and has_window(terms):
            if terms.watch.is_scheduled:
                yield "a continuous window with a barrier on a Schedule"
            if market.dividends is not None:
                yield "a continuous window with dated dividends"

    def sized(self, terms: Terms, market: Market) -> Self:
        method = self
        if terms.watch is not None and not terms.watch.is_continuous:
            method = self.with_room(terms, _LIMITS)[0]
        # Dense matrices, and the values for each saved step or state, as XLA plans them.
        size = self.nodes * (1 if market.variance_process is None else self.variances)
        rows = self.steps + 4 * self.clock_steps if has_window(terms) else 3 * (method.states or 1)
        check_fits(self.name, bytes_each=200 * (self.nodes**2 + (size // 8) ** 2 + size * rows))
        return method

    def fits(self, terms: Terms) -> Real:
        return self.has_room(terms)

    def on_meshes(self, terms: Terms, market: Any, spots: jax.Array, order: int) -> Reading:
        if market.variance_process is not None:
            return _combined(
                terms, market, spots, self.solves(terms, market, spots, order), self.nodes
            )
        width = frozen(market.brownian_vol * jnp.sqrt(terms.maturity))
        near = (spots * jnp.exp(width * np.array([[0], [-1], [1]]))).ravel()
        solves = self.solves(terms, market, near, order)
        here = jax.tree.map(lambda x: x[:, : len(spots)], solves)
        reading = _combined(terms, market, spots, here, self.nodes)
        change = abs(changes(solves.jet[0])["prices"]).reshape(3, -1).max(0)
        return reading._replace(error=reading.error + _carried_share(terms, market, width) * change)

    def solves(self, terms: Terms, market: Any, spots: jax.Array, order: int) -> Reading:
        """The readings of one contract, with a first axis for `_SOLVES`. One kernel serves all."""
        process, (jumps, grids) = market.variance_process, laid_out(terms, market, self.nodes // 2)
        both = (chebyshev(self.variances - spare, spare) for spare in (0, _FEWER_VARIANCES))
        axes = [jnp.stack(x) for x in zip(*both, strict=True)]

        def solve(row: jax.Array) -> Reading:
            problem, axis = Problem(terms, market, grids[row[0]]), None
            if process is not None:
                axis = VarianceAxis.of(process, terms.maturity, *(x[row[2]] for x in axes))
            resolution = Resolution(self.steps // 2, self.clock_steps // 2, row[1])
            live, whole = self._values(Generator.of(problem, jumps, axis), resolution)
            return interpolated(problem, live, whole, spots, order)

        return map_few(solve, _SOLVES[: 3 if process is None else 4])

    def _values(self, generator: Generator, resolution: Resolution) -> tuple[jax.Array, jax.Array]:
        """Today's values at the nodes, with the trigger live and without it."""
        terms = generator.problem.terms
        if has_window(terms):
            vanilla = Vanilla.of(generator, resolution)
            values = parisian_values if terms.watch.clock.resets else parasian_values
            live = values(generator, vanilla, resolution)
            return generator.today(live), generator.today(vanilla.at(0.0))
        if terms.american:  # Exercise lowers the order in time, and here a step is cheap.
            resolution = resolution._replace(steps=4 * resolution.steps)
        clock = None
        if terms.watch is not None and not terms.watch.is_continuous:
            clock = self.clock_tiers(terms, sizes=())[0][0]
        fixings = 0 if clock is None else self.fixings or 0
        live, whole = Rollback.of(EqualSteps(generator), resolution, fixings).today(clock)
        return generator.today(live[0]), generator.today(whole)


def changes(solves: jax.Array) -> dict[str, jax.Array]:
    """What finer prices, finer steps and fewer variances each change in one figure."""
    fewer = solves[3] - solves[0] if len(solves) > 3 else jnp.zeros_like(solves[0])
    return {"prices": solves[1] - solves[0], "steps": solves[2] - solves[1], "variances": fewer}


def _carried_share(terms: Terms, market: Market, width: jax.Array) -> jax.Array:
    """The share of the change between the grids, at and near a spot, that a strong drift leaves.

    The drift between jumps carries detail of this `width` into cells that are too wide for it.
    """
    drift = market.carry(terms.maturity) - growth(market) * terms.maturity + width**2 / 2
    deviations = drift / jnp.where(width > 0, width, jnp.inf)
    return jnp.minimum((deviations / STRONG_DRIFT) ** 2, 1.0)


def _combined(terms: Terms, market: Any, spots: jax.Array, solves: Reading, nodes: int) -> Reading:
    """Richardson's rule in the prices and in the steps, with the error that it leaves."""
    # Where just some of the solves exercise, they differ by no power of the step.
    weight = jnp.where(solves.exercised.any(0), 0.0, 1 / 3)
    moves = [changes(figure) for figure in solves.jet]
    jet = [
        x[2] + weight * (by["prices"] + by["steps"])
        for x, by in zip(solves.jet, moves, strict=True)
    ]
    if isinstance(terms.payoff, Ramp):  # A user's payoff may be negative.
        jet[0] = clip_round_off(jet[0])
    # Exercise may leave the steps of first order, and then what is left is of their change's size.
    shares: dict[str, Real] = {**ERROR_SHARES, **({"steps": 1.0} if terms.american else {})}
    if market.variance_process is None:
        for name, share in WITHOUT_DIFFUSION.items():
            shares[name] = jnp.where(market.brownian_vol > 0, shares[name], share)
    coarseness = (MarkovChain.nodes / nodes) ** 2
    spread = market.typical_variance(terms.maturity) * coarseness
    floor = shares["floor"] + shares["spread"] * spread
    error = jnp.asarray(solves.error)[2] + floor * european.legs_size(
        terms, market.altered(spot=spots)
    )
    error += sum(shares[name] * abs(change) for name, change in moves[0].items())
    rough = [jet[0] + (moves[0]["prices"] + moves[0]["steps"]) / 4 + moves[0]["variances"]]
    for x, by in zip(jet[1:], moves[1:], strict=True):
        rough.append(x + (abs(by["prices"]) + abs(by["steps"])) / 2 + abs(by["variances"]))
    if len(jet) > 2:
        rough[2] += ERRORS.curvature * 2 * abs(jet[2]) * coarseness
    boundary = jax.tree.map(lambda x: x[2], solves.boundary)
    return Reading(tuple(jet), error, solves.exercised[2], tuple(rough), boundary)
