"""Backward induction two steps at a time, on a tree whose roots and barrier are on even levels.

Arrays then keep their levels from one even time to the next: `even_levels`, and one level deeper
at the odd times. The error made at the two ends spreads too slowly to reach the roots.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.methods.papers.trees.lattice import ROOTS, Lattice, padded
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number


def even_levels(lattice: Lattice) -> Number:
    return lattice.nodes(lattice.size)


def barrier_index(lattice: Lattice) -> Number:
    """Where level 0 is among the even levels, and level 1 among the odd.

    A barrier that is out of reach is put on an end, where it is harmless before maturity.
    """
    return jnp.clip((lattice.size - lattice.levels.roots[0]) // 2, 0, lattice.size + ROOTS - 1)


def read(values: Number, index: Number) -> Number:
    """One entry, as a slice. Inside a loop, that is far cheaper than indexing."""
    return jax.lax.dynamic_slice(values, (index,), (1,), allow_negative_indices=False)


def write(values: Number, index: Number, value: Number) -> Number:
    """`values` with one entry replaced by such a slice, in place."""
    return jax.lax.dynamic_update_slice(values, value, (index,), allow_negative_indices=False)


def at_spot(lattice: Lattice, values: Number) -> Number:
    """Interpolate today's values."""
    return lattice.levels.shares @ values[lattice.size // 2 :][:ROOTS]


def to_odd(lattice: Lattice, even: Number) -> Number:
    return lattice.back(even)


def to_even(lattice: Lattice, odd: Number) -> Number:
    return padded(lattice.shallower * odd[:-1] + lattice.deeper * odd[1:], 1, 0)


def two_steps(lattice: Lattice, even: Number) -> Number:
    p, q = lattice.deeper, lattice.shallower
    return padded(q * q * even[:-2] + 2 * p * q * even[1:-1] + p * p * even[2:], 1, 1)


def sweep(lattice: Lattice, step: Callable[[Number, Any], Any], start: Number, state: Any) -> Any:
    """Apply `step(time, state)` at the even times from `start` down to 0."""
    return jax.lax.fori_loop(0, start // 2 + 1, lambda k, x: step(start - 2 * k, x), state)


def american_sweep(
    terms: Terms,
    lattice: Lattice,
    observe: Callable[[Number, Number, Any], tuple[Number, Any]],
    state: Any = None,
) -> tuple[Number, Number]:
    """Today's value of the American vanilla, and the figures taken on the way back to it.

    `observe(even, odd, state)` gets the gain from knocking in, at an even time and one step later:
    the vanilla, less the rebate that is then forgone. It returns some figures and its next state.
    Each figure comes back as a sequence over time, with zeros at the odd times.
    """
    levels, discount = even_levels(lattice), lattice.discount(1)
    even_payoff, odd_payoff = (lattice.levels.payoff(terms, levels + k) for k in (0, 1))

    def step(time: Number, carried: tuple[Any, ...]) -> tuple[Any, ...]:
        even, owed, state, figures = carried
        odd = at_least(to_odd(lattice, even), odd_payoff - owed / discount)
        odd = jnp.where(time < lattice.steps, odd, 0.0)
        even = at_least(to_even(lattice, odd), even_payoff - owed)
        even = jnp.where(time < lattice.steps, even, even_payoff - owed)
        found, state = observe(even, odd, state)
        figures = jax.lax.dynamic_update_index_in_dim(figures, found, time, 0)
        return even, owed * discount**2, state, figures

    count = jax.eval_shape(observe, even_payoff, odd_payoff, state)[0].size
    start = even_payoff, jnp.asarray(terms.rebate), state, jnp.zeros((len(levels), count))
    gain, _, _, figures = sweep(lattice, step, lattice.steps, start)
    return at_spot(lattice, gain) + terms.rebate * lattice.discount(lattice.steps), figures.T
