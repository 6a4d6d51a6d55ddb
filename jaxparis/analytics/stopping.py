"""`stopping_time`: the law of the moment at which a trigger fires."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.any_of import AnyOf
from jaxparis.contracts.option import Option
from jaxparis.contracts.payoffs import Cash
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.triggers import Trigger
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.black_scholes import Market
from jaxparis.methods.base import Method
from jaxparis.numerics.autodiff import clip_round_off
from jaxparis.numerics.pytree import Number, Numbers, Real
from jaxparis.numerics.rules import NON_NEGATIVE, Condition, as_floats, enforce
from jaxparis.pricing import evaluate, prepare
from jaxparis.status import warn_unless_ok
from jaxparis.support.frames import as_table


class StoppingTime(NamedTuple):
    """The probability of having fired by each time, its slope between jumps, and a `Status`.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> round(float(jp.stopping_time(jp.Touch(above=120), market, 1.0).density), 4)
    0.2721
    """

    probability: jax.Array
    density: jax.Array
    status: jax.Array

    def __repr__(self) -> str:
        return as_table(self)


def stopping_time(
    trigger: Trigger | AnyOf, market: Market, times: Numbers, method: Method | None = None
) -> StoppingTime:
    """The risk-neutral law of the time at which `trigger` fires. `times` broadcasts.

    From beyond the barrier the probability jumps when the clock would fill, and the density
    leaves that jump out. On fixings there are only jumps, so the density is zero.

    Args:
        trigger: any with a clock.
        market: the model of the price.
        times: in years from today.
        method: by default the one that `price` would choose.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> round(float(jp.stopping_time(jp.Touch(above=120), market, 1.0).probability), 4)
    0.4127
    """
    if not isinstance(trigger, Trigger | AnyOf):
        raise ValueError(f"trigger must be a trigger such as Parisian, not {trigger!r}")
    if isinstance(trigger, SoftBarrier):
        raise ValueError("a SoftBarrier fires by degrees, so it has no stopping time")
    times = as_floats(times, "times")
    enforce(
        "stopping_time", Condition("times", NON_NEGATIVE.wording, NON_NEGATIVE.holds(times), times)
    )
    terms, method = prepare(Option(Cash(1.0), times, knock_in=trigger), market, method)
    law = _law(method, terms, market)
    warn_unless_ok(law.status, law.probability, method.name)
    return law


@bounded_jit()
def _law(method: Method, terms: Any, market: Market) -> StoppingTime:
    def probability(later: Real) -> tuple[Number, Number]:
        maturity = terms.maturity + later
        result = evaluate(terms.altered(maturity=maturity), market, method)
        return result.value / market.discount(maturity), result.status

    if terms.watch.is_continuous:
        value, density, status = jax.jvp(probability, (0.0,), (1.0,), has_aux=True)
    else:
        value, status = probability(0.0)
        density = 0 * value
    return StoppingTime(jnp.where(value > 1, 1.0, value), clip_round_off(density), status)
