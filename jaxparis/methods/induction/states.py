"""The states of a program's clocks, and the table by which they move at a fixing.

Values have the axes (state, scale, variance, price).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.program import Clock
from jaxparis.execution.tuning import branch
from jaxparis.methods.induction.chains import Chain, Moves, chain_of, closes_left
from jaxparis.methods.induction.sizes import STRIDE, ClockSize, Join, levels_of, live_states
from jaxparis.methods.induction.timeline import Ticks
from jaxparis.methods.induction.zones import zones_of
from jaxparis.numerics.autodiff import total
from jaxparis.numerics.loops import largest_in_lanes
from jaxparis.numerics.pytree import Real

MOST_STATES = 20_000

Above = Callable[[jax.Array], Any]
"""Each price's share above a level."""
Move = Callable[[jax.Array, int], jax.Array]
"""Takes any rows of values back through one step, under the generator with this index."""


class States:
    """A program without a clock has one state. The others build on this."""

    fires_within_steps = False
    size: int = 1
    clocks: tuple[Clock, ...] = ()

    @property
    def ticks(self) -> Ticks:
        return Ticks.none()

    @property
    def dates(self) -> jax.Array:
        """Those on which a clock does more than tick."""
        return jnp.zeros(0)

    def today(self, spots: jax.Array) -> jax.Array:
        """The state at each spot."""
        return jnp.zeros(spots.shape, jnp.int32)

    def holds(self, close: jax.Array) -> dict[str, jax.Array]:
        """In which states each clock's condition holds, after so many closes."""
        return {}

    def levels(self, time: Real) -> list[jax.Array]:
        return [b.level_at(time) for clock in self.clocks for b in clock.watch.barriers]

    def fixing(self, time: Real, close: jax.Array, is_close: Real, above: Above) -> Any:
        """`is_close`, and then what else `tick` needs. It is all worked out before a loop."""
        return None

    def tick(self, values: jax.Array, fixing: Any) -> jax.Array:
        """The values just before what may be a fixing, from those just after."""
        if fixing is None:
            return values
        # The branch also keeps XLA from working out the values anew for each use of them.
        return branch(
            largest_in_lanes(fixing[0]),
            lambda x: jnp.where(fixing[0], self.ticked(x, fixing), x),
            lambda x: x,
            values,
        )

    def ticked(self, values: jax.Array, fixing: Any) -> jax.Array:
        """The same, at a fixing."""
        raise NotImplementedError

    def on_date(self, values: jax.Array, time: Real, prices: jax.Array) -> jax.Array:
        """The values at any `prices`, before what the clocks do on a date other than tick."""
        return values

    def regions(self, time: Real, prices: jax.Array) -> jax.Array:
        """For each generator that a step needs, the prices at which the path runs on."""
        return jnp.ones((1, len(prices)), bool)

    def step(self, values: jax.Array, move: Move, regions: jax.Array) -> jax.Array:
        """The values one step earlier."""
        return move(values, 0)

    def state_error(self, values: jax.Array) -> jax.Array:
        """The error of today's values that the states know of, by variance and price."""
        return jnp.zeros_like(values[0, 0])


class _Joint(NamedTuple):
    """Some clocks together. Each has its own state in `members`, and `state` gives theirs."""

    moves: Moves
    members: list[Any]
    state: Callable[[Sequence[Any], Any], Any]


class Fixing(NamedTuple):
    """Each price's share in each zone, and where each state goes there, in each slot."""

    is_close: Real
    shares: jax.Array
    to: jax.Array
    chance: jax.Array


class FixingStates(States):
    """Any clocks on fixings. If they latch, the last state is that in which one has."""

    def __init__(
        self, clocks: tuple[Clock, ...], clock_sizes: tuple[ClockSize, ...], maturity: jax.Array
    ) -> None:
        chains = [chain_of(*x) for x in zip(clocks, clock_sizes, strict=True)]
        closes = max(len(chain.holds) for chain in chains)
        self.clocks, self.clock_sizes, self.maturity = clocks, clock_sizes, maturity
        self.chains = [chain.over(closes) for chain in chains]
        if clocks[0].latches:
            count = self.ticks.count
            live = [
                live_states(x.watch.clock, y.hits, count)
                for x, y in zip(clocks, clock_sizes, strict=True)
            ]
            self.joint = _first_of(self.chains, live, clock_sizes[0].states)
        else:
            self.joint = _joined(self.chains, [size.join for size in clock_sizes])
        self.size = self.joint.moves.to.shape[-1]

    @property
    def ticks(self) -> Ticks:
        return Ticks.of(self.clocks[0].watch, self.maturity)

    def today(self, spots: jax.Array) -> jax.Array:
        own = [chain.today + jnp.zeros(spots.shape, jnp.int32) for chain in self.chains]
        if self.clocks[0].latches:
            watches = [clock.watch for clock in self.clocks]
            has_held = jnp.array(
                [(x.clock.triggered > 0) | x.fires_now(None) for x in watches]
            ).any()
            return jnp.where(has_held, self.size - 1, self.joint.state(own, 0))
        return self.state_of(own, spots)

    def state_of(self, own: list[jax.Array], spots: jax.Array) -> jax.Array:
        """The state in which each clock has its `own`, and none has latched."""
        if self.clock_sizes[0].join is Join.APART:  # If both sides run, the nearer is kept.
            high, low = (levels_of(self.clocks[i].watch.barriers[0]).max() for i in (0, -1))
            is_high = (own[0] > 0) & (spots**2 > high * low)
            own[1:] = [jnp.where(is_high, 0, x) for x in own[1:]]
        return self.joint.state(own, 0)

    def holds(self, close: jax.Array) -> dict[str, jax.Array]:
        if self.clocks[0].latches:
            return {self.clocks[0].name: jnp.arange(self.size) == self.size - 1}
        each = zip(self.clocks, self.chains, self.joint.members, strict=True)
        return {clock.name: _row(chain.holds, close)[own] for clock, chain, own in each}

    def restarted(self, name: str) -> jax.Array | None:
        """Where each state goes as this clock starts again or pauses. None if it never does."""
        place = [clock.name for clock in self.clocks].index(name)
        if not self.clock_sizes[place].restarts:
            return None
        members = self.joint.members.copy()
        members[place] = self.chains[place].paused
        return self.joint.state(members, -1)

    def emptied(self, running: str, names: tuple[str, ...]) -> tuple[jax.Array, np.ndarray]:
        """The few states left by emptying the clocks `names` while one is `running`, and each's."""
        named = dict(zip((clock.name for clock in self.clocks), self.joint.members, strict=True))
        is_running = named[running] > 0
        kept = np.stack([own * is_running * (name not in names) for name, own in named.items()])
        distinct, which = np.unique(kept, axis=1, return_inverse=True)
        return self.joint.state(list(distinct), -1), which.ravel()

    def moves(self, close: jax.Array) -> list[jax.Array]:
        """The two tables of `Moves` at one close."""
        return [_row(x, close) for x in self.joint.moves]

    def fixing(self, time: Real, close: jax.Array, is_close: Real, above: Above) -> Fixing:
        zones, states = (
            zones_of([clock.watch for clock in self.clocks], time),
            jnp.arange(self.size),
        )
        to, chance = (x[jnp.stack(zones.outcomes)] for x in self.moves(close))
        if self.clock_sizes[-1].strides:
            counts = (close - closes_left(self.clocks[-1].watch.clock)) % STRIDE == 0
            source = jnp.where(counts, states, self._lagging())
            to, chance = to[..., source], chance[..., source]
        return Fixing(is_close, zones.shares(above), to.astype(jnp.int32), chance)

    def _lagging(self) -> jax.Array:
        """Each state with one less on the last clock, unless that is empty or full."""
        *others, own = self.joint.members
        return self.joint.state([*others, own - ((own > 0) & (own < self.chains[-1].size - 1))], -1)

    def ticked(self, values: jax.Array, fixing: Fixing) -> jax.Array:
        def reached(to: jax.Array, chance: jax.Array) -> jax.Array:
            if len(to) == 1:
                return rows_of(values, to[0])
            slots = zip(to, chance[..., None, None, None], strict=True)
            return total(share * rows_of(values, own) for own, share in slots)

        zones = zip(fixing.shares, fixing.to, fixing.chance, strict=True)
        return total(share * reached(to, chance) for share, to, chance in zones)


def rows_of(values: jax.Array, states: jax.Array) -> jax.Array:
    """`values[states]`, without the checks that would slow an inner loop."""
    return values.at[states].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _row(table: jax.Array, close: jax.Array) -> jax.Array:
    return table[jnp.minimum(close, len(table) - 1)]


def _outcomes(low: jax.Array, high: jax.Array, *, pairs_slots: bool) -> list[jax.Array]:
    """Two tables over the outcomes of both, with the first's in the lower bits."""
    low, high = low[:, None], high[:, :, None]
    if pairs_slots:
        low, high = low[..., None, :], high[..., None, :, :]
    both = jnp.broadcast_arrays(low, high)
    return [x.reshape(len(x), x.shape[1] * x.shape[2], -1, x.shape[-1]) for x in both]


def _first_of(chains: list[Chain], live: list[Real], size: int) -> _Joint:
    """Clocks that latch. A state's digits are their `live` states, and `size` is the latch."""
    counts = [jnp.maximum(jnp.asarray(count, jnp.int32), 1) for count in live]
    units = jnp.cumprod(jnp.array([1, *counts[:-1]], jnp.int32))

    def digit(own: Any, place: int) -> jax.Array:
        return units[place] * jnp.minimum(own, counts[place] - 1)

    def index(members: Sequence[Any], close: Any) -> jax.Array:
        return jnp.minimum(total(map(digit, members, range(len(chains)))), size - 1)

    members = [jnp.arange(size) // unit % count for unit, count in zip(units, counts, strict=True)]
    to, chance = jnp.zeros((1, 1, 1, size), jnp.int32), jnp.ones((1, 1, 1, size))
    holds = to > 0
    for place, (chain, own) in enumerate(zip(chains, members, strict=True)):
        own_to, own_chance = (x.at[..., own].get(mode="clip") for x in chain.moves)
        to = jnp.add(*_outcomes(to, digit(own_to, place), pairs_slots=True))
        chance = jnp.multiply(*_outcomes(chance, own_chance, pairs_slots=True))
        own_holds = jax.vmap(jnp.take)(chain.holds, own_to)
        holds = jnp.logical_or(*_outcomes(holds, own_holds, pairs_slots=True))
    to, pad = jnp.where(holds, size, jnp.minimum(to, size - 1)), [(0, 0)] * 3 + [(0, 1)]
    latched = jnp.pad(to, pad, constant_values=size), jnp.pad(chance, pad, mode="edge")
    return _Joint(Moves(*latched), members, index)


def _joined(chains: list[Chain], joins: list[Join]) -> _Joint:
    """Clocks that run on. Their product would have hundreds of thousands of states: see `Join`."""
    first, join = chains[0], joins[0]
    if len(chains) == 1:
        return _Joint(first.moves, [np.arange(first.size)], lambda members, close: members[0])
    rest = _joined(chains[1:], joins[1:])
    # Beside each state of the rest but their first, the first clock may be in any of these.
    beside = {Join.PRODUCT: np.arange(first.size), Join.APART: np.zeros(1, int)}.get(
        join, first.outline
    )
    others = len(rest.members[0]) - 1
    if (size := first.size + others * len(beside)) > MOST_STATES:
        raise ValueError(
            f"these clocks need {size:,} states together, and the limit is {MOST_STATES:,}: "
            "shorten a window, or move the levels apart"
        )
    ours = np.concatenate([np.arange(first.size), np.tile(beside, others)])
    theirs = np.repeat(np.arange(others + 1), [first.size] + [len(beside)] * others)

    def state(own: Any, other: Any, close: Any) -> jax.Array:
        place = first.outlined[close, own] if join is Join.NESTED else own * (join is Join.PRODUCT)
        return jnp.where(other > 0, first.size + (other - 1) * len(beside) + place, own)

    def index(members: Sequence[Any], close: Any) -> jax.Array:
        return state(members[0], rest.state(members[1:], close), close)

    own = Moves(*(x[..., ours] for x in first.moves))
    other = Moves(*(x[..., theirs] for x in rest.moves))
    close = np.arange(len(own.to))[:, None, None, None]
    if join is Join.APART:
        own = own.padded(other.to.shape[2])
        pairs = zip(own, other.padded(own.to.shape[2]), strict=True)
        (to, other_to), chances = (_outcomes(*x, pairs_slots=False) for x in pairs)
        outcome = np.arange(to.shape[1])[:, None, None]
        is_ours = (outcome % 2 == 1) | ((outcome == 0) & (theirs == 0))
        to = jnp.where(is_ours, to, state(0, other_to, close))
        moves = Moves(to, jnp.where(is_ours, chances[0], chances[1]))
    else:
        (to, other_to), chances = (
            _outcomes(*x, pairs_slots=True) for x in zip(own, other, strict=True)
        )
        moves = Moves(state(to, other_to, close), jnp.multiply(*chances))
    return _Joint(moves, [ours, *(x[theirs] for x in rest.members)], index)
