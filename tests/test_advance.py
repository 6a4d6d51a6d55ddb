"""`advance` against clocks counted by hand."""

import jax
import numpy as np
import pytest

import jaxparis as jp

DAY = 1 / 252
WATCHED = {"above": 110.0, "monitoring": DAY}
HIGH, LOW = 111.0, 109.0


def option(trigger, maturity=1.0):
    return jp.Option(jp.Call(100.0), maturity, knock_out=trigger)


def closes(flags):
    return [HIGH if flag == "1" else LOW for flag in flags]


@pytest.mark.parametrize(
    ("clock", "flags", "days", "triggered"),
    [
        (jp.Parisian, "10110", 0, False),
        (jp.Parisian, "00111", 3, False),
        (jp.Parisian, "11100", 0, True),
        (jp.ParAsian, "10100", 3, False),
        (jp.ParAsian, "10110", 4, True),
    ],
)
def test_counting_clocks(clock, flags, days, triggered):
    later = jp.advance(option(clock(4 * DAY, DAY, **WATCHED)), closes(flags))
    assert later.maturity == pytest.approx(247 * DAY, abs=1e-14)
    assert later.knock_out.elapsed == pytest.approx(days * DAY, abs=1e-15)
    assert later.knock_out.triggered == triggered


def test_moving_window_on_every_path_at_once():
    flags = (np.arange(64)[:, None] >> np.arange(6)) % 2
    start = option(jp.MovingWindow(3, 4, history="101", **WATCHED))
    later = jp.advance(start, np.where(flags, HIGH, LOW)).knock_out
    whole = np.hstack([np.tile([1, 0, 1], (64, 1)), flags])
    sums = np.lib.stride_tricks.sliding_window_view(whole, 4, axis=1).sum(-1)
    np.testing.assert_array_equal(later.triggered, (sums >= 3).any(-1))
    np.testing.assert_array_equal(later.history, flags[:, -4:])


def test_a_close_on_the_barrier_is_beyond_it():
    touch = jp.Option(jp.Put(3.0), 1.0, knock_in=jp.Touch(above=1.3 * 3.0, monitoring=DAY))
    later = jp.advance(touch, [[3.9], [3.8999999]])
    assert later.knock_in.triggered.tolist() == [1, 0]


def test_a_full_clock_fires_and_stays_fired():
    full = option(jp.Parisian(2 * DAY, 2 * DAY, **WATCHED))
    assert jp.advance(full, []) == full
    assert jp.advance(jp.advance(full, LOW), LOW).knock_out.triggered == 1


def test_a_short_first_period_and_the_last_fixing():
    start = option(jp.Touch(**WATCHED), np.array([1.25, 2.0]) * DAY)
    np.testing.assert_allclose(jp.advance(start, LOW).maturity, DAY, rtol=1e-14)
    assert jp.advance(start, [LOW, LOW]).maturity.tolist() == [0, 0]


def test_listed_fixings_and_levels_keep_their_dates():
    fixings = jp.Fixings([-0.1, 0.1, 0.25, 0.3, 0.7], step=0.1)
    levels = jp.Schedule([0.2, 0.3], [110.0, 120.0])
    start = option(jp.ParAsian(0.3, above=levels, monitoring=fixings))
    later = jp.advance(start, [115.0, 115.0, 115.0])
    assert later.maturity == pytest.approx(0.7)
    assert later.knock_out.elapsed == pytest.approx(0.1)
    np.testing.assert_allclose(later.knock_out.above.times, [-0.1, 0], atol=1e-15)
    assert jp.advance(later, 121.0).knock_out.elapsed == pytest.approx(0.2)


def test_under_jit_a_bad_close_spoils_only_its_element():
    start = option(jp.Touch(**WATCHED))
    flags = jax.jit(lambda x: jp.advance(start, x).knock_out.triggered)
    np.testing.assert_array_equal(flags(np.array([[HIGH], [-1.0], [LOW]])), [1, np.nan, 0])


@pytest.mark.parametrize(
    ("contract", "prices", "message"),
    [
        (option(None), [LOW], "no trigger"),
        (option(jp.Touch(above=110.0)), [LOW], "watched continuously"),
        (option(jp.Touch(**WATCHED), 2 * DAY), [LOW] * 3, r"number of closes \(3\), not 2"),
        (option(jp.Touch(**WATCHED)), [LOW, np.nan], r"closes\[1\] must be positive"),
        (option(jp.Touch(**WATCHED), [1.0, 2.0]), np.ones((3, 2)), "last axis is time"),
        (jp.Call(100.0), [LOW], "must be a contract"),
    ],
)
def test_refusals(contract, prices, message):
    with pytest.raises(ValueError, match=message):
        jp.advance(contract, prices)
