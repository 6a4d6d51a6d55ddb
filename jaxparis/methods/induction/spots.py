"""A solve over a batch, in which spots that share all else share it too."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.execution.batching import each
from jaxparis.execution.sweeps import sweep
from jaxparis.numerics.pytree import Floats, Node, batch_shape, number


class _Prices(Node):
    prices: Floats = number(axes=1)


def map_sharing_spots(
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
    lists = _Prices.unchecked(prices=spots.reshape(*solves, math.prod(shape[i] for i in axes)))

    def one(terms: Any, market: Any, own: _Prices) -> Any:
        return kernel(*jax.tree.map(jnp.asarray, (terms, market, own.prices)))

    results = each(one, terms, rest, lists)
    return jax.tree.map(lambda x: jnp.moveaxis(x.reshape(spots.shape), last, axes), results)


def map_over_tile(
    kernel: Callable[..., Any], terms: Any, market: Any, shared: bool, width: int
) -> Any:
    """The same over a tile of `sharing`, with `width` solves at a time.

    After the spots the kernel takes the bends of all the payoffs in its solve, if they are several.
    """
    solves, windows, payoffs, count = shape = batch_shape(terms, market)
    lists = [jnp.broadcast_to(market.spot, (solves, 1, 1, count))]
    if payoffs > 1:
        lists.append(jnp.broadcast_to(terms.payoff.strike, (solves, 1, payoffs, 1)))

    def one(terms: Any, market: Any, *lists: _Prices) -> Any:
        return kernel(*jax.tree.map(jnp.asarray, (terms, market, *(x.prices for x in lists))))

    results = sweep(
        one,
        terms,
        market.altered(spot=np.float64(1.0)) if shared else market,
        *(_Prices.unchecked(prices=x.reshape(solves, 1, 1, 1, -1)) for x in lists),
        widths=(width, windows, payoffs, 1),
    )
    return jax.tree.map(lambda x: x.reshape(shape), results)
