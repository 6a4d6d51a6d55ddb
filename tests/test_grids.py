"""`FiniteDifference` in a flat market.

Compiling is most of the cost, so tests of one structure share one shape: `ROWS` contracts, each at
`COLUMNS` spots. The benchmark covers every reference row.
"""

import jax
import numpy as np
import pytest
import reference
from conformance import Conformance, knock_out
from scipy.stats import norm

import jaxparis as jp

pytestmark = pytest.mark.slow

FiniteDifference = jp.methods.FiniteDifference
COARSE = FiniteDifference(nodes=96)
ROWS, COLUMNS = 4, 81
MARKET = jp.BlackScholes(100.0, 0.25, 0.05, 0.01)
SPOTS = np.linspace(80, 120, COLUMNS)


def solved(contracts, markets, method=None):
    """The price, delta, gamma and theta of each contract, at its market's one or many spots."""
    pairs = [
        (contract.terms(), market.replace(spot=np.broadcast_to(market.spot, COLUMNS)))
        for contract, market in zip(contracts, markets, strict=True)
    ]
    results = []
    for start in range(0, len(pairs), ROWS):
        chunk = (pairs[start : start + ROWS] + [pairs[-1]] * ROWS)[:ROWS]
        terms, market = jax.tree.map(lambda *xs: np.stack(xs)[:, None], *chunk)
        market = market.replace(spot=market.spot[:, 0])
        results.append(jp.greeks(terms, market, method, names=["delta", "gamma", "theta"]))
    return jax.tree.map(lambda *xs: np.concatenate(xs)[: len(pairs)], *results)


def check_rows(rows, method, accuracy, relative=0):
    found = solved(map(reference.option, rows), map(reference.market, rows), method)
    for i, row in enumerate(rows):
        expected = float(row["expected_price"])
        assert found.price[i, 0] == pytest.approx(expected, abs=accuracy, rel=relative), row["id"]
        assert abs(found.price[i, 0] - expected) <= found.error[i, 0] + 1e-4, row["id"]
        if "expected_delta" in row:
            assert found.delta[i, 0] == pytest.approx(float(row["expected_delta"]), abs=2e-3)


def single(name, clock):
    rows = reference.rows(name)
    return [r for r in rows if r["clock"] == clock and not ("below" in r and "above" in r)]


@pytest.mark.reference
@pytest.mark.parametrize("clock", ["parisian", "parasian"])
def test_american_references_with_no_method_named(clock):
    check_rows(single("american", clock), None, 5e-4)
    check_rows([row for row in single("papers", clock) if "exercise" in row], None, 0, 1e-3)


def test_american_in_every_ordinary_state():
    def put(knock="knock_out", maturity=1.0, rebate=0.0, **clock):
        trigger = jp.Parisian(**{"window": 0.1, "below": 90.0} | clock)
        return jp.Option(
            jp.Put(100.0), maturity, exercise="american", rebate=rebate, **{knock: trigger}
        )

    falling = jp.BlackScholes(95.0, 0.0, 0.01, 0.2)
    firing = np.log(95 / 90) / 0.19 + 0.1
    deep = MARKET.replace(spot=60.0)
    cases = [
        (put(maturity=0.0), deep, 40.0),
        (put(triggered=True, rebate=2.0), deep, 0.0),
        (put(elapsed=0.1, rebate=2.0), deep, 2.0),
        (put("knock_in", triggered=True), deep, 40.0),
        (put("knock_in", window=2.0, rebate=2.0), deep, 2 * np.exp(-0.05)),
        (put(), deep, 40.0),
        (put(), falling, 100 * np.exp(-0.01 * firing) - 95 * np.exp(-0.2 * firing)),
        (put("knock_in"), falling, 100 * np.exp(-0.01) - 95 * np.exp(-0.2)),
    ]
    contracts, markets, expected = zip(*cases, strict=True)
    found = solved(contracts, markets)
    np.testing.assert_allclose(found.price[:, 0], expected, atol=1e-8)
    assert (found.delta[5, 0], found.gamma[5, 0]) == (-1, 0) and abs(found.theta[5, 0]) < 1e-14


@pytest.mark.parametrize("clock", [jp.Parisian, jp.ParAsian])
def test_american_call_without_yield_is_european_and_has_no_ripples(clock):
    """Early exercise of a knocked-in call gains nothing, so Laplace gives every figure."""
    cases = [
        (100.0, clock(0.05, above=105.25)),
        (104.0, clock(0.2, 0.05, above=105.25)),
        (0.0, clock(0.8, 0.1, below=95.25)),
        (95.25, clock(0.01, below=95.25)),
    ]
    options = [jp.Option(jp.Call(k), 1.0, knock_in=trigger, rebate=2.0) for k, trigger in cases]
    markets = [MARKET.replace(spot=SPOTS, dividend_yield=0.0)] * ROWS
    found = solved([option.replace(exercise="american") for option in options], markets)
    exact = solved(options, markets)
    np.testing.assert_allclose(found.price, exact.price, atol=2e-3, rtol=0)
    np.testing.assert_allclose(found.delta, exact.delta, atol=1e-3, rtol=0)
    np.testing.assert_allclose(found.gamma, exact.gamma, atol=3e-4, rtol=0)
    np.testing.assert_allclose(found.theta, exact.theta, atol=0.1, rtol=0)


def test_the_error_covers_a_jump_that_a_strong_drift_smears():
    """The rebate is lost near maturity, on about half the paths, 23 deviations from the spot."""
    trigger = jp.ParAsian(0.0127, 0.0076, above=104.1)
    option = jp.Option(jp.Call(200.0), 0.468, knock_in=trigger, rebate=5.0)
    market = jp.BlackScholes(np.linspace(99.8, 100.2, COLUMNS), 0.0025, 0.082, -0.005)
    with pytest.warns(jp.AccuracyWarning):
        found = solved([option.replace(exercise="american")], [market], COARSE)
    exact = solved([option], [market])
    assert np.ptp(exact.price) > 3 and np.all(abs(found.price - exact.price) <= 3 * found.error)


def test_the_error_covers_a_smear_that_reaches_the_edge_of_the_grid():
    trigger = jp.ParAsian(0.77, 0.66, above=8640.0, monitoring=2.08)
    option = jp.Option(jp.Cash(1100.0), 27.08, knock_out=trigger)
    market = jp.BlackScholes(np.linspace(30, 300, 10), 0.0275, 0.107, 0.018)
    found = jp.evaluate(option, market, COARSE)
    assert np.all(abs(found.value - 1100 * market.discount(27.08)) <= found.error)


def test_the_error_without_noise_covers_what_noise_does_at_the_barriers():
    market = jp.BlackScholes(100.0, 0.001, 0.1)
    crossing = jp.ParAsian(0.599, below=100 * np.exp(0.02), above=100 * np.exp(0.06))
    with pytest.warns(jp.AccuracyWarning):  # The clock counts 0.6, give or take 0.006.
        assert solved([jp.Option(jp.Cash(100.0), 1.0, crossing)], [market]).error.min() > 45
    option = jp.Option(jp.Put(80.0), 8.0, knock_out=jp.Parisian(0.6, above=116.0), rebate=5.0)
    found, exact = solved([option], [market], FiniteDifference()), jp.price(option, market)
    assert np.all(abs(found.price - exact) < found.error) and found.error.max() < 1e-3


def test_parasian_corridor():
    """Cash is the same with either side far off, and the two sides' times add up to the life."""

    def cash(window, below, above):
        return jp.Option(
            jp.Cash(100.0), 1.0, knock_in=jp.ParAsian(window, below=below, above=above)
        )

    market = MARKET.replace(spot=SPOTS)
    cases = [cash(0.2, 95, 1e4), cash(0.2, 1, 105), cash(0.0, 85, 115), cash(0.9, 100, 100.0001)]
    found = solved(cases, [market] * ROWS).price
    lone = solved([cash(0.2, 95, None), cash(0.2, None, 105)], [market] * 2).price
    touch = cases[2].replace(knock_in=jp.Touch(below=85.0, above=115.0))
    expected = [*lone, jp.price(touch, market), np.full(COLUMNS, 100 * np.exp(-0.05))]
    np.testing.assert_allclose(found, expected, atol=2e-3, rtol=0)


def test_american_at_fixings_lies_on_the_european_where_exercise_gains_nothing():
    rows = [
        r for r in single("discrete", "parisian") if (r["payoff"], r["knock"]) == ("call", "in")
    ]
    options = [reference.option(row) for row in rows]
    markets = [reference.market(row).replace(dividend_yield=0.0, rate=0.03) for row in rows]
    found = solved([option.replace(exercise="american") for option in options], markets)
    exact = solved(options, markets, jp.methods.Quadrature())
    np.testing.assert_allclose(found.price, exact.price, atol=2e-3, rtol=0)


@pytest.mark.reference
def test_moving_window_references():
    rows = [row for row in single("discrete", "moving") if row["of"] == "6"]
    check_rows(rows, FiniteDifference(), 2e-3)


def test_a_parisian_barrier_that_starts_or_ends_on_a_date():
    def option(payoff, level, maturity=1.0):
        return jp.Option(payoff, maturity, knock_out=jp.Parisian(0.1, above=level))

    market, date, call, cash = MARKET.replace(spot=SPOTS), 0.4, jp.Call(95.0), jp.Cash(100.0)
    levels = np.array([[105.0, 105.0], [105.0, np.inf], [np.inf, 105.0]])
    options = [
        option(payoff, jp.Schedule([0.0, date], values))
        for payoff, values in zip([call, cash, call], levels, strict=True)
    ]
    found = solved(options, [market] * 3).price

    points, weights = np.polynomial.legendre.leggauss(COLUMNS)
    logs = np.log(105) + np.stack([points - 1, points + 1])
    flat = [option(call, 105.0), option(cash, 105.0, date), *[option(call, 105.0, 1 - date)] * 2]
    exact = solved(flat, [market, market, *(MARKET.replace(spot=np.exp(x)) for x in logs)]).price
    centres = np.log(SPOTS)[:, None, None] + (0.04 - 0.25**2 / 2) * date
    later = (norm.pdf(logs, centres, 0.25 * date**0.5) * weights * exact[2:]).sum((1, 2))
    expected = [exact[0], exact[1] * np.exp(-0.05 * (1 - date)), later * np.exp(-0.05 * date)]
    np.testing.assert_allclose(found, expected, atol=2e-3, rtol=0)


def test_sizes_are_read_from_the_contract_or_are_the_usual_ones():
    option = knock_out(jp.Parisian(21 / 252, above=110.0, monitoring=1 / 252), exercise="american")

    def sized(option, method=None):
        return jp.pricing.prepare(option, MARKET, method)[1]

    assert (sized(option).fixings, sized(option).states) == (256, 24)
    assert sized(option, sized(option)) == sized(option)
    assert jax.grad(lambda o: o.maturity * sized(o).fixings)(option).maturity == 256
    usual = jax.jit(sized)(option)
    assert (usual.fixings, usual.states) == (2048, 128)
    with pytest.raises(ValueError, match="needs 21 states here, and states=8 is too few"):
        sized(option, FiniteDifference(states=8))
    with pytest.raises(ValueError, match="its limit is 65,536"):
        sized(option.replace(maturity=400.0))
    with pytest.raises(ValueError, match=r"FiniteDifference\.nodes must be a whole number"):
        FiniteDifference(nodes=3)


class TestFiniteDifference(Conformance):
    method = FiniteDifference()
    option = knock_out(jp.ParAsian(0.05, elapsed=0.01, above=105.0))
    refuses = knock_out(jp.MovingWindow(20, 200, above=105.0, monitoring=1 / 252))
    truth, accuracy, delta_accuracy = jp.methods.Laplace(), 2e-3, 1e-3

    def test_extrapolation_removes_most_of_the_error_of_the_steps(self):
        plain = jp.price(self.option, self.market, self.method.replace(extrapolate=False))
        truth = jp.price(self.option, self.market, self.truth)
        assert abs(self.result().value - truth).max() < abs(plain - truth).max() / 4


def test_a_rebate_is_discounted_from_the_touch():
    option = jp.Option(jp.Cash(0.0), 1.0, knock_out=jp.Touch(above=120.0), rebate=1.0)
    option, market = option.replace(rebate_at="trigger"), MARKET.replace(spot=[90.0, 100.0, 118.0])
    found = jp.evaluate(option, market, FiniteDifference())
    miss = abs(found.value - jp.price(option, market))
    assert np.all(miss < found.error) and np.all(miss[:2] < 2e-6)
