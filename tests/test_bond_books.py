"""Convertible bonds with dates: rows of a book, and term sheets in format 2."""

import csv
import datetime
import io
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

import jaxparis as jp
from jaxparis import cli
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings
from jaxparis.book.term_sheet import read_term_sheet

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"
TODAY = "2026-12-18"
PLAIN = {"maturity": "2027-03-19", "conversion_price": 10, "spot": 12.8, "vol": 0.3, "rate": 0.02}
CALLED = PLAIN | {"call_level": "130%", "call_window": "4/6", "call_at_once": "yes"}


def trades_of(*rows, **settings):
    return Book(list(rows), Settings(**{"valuation_date": TODAY} | settings)).trades


def bond_of(row, **settings):
    trades = trades_of(row, **settings)
    assert trades.messages() == []
    return trades.bonds[0].bond


DAY_COUNTS = {
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISMA),
    "ACT/365": ql.Actual365Fixed(),
    "ACT/360": ql.Actual360(),
    "NL/365": ql.Actual365Fixed(ql.Actual365Fixed.NoLeap),
}


@pytest.mark.parametrize("day_count", DAY_COUNTS)
@pytest.mark.parametrize(
    ("issue", "first", "maturity", "frequency", "rule"),
    [
        ("2023-06-15", "", "2028-06-15", 2, "Backward"),
        ("2023-08-09", "", "2028-06-15", 2, "Backward"),
        ("2023-05-02", "2023-12-15", "2028-06-15", 2, "Backward"),
        ("2023-06-15", "2023-09-15", "2028-04-20", 4, "Forward"),
        ("2023-03-15", "", "2029-03-14", 1, "Forward"),
        ("2023-05-31", "", "2028-05-31", 1, "Backward"),
    ],
    ids=["regular", "short first", "long first", "short last", "a day short", "month end"],
)
def test_coupons_and_accrued_interest_are_quantlibs(
    day_count, issue, first, maturity, frequency, rule
):
    day = ql.DateParser.parseISO
    schedule = ql.Schedule(
        *(day(issue), day(maturity), ql.Period(frequency), ql.NullCalendar()),
        *(ql.Unadjusted, ql.Unadjusted, getattr(ql.DateGeneration, rule), False),
        day(first) if first else ql.Date(),
    )
    theirs = ql.FixedRateBond(0, 100, schedule, [0.0375], DAY_COUNTS[day_count])
    row = PLAIN | {"issue_date": issue, "first_coupon": first, "maturity": maturity}
    row |= {"coupons": "3.75%", "coupon_frequency": frequency, "day_count": day_count}
    dates = ["2023-08-31", "2023-12-15", "2024-02-29", "2024-05-30", "2026-03-31", "2028-04-02"]
    trades = trades_of(*(row | {"valuation_date": date} for date in dates))
    for date, dated in zip(map(day, dates), trades.bonds.values(), strict=True):
        flows = [x for x in theirs.cashflows()[:-1] if x.date() > date]
        coupons = dated.bond.coupons
        np.testing.assert_allclose(coupons.times * 365, [x.date() - date for x in flows])
        np.testing.assert_allclose(coupons.amounts, [x.amount() for x in flows])
        # The coupon that is running accrues evenly from its start.
        accrued = coupons.amounts[0] * coupons.start / (coupons.start - coupons.times[0])
        assert accrued == pytest.approx(theirs.accruedAmount(date), abs=1e-8)


def test_the_example_sheets_say_what_they_should():
    bond, market = read_term_sheet(EXAMPLES / "convertible_china.toml")
    assert bond.principal + bond.coupons.amounts[-1] == pytest.approx(112)
    assert bond.accrued() == pytest.approx(1.5 * 278 / 365)
    levels = [bond.call.trigger.above, bond.reset.trigger.below, bond.conditional_put.trigger.below]
    np.testing.assert_allclose(levels, 12.8 * np.array([1.3, 0.85, 0.7]))
    assert bond.conditional_put.start * 365 == pytest.approx(87)
    assert bond.call.at_once and bond.reset.trigger.history.sum() == 9
    assert market.credit == jp.HazardRate(0.02, 0.4)
    later, _ = read_term_sheet(EXAMPLES / "convertible_us.toml", valuation_date="2027-03-15")
    assert later.accrued() == pytest.approx(1000 * 0.0225 / 4)
    assert later.make_whole.shares.shape == (3, 6) and later.call.trigger.above == 81.25


def test_the_example_table_has_twenty_bonds_in_three_kernels():
    settings = Settings(valuation_date=TODAY, market=EXAMPLES / "bonds-market.csv")
    book = Book(EXAMPLES / "bonds.csv", settings)
    assert (book.trades.messages(), book.report().unread) == ([], ["id"])
    assert np.bincount(book.trades.bond_form).tolist() == [0, 12, 6, 2]


def test_closes_set_each_clock_from_its_own_start():
    days = np.busday_offset(TODAY, np.arange(-9, 1)).astype(str).tolist()
    closes = {"date": days, "close": [13, 13, 13, 13, 13, 6, 13, 7, 6.9, 6.8]}
    row = CALLED | {"put_level": "70%", "put_window": 5, "put_start": days[-2]}
    bond = bond_of(row, closes=closes)
    assert bond.call.trigger.history.tolist() == [1, 0, 1, 0, 0, 0]
    assert bond.conditional_put.trigger.elapsed * 252 == pytest.approx(3)
    late = bond_of(row | {"put_counts_early": "no"}, closes=closes)
    assert late.conditional_put.trigger.elapsed * 252 == pytest.approx(2)
    gap = {name: cells[:-1] for name, cells in closes.items()}
    assert "none for 2026-12-18" in trades_of(row, closes=gap).messages()[0]


def test_fixings_follow_the_calendar_and_go_on_past_its_end():
    days = bond_of(CALLED, calendar="XNYS").call.trigger.monitoring.times * 365
    assert 6 in days.round() and 7 not in days.round()  # Christmas is a week away.
    trades = trades_of(CALLED | {"maturity": "2046-12-18"}, calendar="XSHG")
    assert "holidays of XSHG end on" in trades.faults.notes[0]
    assert 238 < len(trades.bonds[0].bond.call.trigger.monitoring.times) / 20 < 246


def test_a_mixed_book_prices_its_bonds_as_python_does():
    coupons = {"coupons": "1% 2%", "issue_date": "2025-03-19", "intensity": "2%", "face": 1000}
    rows = [
        CALLED | coupons | {"call_count": 3, "quote": 130, "notional": 5000},
        CALLED | coupons | {"call_history": "111", "coupons": "2%", "notional": 1000},
        CALLED | {"call_window": "15/10", "notional": 1000},
        {
            "payoff": "call",
            "strike": 100,
            "maturity": 1,
            "spot": 100,
            "vol": 0.2,
            "rate": 0.05,
            "notional": 1,
        },
    ]
    with pytest.warns(jp.BookWarning, match="units of the underlying"):
        counted, known, bad, option = jp.price_book(rows, valuation_date=TODAY)
    assert [x["status"] for x in (counted, known, option)] == ["ok"] * 3
    assert "call_window '15/10' is not a window" in bad["status"]
    assert option["price"] == pytest.approx(10.450584, abs=1e-6) and np.isnan(option["parity"])
    market = jp.BlackScholes(12.8, 0.3, 0.02, credit=jp.HazardRate(0.02))
    assert known["price"] == pytest.approx(float(jp.price(bond_of(rows[1]), market)), abs=1e-6)
    assert counted["price_low"] < counted["price"] < counted["price_high"]
    assert counted["position_value"] == pytest.approx(5 * counted["price"])
    assert counted["accrued"] == pytest.approx(20 * 274 / 365)
    assert counted["model_less_market"] == pytest.approx(counted["clean_price"] / 10 - 130)
    assert counted["conversion_premium"] == pytest.approx(130 / 128 - 1)
    assert 0.3 < counted["implied_vol"] < 1 and 0.5 < counted["chance_of_call"] < 1
    assert np.isnan([known["price_low"], known["chance_of_call"]]).all()


SHEET = """format = 2
[bond]
maturity = 2027-12-18
conversion_price = 10
[market]
spot = 0.01
vol = "30%"
rate = "2%"
"""


def test_the_command_prices_a_sheet_on_the_date_given(tmp_path, capsys):
    (path := tmp_path / "zero.toml").write_text(SHEET)
    assert cli.main(["price", str(path), "--valuation-date", TODAY, "--no-cache"]) == 0
    (row,) = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert (row["id"], row["status"]) == ("zero", "ok")
    assert float(row["price"]) == pytest.approx(100 * np.exp(-0.02))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("conversion_price", "conversion_prize", "bond.conversion_prize .* mean conversion_price"),
        ("conversion_price = 10", "", "bond.conversion_price is missing"),
        ("2027-12-18", "5", "maturity must be a date"),
        ("[market]", "[reset]\n[market]", "reset is empty"),
        ('"30%"', "{ times = [1], vols = [0.3] }", "a curve goes in a market file"),
    ],
)
def test_a_bad_sheet_is_refused_by_key(tmp_path, old, new, message):
    (path := tmp_path / "bad.toml").write_text(SHEET.replace(old, new) + f"date = {TODAY}")
    with pytest.raises(ValueError, match=message):
        read_term_sheet(path)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"coupons": "0.3 0.5"}, "coupons '0.3 0.5' is ambiguous"),
        ({"coupons": "1% 2% 3%", "issue_date": "2025-03-19"}, "3 rates for 2 years"),
        ({"call_level": 130}, "percentage of the conversion price"),
        ({"call_window": ""}, "call_window is empty, and call_level needs it"),
        ({"call_start": "6m"}, "issue_date is empty, and call_start needs it"),
        ({"call_start": "2030-01-01"}, "after the maturity"),
        ({"call_count": 7}, "only 6 closes"),
        ({"call_count": 2, "call_history": "111"}, "call_history has 3"),
        ({"call_price": 1000}, "per 100 of face"),
        ({"call_notice": 30}, "needs a unit"),
        ({"reset_level": "85%", "reset_window": "15/30"}, "reset_probability is empty"),
        ({"conversion_ratio": 16}, "times conversion_ratio is 160"),
        ({"day_count": "BUS/252"}, "is not one of 30/360"),
        ({"payoff": "call", "strike": 10}, "an option's terms"),
        ({"maturity": datetime.date(2026, 1, 1)}, "before the valuation date"),
    ],
)
def test_a_bad_row_is_refused_by_column_and_costs_no_other(cells, message):
    (found,) = trades_of(CALLED | cells, CALLED).messages()
    assert message in found


def test_a_misspelt_column_does_not_drop_a_clause():
    (fault,) = trades_of(PLAIN | {"reset_levl": "85%"}, PLAIN).messages()
    assert fault.startswith("row 0: 'reset_levl' was not read")
