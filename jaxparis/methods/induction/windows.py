"""A clause of m hits in the last n fixings, as a chain of few states.

Give each hit an *age*: the number of misses since it. The clause holds exactly when the m-th
newest hit is no older than n − m, so the state is the ages of the hits that are still that young.
For small windows, and for m = n, all such states fit on the grid and the chain is exact.

20 of 30 has 85 million. There, states with the same number of young hits and a like mean age are
merged, and the chances of moving between the groups are counted along a long random walk. Which
side of a level a walk is on does not depend on its scale, so one table serves every market.

Merging would blur a known history, so that is kept out of the states, which then count only new
hits. After t closes with j of them young, there have been t − j misses for as long as any old hit
is young. That says exactly how many old hits still count: see `old_hits`.
"""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.triggers import MovingWindow
from jaxparis.numerics.rules import COUNT, is_traced

MOST_EXACT = 512
"""The most states that an exact chain may have."""

LONGEST = 130
"""The most fixings in a window."""

_MOST_CHOICES = 64
_GROUPS = 4
_SAMPLES = 2_000_000
FIRED_WEIGHT = 0.1
"""Counted along walks that have not fired, a sparse table fires too soon, and along all walks too
late. `benchmarks/bond_errors.py` measures the bias at each weight of the walks that have fired."""
MERGING_SHARE = 0.07
"""An option's error from merging, as a share of what the window changes against hits in a row.
`benchmarks/merged_windows.py` fits it."""


class Table(NamedTuple):
    """The chances of where a hit and a miss lead, and each state's `young` hits and their age."""

    hit: np.ndarray
    miss: np.ndarray
    young: np.ndarray
    mean_age: np.ndarray


def is_exact(hits: int, of: int) -> bool:
    """Whether the chain for this clause has every state."""
    return math.comb(of + 1, hits) <= MOST_EXACT


def as_hits(hits: Iterable[int] | None, owner: str) -> tuple[int, ...] | None:
    """A method's setting `hits` in order, or a ValueError."""
    if hits is None:
        return None
    found = np.unique(np.asarray(hits))
    if found.dtype.kind not in "iu" or found[0] < 1:
        raise ValueError(f"{owner}.hits must be whole numbers, not {hits!r}")
    return tuple(found.tolist())


def read_hits(given: tuple[int, ...] | None, clock: MovingWindow) -> tuple[int, ...]:
    """The values of `hits` to make tables for: those `given`, or else those of the batch.

    Traced ones get room for any in a short window, or else for the multiples of 5 up to 30.
    """
    if given and max(given) > clock.of:
        raise ValueError(f"hits must be at most MovingWindow.of ({clock.of}), not {max(given)}")
    if is_traced(clock.hits):
        usual = range(1, clock.of) if clock.of <= 12 else range(5, min(clock.of, 31), 5)
        return given or (*usual, clock.of)
    found = tuple(int(m) for m in np.unique(clock.hits) if COUNT.holds(m) and m <= clock.of)
    if given and (missing := set(found) - set(given)):
        raise ValueError(f"the window has hits of {min(missing)}, and hits is {given}")
    if len(found) > _MOST_CHOICES:
        raise ValueError(f"one batch may have {_MOST_CHOICES} values of hits, not {len(found)}")
    return given or found or (clock.of,)


def old_hits(clock: MovingWindow, young: jax.Array) -> jax.Array:
    """How many hits of the history count after 0, 1, … `of` closes, with `young` new ones.

    The closes are on a new first axis.
    """
    flags = clock.start(clock.step)[::-1]
    misses = jnp.maximum(jnp.arange(clock.of + 1)[:, None] - young, 0)
    ages = jnp.cumsum(1 - flags) + misses[..., None]
    return jnp.sum((flags > 0) & (ages <= clock.of - clock.hits), axis=-1)


class SparseTable(NamedTuple):
    """`to[outcome, slot, state]` is reached with `chance[outcome, slot, state]`.

    The outcomes are a miss, a hit, and a miss at which no hit grows too old. Up to the clause's
    `hits`, state j has j `young` hits that are all fresh.
    """

    to: np.ndarray
    chance: np.ndarray
    young: np.ndarray


@functools.lru_cache(maxsize=16)
def sparse_tables(choices: tuple[int, ...], of: int) -> SparseTable:
    """The tables for each of the `choices` of hits, padded with states that nothing leads to."""
    tables = [sparse_table(hits, of) for hits in choices]
    slots, size = np.max([table.to.shape[1:] for table in tables], axis=0)

    def padded(x: np.ndarray) -> np.ndarray:
        room = np.subtract((3, slots, size)[-x.ndim :], x.shape)
        return np.pad(x, [(0, more) for more in room])

    return jax.tree.map(lambda *own: np.stack([*map(padded, own)]), *tables)


@functools.lru_cache(maxsize=64)
def sparse_table(hits: int, of: int, fired_weight: float = FIRED_WEIGHT) -> SparseTable:
    """The table of one clause, with at most three slots."""
    if is_exact(hits, of):
        table = _exact(hits, of)
        moves = np.stack([table.miss, table.hit, table.miss])
    else:
        table = _merged(hits, of, fired_weight)
        # What would have expired goes to the oldest group with as many hits.
        kept = table.miss * (table.young[:, None] == table.young)
        oldest = np.searchsorted(table.young, table.young, side="right") - 1
        kept[np.arange(len(kept)), oldest] += np.maximum(1 - kept.sum(axis=1), 0)
        moves = np.stack([table.miss, table.hit, kept])
        # The chance of firing soon grows with the hits, and faster the longer they have to live.
        share, life = table.young / hits, 1 - table.mean_age / (of - hits)
        features = np.stack([np.ones_like(share), share, share**2 * life])
        moves = np.apply_along_axis(_thinned, -1, moves, features)
    is_fresh = np.diff(table.young, prepend=-1) > 0
    order = np.argsort(~is_fresh, kind="stable")
    moves = moves[:, order][:, :, order]
    to = np.argsort(-moves, axis=-1)[..., : np.count_nonzero(moves, axis=-1).max()]
    chance = np.take_along_axis(moves, to, axis=-1)
    return SparseTable(to.astype(np.int32).mT, chance.mT, table.young[order])


def _thinned(chances: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Chances of no more states than there are `features`, under which those keep their means.

    This is the construction in Carathéodory's theorem, which drops one rare state at a time.
    """
    chances = chances.copy()
    while len(used := np.flatnonzero(chances)) > len(features):
        rarest = used[np.argsort(chances[used])[: len(features) + 1]]
        neutral = np.linalg.svd(features[:, rarest])[2][-1]
        neutral *= np.copysign(1, neutral[0])
        reach = np.where(neutral > 1e-14, chances[rarest] / np.maximum(neutral, 1e-14), np.inf)
        chances[rarest] = np.maximum(chances[rarest] - reach.min() * neutral, 0)
        chances[rarest[reach.argmin()]] = 0
    return chances


def _exact(hits: int, of: int) -> Table:
    """Every list of ages, newest first."""
    oldest = of - hits
    states = [
        ages
        for young in range(hits + 1)
        for ages in itertools.combinations_with_replacement(range(oldest + 1), young)
    ]
    chances = dict(zip(states, np.eye(len(states)), strict=True))
    return Table(
        hit=np.array([chances[(0, *ages)[:hits]] for ages in states]),
        miss=np.array([chances[tuple(a + 1 for a in ages if a < oldest)] for ages in states]),
        young=np.array([len(ages) for ages in states]),
        mean_age=np.array([np.mean(ages or 0) for ages in states]),
    )


def _merged(hits: int, of: int, fired_weight: float) -> Table:
    """Groups of states, with the moves between them that a walk makes.

    From when the clause holds until the clock is next empty, a move counts for `fired_weight`.
    """
    beyond, oldest = _walk(of), of - hits
    hits_seen, misses_seen = np.cumsum(beyond), np.cumsum(~beyond)
    births = misses_seen[beyond]  # The misses before each hit: its age is those since.
    young = np.minimum(hits_seen - np.searchsorted(births, misses_seen - oldest), hits)
    totals = np.concatenate([[0], np.cumsum(births)])
    total_age = young * misses_seen - totals[hits_seen] + totals[hits_seen - young]
    mean_age = total_age / np.maximum(young, 1)
    label = young * _GROUPS + np.round(mean_age * (_GROUPS - 1) / oldest).astype(int)
    visits = np.bincount(label)
    labels, size = np.flatnonzero(visits), np.count_nonzero(visits)
    group = (np.cumsum(visits > 0) - 1)[label]

    index = np.arange(len(young))
    emptied, fired = (np.maximum.accumulate(index * (young == n)) for n in (0, hits))
    weights = np.where(fired > emptied, fired_weight, 1.0)
    moves = (beyond[1:] * size + group[:-1]) * size + group[1:]
    miss, hit = np.bincount(moves, weights[:-1], 2 * size**2).astype(float).reshape(2, size, size)
    # A move that the walk never made leads where the nearest group that made it went.
    for table in (hit, miss):
        made = np.flatnonzero(table.sum(axis=1))
        table[:] = table[made[abs(labels[:, None] - labels[made]).argmin(axis=1)]]
        table /= table.sum(axis=1, keepdims=True)
    return Table(hit, miss, labels // _GROUPS, np.bincount(group, mean_age) / visits[labels])


@functools.lru_cache(maxsize=2)
def _walk(of: int) -> np.ndarray:
    """Which side of a level a Gaussian walk is on, between walls that keep it coming back."""
    wall = 2 * math.sqrt(of)
    steps = np.random.Generator(np.random.PCG64(0)).standard_normal(_SAMPLES)
    return np.cumsum(steps) % (4 * wall) > 2 * wall
