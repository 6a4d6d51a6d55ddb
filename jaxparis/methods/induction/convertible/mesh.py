"""The share prices at which a bond is valued, and the trinomial step between them."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF, Schedule
from jaxparis.contracts.watch import Watch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import credit_of
from jaxparis.markets.curves import LocalVol
from jaxparis.numerics.pytree import Number

REACH = 5.0
"""Deviations of the log price that the mesh covers on each side of the forward."""

_OFF_CENTRE = 2.5
"""The densest part lies within this many deviations of the spot."""

_LEAST_DEVIATION = 1e-3
_MOST_DRIFT = 5.0
_ON_LEVEL = 1e-11
_FAR = 1e100


class Mesh(NamedTuple):
    """Ascending log prices today. If `drifts`, they move on with the forward price.

    A price with little noise would be smeared by a step that had to carry its drift.
    """

    logs: Number
    drifts: Number


def carry(market: BlackScholes, time: Number) -> Number:
    """The growth of the log forward price by `time`, before default and dated dividends."""
    return market.carry(time) + credit_of(market.credit).compensation(time)


def forward_growth(market: BlackScholes, time: Number) -> Number:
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


def spread(market: BlackScholes, times: Number) -> Spread:
    """The scales of a mesh. They are constants to autodiff, so Greeks see one fixed mesh."""
    market, times = jax.lax.stop_gradient((market, times))
    if isinstance(market.vol, LocalVol):
        market = market.altered(vol=market.vol.vols.max())
    variances, carries = market.variance(times), carry(market, times)
    deviation = jnp.sqrt(variances[-1])
    drift = abs(jax.vmap(functools.partial(forward_growth, market))(times)).max()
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
    """`cells` cells that widen away from the call's level, each cut into `parts`.

    The middle does not follow the spot while it is near, so the price is smooth in the spot.
    """
    here, slack = jax.lax.stop_gradient(jnp.log(market.spot)), _OFF_CENTRE * scales.deviation
    middle = jnp.clip(jax.lax.stop_gradient(_focus(bond, here)), here - slack, here + slack)
    reach = REACH * scales.deviation + slack + scales.drift
    stretch, bend = jnp.maximum(2 * reach / (cells * scales.spacing), 1.1), 3.0
    for _ in range(8):  # Towards sinh(bend) / bend = stretch.
        bend = jnp.arcsinh(stretch * bend)  # type: ignore[assignment]
    rate = 2 * bend / cells
    width = scales.spacing / rate
    index = jnp.arange(-cells * parts // 2, cells * parts // 2 + 1) / parts
    if bond.watch is not None:
        index = _through(index, jnp.arcsinh((_levels(bond.watch) - middle) / width) / rate)
    return Mesh(middle + width * jnp.sinh(rate * index), scales.drifts)


def even(bond: ConvertibleBond, market: BlackScholes, scales: Spread, cells: int) -> Mesh:
    """`cells` cells of a tree around the spot, with a level on each barrier."""
    here = jax.lax.stop_gradient(jnp.log(market.spot))
    index = jnp.arange(-cells // 2, cells // 2 + 1.0)
    if bond.watch is not None:
        index = _through(index, (_levels(bond.watch) - here) / scales.spacing)
    return Mesh(here + scales.spacing * index, scales.drifts)


def _levels(watch: Watch) -> Number:
    """The logarithm of every level that a barrier takes."""
    levels = [b.level.values if isinstance(b.level, Schedule) else b.level for b in watch.barriers]
    return _log_level(jnp.concatenate([jnp.atleast_1d(level) for level in levels]))


def _log_level(level: Number) -> Number:
    return jnp.log(jnp.clip(level, 1 / _FAR, _FAR))


def _focus(bond: ConvertibleBond, here: Number) -> Number:
    """Where the value bends most: at the nearest level, or else at the conversion price."""
    if bond.watch is None:
        return _log_level(bond.face / jnp.maximum(bond.conversion_ratio, 1 / _FAR))
    levels = _levels(bond.watch)
    return levels[jnp.argmin(abs(levels - here))]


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


def depths(watch: Watch, logs: Number, time: Number) -> list[Number]:
    """How far each node lies beyond each barrier, in log price."""
    return [b.side * (logs - _log_level(b.level_at(time))) for b in watch.barriers]


def sides(watch: Watch, logs: Number, time: Number) -> tuple[Number, Number]:
    """Which nodes lie strictly beyond a barrier, and which on one."""
    depth = functools.reduce(jnp.maximum, depths(watch, logs, time))
    return depth > _ON_LEVEL, abs(depth) <= _ON_LEVEL


def share_beyond(watch: Watch, logs: Number, time: Number) -> Number:
    """Each node's weight in an integral over the prices beyond, to fourth order.

    It is the integral of the node's cubic cardinal function: ½ on a barrier, and 1 + 1/24 and
    −1/24 beside it.
    """
    below, above = gaps(logs)
    total: Number = 0.0
    for depth in depths(watch, logs, time):
        cells = 2 * depth / (below + above)
        near, far = jnp.minimum(abs(cells), 1.0), jnp.clip(abs(cells) - 1, 0.0, 1.0)
        area = near * (1 + near * (-1 / 4 + near * (-1 / 3 + near / 8)))
        area -= far**2 * (2 - far) ** 2 / 24
        # Written so that the slope is right on a node, where `abs` has a tie.
        total += 0.5 + jnp.where(cells == 0, cells, jnp.sign(cells) * area)
    return total
