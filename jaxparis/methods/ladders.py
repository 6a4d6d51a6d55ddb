"""Spots that share a contract and the rest of a market share a solve."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.methods.base import Method
from jaxparis.numerics.batching import each
from jaxparis.numerics.pytree import Node, Number, batch_shape, number


class LadderMethod(Method):
    """A method that prices through `each_ladder`."""

    def parts(self, terms: Any, market: Any) -> tuple[int, ...]:
        return batch_shape(terms, market.altered(spot=1.0))


class _Spots(Node):
    prices: Number = number(axes=1)


def each_ladder(kernel: Callable[[Any, Any, Number], Any], terms: Any, market: Any) -> Any:
    """Map `kernel(terms, market, spots)` over the batch, with a list of spots to each call.

    The list gathers the axes along which only the spot varies, and so do the kernel's outputs.
    """
    shape, rest = batch_shape(terms, market), market.altered(spot=np.float64(1.0))
    solves = batch_shape(terms, rest)
    padded = (1,) * (len(shape) - len(solves)) + solves
    shared = [axis for axis, size in enumerate(shape) if size != padded[axis]]
    last = range(len(shape) - len(shared), len(shape))
    spots = jnp.moveaxis(jnp.broadcast_to(market.spot, shape), shared, last)
    ladders = _Spots.unchecked(prices=spots.reshape(*solves, math.prod(shape[i] for i in shared)))

    def one(terms: Any, market: Any, ladder: _Spots) -> Any:
        return kernel(terms, market, ladder.prices)

    results = each(one, terms, rest, ladders)
    return jax.tree.map(lambda x: jnp.moveaxis(x.reshape(spots.shape), last, shared), results)
