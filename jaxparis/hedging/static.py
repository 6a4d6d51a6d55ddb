"""A static hedge, fitted once by least squares over simulated paths."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxparis.contracts.option import Contract, Option
from jaxparis.execution.kernels import bounded_jit
from jaxparis.hedging import account
from jaxparis.hedging.closes import ObservedPaths
from jaxparis.hedging.design import design, training_key_words
from jaxparis.hedging.experiment import Experiment
from jaxparis.hedging.running import paths_at_once
from jaxparis.hedging.strategies import Static, delta
from jaxparis.markets.base import Market
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.methods.monte_carlo.sampling import in_blocks
from jaxparis.simulation import check_sizes


def fit_static(
    contract: Contract,
    market: Market,
    *,
    instruments: Sequence[Option] = (),
    key: ArrayLike = 0,
    paths: int = 10_000,
    rebalances: int | None = None,
    world: Market | ArrayLike | None = None,
) -> Static:
    """The shares and the units that leave the least variance, if bought today and held.

    They are sold on the first of the `rebalances` dates after the contract has ended. The arguments
    are those of `hedge`, to which the result goes as `strategy=`.

    >>> import jaxparis as jp
    >>> put, call = (jp.Option(payoff(100), 1.0) for payoff in (jp.Put, jp.Call))
    >>> fitted = fit_static(put, jp.BlackScholes(100, 0.2, 0.03), instruments=[call], rebalances=1)
    >>> round(float(fitted.shares), 6), round(float(fitted.units[0]), 6)
    (-1.0, 1.0)
    """
    experiment, _ = design(
        contract,
        market,
        world=world,
        strategy=delta,
        cost=0.0,
        rebalances=rebalances,
        instruments=instruments,
        instrument_costs=0.0,
    )
    if isinstance(experiment.world, ObservedPaths):
        paths = experiment.world.paths
    check_sizes(paths, None, None, (len(instruments) + 2,))
    return _fit(experiment, training_key_words("fit_static", experiment, key), paths)


@bounded_jit("paths")
def _fit(experiment: Experiment, words: jax.Array, paths: int) -> Static:
    tables, count = experiment.tables(greeks=()), len(experiment.instruments)

    def static(held: jax.Array) -> Static:
        return Static.unchecked(shares=held[0], units=held[1:])

    def block(indices: jax.Array) -> jax.Array:
        scenario = experiment.scenario(tables, Noise(words, indices))
        profits = jax.vmap(lambda held: account.run(experiment, static(held), scenario).pnl, 0, 1)
        return profits(jnp.eye(count + 2, count + 1, k=-1))

    profits = in_blocks(block, 0, paths, paths_at_once(experiment))
    # The first column is unhedged, and each other holds one unit of one thing.
    unhedged, hedged = jnp.split(profits - profits.mean(0), [1], axis=1)
    return static(jnp.linalg.lstsq(hedged - unhedged, -unhedged[:, 0], rcond=1e-9)[0])
