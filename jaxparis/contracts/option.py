"""Options as users write them, as methods see them, and as programs."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.any_of import (
    AnyOf,
    check_monitoring,
    parts_of,
    same_fixings,
    watch_of,
    with_parts,
)
from jaxparis.contracts.arithmetic import Arithmetic
from jaxparis.contracts.breaks import breaks_of
from jaxparis.contracts.payoffs import Payoff, Ramp
from jaxparis.contracts.program import HOLDER, MOMENT, Clock, End, Event, Landmarks, Moment, Program
from jaxparis.contracts.rounding import unrounded
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.triggers import Trigger
from jaxparis.contracts.watch import Watch, each_part
from jaxparis.numerics.pytree import Floats, FloatsOr, Node, Number, Real, number, static
from jaxparis.numerics.rules import FLAG, NON_NEGATIVE, Condition

FIRED = "trigger"
"""The name of an option's clocks."""


class Clause(NamedTuple):
    """A `trigger`, and the dotted name of the `field` that holds it, which says what it does."""

    field: str
    trigger: Trigger | AnyOf


class Contract(Node, Arithmetic):
    """Anything that can be priced. Contracts add, subtract and scale into a `Portfolio`."""

    clause_fields: ClassVar[tuple[str, ...]] = ()
    """Where it may hold a trigger, in the order in which they act at a close."""
    amount_field: ClassVar[str]
    """The field that `advance` sets to NaN for an invalid traced close, if there is no clock."""

    if TYPE_CHECKING:  # Each contract declares this field where its signature has it.

        @property
        def maturity(self) -> Any: ...

    @property
    def clauses(self) -> tuple[Clause, ...]:
        """The triggers that it has, each with what it does."""

        def held(field: str) -> Any:
            found: Any = self
            for name in field.split("."):
                found = getattr(found, name, None)
            return found

        return tuple(Clause(x, held(x)) for x in self.clause_fields if held(x) is not None)

    @property
    def triggers(self) -> list[Trigger]:
        """Every trigger with a clock of its own, in the order of the clauses."""
        return [part for clause in self.clauses for part in parts_of(clause.trigger)]

    def with_triggers(self, triggers: Iterable[Trigger]) -> Self:
        """The contract with these in place of its own `triggers`, not validated."""
        parts = iter(triggers)
        return self.altered(**{field: with_parts(x, parts) for field, x in self.clauses})

    def with_clocks(self, clocks: Iterable[Trigger]) -> Self:
        """The contract with these triggers for its `clocks`, each on the levels that it had."""
        pairs = zip(clocks, self.triggers, strict=True)
        return self.with_triggers(x.altered(below=own.below, above=own.above) for x, own in pairs)

    def unrounded(self) -> Self:
        """The contract with each time that is a rounding of a fixing moved onto that fixing."""
        return self

    def terms(self) -> Any:
        """The form that methods take. Contracts that share a kernel share its structure."""
        return self

    def legs(self) -> list[tuple[float, Any]]:
        """What a method prices, each with its weight in the value."""
        return [(1.0, self)]

    @property
    def hardest_leg(self) -> Any:
        """The last of the `legs`. A method that is sized for it prices the others too."""
        return self.legs()[-1][1]

    @property
    def clocks(self) -> tuple[Clock, ...]:
        """One for each trigger, as a leg's `program` has them. They broadcast."""
        raise NotImplementedError

    @property
    def is_linear_far_out(self) -> bool:
        """Whether a leg's value is linear in the price, far from its program's landmarks."""
        return True

    def program(self, market: Any) -> Program:
        """One leg as data, in one market."""
        raise NotImplementedError

    def scale(self, spot: Number) -> Number:
        """The size of the amounts at stake, against which an error is judged."""
        raise NotImplementedError

    def after(self, time: Number, spot: Number) -> Self:
        """The terms once `time` years have passed at a fixed `spot`. Theta is the slope of this."""
        return self.aged(time)


class Option(Contract):
    """A payoff at `maturity`, perhaps knocked in or out by a trigger.

    A knock-out pays `rebate` when it fires, or at maturity if `rebate_at="maturity"`. A knock-in
    pays it at maturity if it has never fired. With both, the option pays if the knock-in has fired
    and the knock-out has not, in either order, and the rebate is the knock-out's.

    Args:
        payoff: such as `Call(100)`.
        maturity: in years from today.
        knock_in, knock_out: triggers, such as `Parisian(10 / 252, above=120)`.
        exercise: "european" or "american".
        rebate: an amount, or a payoff: of the price at which a knock-out fires, or for a knock-in
            of the last.
        rebate_at: "trigger" or "maturity".

    >>> import jaxparis as jp
    >>> jp.Option(jp.Put(100), 0.5, knock_in=jp.Parisian(10 / 252, below=80))
    Option(payoff=Put(strike=100), maturity=0.5, knock_in=Parisian(window=0.0397, below=80))
    """

    payoff: Payoff
    maturity: Floats = number(NON_NEGATIVE, date=True)
    knock_in: Trigger | AnyOf | None = None
    knock_out: Trigger | AnyOf | None = None
    exercise: str = static(default="european")
    rebate: FloatsOr[Payoff] = number(NON_NEGATIVE, default=0.0, also=(Payoff,))
    rebate_at: str | None = static(default=None)

    clause_fields: ClassVar[tuple[str, ...]] = ("knock_in", "knock_out")
    amount_field: ClassVar[str] = "rebate"

    def check_structure(self) -> None:
        if not isinstance(self.payoff, Payoff):
            raise ValueError(f"Option.payoff must be a payoff such as Call, not {self.payoff!r}")
        for name, trigger in self.clauses:
            if not isinstance(trigger, Trigger | AnyOf):
                raise ValueError(f"Option.{name} must be a trigger such as Touch, not {trigger!r}")
        if self.knock_in is not None and self.knock_out is not None:
            check_monitoring("Option", self.knock_in, self.knock_out)
            if self.exercise == "american" or any(
                isinstance(x, SoftBarrier) for x in self.triggers
            ):
                raise ValueError(
                    "an American Option, or one with a SoftBarrier, takes at most one of "
                    "knock_in and knock_out"
                )
        if self.exercise not in ("european", "american"):
            raise ValueError(
                f"Option.exercise must be 'european' or 'american', not {self.exercise!r}"
            )
        if self.rebate_at not in (None, "trigger", "maturity"):
            raise ValueError(
                f"Option.rebate_at must be 'trigger' or 'maturity', not {self.rebate_at!r}"
            )
        if isinstance(self.rebate, Payoff) and not self.triggers:
            raise ValueError("Option.rebate is a payoff, and needs a knock_out or a knock_in")
        if isinstance(self.rebate, Payoff) and self.knock_out and self.rebate_at == "maturity":
            raise ValueError("Option.rebate_at cannot be 'maturity': a payoff is paid as it fires")
        if self.rebate_at == "trigger" and self.knock_in is not None and self.knock_out is None:
            raise ValueError("Option.rebate_at cannot be 'trigger': a knock-in pays at maturity")

    def __post_init__(self) -> None:
        super().__post_init__()
        for trigger in self.triggers:
            trigger.warn_of_slips(self.maturity)

    def conditions(self) -> Iterator[Condition]:
        if self.knock_in is not None and self.knock_out is not None:
            yield from same_fixings(self.knock_in, self.knock_out)

    @property
    def trigger(self) -> Any:
        """The knock-in, or else the knock-out, or else None."""
        return self.knock_out if self.knock_in is None else self.knock_in

    @property
    def clocks(self) -> tuple[Clock, ...]:
        return tuple(Clock(FIRED, Watch.of(trigger), latches=True) for trigger in self.triggers)

    def unrounded(self) -> Self:
        exact = [unrounded(trigger, self.maturity) for trigger in self.triggers]
        maturity = exact[0][1] if exact else self.maturity
        return self.with_triggers(trigger for trigger, _ in exact).altered(maturity=maturity)

    def terms(self) -> Any:
        option = self.unrounded()
        triggers, knocks_in = option.triggers, self.knock_in is not None and self.knock_out is None
        is_payoff = isinstance(self.rebate, Payoff)
        terms = Terms.unchecked(
            payoff=self.payoff.shared_form(),
            maturity=option.maturity,
            watch=watch_of(*triggers) if triggers else None,
            knocks_in=np.float64(knocks_in),
            rebate=np.float64(1.0) if is_payoff else self.rebate,
            rebate_payoff=self.rebate.shared_form() if is_payoff else None,
            rebate_at_trigger=np.float64(not knocks_in and self.rebate_at != "maturity"),
            american=self.exercise == "american",
        )
        if self.knock_in is None or option.knock_out is None:
            return terms
        return InAndOut.unchecked(
            not_out=terms.altered(watch=watch_of(*parts_of(option.knock_out))),
            neither=terms.altered(rebate=np.float64(0.0)),
        )


class Terms(Contract):
    """An option with its kinds turned into numbers, so that one kernel serves them all.

    `payoff` is a `Ramp`, a `Binary` or a user's own. Call it with prices for what it pays. With a
    `rebate_payoff`, the rebate paid is `rebate` times that payoff.
    """

    payoff: Any
    maturity: Floats = number(NON_NEGATIVE, date=True)
    watch: Any = None
    knocks_in: Floats = number(FLAG, default=False)
    rebate: Floats = number(NON_NEGATIVE, default=0.0)
    rebate_at_trigger: Floats = number(FLAG, default=False)
    american: bool = static(default=False)
    rebate_payoff: Any = None

    amount_field: ClassVar[str] = "rebate"

    @property
    def clocks(self) -> tuple[Clock, ...]:
        parts = () if self.watch is None else self.watch.parts
        return tuple(Clock(FIRED, part, latches=True) for part in parts)

    def with_clocks(self, clocks: Iterable[Trigger]) -> Self:
        each = iter(clocks)
        return self.altered(watch=each_part(lambda x: x.altered(clock=next(each)), self.watch))

    @property
    def is_linear_far_out(self) -> bool:
        return isinstance(self.payoff, Ramp) and isinstance(self.rebate_payoff, Ramp | None)

    def program(self, market: Any) -> "OptionProgram":
        return OptionProgram(self, market)

    def scale(self, spot: Number) -> Number:
        size = 1.0 if self.rebate_payoff is None else self.rebate_payoff.size(spot)
        return self.payoff.size(spot) + self.rebate * size

    def rebate_on(self, prices: Real) -> Number:
        return self.rebate * (1.0 if self.rebate_payoff is None else self.rebate_payoff(prices))

    def after(self, time: Number, spot: Number) -> Self:
        aged = self.aged(time)
        return aged if self.watch is None else aged.altered(watch=aged.watch.run_on(time, spot))


class InAndOut(Contract):
    """A knock-in with a knock-out, by in-out parity: `not_out` less `neither`.

    `not_out` has the knock-out alone, and `neither` is knocked out by either trigger.
    """

    not_out: Terms
    neither: Terms

    def legs(self) -> list[tuple[float, Terms]]:
        return [(1.0, self.not_out), (-1.0, self.neither)]

    def scale(self, spot: Number) -> Number:
        return self.not_out.scale(spot)


class OptionProgram(Program):
    """An option pays at maturity, or as it is knocked out, or when its holder exercises."""

    contract: Terms

    @property
    def has_choices(self) -> bool:
        return self.contract.american

    @property
    def is_never_negative(self) -> bool:
        return self.contract.is_linear_far_out

    @property
    def ends_when_latched(self) -> Real:
        terms = self.contract  # A payoff that is due at maturity waits for the last price.
        return (terms.knocks_in == 0) & (
            (terms.rebate_at_trigger > 0) | (terms.rebate_payoff is None)
        )

    @property
    def defers_payment(self) -> Real:
        return (self.contract.rebate_at_trigger == 0) & (self.contract.rebate > 0)

    def landmarks(self, deviation: jax.Array) -> Landmarks:
        bends = breaks_of(self.contract.payoff, self.market, self.maturity)
        if (rebate := self.contract.rebate_payoff) is not None:
            bends = jnp.append(bends, breaks_of(rebate, self.market, self.maturity))
        return Landmarks(
            bends, choice=self._exercise_boundaries(deviation) if self.has_choices else None
        )

    def _exercise_boundaries(self, deviation: jax.Array) -> jax.Array:
        """A row for each exercise boundary: its price at maturity, and about its furthest price."""
        payoff, rate = self.contract.payoff, -jnp.log(self.market.discount(self.maturity))
        paid = rate - self.market.carry(self.maturity)
        earned, lost = jnp.where(payoff.side < 0, jnp.array([rate, paid]), jnp.array([paid, rate]))
        first = jnp.clip(jnp.log(jnp.where(earned * lost > 0, lost / earned, 1.0)), 0.0, 4.0)
        perpetual = jnp.log1p(deviation**2 / 2 / jnp.maximum(abs(earned - lost), 1e-12))
        travel = jnp.array([0.0, jnp.minimum(perpetual, 1.5 * deviation)])
        # Under negative rates there are two boundaries, which converge as the life grows.
        usual = jnp.where(earned < 0, first - travel / 2, first + travel)
        may_pay = (earned > jnp.minimum(lost, 1e-12)) | (self.market.dividends is not None)
        exists = may_pay & jnp.array([[True], [earned < 0]])
        prices = payoff.strike * jnp.exp(payoff.side * jnp.stack([usual, travel]))
        return jnp.where(exists, prices, np.inf)

    def on_date(self, now: Moment) -> list[Event]:
        terms, is_due = self.contract, now.time >= self.maturity - ROUND_OFF
        payoff = terms.payoff(now.prices)
        if terms.watch is None:
            return [End(payoff, is_due)]
        is_in = terms.knocks_in > 0
        return [
            End(jnp.where(is_in, payoff, self.knocked_out(now)), is_due, FIRED),
            End(jnp.where(is_in, terms.rebate_on(now.prices), payoff), is_due),
        ]

    def rights(self, now: Moment) -> list[Event]:
        terms = self.contract
        if terms.watch is None:
            return self._exercise(now, True)
        is_in = terms.knocks_in > 0
        knock_out = End(self.knocked_out(now), self.ends_when_latched, FIRED)
        return [knock_out, *self._exercise(now, is_in, FIRED), *self._exercise(now, ~is_in)]

    def _exercise(self, now: Moment, is_open: Real, clock: str | None = None) -> list[Event]:
        if not self.has_choices:
            return []
        pays = self.contract.payoff(now.prices)
        delay = self._cost_of_waiting(now)
        # Near the strike the numerical value oscillates below the payoff. That is no exercise.
        is_open &= (pays > 0) & (delay > 0)
        return [End(pays, is_open, clock, chooser=HOLDER, delay=delay)]

    def _cost_of_waiting(self, now: Moment) -> jax.Array:
        """The gain per year from exercising now, not an instant later. Exercise needs it > 0."""
        market, payoff, times = self.market, self.contract.payoff, now.time + MOMENT
        (growth, paid), discount = market.growth_and_paid(times), market.discount(times)
        later = growth[1] * (now.prices / growth[0] + paid[0] - paid[1])
        kept = discount[1] / discount[0] * (payoff.slope * later + payoff.cash)
        return (payoff.slope * now.prices + payoff.cash - kept) / MOMENT[1]

    def knocked_out(self, now: Moment) -> jax.Array:
        """What the holder has as a knock-out fires: the rebate, or after today its exercise."""
        terms, discount = self.contract, self.market.discount
        at_once = 1 - terms.watch.clock.triggered  # One that fired earlier has been paid.
        later = discount(self.maturity) / discount(now.time)
        rebate = terms.rebate_on(now.prices) * jnp.where(
            terms.rebate_at_trigger > 0, at_once, later
        )
        if not self.has_choices:
            return rebate
        pays = terms.payoff(now.prices)
        return jnp.where((now.time > 0) & (pays > rebate), pays, rebate)
