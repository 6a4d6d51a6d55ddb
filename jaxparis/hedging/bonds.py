"""A convertible bond along paths, with its holder and its issuer deciding as its rollback does.

The clocks count the path's own closes. The table gives only the value of holding on, from the state
that has as many hits, all of them fresh. Amounts are in the units of `convertible/rights.py` until
they are handed back.
"""

from __future__ import annotations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxparis.contracts.convertible import CLAUSES, INSTANT, ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF, TRADING_DAYS
from jaxparis.contracts.triggers import MovingWindow, Touch, Trigger
from jaxparis.contracts.watch import Watch
from jaxparis.hedging.figures import Course, Figures, Scene
from jaxparis.hedging.holdings import Holding
from jaxparis.hedging.options import full_count
from jaxparis.hedging.tables import Place, Position
from jaxparis.markets.base import integral
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import credit_of
from jaxparis.methods.monte_carlo.counters import counter
from jaxparis.methods.monte_carlo.followers import Track
from jaxparis.methods.monte_carlo.noise import Noise, Stream
from jaxparis.numerics import draws
from jaxparis.numerics.pytree import Real, static

_LOOKS = 512
"""A bond without fixings is looked at on so many even dates, for a call or a conversion."""
_TIE = 2e-5
"""A right is used where it is worth this share of the bond's scale less than waiting, or more."""


def tabulated(bond: ConvertibleBond) -> ConvertibleBond:
    """The bond of the table. Its clocks are empty, and a continuous one counts daily closes."""

    def empty(trigger: Trigger) -> Trigger:
        step = np.float64(1 / TRADING_DAYS) if trigger.monitoring is None else trigger.monitoring
        state = np.zeros(0) if isinstance(trigger, MovingWindow) else np.float64(0.0)
        return trigger.altered(monitoring=step, triggered=np.float64(0.0)).with_state(state, 0.0)

    return bond.with_triggers(map(empty, bond.triggers))


class _Life(NamedTuple):
    """The state of each path on a date.

    `price` is the share's on the bond's mesh, and `share` the conversion price over today's. Each
    clause has its `clocks`, and the date when it `resumes` after a pause.
    """

    price: jax.Array
    share: jax.Array
    clocks: dict[str, Any]
    resumes: dict[str, jax.Array]
    may_call: jax.Array
    paid: jax.Array
    is_over: jax.Array
    ended_early: jax.Array


class _Date(NamedTuple):
    """One date, the one before, and what the paths did in between."""

    number: jax.Array
    time: jax.Array
    previous: jax.Array
    is_close: jax.Array
    spot: jax.Array
    growth: jax.Array
    """The log of the return, with any dividend."""
    income: jax.Array
    has_defaulted: jax.Array
    elapsed: jax.Array | None
    """The time on a continuous clock."""


class _Choice(NamedTuple):
    """What a bond is worth, and where it `ends` at that value."""

    value: jax.Array
    ends: jax.Array

    def taking(self, where: ArrayLike, offer: ArrayLike) -> "_Choice":
        return _Choice(jnp.where(where, offer, self.value), self.ends | where)


class BondHolding(Holding):
    """A convertible bond, with the static `sizes` of its `tabulated` form."""

    terms: ConvertibleBond
    sizes: Sizes = static()

    @property
    def watch(self) -> Watch | None:
        """Only a continuous one. Clocks on closes may start again, and are counted here."""
        watch = self.terms.watch
        return watch if watch is not None and watch.is_continuous else None

    def fits(self) -> Real:
        return fits(tabulated(self.terms), self.sizes)

    def dates(self, market: Any) -> jax.Array:
        bond = tabulated(self.terms)
        looks = bond.maturity * np.arange(_LOOKS) / _LOOKS
        if bond.watch is not None:
            looks = bond.watch.fixing_times(bond.maturity, self.sizes.fixings)[0]
        return jnp.concatenate([looks, *map(jnp.atleast_1d, event_dates(bond, market))])

    def table(self, market: Any, times: jax.Array) -> BondSlices:
        return bond_slices(tabulated(self.terms), market, self.sizes, times)

    def course(
        self,
        market: Any,
        scene: Scene,
        track: Track,
        noise: Noise,
        *,
        table: BondSlices,
        vegas: jax.Array | None,
    ) -> Course:
        bond, times, zeros = self.terms, scene.times, jnp.zeros_like(scene.spot[0])
        rules = _Rules(self, market.localized(), noise, table, vegas)
        closes = jnp.zeros(0)
        if bond.watch is not None and self.watch is None:
            closes = bond.watch.fixing_times(bond.maturity, self.sizes.fixings)[0]
        passed = jnp.sum((closes <= times[:, None] + ROUND_OFF) & (closes < bond.maturity), axis=1)
        income = 0 * scene.spot if scene.income is None else scene.income
        dates = _Date(
            number=jnp.arange(len(times), dtype=jnp.int32),
            time=times,
            previous=jnp.concatenate([times[:1], times[:-1]]),
            is_close=jnp.diff(passed, prepend=0) > 0,
            spot=scene.spot,
            growth=jnp.diff(scene.log_price + income, axis=0, prepend=0.0),
            income=jnp.diff(income, axis=0, prepend=0.0),
            has_defaulted=income < -np.inf if scene.has_defaulted is None else scene.has_defaulted,
            elapsed=track.progress[0] if track.progress else None,
        )
        counted = {} if self.watch is not None else bond.watches
        recorded = jnp.zeros(())
        if bond.coupons is not None:
            amounts = bond.coupons.recorded(bond.before_the_end(0.0))
            recorded = amounts @ rights.weight_at(market, bond.coupons.times)
        first = _Life(
            price=scene.spot[0],
            share=zeros + 1,
            clocks={name: counter(x.clock).start(zeros.shape) for name, x in counted.items()},
            resumes=dict.fromkeys(counted, zeros),
            may_call=zeros > 0,
            paid=zeros + recorded,
            is_over=zeros > 0,
            ended_early=zeros > 0,
        )
        return jax.lax.scan(rules.on_date, first, dates)[1]


class _Rules:
    """What happens to one bond on a date."""

    def __init__(
        self,
        holding: BondHolding,
        market: BlackScholes,
        noise: Noise,
        table: BondSlices,
        vegas: jax.Array | None,
    ) -> None:
        self.bond, self.sizes, self.market = holding.terms, holding.sizes, market
        self.noise, self.table, self.vegas = noise, table, vegas
        self.credit, self.counted = credit_of(market.credit), tabulated(holding.terms)
        self.tie = _TIE * self.bond.scale(market.spot)
        if self.bond.watch is not None:
            self.states = states_of(self.counted, market.spot, self.sizes)

    def on_date(self, life: _Life, date: _Date) -> tuple[_Life, Course]:
        bond, time, was = self.bond, date.time, life
        before, price = self._moved(life, date)
        life = self._ticked(life._replace(price=price), date)
        holds = {name: self._holds(name, life, date) for name in CLAUSES}
        decides = date.is_close | (date.number == 0)
        life, calls = self._after_call(life, date, holds["call"], decides)
        life, is_reset = self._after_reset(life, date, holds["reset"] & decides)
        position = self._position(life, date)
        (held, delta, gamma), _ = position.read(self.table.values)

        is_last, weight = time >= bond.maturity - ROUND_OFF, rights.weight_at(self.market, time)
        choice = _Choice(held, life.is_over).taking(is_last, weight * bond.principal)
        now = rights.moment(bond, self.market, time, time + INSTANT)
        offers = rights.offers(bond, self.market, now, life.price, life.share)
        choice = choice.taking(offers.parity >= choice.value - self.tie, offers.parity)
        if now.put is not None:
            may_put = holds["conditional_put"] & decides & ~is_reset
            choice = choice.taking(may_put & (now.put > choice.value), now.put)
        choice = self._called(choice, calls, now, price, was.share)
        choice, coupon = self._dated(choice, was, date, before, price)
        fallen = (1 - getattr(self.credit, "share_loss", 0)) * bond.conversion_ratio * before
        recovery = getattr(self.credit, "recovery", 0) * bond.face
        recovery = jnp.maximum(recovery, bond.may_convert(time) * fallen)
        choice = choice.taking(date.has_defaulted, weight * recovery)

        cash = jnp.where(was.is_over, 0.0, jnp.where(choice.ends, choice.value, coupon))
        life = life._replace(
            may_call=calls,
            paid=life.paid + cash * jnp.exp(self.credit.exposure(time)),
            is_over=choice.ends,
            ended_early=life.ended_early | (choice.ends & ~was.is_over & ~is_last),
        )
        gearing = life.price / date.spot
        vega = 0 * held if self.vegas is None else position.read(self.vegas)[0][0]
        figures = Figures(held, delta * gearing, gamma * gearing**2, vega, delta * gearing)
        figures = jax.tree.map(lambda x: jnp.where(life.is_over, 0.0, x / weight), figures)
        return life, Course(
            figures, life.paid, life.is_over, life.ended_early, self._clock(life, date)
        )

    def _moved(self, life: _Life, date: _Date) -> tuple[jax.Array, jax.Array]:
        """The price on the mesh before any dividend on this date, and after it."""
        before, most = life.price * jnp.exp(date.growth), self.bond.dividend_threshold
        if most is None:
            return before, before * jnp.exp(-date.income)
        payout = jnp.diff(
            integral(self.market.dividend_yield, jnp.stack([date.previous, date.time]))
        )
        allowed = rights.DIVIDENDS_A_YEAR * most * (date.time - date.previous) / life.price
        before *= jnp.exp(jnp.maximum(payout - allowed, 0.0))
        return before, before - jnp.minimum(-before * jnp.expm1(-date.income), most)

    def _ticked(self, life: _Life, date: _Date) -> _Life:
        def ticked(name: str, state: Any) -> Any:
            watch, counts = self.bond.watches[name], date.time > life.resumes[name] + ROUND_OFF
            beyond = watch.beyond(life.price, date.time) & counts
            return counter(watch.clock).after(state, beyond, date.is_close)

        return life._replace(clocks={name: ticked(name, x) for name, x in life.clocks.items()})

    def _holds(self, name: str, life: _Life, date: _Date) -> jax.Array:
        """Whether the condition of a clause holds."""
        watch = self.bond.watches.get(name)
        if watch is None:
            return jnp.full_like(life.is_over, getattr(self.bond, name) is not None)
        clock, beyond = watch.clock, watch.beyond(life.price, date.time)
        if date.elapsed is None:
            holds = counter(clock).fired(life.clocks[name])
        else:
            is_touch = isinstance(clock, Touch)
            holds = beyond if is_touch else clock.altered(elapsed=date.elapsed).is_full(beyond)
        return holds | ((clock.triggered > 0) & (date.number == 0))

    def _restarted(self, life: _Life, name: str, where: jax.Array, resumes: ArrayLike) -> _Life:
        if name not in life.clocks:
            return life
        clock = jax.tree.map(lambda x: jnp.where(where, 0, x), life.clocks[name])
        resumes = jnp.where(where, resumes, life.resumes[name])
        return life._replace(
            clocks=life.clocks | {name: clock}, resumes=life.resumes | {name: resumes}
        )

    def _happens(self, chance: jax.Array, date: _Date, stream: Stream) -> jax.Array:
        return draws.uniform(self.noise.bits(date.number, stream)) < chance

    def _after_call(
        self, life: _Life, date: _Date, holds: jax.Array, decides: jax.Array
    ) -> tuple[_Life, jax.Array]:
        """The clocks once any issuer has declined, and where the others may call."""
        call = self.bond.call
        if call is None:
            return life, holds
        is_asked = holds & decides & rights.call_is_open(self.bond, date.time)
        is_willing = self._happens(call.probability, date, Stream.SEED)
        life = self._restarted(life, "call", is_asked & ~is_willing, date.time + call.pause)
        return life, holds & is_willing & (decides | (call.probability == 1))

    def _after_reset(self, life: _Life, date: _Date, holds: jax.Array) -> tuple[_Life, jax.Array]:
        bond, reset = self.bond, self.bond.reset
        if reset is None:
            return life, holds
        holds &= reset.has_started(date.time)
        does = holds & self._happens(reset.probability, date, Stream.SHIFT)
        does &= resets.lowers(bond, life.price, life.share)
        lower = life.share * life.price / mesh.landing(bond)
        share = jnp.where(does, jnp.maximum(lower, reset.floor / bond.conversion_price), life.share)
        life = self._restarted(life, "reset", holds, date.time + ~does * reset.pause)
        life = self._restarted(life, "conditional_put", does, date.time)
        return life._replace(price=life.price * life.share / share, share=share), does

    def _progress(self, name: str, life: _Life, date: _Date) -> jax.Array:
        """The state of one clause's clock in the table."""
        if name not in self.bond.watches:
            return jnp.zeros((), jnp.int32)
        clock = self.counted.watches[name].clock
        if date.elapsed is None:
            count = jnp.clip(counter(clock).progress(life.clocks[name]), 0, full_count(clock))
        else:
            count = jnp.minimum(date.elapsed // clock.step, full_count(clock) - 1)
            count = jnp.where(self._holds(name, life, date), full_count(clock), count)
        if self.sizes.rooms[CLAUSES.index(name)].strides:
            count = jnp.ceil(count / STRIDE) + (count == full_count(clock))
        return count.astype(jnp.int32)

    def _position(self, life: _Life, date: _Date) -> Position:
        column, level = jnp.zeros((), jnp.int32), None
        if self.bond.watch is not None:
            column = self.states.of_each(*(self._progress(name, life, date) for name in CLAUSES))
        if len(self.table.shares) > 1:
            level = Place.among(*resets.places(self.table.shares, life.share))
        prices = self.table.prices[date.number]
        place = Place.among(prices, jnp.clip(life.price, prices[0], prices[-1]))
        return Position(date.number, column.astype(jnp.int32), place, level)

    def _called(
        self,
        choice: _Choice,
        may_call: jax.Array,
        now: rights.Moment,
        price: jax.Array,
        share: jax.Array,
    ) -> _Choice:
        if self.bond.call is None:
            return choice
        offers = rights.offers(self.bond, self.market, now, price, share)
        return choice.taking(may_call & (choice.value >= offers.limit - self.tie), offers.called)

    def _dated(
        self, choice: _Choice, was: _Life, date: _Date, before: jax.Array, price: jax.Array
    ) -> tuple[_Choice, jax.Array]:
        """The choice just before this date's events, in the rollback's order, and its coupon."""
        bond, market, time = self.bond, self.market, date.time
        weight, coupon = rights.weight_at(market, time), jnp.zeros(())

        def due(dates: jax.Array, amounts: ArrayLike) -> jax.Array:
            is_now = (dates > date.previous + ROUND_OFF) & (dates <= time + ROUND_OFF)
            return jnp.sum(jnp.where(is_now, amounts, 0.0))

        if bond.puts is not None:
            owed = 0.0 if bond.coupons is None else bond.coupons.owed(time)
            is_now = abs(bond.puts.times - time) <= ROUND_OFF
            cash = weight * jnp.sum(is_now * (bond.puts.prices + owed))
            choice = choice.taking(cash > choice.value, cash)
        if bond.coupons is not None:
            worth = bond.coupons.amounts * rights.weight_at(market, bond.coupons.times)
            coupon = due(bond.coupons.record_dates, worth)
            choice = choice._replace(value=choice.value + coupon)
        shares = weight * due(bond.last_conversion, bond.conversion_ratio) * price
        choice = choice.taking(shares > choice.value, shares)
        now = rights.moment(bond, market, time - INSTANT, (date.previous + time) / 2)
        shares = weight * bond.conversion_ratio * before
        is_worth = (before >= now.convertible_from) & (before > price) & (shares > choice.value)
        choice = choice.taking(is_worth, shares)
        return self._called(choice, was.may_call & (coupon > 0), now, before, was.share), coupon

    def _clock(self, life: _Life, date: _Date) -> jax.Array:
        """The first clock, in years."""
        if date.elapsed is not None or not life.clocks:
            return 0 * life.price if date.elapsed is None else date.elapsed
        name, watch = next(iter(self.bond.watches.items()))
        return counter(watch.clock).count(life.clocks[name]) * watch.clock.step
