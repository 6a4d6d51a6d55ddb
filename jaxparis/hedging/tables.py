"""The saved slices of a rollback, read along paths by cubics that cross no barrier."""

from __future__ import annotations
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxparis.numerics.perturbation import frozen

_BINS = 2**13

Jet = tuple[jax.Array, jax.Array, jax.Array]
"""A value, and its first two derivatives."""


class Place(NamedTuple):
    """Where `x` lies among some nodes: the index of the `first` of the four `nodes` around it."""

    x: jax.Array
    first: jax.Array
    nodes: list[jax.Array]

    @classmethod
    def among(cls, nodes: jax.Array, x: jax.Array) -> "Place":
        return cls.from_node(nodes, x, jnp.searchsorted(nodes, x, method="compare_all") - 2)

    @classmethod
    def among_prices(
        cls, prices: jax.Array, reference: jax.Array, logs: jax.Array, levels: Sequence[jax.Array]
    ) -> "Place":
        """The place of `reference` times exp(`logs`), whose four do not reach across `levels`.

        A table of even bins finds it without a search. Past the last node but one at either end
        the value is a line, and a price there is placed on that node.
        """
        inner, x = frozen(prices[1:-1]), reference * jnp.exp(logs)
        low, high = jnp.log(inner[0]), jnp.log(inner[-1])
        starts = jnp.searchsorted(inner, jnp.exp(jnp.linspace(low, high, _BINS))) - 1
        bins = (logs + (jnp.log(reference) - low)) * ((_BINS - 1) / (high - low)) + 0.5
        first = _entries(starts.astype(jnp.int32), jnp.clip(bins, 0, _BINS).astype(jnp.int32))
        for level in levels:
            node = jnp.sum(prices < level * (1 - ON_LEVEL), -1, jnp.int32, keepdims=True)
            first = jnp.where(x < level, jnp.minimum(first, node - 3), jnp.maximum(first, node))
        x = jnp.clip(x, inner[0], inner[-1])
        return cls.from_node(prices, x, jnp.clip(first, 1, len(prices) - 5))

    @classmethod
    def from_node(cls, nodes: jax.Array, x: jax.Array, first: jax.Array) -> "Place":
        first = jnp.clip(first, 0, len(nodes) - 4).astype(jnp.int32)
        return cls(x, first, [_entries(nodes, first + k) for k in range(4)])

    def cubic(self, values: Sequence[jax.Array]) -> Jet:
        """The cubic through four `values` at the nodes, in Newton's form."""
        differences = [list(values)]
        for order in (1, 2, 3):
            spans = zip(self.nodes, self.nodes[order:], strict=False)
            pairs = zip(itertools.pairwise(differences[-1]), spans, strict=True)
            differences.append([(b - a) / (high - low) for (a, b), (low, high) in pairs])
        value, first, second, third = (row[0] for row in differences)
        a, b, c = (self.x - node for node in self.nodes[:3])
        return (
            value + a * (first + b * (second + c * third)),
            first + second * (a + b) + third * (a * b + (a + b) * c),
            2 * (second + third * (a + b + c)),
        )


class Position(NamedTuple):
    """Where paths stand in a table with the axes (date, column, level, price).

    A path may lie `past` its column by up to two more, and is then read off the parabola through
    the three. Without a `level` the table has only one.
    """

    date: ArrayLike
    column: jax.Array
    price: Place
    level: Place | None = None
    past: jax.Array | None = None

    def read(self, table: jax.Array) -> tuple[Jet, jax.Array]:
        """The jet in the price, and the slope in the level."""
        _, columns, levels, prices = table.shape
        level = 0 if self.level is None else self.level.first
        start = ((self.date * columns + self.column) * levels + level) * prices + self.price.first

        def at(offset: int) -> jax.Array:
            here = _entries(table, start + offset).astype(float)
            if self.past is None:
                return here
            later = (start + offset + i * levels * prices for i in (1, 2))
            near, far = (_entries(table, index).astype(float) for index in later)
            return here + self.past * (near - here + (self.past - 1) / 2 * (far - 2 * near + here))

        if self.level is None:
            return self.price.cubic([at(k) for k in range(4)]), jnp.zeros(())
        jets = [self.level.cubic([at(i * prices + k) for i in range(4)]) for k in range(4)]
        values, slopes, _ = zip(*jets, strict=True)
        return self.price.cubic(values), self.price.cubic(slopes)[0]


def _entries(table: jax.Array, index: jax.Array) -> jax.Array:
    return table.ravel().at[index].get(mode="clip", wrap_negative_indices=False)
