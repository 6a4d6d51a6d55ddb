"""The ParAsian count of steps in Li and Zhao, "Pricing Parisian Options by Generating Functions".

It is derived here from what Gaudenzi and Zanette say of it. A step is beyond the barrier if one
of its ends is strictly beyond. By the theorem of Chung and Feller, a bridge of 2m steps has 0, 2,
…, or 2m of them beyond, each in cₘ ways, so its series is (C(y) − C(x)) / (y² − x²).
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import ParAsian, Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.papers.trees import occupation, pairs
from jaxparis.methods.papers.trees.base import EvenTree, TreeRun, from_knock_out
from jaxparis.methods.papers.trees.lattice import SLACK, Lattice, entry
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.pytree import Number


class LiZhao(EvenTree):
    """European ParAsian options, by counting the steps that a binomial path spends beyond.

    The window is rounded up to whole steps. The tree is that of `GaudenziZanette`, grown from the
    barrier. It takes O(n²) time and O(n) memory, and the order is 1/n. Odd `steps` are rounded up.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.ParAsian(0.1, above=130))
    >>> round(float(jp.evaluate(option, market, jp.methods.LiZhao()).value), 2)
    5.41
    """

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return option_obstacles(terms, market, clocks=(Touch, ParAsian))

    def live_value(self, terms: Terms, market: BlackScholes, plan: TreeRun) -> Number:
        lattice = self.lattice(terms, market, plan)
        return from_knock_out(terms, lattice, functools.partial(_knock_out, lattice, plan))


def _knock_out(
    lattice: Lattice, plan: TreeRun, payoff: Callable[[Number], Number], rebate: Number
) -> Number:
    steps, times = lattice.steps, lattice.times
    count = jnp.maximum(jnp.ceil(plan.left - SLACK).astype(int), 1)
    catalans, one = occupation.catalans(lattice), 1.0 * (times == 0)
    bridges = occupation.Law(jnp.stack([one, -catalans]), jnp.stack([catalans, one]), 2)
    law = bridges.from_spot(lattice)
    beyond, inside, untouched = occupation.exits(lattice, payoff(pairs.even_levels(lattice)))
    alive = law.then_either(beyond, inside).up_to(count - 1, steps)
    # The step that fires may end on the barrier, so only the nodes before it must stay beyond.
    last_steps = lattice.stays() + lattice.returns()
    fired = law.then(last_steps).reaching(count, steps) + occupation.still_beyond(lattice, count)
    fired += jnp.where(lattice.beyond & (count <= steps), entry(lattice.arrivals(), count), 0.0)
    value = jnp.where(plan.window > 0, alive + rebate * fired, rebate * occupation.touched(lattice))
    return value + jnp.where(lattice.beyond & (count <= steps), 0.0, untouched)
