"""From the values on a grid, or on the path without noise, to the figures at each spot."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import Schedule
from jaxparis.contracts.watch import Barrier, Watch, each_part
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import deterministic, european
from jaxparis.methods.induction.boundary import Boundary, near_boundary
from jaxparis.methods.induction.grids import layout, mesh
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.methods.induction.ladders import Reading
from jaxparis.numerics.autodiff import jet
from jaxparis.numerics.pytree import Number

_STENCIL = 6


def _is_decided(terms: Terms, market: BlackScholes, spots: Number) -> Number:
    """Whether the trigger has fired at each spot, or does today. No trigger counts as fired."""
    if terms.watch is None:
        return jnp.ones(spots.shape, bool)
    return jnp.broadcast_to(european.is_decided(terms, market.altered(spot=spots)), spots.shape)


def _settled(
    terms: Terms, market: BlackScholes, spots: Number, value: Number
) -> tuple[Number, Number]:
    """The value once knock-outs that have fired get their rebate, and whether to exercise today."""
    may_exercise = jnp.asarray(terms.american)
    if terms.watch is not None:
        decided, is_out = _is_decided(terms, market, spots), terms.knocks_in == 0
        rebate = european.by_parity(terms, market.altered(spot=spots), 0.0, 0.0)
        value = jnp.where(decided & is_out, rebate, value)
        may_exercise &= decided != is_out
    pays = terms.payoff(spots)
    exercised = may_exercise & (pays > 0) & (pays >= value * (1 - 1e-10))
    return jnp.where(exercised, pays, value), exercised


def interpolated(
    problem: Problem, live: Number, whole: Number, spots: Number, order: int
) -> Reading:
    """The values at `spots`, by polynomials that cross no barrier and no exercise boundary."""
    terms, market, prices = problem
    breaks, located = jnp.zeros((2, len(prices)), bool), spots
    columns = jnp.stack([live, whole])
    if terms.american:
        floors = jnp.stack(
            [problem.live_floor(0.0) if terms.watch else problem.floor(0.0), problem.floor(0.0)]
        )
        breaks = binds = columns <= floors * (1 + 1e-10)
    if terms.watch is not None and terms.watch.is_continuous:
        breaks = breaks.at[0].set(breaks[0] | problem.regions(0.0)[0])
        for barrier in terms.watch.barriers:
            # Round-off must not put a spot on the barrier into the cell on its other side.
            level, way = barrier.level_at(), jnp.where(barrier.beyond(spots), 1, -1) * barrier.side
            near = abs(spots - level) < mesh.ON_LEVEL * spots
            located = jnp.where(near, spots * (1 + 2 * mesh.ON_LEVEL * way), located)
    cell, decided = mesh.cell_of(prices, located), _is_decided(terms, market, spots)

    def value(spots: Number) -> tuple[Number, Number]:
        def column(values: Number, breaks: Number) -> Number:
            nodes, weights = mesh.stencils(prices, breaks, cell, spots, _STENCIL)
            return jnp.sum(weights * values[nodes], axis=-1)

        with_trigger, without = jax.vmap(column)(columns, breaks)
        return _settled(terms, market, spots, jnp.where(decided, without, with_trigger))

    values, exercised = jet(value, spots, order)
    if not terms.american:
        return Reading(values, jnp.zeros_like(spots), exercised)
    pays = exercised & jnp.stack([~decided, decided])
    error, boundary = near_boundary(problem, columns, binds, values, spots, pays)
    return Reading(values, error, exercised, boundary=boundary)


def noiseless(
    terms: Terms, market: BlackScholes, spots: Number, order: int, deviation: Number, fixings: int
) -> Reading:
    """The values on the path without noise. Moving the path and the barriers shows what that loses.

    Moves of four deviations find a kink or a jump, and those of eight stand for the tails. The
    time in a corridor does not move with the path, so the corridor is widened by four as well.
    """

    def value(spots: Number, terms: Terms = terms) -> tuple[Number, Number]:
        at_spot = jax.vmap(lambda x: deterministic.values(terms, market.altered(spot=x), fixings))
        live, whole = at_spot(spots)
        return _settled(
            terms, market, spots, jnp.where(_is_decided(terms, market, spots), whole, live)
        )

    def moved(move: Number) -> tuple[Number, Number]:
        return value(*jax.lax.stop_gradient((spots * (1 + move[0]), _widened(terms, move[1]))))

    moves = deviation * np.array([[0, 0], [-4, 0], [4, 0], [-8, 0], [8, 0], [0, -2], [0, 2]])
    (middle, down, up, far_down, far_up, narrow, wide), exercised = jax.vmap(moved)(moves)
    error = abs(down - 2 * middle + up) + 1e-4 * abs(far_down - 2 * middle + far_up)
    # Noise also holds a path at a barrier, as if that lay further by the variance over the drift.
    drift = jax.lax.stop_gradient(abs(market.carry(terms.maturity)))
    lingering = deviation / jnp.maximum(jnp.maximum(drift, deviation), 1e-300)
    error += abs(narrow - 2 * middle + wide) + abs(wide - narrow) / 4 * lingering
    error += 1e-13 * european.legs_size(terms, market.altered(spot=spots))
    values = jet(value, spots, order)[0]
    boundary = Boundary(*jnp.zeros((3, *spots.shape))) if terms.american else None
    return Reading(values, error, exercised[0], rough=values, boundary=boundary)


def _widened(terms: Terms, share: Number) -> Terms:
    """The terms with each barrier moved outwards by this share of its level."""

    def widen(barrier: Barrier) -> Barrier:
        level, factor = barrier.level, 1 + barrier.side * share
        if isinstance(level, Schedule):
            return barrier.altered(level=level.altered(values=level.values * factor))
        return barrier.altered(level=level * factor)

    def widen_all(watch: Watch) -> Watch:
        return watch.altered(barriers=tuple(map(widen, watch.barriers)))

    return terms.altered(watch=each_part(widen_all, terms.watch))


def smearing(problem: Problem, live: Number, whole: Number, spots: Number, cells: int) -> Number:
    """The error from a drift that carries a kink or a jump across many cells.

    Both grids then smear it alike, so their difference does not show it. It is a share of how
    far the values bend near the spot, and that share grows fast with the drift. A spot off the
    grid inherits the bend at its edge.
    """
    (terms, market, prices), live, whole = jax.lax.stop_gradient((problem, live, whole))
    deviation = layout.deviation(terms, market)
    drift = abs(market.carry(terms.maturity)) / deviation
    reach = jnp.minimum(deviation * (1 + (drift / 10) ** 2), 0.3)
    spots = jax.lax.stop_gradient(spots)
    centres = jnp.clip(spots, prices[1], prices[-2])  # The end cells are wide, and linear.
    near = centres * (1 + reach * np.arange(-2, 3)[:, None])
    cell = mesh.cell_of(prices, near)
    share = (near - prices[cell]) / (prices[cell + 1] - prices[cell])
    both = jnp.stack([live, whole])
    values = both[:, cell] + share * (both[:, cell + 1] - both[:, cell])
    bends = abs(jnp.diff(values, 2, axis=1)).max(axis=1)
    bend = jnp.where(_is_decided(terms, market, spots), bends[1], bends[0])
    return bend * jnp.maximum(spots / centres, 1.0) * jnp.minimum((drift**2 / cells) ** 2, 1.0)
