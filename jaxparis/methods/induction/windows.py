"""A clause of m hits in the last n fixings, as a chain of few states.

Give each hit an *age*: the number of misses since it. The clause holds exactly when the m-th
newest hit is no older than n − m, so the state is the ages of the hits that are still that young.
For small windows, and for m = n, all such states fit on the mesh and the chain is exact.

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
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.triggers import MovingWindow
from jaxparis.numerics.rules import COUNT, is_traced

SHORT = 12
"""A window of so many fixings that latches has all its states, as has any with few enough."""
LONGEST = 130
"""The most fixings in a window."""

_MOST_EXACT = 512
_MOST_CHOICES = 64
_GROUPS = 4
_SAMPLES = 2_000_000
_FIRED_WEIGHT = 0.1
"""Counted along walks that have not fired, a merged table fires too soon, and along all walks too
late. This is the weight of the walks that have fired."""


class WindowTable(NamedTuple):
    """`to[outcome, slot, state]` is reached with `chance[outcome, slot, state]`.

    The outcomes are a miss, a hit, and a miss at which no hit grows too old. The first states have
    0, 1, 2… `young` hits that are all fresh. `of_code` gives the state for each code of `state_of`.
    """

    to: np.ndarray
    chance: np.ndarray
    young: np.ndarray
    of_code: np.ndarray


def is_exact(hits: int, of: int, latches: bool) -> bool:
    """Whether the chain for this clause has every state."""
    return (latches and of <= SHORT) or math.comb(of + 1, hits) <= _MOST_EXACT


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

    Traced ones get tables for any in a short window, or else for the multiples of 5 up to 30.
    """
    if given and max(given) > clock.of:
        raise ValueError(f"hits must be at most MovingWindow.of ({clock.of}), not {max(given)}")
    if is_traced(clock.hits):
        usual = range(1, clock.of) if clock.of <= SHORT else range(5, min(clock.of, 31), 5)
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


def state_of(
    flags: Sequence[jax.Array], hits: jax.Array, choices: tuple[int, ...], latches: bool
) -> jax.Array:
    """The state of a true window, whose `flags` are 1 for a hit and run from the newest."""
    of, choice = len(flags), jnp.argmin(abs(jnp.asarray(choices) - hits))
    hits, exact = hits.astype(jnp.int32), [is_exact(m, of, latches) for m in choices]
    age = young = total_age = rank = jnp.zeros((), jnp.int32)
    for flag in flags:
        counts = flag * (age <= of - hits) * (young < hits)
        young, total_age = young + counts, total_age + counts * age
        if any(exact):
            rank += counts * jnp.asarray(_ranks(of))[young, age]
        age += 1 - flag
    label = _label(young, total_age, jnp.maximum(of - hits, 1))
    code = jnp.where(jnp.asarray(exact)[choice], rank * (of + 1) + young, label)
    return jnp.asarray(tables(choices, of, latches).of_code).at[choice, code].get(mode="clip")


@functools.cache
def _ranks(of: int) -> np.ndarray:
    """What the k-th newest hit adds at each age, to number the lists of ages of one length."""
    counts = range(of + 1)
    ranks = [[math.comb(age + k - 1, k) if k else 0 for age in counts] for k in counts]
    return np.minimum(np.array(ranks, float), 2**20).astype(np.int32)


def _label(young: np.ndarray | jax.Array, total_age: np.ndarray | jax.Array, oldest: Any) -> Any:
    """The group of a state: its young hits, and their mean age on a scale of `_GROUPS` steps."""
    mean_age = total_age / (young + (young == 0))
    return young * _GROUPS + (mean_age * (_GROUPS - 1) / oldest).round().astype(young.dtype)


@functools.lru_cache(maxsize=16)
def tables(choices: tuple[int, ...], of: int, latches: bool) -> WindowTable:
    """The tables for each of the `choices` of hits, padded with states that nothing leads to."""

    def stacked(*own: np.ndarray) -> np.ndarray:
        shape = np.max([x.shape for x in own], axis=0)
        return np.stack([np.pad(x, [(0, n) for n in shape - x.shape]) for x in own])

    return jax.tree.map(stacked, *(table(hits, of, latches) for hits in choices))


@functools.lru_cache(maxsize=64)
def table(hits: int, of: int, latches: bool) -> WindowTable:
    """That of one clause. If it `latches`, the states in which it holds come last."""
    to, chance, young, of_code = (_exact if is_exact(hits, of, latches) else _merged)(hits, of)
    is_fresh = np.diff(young, prepend=-1) > 0
    order = np.lexsort((~is_fresh, latches & (young == hits)))
    places = np.argsort(order).astype(np.int32)
    return WindowTable(places[to][..., order], chance[..., order], young[order], places[of_code])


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


def _exact(hits: int, of: int) -> WindowTable:
    """Every list of ages, newest first."""
    oldest = of - hits
    states = [
        ages
        for young in range(hits + 1)
        for ages in itertools.combinations_with_replacement(range(oldest + 1), young)
    ]
    index = {ages: i for i, ages in enumerate(states)}
    hit = [index[(0, *ages)[:hits]] for ages in states]
    miss = [index[tuple(age + 1 for age in ages if age < oldest)] for ages in states]
    young = np.array([len(ages) for ages in states])
    ranks = [sum(_ranks(of)[k, age] for k, age in enumerate(ages, 1)) for ages in states]
    codes = np.array(ranks) * (of + 1) + young
    of_code = np.zeros(codes.max() + 1, int)
    of_code[codes] = np.arange(len(states))
    to = np.array([miss, hit, miss])[:, None]
    return WindowTable(to, np.ones(to.shape), young, of_code)


def _merged(hits: int, of: int) -> WindowTable:
    """Groups of states, each of which leads to at most three."""
    miss, hit, labels, mean_age = _counted_moves(hits, of)
    young = labels // _GROUPS
    # What would have expired goes to the oldest group with as many hits.
    kept = miss * (young[:, None] == young)
    oldest = np.searchsorted(young, young, side="right") - 1
    kept[np.arange(len(kept)), oldest] += np.maximum(1 - kept.sum(axis=1), 0)
    # The chance of firing soon grows with the hits, and faster the longer they have to live.
    share, life = young / hits, 1 - mean_age / (of - hits)
    features = np.stack([np.ones_like(share), share, share**2 * life])
    moves = np.apply_along_axis(_thinned, -1, np.stack([miss, hit, kept]), features)
    to = np.argsort(-moves, axis=-1)[..., : np.count_nonzero(moves, axis=-1).max()]
    nearest = abs(np.arange(_GROUPS * (hits + 1))[:, None] - labels).argmin(axis=1)
    return WindowTable(to.mT, np.take_along_axis(moves, to, axis=-1).mT, young, nearest)


def _counted_moves(hits: int, of: int) -> tuple[np.ndarray, ...]:
    """Where a miss and a hit take a walk from each group, and the groups' labels and mean ages."""
    beyond, oldest = _walk(of), of - hits
    hits_seen, misses_seen = np.cumsum(beyond), np.cumsum(~beyond)
    births = misses_seen[beyond]  # The misses before each hit: its age is those since.
    young = np.minimum(hits_seen - np.searchsorted(births, misses_seen - oldest), hits)
    totals = np.concatenate([[0], np.cumsum(births)])
    total_age = young * misses_seen - totals[hits_seen] + totals[hits_seen - young]
    label = _label(young, total_age, oldest)
    visits = np.bincount(label)
    labels, size = np.flatnonzero(visits), np.count_nonzero(visits)
    group = (np.cumsum(visits > 0) - 1)[label]

    index = np.arange(len(young))
    emptied, fired = (np.maximum.accumulate(index * (young == n)) for n in (0, hits))
    weights = np.where(fired > emptied, _FIRED_WEIGHT, 1.0)
    moves = (beyond[1:] * size + group[:-1]) * size + group[1:]
    miss, hit = np.bincount(moves, weights[:-1], 2 * size**2).astype(float).reshape(2, size, size)
    # A move that the walk never made leads where the nearest group that made it went.
    for counted in (hit, miss):
        made = np.flatnonzero(counted.sum(axis=1))
        counted[:] = counted[made[abs(labels[:, None] - labels[made]).argmin(axis=1)]]
        counted /= counted.sum(axis=1, keepdims=True)
    mean_age = np.bincount(group, total_age / np.maximum(young, 1)) / visits[labels]
    return miss, hit, labels, mean_age


@functools.lru_cache(maxsize=2)
def _walk(of: int) -> np.ndarray:
    """Which side of a level a Gaussian walk is on, between walls that keep it coming back."""
    wall = 2 * math.sqrt(of)
    steps = np.random.Generator(np.random.PCG64(0)).standard_normal(_SAMPLES)
    return np.cumsum(steps) % (4 * wall) > 2 * wall
