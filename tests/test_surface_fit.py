"""Quotes as they come: noisy, ragged, with one grossly off, or as a broker gives them."""

import jax
import numpy as np
import pytest
from test_surface import MARKET, STRIKES, SURFACE, TIMES, black

import jaxparis as jp

pytestmark = pytest.mark.slow

PARISIAN = jp.Option(
    jp.Call(100.0), 1.0, knock_out=jp.Parisian(10 / 252, above=120.0, monitoring=1 / 252)
)


def quoted(vols):
    return MARKET.replace(vol=SURFACE.replace(vols=vols))


def noisy(seed, size=0.003):
    return quoted(SURFACE.vols + np.random.default_rng(seed).normal(0, size, SURFACE.vols.shape))


def test_smooth_quotes_do_not_move():
    np.testing.assert_allclose(MARKET.surface_fit().moves, 0, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_noisy_quotes_are_fitted_without_arbitrage(seed):
    market, strikes = noisy(seed), np.linspace(75, 130, 111)
    assert np.sqrt(np.mean(market.surface_fit().moves ** 2)) < 0.003
    times = np.linspace(0.1, 2, 20)[:, None]
    forwards = np.exp(0.02 * times)
    deviations = market.implied_vol(strikes * forwards, times) * times**0.5
    calls = black(100.0, strikes, np.asarray(deviations))
    assert np.diff(calls, 2).min() > -1e-9 and np.diff(calls, axis=0).min() > -1e-9


@pytest.mark.reference
def test_errors_are_honest_on_rough_surfaces():
    for seed in range(4):
        found = jp.evaluate(PARISIAN, noisy(seed))
        finer = jp.price(PARISIAN, noisy(seed), jp.methods.FiniteDifference(nodes=512))
        assert found.status == 0 and abs(found.value - finer) < found.error, seed


def test_a_gross_quote_is_named_and_dropped():
    vols = np.array(SURFACE.vols)
    vols[2, 4] *= 2
    with pytest.warns(jp.QuoteWarning, match="at time 0.5 and strike 100 is grossly off"):
        found = jp.price(jp.Option(jp.Call(100.0), 0.5), quoted(vols))
    assert found == pytest.approx(jp.price(jp.Option(jp.Call(100.0), 0.5), MARKET), abs=0.03)


def test_expiries_may_have_their_own_strikes_or_one_quote():
    parts = [np.s_[3:6], np.s_[4:5], np.s_[1:8], np.s_[:], np.s_[::2]]
    strikes = [STRIKES[part] for part in parts]
    vols = [row[part] for row, part in zip(SURFACE.vols, parts, strict=True)]
    market = MARKET.replace(vol=jp.VolSurface(TIMES, strikes, vols))
    for time, own, expected in zip(TIMES, strikes, vols, strict=True):
        np.testing.assert_allclose(market.implied_vol(own, time), expected, atol=0.002)


def test_vega_by_quote_goes_through_the_fit():
    call, vols = jp.Option(jp.Call(103.0), 0.7), noisy(0).vol.vols
    slopes = jax.grad(lambda vols: jp.price(call, quoted(vols)))(vols)
    way = np.random.default_rng(1).normal(0, 1e-6, vols.shape)
    change = (jp.price(call, quoted(vols + way)) - jp.price(call, quoted(vols - way))) / 2
    assert np.sum(slopes * way) == pytest.approx(change, rel=0.01)


def test_a_brokers_strangle_is_priced_at_its_one_vol():
    """EURUSD for a year, from Clark, "Foreign Exchange Option Pricing", section 3.5."""
    pair = {"spot": 1.3465, "rate": 0.0294, "dividend_yield": 0.0346}
    quotes = [1.0], [0.1825], [-0.006], [0.0095]
    surface = jp.VolSurface.from_deltas(
        *quotes, convention="spot", butterfly_convention="broker", **pair
    )
    np.testing.assert_allclose(surface.strikes[0], [1.2034, 1.3620, 1.5410], atol=5e-4)
    np.testing.assert_allclose(surface.vols[0], [0.1950, 0.1825, 0.1890], atol=3e-4)
    strangle = jp.Option(jp.Put(1.2050), 1.0) + jp.Option(jp.Call(1.5449), 1.0)
    smile, flat = (jp.price(strangle, jp.BlackScholes(vol=x, **pair)) for x in (surface, 0.192))
    assert smile == pytest.approx(flat, rel=1e-4)


def test_a_model_is_calibrated_to_a_surface():
    truth = jp.Merton(100.0, 0.2, 0.03, jump_rate=1.0, jump_mean=-0.1, jump_vol=0.1)
    times, strikes = np.array([0.5, 1.0]), np.array([85.0, 92.0, 100.0, 108.0, 115.0])
    calls, flat = jp.Option(jp.Call(strikes), times[:, None]), jp.BlackScholes(100.0, 0.2, 0.03)
    vols = jp.implied_vol(calls, flat, jp.price(calls, truth)).vols[..., 0]
    found = jp.calibrate(jp.VolSurface(times, strikes, vols), truth.replace(vol=0.3))
    assert found.market.vol == pytest.approx(0.2, abs=1e-4)


@pytest.mark.slow
def test_dense_quotes_that_a_contract_cannot_feel_have_no_vega():
    """Its barrier is out of reach before the second expiry, whose quotes fix the law there."""
    times = np.array([0.03, 0.08, 1.0])
    logs = 0.35 * np.sqrt(times)[:, None] * np.linspace(-1, 1, 16)
    market = jp.BlackScholes(
        100.0, jp.VolSurface(times, 100 * np.exp(logs), 0.2 - 0.1 * logs), 0.02
    )
    option = jp.Option(jp.Put(100.0), 1.0, knock_in=jp.Touch(below=70.0, monitoring=1 / 52))
    slopes = jax.grad(jp.price, 1)(option, market).vol
    vegas, by_skew = slopes.vols, slopes.strikes * market.vol.strikes / 0.1
    assert max(abs(vegas[0]).max(), abs(by_skew[0]).max()) < 0.01 * vegas.sum()
    up, down = (jp.price(option, market.with_more_vol(x)) for x in (1e-3, -1e-3))
    assert vegas.sum() == pytest.approx((up - down) / 2e-3, rel=0.01)
