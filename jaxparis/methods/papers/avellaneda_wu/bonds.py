"""Section 5: a callable convertible bond on the trinomial tree.

Each node carries the value and the credit model's second number. As the discount rate differs from
node to node, and the holder may convert, no fixed weights can stand for an excursion. Each is
rolled back on its own partial tree instead, as in Figure 5.
"""

from __future__ import annotations
import math

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.triggers import Parisian
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Estimate
from jaxparis.methods.papers.avellaneda_wu.lattice import branches
from jaxparis.numerics.pytree import Number

LEAST_STEPS = 16

_PARTIAL_TREES = 64
"""A window of more steps than this has a partial tree only at every few steps."""

_REACH = 10.0
"""The tree is pruned this many deviations from the spot."""


def bond_on_tree(bond: ConvertibleBond, market: BlackScholes, steps: int) -> Estimate:
    """One bond. The error is the change from a tree with a third of the steps."""
    market = market.localized()
    value, scales = _value(bond, market, steps)
    rough, _ = _value(*jax.lax.stop_gradient((bond, market)), steps // 3)
    floor = 0.05 * bond.scale(market.spot) * scales.deviation / steps
    fits = scales.drift <= (_REACH - 3.5) * scales.deviation
    return Estimate(value, abs(value - rough) + floor, fits)


def _value(bond: ConvertibleBond, market: BlackScholes, steps: int) -> tuple[Number, mesh.Spread]:
    line, watch = timeline(bond, market, steps, fixings=0, parts=1), bond.watch
    scales = mesh.spread(market, line.times)
    levels = mesh.even(bond, market, scales, cells=2 * math.ceil(_REACH * math.sqrt(steps / 2)))
    clock = clocks.Clock() if watch is None else clocks.TouchClock(watch, market.spot)
    if watch is not None and isinstance(watch.clock, Parisian):
        clock = clocks.ExcursionClock(bond, market.spot, line, min(steps + 3, _PARTIAL_TREES))
    held = roll_back(bond, market, line, levels, clock, _chances)
    return decide_today(bond, market, clock, held).value[0], scales


def _chances(logs: Number, growth: Number, variance: Number) -> tuple[Number, Number]:
    """The paper's, except in a step with no noise and where a second barrier widens a cell."""
    below, above = mesh.gaps(logs)
    noisy = variance > 1e-20
    step = branches(growth, jnp.where(noisy, variance, 1.0), above)
    regular = noisy & step.are_valid & (abs(below - above) < 1e-9 * above)
    down, up = mesh.matched(logs, growth, variance)
    return jnp.where(regular, step.down, down), jnp.where(regular, step.up, up)
