"""A bond's life cut into steps, with a node on every date that matters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import INSTANT, ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF, Schedule
from jaxparis.contracts.triggers import Parisian
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.induction.rollback import in_groups, roll_back_blocks
from jaxparis.numerics.pytree import Number

BLOCK = 64
"""Steps are stored, skipped and recomputed for reverse mode in blocks of this many."""


class Timeline(NamedTuple):
    """The `times` of the nodes. Node `last` is maturity, and so is the padding after it.

    `dates` are the sorted dates that got a node, and `nodes` their indices, all multiples of
    `parts`.
    """

    times: Number
    last: Number
    dates: Number
    nodes: Number
    parts: int

    def node_of(self, dates: Number) -> Number:
        """The node on each of these dates, which the timeline was built with."""
        before = jnp.searchsorted(self.dates, dates - ROUND_OFF / 2)
        return self.nodes[jnp.minimum(before, len(self.nodes) - 1)]

    def by_step(self, dates: Number, amounts: Number) -> Number:
        """The sum of the amounts that fall at the end of each step. Past dates have no step."""
        due = jnp.where(dates <= self.dates[-1] + ROUND_OFF, amounts, 0.0)
        return jnp.zeros(len(self.times)).at[self.node_of(dates)].add(due)[1:]


def timeline(
    bond: ConvertibleBond, market: BlackScholes, periods: int, fixings: int, parts: int
) -> Timeline:
    """Periods no longer than maturity/`periods` between the dates, each of `parts` steps.

    Timelines that differ only in `parts` are nested, which extrapolation relies on.
    """
    maturity = bond.maturity
    dates = jnp.concatenate([jnp.atleast_1d(x) for x in _dates(bond, market, fixings)])
    # At a tie the ends keep their own derivative: today does not move as time passes.
    dates = jnp.where(dates < maturity - ROUND_OFF, dates, maturity)
    dates = jnp.sort(jnp.where(dates > ROUND_OFF, dates, 0.0))
    gaps = jnp.diff(dates, append=dates[-1])
    counts = jnp.ceil(gaps * periods / jnp.maximum(maturity, ROUND_OFF) - 1e-6)
    counts = jnp.where(gaps > ROUND_OFF, jnp.maximum(counts, 1), 0).astype(int) * parts
    nodes = jnp.cumsum(counts) - counts
    index = jnp.arange(BLOCK * -(-(periods + len(dates)) * parts // BLOCK) + 1)
    gap = jnp.cumsum(jnp.zeros_like(index).at[nodes].add(1)) - 1
    times = dates[gap] + gaps[gap] * (index - nodes[gap]) / jnp.maximum(counts[gap], 1)
    return Timeline(times, nodes[-1], dates, nodes, parts)


def _dates(bond: ConvertibleBond, market: BlackScholes, fixings: int) -> list[Number]:
    dates = [0.0, bond.maturity, bond.conversion_start, bond.last_conversion]
    lists: list[Any] = [bond.coupons, bond.puts, market.dividends]
    if bond.call is not None:
        dates += [bond.call.start, bond.maturity - bond.call.notice]
        lists += [bond.call.price] if isinstance(bond.call.price, Schedule) else []
    if (watch := bond.watch) is not None:
        lists += [b.level for b in watch.barriers if isinstance(b.level, Schedule)]
        if not watch.is_continuous:
            dates.append(watch.fixing_times(bond.maturity, fixings)[0])
        elif isinstance(watch.clock, Parisian):
            dates.append(deadline(bond, market.spot))
    return dates + [dated.times for dated in lists if dated is not None]


def deadline(bond: ConvertibleBond, spot: Number) -> Number:
    """When today's excursion fills a continuous Parisian clock: 0 if it has, or there is none."""
    watch = bond.watch
    running = watch.beyond(spot) & (watch.clock.triggered == 0)
    return jnp.where(running, watch.clock.time_left(True), 0.0)


def ends(line: Timeline) -> tuple[Number, Number]:
    """The start of each step, and the instant before its end."""
    return line.times[:-1], line.times[1:] - INSTANT


def scan_back(
    line: Timeline,
    state: Any,
    steps: Any,
    prepare: Callable[[Any], Any],
    end_period: Callable[[Any, Any], Any],
    step_back: Callable[[Any, Any], Any],
) -> Any:
    """`state` taken back from maturity to today. `steps` has a leading axis over the steps.

    Each period begins with `end_period(state, its last step)`, and goes on with
    `step_back(state, prepare(step))`. A whole block is prepared at once, because a CPU pays for
    each small operation in a loop far more than for its arithmetic.
    """

    def period(state: Any, rows: tuple[Any, Any]) -> tuple[Any, None]:
        state = end_period(state, rows[0])
        return jax.lax.scan(lambda s, row: (step_back(s, row), None), state, rows[1], reverse=True)

    def block(state: Any, steps: Any) -> Any:
        lasts = jax.tree.map(lambda x: x[line.parts - 1 :: line.parts], steps)
        prepared = in_groups(jax.vmap(prepare)(steps), line.parts)
        return jax.lax.scan(period, state, (lasts, prepared), reverse=True)[0]

    return roll_back_blocks(block, state, steps, count=line.last, size=BLOCK)
