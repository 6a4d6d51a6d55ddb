"""Avellaneda and Wu's scheme, from "Pricing Parisian-Style Options with a Lattice Method".

The equation is solved inside the barrier only. Delta is continuous across it, and the slope on the
far side follows from the values g on the barrier over the next window D. With y the depth beyond
in log price, m its drift, and F the value of firing, all discounted to today,

    ∂V/∂y (t) = ∫₀ᴰ k(s)·(g(t + s) − g(t)) ds + Q(D)·(F − g(t)),
    Q(s) = 2·φ(a) / (σ·√s) + 2·m·Φ(a) / σ²,  k(s) = −Q′(s) = φ(a) / (σ·s^(3/2)),  a = m·√s / σ.

This is the paper's equation (11), derived again in `docs/grids.md`.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.triggers import Parisian
from jaxparis.methods.induction.grids import mesh
from jaxparis.methods.induction.grids.base import GridMethod
from jaxparis.methods.induction.grids.march import march, vanilla_surface
from jaxparis.methods.induction.grids.parisian import Excursions
from jaxparis.methods.induction.grids.problem import Problem, Step
from jaxparis.methods.induction.grids.timeline import Resolution, Surface
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.special import ROOT_TWO_PI, normal_tail
from jaxparis.numerics.tridiagonal import Tridiagonal

_DAMPED_STEPS = 2
"""Crank-Nicolson damps nothing, so this many steps at each end are backward differences."""

Condition = Callable[[Number, Number], tuple[Number, Number]]
"""From the history and a node to ∂V/∂y on each barrier there, and its slope in the value there."""


class DirichletToNeumann(GridMethod):
    """European `Parisian` options watched continuously, with no dimension for the clock.

    The fine grid has about `nodes` prices and `steps` steps in time, and `clock_steps` sets how
    finely the window is integrated. With `extrapolate`, a grid half as fine removes its leading
    error. It takes curves and local volatility.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Parisian(0.1, above=130))
    >>> round(float(jp.price(option, market, jp.methods.DirichletToNeumann())), 2)
    6.23
    """

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        yield from option_obstacles(
            terms, market, clocks=(Parisian,), corridors=(Parisian,), curves=True
        )
        if market.dividends is not None:
            yield "with dated dividends"

    def solve(self, problem: Problem, resolution: Resolution) -> tuple[Number, Number]:
        terms, vanilla = problem.terms, vanilla_surface(problem, resolution)
        # The boundary condition needs a fired value that is the same at all prices. So a knock-in
        # is the vanilla, less a knock-out that pays the payoff less the rebate.
        rebate_in = terms.knocks_in * terms.rebate
        out = problem._replace(terms=terms.altered(knocks_in=0.0, rebate=terms.rebate - rebate_in))
        owed = rebate_in * problem.market.discount(terms.maturity)
        excursions = Excursions.of(out, vanilla._replace(values=vanilla.values - owed), resolution)
        condition: Condition = functools.partial(_by_kernel, excursions)
        if not problem.market.is_flat:
            condition = jax.checkpoint(functools.partial(_by_solving, excursions))
        values = excursions.today(_inside(excursions, condition))
        whole = vanilla.values[-1]
        return jnp.where(terms.knocks_in > 0, whole - values, values), whole


def _inside(excursions: Excursions, condition: Condition) -> Number:
    """The values inside the barrier at each node of the timeline."""
    problem, line = excursions.problem, excursions.line
    prices, (sides, at_barrier) = problem.prices, _barriers(problem)
    on, beyond = problem.regions(0.0)
    held = beyond | (on & excursions.is_instant)
    side = jnp.zeros_like(prices).at[at_barrier].set(sides)
    cell = jnp.where(side > 0, *mesh.spacings(prices))

    def operator(step: Step, slopes: Number) -> tuple[Tridiagonal, Number]:
        """A step's matrix, with half a cell at each barrier, and what `slopes` add there."""
        inward = step.variance * (prices / cell) ** 2
        half = jnp.where(side > 0, -inward, 0.0), 1 + inward, jnp.where(side < 0, -inward, 0.0)
        bands = (jnp.where(on, *pair) for pair in zip(half, problem.matrix(step), strict=True))
        flux = (step.variance * prices / cell + step.carry * side)[at_barrier] * slopes
        return Tridiagonal(*bands), jnp.zeros_like(prices).at[at_barrier].set(flux)

    def take(row: Any, right: Number, memory: Any) -> Any:
        (time, backward, (node, years, damped)), (history, slopes) = row, memory
        old, half = history[node - 1], Step(*(x / 2 for x in problem.step(time, years)))
        matrix, flux = operator(half, slopes)
        step, right = jax.tree.map(
            functools.partial(jnp.where, damped),
            (backward, right),
            (half, 2 * old - matrix.times(old) + flux),
        )
        slopes, response = condition(history.at[node].set(old), node)
        matrix, flux = operator(step, slopes - response * old[at_barrier])
        matrix = matrix._replace(diagonal=matrix.diagonal - operator(step, response)[1])
        right = jnp.where(held, problem.fired(time, 0.0), right + flux)
        new = matrix.holding(held).solve(right)
        return new, (history.at[node].set(new), slopes + response * (new - old)[at_barrier])

    final = excursions.vanilla.at(line.end)
    nodes = jnp.arange(1, len(line.back))
    damped = (line.order <= _DAMPED_STEPS) | (line.order > line.order.max() - _DAMPED_STEPS)
    memory = jnp.broadcast_to(final, (len(line.back), len(final))), jnp.zeros(len(sides))
    inputs = nodes, line.lengths, damped
    return march(problem, line, final, take=take, inputs=inputs, memory=memory).values


def _barriers(problem: Problem) -> tuple[Number, Number]:
    """The side of each barrier, and its node."""
    sides = [barrier.side for barrier in problem.terms.watch.barriers]
    return jnp.stack(sides), jnp.stack([jnp.argmax(on) for on, _ in problem.sides(0.0)])


def _by_kernel(excursions: Excursions, history: Number, node: Number) -> tuple[Number, Number]:
    """The boundary condition in a flat market, by quadrature."""
    problem, vanilla, resolution, window, line = excursions
    market, (sides, at_barrier), time = problem.market, _barriers(problem), line.times[node]
    drift = sides * (market.rate - market.dividend_yield - market.vol**2 / 2)

    def density(s: Number) -> Number:
        return jnp.exp(-((drift / market.vol) ** 2) * s / 2) / ROOT_TWO_PI

    def tail(s: Number) -> Number:
        escapes = drift / market.vol**2 * normal_tail(-drift * jnp.sqrt(s) / market.vol)
        return 2 * (density(s) / (market.vol * jnp.sqrt(s)) + escapes)

    def integrate(g: Surface, start: Real, end: Number) -> Number:
        """∫ k(s)·(g(t + s) − g(t + start²)) ds over roots of s from `start` to `end`.

        The root tames the kernel, and the sine tames a root in g at the far end.
        """
        points, weights = np.polynomial.legendre.leggauss(3 * resolution.clock_steps)
        angles = np.pi / 4 * (points + 1)
        roots = start + (end - start) * np.sin(angles)
        lengths = (end - start) * np.pi / 4 * weights * np.cos(angles)
        rise = g.at(time + roots**2) - g.at(time + start**2)
        kernel = 2 * density(roots[:, None] ** 2) / (market.vol * roots[:, None] ** 2)
        return lengths @ (kernel * rise)

    # Past the end of the timeline g is the vanilla's, and it has a root there.
    turn = jnp.where(line.back[node] < window, line.back[node], window)

    def early(values: Number) -> Number:
        g = Surface(line, values)
        rest = tail(turn) * (g.at(time + turn) - values[node])
        return integrate(g, 0.0, jnp.sqrt(turn)) + rest - tail(window) * g.at(time + turn)

    late = integrate(
        vanilla._replace(values=vanilla.values[:, at_barrier]), jnp.sqrt(turn), jnp.sqrt(window)
    )
    values = history[:, at_barrier]
    slopes, response = jax.jvp(early, (values,), (jnp.zeros_like(values).at[node].set(1.0),))
    return slopes + late + tail(window) * problem.fired(time + window, jnp.zeros(1)), response


def _by_solving(excursions: Excursions, history: Number, node: Number) -> tuple[Number, Number]:
    """The boundary condition where coefficients vary, and the kernel has no formula.

    The problem beyond the barrier is solved on the grid, as the paper's equations (7) and (8) do.
    """
    problem = excursions.problem
    prices, (sides, at_barrier) = problem.prices, _barriers(problem)
    on, cell = problem.regions(0.0)[0], at_barrier - (sides < 0)

    def weights(depth: Number) -> tuple[Number, Number]:
        spots = prices[at_barrier] * (1 + sides * depth)
        return mesh.stencils(prices, on, cell, spots, 4)[::-1]

    _, differences, nodes = jax.jvp(weights, (0.0,), (1.0,), has_aux=True)
    values, response = excursions.starting(history, node)
    return jnp.sum(differences * values[nodes], -1), jnp.sum(differences * response[nodes], -1)
