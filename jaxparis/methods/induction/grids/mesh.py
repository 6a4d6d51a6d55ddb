"""The grid in price: where its nodes lie, and how values are put on it and read from it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.execution.tuning import search
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.tridiagonal import Tridiagonal

ON_LEVEL = 1e-9
"""A node within this share of a level is on it."""

_SAME_LEVEL = 1e-10
_WIDE = 1.7
"""A cell that spans more than this multiple of its lower price is an end cell."""
_ROOM = 5
"""A strike within this many cells of a level gets no node: uneven cells would ripple gamma."""
_SAMPLES = 512
"""Points in each mean of a payoff. A jump that has no node is placed to within their spacing."""
_TABLE = 48
_NEWTON_STEPS = 3


class Density(NamedTuple):
    """How closely nodes lie in log price: a sum of weight / √(width² + (x − centre)²).

    Cells grow in proportion to the distance from a centre, so a wide range costs few nodes.
    """

    centres: Number
    widths: Number
    weights: Number
    lowest: Number
    highest: Number

    def mass(self, x: Number) -> Number:
        """The integral of the density, up to a constant."""
        return jnp.arcsinh((x[..., None] - self.centres) / self.widths) @ self.weights

    def locate(self, mass: Number) -> Number:
        """The inverse of `mass`, by Newton's method from a table."""
        ends = [jnp.arcsinh((x - self.centres) / self.widths) for x in (self.lowest, self.highest)]
        table = jnp.sort(
            (self.centres + self.widths * jnp.sinh(jnp.linspace(ends[0], ends[1], _TABLE))).ravel()
        )

        def improve(_: int, x: Number) -> Number:
            value, slope = jax.jvp(self.mass, (x,), (jnp.ones_like(x),))
            return x - (value - mass) / slope

        return jax.lax.fori_loop(
            0, _NEWTON_STEPS, improve, jnp.interp(mass, self.mass(table), table)
        )


def nested_prices(density: Density, levels: Number, strike: Number, cells: int) -> Number:
    """A grid of `cells` cells and one twice as fine, with nodes on the log `levels` and `strike`.

    Nodes follow the levels and the strike as those move, and nothing else, so derivatives do not
    saw. Each end has one more cell, a very wide one, over which the value is linear. The coarse
    grid goes on past that until it has as many nodes as the fine one, so that one compiled kernel
    serves both.
    """
    density = jax.lax.stop_gradient(density)
    start, end = density.mass(jnp.stack([density.lowest, density.highest]))

    def place(x: Number) -> Number:
        return cells * (density.mass(jax.lax.stop_gradient(x)) - start) / (end - start)

    if len(levels):
        strike = jnp.where(abs(place(levels) - place(strike)).min() < _ROOM, levels[0], strike)
    anchors = jnp.sort(jnp.append(levels, strike))
    rank = jnp.cumsum(jnp.diff(anchors, prepend=anchors[0]) > _SAME_LEVEL)
    spare = jnp.clip(jnp.round(place(anchors)) - rank, 1, cells - 1 - rank[-1])
    nodes = jax.lax.cummax(spare) + rank

    def between(inner: Number, first: Real, last: Real) -> Number:
        return jnp.concatenate([jnp.array([first]), inner, jnp.array([last])])

    index = jnp.arange(2 * cells + 1) / 2
    # Cells stretch to meet the anchors along a smooth step, so that their sizes never jump.
    knots, shifts = between(nodes, 0, cells), between(place(anchors) - nodes, 0, 0)
    piece, share = jnp.divmod(jnp.interp(index, knots, jnp.arange(len(knots))), 1)
    places = index + jnp.interp(piece + share**2 * (3 - 2 * share), jnp.arange(len(knots)), shifts)
    x = density.locate(start + places * (end - start) / cells)
    x += jnp.interp(index, nodes, anchors - x[(2 * nodes).astype(int)])
    coarse, fine = (jnp.exp(between(inner, x[0] - 1, x[-1] + 1)) for inner in (x[::2], x))
    padding = coarse[-1] * np.exp(np.arange(1, cells + 1) * min(0.5, 50 / cells))
    return jnp.stack([jnp.concatenate([coarse, padding]), fine])


def spacings(prices: Number) -> tuple[Number, Number]:
    """The cell under and the cell over each node. An end node's one cell counts as both."""
    cells = jnp.diff(prices)
    return jnp.concatenate([cells[:1], cells]), jnp.concatenate([cells, cells[-1:]])


def implicit_matrix(
    prices: Number, variance: Number, carry: Number, smooth_over: Real = 0.0
) -> Tridiagonal:
    """1 − variance·S²/2·∂² − carry·S·∂, in differences that are exact for values linear in S.

    Where the drift would outrun the diffusion across a cell, the diffusion is raised to match it,
    which keeps the solution from oscillating. That smears it, and is spared in cells that are small
    beside the distance in log price that the values are `smooth_over`.
    """
    under, over = spacings(prices)
    index = np.arange(len(prices))
    first, last = 1.0 * (index == 0), 1.0 * (index == index[-1])
    inner = (1 - first - last) * prices / (under + over)
    # Sums and products alone, since a choice by node keeps a CPU from vectorizing.
    widths = jax.lax.stop_gradient(jnp.minimum(under, over) / prices)
    raised = jnp.clip(3 * widths / (smooth_over + 1e-100) - 1, 0, 1)
    spread = jnp.maximum(variance * prices, raised * jnp.maximum(carry * over, -carry * under))
    down = inner / under * spread - (inner * over + last * prices) / under * carry
    up = inner / over * spread + (inner * under + first * prices) / over * carry
    return Tridiagonal(-down, 1 + down + up, -up)


def smoothed_ramp(prices: Number, strike: Real, sign: Real) -> Number:
    """max(sign·(S − strike), 0) with its kink averaged over the cells next to it.

    The error of a grid then does not depend on where the strike falls within a cell.
    """
    under, over = spacings(prices)
    cell = jnp.minimum(under, over)
    above = prices > strike
    distance = jnp.where(above, prices - strike, strike - prices)
    ramp = jnp.where(above == (sign > 0), distance, 0.0)
    return ramp + (strike > 0) * cell / 6 * jnp.maximum(1 - distance / cell, 0.0) ** 3


def smoothed(function: Callable[[Number], Number], prices: Number) -> Number:
    """The mean of `function` under a symmetric hat at each node, which leaves a line as it is."""
    offsets = (np.arange(_SAMPLES) + 0.5) * (2 / _SAMPLES) - 1
    cell = jnp.minimum(*spacings(prices))
    cell = jnp.minimum(cell, prices / 2)
    values = function(prices[:, None] + cell[:, None] * offsets)
    return jnp.broadcast_to(values, (len(prices), _SAMPLES)) @ (1 - abs(offsets)) * (2 / _SAMPLES)


def share_above(prices: Number, level: Number) -> Number:
    """How much of each node's hat function lies over `level`, which may be 0 or infinite."""
    under, over = spacings(prices)
    height = prices - jnp.clip(level, -prices[-1], 3 * prices[-1])
    lost = jnp.maximum(under - height, 0.0) ** 2 / (under * (under + over))
    gained = jnp.maximum(over + height, 0.0) ** 2 / (over * (under + over))
    return jnp.where(height > 0, 1 - lost, gained)


def cell_of(prices: Number, spots: Number) -> Number:
    """The index of the cell that holds each spot, or of the nearest cell."""
    return jnp.clip(search(prices, spots) - 1, 0, len(prices) - 2)


def stencils(
    prices: Number, breaks: Number, cell: Number, spots: Number, size: int
) -> tuple[Number, Number]:
    """The nodes and the Lagrange weights that interpolate at `spots`, each in its `cell`.

    A stencil has `size` nodes, or fewer where it would otherwise reach past one of the `breaks`,
    the nodes at which values are not smooth.
    """
    index, last = jnp.arange(len(prices)), len(prices) - 1
    under, over = spacings(prices)
    breaks |= (over > _WIDE * prices) | (under > _WIDE * (prices - under))
    low = jax.lax.cummax(jnp.where(breaks, index, 0))[cell]
    high = jax.lax.cummin(jnp.where(breaks, index, last), reverse=True)[cell + 1]
    first = jnp.maximum(jnp.minimum(cell + 1 - size // 2, high + 1 - size), low)
    nodes = first[:, None] + jnp.arange(size)
    used, nodes = nodes <= high[:, None], jnp.minimum(nodes, last)
    at = prices[nodes]
    weights = used.astype(at.dtype)
    for k in range(size):
        counts = used & used[:, k, None] & (np.arange(size) != k)
        factor = (spots - at[:, k])[:, None] / jnp.where(counts, at - at[:, k, None], 1.0)
        weights *= jnp.where(counts, factor, 1.0)
    return nodes, weights
