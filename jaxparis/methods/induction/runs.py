"""A Parisian clock on even fixings, in three states however long its window.

Let P be a period's transition, b the prices beyond, and w the window in closes. Values at two
counts differ only on the paths that stay beyond until the higher count fires. So just before close
n, an empty clock is worth what it is just after, plus (bP)^(w − 1)·H(n + w − 1). H is the change
that firing makes to a clock which is one close short.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.contracts.program import Clock, Program
from jaxparis.methods.induction.events import Values, before, blend
from jaxparis.methods.induction.layout import Layout, Resolution
from jaxparis.methods.induction.rollback import Progress, Rollback
from jaxparis.methods.induction.states import Above, States
from jaxparis.methods.induction.zones import share_beyond
from jaxparis.numerics.loops import largest_in_lanes, when
from jaxparis.numerics.matrices import exponential, power
from jaxparis.numerics.pytree import Real


class _ThreeStates(States):
    """An empty clock, one that is a close short, and one that has fired. Today's comes first."""

    size = 3

    def __init__(self, clock: Clock) -> None:
        self.clocks, self.watch = (clock,), clock.watch

    def today(self, spots: jax.Array) -> jax.Array:
        has_fired = (self.watch.clock.triggered > 0) | self.watch.fires_now(None)
        return jnp.full(spots.shape, 2 * has_fired, jnp.int32)

    def holds(self, close: jax.Array) -> dict[str, jax.Array]:
        return {self.clocks[0].name: jnp.arange(self.size) == 2}

    def beyond(self, above: Above) -> jax.Array:
        return share_beyond(self.watch, 0.0, above)

    def fixing(self, time: Real, close: jax.Array, is_close: Real, above: Above) -> Any:
        return is_close, self.beyond(above)

    def ticked(self, values: jax.Array, fixing: Any) -> jax.Array:
        return values.at[1].set(blend(values[0], fixing[1], values[2]))


class RunRollback(Rollback):
    """For a steady model and a fixed mesh, where nothing befalls a clock that has not fired.

    It goes back to today in one pass, and has no derivatives.
    """

    states: _ThreeStates

    def __init__(self, program: Program, layout: Layout, resolution: Resolution) -> None:
        super().__init__(program, layout, resolution)
        self.states = _ThreeStates(program.clocks[0])

    def back_to(self, progress: Progress, until: Real) -> Progress:
        ticks, clock = self.line.ticks, self.states.watch.clock
        slots, shape = self.layout.sizes.clock_sizes[0].states, progress.values.value.shape
        window, count = clock.needed(clock.step), clock.start(clock.step)
        may_fill = (count < window) & (count + ticks.count >= window)
        window = jnp.where(may_fill, window, 1).astype(jnp.int32)

        generator = self.generators(0.0, ticks.step)[0, 0]
        move = exponential(generator * ticks.step)
        beyond = jnp.tile(self.states.beyond(self.above(0.0)), shape[2])
        lag = may_fill * power(move * beyond, window - 1)

        at_end = self.before_date(progress.time, ticks.step, progress.values).value.reshape(3, -1)

        def earlier(done: jax.Array, state: Any) -> Any:
            close, (empty, short, fired, changes) = last - done, state
            empty, short, fired = empty @ move, short @ move, self._fired(close, fired @ move)
            found = empty, blend(empty, beyond, fired), fired, beyond * (fired - short)
            waiting = *at_end, (close == ticks.count) * (at_end[1] - at_end[0])
            choose = functools.partial(jnp.where, close < ticks.count)
            empty, short, fired, change = map(choose, found, waiting)
            changes = jax.lax.dynamic_update_index_in_dim(changes, change, close % slots, 0)
            return empty + changes[(close + window - 1) % slots] @ lag, short, fired, changes

        # Lanes count the closes together, and each waits for its own last: otherwise every step
        # would copy all of their `changes`.
        last = largest_in_lanes(ticks.count)
        state = *at_end, jnp.zeros((slots, len(move)))
        empty, short, fired, changes = jax.lax.fori_loop(0, last, earlier, state)

        # A clock that runs today is one that is a close short, less what it has still to count.
        runs = may_fill & (count > 0)
        _, lacking = jax.lax.while_loop(
            lambda x: x[0] > 0,
            lambda x: (x[0] - 1, changes[x[0] % slots] + x[1] @ move * beyond),
            (runs * (window - 1 - count).astype(jnp.int32), jnp.zeros_like(empty)),
        )
        first = ticks.time(jnp.int32(1))
        is_short = largest_in_lanes(abs(first - ticks.step) > 1e-11 * ticks.step)
        move = when(is_short, lambda _: exponential(generator * first), move)
        today = jnp.stack([jnp.where(runs, short - lacking, empty), short, fired]) @ move
        values = Values(jnp.where(ticks.count > 0, today.reshape(shape), 0.0))
        return progress._replace(time=jnp.zeros(()), values=values)

    def _fired(self, close: jax.Array, held: jax.Array) -> jax.Array:
        """The values of a clock that has fired, before the events of this `close`."""
        ticks = self.line.ticks
        occasion = self.events(self.moment(ticks.time(close), ticks.step), True, ticks.step)
        occasion = occasion._replace(holds=dict.fromkeys(occasion.holds, jnp.ones(1, bool)))
        values = Values(held.reshape(1, 1, -1, len(self.nodes)))
        return before(values, occasion, self.credit, self.states).value.ravel()
