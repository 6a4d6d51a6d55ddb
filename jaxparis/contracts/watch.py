"""A trigger as methods see it: up and down are a sign, so both share one compiled kernel."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import ROUND_OFF, Fixings, Schedule
from jaxparis.contracts.triggers import Trigger, WindowTrigger, corridor_conditions
from jaxparis.numerics.pytree import Floats, FloatsOr, Node, Number, Real, number
from jaxparis.numerics.rules import POSITIVE, Condition

_ON_BARRIER = 1e-14
"""A price within this share of a level is on it: 3.9 is on a barrier of 1.3 × 3.0."""

_UP, _DOWN = np.float64(1.0), np.float64(-1.0)


def _in_float32(level: Number) -> Number:
    if isinstance(level, jax.Array):  # XLA may drop a pair of casts, but never this.
        return jax.lax.reduce_precision(level, exponent_bits=8, mantissa_bits=23)
    with np.errstate(over="ignore"):
        return np.asarray(level, np.float32).astype(np.float64)


class Barrier(Node):
    """One level, with `side` +1 if beyond is above it and −1 if below."""

    level: FloatsOr[Schedule] = number(POSITIVE, also=(Schedule,))
    side: Floats = number()

    def level_at(self, time: Real = 0.0) -> Number:
        """The level in force at `time`: 0 or infinity while the barrier is inactive."""
        if isinstance(self.level, Schedule):
            return self.level.at(time, jnp.where(self.side > 0, jnp.inf, 0.0))
        return self.level

    def beyond(self, spot: Real, time: Real = 0.0) -> Number:
        """Whether `spot` is on or beyond the level. The level's float32 is on it too."""
        level = self.level_at(time)
        return (self.side * (spot - level) >= -_ON_BARRIER * spot) | (spot == _in_float32(level))

    def depth(self, spot: Real) -> Number:
        """How far `spot` lies beyond today's level, in log price: negative inside."""
        return self.side * jnp.log(spot / self.level_at())


class AnyWatch(Node):
    """The `barriers` of one trigger or several, and the `clock` or clocks that they drive."""

    if TYPE_CHECKING:  # Each is a field of one subclass, and is derived in the other.

        @property
        def barriers(self) -> tuple[Barrier, ...]: ...
        @property
        def clock(self) -> Any: ...
        @property
        def parts(self) -> tuple["Watch", ...]: ...

    @property
    def is_corridor(self) -> bool:
        """Whether one clock watches two barriers."""
        return len(self.parts) == 1 and len(self.barriers) == 2

    @property
    def is_continuous(self) -> bool:
        return self.clock.monitoring is None

    @property
    def is_scheduled(self) -> bool:
        return any(isinstance(barrier.level, Schedule) for barrier in self.barriers)

    def fires_now(self, spot: Any) -> Number:
        """Whether today's inputs fire any trigger. The valuation date is not a fixing."""

        def fires(part: Watch) -> Number:
            clock = part.clock
            if self.is_continuous:
                return clock.is_full(part.beyond(spot))
            return clock.fired(clock.start(clock.step), clock.step)

        return functools.reduce(operator.or_, map(fires, self.parts))

    def run_on(self, time: Number, spot: Number) -> Self:
        """The watch after continuous clocks have seen `time` years pass at `spot`."""

        def run(part: Watch) -> Watch:
            if not (self.is_continuous and isinstance(part.clock, WindowTrigger)):
                return part
            elapsed = part.clock.elapsed + jnp.where(part.beyond(spot), time, 0.0)
            return part.altered(clock=part.clock.altered(elapsed=elapsed))

        return each_part(run, self)

    def fixing_count(self, maturity: Number) -> Number:
        """How many fixings fall after today, up to `maturity`. NumPy inputs give NumPy counts."""
        monitoring = self.clock.monitoring
        if isinstance(monitoring, Fixings):
            times = monitoring.times
            return ((times > ROUND_OFF) & (times <= maturity[..., None] + ROUND_OFF)).sum(-1)
        return abs((ROUND_OFF - maturity / monitoring) // 1)

    def fixing_times(self, maturity: Number, size: int) -> tuple[Number, Number]:
        """The times of the next `size` fixings on a new last axis, and which of them exist.

        Entries past the last fixing are at `maturity`.
        """
        monitoring, maturity = self.clock.monitoring, jnp.asarray(maturity)
        index, count = jnp.arange(size), self.fixing_count(maturity)[..., None]
        if isinstance(monitoring, Fixings):
            listed = jnp.asarray(monitoring.times)
            past = jnp.sum(listed <= ROUND_OFF, axis=-1, keepdims=True)
            times = jnp.take_along_axis(listed, past + index, axis=-1, mode="clip")
        else:
            times = maturity[..., None] - (count - 1 - index) * jnp.asarray(monitoring)[..., None]
        exists = index < count
        return jnp.where(exists & (times < maturity[..., None]), times, maturity[..., None]), exists


class Watch(AnyWatch):
    """One barrier, or a corridor's lower and upper one, and the clock that they drive.

    `clock` is the trigger without its levels.
    """

    barriers: tuple[Barrier, ...]
    clock: Any

    @classmethod
    def of(cls, trigger: Trigger) -> Self:
        """The watch that `trigger` describes."""
        barriers = tuple(
            Barrier.unchecked(level=level, side=side)
            for level, side in ((trigger.below, _DOWN), (trigger.above, _UP))
            if level is not None
        )
        return cls.unchecked(barriers=barriers, clock=trigger.altered(below=None, above=None))

    def conditions(self) -> Iterator[Condition]:
        if self.is_corridor:
            yield from corridor_conditions(*(barrier.level for barrier in self.barriers))

    @property
    def parts(self) -> tuple[Self]:
        """The watches with one clock each."""
        return (self,)

    def beyond(self, spot: Real, time: Real = 0.0) -> Number:
        """Whether `spot` is on or beyond any barrier."""
        return functools.reduce(operator.or_, (b.beyond(spot, time) for b in self.barriers))


def each_part(change: Callable[[Watch], Watch], watch: AnyWatch | None) -> Any:
    """`watch`, if there is one, with `change` made to each of its parts."""
    return jax.tree.map(change, watch, is_leaf=lambda node: isinstance(node, Watch))
