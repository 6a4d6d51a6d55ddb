"""A hedging policy learned from simulated paths.

A small network sets a no-trade band around the delta. The position then depends on the one before
it only by clipping, which trains in a few hundred steps.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Option
from jaxparis.hedging import strategies
from jaxparis.hedging.closes import Closes
from jaxparis.hedging.design import design
from jaxparis.hedging.experiment import Experiment
from jaxparis.hedging.risk import expected_shortfall
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.numerics.draws import key_words
from jaxparis.numerics.pytree import Node, Number, batch_shape, number
from jaxparis.numerics.rules import POSITIVE, check_count
from jaxparis.pricing import price
from jaxparis.simulation import check_sizes

_FEATURES = 6
_HIDDEN = 16
_MOST_STEPS = 1_000_000
_FIRST_WIDTH = 0.05
_TRAINING = 0x9E3779B9
"""Mixed into the key, so that `hedge` never meets the training paths, even with the same key."""


class Policy(Node):
    """A trained strategy. `units` are those of the spot, its log return, time and the delta."""

    units: Number = number(POSITIVE, axes=1)
    hidden: Number = number(axes=2)
    output: Number = number(axes=2)

    def __call__(self, state: strategies.State) -> Number:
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
        shrink, shift, width = self.output[:, :-1] @ layer + self.output[:, -1:]
        centre = state.delta * (1 - shrink / 4) + shares * shift / 10
        margin = shares * _FIRST_WIDTH * jax.nn.softplus(width)
        return jnp.clip(state.position, centre - margin, centre + margin)


def train_policy(
    contract: Option,
    market: BlackScholes,
    *,
    key: Any = 0,
    paths: int = 512,
    rebalances: int | None = None,
    world: Any = None,
    cost: Number = 0.0,
    risk: Callable[[Number], Number] = expected_shortfall,
    steps: int = 200,
    learning_rate: float = 0.05,
) -> Policy:
    """The policy that minimises `risk(pnl)` for one option, by Adam on `paths` new paths a step.

    The other arguments are those of `hedge`, to which the result goes as `strategy=`.
    """
    experiment = design(contract, market, world, strategies.delta, cost, rebalances, None, None)
    if shape := batch_shape(experiment):
        raise ValueError(f"train_policy takes one option in one market, not a batch of {shape}")
    check_sizes(paths, None, None, (experiment.rebalances, _HIDDEN))
    check_count("steps", steps, _MOST_STEPS)
    if not learning_rate > 0:
        raise ValueError(f"learning_rate must be positive, not {learning_rate}")
    if not callable(risk):
        raise ValueError(f"risk must be a function of the profits, not {risk!r}")
    experiment = experiment.altered(premium=price(contract, market))
    return _train(experiment, key_words(key), learning_rate, paths, steps, risk)


@functools.partial(jax.jit, static_argnames=("paths", "steps", "risk"))
def _train(
    experiment: Experiment,
    words: Number,
    learning_rate: float,
    paths: int,
    steps: int,
    risk: Callable[[Number], Number],
) -> Policy:
    import optax

    table, units = experiment.table(), _units(experiment)
    words = words ^ jnp.uint32(_TRAINING)
    optimizer = optax.adam(optax.cosine_decay_schedule(learning_rate, steps, alpha=0.02))

    def policy(weights: dict[str, Number]) -> Policy:
        return Policy.unchecked(units=units, **weights)

    def update(state: Any, index: Number) -> tuple[Any, None]:
        weights, moments = state
        indices = index * paths + jnp.arange(paths)
        if isinstance(experiment.world, Closes):
            indices %= experiment.world.paths
        seen = experiment.paths(Noise(words, indices))

        def loss(weights: dict[str, Number]) -> Number:
            return risk(experiment.run(policy(weights), table, *seen, False).pnl)

        # Adam's small constant must not depend on the currency.
        slopes = jax.tree.map(lambda x: x / (units[0] * units[3]), jax.grad(loss)(weights))
        changes, moments = optimizer.update(slopes, moments)
        return (optax.apply_updates(weights, changes), moments), None

    hidden = jax.random.normal(jax.random.wrap_key_data(words), (_HIDDEN, _FEATURES)) / 2
    weights = {"hidden": hidden, "output": jnp.zeros((3, _HIDDEN + 1))}
    (weights, _), _ = jax.lax.scan(update, (weights, optimizer.init(weights)), jnp.arange(steps))
    return policy(weights)


def _units(experiment: Experiment) -> Number:
    terms, market = experiment.terms, experiment.market
    deviation = jnp.sqrt(market.variance(terms.maturity))
    shares = jnp.where(terms.payoff.slope == 0, terms.scale(market.spot) / market.spot, 1.0)
    units = jnp.stack([market.spot, deviation, terms.maturity, shares])
    return jnp.where(units > 0, units, 1.0)
