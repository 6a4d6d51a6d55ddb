"""Minimising a sum of squares within bounds, with optimistix or optax."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.numerics.perturbation import frozen, motion
from jaxparis.numerics.pytree import Number

Residuals = Callable[[jax.Array], jax.Array]
Minimum = tuple[jax.Array, tuple[jax.Array, jax.Array]]
"""The point that was reached, whether it is a minimum, and the steps taken."""

_INVALID = 1e6
"""Stands for a residual that is NaN, so that the step that led there is taken back."""
_DAMPING = 1e-3
"""The damping of the first step. It is mild for residuals whose scale is 1."""


class Chart(NamedTuple):
    """Free coordinates z for bounded parameters.

    The map from z folds back at a bound, as sin² does, rather than nearing it as an asymptote. So a
    fit that ends on a bound is an ordinary minimum in z.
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


def _is_stationary(value: jax.Array, slope: jax.Array, tolerance: float) -> jax.Array:
    """Whether a sum of squares with this gradient is at a minimum."""
    return abs(slope).max() <= tolerance * (jnp.sqrt(value) + tolerance)


def levenberg_marquardt(
    residuals: Residuals, start: jax.Array, max_steps: int, tolerance: float
) -> Minimum:
    """The least sum of squares of `residuals`. It stops once the steps change nothing."""
    import optimistix

    def linearized(z: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        # One forward pass gives the whole Jacobian, and the solver then traces only a matrix.
        jacobian, values = jax.jacfwd(lambda z: (residuals(z),) * 2, has_aux=True)(frozen(z))
        is_valid = jnp.isfinite(values).all() & jnp.isfinite(jacobian).all()
        jacobian, values = jnp.where(is_valid, jacobian, 0.0), jnp.where(is_valid, values, _INVALID)
        is_minimum = is_valid & _is_stationary(values @ values, 2 * values @ jacobian, tolerance)
        # At a minimum the solver is shown no slope: its next step is then none, and it stops.
        jacobian = jnp.where(is_minimum, 0.0, jacobian)
        return (values + jacobian @ motion(z)) / np.sqrt(_DAMPING), is_minimum

    solver: Any = optimistix.LevenbergMarquardt(rtol=1e-13, atol=1e-13)
    function: Any = linearized
    found: Any = optimistix.least_squares(
        function, solver, start, has_aux=True, max_steps=max_steps, throw=False
    )
    return found.value, (found.state.aux, found.stats["num_steps"])


def descend(
    optimizer: Any, residuals: Residuals, start: jax.Array, max_steps: int, tolerance: float
) -> Minimum:
    """The same, with an optax `optimizer`."""
    import optax

    optimizer = optax.with_extra_args_support(optimizer)

    def loss(z: jax.Array) -> jax.Array:
        total = jnp.sum(residuals(z) ** 2)
        return jnp.where(jnp.isnan(total), jnp.inf, total)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        z, state, steps, _, _ = carry
        value, slope = jax.value_and_grad(loss)(z)
        is_stationary = _is_stationary(value, slope, tolerance)
        converged = is_stationary & jnp.isfinite(value)
        update, state = optimizer.update(slope, state, z, value=value, grad=slope, value_fn=loss)
        moves = ~is_stationary & jnp.isfinite(update).all() & (abs(update).max() > 1e-14)
        return jnp.where(moves, z + update, z), state, steps + moves, converged, moves

    first = start, optimizer.init(start), jnp.asarray(0), jnp.asarray(False), jnp.asarray(True)
    z, _, steps, converged, _ = jax.lax.while_loop(lambda c: c[4] & (c[2] < max_steps), step, first)
    return z, (converged, steps)
