"""`FiniteDifference` where it is hardest pressed: Greeks near a fixing or under a strong drift,
a dividend that may take the whole price, and the merged states of a long window.
"""

import warnings

import numpy as np
import pytest
import reference
from honesty import Honesty, miss_ratios
from samples import across_exercise, near_barriers, under_strong_drift

import jaxparis as jp
from jaxparis.greeks import ALL_GREEKS

pytestmark = pytest.mark.slow

DAY = 1 / 252
SLOPES = ["delta", "gamma", "theta"]


def test_gamma_holds_just_before_a_close_that_could_fire():
    rng, size = np.random.default_rng(1), 24
    closes, window = np.r_[64, rng.integers(10, 64, size)], np.r_[5, rng.integers(1, 9, size)]
    trigger = jp.Parisian(window * DAY, (window - 1) * DAY, above=120.0, monitoring=DAY)
    option = jp.Option(jp.Call(110.0), closes * DAY, knock_out=trigger)
    spots = np.r_[119.7, 120 * np.exp(0.012 * rng.normal(size=size))]
    market = jp.BlackScholes(spots, np.r_[0.2, rng.uniform(0.1, 0.4, size)], 0.04, 0.01)
    exact = jp.greeks(option, market, names=SLOPES)
    found = jp.greeks(option, market.replace(dividends=jp.Dividends([2.0], [1.0])), names=SLOPES)
    assert (found.gamma[0], found.theta[0]) == pytest.approx((0.01575, -3.72), rel=2e-3)
    np.testing.assert_allclose(found.gamma, exact.gamma, rtol=0.01, atol=1e-4)


def test_under_a_strong_drift_gamma_is_refined_until_it_is_right():
    terms, market = under_strong_drift(jp.Parisian, 8, seed=1)
    exact = jp.greeks(terms, market, names=SLOPES)
    curved = market.replace(rate=jp.RateCurve([1.0], market.rate[:, None]))
    found = jp.greeks(terms, curved, names=SLOPES)
    assert not found.status.any()
    # One gamma is changing its sign, and gets the 3% that a status of 0 promises.
    is_small = np.arange(8) == 6
    assert np.all(abs(found.gamma / exact.gamma - 1) < np.where(is_small, 0.03, 0.01))
    for name in ("price", *SLOPES):
        assert Honesty.of(miss_ratios(found, exact, name)).holds, name


def test_a_window_that_takes_most_of_the_life_has_an_honest_error_on_its_barrier():
    trigger = jp.Parisian(np.linspace(0.8, 0.97, 18), above=100.0)
    option = jp.Option(jp.Call(60.0), 1.0, knock_in=trigger)
    market = jp.BlackScholes(np.array([[97.0], [100.0]]), 0.3, 0.05)
    found = jp.evaluate(option, market.replace(rate=jp.RateCurve([1.0], [0.05])))
    assert not found.status.any()
    assert np.all(abs(found.value - jp.price(option, market)) <= found.error)


def test_vanna_has_the_error_that_the_mesh_leaves_in_delta():
    trigger = jp.Touch(below=100.0, monitoring=0.0196)
    option = jp.Option(jp.Put(289.6), 0.5042, knock_out=trigger)
    market = jp.BlackScholes(100.0, 0.92, 0.0964, 0.0547)
    found = jp.greeks(option, market, names="vanna")
    finer = jp.greeks(option, market, jp.methods.Quadrature(nodes=300), "vanna")
    assert abs(found.vanna - finer.vanna) <= found.errors.vanna < 1e-3


@pytest.mark.parametrize("paid", ["trigger", "maturity"])
def test_a_rebate_is_discounted_exactly_next_to_the_barrier(paid):
    trigger = jp.Touch(above=110.0)
    option = jp.Option(jp.Call(1e3), 5.0, knock_out=trigger, rebate=100.0, rebate_at=paid)
    market = jp.BlackScholes(np.array([107.0, 109.0, 109.9]), 0.1, 0.08, 0.02)
    exact = jp.greeks(option, market)
    found = jp.greeks(option, market.replace(rate=jp.RateCurve([1.0], [0.08])))
    for name in ("price", *SLOPES, "vega", "rho"):
        own, right = getattr(found, name), getattr(exact, name)
        np.testing.assert_allclose(own, right, rtol=1e-5, atol=1e-5, err_msg=name)


@pytest.mark.reference
@pytest.mark.parametrize("fixings", [False, True], ids=["continuous", "on fixings"])
def test_each_greek_has_an_honest_error_near_a_barrier(fixings):
    terms, market = near_barriers(jp.Parisian, 60, seed=1, fixings=fixings)
    exact = jp.greeks(terms, market)
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):
        found = jp.greeks(terms, market, jp.methods.FiniteDifference())
    assert np.mean(found.status == 0) > 0.9 and found.standard_error is None
    for name in ("price", *SLOPES, "vega", "rho"):
        assert Honesty.of(miss_ratios(found, exact, name)).holds, name


@pytest.mark.reference
def test_each_greek_has_an_honest_error_across_a_boundary_of_exercise():
    inputs = across_exercise(12, seed=1, spots=200)
    with warnings.catch_warnings(action="ignore", category=jp.AccuracyWarning):
        exact = jp.greeks(*inputs, jp.methods.IntegralEquation(), ALL_GREEKS)
        found = jp.greeks(*inputs, jp.methods.FiniteDifference(), ALL_GREEKS)
    assert np.mean(found.status == 0) > 0.7
    for name in ("price", *ALL_GREEKS):
        assert Honesty.of(miss_ratios(found, exact, name)).holds, name


def test_volga_on_a_tree_follows_the_boundary_of_exercise():
    """A tangent with the boundary held still misses most of it."""
    option = jp.Option(jp.Put(100.0), 1.0, exercise="american")
    market = jp.BlackScholes(np.array([88.0, 92.0]), 0.2, 0.06)
    exact = jp.greeks(option, market, names="volga").volga
    out_of_reach = option.replace(knock_out=jp.Parisian(0.1, above=300.0))
    found = jp.greeks(out_of_reach, market, jp.methods.Tung(400), "volga")
    np.testing.assert_allclose(found.volga, exact, rtol=0.1)


def test_early_exercise_that_begins_to_pay_at_a_pillar():
    """The value is that of Fourier steps on 400 and 800 dates."""
    trigger = jp.ParAsian(0.05, above=110.0)
    option = jp.Option(jp.Put(100.0), 1.0, knock_out=trigger, exercise="american")
    market = jp.BlackScholes(88.0, 0.25, jp.RateCurve([0.3, 1.0], [0.0, 0.05]), 0.01)
    assert jp.price(option, market) == pytest.approx(14.9248, abs=1e-3)


@pytest.mark.reference
@pytest.mark.parametrize(("count", "monitoring"), [(12, 1 / 52), (24, 1 / 52), (24, None)])
def test_a_barrier_with_more_levels_than_the_usual_mesh_has_elements(count, monitoring):
    levels = jp.Schedule(np.arange(count) / count, np.linspace(110, 150, count))
    trigger = jp.Parisian(2 / 52, above=levels, monitoring=monitoring)
    inputs = jp.Option(jp.Call(100.0), 1.0, knock_out=trigger), jp.BlackScholes(100.0, 0.25, 0.05)
    found, simulated = (jp.evaluate(*inputs, x) for x in (None, jp.methods.MonteCarlo(2**16)))
    assert not found.method.simulates and found.error < 0.005
    assert abs(found.value - simulated.value) < 4 * simulated.error


@pytest.mark.parametrize("monitoring", [None, DAY])
def test_a_contract_that_expires_today_among_others(monitoring):
    trigger = jp.Parisian(5 * DAY, below=90.0, monitoring=monitoring)
    option = jp.Option(jp.Put(100.0), np.array([0.0, 0.1]), None, trigger, "american")
    found = jp.greeks(option, jp.BlackScholes(95.0, 0.25, 0.05), names=["delta"])
    assert (found.price[0], found.delta[0], found.error[0]) == pytest.approx((5, -1, 0))


def test_a_starved_gap_between_the_strike_and_the_barrier_shows_in_the_error():
    """The barrier is six deviations away, and the boundary of exercise thousands."""
    touch = jp.Touch(above=100.0623)
    option = jp.Option(jp.Call(99.9982), 0.009, touch, exercise="american", rebate=5.0)
    found = jp.evaluate(option, jp.BlackScholes(100.0, 0.00106, 0.0648, 0.0497))
    assert abs(found.value - 5 * np.exp(-0.0648 * 0.009)) < min(found.error + 1e-5, 0.01)


def test_a_dividend_that_may_exceed_the_price():
    option = jp.Option(jp.Put(300.0), 1.0, exercise="american")
    market = jp.BlackScholes(200.0, 0.25, 0.03, dividends=jp.Dividends([0.4], [190.0]))
    assert jp.price(option, market) == pytest.approx(277.1087, abs=2e-4)


@pytest.mark.reference
def test_long_windows_match_their_references_along_a_smooth_ladder():
    (batch,) = reference.batches(reference.rows("moving-window"))
    found = jp.evaluate(batch.terms, batch.market)
    miss = abs(found.value - batch.column("expected_price"))
    assert found.method.name == "FiniteDifference" and np.all(miss < 0.005)
    assert np.all(miss < found.error + 2 * batch.column("expected_standard_error"))

    option, market = reference.option(batch.rows[0]), reference.market(batch.rows[0])
    spots = np.linspace(110, 120, 41)
    ladder = jp.greeks(option, market.replace(spot=spots), names=["delta"])
    slopes = np.gradient(ladder.price, spots)
    np.testing.assert_allclose(slopes[1:-1], ladder.delta[1:-1], atol=1e-4, rtol=0)


def test_a_long_window_on_an_american_option():
    """With no yield, a call that has knocked in is held to the end, as a European is."""
    (row,) = (row for row in reference.rows("moving-window") if row["id"] == "20-of-30-call")
    option, market = reference.option(row), reference.market(row)
    expected = jp.price(option.replace(knock_out=None), market) - float(row["expected_price"])
    knock_in = option.replace(knock_in=option.knock_out, knock_out=None, exercise="american")
    result = jp.evaluate(knock_in, market)
    assert (result.method.name, result.method.hits, result.status) == ("FiniteDifference", (20,), 0)
    assert abs(result.value - expected) < min(0.006, result.error)
