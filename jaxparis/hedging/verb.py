"""`hedge`: sell an option and hedge it along many paths."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Option
from jaxparis.execution import tuning
from jaxparis.hedging import lattice, risk, strategies
from jaxparis.hedging.closes import Closes
from jaxparis.hedging.design import design
from jaxparis.hedging.experiment import Experiment, Outcome, Record
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Method
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.methods.monte_carlo.sampling import in_blocks
from jaxparis.methods.monte_carlo.timeline import MAX_STEPS
from jaxparis.numerics.batching import each
from jaxparis.numerics.draws import key_words
from jaxparis.numerics.pytree import Number, batch_shape, sanitized
from jaxparis.pricing import evaluate
from jaxparis.simulation import check_sizes
from jaxparis.status import Status, warn_unless_ok

_BLOCK_VALUES = 2**21
"""About the most prices, over paths and dates, that a CPU holds at a time."""
_PATH_BYTES = 100
"""About what a path takes on each date."""
_LEAST_PIECE = 20_000
_MOST_PIECES = 50


class Hedge(NamedTuple):
    """The result of `hedge`. All but `premium` and `status` have a last axis of paths.

    `pnl` is the discounted profit, net of `costs`. `turnover` counts the shares traded.
    """

    premium: Number
    pnl: Number
    turnover: Number
    costs: Number
    triggered: Number
    status: Number
    record: Record | None = None

    def summary(
        self, quantiles: tuple[float, ...] = risk.QUANTILES, level: float = 0.95
    ) -> risk.Summary:
        """Statistics over the paths, with standard errors. `level` is the shortfall's."""
        if not all(0 <= quantile <= 1 for quantile in quantiles):
            raise ValueError(f"quantiles must lie between 0 and 1, not {quantiles}")
        return _summary(self._replace(record=None), tuple(quantiles), level)


def hedge(
    contract: Option,
    market: BlackScholes,
    *,
    key: Any = 0,
    paths: int = 10_000,
    rebalances: int | None = None,
    world: Any = None,
    cost: Number = 0.0,
    strategy: strategies.Strategy = strategies.delta,
    record: bool = False,
    method: Method | None = None,
    step: float | None = None,
    states: int | None = None,
    chunk: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> Hedge:
    """Sell `contract` at its price in `market`, and hedge it on each of `paths` paths.

    There are `rebalances` evenly spaced trades (252 by default), the first today and none at
    maturity. Each pays `cost` times the value traded. The account earns the market's rate and
    dividend yield. The returns come from `world`: a market, whose rate less its yield is the
    drift, or evenly spaced closes from today to maturity, with a row per path.

    `record=True` keeps the paths. `method` prices the premium, `step` bounds the time step, and
    `states` sizes a traced clock on fixings. `progress` is told of each batch of paths done.
    """
    experiment = design(contract, market, world, strategy, cost, rebalances, step, states)
    if isinstance(experiment.world, Closes):
        paths = experiment.world.paths
    dates = experiment.rebalances + 1
    check_sizes(paths, chunk, step, (*batch_shape(experiment), dates if record else 1))
    chunk = chunk or tuning.paths_at_once(
        on_cpu=min(2048, 2 ** (_BLOCK_VALUES // dates).bit_length()), bytes_each=_PATH_BYTES * dates
    )
    words, premium = key_words(key), evaluate(contract, market, method)
    experiment = experiment.altered(premium=premium.value)

    def piece(first: int, size: int) -> Hedge:
        return _hedge(experiment, premium.status, words, first, size, chunk, bool(record))

    result = piece(0, paths) if progress is None else _in_pieces(piece, paths, progress)
    warn_unless_ok(result.status, result.pnl, "hedge")
    return result


def _in_pieces(
    piece: Callable[[int, int], Hedge], paths: int, progress: Callable[[int], None]
) -> Hedge:
    """Pieces of one size, which share a kernel. A path is the same in whichever piece it falls."""
    size = -(-paths // min(max(paths // _LEAST_PIECE, 1), _MOST_PIECES))
    pieces = []
    for first in range(0, paths, size):
        pieces.append(jax.block_until_ready(piece(first, size)))
        progress(min(size, paths - first))
    whole = pieces[0]

    def joined(*parts: Number) -> Number:
        axis = whole.status.ndim
        return jax.lax.slice_in_dim(jnp.concatenate(parts, axis), 0, paths, axis=axis)

    def by_path(result: Hedge) -> Hedge:
        record = result.record and result.record._replace(times=None)
        return result._replace(premium=None, status=None, record=record)

    result = jax.tree.map(joined, *map(by_path, pieces))
    record = whole.record and result.record._replace(times=whole.record.times)
    return result._replace(premium=whole.premium, status=whole.status, record=record)


@functools.partial(jax.jit, static_argnames=("paths", "chunk", "record"))
def _hedge(
    experiment: Experiment,
    status: Number,
    words: Number,
    first: Number,
    paths: int,
    chunk: int | None,
    record: bool,
) -> Hedge:
    def one(experiment: Experiment) -> tuple[Outcome, Number]:
        experiment, valid = sanitized(experiment)
        table, fits = experiment.table(), experiment.timeline().bound() <= MAX_STEPS
        if experiment.fixings:
            terms = experiment.terms
            fits &= lattice.needed(terms) <= experiment.states
            fits &= terms.watch.fixing_count(terms.maturity) <= experiment.fixings

        def block(indices: Number) -> Outcome:
            seen = experiment.paths(Noise(words, indices))
            return experiment.run(experiment.strategy, table, *seen, record)

        def masked(x: Number) -> Number:
            return x if x.dtype == bool else jnp.where(valid & fits, x, jnp.nan)

        outcome = jax.tree.map(masked, in_blocks(block, first, paths, chunk))
        if outcome.record is not None:
            outcome = outcome._replace(record=outcome.record._replace(times=experiment.times()))
        fault = jnp.where(fits, Status.OK, Status.OUT_OF_RANGE)
        return outcome, jnp.where(valid, fault, Status.BAD_INPUT).astype(jnp.int32)

    outcome, fault = each(one, experiment)
    return Hedge(
        jnp.broadcast_to(experiment.premium, fault.shape),
        status=jnp.where(status == Status.OK, fault, status),
        **outcome._asdict(),
    )


@functools.partial(jax.jit, static_argnames=("quantiles", "level"))
def _summary(result: Hedge, quantiles: tuple[float, ...], level: float) -> risk.Summary:
    return risk.Summary(
        risk.mean(result.pnl),
        risk.deviation(result.pnl),
        risk.quantiles(result.pnl, quantiles),
        risk.shortfall(result.pnl, level),
        *map(risk.mean, (result.turnover, result.costs, result.triggered.astype(float))),
    )
