"""The equation in price, time and clock.

It is that of Haber, Schönbucher and Wilmott, "Pricing Parisian Options".
"""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import Touch
from jaxparis.execution.tuning import check_fits
from jaxparis.methods.induction.automata import is_long_window
from jaxparis.methods.induction.chains import long_window
from jaxparis.methods.induction.dated import Rollback
from jaxparis.methods.induction.grids.base import GridMethod
from jaxparis.methods.induction.grids.march import touch_surface, vanilla_surface
from jaxparis.methods.induction.grids.parasian import parasian_values
from jaxparis.methods.induction.grids.parisian import parisian_values
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.methods.induction.grids.stepper import Diffusion
from jaxparis.methods.induction.grids.timeline import Resolution
from jaxparis.methods.induction.meshes import mesh_obstacles
from jaxparis.methods.induction.sizes import LARGE_ROOM, USUAL_ROOM, OnFixings, Room, fixings_room
from jaxparis.methods.induction.windows import as_hits, read_hits
from jaxparis.numerics.pytree import Number, Real, static
from jaxparis.numerics.static_sizes import readable

_LIMITS = Room(fixings=8192, states=1024)
_STATE_BYTES = 1400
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

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> put = jp.Option(jp.Put(100), 1.0, exercise="american")
    >>> round(float(jp.price(put, market, jp.methods.FiniteDifference())), 2)
    6.09
    """

    hits: tuple[int, ...] | None = static(default=None, kw_only=True)

    preference: ClassVar[int | None] = 40

    def check_structure(self) -> None:
        super().check_structure()
        self.check_room(_LIMITS)
        vars(self)["hits"] = as_hits(self.hits, self.name)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        # Over a life of a few windows, merged states err by more than a simulation does.
        return mesh_obstacles(terms, market, merges=isinstance(terms, Terms) and terms.american)

    def sized(self, terms: Terms, market: Any) -> Self:
        refined = super().sized(terms, market)
        if terms.watch is None or terms.watch.is_continuous:
            return refined
        if is_long_window(terms.watch):
            fixings = fixings_room(self, terms, least=16, most=_LIMITS.fixings)[0]
            hits = read_hits(self.hits, readable(terms.watch.clock))
            return refined.altered(fixings=fixings, hits=hits)
        method = refined.with_room(terms, _LIMITS)[0]
        check_fits(self.name, bytes_each=self.nodes * (method.states or 0) * _STATE_BYTES)
        return method.altered(tiered=self.tiered or self.guesses_room(terms))

    def book_settings(self) -> list[Self]:
        if (self.fixings, self.states) != (None, None):
            return [self]
        rooms = (USUAL_ROOM, LARGE_ROOM)
        return [*(self.altered(**room._asdict(), tiered=True) for room in rooms), self]

    def fits(self, terms: Terms) -> Real:
        if terms.watch is None or not is_long_window(terms.watch):
            return self.has_room(terms)
        is_listed = (terms.watch.clock.hits[..., None] == np.array(self.hits)).any(-1)
        return is_listed & (terms.watch.fixing_count(terms.maturity) <= self.fixings)

    def solve(self, problem: Problem, resolution: Resolution) -> tuple[Number, Number]:
        watch = problem.terms.watch
        if watch is not None and not watch.is_continuous:
            return self._on_fixings(problem, resolution)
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

    def _on_fixings(self, problem: Problem, resolution: Resolution) -> tuple[jax.Array, jax.Array]:
        resolution = Resolution(2 * resolution.steps, resolution.steps, resolution.parts)
        rollback = Rollback.of(Diffusion(problem), resolution, self.fixings or 0)
        if is_long_window(problem.terms.watch):
            live, whole = rollback.today(long_window(problem.terms.watch.clock, self.hits or ()))
        else:
            clocks, tier = self.clock_tiers(problem.terms, _STATE_TIERS)
            live, whole = jax.lax.switch(
                tier, [functools.partial(rollback.today, x) for x in clocks]
            )
        return live[:, 0], whole[0]
