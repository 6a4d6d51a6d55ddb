"""The kinks and jumps of a user's payoff: those that it lists, and those that a scan finds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.payoffs import Payoff, Ramp
from jaxparis.numerics.differences import by_differences
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.undefined import any_number, undefined

_MOST_FOUND = 12
_SCAN = np.linspace(-7.01, 7.0, 2049)
"""In standard deviations of the log price. No point is on the spot, where a strike often is."""
_SMOOTH_TOLERANCE = 1e-7
"""A smooth payoff's fourth differences on that scan are under this share of its size."""
_RELATIVE_BUMP = 1e-6


def breaks_of(payoff: Payoff, market: Any, maturity: jax.Array) -> jax.Array:
    """The prices at which one payoff has a kink or a jump within reach, padded with 0.

    They are differentiable in the payoff's parameters.
    """
    listed = jnp.array(payoff.breaks(), float)
    if isinstance(payoff, Ramp):
        return listed
    deviation = jnp.clip(jnp.sqrt(market.typical_variance(maturity)), 1e-2, 2.0)
    logs = frozen(jnp.log(market.spot) + (deviation + abs(market.carry(maturity)) / 4) * _SCAN)
    cell, pays = logs[1] - logs[0], frozen(payoff(jnp.exp(logs)) + jnp.zeros(len(logs)))
    rough = jnp.pad(abs(jnp.diff(pays, 4)), 2) / (abs(pays) + frozen(payoff.size(market.spot)))
    is_listed = (abs(logs[:, None] - jnp.log(frozen(listed))) < 3 * cell).any(1)
    is_peak = ~is_listed & (rough > _SMOOTH_TOLERANCE)
    for shift in (1, 2, 3):
        is_peak &= (rough > jnp.roll(rough, shift)) & (rough >= jnp.roll(rough, -shift))
    size, places = jax.lax.top_k(jnp.where(is_peak, rough, 0.0), _MOST_FOUND + 1)
    inputs = payoff, logs[places[:-1]], 2 * cell
    found = by_differences(
        _refine_breaks, inputs, jax.tree.map(lambda x: _RELATIVE_BUMP * (abs(x) + 0.01), inputs)
    )
    found += undefined(size[-1] > 0, any_number(payoff))
    return jnp.append(listed, jnp.where(size[:-1] > 0, found, 0.0))


def _refine_breaks(inputs: tuple[Payoff, jax.Array, jax.Array]) -> jax.Array:
    """The price with the largest second difference near each log price, by ever finer scans."""
    payoff, centres, reach = inputs

    def refine(iteration: jax.Array, centres: jax.Array) -> jax.Array:
        logs = centres[:, None] + reach * 0.25**iteration * np.linspace(-1.125, 1.125, 19)
        bends = abs(jnp.diff(payoff(jnp.exp(logs)) + jnp.zeros(logs.shape), 2))
        return jnp.take_along_axis(logs, bends.argmax(1, keepdims=True) + 1, 1)[:, 0]

    return jnp.exp(jax.lax.fori_loop(0, 17, refine, centres))
