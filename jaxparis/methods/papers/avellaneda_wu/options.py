"""A Parisian knock-out on the trinomial tree, with no clock in its state.

Nodes inside follow equation (6). A node on a barrier follows (7): its neighbour beyond is worth
the later values on the barrier, weighted by the chance of a first return within the window (8).
A spot beyond the barrier is valued on the partial tree of Figure 5. All values are in today's
money, so no step discounts.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.papers.avellaneda_wu.lattice import Branches, branches, first_passage
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.stencil import cubic_between

LEAST_CORRIDOR = 3
"""Spacings across a corridor: the cubic in the spot needs four levels."""

_MARGIN = 4
_LARGEST_LOG = 300.0


class OptionTree(NamedTuple):
    """Level j is at the price `origin`·exp(j·`spacing`). The barriers are on `barrier_levels`."""

    origin: Number
    spacing: Number
    step: Branches
    barrier_levels: tuple[Number, ...]


def grow(terms: Terms, market: BlackScholes, steps: Real) -> OptionTree:
    """The tree with a level on each barrier. A corridor stretches the spacing to fit."""
    dt = terms.maturity / steps
    variance = market.vol**2 * dt
    spacing, levels = jnp.sqrt(2 * variance), (0.0,)
    origin = jax.lax.stop_gradient(market.spot)
    if terms.watch is not None:
        origin = terms.watch.barriers[0].level
        if terms.watch.is_corridor:
            width = jnp.log(terms.watch.barriers[1].level / origin)
            across = jnp.maximum(jnp.round(width / spacing), LEAST_CORRIDOR)
            spacing, levels = width / across, (*levels, across)  # type: ignore[assignment]
    carry = (market.rate - market.dividend_yield) * dt
    return OptionTree(origin, spacing, branches(carry, variance, spacing), levels)  # type: ignore[arg-type]


def vanilla(terms: Terms, market: BlackScholes, steps: int) -> Number:
    """The payoff rolled back on the same tree as the knock-out, whatever the trigger does."""
    tree = grow(terms, market, steps)
    levels, position = _levels(tree, market.spot, steps)
    payoff = _payoff(terms, market, tree, levels)
    values = jax.lax.fori_loop(0, steps, lambda _, v: _roll(tree.step, v), payoff)
    return cubic_between(levels, values, position)


def knock_out(terms: Terms, market: BlackScholes, steps: int) -> Number:
    """The value with a live trigger that knocks out. Differentiable in forward mode only."""
    watch, tree = terms.watch, grow(terms, market, steps)
    levels, position = _levels(tree, market.spot, steps)
    payoff, dt = _payoff(terms, market, tree, levels), terms.maturity / steps
    paid = jnp.where(terms.rebate_at_trigger > 0, jnp.arange(2 * steps + 2) * dt, terms.maturity)
    rebates = terms.rebate * market.discount(paid)

    # A fresh excursion has no chance of filling a window as long as the whole life.
    window = watch.clock.span[0]
    window = jnp.where(window < terms.maturity, window / dt, steps + 1.0)
    values, on_barriers = _roll_inside(terms, tree, levels, payoff, rebates, window, steps)

    beyond = watch.beyond(market.spot)
    left = jnp.where(beyond, watch.clock.time_left(beyond) / dt, 0.0)
    running = beyond & (left <= steps + ROUND_OFF)
    left = jnp.where(running, jnp.maximum(left, 0.0), 0.0)
    partial = _roll_beyond(terms, tree, levels, payoff, rebates, left, on_barriers)

    # Gamma jumps at a barrier, so the cubic keeps to the spot's side of each.
    low, high = -jnp.inf, jnp.inf
    for barrier, level in zip(watch.barriers, tree.barrier_levels, strict=True):
        above = barrier.beyond(market.spot) == (barrier.side > 0)
        low = jnp.maximum(low, jnp.where(above, level, -jnp.inf))  # type: ignore[assignment]
        high = jnp.minimum(high, jnp.where(above, jnp.inf, level))  # type: ignore[assignment]
    return cubic_between(levels, jnp.where(running, partial, values), position, low, high)


def _levels(tree: OptionTree, spot: Number, steps: int) -> tuple[Number, Number]:
    """Every level that the nodes around the spot can reach, and the spot's place among them."""
    position = jnp.log(spot / tree.origin) / tree.spacing
    return jnp.floor(position) + jnp.arange(-steps - _MARGIN, steps + _MARGIN + 1), position


def _payoff(terms: Terms, market: BlackScholes, tree: OptionTree, levels: Number) -> Number:
    """The payoff, with its kink averaged over the strike's cell to avoid a saw-tooth error."""
    logs = levels * tree.spacing
    overlap = jnp.maximum(tree.spacing / 2 - abs(logs - european.log_strike(terms, tree.origin)), 0)
    kink = terms.payoff.bend * terms.payoff.strike * overlap**2 / (2 * tree.spacing)
    prices = tree.origin * jnp.exp(jnp.minimum(logs, _LARGEST_LOG))
    return market.discount(terms.maturity) * (terms.payoff(prices) + kink)


def _roll(step: Branches, values: Number) -> Number:
    """Equation (6). The two end nodes go stale, but never in time to reach the spot."""
    inner = step.down * values[:-2] + step.middle * values[1:-1] + step.up * values[2:]
    return jnp.concatenate([values[:1], inner, values[-1:]])


def _whole_and_part(count: Number) -> tuple[Number, Number]:
    whole = jnp.floor(count + ROUND_OFF)
    return whole.astype(int), count - whole


def _roll_inside(
    terms: Terms,
    tree: OptionTree,
    levels: Number,
    payoff: Number,
    rebates: Number,
    window: Number,
    steps: int,
) -> tuple[Number, Number]:
    """Today's values with the clock at zero, and each barrier's value at every step.

    Beyond a barrier the values ignore the excursion in progress, which is right for one that
    maturity cuts short. A window between two whole counts of steps takes their weighted mean.
    """
    sides = jnp.stack([barrier.side for barrier in terms.watch.barriers])
    marks = jnp.stack(tree.barrier_levels)
    at = jnp.clip(marks - levels[0], 1, len(levels) - 2).astype(int)
    outward = sides.astype(int)
    away, back = (jnp.where(sides * way > 0, tree.step.up, tree.step.down) for way in (1, -1))

    whole, part = _whole_and_part(jnp.maximum(window, 1.0))
    passage = first_passage(tree.step, sides, steps + 1).T
    in_time = jnp.where(jnp.arange(1, steps + 2) < whole, passage, 0.0)
    late, last = 1 - in_time.sum(axis=-1), passage[:, whole - 1]
    # A window under one step acts as a barrier further out by a multiple of its square root.
    # Killing part of the barrier node has that effect, and at a window of 0 it is a touch.
    root = jnp.where(window > 0, jnp.sqrt(jnp.where(window > 0, window, 1.0)), 0.0)
    spared = jnp.where(window < 1, 4 * root / (1 + 3 * root), 1.0)

    def with_barriers(values: Number, on_barriers: Number) -> Number:
        for mark, value in zip(marks, on_barriers, strict=True):
            values = jnp.where(levels == mark, value, values)
        return values

    def step_back(state: tuple[Number, Number], i: Number) -> tuple[tuple[Number, Number], None]:
        values, history = state
        later = jax.lax.dynamic_slice_in_dim(history, i + 2, steps + 1, axis=1)
        returned, end = (in_time * later).sum(axis=-1), i + whole
        shorter = returned + late * rebates[end]
        longer = returned + last * later[:, whole - 1] + (late - last) * rebates[end + 1]
        unfired = values[at + outward]
        excursion = (1 - part) * jnp.where(end <= steps, shorter, unfired)
        excursion += part * jnp.where(end < steps, longer, unfired)
        new = away * excursion + tree.step.middle * values[at] + back * values[at - outward]
        new = rebates[i] + spared * (new - rebates[i])
        history = jax.lax.dynamic_update_slice_in_dim(history, new[:, None], i, axis=1)
        return (with_barriers(_roll(tree.step, values), history[:, i]), history), None

    final = rebates[steps] + spared * (payoff[at] - rebates[steps])
    history = jnp.zeros((len(sides), 2 * steps + 3)).at[:, steps].set(final)
    start = with_barriers(payoff, final), history
    return jax.lax.scan(step_back, start, jnp.arange(steps), reverse=True)[0]


def _roll_beyond(
    terms: Terms,
    tree: OptionTree,
    levels: Number,
    payoff: Number,
    rebates: Number,
    left: Number,
    on_barriers: Number,
) -> Number:
    """Today's values beyond the barriers, for an excursion that fires after `left` more steps."""
    whole, part = _whole_and_part(left)
    steps = len(rebates) // 2 - 1

    def bounded(values: Number, i: Number) -> Number:
        for level, history in zip(tree.barrier_levels, on_barriers, strict=True):
            values = jnp.where(levels == level, history[i], values)
        return values

    # `part` of the paths that are still beyond at the last whole step are given one more.
    reprieved = _roll(tree.step, bounded(jnp.full_like(payoff, rebates[whole + 1]), whole + 1))
    reprieved = jnp.where(whole < steps, reprieved, rebates[whole])
    values = bounded(rebates[whole] + part * (reprieved - rebates[whole]), whole)
    return jax.lax.fori_loop(
        0, whole, lambda k, v: bounded(_roll(tree.step, v), whole - 1 - k), values
    )
