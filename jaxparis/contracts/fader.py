"""Faders, and range accruals."""

from collections.abc import Iterator
from typing import ClassVar, Self

import jax.numpy as jnp

from jaxparis.contracts.corridors import BEYOND, CorridorProduct
from jaxparis.contracts.program import End, Event, Moment, Tally
from jaxparis.numerics.pytree import Floats, Number, number
from jaxparis.numerics.rules import NON_NEGATIVE, Condition


class Fader(CorridorProduct):
    """Pays its payoff times the share of fixings that were inside. With `Cash`, a range accrual.

    Args:
        payoff: such as `Call(100)`.
        maturity: in years from today.
        below, above: the ends of the range, or one of them. A price on one is outside.
        monitoring: the years between fixings, or `Fixings`.
        past_fixings, past_inside: how many fixings there were up to today, and how many inside.

    >>> import jaxparis as jp
    >>> accrual = jp.Fader(jp.Cash(100), 1.0, below=90, above=110, monitoring=1 / 252)
    >>> round(float(jp.price(accrual, jp.BlackScholes(100, 0.2, 0.03))), 2)
    56.26
    """

    past_fixings: Floats = number(NON_NEGATIVE, default=0.0, kw_only=True)
    past_inside: Floats = number(NON_NEGATIVE, default=0.0, kw_only=True)

    tally_field: ClassVar[str] = "past_inside"

    def check_structure(self) -> None:
        if self.monitoring is None:
            raise ValueError("Fader counts fixings: give monitoring, such as 1/252")
        super().check_structure()

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        fits = self.past_inside <= self.past_fixings
        yield Condition("past_inside", "at most past_fixings", fits, self.past_inside)

    @property
    def all_fixings(self) -> Number:
        return self.past_fixings + self.watch.fixing_count(self.maturity)

    def following(self, earlier: Self) -> Self:
        passed = earlier.all_fixings - self.all_fixings
        return self.altered(past_fixings=self.past_fixings + passed)

    def at_fixing(self, now: Moment) -> list[Event]:
        return [Tally(add=1.0), Tally(add=-1.0, clock=BEYOND)]

    def on_date(self, now: Moment) -> list[Event]:
        return [End(0.0, per_tally=self.payoff(now.prices) / jnp.maximum(self.all_fixings, 1))]
