"""Vanillas under each model, against series, quadratures and QuantLib."""

import jax
import numpy as np
import pytest
import ql_market
import QuantLib as ql
from conformance import Conformance, knock_out
from model_samples import CARRY, JUMPS, MODELS, Normal
from scipy import integrate, stats

import jaxparis as jp

DAYS = np.array([1, 7, 90, 360, 1800, 10800])
TIMES = DAYS[:, None] / 360
STRIKES = np.array([40.0, 80.0, 97.0, 100.0, 100.5, 110.0, 150.0, 300.0])
CALLS = jp.Option(jp.Call(STRIKES), TIMES)


def assert_agrees(market, expected, within=1e-8, option=CALLS):
    result = jp.evaluate(option, market)
    assert result.method.name == "Fourier" and not result.status.any()
    np.testing.assert_allclose(result.value, expected, atol=within, rtol=0)
    return result


def mixture(chances, shifts, variances, time=TIMES):
    """Calls on a price that is lognormal given one more draw, which lies on a first axis."""
    forward, deviation = 100 * np.exp(0.02 * time + shifts), np.sqrt(variances) + 1e-300
    score = np.log(forward / STRIKES) / deviation + deviation / 2
    calls = forward * stats.norm.cdf(score) - STRIKES * stats.norm.cdf(score - deviation)
    return np.exp(-0.03 * time) * (chances * calls).sum(0)


@pytest.mark.reference
@pytest.mark.parametrize(
    ("vol", "rate", "mean", "size"),
    [
        (0.2, 1.5, -0.1, 0.15),
        (0.05, 10.0, 0.02, 0.03),
        (0.15, 0.3, -0.3, 0.02),
        (0.0, 2.0, -0.05, 0.1),
        (0.8, 0.0, 0.0, 0.0),
    ],
)
def test_mertons_series(vol, rate, mean, size):
    market = jp.Merton(**CARRY, vol=vol, jump_rate=rate, jump_mean=mean, jump_vol=size)
    jumps, growth = np.arange(600)[:, None, None], mean + size**2 / 2
    shifts = jumps * growth - rate * TIMES * np.expm1(growth)
    chances = stats.poisson.pmf(jumps, rate * TIMES)
    expected = mixture(chances, shifts, vol**2 * TIMES + jumps * size**2)
    result = assert_agrees(market, expected)
    assert np.all(abs(result.value - expected) < result.error + 1e-11)


def by_quantlib(engine, days=DAYS):
    def call(day, strike):
        option = ql.VanillaOption(ql_market.payoff(1, strike), ql_market.expiry(day))
        return ql_market.value(option, engine)

    return np.array([[call(day, strike) for strike in STRIKES] for day in days])


def curves():
    flat = ql_market.process(100.0, 0.2, 0.03, 0.01)
    return flat.riskFreeRate(), flat.dividendYield(), flat.stateVariable()


@pytest.mark.reference
@pytest.mark.parametrize(
    "parameters",
    [(0.04, 0.06, 2.0, 0.3, -0.7), (0.04, 0.04, 0.3, 1.5, -0.9), (0.2, 0.02, 0.5, 1.0, 0.6)],
    ids=["feller", "wild", "rising"],
)
def test_quantlibs_heston_and_bates(parameters):
    today, level, reversion, *rest = parameters
    theirs = *curves(), today, reversion, level, *rest
    heston = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*theirs)), 1e-13, 10**6)
    assert_agrees(jp.Heston(100.0, *parameters, 0.03, 0.01), by_quantlib(heston))
    bates = ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*theirs, *JUMPS.values())), 1e-13, 10**6)
    assert_agrees(jp.Bates(100.0, *parameters, 0.03, 0.01, **JUMPS), by_quantlib(bates))


def test_variance_gamma_is_a_mixture_over_its_clock():
    market, drift = MODELS["gamma"], np.log(1 + 0.2 * 0.15 - 0.2 * 0.02) / 0.2

    def calls(time):
        def given(log):  # The chance of a clock that has all but stood still is added after.
            clock = np.exp(log)
            chance = stats.gamma.pdf(clock, time / 0.2, scale=0.2) * clock
            return mixture(np.array([[chance]]), drift * time - 0.13 * clock, 0.04 * clock, time)

        still = np.array([[stats.gamma.cdf(np.exp(-60), time / 0.2, scale=0.2)]])
        moving = integrate.quad_vec(given, -60, 6, epsabs=1e-11, points=[np.log(time)])[0]
        return moving + mixture(still, drift * time, 0.0, time)

    assert_agrees(market, [calls(time) for time in TIMES[:, 0]])


def test_quantlibs_variance_gamma():
    """Its engine stops at an error of 1e-5, and fails where the clock's density has no bound."""
    rate, payout, spot = curves()
    process = ql.VarianceGammaProcess(spot, payout, rate, 0.2, 0.2, -0.15)
    expected = by_quantlib(ql.VarianceGammaEngine(process), DAYS[2:])
    np.testing.assert_allclose(jp.price(CALLS, MODELS["gamma"])[2:], expected, atol=1e-5, rtol=0)


def test_normal_inverse_gaussian_against_its_density():
    market, option = MODELS["nig"], jp.Option(jp.Call(STRIKES), TIMES)
    drift = 0.02 - 0.5 * (np.sqrt(144 - 16) - np.sqrt(144 - 9))

    def call(time, strike):
        size = 0.5 * time
        law = stats.norminvgauss(12 * size, -4 * size, np.log(100) + drift * time, size)
        edges = np.sort(np.append(law.mean() + np.array([-30, -3, -0.1, 0, 0.1]), np.log(strike)))
        pieces = zip(edges, edges[1:][edges[1:] <= np.log(strike)], strict=False)
        put = sum(
            integrate.quad(lambda x: (strike - np.exp(x)) * law.pdf(x), a, b, epsabs=1e-12)[0]
            for a, b in pieces
        )
        return np.exp(-0.03 * time) * (put + 100 * np.exp(0.02 * time) - strike)

    found = jp.price(option, market)
    for row, column in ((0, 3), (1, 2), (3, 5), (5, 6)):
        assert found[row, column] == pytest.approx(call(TIMES[row, 0], STRIKES[column]), abs=1e-8)


@pytest.mark.parametrize(
    "market",
    [
        jp.Heston(100.0, 0.09, 0.09, 0.0, 0.0, -0.5, 0.03, 0.01),
        MODELS["bates"].replace(variance=0.09, long_variance=0.09, vol_of_vol=1e-9, jump_rate=0.0),
        MODELS["kou"].replace(vol=0.3, jump_rate=0.0),
        MODELS["gamma"].replace(vol=0.3, variance_rate=0.0),
        MODELS["nig"].replace(alpha=1e6, beta=0.0, scale=9e4),
        Normal(**CARRY, deviation=0.3),
    ],
    ids=lambda market: type(market).__name__,
)
def test_degenerate_models_are_black_scholes(market):
    assert_agrees(market, jp.price(CALLS, jp.BlackScholes(**CARRY, vol=0.3)))


def test_greeks_and_digitals_of_a_users_model():
    """Each contract has its own contour here, where a grid of them shares three."""
    times, strikes = np.array([0.0, 1 / 360, 0.5, 2.0, 1.0]), np.array([90.0, 101.0, 80, 120, 0])
    lognormal, own = jp.BlackScholes(**CARRY, vol=0.3), Normal(**CARRY, deviation=0.3)
    for payoff in (jp.DigitalPut(strikes, 5.0), jp.AssetCall(strikes)):
        found, expected = (jp.greeks(jp.Option(payoff, times), x) for x in (own, lognormal))
        for name in ("price", "delta", "gamma", "vega", "rho", "theta"):
            np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-7, 1e-7)


def test_curves_dividends_and_reverse_mode():
    dividends = jp.Dividends([0.5, 3.0], proportion=[0.02, 0.5])
    market = MODELS["heston"].replace(rate=jp.RateCurve([1, 2], [0.03, 0.06]), dividends=dividends)
    put = jp.Option(jp.Put(100.0), 1.0)
    value, slopes = jax.value_and_grad(lambda market: jp.price(put, market))(market)
    bumps = np.array([0, -1e-5, 1e-5])
    plain = jp.price(put, MODELS["heston"].replace(spot=98.0, correlation=-0.7 + bumps))
    assert value == pytest.approx(float(plain[0]), abs=1e-10)
    assert slopes.correlation == pytest.approx(float(plain[2] - plain[1]) / 2e-5, abs=1e-6)


def test_a_lattice_of_prices_is_not_passed_off_as_accurate():
    market = jp.Merton(**CARRY, vol=0.0, jump_rate=2.0, jump_mean=-0.05, jump_vol=0.0)
    result, jumps = jp.evaluate(CALLS, market), np.arange(300)[:, None, None]
    shifts = -0.05 * jumps - 2 * TIMES * np.expm1(-0.05)
    miss = abs(result.value - mixture(stats.poisson.pmf(jumps, 2 * TIMES), shifts, 0.0))
    assert result.status.any() and np.all((miss < 1e-5) | (result.status > 0))


class TestFourier(Conformance):
    method, truth = jp.methods.Fourier(), jp.methods.ClosedForm()
    option, refuses = knock_out(None), knock_out(jp.Touch(above=120.0))
    accuracy, delta_accuracy = 1e-9, 1e-9
