"""The distances in log price that a model's grid must resolve and must span."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.markets.base import Market
from jaxparis.methods.induction.chain.jumps import JumpTable
from jaxparis.methods.induction.grids import layout
from jaxparis.methods.induction.tails import growth, tail_reach
from jaxparis.numerics.perturbation import frozen

_LOG_PROBES = np.arange(-2.0, 16.0, 0.5)
_TAIL = 1e-7
"""The chance that jumps carry the price from the grid's edge to a strike, over the life."""
_FINEST = 1e-3
_WITHOUT_DIFFUSION = 0.02
"""With jumps alone, the value is not smooth at a barrier on any scale. This is the one resolved."""
_LOW_VARIANCE = 0.4
"""A stochastic variance lingers near zero, where values bend over this share of the usual width."""


def _width(market: Market, time: jax.Array) -> jax.Array:
    """That of the peak of the log price's law: the deviation, if the law is normal."""
    decay = -market.log_characteristic(np.exp(_LOG_PROBES) + 0j, time).real
    rising = jax.lax.cummax(jnp.log(jnp.maximum(decay, 1e-300)))
    return jnp.exp(-jnp.interp(np.log(0.5), rising, _LOG_PROBES))


def laid_out(terms: Terms, market: Market, cells: int) -> tuple[JumpTable | None, jax.Array]:
    """The model's jumps, if it has any, and the two nested `layout.grids`."""
    jumps = JumpTable.of(market) if market.has_jumps else None
    return jumps, layout.grids(terms, market, cells, _scales(*frozen((terms, market))))


def _scales(terms: Terms, market: Market) -> layout.Scales:
    life = terms.maturity
    deviation = jnp.sqrt(market.typical_variance(life))
    spread = finest = jnp.maximum(_width(market, life), deviation / 4)
    if terms.watch is not None:
        finest = _width(market, life * layout.finest_time(terms))
    if market.variance_process is not None:
        spread, finest = _LOW_VARIANCE * spread, _LOW_VARIANCE * finest
    elif terms.watch is not None and terms.watch.is_continuous:
        finest = jnp.where(
            market.brownian_vol > 0, finest, jnp.minimum(finest, _WITHOUT_DIFFUSION * spread)
        )
    reach = layout.reach(jnp.maximum(deviation, 0.75 * market.highest_vol * jnp.sqrt(life)))
    if market.has_jumps:

        def tail(way: jax.Array) -> jax.Array:  # Cash counts most below, and the share above.
            return tail_reach(market, life, deviation, tilt=(1 + way) / 2, way=way, tail=_TAIL)[0]

        furthest = jax.vmap(tail)(jnp.array([-1.0, 1.0])).max()
        reach = jnp.maximum(reach, furthest + abs(growth(market) * life))
    return layout.Scales(spread, jnp.maximum(finest, _FINEST * spread), reach)
