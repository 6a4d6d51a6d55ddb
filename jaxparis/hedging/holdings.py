"""A contract that a hedge sells or trades: its dates, its value table, and its paths."""

from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.counters import counter
from jaxparis.contracts.program import Program
from jaxparis.contracts.triggers import MovingWindow, WindowTrigger
from jaxparis.contracts.watch import Watch
from jaxparis.hedging.figures import ContractPaths, UnderlyingPaths, by_formula
from jaxparis.hedging.tables import TablePoint, TableReader
from jaxparis.markets.credit import HazardRate
from jaxparis.methods.forward import Forward, Life, PathDate
from jaxparis.methods.induction.sizes import Sizes, fits, is_on_fixings
from jaxparis.methods.induction.slices import Slices, slices
from jaxparis.methods.monte_carlo.followers import Track
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Floats, Node, Real, number, static

_LEAST_DEVIATION = 1e-3
"""A floor on the log price's standard deviation, so that single precision resolves the delta."""
_SHORTEST_LIFE = 1e-4


class Holding(Node):
    """A `quantity` of one contract, in the `terms` that methods take.

    Its values and Greeks come from a table of these `sizes`, or from a formula if they are None.
    Its rights are checked on its own dates, on the trading dates, and on `looks` evenly spaced
    dates.
    """

    terms: Any
    quantity: Floats = number()
    sizes: Sizes | None = static(default=None)
    looks: int = static(default=0)

    @property
    def program(self) -> Program:
        """Its program with no market, which its dates and its clocks do not need."""
        return self.terms.program(None)

    @property
    def watch(self) -> Watch | None:
        """Any continuous clock, which the simulation must follow between the dates."""
        clocks = self.terms.clocks
        if not clocks or is_on_fixings(clocks):
            return None
        watch, trigger = clocks[0].watch, clocks[0].watch.clock
        if clocks[0].latches or not isinstance(trigger, WindowTrigger):
            return watch
        elapsed = jnp.where(trigger.triggered > 0, trigger.window, trigger.elapsed)
        return watch.altered(clock=trigger.altered(elapsed=elapsed))

    def fits(self) -> Real:
        """Whether its static sizes hold it."""
        return self.sizes is None or fits(self.terms.clocks, self.terms.maturity, self.sizes)

    def dates(self, dividends: Any) -> jax.Array:
        """The dates on which it may have an event, in any order."""
        program, maturity = self.program, self.terms.maturity
        dates = [maturity, program.dates, maturity * np.linspace(0, 1, self.looks, endpoint=False)]
        if self.sizes is not None and is_on_fixings(program.clocks):
            dates.append(program.clocks[0].watch.fixing_times(maturity, self.sizes.fixings)[0])
        if dividends is not None and program.has_choices:
            dates.append(dividends.times)
        return jnp.minimum(jnp.hstack(dates), maturity)

    def table(
        self, market: Any, times: jax.Array, period: jax.Array, greeks: Collection[str]
    ) -> Slices | None:
        """Its slices on the `times`, which are mostly one `period` apart."""
        if self.sizes is None:
            return None
        life = jnp.where(self.terms.maturity > 0, self.terms.maturity, _SHORTEST_LIFE)
        if market.is_lognormal:
            lacking = frozen(_LEAST_DEVIATION - root(market.variance(life)))
            market = market.with_more_vol(jnp.maximum(lacking, 0) / jnp.sqrt(life))
        periods = frozen(jnp.maximum(jnp.round(life / jnp.maximum(period, 1e-9)), 1))
        terms = _without_history(self.terms).altered(maturity=life)
        return slices(terms, market, self.sizes, times, periods, greeks)

    def along_paths(
        self,
        market: Any,
        underlying: UnderlyingPaths,
        trades: jax.Array | None,
        table: Slices | None,
        *,
        noise: Noise,
        track: Track | None,
        hazard: HazardRate | None,
    ) -> ContractPaths:
        """One unit of it, on the dates with the indices `trades`, or else on all."""
        program, reader = self.terms.program(market.localized()), None
        if self.sizes is not None and table is not None:
            reader = TableReader(_without_history(self.terms).program(market), self.sizes, table)

        def held(life: Life, date: PathDate) -> jax.Array:
            assert reader is not None
            variance = None if underlying.variance is None else underlying.variance[date.number]
            return reader.value(TablePoint(date.number, date.time, date.spot, variance, life))

        forward = Forward(program, noise, held, track, hazard)
        life = forward.lives(
            underlying.times, underlying.spot, underlying.income, underlying.has_defaulted
        )
        numbers = jnp.arange(len(underlying.times), dtype=jnp.int32)
        if trades is not None:
            numbers, underlying, life = jax.tree.map(
                lambda x: x[trades], (numbers, underlying, life)
            )
        point = TablePoint(
            numbers[:, None], underlying.times[:, None], underlying.spot, underlying.variance, life
        )
        figures = (
            by_formula(self.terms, market, underlying) if reader is None else reader.figures(point)
        )
        figures = jax.tree.map(lambda x: jnp.where(life.is_over, 0.0, life.left * x), figures)
        return ContractPaths(
            figures, life.paid, life.is_over, _triggered(program, life), _clock(program, life)
        )


def _without_history(terms: Any) -> Any:
    """The terms with each `MovingWindow`'s history cleared: a table covers every history."""

    def is_window(node: Any) -> bool:
        return isinstance(node, MovingWindow)

    def emptied(node: Any) -> Any:
        return node.altered(history=np.zeros(0)) if is_window(node) else node

    return jax.tree.map(emptied, terms, is_leaf=is_window)


def _triggered(program: Program, life: Life) -> jax.Array:
    """Whether a clock has latched, or a contract that has several ways to end has ended early."""
    triggered = life.ended_early & bool(program.ways)
    for clock in program.clocks:
        triggered |= life.holds[clock.name] & clock.latches
    return triggered


def _clock(program: Program, life: Life) -> jax.Array:
    """The time on the program's first clock, in years."""
    if not is_on_fixings(program.clocks):
        return life.clocks[0] if life.clocks else jnp.zeros_like(life.paid)
    trigger = program.clocks[0].watch.clock
    return counter(trigger).count(life.clocks[0]).astype(float) * trigger.step
