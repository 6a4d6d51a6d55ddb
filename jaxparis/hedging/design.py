"""From a user's arguments to a checked `Experiment`, sized before any memory is taken."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.option import Contract, Option
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.triggers import WindowTrigger
from jaxparis.execution.batching import each
from jaxparis.execution.kernels import bounded_jit
from jaxparis.hedging.closes import ObservedPaths
from jaxparis.hedging.experiment import Experiment, Instrument
from jaxparis.hedging.figures import has_formula
from jaxparis.hedging.holdings import Holding
from jaxparis.markets.base import Market
from jaxparis.methods import ConvertibleGrid, FiniteDifference, MarkovChain, Method
from jaxparis.methods.induction.base import MOST_STATES, Induction
from jaxparis.methods.induction.sizes import is_on_fixings
from jaxparis.methods.induction.slices import sizes_for_slices
from jaxparis.methods.monte_carlo import dynamics
from jaxparis.methods.monte_carlo.followers import most_steps
from jaxparis.methods.monte_carlo.timeline import check_steps
from jaxparis.numerics.draws import key_words
from jaxparis.numerics.pytree import Node, batch_shape
from jaxparis.numerics.rules import as_floats, as_written, check_count, is_traced
from jaxparis.numerics.static_sizes import largest, readable, rounded_up
from jaxparis.pricing import evaluate

MAX_REBALANCES = 100_000

_REBALANCES = 252
_LOOKS = 512
"""Without fixings, a continuously monitored right is checked on this many evenly spaced dates."""
_TRAINING_SALT = np.uint32(0x9E3779B9)


def design(
    contract: Contract,
    market: Market,
    *,
    world: Market | ArrayLike | None,
    strategy: Any,
    cost: ArrayLike,
    rebalances: int | Sequence[int] | None,
    instruments: Sequence[Option],
    instrument_costs: ArrayLike | Sequence[ArrayLike],
    method: Method | None = None,
    step: float | None = None,
    states: int | None = None,
) -> tuple[Experiment, jax.Array]:
    """The experiment and the status of its prices, or a ValueError that says what is wrong."""
    if not isinstance(contract, Contract):
        raise ValueError(f"hedge takes a contract such as an Option, or a sum, not {contract!r}")
    if not isinstance(market, Market):
        raise ValueError(f"market must be a market such as BlackScholes, not {market!r}")
    market = market.fitted()
    world = _world(market if world is None else world)
    sweep = _sweep(rebalances, world)
    dynamics.check_step("step", step)
    side = -1.0 if isinstance(contract, ConvertibleBond) else 1.0  # A bond on its own is bought.
    holdings = tuple(
        _holding(leg, side * weight * quantity, market, states)
        for quantity, part in contract.holdings()
        for weight, leg in part.terms().legs()
    )
    experiment = Experiment(
        holdings,
        _instruments(instruments, instrument_costs, market),
        market,
        world,
        _pytree(strategy),
        cost,
        rebalances=sweep[0],
        sweep=sweep,
        step=step,
    )
    if experiment.hazard and not all(x.program.bears_credit for x in experiment.all_holdings):
        raise ValueError(
            "an option's price takes no account of default, so it cannot be hedged with a bond "
            "whose issuer may default: pass a world= without a HazardRate"
        )
    experiment = _with_date_count(experiment)
    if not is_traced(holdings, experiment.instruments, world):
        with jax.ensure_compile_time_eval():
            check_steps(_most_steps(experiment.altered(market=None, strategy=None, cost=None)))
    premium, *prices = (
        evaluate(contract, market, method),
        *(evaluate(x, market) for x in instruments),
    )
    priced = zip(experiment.instruments, prices, strict=True)
    experiment = experiment.altered(
        premium=side * premium.value,
        instruments=tuple(instrument.altered(price=x.value) for instrument, x in priced),
    )
    if np.asarray(rebalances).ndim:
        counts = np.array(sweep, float).reshape(-1, *[1] * len(batch_shape(experiment)))
        experiment = experiment.altered(rebalances=counts)
    return experiment, functools.reduce(jnp.maximum, (x.status for x in (premium, *prices)))


def training_key_words(caller: str, experiment: Experiment, key: ArrayLike) -> jax.Array:
    """The key for fitting one strategy: `hedge` never meets those paths, even with the same key."""
    if shape := batch_shape(experiment):
        raise ValueError(f"{caller} takes one option in one market, not a batch of {shape}")
    return key_words(key) ^ _TRAINING_SALT


def _sweep(rebalances: Any, world: Any) -> tuple[int, ...]:
    if rebalances is None:
        rebalances = world.intervals if isinstance(world, ObservedPaths) else _REBALANCES
    counts = list(rebalances) if np.ndim(rebalances) else [rebalances]
    for count in counts or [rebalances]:
        check_count("rebalances", count, MAX_REBALANCES)
        if isinstance(world, ObservedPaths) and world.intervals % count:
            raise ValueError(
                f"rebalances must divide the {world.intervals} intervals between the closes, so "
                f"that each trade is at a close, and {count} does not"
            )
    return tuple(map(int, counts))


def _holding(terms: Any, quantity: ArrayLike, market: Market, states: int | None = None) -> Holding:
    if has_formula(terms, market):
        return Holding(terms, quantity)
    clocks = terms.clocks
    if any(isinstance(clock.watch.clock, SoftBarrier) for clock in clocks):
        raise ValueError("hedge cannot take a SoftBarrier: hedge a ladder of Touch barriers")
    method: Induction = FiniteDifference() if market.is_diffusion else MarkovChain()
    if terms.program(None).bears_credit:
        method = ConvertibleGrid()
    # A table needs no correction for its merged states, so it takes any options on fixings.
    latches_on_fixings = is_on_fixings(clocks) and clocks[0].latches
    if not latches_on_fixings and (obstacle := next(method.obstacles(terms, market), None)):
        raise ValueError(f"hedge takes its Greeks from a rollback, which cannot price {obstacle}")
    if states is not None:
        check_count("states", states, MOST_STATES)
        windows = [x.watch.clock for x in clocks if isinstance(x.watch.clock, WindowTrigger)]
        if is_on_fixings(clocks) and is_traced(readable(windows)):
            method = method.altered(
                states=states ** len(windows) if clocks[0].latches else states + 1
            )
    usual = method.sized(terms, market).sizes(terms, market)
    sizes = sizes_for_slices(usual, has_variance=market.variance_process is not None)

    def watched(terms: Any, market: Market) -> jax.Array | None:
        return terms.program(market).landmarks(jnp.ones(())).watched

    is_watched = jax.eval_shape(functools.partial(each, watched), terms, market) is not None
    is_watched |= terms.program(None).decay is not None
    return Holding(terms, quantity, sizes, _LOOKS * (is_watched and not is_on_fixings(clocks)))


def _with_date_count(experiment: Experiment) -> Experiment:
    """The experiment with a static bound on its number of distinct dates.

    A fixing on a rebalancing date adds none. The count of the rest is rounded up, to compile less.
    """
    dated = experiment.altered(market=None, world=None, strategy=None, cost=None)
    dated, dividends = readable((dated, experiment.market.dividends))
    if is_traced(dated, dividends):
        return experiment
    with jax.ensure_compile_time_eval():
        counts = _date_counts(dated, dividends)
    count, trades = largest(counts), len(experiment.fractions)
    more = count > trades and rounded_up(count - trades, 4, (1.0, 1.25, 1.5, 1.75))
    return experiment.altered(date_count=trades + more)


def _instruments(options: Sequence[Option], costs: Any, market: Market) -> tuple[Instrument, ...]:
    """The checked instruments, with a placeholder price of 0."""
    if not isinstance(options, list | tuple):
        raise ValueError(f"instruments must be a list of options, not {options!r}")
    costs = costs if np.ndim(costs) else [costs] * len(options)
    if len(costs) != len(options):
        raise ValueError(f"instrument_costs must be one number or {len(options)}, not {len(costs)}")
    for option in options:
        if not isinstance(option, Option) or option.triggers or option.exercise != "european":
            raise ValueError(f"an instrument must be a European Option with no trigger: {option!r}")
    holdings = (_holding(option.terms(), 1.0, market) for option in options)
    return tuple(Instrument(x, 0.0, cost) for x, cost in zip(holdings, costs, strict=True))


def _world(world: Any) -> Any:
    if isinstance(world, Market) and world.can_simulate:
        return world.fitted()
    if isinstance(world, Node):
        raise ValueError(
            f"world must be a market that can be simulated or an array of closes, not {world!r}"
        )
    prices = as_floats(as_written(world), "world")
    return ObservedPaths(prices.reshape((1,) * (2 - prices.ndim) + prices.shape))


def _pytree(strategy: Any) -> Any:
    if not callable(strategy):
        raise ValueError(f"strategy must be a function of a hedging.State, not {strategy!r}")
    is_leaf = jax.tree_util.treedef_is_leaf(jax.tree.structure(strategy))
    is_bare = is_leaf and jax.tree.leaves(strategy)
    return jax.tree_util.Partial(strategy) if is_bare else strategy


@bounded_jit()
def _date_counts(experiment: Experiment, dividends: Any) -> jax.Array:
    def count(experiment: Experiment, dividends: Any = None) -> jax.Array:
        return experiment.distinct_dates(dividends)[1]

    return each(count, experiment) if dividends is None else each(count, experiment, dividends)


@bounded_jit()
def _most_steps(experiment: Experiment) -> jax.Array:
    return jnp.max(most_steps(experiment.followers()), initial=0)
