"""Times rounded to six decimals or to float32 are the whole numbers of fixings they stand for."""

import jax
import numpy as np
import pytest

import jaxparis as jp
from jaxparis.contracts.rounding import unrounded_path
from jaxparis.contracts.watch import Watch

DAY = 1 / 252
MARKET = jp.BlackScholes(spot=115.2, vol=0.2, rate=0.04)
ROUNDINGS = {
    "float32": np.float32,
    "six decimals": lambda x: np.round(x, 6),
    "nine decimals": lambda x: np.round(x, 9),
    "both": lambda x: np.float32(np.round(x, 6)),
}
rounded = pytest.mark.parametrize("rounding", ROUNDINGS.values(), ids=ROUNDINGS)


def option(maturity, window=3 * DAY, elapsed=2 * DAY, step=DAY):
    trigger = jp.Parisian(window, elapsed, above=115.0, monitoring=step)
    return jp.Option(jp.Call(100.0), maturity, knock_out=trigger)


def counts(contract):
    """The fixings left, the count that fires and the count so far."""
    terms = contract.terms()
    watch, step = terms.watch, terms.watch.clock.step
    return watch.fixing_count(terms.maturity), watch.clock.needed(step), watch.clock.start(step)


@rounded
@pytest.mark.parametrize("step", [DAY, 5 * DAY, 1 / 365, 7 / 365, 1 / 52, 1 / 12, 1 / 244])
def test_every_count_survives_rounding_in_numpy(rounding, step):
    whole = np.arange(1, 2521)
    for written_step in (step, rounding(step)):
        for time in (rounding(whole * step), whole * float(written_step)):
            for found in counts(option(time, time, time, written_step)):
                assert isinstance(found, np.ndarray)
                np.testing.assert_array_equal(found, whole)


@rounded
def test_traced_times_are_counted_alike(rounding):
    whole = np.arange(1, 300)
    time = rounding(whole * DAY)
    traced = jax.jit(jax.vmap(lambda t, step: counts(option(t, t, t, step)), (0, None)))
    np.testing.assert_array_equal(traced(time, rounding(DAY)), [whole] * 3)


def test_a_time_that_is_not_whole_is_kept():
    maturities = np.array([1e-7, 40 * DAY + 2e-6, 40.5 * DAY])
    np.testing.assert_array_equal(option(maturities).terms().maturity, maturities)
    assert counts(option(maturities, 5 * DAY + 2e-6, 2 * DAY - 2e-6))[1:] == (6, 1)
    for step in (0.73 / 200, 0.99 / 200, 0.0007, 1e-6):
        assert option(1.0, step=step).terms().watch.clock.step == step


def test_prices_and_derivatives_are_those_of_the_whole_number():
    method = jp.evaluate(option(21 * DAY), MARKET).method
    value_and_slope = jax.value_and_grad(lambda t: jp.price(option(t), MARKET, method))
    value, slope = value_and_slope(21 * DAY)
    assert value > 0.5 and slope != 0
    np.testing.assert_allclose(value_and_slope(0.0833334), (value, slope), rtol=1e-10)
    written = option(np.float32(21 / 252), 0.011905, 0.007936508, np.float32(DAY))
    assert jp.price(written, MARKET) == pytest.approx(float(value), rel=1e-10)


@rounded
def test_listed_fixings_meet_the_maturity(rounding):
    for days in range(2, 30):
        times = np.arange(days + 1) * DAY
        for listed, maturity in ((times, rounding(times[-1])), (rounding(times), times[-1])):
            assert counts(option(maturity, step=jp.Fixings(listed)))[0] == days


@rounded
def test_a_dividend_on_a_fixing_is_paid_before_it(rounding):
    dates = np.arange(1, 41) * DAY
    market = jp.BlackScholes(100.0, 0.2, 0.04, dividends=jp.Dividends(rounding(dates), np.ones(40)))
    (_, seen), _ = jp.pricing.sanitized_inputs(option(40 * DAY).terms(), market)
    np.testing.assert_allclose(seen.dividends.times, dates, atol=1e-15, rtol=0)


@rounded
@pytest.mark.parametrize("monitoring", [DAY, jp.Fixings(np.arange(1, 41) * DAY)])
def test_a_barrier_that_starts_on_a_fixing_sees_it(rounding, monitoring):
    starts = np.arange(1, 41)[:, None] * DAY
    touch = jp.Touch(above=jp.Schedule(rounding(starts), [115.0]), monitoring=monitoring)
    (barrier,) = jp.Option(jp.Call(100.0), 40 * DAY, knock_out=touch).terms().watch.barriers
    np.testing.assert_allclose(barrier.level.times, starts, rtol=0, atol=1e-15)


@rounded
def test_a_convertibles_dates_move_with_its_maturity(rounding):
    trigger = jp.Parisian(rounding(5 * DAY), above=130.0, monitoring=rounding(DAY))
    for days in range(40, 50):
        bond = jp.ConvertibleBond(
            100.0,
            rounding(days * DAY),
            1.0,
            call=jp.IssuerCall(100.0, trigger, start=rounding(10 * DAY)),
            coupons=jp.Coupons([days * DAY], [2.0]),
        )
        terms = bond.terms()
        assert counts(bond) == (days, 5, 0)
        found = terms.maturity, terms.coupons.times[0], terms.call.start
        assert found == pytest.approx((days * DAY, days * DAY, 10 * DAY), abs=1e-14)


@rounded
def test_the_times_of_a_path_fall_on_its_fixings(rounding):
    times, trigger = np.arange(41) * DAY, option(1.0, step=rounding(DAY)).knock_out
    exact, seen = unrounded_path(trigger, rounding(times).astype(float))
    assert exact.step == DAY and seen[0] == 0
    np.testing.assert_allclose(seen, times, rtol=0, atol=1e-14)
    close_together = np.array([DAY - 1e-7, DAY])
    np.testing.assert_array_equal(unrounded_path(trigger, close_together)[1], close_together)


def test_advance_takes_a_whole_step_from_a_rounded_maturity():
    later = jp.advance(option(0.158730159, 0.019841, 0.007936508, 0.003968), [116.0, 116.0])
    assert later.maturity == pytest.approx(38 * DAY, abs=1e-14)
    assert (counts(later), later.knock_out.triggered) == ((38, 5, 4), 0)


@pytest.mark.parametrize("level", [110.1, 110.3])
@pytest.mark.parametrize(("side", "inward"), [("above", -1e-7), ("below", 1e-7)])
def test_a_float32_close_on_the_barrier_counts(level, side, inward):
    closes = np.array([np.float32(level), level, level + inward])
    for written in (level, np.float32(level)):
        watch = Watch.of(jp.Touch(**{side: written}, monitoring=DAY))
        assert watch.beyond(closes).tolist() == [True, True, False]
        assert jax.jit(Watch.beyond)(watch, closes).tolist() == [True, True, False]


def test_clocks_run_in_numpy():
    moving = jp.MovingWindow(2, 3, history="01", above=115.0, monitoring=DAY)
    for clock, expected in ((moving, [[0, 1, 1], [0, 1, 0]]), (option(1.0).knock_out, [3, 0])):
        state = clock.tick(clock.start(clock.step), np.array([True, False]))
        assert isinstance(state, np.ndarray) and state.tolist() == expected
        assert clock.fired(state, clock.step).tolist() == [True, False]
