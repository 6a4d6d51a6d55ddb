"""The clauses of a convertible bond that depend on the share price.

Levels are share prices today. A reset moves every level, and the conversion price, in one
proportion. Amounts are in currency per bond, and times are years from today.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxparis.contracts.schedules import ROUND_OFF, Schedule
from jaxparis.contracts.triggers import Trigger
from jaxparis.contracts.watch import Watch
from jaxparis.numerics.lists import ascending
from jaxparis.numerics.pytree import Floats, FloatsOr, Node, Number, Real, number, static
from jaxparis.numerics.rules import (
    FLAG,
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    Condition,
    array_module,
)

__all__ = ["ConditionalPut", "ContingentConversion", "IssuerCall", "MakeWhole", "Reset"]


class Right(Node):
    """A right that opens at `start`, and holds while the condition of its `trigger` does.

    Closes before `start` count towards the trigger, unless `counts_early` is False.
    """

    counts_early: bool = static(default=True, kw_only=True)

    if TYPE_CHECKING:  # Each clause has these fields, in a place of its own.

        @property
        def trigger(self) -> Any: ...
        @property
        def start(self) -> Number: ...

    def check_structure(self) -> None:
        if not isinstance(self.counts_early, bool):
            raise ValueError(
                f"{type(self).__name__}.counts_early must be True or False, "
                f"not {self.counts_early!r}"
            )

    def require_fixings(self) -> None:
        """Raise a ValueError unless the trigger counts closes."""
        if not isinstance(self.trigger, Trigger) or self.trigger.monitoring is None:
            raise ValueError(
                f"{type(self).__name__}.trigger must be a trigger that counts closes, such as "
                f"MovingWindow(15, 30, below=85, monitoring=1/252), not {self.trigger!r}"
            )

    @property
    def watch(self) -> Watch:
        """The trigger as methods see it. Its levels are inactive while closes do not count."""
        watch = Watch.of(self.trigger)
        if self.counts_early:
            return watch
        barriers = tuple(b.altered(level=self._from_start(b.level)) for b in watch.barriers)
        return watch.altered(barriers=barriers)

    def _from_start(self, level: jax.Array | Schedule) -> Schedule:
        start = self.start[..., None]
        if isinstance(level, Schedule):
            return level.altered(times=array_module(level.times, start).maximum(level.times, start))
        return Schedule.unchecked(times=start, values=level[..., None])

    def has_started(self, time: ArrayLike) -> Real:
        """Whether `time` is `start` or later."""
        return time >= self.start - ROUND_OFF


class IssuerCall(Right):
    """The issuer's right to redeem the bond.

    A called holder takes the better of the shares and the price with accrued interest.

    Args:
        price: the clean price, or a `Schedule` of it.
        trigger: the right holds while its condition does, and lapses with it. None is a hard call.
        start: the end of the non-call period.
        notice: the years from the call to the redemption.
        at_once: whether the issuer calls as soon as it may, or only to lower the bond's value.
        probability: with `at_once`, the chance that it calls at a close where the condition holds.
        pause: the years until the clock starts again from empty, if it does not call.
        opens_conversion: whether a called holder may convert outside the conversion period.
        counts_early: whether closes before `start` count towards the trigger.

    >>> import jaxparis as jp
    >>> trigger = jp.MovingWindow(15, 30, above=130, monitoring=1 / 252)
    >>> call = jp.IssuerCall(100, trigger, start=0.5, at_once=True, probability=0.5, pause=0.25)
    >>> float(call.price_at(0.25)), float(call.price_at(1.0))
    (inf, 100.0)
    """

    price: FloatsOr[Schedule] = number(NON_NEGATIVE, also=(Schedule,))
    trigger: Trigger | None = None
    start: Floats = number(default=0.0, date=True)
    notice: Floats = number(NON_NEGATIVE, default=0.0)
    at_once: Floats = number(FLAG, default=False)
    probability: Floats = number(FRACTION, default=1.0)
    pause: Floats = number(NON_NEGATIVE, default=0.0)
    opens_conversion: Floats = number(FLAG, default=True, kw_only=True)

    def check_structure(self) -> None:
        super().check_structure()
        if not isinstance(self.trigger, Trigger | None):
            raise ValueError(
                f"IssuerCall.trigger must be a trigger such as Parisian, not {self.trigger!r}"
            )

    def conditions(self) -> Iterator[Condition]:
        if isinstance(self.price, Schedule):
            lowest = self.price.values.min(-1)
            yield Condition("price", "zero or more at all times", lowest >= 0, lowest)
        counts_closes = self.trigger is not None and self.trigger.monitoring is not None
        holds = (self.probability == 1) | ((self.at_once > 0) & counts_closes)
        wording = "1 unless the call is at_once and its trigger counts closes"
        yield Condition("probability", wording, holds, self.probability)

    def price_at(self, time: ArrayLike) -> jax.Array:
        """The clean price at `time`: infinite before `start`, or while a schedule has none."""
        price = self.price.at(time, jnp.inf) if isinstance(self.price, Schedule) else self.price
        return jnp.where(self.has_started(time), price, jnp.inf)


class Reset(Right):
    """The issuer's right to lower the conversion price, at a close where the condition holds.

    Whether or not it does, this clock then starts again from empty. A reset also empties the clock
    of the conditional put, and leaves that of the call.

    Args:
        trigger: a trigger that counts closes.
        probability: the chance that the issuer resets.
        to: the new conversion price, as a multiple of the close. It never rises.
        floor: the lowest conversion price.
        pause: the years until the clock starts again, if there was no reset.
        start: the first date on which it may.
        counts_early: whether closes before `start` count towards the trigger.

    >>> import jaxparis as jp
    >>> trigger = jp.MovingWindow(15, 30, below=8.5, monitoring=1 / 252)
    >>> reset = jp.Reset(trigger, probability=0.1, to=1.05, floor=5.2, pause=0.25)
    >>> bond = jp.ConvertibleBond(face=100, maturity=6, conversion_ratio=10, reset=reset)
    >>> list(bond.watches)
    ['reset']
    """

    trigger: Trigger
    probability: Floats = number(FRACTION, default=1.0)
    to: Floats = number(POSITIVE, default=1.0)
    floor: Floats = number(NON_NEGATIVE, default=0.0)
    pause: Floats = number(NON_NEGATIVE, default=0.0)
    start: Floats = number(default=0.0, date=True)

    def check_structure(self) -> None:
        super().check_structure()
        self.require_fixings()


class ConditionalPut(Right):
    """The holder's right to sell the bond back, at a close where the condition holds.

    Args:
        price: the clean price. Accrued interest is paid with it.
        trigger: a trigger that counts closes.
        start: the first date on which the holder may.
        counts_early: whether closes before `start` count towards the trigger.

    >>> import jaxparis as jp
    >>> trigger = jp.Parisian(30 / 252, below=7, monitoring=1 / 252)
    >>> put = jp.ConditionalPut(100, trigger, start=4, counts_early=False)
    >>> [bool(put.watch.beyond(6.5, time)) for time in (3.9, 4.1)]
    [False, True]
    """

    price: Floats = number(NON_NEGATIVE)
    trigger: Trigger
    start: Floats = number(default=0.0, date=True)

    def check_structure(self) -> None:
        super().check_structure()
        self.require_fixings()


class MakeWhole(Node):
    """The extra shares that a bond converts into after a call.

    They are bilinear in the table, flat before and after its dates, and none outside its prices.

    Args:
        times: the ascending dates of the table's rows.
        spots: the ascending share prices of its columns.
        shares: `shares[i, j]` for each bond that is called at `times[i]` and `spots[j]`.

    >>> import jaxparis as jp
    >>> table = jp.MakeWhole(times=[0, 2], spots=[40, 80], shares=[[0.5, 0.1], [0.3, 0.0]])
    >>> round(float(table.at(60, time=1)), 3), float(table.at(81, time=1))
    (0.225, 0.0)
    """

    times: Floats = number(axes=1, date=True)
    spots: Floats = number(POSITIVE, axes=1)
    shares: Floats = number(NON_NEGATIVE, axes=2)

    def check_structure(self) -> None:
        expected = (self.times.shape[-1], self.spots.shape[-1])
        if self.shares.shape[-2:] != expected or 0 in expected:
            raise ValueError(
                f"MakeWhole.shares needs a row per time and a column per spot, {expected}, "
                f"not {self.shares.shape[-2:]}"
            )

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)
        yield ascending("spots", self.spots)

    def at(self, spot: ArrayLike, time: ArrayLike) -> jax.Array:
        """The extra shares of one table, at one `time` and any array of share prices."""
        row = jax.vmap(jnp.interp, (None, None, 1))(time, self.times, self.shares)
        return jnp.interp(spot, self.spots, row, left=0.0, right=0.0)


class ContingentConversion(Node):
    """The holder may convert only while the share is high, or on a call, or at the last moment.

    This is an approximation: the test is of the price at the time. An indenture tests the closes
    of the quarter before, and opens conversion for a whole quarter.

    Args:
        level: the lowest share price at which conversion is open.
        end: the date from which it is open at any price. By default there is none.

    >>> import jaxparis as jp
    >>> float(jp.ContingentConversion(level=65, end=4.75).level_at(4.8))
    0.0
    """

    level: Floats = number(POSITIVE)
    end: FloatsOr[None] = number(default=None, date=True)

    def level_at(self, time: ArrayLike) -> ArrayLike:
        """The lowest share price at which conversion is open at `time`."""
        if self.end is None:
            return self.level
        return jnp.where(time >= self.end - ROUND_OFF, 0.0, self.level)
