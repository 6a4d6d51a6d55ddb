"""The steps of a simulation: they end on every date that matters, and none is too long."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import ROUND_OFF, Fixings, Schedule
from jaxparis.contracts.triggers import Parisian
from jaxparis.contracts.watch import AnyWatch, Barrier
from jaxparis.markets.curves import Dividends, RateCurve, VolCurve
from jaxparis.methods.monte_carlo import dynamics
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Floats, FloatsOr, Node, Number, Real, number
from jaxparis.numerics.rules import array_module

MAX_STEPS = 1_000_000

_CORRIDOR_DEVIATIONS = 5.5
"""A corridor is this many deviations of a step wide, so one step in 10⁶ reaches the far side."""


class Step(NamedTuple):
    """From `start` to `end`, where there may be a fixing."""

    start: Number
    end: Number
    is_fixing: Real

    @property
    def length(self) -> Number:
        return self.end - self.start


class PathTimeline(Node):
    """Steps of at most `longest` years that end on all `dates`, on all fixings and at `horizon`."""

    horizon: Floats = number()
    longest: Floats = number()
    monitoring: FloatsOr[Fixings | None] = number(default=None, also=(Fixings,))
    dates: Floats = number(default=(), axes=1)

    @classmethod
    def of(
        cls,
        horizon: Number,
        watch: AnyWatch | None,
        market: Any,
        step: float | None,
        *dates: Number,
    ) -> Self:
        """The fewest steps on which the market and the clock are exact, or `step` if shorter.

        It broadcasts. With no market, the path is known and is straight between `dates`.
        """
        is_continuous = watch is not None and watch.is_continuous
        longest = dynamics.longest_step(market, is_continuous, step)
        lists = [*dates, *_market_dates(market, is_continuous)]
        if watch is not None and is_continuous:
            lists += [b.level.times for b in watch.barriers if isinstance(b.level, Schedule)]
            if market is not None:
                longest = jnp.minimum(longest, _clock_step(watch, market))
        shape = jnp.broadcast_shapes(*(jnp.shape(x)[:-1] for x in lists))
        lists = [jnp.broadcast_to(x, (*shape, jnp.shape(x)[-1])) for x in lists]
        return cls.unchecked(
            horizon=horizon,
            longest=longest,
            monitoring=None if watch is None else watch.clock.monitoring,
            dates=jnp.concatenate(lists, -1) if lists else np.zeros(0),
        )

    def bound(self) -> Number:
        """At least the number of steps, found without taking them. It broadcasts."""
        ceil = array_module(*jax.tree.leaves(self)).ceil
        fixings: Real = 0.0
        if isinstance(self.monitoring, Fixings):
            fixings = self.monitoring.times.shape[-1]
        elif self.monitoring is not None:
            fixings = ceil(self.horizon / self.monitoring)
        return ceil(self.horizon / self.longest) + fixings + self.dates.shape[-1]

    def after(self, time: Number, stop: Real = np.inf) -> Step:
        """The step that starts at `time`, and goes no further than `stop`."""
        date = jnp.min(jnp.where(self.dates > time + ROUND_OFF, self.dates, np.inf), initial=np.inf)
        date = jnp.where(stop <= date + ROUND_OFF, stop, date)
        target = jnp.where(date < self.horizon - ROUND_OFF, date, self.horizon)
        fixing = self._next_fixing(time)
        is_fixing = (fixing <= target + ROUND_OFF) & (time < self.horizon)
        target = jnp.where(is_fixing, fixing, target)
        pieces = jnp.maximum(jnp.ceil(frozen((target - time) / self.longest) - ROUND_OFF), 1.0)
        end = jnp.where(pieces > 1, time + (target - time) / pieces, target)
        return Step(time, end, is_fixing & (pieces == 1))

    def count(self) -> Real:
        """The number of steps, or 0 past the limit."""
        line = frozen(self)
        fits = line.bound() <= MAX_STEPS
        return jax.lax.while_loop(
            lambda state: fits & (state[0] < line.horizon),
            lambda state: (line.after(state[0]).end, state[1] + 1),
            (jnp.zeros(()), jnp.int32(0)),
        )[1]

    def _next_fixing(self, time: Number) -> Real:
        if self.monitoring is None:
            return np.inf
        if isinstance(self.monitoring, Fixings):
            times = self.monitoring.times
            ahead = jnp.searchsorted(times, time + ROUND_OFF, side="right")
            fixing = jnp.asarray(times).at[ahead].get(mode="fill", fill_value=np.inf)
            fixing = jnp.where(fixing <= self.horizon + ROUND_OFF, fixing, np.inf)
            return jnp.where(abs(fixing - self.horizon) <= ROUND_OFF, self.horizon, fixing)
        later = jnp.ceil(frozen((self.horizon - time) / self.monitoring) - ROUND_OFF) - 1
        return jnp.where(later < 0, np.inf, self.horizon - later * self.monitoring)


def check_steps(steps: Real) -> None:
    """Raise a ValueError if this concrete number of steps is past the limit."""
    if float(steps) > MAX_STEPS:
        raise ValueError(
            f"a simulated path takes at most {MAX_STEPS:,} steps, and these inputs need "
            f"{float(steps):,.0f}: one per date or fixing, and per window of a continuous clock, "
            "and more where two barriers lie close together"
        )


def _market_dates(market: Any, is_continuous: bool) -> Iterator[Number]:
    """Dividend dates, and for a bridge, which needs constant coefficients, the curves' pillars."""
    kinds = Dividends | RateCurve | VolCurve if is_continuous else Dividends
    fields = () if market is None else vars(market).values()
    return (field.times for field in fields if isinstance(field, kinds))  # type: ignore[attr-defined]


def _clock_step(watch: AnyWatch, market: Any) -> Real:
    """The longest step whose first and last touch of one barrier tell each clock all it needs."""
    longest: Real = np.inf
    for clock in (part.clock for part in watch.parts):
        if isinstance(clock, Parisian):
            longest = jnp.minimum(longest, jnp.where(clock.window > 0, clock.window, np.inf))
    for pair in itertools.combinations(watch.barriers, 2):
        # The step h in which noise and drift together cross the gap: noise·√h + drift·h = 1.
        width = _narrowest(*pair)
        noise = _CORRIDOR_DEVIATIONS * market.highest_vol / width
        drift = dynamics.highest_drift(market) / width
        longest = jnp.minimum(longest, (2 / (noise + jnp.sqrt(noise**2 + 4 * drift))) ** 2)
    return longest


def _narrowest(*barriers: Barrier) -> Number:
    """The least gap between two barriers, in log price, kept just above zero."""

    def width(time: Real) -> Number:
        gap = abs(jnp.log(barriers[1].level_at(time) / barriers[0].level_at(time)))
        return jnp.where(jnp.isnan(gap), np.inf, jnp.maximum(gap, 1e-15))

    narrowest = width(0.0)
    for barrier in barriers:
        if isinstance(barrier.level, Schedule):
            times = jnp.maximum(barrier.level.times, 0.0)
            narrowest = jnp.minimum(narrowest, jax.vmap(width, -1)(times).min(0))
    return narrowest
