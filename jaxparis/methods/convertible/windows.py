"""A clause of m hits in the last n fixings, as a chain of few states.

Give each hit an *age*: the number of misses since it. The clause holds exactly when the m-th
newest hit is no older than n − m, so the state is the ages of the hits that are still that young.
For small windows, and for m = n, all such states fit on the grid and the chain is exact.

20 of 30 has 85 million. There, states with the same number of young hits and a like mean age are
merged, and the chances of moving between the groups are counted along a long random walk. Which
side of a level a walk is on does not depend on its scale, so one table serves every market.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.watch import Watch
from jaxparis.methods.convertible.clocks import Chain
from jaxparis.numerics.pytree import Number

MOST_EXACT = 512
"""The most states that an exact chain may have."""

_GROUPS = 6
_SAMPLES = 2_000_000


class Table(NamedTuple):
    """Where a hit and a miss lead, and each state's number of young hits and their mean ages."""

    hit: Any
    miss: Any
    young: Any
    ages: Any


def is_exact(hits: int, of: int) -> bool:
    """Whether the chain for this clause has every state."""
    return math.comb(of + 1, hits) <= MOST_EXACT


def window_chain(watch: Watch, choices: tuple[int, ...]) -> Chain:
    """The chain of a `MovingWindow` whose `hits` is one of `choices`.

    If any is merged, the consecutive clause follows as further states, and is the second of
    `today`: what the window changes is the measure of what merging may get wrong.
    """
    clock = watch.clock
    choice = jnp.argmin(abs(jnp.asarray(choices) - clock.hits))
    hit, miss, young, ages = (jnp.asarray(x)[choice] for x in _stacked(choices, clock.of))
    flags = clock.start(clock.step)[::-1]
    rank, age = jnp.cumsum(flags) - 1, jnp.cumsum(1 - flags)
    counts = (flags > 0) & (rank < clock.hits) & (age <= clock.of - clock.hits)
    slots = jnp.where(counts, rank, clock.of).astype(int)
    mine = jnp.zeros(clock.of).at[slots].set(age, mode="drop")
    distance = jnp.where(young == counts.sum(), jnp.sum((ages - mine) ** 2, axis=-1), jnp.inf)
    today = [jnp.argmin(distance)]
    if hit.ndim > 1:
        today.append(len(young) - 1 - jnp.sum(counts & (age == 0)))
    return Chain(hit, miss, young >= clock.hits, jnp.stack(today))


@functools.lru_cache(maxsize=16)
def _stacked(choices: tuple[int, ...], of: int) -> Table:
    """The tables of several clauses, padded to one size with states that nothing leads to."""
    exact = all(is_exact(hits, of) for hits in choices)
    tables = [_exact(m, of) if is_exact(m, of) else _merged(m, of) for m in choices]
    size = max(len(table.young) for table in tables)
    run = np.arange(0 if exact else max(choices) + 1)[::-1]
    total = size + len(run)

    def padded(table: Table, hits: int) -> Table:
        count = len(table.young)
        young = np.concatenate([table.young, np.full(size - count, -1), run])
        ages = np.pad(table.ages, ((0, total - count), (0, of - hits)), constant_values=0.0)
        ages[size:] = 10.0 * of  # Too far from any history to be taken for today's state.
        if exact:
            hit, miss = (np.pad(to, (0, size - count)) for to in table[:2])
            return Table(hit, miss, young, ages)
        moves = np.zeros((2, total, total))
        moves[:, :count, :count] = [to if to.ndim > 1 else np.eye(count)[to] for to in table[:2]]
        moves[0, total - 1 - run, total - 1 - np.minimum(run + 1, hits)] = 1.0
        moves[1, size:, -1] = 1.0
        return Table(moves[0], moves[1], young, ages)

    return Table(*map(np.stack, zip(*map(padded, tables, choices), strict=True)))


def _exact(hits: int, of: int) -> Table:
    """Every list of ages, newest first."""
    oldest = of - hits
    states = [
        ages
        for young in range(hits + 1)
        for ages in itertools.combinations_with_replacement(range(oldest + 1), young)
    ]
    index = {ages: i for i, ages in enumerate(states)}
    return Table(
        hit=np.array([index[(0, *ages)[:hits]] for ages in states]),
        miss=np.array([index[tuple(a + 1 for a in ages if a < oldest)] for ages in states]),
        young=np.array([len(ages) for ages in states]),
        ages=np.array([ages + (0,) * (hits - len(ages)) for ages in states], dtype=float),
    )


def _merged(hits: int, of: int) -> Table:
    """Groups of states, with the moves between them that a walk makes."""
    beyond, oldest = _walk(of), of - hits
    hits_seen, misses_seen = np.cumsum(beyond), np.cumsum(~beyond)
    births = misses_seen[beyond]  # The misses before each hit: its age is those since.
    young = np.minimum(hits_seen - np.searchsorted(births, misses_seen - oldest), hits)
    totals = np.concatenate([[0], np.cumsum(births)])
    total_age = young * misses_seen - totals[hits_seen] + totals[hits_seen - young]
    band = np.round(total_age / np.maximum(young, 1) * (_GROUPS - 1) / oldest).astype(int)
    label = young * _GROUPS + band
    visits = np.bincount(label)
    labels, size = np.flatnonzero(visits), np.count_nonzero(visits)
    group = (np.cumsum(visits > 0) - 1)[label]

    moves = np.bincount((beyond[1:] * size + group[:-1]) * size + group[1:], minlength=2 * size**2)
    miss, hit = moves.reshape(2, size, size).astype(float)
    # A move that the walk never made leads where the nearest group that made it went.
    for table in (hit, miss):
        made = np.flatnonzero(table.sum(axis=1))
        table[:] = table[made[abs(labels[:, None] - labels[made]).argmin(axis=1)]]
        table /= table.sum(axis=1, keepdims=True)
    ages = np.zeros((size, hits))
    for rank in range(hits):
        age = np.where(rank < young, misses_seen - births[np.maximum(hits_seen - 1 - rank, 0)], 0)
        ages[:, rank] = np.bincount(group, age, size) / visits[labels]
    return Table(hit, miss, labels // _GROUPS, ages)


def _walk(of: int) -> Number:
    """Which side of a level a Gaussian walk is on, between walls that keep it coming back."""
    wall = 2 * math.sqrt(of)
    steps = np.random.Generator(np.random.PCG64(0)).standard_normal(_SAMPLES)
    return np.cumsum(steps) % (4 * wall) > 2 * wall
