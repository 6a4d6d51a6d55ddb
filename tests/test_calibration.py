"""`calibrate` recovers the markets that made its quotes."""

import jax
import numpy as np
import optax
import pytest
from model_samples import MODELS

import jaxparis as jp

pytestmark = pytest.mark.slow

MARKET = jp.BlackScholes(100.0, 0.2, 0.03)
CALLS = jp.Option(jp.Call(np.array([90.0, 100.0, 115.0])), 1.0)


def test_recovers_a_vol_curve():
    times, vols = [0.25, 0.5, 1.0], [0.32, 0.27, 0.25]
    trigger = jp.Touch(below=80.0, monitoring=1 / 8)
    options = jp.Option(jp.Call(100.0), np.array([0.25, 0.375, 0.5, 1.0]), knock_out=trigger)
    quotes = jp.price(options, MARKET.replace(vol=jp.VolCurve(times, vols)))
    start = MARKET.replace(vol=jp.VolCurve(times, [0.2] * 3))
    fit = jp.calibrate(options, start, quotes, bounds={"vol": (0.05, 1.0)})
    assert fit.converged
    np.testing.assert_allclose(fit.market.vol.vols, vols, atol=1e-7)
    np.testing.assert_allclose(fit.residuals, np.zeros(4), atol=1e-6)


def test_several_fields_and_contracts_with_and_without_a_binding_bound():
    contracts = [CALLS, jp.Option(jp.Put(100.0), 2.0)]
    truth = MARKET.replace(vol=0.35, dividend_yield=-0.02)
    quotes = [jp.price(contract, truth) for contract in contracts]

    def fit(**settings):
        return jp.calibrate(contracts, MARKET, quotes, ["vol", "dividend_yield"], **settings)

    free = fit()
    assert free.converged
    np.testing.assert_allclose([free.market.vol, free.market.dividend_yield], [0.35, -0.02], 1e-6)
    capped = fit(bounds={"vol": (None, 0.3), "dividend_yield": (None, 0.0)})
    assert capped.converged
    assert 0.3 - 1e-8 < capped.market.vol <= 0.3
    np.testing.assert_allclose(
        capped.residuals[1], jp.price(contracts[1], capped.market) - quotes[1]
    )
    assert not fit(max_steps=2).converged


def test_another_optimizer_weights_and_the_slope_in_the_quotes():
    greeks = jp.greeks(CALLS, MARKET.replace(vol=0.3), names=["vega"])
    weights, adam = np.array([1.0, 4.0, 0.0]), optax.adam(0.05)

    def vol(quotes):
        settings = {"weights": weights, "optimizer": adam, "max_steps": 2000}
        return jp.calibrate(CALLS, MARKET, quotes, **settings).market.vol

    value, slopes = jax.value_and_grad(vol)(greeks.price + np.array([0.0, 0.0, 5.0]))
    assert float(value) == pytest.approx(0.3, abs=1e-8)
    np.testing.assert_allclose(slopes, weights * greeks.vega / (weights @ greeks.vega**2), 1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fit": "volatility"}, "'volatility' is not among the fields"),
        ({"fit": "credit.spread"}, "'credit' is not among the fields"),
        ({"bounds": {"rate": (0, 1)}}, "all that have bounds"),
        ({"bounds": {"vol": (0.3, 0.5)}}, "vol must be within its bounds, not 0.2"),
        ({"bounds": {"vol": (0.5, 0.1)}}, "a lowest value under a highest"),
        ({"prices": [1.0, 2.0]}, "do not broadcast"),
        ({"weights": -1.0}, "weights must be zero or more"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        jp.calibrate(CALLS, MARKET, **{"prices": 5.0} | changes)


SMILE = jp.Option(jp.Call(np.linspace(80.0, 125.0, 10)), np.linspace(0.2, 2.0, 10)[:, None])


def test_heston_from_prices_and_from_afar():
    truth, start = MODELS["heston"], jp.Heston(100.0, 0.1, 0.1, 1.0, 0.3, 0.0, 0.03, 0.01)
    fit = jp.calibrate(SMILE, start, jp.price(SMILE, truth))
    assert fit.converged and fit.steps < 40
    np.testing.assert_allclose(fit.market.variance_process, truth.variance_process, 1e-6)


def test_a_model_with_a_joint_range_from_vols():
    truth = MODELS["nig"]
    lognormal = jp.BlackScholes(100.0, 0.2, 0.03, 0.01)
    vols = jp.implied_vol(SMILE, lognormal, jp.price(SMILE, truth), max_roots=1).vols[..., 0]
    fit = jp.calibrate(SMILE, truth.replace(alpha=3.0, beta=1.0, scale=0.1), vols=vols, fit="model")
    assert fit.converged and abs(fit.residuals).max() < 1e-8
    np.testing.assert_allclose([fit.market.alpha, fit.market.beta], [12.0, -4.0], 1e-5)


def test_vols_are_for_vanillas():
    with pytest.raises(ValueError, match="give one of the two"):
        jp.calibrate(CALLS, MARKET, 5.0, vols=0.2)
    with pytest.raises(ValueError, match="vols are quotes for European calls and puts"):
        jp.calibrate(CALLS.replace(exercise="american"), MARKET, vols=0.2)
