"""A clock that is watched continuously, for any contract under any model.

It ticks at the middles of equal periods, as a clock on fixings does.
Between ticks its states are *confined*: a path that leaves their region takes the value
of a *base* state at once. With E the transition of a step and M that of paths stopped on leaving,

    V ← E·base + M·(V − base).

A Parisian's states are confined beyond the barrier, and their base is the empty clock. A touch has
no ticks: it is confined inside, and its base is the full clock. A ParAsian is not confined.

State 0 is the empty clock. The next `rows` need from `rows` ticks down to one. Then come today's
excursion, which ends on its own deadline, and the full clock.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.program import Clock, Program
from jaxparis.contracts.schedules import ROUND_OFF, TIE, Schedule
from jaxparis.contracts.triggers import Touch
from jaxparis.methods.induction.short_windows import ShortWindow
from jaxparis.methods.induction.states import Above, Move, States
from jaxparis.methods.induction.timeline import Ticks
from jaxparis.methods.induction.zones import share_beyond
from jaxparis.numerics.chebyshev import lagrange
from jaxparis.numerics.matrices import exponential
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Real

NO_TIME = 1e-14
"""The life that a contract is laid out for as it expires."""
LEAST_TICKS = 4
"""In a window, on the longest periods."""
_ENOUGH_TICKS = 16, 50
"""A window is content with half its steps, while the life has between so many for each of them."""
_RICHARDSON_WEIGHTS = np.array([0.55, 0.37])
"""The error falls as the period to the power 3/2, but nearly as its square for a Parisian clock
with many ticks in its window."""
_ERROR_OF_FEW_TICKS, _ERROR_OF_FEW_SPARE_TICKS = 0.02, 0.2
"""Shares of a tick's worth. `benchmarks/error_constants.py` checks them."""
_SHARPENED_TICKS = 8
_ON_LEVEL = 1e-9


class Pace(NamedTuple):
    """How finely a continuous clock is cut into ticks."""

    ticks: jax.Array
    """In the life. A touch has none, and nor does a `ShortWindow`."""
    runs: jax.Array
    """Whether today's excursion has a state of its own."""
    richardson_weight: jax.Array
    """The error that twice the ticks leave, over the change that they make."""

    @classmethod
    def of(cls, clock: Clock, life: jax.Array, steps: int, most: int) -> Self:
        """With up to so many `steps` in the window, and `most` in the life."""
        trigger, window, has_expired = clock.watch.clock, _window(clock), life <= 0
        life = jnp.where(has_expired, 1.0, life)
        windows = frozen(life / jnp.clip(window, life / most, life))
        is_instant = (LEAST_TICKS * windows > most) | has_expired
        # A total has twice the rows, and uses them all only where it takes much of the life.
        usual = steps if trigger.resets else steps / 2
        enough = jnp.clip(steps / 2 * windows, usual * _ENOUGH_TICKS[0], steps * _ENOUGH_TICKS[1])
        most_ticks = jnp.minimum(steps * windows, usual * (windows + 2))
        ticks = jnp.floor(jnp.clip(enough, LEAST_TICKS * windows, most_ticks))
        is_tie = window > life * (1 - 3 / ticks)
        runs = trigger.resets & ~is_instant & ((trigger.span[1] > 1e-4 * window) | is_tie)
        richardson_weight = jnp.interp(
            trigger.resets * ticks / windows, np.array([LEAST_TICKS, 10]), _RICHARDSON_WEIGHTS
        )
        ticks = jnp.where(is_instant, 0, ticks).astype(jnp.int32)
        return cls(ticks, runs, jnp.where(is_instant, 1 / 3, richardson_weight))

    def short_window(self, program: Program, is_doubted: Real = False) -> ShortWindow | None:
        """It moves no level if the window has ticks. A touch has none."""
        watch, life = program.clocks[0].watch, program.maturity
        if isinstance(watch.clock, Touch):
            return None
        found = ShortWindow.of(watch, program.market, jnp.maximum(life, NO_TIME), is_doubted)
        return jax.tree.map(lambda x: jnp.where((self.ticks == 0) & (life > 0), x, 0.0), found)


def _window(clock: Clock) -> jax.Array:
    """The time beyond that fills a clock which is not running."""
    return jnp.asarray(clock.watch.clock.time_left(False))


class ContinuousStates(States):
    """One clock with so many `rows`. If it `is_final`, the contract ends as it fills."""

    def __init__(
        self,
        clock: Clock,
        maturity: jax.Array,
        rows: int,
        pace: Pace,
        is_final: Real,
        short: ShortWindow | None = None,
    ) -> None:
        self.written, self.pace = clock, pace
        self.clocks = (clock if short is None else short.moved(clock),)
        self.watch, self.maturity, self.is_final = self.clocks[0].watch, maturity, is_final
        self.rows = 0 if isinstance(self.watch.clock, Touch) else rows
        self.fires_within_steps = not self.rows
        self.size, self.is_instant = self.rows + 2 + bool(self.rows), pace.ticks == 0
        self.period = jnp.maximum(maturity, NO_TIME) / jnp.maximum(pace.ticks, 1)
        self.needed = _window(clock) / self.period + 0.5
        trigger = self.watch.clock
        self.lapses = (not clock.latches) & (trigger.resets | (trigger.span[0] == 0))

    @property
    def ticks(self) -> Ticks:
        return Ticks(self.pace.ticks, self.maturity - self.period / 2, self.period)

    @property
    def deadline(self) -> jax.Array:
        """When today's excursion fills the clock, or a time in the past."""
        left = jnp.maximum(self.watch.clock.time_left(True), 2 * ROUND_OFF)
        return jnp.where(self.pace.runs & (left <= self.maturity * (1 + TIE)), left, -1.0)

    @property
    def dates(self) -> jax.Array:
        levels = (barrier.level for barrier in self.watch.barriers)
        return jnp.hstack([self.deadline, *(x.times for x in levels if isinstance(x, Schedule))])

    def today(self, spots: jax.Array) -> jax.Array:
        watch = self.written.watch
        is_beyond = watch.beyond(spots)
        is_full = watch.clock.is_full(is_beyond)
        is_full |= (watch.clock.triggered > 0) & (is_beyond | ~jnp.asarray(self.lapses))
        is_full &= is_beyond | ~jnp.asarray(self.lapses)
        return jnp.where(is_full, self.size - 1, jnp.where(self.pace.runs, self.size - 2, 0))

    def holds(self, close: jax.Array) -> dict[str, jax.Array]:
        return {self.written.name: jnp.arange(self.size) == self.size - 1}

    def side_of(self, spots: jax.Array) -> jax.Array:
        """The spots, with any that is on a barrier moved to the side that it counts for."""
        for barrier in self.watch.barriers:
            way = jnp.where(barrier.beyond(spots), barrier.side, -barrier.side)
            is_on = abs(spots - barrier.level_at()) < _ON_LEVEL * spots
            spots = jnp.where(is_on, spots * (1 + 2 * _ON_LEVEL * way), spots)
        return spots

    def _weights(self, needed: jax.Array, most: jax.Array) -> jax.Array:
        """Of the states, in the value of a clock that needs a number of ticks that is not whole."""
        first = jnp.clip(jnp.floor(frozen(needed)) - 1, 1, jnp.clip(most, 4, self.rows) - 3)
        near = first + np.arange(4)
        return lagrange(near, needed) @ (self.rows + 1 - near[:, None] == np.arange(self.size))

    def beyond(self, time: Real, above: Above) -> jax.Array:
        return share_beyond(self.watch, time, above)

    def fixing(self, time: Real, close: jax.Array, is_close: Real, above: Above) -> Any:
        return is_close, self.beyond(time, above)

    @property
    def _can_fill(self) -> jax.Array:
        return ~self.is_instant & (_window(self.written) <= self.maturity * (1 + TIE))

    def ticked(self, values: jax.Array, fixing: Any) -> jax.Array:
        if not self.rows:
            return values
        needed = jnp.where(self._can_fill, self.needed - 1, 2.0)
        first = self._weights(needed, self.pace.ticks - 1)
        first = jnp.where(self._can_fill, first, np.arange(self.size) == 0)
        started = jnp.tensordot(first, values, 1)[None]
        older = jnp.concatenate([started, values[2:-2], values[-1:], values[-2:]])
        return values + fixing[1] * (older - values)

    def regions(self, time: Real, prices: jax.Array) -> jax.Array:
        depths = [b.side * (1 - b.level_at(time) / prices) for b in self.watch.barriers]
        depth = jnp.maximum(depths[0], depths[-1])
        running = (depth > _ON_LEVEL) | (not self.watch.clock.resets)
        return jnp.stack([depth == depth, jnp.where(self.is_instant, depth < -_ON_LEVEL, running)])

    def _is_free(self) -> jax.Array:
        """Whether the full clock has no base but itself."""
        return self.is_instant | ~jnp.asarray(self.lapses)

    def _based(self, empty: jax.Array, full: jax.Array) -> jax.Array:
        """The base of each state."""
        is_last = (np.arange(self.size) == self.size - 1)[:, None, None, None]
        return jnp.where(self.is_instant | (is_last & self._is_free()), full, empty)

    def on_date(self, values: jax.Array, time: Real, prices: jax.Array) -> jax.Array:
        if self.rows:
            is_due = abs(self.deadline - time) <= ROUND_OFF
            values = values.at[-2].set(jnp.where(is_due, values[-1], values[-2]))
        region = self.regions(time, prices.ravel())[1].reshape(prices.shape)
        return jnp.where(region, values, self._based(values[0], values[-1]))

    def step(self, values: jax.Array, move: Move, regions: jax.Array) -> jax.Array:
        stopped = jnp.where(regions[1], values, self._based(values[0], values[-1]))
        # What a contract has paid as it ended is not carried on by the paths that left.
        free = jnp.stack([values[0], jnp.where(self.is_final & self.is_instant, 0.0, values[-1])])
        values = self._based(*move(free, 0)) + move(stopped - self._based(*free), 1)
        # The right that a touch gives lasts one step, and is given again if the path is beyond.
        return values.at[-1].set(jnp.where(self.lapses & self.is_instant, values[0], values[-1]))

    def _worth_of_a_tick(self, values: jax.Array) -> jax.Array:
        """What the empty clock's value gains if it needs one tick less."""
        needed = jnp.where(self._can_fill, self.needed, 3.0)
        slopes = jax.jvp(lambda x: self._weights(x, self.pace.ticks), (needed,), (1.0,))[1]
        return -jnp.tensordot(slopes, values[:, 0], 1) * self._can_fill

    @property
    def _error_of_few_spare_ticks(self) -> jax.Array:
        return (
            _ERROR_OF_FEW_SPARE_TICKS / (1 + jnp.maximum(self.pace.ticks - self.needed, 0.0)) ** 2
        )

    def state_error(self, values: jax.Array) -> jax.Array:
        """With few ticks in the window, or few to spare, two solves may err alike."""
        if not self.rows:
            return super().state_error(values)
        share = _ERROR_OF_FEW_TICKS / jnp.maximum(self.needed, 2.0) + self._error_of_few_spare_ticks
        return share * self._worth_of_a_tick(values)

    def error_inside(self, values: jax.Array, generator: jax.Array) -> jax.Array:
        """The same inside the barrier, where a Parisian's states are all alike.

        With few ticks to spare, one less in the window is worth what one more in the life is.
        """
        empty = values[0, 0]
        worth = self.period * (empty.ravel() @ generator).reshape(empty.shape)
        return self._can_fill * self.watch.clock.resets * self._error_of_few_spare_ticks / 2 * worth

    def sharpened(self, values: jax.Array, generators: jax.Array, above: Above) -> jax.Array:
        """Today's values, with the first few ticks spread evenly over their periods.

        Ticks alone leave ripples at the barrier, which would spoil delta and gamma there. With s
        the change of value per year on the clock, each tick's period·E·s becomes ∫ E·s dt.
        """
        if not self.rows:
            return values
        source = self._worth_of_a_tick(values) * self.beyond(0.0, above)

        def change(generator: jax.Array) -> jax.Array:
            own = source.ravel() * (abs(generator).sum(0) > 0)
            size = frozen(abs(own).max()) + 1e-300
            augmented = jnp.pad(jnp.vstack([generator * self.period, own / size]), [(0, 0), (0, 1)])
            half = exponential(augmented / 2)
            half, integral = half[:-1, :-1], size * half[-1, :-1]
            first = integral + (integral - own) @ half
            return jax.lax.fori_loop(
                1, _SHARPENED_TICKS, lambda _, x: first + x @ half @ half, first
            )

        free, confined = jax.vmap(change)(generators).reshape(2, *source.shape)
        elapsed = self.watch.clock.resets * self.watch.clock.elapsed
        values = values.at[0].add(free + elapsed / self.period * source)
        return values.at[-2].add(free - confined)
