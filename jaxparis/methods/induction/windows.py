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
from collections.abc import Iterable
from typing import Any, NamedTuple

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
_SAMPLES = 2_000_000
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
    exact = all(is_exact(hits, of) for hits in choices)
    tables = [_exact(m, of) if is_exact(m, of) else _merged(m, of, ends_on_firing) for m in choices]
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


def _merged(hits: int, of: int, ends_on_firing: bool) -> Table:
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

    weights = np.ones(len(young))
    if ends_on_firing:
        index = np.arange(len(young))
        emptied, fired = (np.maximum.accumulate(index * (young == n)) for n in (0, hits))
        weights[fired > emptied] = 1e-9  # Enough to stand in for a move that no other walk made.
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
    return Table(hit, miss, labels // _GROUPS, ages)


def _walk(of: int) -> Number:
    """Which side of a level a Gaussian walk is on, between walls that keep it coming back."""
    wall = 2 * math.sqrt(of)
    steps = np.random.Generator(np.random.PCG64(0)).standard_normal(_SAMPLES)
    return np.cumsum(steps) % (4 * wall) > 2 * wall
