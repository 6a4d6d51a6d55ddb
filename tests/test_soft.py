"""Soft barriers against the mean of ordinary ones, QuantLib, and their definition."""

import numpy as np
import pytest
import ql_market
import QuantLib as ql
from conformance import MARKET, Conformance, knock_out

import jaxparis as jp


def mean_of_ordinary_barriers(spots, reached=0.0):
    shares = (np.arange(4000)[:, None] + 0.5) / 4000
    trigger = jp.Touch(above=105 + 25 * shares, triggered=shares < reached)
    return jp.price(knock_out(trigger, rebate=2.0), MARKET.replace(spot=spots)).mean(0)


def test_before_within_and_past_the_range():
    spots = np.array([100.0, 115.0, 135.0])
    option = knock_out(jp.SoftBarrier(above=105.0, full=130.0, reached=0.2), rebate=2.0)
    market, expected = MARKET.replace(spot=spots), mean_of_ordinary_barriers(spots, 0.2)
    np.testing.assert_allclose(jp.price(option, market), expected, atol=1e-6)
    simulated = jp.evaluate(option, market, jp.methods.MonteCarlo(2**14))
    assert np.all(abs(simulated.value - expected) < 4 * simulated.error + 1e-9)


def test_agrees_with_quantlib():
    theirs = ql.SoftBarrierOption(
        ql.Barrier.DownOut, 80.0, 90.0, ql_market.payoff(1, 95.0), ql_market.expiry(270)
    )
    engine = ql.AnalyticSoftBarrierEngine(ql_market.process(100.0, 0.25, 0.04, 0.01))
    option = knock_out(jp.SoftBarrier(below=90.0, full=80.0))
    ours = jp.price(option, MARKET.replace(spot=np.full(3, 100.0)))
    np.testing.assert_allclose(ours, ql_market.value(theirs, engine), atol=1e-8)


def test_on_fixings_it_knocks_in_by_the_lowest_close():
    trigger = jp.SoftBarrier(below=95.0, full=75.0, monitoring=0.25)
    method = jp.methods.MonteCarlo(2**15)
    result = jp.evaluate(jp.Option(jp.Put(100.0), 1.0, knock_in=trigger), MARKET, method)
    steps = np.random.default_rng(0).normal((0.03 - 0.25**2 / 2) / 4, 0.125, (400_000, 4))
    closes = 100 * np.exp(steps.cumsum(1))
    paid = np.clip((95 - closes.min(1)) / 20, 0, 1) * np.maximum(100 - closes[:, -1], 0)
    error = np.hypot(result.error, paid.std() / len(paid) ** 0.5)
    assert abs(result.value - np.exp(-0.04) * paid.mean()) < 4 * error


def test_bad_ranges():
    with pytest.raises(ValueError, match=r"SoftBarrier\.full must be at most below"):
        jp.SoftBarrier(below=90.0, full=95.0)
    with pytest.raises(ValueError, match="one of below and above"):
        jp.SoftBarrier(below=90.0, above=110.0, full=80.0)


class TestSoftAverage(Conformance):
    method = jp.methods.SoftAverage()
    option = knock_out(jp.SoftBarrier(above=105.0, full=130.0))
    refuses = knock_out(jp.Touch(above=125.0))
    accuracy, delta_accuracy = 1e-6, 1e-6

    @property
    def truth(self):
        nodes, weights = np.polynomial.legendre.leggauss(40)
        lowest = np.maximum(self.market.spot, 105.0)
        levels = lowest + (130 - lowest) * (nodes[:, None] + 1) / 2
        values = jp.price(knock_out(jp.Touch(above=levels)), self.market)
        return weights @ values * (130 - lowest) / 50
