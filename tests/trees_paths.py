"""Prices from every path of a small tree, with no recombining and no counting formula."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

import jaxparis as jp

MATURITY, VOL, RATE, YIELD, BARRIER = 0.9, 0.3, 0.07, 0.11, 100.0


class Case(NamedTuple):
    """An option. The spot's `level`, the `window` and the `elapsed` time are in steps."""

    payoff: object
    side: int
    knocks_in: bool
    rebate_at: str
    rebate: float
    level: float
    window: float
    elapsed: float

    def option(self, clock, steps, exercise, **watch):
        dt = MATURITY / steps
        times = () if clock is jp.Touch else (self.window * dt, self.elapsed * dt)
        trigger = clock(*times, **{"above" if self.side > 0 else "below": BARRIER}, **watch)
        knock = {"knock_in" if self.knocks_in else "knock_out": trigger}
        rebate = {"rebate": self.rebate, "rebate_at": self.rebate_at}
        return jp.Option(self.payoff, MATURITY, exercise=exercise, **knock, **rebate)

    def market(self, spacing):
        return jp.BlackScholes(self.price(self.level, spacing), VOL, RATE, YIELD)

    def price(self, level, spacing):
        return BARRIER * np.exp(self.side * spacing * level)

    def left(self, clock):
        return self.window - (self.elapsed if self.level >= 0 or clock is jp.ParAsian else 0)


def cases(levels, windows, knocks=(True, False)):
    """Every level with every window and knock. The other features are drawn at random."""
    draw = np.random.default_rng(1)
    payoffs = [jp.Call(91.0), jp.Put(112.0), jp.Call(104.0), jp.Put(97.0), jp.Cash(9.0)]
    return [
        Case(
            payoff=payoffs[draw.integers(len(payoffs))],
            side=int(draw.choice([-1, 1])),
            knocks_in=knocks_in,
            rebate_at="maturity" if knocks_in or draw.random() < 0.3 else "trigger",
            rebate=float(draw.choice([0.0, 3.0, 3.0])),
            level=level,
            window=window,
            elapsed=window * float(draw.choice([0.0, 0.37])),
        )
        for level, window, knocks_in in itertools.product(levels, windows, knocks)
        if window > 0 or level < 0
    ]


@functools.cache
def walks(moves, steps):
    """The levels of every path from 0, one a row. Paths that begin alike are neighbours."""
    taken = np.array(list(itertools.product(moves, repeat=steps)))
    return np.pad(taken.cumsum(1), ((0, 0), (1, 0)))


def binomial_chances(side, steps):
    """The chances of a step inward and of a step outward."""
    up = np.exp(VOL * np.sqrt(MATURITY / steps))
    rise = (np.exp((RATE - YIELD) * MATURITY / steps) - 1 / up) / (up - 1 / up)
    return np.array([1 - rise, rise])[::side]


def run_lengths(flags):
    """How many flags in a row are set, up to each one."""
    totals = flags.cumsum(1)
    return totals - np.maximum.accumulate(np.where(flags, 0, totals), axis=1)


def value(case, prices, fires, chances, american=False):
    """The option's value, where `fires` marks the nodes at which the trigger's condition holds."""
    steps, branches = prices.shape[1] - 1, len(chances)
    discount = np.exp(-RATE * MATURITY / steps)
    if isinstance(case.payoff, jp.Cash):
        payoffs = np.full(prices.shape, float(case.payoff.amount))
    else:
        payoffs = np.maximum(case.payoff.sign * (prices - case.payoff.strike), 0)
    whole = payoffs[:, -1]
    option = np.full(len(whole), case.rebate) if case.knocks_in else whole
    for time in range(steps, -1, -1):
        payoff, fired = (x[:: branches ** (steps - time), time] for x in (payoffs, fires))
        if time < steps:
            whole, option = (discount * x.reshape(-1, branches) @ chances for x in (whole, option))
        if american:
            whole = np.maximum(whole, payoff)
        rebate = case.rebate * discount ** (0 if case.rebate_at == "trigger" else steps - time)
        option = np.where(fired, whole if case.knocks_in else rebate, option)
        if american and not case.knocks_in:
            option = np.maximum(option, payoff)
    return option.item()
