"""Pairs of independent methods on random contracts over wide ranges.

`test_cross_checks.py` runs a seeded share of them, and `benchmarks/stress.py` runs all, on more.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import variations
from samples import Sample

import jaxparis as jp
from jaxparis import methods
from jaxparis.greeks import DEFAULT_GREEKS
from jaxparis.methods import AvellanedaWu, DassiosLim, FiniteDifference, MonteCarlo
from jaxparis.methods.papers.trees.base import Tree


class Check(NamedTuple):
    """A kind of contract, priced by its default method and by `second`.

    A `variation` gives it another payoff, clause or model. `names` are Greeks to compare too.
    """

    clock: type | None
    second: object
    corridor: bool = False
    fixings: int = 0
    american: bool = False
    variation: Callable | None = None
    names: tuple[str, ...] = ()

    def __str__(self):
        kind = "American " * self.american + (self.clock.__name__ if self.clock else "vanilla")
        kind += " corridor" * self.corridor + " on fixings" * bool(self.fixings)
        kind += f", {self.variation.__name__.replace('_', ' ')}," if self.variation else ""
        return f"{'Greeks of ' * bool(self.names)}{kind} by {self.second.name}"

    def inputs(self, size, seed):
        is_narrower = self.variation in variations.MARKETS + variations.PRODUCTS
        ranges = variations.NARROWER if is_narrower else {}
        sample, name = Sample(size, seed, **ranges), self.second.name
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
        inputs = terms.altered(american=self.american), market
        if self.variation:
            return self.variation(*inputs, np.random.default_rng([seed, 2]))
        return inputs


SIMULATION = MonteCarlo(paths=2**14)
GRID = FiniteDifference()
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
    *(Check(x, GRID, variation=variations.binary) for x in (jp.Touch, jp.Parisian, jp.ParAsian)),
    Check(jp.Parisian, GRID, fixings=30, variation=variations.binary),
    Check(jp.Parisian, SIMULATION, variation=variations.straddle),
    *(
        Check(jp.Parisian, second, corridor=True, fixings=30, variation=variation)
        for variation in (variations.any_of, variations.in_and_out)
        for second in (GRID, SIMULATION)
    ),
    Check(jp.Parisian, SIMULATION, fixings=30, variation=variations.moving_window),
    *(Check(None, methods.MarkovChain(), variation=model) for model in variations.MODELS),
    *(Check(jp.Parisian, SIMULATION, fixings=30, variation=x) for x in variations.MODELS),
    Check(jp.Parisian, SIMULATION, fixings=30, variation=variations.surface),
    *(Check(jp.Parisian, SIMULATION, variation=x) for x in (variations.kou, variations.heston)),
    Check(jp.ParAsian, SIMULATION, variation=variations.merton),
    *(Check(clock, GRID, names=DEFAULT_GREEKS) for clock in (jp.Touch, jp.Parisian, jp.ParAsian)),
    Check(jp.Parisian, GRID, fixings=30, names=DEFAULT_GREEKS),
    Check(jp.Parisian, GRID, variation=variations.binary, names=DEFAULT_GREEKS),
    Check(None, FiniteDifference(), american=True, names=DEFAULT_GREEKS),
    Check(
        jp.Parisian,
        methods.MarkovChain(),
        fixings=30,
        variation=variations.kou,
        names=DEFAULT_GREEKS,
    ),
    *(Check(x, AvellanedaWu(), variation=variations.bond) for x in (None, jp.Touch, jp.Parisian)),
    Check(jp.Parisian, methods.MarkovChain(), fixings=30, variation=variations.kou_binary),
    # Only the engine prices these, so a much finer mesh tries its errors.
    *(
        Check(jp.Parisian, FiniteDifference(nodes=320), fixings=60, variation=x)
        for x in variations.PRODUCTS
    ),
    Check(jp.Parisian, FiniteDifference(nodes=320), variation=variations.step_option),
]


def first_rows(inputs, count):
    return jax.tree.map(lambda x: x[:count] if np.ndim(x) else x, inputs)


def figures(inputs, method, names):
    """The price and the named Greeks, as a `Greeks` with their errors."""
    if names:
        return jp.greeks(*inputs, method, names)
    found = jp.evaluate(*inputs, method)
    error = jp.Greeks(found.error)
    noise = error if found.method.simulates else None
    return jp.Greeks(found.value, status=found.status, errors=error, standard_error=noise)


def excess(first, second, names=()):
    """Each contract's worst distance over what the two errors allow, where both statuses are 0."""
    count = len(second.price)

    def allowed(found, name):
        multiple = 3 if found.standard_error is None else 5
        return multiple * np.asarray(getattr(found.errors, name))[:count]

    def ratio(name):
        distance = abs(np.asarray(getattr(first, name))[:count] - getattr(second, name))
        return distance / (allowed(first, name) + allowed(second, name) + 1e-300)

    sound = np.asarray((first.status[:count] == 0) & (second.status == 0))
    return np.where(sound, np.max([ratio(name) for name in ("price", *names)], axis=0), np.nan)
