"""Triggers, each with the rule of its clock.

On fixings or on a lattice a clock is an automaton: `start` gives its state, `tick` moves it by one
observation, and `fired` reads it. Watched continuously, it is described by `time_left`.
NumPy inputs give NumPy results, so a clock can be sized or replayed without a compile.
"""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import TIE, Fixings, Schedule
from jaxparis.contracts.slips import warn_of_slip
from jaxparis.numerics.printing import written
from jaxparis.numerics.pytree import Floats, FloatsOr, Node, Number, Real, number, static
from jaxparis.numerics.rules import (
    COUNT,
    FLAG,
    NON_NEGATIVE,
    POSITIVE,
    Condition,
    array_module,
    as_written,
    is_traced,
)

_COUNT_SLACK = 1e-6
"""A window within this many steps of a whole count is that count."""


class Trigger(Node):
    """A barrier or a corridor, and how it is watched. A price on a barrier is beyond it.

    `monitoring` is None for a continuous watch, the years between fixings counted back from
    maturity, or `Fixings`. `triggered` says that it fired before the valuation date.
    """

    below: FloatsOr[Schedule | None] = number(
        POSITIVE, default=None, also=(Schedule,), kw_only=True
    )
    above: FloatsOr[Schedule | None] = number(
        POSITIVE, default=None, also=(Schedule,), kw_only=True
    )
    monitoring: FloatsOr[Fixings | None] = number(
        POSITIVE, default=None, also=(Fixings,), kw_only=True
    )
    triggered: Floats = number(FLAG, default=False, kw_only=True)

    def __post_init__(self) -> None:
        # A close of 110.1 is on a barrier of float32(110.1), whichever way that was rounded.
        if self.monitoring is not None:
            vars(self).update(below=as_written(self.below), above=as_written(self.above))
        super().__post_init__()

    def check_structure(self) -> None:
        if self.below is None and self.above is None:
            raise ValueError(f"{type(self).__name__} needs a barrier: give below, above or both")

    def conditions(self) -> Iterator[Condition]:
        if isinstance(self.below, Schedule):
            lowest, highest = self.below.values.min(-1), self.below.values.max(-1)
            yield Condition("below", "zero or more at all times", lowest >= 0, lowest)
            yield Condition("below", "finite at all times", highest < np.inf, highest)
        if isinstance(self.above, Schedule):
            lowest = self.above.values.min(-1)
            yield Condition("above", "positive at all times", lowest > 0, lowest)
        if self.below is not None and self.above is not None:
            yield from corridor_conditions(self.below, self.above)

    def warn_of_slips(self, life: Number) -> None:
        """Warn of a whole number of years that was likely meant as days, or as fixings a year."""
        if self.monitoring is not None and not isinstance(self.monitoring, Fixings):
            remedy = "it is the years between fixings, so for {0:g} a year write 1 / {0:g}"
            if not is_traced(self.monitoring, life):  # One fixing at maturity is no mistake.
                self._warn_of_count("monitoring", np.where(self.monitoring == life, 0, 1), remedy)

    def _warn_of_count(self, name: str, life: Real, remedy: str) -> None:
        years = vars(self)[name]
        if not is_traced(years, life):
            years, life = np.asarray(years), np.asarray(life)
            is_slip = (years >= 2) & (years % 1 == 0) & (years > life) & (life > 0)
            warn_of_slip(f"{type(self).__name__}.{name}", years, is_slip, remedy)

    @property
    def step(self) -> Number:
        """The years that one fixing counts for, or None if the watch is continuous."""
        return self.monitoring.step if isinstance(self.monitoring, Fixings) else self.monitoring

    def start(self, step: Number) -> Number:
        """The clock's state today, when an observation counts for `step` years."""
        raise NotImplementedError

    def tick(self, state: Number, beyond: Real) -> Number:
        """The state after one more observation."""
        raise NotImplementedError

    def fired(self, state: Number, step: Real) -> Number:
        """Whether the trigger's condition holds in this state."""
        raise NotImplementedError

    def with_state(self, state: Real, step: Real) -> Self:
        """The trigger whose clock starts in this state."""
        raise NotImplementedError


def corridor_conditions(below: Any, above: Any) -> Iterator[Condition]:
    """The lower level must lie under the upper one, whenever either of them steps."""
    stepping = [level for level in (below, above) if isinstance(level, Schedule)]
    if not stepping:
        yield Condition("below", "less than above", below < above, below)
    for schedule in stepping:
        times = jnp.moveaxis(schedule.times, -1, 0)
        rank = max(x.values.ndim - 1 if isinstance(x, Schedule) else x.ndim for x in (below, above))
        times = jnp.expand_dims(times, range(1, 1 + max(rank + 1 - times.ndim, 0)))
        low = below.at(times, 0.0) if isinstance(below, Schedule) else below
        high = above.at(times, np.inf) if isinstance(above, Schedule) else above
        worst = jnp.where(low < high, 0.0, low).max(0)
        yield Condition("below", "less than above at all times", (low < high).all(0), worst)


class CountingTrigger(Trigger):
    """A trigger whose clock is one number: the time, or the observations, counted so far."""

    resets: ClassVar[bool]
    """Whether the count returns to zero when the price is inside."""

    @property
    def span(self) -> tuple[Real, Real]:
        """The window, and how much of it has elapsed."""
        raise NotImplementedError

    def needed(self, step: Real) -> Number:
        """The count at which it fires."""
        steps = self.span[0] / step
        xp = array_module(steps)
        return xp.maximum(xp.ceil(steps - _COUNT_SLACK), 1.0)

    def start(self, step: Number) -> Number:
        steps = self.span[1] / step
        return array_module(steps).floor(steps + _COUNT_SLACK)

    def tick(self, state: Number, beyond: Real) -> Number:
        xp = array_module(state, beyond, self.resets)
        return xp.where(beyond, state + 1, xp.where(self.resets, 0, state))

    def fired(self, state: Number, step: Real) -> Number:
        return state >= self.needed(step)

    def time_left(self, beyond: Real) -> Any:
        """The further time beyond that fires a continuous clock, given where the spot is."""
        window, elapsed = self.span
        return window - (jnp.where(beyond, elapsed, 0.0) if self.resets else elapsed)

    def is_full(self, beyond: Number) -> Number:
        """Whether a continuous clock fires at once, given where the spot is."""
        window, elapsed = self.span
        has_run = beyond if self.resets else beyond | (elapsed > 0)
        return has_run & (self.time_left(beyond) <= TIE * window)


class Touch(CountingTrigger):
    """Fires at the first observation beyond the barrier.

    Args:
        below, above: the barrier, or both for a corridor: a price or a `Schedule`.
        monitoring: None for a continuous watch, the years between fixings, or `Fixings`.
        triggered: whether it fired before today.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Touch(above=130))
    >>> round(float(jp.price(option, market)), 4)
    3.3329
    """

    resets: ClassVar[bool] = True

    @property
    def span(self) -> tuple[Real, Real]:
        return 0.0, 0.0

    def with_state(self, state: Real, step: Real) -> Self:
        return self


class WindowTrigger(CountingTrigger):
    """A trigger that fires after `window` years beyond, of which `elapsed` have been counted."""

    window: Floats = number(NON_NEGATIVE)
    elapsed: Floats = number(NON_NEGATIVE, default=0.0)

    @property
    def span(self) -> tuple[Real, Real]:
        return self.window, self.elapsed

    def with_state(self, state: Real, step: Real) -> Self:
        return self.altered(elapsed=state * step)

    def warn_of_slips(self, life: Number) -> None:
        super().warn_of_slips(life)
        if not is_traced(self.elapsed) and not np.any(self.elapsed):
            remedy = "it is in years, and outlasts the contract. For {0:g} days write {0:g} / 252"
            self._warn_of_count("window", life, remedy)

    def written(self, name: str) -> str:
        """On fixings, the window and its elapsed part are a count of closes times their step."""
        value, step = vars(self).get(name), self.step
        if name in ("window", "elapsed") and step is not None and not is_traced(value, step):
            closes = np.asarray(value) / step
            if (
                np.any(value)
                and np.ndim(step) == 0
                and np.allclose(closes, closes.round(), 0, 1e-4)
            ):
                return f"{written(closes.round())} closes"
        return super().written(name)


class Parisian(WindowTrigger):
    """Fires after `window` years beyond the barrier without a break.

    Args:
        window: in years, so ten trading days are 10/252.
        elapsed: the years that the price has been beyond by today.
        below, above: the barrier, or both for a corridor: a price or a `Schedule`.
        monitoring: None for a continuous watch, the years between fixings, or `Fixings`.
        triggered: whether it fired before today.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Parisian(10 / 252, above=130))
    >>> round(float(jp.price(option, market)), 4)
    5.0871
    """

    resets: ClassVar[bool] = True


class ParAsian(WindowTrigger):
    """Fires after `window` years beyond the barrier in all.

    Args:
        window: in years, so ten trading days are 10/252.
        elapsed: the years that the price has spent beyond by today.
        below, above: the barrier, or both for a corridor: a price or a `Schedule`.
        monitoring: None for a continuous watch, the years between fixings, or `Fixings`.
        triggered: whether it fired before today.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.ParAsian(10 / 252, above=130))
    >>> round(float(jp.price(option, market)), 4)
    4.5245
    """

    resets: ClassVar[bool] = False


class MovingWindow(Trigger):
    """Fires when `hits` of the last `of` fixings were beyond the barrier.

    `history` flags the recent fixings that were beyond, oldest first. Fixings before it count as
    inside. The clock's state is the last `of` flags, on a last axis.

    Args:
        hits: a whole number, at most `of`.
        of: one whole number for the whole batch.
        history: flags on a last axis, or text such as "00110".
        below, above: the barrier, or both for a corridor: a price or a `Schedule`.
        monitoring: the years between fixings, or `Fixings`. It is required.
        triggered: whether it fired before today.

    >>> import jaxparis as jp
    >>> jp.MovingWindow(20, 30, history="011", above=130, monitoring=1 / 252).history.tolist()
    [0.0, 1.0, 1.0]
    """

    hits: Floats = number(COUNT)
    of: int = static()
    history: Floats = number(FLAG, default=(), axes=1)

    def __post_init__(self) -> None:
        if isinstance(self.history, str):
            if self.history.strip("01"):
                raise ValueError(f"MovingWindow.history must be 0s and 1s, not {self.history!r}")
            vars(self)["history"] = [int(flag) for flag in self.history]
        if self.history is None:
            vars(self)["history"] = ()
        super().__post_init__()

    def check_structure(self) -> None:
        super().check_structure()
        if not isinstance(self.of, int | float | np.number) or not COUNT.holds(self.of):
            raise ValueError(f"MovingWindow.of must be one whole number, 1 or more, not {self.of}")
        vars(self)["of"] = int(self.of)
        if self.monitoring is None:
            raise ValueError("MovingWindow counts fixings: give monitoring, such as 1/252")

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        yield Condition("hits", f"at most of ({self.of})", self.hits <= self.of, self.hits)

    def start(self, step: Number) -> Number:
        xp = array_module(self.history, step)
        recent = xp.asarray(self.history)[..., -self.of :]
        return xp.pad(recent, [(0, 0)] * (recent.ndim - 1) + [(self.of - recent.shape[-1], 0)])

    def tick(self, state: Number, beyond: Real) -> Number:
        xp = array_module(state, beyond)
        shape = np.broadcast_shapes(state.shape[:-1], np.shape(beyond))
        kept = xp.broadcast_to(state[..., 1:], (*shape, self.of - 1))
        newest = xp.broadcast_to(beyond, shape)[..., None].astype(state.dtype)
        return xp.concatenate([kept, newest], axis=-1)

    def fired(self, state: Number, step: Real) -> Number:
        return state.sum(axis=-1) >= self.hits

    def with_state(self, state: Real, step: Real) -> Self:
        return self.altered(history=state)
