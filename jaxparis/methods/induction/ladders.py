"""Spots that share a contract and the rest of a market share a solve."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.execution.batching import each
from jaxparis.numerics.pytree import Floats, Node, batch_shape, number


class _Spots(Node):
    prices: Floats = number(axes=1)


def each_ladder(
    kernel: Callable[[Any, Any, jax.Array], Any], terms: Any, market: Any, shared: bool
) -> Any:
    """Map `kernel(terms, market, spots)` over the batch, with a list of spots to each call.

    The list gathers the axes along which only the spot varies, and so do the kernel's outputs.
    Unless solves are `shared`, each list has one spot, and the kernel's market knows it.
    """
    shape = batch_shape(terms, market)
    rest = market.altered(spot=np.float64(1.0)) if shared else market
    solves = batch_shape(terms, rest)
    padded = (1,) * (len(shape) - len(solves)) + solves
    axes = [axis for axis, size in enumerate(shape) if size != padded[axis]]
    last = range(len(shape) - len(axes), len(shape))
    spots = jnp.moveaxis(jnp.broadcast_to(market.spot, shape), axes, last)
    ladders = _Spots.unchecked(prices=spots.reshape(*solves, math.prod(shape[i] for i in axes)))

    def one(terms: Any, market: Any, ladder: _Spots) -> Any:
        return kernel(*jax.tree.map(jnp.asarray, (terms, market, ladder.prices)))

    results = each(one, terms, rest, ladders)
    return jax.tree.map(lambda x: jnp.moveaxis(x.reshape(spots.shape), last, axes), results)
