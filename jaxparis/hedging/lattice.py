"""Deltas that no formula gives, on all dates at once, from the saved slices of one rollback.

They are held on an even grid of log prices, so that a path finds its place without a search.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import MovingWindow, Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.induction.automata import Automaton, automaton
from jaxparis.methods.induction.grids import layout, mesh, slices
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.numerics.perturbation import frozen, root

NODES = 1024

_CELLS = 128
"""Of the coarser of the two nested grids. The rollback takes the finer."""
_DEVIATIONS = 5.5
_LEAST_DEVIATION = 1e-3
"""A price with less noise than this is given that much, so that it has a grid."""
_INSTANT = 1e-4


class Lattice(NamedTuple):
    """One row per date, by the clock's state and the node."""

    table: jax.Array

    @classmethod
    def of(
        cls, terms: Terms, market: BlackScholes, times: jax.Array, *, states: int, fixings: int
    ) -> Self:
        spots = market.spot * jnp.exp(_spacing(terms, market) * (np.arange(NODES) - NODES // 2))
        terms = terms.altered(maturity=jnp.where(terms.maturity > 0, terms.maturity, _INSTANT))
        lacking = frozen(_LEAST_DEVIATION - root(market.variance(terms.maturity)))
        market = market.bumped(0.0, jnp.maximum(lacking, 0) / jnp.sqrt(terms.maturity), 0.0)
        terms, market = jax.tree.map(jnp.asarray, (terms, market))
        problem = Problem(terms, market, layout.grids(terms, market, _CELLS)[1])
        cell = mesh.cell_of(problem.prices, spots)

        def deltas(time: jax.Array, values: jax.Array) -> jax.Array:
            breaks = problem.regions(time)[0] & terms.watch.is_continuous

            def stencil(spots: jax.Array) -> tuple[jax.Array, jax.Array]:
                return mesh.stencils(problem.prices, breaks, cell, spots, 4)[::-1]

            _, slopes, nodes = jax.jvp(stencil, (spots,), (jnp.ones(NODES),), has_aux=True)
            return (jnp.sum(values[:, nodes] * slopes, -1) / market.discount(time)).astype("f")

        if terms.watch.is_continuous:
            return cls(slices.continuous_slices(problem, times, deltas))
        clock = _by_count(terms, states)
        return cls(slices.slices_on_fixings(problem, times, deltas, clock=clock, fixings=fixings))

    def delta(
        self,
        terms: Terms,
        market: BlackScholes,
        time: jax.Array,
        log_price: jax.Array,
        progress: jax.Array,
        vanilla: jax.Array,
    ) -> jax.Array:
        """The delta of paths that have not fired, from this date's row."""
        across = jnp.clip(log_price / _spacing(terms, market) + NODES // 2, 0, NODES - 2)
        node, watch = across.astype(jnp.int32), terms.watch

        def row(state: jax.Array) -> jax.Array:
            start = jnp.clip(state, 0, len(self.table) - 1).astype(jnp.int32) * NODES + node
            low, high = (self.table.ravel().at[start + k].get(mode="clip") for k in (0, 1))
            return low + (across - node) * (high - low)

        if not watch.is_continuous or isinstance(watch.clock, Touch):
            return row(progress)
        left, life = watch.clock.window - progress, terms.maturity - time
        longest = jnp.maximum(slices.longest_left(terms), 1e-300)
        state, last = (root(x / longest) * slices.CLOCK_ROWS - 1 for x in (left, life))
        # The value jumps where more time is left than life: rows past that are of no use.
        lower = jnp.minimum(jnp.floor(state), jnp.floor(last) - 1)
        delta = row(lower) + (state - lower) * (row(lower + 1) - row(lower))
        return jnp.where(left <= life, delta, (1 - terms.knocks_in) * vanilla)


def needed(terms: Terms) -> jax.Array:
    """The count at which a clock on fixings fires. It broadcasts."""
    clock = terms.watch.clock
    return clock.hits if isinstance(clock, MovingWindow) else clock.needed(clock.step)


def _by_count(terms: Terms, states: int) -> Automaton:
    """The clock with a state for each count from zero, which is what a path knows of it."""
    watch, clock = terms.watch, terms.watch.clock
    if not isinstance(clock, MovingWindow):
        return automaton(watch.altered(clock=clock.with_state(0.0, clock.step)), states, fixings=0)
    # Too many states to hold: let a miss undo the count as often as it takes misses to do so.
    counts, same, resets = np.arange(states), np.eye(states), 1 / (clock.of - clock.hits + 1)
    moves = jnp.stack([resets * same[0] + (1 - resets) * same, np.eye(states, k=1)])
    fires = jnp.stack([counts < 0, counts + 1 >= clock.hits])
    return Automaton(starts=counts[:1], moves=moves, fires=fires)


def _spacing(terms: Terms, market: BlackScholes) -> jax.Array:
    variance = market.variance(terms.maturity)
    drift = abs(market.carry(terms.maturity)) + variance / 2
    return frozen(2 * (_DEVIATIONS * root(variance) + 1.5 * drift + 1e-6) / NODES)
