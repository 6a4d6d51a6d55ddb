"""Convertible bonds whose call counts closes."""

import jax
import numpy as np
import pytest
from conformance import SPOTS, Conformance, knock_out

import jaxparis as jp

pytestmark = pytest.mark.slow

ConvertibleGrid = jp.methods.ConvertibleGrid
LEVEL, WEEK, VOL, RATE, SPREAD = 110.0, 1 / 52, 0.3, 0.03, 0.04
COARSE = ConvertibleGrid(steps=1024, nodes=64)
MARKET = jp.BlackScholes(SPOTS, VOL, RATE, credit=jp.TsiveriotisFernandes(SPREAD))


def bond(trigger):
    coupons = jp.Coupons([0.2, 0.45, 0.7], [3.0, 3.0, 3.0])
    return jp.ConvertibleBond(100, 39 * WEEK, 1, jp.IssuerCall(100, trigger), coupons)


def full_state(hit, miss, fired, start, spots=SPOTS):
    """`bond` at `spots`, by Gaussian steps from week to week, with these moves between states."""
    spacing = np.log(LEVEL / 100) / 24
    logs = np.log(100) + spacing * (np.arange(-300, 300) + 0.5)
    prices = np.exp(logs)[:, None]

    def kernel(sources):
        moves = (logs - sources[:, None] - (RATE - VOL**2 / 2) * WEEK) / (VOL * np.sqrt(WEEK))
        weights = np.exp(-(moves**2) / 2)
        return weights / weights.sum(axis=1, keepdims=True)

    inner, first = kernel(logs), kernel(np.log(spots))
    equity = np.where(prices > 100, prices, 0.0) * np.ones(len(hit))
    cash = np.where(prices > 100, 0.0, 100.0) * np.ones(len(hit))
    for week in range(39, 0, -1):
        # Wherever the count is first reached, the shares are worth more than the call price.
        equity, cash = np.where(fired, prices, equity), np.where(fired, 0.0, cash)
        equity, cash = (np.where(prices > LEVEL, x[:, hit], x[:, miss]) for x in (equity, cash))
        step, now = inner if week > 1 else first, (week - 1) * WEEK
        equity = step @ equity * np.exp(-RATE * WEEK)
        cash = step @ cash * np.exp(-(RATE + SPREAD) * WEEK)
        cash += sum(
            3 * np.exp((RATE + SPREAD) * (now - t))
            for t in (0.2, 0.45, 0.7)
            if now < t <= now + WEEK
        )
    return (equity + cash)[:, start]


def counted(needed, resets, start=0, spots=SPOTS):
    count = np.arange(needed + 1)
    return full_state(
        np.minimum(count + 1, needed), count * (not resets), count == needed, start, spots
    )


def test_five_of_eight_matches_the_full_state_grid_and_lies_between_its_neighbours():
    histories = np.array([[0, 0, 0, 0, 0], [1, 1, 0, 1, 0], [0, 0, 0, 0, 0]])[:, None]
    trigger = jp.MovingWindow([[5], [5], [8]], 8, histories, above=LEVEL, monitoring=WEEK)
    result = jp.evaluate(bond(trigger), MARKET, COARSE)
    state = np.arange(256)
    exact = full_state(
        (2 * state + 1) % 256, 2 * state % 256, np.bitwise_count(state) >= 5, [0, 0b11010]
    )
    expected = np.vstack([exact.T, counted(8, resets=True)])
    assert np.all(abs(result.value - expected) <= np.minimum(result.error + 1e-3, 3e-3))
    assert np.all(counted(5, resets=False) < result.value[0])
    assert np.all(result.value[0] < counted(5, resets=True))


def simulated_gap(spot, paths):
    """What 20 of 30 takes from a one-year bond that 20 in a row would call, and its error.

    The bond is the share and what the holder gets beyond it: coupons and a put, until the call.
    """
    rng = np.random.default_rng(1)
    logs, recent = np.full(paths, np.log(spot)), np.zeros((30, paths), np.int8)
    count, run = np.zeros(paths, np.int8), np.zeros(paths, np.int16)
    window_alive, run_alive, gap = np.ones(paths, bool), np.ones(paths, bool), np.zeros(paths)
    for day in range(1, 253):
        logs += (RATE - VOL**2 / 2) / 252 + VOL / np.sqrt(252) * rng.standard_normal(
            paths, np.float32
        )
        if day % 21 == 0:
            due = 1.0 if day < 252 else np.maximum(101 - np.exp(logs), 0)
            gap += np.exp(-RATE * day / 252) * due * (run_alive & ~window_alive)
        beyond = logs >= np.log(LEVEL)
        count += beyond - recent[day % 30]
        recent[day % 30], run = beyond, (run + 1) * beyond
        window_alive &= count < 20
        run_alive &= run < 20
    return gap.mean(), gap.std() / np.sqrt(paths)


def test_twenty_of_thirty_matches_a_simulation_within_its_error():
    trigger = jp.MovingWindow(20, np.int64(30), above=LEVEL, monitoring=1 / 252)
    monthly = jp.Coupons.regular(12, 1, frequency=12)
    window = jp.ConvertibleBond(100, 1, 1, jp.IssuerCall(100, trigger), monthly)
    market, method = jp.BlackScholes(105, VOL, RATE), ConvertibleGrid(steps=1008, nodes=80)
    result = jp.evaluate(window, market, method)
    in_a_row = window.with_trigger(jp.Parisian(20 / 252, above=LEVEL, monitoring=1 / 252))
    gap, noise = simulated_gap(105, 200_000)
    miss = abs(jp.price(in_a_row, market, method) - gap - result.value)
    assert gap > 20 * noise
    assert miss <= min(0.02, result.error + 2 * noise)


def test_advance_moves_the_clock_and_the_dates_and_lets_the_right_lapse():
    start = bond(jp.Parisian(2 * WEEK, above=LEVEL, monitoring=WEEK))
    later = jp.advance(start, [[111, 112, 113], [111, 112, 109], [100, 100, 110]])
    trigger = later.call.trigger
    assert trigger.triggered.tolist() == [1, 0, 0]
    np.testing.assert_allclose(trigger.elapsed, np.array([3, 0, 1]) * WEEK)
    np.testing.assert_allclose(later.maturity, 36 * WEEK)
    np.testing.assert_allclose(later.accrued(), start.accrued(3 * WEEK))
    plain = jp.advance(start.replace(call=None), [100])
    np.testing.assert_allclose(plain.maturity, start.maturity - 1 / 252)


def test_sizes_are_read_from_concrete_numbers_or_are_the_usual_ones():
    daily = bond(jp.Parisian(20 / 252, above=LEVEL, monitoring=1 / 252))
    found = ConvertibleGrid().sized(daily, MARKET)
    assert (found.clock_sizes[0].states, found.fixings) == (24, 256)
    sized = jax.jit(lambda bond: ConvertibleGrid().sized(bond, MARKET))
    assert (sized(daily).clock_sizes[0].states, sized(daily).fixings) == (32, 2048)
    window = bond(jp.MovingWindow(20, 30, above=LEVEL, monitoring=1 / 252))
    assert sized(window).clock_sizes[0].hits == (5, 10, 15, 20, 25, 30)
    assert jax.jit(lambda bond: found.sized(bond, MARKET))(daily) == found
    with pytest.raises(ValueError, match="needs 21 states here, and states=8 is too few"):
        jp.price(daily, MARKET, ConvertibleGrid(states=8))
    with pytest.raises(ValueError, match="fixings here, and its limit is 65,536"):
        jp.price(bond(jp.Touch(above=LEVEL, monitoring=1e-7)), MARKET)


class TestConvertibleGrid(Conformance):
    market, method = MARKET, COARSE
    option = bond(jp.Parisian(3 * WEEK, elapsed=WEEK, above=LEVEL, monitoring=WEEK))
    refuses = knock_out(jp.Touch(above=125.0))
    accuracy, delta_accuracy = 3e-3, 1e-3

    @property
    def truth(self):
        return counted(3, resets=True, start=1, spots=self.market.spot)
