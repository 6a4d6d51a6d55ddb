"""Gaudenzi and Zanette, "Fast Binomial Procedures for Pricing Parisian/ParAsian Options"."""

import functools
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import ParAsian, Parisian, Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.papers.trees import excursions, node_counts
from jaxparis.methods.papers.trees.base import EvenTree, TreeRun, from_knock_out
from jaxparis.methods.papers.trees.one_touch import backward_induction
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.pytree import Number, static
from jaxparis.numerics.rules import is_traced


class GaudenziZanette(EvenTree):
    """Parisian and ParAsian options, European or American knock-ins, with no clock in the tree.

    The binomial tree is grown from the barrier, and the price is interpolated at the spot from
    four nodes, or from three next to the barrier. Nodes are counted as in the paper's tables, not
    its text: those strictly beyond for a Parisian, and the mean of the counts with and without
    the barrier's own for a ParAsian, whose price is also interpolated in the window.

    It takes O(n²) time and O(n) memory, and the order is 1/n. Odd `steps` are rounded up.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Parisian(0.1, above=130))
    >>> round(float(jp.price(option, market, jp.methods.GaudenziZanette())), 2)
    6.24
    """

    steps: int = static(default=1600)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        clocks = (Touch, Parisian, ParAsian)
        yield from option_obstacles(terms, market, clocks=clocks, american=True)
        known = isinstance(terms, Terms) and not is_traced(terms.knocks_in)
        if known and _needs_knock_in(terms) and not np.all(terms.knocks_in):
            yield "an American knock-out with a window"

    def holds(self, terms: Terms, market: BlackScholes) -> Number:
        return super().holds(terms, market) & ((terms.knocks_in > 0) | (not _needs_knock_in(terms)))

    def rounds_window(self, terms: Terms) -> bool:
        return isinstance(terms.watch.clock, Parisian)

    def live_value(self, terms: Terms, market: BlackScholes, plan: TreeRun) -> Number:
        lattice, clock = self.lattice(terms, market, plan), terms.watch.clock
        if isinstance(clock, Touch):
            return backward_induction(terms, market, lattice)
        procedures = excursions if clock.resets else node_counts
        if not terms.american:
            return from_knock_out(
                terms, lattice, functools.partial(procedures.knock_out, lattice, plan)
            )
        vanilla_value, gain = procedures.american_knock_in(terms, lattice, plan)
        live = gain + terms.rebate * lattice.discount(lattice.steps)
        return jnp.where(european.is_decided(terms, market), vanilla_value, live)


def _needs_knock_in(terms: Terms) -> bool:
    """Whether the option is American with a window, where the paper leaves the knock-out open."""
    return terms.american and terms.watch is not None and not isinstance(terms.watch.clock, Touch)
