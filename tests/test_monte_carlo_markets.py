"""Heston and Merton against formulas and QuantLib."""

import math

import numpy as np
import pytest
import ql_market
import QuantLib as ql

import jaxparis as jp

STRIKES = np.array([80.0, 100.0, 120.0])


def test_heston_vanillas():
    # The second market is far from Feller's condition, and the third is Black-Scholes.
    vol_of_vol, reversion = np.array([[0.3], [1.0], [0.0]]), np.array([[2.0], [0.5], [0.0]])
    market = jp.Heston(100.0, 0.04, 0.06, reversion, vol_of_vol, -0.7, 0.03, 0.01)
    method = jp.methods.MonteCarlo(2**14, step=1 / 32)
    result = jp.evaluate(jp.Option(jp.Call(STRIKES), 1.0), market, method)

    flat = ql_market.process(100.0, 0.2, 0.03, 0.01)
    curves = flat.riskFreeRate(), flat.dividendYield(), flat.stateVariable()
    engines = [
        ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*curves, 0.04, k, 0.06, xi, -0.7)))
        for k, xi in ((2.0, 0.3), (0.5, 1.0))
    ]
    calls = [ql.VanillaOption(ql_market.payoff(1, k), ql_market.expiry(360)) for k in STRIKES]
    expected = [
        [ql_market.value(call, engine) for call in calls]
        for engine in (*engines, ql.AnalyticEuropeanEngine(flat))
    ]
    assert np.all(abs(result.value - np.array(expected)) < 4 * result.error)
    assert np.all(result.error < 0.06)


def test_merton_price_and_delta_follow_the_series():
    market = jp.Merton(100.0, 0.2, 0.03, jump_rate=1.5, jump_mean=-0.1, jump_vol=0.15)
    option = jp.Option(jp.Put(STRIKES), 1.0)
    found = jp.greeks(option, market, jp.methods.MonteCarlo(2**15), names=["delta"])

    jumps, growth = np.arange(20)[:, None], math.exp(-0.1 + 0.15**2 / 2)
    chances = math.exp(-1.5) * 1.5**jumps / np.maximum(jumps, 1).cumprod(0)
    carry = 1.5 * (growth - 1) - jumps * math.log(growth)
    given = jp.BlackScholes(100.0, np.sqrt(0.04 + jumps * 0.15**2), 0.03, carry)
    series = jp.greeks(option, given, names=["delta"])
    for name in ("price", "delta"):
        miss = getattr(found, name) - (chances * getattr(series, name)).sum(0)
        assert np.all(abs(miss) < 4 * getattr(found.standard_error, name))


def test_bad_markets_and_other_methods():
    with pytest.raises(ValueError, match=r"Heston\.correlation must be between -1 and 1"):
        jp.Heston(100.0, 0.04, 0.04, 1.0, 0.5, -1.5, 0.0)
    market = jp.Merton(100.0, 0.2, 0.0, jump_rate=1.0, jump_mean=0.0, jump_vol=0.1)
    with pytest.raises(ValueError, match="in a Merton market; Fourier can"):
        jp.price(jp.Option(jp.Call(100.0), 1.0), market, jp.methods.ClosedForm())
