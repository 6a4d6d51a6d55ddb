"""European options watched at fixings, by exact Gaussian transitions between them."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.advance import run_clock
from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.curves import LocalVol, VolCurve
from jaxparis.methods import european
from jaxparis.methods.automaton import (
    LONGEST_WINDOW,
    automaton,
    fixings_needed,
    has_room,
    states_needed,
)
from jaxparis.methods.base import Estimate, check_size, room
from jaxparis.methods.ladders import LadderMethod, each_ladder
from jaxparis.methods.quadrature import induction
from jaxparis.methods.quadrature.induction import Dates, Grid
from jaxparis.methods.quadrature.ladder import climb
from jaxparis.methods.quadrature.nodes import nodes_needed
from jaxparis.methods.scope import option_obstacles
from jaxparis.methods.sensitivities import sensitivities
from jaxparis.methods.theta import option_theta
from jaxparis.numerics.pytree import Number, batch_shape, static
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import largest, readable

__all__ = ["Quadrature"]

_CLOCKS = (Touch, Parisian, ParAsian, MovingWindow)
_LIMITS = {"fixings": (1, 2**16), "states": (1, 2**12), "nodes": (32, 2**18)}
_MOST_VALUES = 2**25
_LEAST_DEVIATION = 1e-7
"""With less noise than this in its life, the price is taken to follow its forward."""


class Quadrature(LadderMethod):
    """European options watched at fixings, with any clock, on flat inputs or curves.

    `fixings` is the most fixings to come, `states` the most states of a clock, and `nodes` the
    size of the grid in log price. Each is read from the inputs unless it is given. The cost is
    their product, and the error falls faster than any power of `nodes`.
    """

    fixings: int | None = static(default=None)
    states: int | None = static(default=None)
    nodes: int | None = static(default=None)

    tolerance: ClassVar[float] = 1e-7
    preference: ClassVar[int | None] = 30

    def check_structure(self) -> None:
        for name, limits in _LIMITS.items():
            if getattr(self, name) is not None:
                check_size(self, name, *limits)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        yield from option_obstacles(
            terms,
            market,
            clocks=_CLOCKS,
            corridors=_CLOCKS,
            continuous=False,
            fixings=True,
            schedules=True,
            curves=True,
        )
        if isinstance(market, BlackScholes):
            if isinstance(market.vol, LocalVol):
                yield "with local volatility"
            if market.dividends is not None:
                yield "with dated dividends"
        clock = terms.watch.clock if isinstance(terms, Terms) and terms.watch else None
        if isinstance(clock, MovingWindow) and clock.of > LONGEST_WINDOW:
            yield f"a MovingWindow of more than {LONGEST_WINDOW} fixings"

    def sized(self, terms: Terms, market: BlackScholes) -> Self:
        terms, market = readable(terms), market.altered(vol=readable(market.vol))
        count, listed = fixings_needed(terms)
        # Spare fixings are skipped at no cost, so their sizes can be far apart.
        fixings = room(self, "fixings", count, 16, _LIMITS["fixings"][1], listed, steps=(1,))
        most = fixings if is_traced(count) else largest(count)
        needed, bound = states_needed(terms.watch.clock, most)
        states = room(self, "states", needed, 1, _LIMITS["states"][1], bound)
        nodes = self.nodes or room(
            self, "nodes", nodes_needed(terms, market, most), 256, _LIMITS["nodes"][1]
        )
        if states * nodes > _MOST_VALUES:
            raise ValueError(
                f"Quadrature would need {states:,} states on {nodes:,} nodes, past its limit of "
                f"{_MOST_VALUES:,} values: use MonteCarlo"
            )
        return self.altered(fixings=fixings, states=states, nodes=nodes)

    def estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        if 0 in (shape := batch_shape(terms, market)):
            return Estimate(jnp.zeros(shape), jnp.zeros(shape))
        leg, error = each_ladder(self._surviving_leg, terms, market)
        whole = european.vanilla(terms, market)
        owed = terms.knocks_in * terms.rebate * market.discount(terms.maturity)
        value = european.by_parity(terms, market, whole, whole - leg - owed)
        decided = european.is_decided(terms, market)
        error = (jnp.where(decided, 0.0, error) + 1e-13) * european.legs_size(terms, market)
        return Estimate(value, error, has_room(terms, self.fixings, self.states) | decided)

    def _surviving_leg(
        self, terms: Terms, market: BlackScholes, spots: Number
    ) -> tuple[Number, Number]:
        """One contract at a list of spots, with its error as a share of the legs' size."""
        assert self.fixings and self.states and self.nodes
        clock = automaton(terms.watch.clock, self.states)
        still = market.variance(terms.maturity) < _LEAST_DEVIATION**2
        noisy_terms = terms.altered(maturity=jnp.where(still, 1.0, terms.maturity))
        noisy = market.altered(vol=_unless(still, market.vol))
        dates = Dates.of(noisy_terms, noisy, self.fixings)
        cell = induction.spacing(dates, self.nodes)
        spare = self.nodes // 4 if len(spots) > 1 else 0
        size = self.nodes + spare

        def solve(centre: Number) -> Number:
            return induction.solve(noisy_terms, noisy, dates, clock, Grid(centre, cell, size))

        def read(spot: Number, centre: Number, solution: Number) -> Number:
            return induction.value_at(spot, terms, dates, Grid(centre, cell, size), solution)

        # As integers the places carry no tangent, so delta and gamma cost no further solve.
        leg = climb(solve, read, spots, jnp.round(jnp.log(spots) / cell).astype(int), spare)
        still_leg, doubtful = _along_forward(terms, market, spots, self.fixings)
        return (
            jnp.where(still, still_leg, leg),
            jnp.where(still, doubtful, induction.relative_error(dates, self.nodes)),
        )

    def greeks(
        self, terms: Terms, market: BlackScholes, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], None]:
        """One solve gives delta, gamma and theta; only the others need tangents on the grid."""

        def value(terms: Terms, market: BlackScholes) -> tuple[Number, Estimate]:
            estimate = self.estimate(terms, market)
            return estimate.value, estimate

        def slope(shift: Number) -> tuple[Number, Estimate]:
            def moved(x: Number) -> tuple[Number, Estimate]:
                return value(terms, market.altered(spot=market.spot + x))

            return jax.jvp(moved, (shift,), (1.0,), has_aux=True)[1:]

        others = tuple(name for name in names if name not in ("delta", "gamma", "theta"))
        estimate, found = sensitivities(value, terms, market, others) if others else (None, {})
        if estimate is None or others != names:
            delta, gamma, estimate = jax.jvp(slope, (0.0,), (1.0,), has_aux=True)
            theta = option_theta(terms, market, estimate.value, delta, gamma)
            found |= {"delta": delta, "gamma": gamma, "theta": theta}
        return estimate, {name: found[name] for name in names}, None


def _unless(still: Number, vol: Any) -> Any:
    """A flat vol or a curve, replaced by 100% where the grid would otherwise divide by zero."""
    if isinstance(vol, VolCurve):
        return vol.altered(vols=jnp.where(still, 1.0, vol.vols))
    return jnp.where(still, 1.0, vol)


def _along_forward(
    terms: Terms, market: BlackScholes, spots: Number, fixings: int
) -> tuple[Number, Number]:
    """The surviving leg of a price without noise, and whether what noise it has might matter."""
    times, exists = terms.watch.fixing_times(terms.maturity, fixings)
    noise = jax.lax.stop_gradient(8 * jnp.sqrt(abs(market.variance(terms.maturity))))
    shifted = spots * (1 + noise * np.array([0.0, -1.0, 1.0])[:, None])
    paths = shifted[..., None] * jnp.exp(market.carry(times))
    held = run_clock(terms.watch, times, paths)[1] & exists
    first = jnp.where(held.any(axis=-1), jnp.argmax(held, axis=-1), -1)
    paid = jnp.where(terms.rebate_at_trigger > 0, times[first[0]], terms.maturity)
    rebate = terms.rebate * (1 - terms.knocks_in) * market.discount(paid)
    owed = terms.rebate * terms.knocks_in * market.discount(terms.maturity)
    survived = european.vanilla(terms, market.altered(spot=spots)) - owed
    return jnp.where(first[0] < 0, survived, rebate), (first != first[0]).any(axis=0)
