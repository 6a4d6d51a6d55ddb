"""Clauses that count closes: their clocks tick, and then the call, the reset and the put."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import CLAUSES, ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.triggers import MovingWindow, Parisian
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import credit_of
from jaxparis.methods.induction import chains
from jaxparis.methods.induction.convertible import mesh, resets, rights
from jaxparis.methods.induction.convertible.clocks import Clock, Place
from jaxparis.methods.induction.convertible.rights import Moment, Offers, Values
from jaxparis.methods.induction.convertible.sizes import STRIDE, Room, Sizes
from jaxparis.methods.induction.convertible.states import States, joined
from jaxparis.methods.induction.convertible.timeline import Timeline
from jaxparis.methods.induction.zones import cuts_of, zones_of
from jaxparis.numerics.pytree import Real


def states_of(bond: ConvertibleBond, spot: jax.Array, sizes: Sizes) -> States:
    """The joint states of the bond's clocks."""
    call, reset, put = (
        _chain(bond, name, room) for name, room in zip(CLAUSES, sizes.rooms, strict=True)
    )
    levels = mesh.log_levels(bond)
    is_high = jnp.log(spot) > (levels.max() + levels.min()) / 2
    apart, nested = sizes.rooms[0].apart, sizes.rooms[2].apart
    return joined(call, reset, put, apart=apart, nested=nested, is_high=is_high)


def _chain(bond: ConvertibleBond, name: str, room: Room) -> chains.Chain:
    clause, watch = getattr(bond, name), bond.watches.get(name)
    if watch is None:
        return chains.constant(holds=clause is not None)
    if isinstance(watch.clock, MovingWindow):
        chain = chains.window(watch.clock, room.hits, room.restarts)
    elif room.strides:
        chain = chains.counting(_in_strides(watch.clock), room.states)
    else:
        chain = chains.counting(watch.clock, room.states)
    return chains.with_pause(chain, clause.pause / watch.clock.step) if room.pauses else chain


def _closes_left(clock: Parisian) -> jax.Array:
    return clock.needed(clock.step) - clock.start(clock.step)


def _in_strides(clock: Parisian) -> Parisian:
    """The clock that counts the first close of a run, and then every third of all closes.

    A run then fills it a close sooner or later, or on time. Today's run sets which closes those
    are, and is on time.
    """
    needed = clock.needed(clock.step) // STRIDE + 1
    count = jnp.where(clock.start(clock.step) > 0, needed + -_closes_left(clock) // STRIDE, 0)
    return clock.altered(window=needed * clock.step, elapsed=count * clock.step)


class Tick(NamedTuple):
    """How the states move at the start of a period, in each zone between the levels.

    `weight[zone, node]` is the node's weight in an integral over the zone. `to` and `chance` have
    an axis for the zones, and then one for the slots.
    """

    weight: jax.Array
    to: jax.Array
    chance: jax.Array


class Decisions(NamedTuple):
    """The chance of a call and of a reset in each state, and what the put pays there, if any."""

    time: Real
    spots: jax.Array
    offers: Offers | None
    call: Any
    reset: jax.Array | None
    put: jax.Array | None


class FixingClock(Clock):
    """Any triggers on fixings. A call's condition that holds at one fixing does until the next.

    A state in which the issuer decides takes the moves of the one that declining leads to. So it
    holds that state's values, and a decision needs no values but those of its own column.
    """

    def __init__(
        self,
        bond: ConvertibleBond,
        market: BlackScholes,
        line: Timeline,
        sizes: Sizes,
        shares: jax.Array,
    ) -> None:
        states = states_of(bond, market.spot, sizes)
        self.bond, self.market, self.states, self.shares = bond, market, states, shares[:, None]
        self.columns, self.today = len(states.declined[0]), states.today
        self.strides = sizes.rooms[2].strides
        self.is_certain = bond.call is None or bond.call.probability == 1
        self.holds = states.holds[0, 0, states.today] & self.is_certain
        self.may_put = states.holds[2, 0, states.today]
        # A certain call is made in the steps, unless it has to come before another clause.
        call = sizes.rooms[0]
        is_alone = call.apart or list(bond.named_triggers) == ["call"]
        self.calls_at_closes = bond.call is not None and (call.restarts or not is_alone)
        times, exists = bond.watch.fixing_times(bond.maturity, sizes.fixings)
        # Nothing is left to decide at a fixing on the day of maturity.
        times = jnp.where(exists & (times < bond.maturity - ROUND_OFF), times, jnp.inf)
        passed = jnp.searchsorted(times, line.times[:-1] + ROUND_OFF, side="right")
        previous = jnp.where(passed > 1, times[passed - 2], 0.0)
        self.data = passed, jnp.diff(passed, prepend=0) > 0, previous

    def _holds(self, number: jax.Array) -> jax.Array:
        return self.states.holds[:, jnp.minimum(number, self.states.holds.shape[1] - 1)]

    def view(self, place: Place) -> jax.Array:
        return jnp.where(self._holds(place.data[0])[0] & self.is_certain, 1.0, 0.0)

    def may_call(self, view: jax.Array) -> Real:
        return view

    def prepare(self, place: Place, now: Moment) -> tuple[Tick, Decisions]:
        return self._tick(place), self._decisions(place, now)

    def _tick(self, place: Place) -> Tick:
        bond, (number, is_fixing, previous) = self.bond, place.data
        watches, source = bond.watches, jnp.arange(self.columns)
        call, reset, _ = self._holds(number - 1)
        if bond.reset is not None:
            source = jnp.where(
                reset & bond.reset.has_started(previous), self.states.declined[1], source
            )
        if self.calls_at_closes:
            call &= rights.call_is_open(bond, previous) & (bond.call.at_once > 0)
            source = jnp.where(call, self.states.declined[0][source], source)
        if self.strides:
            counts = (number - _closes_left(watches["conditional_put"].clock)) % STRIDE == 0
            source = jnp.where(counts, source, self.states.lagging[source])
        zones = zones_of(
            [cuts_of(watches[name], place.start)[0] if name in watches else [] for name in CLAUSES]
        )
        row = jnp.minimum(number, len(self.states.moves.to) - 1)
        to, chance = (x[row, jnp.stack(zones.outcomes)] for x in self.states.moves)
        if bond.reset is not None or self.calls_at_closes:
            to, chance = to[..., source], chance[..., source]
        above = [mesh.share_above(place.logs.ravel(), level) for level in zones.levels]
        weight = -jnp.diff(jnp.stack(above), axis=0, prepend=1.0, append=0.0)
        stay = jnp.arange(self.columns, dtype=to.dtype)
        return Tick(
            weight, jnp.where(is_fixing, to, stay), jnp.where(is_fixing, chance, 1 / to.shape[1])
        )

    def tick(self, state: Values, tick: Tick) -> Values:
        """With the states on the first axis, and in a loop of its own, a move copies whole rows."""
        by_state = jax.tree.map(jnp.transpose, state)

        def add_zone(total: Values, zone: Tick) -> tuple[Values, None]:
            def add(total: jax.Array, x: jax.Array) -> jax.Array:
                slots = zip(zone.to, zone.chance[..., None, None], strict=True)
                return total + zone.weight * sum(chance * _rows(x, to) for to, chance in slots)

            return jax.tree.map(add, total, by_state), None

        total = jax.lax.scan(add_zone, jax.tree.map(jnp.zeros_like, by_state), tick)[0]
        return jax.tree.map(jnp.transpose, total)

    def _decisions(self, place: Place, now: Moment) -> Decisions:
        bond, (number, is_fixing, _), spots = self.bond, place.data, jnp.exp(place.logs)
        call, reset, put = self._holds(number) & (is_fixing | (now.time <= ROUND_OFF))
        found = Decisions(now.time, spots, None, None, None, None)
        if self.calls_at_closes:
            offers = rights.offers(bond, self.market, now, spots, self.shares)
            found = found._replace(offers=offers, call=call * bond.call.probability)
        if bond.reset is not None:
            reset &= bond.reset.has_started(now.time)
            found = found._replace(reset=reset * bond.reset.probability)
        if bond.conditional_put is not None:
            # Today's put is taken at the spot itself, where its kink is not interpolated.
            found = found._replace(put=(put & (is_fixing | reset)) * now.put)
        return found

    def decide(self, held: Values, decisions: Decisions) -> Values:
        state, credit = held, credit_of(self.market.credit)
        if decisions.put is not None:
            offer = rights.sold_back(credit, state, decisions.put, decisions.time)
            state = rights.blend(state, jnp.where(decisions.put > state.value, 1.0, 0.0), offer)
        if decisions.reset is not None:
            share = decisions.reset * resets.lowers(self.bond, decisions.spots, self.shares)
            state = rights.blend(state, share, self._after_reset(held, decisions.spots))
        if decisions.offers is not None:
            state = rights.call(credit, decisions.offers, decisions.call, state)
        return state

    def _after_reset(self, state: Values, spots: jax.Array) -> Values:
        to = self.states.after_reset

        def jump(x: jax.Array) -> jax.Array:
            found = resets.after_reset(self.bond, spots, self.shares, x[..., : to.max() + 1])
            return found[..., to] if to.any() else found

        state = jax.tree.map(jump, state)
        return state if state.odds is None else state._replace(odds=state.odds._replace(reset=1.0))


def _rows(values: jax.Array, states: jax.Array) -> jax.Array:
    """`values[states]`, without the checks that would slow an inner loop."""
    return values.at[states].get(mode="promise_in_bounds", wrap_negative_indices=False)
