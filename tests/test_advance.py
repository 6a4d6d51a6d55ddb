"""`advance` against clocks counted by hand."""

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxparis as jp

DAY, WEEK = 1 / 252, 5 / 252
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
        (option(None, [1.0, 2 * DAY]), [LOW] * 3, r"maturity\[1\] must be no earlier than the"),
        (option(jp.Touch(above=110.0), 0.0), [LOW], "maturity must be no earlier"),
        (option(None), [0.0], r"closes\[0\] must be positive"),
        (jp.Option(jp.Call([1.0, 2.0]), 1.0), np.ones((3, 2)), "last axis is time"),
        (option(jp.Touch(**WATCHED), 2 * DAY), [LOW] * 3, r"number of closes \(3\), not 2"),
        (option(jp.Touch(**WATCHED)), [LOW, np.nan], r"closes\[1\] must be positive"),
        (option(jp.Touch(**WATCHED), [1.0, 2.0]), np.ones((3, 2)), "last axis is time"),
        (jp.Call(100.0), [LOW], "must be a contract"),
    ],
)
def test_refusals(contract, prices, message):
    with pytest.raises(ValueError, match=message):
        jp.advance(contract, prices)


@pytest.mark.parametrize(
    ("spacing", "message"),
    [
        (0.0, "spacing must be positive"),
        ([DAY] * 3, r"one for each of the closes \(2\)"),
        ([DAY, 2 * DAY], r"fixings_per_close\[1\] must be at most 1"),
        (WEEK, "give a close for every fixing"),
    ],
)
def test_refused_spacings(spacing, message):
    with pytest.raises(ValueError, match=message):
        jp.advance(option(jp.Touch(**WATCHED)), [LOW, LOW], spacing=spacing)


def test_a_vanilla_only_draws_nearer():
    assert jp.advance(option(None), [LOW, HIGH], spacing=0.25) == option(None, 0.5)
    assert jp.advance(option(None), LOW).maturity == pytest.approx(251 * DAY, abs=1e-15)
    rounded = option(None, [3 * DAY, 0.011905, np.float32(3 * DAY)])
    assert jp.advance(rounded, [LOW] * 3).maturity.tolist() == [0, 0, 0]


@pytest.mark.parametrize("clock", [jp.Parisian, jp.ParAsian])
def test_continuous_clocks_on_every_path_at_once(clock):
    """Half a day is on the clock, and closes are one, three, one and two days apart."""
    flags, lengths = (np.arange(16)[:, None] >> np.arange(4)) % 2, [1, 3, 1, 2]
    start = option(clock(4.5 * DAY, DAY / 2, above=110.0))
    later = jp.advance(start, np.where(flags, HIGH, LOW), spacing=np.array(lengths) * DAY)
    assert later.maturity == pytest.approx(245 * DAY, abs=1e-14)
    for path, row in enumerate(flags):
        days, fired = 0.5, False
        for beyond, length in zip(row, lengths, strict=True):
            days = days + length if beyond else 0 if clock is jp.Parisian else days
            fired |= days >= 4.5
        assert later.knock_out.elapsed[path] == pytest.approx(days * DAY, abs=1e-15)
        assert later.knock_out.triggered[path] == fired


def test_a_long_continuous_window_fills_on_its_last_day():
    start = option(jp.Parisian(np.array([200, 201]) * DAY, above=110.0))
    assert jp.advance(start, [HIGH] * 200).knock_out.triggered.tolist() == [1, 0]


def test_a_continuous_touch_follows_its_corridor_and_its_schedule():
    start = option(jp.Touch(below=90.0, above=jp.Schedule([2 * DAY], [110.0])))
    later = jp.advance(start, [[HIGH, LOW], [LOW, HIGH], [90.0, LOW]]).knock_out
    assert later.triggered.tolist() == [0, 1, 1]
    np.testing.assert_allclose(later.above.times, [0], atol=1e-15)


@pytest.mark.parametrize("monitoring", [None, DAY])
def test_a_soft_barrier_remembers_its_deepest_close(monitoring):
    down = option(jp.SoftBarrier(80.0, reached=0.2, below=90.0, monitoring=monitoring))
    later = jp.advance(down, [[95.0, 89.0], [87.0, 95.0], [79.0, 95.0]]).knock_out
    np.testing.assert_allclose(later.reached, [0.2, 0.3, 1.0])
    assert later.triggered.tolist() == [0, 0, 1]
    up = option(jp.SoftBarrier(120.0, above=110.0, monitoring=monitoring))
    assert jp.advance(up, [114.0, 111.0]).knock_out.reached == pytest.approx(0.4)


def test_days_between_fixings_leave_the_clock_alone():
    """The next weekly fixing is one to five days off, and only the second close is beyond."""
    maturities, weekly = (100 + np.arange(1, 6)) * DAY, {"above": 110.0, "monitoring": WEEK}

    def after(trigger):
        later = jp.advance(option(trigger, maturities), closes("010"), spacing=DAY)
        np.testing.assert_allclose(later.maturity, maturities - 3 * DAY)
        return later.knock_out

    parisian = after(jp.Parisian(3 * WEEK, WEEK, **weekly))
    np.testing.assert_allclose(parisian.elapsed / WEEK, [0, 2, 0, 1, 1])
    assert after(jp.Touch(**weekly)).triggered.tolist() == [0, 1, 0, 0, 0]
    np.testing.assert_allclose(after(jp.SoftBarrier(120.0, **weekly)).reached, [0, 0.1, 0, 0, 0])
    window = after(jp.MovingWindow(2, 2, history="1", **weekly))
    assert window.history.tolist() == [[1, 0], [1, 1], [1, 0], [0, 1], [0, 1]]


@pytest.mark.parametrize("spacing", [DAY, 0.003968])
def test_a_year_of_single_days_meets_each_weekly_fixing_once(spacing):
    """Fixings 1/52 apart fall between the closes."""
    start = later = option(jp.ParAsian(2.0, above=110.0, monitoring=1 / 52))
    for _ in range(252):
        later = jp.advance(later, HIGH, spacing=spacing)
    for end in (later, jp.advance(start, [HIGH] * 252, spacing=spacing)):
        assert (end.maturity, end.knock_out.elapsed) == (0, pytest.approx(1.0, abs=1e-12))


def test_listed_fixings_over_a_weekend_and_a_holiday():
    fixings = jp.Fixings(np.array([0, 1, 5, 6]) / 365)
    start = option(jp.Parisian(5 * DAY, DAY, above=110.0, monitoring=fixings))
    later = jp.advance(start, closes("101"), spacing=np.array([1, 3, 1]) / 365)
    assert later.maturity == pytest.approx(360 / 365)
    assert later.knock_out.elapsed == pytest.approx(3 * DAY)


def bond(trigger=None):
    call = trigger and jp.IssuerCall(100.0, trigger)
    return jp.ConvertibleBond(100.0, 1.0, 1.0, call, jp.Coupons([2 * DAY, 1.0], [3.0, 5.0]))


def test_a_coupon_that_has_passed_is_paid():
    later = jp.advance(bond(), [LOW] * 3)
    assert later.accrued() == pytest.approx(5 / 250)
    floor = jp.bond_floor(later, jp.BlackScholes(LOW, 0.2, 0.05))
    assert floor == pytest.approx(105 * np.exp(-0.05 * 249 * DAY), rel=1e-6)


@pytest.mark.parametrize(
    ("trigger", "holds"),
    [
        (jp.Touch(above=110.0), [1, 0, 1]),
        (jp.ParAsian(0.0, above=110.0), [1, 0, 1]),
        (jp.Parisian(2 * DAY, above=110.0), [1, 0, 0]),
        (jp.ParAsian(2 * DAY, above=110.0), [1, 1, 0]),
        (jp.Parisian(0.5, above=110.0, triggered=True), [1, 0, 0]),
        (jp.ParAsian(0.5, above=110.0, triggered=True), [1, 1, 1]),
        (jp.ParAsian(0.5, triggered=True, **WATCHED), [1, 1, 1]),
        (jp.Touch(above=110.0, monitoring=0.25, triggered=True), [1, 1, 1]),
    ],
)
def test_the_right_to_call_holds_or_lapses(trigger, holds):
    later = jp.advance(bond(trigger), [closes(x) for x in ("111", "110", "001")], spacing=DAY)
    assert later.call.trigger.triggered.tolist() == holds


def black_scholes_call(spot, time):
    """Struck at 100, with a vol of 20% and no rates."""
    noise = 0.2 * np.sqrt(time)
    moneyness = np.log(spot / 100) / noise
    return spot * norm.cdf(moneyness + noise / 2) - 100 * norm.cdf(moneyness - noise / 2)


@pytest.mark.parametrize("trigger", [None, jp.Touch(above=1e4)], ids=["vanilla", "touch"])
def test_under_a_trace_bad_closes_and_dates_are_bad_input(trigger):
    def tomorrow(maturity, close, spacing):
        later = jp.advance(option(trigger, maturity), close, spacing=spacing)
        return jp.evaluate(later, jp.BlackScholes(100.0, 0.2, 0.0))[:3]

    cases = [(1.0, LOW, DAY), (DAY / 2, LOW, DAY), (1.0, -1.0, DAY), (1.0, LOW, -DAY)]
    value, _, status = jax.jit(jax.vmap(tomorrow))(*np.array(cases).T)
    assert status.tolist() == [jp.Status.OK] + [jp.Status.BAD_INPUT] * 3
    assert value[0] == pytest.approx(black_scholes_call(100, 251 * DAY), abs=1e-10)


def test_under_jit_dates_stay_concrete_and_shared_closes_are_spoilt():
    start, dates = option(jp.Parisian(3 * WEEK, above=110.0, monitoring=WEEK), 101 * DAY), []

    @jax.jit
    def elapsed(prices):
        later = jp.advance(start, prices, spacing=DAY)
        dates.append(float(later.maturity))
        return later.knock_out.elapsed

    assert elapsed(np.array([HIGH, LOW])) == pytest.approx(WEEK)
    assert dates == [pytest.approx(99 * DAY)]
    flag = jax.vmap(lambda x: jp.advance(start, HIGH, spacing=x).knock_out.triggered)
    np.testing.assert_array_equal(flag(np.array([DAY, 2 * WEEK])), [0, np.nan])


COMMON = {"payoff": "call", "strike": 100, "spot": 100, "vol": 0.2, "rate": 0}
CLOCK = {"knock": "out", "clock": "parisian", "above": 110, "window": 3 * WEEK, "elapsed": WEEK}


def test_a_mixed_book_moves_by_one_day():
    rows = [
        CLOCK | {"maturity": 1.0},
        {"maturity": 0.5},
        CLOCK | {"maturity": 101 * DAY, "monitoring": WEEK},
        CLOCK | {"maturity": 102 * DAY, "monitoring": WEEK},
        CLOCK | {"maturity": 1.0, "monitoring": DAY},
    ]
    book, prices = jp.load_book([COMMON | row for row in rows]), [111.0, 105.0, 112.0, LOW, LOW]
    for later in (jp.advance(book, prices), jax.jit(jp.advance)(book, np.array(prices))):
        np.testing.assert_allclose(later.column("maturity") / DAY, [251, 125, 100, 101, 251])
        np.testing.assert_allclose(later.column("elapsed") / DAY, [6, np.nan, 10, 5, 0])
        assert later.column("spot").tolist() == prices
    with pytest.raises(ValueError, match=r"maturity\[2\] must be no earlier"):
        jp.advance(book, np.full((5, 102), LOW))
    with pytest.raises(ValueError, match=r"rows \[2, 3, 4\], advance.fixings_per_close\[2, 0\]"):
        jp.advance(book, prices, spacing=2 * DAY)
    with pytest.raises(ValueError, match="each of its 5 rows"):
        jp.advance(book, [LOW])


def test_a_book_is_priced_at_its_last_closes():
    book = jp.load_book([COMMON | {"maturity": time} for time in (0.5, 1.0)])
    later = jp.advance(book, [[90.0, 105.0], [100.0, 95.0]], spacing=0.125)
    expected = black_scholes_call(np.array([105.0, 95.0]), np.array([0.25, 0.75]))
    np.testing.assert_allclose(later.prices(), expected, atol=1e-10)


def test_a_dated_book_moved_over_a_weekend_is_mondays_book():
    trade = COMMON | CLOCK | {"expiry": "2027-06-18", "spot": HIGH, "elapsed": 0}
    rows = [trade | {"monitoring": "daily"}, trade | {"monitoring": "weekly"}]
    thursday = jp.load_book(rows, valuation_date="2027-03-04")
    later = jp.advance(thursday, np.full((2, 2), HIGH), spacing=np.array([1, 3]) / 365)
    monday = jp.load_book(rows, valuation_date="2027-03-08")
    np.testing.assert_allclose(later.column("maturity"), monday.column("maturity"), rtol=1e-14)
    np.testing.assert_allclose(later.column("elapsed"), [2 * DAY, 7 / 365])
