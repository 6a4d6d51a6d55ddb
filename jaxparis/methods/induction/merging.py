"""What the merged states of a long window that latches lose, found along simulated paths.

At each close of a true path, take the value in the true window's group, less the table's mean over
the groups that it might have moved to. The sum of those has the merging error for its mean, and a
small fraction of a payoff's noise.

Paths start from a fixed lattice of prices, and a spot takes a smooth average of those near it. So
ladders and Greeks are smooth, and near spots share their paths.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.counters import Register
from jaxparis.contracts.program import Clock, Moment, Program
from jaxparis.markets.steps import Draws
from jaxparis.methods.induction import windows
from jaxparis.methods.induction.events import Values, before
from jaxparis.methods.induction.layout import Layout, Resolution
from jaxparis.methods.induction.mesh import deviation_of
from jaxparis.methods.induction.rollback import Rollback
from jaxparis.methods.induction.sizes import Sizes
from jaxparis.methods.induction.slices import held_on
from jaxparis.methods.induction.states import FixingStates, rows_of
from jaxparis.methods.monte_carlo import dynamics
from jaxparis.numerics import draws
from jaxparis.numerics.autodiff import jet
from jaxparis.numerics.perturbation import frozen, root

_BLOCKS = 4
"""Of the lattice, on each side of a spot. They span a deviation over the window."""
_BINS = 4096
_AVERAGING_LOSS = 0.1
"""The share of the correction that averaging may lose."""


def is_corrected(sizes: Sizes, clocks: tuple[Clock, ...]) -> bool:
    """Whether a clock latches, and has merged states."""
    if not (sizes.clock_sizes and clocks[0].latches):
        return False
    return not all(
        windows.is_exact(m, clocks[0].watch.clock.of, True) for m in sizes.clock_sizes[0].hits
    )


def correction(
    program: Program, layout: Layout, spots: jax.Array
) -> tuple[dict[str, jax.Array], jax.Array]:
    """What to add to the price, delta and gamma at each spot, and the error of the first."""
    program = frozen(program.contract).program(frozen(program.market))
    paths = _Paths(Rollback(program, frozen(layout), Resolution(True, True)))
    clock, size = program.clocks[0].watch.clock, layout.sizes.paths // (2 * _BLOCKS)
    span = jnp.minimum(clock.of * clock.step / jnp.maximum(layout.life, 1e-9), 0.5)
    width = deviation_of(program) * jnp.sqrt(span) / _BLOCKS
    places = frozen(jnp.log(spots)) / width

    def add(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        block, sums = state
        starts = block + (np.arange(size) + 0.5) / size
        gains = paths.gains(starts * width, block.astype(jnp.int32))

        def weights(spots: jax.Array) -> tuple[jax.Array, None]:
            distance = (starts - jnp.log(spots)[:, None] / width) / _BLOCKS
            return jnp.maximum(1 - distance**2, 0.0) ** 3 * 35 / 32 / (_BLOCKS * size), None

        kernel = jnp.stack(jet(weights, frozen(spots), 2)[0])
        sums += jnp.vstack([kernel @ gains, kernel[0] ** 2 @ gains**2])
        ahead = jnp.min(places, where=places + _BLOCKS > block + 1, initial=np.inf)
        return jnp.maximum(block + 1, jnp.floor(ahead) - _BLOCKS), sums

    first = jnp.floor(places.min()) - _BLOCKS, jnp.zeros((4, len(spots)))
    price, delta, gamma, variance = jax.lax.while_loop(lambda x: x[0] < np.inf, add, first)[1]
    move = spots - frozen(spots)
    found = {
        "price": price + move * (delta + move * gamma / 2),
        "delta": delta + move * gamma,
        "gamma": gamma,
    }
    return found, 2 * jnp.sqrt(variance) + _AVERAGING_LOSS * abs(price)


class _Paths:
    """A contract's values just after each tick, and the true paths that read them."""

    def __init__(self, rollback: Rollback) -> None:
        assert isinstance(rollback.states, FixingStates)
        self.rollback, self.states, self.ticks = rollback, rollback.states, rollback.states.ticks
        numbers = jnp.minimum(np.arange(rollback.layout.sizes.fixings + 1), self.ticks.count)
        self.times = self.ticks.time(numbers)
        self.held = held_on(rollback, self.times[1:])[:, :, :1]
        # A close takes a run of these from a random place, which costs far less than new draws.
        normals = draws.normal(
            draws.bits(draws.key_words(0), np.arange(2 * rollback.layout.sizes.paths), 0)
        )
        self.normals = (normals - normals.mean()) / normals.std()
        logs = jnp.log(rollback.nodes)
        self.low, self.bin = logs[0], jnp.ptp(logs) / _BINS
        middles = self.low + self.bin * (np.arange(_BINS) + 0.5)
        self.nearest = jnp.searchsorted((logs[1:] + logs[:-1]) / 2, middles).astype(jnp.int32)

    def _after_tick(self, close: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The values by state and node, and where the contract ends."""
        rollback, time, held = self.rollback, self.times[close], self.held[close - 1]
        prices = rollback.nodes * rollback.shift(time)
        now = Moment.at(time, prices)
        program, slope = rollback.program, None if rollback.program.tally is None else 0 * held
        events = [*program.at_fixing(now), *program.on_date(now), *program.rights(now)]

        def earlier(held: jax.Array) -> jax.Array:
            values, occasion = Values(held, per_tally=slope), rollback.occasion(events, time)
            return before(values, occasion, rollback.credit, self.states).value

        values, kept = jax.jvp(earlier, (held,), (jnp.ones_like(held),))
        return values.astype(jnp.float32).ravel(), (kept < 0.5).ravel()

    def gains(self, starts: jax.Array, block: jax.Array) -> jax.Array:
        """The sum along a path from each of these log prices, which make one `block`."""
        rollback, states, market = self.rollback, self.states, self.rollback.market
        watch, hits, size = states.clocks[0].watch, states.clock_sizes[0].hits, len(rollback.nodes)
        register, latch = Register(watch.clock), states.size - 1
        indices = block * len(starts) + np.arange(len(starts))
        pool = jnp.append(self.normals, self.normals[: len(starts)])

        def close(number: jax.Array, path: tuple) -> tuple:
            logs, flags, state, is_live, total = path
            start, time = self.times[number - 1], self.times[number]
            bits = [
                draws.bits(draws.key_words(i + 2), indices, number) for i in range(market.draws)
            ]
            move = dynamics.move(market, 0.0, jnp.exp(logs), start, time, Draws(tuple(bits)))
            cut = draws.uniform(draws.bits(draws.key_words(1), block, number)) * len(self.normals)
            normals = jax.lax.dynamic_slice_in_dim(pool, cut.astype(jnp.int32), len(starts))
            logs += move.mean + root(move.variance) * normals
            if (drop := dynamics.drop(market, jnp.ones(()), start, time)) is not None:
                logs = drop.after(logs)
            beyond = watch.beyond(jnp.exp(logs), time)
            flags = register.tick(flags, beyond)
            # The states count only the hits since today.
            true = windows.state_of(register.newest(flags, number), watch.clock.hits, hits, True)
            true = jnp.where(register.fired(flags), latch, jnp.minimum(true, latch - 1))

            place = (logs - jnp.log(rollback.shift(time)) - self.low) / self.bin
            node = rows_of(self.nearest, jnp.clip(place, 0, _BINS - 1).astype(jnp.int32))
            values, ends = self._after_tick(number)
            to, chance = (x.swapaxes(0, 1).reshape(x.shape[1], -1) for x in states.moves(number))
            source = beyond * states.size + state
            gain = rows_of(values, true * size + node)
            for own, share in zip(to, chance, strict=True):
                gain -= rows_of(share, source) * rows_of(values, rows_of(own, source) * size + node)
            goes_on = true != latch
            if rollback.program.has_choices or rollback.program.ways:
                goes_on &= ~rows_of(ends, true * size + node)
            return logs, flags, true, is_live & goes_on, total + is_live * gain

        state = states.today(starts).astype(jnp.int32)
        first = starts, register.start(starts.shape), state, state != latch, jnp.zeros_like(starts)
        return jax.lax.fori_loop(1, self.ticks.count + 1, close, first)[-1]
