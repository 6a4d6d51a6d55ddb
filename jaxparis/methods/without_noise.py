"""An option's figures and errors where its price has too little noise for a mesh."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import Schedule
from jaxparis.contracts.watch import Barrier, Watch, each_part
from jaxparis.methods import deterministic, european
from jaxparis.methods.sensitivities import greek_errors, sensitivities, unit_greeks
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Number

Figures = dict[str, jax.Array]

_MOVES = np.array([[0, 0], [-4, 0], [4, 0], [-8, 0], [8, 0], [0, -2], [0, 2]])
"""Shifts of the path and of the barriers, in deviations, that estimate the error. A shift of four
finds a nearby kink or jump, and one of eight covers the tails. Shifting the path does not change
the time that it takes to cross a corridor, so the barriers are also moved apart."""


def figures(
    terms: Terms, market: Any, spots: jax.Array, names: tuple[str, ...], fixings: int
) -> tuple[Figures, Figures]:
    """The price and Greeks on the path without noise, at each spot, and their errors."""

    def value(terms: Terms, market: Any) -> tuple[jax.Array, jax.Array]:
        return (_value(terms, market, fixings),) * 2

    def at(spot: jax.Array) -> tuple[Figures, Figures]:
        here = market.altered(spot=spot)
        price, greeks = sensitivities(value, terms, here, names)
        error = _error(*frozen((terms, here)), fixings)
        errors = greek_errors(error, greeks, greeks, unit_greeks(terms, here))
        return greeks | {"price": price}, errors | {"price": error}

    return jax.vmap(at)(spots)


def _value(terms: Terms, market: Any, fixings: int) -> jax.Array:
    live, vanilla_value = deterministic.values(terms, market, fixings)
    may_exercise, value = jnp.asarray(terms.american), vanilla_value
    if terms.watch is not None:
        is_decided, is_out = european.is_decided(terms, market), terms.knocks_in == 0
        decided = jnp.where(is_out, european.by_parity(terms, market, 0.0, 0.0), vanilla_value)
        value = jnp.where(is_decided, decided, live)
        may_exercise &= is_decided != is_out
    pays = terms.payoff(market.spot)
    return jnp.where(may_exercise & (pays > 0) & (pays >= value * (1 - 1e-10)), pays, value)


def _error(terms: Terms, market: Any, fixings: int) -> jax.Array:
    deviation = root(market.typical_variance(terms.maturity))

    def moved(move: jax.Array) -> jax.Array:
        return _value(
            _widened(terms, move[1]), market.altered(spot=market.spot * (1 + move[0])), fixings
        )

    middle, down, up, far_down, far_up, narrow, wide = jax.vmap(moved)(deviation * _MOVES)
    error = abs(down - 2 * middle + up) + 1e-4 * abs(far_down - 2 * middle + far_up)
    # Noise also holds a path at a barrier, as if that lay further by the variance over the drift.
    drift = abs(market.carry(terms.maturity))
    lingering = deviation / jnp.maximum(jnp.maximum(drift, deviation), 1e-300)
    error += abs(narrow - 2 * middle + wide) + abs(wide - narrow) / 4 * lingering
    return error + 1e-13 * european.legs_size(terms, market)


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
