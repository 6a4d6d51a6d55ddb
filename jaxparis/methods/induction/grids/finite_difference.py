"""The equation in price, time and clock.

It is that of Haber, Schönbucher and Wilmott, "Pricing Parisian Options".
"""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np

from jaxparis.contracts.any_of import JointWatch
from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import Touch
from jaxparis.methods.induction.automata import CLOCKS, clock_obstacles, is_long_window, long_window
from jaxparis.methods.induction.grids.base import GridMethod
from jaxparis.methods.induction.grids.fixings import fixing_values
from jaxparis.methods.induction.grids.march import touch_surface, vanilla_surface
from jaxparis.methods.induction.grids.parasian import parasian_values
from jaxparis.methods.induction.grids.parisian import parisian_values
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.methods.induction.grids.timeline import Resolution
from jaxparis.methods.induction.sizes import LARGE_ROOM, USUAL_ROOM, OnFixings, Room, fixings_room
from jaxparis.methods.induction.windows import as_hits, read_hits
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.pytree import Number, static
from jaxparis.numerics.static_sizes import readable

_LIMITS = Room(fixings=8192, states=1024)
_STATE_TIERS = (4, 64)
"""Past a few columns, the cost of a solve lies in its loop over the nodes and hardly grows."""


class FiniteDifference(OnFixings, GridMethod):
    """Any option in a Black-Scholes market, with curves, local volatility and dividends.

    The fine grid has about `nodes` prices, `steps` steps in time and `clock_steps` on a continuous
    clock. With `extrapolate`, a grid half as fine removes its leading error. A trigger watched at
    fixings needs room for its `fixings` and for its clock's `states`, which are read from the
    contract. If `tiered`, a contract pays only for about the states that it needs. `hits` lists the
    values that a long `MovingWindow` takes in the batch. If it `refines`, a contract under a strong
    drift gets a finer grid: by default, if the inputs show one and the sizes are the usual.
    """

    hits: tuple[int, ...] | None = static(default=None, kw_only=True)

    preference: ClassVar[int | None] = 40

    def check_structure(self) -> None:
        super().check_structure()
        self.check_room(_LIMITS)
        vars(self)["hits"] = as_hits(self.hits, self.name)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        yield from option_obstacles(
            terms,
            market,
            clocks=(None, *CLOCKS),
            corridors=CLOCKS,
            jumps=True,
            own_payoffs=True,
            american=True,
            fixings=True,
            schedules=True,
            curves=True,
        )
        is_option = isinstance(terms, Terms)
        # Over a life of a few windows, merged states err by more than a simulation does.
        yield from clock_obstacles(terms, merges=is_option and terms.american)
        if is_option and isinstance(terms.watch, JointWatch) and terms.watch.is_continuous:
            yield "two triggers watched continuously"

    def sized(self, terms: Terms, market: Any) -> Self:
        refined = super().sized(terms, market)
        if terms.watch is None or terms.watch.is_continuous:
            return refined
        if is_long_window(terms.watch):
            fixings = fixings_room(self, terms, least=16, most=_LIMITS.fixings)[0]
            hits = read_hits(self.hits, readable(terms.watch.clock))
            return refined.altered(fixings=fixings, hits=hits)
        method = refined.with_room(terms, _LIMITS)[0]
        return method.altered(tiered=self.tiered or self.guesses_room(terms))

    def book_settings(self) -> list[Self]:
        if (self.fixings, self.states) != (None, None):
            return [self]
        rooms = (USUAL_ROOM, LARGE_ROOM)
        return [*(self.altered(**room._asdict(), tiered=True) for room in rooms), self]

    def fits(self, terms: Terms) -> Number:
        if terms.watch is None or terms.watch.is_continuous:
            return True
        if is_long_window(terms.watch):
            is_listed = (terms.watch.clock.hits[..., None] == np.array(self.hits)).any(-1)
            return is_listed & (terms.watch.fixing_count(terms.maturity) <= self.fixings)
        return self.has_room(terms)

    @property
    def most_fixings(self) -> int:
        return self.fixings or 0

    def solve(self, problem: Problem, resolution: Resolution) -> tuple[Number, Number]:
        watch = problem.terms.watch
        if watch is not None and not watch.is_continuous:
            if is_long_window(watch):
                clock = long_window(watch.clock, self.hits or ())
                return fixing_values(problem, resolution, self.most_fixings, [clock], tier=0)
            tiers = self.clock_tiers(problem.terms, _STATE_TIERS)
            return fixing_values(problem, resolution, self.most_fixings, *tiers)
        vanilla = vanilla_surface(problem, resolution)
        whole = vanilla.values[-1]
        if watch is None:
            return whole, whole
        if isinstance(watch.clock, Touch):
            return touch_surface(problem, vanilla).values[-1], whole
        if len(problem.dates()):
            # A level that steps acts on a clock as a second maturity does.
            resolution = resolution._replace(steps=2 * resolution.steps)
        values = parisian_values if watch.clock.resets else parasian_values
        return values(problem, vanilla, resolution), whole
