"""Options as users write them, and as methods see them."""

from typing import Any, Self

import numpy as np

from jaxparis.contracts.payoffs import Payoff
from jaxparis.contracts.rounding import unrounded
from jaxparis.contracts.triggers import Trigger
from jaxparis.contracts.watch import Watch
from jaxparis.numerics.pytree import Node, Number, number, static
from jaxparis.numerics.rules import FLAG, NON_NEGATIVE


class Contract(Node):
    """Anything that can be priced."""

    def terms(self) -> Any:
        """The form that methods take. Contracts that share a kernel share its structure."""
        return self

    def scale(self, spot: Number) -> Number:
        """The size of the amounts at stake, against which an error is judged."""
        raise NotImplementedError

    def after(self, time: Number, spot: Number) -> Self:
        """The terms once `time` years have passed at a fixed `spot`. Theta is the slope of this."""
        return self.aged(time)


class Option(Contract):
    """A payoff at `maturity`, perhaps knocked in or out by a trigger.

    A knock-out pays `rebate` when it fires, or at maturity if `rebate_at="maturity"`. A knock-in
    pays it at maturity if it has never fired.
    """

    payoff: Payoff
    maturity: Number = number(NON_NEGATIVE, date=True)
    knock_in: Trigger | None = None
    knock_out: Trigger | None = None
    exercise: str = static(default="european")
    rebate: Number = number(NON_NEGATIVE, default=0.0)
    rebate_at: str | None = static(default=None)

    def check_structure(self) -> None:
        if not isinstance(self.payoff, Payoff):
            raise ValueError(f"Option.payoff must be a payoff such as Call, not {self.payoff!r}")
        if self.knock_in is not None and self.knock_out is not None:
            raise ValueError("Option takes at most one of knock_in and knock_out, and has both")
        if not isinstance(self.trigger, Trigger | None):
            name = "knock_out" if self.knock_in is None else "knock_in"
            raise ValueError(f"Option.{name} must be a trigger such as Touch, not {self.trigger!r}")
        if self.exercise not in ("european", "american"):
            raise ValueError(
                f"Option.exercise must be 'european' or 'american', not {self.exercise!r}"
            )
        if self.rebate_at not in (None, "trigger", "maturity"):
            raise ValueError(
                f"Option.rebate_at must be 'trigger' or 'maturity', not {self.rebate_at!r}"
            )
        if self.rebate_at == "trigger" and self.knock_in is not None:
            raise ValueError("Option.rebate_at cannot be 'trigger': a knock-in pays at maturity")

    @property
    def trigger(self) -> Trigger | None:
        """The knock-in or the knock-out, if there is one."""
        return self.knock_out if self.knock_in is None else self.knock_in

    def with_trigger(self, trigger: Trigger) -> Self:
        """The option with another trigger in place of its own, not validated."""
        return self.altered(**{"knock_out" if self.knock_in is None else "knock_in": trigger})

    def terms(self) -> "Terms":
        trigger, maturity = self.trigger, self.maturity
        if trigger is not None:
            trigger, maturity = unrounded(trigger, maturity)
        return Terms.unchecked(
            payoff=self.payoff.shared_form(),
            maturity=maturity,
            watch=None if trigger is None else Watch.of(trigger),
            knocks_in=np.float64(self.knock_in is not None),
            rebate=self.rebate,
            rebate_at_trigger=np.float64(self.knock_in is None and self.rebate_at != "maturity"),
            american=self.exercise == "american",
        )


class Terms(Contract):
    """An option with its kinds turned into numbers, so that one kernel serves them all.

    `payoff` is a `Ramp`, a `Binary` or a user's own. Call it with prices for what it pays.
    """

    payoff: Any
    maturity: Number = number(NON_NEGATIVE, date=True)
    watch: Any = None
    knocks_in: Number = number(FLAG, default=False)
    rebate: Number = number(NON_NEGATIVE, default=0.0)
    rebate_at_trigger: Number = number(FLAG, default=False)
    american: bool = static(default=False)

    def scale(self, spot: Number) -> Number:
        return self.payoff.size(spot) + self.rebate

    def after(self, time: Number, spot: Number) -> Self:
        aged = self.aged(time)
        return aged if self.watch is None else aged.altered(watch=aged.watch.run_on(time, spot))
