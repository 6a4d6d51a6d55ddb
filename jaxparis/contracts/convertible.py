"""Convertible bonds, with their coupons, their puts and the issuer's call.

Every amount is in currency per bond, like `face`.
"""

import math
from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.advance import advance, drawn_nearer, observe, with_levels
from jaxparis.contracts.closes import dated_closes
from jaxparis.contracts.option import Contract
from jaxparis.contracts.rounding import dates_on_fixings, rounding_error, unrounded
from jaxparis.contracts.schedules import ROUND_OFF, Schedule
from jaxparis.contracts.triggers import Trigger, WindowTrigger
from jaxparis.contracts.watch import Watch
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.lists import ascending, check_lengths, pick
from jaxparis.numerics.pytree import Node, Number, number
from jaxparis.numerics.rules import FLAG, NON_NEGATIVE, POSITIVE, Condition, as_floats

__all__ = ["ConvertibleBond", "Coupons", "IssuerCall", "Puts"]

INSTANT = 3 * ROUND_OFF
"""This long before a date, what falls on the date has not happened yet."""

_MAX_COUPONS = 10_000


class Coupons(Node):
    """`amounts` paid at ascending `times`. Each accrues evenly since the one before.

    The first accrues from `start`. By default its period is as long as the second's, and a lone
    coupon accrues from the valuation date. Coupons at or before that date have been paid.
    """

    times: Number = number(axes=1, date=True)
    amounts: Number = number(NON_NEGATIVE, axes=1)
    start: Number = number(default=None, date=True)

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
            # Fixing the date now lets it draw nearer with the others.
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

    def accrued(self, time: Number) -> Number:
        """The interest earned and not yet paid at `time`. It is 0 on a coupon date."""
        count = self.times.shape[-1]
        paid = jnp.sum(self.times <= jnp.asarray(time)[..., None] + ROUND_OFF, axis=-1)
        due = jnp.minimum(paid, count - 1)
        since = jnp.where(due > 0, pick(self.times, jnp.maximum(due - 1, 0)), self.start)
        earned = pick(self.amounts, due) * (time - since) / (pick(self.times, due) - since)
        return jnp.where((paid < count) & (time >= since), earned, 0.0)


class Puts(Node):
    """On each of `times` the holder may sell the bond back at that clean price, plus accrued."""

    times: Number = number(axes=1, date=True)
    prices: Number = number(NON_NEGATIVE, axes=1)

    def check_structure(self) -> None:
        check_lengths(self, "times", "prices")

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)


class IssuerCall(Node):
    """The issuer's right to redeem at a clean `price`, which may be a `Schedule`.

    It holds from `start` on, while the condition of `trigger` does, and lapses with it. The
    issuer calls when that lowers the bond's value, or as soon as it may if `at_once`. After
    `notice` years the holder takes the better of the shares and the price with accrued interest.
    """

    price: Number = number(NON_NEGATIVE, also=(Schedule,))
    trigger: Any = None
    start: Number = number(default=0.0, date=True)
    notice: Number = number(NON_NEGATIVE, default=0.0)
    at_once: Number = number(FLAG, default=False)

    def check_structure(self) -> None:
        if not isinstance(self.trigger, Trigger | None):
            raise ValueError(
                f"IssuerCall.trigger must be a trigger such as Parisian, not {self.trigger!r}"
            )

    def conditions(self) -> Iterator[Condition]:
        if isinstance(self.price, Schedule):
            lowest = self.price.values.min(-1)
            yield Condition("price", "zero or more at all times", lowest >= 0, lowest)

    def price_at(self, time: Number) -> Number:
        """The clean price at `time`: infinite before `start`, or while a schedule has none."""
        price = self.price.at(time, jnp.inf) if isinstance(self.price, Schedule) else self.price
        return jnp.where(time >= self.start - ROUND_OFF, price, jnp.inf)


class ConvertibleBond(Contract):
    """A bond that its holder may exchange for `conversion_ratio` shares.

    Conversion is open from `conversion_start` to `conversion_end`, by default maturity, and gives
    up accrued interest. At maturity the bond pays `redemption`, by default `face`, with its last
    coupon. Its price is dirty.
    """

    face: Number = number(POSITIVE)
    maturity: Number = number(NON_NEGATIVE, date=True)
    conversion_ratio: Number = number(NON_NEGATIVE)
    call: Any = None
    coupons: Any = None
    puts: Any = None
    redemption: Number = number(NON_NEGATIVE, default=None)
    conversion_start: Number = number(default=0.0, date=True)
    conversion_end: Number = number(default=None, date=True)

    def check_structure(self) -> None:
        for name, kind in (("call", IssuerCall), ("coupons", Coupons), ("puts", Puts)):
            if not isinstance(value := getattr(self, name), kind | None):
                raise ValueError(
                    f"ConvertibleBond.{name} must be {kind.__name__}(...) or None, not {value!r}"
                )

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

    def _in_life(self, time: Number) -> Number:
        if self._step is None:
            return time <= self.maturity + ROUND_OFF
        return time <= self.maturity + 2 * rounding_error(self.maturity, self._step)

    @property
    def _step(self) -> Number:
        """The step of the call's fixings, or None if it has none."""
        return None if self.call is None or self.call.trigger is None else self.call.trigger.step

    def terms(self) -> Self:
        if self._step is None:
            return self
        trigger, maturity = unrounded(self.call.trigger, self.maturity)
        bare = self.with_trigger(None).altered(maturity=None)
        moved = dates_on_fixings(bare, trigger.monitoring, self.maturity, maturity)
        return moved.with_trigger(trigger).altered(maturity=maturity)

    @property
    def watch(self) -> Any:
        """The call's trigger as methods see it, or None."""
        absent = self.call is None or self.call.trigger is None
        return None if absent else Watch.of(self.call.trigger)

    @property
    def principal(self) -> Number:
        """What maturity pays besides the last coupon."""
        return self.face if self.redemption is None else self.redemption

    @property
    def last_conversion(self) -> Number:
        """The last date on which the holder may convert."""
        return self.maturity if self.conversion_end is None else self.conversion_end

    def accrued(self, time: Number = 0.0) -> Number:
        """The interest earned and not yet paid. The last coupon is owed until the bond ends."""
        if self.coupons is None:
            return jnp.zeros(jnp.shape(time + self.maturity))
        return self.coupons.accrued(-at_least(-time, INSTANT - self.maturity))

    def may_convert(self, time: Number) -> Number:
        """Whether `time` lies in the conversion period, both ends included."""
        opened = time >= self.conversion_start - ROUND_OFF
        return opened & (time <= self.last_conversion + ROUND_OFF)

    def scale(self, spot: Number) -> Number:
        return self.face + self.conversion_ratio * spot

    def after(self, time: Number, spot: Number) -> Self:
        aged = self.aged(time)
        if aged.watch is None or not isinstance(aged.call.trigger, WindowTrigger):
            return aged
        elapsed = aged.watch.run_on(time, spot).clock.elapsed
        return aged.with_trigger(aged.call.trigger.altered(elapsed=elapsed))

    def with_trigger(self, trigger: Any) -> Self:
        """The bond with another trigger on its call, not validated."""
        return self.altered(call=self.call.altered(trigger=trigger))


@advance.register
def _advance_bond(
    bond: ConvertibleBond, closes: Number, *, spacing: Number = None
) -> ConvertibleBond:
    """The right to call lapses, so `triggered` says only whether it holds after the last close."""
    exact = bond.terms()
    seen = dated_closes(exact, exact.maturity, exact.watch, closes, spacing)
    if not seen.size:
        return bond
    if exact.watch is None:
        return drawn_nearer(exact.altered(face=seen.spoil(exact.face)), seen.passed)
    clock, _, holds = observe(exact.watch, seen)
    with jax.ensure_compile_time_eval():
        clock = clock.altered(triggered=jnp.where(seen.valid, holds, jnp.nan))
    return drawn_nearer(exact.with_trigger(with_levels(clock, exact.call.trigger)), seen.passed)
