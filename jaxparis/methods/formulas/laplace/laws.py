"""Where the price stands when a clock fires, and what the payoff is worth from there.

Everything is a Laplace transform at λ = θ²/2 for Brownian motion without drift. Lengths are in
units of the root of the time that the clock needs. Girsanov's weight for that time is folded into
each term before anything is exponentiated: at a low vol the factors overflow, but not their
product. M is the Mills ratio, and a clock is *full* once it has counted its whole window.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp

from jaxparis.execution.tuning import unfused
from jaxparis.methods.formulas.frame import Frame
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Number, Real
from jaxparis.numerics.special import (
    ROOT_TWO_PI,
    cexp,
    mills,
    normal_tail,
    reciprocal,
    weighted_mills,
)

Transform = Callable[[Number], Number]


class Rebate(NamedTuple):
    """An amount that the fired leg gives up, discounted at `rate` only until the trigger."""

    amount: Number
    rate: Number


class Moments(NamedTuple):
    """The integrals of a law on depths x ≥ 0 that a payoff needs, with m the drift.

    `asset` and `cash` integrate exp((m + tilt)x) and exp(mx) where the payoff is in the money,
    and `total` integrates exp(mx) everywhere. `shallow` and `deep` integrate exp(mκ − θ|x − κ|)
    on either side of κ, the strike's depth or zero if that is greater.
    """

    asset: Number
    cash: Real
    total: Number
    shallow: Real
    deep: Real


class WeightedNormal(NamedTuple):
    """A unit normal density at `centre`, under Girsanov's weight for a path from `start`."""

    centre: Real
    start: Real
    drift: Number

    def height(self, depth: Real, tilt: Real = 0.0) -> Number:
        """The density at `depth`, times exp((drift + tilt)·depth)."""
        offset = self.drift * (self.centre - self.start) + tilt * depth
        return jnp.exp(offset - (depth - self.centre - self.drift) ** 2 / 2) / ROOT_TWO_PI

    def tail(self, depth: Real, tilt: Real = 0.0) -> Number:
        """The integral of `height` from `depth` on."""
        log_scale = self.drift * (self.centre - self.start + tilt) + tilt * (self.centre + tilt / 2)
        return normal_tail(depth - self.centre - self.drift - tilt, log_scale)

    def decayed(self, depth: Real, direction: float) -> Transform:
        """The integral of the density times exp(drift·depth − θ|x − depth|) to one side."""
        height, drift, gap = self.height(depth), self.drift, direction * (depth - self.centre)

        def transform(theta: Number) -> Number:
            exponent = (theta + direction * drift) * ((theta - direction * drift) / 2 + gap)
            return weighted_mills(
                theta + gap, height, exponent + drift * (self.centre - self.start)
            )

        return transform


class ScaledPayoff:
    """The payoff and the rebate, in the units of a clock that needs `time`.

    `struck_inside` promises that no strike is beyond the barrier, so that no integral needs it.
    """

    def __init__(
        self, frame: Frame, rebate: Rebate, time: Number, struck_inside: bool = False
    ) -> None:
        if struck_inside:  # Unlike `paying_side`, this does not broadcast over the strikes.
            frame = frame._replace(paying_side=frame.payoff_side)
        self.frame, self.rebate, self.time = frame, rebate, time
        self.root = root = jnp.sqrt(time)
        self.drift, self.tilt = frame.drift * root, frame.tilt * root
        self.strike = frame.strike / root
        self.depth = 0.0 if struck_inside else at_least(self.strike, 0.0)
        self.struck_inside = struck_inside

    def legs(self, tail: Callable[[Real, Real], Number]) -> tuple[Number, Number, Number]:
        """The first three moments, from a law's `tail(depth, tilt)`."""
        total = tail(0.0, 0.0)
        asset = self.frame.in_the_money(tail(self.depth, self.tilt), tail(0.0, self.tilt))
        return asset, self.frame.in_the_money(tail(self.depth, 0.0), total), total

    def decay(self, theta: Number) -> Number:
        """exp(drift·strike − θ|strike|), which carries a term between barrier and strike."""
        return cexp(self.strike * (self.drift - jnp.where(self.strike > 0, 1.0, -1.0) * theta))

    def between(self, theta: Number, at_strike: Number, at_barrier: Number) -> Real:
        """The `shallow` moment, from the integrals that run inwards from either end."""
        if self.struck_inside:
            return 0.0
        return jnp.where(self.strike > 0, at_strike - self.decay(theta) * at_barrier, 0.0)

    def resolvent(self, theta: Number, law: Moments) -> Number:
        """The transform, in the time after firing, of the mean payoff less the rebate."""
        frame, cash_drift, asset_drift = self.frame, self.drift, self.drift + self.tilt
        rising = (theta - cash_drift, theta - asset_drift)
        falling = (theta + cash_drift, theta + asset_drift)
        cash_pole, asset_pole = rising[0] * falling[0], rising[1] * falling[1]
        deep = law.deep * jnp.where(self.strike > 0, 1.0, self.decay(theta))
        kink = law.shallow * (falling[0] * falling[1]) + deep * (rising[0] * rising[1])
        kink *= frame.kink * self.root
        if frame.jump is not None:
            kink += frame.jump * (law.shallow * falling[0] - deep * rising[0]) * asset_pole
        kink *= reciprocal(theta)
        linear = 2 * frame.asset * law.asset * cash_pole + 2 * frame.cash * law.cash * asset_pole
        rebate_pole = cash_pole - 2 * self.rebate.rate * self.time
        rebate = 2 * self.rebate.amount * law.total * reciprocal(rebate_pole)
        return self.time * ((linear + kink) * reciprocal(cash_pole * asset_pole) - rebate)


def excursion(payoff: ScaledPayoff) -> Transform:
    """The value at the end of an unbroken excursion, divided by √(2π). Its depth is Rayleigh."""
    normal = WeightedNormal(0.0, 0.0, payoff.drift)
    legs = payoff.legs(
        lambda x, tilt: normal.height(x, tilt) + (normal.drift + tilt) * normal.tail(x, tilt)
    )
    at_barrier, at_strike = normal.height(0.0), normal.height(payoff.depth)
    inwards = normal.decayed(payoff.depth, -1.0)

    def transform(theta: Number) -> Number:
        shallow = payoff.between(
            theta, theta * inwards(theta) - at_strike, at_barrier * (theta * mills(theta) - 1)
        )
        deep = at_strike * (1 - theta * mills(theta + payoff.depth))
        return payoff.resolvent(theta, Moments(*legs, shallow, deep))

    return transform


def no_return(payoff: ScaledPayoff, start: Number) -> Transform:
    """The value on the paths from depth `start` that stay beyond until the clock is full."""
    normal, image = (
        WeightedNormal(start, start, payoff.drift),
        WeightedNormal(-start, start, payoff.drift),
    )
    legs = payoff.legs(lambda x, tilt: normal.tail(x, tilt) - image.tail(x, tilt))
    inwards, image_inwards = normal.decayed(payoff.depth, -1.0), image.decayed(payoff.depth, -1.0)
    outwards, image_height = normal.decayed(payoff.depth, 1.0), image.height(payoff.depth)
    returning = late_return(start, payoff.drift)

    def transform(theta: Number) -> Number:
        shallow = payoff.between(theta, inwards(theta) - image_inwards(theta), -returning(theta))
        deep = outwards(theta) - image_height * mills(theta + payoff.depth + start)
        if payoff.struck_inside:  # Fused into a grid's loop, it would be redone for each strike.
            deep = unfused(deep)
        return payoff.resolvent(theta, Moments(*legs, shallow, deep))

    return transform


def late_return(start: Number, drift: Number) -> Transform:
    """The time to reach the barrier after the clock is full, for paths that had not by then."""
    normal = WeightedNormal(start, start, drift)
    outwards, height = normal.decayed(0.0, 1.0), normal.height(0.0)
    return lambda theta: outwards(theta) - height * mills(theta + start)


def occupation(payoff: ScaledPayoff, start: Number) -> Transform:
    """The value once the total time beyond is full, transformed in the time spent inside too.

    With its visits inside cut out, the path is a reflected Brownian motion, and those visits last
    exp(−θℓ) in transform for a local time ℓ. Lévy's joint law of the two gives the depth x the
    density φ(x − start) + φ(x + start)·(1 − 2θ·M(θ + x + start)).
    """
    normal, image = (
        WeightedNormal(start, start, payoff.drift),
        WeightedNormal(-start, start, payoff.drift),
    )
    depth, frame = payoff.depth, payoff.frame
    inwards, outwards = normal.decayed(depth, -1.0), normal.decayed(depth, 1.0)
    pieces = [
        [(normal.tail(x, tilt), image.tail(x, tilt), image.height(x, tilt)) for x in (depth, 0.0)]
        for tilt in (payoff.tilt, 0.0)
    ]
    at_strike = image.height(depth)

    def transform(theta: Number) -> Number:
        w = theta + depth + start
        ratios = (mills(w), mills(theta + start))

        def tails(leg: Sequence[tuple[Number, ...]], drift: Number) -> list[Number]:
            inverse = reciprocal(theta + drift)
            return [
                direct + (mirrored * (drift - theta) + 2 * height * theta * ratio) * inverse
                for (direct, mirrored, height), ratio in zip(leg, ratios, strict=True)
            ]

        asset, cash = tails(pieces[0], payoff.drift + payoff.tilt), tails(pieces[1], payoff.drift)
        shallow = inwards(theta) - at_strike * ratios[0]
        deep = outwards(theta) + at_strike * (ratios[0] + 2 * theta * mills(w, 1))
        law = Moments(frame.in_the_money(*asset), frame.in_the_money(*cash), cash[1], shallow, deep)
        return payoff.resolvent(theta, law)

    return transform
