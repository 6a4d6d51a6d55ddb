"""The account of a hedge along some paths: its trades, its profit, and its attribution."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.hedging.experiment import Experiment, Scenario
from jaxparis.hedging.figures import Figures
from jaxparis.hedging.results import Record, Split
from jaxparis.hedging.strategies import State, Strategy
from jaxparis.markets.base import integral


class Outcome(NamedTuple):
    """The fields of a `Hedge` that have an entry for each path."""

    pnl: jax.Array
    turnover: jax.Array
    costs: jax.Array
    triggered: jax.Array
    record: Record | None = None
    split: Split | None = None


class _Account(NamedTuple):
    """What is held just before a trade. `wealth` and `costs` are discounted to today."""

    shares: jax.Array
    units: jax.Array
    wealth: jax.Array
    turnover: jax.Array
    costs: jax.Array


class _Trade(NamedTuple):
    """What is held just after a trade, and what that gains by the next, discounted."""

    shares: jax.Array
    units: jax.Array
    wealth: jax.Array
    gain: jax.Array


def greeks_read(experiment: Experiment) -> set[str]:
    """The `Figures` that the strategy looks at, for the contract or for an instrument."""
    paths, each = jnp.ones(2), jnp.ones((len(experiment.instruments), 2))

    def decided(figures: list[tuple[jax.Array, jax.Array]]) -> Any:
        own, theirs = (Figures(*x) for x in zip(*figures, strict=True))
        known: dict[str, Any] = {
            "spot": paths,
            "clock": paths,
            "triggered": paths > 0,
            "position": paths,
        }
        traded: dict[str, Any] = {"instruments": theirs, "units": each, "matching": each[:, :1]}
        return experiment.strategy(State(paths[0], paths[0], **known, **own._asdict(), **traded))

    program = jax.make_jaxpr(decided)([(paths, each)] * len(Figures._fields)).jaxpr
    used = {id(x) for x in (*program.outvars, *(x for step in program.eqns for x in step.invars))}
    return {Figures._fields[i // 2] for i, x in enumerate(program.invars) if id(x) in used}


def run(
    experiment: Experiment,
    strategy: Strategy,
    scenario: Scenario,
    *,
    record: bool = False,
    split: bool = False,
) -> Outcome:
    """Trade along the paths."""
    market, (underlying, sold, traded) = experiment.market, scenario
    times, discounts, zeros = (
        underlying.times,
        market.discount(underlying.times),
        jnp.zeros_like(sold.paid[0]),
    )
    growth = jnp.exp(jnp.diff(integral(market.dividend_yield, times)))[:, None]
    if underlying.income is not None:
        growth = growth * jnp.exp(jnp.diff(underlying.income, axis=0))
    if traded is None:
        traded = jax.tree.map(lambda x: x[:, None][:, :0], sold)
    worth = discounts[:, None, None] * traded.figures.value + traded.paid
    fees = jnp.array([x.cost for x in experiment.instruments]).reshape(-1, 1)
    steps = experiment.fractions * experiment.rebalances
    trades, matching = abs(steps - jnp.round(steps)) < 1e-9, matching_units(experiment)[:, None]

    def rebalance(account: _Account, index: jax.Array) -> tuple[_Account, _Trade]:
        spot, now, theirs = jax.tree.map(lambda x: x[index], (underlying.spot, sold, traded))
        state = State(
            time=times[index],
            time_left=times[-1] - times[index],
            spot=spot,
            clock=now.clock,
            triggered=now.triggered,
            position=account.shares,
            **now.figures._asdict(),
            instruments=theirs.figures,
            units=account.units,
            matching=matching,
        )
        wanted = strategy(state)
        shares, units = wanted if isinstance(wanted, tuple) else (wanted, 0.0)
        shares = jnp.where(trades[index], jnp.where(now.is_over, 0.0, shares), account.shares)
        units = jnp.where(now.is_over | theirs.is_over, 0.0, _rows(units, account.units))
        units = jnp.where(trades[index], units, account.units)
        turnover, price = abs(shares - account.shares), discounts[index] * spot
        premiums = abs((units - account.units) * discounts[index] * theirs.figures.value)
        costs = experiment.cost * turnover * price + jnp.sum(fees * premiums, axis=0)
        held = shares * growth[index]
        gain = held * discounts[index + 1] * underlying.spot[index + 1] - shares * price
        gain += jnp.sum(units * (worth[index + 1] - worth[index]), axis=0)
        wealth = account.wealth - costs
        later = _Account(
            held, units, wealth + gain, account.turnover + turnover, account.costs + costs
        )
        return later, _Trade(shares, units, wealth, gain)

    opening = _Account(zeros, jnp.zeros_like(worth[0]), zeros + experiment.premium, zeros, zeros)
    account, made = jax.lax.scan(rebalance, opening, jnp.arange(len(times) - 1))
    pnl = account.wealth - sold.paid[-1]
    outcome = Outcome(pnl, account.turnover, account.costs, sold.triggered[-1])
    if split:
        outcome = outcome._replace(split=_split(experiment, scenario, made, growth, outcome))
    if not record:
        return outcome
    position, units = (jnp.concatenate([x, 0 * x[:1]]) for x in made[:2])
    wealth = (jnp.vstack([made.wealth, account.wealth]) - sold.paid) / discounts[:, None]
    value, delta, gamma, *_ = sold.figures
    columns = (
        underlying.spot,
        sold.clock,
        sold.triggered,
        delta,
        position,
        wealth,
        value,
        gamma,
        units,
    )
    return outcome._replace(record=Record(None, *(x.T for x in columns)))


def matching_units(experiment: Experiment) -> jax.Array:
    """How many units of each instrument have as much at stake as all that is sold."""
    spot = experiment.market.spot
    stake = sum(abs(x.quantity) * x.terms.scale(spot) for x in experiment.holdings)
    return stake / jnp.array([x.holding.terms.scale(spot) + 1e-300 for x in experiment.instruments])


def _rows(units: Any, like: jax.Array) -> jax.Array:
    """A strategy's units, with a row for each instrument."""
    units = jnp.asarray(units, float)
    if units.ndim and len(units) != len(like):
        raise ValueError(
            f"the strategy gave units of {len(units)} instruments, and the hedge has {len(like)}"
        )
    return units[:, None] if units.ndim == 1 else units


def _split(
    experiment: Experiment, scenario: Scenario, made: _Trade, growth: jax.Array, outcome: Outcome
) -> Split:
    """The attribution of the profit, summed over the periods between the dates."""
    market: Any = experiment.market.localized()
    underlying, sold, traded = scenario
    discounts, (starts, ends) = market.discount(underlying.times)[:, None], (np.s_[:-1], np.s_[1:])
    gamma = -sold.figures.gamma[starts]
    if traded is not None:
        gamma += jnp.sum(made.units * traded.figures.gamma[starts], axis=1)
    prices = discounts * underlying.spot
    move = growth * prices[ends] / prices[starts] - 1
    if market.is_diffusion:
        periods = underlying.spot[starts], underlying.times[starts], underlying.times[ends]
        expected = jax.vmap(lambda *x: market.step_variance(*x) + 0 * x[0])(*periods)
    else:
        rate = -2 * market.exponent(1e-2 + 0j).real / 1e-4
        if (process := market.variance_process) is not None:
            rate += process.today if underlying.variance is None else underlying.variance[starts]
        expected = rate * jnp.diff(underlying.times)[:, None]
    convexity = gamma * underlying.spot[starts] * prices[starts] * (move**2 - expected) / 2
    hedged = made.gain - jnp.diff(discounts * sold.figures.value + sold.paid, axis=0)
    fires = sold.triggered[ends] & ~sold.triggered[starts]
    gamma_theta, trigger = convexity.sum(0), jnp.sum(fires * (hedged - convexity), axis=0)
    rest = outcome.pnl + outcome.costs - gamma_theta - trigger
    return Split(gamma_theta, trigger, -outcome.costs, rest)
