"""Convertible bonds: the contract, and calls that are hard or watched continuously."""

import jax
import numpy as np
import pytest
import ql_market
import QuantLib as ql
import reference
from scipy.integrate import quad
from scipy.stats import norm

import jaxparis as jp

ROWS = reference.rows("convertible")
CREDITS = {"blended": jp.BlendedDiscount, "tsiveriotis-fernandes": jp.TsiveriotisFernandes}


def paper_bond(window, level=52.5):
    call = jp.IssuerCall(price=103, trigger=jp.Parisian(above=level, window=window))
    return jp.ConvertibleBond(face=100, maturity=1, conversion_ratio=2, call=call)


@pytest.mark.reference
@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method"),
    [("blended", None), ("tsiveriotis-fernandes", jp.methods.AvellanedaWu(400))],
    ids=["grid", "tree"],
)
def test_reference_prices_and_deltas(model, method):
    batch = reference.Batch([row for row in ROWS if row["credit_model"] == model], None, None)
    market = jp.BlackScholes(np.full(6, 50), 0.3, 0.1, credit=CREDITS[model](0.05))
    result = jp.greeks(
        paper_bond(batch.column("window"), np.full(6, 52.5)), market, method, names=["delta"]
    )
    miss = abs(result.price - batch.column("expected_price"))
    assert np.all(miss <= np.minimum(result.error + 2e-3, 0.01))
    np.testing.assert_allclose(result.delta, batch.column("expected_delta"), atol=2e-3, rtol=0)


def test_the_price_is_smooth_in_the_spot_and_the_level():
    moves, still = np.linspace(0, 0.25, 6), np.zeros(6)
    for spot, level in ((moves, still), (still, moves)):
        market = jp.BlackScholes(50 + spot, 0.3, 0.1, credit=jp.BlendedDiscount(0.05))
        bond = paper_bond(0.1 + still, 52.5 + level)
        result = jp.greeks(bond, market, names=["delta"])
        assert np.max(abs(np.diff(result.price, 3))) < 2e-4
        assert np.max(abs(np.diff(result.delta, 2))) < 2e-4


@pytest.mark.parametrize("clock", [jp.ParAsian, jp.Touch])
def test_a_forced_conversion_leaves_the_shares_and_a_knock_out_put(clock):
    spot = np.array([90.0, 104.0, 108.0])
    trigger = clock(*([0.1, 0.03] if clock is jp.ParAsian else []), above=106.0)
    bond = jp.ConvertibleBond(100, 1.5, 1, jp.IssuerCall(70, trigger))
    bond = bond if clock is jp.ParAsian else bond.replace(call=bond.call.replace(price=102))
    market = jp.BlackScholes(spot, 0.25, 0.04)
    put = jp.price(jp.Option(jp.Put(100.0), 1.5, knock_out=trigger), market)
    result = jp.evaluate(bond, market)
    assert np.all(abs(result.value - spot - put) <= np.minimum(result.error, 0.01))


def quantlib_price(days, call_start):
    """QuantLib's tree for `coupon_bond`, with time stretched so that each step is a day."""
    stretch = days / (3 * 360)

    def date(years):
        return ql_market.TODAY + round(years * 360 * stretch)

    def right(kind, price, when):
        return ql.Callability(ql.BondPrice(price, ql.BondPrice.Clean), kind, when)

    rights = [right(ql.Callability.Put, 101.0, date(1.25))]
    first = round(call_start * 360 * stretch)
    rights += [right(ql.Callability.Call, 108.0, ql_market.TODAY + d) for d in range(first, days)]
    dates = [date(i / 2) for i in range(7)]
    schedule = ql.Schedule(
        dates,
        ql.NullCalendar(),
        ql.Unadjusted,
        None,
        ql.Period(6, ql.Months),
        None,
        None,
        [True] * 6,
    )
    exercise = ql.AmericanExercise(dates[0], dates[-1])
    bond = ql.ConvertibleFixedCouponBond(
        exercise, 1.0, rights, dates[0], 0, [0.04 / stretch], ql_market.DAY_COUNT, schedule, 100.0
    )
    process = ql_market.process(90, 0.3 / np.sqrt(stretch), 0.05 / stretch, 0.03 / stretch)
    spread = ql.QuoteHandle(ql.SimpleQuote(0.03 / stretch))
    return ql_market.value(bond, ql.BinomialConvertibleEngine(process, "crr", days, spread))


def coupon_bond(start, ratio=1.0, at_once=False, put=101.0):
    call = jp.IssuerCall(108.0, start=start, at_once=np.broadcast_to(at_once, np.shape(start)))
    ratio = np.broadcast_to(ratio, np.shape(start))
    return jp.ConvertibleBond(100, 3, ratio, call, jp.Coupons.regular(4, 3), jp.Puts([1.25], [put]))


BLENDED = jp.BlackScholes(90, 0.3, 0.05, 0.03, jp.BlendedDiscount(0.03))


def test_agrees_with_quantlib_with_no_call_and_a_hard_call():
    values = jp.price(coupon_bond(np.array([9.0, 9.0, 1.0])), BLENDED)
    # The tree saws by 0.03 with its steps. These put the last conversion midway between nodes.
    assert values[0] == pytest.approx(quantlib_price(3888, call_start=9.0), abs=0.005)
    assert values[2] == pytest.approx(quantlib_price(3888, call_start=1.0), abs=0.01)


def test_a_call_beside_a_coupon_date_pays_the_coupon_once():
    start = 1 + np.array([-3, 0, 3]) / 365
    values = jp.price(coupon_bond(start, ratio=0.0, at_once=True), BLENDED)
    accrued = np.array([2 - 4 * 3 / 365, 0, 4 * 3 / 365])
    paid = 2 * np.exp(-0.08 * 0.5) + np.array([0, 2, 2]) * np.exp(-0.08)
    np.testing.assert_allclose(values, paid + (108 + accrued) * np.exp(-0.08 * start), atol=1e-6)


RATE = jp.RateCurve([1.0, 3.0], [0.02, 0.04])
COUPONS = jp.Coupons([0.75, 1.75, 2.75], [1.0, 2.0, 4.0])


def black(forward, strike, variance):
    """The mean of the greater of a lognormal and a strike."""
    if variance == 0 or forward == 0:
        return max(forward, strike)
    d = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return forward * norm.cdf(d) + strike * norm.cdf(np.sqrt(variance) - d)


def integrated_rate(t):
    return 0.02 * min(t, 1) + 0.05 * max(t - 1, 0)


def converted_at_maturity(ratio, variance):
    def weight(t):
        return np.exp(-integrated_rate(t) - 0.03 * t)

    forward = ratio * 95 * 0.97 * np.exp(-0.01 * 2.75) / weight(2.75)
    recovery = 0.03 * 40 * quad(weight, 0, 2.75, points=[1])[0]
    return weight(0.75) + 2 * weight(1.75) + recovery + weight(2.75) * black(forward, 109, variance)


def test_closed_forms_with_curves_dividends_default_and_notice():
    """Conversion at maturity, none, no vol, and a call today whose notice spans a coupon."""
    scale = np.array([1, 1, 0, 1])[:, None]
    vol = jp.VolCurve([1.0, 2.75], scale * [0.4, 0.3])
    dividends = jp.Dividends([2.0], proportion=[0.03])
    market = jp.BlackScholes(95, vol, RATE, 0.01, jp.HazardRate(0.03, 0.4), dividends)
    call = jp.IssuerCall(102, start=np.array([9, 9, 9, 0]), notice=1.0, at_once=True)
    ratio = np.array([1, 0, 1.05, 1])
    bond = jp.ConvertibleBond(100, 2.75, ratio, call, COUPONS, None, 105, conversion_start=2.75)
    result = jp.evaluate(bond, market)
    called = np.exp(-0.015) + np.exp(-0.02) * black(95 * np.exp(0.01), 102.5, 0.16)
    expected = [converted_at_maturity(n, 0.09 * 2.75 * (n <= 1)) for n in ratio[:3]] + [called]
    miss = abs(result.value - np.array(expected))
    assert np.all(miss <= np.minimum(result.error, np.array([2e-3, 1e-5, 1e-5, 1e-9])))


def test_clean_price_parity_and_floor():
    bond = jp.ConvertibleBond(100, 2.75, np.array([0.0, 3.0]), coupons=COUPONS, redemption=105)
    market = jp.BlackScholes(95, 0.3, RATE, 0.2, jp.TsiveriotisFernandes(0.03))
    flows = zip(COUPONS.times, (1, 2, 109), strict=True)
    straight = sum(amount * np.exp(-integrated_rate(t) - 0.03 * t) for t, amount in flows)
    np.testing.assert_allclose(jp.bond_floor(bond, market), [straight, straight], rtol=1e-12)
    np.testing.assert_allclose(jp.parity(bond, market), [0, 285])
    # So rich a dividend makes the holder convert today.
    np.testing.assert_allclose(jp.clean_price(bond, market), [straight - 0.25, 284.75], rtol=1e-12)
    ended = bond.replace(maturity=0, coupons=jp.Coupons([-2, -1, 0], [1, 2, 4]))
    np.testing.assert_allclose(jp.price(ended, market), [109, 285], rtol=1e-9)


def test_accrued_interest_steps_with_the_coupons():
    times = np.array([-0.5, 0.0, 0.75, 1.25, 2.5, 3.0])
    np.testing.assert_allclose(COUPONS.accrued(times), [0, 0.25, 0, 1, 3, 0])
    assert jax.grad(lambda t: COUPONS.aged(t).accrued(0.0))(0.0) == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jp.ConvertibleBond(0, 1, 1), "face must be positive"),
        (lambda: jp.ConvertibleBond(100, 1, [1, -1]), r"conversion_ratio\[1\] must be zero or"),
        (lambda: jp.ConvertibleBond(100, 1, 1, call=103), r"call must be IssuerCall\("),
        (lambda: jp.ConvertibleBond(100, 2, 1, coupons=COUPONS), "no later than maturity"),
        (lambda: jp.ConvertibleBond(100, 1, 1, conversion_start=2), "at most maturity"),
        (lambda: jp.Coupons([1], [1], start=1), "start must be before the first coupon"),
        (lambda: jp.Puts([2, 1], [100, 100]), r"times\[1\] must be greater"),
        (lambda: jp.IssuerCall(100, trigger=1.3), "must be a trigger"),
        (lambda: jp.IssuerCall(jp.Schedule([0], [-1])), "price must be zero or more"),
        (lambda: jp.HazardRate(0.02, recovery=40), "recovery must be between 0 and 1"),
        (lambda: jp.methods.ConvertibleGrid(nodes=10), "nodes must be a whole number"),
        (lambda: jp.price(paper_bond(0.1), BLENDED, jp.methods.AvellanedaWu(5)), "steps=16 would"),
        (lambda: jp.parity(jp.Option(jp.Call(1), 1), BLENDED), "must be a ConvertibleBond"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
