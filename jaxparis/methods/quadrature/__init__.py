"""European options watched at fixings, by exact Gaussian transitions between them."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.advance import run_clock
from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import Fixings
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.curves import LocalVol, VolCurve
from jaxparis.methods import european
from jaxparis.methods.base import Estimate, Method, check_size
from jaxparis.methods.quadrature import induction, sizes
from jaxparis.methods.quadrature.automaton import automaton, window_states
from jaxparis.methods.quadrature.induction import Dates, Grid
from jaxparis.methods.quadrature.spots import climb, each_ladder
from jaxparis.methods.scope import option_obstacles
from jaxparis.methods.sensitivities import sensitivities
from jaxparis.numerics.pytree import Number, batch_shape, static
from jaxparis.numerics.static_sizes import readable, rounded_up

__all__ = ["Quadrature"]

_CLOCKS = (Touch, Parisian, ParAsian, MovingWindow)
_LONGEST_WINDOW = 12
_LIMITS = {"fixings": (1, 2**16), "states": (1, 2**12), "nodes": (32, 2**18)}
_MOST_VALUES = 2**25
_LEAST_DEVIATION = 1e-7
"""With less noise than this in its life, the price is taken to follow its forward."""


class Quadrature(Method):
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
        if isinstance(clock, MovingWindow) and clock.of > _LONGEST_WINDOW:
            yield f"a MovingWindow of more than {_LONGEST_WINDOW} fixings"

    def sized(self, terms: Terms, market: BlackScholes) -> Self:
        clock = readable(terms.watch.clock)
        watch = terms.watch.altered(clock=clock)
        terms = terms.altered(maturity=readable(terms.maturity), watch=watch)
        market = market.altered(vol=readable(market.vol))
        count = sizes.fixings_needed(terms)
        listed = clock.monitoring.times.shape[-1] if isinstance(clock.monitoring, Fixings) else None
        fixings = self._size("fixings", count, listed, 16)
        moving = isinstance(clock, MovingWindow)
        widest = window_states(clock.of // 2 + 1, clock.of) if moving else None
        states = self._size("states", sizes.states_needed(terms, count or fixings), widest, 1)
        nodes = self.nodes or self._size(
            "nodes", sizes.nodes_needed(terms, market, count or fixings), None, 256
        )
        if states * nodes > _MOST_VALUES:
            raise ValueError(
                f"Quadrature would need {states:,} states on {nodes:,} nodes, past its limit of "
                f"{_MOST_VALUES:,} values: use MonteCarlo"
            )
        return self.altered(fixings=fixings, states=states, nodes=nodes)

    def _size(self, name: str, needed: int | None, bound: int | None, least: int) -> int:
        """The setting if it is given and will do; else what is `needed`, or its `bound`."""
        given, most = getattr(self, name), _LIMITS[name][1]
        if given is not None:
            if needed is not None and needed > given:
                raise ValueError(f"Quadrature.{name} must be at least {needed:,}, not {given}")
            return given
        size = needed or bound
        if size is None:
            raise ValueError(
                f"Quadrature cannot read its {name} from traced inputs: "
                f"pass method=Quadrature({name}=...), with the most that any contract needs"
            )
        if size > most:
            raise ValueError(
                f"Quadrature would need {size:,} {name}, past its limit of {most:,}: use MonteCarlo"
            )
        # Spare fixings are skipped at no cost, so their sizes can be far apart.
        return rounded_up(size, least, (1,) if name == "fixings" else (1, 1.5))

    def estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        if 0 in (shape := batch_shape(terms, market)):
            return Estimate(jnp.zeros(shape), jnp.zeros(shape))
        leg, error, fits = each_ladder(self._surviving_leg, terms, market)
        whole = european.vanilla(terms, market)
        owed = terms.knocks_in * terms.rebate * market.discount(terms.maturity)
        value = european.by_parity(terms, market, whole, whole - leg - owed)
        decided = european.is_decided(terms, market)
        error = (jnp.where(decided, 0.0, error) + 1e-13) * european.legs_size(terms, market)
        return Estimate(value, error, fits | decided)

    def _surviving_leg(self, terms: Terms, market: BlackScholes, spots: Number) -> Estimate:
        """One contract at a list of spots, with its error as a share of the legs' size."""
        assert self.fixings and self.states and self.nodes
        count = terms.watch.fixing_count(terms.maturity)
        clock = automaton(terms.watch.clock, count, self.states)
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
        return Estimate(
            jnp.where(still, still_leg, leg),
            jnp.where(still, doubtful, induction.relative_error(dates, self.nodes)),
            jnp.broadcast_to(clock.fits & (count <= self.fixings), spots.shape),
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
            theta = _theta(terms, market, estimate.value, delta, gamma)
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


def _theta(
    terms: Terms, market: BlackScholes, price: Number, delta: Number, gamma: Number
) -> Number:
    """Theta from the Black-Scholes equation, which holds until the next fixing."""

    def accrued(time: Number) -> tuple[Number, Number, Number]:
        return market.discount(time), market.carry(time), market.variance(time)

    decay, carry, variance = jax.jvp(accrued, (0.0,), (1.0,))[1]
    spot = market.spot
    theta = -decay * price - carry * spot * delta - variance * spot**2 * gamma / 2
    return jnp.where(european.is_decided(terms, market) & (terms.rebate_at_trigger > 0), 0.0, theta)
