"""Step options, as in Linetsky, "Step Options": a knock-out by degrees, for each moment beyond."""

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.corridors import BEYOND, CorridorProduct
from jaxparis.contracts.program import Decay, End, Event, Moment, Tally
from jaxparis.contracts.schedules import Schedule
from jaxparis.contracts.watch import Watch
from jaxparis.numerics.pytree import Floats, FloatsOr, Number, number
from jaxparis.numerics.rules import FRACTION, NON_NEGATIVE


class StepOption(CorridorProduct):
    """Pays its payoff times exp(−`decay` × the time beyond). A fixing counts for its step.

    Args:
        payoff: such as `Call(100)`.
        maturity: in years from today.
        decay: the knock-out rate, per year beyond.
        below, above: the barrier, or both for a corridor.
        monitoring: None for a continuous watch, the years between fixings, or `Fixings`.
        elapsed: the years beyond up to today.

    >>> import jaxparis as jp
    >>> option = jp.StepOption(jp.Call(100), 0.5, decay=26.34, below=95)
    >>> round(float(jp.price(option, jp.BlackScholes(100, 0.6, 0.05))), 3)
    10.794
    """

    decay: Floats = number(NON_NEGATIVE)
    elapsed: Floats = number(NON_NEGATIVE, default=0.0, kw_only=True)
    left: FloatsOr[None] = number(FRACTION, default=None, kw_only=True)
    """The tally on fixings: the fraction of the payoff that survives the time after `elapsed`."""

    tally_field: ClassVar[str] = "left"

    def check_structure(self) -> None:
        steps = isinstance(self.below, Schedule) or isinstance(self.above, Schedule)
        if steps and self.monitoring is None:
            raise ValueError("StepOption takes a Schedule only on fixings: give monitoring")
        super().check_structure()

    def unrounded(self) -> Self:
        option = super().unrounded()
        return option if self.monitoring is None else option.altered(left=np.float64(1.0))

    def following(self, earlier: Self) -> Self:
        if self.left is None:
            return self
        lost = -jnp.log(jnp.maximum(self.left, 1e-300))
        return self.decayed(lost / jnp.maximum(self.decay, 1e-300)).altered(left=earlier.left)

    @property
    def continuous_decay(self) -> Decay | None:
        return Decay(Watch.of(self.touch), self.decay) if self.monitoring is None else None

    def decayed(self, years: Number) -> Self:
        return self.altered(elapsed=self.elapsed + years)

    def at_fixing(self, now: Moment) -> list[Event]:
        if self.left is None:
            return []
        return [Tally(keep=jnp.exp(-self.decay * self.touch.step), clock=BEYOND)]

    def on_date(self, now: Moment) -> list[Event]:
        pays = self.payoff(now.prices) * jnp.exp(-self.decay * self.elapsed)
        return [End(pays) if self.left is None else End(0.0, per_tally=pays)]
