"""Backward induction two steps at a time, on a tree whose roots and barrier are on even levels.

Arrays then keep their levels from one even time to the next: `even_levels`, and one level deeper
at the odd times. What is wrong at the two ends spreads too slowly to reach the roots.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.methods.trees.lattice import ROOTS, Lattice, shifted
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number


def even_levels(lattice: Lattice) -> Number:
    return lattice.nodes(lattice.size)


def barrier_index(lattice: Lattice) -> Number:
    """Where level 0 is among the even levels, and level 1 among the odd. It may be off the end."""
    return (lattice.size - lattice.levels.roots[0]) // 2


def at_spot(lattice: Lattice, values: Number) -> Number:
    """Interpolate today's values."""
    return lattice.levels.shares @ values[lattice.size // 2 :][:ROOTS]


def to_odd(lattice: Lattice, even: Number) -> Number:
    return lattice.back(even)


def to_even(lattice: Lattice, odd: Number) -> Number:
    return lattice.shallower * shifted(odd, -1) + lattice.deeper * odd


def two_steps(lattice: Lattice, even: Number) -> Number:
    p, q = lattice.deeper, lattice.shallower
    return q * q * shifted(even, -1) + 2 * p * q * even + p * p * shifted(even, 1)


def sweep(lattice: Lattice, step: Callable[[Number, Any], Any], start: Number, state: Any) -> Any:
    """Apply `step(time, state)` at the even times from `start` down to 0."""
    return jax.lax.fori_loop(0, start // 2 + 1, lambda k, x: step(start - 2 * k, x), state)


def american_sweep(
    terms: Terms, lattice: Lattice, observe: Callable[[Number, Number, Number, Any], Any], seen: Any
) -> tuple[Number, Any]:
    """Today's value of the American vanilla, and what `observe` gathers on the way back to it.

    `observe(time, even, odd, seen)` gets the gain from knocking in at each even time and one step
    later: the vanilla, less the rebate that is then forgone.
    """
    levels = even_levels(lattice)
    even_payoff, odd_payoff = (lattice.levels.payoff(terms, levels + k) for k in (0, 1))
    rebates = terms.rebate * lattice.discount(lattice.steps - lattice.times)

    def step(time: Number, state: tuple[Number, Any]) -> tuple[Number, Any]:
        even, seen = state
        in_time = time < lattice.steps
        odd = jnp.where(in_time, at_least(to_odd(lattice, even), odd_payoff), 0.0)
        even = at_least(to_even(lattice, odd), even_payoff)
        odd_gain = jnp.where(in_time, odd - rebates[time + 1], 0.0)
        return even, observe(time, even - rebates[time], odd_gain, seen)

    even, seen = sweep(lattice, step, lattice.steps, (jnp.zeros_like(even_payoff), seen))
    return at_spot(lattice, even), seen
