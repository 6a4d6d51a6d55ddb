"""A hedge's derivatives, where a path's profit jumps as it crosses a level.

A pathwise derivative misses the jump. A finite difference with common random numbers captures it,
since the bump takes some paths across the level.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.contracts.payoffs import Ramp
from jaxparis.hedging.experiment import Experiment
from jaxparis.methods.induction.sizes import is_on_fixings
from jaxparis.numerics.autodiff import total
from jaxparis.numerics.differences import by_differences
from jaxparis.numerics.loops import differentiated_as
from jaxparis.numerics.perturbation import frozen, mapped_with_inputs, motion
from jaxparis.numerics.pytree import Spec, map_numbers
from jaxparis.numerics.rules import COUNT, FINITE, FLAG
from jaxparis.numerics.undefined import undefined

_STEP, _STEP_OF_A_PRICE = 0.04, 0.1
"""Relative bumps: of most inputs, and of a price per standard deviation of the log price."""
_PRICES = {"spot", "spots", "level", "values", "strike", "strikes", "below", "above", "prices"}
_PRICES |= {"call_levels", "coupon_levels"}
_SMOOTH = ("strategy", "cost", "premium")
_SIGNS, _COUNTS = {"side", "slope"}, {"window", "elapsed"}
_DATES = {"maturity", "times", "start", "end", "conversion_start", "conversion_end"}
_SPANS = {"monitoring", "step", "pause", "notice", "record"}
"""Like the dates, these would change the count of a hedge's dates, which is static."""


def across_levels(run: Callable[..., Any], experiment: Experiment, *draws: Any) -> Any:
    """`run(experiment, *draws)`, with derivatives that include the jumps at levels."""
    if all(x.sizes is None and type(x.terms.payoff) is Ramp for x in experiment.all_holdings):
        return run(experiment, *draws)

    def with_finite_differences(experiment: Experiment, *draws: Any) -> Any:
        smooth = {name: vars(experiment)[name] for name in _SMOOTH}
        rest = experiment.altered(**frozen(smooth))
        steps, non_differentiable = _bump_sizes(rest)
        jumps = by_differences(lambda x: run(*x), (rest, *draws), (steps, *draws))

        def both(own: jax.Array, other: jax.Array) -> jax.Array:
            is_amount = jnp.issubdtype(own.dtype, jnp.floating)
            return other + motion(own) + undefined(True, non_differentiable) if is_amount else other

        return jax.tree.map(both, run(frozen(experiment).altered(**smooth), *draws), jumps)

    return differentiated_as(with_finite_differences, mapped_with_inputs(run))(experiment, *draws)


def _bump_sizes(experiment: Experiment) -> tuple[Experiment, jax.Array]:
    """A bump for each input, and a zero that depends on the inputs that have no derivative."""
    deviation = jnp.sqrt(experiment.market.typical_variance(experiment.horizon))
    share, non_differentiable = _STEP_OF_A_PRICE * jnp.clip(deviation, 1e-3, 0.3), [jnp.zeros(())]
    has_fixings = any(is_on_fixings(x.terms.clocks) for x in experiment.holdings)

    def by_rule(value: jax.Array, spec: Spec) -> jax.Array:
        size = jnp.maximum(abs(value), 0.1 if spec.rule is FINITE else 1e-3)
        return jnp.where(jnp.isfinite(value) & (spec.rule not in (FLAG, COUNT)), size, 0.0)

    def by_name(path: Any, step: Any, value: Any) -> Any:
        name = getattr(path[-1], "name", "")
        if name in _DATES | _SPANS:
            non_differentiable.append(jnp.sum(motion(value)))
        # A clock on fixings counts whole closes. A step option's own `elapsed` is no clock's.
        is_count = has_fixings and name in _COUNTS and getattr(path[-2], "name", "") != "terms"
        if is_count or name in _DATES | _SPANS | _SIGNS:
            return 0 * step
        return step * (share if name in _PRICES else _STEP)

    steps = jax.tree.map_with_path(by_name, map_numbers(by_rule, experiment), experiment)
    return steps, total(non_differentiable)
