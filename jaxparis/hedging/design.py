"""From a user's arguments to a checked `Experiment`, sized before any memory is taken."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Option, Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.triggers import MovingWindow, Touch
from jaxparis.hedging import lattice
from jaxparis.hedging.closes import Closes
from jaxparis.hedging.experiment import Experiment
from jaxparis.markets.base import Market
from jaxparis.methods import ClosedForm, FiniteDifference, Laplace, Method
from jaxparis.methods.induction.grids import slices
from jaxparis.methods.induction.sizes import fixings_room
from jaxparis.methods.monte_carlo import dynamics
from jaxparis.methods.monte_carlo.timeline import MAX_STEPS, check_steps
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Node, Number
from jaxparis.numerics.rules import as_floats, as_written, check_count, is_traced

MAX_REBALANCES = 100_000
MAX_TABLE = 2**28
"""The most deltas in a lattice's table: 1 GiB."""

_REBALANCES = 252
_FORMULAS = (ClosedForm(), Laplace(digits=5))
"""A table needs no more digits than that."""


def design(
    contract: Any,
    market: Any,
    world: Any,
    strategy: Any,
    cost: Number,
    rebalances: int | None,
    step: float | None,
    states: int | None,
) -> Experiment:
    """The experiment, still without its premium, or a ValueError that says what is wrong."""
    _check_scope(contract, market)
    terms, world = contract.terms(), _world(market if world is None else world)
    if rebalances is None:
        rebalances = world.intervals if isinstance(world, Closes) else _REBALANCES
    check_count("rebalances", rebalances, MAX_REBALANCES)
    if isinstance(world, Closes) and world.intervals % rebalances:
        raise ValueError(
            f"rebalances must divide the {world.intervals} intervals between the closes, so that "
            f"each trade is at a close, and {rebalances} does not"
        )
    dynamics.check_step("step", step)
    formula = next((m for m in _FORMULAS if next(m.obstacles(terms, market), None) is None), None)
    experiment = Experiment(
        terms,
        market,
        world,
        _pytree(strategy),
        cost,
        rebalances=int(rebalances),
        step=step,
        formula=formula,
        states=_states(terms, formula, states, rebalances),
        fixings=_fixings(terms),
    )
    if not is_traced(terms, world):
        with jax.ensure_compile_time_eval():
            check_steps(_most_steps(experiment.altered(market=None, strategy=None, cost=None)))
    return experiment


def _check_scope(contract: Any, market: Any) -> None:
    if not isinstance(contract, Option) or contract.exercise != "european":
        raise ValueError(f"hedge takes a European Option, not {contract!r}")
    if type(contract.payoff.shared_form()) is not Ramp:
        raise ValueError(
            "hedge takes a Call, a Put or Cash, and no payoff that jumps or is a user's"
        )
    if len(contract.triggers) > 1:
        raise ValueError("hedge takes an Option with at most one trigger")
    if isinstance(contract.trigger, SoftBarrier):
        raise ValueError("hedge cannot take a SoftBarrier: hedge a ladder of Touch barriers")
    if not (isinstance(market, Market) and market.is_diffusion):
        raise ValueError(
            f"hedge takes its deltas from a BlackScholes market, not {type(market).__name__}: "
            "pass any other market as world="
        )
    if market.has_local_vol or market.dividends is not None:
        raise ValueError(
            "hedge cannot take its deltas from local volatility or dated dividends: "
            "pass such a market as world="
        )


def _world(world: Any) -> Any:
    if isinstance(world, Market) and world.can_simulate:
        return world
    if isinstance(world, Node):
        raise ValueError(f"world must be a market or an array of closes, not {world!r}")
    prices = as_floats(as_written(world), "world")
    return Closes(prices.reshape((1,) * (2 - prices.ndim) + prices.shape))


def _pytree(strategy: Any) -> Any:
    if not callable(strategy):
        raise ValueError(f"strategy must be a function of a hedging.State, not {strategy!r}")
    is_leaf = jax.tree_util.treedef_is_leaf(jax.tree.structure(strategy))
    is_bare = is_leaf and jax.tree.leaves(strategy)
    return jax.tree_util.Partial(strategy) if is_bare else strategy


def _states(terms: Terms, formula: Method | None, states: int | None, rebalances: int) -> int:
    """The counts that a lattice must hold, rounded up so that few sizes are compiled."""
    if formula is not None or terms.watch is None:
        return 0
    clock = terms.watch.clock
    if states is not None:
        check_count("states", states, MAX_TABLE)
    if isinstance(clock, Touch):
        states = 1
    elif clock.monitoring is None:
        states = slices.CLOCK_ROWS
    else:
        with jax.ensure_compile_time_eval():
            counts = lattice.needed(frozen(terms))
        if not is_traced(counts):
            most = int(np.max(counts, initial=1))
            if states is not None and states < most:
                raise ValueError(f"states must be at least {most}, the clock's count, not {states}")
            states = states or -(-most // 4) * 4
        elif states is None and isinstance(clock, MovingWindow):
            states = clock.of
    if states is None:
        raise ValueError("the window is traced: give states=, the most fixings that it may count")
    if states * rebalances * lattice.NODES > MAX_TABLE:
        raise ValueError(
            f"rebalances times the clock's count may be at most {MAX_TABLE // lattice.NODES:,}, "
            f"not {rebalances:,} × {states:,}"
        )
    return int(states)


def _fixings(terms: Terms) -> int:
    """The room for fixings that a lattice has."""
    if terms.watch is None or terms.watch.is_continuous:
        return 0
    return fixings_room(FiniteDifference(), terms, least=16, most=MAX_STEPS)[0]


@jax.jit
def _most_steps(experiment: Experiment) -> Number:
    return jnp.max(experiment.timeline().bound(), initial=0)
