"""The recursion of Dassios and Lim for the density of the Parisian stopping time.

The paper is "Parisian Option Pricing: A Recursive Solution for the Density of the Parisian
Stopping Time". Time is in windows, and the log price is a Brownian motion without drift that
starts b from the barrier. The excursion that fires begins at t with the density

    g = L₀ − L₁ + L₂ − …,   Lₖ₊₁ = κ ∗ Lₖ,   κ(s) = √(s − 1) / (2πs) for s > 1.     (3.1, 3.3)

As κ is zero for a whole window, g = L₀ − κ ∗ g gives each window from those before it. That sums
the paper's series without forming its terms, which grow and cancel. Within a window, g is smooth
in u, the fourth root of the time since the window began, so it is held at Gauss nodes in u.

The price integrates g against the vanilla's value at the end of the excursion (Theorems 4.1, 4.2).
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import Parisian
from jaxparis.execution.batching import each
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.base import Estimate, Method, check_size, room
from jaxparis.methods.formulas.closed_form import ClosedForm
from jaxparis.methods.formulas.frame import Frame
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics import gauss
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number, Real, static
from jaxparis.numerics.special import ROOT_TWO_PI, normal_tail
from jaxparis.numerics.static_sizes import readable

__all__ = ["DassiosLim"]

_MOST_WINDOWS = 1024
_MAX_DRIFT = 5000.0
_MOST_EXPONENT = 600.0
_REACH = 8.0
"""Standard deviations of depth that the integrals over the firing price cover."""


class DassiosLim(Method):
    """European `Parisian` options with one barrier, watched continuously, in a flat market.

    `windows` is the most windows that a maturity holds, and is read from the inputs unless it is
    given. With `nodes` in each, the cost is O(windows² · nodes²), and the error falls faster than
    any power of `nodes`.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Parisian(0.1, above=130))
    >>> round(float(jp.price(option, market, jp.methods.DassiosLim())), 6)
    6.228471
    """

    nodes: int = static(default=40)
    windows: int | None = static(default=None)

    tolerance: ClassVar[float] = 1e-6

    def check_structure(self) -> None:
        check_size(self, "nodes", 4, 128)
        if self.windows is not None:
            check_size(self, "windows", 1, _MOST_WINDOWS)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return option_obstacles(terms, market, clocks=(Parisian,))

    def sized(self, terms: Terms, market: BlackScholes) -> Self:
        maturity, window = readable((terms.maturity, terms.watch.clock.window))
        with jax.ensure_compile_time_eval():
            needed = jnp.ceil(maturity / jnp.where(window > 0, window, np.inf) - 1e-9)
        return self.altered(windows=room(self, "windows", needed, 16, _MOST_WINDOWS, steps=(1,)))

    def estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        return each(jax.checkpoint(self._estimate), terms, market)

    def _estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        windows = self.windows or _MOST_WINDOWS
        watch, window = terms.watch, terms.watch.clock.window
        timed = terms.altered(
            watch=watch.altered(
                clock=watch.clock.altered(window=jnp.where(window > 0, window, 1.0))
            )
        )

        def value(nodes: int, terms: Terms, market: BlackScholes) -> Number:
            leg = functools.partial(_fired_leg, nodes=nodes, windows=windows)
            return european.continuous_value(terms, market, leg, _MAX_DRIFT)

        fine = value(self.nodes, timed, market)
        coarse = value(self.nodes * 3 // 4, *jax.lax.stop_gradient((timed, market)))
        size = european.legs_size(terms, market)
        settled = european.is_deterministic(terms, market, _MAX_DRIFT) | european.is_decided(
            terms, market
        )
        error = jnp.where(window > 0, abs(fine - coarse), 0.0)
        error = jnp.where(self._is_unresolved(terms, market) & ~settled, size + abs(fine), error)
        return Estimate(
            jnp.where(window > 0, fine, ClosedForm().value(terms, market)),
            error + 1e-10 * size + european.ignored_noise(terms, market, _MAX_DRIFT),
            (terms.maturity <= (windows + 1) * window) | (window == 0),
        )

    def _is_unresolved(self, terms: Terms, market: BlackScholes) -> Number:
        """Whether a strong drift hides the density from both sets of nodes.

        It may be a spike between them. Or the drift may reach a barrier so far off that the
        density without drift underflows there.
        """
        frame, window = Frame.of(terms.watch.barriers[0], terms, market), terms.watch.clock.window
        reach = abs(frame.drift) * terms.maturity + _REACH * jnp.sqrt(terms.maturity)
        is_spike = frame.drift**2 * window > (self.nodes / 4) ** 2
        underflows = -frame.start * frame.drift > 1.5 * _MOST_EXPONENT
        return is_spike | (underflows & (abs(frame.start) < reach) & (window > 0))


@functools.cache
def _convolution(nodes: int, windows: int) -> np.ndarray:
    """Block d takes a window's masses to what they give κ ∗ g at the nodes d + 1 windows on."""
    u, weights = gauss.gauss_legendre(nodes)
    points, point_weights = gauss.graded(3 * nodes)

    def block(lag: int, top: np.ndarray) -> np.ndarray:
        source = top[:, None] * points
        gap = lag + u[:, None] ** 4 - source**4
        kernel = (
            np.sqrt(np.maximum(gap, 0)) / (2 * np.pi * (gap + 1)) * top[:, None] * point_weights
        )
        return (kernel[:, None] @ gauss.interpolation(nodes, source))[:, 0] / weights

    return np.stack([block(lag, np.ones(1) if lag else u) for lag in range(windows)])


def _masses(density: Number, first_mass: Number, weights: Number) -> Number:
    """A density times quadrature weights, with the first window's total put right.

    From near the barrier, L₀ has a dip at t = 0 that is too narrow for any nodes, and that dip is
    all of its slope in b. The missing mass goes to the first node, which is all but at t = 0.
    """
    masses = density * weights
    return masses.at[0, 0].add(0.0 if first_mass is None else first_mass - masses[0].sum())


def _recursion(masses: Number) -> Number:
    """κ ∗ g = L₁ − L₂ + … at the nodes of every window, from the `masses` of L₀."""
    windows, nodes = masses.shape
    blocks = jnp.asarray(_convolution(nodes, windows))
    u, weights = gauss.gauss_legendre(nodes)

    def window(ahead: Number, masses: Number) -> tuple[Number, Number]:
        own = masses - ahead[0] * (4 * u**3 * weights)
        return jnp.pad(ahead[1:], [(0, 1), (0, 0)]) + blocks @ own, ahead[0]

    return jax.lax.scan(window, jnp.zeros_like(masses), masses)[1]


def _start_law(
    source: Callable[[Number], Number],
    total: Callable[[Number], Any],
    horizon: Number,
    nodes: int,
    windows: int,
) -> tuple[Number, Number]:
    """Times up to `horizon` and the masses of g there, for L₀ = `source` with integral `total`."""
    starts = np.arange(windows)[:, None]
    u, weights = gauss.gauss_legendre(nodes)
    later = _recursion(_masses(source(starts + u**4), total(jnp.ones(())), 4 * u**3 * weights))
    covered = horizon > starts
    length = jnp.where(covered & (horizon <= starts + 1), horizon - starts, 1.0)
    # The value at the end of the excursion is not smooth at the horizon, so nodes crowd there.
    u, weights = gauss.graded(nodes)
    series = gauss.to_chebyshev(nodes) @ later.T
    times = starts + length * u**4
    density = source(times) - gauss.chebyshev_sum(series[..., None], length**0.25 * u)
    masses = _masses(density, total(length[0, 0]), length * 4 * u**3 * weights)
    return jnp.where(covered, times, 0.0), jnp.where(covered, masses, 0.0)


def _fired_leg(terms: Terms, market: BlackScholes, nodes: int, windows: int) -> Number:
    barrier, clock = terms.watch.barriers[0], terms.watch.clock
    frame, root = Frame.of(barrier, terms, market), jnp.sqrt(clock.window)
    start, strike = frame.start / root, frame.strike / root
    drift, tilt = frame.drift * root, frame.tilt * root
    life, beyond = terms.maturity / clock.window, barrier.beyond(market.spot)
    distance = jnp.where(beyond, start, -start)
    left = at_least(clock.time_left(beyond) / clock.window, 1e-30)

    def depths(centre: Number, variance: Real) -> tuple[Number, Number]:
        """A quadrature rule for a Gaussian in the depth beyond the barrier, split at the strike."""
        reach = _REACH * jnp.sqrt(variance) + abs(tilt) * variance
        ends = jnp.stack([jnp.maximum(centre - reach, 0), jnp.maximum(centre, 0) + reach])
        lengths = (jnp.clip(strike, *ends) - ends)[:, None]
        points, weights = gauss.graded(nodes)
        rule = (ends[:, None] + lengths * points).ravel(), (abs(lengths) * weights).ravel()
        return jax.lax.stop_gradient(rule)

    def worth(time: Number, depth: Number) -> Number:
        """Today's value of the payoff less the rebate, if the trigger fires then and there."""
        fired = market.altered(spot=barrier.level * jnp.exp(tilt * depth))
        years = time * clock.window
        remaining = terms.altered(maturity=jnp.where(time <= life, terms.maturity - years, 0.0))
        paid = jnp.where(terms.rebate_at_trigger > 0, years, terms.maturity)
        payoff = market.discount(years) * european.vanilla(remaining, fired)
        return payoff - terms.rebate * market.discount(paid)

    # L₀ of (3.2). From beyond the barrier, (3.9) is that less the paths that return too late.
    def free(t: Number) -> Number:
        return jnp.exp(-(distance**2) / (2 * t)) / (2 * math.pi * jnp.sqrt(t))

    def free_total(t: Number) -> Number:
        return 2 * t * free(t) - distance * normal_tail(distance / jnp.sqrt(t)) * 2 / ROOT_TWO_PI

    def late(t: Number) -> Number:
        share = 1 - 2 * normal_tail(distance * jnp.sqrt(t / (left * (left + t))))
        return jnp.where(beyond, free(left + t) * share, 0.0)

    times, masses = _start_law(free, free_total, life - 1, nodes, windows)
    late_times, late_masses = _start_law(late, lambda t: None, life - 1 - left, nodes, windows)
    times = 1 + jnp.concatenate([times, left + late_times]).ravel()
    masses = jnp.concatenate([masses, -late_masses]).ravel()
    masses *= jnp.exp(jnp.minimum(-drift * start - drift**2 * (times - 1) / 2, _MOST_EXPONENT))
    depth, weights = depths(drift, 1.0)
    rayleigh = weights * depth * jnp.exp(-((depth - drift) ** 2) / 2)
    returned = masses @ worth(times[:, None], depth) @ rayleigh

    # The paths that stay beyond until the clock is full: φ of (4.16).
    centre = distance + drift * left
    depth, weights = depths(centre, left)
    killed = -jnp.expm1(-2 * distance * depth / left) * jnp.exp(
        -((depth - centre) ** 2) / (2 * left)
    )
    stayed = (weights * killed) @ worth(left, depth) / (ROOT_TWO_PI * jnp.sqrt(left))
    return returned + jnp.where(beyond & (left <= life * (1 + 1e-13)), stayed, 0.0)
