"""Vanillas and one-touch barriers, by the method of images.

One image gives the formulas of Reiner and Rubinstein, "Breaking Down the Barriers". A corridor
takes the series of Kunitomo and Ikeda, "Pricing Options with Curved Boundaries".
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.formulas.analytic import Analytic
from jaxparis.methods.formulas.frame import Frame
from jaxparis.methods.scope import option_obstacles
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.special import ROOT_TWO_PI, mills, normal_tail, weighted_mills

_MAX_DRIFT = 1e6
_ACCURACY = 1e-13
_LIFETIME = 7.0
"""Paths leave a corridor within this many squared widths, but for a chance of exp(−π²·7/2)."""
_IMAGES = 11
"""The pairs of images on each side: enough to cover eight deviations over that lifetime."""


class ClosedForm(Analytic):
    """European options with no trigger, or with a `Touch` watched continuously.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> round(float(jp.price(call, market, jp.methods.ClosedForm())), 6)
    10.450584
    """

    tolerance: ClassVar[float] = 1e-8
    preference: ClassVar[int | None] = 0

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return option_obstacles(terms, market, clocks=(None, Touch), corridors=(Touch,), jumps=True)

    def value(self, terms: Terms, market: BlackScholes) -> Number:
        if terms.watch is None:
            return european.vanilla(terms, market)
        return european.continuous_value(terms, market, _fired_leg, _MAX_DRIFT)

    def error(self, terms: Terms, market: BlackScholes) -> Number:
        error = _ACCURACY * european.legs_size(terms, market)
        if terms.watch is None:
            return error
        return error + european.ignored_noise(terms, market, _MAX_DRIFT)


def _fired_leg(terms: Terms, market: BlackScholes) -> Number:
    frame, *other = (Frame.of(barrier, terms, market) for barrier in terms.watch.barriers)
    rate = market.rate * terms.rebate_at_trigger
    if other:
        survivors, hit = _corridor(frame, other[0], terms.maturity, rate)
    else:
        survivors = _image(frame, frame.start, terms.maturity)
        survivors -= _image(frame, -frame.start, terms.maturity)
        hit = _hit(frame, -frame.start, terms.maturity, rate)
    discount = market.discount(terms.maturity)
    rebate = terms.rebate * hit * jnp.where(terms.rebate_at_trigger > 0, 1.0, discount)
    return european.vanilla(terms, market) - discount * survivors - rebate


def _corridor(lower: Frame, upper: Frame, maturity: Number, rate: Number) -> tuple[Number, Number]:
    """The mean payoff on paths that stay inside, and the discounted chance of leaving."""
    width = -(lower.start + upper.start)
    outlives = maturity > _LIFETIME * width**2
    time = jnp.where(outlives, _LIFETIME * width**2, maturity)

    def images(n: Number) -> tuple[Number, Number]:
        shift = 2 * n * width
        survivors = _image(lower, shift + lower.start, time, -width)
        survivors -= _image(lower, shift - lower.start, time, -width)
        hits = (_hit(frame, abs(shift - frame.start), time, rate) for frame in (lower, upper))
        return survivors, jnp.where(n < 0, -1, 1) * sum(hits)

    def add(totals: Any, n: Number) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, totals, images(n)), None

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(images, 0.0))
    survivors, hit = jax.lax.scan(add, zeros, jnp.arange(-_IMAGES, _IMAGES + 1.0))[0]
    return jnp.where(outlives, 0.0, survivors), hit


def _image(frame: Frame, source: Number, time: Number, floor: Number | None = None) -> Number:
    """The payoff between `floor` and the barrier, against a Gaussian spreading from `source`."""
    root = jnp.sqrt(time)
    strike = jnp.where(frame.strike < 0, frame.strike, 0.0)
    if floor is not None:
        strike = jnp.where(strike > floor, strike, floor)

    def leg(tilt: Real) -> Number:
        drift = frame.drift + tilt
        centre = source + drift * time
        log_scale = frame.drift * (source - frame.start + tilt * time)
        log_scale += tilt * (source + tilt * time / 2)
        # Integrate away from the centre, where the huge scale meets a tiny tail.
        away = -1.0 if floor is None else jnp.where(centre > floor / 2, -1.0, 1.0)

        def primitive(depth: Real) -> Number:
            return -away * normal_tail(away * (depth - centre) / root, log_scale)

        top, bottom = primitive(0.0), 0.0 if floor is None else primitive(floor)
        return frame.in_the_money(top - primitive(strike), top - bottom)

    return frame.asset * leg(frame.tilt) + frame.cash * leg(0.0)


def _hit(frame: Frame, distance: Number, time: Number, rate: Number) -> Number:
    """The discounted chance of reaching the barrier by `time`, for an image at `distance`."""
    root = jnp.sqrt(time)
    w, square = distance / root, (frame.drift**2 + 2 * rate) * time
    log_scale = -frame.drift * frame.start
    weight = jnp.exp(log_scale - (w * w + square) / 2) / ROOT_TWO_PI
    # The result is even in g, which a negative rate can make imaginary. Near zero, where the
    # root has no derivative, its series takes over.
    size = jnp.sqrt(abs(square))
    g = jax.lax.complex(jnp.where(square > 0, size, 0.0), jnp.where(square > 0, 0.0, size))
    exact = weighted_mills(w - g, weight, log_scale - w * g) + weight * mills(w + g)
    series = 2 * mills(w) + square * (mills(w, 2) + square * mills(w, 4) / 12)
    return jnp.where(abs(square) < 1e-4, weight * series, exact.real)
