"""Gaudenzi and Zanette's two ParAsian procedures, with the numbers of their equations.

The trigger fires at the first node after `allowed` nodes beyond the barrier, today's included.
Counting the nodes on the barrier biases the price by order 1/√n, and leaving them out biases it as
much the other way. The price is the mean of the two, and is linear between whole numbers of nodes.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.methods.papers.trees import occupation, pairs
from jaxparis.methods.papers.trees.base import TreeRun
from jaxparis.methods.papers.trees.lattice import SLACK, Lattice, entry
from jaxparis.methods.papers.trees.occupation import Law
from jaxparis.numerics.pytree import Number


def knock_out(
    lattice: Lattice, plan: TreeRun, payoff: Callable[[Number], Number], rebate: Number
) -> Number:
    """The European knock-out of section 2.2: (17) sums over the last node on the barrier."""
    allowed, nodes = _allowed(plan), lattice.steps + 1
    touching, mean = (law.from_spot(lattice) for law in _bridges(lattice))
    beyond, inside, untouched = occupation.exits(lattice, payoff(pairs.even_levels(lattice)))
    alive = mean.then_either(beyond, inside).up_to(allowed, nodes)
    away = mean.then(lattice.stays())

    def fired(count: Number) -> Number:
        after_barrier = away.reaching(count, nodes) + touching.reaching(count, nodes) / 2
        return after_barrier + occupation.still_beyond(lattice, count - 1)

    counts, shares = _firing_counts(allowed)
    value = alive + rebate * shares @ jax.vmap(fired)(counts)
    value = jnp.where(plan.window > 0, value, rebate * occupation.touched(lattice))
    return value + jnp.where(lattice.beyond & (allowed < nodes), 0.0, untouched)


def american_knock_in(terms: Terms, lattice: Lattice, plan: TreeRun) -> tuple[Number, Number]:
    """The American vanilla, and the American knock-in of section 3.2 less its sure rebate.

    This is (25): the weight of firing at each node, times the vanilla there. By property 4 and
    (24), those weights move like any others on the tree, with sources that are known products. So
    the vanilla is summed backward along the paths beyond the barrier, and met with the sources.
    That stores no table, and avoids the paper's backward use of property 5, which undoes a
    diffusion. As in the paper, it fires one node sooner than the European option.
    """
    touching, mean = (law.from_spot(lattice) for law in _bridges(lattice))
    counts, shares = _firing_counts(_allowed(plan.shortened(1.0)))
    shares = jnp.where(plan.window > 0, shares, 0.0)
    times, levels = lattice.times, pairs.even_levels(lattice)
    reached = shares @ (times <= counts[:, None])
    on_barrier = entry(touching.by_total(reached), times + 1) / 2
    on_barrier = jnp.where(plan.window > 0, on_barrier, lattice.arrivals())
    leaving = lattice.deeper * entry(mean.by_total(reached), times + 1)

    def sources(parity: Number) -> tuple[Number, Number]:
        """The shapes over the levels at the times of this parity, and their strengths."""
        # An odd count has its sources at the even times, and an even count at the odd times.
        mine = (counts[0] + 1 + parity) % 2
        count, other, ends = counts[mine], counts[1 - mine], levels + parity
        strengths = -shares[mine] * entry(mean.inside, times + parity + 1 - count)
        # The paths that never reach the barrier are a source that is gone one step later.
        moments = jnp.stack([count - 1, other])
        never_back = jax.vmap(lattice.untouched, (0, None))(moments, ends)
        signs = lattice.beyond * jnp.stack([shares[mine], -shares[1 - mine]])
        pulses = signs[:, None] * (times + parity == moments[:, None])
        shapes = jnp.concatenate([_source_shapes(lattice, count, ends), never_back])
        return shapes, jnp.concatenate([strengths, pulses])

    shapes, strengths = jax.vmap(sources)(jnp.arange(2))
    even_shapes, odd_shapes, index = shapes[0], shapes[1], pairs.barrier_index(lattice)

    def observe(even: Number, odd: Number, even_sum: Number) -> tuple[Number, Number]:
        odd_sum = jnp.where(levels >= 0, odd + pairs.to_odd(lattice, even_sum), 0.0)
        even_sum = jnp.where(levels > 0, even + pairs.to_even(lattice, odd_sum), 0.0)
        near = [pairs.read(even, index), pairs.read(odd_sum, index)]
        return jnp.concatenate([*near, even_shapes @ even_sum, odd_shapes @ odd_sum]), even_sum

    vanilla_value, figures = pairs.american_sweep(terms, lattice, observe, jnp.zeros(levels.shape))
    near = (levels == 0).any() * jnp.stack([on_barrier, leaving])
    return vanilla_value, (figures * jnp.concatenate([near, *strengths])).sum()


def _allowed(plan: TreeRun) -> Number:
    """The nodes that a path may have beyond the barrier: all, if the window outlasts maturity."""
    return jnp.where(plan.left <= plan.steps + SLACK, plan.left, plan.steps + 1)


def _firing_counts(allowed: Number) -> tuple[Number, Number]:
    """The two counts of nodes that fire the trigger, and their shares in the price."""
    whole = jnp.floor(allowed)
    return whole.astype(int) + jnp.arange(1, 3), jnp.stack([1 + whole - allowed, allowed - whole])


def _bridges(lattice: Lattice) -> tuple[Law, Law]:
    """The laws of a bridge's nodes: with those on the barrier counted, and the mean of both counts.

    (14) is a running sum of products of Catalan numbers. As a series, with C from `catalans`, it
    is [xy − C(x)·(1 − pq·C(y))] / (y − x). Leaving out the barrier's nodes swaps x and y, and so
    the terms xy cancel in the mean.
    """
    catalans, times = occupation.catalans(lattice), lattice.times
    rest, one_node = (times == 0) - lattice.returns(), 1.0 * (times == 1)
    touching = Law(jnp.stack([-catalans, one_node]), jnp.stack([rest, one_node]), 1)
    return touching, Law(jnp.stack([-catalans, rest]), jnp.stack([rest, catalans]) / 2, 1)


def _source_shapes(lattice: Lattice, count: Number, ends: Number) -> Number:
    """The mean law's two series in x, each followed by a walk beyond the barrier to `ends`.

    These are their coefficients at `count` + 1, the numbers B of (24).
    """
    starts = jnp.maximum(lattice.levels.roots, 0)[:, None]

    def walks(time: Number, extra: int) -> Number:
        weights = lattice.ballot(time, ends + starts + extra, ends - starts - extra)
        return jnp.where(ends > 0, lattice.levels.shares @ weights, 0.0)

    catalans = walks(count, 1) / lattice.shallower
    return jnp.stack([-catalans, walks(count + 1, 0) - lattice.deeper * walks(count, 1)])
