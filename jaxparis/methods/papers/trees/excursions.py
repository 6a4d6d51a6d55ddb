"""Gaudenzi and Zanette's two Parisian procedures, with the numbers of their equations.

The clock is at zero on the barrier and inside it, so backward induction needs no clock there. A
node on the barrier sums over the excursions that leave it: each either comes back in time, or
fires. An excursion fires at its first node after `window` nodes strictly beyond the barrier.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.methods.papers.trees import pairs
from jaxparis.methods.papers.trees.base import TreeRun
from jaxparis.methods.papers.trees.lattice import SLACK, Lattice, entry, padded
from jaxparis.numerics.pytree import Number


class Delays(NamedTuple):
    """The steps after which an excursion fires: a `fresh` one, and the `running` one from today."""

    fresh: Number
    running: Number

    @classmethod
    def of(cls, plan: TreeRun) -> Self:
        window, left = (jnp.floor(x + SLACK).astype(int) for x in (plan.window, plan.left))
        in_reach = plan.left <= plan.steps + SLACK
        return cls(jnp.where(plan.window > 0, window + 1, 0), jnp.where(in_reach, left, left + 1))


def knock_out(
    lattice: Lattice, plan: TreeRun, payoff: Callable[[Number], Number], rebate: Number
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


def american_knock_in(terms: Terms, lattice: Lattice, plan: TreeRun) -> tuple[Number, Number]:
    """The American vanilla, and the American knock-in of section 3.1 less its sure rebate.

    It fires at the window's last node rather than the next, and the coarse rows of Table 4 show
    that its window is rounded to the nearest step.
    """
    delays, levels = Delays.of(plan.shortened(0.5)), pairs.even_levels(lattice)
    time = jnp.minimum(delays.running, lattice.steps)
    parities = jnp.stack([delays.fresh, time]) % 2
    ends = levels + parities[:, None]
    # The weights in the first sums of (20) and (21).
    fresh = lattice.ballot(delays.fresh, ends[0], ends[0])
    weights = jnp.stack([fresh, lattice.untouched(time, ends[1])])
    on_even, on_odd = (jnp.where(parities[:, None] == k, weights, 0.0) for k in (0, 1))
    vanilla_value, gains = pairs.american_sweep(
        terms, lattice, lambda even, odd, _: (on_even @ even + on_odd @ odd, None)
    )
    firing = entry(gains[0], lattice.times + delays.fresh - parities[0])
    never_back = jnp.where(delays.running <= lattice.steps, gains[1, time - parities[1]], 0.0)
    return vanilla_value, _induction(lattice, delays, jnp.zeros_like(firing), firing, never_back)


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
    arrivals = jnp.where(lattice.times <= delays.running, lattice.arrivals(), 0.0)

    def step(time: Number, state: tuple[Number, ...]) -> tuple[Number, ...]:
        # Each value on the barrier is added to the sums (7) of all the earlier ones at once.
        later, sums, by_time = state
        values = pairs.two_steps(lattice, later)
        excursions = leaves * lattice.shallower * pairs.read(later, index - 1) + sums[:1]
        # An excursion that starts too late to fire is left to ordinary induction.
        late = time + delays.fresh > lattice.steps
        barrier = jnp.where(late, pairs.read(values, index), excursions)
        sums = padded(sums[1:] + returns[:-1] * barrier, 0, 1)
        return pairs.write(values, index, barrier), sums, pairs.write(by_time, time, barrier)

    final = jnp.where(on_barrier & (delays.fresh == 0), firing[lattice.steps], final)
    sums = returns * final[index] + entry(firing, lattice.steps - lengths)
    state = final, sums, jnp.zeros_like(final).at[lattice.steps].set(final[index])
    values, _, by_time = pairs.sweep(lattice, step, lattice.steps - 2, state)
    from_beyond = arrivals @ by_time + never_back  # (9)
    return jnp.where(lattice.beyond, from_beyond, pairs.at_spot(lattice, values))
