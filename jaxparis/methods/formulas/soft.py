"""Soft barriers, as the mean of ordinary barriers over their range.

The share that fires is the chance that a level drawn evenly from the range is touched. The
closed forms are integrated over that level on Gauss-Legendre panels.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.triggers import Touch
from jaxparis.execution.batching import each
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.base import Estimate, Method
from jaxparis.methods.formulas.closed_form import ClosedForm
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.autodiff import elementwise
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Number

_NODES = 32
_REACH = np.array([-8.0, 0.0, 8.0])
"""The value changes with the level within this many deviations of the spot and of the forward."""


class SoftAverage(Method):
    """European options with a `SoftBarrier` watched continuously, in a flat market.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.SoftBarrier(above=120, full=140))
    >>> round(float(jp.price(option, market, jp.methods.SoftAverage())), 4)
    3.3677
    """

    tolerance: ClassVar[float] = 1e-7
    preference: ClassVar[int | None] = 5
    book_sizes: ClassVar[tuple[int, ...]] = (256,)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return option_obstacles(terms, market, clocks=(SoftBarrier,), jumps=True)

    def estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        return Estimate(*each(elementwise(_average), terms, market))


def _average(terms: Terms, market: BlackScholes) -> tuple[Number, Number]:
    (barrier,), clock = terms.watch.barriers, terms.watch.clock
    before, now = clock.shares(barrier.level, barrier.side, market.spot)
    width = clock.full - barrier.level

    def share_at(level: Number) -> Number:
        share = (level - barrier.level) / jnp.where(width == 0, 1.0, width)
        return jnp.where(share <= now, now, jnp.where(share < 1, share, 1.0))

    noise = market.vol * jnp.sqrt(terms.maturity) * _REACH
    turns = frozen(
        market.spot * jnp.exp(jnp.append(noise + market.carry(terms.maturity), noise[::2]))
    )
    cuts = jnp.concatenate(
        [now[None], jnp.sort(share_at(jnp.append(turns, terms.payoff.strike))), jnp.ones(1)]
    )
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    shares = cuts[:-1, None] + jnp.diff(cuts)[:, None] * (nodes + 1) / 2

    touch = Touch.unchecked(below=None, above=None, monitoring=None, triggered=0.0)
    hard = barrier.altered(level=barrier.level + width * shares)
    ordinary = terms.altered(watch=terms.watch.altered(barriers=(hard,), clock=touch))
    values = ClosedForm().value(ordinary, market) * jnp.diff(cuts)[:, None] * weights / 2

    late = terms.rebate * market.discount(terms.maturity) * now
    rebate = jnp.where(terms.rebate_at_trigger > 0, terms.rebate * (now - before), late)
    fired = jnp.where(terms.knocks_in > 0, now * european.vanilla(terms, market), rebate)
    # The last Legendre coefficients that the nodes resolve bound those that they do not.
    highest = np.polynomial.legendre.legvander(nodes, _NODES - 1)[:, -2:]
    error = abs(values @ highest).sum() + 1e-13 * european.legs_size(terms, market)
    return fired + values.sum(), frozen(error)
