"""Vanillas and one-touch barriers on the binomial tree, in the three ways of the lecture notes.

All three give the same European value. It converges as 1/n for a vanilla. With a barrier it
converges as 1/√n, in a saw-tooth, and as 1/n along the step counts of `boyle_lau_steps`.
"""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.papers.trees.base import SpotTree, TreeRun, from_knock_out, vanilla
from jaxparis.methods.papers.trees.lattice import ROOTS, Lattice
from jaxparis.methods.papers.trees.occupation import touched
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number, Real


class CoxRossRubinstein(SpotTree):
    """Backward induction for vanillas and one-touch barriers, European and American.

    It takes O(n²) time and O(n) memory. The order is 1/n for a vanilla and 1/√n for a barrier.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> round(float(jp.price(call, market, jp.methods.CoxRossRubinstein())), 2)
    10.45
    """

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return option_obstacles(terms, market, clocks=(None, Touch), american=True)

    def live_value(self, terms: Terms, market: BlackScholes, plan: TreeRun) -> Number:
        return backward_induction(terms, market, self.lattice(terms, market, plan))


class Reflection(SpotTree):
    """European vanillas and one-touch barriers, by counting the paths to each final node.

    It takes O(n) time and memory. The order is 1/n for a vanilla and 1/√n for a barrier.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> round(float(jp.price(call, market, jp.methods.Reflection())), 2)
    10.45
    """

    most_steps: ClassVar[int] = 1_000_000

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return option_obstacles(terms, market, clocks=(None, Touch))

    def live_value(self, terms: Terms, market: BlackScholes, plan: TreeRun) -> Number:
        lattice = self.lattice(terms, market, plan)
        if terms.watch is None:
            return vanilla(terms, lattice)

        def knock_out(payoff: Callable[[Number], Number], rebate: Number) -> Number:
            nodes = lattice.nodes(lattice.steps)
            hit = touched(lattice)
            return lattice.untouched(lattice.steps, nodes) @ payoff(nodes) + rebate * hit

        return from_knock_out(terms, lattice, knock_out)


class ForwardTracking(SpotTree):
    """European vanillas and one-touch barriers, by carrying forward the chance of a hit.

    Each node holds the weights of the paths that have hit the barrier and of those that have not.
    It takes O(n²) time and O(n) memory. The order is 1/n for a vanilla and 1/√n for a barrier.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> round(float(jp.price(call, market, jp.methods.ForwardTracking())), 2)
    10.45
    """

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return option_obstacles(terms, market, clocks=(None, Touch))

    def live_value(self, terms: Terms, market: BlackScholes, plan: TreeRun) -> Number:
        lattice = self.lattice(terms, market, plan)

        def observe(time: Real, clear: Number, hit: Number, paid: Number) -> tuple[Number, ...]:
            hits = jnp.where((lattice.nodes(time) >= 0) & (terms.watch is not None), clear, 0.0)
            return clear - hits, hit + hits, paid + hits

        def step(time: Number, state: tuple[Number, ...]) -> tuple[Number, ...]:
            clear, hit, paid = state
            return observe(time + 1, lattice.forward(clear), lattice.forward(hit), paid)

        start = jnp.pad(lattice.levels.shares, (0, lattice.size))
        nothing = jnp.zeros_like(start)
        clear, hit, paid = jax.lax.fori_loop(
            0, lattice.steps, step, observe(0, start, nothing, nothing)
        )
        payoff = lattice.levels.payoff(terms, lattice.nodes(lattice.steps))
        rebated = jnp.where(terms.rebate_at_trigger > 0, paid, hit)
        return jnp.where(
            terms.knocks_in > 0,
            hit @ payoff + terms.rebate * clear.sum(),
            clear @ payoff + terms.rebate * rebated.sum(),
        )


def backward_induction(terms: Terms, market: BlackScholes, lattice: Lattice) -> Number:
    """Roll back the vanilla, and beside it the option, which changes on the barrier."""
    # A node keeps its level two steps on, so two rows of payoffs serve every step.
    reach = lattice.size + lattice.size % 2
    levels = lattice.levels.roots[0] - reach + 2 * jnp.arange(2 * reach + ROOTS)
    payoffs = lattice.levels.payoff(terms, levels + jnp.arange(2)[:, None])

    def payoff(time: Real) -> Number:
        corner = (time % 2, (reach - time) // 2)
        return jax.lax.dynamic_slice(payoffs, corner, (1, lattice.size + ROOTS))[0]

    def exercised(time: Real, values: Number) -> Number:
        return at_least(values, payoff(time)) if terms.american else values

    def observe(time: Real, vanilla_value: Number, option: Number) -> tuple[Number, Number]:
        if terms.watch is None:
            return vanilla_value, option
        wait = jnp.where(terms.rebate_at_trigger > 0, 0, lattice.steps - time)
        fired = jnp.where(terms.knocks_in > 0, vanilla_value, terms.rebate * lattice.discount(wait))
        option = jnp.where(lattice.nodes(time) >= 0, fired, option)
        return vanilla_value, jnp.where(terms.knocks_in > 0, option, exercised(time, option))

    def step(done: Number, state: tuple[Number, Number]) -> tuple[Number, Number]:
        time, (vanilla_value, option) = lattice.steps - 1 - done, state
        return observe(time, exercised(time, lattice.back(vanilla_value)), lattice.back(option))

    final = payoff(lattice.steps)
    state = observe(lattice.steps, final, jnp.where(terms.knocks_in > 0, terms.rebate, final))
    vanilla_value, option = jax.lax.fori_loop(0, lattice.steps, step, state)
    if terms.watch is not None:
        vanilla_value = jnp.where(european.is_decided(terms, market), vanilla_value, option)
    return lattice.levels.shares @ vanilla_value[:ROOTS]
