"""Deltas of an option watched at fixings, on all dates at once, from one backward induction.

Values lie on an even grid of log prices, with a row per count of the clock and a last row for an
option that has fired. Between fixings they diffuse exactly, by Fourier transform.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import ROUND_OFF, Fixings
from jaxparis.contracts.triggers import MovingWindow
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.monte_carlo.bridge import Levels
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Number

NODES = 1024
STAND_IN_STATES = 32
"""A continuous clock that no formula covers is taken to count this many fixings in its window."""

_MOST_STAND_INS = 4096
_DEVIATIONS = 8.0
_UNSPOILT = 0.7
"""The share of the grid, about its middle, that its ends do not disturb."""
_CONTINUITY = 0.5826
"""Broadie, Glasserman and Kou's shift of a barrier, in deviations of the time between fixings."""


class Lattice(NamedTuple):
    """One row per date, by count and node."""

    table: Number

    @classmethod
    def of(cls, states: int, terms: Terms, market: BlackScholes, times: Number) -> Self:
        spacing = _spacing(terms, market)
        grid = spacing * (np.arange(NODES) - NODES // 2)
        spots = market.spot * jnp.exp(grid)
        payoff, monitoring = terms.payoff(spots), _monitoring(terms)
        live, fired = (
            jnp.where(terms.knocks_in == is_in, terms.rebate, payoff) for is_in in (1, 0)
        )

        def latest(time: Number) -> Number:
            return _latest_fixing(monitoring, terms.maturity, time)

        def back_to(start: Number, end: Number, values: Number) -> Number:
            return jax.lax.cond(
                end - start > ROUND_OFF,
                lambda: _diffused(values, market, spots, spacing, start, end),
                lambda: values,
            )

        def over_fixing(state: tuple[Number, Number, Number]) -> tuple[Number, Number, Number]:
            time, fixing, values = state
            beyond = _share_beyond(terms, market, grid, spacing, fixing)
            values = _ticked(back_to(fixing, time, values), terms, beyond)
            return fixing, latest(fixing - 3 * ROUND_OFF), values

        def to_date(state: Any, date: Number) -> tuple[Any, Number]:
            time, fixing, values = jax.lax.while_loop(
                lambda state: state[1] > date + ROUND_OFF, over_fixing, state
            )
            values = back_to(date, time, values)
            return (date, fixing, values), (_slope(values[:-1]) / (spacing * spots)).astype("f")

        values = jnp.vstack([jnp.broadcast_to(live, (states, NODES)), fired])
        last = (terms.maturity, latest(terms.maturity), values)
        return cls(jax.lax.scan(to_date, last, times, reverse=True)[1])

    def delta(
        self,
        terms: Terms,
        market: BlackScholes,
        time: Number,
        log_price: Number,
        progress: Number,
        vanilla: Number,
    ) -> Number:
        """The delta of paths that have not fired, from this date's row."""
        reach = _UNSPOILT * NODES / 2
        across = jnp.clip(log_price / _spacing(terms, market), -reach, reach) + NODES // 2
        node, last = across.astype(jnp.int32), needed(terms) - 1

        def row(count: Number) -> Number:
            start = jnp.clip(count, 0, last).astype(jnp.int32) * NODES + node
            low, high = (self.table.ravel().at[start + k].get(mode="clip") for k in (0, 1))
            return low + (across - node) * (high - low)

        if not terms.watch.is_continuous:
            return row(progress)
        count = progress / _monitoring(terms)
        return row(count) + count % 1 * (row(count + 1) - row(count))


def needed(terms: Terms) -> Number:
    """The count at which the lattice's clock fires. It broadcasts."""
    clock = terms.watch.clock
    if isinstance(clock, MovingWindow):
        return clock.hits
    return clock.needed(_monitoring(terms) if clock.step is None else clock.step)


def _monitoring(terms: Terms) -> Any:
    clock = terms.watch.clock
    if clock.monitoring is not None:
        return clock.monitoring
    shortest = jnp.maximum(terms.maturity / _MOST_STAND_INS, 10 * ROUND_OFF)
    count = jnp.clip(jnp.floor(frozen(clock.span[0] / shortest)), 1, STAND_IN_STATES)
    return jnp.maximum(clock.span[0] / count, shortest)


def _spacing(terms: Terms, market: BlackScholes) -> Number:
    variance = market.variance(terms.maturity)
    drift = abs(market.carry(terms.maturity)) + variance / 2
    return frozen(2 * (_DEVIATIONS * root(variance) + 2 * drift + 1e-6) / NODES)


def _latest_fixing(monitoring: Any, maturity: Number, time: Number) -> Number:
    if isinstance(monitoring, Fixings):
        return jnp.where(monitoring.times <= time + ROUND_OFF, monitoring.times, -1.0).max()
    count = jnp.ceil(frozen((maturity - time - ROUND_OFF) / monitoring))
    return maturity - jnp.maximum(count, 0) * monitoring


def _share_beyond(
    terms: Terms, market: BlackScholes, grid: Number, spacing: Number, time: Number
) -> Number:
    """The share of each node's cell that is beyond, which keeps the error of second order."""
    watch = terms.watch
    depth = Levels.of(watch, market.spot, time).depth(grid, grid)
    if watch.is_continuous:
        # Fixings miss touches: a `Touch` then fires too seldom, and a Parisian resets too seldom.
        step = _monitoring(terms)
        deviation = root(market.variance(time) - market.variance(jnp.maximum(time - step, 0)))
        shift = jnp.where(needed(terms) == 1, 1.0, -1.0 if watch.clock.resets else 0.0)
        depth += shift * _CONTINUITY * deviation
    return jnp.clip(depth / spacing + 0.5, 0.0, 1.0)


def _ticked(values: Number, terms: Terms, beyond: Number) -> Number:
    """The values just before a fixing, from those just after it."""
    clock, live = terms.watch.clock, values[:-1]
    fired = jnp.where(terms.rebate_at_trigger > 0, terms.rebate, values[-1])
    counts = np.arange(len(live))[:, None]
    if isinstance(clock, MovingWindow):
        # Too many states to hold: let a miss undo the count as often as it takes misses to do so.
        resets = 1 / (clock.of - clock.hits + 1)
        inside = resets * live[0] + (1 - resets) * live
    else:
        inside = live[clock.tick(counts, False)[:, 0]]
    further = jnp.where(counts + 1 >= needed(terms), fired, values[1:])
    return jnp.vstack([inside + beyond * (further - inside), fired])


def _diffused(
    values: Number, market: BlackScholes, spots: Number, spacing: Number, start: Number, end: Number
) -> Number:
    """The discounted mean at `start` of the values at `end`."""
    carry = market.carry(end) - market.carry(start)
    variance = market.variance(end) - market.variance(start)
    # The transform joins the grid's two ends, so the forward that matches both goes round it.
    shares = (values[:, -1:] - values[:, :1]) / (spots[-1] - spots[0])
    waves = 2 * np.pi * np.fft.rfftfreq(NODES) / spacing
    kernel = jnp.exp(jax.lax.complex(-variance * waves**2 / 2, waves * (carry - variance / 2)))
    rest = jnp.fft.irfft(jnp.fft.rfft(values - shares * spots) * kernel, NODES)
    discount = market.discount(end) / market.discount(start)
    return discount * (rest + shares * spots * jnp.exp(carry))


def _slope(values: Number) -> Number:
    """Central differences of fourth order along the nodes, per node."""
    near, far = values[:, 3:-1] - values[:, 1:-3], values[:, 4:] - values[:, :-4]
    return jnp.pad((8 * near - far) / 12, ((0, 0), (2, 2)))
