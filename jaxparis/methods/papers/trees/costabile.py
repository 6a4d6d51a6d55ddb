"""The forward count of the paths that outlive a Parisian trigger, and Boyle and Lau's steps.

The count is from Costabile, "A Combinatorial Approach for Pricing Parisian Options", as the
lecture notes give it. Counting the survivors at every node beyond the barrier takes O(n³). They
matter only where they come back inside, which is the O(n²) of Lyuu and Wu, "An Improved
Combinatorial Approach for Pricing Parisian Options".
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Option, Terms
from jaxparis.contracts.triggers import CountingTrigger, Parisian, Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.papers.trees.base import SpotTree, TreeRun, from_knock_out
from jaxparis.methods.papers.trees.lattice import SLACK, Lattice, entry
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.pytree import Number
from jaxparis.numerics.rules import COUNT, is_traced


class Costabile(SpotTree):
    """European Parisian options, by counting the surviving paths of the binomial tree.

    A path is out once it has stayed on or beyond the barrier for the window, rounded up to whole
    steps. It takes O(n²) time and O(n) memory, and the order is 1/√n. With one step more than
    `boyle_lau_steps` gives, a level lies just inside the barrier, and the order is 1/n.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Parisian(0.1, above=130))
    >>> round(float(jp.evaluate(option, market, jp.methods.Costabile()).value), 1)
    6.1
    """

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return option_obstacles(terms, market, clocks=(Touch, Parisian))

    def live_value(self, terms: Terms, market: BlackScholes, plan: TreeRun) -> Number:
        lattice = self.lattice(terms, market, plan)
        window, left = (jnp.ceil(x - SLACK).astype(int) for x in (plan.window, plan.left))
        return from_knock_out(terms, lattice, functools.partial(_knock_out, lattice, window, left))


def _knock_out(
    lattice: Lattice,
    window: Number,
    left: Number,
    payoff: Callable[[Number], Number],
    rebate: Number,
) -> Number:
    """Roll the survivors forward. Those that reach the barrier are held until they come back."""
    steps, times, levels = lattice.steps, lattice.times, lattice.levels
    outside = lattice._replace(
        levels=levels._replace(shares=jnp.where(levels.roots >= 0, levels.shares, 0.0))
    )
    comebacks = jnp.where(times < window, lattice.ballot(times + 1, 1, -1), 0.0)
    first_comebacks = jnp.where(times <= left, outside.arrivals(-1), 0.0)

    def step(before: Number, state: tuple[Number, Number]) -> tuple[Number, Number]:
        time, (alive, held) = before + 1, state
        nodes = lattice.nodes(time)
        alive = lattice.forward(alive)
        alive += jnp.where(nodes == -1, comebacks @ held + first_comebacks[time], 0.0)
        # A path that arrives too late to fill the window needs no more watching.
        watched = time + window <= steps
        arrived = jnp.where(watched & (nodes[0] % 2 == 0), entry(alive, -nodes[0] // 2), 0.0)
        return jnp.where(watched & (nodes == 0), 0.0, alive), jnp.append(arrived, held[:-1])

    inside = jnp.pad(levels.shares - outside.levels.shares, (0, lattice.size))
    alive, held = jax.lax.fori_loop(0, steps, step, (inside, jnp.zeros_like(inside)))
    time = jnp.minimum(left, steps)
    never_back = outside.untouched(time, lattice.nodes(time), wall=-1)
    fired = held.sum() * entry(lattice.stays(), window + 1) / lattice.deeper
    fired += jnp.where(left <= steps, never_back.sum(), 0.0)
    alive += jnp.where(left <= steps, 0.0, never_back)
    return alive @ payoff(lattice.nodes(steps)) + rebate * fired


def boyle_lau_steps(option: Option, market: BlackScholes, at_least: int = 1000) -> int:
    """The first step count from `at_least` on that puts a level just beyond the barrier.

    These are the counts ⌊m²σ²T / ln²(B/S)⌋ of Boyle and Lau, "Bumping Up Against the Barrier with
    the Binomial Method". The barrier, the maturity, the spot and the vol must be single numbers.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Touch(above=130))
    >>> jp.methods.boyle_lau_steps(option, market)
    1025
    """
    if not isinstance(at_least, int | np.integer) or not COUNT.holds(at_least):
        raise ValueError(f"at_least must be a whole number, 1 or more, not {at_least!r}")
    if not isinstance(option, Option) or not isinstance(option.trigger, CountingTrigger):
        raise ValueError("boyle_lau_steps needs an Option with a Touch, Parisian or ParAsian")
    terms = option.terms()
    clocks = (type(terms.watch.clock),)
    for obstacle in option_obstacles(terms, market, clocks=clocks, american=True, fixings=True):
        raise ValueError(f"boyle_lau_steps has no step count for pricing {obstacle}")
    numbers = (terms.watch.barriers[0].level, terms.maturity, market.spot, market.vol)
    if is_traced(numbers) or any(np.size(x) != 1 for x in numbers):
        raise ValueError("boyle_lau_steps needs one concrete barrier, maturity, spot and vol")
    level, maturity, spot, vol = (np.asarray(x).item() for x in numbers)
    squared_distance, variance = np.log(level / spot) ** 2, vol**2 * maturity
    if squared_distance == 0 or variance == 0:
        return int(at_least)
    level_count = np.ceil(np.sqrt(at_least * squared_distance / variance) - SLACK)
    return max(int(max(level_count, 1) ** 2 * variance / squared_distance + SLACK), int(at_least))
