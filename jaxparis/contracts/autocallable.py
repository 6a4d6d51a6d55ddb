"""Autocallable notes: snowballs, step-downs and phoenixes."""

import dataclasses
from collections.abc import Iterator
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.any_of import AnyOf
from jaxparis.contracts.product import Product
from jaxparis.contracts.program import End, Event, Moment, Pay, Tally
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.triggers import Trigger
from jaxparis.numerics.lists import ascending
from jaxparis.numerics.pytree import Floats, FloatsOr, Number, Real, number
from jaxparis.numerics.rules import (
    FLAG,
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    Condition,
    Rule,
    is_traced,
)

_LEVEL = Rule("zero or more", lambda x: x >= 0, low=0.0)
_WHOLE = Rule("a whole number, 0 or more", lambda x: (x >= 0) & (x // 1 == x), 0.0, low=0.0)


class Autocallable(Product):
    """A note that ends early on the first of its dates on which the price is high enough.

    On each date the knock-in's clock ticks, then the coupon is paid, and then the note may be
    called. At maturity one that has not been pays `face` and the `bonus`, or if it has knocked in,
    `face` × clip(price / `strike`, `floor`, 1). One number may stand for any of the lists.

    Args:
        face: in currency, like every amount.
        times: its dates in years, ascending. The last is the maturity.
        call_levels: at or above these it ends, and pays `face` and its entry of `call_coupons`. An
            infinite level is a date without a call.
        coupons: each is paid at or above its entry of `coupon_levels`.
        memory: whether those that were missed are then paid too.
        missed: how many coupons were missed before today. They are those of the latest past dates,
            and any beyond the past dates listed are taken to equal the first coupon.
        knock_in: any trigger.
        strike: the price under which a note that has knocked in loses.
        coupon_rate: a share of `face` a year since `start`, added to each call coupon and the
            bonus.

    >>> import jaxparis as jp
    >>> low = jp.Touch(below=75, monitoring=1 / 252)
    >>> note = jp.Autocallable(100, [0.5, 1], 100, coupon_rate=0.1, knock_in=low, strike=100)
    >>> round(float(jp.price(note, jp.BlackScholes(100, 0.2, 0.03))), 2)
    100.81
    """

    face: Floats = number(POSITIVE)
    times: Floats = number(axes=1, date=True)
    call_levels: Floats = number(_LEVEL, axes=1)
    call_coupons: Floats = number(NON_NEGATIVE, default=0.0, axes=1, kw_only=True)
    coupons: Floats = number(NON_NEGATIVE, default=0.0, axes=1, kw_only=True)
    coupon_levels: Floats = number(_LEVEL, default=0.0, axes=1, kw_only=True)
    memory: Floats = number(FLAG, default=False, kw_only=True)
    missed: Floats = number(_WHOLE, default=0.0, kw_only=True)
    knock_in: Trigger | AnyOf | None = dataclasses.field(default=None, kw_only=True)
    strike: Floats = number(POSITIVE, kw_only=True)
    floor: Floats = number(FRACTION, default=0.0, kw_only=True)
    bonus: Floats = number(NON_NEGATIVE, default=0.0, kw_only=True)
    coupon_rate: Floats = number(NON_NEGATIVE, default=0.0, kw_only=True)
    start: Floats = number(default=0.0, date=True, kw_only=True)
    owed: FloatsOr[None] = number(NON_NEGATIVE, default=None, kw_only=True)
    """The sum of the coupons that were missed, in the form that methods take."""

    lists: ClassVar[tuple[str, ...]] = ("call_levels", "call_coupons", "coupons", "coupon_levels")
    tally_field: ClassVar[str] = "owed"

    def check_structure(self) -> None:
        for name in self.lists:
            if (count := vars(self)[name].shape[-1]) not in (1, self.times.shape[-1]) or not count:
                raise ValueError(
                    f"Autocallable.{name} has {count} entries: give one, or one for each of the "
                    f"{self.times.shape[-1]} times"
                )
        if not isinstance(self.knock_in, Trigger | AnyOf | None) or not self.times.shape[-1]:
            raise ValueError("Autocallable needs some times, and a trigger or None as its knock_in")
        super().check_structure()

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)
        yield from super().conditions()

    @property
    def maturity(self) -> Number:
        return self.times[..., -1]

    @property
    def dates(self) -> Number:
        return self.times

    @property
    def is_linear_far_out(self) -> bool:
        return True

    def scale(self, spot: Number) -> Number:
        return self.face

    def unrounded(self) -> Self:
        note = super().unrounded()
        if self.owed is not None or not (is_traced(self.memory) or np.any(self.memory)):
            return note
        is_past = self.times <= ROUND_OFF
        age = is_past.sum(-1, keepdims=True) - np.arange(self.times.shape[-1])
        is_missed = is_past & (age <= self.missed[..., None])
        owed = (is_missed * self.coupons).sum(-1)
        return note.altered(owed=owed + (self.missed - is_missed.sum(-1)) * self.coupons[..., 0])

    def following(self, earlier: Self) -> Self:
        if (owed := self.owed) is None:
            return self
        amounts = ((self.times <= ROUND_OFF) * self.coupons)[..., ::-1]
        is_missed = (amounts > 0) & (amounts.cumsum(-1) <= owed[..., None] * (1 + 1e-9))
        older = (owed - (is_missed * amounts).sum(-1)) / (self.coupons[..., 0] + 1e-300)
        return self.altered(
            owed=None if earlier.owed is None else owed, missed=is_missed.sum(-1) + jnp.round(older)
        )

    def _entry(self, values: Number, time: Real) -> Number:
        return values[jnp.minimum(jnp.argmin(abs(self.times - time)), len(values) - 1)]

    def levels(self, time: Real) -> list[Real]:
        own = [self._entry(x, time) for x in (self.call_levels, self.coupon_levels)]
        return [*own, self.strike, self.floor * self.strike]

    def on_date(self, now: Moment) -> list[Event]:
        call_level, call_coupon, coupon, coupon_level = (
            self._entry(jnp.asarray(vars(self)[name]), now.time) for name in self.lists
        )
        earns, is_last = now.above(coupon_level), now.time >= self.maturity - ROUND_OFF
        events: list[Event] = [Pay(coupon, earns)]
        if self.owed is not None:
            arrears = Pay(0.0, earns, per_tally=self.memory)
            events += [arrears, Tally(keep=1 - earns, add=(1 - earns) * self.memory * coupon)]
        accrued = self.face * (1 + self.coupon_rate * (now.time - self.start))
        events.append(End(accrued + call_coupon, now.above(call_level), way="call"))
        if self.knock_in is not None:
            shares = self.face * jnp.clip(now.prices / self.strike, self.floor, 1.0)
            events.append(End(shares, is_last, "knock_in"))
        return [*events, End(accrued + self.bonus, is_last)]
