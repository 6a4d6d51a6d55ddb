"""The fired leg of each clock, as a sum of transforms that each have a single delay.

A delay exp(−λD) in a transform is a kink in the price at maturity D, and no contour converges
across a kink. So each delay is taken out, and its term is inverted at the time that remains.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import TIE
from jaxparis.execution.tuning import shared_product
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.formulas.frame import Frame
from jaxparis.methods.formulas.laplace import laws
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.inversion import contour, invert
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.special import ROOT_TWO_PI, cexp, mills, reciprocal

_INSTANT = 1e-28
"""The share of the maturity that stands in for no time at all. Its root is round-off."""
_KINKS = 5
"""After this many terms have begun, the series is summed whole. The sum has poles off the real
axis, which the contour misses, but by then they weigh less than 1e-11."""
_SERIES_DENSITY = 1.45
"""Each term has a pole of higher order at θ = 0 than the last, and so needs closer nodes."""
_MOST_RANKED = 255


class _Setting:
    """What the terms of one fired leg share."""

    def __init__(self, terms: Terms, market: BlackScholes, digits: int) -> None:
        watch = terms.watch
        self.frames = [Frame.of(barrier, terms, market) for barrier in watch.barriers]
        self.sides = [barrier.beyond(market.spot) for barrier in watch.barriers]
        self.beyond = watch.beyond(market.spot)
        self.rebate = laws.Rebate(terms.rebate, market.rate * terms.rebate_at_trigger)
        self.maturity, self.digits = terms.maturity, digits
        self.interest = market.rate * terms.maturity
        window, elapsed = watch.clock.span
        self.window = at_least(window, _INSTANT * terms.maturity)
        self.left = at_least(window - elapsed, _INSTANT * terms.maturity)
        self.drift, tilt = self.frames[0].drift, self.frames[0].tilt
        rebate_pole = self.drift**2 + 2 * jnp.maximum(market.rate, 0.0)
        self.reach = jnp.sqrt(jnp.maximum(rebate_pole, (self.drift + tilt) ** 2))

    def invert(
        self, transform: laws.Transform, time: Number, where: Real, density: Real = 1.0
    ) -> Number:
        """The inverse at `time`, times Girsanov's weight for that time, and discounted.

        The discount is inside the sum, or every derivative would need the sum itself again.
        """

        def integrand(theta: Number) -> Number:
            growth = (theta - self.drift) * (theta + self.drift) * (time / 2)
            return transform(theta) * cexp(growth - self.interest)

        return invert(integrand, contour(time, self.reach, where, self.digits, density))

    def once_full(self, transform: laws.Transform, where: Real) -> Number:
        """Invert a law of the depth after the clock's remaining time, maturity included."""
        time = self.maturity - self.left
        slack = TIE * self.maturity
        after = jnp.where(time > slack, time, _INSTANT * self.maturity)
        return self.invert(transform, after, where & (time >= -slack))


def effort(terms: Terms, market: BlackScholes, digits: int) -> Number:
    """A rank by the inversions that a contract needs, and then by the nodes of each."""
    setting = _Setting(terms, market, digits)
    nodes = contour(setting.maturity, setting.reach, True, digits).count
    nodes = jnp.clip(jnp.nan_to_num(nodes), 0, _MOST_RANKED)
    if not terms.watch.clock.resets:
        return nodes
    has_kinks = setting.maturity <= (_KINKS + 1) * setting.window
    return (2 * setting.beyond + has_kinks) * (_MOST_RANKED + 1) + nodes


def parasian_leg(terms: Terms, market: BlackScholes, digits: int) -> Number:
    """Reach the barrier if inside, then spend the time left beyond it."""
    setting = _Setting(terms, market, digits)
    (frame,) = setting.frames
    payoff = laws.ScaledPayoff(frame, setting.rebate, setting.left)
    law = laws.occupation(payoff, jnp.where(setting.beyond, frame.start, 0.0) / payoff.root)
    approach = jnp.where(setting.beyond, 0.0, frame.start)

    def transform(theta: Number) -> Any:
        return law(theta * payoff.root) * cexp((theta - frame.drift) * approach)

    return setting.once_full(transform, True)


def parisian_leg(terms: Terms, market: BlackScholes, digits: int) -> Number:
    """Either stay beyond for the time left, or reach a barrier first and start afresh there."""
    setting = _Setting(terms, market, digits)
    frame = setting.frames[0]
    if terms.watch.is_corridor:
        frame = jax.tree.map(functools.partial(jnp.where, setting.sides[0]), *setting.frames)
    root = jnp.sqrt(setting.left)
    start = jnp.where(setting.beyond, frame.start, 0.0) / root

    def no_return(where: Number, struck_inside: bool = False) -> Number:
        law = laws.no_return(
            laws.ScaledPayoff(frame, setting.rebate, setting.left, struck_inside), start
        )
        return setting.once_full(lambda theta: law(theta * root), where)

    needed = jnp.any(setting.beyond)
    if (frame.strike + frame.start).size > max(frame.strike.size, frame.start.size):
        # On a grid of strikes and spots this is the one term that does not factor, unless every
        # strike is inside the barrier.
        inside = jnp.all(frame.strike <= 0)
        stays = jax.lax.cond(inside, lambda: no_return(needed, True), lambda: no_return(needed))
    else:
        stays = no_return(needed)
    late = laws.late_return(start, frame.drift * root)
    afresh = _afresh(setting, lambda theta: late(theta * root))
    return jnp.where(setting.beyond, stays, 0.0) + afresh


def _afresh(setting: _Setting, late: laws.Transform) -> Number:
    """The paths that reach a barrier with the clock at zero.

    They are all paths that reach it, less those that come back `late`, after the clock was full.
    From the barrier the transform is a geometric series with one more window of delay in each
    term (Dassios and Lim, "Parisian Option Pricing: A Recursive Solution for the Density of the
    Parisian Stopping Time"). The last term to have begun may have little time left, so it gets a
    contour of its own. That makes four inversions, in one compiled loop.
    """
    frames, window = setting.frames, setting.window
    payoffs = [laws.ScaledPayoff(frame, setting.rebate, window) for frame in frames]
    excursions = [laws.excursion(payoff) for payoff in payoffs]
    root = payoffs[0].root
    width = -(frames[0].start + frames[1].start) if len(frames) == 2 else None

    def arrivals(theta: Number, is_late: Number) -> list[list[Number]]:
        shape = jnp.broadcast_shapes(theta.shape, *(frame.start.shape for frame in frames))
        return jax.lax.cond(
            is_late,
            lambda: _same_shapes(_late_arrivals(setting, theta, late(theta), width), shape),
            lambda: _same_shapes(_arrivals(setting, theta, width), shape),
        )

    def part(index: Number) -> Number:
        is_late, is_last = index >= 2, index % 2 == 1
        horizon = setting.maturity - jnp.where(is_late, setting.left, 0.0)
        begun = jnp.ceil(horizon / window) - 1
        whole = begun > _KINKS
        first = jnp.where(is_last, begun - 1, 0.0)
        stop = jnp.where(is_last, begun, begun - 1)
        time = horizon - (first + 1) * window
        # At a whole number of windows, `time` is round-off, and its sign depends on the compiler.
        has_begun = time > TIE * setting.maturity
        active = (first >= 0) & (stop > first) & ~(whole & is_last) & has_begun

        def transform(theta: Number) -> Any:
            z = theta * root
            inverse = reciprocal(z)
            delay = cexp(-jnp.where(is_last, payoffs[0].drift ** 2, z * z) / 2)
            ratio = (mills(z) - inverse) * delay * (1 / ROOT_TWO_PI)
            echo = None if width is None else cexp(-2 * width * theta)
            series = _series(ratio, echo, first, stop, whole)
            values = [excursion(z) * inverse for excursion in excursions]
            return sum(
                shared_product(value * weight, route)
                for value, routes in zip(values, arrivals(theta, is_late), strict=True)
                for weight, route in zip(series, routes, strict=False)
            )

        needed = active & (~is_late | jnp.any(setting.beyond))
        return setting.invert(transform, time, needed, jnp.where(whole, 1.0, _SERIES_DENSITY))

    part = jax.jit(part)  # Traced once, for both its shape and the loop.
    indices = jnp.arange(4)
    zeros = jnp.zeros(jax.eval_shape(part, indices[0]).shape)
    return jax.lax.scan(lambda total, index: (total + part(index), None), zeros, indices)[0]


def _same_shapes(tree: Any, shape: tuple[int, ...]) -> Any:
    return jax.tree.map(lambda x: jnp.broadcast_to(x, shape), tree)


def _series(
    ratio: Number, echo: Any, first: Number, stop: Number, whole: Number
) -> tuple[Number, Number]:
    """The sum of (ratio·(1 + ε))ⁿ over first ≤ n < stop, or over all n, as a + bε.

    In a corridor ε carries a path across it, and `echo` is ε². The sum a weighs the paths that
    first reach the barrier where the clock fires, and b those that first reach the other one.
    """

    def crossed(x: Number) -> Number:
        return 0.0 if echo is None else echo * x  # type: ignore[return-value]

    a = b = jnp.zeros_like(ratio)
    for n in reversed(range(_KINKS)):
        a, b = ((first <= n) & (n < stop)) + ratio * (a + crossed(b)), ratio * (a + b)
    inverse = reciprocal((1 - ratio) ** 2 - crossed(ratio**2))
    return jnp.where(whole, (1 - ratio) * inverse, a), jnp.where(whole, ratio * inverse, b)


def _arrivals(setting: _Setting, theta: Number, width: Any) -> list[list[Number]]:
    """For each barrier, the way to it: directly, and in a corridor by way of the other one."""
    frames = setting.frames
    direct = [jnp.where(s, f.start, -f.start) for f, s in zip(frames, setting.sides, strict=True)]
    routes = [direct] if width is None else [[d, width + e] for d, e in (direct, direct[::-1])]
    return [
        [cexp(-theta * length - frame.drift * frame.start) for length in lengths]
        for frame, lengths in zip(frames, routes, strict=True)
    ]


def _late_arrivals(
    setting: _Setting, theta: Number, late: Number, width: Any
) -> list[list[Number]]:
    """As `_arrivals`, negated, for the paths that return only after the clock was full."""
    late = jnp.where(setting.beyond, -late, 0.0)
    if width is None:
        return [[late]]
    arrivals = []
    for frame, here in zip(setting.frames, setting.sides, strict=True):
        across = cexp((frame.drift - theta) * width)
        direct, around = (
            jnp.where(here, 1.0, across),
            jnp.where(here, cexp(-2 * width * theta), across),
        )
        arrivals.append([late * direct, late * around])
    return arrivals
