"""The random numbers of a block of paths. A path's are fixed by the key and its own index."""

import enum
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.watch import AnyWatch
from jaxparis.markets.base import Market
from jaxparis.markets.steps import Draws
from jaxparis.numerics import draws, sobol
from jaxparis.numerics.pytree import Number, Real

REPLICATES = 128
"""Independently scrambled copies of the Sobol points. The scatter of their means is the error."""
_NEXT_DRAW = 2**24
"""The gap between the counters of a market's successive draws. No path's steps reach it."""


class Stream(enum.IntEnum):
    """What a draw is for. Each step has one of each."""

    PRICE = 0
    MARKET = 1
    TOUCH = 2
    LAST = 3
    FIRST = 4
    BETWEEN = 5
    LEVEL = 6
    SEED = 7
    SHIFT = 8


class Shocks(NamedTuple):
    """The draws for one step: a normal, the market's own, and those of a `Bridge`.

    Loops carry them, drawn a step ahead. The compiler would otherwise redo them for each use.
    The price's `next_bits` come a step earlier still: in one loop, the hash and the quantile are
    too long a chain for a CPU to overlap, and take twice the time.
    """

    price: Number
    next_bits: Number
    market: Draws
    touch: Any = None
    last: Any = None
    first: Any = None
    between: Any = None


class Noise(NamedTuple):
    """The draws of the paths with these `indices`."""

    words: Number
    indices: Number | np.ndarray

    def bits(self, step: Real, stream: Real) -> Number:
        return draws.bits(self.words, self.indices, step * len(Stream) + np.int32(stream))

    def shocks(
        self, step: Real, market: Market, watch: AnyWatch | None, before: Shocks | None = None
    ) -> Shocks:
        """Only those that this market and this watch use. `before` are the previous step's."""
        price = draws.normal(self.bits(step, Stream.PRICE) if before is None else before.next_bits)
        own = (self.bits(step, Stream.MARKET + k * _NEXT_DRAW) for k in range(market.draws))
        shocks = Shocks(price, self.bits(step + 1, Stream.PRICE), Draws(tuple(own)))
        if watch is None or not watch.is_continuous:
            return shocks
        return shocks._replace(
            touch=draws.uniform(self.bits(step, Stream.TOUCH)),
            last=draws.normal(self.bits(step, Stream.LAST)),
            first=draws.normal(self.bits(step, Stream.FIRST)),
            between=None
            if all(part.clock.resets for part in watch.parts)
            else draws.uniform(self.bits(step, Stream.BETWEEN)),
        )


class SobolBridge(NamedTuple):
    """Normals, one per step, whose sums over sixteen groups of steps come from Sobol points.

    Those sums set the broad shape of a path, which decides most of a payoff. Within a group the
    normals are pseudo-random, given their sum. `edges` are the groups' ends, in steps.
    """

    edges: Number
    sums: Number

    @classmethod
    def of(cls, words: Number, points: Number, steps: Real) -> Self:
        """The bridge for these Sobol points in every replicate. The replicate varies fastest."""
        streams = np.reshape([Stream.SEED, Stream.SHIFT], (2, 1, 1, 1))
        dimensions = np.arange(sobol.DIMENSIONS)[:, None, None]
        seed, shift = Noise(words, np.arange(REPLICATES)).bits(dimensions, streams)
        fractions = sobol.scrambled(sobol.points(points)[..., None], seed, shift)
        normals = draws.normal(fractions).reshape(sobol.DIMENSIONS, -1)
        edges = -(-jnp.arange(sobol.DIMENSIONS + 1) * steps // sobol.DIMENSIONS)
        return cls(edges, _bisections(edges.astype(float)) @ normals)

    def normal(self, step: Number, free: Number, rest: Number) -> tuple[Number, Number]:
        """A step's normal, made from a `free` one, and the sum of the rest of its group."""
        group = jnp.sum(self.edges[1:-1] <= step)
        rest = jnp.where(self.edges[group] == step, self.sums[group], rest)
        share = 1 / (self.edges[group + 1] - step).astype(float)
        normal = share * rest + jnp.sqrt(1 - share) * free
        return normal, rest - normal


def _bisections(edges: Number) -> Number:
    """The matrix of a Brownian bridge: from independent normals to the sum over each group."""
    size = len(edges) - 1
    basis = jnp.eye(size)
    sums = jnp.sqrt(edges[-1]) * basis[:1]
    while (count := len(sums)) < size:
        halves = jnp.diff(edges[:: size // (2 * count)])
        left, right = halves[::2, None], halves[1::2, None]
        share = left / jnp.maximum(left + right, 1)
        first = share * sums + jnp.sqrt(share * right) * basis[count : 2 * count]
        sums = jnp.stack([first, sums - first], 1).reshape(2 * count, size)
    return sums
