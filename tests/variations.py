"""Seeded changes of a batch of `samples` into other payoffs, clauses and models."""

import jax.numpy as jnp
import numpy as np

import jaxparis as jp
from jaxparis.contracts.any_of import watch_of
from jaxparis.contracts.payoffs import Binary
from jaxparis.numerics.pytree import number

NARROWER = {"vols": (0.05, 0.8), "maturities": (1 / 52, 5.0)}
"""The ranges of a sample that is to get one of the `MARKETS`, or to be one of the `PRODUCTS`."""


class Straddle(jp.Payoff):
    strike: float = number()

    def __call__(self, spot):
        return jnp.abs(spot - self.strike)

    def breaks(self):
        return (self.strike,)


def _strikes(terms):
    """Those of the calls and puts, and the spot for cash."""
    return np.where(terms.payoff.strike > 0, terms.payoff.strike, 100.0)


def binary(terms, market, draw):
    in_kind = draw.choice([0.0, 1.0], market.spot.shape)
    payoff = Binary(terms.payoff.side, _strikes(terms), in_kind, 100 * (1 - in_kind), in_kind)
    return terms.altered(payoff=payoff), market


def straddle(terms, market, draw):
    return terms.altered(payoff=Straddle(_strikes(terms))), market


def _two_triggers(terms, draw):
    """A corridor's clock on its lower level, and a ParAsian of another window on its upper."""
    clock, (low, high) = terms.watch.clock, terms.watch.barriers
    window = terms.maturity * draw.uniform(0, 0.5, clock.window.shape)
    upper = jp.ParAsian(window, above=high.level, monitoring=clock.monitoring)
    return clock.altered(below=low.level), upper


def any_of(terms, market, draw):
    return terms.altered(watch=watch_of(*_two_triggers(terms, draw))), market


def in_and_out(terms, market, draw):
    lower, upper = _two_triggers(terms, draw)
    option = jp.Option(jp.Put(_strikes(terms)), terms.maturity, knock_in=lower, knock_out=upper)
    return option.replace(rebate=terms.rebate).terms(), market


def moving_window(terms, market, draw):
    size, step = len(market.spot), terms.watch.clock.monitoring
    hits, history = draw.integers(1, 7, size), draw.random((size, 6)) < 0.3
    clock = jp.MovingWindow(hits, 6, above=1.0, monitoring=step, history=history)
    return terms.altered(watch=terms.watch.altered(clock=clock.altered(above=None))), market


def _drawn(model, market, draw, ranges, **given):
    numbers = {name: draw.uniform(*ends, market.spot.shape) for name, ends in ranges.items()}
    carry = {name: getattr(market, name) for name in ("spot", "rate", "dividend_yield")}
    return model(**carry, **numbers, **given)


_JUMPS = {"jump_rate": (0, 4), "jump_mean": (-0.25, 0.1), "jump_vol": (0.02, 0.3)}
_VARIANCE = {
    "long_variance": (0.01, 0.3),
    "reversion": (0.2, 5),
    "vol_of_vol": (0.05, 1.2),
    "correlation": (-0.95, 0.5),
}


def merton(terms, market, draw):
    return terms, _drawn(jp.Merton, market, draw, _JUMPS, vol=market.vol)


def kou(terms, market, draw):
    sizes = dict.fromkeys(("up_mean", "down_mean"), (0.01, 0.25))
    ranges = {"jump_rate": (0, 6), "up_probability": (0, 1), **sizes}
    return terms, _drawn(jp.Kou, market, draw, ranges, vol=market.vol)


def kou_binary(terms, market, draw):
    return kou(*binary(terms, market, draw), draw)


def inverse_gaussian(terms, market, draw):
    alpha = draw.uniform(4, 40, market.spot.shape)
    given = {"beta": alpha * draw.uniform(-0.7, 0.3, alpha.shape), "scale": alpha * market.vol**2}
    return terms, _drawn(jp.NormalInverseGaussian, market, draw, {}, alpha=alpha, **given)


def variance_gamma(terms, market, draw):
    ranges = {"skew": (-0.4, 0.1), "variance_rate": (0.01, 0.6)}
    return terms, _drawn(jp.VarianceGamma, market, draw, ranges, vol=market.vol)


def heston(terms, market, draw):
    return terms, _drawn(jp.Heston, market, draw, _VARIANCE, variance=market.vol**2)


def bates(terms, market, draw):
    return terms, _drawn(jp.Bates, market, draw, _VARIANCE | _JUMPS, variance=market.vol**2)


def surface(terms, market, draw):
    """A skew that fades with time, as a share of each vol."""
    times, moves = np.array([0.1, 0.5, 2, 5]), np.linspace(-0.6, 0.6, 7)
    skew = draw.uniform(-0.3, 0.1, market.spot.shape)[:, None, None] / np.sqrt(1 + times[:, None])
    vols = market.vol[:, None, None] * np.exp(skew * moves)
    return terms, market.replace(vol=jp.VolSurface(times, 100 * np.exp(moves), vols))


def bond(terms, market, draw):
    """A convertible of up to seven years whose call has the sample's clock, with a default."""
    size = len(market.spot)
    life, level = draw.uniform(0.5, 7, size), draw.uniform(110, 150, size)
    trigger = terms.watch and type(terms.watch.clock)
    window = {"window": draw.uniform(0.02, 0.15, size)} if trigger is jp.Parisian else {}
    soft = trigger and trigger(above=level, **window)
    call = jp.IssuerCall(draw.uniform(100, 108, size), soft, start=life * draw.uniform(0, 1, size))
    dates = life[:, None] * np.arange(1, 7) / 6
    coupons = jp.Coupons(dates, draw.uniform(0, 3, (size, 1)) * np.ones(6))
    credit = jp.HazardRate(*draw.uniform(0, [[0.08], [0.6], [1]], (3, size)))
    spot, vol = draw.uniform(40, 170, size), draw.uniform(0.1, 0.8, size)
    market = market.replace(spot=spot, vol=vol, credit=credit)
    return jp.ConvertibleBond(100, life, 1, call, coupons), market


def _watched(terms, market, draw):
    """A level on each side of the spot, and the step between the sample's fixings."""
    reach = market.vol * np.sqrt(terms.maturity) * draw.uniform(0.1, 1.5, (2, len(market.spot)))
    step = terms.watch.clock.monitoring
    return {"below": 100 * np.exp(-reach[0]), "above": 100 * np.exp(reach[1]), "monitoring": step}


def autocallable(terms, market, draw):
    """A phoenix with six dates and falling call levels, knocked in by the sample's window."""
    watched, size = _watched(terms, market, draw), len(market.spot)
    low, high = (watched[name][:, None] for name in ("below", "above"))
    note = jp.Autocallable(
        100.0,
        terms.maturity[:, None] * np.arange(1, 7) / 6,
        high - (high - 100) * np.arange(6) / 4,
        coupons=draw.uniform(0, 3, (size, 1)) * np.ones(6),
        coupon_levels=np.sqrt(100 * low) * np.ones(6),
        memory=draw.random(size) < 0.5,
        knock_in=jp.Parisian(terms.watch.clock.window / 4, **watched | {"above": None}),
        strike=100.0,
    )
    return note, market


def fader(terms, market, draw):
    watched = _watched(terms, market, draw)
    return jp.Fader(jp.Put(_strikes(terms)), terms.maturity, **watched), market


def step_option(terms, market, draw):
    decay = np.exp(draw.uniform(-1, 5, len(market.spot))) / terms.maturity
    watched = _watched(terms, market, draw)
    return jp.StepOption(jp.Call(_strikes(terms)), terms.maturity, decay, **watched), market


def earn_out(terms, market, draw):
    watched = _watched(terms, market, draw) | {"below": None}
    hurdle = jp.Parisian(terms.watch.clock.window / 4, **watched)
    share = jp.Call(_strikes(terms))
    return jp.Option(jp.Cash(0.0), terms.maturity, knock_out=hurdle, rebate=share), market


PRODUCTS = (autocallable, fader, step_option, earn_out)
MODELS = (merton, kou, inverse_gaussian, variance_gamma, heston, bates)
MARKETS = (*MODELS, surface, kou_binary)
