"""The share prices at which a bond is valued, and the trinomial step between them."""

import functools
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF, Schedule
from jaxparis.contracts.watch import Watch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import credit_of
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.stencil import cubic_between

REACH = 5.0
"""Deviations of the log price that the mesh covers on each side of the forward."""

_OFF_CENTRE = 2.5
"""The densest part lies within this many deviations of the spot."""

_LEAST_DEVIATION = 1e-3
_MOST_DRIFT = 5.0
_ON_LEVEL = 1e-11
_FAR = 1e100

Tree = TypeVar("Tree")


class Mesh(NamedTuple):
    """Ascending log prices today. If `drifts`, they move on with the forward price.

    A price with little noise would be smeared by a step that had to carry its drift. The
    timeline's first steps may have nodes of their own, `near`, as the price is then not far.
    """

    logs: Number
    drifts: Number
    near: Number | None = None


def carry(market: BlackScholes, time: Real) -> Number:
    """The growth of the log forward price by `time`, before default and dated dividends."""
    return market.carry(time) + credit_of(market.credit).compensation(time)


def forward_growth(market: BlackScholes, time: Real) -> Number:
    """The same with the dated dividends, at one `time`."""
    if market.dividends is None:
        return carry(market, time)
    dates, (cash, proportion) = market.dividends.times, market.dividends.amounts()
    paid = (dates > ROUND_OFF) & (dates <= time + ROUND_OFF)
    kept = jnp.cumsum(jnp.where(paid, jnp.log1p(-proportion), 0.0))
    escrow = jnp.sum(jnp.where(paid, cash, 0.0) * jnp.exp(-carry(market, dates) - kept))
    left = jnp.maximum(1 - escrow / jax.lax.stop_gradient(market.spot), 1e-2)
    return carry(market, time) + kept[-1] + jnp.log(left)


class Spread(NamedTuple):
    """How far the log price gets over a bond's life, and the spacing that keeps a step stable."""

    deviation: Number
    drift: Number
    spacing: Number
    drifts: Number


def spread(market: BlackScholes, times: Number, drifts: Number | None = None) -> Spread:
    """The scales of a mesh for steps between these `times`, which `drifts` if that is needed.

    They are constants to autodiff, so Greeks see one fixed mesh.
    """
    market, times = jax.lax.stop_gradient((market, times))
    if market.has_local_vol:
        market = market.altered(vol=market.highest_vol)
    variances, carries = market.variance(times), carry(market, times)
    deviation = jnp.sqrt(variances[-1])
    drift = abs(jax.vmap(functools.partial(forward_growth, market))(times)).max()
    if drifts is None:
        drifts = (abs(carries).max() >= _MOST_DRIFT * deviation) | (deviation < _LEAST_DEVIATION)
    spacing = jnp.sqrt(2 * jnp.diff(variances).max())
    spacing = jnp.maximum(spacing, jnp.where(drifts, 0.0, 3 * abs(jnp.diff(carries)).max()))
    longest = jnp.diff(times).max() / jnp.maximum(times[-1], ROUND_OFF)
    least = _LEAST_DEVIATION * jnp.sqrt(2 * jnp.where(longest > 0, longest, 1e-3))
    return Spread(
        deviation=jnp.maximum(deviation, _LEAST_DEVIATION),
        drift=jnp.where(drifts, 0.0, drift) + variances[-1] / 2,
        spacing=jnp.maximum(spacing, least),
        drifts=drifts,
    )


def graded(
    bond: ConvertibleBond, market: BlackScholes, scales: Spread, cells: int, parts: int
) -> Mesh:
    """`cells` cells that widen away from the levels, each cut into `parts`.

    They do not follow the spot while it is near, so the price is smooth in the spot.
    """
    here, slack = jax.lax.stop_gradient(jnp.log(market.spot)), _OFF_CENTRE * scales.deviation
    low, high = jax.lax.stop_gradient(_focus(bond, here, slack))
    middle, half = (low + high) / 2, (high - low) / 2
    # Between the levels the cells are even, and at most half of all.
    spacing = jnp.maximum(scales.spacing, 4 * half / cells)
    even = half / spacing
    reach = REACH * scales.deviation + jnp.maximum(slack, low - here) + scales.drift
    stretch = jnp.log(2 * jnp.maximum(reach / ((cells / 2 - even) * spacing), 1.0))
    bend = stretch + jnp.log(1.1 + stretch)  # Its sinh over itself is about that ratio.
    rate = bend / (cells / 2 - even)
    width = spacing / rate
    index = jnp.arange(-cells * parts // 2, cells * parts // 2 + 1) / parts
    if bond.watch is not None:
        marks = log_levels(bond) - middle
        within = jnp.clip(marks, -half, half)
        index = _through(index, within / spacing + jnp.arcsinh((marks - within) / width) / rate)
    within = jnp.clip(index, -even, even)
    return Mesh(
        middle + spacing * within + width * jnp.sinh(rate * (index - within)), scales.drifts
    )


def even(bond: ConvertibleBond, market: BlackScholes, scales: Spread, cells: int) -> Mesh:
    """`cells` cells of a tree around the spot, with a level on each barrier."""
    here = jax.lax.stop_gradient(jnp.log(market.spot))
    index = jnp.arange(-cells // 2, cells // 2 + 1.0)
    if bond.watch is not None:
        index = _through(index, (log_levels(bond) - here) / scales.spacing)
    return Mesh(here + scales.spacing * index, scales.drifts)


def log_levels(bond: ConvertibleBond) -> Number:
    """The logarithm of every level that a barrier takes."""
    barriers = [barrier for watch in bond.watches.values() for barrier in watch.barriers]
    levels = [b.level.values if isinstance(b.level, Schedule) else b.level for b in barriers]
    return _log_level(jnp.concatenate([jnp.atleast_1d(level) for level in levels]))


def _log_level(level: Number) -> Number:
    return jnp.log(jnp.clip(level, 1 / _FAR, _FAR))


def landing(bond: ConvertibleBond) -> Number:
    """The share price, at today's conversion price, to which a reset takes the bond."""
    return bond.conversion_price / bond.reset.to


def _focus(bond: ConvertibleBond, here: Number, slack: Number) -> Number:
    """The ends of the range of log prices in which the value bends most, and that is in reach.

    For a call alone that is its nearest level, or else the conversion price.
    """
    points = _log_level(bond.face / jnp.maximum(bond.conversion_ratio, 1 / _FAR))[None]
    top = here
    if bond.reset is not None:
        points = jnp.log(landing(bond))[None]
        top = jnp.maximum(here, points[0])
    if list(bond.named_triggers) == ["call"]:
        points = log_levels(bond)[jnp.argmin(abs(log_levels(bond) - here))]
    elif bond.named_triggers:
        points = jnp.concatenate([points, log_levels(bond)])
    return jnp.clip(jnp.stack([points.min(), points.max()]), here - slack, top + slack)


def _through(index: Number, marks: Number) -> Number:
    """`index` warped so that whole numbers fall on `marks`. No cell gets narrower."""
    marks = jnp.sort(marks)
    wholes = jnp.round(marks[0]) + jnp.cumsum(jnp.floor(jnp.diff(marks, prepend=marks[0]) + 1e-9))
    return index + (
        marks[0] - wholes[0] if len(marks) == 1 else jnp.interp(index, wholes, marks - wholes)
    )


def matched(logs: Number, growth: Number, variance: Number) -> tuple[Number, Number]:
    """The chances of a move down and up that give the price its mean and its log its spread.

    Where that would need a negative chance, only the mean is kept.
    """
    below, above = gaps(logs)
    fall, rise, gain = jnp.expm1(-below), jnp.expm1(above), jnp.expm1(growth)
    square = variance + (growth - variance / 2) ** 2
    scale = 1 / (below**2 * rise - above**2 * fall)
    down = (square * rise - gain * above**2) * scale
    up = (gain * below**2 - square * fall) * scale
    return (
        jnp.where(up < 0, gain * (1 / fall), jnp.where(down < 0, 0.0, down)),
        jnp.where(down < 0, gain * (1 / rise), jnp.where(up < 0, 0.0, up)),
    )


def gaps(logs: Number) -> tuple[Number, Number]:
    """The distance from each node to the one below and to the one above."""
    steps = jnp.diff(logs, axis=0)
    return jnp.concatenate([steps[:1], steps]), jnp.concatenate([steps, steps[-1:]])


def neighbours(values: Number) -> tuple[Number, Number]:
    """The values one node down and one node up, on the first axis. The ends repeat."""
    return jnp.concatenate([values[:1], values[:-1]]), jnp.concatenate([values[1:], values[-1:]])


def inner(tree: Tree) -> Tree:
    """Each array without its first and last node, if it has nodes."""
    return jax.tree.map(lambda x: x[1:-1] if jnp.ndim(x) == 3 and len(x) > 1 else x, tree)


def with_ends(old: Tree, new: Tree) -> Tree:
    """The `inner` nodes of `new`, between the ends of `old`, which are too far out to matter."""
    return jax.tree.map(lambda x, y: jnp.concatenate([x[:1], y, x[-1:]]), old, new)


def depths(watch: Watch, logs: Number, time: Number) -> list[Number]:
    """How far each node lies beyond each barrier, in log price."""
    return [b.side * (logs - _log_level(b.level_at(time))) for b in watch.barriers]


def sides(watch: Watch, logs: Number, time: Number) -> tuple[Number, Number]:
    """Which nodes lie strictly beyond a barrier, and which on one."""
    depth = functools.reduce(jnp.maximum, depths(watch, logs, time))
    return depth > _ON_LEVEL, abs(depth) <= _ON_LEVEL


def share_beyond(watch: Watch, logs: Number, time: Number) -> Real:
    """Each node's weight in an integral over the prices beyond."""
    return sum(_share(logs, depth) for depth in depths(watch, logs, time))


def share_above(logs: Number, level: Number) -> Number:
    """Each node's weight in an integral over the prices above `level`."""
    return _share(logs, logs - _log_level(level))


def _share(logs: Number, depth: Number) -> Number:
    """The integral of each node's cubic cardinal function, over where `depth` is positive.

    It is ½ on a level, and 1 + 1/24 and −1/24 beside it, which is right to fourth order.
    """
    below, above = gaps(logs)
    cells = 2 * depth / (below + above)
    near, far = jnp.minimum(abs(cells), 1.0), jnp.clip(abs(cells) - 1, 0.0, 1.0)
    area = near * (1 + near * (-1 / 4 + near * (-1 / 3 + near / 8)))
    area -= far**2 * (2 - far) ** 2 / 24
    # Written so that the slope is right on a node, where `abs` has a tie.
    return 0.5 + jnp.where(cells == 0, cells, jnp.sign(cells) * area)


def read(nodes: Number, values: Number, spots: Number) -> Number:
    """`values`, whose first axis is of the `nodes`, at each of `spots`. They are flat outside."""
    values, within = jnp.moveaxis(values, 0, -1), jnp.clip(spots, nodes[0], nodes[-1])
    found = jax.vmap(cubic_between, (None, None, 0))(nodes, values, within.ravel())
    return found.reshape(spots.shape + values.shape[:-1])
