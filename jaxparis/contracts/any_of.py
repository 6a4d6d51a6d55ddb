"""`AnyOf`: two triggers on one price, and the watch that they make together."""

import functools
from collections.abc import Iterator
from typing import Any

import jax

from jaxparis.contracts.schedules import ROUND_OFF, Fixings, Schedule
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.triggers import Touch, Trigger
from jaxparis.contracts.watch import AnyWatch, Barrier, Watch
from jaxparis.numerics.pytree import Converted, Node, Number
from jaxparis.numerics.rules import Condition, array_module


class AnyOf(Node):
    """A trigger that fires when either of two does. Each has its own clock, window and level.

    Both are watched in the same way: continuously, or on the same fixings.

    Args:
        first, second: triggers with a clock, or further `AnyOf`s.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> either = jp.AnyOf(jp.Touch(below=80), jp.Touch(above=130))
    >>> round(float(jp.price(jp.Option(jp.Cash(1), 1.0, knock_in=either), market)), 4)
    0.429
    """

    first: Converted["Trigger | AnyOf", Any]
    second: Converted["Trigger | AnyOf", Any]

    def check_structure(self) -> None:
        for name, part in vars(self).items():
            if not isinstance(part, Trigger | AnyOf) or isinstance(part, SoftBarrier):
                raise ValueError(f"AnyOf.{name} must be a trigger with a clock, not {part!r}")
        check_monitoring("AnyOf", self.first, self.second)

    def conditions(self) -> Iterator[Condition]:
        return same_fixings(self.first, self.second)

    @property
    def monitoring(self) -> Any:
        return self.first.monitoring

    @property
    def step(self) -> Number:
        """The years that one fixing counts for, or None if the watch is continuous."""
        return self.first.step

    @property
    def triggered(self) -> Number:
        """Whether either fired before the valuation date."""
        return 1 - (1 - self.first.triggered) * (1 - self.second.triggered)


def check_monitoring(owner: str, first: Trigger | AnyOf, second: Trigger | AnyOf) -> None:
    """Raise a ValueError unless two triggers are watched in the same way."""
    ways = {(x.monitoring is None, _list_length(x)) for x in (first, second)}
    if len(ways) > 1:
        raise ValueError(
            f"{owner} needs the same monitoring on both triggers, "
            f"not {first.monitoring} and {second.monitoring}"
        )


def _list_length(trigger: Trigger | AnyOf) -> int:
    return trigger.monitoring.times.shape[-1] if isinstance(trigger.monitoring, Fixings) else 0


def same_fixings(first: Trigger | AnyOf, second: Trigger | AnyOf) -> Iterator[Condition]:
    """The condition that two triggers have the same fixings, if any."""
    if first.monitoring is None:
        return
    same = abs(first.step - second.step) <= ROUND_OFF
    if _list_length(first):
        same &= (abs(first.monitoring.times - second.monitoring.times) <= ROUND_OFF).all(-1)
    yield Condition("monitoring", "the same on both triggers", same, second.step)


def parts_of(trigger: Trigger | AnyOf) -> list[Trigger]:
    """The triggers with a single clock in `trigger`, however deep."""
    if isinstance(trigger, AnyOf):
        return parts_of(trigger.first) + parts_of(trigger.second)
    return [trigger]


def with_parts(trigger: Trigger | AnyOf, parts: Iterator[Trigger]) -> Any:
    """`trigger` with the next of `parts` in place of each of its own, not validated."""
    if isinstance(trigger, AnyOf):
        return trigger.altered(**{name: with_parts(x, parts) for name, x in vars(trigger).items()})
    return next(parts)


class JointWatch(AnyWatch):
    """Several watches, of which the first to fire decides."""

    parts: tuple[Watch, ...]

    def conditions(self) -> Iterator[Condition]:
        for part in self.parts[1:]:
            yield from same_fixings(self.parts[0].clock, part.clock)

    @property
    def barriers(self) -> tuple[Barrier, ...]:
        return tuple(barrier for part in self.parts for barrier in part.barriers)

    @property
    def clock(self) -> AnyOf:
        clocks = [part.clock for part in self.parts]
        return functools.reduce(lambda x, y: AnyOf.unchecked(first=x, second=y), clocks)


def watch_of(*triggers: Trigger) -> AnyWatch:
    """The watch that fires with the first of `triggers`."""
    if len(triggers) > 1 and all(map(_is_plain_touch, triggers)):
        return Watch.of(_nearest_touch(triggers))
    parts = tuple(map(Watch.of, triggers))
    return parts[0] if len(parts) == 1 else JointWatch.unchecked(parts=parts)


def _is_plain_touch(trigger: Trigger) -> bool:
    steps = isinstance(trigger.below, Schedule) or isinstance(trigger.above, Schedule)
    return type(trigger) is Touch and not steps


def _nearest_touch(touches: tuple[Trigger, ...]) -> Trigger:
    """Touches need no clock, so together they are one on the nearest level of each side."""
    xp = array_module(*jax.tree.leaves(touches))
    fields = {}
    for name, nearest in (("below", xp.maximum), ("above", xp.minimum), ("triggered", xp.maximum)):
        values = [value for touch in touches if (value := getattr(touch, name)) is not None]
        fields[name] = functools.reduce(nearest, values) if values else None
    if fields["below"] is not None and fields["above"] is not None:
        # If the levels cross, every price is beyond one. A corridor of almost no width does that.
        thinnest = fields["above"] * (1 - 1e-15)
        fields["below"] = xp.where(fields["below"] < fields["above"], fields["below"], thinnest)
    return touches[0].altered(**fields)
