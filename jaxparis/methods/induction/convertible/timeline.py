"""A bond's life cut into steps, with a node on every date that matters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF, Schedule
from jaxparis.contracts.triggers import Parisian
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.numerics.pytree import Number, Real

BLOCK = 16
"""Periods are stored, skipped and recomputed for reverse mode in blocks of this many."""

_EARLY_FIXINGS, _EARLY_PERIODS = 32, 4
"""Each of the first so many fixings comes after at least so many periods."""


class Timeline(NamedTuple):
    """The `times` of the nodes. Node `last` is maturity, and so is the padding after it.

    `dates` are the sorted dates that got a node, and `nodes` their indices, all multiples of
    `parts`. Steps are shorter until the date `early`: the price is then still in a few cells, and a
    running clock makes the value jump across them.
    """

    times: Number
    last: Number
    dates: Number
    nodes: Number
    parts: int
    early: Real

    def node_of(self, dates: Number) -> Number:
        """The node on each of these dates, which the timeline was built with."""
        before = jnp.searchsorted(self.dates, dates - ROUND_OFF / 2)
        return self.nodes[jnp.minimum(before, len(self.nodes) - 1)]


def timeline(
    bond: ConvertibleBond,
    market: BlackScholes,
    periods: int,
    fixings: int,
    parts: int,
    stops: jax.Array | None = None,
) -> Timeline:
    """Periods no longer than maturity/`periods` between the dates, each of `parts` steps.

    Timelines that differ only in `parts` are nested, which extrapolation relies on. Every date on
    which more happens than a fixing ends a block, so the loops within a block have no branch.
    Any `stops` get a node too.
    """
    maturity = bond.maturity

    def in_life(*lists: Any) -> Number:
        dates = jnp.concatenate([jnp.atleast_1d(jnp.asarray(x)) for x in lists])
        # At a tie the ends keep their own derivative: today does not move as time passes.
        dates = jnp.where(dates < maturity - ROUND_OFF, dates, maturity)
        return jnp.sort(jnp.where(dates > ROUND_OFF, dates, 0.0))

    clock_dates = _clock_dates(bond, market, fixings)
    early = clock_dates[0][min(_EARLY_FIXINGS, fixings) - 1] if fixings else 0.0
    events = in_life(early, *event_dates(bond, market))
    dates = in_life(events, *clock_dates, () if stops is None else stops)
    gaps = jnp.diff(dates, append=dates[-1])
    # The longest step sets the mesh, so a weekend is cut to about the usual gap between fixings.
    fewest = jnp.maximum(periods, bond.watch.fixing_count(maturity) / 1.1) if fixings else periods
    counts = jnp.ceil(gaps * fewest / jnp.maximum(maturity, ROUND_OFF) - 1e-6)
    least = jnp.where(dates < early - ROUND_OFF, _EARLY_PERIODS, 1)
    counts = jnp.where(gaps > ROUND_OFF, jnp.maximum(counts, least), 0).astype(int)
    nodes = jnp.cumsum(counts) - counts
    ends = nodes[jnp.searchsorted(dates, events - ROUND_OFF / 2)]
    # The last gap before each event takes the periods that fill its block.
    counts = parts * counts.at[jnp.searchsorted(nodes, ends) - 1].add(
        -jnp.diff(ends, prepend=0) % BLOCK
    )
    nodes = jnp.cumsum(counts) - counts
    most = (
        max(periods, fixings)
        + len(dates)
        + (_EARLY_PERIODS * (_EARLY_FIXINGS + len(events)) if fixings else 0)
    )
    index = jnp.arange((-(-most // BLOCK) + len(events)) * BLOCK * parts + 1)
    gap = jnp.cumsum(jnp.zeros_like(index).at[nodes].add(1)) - 1
    times = dates[gap] + gaps[gap] * (index - nodes[gap]) / jnp.maximum(counts[gap], 1)
    return Timeline(times, nodes[-1], dates, nodes, parts, early)


def event_dates(bond: ConvertibleBond, market: BlackScholes) -> list[Any]:
    """The dates on which something is paid, or a right opens, ends or changes its price."""
    dates = [0.0, bond.maturity, bond.conversion_start, bond.last_conversion]
    lists: list[Any] = [bond.puts, market.dividends]
    if bond.coupons is not None:
        dates.append(bond.coupons.record_dates)
    if bond.call is not None:
        dates += [bond.call.start, bond.maturity - bond.call.notice]
        lists += [bond.call.price] if isinstance(bond.call.price, Schedule) else []
    return dates + [dated.times for dated in lists if dated is not None]


def _clock_dates(bond: ConvertibleBond, market: BlackScholes, fixings: int) -> list[Number]:
    if (watch := bond.watch) is None:
        return []
    if not watch.is_continuous:
        return [watch.fixing_times(bond.maturity, fixings)[0]]
    dates = [b.level.times for b in watch.barriers if isinstance(b.level, Schedule)]
    return dates + ([deadline(bond, market.spot)] if isinstance(watch.clock, Parisian) else [])


def deadline(bond: ConvertibleBond, spot: Number) -> Number:
    """When today's excursion fills a continuous Parisian clock: 0 if it has, or there is none."""
    watch = bond.watch
    running = watch.beyond(spot) & (watch.clock.triggered == 0)
    return jnp.where(running, watch.clock.time_left(True), 0.0)
