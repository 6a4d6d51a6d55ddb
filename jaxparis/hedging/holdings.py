"""A contract that a hedge sells or trades: its dates, its table, and its course along paths."""

from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.counters import counter
from jaxparis.contracts.program import Program
from jaxparis.contracts.triggers import MovingWindow, WindowTrigger
from jaxparis.contracts.watch import Watch
from jaxparis.hedging.figures import Course, Scene, by_formula
from jaxparis.hedging.tables import Place, Reader
from jaxparis.markets.credit import HazardRate
from jaxparis.methods.forward import Forward, Life, PathDate
from jaxparis.methods.induction.sizes import Sizes, fits, is_on_fixings
from jaxparis.methods.induction.slices import Slices, slices
from jaxparis.methods.monte_carlo.followers import Track
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Floats, Node, Real, number, static

_LEAST_DEVIATION = 1e-3
"""A price with less noise is given this much, so that single precision shows its slope."""
_SHORTEST_LIFE = 1e-4


class Holding(Node):
    """A `quantity` of one contract, in the `terms` that methods take.

    Its table has these `sizes`, and without them a formula gives its figures. Besides its own dates
    and those of the trades, its rights are looked at on so many even dates, the `looks`.
    """

    terms: Any
    quantity: Floats = number()
    sizes: Sizes | None = static(default=None)
    looks: int = static(default=0)

    @property
    def program(self) -> Program:
        """Without a market, which its dates and its clocks do not need."""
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
        """Those on which something may befall it, in any order."""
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

    def course(
        self,
        market: Any,
        scene: Scene,
        trades: jax.Array | None,
        table: Slices | None,
        *,
        noise: Noise,
        track: Track | None,
        hazard: HazardRate | None,
    ) -> Course:
        """One unit of it, on those of the scene's dates that are `trades`, or else on all."""
        program, reader = self.terms.program(market.localized()), None
        if self.sizes is not None and table is not None:
            reader = Reader(_without_history(self.terms).program(market), self.sizes, table)

        def held(life: Life, date: PathDate) -> jax.Array:
            assert reader is not None
            variance = None if scene.variance is None else scene.variance[date.number]
            return reader.value(Place(date.number, date.time, date.spot, variance, life))

        forward = Forward(program, noise, held, track, hazard)
        life = forward.lives(scene.times, scene.spot, scene.income, scene.has_defaulted)
        numbers = jnp.arange(len(scene.times), dtype=jnp.int32)
        if trades is not None:
            numbers, scene, life = jax.tree.map(lambda x: x[trades], (numbers, scene, life))
        place = Place(numbers[:, None], scene.times[:, None], scene.spot, scene.variance, life)
        figures = by_formula(self.terms, market, scene) if reader is None else reader.figures(place)
        figures = jax.tree.map(lambda x: jnp.where(life.is_over, 0.0, life.left * x), figures)
        return Course(
            figures, life.paid, life.is_over, _triggered(program, life), _clock(program, life)
        )


def _without_history(terms: Any) -> Any:
    """The terms of a table, whose states stand for all a window's flags, old and new."""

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
    """The first, in years."""
    if not is_on_fixings(program.clocks):
        return life.clocks[0] if life.clocks else jnp.zeros_like(life.paid)
    trigger = program.clocks[0].watch.clock
    return counter(trigger).count(life.clocks[0]).astype(float) * trigger.step
