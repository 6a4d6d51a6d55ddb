"""Soft barriers, which knock an option in or out by degrees."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp

from jaxparis.contracts.schedules import Schedule
from jaxparis.contracts.triggers import Touch
from jaxparis.numerics.pytree import Floats, Number, Real, number
from jaxparis.numerics.rules import FRACTION, POSITIVE, Condition

__all__ = ["SoftBarrier"]


class SoftBarrier(Touch):
    """Fires in proportion to how far the price's extreme goes from the barrier towards `full`.

    `SoftBarrier(below=90, full=80)` has knocked 30% of the option in or out once the lowest
    price is 87. `reached` is the share that earlier prices have knocked already. A rebate is paid
    in the same proportions.

    Args:
        full: the price at which all has fired.
        reached: a share from 0 to 1.
        below, above: the barrier, a fixed price. Give one of the two.
        monitoring: None for a continuous watch, the years between fixings, or `Fixings`.
        triggered: whether it fired before today.

    >>> import jaxparis as jp
    >>> jp.SoftBarrier(below=90, full=80)
    SoftBarrier(full=80, below=90)
    """

    full: Floats = number(POSITIVE)
    reached: Floats = number(FRACTION, default=0.0)

    def check_structure(self) -> None:
        super().check_structure()
        if self.below is not None and self.above is not None:
            raise ValueError("SoftBarrier takes one of below and above, and has both")
        if isinstance(self.below, Schedule) or isinstance(self.above, Schedule):
            raise ValueError("SoftBarrier takes a fixed level, not a Schedule")

    def conditions(self) -> Iterator[Condition]:
        if self.below is not None:
            yield Condition("full", "at most below", self.full <= self.below, self.full)
        if self.above is not None:
            yield Condition("full", "at least above", self.full >= self.above, self.full)

    def shares(self, level: Number, side: Number, spot: Number) -> tuple[Number, Number]:
        """The share that fired before today and the share by now, for a range from `level`."""
        before = jnp.where(self.triggered > 0, 1.0, self.reached)
        if self.monitoring is not None:
            return before, before
        width, depth = side * (self.full - level), side * (spot - level)
        now = jnp.where(depth >= width, 1.0, depth / jnp.where(width > 0, width, 1.0))
        return before, jnp.where((depth >= 0) & (now >= before), now, before)

    def deepened(self, level: Number, side: Number, closes: Number, counted: Real) -> Self:
        """The barrier with `reached` grown by those of `closes`, on a last axis, that count."""
        inside = jnp.expand_dims(level - side * level / 2, -1)
        extreme = side * (jnp.expand_dims(side, -1) * jnp.where(counted, closes, inside)).max(-1)
        _, reached = self.altered(monitoring=None).shares(level, side, extreme)
        return self.altered(reached=reached)
