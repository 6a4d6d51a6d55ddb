"""Continuous clocks and early exercise under jumps and stochastic variance."""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.any_of import JointWatch
from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.contracts.triggers import WindowTrigger
from jaxparis.markets.base import Market
from jaxparis.methods import european
from jaxparis.methods.base import check_size
from jaxparis.methods.induction.automata import CLOCKS, automaton, clock_obstacles
from jaxparis.methods.induction.chain.clocks import Vanilla, parasian_values, parisian_values
from jaxparis.methods.induction.chain.dated import dated_values
from jaxparis.methods.induction.chain.generator import Generator
from jaxparis.methods.induction.chain.jumps import JumpTable
from jaxparis.methods.induction.chain.scales import scales_of
from jaxparis.methods.induction.chain.variances import VarianceAxis
from jaxparis.methods.induction.grids import layout
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.methods.induction.grids.reading import interpolated, noiseless
from jaxparis.methods.induction.grids.timeline import Resolution
from jaxparis.methods.induction.ladders import LadderMethod, Reading, each_ladder
from jaxparis.methods.induction.sizes import USUAL_ROOM, OnFixings
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.autodiff import clip_round_off
from jaxparis.numerics.chebyshev import chebyshev
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Number, static

_LEAST_DEVIATION = 1e-6
_FEWER_VARIANCES = 3
_SOLVES = np.array([[0, 1, 0], [1, 1, 0], [1, 2, 0], [0, 1, 1]])
"""Each solve's grid of prices, the parts that it cuts a step into, and its axis of variances."""

ERROR_SHARES = {"prices": 0.1, "steps": 0.2, "variances": 1.0, "floor": 1e-6}
"""Of the changes between the solves, and of the stake. `benchmarks/models.py` checks them."""


class MarkovChain(OnFixings, LadderMethod):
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
    7.52
    """

    nodes: int = static(default=192, kw_only=True)
    steps: int = static(default=64, kw_only=True)
    clock_steps: int = static(default=32, kw_only=True)
    variances: int = static(default=18, kw_only=True)

    tolerance: ClassVar[float] = 2.5e-4
    preference: ClassVar[int | None] = 50
    book_sizes: ClassVar[tuple[int, ...]] = (1,)
    compiles_quickly: ClassVar[bool] = True

    def check_structure(self) -> None:
        check_size(self, "nodes", 32, 2048)
        check_size(self, "steps", 8, 4096)
        check_size(self, "clock_steps", 4, 1024)
        check_size(self, "variances", 8, 48)
        self.check_room(USUAL_ROOM._replace(states=256))

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        yield from option_obstacles(
            terms,
            market,
            clocks=(None, *CLOCKS),
            corridors=CLOCKS,
            jumps=True,
            own_payoffs=True,
            american=True,
            fixings=True,
            schedules=True,
            curves=True,
            models=True,
        )
        if not market.has_exponent:
            yield "with a curve or a surface of vols"
        yield from clock_obstacles(terms, merges=False)
        watch = terms.watch if isinstance(terms, Terms) else None
        if isinstance(watch, JointWatch) and watch.is_continuous:
            yield "two triggers watched continuously"
        elif watch is not None and _has_window(terms):
            if watch.is_scheduled:
                yield "a continuous window with a barrier on a Schedule"
            if market.dividends is not None:
                yield "a continuous window with dated dividends"

    def sized(self, terms: Terms, market: Market) -> Self:
        if terms.watch is None or terms.watch.is_continuous:
            return self
        return self.with_room(terms, USUAL_ROOM._replace(states=256))[0]

    def fits(self, terms: Terms) -> Number:
        return True if terms.watch is None or terms.watch.is_continuous else self.has_room(terms)

    def read(self, terms: Terms, market: Market, order: int) -> Reading:
        """Solve once for each contract, and read off every spot that broadcasts against it."""
        kernel = functools.partial(self._read_one, order)
        # Over many contracts, reverse mode solves each again rather than keep them all.
        many, shared = self.parts(terms, market), isinstance(terms.payoff, Ramp)
        return each_ladder(jax.checkpoint(kernel) if many else kernel, terms, market, shared)

    def _read_one(self, order: int, terms: Terms, market: Any, spots: jax.Array) -> Reading:
        terms, market = jax.tree.map(jnp.asarray, (terms, market))
        deviation = frozen(jnp.sqrt(market.typical_variance(terms.maturity)))

        def on_grids() -> Reading:
            return _combined(terms, market, spots, self.solves(terms, market, spots, order))

        def without_noise() -> Reading:
            return noiseless(terms, market, spots, order, deviation, self.fixings or 0)

        return jax.lax.cond(deviation > _LEAST_DEVIATION, on_grids, without_noise)

    def solves(self, terms: Terms, market: Any, spots: jax.Array, order: int) -> Reading:
        """The readings of one contract, with a first axis for `_SOLVES`. One kernel serves all."""
        process, jumps = market.variance_process, JumpTable.of(market) if market.has_jumps else None
        scales = scales_of(*frozen((terms, market, jumps)))
        grids = layout.grids(terms, market, self.nodes // 2, scales)
        both = (chebyshev(self.variances - spare, spare) for spare in (0, _FEWER_VARIANCES))
        axes = [jnp.stack(x) for x in zip(*both, strict=True)]

        def solve(row: jax.Array) -> Reading:
            problem, axis = Problem(terms, market, grids[row[0]]), None
            if process is not None:
                axis = VarianceAxis.of(process, terms.maturity, *(x[row[2]] for x in axes))
            resolution = Resolution(self.steps // 2, self.clock_steps // 2, row[1])
            live, whole = self._values(Generator.of(problem, jumps, axis), resolution)
            return interpolated(problem, live, whole, spots, order)

        return jax.lax.map(solve, _SOLVES[: 3 if process is None else 4])

    def _values(self, generator: Generator, resolution: Resolution) -> tuple[jax.Array, jax.Array]:
        """Today's values at the nodes, with the trigger live and without it."""
        terms = generator.problem.terms
        if _has_window(terms):
            vanilla = Vanilla.of(generator, resolution)
            values = parisian_values if terms.watch.clock.resets else parasian_values
            live = values(generator, vanilla, resolution)
            return generator.today(live), generator.today(vanilla.at(0.0))
        if terms.american:  # Exercise lowers the order in time, and here a step is cheap.
            resolution = resolution._replace(steps=4 * resolution.steps)
        if terms.watch is None or terms.watch.is_continuous:
            return dated_values(generator, resolution, 0, None)
        clock = automaton(terms.watch, self.states or 0, terms.watch.fixing_count(terms.maturity))
        return dated_values(generator, resolution, self.fixings or 0, clock)


def _has_window(terms: Terms) -> bool:
    watch = terms.watch
    return watch is not None and watch.is_continuous and isinstance(watch.clock, WindowTrigger)


def changes(solves: jax.Array) -> dict[str, jax.Array]:
    """What finer prices, finer steps and fewer variances each change in one figure."""
    fewer = solves[3] - solves[0] if len(solves) > 3 else jnp.zeros_like(solves[0])
    return {"prices": solves[1] - solves[0], "steps": solves[2] - solves[1], "variances": fewer}


def _combined(terms: Terms, market: Any, spots: jax.Array, solves: Reading) -> Reading:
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
    error = ERROR_SHARES["floor"] * european.legs_size(terms, market.altered(spot=spots))
    # Exercise may leave the steps of first order, and then what is left is of their change's size.
    shares = ERROR_SHARES | ({"steps": 1.0} if terms.american else {})
    error += sum(shares[name] * abs(change) for name, change in moves[0].items())
    rough = (
        x + (by["prices"] + by["steps"]) / 4 + by["variances"]
        for x, by in zip(jet, moves, strict=True)
    )
    return Reading(tuple(jet), error, solves.exercised[2], tuple(rough))
