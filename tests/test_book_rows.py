"""What a book's cells mean: units, dates, calendars, closes and positions."""

import datetime

import jax
import numpy as np
import pytest
import reference
from books import numbers

import jaxparis as jp
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings

CALL = {
    "payoff": "call",
    "strike": "100",
    "maturity": "1",
    "spot": "100",
    "vol": "0.2",
    "rate": "0.05",
}
KNOCK = CALL | {"knock": "out", "clock": "parisian", "above": "110", "window": "10bd"}
TODAY = {"valuation_date": "2026-12-21"}


def read(*rows, **settings):
    return Book(list(rows), Settings(**settings))


def test_a_reference_file_is_a_book():
    rows = [row for row in reference.rows("hard", "field") if "monitoring" not in row]
    rows = [row for row in rows if not ("below" in row and "above" in row)]
    for row in jp.price_book(rows):
        assert (row["status"], row["method"] in ("Laplace", "ClosedForm")) == ("ok", True)
        assert row["price"] == pytest.approx(float(row["expected_price"]), abs=1e-6)


@pytest.mark.parametrize(
    ("cells", "field", "expected"),
    [
        ({"window": "10d"}, "window", 10 / 365),
        ({"window": "10d", "day_count": "Actual/360"}, "window", 10 / 360),
        ({"window": "10 business days"}, "window", 10 / 252),
        ({"window": "2W"}, "window", 14 / 365),
        ({"window": "1m"}, "window", 1 / 12),
        ({"window": "10/252"}, "window", 10 / 252),
        ({"window": "10d", "monitoring": "Daily"}, "window", 10 / 252),
        ({"window": "6w", "monitoring": "daily"}, "window", 30 / 252),
        ({"monitoring": "weekly"}, "monitoring", 7 / 365),
        ({"monitoring": "continuous"}, "monitoring", np.nan),
        ({"above": "130%", "reference": "3"}, "above", 1.3 * 3),
        ({"rate": "−25 bp"}, "rate", -0.0025),
        ({"spot": "$1,234.5"}, "spot", 1234.5),
        ({"spot": "1\u202f234,5"}, "spot", 1234.5),
        ({"rate": "0.005-"}, "rate", -0.005),
        ({"spot": "１０１．５", "knock": "ＯＵＴ"}, "spot", 101.5),
        ({"below": "n/a"}, "below", np.nan),
        ({"triggered": "Yes"}, "triggered", 1),
        *(
            (TODAY | {"maturity": date}, "maturity", 94 / 365)
            for date in (
                "2027-03-25", "2027/3/25 00:00:00", "20270325", "25/03/2027", "3/25/27",
                "25.03.2027", "25-Mar-27", "Thursday, March 25th, 2027", "46471",
                datetime.date(2027, 3, 25),
            )
        ),
        ({"valuation_date": "21/12/2026", "maturity": "03/04/2027"}, "maturity", 103 / 365),
        ({"valuation_date": "12/21/2026", "maturity": "03/04/2027"}, "maturity", 73 / 365),
    ],
)  # fmt: skip
def test_a_cell_means(cells, field, expected):
    trades = read(KNOCK | cells).trades
    assert trades.messages() == []
    np.testing.assert_equal(numbers(trades)[field][0], expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"vol": "20"}, "vol 20 is ambiguous"),
        ({"rate": "5"}, "rate 5 is ambiguous"),
        ({"vol": "-0.2"}, "vol must be zero or more, and finite, not -0.2"),
        ({"dividend_yield": "NaN"}, "dividend_yield 'NaN' is not a number"),
        ({"dividend_yield": "n/a"}, "dividend_yield 'n/a' is not a number"),
        ({"spot": ""}, "spot is empty"),
        ({"spot": "1,2,3"}, "spot '1,2,3' is not a number"),
        ({"spot": "1,234", "vol": "0,2"}, "spot '1,234' is ambiguous"),
        ({"window": "10"}, "window 10 is ambiguous"),
        ({"window": ""}, "window is empty"),
        ({"knock": ""}, "knock is empty"),
        ({"below": "120"}, "below must be less than above"),
        ({"above": "130%"}, "above is a percentage"),
        ({"above": "", "barrier": "110"}, "barrier has no direction"),
        ({"type": "Up-and-In Call"}, "type contradicts another column on the knock"),
        ({"type": "Down-and-Out Call"}, "the direction contradicts"),
        ({"type": "Asian Call"}, "type 'Asian Call' is not a type"),
        ({"monitoring": "252"}, "monitoring 252 is ambiguous"),
        ({"maturity": "2027-03-25"}, "maturity is a date: give a valuation_date"),
        (TODAY | {"maturity": "03/04/2027"}, "maturity '03/04/2027' is ambiguous"),
        (TODAY | {"maturity": "2027-02-30"}, "is no date on the calendar"),
        (TODAY | {"maturity": "2026-01-01"}, "maturity is before the valuation date"),
        (
            TODAY | {"monitoring": "daily", "calendar": "MOON"},
            "calendar 'MOON' is no exchange code",
        ),
    ],
)
def test_an_unclear_cell_costs_only_its_row_and_is_named(cells, message):
    (fault,) = read(KNOCK, KNOCK | cells).trades.messages()
    assert fault.startswith("row 1: ") and message in fault


def test_a_row_that_the_named_method_refuses_says_so():
    plain, knocked = jp.price_book([CALL, KNOCK], method=jp.methods.ClosedForm())
    assert (plain["status"], plain["price"]) == ("ok", pytest.approx(10.450583572))
    assert np.isnan(knocked["price"]) and "Laplace can" in knocked["status"]


def test_fixings_fall_on_the_calendars_trading_days():
    row = KNOCK | TODAY | {"calendar": "XNYS", "maturity": "2027-01-08"}
    trades = read(row | {"monitoring": "daily"}, row | {"monitoring": "weekly"}).trades
    daily, weekly = (
        np.round(trades.times.schedules[i] * 365).tolist() for i in trades.times.schedule
    )
    assert daily == [1, 2, 3, 7, 8, 9, 10, 14, 15, 16, 17, 18]
    assert weekly == [3, 10, 18]  # Christmas and New Year fall on Fridays.


def closes(values, last="2026-12-18", **more):
    days = np.busday_offset(last, np.arange(1 - len(values), 1))
    return [
        {"date": str(day), "close": value} | more for day, value in zip(days, values, strict=True)
    ]


PAST = [111, 112, 100, 110, 115, 120]
DAILY = KNOCK | {"monitoring": "daily", "valuation_date": "2026-12-18"}


@pytest.mark.parametrize("order", [1, -1])
def test_closes_set_each_clock(order):
    moving = {"clock": "moving", "window": "", "hits": "4", "of": "4"}
    rows = [
        DAILY,
        DAILY | {"clock": "parasian"},
        DAILY | {"window": "2bd"},
        DAILY | moving,
        DAILY | {"start_date": "2026-12-17"},
        DAILY | {"valuation_date": "2026-12-15"},
    ]
    book = read(*rows, closes=closes(PAST)[::order])
    assert book.trades.counts["days_counted"].tolist() == [3, 5, 2, 3, 2, 0]
    assert (
        book.trades.counts["fired"].tolist()
        == numbers(book.trades)["triggered"].tolist()
        == [0, 0, 1, 0, 0, 0]
    )
    assert (numbers(book.trades)["elapsed"][1], book.trades.clocks[0].history[3]) == (
        pytest.approx(5 / 252),
        "0111",
    )


def test_each_trade_takes_the_closes_of_its_underlying():
    rows = [DAILY | {"underlying": name} for name in ("A", "b", "C")]
    long = closes(PAST, ticker="a") + closes([120, 120], ticker="B")
    wide = [
        {"Date": r["date"], "A": r["close"], "B": 120 if i > 3 else None}
        for i, r in enumerate(closes(PAST))
    ]
    for table in (long, wide):
        book = read(*rows, closes=table)
        assert book.trades.counts["days_counted"][:2].tolist() == [3, 2]
        assert book.trades.messages() == ["row 2: the closes have no series for the underlying 'C'"]


def test_a_gap_or_a_duplicate_in_the_closes_is_named():
    table = closes(PAST)
    (gap,) = read(DAILY, closes=table[:2] + table[3:]).trades.messages()
    assert "gap: there is none for 2026-12-15" in gap
    (twice,) = read(DAILY, closes=table + table[1:2]).trades.messages()
    assert "duplicate date, 2026-12-14, in rows 1 and 6" in twice
    thanksgiving = [row for row in closes([120] * 5, "2026-11-30") if row["date"] != "2026-11-26"]
    book = read(DAILY | {"valuation_date": "2026-11-30"}, closes=thanksgiving, calendar="XNYS")
    assert book.trades.counts["days_counted"].tolist() == [4]


def test_one_gradient_gives_the_risk_of_a_mixed_book():
    touch = CALL | {"knock": "in", "below": "90", "quantity": "-3"}
    rows = [CALL | {"quantity": "2"}, touch, CALL | {"payoff": "put", "quantity": "5"}]
    portfolio, priced = jp.load_book(rows), jp.price_book(rows, greeks=True)
    total, risk = jax.value_and_grad(jp.Portfolio.value)(portfolio)
    assert total == pytest.approx(sum(row["position_value"] for row in priced))
    for name, greek in (
        ("spot", "position_delta"),
        ("vol", "position_vega"),
        ("quantity", "price"),
    ):
        np.testing.assert_allclose(risk.column(name), [row[greek] for row in priced], rtol=1e-10)
    np.testing.assert_equal(np.asarray(portfolio.column("barrier")), [np.nan, 90, np.nan])
