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
"""The share of the maturity that replaces a time of zero. Even its square root is round-off."""
_KINKS = 5
"""After this many terms have begun, the series is summed whole. The sum has poles off the real
axis, which the contour misses, but by then they weigh less than 1e-11."""
_SERIES_DENSITY = 1.45
"""Each term has a pole of higher order at θ = 0 than the last, and so needs closer nodes."""
_MOST_RANKED = 255


class _LegInputs:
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

    def invert_after_time_left(self, transform: laws.Transform, where: Real) -> Number:
        """Invert at maturity less the clock's time left. It is zero if that time is negative."""
        time = self.maturity - self.left
        slack = TIE * self.maturity
        after = jnp.where(time > slack, time, _INSTANT * self.maturity)
        return self.invert(transform, after, where & (time >= -slack))


def effort(terms: Terms, market: BlackScholes, digits: int) -> Number:
    """A rank by the inversions that a contract needs, and then by the nodes of each."""
    inputs = _LegInputs(terms, market, digits)
    nodes = contour(inputs.maturity, inputs.reach, True, digits).count
    nodes = jnp.clip(jnp.nan_to_num(nodes), 0, _MOST_RANKED)
    if not terms.watch.clock.resets:
        return nodes
    has_kinks = inputs.maturity <= (_KINKS + 1) * inputs.window
    return (2 * inputs.beyond + has_kinks) * (_MOST_RANKED + 1) + nodes


def parasian_leg(terms: Terms, market: BlackScholes, digits: int) -> Number:
    """Reach the barrier if inside, then spend the time left beyond it."""
    inputs = _LegInputs(terms, market, digits)
    (frame,) = inputs.frames
    payoff = laws.ScaledPayoff(frame, inputs.rebate, inputs.left)
    law = laws.occupation(payoff, jnp.where(inputs.beyond, frame.start, 0.0) / payoff.root)
    approach = jnp.where(inputs.beyond, 0.0, frame.start)

    def transform(theta: Number) -> Any:
        return law(theta * payoff.root) * cexp((theta - frame.drift) * approach)

    return inputs.invert_after_time_left(transform, True)


def parisian_leg(terms: Terms, market: BlackScholes, digits: int) -> Number:
    """Either stay beyond for the time left, or reach a barrier first and start afresh there."""
    inputs = _LegInputs(terms, market, digits)
    frame = inputs.frames[0]
    if terms.watch.is_corridor:
        frame = jax.tree.map(functools.partial(jnp.where, inputs.sides[0]), *inputs.frames)
    root = jnp.sqrt(inputs.left)
    start = jnp.where(inputs.beyond, frame.start, 0.0) / root

    def no_return(where: Number, struck_inside: bool = False) -> Number:
        law = laws.no_return(
            laws.ScaledPayoff(frame, inputs.rebate, inputs.left, struck_inside), start
        )
        return inputs.invert_after_time_left(lambda theta: law(theta * root), where)

    needed = jnp.any(inputs.beyond)
    if (frame.strike + frame.start).size > max(frame.strike.size, frame.start.size):
        # On a grid of strikes and spots this is the one term that does not factor, unless every
        # strike is inside the barrier.
        inside = jnp.all(frame.strike <= 0)
        stays = jax.lax.cond(inside, lambda: no_return(needed, True), lambda: no_return(needed))
    else:
        stays = no_return(needed)
    late = laws.late_return(start, frame.drift * root)
    from_barrier = _from_barrier(inputs, lambda theta: late(theta * root))
    return jnp.where(inputs.beyond, stays, 0.0) + from_barrier


def _from_barrier(inputs: _LegInputs, late: laws.Transform) -> Number:
    """The paths that reach a barrier with the clock at zero.

    They are all paths that reach it, less those that come back `late`, after the clock was full.
    From the barrier the transform is a geometric series with one more window of delay in each
    term (Dassios and Lim, "Parisian Option Pricing: A Recursive Solution for the Density of the
    Parisian Stopping Time"). A term has begun once its delay is less than the maturity. The last
    such term may have little time left, so it gets a contour of its own. That makes four
    inversions, in one compiled loop.
    """
    frames, window = inputs.frames, inputs.window
    payoffs = [laws.ScaledPayoff(frame, inputs.rebate, window) for frame in frames]
    excursions = [laws.excursion(payoff) for payoff in payoffs]
    root = payoffs[0].root
    width = -(frames[0].start + frames[1].start) if len(frames) == 2 else None

    def arrivals(theta: Number, is_late: Number) -> list[list[Number]]:
        shape = jnp.broadcast_shapes(theta.shape, *(frame.start.shape for frame in frames))
        return jax.lax.cond(
            is_late,
            lambda: _same_shapes(_late_arrivals(inputs, theta, late(theta), width), shape),
            lambda: _same_shapes(_arrivals(inputs, theta, width), shape),
        )

    def part(index: Number) -> Number:
        is_late, is_last = index >= 2, index % 2 == 1
        horizon = inputs.maturity - jnp.where(is_late, inputs.left, 0.0)
        begun = jnp.ceil(horizon / window) - 1
        sums_all = begun > _KINKS
        first = jnp.where(is_last, begun - 1, 0.0)
        stop = jnp.where(is_last, begun, begun - 1)
        time = horizon - (first + 1) * window
        # At a whole number of windows, `time` is round-off, and its sign depends on the compiler.
        has_begun = time > TIE * inputs.maturity
        active = (first >= 0) & (stop > first) & ~(sums_all & is_last) & has_begun

        def transform(theta: Number) -> Any:
            z = theta * root
            inverse = reciprocal(z)
            delay = cexp(-jnp.where(is_last, payoffs[0].drift ** 2, z * z) / 2)
            ratio = (mills(z) - inverse) * delay * (1 / ROOT_TWO_PI)
            round_trip = None if width is None else cexp(-2 * width * theta)
            series = _series(ratio, round_trip, first, stop, sums_all)
            values = [excursion(z) * inverse for excursion in excursions]
            return sum(
                shared_product(value * weight, route)
                for value, routes in zip(values, arrivals(theta, is_late), strict=True)
                for weight, route in zip(series, routes, strict=False)
            )

        needed = active & (~is_late | jnp.any(inputs.beyond))
        return inputs.invert(transform, time, needed, jnp.where(sums_all, 1.0, _SERIES_DENSITY))

    part = jax.jit(part)  # Traced once, for both its shape and the loop.
    indices = jnp.arange(4)
    zeros = jnp.zeros(jax.eval_shape(part, indices[0]).shape)
    return jax.lax.scan(lambda total, index: (total + part(index), None), zeros, indices)[0]


def _same_shapes(tree: Any, shape: tuple[int, ...]) -> Any:
    return jax.tree.map(lambda x: jnp.broadcast_to(x, shape), tree)


def _series(
    ratio: Number, round_trip: Any, first: Number, stop: Number, sums_all: Number
) -> tuple[Number, Number]:
    """The sum of (ratio·(1 + ε))ⁿ over first ≤ n < stop, or over all n, as a + bε.

    In a corridor ε is the transform of the time to cross it, and `round_trip` is ε². The sum a
    weighs the paths that first reach the barrier where the clock fires, and b those that first
    reach the other one.
    """

    def crossed(x: Number) -> Number:
        return 0.0 if round_trip is None else round_trip * x  # type: ignore[return-value]

    a = b = jnp.zeros_like(ratio)
    for n in reversed(range(_KINKS)):
        a, b = ((first <= n) & (n < stop)) + ratio * (a + crossed(b)), ratio * (a + b)
    inverse = reciprocal((1 - ratio) ** 2 - crossed(ratio**2))
    return jnp.where(sums_all, (1 - ratio) * inverse, a), jnp.where(sums_all, ratio * inverse, b)


def _arrivals(inputs: _LegInputs, theta: Number, width: Any) -> list[list[Number]]:
    """The first-passage transforms to each barrier: direct, and in a corridor via the other."""
    frames = inputs.frames
    direct = [jnp.where(s, f.start, -f.start) for f, s in zip(frames, inputs.sides, strict=True)]
    routes = [direct] if width is None else [[d, width + e] for d, e in (direct, direct[::-1])]
    return [
        [cexp(-theta * length - frame.drift * frame.start) for length in lengths]
        for frame, lengths in zip(frames, routes, strict=True)
    ]


def _late_arrivals(
    inputs: _LegInputs, theta: Number, late: Number, width: Any
) -> list[list[Number]]:
    """As `_arrivals`, negated, for the paths that return only after the clock was full."""
    late = jnp.where(inputs.beyond, -late, 0.0)
    if width is None:
        return [[late]]
    arrivals = []
    for frame, here in zip(inputs.frames, inputs.sides, strict=True):
        across = cexp((frame.drift - theta) * width)
        direct, around = (
            jnp.where(here, 1.0, across),
            jnp.where(here, cexp(-2 * width * theta), across),
        )
        arrivals.append([late * direct, late * around])
    return arrivals
