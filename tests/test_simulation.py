"""`simulate`: the law of its paths and of their clocks."""

import numpy as np
import pytest
import reference
from conformance import MARKET
from scipy.stats import norm

import jaxparis as jp

TIMES = np.array([0.0, 0.25, 0.5, 1.0])
PATHS = 2**13


def assert_mean(samples, expected, axis=-2):
    error = np.std(samples, axis) / np.sqrt(samples.shape[axis])
    assert np.all(abs(np.mean(samples, axis) - expected) <= 4 * error + 1e-12)


@pytest.mark.parametrize("clock", ["parisian", "parasian"])
def test_continuous_clocks_give_the_reference_prices(clock):
    """Puts, whose payoff is bounded, seen on three dates that have nothing to do with a window."""
    rows = [
        row
        for row in reference.rows("european")
        if (row["clock"], row["payoff"]) == (clock, "put")
        and ("above" in row) != ("below" in row)
        and float(row["maturity"]) < 40 * float(row["window"])
        and float(row["expected_price"]) > 0.1
    ]
    (batch,) = reference.batches(rows)
    above, below = (batch.column(name) for name in ("above", "below"))
    kind = jp.Parisian if clock == "parisian" else jp.ParAsian
    # A level out of reach makes up and down one structure.
    trigger = kind(
        batch.column("window"),
        batch.column("elapsed"),
        above=np.nan_to_num(above, nan=1e9),
        below=np.nan_to_num(below, nan=1e-9),
    )
    times = batch.column("maturity")[:, None] * TIMES
    paths = jp.simulate(batch.market, times, paths=PATHS, trigger=trigger)
    assert paths.spot.shape == paths.clock.shape == paths.triggered.shape == (len(rows), PATHS, 4)
    pays = batch.terms.knocks_in == np.asarray(paths.triggered)[..., -1].T
    payoff = np.maximum(batch.column("strike") - np.asarray(paths.spot)[..., -1].T, 0)
    discount = np.exp(-batch.column("rate") * batch.column("maturity"))
    assert_mean(pays * payoff * discount, batch.column("expected_price"))


def test_first_touch_has_the_law_of_the_reflection_principle():
    market, dates = jp.BlackScholes(100.0, 0.2, 0.02), np.array([0.1, 0.4, 0.8])
    paths = jp.simulate(market, [1.0], paths=PATHS, trigger=jp.Touch(above=110.0))
    chance = 2 * norm.sf(np.log(1.1) / (0.2 * np.sqrt(dates)))
    assert_mean(np.asarray(paths.trigger_time)[:, None] <= dates, chance)


def test_clock_on_fixings_counts_the_closes():
    trigger = jp.Parisian(3 / 24, elapsed=1 / 24, below=95.0, above=105.0, monitoring=1 / 24)
    paths = jp.simulate(MARKET, np.arange(1, 25) / 24, paths=200, trigger=trigger)
    count, fired = np.ones(200), np.zeros(200, bool)
    for day, closes in enumerate(np.asarray(paths.spot).T):
        count = np.where((closes <= 95) | (closes >= 105), count + 1, 0)
        fired |= count >= 3
        np.testing.assert_allclose(paths.clock[:, day], count / 24)
        np.testing.assert_array_equal(paths.triggered[:, day], fired)


def test_heston_variance_reverts():
    market = jp.Heston(100.0, 0.09, 0.04, 2.0, 0.8, -0.7, 0.03)
    paths = jp.simulate(market, TIMES, paths=2**13, step=1 / 16)
    assert_mean(paths.variance, 0.04 + 0.05 * np.exp(-2 * TIMES))
    assert_mean(paths.spot, 100 * np.exp(0.03 * TIMES))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [0.5, 0.2]}, r"simulate\.times\[1\] must be greater"),
        ({"times": []}, "number of times"),
        ({"times": TIMES, "paths": 2**28}, "a result holds at most"),
        ({"times": TIMES, "step": 1e-9}, "at most 1,000,000 steps"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        jp.simulate(MARKET, **arguments)


TRIGGERS = [
    jp.Touch(above=110.0),
    jp.ParAsian(0.1, above=110.0),
    jp.Parisian(2 / 12, below=95.0, monitoring=1 / 12),
]


@pytest.mark.parametrize("same_prices", [False, True])
def test_several_triggers_are_followed_on_the_same_paths(same_prices):
    paths = jp.simulate(MARKET, TIMES, paths=PATHS, trigger=TRIGGERS, same_prices=same_prices)
    assert paths.clock.shape == paths.triggered.shape == (3, PATHS, 4)
    assert np.all(paths.trigger_time[0] <= paths.trigger_time[1])
    for trigger, fired in zip(TRIGGERS, paths.triggered[..., -1], strict=True):
        value = jp.price(jp.Option(jp.Put(120.0), 1.0, knock_in=trigger), MARKET)
        assert_mean(fired * np.maximum(120 - paths.spot[:, -1], 0), value * np.exp(0.04), axis=0)


def test_prices_can_be_the_same_whatever_the_trigger():
    market = jp.Heston(100.0, 0.09, 0.04, 2.0, 0.8, -0.7, 0.03)
    bare, watched = (
        jp.simulate(market, TIMES, paths=64, trigger=x, same_prices=True) for x in (None, TRIGGERS)
    )
    np.testing.assert_allclose(watched.spot, bare.spot, rtol=1e-12)
