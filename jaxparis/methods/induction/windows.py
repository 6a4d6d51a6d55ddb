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
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.triggers import MovingWindow
from jaxparis.numerics.pytree import Number
from jaxparis.numerics.rules import COUNT, is_traced

MOST_EXACT = 512
"""The most states that an exact chain may have."""

LONGEST = 130
"""The most fixings in a window."""

_MOST_CHOICES = 64
_GROUPS = 6
_SPARSE_GROUPS = 4
_SAMPLES = 2_000_000
FIRED_WEIGHT = 0.1
"""Counted along walks that have not fired, a sparse table fires too soon, and along all walks too
late. `benchmarks/bond_errors.py` measures the bias at each weight of the walks that have fired."""
EMPTY_SHARE, RUNNING_SHARE = 0.05, 0.15
"""The error of merging, as a share of what the window changes: from an empty clock, and from one
with a history, which the groups blur. `benchmarks/merged_windows.py` measures them."""


class Chain(NamedTuple):
    """The states of a clock on fixings, with those in which its condition holds.

    `hit` and `miss` say where a fixing beyond or inside leads: a state, or a row of chances.
    """

    hit: Number
    miss: Number
    fired: Number
    today: Number


def moved(moves: Number, values: Number, axis: int = 0) -> Number:
    """The value of where each state `moves` to, from `values` with the states on axis 0 or 1."""
    if moves.ndim == 1:
        return values[:, moves] if axis else values[moves]
    return values @ moves.T if axis else moves @ values


class Table(NamedTuple):
    """Where a hit and a miss lead, and each state's number of young hits and their mean ages."""

    hit: Any
    miss: Any
    young: Any
    ages: Any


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


def window_chain(
    clock: MovingWindow, choices: tuple[int, ...], ends_on_firing: bool = False
) -> Chain:
    """The chain of a `MovingWindow` whose `hits` is one of `choices`.

    If any is merged, the consecutive clause follows as further states, and is the second of
    `today`: what the window changes is the measure of what merging may get wrong. A contract
    that `ends_on_firing` never sees a full window run out, so its chances leave such walks aside.
    """
    choice = jnp.argmin(abs(jnp.asarray(choices) - clock.hits))
    hit, miss, young, ages = (
        jnp.asarray(x)[choice] for x in _stacked(choices, clock.of, ends_on_firing)
    )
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


def merging_error(clock: MovingWindow, value: Number, in_a_row: Number) -> Number:
    """An option's error from merging, given its values in a chain's two states `today`."""
    share = jnp.where(clock.start(clock.step).any(), RUNNING_SHARE, EMPTY_SHARE)
    return share * abs(value - in_a_row)


@functools.lru_cache(maxsize=16)
def _stacked(choices: tuple[int, ...], of: int, ends_on_firing: bool) -> Table:
    """The tables of several clauses, padded to one size with states that nothing leads to."""
    # A little weight is enough to stand in for a move that no other walk made.
    fired_weight = 1e-9 if ends_on_firing else 1.0
    exact = all(is_exact(hits, of) for hits in choices)
    tables = [
        _exact(m, of) if is_exact(m, of) else _merged(m, of, _GROUPS, fired_weight) for m in choices
    ]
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
        moves = np.eye(len(table.young))[[table.miss, table.hit, table.miss]]
    else:
        table = _merged(hits, of, _SPARSE_GROUPS, fired_weight)
        # What would have expired goes to the oldest group with as many hits.
        kept = table.miss * (table.young[:, None] == table.young)
        oldest = np.searchsorted(table.young, table.young, side="right") - 1
        kept[np.arange(len(kept)), oldest] += np.maximum(1 - kept.sum(axis=1), 0)
        moves = np.stack([table.miss, table.hit, kept])
    mean_age = table.ages.sum(axis=1) / np.maximum(table.young, 1)
    if not is_exact(hits, of):
        # The chance of firing soon grows with the hits, and faster the longer they have to live.
        share, life = table.young / hits, 1 - mean_age / (of - hits)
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
    index = {ages: i for i, ages in enumerate(states)}
    return Table(
        hit=np.array([index[(0, *ages)[:hits]] for ages in states]),
        miss=np.array([index[tuple(a + 1 for a in ages if a < oldest)] for ages in states]),
        young=np.array([len(ages) for ages in states]),
        ages=np.array([ages + (0,) * (hits - len(ages)) for ages in states], dtype=float),
    )


def _merged(hits: int, of: int, groups: int, fired_weight: float) -> Table:
    """Groups of states, with the moves between them that a walk makes.

    From when the clause holds until the clock is next empty, a move counts for `fired_weight`.
    """
    beyond, oldest = _walk(of), of - hits
    hits_seen, misses_seen = np.cumsum(beyond), np.cumsum(~beyond)
    births = misses_seen[beyond]  # The misses before each hit: its age is those since.
    young = np.minimum(hits_seen - np.searchsorted(births, misses_seen - oldest), hits)
    totals = np.concatenate([[0], np.cumsum(births)])
    total_age = young * misses_seen - totals[hits_seen] + totals[hits_seen - young]
    band = np.round(total_age / np.maximum(young, 1) * (groups - 1) / oldest).astype(int)
    label = young * groups + band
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
    ages = np.zeros((size, hits))
    for rank in range(hits):
        age = np.where(rank < young, misses_seen - births[np.maximum(hits_seen - 1 - rank, 0)], 0)
        ages[:, rank] = np.bincount(group, age, size) / visits[labels]
    return Table(hit, miss, labels // groups, ages)


@functools.lru_cache(maxsize=2)
def _walk(of: int) -> Number:
    """Which side of a level a Gaussian walk is on, between walls that keep it coming back."""
    wall = 2 * math.sqrt(of)
    steps = np.random.Generator(np.random.PCG64(0)).standard_normal(_SAMPLES)
    return np.cumsum(steps) % (4 * wall) > 2 * wall
