"""The chance that a trigger has not fired, given what was drawn along a path.

A continuous clock leaves one draw out and takes the chance over it instead: the first touch of a
step for a Parisian clock, and the time beyond in one step for a ParAsian. The chance is then
continuous in the window and in every date, and their derivatives need no weight.

The first step is not drawn to touch or miss. It splits into three branches, on a first axis: a
miss, a touch at once, and a touch as drawn. The second has no weight of its own. It cancels the
noise of the third's derivative, which has no bound as the spot nears the barrier.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.counters import counter
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.triggers import ParAsian, Parisian
from jaxparis.methods.monte_carlo.bridge import END_MARGIN, Bridge
from jaxparis.methods.monte_carlo.noise import Shocks
from jaxparis.methods.monte_carlo.timeline import Step
from jaxparis.numerics.draws import rough_tail
from jaxparis.numerics.perturbation import frozen, motion
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.special import ROOT_TWO_PI

_BRANCH = np.arange(3).reshape(3, 1, 1)
_MOST_DEVIATIONS = 9.0
"""A normal draw is taken never to exceed this."""


Pays = Callable[[Real], Number]
"""Today's value of what each path is paid if it fires at some time within a step."""


class Survival(NamedTuple):
    """The chance of not having fired, and today's value of what was `paid` on firing."""

    alive: Real
    paid: Number


class OnFixings(NamedTuple):
    """The state of a clock's counter, and each path's `Survival` so far."""

    clock: Any
    is_alive: Number
    paid: Number

    @classmethod
    def start(cls, clock: Any, shape: tuple[int, ...]) -> "OnFixings":
        return cls(counter(clock).start(shape), jnp.ones(shape, bool), jnp.zeros(shape))

    def after(self, clock: Any, pays: Pays, step: Step, beyond: Number) -> "OnFixings":
        rule = counter(clock)
        state = rule.after(self.clock, beyond, step.is_fixing)
        fires = rule.fired(state) & self.is_alive
        return OnFixings(state, self.is_alive & ~fires, jnp.where(fires, pays(step.end), self.paid))

    def survival(self) -> Survival:
        return Survival(self.is_alive.astype(float), self.paid)


class BranchedStep(NamedTuple):
    """One step, as the branches see it. Times are in years from the start of the step."""

    step: Step
    bridge: Bridge
    shocks: Shocks
    touches: Number
    last: Number
    ends_excursion: Number
    """Whether an excursion stops with the step: at maturity, or as a level or price jumps."""


class ExcursionAge(NamedTuple):
    """A Parisian clock. `age` is that of the excursion under way."""

    age: Number

    @classmethod
    def start(cls, clock: Any, beyond: Number, shape: tuple[int, ...]) -> "ExcursionAge":
        return cls(jnp.full(shape, clock.window - clock.time_left(beyond)))

    def after(
        self, clock: Any, branched: BranchedStep, alive: Number
    ) -> tuple["ExcursionAge", Number, Number]:
        """The clock, the chance of being alive, and when it fired if it did."""
        bridge, length = branched.bridge, branched.step.length
        left = clock.window - self.age
        closes = branched.touches & bridge.was_beyond & (left < branched.last)
        time_left = jnp.where(closes & (left > 0), left, branched.last / 2)
        score = bridge.a * jnp.sqrt(length * (1 / time_left - 1 / branched.last))
        in_time = jnp.where(left > 0, 2 * rough_tail(score), 0.0)
        age = bridge.is_beyond * (length + jnp.where(branched.touches, -branched.last, self.age))
        is_full = (
            branched.ends_excursion & bridge.is_beyond & (age >= clock.window * (1 - ROUND_OFF))
        )
        alive = jnp.where(is_full, 0.0, jnp.where(closes, alive * in_time, alive))
        return ExcursionAge(jnp.where(branched.ends_excursion, 0.0, age)), alive, left


class OccupationTime(NamedTuple):
    """A ParAsian clock. The time beyond in the first step that touches is left undrawn.

    That step began on the side `side` (+1 beyond, 0 if there is none yet), and reached its last
    touch after `span` years, from `distance` deviations of that span away. `sample` is one draw
    of that time, which serves only to date the firing.
    """

    counted: Number
    sample: Number
    span: Number
    distance: Number
    side: Number

    @classmethod
    def start(cls, clock: Any, beyond: Number, shape: tuple[int, ...]) -> "OccupationTime":
        return cls(*(jnp.full(shape, x) for x in (clock.elapsed, 0.0, 1.0, 1.0, 0.0)))

    def after(
        self, clock: Any, branched: BranchedStep, alive: Number
    ) -> tuple["OccupationTime", Number, Number]:
        bridge, length = branched.bridge, branched.step.length
        is_first = branched.touches & (self.side == 0)
        first_touch = frozen(bridge.first(branched.shocks))
        drawn = branched.last * bridge.time_beyond(first_touch, branched.shocks)
        drawn, last = (jnp.where(branched.touches, x, 0.0) for x in (drawn, branched.last))
        rest = bridge.is_beyond * (length - last)
        updated = OccupationTime(
            self.counted + jnp.where(is_first, 0.0, drawn) + rest,
            jnp.where(is_first, drawn, self.sample),
            jnp.where(is_first, branched.last, self.span),
            jnp.where(is_first, bridge.a * jnp.sqrt(length / branched.last), self.distance),
            jnp.where(is_first, 2.0 * bridge.was_beyond - 1, self.side),
        )
        # Of the step's time inside, all, half or none is taken to come before the firing.
        share = (1.0 + bridge.is_beyond - bridge.was_beyond) / 2
        when = clock.window - self.counted - self.sample + share * (length - drawn - rest)
        return (
            updated,
            updated._alive(clock.window),
            jnp.clip(when, -updated.span, length + updated.span),
        )

    def _alive(self, window: Number) -> Number:
        time_left = (window - self.counted) / self.span
        share = jnp.where(self.side > 0, 1 - time_left, time_left)
        is_open = (share > 0) & (share < 1)
        far = jnp.where(is_open, share, 0.5)
        # The chance that the bridge spends more than this share on the side it did not start on.
        k = jnp.minimum(self.distance * jnp.sqrt(far / (1 - far)), _MOST_DEVIATIONS)
        density = jnp.exp(-k * k / 2) / ROOT_TWO_PI
        exceeds = 2 * (1 - far) * ((1 + k * k) * rough_tail(k) - k * density)
        exceeds = jnp.where(is_open, exceeds, share <= 0)
        chance = jnp.where(self.side > 0, exceeds, 1 - exceeds)
        return jnp.where(self.side == 0, time_left > ROUND_OFF * window, chance)


class BranchedClock(NamedTuple):
    """A continuous clock along the three branches, which have these `weights`."""

    clock: Any
    weights: Number
    alive: Number
    paid: Number

    @classmethod
    def start(cls, clock: Any, beyond: Number, shape: tuple[int, ...]) -> "BranchedClock":
        shape = (len(_BRANCH), *shape)
        kind = (
            ExcursionAge
            if isinstance(clock, Parisian)
            else OccupationTime
            if isinstance(clock, ParAsian)
            else None
        )
        state = None if kind is None else kind.start(clock, beyond, shape)
        weights = jnp.broadcast_to((_BRANCH == 0).astype(float), shape)
        return cls(state, weights, jnp.ones(shape), jnp.zeros(shape))

    def after(
        self, clock: Any, pays: Pays, step: Step, bridge: Bridge, shocks: Shocks, ends: Any
    ) -> tuple["BranchedClock", Number]:
        """The state after a step, and the log density of the draws that it used.

        `ends` says whether each path is beyond once the step's jumps are over, and whether this
        is the first step and the last.
        """
        is_beyond, is_first_step, is_last = ends
        touches = jnp.where(is_first_step, _BRANCH > 0, bridge.touches)
        last = jnp.where(is_first_step & (_BRANCH == 1), END_MARGIN, bridge.last) * step.length
        is_instant = clock.span[0] <= 0
        alive = jnp.where(touches | bridge.is_beyond | is_beyond, 0.0, self.alive)
        when = jnp.where(touches, last * bridge.first(shocks), step.length)
        state = None
        if self.clock is not None:
            branched = BranchedStep(step, bridge, shocks, touches, last, is_last | ~is_beyond)
            state, *timed = self.clock.after(clock, branched, self.alive)
            alive, when = (
                jnp.where(is_instant, *x) for x in zip((alive, when), timed, strict=True)
            )
        paid = self.paid + (self.alive - alive) * pays(step.start + when)

        log_last = bridge.log_density_of_last()
        ratio = jnp.exp(motion(log_last))
        split = jnp.where(_BRANCH == 1, 1 - ratio, ratio) * bridge.chance
        weights = jnp.where(
            is_first_step, jnp.where(_BRANCH == 0, 1 - bridge.chance, split), self.weights
        )
        if isinstance(self.clock, OccupationTime):
            log_last += jnp.where(is_instant, 0.0, bridge.log_density_of_first(shocks))
        log_density = bridge.log_density_of_touch() + jnp.where(bridge.touches, log_last, 0.0)
        log_density = jnp.where(is_first_step, 0.0, log_density)
        return BranchedClock(state, weights, alive, paid), log_density

    def survival(self) -> Survival:
        return Survival(*((self.weights * x).sum(0) for x in (self.alive, self.paid)))


def first_to_fire(before: list[Any], after: list[Any]) -> Real:
    """The increase over a step in the value paid when the first of several clocks fires."""
    gain: Real = 0.0
    for i, (old, new) in enumerate(zip(before, after, strict=True)):
        others = [*after[:i], *before[i + 1 :]]
        paid = new.survival().paid - old.survival().paid
        gain += paid * math.prod(x.survival().alive for x in others)
    return gain
