"""The prices at a fixing, cut by the levels into zones that each move the clocks in one way."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp

from jaxparis.contracts.watch import AnyWatch
from jaxparis.numerics.autodiff import total
from jaxparis.numerics.pytree import Number

Cut = tuple[Number, Number]
"""A level, and the side of it that counts: +1 for above and −1 for below."""


class Zones(NamedTuple):
    """Ascending `levels`, and the `outcomes` under the first, between each two, and over the last.

    Bit i of an outcome says that the zone is beyond for the i-th clock.
    """

    levels: list[Number]
    outcomes: list[Number]


def cuts_of(watch: AnyWatch, time: Number) -> list[list[Cut]]:
    """The barriers of each clock at `time`."""
    return [[(b.level_at(time), b.side) for b in part.barriers] for part in watch.parts]


def zones_of(clocks: Sequence[Sequence[Cut]]) -> Zones:
    """The zones that the barriers of these clocks make. All numbers broadcast."""
    cuts = [(bit, *cut) for bit, own in enumerate(clocks) for cut in own]
    ranks = [
        sum((other <= level) if j < i else (other < level) for j, (_, other, _) in enumerate(cuts))
        for i, (_, level, _) in enumerate(cuts)
    ]
    levels = [
        total(jnp.where(rank == place, cut[1], 0.0) for rank, cut in zip(ranks, cuts, strict=True))
        for place in range(len(cuts))
    ]
    outcomes = [jnp.zeros(jnp.shape(levels[0]), jnp.int32)] * (len(cuts) + 1)
    for rank, (bit, _, side) in zip(ranks, cuts, strict=True):
        beyond = [(side > 0) == (rank < zone) for zone in range(len(outcomes))]
        outcomes = [x | b.astype(jnp.int32) << bit for x, b in zip(outcomes, beyond, strict=True)]
    return Zones(levels, outcomes)


def pieced(by_zone: Sequence[Number], above: Sequence[Number]) -> Number:
    """The function that is `by_zone` in each zone, given the weight `above` each level.

    Weights of half-lines add, where those of their intersections would not multiply.
    """
    steps = zip(above, by_zone, by_zone[1:], strict=False)
    return by_zone[0] + sum(weight * (upper - lower) for weight, lower, upper in steps)
