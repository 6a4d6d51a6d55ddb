"""From paths to one option's value: sums by replicate, control variates, and the standard error."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.contracts.program import Program
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.execution.devices import spread
from jaxparis.methods import european
from jaxparis.methods.monte_carlo import dynamics, paths
from jaxparis.methods.monte_carlo.noise import REPLICATES
from jaxparis.methods.monte_carlo.payments import at_maturity, on_latching
from jaxparis.methods.monte_carlo.survival import Survival
from jaxparis.methods.monte_carlo.timeline import PathTimeline
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.regression import controlled_mean
from jaxparis.numerics.undefined import any_number, undefined, without_curvature

PATHS_PER_POINT = 2 * REPLICATES

_MOST_PARTS = 64
"""The most parts that the paths are split into across devices. Each runs its chunks in turn."""
_ROUND_OFF = 1e-13
_ON_BARRIER = 1e-6
_COARSE_RATIO, _BIAS_LEFT = 4, 0.75
"""The bias of the steps is estimated as `_BIAS_LEFT` times the change in the result when they are
`_COARSE_RATIO` times as long."""
_KINK_WIDTH = 0.02
"""Second derivatives smooth the strike's kink over this many deviations of the final price."""


class SamplingPlan(NamedTuple):
    """How many Sobol `points` to take, how many at a time, and the longest step."""

    points: int
    chunk: int
    step: float | None


def replicates(plan: SamplingPlan, words: Number, terms: Terms, market: Any) -> Number:
    """The mean over each replicate, with the axes (run, row, replicate).

    Row 0 is the option, row 1 is the size of its payoffs, which scales the error, and the rest are
    controls with mean 0. Where the time steps have a bias, a second run takes longer ones.
    """
    line, market = paths.timeline(terms, market, plan.step), market.localized()
    is_continuous = terms.watch is not None and terms.watch.is_continuous
    if market.steps_exactly(is_continuous):
        found = _on_steps(plan, words, terms, market, line, 0.0)[None]
    else:
        step = _COARSE_RATIO * (plan.step or dynamics.DAY)
        runs = line.longest, paths.fewest_steps(terms, market, step).longest
        found = jax.lax.map(
            lambda run: _on_steps(plan, words, terms, market, line.altered(longest=run[0]), run[1]),
            (jnp.stack(runs), jnp.array([0.0, step])),
        )
    return found.at[:, 0].add(_undefined_derivatives(terms, market))


def _undefined_derivatives(terms: Terms, market: Any) -> Number:
    """Zero, with NaN for the derivatives that simulation cannot estimate.

    A likelihood ratio needs a Gaussian part in each step, and gamma jumps on a continuous barrier.
    """
    if terms.watch is None and type(terms.payoff) is Ramp:
        return jnp.zeros(())
    found = undefined(dynamics.lacks_a_normal(frozen(market)), any_number(terms, market))
    if terms.watch is not None and terms.watch.is_continuous:
        for depth in (barrier.depth(market.spot) for barrier in terms.watch.barriers):
            found += without_curvature(abs(depth) < _ON_BARRIER, depth)
    return found


def _on_steps(
    plan: SamplingPlan, words: Number, terms: Terms, market: Any, line: PathTimeline, vol_lag: Real
) -> Number:
    program, steps = terms.program(market), line.count()
    blocks = -(-plan.points // plan.chunk)
    parts = min(blocks, _MOST_PARTS)

    def block(index: Number) -> Number:
        points = index * plan.chunk + jnp.arange(plan.chunk)
        ending = paths.simulate(program, line, steps, words, points, vol_lag)
        is_wanted = (points < plan.points)[:, None]
        rows = (x.reshape(2, plan.chunk, REPLICATES) for x in _samples(program, ending))
        return jnp.stack([jnp.where(is_wanted, x, 0.0).sum((0, 1)) for x in rows])

    def part(first: Number) -> Number:
        if blocks == parts:
            return block(first)
        count = (blocks - first + parts - 1) // parts
        zeros = jnp.zeros((5, REPLICATES))
        return jax.lax.fori_loop(0, count, lambda i, sums: sums + block(first + i * parts), zeros)

    option, payoff, stake, weight, growth = spread(part, jnp.arange(parts)).sum(0) / (
        2 * plan.points
    )
    controls = [weight - 1]
    if market.dividends is None:
        controls.append(growth - jnp.exp(market.carry(terms.maturity)))
        if market.is_lognormal and terms.watch is not None and isinstance(terms.payoff, Ramp):
            vanilla_control = payoff - european.vanilla(terms, market)
            option -= terms.knocks_in * vanilla_control
            controls.append(vanilla_control)
    # Row 0 is in money and row 1 sets its scale, so the controls are put in money too.
    size = frozen(terms.scale(market.spot))
    controls[:2] = [x * size for x in controls[:2]]
    return jnp.stack([option, stake + frozen(_rare_payoff(terms, market)), *controls])


def _rare_payoff(terms: Terms, market: Any) -> Number:
    """About what a path gains just past a strike that few paths reach, or none."""
    payoff, discount = terms.payoff, market.discount(terms.maturity)
    if not isinstance(payoff, Ramp):
        return discount * payoff.size(market.spot)
    deviation = jnp.minimum(market.highest_vol * jnp.sqrt(terms.maturity), 1.0)
    jump = jnp.where(payoff.pays_everywhere, 0.0, payoff.at_strike)
    return discount * (abs(payoff.slope) * payoff.strike * deviation / 4 + jump)


def _paid(terms: Terms, market: Any, price: Number) -> Number:
    """The payoff, with a plain `Ramp`'s kink smoothed for gamma. Jumps are left to `pinning`."""
    payoff = terms.payoff
    if type(payoff) is not Ramp:
        return payoff(price)
    width = _KINK_WIDTH * payoff.strike * market.highest_vol * jnp.sqrt(terms.maturity)
    return payoff.bend * _ramp(payoff.side * (price - payoff.strike), frozen(width)) + payoff.amount


def _samples(program: Program, ending: paths.Ending) -> tuple[Number, ...]:
    """Per path, times its weight: the option, the vanilla, the payoffs' size, 1, and S(T)/S(0)."""
    market, terms = program.market, program.contract
    terms = terms.altered(payoff=functools.partial(_paid, terms, market))
    program, price = terms.program(market), frozen(market.spot) * jnp.exp(ending.log_price)
    payoff = market.discount(program.maturity) * terms.payoff(price)
    value = stake = at_maturity(program, price, has_latched=False)
    if program.clocks:
        alive, paid = _from_today(program, ending.survival)
        latched = at_maturity(program, price, has_latched=True)
        stake = value + latched
        value = alive * value + jnp.where(program.ends_when_latched, paid, (1 - alive) * latched)
    return tuple(ending.weight * x for x in (value, payoff, stake, 1.0, price / market.spot))


def fired_share(terms: Terms, spot: Number) -> tuple[Number, Number]:
    """The share of the option that fired before today, and the share that has by now."""
    (barrier, *_), clock = terms.watch.barriers, terms.watch.clock
    if isinstance(clock, SoftBarrier):
        return clock.shares(barrier.level, barrier.side, spot)
    is_fired = (clock.triggered > 0) | terms.watch.fires_now(spot)
    return frozen(clock.triggered), is_fired.astype(float)


def _from_today(program: Program, survival: Survival) -> Survival:
    """The `survival`, allowing for the shares that fired before today and on today's price."""
    terms, market = program.contract, program.market
    before, now = fired_share(terms, market.spot)
    alive, later = (jnp.where(now < 1, (1 - now) * x, 0.0) for x in survival)
    fired = terms.with_clocks(x.watch.clock.altered(triggered=1.0) for x in program.clocks)
    owed, today = (on_latching(x, 0.0, market.spot) for x in (fired.program(market), program))
    return Survival(alive, before * owed + (now - before) * today + later)


@jax.custom_jvp
def _ramp(x: Number, width: Number) -> Number:
    """max(x, 0), whose second derivative is a narrow box in place of a spike that no path hits."""
    return jnp.maximum(x, 0.0)


@jax.custom_jvp
def _slope(x: Number, width: Number) -> Number:
    return (jnp.sign(x) + 1) / 2


_ramp.defjvps(lambda dx, _, x, width: _slope(x, width) * dx, None)
_slope.defjvps(
    lambda dx, _, x, width: (2 * abs(x) < width) / jnp.where(width > 0, width, 1.0) * dx, None
)


@jax.custom_jvp
def mean(rows: Number) -> Number:
    """The estimate. Each derivative fits the controls afresh, as its noise is not the price's."""
    return _fit(rows)[0]


mean.defjvps(lambda tangent, _, rows: mean(tangent))


def value_and_error(runs: Number, plan: SamplingPlan, is_random: Number) -> tuple[Number, Number]:
    """The estimate from some `replicates`, and its standard error with any bias of its steps."""
    value, error = mean(runs[0]), _standard_error(runs[0], plan, is_random)
    if len(runs) == 1:
        return value, error
    change, noise = _fit(frozen(runs[1] - runs[0]))
    return value, error + _BIAS_LEFT * root(change**2 - noise**2)


def _standard_error(rows: Number, plan: SamplingPlan, is_random: Number) -> Number:
    """The scatter of the replicates, plus two paths' worth for events too rare to be sampled."""
    rows = frozen(rows)
    stake = abs(rows[1].mean()) + rows[1].std() * (2 * plan.points) ** 0.5
    unseen = 2 * is_random * stake / (plan.points * PATHS_PER_POINT)
    return root(_fit(rows)[1] ** 2 + unseen**2) + _ROUND_OFF * stake


def _fit(rows: Number) -> tuple[Number, Number]:
    return controlled_mean(rows[0], rows[2:], _ROUND_OFF * abs(rows).max())
