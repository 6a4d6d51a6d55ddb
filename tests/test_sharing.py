"""A grid in one solve is its elements, each solved with every state of its clock."""

import jax
import numpy as np
import pytest

import jaxparis as jp
from jaxparis.execution.kernels import SHARED
from jaxparis.methods.induction import sharing
from jaxparis.pricing import prepare

DAY = 1 / 252
FLAT = jp.BlackScholes(np.array([85.0, 100.0, 119.0, 120.0, 126.0]), 0.25, 0.05, 0.01)
STRIKES, WINDOWS = np.linspace(80, 125, 11)[:, None, None], np.array([[1], [2], [9], [21]]) * DAY
ONE_MESH, TRACED = jp.methods.Quadrature(nodes=120), jax.jit(jp.evaluate)


def daily(strike=STRIKES, window=WINDOWS, clock=jp.Parisian, **terms):
    trigger = clock(window, above=120.0, monitoring=DAY)
    return jp.Option(jp.Call(strike), 0.25, knock_out=trigger, **terms)


def plan_of(option, market):
    terms, method = prepare(option, market, None)
    leg = terms.hardest_leg
    return sharing.plan(terms, market, method.sizes(leg, market), method.shares_spots(leg, market))


def one_by_one(verb, option, market):
    """Under a trace only spots share a solve, and a clock has all its states."""
    return jax.jit(verb)(option, market)


def assert_within_errors(found, expected, most):
    assert np.all(abs(found.value - expected.value) <= found.error + expected.error)
    np.testing.assert_allclose(found.value, expected.value, rtol=0, atol=most)


@pytest.mark.parametrize("knock", ["knock_in", "knock_out"])
@pytest.mark.parametrize("life", [0.0, 0.4 * DAY, DAY, 12 * DAY, 0.1234])
@pytest.mark.slow
def test_closes_in_a_row_need_no_states(knock, life):
    """Windows of none, of one, of the whole life and of more, at every kind of count."""
    window = np.array([0, 1, 2, 2, 5, 5, 5, 5, 12, 13, 40, 40, 60]) * DAY
    elapsed = np.array([0, 0, 0, 1, 0, 2, 4, 5, 0, 0, 3, 35, 0]) * DAY
    trigger = jp.Parisian(
        window[:, None], elapsed=elapsed[:, None], below=90.0, above=120.0, monitoring=DAY
    )
    for fired in (False, True):
        terms = {knock: trigger.replace(triggered=fired), "rebate": 2.0}
        option = jp.Option(jp.Put(125.0), life, **terms)
        assert plan_of(option, FLAT).in_a_row
        found, expected = (verb(option, FLAT, ONE_MESH).value for verb in (jp.evaluate, TRACED))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_a_daily_grid_takes_two_tiles_and_is_its_elements():
    plan = plan_of(daily(), FLAT)
    assert plan == (([], [1], [0], [2]), (1, 5, 10, 64), True)
    assert_within_errors(jp.evaluate(daily(), FLAT), one_by_one(jp.evaluate, daily(), FLAT), 2e-6)


def test_axes_may_come_in_any_order_among_others():
    option = daily(STRIKES[:4, 0, 0], WINDOWS[:, :, None, None])
    market = FLAT.replace(spot=FLAT.spot[:, None], vol=np.array([0.25, 0.3])[:, None, None])
    found = jp.price(option, market)
    assert found.shape == (4, 2, 5, 4)
    usual = jp.price(daily(STRIKES[:4]), FLAT.replace(vol=0.3))
    np.testing.assert_array_equal(found[:, 1].transpose(2, 0, 1), usual)


@pytest.mark.parametrize(
    ("option", "market", "tile"),
    [
        (daily(clock=jp.ParAsian), FLAT, (1, 1, 5, 64)),
        (daily(exercise="american"), FLAT, (1, 1, 1, 64)),
        (daily(STRIKES**4), FLAT, (1, 5, 1, 64)),
        (daily(), FLAT.replace(dividends=jp.Dividends([0.1], [1.0])), (1, 1, 5, 64)),
        (daily(STRIKES[:, 0], 0.02), FLAT.replace(spot=STRIKES[:, 0]), (1, 1, 1, 64)),
    ],
)
def test_what_cannot_be_shared_is_not(option, market, tile):
    assert plan_of(option, market).tile == tile


def test_a_strong_drift_takes_every_state_and_a_mesh_for_each_spot():
    option, market = daily(100.0, 5 * DAY), FLAT.replace(vol=0.002, rate=0.3)
    assert not plan_of(option, market).in_a_row
    forwards = market.spot[:2] * np.exp(0.29 * 0.25)
    expected = np.maximum(forwards - 100, 0) * np.exp(-0.3 * 0.25)
    np.testing.assert_allclose(jp.price(option, market), [*expected, 0, 0, 0], atol=1e-6)


MERTON = jp.Merton(FLAT.spot, 0.2, 0.05, jump_rate=1.0, jump_mean=-0.1, jump_vol=0.1)
HESTON = jp.Heston(FLAT.spot[:2], 0.05, 0.06, 2.0, 0.4, -0.6, 0.05)
SMILE = jp.VolSurface([0.25, 1.0], [80.0, 100.0, 120.0], [[0.27, 0.25, 0.24]] * 2)
CONTINUOUS = jp.Option(jp.Put(STRIKES[:6, 0]), 0.5, knock_in=jp.Parisian(0.05, below=90.0))
DIGITAL = daily(window=0.02).replace(payoff=jp.DigitalCall(STRIKES[:5], STRIKES[:5] / 10))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "market", "most"),
    [
        (daily(STRIKES[:4], clock=jp.ParAsian, rebate=STRIKES[:4] / 50), FLAT, 1e-5),
        (DIGITAL, FLAT, 1e-5),
        (daily(), MERTON, 1e-4),
        (daily(STRIKES[2:6], 9 * DAY), HESTON, 2e-3),
        (CONTINUOUS, MERTON, 1e-3),
        (CONTINUOUS, FLAT.replace(spot=100.0, vol=SMILE), 1e-3),
    ],
)
def test_strikes_share_a_solve_under_every_model(option, market, most):
    assert plan_of(option, market).tile[2] > 1
    assert_within_errors(jp.evaluate(option, market), one_by_one(jp.evaluate, option, market), most)


@pytest.mark.slow
def test_a_grids_greeks_are_those_of_its_elements():
    option = daily(STRIKES[:4], WINDOWS + 3 * DAY).replace(**{"knock_out.elapsed": 2 * DAY})
    found, expected = jp.greeks(option, FLAT), one_by_one(jp.greeks, option, FLAT)
    for name in ("delta", "gamma", "vega", "rho", "theta"):
        miss = abs(getattr(found, name) - getattr(expected, name))
        assert np.all(miss <= getattr(found.errors, name) + getattr(expected.errors, name)), name
        assert np.all(miss[..., :2] < 1e-4), name  # Away from the barrier.


@pytest.mark.slow
@pytest.mark.parametrize(("reach", "count", "anchors"), [(0.1, 10, 5), (0.2, 19, 9)])
def test_a_ladder_under_a_surface_takes_a_few_solves(reach, count, anchors):
    option = daily(100.0, 5 * DAY)
    market = FLAT.replace(spot=105 * np.linspace(1 - reach, 1 + reach, count), vol=SMILE)
    assert sharing.anchors_for(option.terms(), market) == anchors
    assert sharing.anchors_for(option.terms(), market.replace(spot=market.spot[::2][:9])) == 0
    assert_within_errors(jp.evaluate(option, market), one_by_one(jp.evaluate, option, market), 2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("vol", [0.25, SMILE])
def test_a_greek_alone_skips_the_solves_of_the_others_and_is_the_same(vol):
    option, market = daily(100.0, 5 * DAY), FLAT.replace(spot=110.0, vol=vol)
    every = jp.greeks(option, market)
    for name in ("delta", "gamma", "vega", "rho", "theta"):
        alone = jp.greeks(option, market, names=[name])
        assert (alone.price, alone.status) == (every.price, 0)
        assert getattr(alone, name) == getattr(every, name)
        assert getattr(alone.errors, name) == getattr(every.errors, name)


def test_a_books_ladders_of_strikes_share_their_solves(monkeypatch):
    common = {"maturity": 0.25, "spot": 100, "vol": 0.25, "rate": 0.05, "monitoring": "daily"}
    common |= {"knock": "out", "clock": "parisian", "window": "9bd", "above": 120}
    strikes = np.linspace(80, 125, 43)
    book = [common | {"payoff": "call", "strike": x} for x in strikes]
    book += [common | {"payoff": "put", "strike": 100, "above": 110}] * 4  # Four alike.
    book.insert(20, common | {"payoff": "call", "strike": 100, "vol": 0.3})
    shapes, run = [], SHARED.run

    def counted(function, method, terms, market, **settings):
        shapes.append((np.size(terms.maturity), np.size(terms.payoff.strike)))
        return run(function, method, terms, market, **settings)

    monkeypatch.setattr(SHARED, "run", counted)
    found = np.array([row["price"] for row in jp.price_book(book)])
    assert sorted(shapes) == [(1, 1)] + [(1, 5)] * 8 + [(4, 4)]

    market, option = FLAT.replace(spot=100.0, dividend_yield=0.0), daily(strikes, 9 * DAY)
    alone = jp.price(daily(100.0, 9 * DAY), market.replace(vol=0.3))
    put = jp.price(option.replace(payoff=jp.Put(100.0), **{"knock_out.above": 110.0}), market)
    expected = [*np.insert(jp.price(option, market), 20, alone), *[put] * 4]
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-6)
