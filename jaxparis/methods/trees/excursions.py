"""Gaudenzi and Zanette's two Parisian procedures, with the numbers of their equations.

The clock is at zero on the barrier and inside it, so backward induction needs no clock there. A
node on the barrier sums over the excursions that leave it: each either comes back in time, or
fires. An excursion fires at its first node after `window` nodes strictly beyond the barrier.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.methods.trees import pairs
from jaxparis.methods.trees.base import Plan
from jaxparis.methods.trees.lattice import SLACK, Lattice, entry
from jaxparis.numerics.pytree import Number


class Delays(NamedTuple):
    """The steps after which an excursion fires: a `fresh` one, and the `running` one from today."""

    fresh: Number
    running: Number

    @classmethod
    def of(cls, plan: Plan) -> Self:
        window, left = (jnp.floor(x + SLACK).astype(int) for x in (plan.window, plan.left))
        in_reach = plan.left <= plan.steps + SLACK
        return cls(jnp.where(plan.window > 0, window + 1, 0), jnp.where(in_reach, left, left + 1))


def knock_out(
    lattice: Lattice, plan: Plan, payoff: Callable[[Number], Number], rebate: Number
) -> Number:
    """The European knock-out of section 2.1."""
    delays = Delays.of(plan)
    stays = jnp.where(delays.fresh > 0, entry(lattice.stays(), delays.fresh), 1.0)
    time = jnp.minimum(delays.running, lattice.steps)
    nodes = lattice.nodes(time)
    ending = jnp.where(delays.running <= lattice.steps, rebate, payoff(nodes))
    firing = jnp.full(lattice.times.shape, rebate * stays)
    never_back = lattice.untouched(time, nodes) @ ending
    return _induction(lattice, delays, payoff(pairs.even_levels(lattice)), firing, never_back)


def american_knock_in(terms: Terms, lattice: Lattice, plan: Plan) -> tuple[Number, Number]:
    """The American vanilla, and the American knock-in of section 3.1 less its sure rebate.

    It fires at the window's last node rather than the next, and the coarse rows of Table 4 show
    that its window is rounded to the nearest step.
    """
    delays, levels = Delays.of(plan.shortened(0.5)), pairs.even_levels(lattice)
    ends = levels + delays.fresh % 2
    meanders = lattice.ballot(delays.fresh, ends, ends)

    def observe(time: Number, even: Number, odd: Number, seen: Number) -> tuple[Number, Number]:
        by_end, running = seen
        gain = meanders @ jnp.where(delays.fresh % 2 == 0, even, odd)  # The first sum of (20).
        running = jnp.where(time + 1 == delays.running, odd, running)
        return by_end.at[time].set(gain), jnp.where(time == delays.running, even, running)

    nothing = jnp.zeros(levels.shape)
    whole, (by_end, running) = pairs.american_sweep(terms, lattice, observe, (nothing, nothing))
    firing = entry(by_end, lattice.times + delays.fresh // 2 * 2)
    time = jnp.minimum(delays.running, lattice.steps)
    never_back = lattice.untouched(time, levels + time % 2) @ running  # The first sum of (21).
    return whole, _induction(lattice, delays, nothing, firing, never_back)


def _induction(
    lattice: Lattice, delays: Delays, final: Number, firing: Number, never_back: Number
) -> Number:
    """Roll `final` back to the spot.

    `firing` is the value, at each time, of the excursions that start then and fire. `never_back`
    is that of the paths from a spot beyond the barrier that do not come back in time.
    """
    index, on_barrier = pairs.barrier_index(lattice), pairs.even_levels(lattice) == 0
    lengths = lattice.times[2::2]
    returns = jnp.where(lengths <= delays.fresh, lattice.returns()[2::2], 0.0)
    leaves = jnp.where(delays.fresh > 0, lattice.shallower, 0.0)
    returns += jnp.where(lengths == 2, leaves * lattice.deeper, 0.0)

    def step(time: Number, state: tuple[Number, Number]) -> tuple[Number, Number]:
        later, history = state
        values = pairs.two_steps(lattice, later)
        inward = leaves * lattice.shallower * entry(later, index - 1)
        excursions = inward + returns @ history + firing[time]  # (7) and (20)
        # An excursion that starts too late to fire is left to ordinary induction.
        late = time + delays.fresh > lattice.steps
        barrier = jnp.where(late, entry(values, index), excursions)
        return jnp.where(on_barrier, barrier, values), jnp.append(barrier, history[:-1])

    last = jnp.where(delays.fresh > 0, entry(final, index), firing[lattice.steps])
    state = jnp.where(on_barrier, last, final), jnp.zeros_like(returns).at[0].set(last)
    values, history = pairs.sweep(lattice, step, lattice.steps - 2, state)
    in_time = (lengths - 2 <= delays.running) @ (lattice.arrivals()[:-2:2] * history)  # (9)
    return jnp.where(lattice.beyond, in_time + never_back, pairs.at_spot(lattice, values))
