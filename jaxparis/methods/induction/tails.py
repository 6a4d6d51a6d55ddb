"""How far a model's log price may go, read off its transform.

Distances leave out the carry, and the drift that makes up for the exponent ψ.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.markets.base import Market
from jaxparis.numerics.pytree import Real

_LAW_NODES = 4096
_MOST_REACH = 30.0


def tail_reach(
    market: Market,
    life: jax.Array,
    deviation: jax.Array,
    *,
    tilt: jax.Array,
    way: Real,
    tail: float,
) -> tuple[jax.Array, jax.Array]:
    """The distance, the `way` up or down, that is passed with a chance of `tail`; and that."""
    cell = jnp.maximum(deviation / 16, 24 / _LAW_NODES)
    frequencies = 2 * np.pi * np.fft.rfftfreq(_LAW_NODES)
    u = jnp.asarray(way * frequencies / cell - 1j * tilt)
    log = market.log_characteristic(u, life) + 1j * u * life * growth(market)
    blurred = jnp.exp(log - log[0] - (2.5 * frequencies) ** 2 / 2)
    chances = jnp.fft.irfft(blurred.conj(), _LAW_NODES)[: _LAW_NODES // 2]
    further = jnp.cumsum(chances[::-1])[::-1]
    index = jnp.minimum(jnp.sum(further > tail), 0.9 * len(further)).astype(int)
    index = jnp.minimum(index, (_MOST_REACH / cell).astype(int))
    return jnp.maximum(index * cell, jnp.minimum(5 * deviation, _MOST_REACH)), abs(further[index])


def growth(market: Market) -> jax.Array:
    """ψ(−i), which the drift takes away."""
    return jnp.real(market.exponent(np.complex128(-1j)))
