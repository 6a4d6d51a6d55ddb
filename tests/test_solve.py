"""`solve` recovers the field that made a price, and contracts add into a `Portfolio`."""

import jax
import numpy as np
import pytest

import jaxparis as jp

pytestmark = pytest.mark.slow

DAY = 1 / 252
MARKET = jp.BlackScholes(100.0, 0.25, 0.03)
CALL, PUT = jp.Option(jp.Call(100.0), 1.0), jp.Option(jp.Put(100.0), 1.0)


def touch(above=130.0, strike=100.0, rebate=0.0):
    return jp.Option(jp.Call(strike), 1.0, knock_out=jp.Touch(above=above), rebate=rebate)


@pytest.mark.parametrize(
    ("field", "name", "values"),
    [
        ("knock_out.above", "above", [105.0, 130.0, 190.0]),
        ("payoff.strike", "strike", [40.0, 100.0, 125.0]),
        ("rebate", "rebate", [0.001, 2.0, 300.0]),
    ],
)
def test_a_batch_of_prices_gives_back_its_field(field, name, values):
    found = jp.solve(touch(), MARKET, jp.price(touch(**{name: values}), MARKET), field)
    assert found.status.tolist() == [0] * 3 and found.count.tolist() == [1] * 3
    np.testing.assert_allclose(found.roots[:, 0], values, rtol=1e-8)


def test_a_continuous_window_is_found():
    def option(window):
        return jp.Option(jp.Put(100.0), 1.0, knock_in=jp.Parisian(window, below=80.0))

    found = jp.solve(option(0.5), MARKET, jp.price(option(0.04), MARKET), "knock_in.window")
    assert (found.count, found.status) == (1, 0)
    assert found.roots[0] == pytest.approx(0.04, rel=1e-8)


def test_a_barrier_is_differentiable_in_the_price_and_the_market():
    def barrier(price, vol):
        return jp.solve(touch(), MARKET.replace(vol=vol), price, "knock_out.above").roots[0]

    price, h = jp.price(touch(), MARKET), 1e-5
    slopes = jax.grad(barrier, (0, 1))(price, 0.25)
    by_level = (jp.price(touch(130 + h), MARKET) - jp.price(touch(130 - h), MARKET)) / (2 * h)
    up, down = (jp.price(touch(), MARKET.replace(vol=0.25 + x)) for x in (h, -h))
    np.testing.assert_allclose(slopes, [1 / by_level, (down - up) / (2 * h * by_level)], rtol=1e-6)


def test_a_window_on_fixings_is_a_whole_count():
    def option(closes):
        trigger = jp.Parisian(np.multiply(closes, DAY), above=105.0, monitoring=DAY)
        return jp.Option(jp.Call(100.0), 12 * DAY, knock_out=trigger)

    three, four = jp.price(option([3, 4]), MARKET)
    prices = [three, four, 0.7 * three + 0.3 * four, 50.0]
    found = jp.solve(option(1), MARKET, prices, "knock_out.window", max_roots=1)
    np.testing.assert_allclose(found.roots[:, 0] / DAY, [3, 4, 3, np.nan])
    assert found.status.tolist() == [0, 0, jp.Status.INACCURATE, jp.Status.NO_SOLUTION]


def test_a_straight_bond_gives_its_spread():
    bond = jp.ConvertibleBond(face=100.0, maturity=2.0, conversion_ratio=0.0)
    market = MARKET.replace(credit=jp.TsiveriotisFernandes(0.0))
    method, price = jp.methods.ConvertibleGrid(64, 32), 100 * np.exp(-2 * 0.07)
    found = jp.solve(bond, market, price, "credit.spread", method=method, points=4)
    assert found.count == 1 and found.roots[0] == pytest.approx(0.04, abs=1e-5)


@pytest.mark.parametrize(
    ("field", "bounds", "message"),
    [
        ("strike", None, "did you mean 'payoff.strike'"),
        ("knock_in.above", None, "did you mean 'knock_out.above'"),
        ("knock_out.triggered", None, "not a number of this contract"),
        ("maturity", None, "maturity has no usual range"),
        ("rebate", (-1.0, 5.0), "lower_bound must be zero or more"),
    ],
)
def test_a_bad_field_is_refused_by_name(field, bounds, message):
    with pytest.raises(ValueError, match=message):
        jp.solve(touch(), MARKET, 1.0, field, bounds)


def test_a_call_less_a_put_is_a_forward():
    forward = CALL - PUT
    assert isinstance(forward, jp.Portfolio)
    assert jp.price(forward, MARKET) == pytest.approx(100 - 100 * np.exp(-0.03), abs=1e-11)
    found = jp.greeks(forward, MARKET, names=["delta", "vega"])
    np.testing.assert_allclose([found.delta, found.vega, found.status], [1, 0, 0], atol=1e-11)
    assert found.error == 2 * jp.evaluate(CALL, MARKET).error > 0
    assert jax.grad(jp.price, 1)(forward, MARKET).spot == pytest.approx(1.0)


def test_quantities_broadcast_and_sum_works():
    held = np.array([1.0, -2.0]) * sum([CALL, PUT / 2, -CALL]) + CALL * 3
    call, put = jp.price(CALL, MARKET), jp.price(PUT, MARKET)
    found = jp.evaluate(held, MARKET)
    np.testing.assert_allclose(found.value, [3 * call + put / 2, 3 * call - put])
    assert found.status.tolist() == [0, 0]
    np.testing.assert_allclose(jax.jit(jp.price)(held, MARKET), found.value)


def test_a_sum_is_solved_and_advanced():
    note = jp.Option(jp.Cash(100.0), 1.0) - PUT
    found = jp.solve(note, MARKET, 100.0, "0.payoff.amount")
    assert found.roots[0] == pytest.approx((100 + jp.price(PUT, MARKET)) * np.exp(0.03))
    later = jp.advance(CALL + touch(), [120.0, 131.0])
    assert jp.price(later, MARKET) == pytest.approx(
        jp.price(CALL.replace(maturity=250 * DAY), MARKET)
    )


def test_what_cannot_be_added_is_refused():
    book = jp.load_book([dict(type="call", strike=100, maturity=1, spot=100, vol=0.25, rate=0.03)])
    assert (book + 2 * book).value() == pytest.approx(3 * jp.price(CALL, MARKET))
    for wrong in (lambda: CALL + 1.0, lambda: CALL * PUT):
        with pytest.raises(TypeError):
            wrong()
    for wrong, message in (
        (lambda: book + CALL, "adds only to another book"),
        (lambda: jp.price(book, MARKET), "has its own markets"),
        (lambda: (CALL + PUT).value(), "has no market"),
        (lambda: np.nan * CALL, "quantity must be a finite number"),
    ):
        with pytest.raises(ValueError, match=message):
            wrong()
