"""The steps from maturity back to today, found a block at a time.

A step ends on every date and every fixing. The steps of a block are equal, so one matrix serves
them, and a block keeps the length of the one before wherever that fits. A weekend is then three
steps of a day.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import ROUND_OFF, Fixings
from jaxparis.contracts.watch import Watch
from jaxparis.numerics.perturbation import frozen, motion
from jaxparis.numerics.pytree import Real

BLOCK = 32
"""The most steps in a block."""


class Ticks(NamedTuple):
    """The `count` fixings to come: those `listed`, or else `step` apart up to the `last`.

    A gap between two may be cut into up to `most_splits` times the steps that it needs, if that
    spares a new matrix.
    """

    count: jax.Array  # type: ignore[assignment]
    last: Real
    step: Real
    listed: jax.Array | None = None
    most_splits: Real = 1.0

    @classmethod
    def none(cls) -> Self:
        return cls(jnp.int32(0), 0.0, 1.0)

    @classmethod
    def of(cls, watch: Watch, maturity: jax.Array) -> Self:
        count, monitoring = watch.fixing_count(maturity).astype(jnp.int32), watch.clock.monitoring
        if not isinstance(monitoring, Fixings):
            return cls(count, maturity, monitoring)
        times = watch.fixing_times(maturity, monitoring.times.shape[-1])[0]
        return cls(count, maturity, monitoring.step, times, most_splits=4.0)

    @property
    def slack(self) -> jax.Array:
        """A time this near a fixing is on it."""
        return frozen(jnp.minimum(ROUND_OFF, 1e-4 * self.step))

    def passed(self, time: Real) -> jax.Array:
        """How many fall at or before each `time`."""
        if self.listed is None:
            number = self.count - jnp.ceil((self.last - time) / self.step)
        else:
            number = jnp.searchsorted(self.listed, time, side="right")
        return jnp.clip(number, 0, self.count).astype(jnp.int32)

    def time(self, number: Real) -> jax.Array:
        """That of each fixing, counted from 1. Number 0 is today."""
        if self.listed is None:
            return jnp.where(number > 0, self.last - (self.count - number) * self.step, 0.0)
        return jnp.where(number > 0, self.listed[number - 1], 0.0)

    def at(self, time: Real) -> tuple[jax.Array, jax.Array]:
        """How many have passed by each `time`, and whether the last of them falls on it."""
        number = self.passed(time + self.slack)
        return number, (number > self.passed(time - self.slack)) & (time > 0)


class Block(NamedTuple):
    """The first `count` steps between the descending `times`, each of one `length`.

    `epochs` counts the pillars before its two ends. While they stay the same, so does the model.
    """

    times: jax.Array
    count: jax.Array  # type: ignore[assignment]
    length: jax.Array
    epochs: jax.Array


class Timeline(NamedTuple):
    """The times on which steps must end, and how long they may be."""

    maturity: jax.Array
    dates: jax.Array
    ticks: Ticks
    pillars: jax.Array
    """The times at which the model changes."""
    longest: Real
    parts: Real
    """Each step is then cut into so many, so that a finer timeline nests in a coarser."""
    pieces: Real | None
    """If the model changes all the time, it is averaged over about so many periods."""

    def is_date(self, time: jax.Array) -> jax.Array:
        return (abs(self.dates - time) <= ROUND_OFF).any() | (time >= self.maturity)

    def block(self, time: jax.Array, previous: jax.Array, until: Real) -> Block:
        """The steps back from `time`, as far as `until`. The last had the length `previous`."""
        ticks, slack = self.ticks, self.ticks.slack
        is_ahead = (self.dates < time - ROUND_OFF) & (self.dates > until + ROUND_OFF)
        stops = jnp.append(jnp.where(is_ahead, self.dates, -1.0), until)
        stop = stops[jnp.argmax(stops)]
        target = ticks.time(ticks.passed(time - slack))
        gap = frozen(time - jnp.maximum(target, stop))
        length = jnp.where(self._suits(previous, gap), previous, self._length(gap))

        # A time moves with the date that it is on, or else with the two that it lies between.
        times = frozen(time) - length * np.arange(1, BLOCK + 1)
        number, is_close = ticks.at(times)
        early = jnp.maximum(ticks.time(number), stop)
        late = jnp.where(number < ticks.passed(time - slack), ticks.time(number + 1), time)
        share = frozen((times - early) / jnp.maximum(late - early, ROUND_OFF))
        times += (share > 0) * motion(share * late + (1 - share) * early)
        times = jnp.where(is_close, ticks.time(number), times)
        times = jnp.append(time, jnp.where(abs(times - stop) <= slack, stop, times))
        epochs = jnp.sum(self.pillars < times[:, None] - slack, axis=-1)
        goes_on = (times[1:] >= stop) & (times[:-1] > stop) & (epochs[1:] == epochs[0])
        ahead = ticks.passed(times[:-1] - slack)
        gaps = frozen(ticks.time(jnp.minimum(ahead + 1, ticks.count)) - ticks.time(ahead))
        goes_on &= (number == ahead) & ((ahead == ahead[0]) | self._suits(length, gaps))
        if self.pieces is not None:
            piece = self.maturity / self.pieces * (0.2 + 1.6 * jnp.sqrt(time / self.maturity))
            goes_on &= time - times[1:] <= piece
        count = jnp.maximum(jnp.argmin(jnp.append(goes_on, False)), 1).astype(jnp.int32)
        times = jnp.where(np.arange(BLOCK + 1) > count, times[count], times)
        return Block(times, count, length, jnp.stack([epochs[0], epochs[count]]))

    def look(self, time: Real, spacing: Real, step: Real) -> tuple[jax.Array, jax.Array]:
        """The years to the next of some looks about `spacing` apart, and whether one falls now.

        They fall today, on every date, and evenly between.
        """
        time, dates = frozen((time, jnp.append(self.dates, self.maturity)))
        is_past = dates <= time + ROUND_OFF
        start = jnp.max(dates, where=is_past, initial=0.0)
        gap = jnp.min(dates, where=~is_past, initial=frozen(self.maturity)) - start
        steps = jnp.maximum(jnp.round(gap / step), 1)
        looks = jnp.clip(jnp.round(gap / spacing), 1, steps)
        done = jnp.round((time - start) / step)
        own, following = (jnp.ceil((done * looks // steps + i) * steps / looks) for i in (0, 1))
        return (following - done) * step, own == done

    def _length(self, gap: jax.Array) -> jax.Array:
        """Of the fewest steps across a `gap` between two dates."""
        return gap / (self.parts * jnp.maximum(jnp.ceil(gap / frozen(self.longest) - 1e-4), 1))

    def _suits(self, length: jax.Array, gap: jax.Array) -> jax.Array:
        """Whether steps of this `length` end on both dates, and are not too long or too many."""
        longest, count = frozen(self.longest) / self.parts, jnp.round(gap / length)
        is_whole = (count >= 1) & (abs(gap - count * length) <= self.ticks.slack / 2)
        is_long = length * self.ticks.most_splits >= 0.999 * self._length(gap)
        return is_whole & (is_long | (length > longest / 2)) & (length <= 1.001 * longest)
