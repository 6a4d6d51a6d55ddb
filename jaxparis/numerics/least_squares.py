"""Minimising a sum of squares within bounds, with optax."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.numerics.pytree import Number


class Chart(NamedTuple):
    """Free coordinates z for bounded parameters.

    A bound is a fold of the chart rather than an asymptote, so a fit that presses on one is an
    ordinary minimum in z.
    """

    low: Number
    high: Number
    unit: Number

    def _pieces(self) -> tuple[Number, ...]:
        """Whether both bounds or one is finite, that bound, the way in from it, and the width."""
        has_low, has_high = jnp.isfinite(self.low), jnp.isfinite(self.high)
        edge = jnp.where(has_low, self.low, jnp.where(has_high, self.high, 0.0))
        width = jnp.where(has_low & has_high, self.high - edge, self.unit)
        return has_low & has_high, has_low ^ has_high, edge, jnp.where(has_low, 1, -1), width

    def values(self, z: Number) -> Number:
        both, one, edge, way, width = self._pieces()
        between = width * jnp.sin(z * self._pace(width)) ** 2
        beyond = way * self.unit * (jnp.hypot(z, 1.0) - 1)
        return edge + jnp.where(both, between, jnp.where(one, beyond, self.unit * z))

    def coordinates(self, x: Number) -> Number:
        """The inverse of `values`, moved off any fold: the gradient vanishes there."""
        both, one, edge, way, width = self._pieces()
        least = 1e-3 * jnp.minimum(self.unit / width, 1.0)
        between = jnp.arcsin(jnp.sqrt(jnp.clip((x - edge) / width, least, 1 - least)))
        beyond = jnp.sqrt((1 + jnp.maximum(way * (x - edge) / self.unit, least)) ** 2 - 1)
        return jnp.where(both, between / self._pace(width), jnp.where(one, beyond, x / self.unit))

    def _pace(self, width: Number) -> Number:
        return jnp.sqrt(jnp.minimum(self.unit / width, 1.0)) / 2


def minimize(
    loss: Callable[[Number], Number],
    start: Number,
    optimizer: Any,
    max_steps: int,
    tolerance: float,
) -> tuple[Number, tuple[Number, Number]]:
    """A minimum of a sum of squares, whether it is one, and the steps taken."""
    import optax

    # A line search has just found the value and the gradient at the point where it stopped.
    evaluate = optax.value_and_grad_from_state(loss) if optimizer is None else None
    optimizer = optax.with_extra_args_support(optimizer or optax.lbfgs(memory_size=20))

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        z, state, steps, _, _ = carry
        value, slope = evaluate(z, state=state) if evaluate else jax.value_and_grad(loss)(z)
        level = abs(slope).max() <= tolerance * (jnp.sqrt(value) + tolerance)
        converged = level & jnp.isfinite(value)
        update, state = optimizer.update(slope, state, z, value=value, grad=slope, value_fn=loss)
        moves = ~level & jnp.isfinite(update).all() & (abs(update).max() > 1e-14)
        return jnp.where(moves, z + update, z), state, steps + moves, converged, moves

    first = start, optimizer.init(start), jnp.asarray(0), jnp.asarray(False), jnp.asarray(True)
    z, _, steps, converged, _ = jax.lax.while_loop(lambda c: c[4] & (c[2] < max_steps), step, first)
    return z, (converged, steps)
