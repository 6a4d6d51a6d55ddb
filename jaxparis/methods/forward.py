"""A contract's program run forwards along simulated paths: its clocks, events and cash flows.

On each date random events are drawn and the clocks are advanced first, as if the contract went on.
The holder and the issuer then decide, from the last event back to the first, by comparing each
amount with the continuation value.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.counters import counter
from jaxparis.contracts.program import (
    DIVIDENDS_A_YEAR,
    End,
    Event,
    Jump,
    Moment,
    Pay,
    Program,
    Restart,
    Tally,
    has_chooser,
)
from jaxparis.contracts.schedules import INSTANT, ROUND_OFF
from jaxparis.contracts.triggers import MovingWindow, Touch
from jaxparis.markets.base import integral
from jaxparis.markets.credit import BondCredit
from jaxparis.methods.induction.timeline import Ticks
from jaxparis.methods.monte_carlo.followers import Track
from jaxparis.methods.monte_carlo.noise import Noise, Stream
from jaxparis.numerics import draws
from jaxparis.numerics.pytree import Real

_TIE = 1e-6
"""A party uses a right unless that loses more than this share of the amount."""
_EVENT_SALT = 0xC2B2AE35
"""Mixed into the key with an event's place in its date, so that each has draws of its own."""


class Life(NamedTuple):
    """The state of the contract on each path, after a date's events."""

    gearing: jax.Array
    """The price that the program sees over the share price. A `Jump` or a dividend cap moves it."""
    scale: jax.Array
    clocks: list[Any]
    """Each clock's years if it is continuous, or else its counter's state."""
    skips: list[jax.Array]
    """The closes that each clock has yet to skip as it pauses."""
    holds: dict[str, jax.Array]
    paid: jax.Array
    """All that the holder has had, discounted to today."""
    is_over: jax.Array
    ended_early: jax.Array
    left: jax.Array
    """The share of future payments that remains after the program's `decay`."""
    tally: Any


class PathDate(NamedTuple):
    """One date on all paths. `dividend` is log(price before the date's dividend / `spot`)."""

    number: jax.Array
    time: jax.Array
    previous: jax.Array
    is_close: jax.Array
    spot: jax.Array
    dividend: Real
    elapsed: jax.Array | None
    has_defaulted: jax.Array | None


DueEvents = list[tuple[Event, jax.Array]]
"""A date's events in order, each with the paths on which it may happen."""


class Forward:
    """One program on the paths of this `noise`.

    `held(life, date)` is the continuation value, and is called only if a party has a choice. If it
    is None, no party exercises. A continuously watched clock is read from `track`. A default pays
    as `credit` says.
    """

    def __init__(
        self,
        program: Program,
        noise: Noise,
        held: Callable[[Life, PathDate], jax.Array] | None,
        track: Track | None = None,
        credit: BondCredit | None = None,
    ) -> None:
        self.program, self.noise, self.held, self.credit = program, noise, held, credit
        self.track = track if program.clocks and program.clocks[0].watch.is_continuous else None
        self.fixing_clocks = program.clocks if self.track is None else ()

    def lives(
        self,
        times: jax.Array,
        spots: jax.Array,
        income: jax.Array | None = None,
        has_defaulted: jax.Array | None = None,
    ) -> Life:
        """The state at each of the ascending `times`. `spots` and `income` have a row for each.

        `income` is as in `Sighting`. The times start today, and include all the program's dates,
        its fixings and any dividend dates.
        """
        times = jnp.minimum(times, self.program.maturity)
        closes = jnp.zeros(len(times))
        if self.fixing_clocks:
            closes = Ticks.of(self.fixing_clocks[0].watch, self.program.maturity).at(times)[0]
        dates = PathDate(
            number=np.arange(len(times), dtype=np.int32),  # type: ignore[arg-type]
            time=times,
            previous=jnp.append(0.0, times[:-1]),
            is_close=jnp.diff(closes, prepend=0) > 0,
            spot=spots,
            dividend=np.zeros(len(times)) if income is None else jnp.diff(income, 1, 0, 0.0),
            elapsed=None if self.track is None else self.track.clocks[0],
            has_defaulted=has_defaulted,
        )
        on_firing = self._on_firing()

        def step(life: Life, date: PathDate) -> tuple[Life, Life]:
            life = self._after(life, date, on_firing)
            return life, life

        return jax.lax.scan(step, self._today(spots[0]), dates)[1]

    def _today(self, spot: jax.Array) -> Life:
        zeros, never = jnp.zeros_like(spot), jnp.zeros(spot.shape, bool)
        clocks, holds = [], {clock.name: never for clock in self.program.clocks}
        for clock in self.fixing_clocks:
            trigger = clock.watch.clock
            state, has_held = counter(trigger).start(spot.shape), trigger.triggered > 0
            if not (clock.latches or isinstance(trigger, MovingWindow)):
                state = jnp.where(has_held, trigger.needed(trigger.step), state).astype(state.dtype)
            holds[clock.name] |= has_held | counter(trigger).fired(state)
            clocks.append(state)
        skips = [zeros for _ in self.fixing_clocks]
        clocks = clocks if self.track is None else [zeros]
        tally = None if self.program.tally is None else zeros + self.program.tally
        return Life(
            zeros + 1, zeros + 1, clocks, skips, holds, zeros, never, never, zeros + 1, tally
        )

    def _after(self, life: Life, date: PathDate, on_firing: list[End]) -> Life:
        """The paths after one more date. Nothing happens on one that repeats the last."""
        program, is_today = self.program, date.number == 0
        has_passed = date.time > date.previous + ROUND_OFF
        life, before = self._after_dividend_cap(life, date)
        due: DueEvents = []

        def apply_events(
            life: Life, ask: Callable[[Moment], list[Event]], is_open: Real, at: PathDate = date
        ) -> Life:
            events = ask(Moment.at(at.time, at.spot * life.gearing, life.scale))
            for place in range(len(events)):
                event = events[place]
                happens = self._happens(event, life, date, len(due)) & is_open
                if isinstance(event, Restart):
                    life = self._emptied(life, (event.clock,), happens, pauses=True)
                elif isinstance(event, Tally):
                    later = event.keep * life.tally + event.add
                    life = life._replace(tally=jnp.where(happens, later, life.tally))
                elif isinstance(event, Pay | End) and event.per_tally is not None:
                    event = event.altered(amount=event.amount + event.per_tally * life.tally)
                elif isinstance(event, Jump):
                    life = self._jumped(life, event, happens, at.spot)
                    events = ask(Moment.at(at.time, at.spot * life.gearing, life.scale))
                due.append((event, happens))
            return life

        earlier = date._replace(time=date.time - INSTANT, spot=before / life.gearing)
        if self.track is not None:
            was, life = life, self._advance_continuous_clock(life, date, self.track)
            discount = program.market.discount(date.time)
            for event in on_firing:
                fires = has_passed & ~was.holds[program.clocks[0].name]
                happens = fires & self._happens(event, life, date, len(due))
                due.append((End(event.amount / discount), happens))
        if self.credit is not None and date.has_defaulted is not None:
            face, parity = program.claims(Moment.at(earlier.time, before, life.scale))
            recovery = self.credit.earn(jnp.ones(()), life.paid * 0, life.paid * 0, face, parity)[0]
            due.append((End(recovery), date.has_defaulted))
        if program.has_choices:
            life = apply_events(life, program.rights, has_passed, earlier)
        life = self._advance_fixing_clocks(life, date)
        if (decay := program.decay) is not None:
            beyond = (date.time - date.previous) * decay.watch.beyond(before)
            life = life._replace(left=life.left * jnp.exp(-decay.rate * beyond))
        life = apply_events(life, program.at_fixing, date.is_close)
        life = apply_events(life, program.on_date, has_passed | is_today)
        life = apply_events(life, program.at_close, date.is_close | is_today)
        life = apply_events(life, program.rights, has_passed | is_today)
        return self._settled(life, date, due)

    def _after_dividend_cap(self, life: Life, date: PathDate) -> tuple[Life, jax.Array]:
        """The state with dividends above the cap added back, and the price before this date's."""
        before, cap = date.spot * life.gearing * jnp.exp(date.dividend), self.program.dividend_cap
        if cap is None:
            return life, before
        paid = jnp.diff(
            integral(self.program.market.dividend_yield, jnp.stack([date.previous, date.time]))
        )
        allowed = DIVIDENDS_A_YEAR * cap * (date.time - date.previous) / before
        before *= jnp.exp(jnp.maximum(paid - allowed, 0.0))
        after = before - jnp.minimum(-before * jnp.expm1(-date.dividend), cap)
        return life._replace(gearing=after / date.spot), before

    def _happens(self, event: Event, life: Life, date: PathDate, place: int) -> jax.Array:
        """The paths on which the event's clock condition holds and its random draw succeeds."""
        happens = jnp.asarray(event.chance)
        if happens.dtype != bool:
            noise = self.noise._replace(words=self.noise.words ^ np.uint32(_EVENT_SALT + place))
            happens = draws.uniform(noise.bits(date.number, Stream.SEED)) < happens
        return happens if event.clock is None else happens & life.holds[event.clock]

    def _advance_fixing_clocks(self, life: Life, date: PathDate) -> Life:
        clocks, skips, holds = life.clocks.copy(), life.skips.copy(), life.holds.copy()
        for i, clock in enumerate(self.fixing_clocks):
            rule = counter(clock.watch.clock)
            beyond = clock.watch.beyond(date.spot * life.gearing, date.time)
            if not clock.latches:
                beyond &= skips[i] == 0
                skips[i] = jnp.maximum(skips[i] - date.is_close, 0)
            clocks[i] = rule.after(clocks[i], beyond, date.is_close)
            if clock.latches:
                holds[clock.name] |= rule.fired(clocks[i]) & ~life.is_over
            else:
                holds[clock.name] = jnp.where(
                    date.is_close, rule.fired(clocks[i]), holds[clock.name]
                )
        return life._replace(clocks=clocks, skips=skips, holds=holds)

    def _emptied(self, life: Life, names: tuple[str, ...], where: jax.Array, pauses: bool) -> Life:
        clocks, skips, holds = life.clocks.copy(), life.skips.copy(), life.holds.copy()
        for i, clock in enumerate(self.fixing_clocks):
            if clock.name in names:
                pause = jnp.rint(pauses * clock.pause / clock.watch.clock.step)
                clocks[i] = jax.tree.map(lambda x: x * ~where, clocks[i])
                skips[i] = jnp.where(where, pause, skips[i])
                holds[clock.name] &= ~where
        return life._replace(clocks=clocks, skips=skips, holds=holds)

    def _jumped(self, life: Life, jump: Jump, where: jax.Array, spot: jax.Array) -> Life:
        return self._emptied(life, jump.empties, where, pauses=False)._replace(
            gearing=jnp.where(where, jump.price / spot, life.gearing),
            scale=jnp.where(where, jump.scale, life.scale),
        )

    def _settled(self, life: Life, date: PathDate, due: DueEvents) -> Life:
        """The paths once the parties have chosen, and the holder is paid."""
        cash, ends = jnp.zeros_like(life.paid), life.is_over
        held = cash
        if self.held is None:
            due = [x for x in due if not has_chooser(x[0])]
        elif any(has_chooser(event) for event, _ in due):
            held = self.held(life, date)
        for event, happens in reversed(due):
            if isinstance(event, Pay):
                cash += jnp.where(happens, event.amount, 0.0)
            elif isinstance(event, End):
                if has_chooser(event):
                    gain = event.chooser * (event.amount - cash - jnp.where(ends, 0.0, held))
                    happens &= gain >= -_TIE * abs(event.amount)
                cash, ends = jnp.where(happens, event.amount, cash), ends | happens
        cash = jnp.where(
            life.is_over, 0.0, cash * life.left * self.program.market.discount(date.time)
        )
        is_early = ends & ~life.is_over & (date.time < self.program.maturity - ROUND_OFF)
        return life._replace(
            paid=life.paid + cash, is_over=ends, ended_early=life.ended_early | is_early
        )

    def _advance_continuous_clock(self, life: Life, date: PathDate, track: Track) -> Life:
        """The paths with their continuous clock run on to this date."""
        (clock,), elapsed = self.program.clocks, date.elapsed
        if clock.latches:
            holds = life.holds[clock.name] | (
                (track.fired_at <= date.time + ROUND_OFF) & ~life.is_over
            )
        else:
            trigger, holds = clock.watch.clock, clock.watch.beyond(date.spot, date.time)
            if not isinstance(trigger, Touch):
                holds = trigger.altered(elapsed=elapsed).is_full(holds)
        return life._replace(clocks=[elapsed], holds={clock.name: holds})

    def _on_firing(self) -> list[End]:
        """The events that end the contract when a continuous clock fires, in today's money."""
        program, track = self.program, self.track
        if track is None or not program.clocks[0].latches:
            return []
        watch, market = program.clocks[0].watch, program.market

        def endings(time: jax.Array, price: jax.Array) -> list[End]:
            if isinstance(watch.clock, Touch) and not market.has_jumps:
                low, high = (watch.barriers[i].level_at(time) for i in (0, -1))
                price = jnp.where(abs(price - low) < abs(price - high), low, high)
            return [
                End(x.amount * market.discount(time), x.chance, x.clock)
                for x in program.rights(Moment.at(time, price, 1.0))
                if isinstance(x, End) and not has_chooser(x)
            ]

        times = jnp.minimum(track.fired_at, program.maturity)
        return jax.vmap(endings)(times, market.spot * jnp.exp(track.on_firing))
