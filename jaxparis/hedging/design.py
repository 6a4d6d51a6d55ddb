"""From a user's arguments to a checked `Experiment`, sized before any memory is taken."""

from __future__ import annotations
import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.option import Contract, Option
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.triggers import CountingTrigger, MovingWindow, WindowTrigger
from jaxparis.hedging.bonds import BondHolding, tabulated
from jaxparis.hedging.closes import Closes
from jaxparis.hedging.experiment import Experiment, Instrument
from jaxparis.hedging.holdings import Holding
from jaxparis.hedging.options import OptionHolding, full_count
from jaxparis.markets.base import Market
from jaxparis.methods import ConvertibleGrid, FiniteDifference, MarkovChain, Method
from jaxparis.methods.monte_carlo import dynamics
from jaxparis.methods.monte_carlo.followers import most_steps
from jaxparis.methods.monte_carlo.timeline import MAX_STEPS, check_steps
from jaxparis.numerics.draws import key_words
from jaxparis.numerics.pytree import Node, batch_shape
from jaxparis.numerics.rules import as_floats, as_written, check_count, is_traced
from jaxparis.numerics.static_sizes import largest, readable
from jaxparis.pricing import evaluate, prepare

MAX_REBALANCES = 100_000
MAX_TABLE = 2**29
"""The most values in an option's table: 2 GiB."""

_REBALANCES = 252
_TRAINING = np.uint32(0x9E3779B9)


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
        raise ValueError(f"hedge takes an Option, a ConvertibleBond or a sum, not {contract!r}")
    if not isinstance(market, Market):
        raise ValueError(f"market must be a market such as BlackScholes, not {market!r}")
    world = _world(market if world is None else world)
    sweep = _sweep(rebalances, world)
    dynamics.check_step("step", step)
    side = -1.0 if isinstance(contract, ConvertibleBond) else 1.0  # A bond on its own is bought.
    holdings = tuple(
        _holding(leg, side * weight * quantity, market, states, dates=sum(sweep))
        for quantity, part in contract.holdings()
        for weight, leg in part.terms().legs()
    )
    experiment = Experiment(
        holdings,
        _instruments(instruments, instrument_costs),
        market,
        world,
        _pytree(strategy),
        cost,
        rebalances=sweep[0],
        sweep=sweep,
        step=step,
    )
    if experiment.hazard and not all(isinstance(x, BondHolding) for x in experiment.all_holdings):
        raise ValueError(
            "an option's price takes no account of default, so it cannot be hedged with a bond "
            "whose issuer may default: pass a world= without a HazardRate"
        )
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


def training_words(verb: str, experiment: Experiment, key: ArrayLike) -> jax.Array:
    """The key for fitting one strategy: `hedge` never meets those paths, even with the same key."""
    if shape := batch_shape(experiment):
        raise ValueError(f"{verb} takes one option in one market, not a batch of {shape}")
    return key_words(key) ^ _TRAINING


def _sweep(rebalances: Any, world: Any) -> tuple[int, ...]:
    if rebalances is None:
        rebalances = world.intervals if isinstance(world, Closes) else _REBALANCES
    counts = list(rebalances) if np.ndim(rebalances) else [rebalances]
    for count in counts or [rebalances]:
        check_count("rebalances", count, MAX_REBALANCES)
        if isinstance(world, Closes) and world.intervals % count:
            raise ValueError(
                f"rebalances must divide the {world.intervals} intervals between the closes, so "
                f"that each trade is at a close, and {count} does not"
            )
    return tuple(map(int, counts))


def _holding(
    terms: Any, quantity: ArrayLike, market: Market, states: int | None, *, dates: int
) -> Holding:
    if isinstance(terms, ConvertibleBond):
        grid: Any = prepare(tabulated(terms), market, ConvertibleGrid())[1]
        return BondHolding(terms, quantity, grid.sizes)
    watch = terms.watch
    if watch is not None and isinstance(watch.clock, SoftBarrier):
        raise ValueError("hedge cannot take a SoftBarrier: hedge a ladder of Touch barriers")
    mesh = FiniteDifference() if market.is_diffusion else MarkovChain()
    if watch is None or watch.is_continuous:
        if obstacle := next(mesh.obstacles(terms, market), None):
            raise ValueError(
                f"hedge takes its Greeks from a rollback, which cannot price {obstacle}"
            )
        holding, columns = OptionHolding(terms, quantity), slices.CLOCK_ROWS * has_window(terms)
    else:
        room = tuple(_states(part.clock, states) for part in watch.parts)
        fixings = fixings_room(mesh, terms, least=16, most=MAX_STEPS)[0]
        holding, columns = OptionHolding(terms, quantity, room, fixings), math.prod(room)
    most = MAX_TABLE // slices.CELLS // (1 if market.variance_process is None else slices.VARIANCES)
    if dates * (columns + 2) > most:
        raise ValueError(
            f"rebalances times the clock's states may be at most {most:,}, "
            f"not {dates:,} × {columns + 2:,}"
        )
    return holding


def _states(clock: CountingTrigger | MovingWindow, given: int | None) -> int:
    """The counts that a table must hold, rounded up so that few sizes are compiled."""
    if given is not None:
        check_count("states", given, MAX_TABLE)
    with jax.ensure_compile_time_eval():
        counts = full_count(readable(clock))
    if not is_traced(counts):
        most = largest(counts)
        if given is not None and given < most:
            raise ValueError(f"states must be at least {most}, the clock's count, not {given}")
        return int(given or (most if most < 4 else -(-most // 4) * 4))
    if given is None and not isinstance(clock, WindowTrigger):
        return clock.of if isinstance(clock, MovingWindow) else 1
    if given is None:
        raise ValueError("the window is traced: give states=, the most fixings that it may count")
    return int(given)


def _instruments(options: Sequence[Option], costs: Any) -> tuple[Instrument, ...]:
    """They have no prices yet."""
    if not isinstance(options, list | tuple):
        raise ValueError(f"instruments must be a list of options, not {options!r}")
    costs = costs if np.ndim(costs) else [costs] * len(options)
    if len(costs) != len(options):
        raise ValueError(f"instrument_costs must be one number or {len(options)}, not {len(costs)}")
    for option in options:
        if not isinstance(option, Option) or option.triggers or option.exercise != "european":
            raise ValueError(f"an instrument must be a European Option with no trigger: {option!r}")
    holdings = (OptionHolding(option.terms(), 1.0) for option in options)
    return tuple(Instrument(x, 0.0, cost) for x, cost in zip(holdings, costs, strict=True))


def _world(world: Any) -> Any:
    if isinstance(world, Market) and world.can_simulate:
        return world
    if isinstance(world, Node):
        raise ValueError(
            f"world must be a market that can be simulated or an array of closes, not {world!r}"
        )
    prices = as_floats(as_written(world), "world")
    return Closes(prices.reshape((1,) * (2 - prices.ndim) + prices.shape))


def _pytree(strategy: Any) -> Any:
    if not callable(strategy):
        raise ValueError(f"strategy must be a function of a hedging.State, not {strategy!r}")
    is_leaf = jax.tree_util.treedef_is_leaf(jax.tree.structure(strategy))
    is_bare = is_leaf and jax.tree.leaves(strategy)
    return jax.tree_util.Partial(strategy) if is_bare else strategy


@jax.jit
def _most_steps(experiment: Experiment) -> jax.Array:
    return jnp.max(most_steps(experiment.followers()), initial=0)
