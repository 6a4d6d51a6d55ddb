"""The equation in price, time and clock.

It is that of Haber, Schönbucher and Wilmott, "Pricing Parisian Options".
"""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import Fixings
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.methods.base import check_size
from jaxparis.methods.grids.base import GridMethod
from jaxparis.methods.grids.fixings import fixing_values, states_needed
from jaxparis.methods.grids.parasian import parasian_values
from jaxparis.methods.grids.parisian import parisian_values
from jaxparis.methods.grids.problem import Problem, touch_values, vanilla_surface
from jaxparis.methods.grids.timeline import Resolution
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.pytree import Number, static
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import largest, readable, rounded_up

_CLOCKS = (Touch, Parisian, ParAsian, MovingWindow)
_LONGEST_WINDOW = 10
_LEAST = {"fixings": 16, "states": 2}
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
        if isinstance(clock, MovingWindow) and clock.of > _LONGEST_WINDOW:
            yield f"a MovingWindow of more than {_LONGEST_WINDOW} fixings"

    def sized(self, terms: Terms, market: Any) -> Self:
        if terms.watch is None or terms.watch.is_continuous:
            return self
        terms, clock = readable(terms), terms.watch.clock
        with jax.ensure_compile_time_eval():
            fixings = terms.watch.fixing_count(terms.maturity)
            states = states_needed(terms.watch.clock)
        if is_traced(fixings) and isinstance(clock.monitoring, Fixings):
            fixings = self.fixings or clock.monitoring.times.shape[-1]
        return self.replace(
            fixings=self._room("fixings", fixings), states=self._room("states", states)
        )

    def _room(self, name: str, needed: Number) -> int:
        """The setting `name`: the user's, or what is `needed`, rounded up to one of a few sizes."""
        given = getattr(self, name)
        if is_traced(needed):
            if given is None:
                raise ValueError(
                    f"{self.name} cannot read its {name} from traced inputs: give their most, as "
                    f"in method=jp.methods.{self.name}(fixings=252, states=21)"
                )
            return given
        most = largest(needed)
        if most > (given or _LIMITS[name]):
            room = f"{name}={given} is too few" if given else f"it takes at most {_LIMITS[name]:,}"
            raise ValueError(f"{self.name} needs {most:,} {name} here, and {room}")
        return given or rounded_up(most, _LEAST[name], (1.0, 1.5))

    def fits(self, terms: Terms) -> Number:
        if terms.watch is None or terms.watch.is_continuous:
            return True
        enough_fixings = terms.watch.fixing_count(jnp.asarray(terms.maturity)) <= self.fixings
        return enough_fixings & (states_needed(terms.watch.clock) <= self.states)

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
