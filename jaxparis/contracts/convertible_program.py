"""What the holder and the issuer of a convertible bond may do, as a program.

A reset multiplies the conversion price and every level by one factor. The program's `scale` is the
product of those factors, and its `prices` are share prices divided by the scale. In those units the
levels never move, and a reset is a jump in the price.
"""

from typing import TYPE_CHECKING, ClassVar

import jax
import jax.numpy as jnp

from jaxparis.contracts.program import (
    DIVIDENDS_A_YEAR,
    HOLDER,
    ISSUER,
    MOMENT,
    NOBODY,
    End,
    Event,
    Jump,
    Landmarks,
    Moment,
    Pay,
    Program,
    Restart,
)
from jaxparis.contracts.schedules import INSTANT, ROUND_OFF, Schedule
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Real
from jaxparis.numerics.special import normal_tail

if TYPE_CHECKING:
    from jaxparis.contracts.clauses import IssuerCall, Reset
    from jaxparis.contracts.convertible import ConvertibleBond

_TINY = 1e-100
_LEAST_FLOOR = 1e-9
_DEEPEST_RESET = 3.0
"""Resets more than this many standard deviations below the spot are all treated alike."""


class BondProgram(Program):
    """On a date: the last conversion, a coupon, a put. At a close: the call, reset and put."""

    contract: "ConvertibleBond"

    bears_credit: ClassVar[bool] = True
    ways: ClassVar[tuple[str, ...]] = ("call", "reset", "put")

    @property
    def has_choices(self) -> bool:
        return True

    @property
    def dividend_cap(self) -> Real | None:
        return self.contract.dividend_threshold

    @property
    def dates(self) -> jax.Array:
        bond = self.contract
        dates = [bond.conversion_start, bond.last_conversion]
        if bond.coupons is not None:
            dates.append(bond.coupons.record_dates)
        if bond.puts is not None:
            dates.append(bond.puts.times)
        if bond.call is not None:
            dates += [bond.call.start, bond.maturity - bond.call.notice]
            if isinstance(bond.call.price, Schedule):
                dates.append(bond.call.price.times)
        if bond.contingent_conversion is not None and bond.contingent_conversion.end is not None:
            dates.append(bond.contingent_conversion.end)
        return jnp.hstack(dates)

    def landmarks(self, deviation: jax.Array) -> Landmarks:
        bond = self.contract
        per_share = 1 / jnp.maximum(bond.conversion_ratio, _TINY) * (bond.conversion_ratio > 0)
        bends = [(bond.principal + self._coupon(bond.maturity)) * per_share]
        span, watched = [bond.face * per_share], None
        if bond.puts is not None:
            span.append(bond.puts.prices * per_share)
        if bond.conditional_put is not None:
            span.append(bond.conditional_put.price * per_share)
        if bond.call is not None:
            price = bond.call.price
            prices = jnp.atleast_1d(price.values if isinstance(price, Schedule) else price)
            owed = 0.0 if bond.coupons is None else bond.coupons.amounts.max() / 2
            watched = (jnp.stack([prices.min(), prices[0]]) + owed) * per_share
        if bond.make_whole is not None:
            span.append(bond.make_whole.spots)
        if bond.contingent_conversion is not None:
            span.append(bond.contingent_conversion.level)
        if bond.reset is not None:
            reset_price = self._price_after_reset(bond.reset)
            bends.append(reset_price)
            span.append(reset_price * bond.reset.floor / bond.conversion_price)
        choice = bond.face * per_share * jnp.exp(jnp.array([0.0, jnp.minimum(deviation, 1.0)]))
        return Landmarks(jnp.stack(bends), watched, choice[None], jnp.hstack(span))

    def least_scale(self, deviation: jax.Array) -> Real:
        if (reset := self.contract.reset) is None:
            return 1.0
        fall = jnp.minimum(self.market.spot / self._price_after_reset(reset), 1.0)
        deepest = jax.lax.stop_gradient(fall * jnp.exp(-_DEEPEST_RESET * deviation))
        return jnp.maximum(self._scale_floor(reset), deepest)

    def on_date(self, now: Moment) -> list[Event]:
        bond, time = self.contract, now.time
        is_last = jnp.abs(time - bond.last_conversion) <= ROUND_OFF
        events: list[Event] = [End(self._parity(now), is_last, chooser=HOLDER, converts=1.0)]
        if bond.coupons is not None:
            events.append(Pay(self._coupon(time)))
        if bond.puts is not None:
            is_due = abs(bond.puts.times - time) <= ROUND_OFF
            owed = 0.0 if bond.coupons is None else bond.coupons.owed(time)
            cash = is_due @ bond.puts.prices + owed
            events.append(End(cash, is_due.any(), chooser=HOLDER, way="put"))
        events.append(End(bond.principal, time >= bond.maturity - ROUND_OFF))
        return events if bond.coupons is None else [Pay(self._recorded(time)), *events]

    def at_close(self, now: Moment) -> list[Event]:
        bond, events = self.contract, list[Event]()
        if bond.watch is None or bond.watch.is_continuous:
            return events
        if (call := bond.call) is not None:
            events.append(self._called(call, now, call.probability))
            if call.trigger is not None:
                events.append(
                    Restart(self._may_call(call, now.time) & (call.probability < 1), "call")
                )
        if (reset := bond.reset) is not None:
            events += [self._reset(reset, now), Restart(reset.has_started(now.time), "reset")]
        if (put := bond.conditional_put) is not None:
            cash, is_open = put.price + self._owed(now.time), put.has_started(now.time)
            events.append(End(cash, is_open, "conditional_put", chooser=HOLDER, way="put"))
        return events

    def rights(self, now: Moment) -> list[Event]:
        bond, level = self.contract, self._convertible_from(now.time)
        is_open = level < jnp.inf if bond.contingent_conversion is None else now.reaches(level)
        delay = self._cost_of_waiting(now) if bond.contingent_conversion is None else None
        conversion = End(self._parity(now), is_open, chooser=HOLDER, converts=1.0, delay=delay)
        if (call := bond.call) is None:
            return [conversion]
        called = self._called(call, now, call.probability == 1)
        return [self._forced_conversion(call, called, now), called, conversion]

    def claims(self, now: Moment) -> tuple[Real, Real]:
        is_open = self._convertible_from(now.time) < jnp.inf
        return self.contract.face, is_open * self._parity(now)

    def _parity(self, now: Moment) -> jax.Array:
        return self.contract.conversion_ratio * now.prices

    def _cost_of_waiting(self, now: Moment) -> jax.Array:
        """The dividends that a holder who has not converted forgoes a year, less any recovery."""
        market, parity, times = self.market, self._parity(now), now.time + MOMENT
        payout = -jnp.diff(jnp.log(market.discount(times)) + market.carry(times))[0] / MOMENT[1]
        if (cap := self.dividend_cap) is not None:
            payout = jnp.minimum(payout, DIVIDENDS_A_YEAR * cap / now.prices)
        if (credit := market.credit) is None:
            return payout * parity
        intensity = jnp.diff(credit.exposure(times))[0] / MOMENT[1]
        held, converted = (
            credit.earn(intensity, 0, 0, x, parity)[0] for x in (self.contract.face, 0)
        )
        return payout * parity + converted - held

    def _convertible_from(self, time: Real) -> jax.Array:
        """The lowest price at which the holder may convert. The last chance is `on_date`."""
        bond, contingent = self.contract, self.contract.contingent_conversion
        is_open = jnp.logical_and(bond.may_convert(time), time < bond.last_conversion - ROUND_OFF)
        return jnp.where(is_open, 0.0 if contingent is None else contingent.level_at(time), jnp.inf)

    def _value_of_coupons(self, amounts: jax.Array, time: Real) -> jax.Array:
        """The value at `time` of these amounts, each paid on its coupon's date."""
        assert self.contract.coupons is not None
        discount = self.market.risky_discount
        return amounts @ discount(self.contract.coupons.times) / discount(time)

    def _coupon(self, time: Real) -> Real:
        """The coupon whose record date this is. Today's is paid already, unless it is the last."""
        if (coupons := self.contract.coupons) is None:
            return 0.0
        is_due = (abs(coupons.record_dates - time) <= ROUND_OFF) & (time > ROUND_OFF)
        is_due |= (self.maturity <= ROUND_OFF) & (abs(coupons.record_dates) <= ROUND_OFF)
        return self._value_of_coupons(is_due * coupons.amounts, time)

    def _recorded(self, time: Real) -> jax.Array:
        """Today, the coupons that are the holder's whatever becomes of the bond."""
        bond = self.contract
        assert bond.coupons is not None
        return self._value_of_coupons(bond.coupons.recorded(bond.before_the_end(0.0)), time) * (
            time <= 0
        )

    def _owed(self, time: Real) -> Real:
        """The interest that a redemption at `time` adds to its clean price."""
        bond = self.contract
        return 0.0 if bond.coupons is None else bond.coupons.owed(bond.before_the_end(time))

    def _may_call(self, call: "IssuerCall", time: Real) -> jax.Array:
        return (call.price_at(time) < jnp.inf) & (time + call.notice < self.maturity - ROUND_OFF)

    def _call_cash(self, call: "IssuerCall", time: Real) -> jax.Array:
        """What is paid at the end of the notice."""
        price = jnp.where(self._may_call(call, time), call.price_at(time), self.contract.face)
        return price + self._owed(time + call.notice)

    def _called_ratio(self, prices: jax.Array, time: Real) -> jax.Array:
        """The shares that a bond converts into once it is called at these prices."""
        table = self.contract.make_whole
        return self.contract.conversion_ratio + (0.0 if table is None else table.at(prices, time))

    def _called(self, call: "IssuerCall", now: Moment, chance: Real) -> End:
        cash, ratio = self._call_cash(call, now.time), self._called_ratio(now.prices, now.time)
        parity = ratio * now.prices * jnp.ones_like(now.scale)
        may_convert = (call.opens_conversion > 0) | self.contract.may_convert(
            now.time + call.notice
        )

        def at_once() -> tuple[jax.Array, jax.Array]:
            converts = may_convert & (parity >= cash)
            return jnp.where(converts, parity, cash), converts.astype(parity.dtype)

        def after_notice() -> tuple[jax.Array, jax.Array]:
            value, converts = self._after_notice(now, call.notice, cash, may_convert * ratio)
            is_early = (self._convertible_from(now.time) < jnp.inf) & (parity > value)
            return jnp.where(is_early, parity, value), jnp.where(is_early, 1.0, converts)

        value, converts = jax.lax.cond(call.notice > 0, after_notice, at_once)
        return End(
            value,
            chance * self._may_call(call, now.time),
            clock=None if call.trigger is None else "call",
            chooser=jnp.where(call.at_once > 0, NOBODY, ISSUER),
            converts=converts,
            has_funds=True,
            way="call",
            notice=call.notice,
        )

    def _after_notice(
        self, now: Moment, notice: jax.Array, cash: jax.Array, ratio: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The coupons on the way and Black's value of the better of `cash` and `ratio` shares.

        An issuer that calls has the money, so the notice runs free of credit risk.
        """
        bond, market, time, end = self.contract, self.market, now.time, now.time + notice

        def discount_from(date: Real) -> jax.Array:
            return market.discount(date) / market.discount(time)

        def in_notice(dates: jax.Array) -> jax.Array:
            last = jnp.minimum(end, bond.maturity - INSTANT)
            return (dates > time + ROUND_OFF) & (dates <= last + ROUND_OFF)

        growth = discount_from(end) * jnp.exp(market.carry(end) - market.carry(time))
        count = jnp.where(growth < 1 - ROUND_OFF, DIVIDENDS_A_YEAR * notice, 0.0)
        share = growth * now.prices
        if market.dividends is not None:
            dates, (amounts, proportion) = market.dividends.times, market.dividends.amounts()
            share *= jnp.prod(1 - in_notice(dates) * proportion)
            share -= in_notice(dates) @ (amounts * discount_from(dates)) / now.scale
            count += in_notice(dates).sum()
        if bond.dividend_threshold is not None:
            share = at_least(share, now.prices - bond.dividend_threshold * count)
        shares, cash = at_least(ratio * share, _TINY), at_least(discount_from(end) * cash, _TINY)
        variance = market.step_variance(now.prices * now.scale, time, end)
        deviation = jnp.sqrt(at_least(variance, 1e-20))
        distance = (jnp.log(cash) - jnp.log(shares)) / deviation * jnp.ones_like(now.scale)
        converts = normal_tail(distance + deviation / 2)
        value = shares * normal_tail(distance - deviation / 2) + cash * (1 - converts)
        if (coupons := bond.coupons) is not None:
            value += in_notice(coupons.record_dates) @ (
                coupons.amounts * discount_from(coupons.times)
            )
        return value, converts

    def _forced_conversion(self, call: "IssuerCall", called: End, now: Moment) -> End:
        """The call that forces conversion as soon as parity reaches the call price.

        The value has a kink there, so the level is monitored continuously, like a barrier. Checking
        it only at time steps would leave an error of order √Δt.
        """
        ratio = self.contract.conversion_ratio
        level = self._call_cash(call, now.time) / jnp.where(ratio > 0, ratio, 1.0)
        is_forced = (call.notice == 0) & (call.at_once == 0) & (ratio > 0)
        is_forced &= level >= self._convertible_from(now.time)
        is_forced &= self._called_ratio(level, now.time) == ratio
        return called.altered(
            amount=self._called_ratio(now.prices, now.time) * now.prices,
            chance=called.chance * is_forced * now.reaches(level),
            chooser=NOBODY,
            converts=1.0,
        )

    def _price_after_reset(self, reset: "Reset") -> jax.Array:
        """The share price over the scale just after a reset, unless the floor binds."""
        return jnp.divide(self.contract.conversion_price, reset.to)

    def _scale_floor(self, reset: "Reset") -> jax.Array:
        return jnp.clip(reset.floor / self.contract.conversion_price, _LEAST_FLOOR, 1.0)

    def _reset(self, reset: "Reset", now: Moment) -> Jump:
        reset_price, floor = self._price_after_reset(reset), self._scale_floor(reset)
        lowers = (now.prices < reset_price) & (now.scale > floor * (1 + _LEAST_FLOOR))
        scale = jnp.clip(now.scale * now.prices / reset_price, floor, 1.0)
        return Jump(
            price=reset_price if jnp.ndim(now.scale) == 0 else now.prices * now.scale / scale,
            scale=scale,
            chance=reset.probability * reset.has_started(now.time) * lowers,
            clock="reset",
            empties=("reset", "conditional_put"),
            way="reset",
        )
