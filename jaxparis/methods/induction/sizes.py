"""The static sizes of an induction over fixings, and how contracts of many sizes share them.

A kernel has room for so many fixings and so many states of a clock. Spare fixings cost nothing.
Spare states and nodes would, so a *tiered* kernel holds its loop at a few sizes, and each contract
takes the smallest that will do.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import Fixings
from jaxparis.execution.batching import largest_in_lanes
from jaxparis.methods.base import Method, check_size, room
from jaxparis.methods.induction.automata import (
    Automaton,
    automaton,
    live_states,
    most_states,
)
from jaxparis.numerics.pytree import Number, Real, static
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import largest, readable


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
        fixings, count = fixings_room(self, terms, least=16, most=limits.fixings)
        watch = readable(terms.watch)
        with jax.ensure_compile_time_eval():
            needed, bound = live_states(watch, count), most_states(watch) or USUAL_ROOM.states
        states = room(self, "states", needed, least=1, most=limits.states, bound=bound)
        return self.altered(fixings=fixings, states=states), count

    def guesses_room(self, terms: Terms) -> bool:
        """Whether a size is left to be read from numbers that are traced."""
        terms = readable(terms)
        clock = terms.watch.clock
        return (self.fixings is None and is_traced(terms.maturity, clock.monitoring)) or (
            self.states is None and is_traced(clock)
        )

    def has_room(self, terms: Terms) -> Real:
        """Whether the sizes hold each contract."""
        if terms.watch is None or terms.watch.is_continuous:
            return True
        count = terms.watch.fixing_count(terms.maturity)
        assert self.fixings and self.states
        return (count <= self.fixings) & (live_states(terms.watch, count) <= self.states)

    def tiers(self, most: int, sizes: Sequence[int]) -> list[int]:
        """Those of `sizes` under `most` if the method is tiered, and then `most`."""
        return [*(size for size in sizes if self.tiered and size < most), most]

    def clock_tiers(self, terms: Terms, sizes: Sequence[int]) -> tuple[list[Automaton], Number]:
        """One contract's automaton at each tier of `sizes`, and the index of the one to take."""
        count = terms.watch.fixing_count(terms.maturity)
        clock = automaton(terms.watch, self.states or 0, count)
        tiers = self.tiers(clock.size, sizes)
        return [*map(clock.first, tiers)], tier_of(live_states(terms.watch, count), tiers)


def fixings_room(
    method: Method,
    contract: Terms | ConvertibleBond,
    least: int,
    most: int,
    steps: tuple[float, ...] = (1.0,),
) -> tuple[int, int]:
    """A method's setting `fixings` for a contract, and the most that it has or may have."""
    watch, maturity = readable((contract.watch, contract.maturity))
    monitoring = watch.clock.monitoring
    bound = monitoring.times.shape[-1] if isinstance(monitoring, Fixings) else USUAL_ROOM.fixings
    with jax.ensure_compile_time_eval():
        count = watch.fixing_count(maturity)
    fixings = room(method, "fixings", count, least=least, most=most, bound=bound, steps=steps)
    return fixings, min(fixings, bound) if is_traced(count) else largest(count)


def tier_of(needed: Real, tiers: Sequence[int]) -> Number:
    """The index of the first tier that reaches `needed`, or else of the last."""
    return largest_in_lanes((needed > np.array(tiers[:-1])).sum())
