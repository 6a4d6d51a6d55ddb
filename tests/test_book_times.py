"""A book's times: where fixings fall, times of day, later starts, units and calendars."""

import datetime
import sys
import zoneinfo

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from books import numbers

import jaxparis as jp
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings
from jaxparis.trades.calendars import trading_days

CALL = {"payoff": "call", "strike": 100, "maturity": "6m", "spot": 120, "vol": 0.1, "rate": 0.03}
KNOCK = CALL | {"knock": "out", "clock": "parisian", "above": 110, "window": "5bd"}
DAILY = KNOCK | {"monitoring": "daily"}
NEW_YORK = {"calendar": "XNYS"}


def read(*rows, **settings):
    return Book(list(rows), Settings(**settings)).trades


def dated(today, maturity, row=DAILY, **cells):
    return row | {"valuation_date": today, "maturity": maturity} | cells


def days_to_fixings(row):
    trades = read(row)
    assert trades.messages() == [] and trades.times.schedule[0] >= 0
    return trades.times.schedules[trades.times.schedule[0]] * 365


def test_the_last_days_of_a_window_are_weekdays():
    fills, falls_short = jp.price_book(
        [
            dated("2026-12-14", "2026-12-18", elapsed="1bd"),
            dated("2026-12-11", "2026-12-14", elapsed="2bd"),
        ]
    )
    assert fills["price"] == pytest.approx(0, abs=1e-9)
    assert falls_short["price"] == pytest.approx(120 - 100 * np.exp(-0.03 * 3 / 365), abs=1e-7)


def test_daily_fixings_are_the_weekdays_and_need_no_library(monkeypatch):
    monkeypatch.setitem(sys.modules, "exchange_calendars", None)
    days = np.arange("2027-01-01", "2027-02-15", dtype="datetime64[D]")
    lives = [(today, expiry) for today in days[:7] for expiry in days[7:]] * 2
    trades = read(*(dated(str(today), str(expiry)) for today, expiry in lives))
    assert trades.messages() == [] and len(trades.times.schedules) == len(lives) / 2
    for (today, expiry), place in zip(lives, trades.times.schedule, strict=True):
        life = np.arange(today + 1, expiry + 1)
        expected = (life[np.is_busday(life)] - today).astype(int) / 365
        np.testing.assert_array_equal(trades.times.schedules[place], expected)


@pytest.mark.parametrize(
    ("today", "maturity", "cells", "expected"),
    [
        ("2026-12-11", "3d", {}, [3]),
        ("2026-12-11", "3d", {"monitoring": "Ｄａｉｌｙ"}, [3]),
        ("2026-12-11", "1w", {}, [3, 4, 5, 6, 7]),
        ("2026-12-11", "2026-12-15", {"monitoring": "0.003968"}, [3, 4]),
        ("2026-12-11", "2026-12-11", {}, []),
        ("2026-12-17", "2026-12-20", {}, [1]),
        ("2026-12-14", "2026-12-27", {"monitoring": "weekly"}, [4, 11]),
        ("2026-12-14", "2027-01-15", {"monitoring": "2w"}, [4, 18, 32]),
        ("2026-12-14", "2026-12-30", {"monitoring": "5bd"}, [2, 9, 16]),
        ("2026-12-14", "2026-12-30", {"monitoring": "5bd"} | NEW_YORK, [1, 8, 16]),
        ("2026-12-31", "2027-03-31", {"monitoring": "monthly"}, [29, 57, 90]),
        ("2026-12-31", "2027-03-31", {"monitoring": "21bd"}, [1, 32, 61, 90]),
        ("2026-12-14", "0.0109589", NEW_YORK, [1, 2, 3, 4]),
        ("2026-12-14", "4bd", NEW_YORK, [1, 2, 3, 4]),
        ("2026-12-24", "2bd", NEW_YORK, [365 / 252, 730 / 252]),
        ("2026-12-14", "2026-12-22", {"start_date": "2026-12-18"}, [4, 7, 8]),
        ("2026-12-14", "2026-12-22", {"start_date": "2026-12-19"}, [7, 8]),
    ],
)
def test_fixings_fall_on(today, maturity, cells, expected):
    np.testing.assert_allclose(days_to_fixings(dated(today, maturity, **cells)), expected)


@pytest.mark.parametrize(("maturity", "closes"), [("40bd", 40), ("6m", 126), ("0.1587302", 40)])
def test_a_life_that_names_no_day_keeps_even_fixings(maturity, closes):
    trades = read(dated("2026-12-14", maturity), DAILY | {"maturity": maturity})
    assert trades.times.schedule.tolist() == [-1, -1]
    np.testing.assert_allclose(numbers(trades)["maturity"] * 252, closes, rtol=1e-14)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_rounded_times_in_a_frame_are_whole_closes(kind):
    closes = {"maturity": 40, "window": 5, "elapsed": 2, "monitoring": 1}
    frame = pd.DataFrame([DAILY]).assign(**{k: kind(round(n / 252, 6)) for k, n in closes.items()})
    found = numbers(Book(frame, Settings()).trades)
    assert {name: found[name][0] * 252 for name in closes} == pytest.approx(closes, rel=1e-14)


@pytest.mark.parametrize("level", [110.1, 110.3])
@pytest.mark.parametrize("close_kind", [np.float32, np.float64])
@pytest.mark.parametrize("level_kind", [np.float32, np.float64])
def test_a_close_is_on_its_barrier_at_either_precision(level, close_kind, level_kind):
    book = pd.DataFrame([dated("2026-12-15", "6m")]).assign(above=level_kind(level))
    prices = np.array([level - 1e-4, level], close_kind)
    closes = pd.DataFrame({"date": ["2026-12-14", "2026-12-15"], "close": prices})
    assert Book(book, Settings(closes=closes)).trades.counts["days_counted"].tolist() == [1]


IN_NEW_YORK = datetime.datetime(2026, 12, 18, 9, 30, tzinfo=zoneinfo.ZoneInfo("America/New_York"))


@pytest.mark.parametrize(
    ("today", "maturity", "cells", "hours"),
    [
        ("2026-12-18 09:30", "2026-12-18 16:00", {}, 6.5),
        ("2026-12-17T16:00:00", "2026-12-18T09:30:00", {}, 17.5),
        ("12/18/2026 9:30 AM", "3/19/2027 4:00:00 PM", {}, 91 * 24 + 6.5),
        ("18 Dec 2026, 12:30 a.m.", "Dec 18, 2026 at 12pm", {}, 11.5),
        ("2026-12-18 09:30", "2026-12-18 24:00", {}, 14.5),
        ("46374.395833", "46374.666667", {}, 6.5),
        (46374.375, 46374.75, {}, 9),
        (datetime.datetime(2026, 12, 18, 9, 30), pd.Timestamp("2026-12-18 16:00"), {}, 6.5),
        (IN_NEW_YORK, "2026-12-18T21:00:00Z", {}, 6.5),
        ("2026-12-18 14:30 GMT", "2026-12-18 16:00 EST", {}, 6.5),
        ("2026-12-18 20:00+05:30", "2026-12-18 16:00 UTC-5", {}, 6.5),
        ("2026-12-19 01:00 JST", "2026-12-18 16:00 America/New_York", {}, 5),
        ("2026-12-18 16:00 ET", "2027-03-19 16:00 ET", {}, 91 * 24 - 1),
        ("2026-12-18 09:30 CST", "2026-12-18 15:00 CST", {}, 5.5),
        ("2026-12-18 17:00", "2026-12-18 16:00", {}, 0),
        (pd.Timestamp("2026-12-17"), pd.Timestamp("2026-12-18", tz="Asia/Tokyo"), {}, 24),
        ("2026-12-18 09:30", "2026-12-18", NEW_YORK, 6.5),
        ("2026-12-18T14:30Z", "2026-12-18 16:00", NEW_YORK, 6.5),
        ("2026-12-17", "2026-12-18 09:30", NEW_YORK, 17.5),
        ("2026-12-24 09:30", "2026-12-24", NEW_YORK, 3.5),
    ],
)
def test_times_of_day_count(today, maturity, cells, hours):
    row = CALL | {"maturity": maturity} | cells
    for trades in (read(row | {"valuation_date": today}), read(row, valuation_date=today)):
        assert (trades.messages(), trades.faults.notes) == ([], [])
        assert numbers(trades)["maturity"][0] * 365 * 24 == pytest.approx(hours, abs=1e-7)


@pytest.mark.parametrize(
    ("today", "maturity", "days", "note"),
    [
        ("2026-12-18", "2027-03-19 16:00 EST", 91, "has a time of day"),
        ("2026-12-18 09:30", "2027-03-19", 91, "has a time of day"),
        ("2026-12-18 10:00", "2026-12-18 16:00 EST", 0.25, "has a time zone"),
    ],
)
def test_what_only_one_end_says_is_noted(today, maturity, days, note):
    trades = read(CALL, dated(today, maturity, CALL))
    assert numbers(trades)["maturity"][1] * 365 == pytest.approx(days)
    assert trades.faults.notes[0].startswith("row 1: ") and note in trades.faults.notes[0]


@pytest.mark.parametrize(
    ("today", "maturity", "cells", "hours"),
    [
        ("2026-12-17 09:30", "2026-12-18 16:00", {}, [6.5, 30.5]),
        ("2026-12-17 16:00", "2026-12-18 16:00", {}, [24]),
        ("2026-12-17 09:30", "2026-12-18", {}, [24]),
        ("2026-12-18 01:00 JST", "2026-12-18 16:00 EST", {}, [5, 29]),
        ("2026-10-30 16:00 EDT", "2026-11-02 16:00 EST", {}, [73]),
        ("2026-12-17 09:30", "2026-12-18 09:30", NEW_YORK, [6.5, 24]),
        ("2026-12-23 17:00", "2026-12-28", NEW_YORK, [20, 119]),
        ("2026-12-18T01:00Z", "2026-12-18", NEW_YORK, [20]),
        ("2026-12-17 09:30", "2026-12-21", NEW_YORK | {"start_date": "2026-12-18"}, [30.5, 102.5]),
    ],
)
def test_fixings_fall_at_the_close(today, maturity, cells, hours):
    np.testing.assert_allclose(days_to_fixings(dated(today, maturity, **cells)) * 24, hours)


@pytest.mark.parametrize("cells", [{}, NEW_YORK])
def test_todays_close_is_past_or_ahead_and_never_both(cells):
    closes = [{"date": f"2026-12-{day}", "close": 120} for day in (14, 15, 16)]
    rows = [dated(f"2026-12-16 {time}", "2026-12-18 16:00", **cells) for time in ("9:30", "16:00")]
    trades = read(*rows, closes=closes)
    assert numbers(trades)["elapsed"] * 252 == pytest.approx([2, 3])
    assert [len(trades.times.schedules[place]) for place in trades.times.schedule] == [3, 2]


def test_a_later_start_delays_a_barrier_whose_fixings_are_not_listed():
    later = dated("2026-12-14", "2027-06-18", KNOCK, start_date="2027-03-01")
    rows = [
        later,
        later | {"monitoring": "daily", "maturity": "6m"},
        later | {"monitoring": "daily"},
        later | {"start_date": "2026-12-14"},
        dated("2026-12-14", "2027-06-18", CALL, start_date="2027-03-01"),
    ]
    assert read(*rows).times.barrier_start * 365 == pytest.approx([77, 77, 0, 0, 0])


LATER = dated("2026-12-14", "2027-06-18", start_date="2027-03-01")
MOVING = {"clock": "moving", "window": "", "hits": 2, "of": 3}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (LATER | {"elapsed": "1bd"}, "its clock is already running"),
        (LATER | MOVING | {"history": "010"}, "its clock is already running"),
        (LATER | {"triggered": "yes"}, "it has already fired"),
        (LATER | {"start_date": "2027-06-21"}, "the start date is after the maturity"),
        (dated("2026-12-18 09:30", "2026-12-18"), "expires on the valuation date at no stated"),
        (dated("2026-12-18 09:30 CST", "2026-12-21 16:00 EST"), "zone 'CST' is unknown or names"),
        (dated("2026-12-18", "2026-12-21 25:00"), "has no valid time of day"),
        (dated("2026-12-18 09:30", "2026-12-17 16:00"), "before the valuation date"),
        (dated("2026-12-18", "9999-12-31"), "over 200 years"),
        (dated("2026-12-18", "6m", monitoring="0.01", **NEW_YORK), "whole number of trading days"),
        (dated("1985-12-18", "1986-01-06", calendar="XSHG"), "XSHG does not cover these dates"),
        (LATER | {"barrier_end": "2027-02-01"}, "the barrier ends before it starts"),
        (LATER | {"monitoring": "at expiry"}, "watched only at expiry takes no clock"),
        (LATER | {"Barrier Style": "European"}, "Barrier Style contradicts the monitoring"),
    ],
)
def test_a_contradiction_costs_only_its_row(row, message):
    (fault,) = read(LATER | MOVING | {"history": "000"}, row).messages()
    assert fault.startswith("row 1: ") and message in fault


@pytest.mark.parametrize(
    ("field", "cells", "refused"),
    [
        ("window", ["10d", "3", "0.0397", "0", "1y"], [1]),
        ("window", ["3", "10", "1"], [0, 1, 2]),
        ("window", ["0.0397", "1", "2", "10/252"], []),
        ("elapsed", ["2d", "2", "0.004", "0"], [1]),
        ("maturity", ["90d", "30", "1", "1y"], [1, 2]),
        ("maturity", ["365", "30"], [0, 1]),
        ("maturity", ["90d", "0.5", "2"], []),
        ("maturity", ["90d", "1"], []),
        ("maturity", ["90d", "1.5", "2", "60"], [3]),
        ("window", ["10d", "1.5", "3.5"], [1, 2]),
        ("maturity", ["7", "30", "90"], [0, 1, 2]),
        ("maturity", ["6m", "2", "5"], []),
        ("monitoring", ["daily", "1", "0.25"], [1]),
        ("monitoring", ["5", "1"], [0, 1]),
        ("monitoring", ["0.25", "1"], []),
    ],
)
def test_a_bare_number_is_judged_by_its_column(field, cells, refused):
    trades = read(*(KNOCK | {"maturity": "3y", "window": "0.1", field: cell} for cell in cells))
    assert sorted(trades.faults) == refused
    assert all(len(causes) == 1 and field in causes[0] for causes in trades.faults.values())


def test_maturities_like_counts_of_days_are_noted():
    trades = read(*(KNOCK | {"maturity": cell} for cell in ("7", "30", "40")))
    assert trades.messages() == [] and trades.faults.notes[0].startswith(
        "row 1 and 1 more: the maturity"
    )


@pytest.mark.parametrize(
    ("cell", "years"),
    [("40/252", 40 / 252), ("73 days 00:00:00", 0.2), ("0 days 06:30:00", 6.5 / 24 / 365)],
)
def test_a_maturity_may_be_written_out(cell, years):
    trades = read(KNOCK | {"maturity": cell})
    assert (trades.messages(), numbers(trades)["maturity"][0]) == ([], pytest.approx(years))


def test_the_windows_unit_speaks_for_the_elapsed_time():
    assert read(KNOCK | {"elapsed": "2"}).messages() == [
        "row 0: elapsed 2 is ambiguous: add a unit, as in 2d or 2y"
    ]


def test_a_bare_window_that_outlasts_the_trade_is_refused():
    (fault,) = read(KNOCK | {"window": "3"}).messages()
    assert "window 3 is ambiguous: add a unit" in fault


def test_a_calendar_agrees_with_quantlib():
    first, last = datetime.date(2020, 1, 1), datetime.date(2032, 12, 31)
    calendar = ql.UnitedStates(ql.UnitedStates.NYSE)
    expected = calendar.businessDayList(ql.Date.from_date(first), ql.Date.from_date(last))
    found = trading_days("xnys", first.toordinal(), last.toordinal())
    assert found.tolist() == [day.to_date().toordinal() for day in expected]


def test_a_calendar_serves_up_to_its_last_day():
    row = dated("2026-12-25", "2026-12-31", calendar="XSHG")
    np.testing.assert_allclose(days_to_fixings(row), [3, 4, 5, 6])


@pytest.mark.parametrize(("calendar", "warns"), [("XIDX", True), ("XKAR", True), ("XNYS", False)])
def test_holidays_that_run_out_give_a_warning(calendar, warns):
    trades = read(
        dated("2024-06-03", "2024-12-20"), dated("2024-06-03", "2034-12-20"), calendar=calendar
    )
    assert trades.messages() == []
    assert [note.partition(" end")[0] for note in trades.faults.notes] == [
        f"row 1: the holidays of {calendar}"
    ] * warns
