"""The prices at a fixing, cut by the levels into zones that each move the clocks in one way."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp

from jaxparis.contracts.watch import Watch
from jaxparis.numerics.autodiff import total
from jaxparis.numerics.pytree import Number, Real


class Zones(NamedTuple):
    """Ascending `levels`, and the `outcomes` under the first, between each two, and over the last.

    Bit i of an outcome says that the zone is beyond for the i-th clock.
    """

    levels: list[Number]
    outcomes: list[Number]

    def shares(self, above: Callable[[Number], Number]) -> Number:
        """Each price's share in each zone, given its share `above` a level."""
        return -jnp.diff(jnp.stack([*map(above, self.levels)]), axis=0, prepend=1.0, append=0.0)


def zones_of(watches: Sequence[Watch], time: Real) -> Zones:
    """The zones that the barriers of these clocks make at `time`."""
    cuts = [
        (i, b.level_at(time), b.side) for i, watch in enumerate(watches) for b in watch.barriers
    ]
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


def share_beyond(watch: Watch, time: Real, above: Callable[[Number], Number]) -> Number:
    """Each price's share beyond the barriers of one clock, given its share `above` a level."""
    shares = [(b.side > 0, above(b.level_at(time))) for b in watch.barriers]
    return total(jnp.where(is_up, x, 1 - x) for is_up, x in shares)
