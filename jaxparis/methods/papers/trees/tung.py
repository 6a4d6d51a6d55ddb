"""Tung, "Pricing Parisian-Type Options": a trinomial tree that carries the clock as a state.

The levels are λσ√Δt apart, where Ritchken's stretch λ is the least from 1 up that puts both the
spot and the barrier on a level. Where there is none, the spot is interpolated.
"""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import Fixings
from jaxparis.contracts.triggers import ParAsian, Parisian, Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.base import check_size
from jaxparis.methods.papers.trees.base import STAIR, Tree, TreeRun, steps_for_drift
from jaxparis.methods.papers.trees.lattice import (
    ROOTS,
    SLACK,
    PriceLevels,
    barrier_frame,
    padded,
    shifted,
    with_derivatives_of,
)
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number, Real, static
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import readable, rounded_up

_ROUNDINGS = ("down", "up", "corrected")
_FREE_STRETCH = math.sqrt(1.5)
"""The stretch where the spot does not fix it: each branch then has a third of the weight."""
_MOST_CELLS = 50_000_000


class Tung(Tree):
    """Parisian and ParAsian options, European or American, watched continuously or at fixings.

    The clock counts the nodes after today that are on or beyond the barrier. A window that is not
    a whole number of steps is rounded `"down"` or `"up"`, or `"corrected"` by the paper's extra
    branch. Fixings move to the nearest step, and the barrier then lies halfway between two levels.
    Their dates have no derivative of their own: they move with the maturity.

    `states` bounds the clock's count. It is read from the window if that is concrete, and
    otherwise it is enough for any window. Time is O(n³) and memory O(n²), and the order is 1/√n.
    On fixings the states do not grow with n, so time is O(n²), and the order is 1/n.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Parisian(0.1, above=130))
    >>> round(float(jp.evaluate(option, market, jp.methods.Tung()).value), 1)
    5.9
    """

    steps: int = static(default=500)
    rounding: str = static(default="corrected")
    states: int | None = static(default=None)

    most_steps: ClassVar[int] = 50_000

    def check_structure(self) -> None:
        super().check_structure()
        if self.rounding not in _ROUNDINGS:
            raise ValueError(f"Tung.rounding must be one of {_ROUNDINGS}, not {self.rounding!r}")
        if self.states is not None:
            check_size(self, "states", 1, _MOST_CELLS // (2 * self.steps))

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        clocks = (Touch, Parisian, ParAsian)
        return option_obstacles(terms, market, clocks=clocks, american=True, fixings=True)

    def least_steps(self, terms: Terms, market: BlackScholes) -> Number:
        return steps_for_drift(_log_drift(market), terms, market)

    def holds(self, terms: Terms, market: BlackScholes) -> Number:
        has_states = self._states_needed(terms) <= (self.states or 0)
        return super().holds(terms, market) & has_states & (_steps_for_fixings(terms) <= self.steps)

    def rough_steps(self, terms: Terms) -> Real:
        least = jnp.minimum(_steps_for_fixings(terms), self.steps).astype(int)
        return jnp.maximum(super().rough_steps(terms), least)

    def sized(self, terms: Terms, market: BlackScholes) -> Self:
        super().sized(terms, market)
        terms = readable(terms)
        clock = terms.watch.clock
        if not is_traced(terms.maturity, clock.monitoring):
            with jax.ensure_compile_time_eval():
                least = int(np.max(np.asarray(_steps_for_fixings(terms)), initial=0))
            if least > self.steps:
                raise ValueError(
                    f"Tung needs a step for each fixing, and has {self.steps}: "
                    f"steps={least} would do"
                )
        if is_traced(clock.span[0], terms.maturity if clock.step is None else clock.step):
            needed = self.states or self.steps + 1
        else:
            with jax.ensure_compile_time_eval():
                needed = int(np.max(np.asarray(self._states_needed(terms)), initial=1))
        if self.states is not None:
            if needed > self.states:
                raise ValueError(f"Tung.states must be {needed} or more here, not {self.states}")
            return self
        states = min(rounded_up(needed, 1, (1, 1.5)), self.steps + 1)
        if 2 * self.steps * states > _MOST_CELLS:
            raise ValueError(
                f"Tung would hold {states} clock states at each of {2 * self.steps} levels, past "
                f"its limit of {_MOST_CELLS:,} values: use fewer steps, or give states"
            )
        return self.replace(states=states)

    def _states_needed(self, terms: Terms) -> Real:
        """The count that fires, plus `STAIR` more for the derivative in the window."""
        clock = terms.watch.clock
        if isinstance(clock, Touch):
            return 1
        if terms.watch.is_continuous:
            dt = jnp.where(terms.maturity > 0, terms.maturity / self.steps, jnp.inf)
            return jnp.minimum(clock.needed(dt) + STAIR + 1, self.steps + 1)
        return jnp.minimum(clock.needed(clock.step), self.steps + 1)

    def live_value(self, terms: Terms, market: BlackScholes, plan: TreeRun) -> Number:
        states = self.states or self.steps + 1
        if terms.watch.is_continuous:
            tree = _Trinomial.of(terms, market, self.steps, plan)
            count = _Count.of_steps(plan, self.steps, self.rounding)
            return tree.at_spot(_roll_back(terms, market, tree, count, states))
        # Passing time shortens only the wait for the first fixing, and not every step. So the
        # slope in the maturity comes from two more steps before today.
        frozen = terms.altered(maturity=jax.lax.stop_gradient(terms.maturity))
        tree = _Trinomial.of(frozen, market, self.steps + 2, plan)
        today = _roll_back(
            frozen, market, tree, _Count.of_fixings(frozen, plan, self.steps), states
        )
        earlier = tree.back(tree.back(today))
        if terms.american:
            is_active = (terms.knocks_in == 0) | european.is_decided(terms, market)
            exercised = at_least(earlier, tree.levels.payoff(terms, tree.nodes))
            earlier = jnp.where(is_active, exercised, earlier)
        wait = (terms.maturity - frozen.maturity) / (2 * tree.dt)
        return tree.at_spot(today + wait * (earlier - today))


def _log_drift(market: BlackScholes) -> Number:
    return market.rate - market.dividend_yield - market.vol**2 / 2


def _steps_for_fixings(terms: Terms) -> Real:
    """The fewest steps that are no longer than any gap between the fixings to come."""
    watch = terms.watch
    if watch.is_continuous:
        return 1
    if not isinstance(watch.clock.monitoring, Fixings):
        return watch.fixing_count(jnp.asarray(terms.maturity))
    times, maturity = jnp.asarray(watch.clock.monitoring.times), jnp.asarray(terms.maturity)
    to_come = (times[..., :-1] > SLACK) & (times[..., 1:] <= maturity[..., None] + SLACK)
    gap = jnp.where(to_come, jnp.diff(times), jnp.inf).min(-1, initial=jnp.inf)
    return jnp.ceil(maturity / gap - SLACK)


class _Trinomial(NamedTuple):
    """The tree. Level 0 is the first on which the clock counts.

    A step goes one level deeper with probability `spread` + `lean`, and one shallower with `spread`
    − `lean`.
    """

    size: int
    steps: Number
    dt: Number
    levels: PriceLevels
    spread: Number
    lean: Number
    discount: Number

    @classmethod
    def of(cls, terms: Terms, market: BlackScholes, size: int, plan: TreeRun) -> Self:
        side, depth, spot_side = barrier_frame(terms, market)
        continuous = terms.watch.is_continuous
        dt = terms.maturity / plan.steps
        unit, drift = market.vol * jnp.sqrt(dt), side * _log_drift(market) * dt
        # A fixing cuts the values at the barrier, and a cut is best placed between two nodes.
        offset = 0.0 if continuous else 0.5
        between = jnp.floor(abs(depth) / unit - offset + SLACK) + offset
        widest = jnp.maximum(unit / jnp.maximum(abs(drift), 1e-300), 1.0)
        ritchken = jnp.maximum(abs(depth) / unit / jnp.maximum(between, 0.5), 1.0)
        on_level = (between > 0) & (ritchken <= jnp.minimum(widest, 2.0)) & ~plan.rough
        free = jnp.minimum(_FREE_STRETCH, widest)
        stretch = jax.lax.stop_gradient(jnp.where(on_level, ritchken, free))
        position = depth / (stretch * unit) - offset
        level = jnp.round(position)
        position = jnp.where(on_level, with_derivatives_of(level, position), position)
        parity = jnp.where(on_level, level.astype(int) % 2, 0)
        levels = PriceLevels.around(
            market.spot, side * stretch * unit, position, parity, spot_side * continuous
        )
        spread = 1 / (2 * stretch**2)
        lean = jnp.clip(drift / (2 * stretch * unit), -spread, spread)
        return cls(size, plan.steps, dt, levels, spread, lean, market.discount(dt))

    @property
    def nodes(self) -> Number:
        return self.levels.roots[0] + jnp.arange(-self.size, self.size + 2 * ROOTS - 1)

    def at_spot(self, values: Number) -> Number:
        return self.levels.shares @ values[self.size :: 2][:ROOTS]

    def back(self, values: Number) -> Number:
        deeper, shallower = self.spread + self.lean, self.spread - self.lean
        moved = deeper * values[..., 2:] + shallower * values[..., :-2]
        return padded(self.discount * (moved + (1 - 2 * self.spread) * values[..., 1:-1]), 1, 1)

    def escape(self, market: BlackScholes, fraction: Real) -> Number:
        """The weight of leaving the barrier inward in a `fraction` of a step, and staying in.

        This is p_A·p₁ in the paper's Figure 3.2.
        """
        root, spacing = jnp.sqrt(fraction), self.levels.spacing
        inward, outward = jnp.expm1(-spacing * (1 - root)), jnp.expm1(spacing * (1 + root))
        growth = jnp.expm1(market.carry(self.dt * (1 - fraction)))
        stays_in = jnp.clip((growth - outward) / (inward - outward), 0.0, 1.0)
        return self.discount * (self.spread - self.lean * root) * stays_in


class _Count(NamedTuple):
    """The clock on the tree: it fires at `needed`, and observes the steps that are `watched`.

    `fraction` is how much of its last step the window holds, if the tree corrects for that.
    """

    needed: Number
    start: Number
    watched: Number
    fraction: Number | None = None

    @classmethod
    def of_steps(cls, plan: TreeRun, size: int, rounding: str) -> Self:
        def whole(window: Number) -> Number:
            count = jnp.floor(window + SLACK) if rounding == "down" else jnp.ceil(window - SLACK)
            return jnp.where(window <= plan.steps + SLACK, jnp.maximum(count, 1), plan.steps + 1)

        fraction = jax.lax.stop_gradient(plan.left - whole(plan.left) + 1)
        fraction = jnp.where((plan.window > 0) & (fraction < 1), jnp.maximum(fraction, 0), 1.0)
        return cls(
            needed=whole(plan.window),
            start=jnp.maximum(whole(plan.window) - whole(plan.left), 0),
            watched=jnp.arange(size + 1) > 0,
            fraction=fraction if rounding == "corrected" else None,
        )

    @classmethod
    def of_fixings(cls, terms: Terms, plan: TreeRun, size: int) -> Self:
        clock, index = terms.watch.clock, jnp.arange(size)
        times, exists = terms.watch.fixing_times(terms.maturity, size)
        nearest = jnp.floor(times / terms.maturity * plan.steps + 0.5 + SLACK).astype(int)
        # Two fixings that round to one step are parted, so that both are counted.
        latest = plan.steps - exists.sum() + 1
        at = jnp.minimum(jax.lax.cummax(jnp.maximum(nearest - index, 1)), latest) + index
        watched = jnp.zeros(size + 1, bool).at[jnp.where(exists, at, 0)].set(exists)
        needed = clock.needed(clock.step)
        left = needed - clock.start(clock.step)
        needed, left = (jnp.clip(x, 1, plan.steps + 1) for x in (needed, left))
        return cls(needed, needed - left, watched)


def _roll_back(
    terms: Terms, market: BlackScholes, tree: _Trinomial, count: _Count, states: int
) -> Number:
    """Today's values on the levels, by the induction (2.5) over the levels and the counts."""
    nodes, counts = tree.nodes, jnp.arange(states)[:, None]
    payoff, last = tree.levels.payoff(terms, nodes), counts + 1 >= count.needed
    knocks_in = terms.knocks_in > 0

    def exercised(values: Number, allowed: Real = True) -> Number:
        return jnp.where(allowed, at_least(values, payoff), values) if terms.american else values

    def on_firing(done: Number, vanilla_value: Number) -> Number:
        wait = jnp.where(terms.rebate_at_trigger > 0, 0.0, done * tree.dt)
        return jnp.where(knocks_in, vanilla_value, exercised(terms.rebate * market.discount(wait)))

    def step(done: Number, state: tuple[Number, Number]) -> tuple[Number, Number]:
        vanilla_value, values = state
        fired = on_firing(done, vanilla_value)
        counted = jnp.where(last, fired, jnp.concatenate([values[1:], values[:1]]))
        inside = values[0] if terms.watch.clock.resets else values
        observed = jnp.where(nodes >= 0, counted, inside)
        if not terms.watch.is_continuous:
            observed = jnp.where(count.watched[tree.steps - done], observed, values)
        earlier = tree.back(observed)
        if count.fraction is not None:
            lost = tree.escape(market, 1.0) - tree.escape(market, count.fraction)
            earlier -= jnp.where(last & (nodes == 0), lost * shifted(inside - fired, -1), 0.0)
        return exercised(tree.back(vanilla_value)), exercised(earlier, ~knocks_in)

    final = jnp.broadcast_to(jnp.where(knocks_in, terms.rebate, payoff), (states, len(nodes)))
    vanilla_value, values = jax.lax.fori_loop(0, tree.steps, step, (payoff, final))
    today = values[count.start.astype(int)]
    if terms.watch.is_continuous:
        # A root on the barrier is the limit from either side, where a one-touch has fired.
        has_fired = (nodes == 0) & (terms.watch.clock.span[0] == 0)
        today = jnp.where(has_fired, on_firing(tree.steps, vanilla_value), today)
    return jnp.where(european.is_decided(terms, market), vanilla_value, today)
