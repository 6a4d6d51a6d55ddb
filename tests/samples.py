"""Seeded random European contracts over wide ranges, of all kinds in one batch."""

import functools

import numpy as np

import jaxparis as jp
from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.contracts.watch import Barrier, Watch

HOUR = 1 / (365 * 24)


def ramp(sign, number):
    """Calls where `sign` is 1 and puts where it is −1, struck at `number`; at 0, that much cash."""
    is_cash = sign == 0
    return Ramp(np.where(is_cash, 1, sign), number * ~is_cash, sign, number * is_cash)


class Sample:
    """Vols from 0.1% to 300%, a day to 50 years, windows from an hour to past maturity."""

    def __init__(self, size, seed=0, vols=(0.001, 3.0), maturities=(1 / 365, 50.0)):
        rng = np.random.default_rng(seed)

        def spread(low, high):
            return np.exp(rng.uniform(np.log(low), np.log(high), size))

        def sometimes(share, value, otherwise):
            return np.where(rng.random(size) < share, value, otherwise)

        self.vol, self.maturity = spread(*vols), spread(*maturities)
        self.rate, self.dividend_yield = rng.uniform(-0.03, 0.12, (2, size)) * [[1], [0.5]]
        self.spot = np.full(size, 100.0)
        reach = (
            self.vol * np.sqrt(self.maturity) + abs(self.rate - self.dividend_yield) * self.maturity
        )
        reach = np.minimum(reach, 2.5)
        self.level = 100 * np.exp(
            sometimes(0.05, 0, rng.normal(size=size) * reach * spread(0.1, 3))
        )
        self.other = self.level * np.exp(reach * spread(0.05, 3))
        self.strike = sometimes(0.05, self.level, 100 * np.exp(rng.normal(size=size) * reach))
        self.window = sometimes(
            0.5, self.maturity * rng.uniform(0, 1.1, size), spread(HOUR, self.maturity)
        )
        self.window = sometimes(0.05, self.maturity / rng.integers(1, 9, size), self.window)
        self.elapsed = sometimes(0.5, 0, self.window * rng.random(size))
        self.side = rng.choice([-1.0, 1.0], size)
        self.sign = rng.choice([-1.0, 0.0, 1.0], size, p=[0.45, 0.1, 0.45])
        self.knocks_in = rng.choice([0.0, 1.0], size)
        self.rebate = sometimes(0.3, 5.0, 0.0)
        self.rebate_at_trigger = rng.choice([0.0, 1.0], size)

    def inputs(self, clock, corridor=False, **changes):
        """The terms and the market under a trigger class, with any of the draws replaced."""
        draws = vars(self) | changes
        x = {name: np.broadcast_to(value, self.spot.shape) for name, value in draws.items()}
        times = (
            {} if clock in (jp.Touch, None) else {"window": x["window"], "elapsed": x["elapsed"]}
        )
        barriers = (Barrier(x["level"], x["side"]),)
        if corridor:
            barriers = (Barrier(x["level"], -1.0), Barrier(x["other"], 1.0))
        watch = clock and Watch(barriers, clock(above=1.0, **times).altered(above=None))
        at_trigger = x["rebate_at_trigger"] * (1 - x["knocks_in"])
        payoff = ramp(x["sign"], x["strike"])
        terms = Terms(payoff, x["maturity"], watch, x["knocks_in"], x["rebate"], at_trigger)
        return terms, jp.BlackScholes(x["spot"], x["vol"], x["rate"], x["dividend_yield"])


def near_barriers(clock, size, seed, fixings=False, american=False):
    """Everyday contracts whose barrier lies within a few deviations of a window from the spot."""
    sample = Sample(size, seed, vols=(0.08, 0.7), maturities=(0.05, 4.0))
    draw = np.random.default_rng([seed, 1])
    window = sample.maturity * np.exp(draw.uniform(np.log(0.01), np.log(0.5), size))
    level = 100 * np.exp(sample.vol * np.sqrt(window) * draw.normal(size=size) * 1.5)
    elapsed = window * sample.elapsed / sample.window
    terms, market = sample.inputs(clock, level=level, window=window, elapsed=elapsed)
    if fixings:
        step = terms.maturity / draw.uniform(4, 32, size)
        watch = terms.watch.altered(clock=terms.watch.clock.altered(monitoring=step))
        terms = terms.altered(watch=watch)
    return terms.altered(american=american), market


def across_exercise(size, seed, spots=400):
    """American puts, each on a row of spots that runs from the strike past its boundary."""
    draw = functools.partial(np.random.default_rng(seed).uniform, size=(size, 1))
    life, vol = np.exp(draw(np.log(0.05), np.log(4))), draw(0.08, 0.7)
    rate, paid = draw(0.01, 0.1), draw(0.0, 0.08)
    ladder = np.minimum(100, 100 * rate / paid) * np.exp(
        -vol * life**0.5 * np.linspace(0, 4, spots)
    )
    put = jp.Option(jp.Put(100.0), life, exercise="american")
    return put.terms(), jp.BlackScholes(ladder, vol, rate, paid)


def under_strong_drift(clock, size, seed):
    """A vol of 1 to 3% and a carry of 5 to 40%, with the barrier near the forward."""
    draw = np.random.default_rng(seed).uniform
    vol, carry, life = draw(0.01, 0.03, size), draw(0.05, 0.4, size), draw(0.25, 1.0, size)
    window = life * draw(0.01, 0.3, size)
    level = 100 * np.exp(carry * (life - window) + vol * life**0.5 * draw(-3, 3, size))
    option = jp.Option(jp.Call(draw(85, 105, size)), life, knock_out=clock(window, above=level))
    return option.terms(), jp.BlackScholes(100.0, vol, carry)
