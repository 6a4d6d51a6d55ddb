"""Pairs of independent methods on random contracts over wide ranges.

`test_cross_checks.py` runs a few of each, and `benchmarks/stress.py` runs many.
"""

from typing import NamedTuple

import jax
import numpy as np
from samples import Sample

import jaxparis as jp
from jaxparis import methods
from jaxparis.methods import AvellanedaWu, DassiosLim, FiniteDifference, MonteCarlo
from jaxparis.methods.papers.trees.base import Tree


class Check(NamedTuple):
    """A kind of contract, priced by its default method and by `second`."""

    clock: type | None
    second: object
    corridor: bool = False
    fixings: int = 0
    american: bool = False

    def __str__(self):
        kind = "American " * self.american + (self.clock.__name__ if self.clock else "vanilla")
        kind += " corridor" * self.corridor + " on fixings" * bool(self.fixings)
        return f"{kind} by {self.second.name}"

    def inputs(self, size, seed):
        sample, name = Sample(size, seed), self.second.name
        if name in ("MonteCarlo", "DassiosLim") and self.clock is jp.Parisian:
            # These take a step or a term for each window.
            sample.window = np.maximum(sample.window, sample.maturity / 60)
        if name == "MonteCarlo" and self.corridor:
            least = sample.vol * np.sqrt(sample.maturity) / 2  # And several for each width.
            sample.other = np.maximum(sample.other, sample.level * np.exp(least))
        if isinstance(self.second, Tree | AvellanedaWu):
            # A tree refuses a drift that outruns the vol of a step.
            carry = abs(sample.rate - sample.dividend_yield) * np.sqrt(sample.maturity)
            sample.vol = np.maximum(sample.vol, carry / 8)
        if name == "GaudenziZanette" and self.american:
            sample.knocks_in = np.ones(size)
        terms, market = sample.inputs(self.clock, self.corridor)
        if self.fixings:
            step = terms.maturity / np.random.default_rng(seed).uniform(1, self.fixings, size)
            watch = terms.watch.altered(clock=terms.watch.clock.altered(monitoring=step))
            terms = terms.altered(watch=watch)
        return terms.altered(american=self.american), market


SIMULATION = MonteCarlo(paths=2**14)
GRID = FiniteDifference(refines=False)
CHECKS = [
    Check(jp.Parisian, DassiosLim()),
    *(
        Check(clock, second, corridor)
        for clock, corridor in (
            (jp.Touch, False),
            (jp.Touch, True),
            (jp.Parisian, False),
            (jp.Parisian, True),
            (jp.ParAsian, False),
        )
        for second in (GRID, SIMULATION)
    ),
    Check(jp.ParAsian, SIMULATION, corridor=True),
    *(
        Check(clock, second, fixings=30)
        for clock in (jp.Parisian, jp.ParAsian)
        for second in (GRID, SIMULATION)
    ),
    Check(None, GRID, american=True),
    *(
        Check(clock, second, american=True)
        for clock in (jp.Touch, jp.Parisian, jp.ParAsian)
        for second in (methods.GaudenziZanette(), methods.Tung(200))
    ),
    Check(jp.Parisian, methods.DirichletToNeumann()),
    Check(jp.Parisian, methods.GaudenziZanette()),
    Check(jp.ParAsian, methods.GaudenziZanette()),
    Check(jp.ParAsian, methods.LiZhao()),
    Check(jp.Parisian, methods.Costabile()),
    Check(jp.Parisian, AvellanedaWu()),
    Check(jp.Touch, methods.Reflection()),
]


def first_rows(inputs, count):
    return jax.tree.map(lambda x: x[:count] if np.ndim(x) else x, inputs)


def excess(first, second):
    """Each distance over what the two errors allow, where both methods have a status of 0."""

    def allowed(result):
        return (5 if isinstance(result.method, MonteCarlo) else 3) * np.asarray(result.error)

    count = len(second.value)
    sound = np.asarray((first.status[:count] == 0) & (second.status == 0))
    distance = abs(np.asarray(first.value[:count] - second.value))
    return np.where(sound, distance / (allowed(first)[:count] + allowed(second) + 1e-300), np.nan)
