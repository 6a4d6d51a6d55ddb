"""Pairs of independent methods on random contracts over wide ranges.

`test_cross_checks.py` runs a few of each, and `benchmarks/stress.py` runs many.
"""

from typing import NamedTuple

import jax
import numpy as np
from samples import Sample

import jaxparis as jp
from jaxparis.methods import DassiosLim, FiniteDifference, MonteCarlo


class Check(NamedTuple):
    """A kind of contract, priced by its default method and by `second`."""

    clock: type
    second: object
    corridor: bool = False
    fixings: int = 0

    def __str__(self):
        kind = (
            self.clock.__name__ + " corridor" * self.corridor + " on fixings" * bool(self.fixings)
        )
        return f"{kind} by {self.second.name}"

    def inputs(self, size, seed):
        sample = Sample(size, seed)
        if self.second.name in ("MonteCarlo", "DassiosLim") and self.clock is jp.Parisian:
            # These take a step or a term for each window.
            sample.window = np.maximum(sample.window, sample.maturity / 60)
        if self.second.name == "MonteCarlo" and self.corridor:
            least = sample.vol * np.sqrt(sample.maturity) / 2  # And several for each width.
            sample.other = np.maximum(sample.other, sample.level * np.exp(least))
        terms, market = sample.inputs(self.clock, self.corridor)
        if self.fixings:
            step = terms.maturity / np.random.default_rng(seed).uniform(1, self.fixings, size)
            watch = terms.watch.altered(clock=terms.watch.clock.altered(monitoring=step))
            terms = terms.altered(watch=watch)
        return terms, market


SIMULATION = MonteCarlo(paths=2**14)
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
        for second in (FiniteDifference(), SIMULATION)
    ),
    Check(jp.ParAsian, SIMULATION, corridor=True),
    *(
        Check(clock, second, fixings=30)
        for clock in (jp.Parisian, jp.ParAsian)
        for second in (FiniteDifference(), SIMULATION)
    ),
]


def first_rows(inputs, count):
    return jax.tree.map(lambda x: x[:count] if np.ndim(x) else x, inputs)


def excess(first, second):
    """Each distance over what the two errors allow, where both methods have a status of 0."""

    def allowed(result):
        return (5 if isinstance(result.method, MonteCarlo) else 10) * np.asarray(result.error)

    count = len(second.value)
    sound = np.asarray((first.status[:count] == 0) & (second.status == 0))
    distance = abs(np.asarray(first.value[:count] - second.value))
    return np.where(sound, distance / (allowed(first)[:count] + allowed(second) + 1e-300), np.nan)
