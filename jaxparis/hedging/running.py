"""`hedge`: sell a contract and hedge it along many paths."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.option import Contract, Option
from jaxparis.execution import tuning
from jaxparis.execution.batching import each
from jaxparis.execution.cores import side_by_side, usable_cores
from jaxparis.execution.kernels import bounded_jit
from jaxparis.hedging import account, strategies
from jaxparis.hedging.account import Outcome
from jaxparis.hedging.closes import ObservedPaths
from jaxparis.hedging.derivatives import across_levels
from jaxparis.hedging.design import design
from jaxparis.hedging.experiment import Experiment
from jaxparis.hedging.results import Hedge
from jaxparis.markets.base import Market
from jaxparis.methods.base import Method
from jaxparis.methods.monte_carlo.followers import most_steps
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.methods.monte_carlo.sampling import in_blocks
from jaxparis.methods.monte_carlo.timeline import MAX_STEPS
from jaxparis.numerics.draws import key_words
from jaxparis.numerics.pytree import batch_shape, sanitized
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.undefined import any_number, nan_unless
from jaxparis.simulation import check_sizes
from jaxparis.status import Status, warn_unless_ok

_BLOCK_VALUES = 2**16
"""About the most prices, over paths and dates, that a CPU holds at a time."""
_PATH_BYTES = 256
"""About what a path takes on each date, for each contract."""
_STRATEGIES_AT_ONCE = 8
_LEAST_PIECE = 20_000
_PIECES_FOR_PROGRESS = 48


def hedge(
    contract: Contract,
    market: Market,
    *,
    key: ArrayLike = 0,
    paths: int = 10_000,
    rebalances: int | Sequence[int] | None = None,
    world: Market | ArrayLike | None = None,
    cost: ArrayLike = 0.0,
    strategy: strategies.Strategy = strategies.delta,
    record: bool = False,
    method: Method | None = None,
    step: float | None = None,
    states: int | None = None,
    chunk: int | None = None,
    progress: Callable[[int], None] | None = None,
    instruments: Sequence[Option] = (),
    instrument_costs: ArrayLike | Sequence[ArrayLike] = 0.0,
    split: bool = False,
) -> Hedge:
    """Sell `contract` at its price in `market`, and hedge it on each of many paths.

    Args:
        contract: an option, or a sum of contracts. A convertible bond on its own is bought.
        market: gives the prices and the Greeks, and the account's rate and dividend yield.
        key: a seed or a JAX key.
        paths: how many.
        rebalances: evenly spaced trades, the first today and none at maturity; 252 by default.
            A list is a sweep on the same paths, along a new first axis of the result.
        world: gives the returns. It is a market, whose rate less its yield is the drift, or evenly
            spaced closes from today to maturity, with a row for each path.
        cost: the share of the value of the shares traded that each trade pays.
        strategy: a function from a `hedging.State` to what to hold.
        record: whether to keep the paths, as `.record`.
        method: prices the premium.
        step: the longest time step, in years.
        states: the most fixings that a traced window may count.
        chunk: how many paths are drawn at once.
        progress: is told of each batch of paths done.
        instruments: European options without a trigger, traded at their prices in `market`.
        instrument_costs: as `cost`, for the premiums traded: one number, or one for each.
        split: whether to split each path's profit by cause, as `.split`.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 0.5), jp.BlackScholes(100, 0.2, 0.03)
    >>> result = jp.hedge(call, market, paths=4096, rebalances=[16, 64])
    >>> [round(float(x), 1) for x in result.pnl.std(axis=-1)]
    [1.2, 0.6]
    """
    experiment, status = design(
        contract,
        market,
        world=world,
        strategy=strategy,
        cost=cost,
        rebalances=rebalances,
        instruments=instruments,
        instrument_costs=instrument_costs,
        method=method,
        step=step,
        states=states,
    )
    if isinstance(experiment.world, ObservedPaths):
        paths = experiment.world.paths
    kept = len(experiment.fractions) * max(len(instruments), 1) if record else 1
    check_sizes(paths, chunk, step, (*batch_shape(experiment), kept))
    words = key_words(key)

    def piece(first: int, size: int) -> tuple[Outcome, jax.Array]:
        return _hedge(experiment, status, words, first, size, chunk, bool(record), bool(split))

    whole = is_traced(experiment, words)  # A trace belongs to one thread.
    outcome, status = piece(0, paths) if whole else _in_pieces(piece, paths, progress)
    if outcome.record is not None:
        times = jnp.broadcast_to(experiment.horizon, status.shape)[..., None] * experiment.fractions
        outcome = outcome._replace(record=outcome.record._replace(times=times))
    premium = -experiment.premium if isinstance(contract, ConvertibleBond) else experiment.premium
    warn_unless_ok(status, outcome.pnl, "hedge")
    return Hedge(
        premium=jnp.broadcast_to(premium, status.shape),
        status=status,
        rebalances=experiment.rebalances.astype(int) if experiment.rebalances.ndim else None,
        **outcome._asdict(),
    )


def paths_at_once(experiment: Experiment) -> int:
    """The paths in a chunk of one element of the batch."""
    dates = len(jax.eval_shape(Experiment.dates, experiment))
    return tuning.width(
        on_cpu=min(2048, max(256, 2 ** (_BLOCK_VALUES // dates).bit_length())),
        bytes_each=lambda: _PATH_BYTES * dates * len(experiment.all_holdings),
    )


def _in_pieces(
    piece: Callable[[int, int], tuple[Outcome, jax.Array]],
    paths: int,
    progress: Callable[[int], None] | None,
) -> tuple[Outcome, jax.Array]:
    """Pieces of one size, a core to each. A path is the same in whichever piece it falls."""
    cores = usable_cores()
    count = min(max(paths // _LEAST_PIECE, 1), cores if progress is None else _PIECES_FOR_PROGRESS)
    if count == 1 and progress is None:
        return piece(0, paths)
    size, pieces = -(-paths // count), []
    firsts = range(0, paths, size)
    done = side_by_side(lambda first: jax.block_until_ready(piece(first, size)), firsts, cores)
    for first, found in zip(firsts, done, strict=True):
        pieces.append(found)
        if progress is not None:
            progress(min(size, paths - first))
    outcomes, (status, *_) = zip(*pieces, strict=True)

    def joined(*parts: jax.Array) -> jax.Array:
        return jax.lax.slice_in_dim(jnp.concatenate(parts, status.ndim), 0, paths, axis=status.ndim)

    return jax.tree.map(joined, *outcomes), status


@bounded_jit("paths", "chunk", "record", "split")
def _hedge(
    experiment: Experiment,
    status: jax.Array,
    words: jax.Array,
    first: int,
    paths: int,
    chunk: int | None,
    record: bool,
    split: bool,
) -> tuple[Outcome, jax.Array]:
    def run(experiment: Experiment, words: jax.Array, first: int) -> Outcome:
        tables = experiment.tables(account.greeks_read(experiment))

        def block(indices: jax.Array) -> Outcome:
            scenario = experiment.scenario(tables, Noise(words, indices))
            return account.run(
                experiment, experiment.strategy, scenario, record=record, split=split
            )

        return in_blocks(block, first, paths, chunk or paths_at_once(experiment))

    def one(experiment: Experiment) -> tuple[Outcome, jax.Array]:
        given, (experiment, valid) = any_number(experiment), sanitized(experiment)
        fits = most_steps(experiment.followers()) <= MAX_STEPS
        for holding in experiment.holdings:
            fits &= holding.fits()

        def masked(x: jax.Array) -> jax.Array:
            return x if x.dtype == bool else nan_unless(valid & fits, x, given)

        outcome = across_levels(run, experiment, words, first)
        fault = jnp.where(fits, Status.OK, Status.OUT_OF_RANGE)
        return jax.tree.map(masked, outcome), jnp.where(valid, fault, Status.BAD_INPUT)

    # Where only the trading differs, the elements that go together share their tables and paths.
    shares = not batch_shape(*experiment.all_holdings, experiment.market, experiment.world)
    outcome, fault = each(one, experiment, width=_STRATEGIES_AT_ONCE if shares else 1)
    return outcome, jnp.where(status == Status.OK, fault, status).astype(jnp.int32)
