"""One contract in one market on one grid of prices, and the steps that every scheme takes on it.

Values are discounted to today throughout, so the equation has no term in the rate but the drift.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Binary, Ramp
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.execution.tuning import branch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.deterministic import event_dates, rate_steps
from jaxparis.methods.induction.grids import mesh
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.tridiagonal import Tridiagonal

_SHORTEST_AVERAGE = 1e-7
"""Coefficients are averaged over at least this long, or differences in time would cancel."""


class Step(NamedTuple):
    """What builds up over a step: years, the variance of the log price, and rate less yield."""

    years: Number
    variance: Number
    carry: Number

    def after(self, previous: "Step", restarts: Number) -> tuple["Step", Number]:
        """The implicit step and the momentum m of the second-order backward difference formula.

        It takes values v₀, v₁ to v₂ by that implicit step from v₁ + m·(v₁ − v₀). The formula is
        applied to the step's number rather than to time, so its weights are constant. With m = 0 it
        is Euler's, which restarts it, and to which it leans where the variance drops sharply.
        """
        drops = 3 * self.variance < 2 * previous.variance
        ratio = self.variance / jnp.where(drops, previous.variance, 1.0)
        momentum = jnp.where(restarts, 0.0, jnp.where(drops, ratio / 2, 1 / 3))
        return Step(
            *(new - momentum * old for new, old in zip(self, previous, strict=True))
        ), momentum


class Problem(NamedTuple):
    """The terms, the market and the prices at the nodes."""

    terms: Terms
    market: BlackScholes
    prices: Number

    def dates(self) -> Number:
        """The times at which the scheme starts afresh: of dividends, and of steps in a level.

        Early exercise may begin or cease to pay where a forward rate steps, so it adds those.
        """
        is_exercised = self.terms.american and self.market.is_diffusion
        steps = rate_steps(self.market) if is_exercised else []
        return jnp.concatenate([event_dates(self.terms, self.market), *steps])

    def step(self, time: Number, years: Number) -> Step:
        """The step over `years` from `time`."""
        market = self.market
        if market.is_flat:
            return Step(years, market.variance(years), market.carry(years))
        span = jnp.where(years > _SHORTEST_AVERAGE, years, _SHORTEST_AVERAGE)
        variance = market.step_variance(self.prices, time, time + span)
        carry = market.carry(time + span) - market.carry(time)
        return Step(years, variance * years / span, carry * years / span)

    def matrix(self, step: Step) -> Tridiagonal:
        """The matrix of an implicit step. Early exercise needs one that never oscillates."""
        terms, market = jax.lax.stop_gradient((self.terms, self.market))
        is_smooth = market.is_lognormal and not terms.american
        deviation = jnp.sqrt(market.variance(terms.maturity)) if is_smooth else 0.0
        return mesh.implicit_matrix(self.prices, step.variance, step.carry, deviation)

    def payoff(self) -> Number:
        """The payoff with its kinks and jumps smoothed, as a step's starting values need it."""
        payoff, prices = self.terms.payoff, self.prices
        if not isinstance(payoff, Ramp):
            return mesh.smoothed(payoff, prices)
        step = payoff.amount
        if isinstance(payoff, Binary):
            above = jnp.where(payoff.strike > 0, mesh.share_above(prices, payoff.strike), 1.0)
            step = payoff.at_strike * jnp.where(payoff.side > 0, above, 1 - above)
        return payoff.bend * mesh.smoothed_ramp(prices, payoff.strike, payoff.side) + step

    def jumps(self) -> list[tuple[Number, Number]]:
        """The prices at which the payoff may jump, each with today's value of the rise there."""
        payoff, discount = self.terms.payoff, self.market.discount(self.terms.maturity)
        return [
            (x, discount * (payoff(x * (1 + mesh.ON_LEVEL)) - payoff(x * (1 - mesh.ON_LEVEL))))
            for x in (() if type(payoff) is Ramp else payoff.breaks())
        ]

    def floor(self, time: Real, may_exercise: Real = True) -> Any:
        """What exercise at `time` pays. None for a European option."""
        if not self.terms.american:
            return None
        pays = self.terms.payoff(self.prices)
        return jnp.where(may_exercise & (pays > 0), pays * self.market.discount(time), -jnp.inf)

    def live_floor(self, time: Real) -> Any:
        """The floor while the trigger has not fired."""
        return self.floor(time, self.terms.knocks_in == 0)

    def unfired(self, vanilla: Real) -> Number:
        """The value if the trigger is sure not to fire, given the vanilla's."""
        owed = self.terms.rebate * self.market.discount(self.terms.maturity)
        return jnp.where(self.terms.knocks_in > 0, owed, vanilla)

    def fired(self, time: Real, vanilla: Real) -> Number:
        """The value if the trigger fires at `time`, given the vanilla's at that time."""
        terms = self.terms
        paid = jnp.where(terms.rebate_at_trigger > 0, time, terms.maturity)
        value = terms.rebate * self.market.discount(paid)
        if terms.american:
            exercise = self.payoff() * self.market.discount(time)
            value = jnp.where(exercise > value, exercise, value)
        return jnp.where(terms.knocks_in > 0, vanilla, value)

    def sides(self, time: Real) -> list[tuple[Number, Number]]:
        """For each barrier, which node is on it at `time` and which nodes are strictly beyond."""
        depths = [b.side * (1 - b.level_at(time) / self.prices) for b in self.terms.watch.barriers]
        return [(abs(depth) <= mesh.ON_LEVEL, depth > mesh.ON_LEVEL) for depth in depths]

    def regions(self, time: Real) -> tuple[Number, Number]:
        """Which nodes are on a barrier at `time`, and which are strictly beyond one."""
        on, beyond = zip(*self.sides(time), strict=True)
        return on[0] | on[-1], beyond[0] | beyond[-1]

    def share_beyond(self, time: Real) -> Real:
        """How much of each node's cell is beyond at `time`."""
        under, over = mesh.spacings(self.prices)
        return sum(
            jnp.where(on, jnp.where(barrier.side > 0, over, under) / (under + over), beyond)
            for barrier, (on, beyond) in zip(
                self.terms.watch.barriers, self.sides(time), strict=True
            )
        )

    def drop(self, start: Number, end: Number) -> tuple[Real, Real]:
        """The a and b such that the dividends after `start`, up to `end`, take S to a·S − b."""
        dividends = self.market.dividends
        if dividends is None:
            return 1.0, 0.0
        paid = (dividends.times > start + ROUND_OFF) & (dividends.times <= end + ROUND_OFF)
        cash, proportion = (jnp.where(paid, x, 0.0) for x in dividends.amounts())
        kept = jnp.exp(jnp.cumsum(jnp.log1p(-proportion)))
        return kept[-1], kept[-1] * jnp.sum(cash / kept)

    def before_dividends(self, values: Number, start: Number, end: Number) -> Number:
        """`values`, carried back over any dividend after `start`, up to `end`."""
        if self.market.dividends is None:
            return values
        kept, cash = self.drop(start, end)

        def moved() -> Number:
            # The price stops at zero, which is a kink like a payoff's.
            spots = mesh.smoothed_ramp(self.prices, cash / kept, 1.0) * kept
            watch, breaks = self.terms.watch, jnp.zeros(len(spots), bool)
            if watch is not None and watch.is_continuous:
                breaks = self.regions(end)[0]
            cell = mesh.cell_of(self.prices, spots)
            nodes, weights = mesh.stencils(self.prices, breaks, cell, spots, 4)
            return jnp.einsum("ik,ik...->i...", weights, values[nodes])

        # A dividend of zero is carried too, or the value would have no slope in it.
        dates = self.market.dividends.times
        paid = jnp.any((dates > start + ROUND_OFF) & (dates <= end + ROUND_OFF))
        return branch(paid, moved, lambda: values)
