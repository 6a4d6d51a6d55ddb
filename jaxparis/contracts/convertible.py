"""Convertible bonds, with their coupons and their puts.

Every amount is in currency per bond, like `face`.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxparis.contracts.any_of import check_monitoring, same_fixings
from jaxparis.contracts.clauses import (
    ConditionalPut,
    ContingentConversion,
    IssuerCall,
    MakeWhole,
    Reset,
)
from jaxparis.contracts.convertible_program import BondProgram
from jaxparis.contracts.option import Contract
from jaxparis.contracts.program import Clock
from jaxparis.contracts.rounding import dates_on_fixings, rounding_error, unrounded
from jaxparis.contracts.schedules import INSTANT, ROUND_OFF
from jaxparis.contracts.triggers import Trigger, WindowTrigger
from jaxparis.contracts.watch import Watch
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.lists import ascending, check_lengths, pick
from jaxparis.numerics.pytree import (
    Floats,
    FloatsOr,
    Node,
    Number,
    Real,
    batch_shape,
    number,
)
from jaxparis.numerics.rules import NON_NEGATIVE, POSITIVE, Condition, as_floats, is_traced

__all__ = ["ConvertibleBond", "Coupons", "Puts"]

CLAUSES = ("call", "reset", "conditional_put")
"""The fields of a bond that may have a trigger, in the order in which they act at a close."""

_MAX_COUPONS = 10_000


class Coupons(Node):
    """`amounts` paid at ascending `times`. Each accrues evenly since the one before.

    The first accrues from `start`. By default its period is as long as the second's, and a lone
    coupon accrues from the valuation date. Coupons at or before that date have been paid.

    Each record date is `record` years before its coupon. A holder who converts between the two
    keeps that coupon, which with the default of 0 no holder does.

    Args:
        times: in years from today, on a last axis.
        amounts: in currency per bond, one for each time.
        start, record: in years.

    >>> import jaxparis as jp
    >>> jp.Coupons.regular(annual=3, maturity=1.25)
    Coupons(times=[0.25, 0.75, 1.25], amounts=[1.5, 1.5, 1.5], start=-0.25)
    """

    times: Floats = number(axes=1, date=True)
    amounts: Floats = number(NON_NEGATIVE, axes=1)
    start: FloatsOr[None] = number(default=None, date=True)
    record: Floats = number(NON_NEGATIVE, default=0.0, kw_only=True)

    @classmethod
    def regular(cls, annual: Number, maturity: float, frequency: int = 2) -> Self:
        """`annual` a year, in `frequency` equal payments counted back from `maturity`."""
        if np.ndim(maturity) or np.ndim(frequency) or not (maturity >= 0 and frequency > 0):
            raise ValueError(
                "Coupons.regular needs one maturity of 0 or more and one positive frequency, "
                f"not {maturity} and {frequency}"
            )
        if not maturity * frequency <= _MAX_COUPONS:
            raise ValueError(f"Coupons.regular makes at most {_MAX_COUPONS:,} coupons")
        count = max(math.ceil(maturity * frequency - ROUND_OFF), 1)
        times = maturity - np.arange(count)[::-1] / frequency
        amounts = as_floats(annual, "annual")[..., None] * np.full(count, 1 / frequency)
        return cls(times, amounts, start=maturity - count / frequency)

    def check_structure(self) -> None:
        check_lengths(self, "times", "amounts")
        if self.start is None:
            # Stored now, so that it ages with the other dates.
            with jax.ensure_compile_time_eval():
                first = self.times[..., 0]
                if self.times.shape[-1] > 1:
                    start = 2 * first - self.times[..., 1]
                else:
                    start = (first - 1) * (first <= 0)
            vars(self)["start"] = as_floats(start, "Coupons.start")

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)
        early = self.start < self.times[..., 0]
        yield Condition("start", "before the first coupon", early, self.start)

    def accrued(self, time: ArrayLike) -> Number:
        """The interest earned and not yet paid at `time`. It is 0 on a coupon date."""
        count = self.times.shape[-1]
        paid = jnp.sum(self.times <= jnp.asarray(time)[..., None] + ROUND_OFF, axis=-1)
        due = jnp.minimum(paid, count - 1)
        since = jnp.where(due > 0, pick(self.times, jnp.maximum(due - 1, 0)), self.start)
        earned = pick(self.amounts, due) * (time - since) / (pick(self.times, due) - since)
        return jnp.where((paid < count) & (time >= since), earned, 0.0)

    @property
    def record_dates(self) -> jax.Array:
        """The dates from which each coupon is the holder's, whatever becomes of the bond."""
        return self.times - self.record[..., None]

    def recorded(self, time: ArrayLike) -> jax.Array:
        """Each amount whose record date has come by `time` and that is unpaid, or else 0."""
        time = jnp.asarray(time)[..., None] + ROUND_OFF
        return jnp.where((self.record_dates <= time) & (time < self.times), self.amounts, 0.0)

    def owed(self, time: ArrayLike) -> jax.Array:
        """The interest that a redemption adds to its clean price, besides a `recorded` coupon."""
        return self.accrued(time) - self.recorded(time).sum(-1)


class Puts(Node):
    """On each of `times` the holder may sell the bond back at that clean price, plus accrued.

    Args:
        times: in years from today, ascending on a last axis.
        prices: in currency per bond, one for each time.

    >>> import jaxparis as jp
    >>> jp.ConvertibleBond(100, 5, 2, puts=jp.Puts(times=[3], prices=[100])).puts
    Puts(times=[3], prices=[100])
    """

    times: Floats = number(axes=1, date=True)
    prices: Floats = number(NON_NEGATIVE, axes=1)

    def check_structure(self) -> None:
        check_lengths(self, "times", "prices")

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)


class ConvertibleBond(Contract):
    """A bond that its holder may exchange for `conversion_ratio` shares.

    Its price is dirty. A holder who converts gives up accrued interest.

    Args:
        face: the amount that the conversion price and a recovery refer to.
        maturity: in years from today, like every date.
        conversion_ratio: the shares for each bond.
        call: an `IssuerCall`.
        coupons: its `Coupons`.
        puts: the `Puts` on fixed dates.
        redemption: paid at maturity, besides the last coupon. By default `face`.
        conversion_start: the first date on which the holder may convert.
        conversion_end: the last, by default maturity.
        reset: a `Reset` of the conversion price.
        conditional_put: a `ConditionalPut`.
        make_whole: a `MakeWhole` table of the extra shares after a call.
        contingent_conversion: a `ContingentConversion`.
        dividend_threshold: the part of each dividend above this much a share raises the ratio, so
            that it costs the holder nothing. A yield counts as four dividends a year.

    >>> import jaxparis as jp
    >>> bond = jp.ConvertibleBond(100, 4.75, 2, coupons=jp.Coupons.regular(3, maturity=4.75))
    >>> float(bond.conversion_price), float(bond.accrued())
    (50.0, 0.75)
    """

    face: Floats = number(POSITIVE)
    maturity: Floats = number(NON_NEGATIVE, date=True)
    conversion_ratio: Floats = number(NON_NEGATIVE)
    call: IssuerCall | None = None
    coupons: Coupons | None = None
    puts: Puts | None = None
    redemption: FloatsOr[None] = number(NON_NEGATIVE, default=None)
    conversion_start: Floats = number(default=0.0, date=True)
    conversion_end: FloatsOr[None] = number(default=None, date=True)
    reset: Reset | None = None
    conditional_put: ConditionalPut | None = None
    make_whole: MakeWhole | None = None
    contingent_conversion: ContingentConversion | None = None
    dividend_threshold: FloatsOr[None] = number(NON_NEGATIVE, default=None)

    clause_fields: ClassVar[tuple[str, ...]] = tuple(f"{name}.trigger" for name in CLAUSES)
    amount_field: ClassVar[str] = "face"

    def check_structure(self) -> None:
        for name, kind in _KINDS.items():
            if not isinstance(value := getattr(self, name), kind | None):
                raise ValueError(
                    f"ConvertibleBond.{name} must be {kind.__name__}(...) or None, not {value!r}"
                )
        if self.make_whole is not None and self.call is None:
            raise ValueError("ConvertibleBond.make_whole adds shares after a call: give a call")
        for pair in itertools.pairwise(self.triggers):
            check_monitoring("ConvertibleBond", *pair)

    def __post_init__(self) -> None:
        super().__post_init__()
        for trigger in self.triggers:
            trigger.warn_of_slips(self.maturity)

    def conditions(self) -> Iterator[Condition]:
        for name in ("coupons", "puts"):
            if (dated := getattr(self, name)) is not None:
                last = dated.times[..., -1]
                yield Condition(name, "dated no later than maturity", self._in_life(last), last)
        start, end = self.conversion_start, self.conversion_end
        if end is None:
            yield Condition("conversion_start", "at most maturity", self._in_life(start), start)
        else:
            yield Condition("conversion_end", "at most maturity", self._in_life(end), end)
            # The default start of 0 stands for any date that has passed.
            ordered = (start <= end + ROUND_OFF) | (start <= 0)
            yield Condition("conversion_start", "at most conversion_end", ordered, start)
        for pair in itertools.pairwise(self.triggers):
            yield from same_fixings(*pair)
        if self.reset is not None:
            ratio = self.conversion_ratio
            yield Condition("conversion_ratio", "positive if there is a reset", ratio > 0, ratio)

    def _in_life(self, time: Number) -> Number:
        if self._step is None:
            return time <= self.maturity + ROUND_OFF
        return time <= self.maturity + 2 * rounding_error(self.maturity, self._step)

    @property
    def _step(self) -> Number | None:
        """The step of the triggers' fixings, or None if there are none."""
        return next((trigger.step for trigger in self.triggers), None)

    @property
    def named_triggers(self) -> dict[str, Trigger]:
        """The `triggers`, by the name of the field that holds each one's clause."""
        names = (field.partition(".")[0] for field, _ in self.clauses)
        return dict(zip(names, self.triggers, strict=True))

    def unrounded(self) -> Self:
        """The bond with the rounding taken out of its times."""
        if self._step is None:
            return self
        exact = [unrounded(trigger, self.maturity) for trigger in self.triggers]
        first, maturity = exact[0]
        fields = [field for field, _ in self.clauses]
        bare = self.altered(maturity=None, **dict.fromkeys(fields))
        moved = dates_on_fixings(bare, first.monitoring, self.maturity, maturity)
        triggers = {field: trigger for field, (trigger, _) in zip(fields, exact, strict=True)}
        return moved.altered(maturity=maturity, **triggers)

    def terms(self) -> Self:
        bond = self.unrounded()
        if self.reset is None or is_traced(self.reset) or np.any(self.reset.probability):
            return bond
        # A reset of probability 0 would still add clock states. Only its batch shape is kept.
        return bond.altered(reset=None, face=bond.face * np.ones(batch_shape(self.reset)))

    @property
    def watches(self) -> dict[str, Watch]:
        """The `triggers` as methods see them. They have the same fixings."""
        return {name: getattr(self, name).watch for name in self.named_triggers}

    @property
    def watch(self) -> Watch | None:
        """The first of the `watches`, which is the call's if that has one."""
        return next(iter(self.watches.values()), None)

    @property
    def clocks(self) -> tuple[Clock, ...]:
        def clock(name: str, watch: Watch) -> Clock:
            clause = getattr(self, name)
            restart = 1 - clause.probability if name == "call" else float(self.reset is not None)
            return Clock(name, watch, restart=restart, pause=getattr(clause, "pause", 0.0))

        return tuple(itertools.starmap(clock, self.watches.items()))

    def program(self, market: Any) -> BondProgram:
        return BondProgram(self, market)

    @property
    def conversion_price(self) -> ArrayLike:
        """The face amount that converts into one share."""
        return self.face / self.conversion_ratio

    @property
    def principal(self) -> Number:
        """What maturity pays besides the last coupon."""
        return self.face if self.redemption is None else self.redemption

    @property
    def last_conversion(self) -> Number:
        """The last date on which the holder may convert."""
        return self.maturity if self.conversion_end is None else self.conversion_end

    def accrued(self, time: Real = 0.0) -> Number:
        """The interest earned and not yet paid. The last coupon is owed until the bond ends."""
        if self.coupons is None:
            return jnp.zeros(jnp.shape(time + self.maturity))
        return self.coupons.accrued(self.before_the_end(time))

    def before_the_end(self, time: Real) -> jax.Array:
        """`time`, or the instant before maturity if that is earlier."""
        return -at_least(-time, INSTANT - self.maturity)

    def may_convert(self, time: Real) -> Real:
        """Whether `time` lies in the conversion period, both ends included."""
        opened = time >= self.conversion_start - ROUND_OFF
        return opened & (time <= self.last_conversion + ROUND_OFF)

    def scale(self, spot: Number) -> Number:
        return self.face + self.conversion_ratio * spot

    def after(self, time: Number, spot: Number) -> Self:
        aged = self.aged(time)
        if not isinstance(trigger := aged.named_triggers.get("call"), WindowTrigger):
            return aged
        elapsed = aged.watches["call"].run_on(time, spot).clock.elapsed
        return aged.with_trigger(trigger.altered(elapsed=elapsed))

    def with_trigger(self, trigger: Trigger | None) -> Self:
        """The bond with another trigger on its call, not validated."""
        return self.altered(**{"call.trigger": trigger})


_KINDS = {
    "call": IssuerCall,
    "coupons": Coupons,
    "puts": Puts,
    "reset": Reset,
    "conditional_put": ConditionalPut,
    "make_whole": MakeWhole,
    "contingent_conversion": ContingentConversion,
}
