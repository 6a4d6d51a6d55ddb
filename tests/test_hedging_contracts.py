"""Any contract that the rollback prices can be hedged, with the Greeks of any model."""

import numpy as np
import pytest
from hedging_checks import assert_mean_is_zero
from model_samples import MODELS

import jaxparis as jp
from jaxparis.hedging import Neutral, minimum_variance

pytestmark = pytest.mark.slow

DAY, WEEK = 1 / 252, 1 / 52
MARKET = jp.BlackScholes(100.0, 0.25, 0.06, 0.01)
CALL = jp.Option(jp.Call(100.0), 0.5)
HESTON = jp.Heston(100.0, 0.04, 0.04, 2.0, 0.6, -0.7, 0.03)
UP, DOWN = jp.Parisian(2 * WEEK, above=115, monitoring=WEEK), jp.Touch(below=85, monitoring=WEEK)
SKEW = jp.VolSurface([0.25, 1.0], [80.0, 100.0, 125.0], [[0.3, 0.25, 0.22], [0.28, 0.25, 0.23]])


def hedged(contract, market, most, slack=1e-12, **setting):
    """The mean is zero, today's row is `greeks`, and the spread is at `most` this."""
    setting = {"paths": 8192, "rebalances": 126, "record": True} | setting
    result = jp.hedge(contract, market, **setting)
    assert_mean_is_zero(result, slack)
    assert np.all(result.pnl.std(-1) < most), result.pnl.std(-1)
    side = -1 if isinstance(contract, jp.ConvertibleBond) else 1
    np.testing.assert_allclose(side * result.record.value[..., 0, 0], result.premium, 3e-3, 3e-3)
    return result


@pytest.mark.parametrize(
    ("trigger", "most"),
    [({}, 0.6), ({"knock_out": jp.Touch(below=88.0)}, 0.8), ({"knock_in": UP}, 0.4)],
    ids=["plain", "out at a touch", "in on fixings"],
)
def test_an_american_holder_exercises_at_the_boundary(trigger, most):
    put = jp.Option(jp.Put(100.0), 0.5, exercise="american", **trigger)
    result = hedged(put, MARKET, most, slack=0.005)
    is_exercised = result.record.value[:, -2] == 0
    assert np.any(is_exercised & ~result.triggered) or "knock_in" in trigger


def test_an_american_call_is_exercised_before_a_dividend():
    """The dividend falls on a date of the trades, so that no share is held after the exercise."""
    market = MARKET.replace(dividends=jp.Dividends([114 * DAY], [4.0]))
    call = CALL.replace(exercise="american")
    assert hedged(call, market, 0.7).premium > jp.price(CALL, market) + 1


def test_two_triggers_on_a_digital():
    hedged(jp.Option(jp.DigitalPut(100.0, 10.0), 0.5, knock_in=DOWN, knock_out=UP), MARKET, 1.5)


def test_a_moving_window():
    window = jp.MovingWindow(4, 6, above=112.0, monitoring=WEEK)
    result = jp.hedge(CALL.replace(knock_out=window), MARKET, paths=8192, rebalances=126)
    assert_mean_is_zero(result)
    assert result.pnl.std() < 1.3


@pytest.mark.parametrize(("hits", "of", "most"), [(5, 8, 0.005), (20, 30, 0.1)])
def test_a_moving_windows_delta_knows_the_ages_of_its_hits(hits, of, most):
    """Against the delta of the option that has each path's own closes for its history."""
    option = CALL.replace(knock_out=jp.MovingWindow(hits, of, above=115.0, monitoring=DAY))
    record = jp.hedge(option, MARKET, paths=512, rebalances=126, record=True).record
    beyond = np.pad(record.spot >= 115, [(0, 0), (of, 0)])
    is_near = (record.clock > hits / 2 * DAY) & ~record.triggered & (record.times < 0.5)
    path, day = np.random.default_rng(0).permutation(np.argwhere(is_near))[:32].T
    history = beyond[path[:, None], day[:, None] + 1 + np.arange(of)]
    then = option.replace(**{"maturity": (126 - day) * DAY, "knock_out.history": history})
    expected = jp.greeks(then, MARKET.replace(spot=record.spot[path, day]), names=["delta"]).delta
    miss = abs(record.delta[path, day] - expected)
    assert miss.max() < most and miss.mean() < most / 5


def test_under_a_surface():
    hedged(CALL.replace(knock_out=UP), MARKET.replace(vol=SKEW), 1.4, slack=0.01)


def test_under_heston_the_minimum_variance_delta_and_a_vega_hedge_beat_the_delta():
    def spread(**setting):
        return hedged(CALL, HESTON, 3.0, rebalances=42, **setting).summary().std

    plain, least = spread(), spread(strategy=minimum_variance)
    assert plain.value - least.value > 3 * np.hypot(plain.standard_error, least.standard_error)
    vega = spread(instruments=[CALL.replace(maturity=1.0)], strategy=Neutral("delta", "vega"))
    assert vega.value < least.value / 2


def test_under_jumps_the_minimum_variance_delta_is_its_integral():
    market = MODELS["merton"]
    result = hedged(CALL, market, 4.0, strategy=minimum_variance, rebalances=16)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    moves, rates = np.expm1(market.jump_mean + market.jump_vol * nodes), weights / weights.sum()
    today = jp.greeks(CALL, market, names=["delta"])
    changes = (jp.price(CALL, market.replace(spot=100 * (1 + moves))) - today.price) / 100
    covariance = market.vol**2 * today.delta + market.jump_rate * rates @ (changes * moves)
    expected = covariance / (market.vol**2 + market.jump_rate * rates @ moves**2)
    assert result.record.position[0, 0] == pytest.approx(float(expected), abs=2e-3)


@pytest.mark.reference
@pytest.mark.parametrize(
    ("name", "trigger"), [("heston", UP), ("bates", jp.ParAsian(0.05, above=112))]
)
def test_a_trigger_under_a_stochastic_variance(name, trigger):
    option, setting = CALL.replace(knock_out=trigger), {"strategy": minimum_variance, "step": 1e-3}
    hedged(option, MODELS[name], 4.0, slack=0.02, rebalances=26, **setting)


@pytest.mark.parametrize("clock", [jp.Parisian, jp.ParAsian])
def test_a_running_clock_under_jumps_has_the_deltas_of_greeks(clock):
    option, market = CALL.replace(knock_out=clock(0.05, above=112.0)), MODELS["kou"]
    result = jp.hedge(option, market, paths=8192, rebalances=26, step=1e-3, record=True)
    assert_mean_is_zero(result, slack=0.02)
    record = result.record
    runs = (record.clock > 0) & ~record.triggered & (record.times < 0.5)
    path, date = np.argwhere(runs)[::100][:8].T
    changes = {"maturity": 0.5 - record.times[date], "knock_out.elapsed": record.clock[path, date]}
    market = market.replace(spot=record.spot[path, date])
    expected = jp.greeks(option.replace(**changes), market, names=["delta"]).delta
    share = np.where(date == 25, 0.1, 0.02)  # The manual gives the miss of the last week.
    assert np.all(abs(record.delta[path, date] - expected) < share * abs(expected) + 0.003)


@pytest.mark.parametrize("name", ["kou", "nig", "gamma", "bates"])
def test_in_the_world_of_a_model_the_mean_is_the_mispricing(name):
    world = MODELS[name]
    market = jp.BlackScholes(100.0, 0.2, world.rate, world.dividend_yield)
    result = jp.hedge(CALL, market, world=world, paths=2**14, rebalances=8)
    assert_mean_is_zero(result._replace(pnl=result.pnl - result.premium + jp.price(CALL, world)))


def test_a_convertible_is_held_against_shares_that_may_default():
    soft = jp.MovingWindow(4, 6, above=125.0, monitoring=WEEK)
    bond = jp.ConvertibleBond(
        100.0,
        2.0,
        1.0,
        jp.IssuerCall(100.0, soft, start=0.5, notice=0.1),
        jp.Coupons.regular(3.0, 2.0),
        jp.Puts([1.0], [100.0]),
    )
    credit = jp.HazardRate(np.array([0.0, 0.05]), recovery=0.4, share_loss=0.7)
    market = MARKET.replace(credit=credit, dividends=jp.Dividends([0.7, 1.7], [2.0, 2.0]))
    result = hedged(bond, market, np.array([1.5, 8.0]), slack=0.01, rebalances=104)
    assert np.all(result.record.position[..., 0] < 0)
    has_fallen = np.diff(np.log(result.record.spot[1])).min(-1) < -1
    assert has_fallen.mean() == pytest.approx(1 - np.exp(-0.1), abs=0.013)


@pytest.mark.reference
def test_a_convertible_with_three_clauses():
    call, reset = (
        jp.MovingWindow(3, 5, monitoring=WEEK, **x) for x in ({"above": 130}, {"below": 85})
    )
    bond = jp.ConvertibleBond(
        100.0,
        2.0,
        1.0,
        jp.IssuerCall(100.0, call, start=0.5, at_once=True, probability=0.5, pause=4 * WEEK),
        jp.Coupons([1.0, 2.0], [1.0, 2.0]),
        reset=jp.Reset(reset, probability=0.3, floor=70.0),
        conditional_put=jp.ConditionalPut(
            100.0, jp.Parisian(4 * WEEK, below=70, monitoring=WEEK), 1
        ),
    )
    hedged(bond, MARKET.replace(vol=0.35), 6.0, paths=2**14, rebalances=104)
