"""Avellaneda and Wu's boundary condition for a Parisian clock, their equation (11).

The equation is solved inside the barriers only. Delta is continuous across one, and the slope on
the far side follows from the values g on it over the next window D. With y the depth beyond in log
price, m its drift, and F the value of firing, all discounted to today,

    ∂V/∂y (t) = ∫₀ᴰ k(s)·(g(t + s) − g(t)) ds + Q(D)·(F − g(t)),
    Q(s) = 2·φ(a) / (σ·√s) + 2·m·Φ(a) / σ²,  k(s) = −Q′(s) = φ(a) / (σ·s^(3/2)),  a = m·√s / σ.

That holds for the knock-out V. The unknown here is the *fired leg*, the vanilla less V, which has
no kink at the strike, and inside is zero from T − D on. `docs/papers.md` has the derivation.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import Parisian
from jaxparis.contracts.watch import Barrier
from jaxparis.execution.batching import each
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import deterministic, european
from jaxparis.methods.base import Estimate, Method, check_size
from jaxparis.methods.papers.avellaneda_wu.diffusion import (
    ENDS,
    ImplicitStep,
    Mesh,
    TimeGrid,
    roll_back,
    scales,
    stretched,
)
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.autodiff import at_least, clip_round_off
from jaxparis.numerics.gauss import graded
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Number, Real, static
from jaxparis.numerics.special import ROOT_TWO_PI, normal_tail

_LEAST_DEVIATION = 1e-6
_MOST_DRIFT = 40.0
"""A price that drifts more deviations than this in its life is taken to have no noise."""
_INSTANT = 1e-14
"""No window is shorter than this share of the maturity."""

Vanilla = Callable[[Number, Real], Number]
"""Today's value of holding the payoff, from a price and a time."""


class DirichletToNeumann(Method):
    """European `Parisian` options watched continuously, with no dimension for the clock.

    The fine grid has `nodes` cells inside each barrier and `steps` steps in time, and `clock_steps`
    sets how finely the window is integrated. With `extrapolate`, a grid half as fine removes its
    leading error. It takes curves and local volatility.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Parisian(0.1, above=130))
    >>> round(float(jp.price(option, market, jp.methods.DirichletToNeumann())), 2)
    6.23
    """

    nodes: int = static(default=192)
    steps: int = static(default=48)
    clock_steps: int = static(default=24)
    extrapolate: bool = static(default=True)

    tolerance: ClassVar[float] = 2.5e-4
    book_sizes: ClassVar[tuple[int, ...]] = (1,)

    def check_structure(self) -> None:
        check_size(self, "nodes", 32, 16384)
        check_size(self, "steps", 4, 4096)
        check_size(self, "clock_steps", 4, 1024)
        if not isinstance(self.extrapolate, bool):
            raise ValueError(
                f"{self.name}.extrapolate must be True or False, not {self.extrapolate!r}"
            )

    def compiles_quickly(self, size: int) -> bool:
        return True

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        yield from option_obstacles(
            terms, market, clocks=(Parisian,), corridors=(Parisian,), curves=True
        )
        if market.dividends is not None:
            yield "with dated dividends"

    def estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        # Reverse mode solves each contract again, rather than keep every grid of a batch.
        value, error, rough = each(jax.checkpoint(self._price_one), terms, market)
        return Estimate(value, error, rough=rough)

    def _price_one(self, terms: Terms, market: BlackScholes) -> tuple[Number, Number, Number]:
        terms, market = jax.tree.map(jnp.asarray, (terms, market))
        market = market.localized()
        if market.has_local_vol:
            deviation = market.highest_vol * root(terms.maturity)
        else:
            deviation = root(market.variance(terms.maturity))
        drift = abs(market.carry(terms.maturity))
        is_noisy = deviation > jnp.maximum(drift / _MOST_DRIFT, _LEAST_DEVIATION)
        return jax.lax.cond(is_noisy, self._on_grids, _without_noise, terms, market, deviation)

    def _on_grids(
        self, terms: Terms, market: BlackScholes, deviation: Number
    ) -> tuple[Number, Number, Number]:
        """The value, its error and a rough value, from two nested grids."""
        # The grids may agree by chance at the spot, but not all around it as well.
        shifts = jnp.minimum(frozen(deviation), 0.5) * np.array([0.0, -0.5, 0.5, -1.0, 1.0])
        nearby = market.spot * jnp.exp(shifts)
        sizes = self.nodes // 2, self.steps // 2, self.clock_steps // 2
        coarse, fine = (
            _Grid(terms, market, *(parts * size for size in sizes)).values(nearby)
            for parts in (1, 2)
        )
        correction = (fine - coarse) / 3
        error = jnp.max(abs(correction)) * (0.5 if self.extrapolate else 1.5)
        error += (0.02 / self.nodes**2 + 0.001 / self.steps**2) * european.legs_size(terms, market)
        if not self.extrapolate:
            return fine[0], error, coarse[0]
        return clip_round_off(fine[0] + correction[0]), error, fine[0]


class _Excursion(NamedTuple):
    """A stay beyond a barrier from `start`, which pays `fired` if it lasts so many `years`.

    If it returns sooner, it pays `on_barrier` of its length.
    """

    barrier: Barrier
    start: Real
    years: Number
    fired: Real
    on_barrier: Callable[[Number], Number]

    def slope_by_kernel(self, market: BlackScholes, points: int) -> Number:
        """Equation (11), in a flat market.

        Gauss's rule in √s removes the kernel's singularity at 0. Its nodes crowd to the far end,
        where g behaves like a square root.
        """
        vol, root_years = market.vol, jnp.sqrt(self.years)
        drift = self.barrier.side * (market.rate - market.dividend_yield - vol**2 / 2)

        def density(root_time: Number) -> Number:
            return jnp.exp(-((drift * root_time / vol) ** 2) / 2) / ROOT_TWO_PI

        roots, weights = (root_years * x for x in graded(points))
        kernel = 2 * weights * density(roots) / (vol * roots**2)
        escapes = drift / vol**2 * normal_tail(-drift * root_years / vol)
        tail = 2 * (density(root_years) / (vol * root_years) + escapes)
        values = jax.vmap(self.on_barrier)(jnp.append(0.0, roots**2))
        return kernel @ (values[1:] - values[0]) + tail * (self.fired - values[0])

    def solved(self, market: BlackScholes, cells: int, steps: int) -> Callable[[Real], Number]:
        """Its value at the start by depth, as the paper's equations (7) and (8) find it."""
        level, side = self.barrier.level, self.barrier.side
        width, reach = scales(market, level, side, self.start, self.years)
        mesh = Mesh(level, side, stretched(width, reach, cells))
        line = TimeGrid(market, level, self.start, self.years, steps)
        given = jax.vmap(self.on_barrier)(self.years - line.back)
        is_barrier = jnp.arange(cells + 1) == 0

        def solve(step: ImplicitStep) -> Number:
            right = jnp.where(is_barrier, given[step.number], step.right)
            return step.matrix.holding(is_barrier).solve(right)

        final = jnp.full(cells + 1, self.fired)
        values = roll_back(market, mesh, line, final, solve)
        return functools.partial(mesh.at, values[-1])


class _Grid:
    """One contract at one resolution.

    An excursion is linear in what it pays, so the knock-out's is the vanilla's less the fired
    leg's. Solved apart, each has its square-root singularity at its own end, where the steps are
    shortest.
    """

    def __init__(
        self, terms: Terms, market: BlackScholes, cells: int, steps: int, clock_steps: int
    ) -> None:
        self.terms, self.market = terms, market
        self.cells, self.clock_steps = cells, clock_steps
        self.barriers = jax.tree.map(lambda *xs: jnp.stack(xs), *terms.watch.barriers)
        self.window = self.within_life(terms.watch.clock.window)
        last_start = self.within_life(terms.maturity - self.window)
        self.line = TimeGrid(market, self.barriers.level[0], 0.0, last_start, steps)
        self.vanilla: Vanilla = functools.partial(_lognormal_vanilla, terms, market)
        if market.has_local_vol:
            self.vanilla = _local_vanilla(terms, market, cells, 2 * steps)

    def within_life(self, years: Number) -> Number:
        maturity = self.terms.maturity
        return jnp.where(years > maturity, maturity, at_least(years, _INSTANT * maturity))

    def values(self, spots: Number) -> Number:
        """The option's value at each of `spots`."""
        terms, market, clock = self.terms, self.market, self.terms.watch.clock
        mesh = self.inside_mesh()
        inside = self.solve_inside(mesh) * (clock.window < terms.maturity)
        vanilla_value = jax.vmap(self.vanilla, (0, None))(spots, 0.0)
        distances = mesh.side * jnp.log(spots / mesh.level)
        leg = jax.vmap(mesh.at, (None, 0))(inside[-1], distances)
        can_fire, _ = deterministic.rebate_on_firing(terms, market, clock.time_left(True))

        def change_beyond(barrier: Barrier, history: Number) -> Number:
            left, depths = self.within_life(clock.time_left(True)), barrier.depth(spots)
            # These two shape gamma beyond the barrier, and more steps cost little here.
            of_vanilla, of_leg = (
                jax.vmap(excursion.solved(market, self.cells, 4 * self.clock_steps))(depths)
                for excursion in (
                    self.vanilla_excursion(barrier, 0.0, left),
                    self.leg_excursion(barrier, history, self.line.end, left),
                )
            )
            beyond = jnp.where(can_fire, vanilla_value - of_vanilla + of_leg, 0.0)
            return jnp.where(barrier.beyond(spots), beyond - leg, 0.0)

        histories = inside[:, ENDS[: len(terms.watch.barriers)]].T
        leg += jax.vmap(change_beyond)(self.barriers, histories).sum(0)
        return european.by_parity(terms, market.altered(spot=spots), vanilla_value, leg)

    def inside_mesh(self) -> Mesh:
        """A mesh from the first barrier inwards: out of reach, or to a corridor's other one."""
        first, *others = self.terms.watch.barriers
        width, reach = scales(self.market, first.level, -first.side, 0.0, self.terms.maturity)
        if not others:
            return Mesh(first.level, -first.side, stretched(width, reach, self.cells))
        upper = others[0].level
        middle = jnp.log(upper / first.level) / 2
        upper_width, _ = scales(self.market, upper, -1.0, 0.0, self.terms.maturity)
        lower_half = stretched(width, middle, self.cells)
        upper_half = 2 * middle - stretched(upper_width, middle, self.cells)[-2::-1]
        return Mesh(first.level, 1.0, jnp.concatenate([lower_half, upper_half]))

    def solve_inside(self, mesh: Mesh) -> Number:
        """The fired leg on the mesh at each step, from the last start of a full window to today."""
        back, count = self.line.back, len(self.terms.watch.barriers)
        ends = ENDS[:count]

        def outward_slope(barrier: Barrier, history: Number, number: Number) -> list[Number]:
            """The slope if this step's value on the barrier is 0, and its change per unit of it."""
            time = self.line.end - back[number]

            def vanilla(depth: Number) -> Number:
                return self.vanilla(barrier.level * jnp.exp(barrier.side * depth), time)

            def of_leg(history: Number) -> Number:
                return self.slope(self.leg_excursion(barrier, history, back[number], self.window))

            slope, response = jax.jvp(
                of_leg, (history,), (jnp.zeros_like(history).at[number].set(1),)
            )
            slope -= self.slope(self.vanilla_excursion(barrier, time, self.window))
            return [slope + _slope_at_zero(vanilla), response]

        @jax.checkpoint  # Reverse mode keeps one step's excursions at a time.
        def solve(step: ImplicitStep) -> Number:
            histories, flux = step.history.T[:count], step.flux[:count]
            slope, response = jax.vmap(outward_slope, (0, 0, None))(
                self.barriers, histories, step.number
            )
            diagonal = step.matrix.diagonal.at[ends].add(-flux * response)
            right = step.right.at[ends].add(flux * slope)
            return step.matrix._replace(diagonal=diagonal).solve(right)

        final = jnp.zeros_like(mesh.distances)
        return roll_back(self.market, mesh, self.line, final, solve)

    def vanilla_excursion(self, barrier: Barrier, start: Real, years: Number) -> _Excursion:
        """The stay that pays the rebate if it fires, and the vanilla if it returns."""
        _, rebate = deterministic.rebate_on_firing(self.terms, self.market, years + start)
        return _Excursion(
            barrier, start, years, rebate, lambda wait: self.vanilla(barrier.level, start + wait)
        )

    def leg_excursion(
        self, barrier: Barrier, history: Number, back: Number, years: Number
    ) -> _Excursion:
        """The stay that pays the fired leg if it returns, from `back` years before T − D."""

        def leg(wait: Number) -> Number:
            return self.line.at(history, back - wait)

        years = jnp.where(back < years, back, years)
        return _Excursion(barrier, self.line.end - back, years, 0.0, leg)

    def slope(self, excursion: _Excursion) -> Number:
        """An excursion's slope in the depth. Where coefficients vary, the kernel has no formula."""
        if self.market.is_flat:
            return excursion.slope_by_kernel(self.market, 3 * self.clock_steps)
        return _slope_at_zero(excursion.solved(self.market, self.cells // 2, self.clock_steps))


def _slope_at_zero(function: Callable[[Number], Number]) -> Number:
    return jax.jvp(function, (0.0,), (1.0,))[1]


def _black(terms: Terms, market: BlackScholes, price: Number, time: Real, variance: Real) -> Number:
    """Today's value of the payoff, from a `price` at `time` with this `variance` to come."""
    forward = price * jnp.exp(market.carry(terms.maturity) - market.carry(time))
    driftless = market.altered(spot=forward, vol=root(variance), rate=0.0, dividend_yield=0.0)
    undiscounted = european.vanilla(terms.altered(maturity=1.0), driftless)
    return market.discount(terms.maturity) * undiscounted


def _lognormal_vanilla(terms: Terms, market: BlackScholes, price: Number, time: Real) -> Number:
    variance = market.variance(terms.maturity) - market.variance(time)
    return _black(terms, market, price, time, variance)


def _local_vanilla(terms: Terms, market: BlackScholes, cells: int, steps: int) -> Vanilla:
    """The vanilla under a local vol, by parity from the put, which is flat at both ends."""
    payoff, maturity, spot = terms.payoff, terms.maturity, frozen(market.spot)
    widths, reaches = jax.vmap(lambda side: scales(market, spot, side, 0.0, maturity))(
        np.array([-1.0, 1.0])
    )
    width, reach = 2 * widths.max(), reaches.max()
    # The kink is on a node, unless it is out of reach.
    centre = jnp.clip(payoff.strike, spot * jnp.exp(-reach), spot * jnp.exp(reach))
    half = stretched(width, reach + frozen(abs(jnp.log(centre / spot))), cells)
    mesh = Mesh(centre, 1.0, jnp.concatenate([-half[:0:-1], half]))
    final = jnp.where(mesh.distances < 0, payoff.strike - mesh.prices, payoff.strike - centre)
    line = TimeGrid(market, spot, 0.0, maturity, steps)
    puts = roll_back(market, mesh, line, at_least(final, 0.0))

    def vanilla(price: Number, time: Real) -> Number:
        put = line.at(mesh.at(puts.T, jnp.log(price / centre)), maturity - time)
        forward = price * jnp.exp(market.carry(maturity) - market.carry(time))
        ramp = put + (payoff.side > 0) * (forward - payoff.strike)
        return market.discount(maturity) * (payoff.bend * ramp + payoff.amount)

    return vanilla


def _without_noise(
    terms: Terms, market: BlackScholes, deviation: Number
) -> tuple[Number, Number, Number]:
    """As `_on_grids`, if the trigger fires when it does on the path without noise.

    The error is what changes when the barriers move in or out by eight deviations.
    """
    vanilla_value = _black(terms, market, market.spot, 0.0, deviation**2)

    def value(shift: Number) -> Number:
        moved = (b.altered(level=b.level * jnp.exp(b.side * shift)) for b in terms.watch.barriers)
        watch = terms.watch.altered(barriers=tuple(moved))
        time = deterministic.firing_time(terms.altered(watch=watch), market, 0)
        fires, rebate = deterministic.rebate_on_firing(terms, market, time)
        return european.by_parity(
            terms, market, vanilla_value, jnp.where(fires, vanilla_value - rebate, 0.0)
        )

    values = jax.vmap(value)(deviation * np.array([0.0, -8.0, 8.0]))
    error = jnp.ptp(values) + 1e-13 * european.legs_size(terms, market)
    if market.has_local_vol:  # The deviation is then only a bound.
        error += abs(vanilla_value - _black(terms, market, market.spot, 0.0, 0.0))
    return values[0], error, values[0]
