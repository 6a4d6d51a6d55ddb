"""American vanillas against QuantLib, a binomial tree, and their limits."""

import functools
import warnings

import numpy as np
import pytest
import ql_market
import QuantLib as ql
from conformance import Conformance, knock_out
from honesty import WORST
from samples import ramp

import jaxparis as jp
from jaxparis.methods import ExponentialBoundary, IntegralEquation

# Sign, strike, days, vol, rate and yield, on a spot of 100.
CASES = [
    (-1, 100, 360, 0.2, 0.05, 0.0),
    (-1, 110, 1080, 0.4, 0.03, 0.07),
    (-1, 105, 7, 0.3, 0.06, 0.06),
    (-1, 140, 360, 0.2, 0.08, 0.0),
    (-1, 100, 720, 0.25, 0.0, -0.03),
    (-1, 100, 720, 0.25, 0.02, -0.01),
    (-1, 100, 360, 0.25, -0.01, 0.02),
    (-1, 100, 3600, 0.02, 0.02, 0.08),
    (1, 95, 540, 0.3, 0.02, 0.06),
    (1, 90, 360, 0.2, -0.02, 0.01),
    (1, 100, 360, 0.2, 0.05, 0.0),
]
# The same, with the values and deltas that they must have.
LIMITS = [
    ((-1, 110, 0, 0.2, 0.05, 0.0), 10, -1),
    ((-1, 110, 360, 0.0, 0.05, 0.0), 10, -1),
    ((-1, 110, 7200, 0.0, 0.05, 0.1), 30.25, -0.3025),
    ((1, 0, 360, 0.2, 0.05, 0.02), 100, 1),
    ((-1, 0, 360, 0.2, 0.05, 0.02), 0, 0),
    ((0, 7, 360, 0.2, 0.05, 0.0), 7, 0),
    ((0, 7, 360, 0.2, -0.01, -0.02), 7 * np.exp(0.01), 0),
    ((-1, 100, 360_000, 0.2, 0.06, 0.0), 25 * 0.75**3, -(0.75**4)),  # The perpetual put.
]
ALL = CASES + [case for case, *_ in LIMITS]


def inputs(cases):
    sign, strike, days, *market = np.array(cases, dtype=float).T
    terms = jp.Option(jp.Put(strike), days / 360, exercise="american").terms()
    return terms.altered(payoff=ramp(sign, strike)), jp.BlackScholes(100.0, *market)


@functools.cache
def quantlib(sign, strike, days, vol, rate, dividend_yield, spot=100.0):
    exercise = ql.AmericanExercise(ql_market.TODAY, ql_market.TODAY + days)
    option = ql.VanillaOption(ql_market.payoff(sign, strike), exercise)
    process = ql_market.process(spot, vol, rate, dividend_yield)
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
    return ql_market.value(option, ql.QdFpAmericanEngine(process, scheme))


def bumped(case, spot=0.0, days=0, vol=0.0, rate=0.0):
    return quantlib(*case[:2], case[2] + days, case[3] + vol, case[4] + rate, case[5], 100 + spot)


@pytest.mark.reference
@pytest.mark.slow
def test_prices_and_greeks():
    assert jp.pricing.prepare(*inputs(ALL), None)[1] == IntegralEquation(two_boundaries=False)
    greeks = jp.greeks(*inputs(ALL))
    _, values, deltas = zip(*LIMITS, strict=True)
    np.testing.assert_allclose(greeks.price, [*(quantlib(*c) for c in CASES), *values], 0, 2e-6)
    np.testing.assert_allclose(greeks.delta[len(CASES) :], deltas, 0, 1e-7)
    for i in (0, 1, 3, 8):
        move = functools.partial(bumped, CASES[i])
        expected = {
            "delta": (move(spot=0.1) - move(spot=-0.1)) / 0.2,
            "gamma": (move(spot=0.5) + move(spot=-0.5) - 2 * move()) / 0.25,
            "vega": (move(vol=1e-3) - move(vol=-1e-3)) / 2e-3,
            "rho": (move(rate=1e-4) - move(rate=-1e-4)) / 2e-4,
            "theta": (move(days=-1) - move(days=1)) * 180,
        }
        for name, slope in expected.items():
            assert float(getattr(greeks, name)[i]) == pytest.approx(slope, 1e-3, 2e-4), (i, name)


def test_the_boundary_is_where_quantlib_starts_to_hold():
    option = jp.Option(jp.Put(100.0), 1000.0, exercise="american")
    market = jp.BlackScholes(1.0, 0.2, np.array([[0.06], [0.02], [-0.01]]), [[0.0], [0.05], [0.0]])
    levels = np.asarray(IntegralEquation().boundary(option, market, [0, 999, 1000, 1001]))
    np.testing.assert_allclose(levels[:, 2], [100, 40, 0], atol=1e-9)
    assert levels[0, 0] == pytest.approx(75, abs=1e-5)
    assert np.isnan(levels[:, 3]).all()
    # Just above it, the value exceeds the payoff by half the gamma that the equation dictates.
    level, step = levels[0, 1], 0.2
    excess = quantlib(-1, 100, 360, 0.2, 0.06, 0.0, level + step) - (100 - level - step)
    assert excess == pytest.approx(0.06 * 100 * (step / (0.2 * level)) ** 2, rel=0.01)


def binomial_put(spot, strike, maturity, vol, rate, dividend_yield, steps=4000):
    time = maturity / steps
    up = np.exp(vol * np.sqrt(time))
    chance = (np.exp((rate - dividend_yield) * time) - 1 / up) / (up - 1 / up)
    prices = spot * up ** np.arange(-steps, steps + 1, 2.0)
    values = np.maximum(strike - prices, 0)
    for _ in range(steps):
        prices = prices[:-1] * up
        held = np.exp(-rate * time) * (chance * values[1:] + (1 - chance) * values[:-1])
        values = np.maximum(held, strike - prices)
    return values[0]


def test_two_boundaries_go_to_the_grid_and_the_bound_lies_just_below():
    two = [(-1, strike, 720, 0.15, -0.01, -0.04) for strike in (105, 200, 450)]
    trees = [binomial_put(100, case[1], 2, *case[3:]) for case in two]
    exact = jp.price(*inputs([*two, CASES[0]]))
    np.testing.assert_allclose(exact[:3], trees, atol=2e-3, rtol=0)
    assert float(exact[3]) == pytest.approx(quantlib(*CASES[0]), abs=2e-6)

    bound = jp.evaluate(*inputs(two + ALL), ExponentialBoundary())
    truth = [*trees, *(quantlib(*case) for case in CASES), *(value for _, value, _ in LIMITS)]
    gap = truth - np.asarray(bound.value)
    assert np.all(gap <= np.minimum(0.05, bound.error + 1e-6))
    assert np.all(gap[:3] > -1e-3) and np.all(gap[3:] > -2e-6)


class TestIntegralEquation(Conformance):
    method = IntegralEquation()
    option = jp.Option(jp.Put(100.0), 0.75, exercise="american")
    refuses = knock_out(jp.Touch(above=125.0), exercise="american")
    accuracy, delta_accuracy = 1e-6, 1e-6

    @property
    def truth(self):
        return [quantlib(-1, 100, 270, 0.25, 0.04, 0.01, spot) for spot in self.market.spot]


class TestExponentialBoundary(TestIntegralEquation):
    method = ExponentialBoundary()
    refuses = jp.Option(jp.Put(100.0), 0.75)
    accuracy, delta_accuracy = 0.02, 2e-3


@pytest.mark.slow
def test_near_the_boundary_a_grid_owns_up_to_its_vega_and_rho():
    call = jp.Option(jp.Call(22.5), 45.0, exercise="american")
    market = jp.BlackScholes(np.linspace(70, 115, 10), 0.4, 0.052, 0.027)
    exact = jp.greeks(call, market, names="vega rho")
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):
        found = jp.greeks(call, market, jp.methods.FiniteDifference(), names="vega rho")
    for name in ("vega", "rho"):
        miss = abs(getattr(found, name) - getattr(exact, name))
        assert np.all(miss < WORST * getattr(found.errors, name))
