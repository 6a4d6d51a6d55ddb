"""A smooth surface gives back its quotes, and its local vol reprices them."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from conformance import SPOTS, Conformance, knock_out
from scipy.optimize import brentq
from scipy.stats import norm

import jaxparis as jp

pytestmark = pytest.mark.slow

TIMES, STRIKES = np.array([1 / 12, 0.25, 0.5, 1.0, 2.0]), np.arange(60.0, 151.0, 10.0)


def skew(time, strike):
    """Gatheral and Jacquier's SSVI."""
    total, y = 0.04 * time, np.log(strike / 100) - 0.02 * time
    x = y / np.sqrt(total * (1 + total))
    return np.sqrt(total / 2 * (1 - 0.6 * x + np.hypot(x - 0.6, 0.8)) / time)


def black(forward, strike, deviation):
    score = np.log(forward / strike) / deviation + deviation / 2
    return forward * norm.cdf(score) - strike * norm.cdf(score - deviation)


def shifted_lognormal(shift=50.0, vol=0.15):
    """The market in which S + `shift` is lognormal, from its smile alone."""

    def implied(time, strike):
        value = black(100 + shift, strike + shift, vol * time**0.5)
        return brentq(lambda x: black(100, strike, x * time**0.5) - value, 0.05, 1.0, xtol=1e-14)

    times, strikes = np.array([0.25, 0.5, 1.0]), np.arange(55.0, 181.0, 5.0)
    vols = np.vectorize(implied)(times[:, None], strikes)
    return jp.BlackScholes(100.0, jp.VolSurface(times, strikes, vols), 0.0)


SURFACE = jp.VolSurface(TIMES, STRIKES, skew(TIMES[:, None], STRIKES))
MARKET = jp.BlackScholes(100.0, SURFACE, 0.03, 0.01)
DATED = MARKET.replace(
    rate=jp.RateCurve([0.5, 2.0], [0.02, 0.04]),
    dividends=jp.Dividends([0.3, 0.8, 1.3], cash=[1.5] * 3, proportion=[0.0, 0.01, 0.0]),
)


@pytest.mark.reference
@pytest.mark.parametrize("market", [MARKET, DATED], ids=["flat", "dated"])
def test_vanillas_take_their_own_vol(market):
    times = TIMES[:, None]
    result = jp.evaluate(jp.Option(jp.Call(STRIKES), times), market)
    growth = np.exp(np.asarray(market.carry(times)))
    forward = 100 * growth
    if market.dividends is not None:
        for date, share in zip(market.dividends.times, (0.0, 0.01, 0.0), strict=True):
            dropped = forward * (1 - share) - 1.5 * growth / np.exp(market.carry(date))
            forward = np.where(times > date, dropped, forward)
    expected = market.discount(times) * black(forward, STRIKES, SURFACE.vols * times**0.5)
    np.testing.assert_allclose(result.value, expected, atol=1e-10)
    assert result.method.name == "QuotedVol"


def test_between_and_beyond_the_quotes():
    times, strikes = np.array([[0.5], [1.0]]), np.array([75.0, 95.0, 105.0, 125.0])
    np.testing.assert_allclose(MARKET.implied_vol(strikes, times), skew(times, strikes), atol=2e-4)
    times, strikes = np.array([[0.01], [5.0]]), np.array([1.0, 40.0, 200.0, 1e4])
    vols = MARKET.implied_vol(strikes, times)
    assert np.all((vols > 0.05) & (vols < 2))


def test_the_local_vol_of_a_shifted_lognormal():
    spots = np.array([70.0, 90.0, 100.0, 120.0, 150.0])
    # Halfway between two expiries, the chord of the total variance has its true slope.
    found = jax.jit(lambda market: market.local_vol(spots, 0.75))(shifted_lognormal())
    np.testing.assert_allclose(found, 0.15 * (spots + 50) / spots, atol=3e-5)


@pytest.mark.parametrize("market", [MARKET, DATED], ids=["flat", "dated"])
def test_the_grid_reprices_the_quotes(market):
    times, strikes = np.array([[0.25], [0.7], [2.0]]), np.array([80.0, 95.0, 110.0, 120.0])
    calls = jp.Option(jp.Call(strikes), times)
    forward, vols = market.forward(times), market.implied_vol(strikes, times)
    rise = black(forward, strikes, (vols + 2e-4) * times**0.5) - black(
        forward, strikes, vols * times**0.5
    )
    miss = jp.price(calls, market, jp.methods.FiniteDifference()) - jp.price(calls, market)
    points = 0.02 * abs(miss) / (rise * market.discount(times))
    assert np.all(points < 0.02), points


def test_the_parisian_of_a_shifted_lognormal():
    def option(shift):
        trigger = jp.Parisian(10 / 252, above=120.0 + shift)
        return jp.Option(jp.Call(100.0 + shift), 1.0, knock_out=trigger)

    exact = jp.price(option(50), jp.BlackScholes(150.0, 0.15, 0.0))
    assert jp.price(option(0), shifted_lognormal()) == pytest.approx(float(exact), abs=0.005)


@pytest.mark.parametrize(
    "trigger",
    [None, jp.Touch(above=130.0, monitoring=1 / 12)],
)
def test_vegas_by_quote_agree_with_bumps_and_sum_to_the_parallel_vega(trigger):
    option = jp.Option(jp.Call(105.0), 0.75, knock_out=trigger)
    by_quote = jax.grad(lambda market: jp.price(option, market))(MARKET).vol.vols
    shifts = np.stack([np.ones_like(by_quote), np.zeros_like(by_quote)])
    shifts[1, 3, 6] = 1
    vols = SURFACE.vols + 1e-5 * np.stack([shifts, -shifts])
    up, down = jp.price(option, MARKET.replace(vol=SURFACE.replace(vols=vols)))
    np.testing.assert_allclose([by_quote.sum(), by_quote[3, 6]], (up - down) / 2e-5, 1e-3, 1e-4)


def test_simulation_reprices_the_quotes():
    calls = jp.Option(jp.Call(np.array([80.0, 100.0, 120.0])), 1.0)
    found = jp.evaluate(calls, DATED, jp.methods.MonteCarlo(2**14))
    assert np.all(abs(found.value - jp.price(calls, DATED)) < 4 * found.error + 0.01)


@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
def test_delta_and_digitals(sticky):
    market = MARKET.replace(vol=SURFACE.replace(sticky=sticky))
    found = jp.greeks(jp.Option(jp.Call(100.0), 1.0), market, names=["delta"])
    if sticky == "strike":
        flat = market.replace(vol=skew(1.0, 100.0))
        expected = jp.greeks(jp.Option(jp.Call(100.0), 1.0), flat, names=["delta"]).delta
    else:  # The price is then homogeneous in the spot and the strike.
        expected = found.price / 100 + jp.price(jp.Option(jp.DigitalCall(100.0), 1.0), MARKET)
    assert found.delta == pytest.approx(float(expected), abs=1e-10)


@pytest.mark.parametrize(
    ("convention", "kind"),
    [
        ("spot", ql.DeltaVolQuote.Spot),
        ("forward", ql.DeltaVolQuote.Fwd),
        ("spot premium adjusted", ql.DeltaVolQuote.PaSpot),
        ("forward premium adjusted", ql.DeltaVolQuote.PaFwd),
    ],
)
def test_strikes_from_deltas_are_quantlibs(convention, kind):
    surface = jp.VolSurface.from_deltas(
        [2.0],
        [0.1],
        [[-0.01, -0.02]],
        [[0.003, 0.01]],
        deltas=[0.25, 0.1],
        spot=1.1,
        rate=0.04,
        dividend_yield=0.02,
        convention=convention,
    )
    np.testing.assert_allclose(surface.vols, [[0.12, 0.108, 0.1, 0.098, 0.1]])
    deltas = (-0.1, -0.25, 0, 0.25, 0.1)
    for strike, vol, delta in zip(surface.strikes[0], surface.vols[0], deltas, strict=True):
        side = ql.Option.Call if delta > 0 else ql.Option.Put
        market = 1.1, np.exp(-0.08), np.exp(-0.04), float(vol) * 2**0.5
        theirs = ql.BlackDeltaCalculator(side, kind, *market)
        neutral = theirs.atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral)
        assert strike == pytest.approx(theirs.strikeFromDelta(delta) if delta else neutral, 1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vols": SURFACE.vols.T}, "vols needs a row per time and a column per strike"),
        ({"strikes": STRIKES[::-1]}, r"strikes\[0, 1\] must be greater than the entry before"),
        ({"vols": -SURFACE.vols}, r"vols\[0, 0\] must be positive"),
        ({"sticky": "delta"}, "sticky must be 'strike' or 'moneyness'"),
    ],
)
def test_bad_surfaces(changes, message):
    with pytest.raises(ValueError, match=message):
        SURFACE.replace(**changes)


class TestQuotedVol(Conformance):
    method, market = jp.methods.QuotedVol(), MARKET.replace(spot=SPOTS)
    option, refuses = jp.Option(jp.Call(110.0), 1.0), knock_out(jp.Touch(above=120.0))
    accuracy, delta_accuracy = 1e-10, 1e-6

    @property
    def truth(self):
        return np.exp(-0.03) * black(self.market.spot * np.exp(0.02), 110.0, skew(1.0, 110.0))


def test_theta_on_a_calendars_closes_is_the_slope_of_finer_prices():
    """Quarters of a day end exactly on the rate's pillar, and the first close is a day away."""
    surface = jp.VolSurface(TIMES, STRIKES, skew(TIMES[:, None], STRIKES))
    market = jp.BlackScholes(100.0, surface, jp.RateCurve([0.25, 1.0], [0.03, 0.02]))
    closes = jp.Fixings([day / 365 for day in range(1, 186) if day % 7 < 5])
    option = jp.Option(jp.Call(98.0), 185 / 365, knock_out=jp.Touch(above=110, monitoring=closes))
    found = jp.greeks(option, market, names=["theta"])
    fine = jp.methods.FiniteDifference(nodes=384)  # A slope magnifies the errors of its prices.
    sooner, later = (jp.price(option.aged(x), market.aged(x), fine) for x in np.array([1e-5, 2e-3]))
    assert found.status == 0
    assert found.theta == pytest.approx((later - sooner) / 1.99e-3, rel=0.01)
