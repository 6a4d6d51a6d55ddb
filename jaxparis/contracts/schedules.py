"""Lists over time. Their last axis is time and does not broadcast; any axes before it do."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxparis.numerics.lists import ascending, check_lengths, pick
from jaxparis.numerics.pytree import Floats, Node, Number, Real, number
from jaxparis.numerics.rules import POSITIVE, Condition, Rule

TRADING_DAYS = 252
"""A business day, and a daily fixing, count for one over this many years."""
ROUND_OFF = 1e-9
"""Times closer than this, in years or as a share of a step, count as equal."""
INSTANT = 3 * ROUND_OFF
"""This long before a date, what falls on the date has not happened yet."""
TIE = 3e-14
"""The relative tolerance of a continuous clock: floating-point error and no more."""

_NOT_NAN = Rule("a number", lambda x: x == x)


class Fixings(Node):
    """Fixings at ascending `times`, each of which counts for `step` years on a clock.

    Those at or before the valuation date, or after maturity, are ignored.

    Args:
        times: in years from today, on a last axis.
        step: in years; a trading day by default.

    >>> import jaxparis as jp
    >>> jp.Touch(above=120, monitoring=jp.Fixings([0.25, 0.5, 1]))
    Touch(above=120, monitoring=Fixings(times=[0.25, 0.5, 1]))
    """

    times: Floats = number(axes=1, date=True)
    step: Floats = number(POSITIVE, default=1 / TRADING_DAYS)

    def check_structure(self) -> None:
        check_lengths(self, "times")

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)


class Schedule(Node):
    """A value that steps: each of `values` holds from its time on.

    As a barrier it is inactive before its first time, and wherever the level is out of reach:
    0 for `below`, infinity for `above`.

    Args:
        times: in years from today, ascending on a last axis.
        values: one for each time.

    >>> import jaxparis as jp
    >>> float(jp.Schedule([0, 0.5], [120, 130]).at(0.75, before=0.0))
    130.0
    """

    times: Floats = number(axes=1, date=True)
    values: Floats = number(_NOT_NAN, axes=1)

    def check_structure(self) -> None:
        check_lengths(self, "times", "values")

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)

    def at(self, time: ArrayLike, before: Real) -> Number:
        """The value in force at `time`, or `before` if none is yet."""
        started = jnp.sum(self.times <= jnp.asarray(time)[..., None] + ROUND_OFF, axis=-1)
        return jnp.where(started > 0, pick(self.values, jnp.maximum(started - 1, 0)), before)
