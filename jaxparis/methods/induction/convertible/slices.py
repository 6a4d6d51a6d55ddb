"""A bond's rollback, saved on many dates for every state of its clocks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.induction.convertible import mesh
from jaxparis.methods.induction.convertible.grid import laid_out
from jaxparis.methods.induction.convertible.rights import Values
from jaxparis.methods.induction.convertible.rollback import Step, at_maturity, over_block, shift
from jaxparis.methods.induction.convertible.sizes import Sizes
from jaxparis.methods.induction.rollback import in_groups, roll_back_saving

_PARTS = 2


class BondSlices(NamedTuple):
    """`values[date, column, slice, node]` of a bond that is held on past a date's decisions.

    They are in the units of `rights.py`, at the `prices[date, node]` of `resets.py`. `shares` has
    each slice's conversion price as a share of today's.
    """

    prices: jax.Array
    values: jax.Array
    shares: jax.Array


def bond_slices(
    bond: ConvertibleBond, market: BlackScholes, sizes: Sizes, times: jax.Array
) -> BondSlices:
    """One bond on the ascending `times`, from the finer of its grids."""
    market, times = market.localized(), jnp.minimum(times, bond.maturity)
    line, nodes, clock, _ = laid_out(bond, market, sizes, _PARTS, stops=times)
    periods = in_groups(Step(line.times[:-1], line.times[1:], clock.data), line.parts)

    def take(state: tuple[Values, Values], number: jax.Array) -> tuple[Values, Values]:
        period = jax.tree.map(lambda x: x[line.last // line.parts - 1 - number], periods)
        return over_block(bond, market, line, nodes, clock, mesh.matched, state[0], period)

    values = roll_back_saving(
        take,
        (at_maturity(bond, market, nodes, clock),) * 2,
        jnp.arange(len(periods.start)),
        stops=(line.last - line.node_of(times)) // line.parts,
        keep=lambda state: state[1].value.T.astype(jnp.float32),
    )
    near = nodes.logs if nodes.near is None else nodes.near
    logs = jnp.where(times[:, None] < line.early - ROUND_OFF, near, nodes.logs)
    logs += jax.vmap(lambda time: shift(market, nodes, time))(times)[:, None]
    return BondSlices(jnp.exp(logs), values, jnp.ravel(clock.shares))
