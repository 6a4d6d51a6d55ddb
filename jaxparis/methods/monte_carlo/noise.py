"""The random numbers of a block of paths. A path's are fixed by the key and its own index."""

import enum
from typing import NamedTuple, Self

import jax.numpy as jnp

from jaxparis.numerics import draws, sobol
from jaxparis.numerics.pytree import Number

REPLICATES = 128
"""Independently scrambled copies of the Sobol points. The scatter of their means is the error."""


class Stream(enum.IntEnum):
    """What a draw is for. Each step has one of each."""

    PRICE = 0
    MARKET = 1
    TOUCH = 2
    LAST = 3
    FIRST = 4
    BETWEEN = 5
    SEED = 6
    SHIFT = 7
    ROOT = 8
    LEVEL = 9


class Noise(NamedTuple):
    """The draws of the paths with these `indices`, at one step."""

    words: Number
    indices: Number
    step: Number = 0

    def at(self, step: Number) -> Self:
        return self._replace(step=step)

    def bits(self, stream: Stream) -> Number:
        return draws.bits(self.words, self.indices, self.step * len(Stream) + int(stream))

    def normal(self, stream: Stream) -> Number:
        return draws.normal(self.bits(stream))

    def uniform(self, stream: Stream) -> Number:
        return draws.uniform(self.bits(stream))


class Guide(NamedTuple):
    """Normals, one per step, whose sums over sixteen stretches of steps come from Sobol points.

    Those sums set the broad shape of a path, which decides most of a payoff. Within a stretch the
    normals are pseudo-random, given their sum. `edges` are the stretches' ends, in steps.
    """

    edges: Number
    sums: Number

    @classmethod
    def of(cls, words: Number, points: Number, steps: Number) -> Self:
        """The guide for these Sobol points in every replicate, with the replicates running fastest."""
        copies = Noise(words, jnp.arange(REPLICATES), jnp.arange(sobol.DIMENSIONS)[:, None, None])
        seed, shift = copies.bits(Stream.SEED), copies.bits(Stream.SHIFT)
        fractions = sobol.scrambled(sobol.points(points)[..., None], seed, shift)
        normals = draws.normal(fractions).reshape(sobol.DIMENSIONS, -1)
        edges = -(-jnp.arange(sobol.DIMENSIONS + 1) * steps // sobol.DIMENSIONS)
        return cls(edges, _bisections(edges.astype(float)) @ normals)

    def normal(self, noise: Noise, rest: Number) -> tuple[Number, Number]:
        """This step's normal, and the sum of those still to come in its stretch."""
        stretch = jnp.sum(self.edges[1:-1] <= noise.step)
        rest = jnp.where(self.edges[stretch] == noise.step, self.sums[stretch], rest)
        share = 1 / (self.edges[stretch + 1] - noise.step).astype(float)
        normal = share * rest + jnp.sqrt(1 - share) * noise.normal(Stream.PRICE)
        return normal, rest - normal


def _bisections(edges: Number) -> Number:
    """The matrix of a Brownian bridge: from independent normals to the sum over each stretch."""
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
