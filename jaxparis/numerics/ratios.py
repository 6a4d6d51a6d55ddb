"""Ratios that tend to 1 at zero, smooth through it, for real or complex arguments."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

_SERIES = 2e-3
"""Below this size, five terms of a series are exact to round-off."""


def mean_decay(x: ArrayLike) -> jax.Array:
    """(1 − exp(−x))/x."""
    x, is_small = jnp.asarray(x), _is_small(x)
    safe = jnp.where(is_small, 1.0, x)
    series = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5)))
    return jnp.where(is_small, series, (1 - jnp.exp(-safe)) / safe)


def log1p_ratio(x: ArrayLike) -> jax.Array:
    """ln(1 + x)/x."""
    x, is_small = jnp.asarray(x), _is_small(x)
    safe = jnp.where(is_small, 1.0, x)
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
    return jnp.where(is_small, series, jnp.log(1 + safe) / safe)


def _is_small(x: ArrayLike) -> jax.Array:
    return jnp.real(x) ** 2 + jnp.imag(x) ** 2 < _SERIES**2
