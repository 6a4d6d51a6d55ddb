"""The equation in price, time and clock.

It is that of Haber, Schönbucher and Wilmott, "Pricing Parisian Options".
"""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.methods.automaton import LONGEST_WINDOW, fixings_needed, has_room, states_needed
from jaxparis.methods.base import check_size, room
from jaxparis.methods.grids.base import GridMethod
from jaxparis.methods.grids.fixings import fixing_values
from jaxparis.methods.grids.parasian import parasian_values
from jaxparis.methods.grids.parisian import parisian_values
from jaxparis.methods.grids.problem import Problem, touch_values, vanilla_surface
from jaxparis.methods.grids.timeline import Resolution
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.pytree import Number, static
from jaxparis.numerics.static_sizes import readable

_CLOCKS = (Touch, Parisian, ParAsian, MovingWindow)
_LIMITS = {"fixings": 8192, "states": 1024}


class FiniteDifference(GridMethod):
    """Any option in a Black-Scholes market, with curves, local volatility and dividends.

    The fine grid has about `nodes` prices, `steps` steps in time and `clock_steps` on a continuous
    clock. With `extrapolate`, a grid half as fine removes its leading error. A trigger watched at
    fixings needs room for its `fixings` and for its clock's `states`, which are read from the
    contract unless its numbers are traced.
    """

    fixings: int | None = static(default=None)
    states: int | None = static(default=None)

    preference: ClassVar[int | None] = 40

    def check_structure(self) -> None:
        super().check_structure()
        for name, limit in _LIMITS.items():
            if getattr(self, name) is not None:
                check_size(self, name, 1, limit)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        yield from option_obstacles(
            terms,
            market,
            clocks=(None, *_CLOCKS),
            corridors=_CLOCKS,
            american=True,
            fixings=True,
            schedules=True,
            curves=True,
        )
        clock = terms.watch.clock if isinstance(terms, Terms) and terms.watch else None
        if isinstance(clock, MovingWindow) and clock.of > LONGEST_WINDOW:
            yield f"a MovingWindow of more than {LONGEST_WINDOW} fixings"

    def sized(self, terms: Terms, market: Any) -> Self:
        if terms.watch is None or terms.watch.is_continuous:
            return self
        terms = readable(terms)
        count, listed = fixings_needed(terms)
        fixings = room(self, "fixings", count, 16, _LIMITS["fixings"], listed)
        needed, bound = states_needed(terms.watch.clock, fixings)
        states = room(self, "states", needed, 2, _LIMITS["states"], bound)
        return self.altered(fixings=fixings, states=states)

    def fits(self, terms: Terms) -> Number:
        if terms.watch is None or terms.watch.is_continuous:
            return True
        return has_room(terms, self.fixings, self.states)

    @property
    def most_fixings(self) -> int:
        return self.fixings or 0

    def solve(self, problem: Problem, resolution: Resolution) -> tuple[Number, Number]:
        watch = problem.terms.watch
        if watch is not None and not watch.is_continuous:
            return fixing_values(problem, resolution, self.most_fixings, self.states or 0)
        vanilla = vanilla_surface(problem, resolution)
        whole = vanilla.values[-1]
        if watch is None:
            return whole, whole
        if isinstance(watch.clock, Touch):
            return touch_values(problem, vanilla), whole
        if len(problem.dates()):
            # A level that steps acts on a clock as a second maturity does.
            resolution = resolution._replace(steps=2 * resolution.steps)
        values = parisian_values if watch.clock.resets else parasian_values
        return values(problem, vanilla, resolution), whole
