"""A hedging policy learned from simulated paths.

A small network sets a no-trade band around the delta, and one for each instrument around a share of
the units that cancel the gamma. A position then depends on the one before it only by clipping,
which trains in a few hundred steps.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxparis.contracts.option import Contract, Option
from jaxparis.execution.kernels import bounded_jit
from jaxparis.hedging import account, strategies
from jaxparis.hedging.closes import ObservedPaths
from jaxparis.hedging.design import design, training_key_words
from jaxparis.hedging.experiment import Experiment
from jaxparis.hedging.risk import expected_shortfall
from jaxparis.markets.base import Market
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.numerics.pytree import Floats, Node, Number, number
from jaxparis.numerics.rules import POSITIVE, check_count
from jaxparis.simulation import check_sizes

_FEATURES = 6
_HIDDEN = 16
_MOST_STEPS = 1_000_000
_FIRST_WIDTH = 0.05
_MOST_RATIO = 10.0
"""The gamma-neutral units of an instrument are capped at this multiple of `State.matching`."""


class Policy(Node):
    """A trained strategy. `units` are the scales of the spot, its log return, time and the delta.

    The `output` has three rows for the shares, and three for each instrument: by how much to follow
    the Greek, by how much to shift the band, and its width.
    """

    units: Floats = number(POSITIVE, axes=1)
    hidden: Floats = number(axes=2)
    output: Floats = number(axes=2)

    def __call__(self, state: strategies.State) -> jax.Array | tuple[jax.Array, jax.Array]:
        spot, deviation, life, shares = self.units
        features = jnp.broadcast_arrays(
            jnp.log(state.spot / spot) / deviation,
            2 * jnp.sqrt(state.time_left / life) - 1,
            jnp.sqrt(jnp.maximum(state.clock / life, 1e-12)) * 4,
            jnp.arcsinh(2 * state.delta / shares),
            state.triggered * 1.0,
            1.0,
        )
        layer = jnp.tanh(self.hidden @ jnp.stack(features))
        (shrink, shift, width), others = jnp.split(
            self.output[:, :-1] @ layer + self.output[:, -1:], [3]
        )
        delta, theirs = state.delta, state.instruments
        if len(others):
            if len(others) != 3 * len(state.units):
                raise ValueError(f"this policy trades {len(others) // 3} instruments")
            follow, move, band = jnp.split(others, 3)
            ratio, most = state.gamma * theirs.gamma / (theirs.gamma**2 + 1e-20), _MOST_RATIO
            neutral = jnp.clip(ratio, -most * state.matching, most * state.matching)
            # Untrained, the first instrument cancels all the gamma.
            target = neutral * (jnp.eye(len(follow), 1) + follow / 4)
            units = _banded(state.units, target, state.matching / 5, move, band)
            delta -= jnp.sum(units * theirs.delta, axis=0)
        position = _banded(state.position, delta * (1 - shrink / 4), shares, shift, width)
        return (position, units) if len(others) else position


def _banded(
    held: jax.Array, target: jax.Array, unit: jax.Array, shift: jax.Array, width: jax.Array
) -> jax.Array:
    centre, margin = target + unit * shift / 10, unit * _FIRST_WIDTH * jax.nn.softplus(width)
    return jnp.clip(held, centre - margin, centre + margin)


def train_policy(
    contract: Contract,
    market: Market,
    *,
    key: ArrayLike = 0,
    paths: int = 512,
    rebalances: int | None = None,
    world: Market | ArrayLike | None = None,
    cost: ArrayLike = 0.0,
    risk: Callable[[jax.Array], jax.Array] = expected_shortfall,
    steps: int = 200,
    learning_rate: float = 0.05,
    instruments: Sequence[Option] = (),
    instrument_costs: ArrayLike | Sequence[ArrayLike] = 0.0,
) -> Policy:
    """The policy that minimises a risk for one contract, to give to `hedge` as `strategy=`.

    Args:
        paths: the new paths at each step.
        risk: a differentiable function of the profits.
        steps: of Adam.
        learning_rate: Adam's first, which falls along a cosine.

    The other arguments are those of `hedge`.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 0.5), jp.BlackScholes(100, 0.2, 0.03)
    >>> policy = jp.train_policy(call, market, rebalances=8, cost=0.01, steps=10)
    >>> jp.hedge(call, market, paths=64, rebalances=8, cost=0.01, strategy=policy).pnl.shape
    (64,)
    """
    experiment, _ = design(
        contract,
        market,
        world=world,
        strategy=strategies.delta,
        cost=cost,
        rebalances=rebalances,
        instruments=instruments,
        instrument_costs=instrument_costs,
    )
    words = training_key_words("train_policy", experiment, key)
    check_sizes(paths, None, None, (experiment.sweep[0], _HIDDEN))
    check_count("steps", steps, _MOST_STEPS)
    if not learning_rate > 0:
        raise ValueError(f"learning_rate must be positive, not {learning_rate}")
    if not callable(risk):
        raise ValueError(f"risk must be a function of the profits, not {risk!r}")
    return _train(experiment, words, learning_rate, paths, steps, risk)


@bounded_jit("paths", "steps", "risk")
def _train(
    experiment: Experiment,
    words: Number,
    learning_rate: float,
    paths: int,
    steps: int,
    risk: Callable[[Number], Number],
) -> Policy:
    import optax

    tables, units = experiment.tables(greeks=()), _units(experiment)
    optimizer = optax.adam(optax.cosine_decay_schedule(learning_rate, steps, alpha=0.02))

    def policy(weights: dict[str, Number]) -> Policy:
        return Policy.unchecked(units=units, **weights)

    def update(state: Any, index: Number) -> tuple[Any, None]:
        weights, moments = state
        indices = index * paths + jnp.arange(paths)
        if isinstance(experiment.world, ObservedPaths):
            indices %= experiment.world.paths
        scenario = experiment.scenario(tables, Noise(words, indices))

        def loss(weights: dict[str, Number]) -> Number:
            return risk(account.run(experiment, policy(weights), scenario).pnl)

        # Adam's small constant must not depend on the currency.
        slopes = jax.tree.map(lambda x: x / (units[0] * units[3]), jax.grad(loss)(weights))
        changes, moments = optimizer.update(slopes, moments)
        return (optax.apply_updates(weights, changes), moments), None

    hidden = jax.random.normal(jax.random.wrap_key_data(words), (_HIDDEN, _FEATURES)) / 2
    rows = 3 * (1 + len(experiment.instruments))
    weights = {"hidden": hidden, "output": jnp.zeros((rows, _HIDDEN + 1))}
    (weights, _), _ = jax.lax.scan(update, (weights, optimizer.init(weights)), jnp.arange(steps))
    return policy(weights)


def _units(experiment: Experiment) -> Number:
    market, life = experiment.market, experiment.horizon

    def size(terms: Any) -> jax.Array:
        """One share for a call or a put, and for anything else as many as it is worth."""
        is_vanilla = getattr(getattr(terms, "payoff", None), "slope", 0) != 0
        return jnp.where(is_vanilla, 1.0, terms.scale(market.spot) / market.spot)

    shares = sum(abs(holding.quantity) * size(holding.terms) for holding in experiment.holdings)
    units = jnp.stack([market.spot, jnp.sqrt(market.typical_variance(life)), life, shares])
    return jnp.where(units > 0, units, 1.0)
