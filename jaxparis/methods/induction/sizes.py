"""The static sizes of an induction over fixings, and how contracts of many sizes share them.

A kernel has room for so many fixings and so many states of a clock. Spare fixings cost nothing.
Spare states and nodes would, so a *tiered* kernel holds its loop at a few sizes, and each contract
takes the smallest that will do.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self, TypeVar

import jax
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import Fixings
from jaxparis.methods.base import Method, check_size, room
from jaxparis.methods.induction.automata import live_states, most_states
from jaxparis.numerics.batching import largest_in_lanes
from jaxparis.numerics.pytree import Number, static
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import largest, readable

Result = TypeVar("Result")


class Room(NamedTuple):
    """The most fixings to come, and the most states of a clock."""

    fixings: int
    states: int


USUAL_ROOM = Room(fixings=2048, states=64)
"""Eight years of daily closes, and a window of a quarter. Traced inputs and books get this."""
LARGE_ROOM = Room(fixings=8192, states=256)


class OnFixings(Method):
    """A method whose kernel has room for `fixings` and `states`, and may be `tiered`."""

    fixings: int | None = static(default=None)
    states: int | None = static(default=None)
    tiered: bool = static(default=False, kw_only=True)

    def check_room(self, limits: Room) -> None:
        """Raise a ValueError unless the settings are within these limits."""
        for name, most in limits._asdict().items():
            if getattr(self, name) is not None:
                check_size(self, name, 1, most)
        if not isinstance(self.tiered, bool):
            raise ValueError(f"{self.name}.tiered must be True or False, not {self.tiered!r}")

    def with_room(self, terms: Terms, limits: Room) -> tuple[Self, int]:
        """The method with room for `terms`, and the most fixings that they have or may have."""
        terms = readable(terms)
        clock = terms.watch.clock
        with jax.ensure_compile_time_eval():
            count = terms.watch.fixing_count(terms.maturity)
            is_listed = isinstance(clock.monitoring, Fixings)
            bound = clock.monitoring.times.shape[-1] if is_listed else USUAL_ROOM.fixings
            fixings = room(
                self, "fixings", count, least=16, most=limits.fixings, bound=bound, steps=(1,)
            )
            count = min(fixings, bound) if is_traced(count) else largest(count)
            needed, bound = live_states(clock, count), most_states(clock) or USUAL_ROOM.states
        states = room(self, "states", needed, least=1, most=limits.states, bound=bound)
        return self.altered(fixings=fixings, states=states), count

    def guesses_room(self, terms: Terms) -> bool:
        """Whether a size is left to be read from numbers that are traced."""
        terms = readable(terms)
        clock = terms.watch.clock
        return (self.fixings is None and is_traced(terms.maturity, clock.monitoring)) or (
            self.states is None and is_traced(clock)
        )

    def has_room(self, terms: Terms) -> Number:
        """Whether the sizes hold each contract."""
        count = terms.watch.fixing_count(terms.maturity)
        return (count <= self.fixings) & (live_states(terms.watch.clock, count) <= self.states)

    def tiers(self, most: int, sizes: Sequence[int]) -> list[int]:
        """Those of `sizes` under `most` if the method is tiered, and then `most`."""
        return [*(size for size in sizes if self.tiered and size < most), most]


def tier_of(needed: Number, tiers: Sequence[int]) -> Number:
    """The index of the first tier that reaches `needed`, or else of the last."""
    return largest_in_lanes((needed > np.array(tiers[:-1])).sum())


def in_tier(index: Number, branches: Sequence[Callable[[], Result]]) -> Result:
    """The result of one branch."""
    return jax.lax.switch(index, branches)
