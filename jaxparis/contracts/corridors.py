"""What faders and step options share: a payoff, scaled by how the price has kept to a corridor."""

from collections.abc import Iterable, Iterator
from typing import ClassVar, Self

import numpy as np

from jaxparis.contracts.option import Clause
from jaxparis.contracts.payoffs import Payoff, Ramp
from jaxparis.contracts.product import Product
from jaxparis.contracts.schedules import Fixings, Schedule
from jaxparis.contracts.triggers import Touch, Trigger
from jaxparis.numerics.pytree import Floats, FloatsOr, Number, Real, number
from jaxparis.numerics.rules import NON_NEGATIVE, POSITIVE, Condition

BEYOND = "beyond"
"""The name of the clock, which holds after a fixing that is on or past a level."""


class CorridorProduct(Product):
    """A payoff at maturity, with the levels of a corridor and how it is monitored."""

    payoff: Payoff
    maturity: Floats = number(NON_NEGATIVE, date=True)
    below: FloatsOr[Schedule | None] = number(
        POSITIVE, default=None, also=(Schedule,), kw_only=True
    )
    above: FloatsOr[Schedule | None] = number(
        POSITIVE, default=None, also=(Schedule,), kw_only=True
    )
    monitoring: FloatsOr[Fixings | None] = number(
        POSITIVE, default=None, also=(Fixings,), kw_only=True
    )

    latches: ClassVar[bool] = False

    def check_structure(self) -> None:
        owner = type(self).__name__
        if not isinstance(self.payoff, Payoff):
            raise ValueError(f"{owner}.payoff must be a payoff such as Call, not {self.payoff!r}")
        if self.below is None and self.above is None:
            raise ValueError(f"{owner} needs a level: give below, above or both")
        super().check_structure()

    def conditions(self) -> Iterator[Condition]:
        yield from self.touch.conditions()

    @property
    def touch(self) -> Touch:
        own = {name: vars(self)[name] for name in ("below", "above", "monitoring")}
        return Touch.unchecked(**own, triggered=np.float64(0.0))

    @property
    def clauses(self) -> tuple[Clause, ...]:
        return () if self.monitoring is None else (Clause(BEYOND, self.touch),)

    def with_triggers(self, triggers: Iterable[Trigger]) -> Self:
        own = next(iter(triggers), self.touch)
        return self.altered(below=own.below, above=own.above, monitoring=own.monitoring)

    @property
    def is_linear_far_out(self) -> bool:
        return isinstance(self.payoff, Ramp)

    def terms(self) -> Self:
        return self.unrounded().altered(payoff=self.payoff.shared_form())

    def levels(self, time: Real) -> list[Real]:
        return [*self.payoff.breaks()]

    def scale(self, spot: Number) -> Number:
        return self.payoff.shared_form().size(spot)
