"""Terms that a blotter has beyond the plain ones: each is read, or costs the rows that fill it."""

import zipfile

import jax
import numpy as np
import openpyxl
import pytest
from books import numbers

import jaxparis as jp
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings

MARKET = {"spot": 100, "vol": "25%", "rate": "4%"}
CALL = {"type": "Call", "strike": 100, "expiry": "2028-03-15"} | MARKET
KNOCK = CALL | {"type": "Up-and-Out Call", "barrier": 115}
BOND = {"maturity": "2029-06-15", "conversion_price": 62.5} | MARKET


def read(*rows, **settings):
    return Book(list(rows), Settings(**{"valuation_date": "2027-03-15"} | settings))


def bond_of(row):
    trades = read(row).trades
    assert trades.messages() == []
    return trades.bonds[0].bond


@pytest.mark.parametrize(
    ("row", "header", "cell"),
    [
        (CALL, "Cap", 120),
        (CALL, "Participation", "150%"),
        (CALL, "Strike 2", 120),
        (CALL, "Avg", "arithmetic"),
        (CALL, "Forward Start", "2027-06-15"),
        (CALL, "dividend_yeild", "2%"),
        (CALL, "Borrow Fee", "1%"),
        (CALL, "Stock Loan", 0.01),
        (CALL, "Return Cap", "20%"),
        (CALL, "Barrier Value", 120),
        (CALL, "Dividend Value", 2),
        (KNOCK, "Barrier Style", "Bermudan"),
        (BOND, "First Call Date", "2028-01-03"),
        (BOND, "强赎状态", "已公告强赎"),
    ],
)
def test_an_unread_term_costs_the_rows_that_fill_it_until_it_is_ignored(row, header, cell):
    rows = [row | {header: x} for x in (cell, "", "-")]
    (fault,) = read(*rows).trades.messages()
    assert fault.startswith(f"row 0: {header!r} was not read")
    ignoring = read(*rows, ignore_columns=[header.upper()])
    assert ignoring.trades.messages() == ignoring.report().lines() == []


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"spot": "$100", "strike": "€100"}, "strike is in EUR, but another amount is in $"),
        ({"strike": "£1", "barrier": "115p"}, "but another amount is in GB"),
        ({"spot": "$100", "strike": "100 USD", "barrier": "$115", "rebate": "€0"}, ""),
    ],
)
def test_the_amounts_of_a_trade_with_no_currency_must_agree(cells, message):
    faults = "".join(read(KNOCK | cells).trades.messages())
    assert message in faults and bool(faults) == bool(message)


def test_a_mapped_term_is_read():
    trades = read(CALL | {"Repo": "1%"}, columns={"dividend_yield": "Repo"}).trades
    assert (trades.messages(), numbers(trades)["dividend_yield"][0]) == ([], 0.01)


def test_ids_names_and_notes_pass_in_silence():
    labels = {"Trade ID": 7, "ISIN": "XS1", "Name": "Acme", "Trader": "Bo", "Notes": "cap at 120"}
    book = read(CALL | labels)
    assert book.trades.messages() == book.report().lines() == []


def test_a_result_is_no_term():
    shares = {"YTM": "3%", "Yield to Put": "2%", "Conversion Premium": "20%", "转股溢价率": "20%"}
    amounts = {"Bond Floor": 88, "Conversion Value": 96, "Issue Size": "500m", "Avg Cost": 101}
    book = read(BOND | shares | amounts)
    assert (book.trades.messages(), book.report().suspects) == ([], {})


@pytest.mark.parametrize(
    "cells",
    [
        {"Barrier Style": "European"},
        {"Barrier Type": "European"},
        {"Observation": "At Maturity"},
        {"monitoring": "at expiry"},
    ],
)
def test_a_barrier_that_is_watched_only_at_expiry_has_one_fixing(cells):
    trades = read(KNOCK | cells).trades
    assert trades.messages() == [] and trades.times.step == trades.times.maturity


def test_the_style_of_a_barrier_is_not_taken_for_that_of_the_exercise():
    (fault,) = read(KNOCK | {"type": "Up-and-Out Call (American barrier)"}).trades.messages()
    assert "says how its barrier is watched" in fault


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        ({"monitoring": "Quarterly"}, [92, 184, 275, 366]),
        ({"monitoring": "semi-annual"}, [184, 366]),
        ({"monitoring": "quarterly", "Barrier End Date": "2027-09-15"}, [92, 184]),
        ({"monitoring": "daily", "Obs End": "2027-03-22"}, [1, 2, 3, 4, 7]),
    ],
)
def test_fixings_by_the_quarter_and_up_to_a_barriers_end(cells, days):
    times = read(KNOCK | cells).trades.times
    np.testing.assert_allclose(times.schedules[times.schedule[0]] * 365, days)


@pytest.mark.slow
def test_a_barrier_that_has_ended_leaves_a_vanilla():
    rows = [KNOCK | {"spot": 120, "barrier_end": "2027-03-01"}, CALL | {"spot": 120}]
    ended, vanilla = jp.price_book(rows, valuation_date="2027-03-15")
    assert ended["status"] == "ok"
    assert ended["price"] == pytest.approx(vanilla["price"], abs=max(ended["error"], 1e-9))


def test_an_option_and_a_bond_follow_one_calendar_past_its_end():
    both = {"maturity": "2028-03-15", "calendar": "XSHG"} | MARKET
    option = both | {"type": "Up-and-Out Call", "strike": 100, "barrier": 115}
    bond = both | {"conversion_price": 100, "call_level": "130%", "call_window": "15/30"}
    trades = read(option | {"monitoring": "daily"}, bond).trades
    assert trades.messages() == [] and len(trades.faults.notes) == 2
    assert all("the holidays of XSHG end on" in note for note in trades.faults.notes)
    closes = trades.bonds[1].bond.call.trigger.monitoring.times[1:]
    np.testing.assert_allclose(trades.times.schedules[0], closes)
    assert 238 < len(closes) < 248


@pytest.mark.parametrize(
    ("header", "cell", "plain"),
    [
        ("coupons", "0,3% 0,5% 1%", "0.3% 0.5% 1%"),
        ("coupons", "0,3 %; 0,5 %; 1 %", "0.3% 0.5% 1%"),
        ("coupons", "0.3%,0.5%,1%", "0.3% 0.5% 1%"),
        ("put_dates", "1 Mar 2028 1 Sep 2028", "2028-03-01 2028-09-01"),
        ("put_dates", "Mar 1, 2028, Sep 1, 2028", "2028-03-01 2028-09-01"),
        ("put_dates", "2028年3月1日、2028年9月1日", "2028-03-01 2028-09-01"),
    ],
)
def test_a_list_in_other_spellings(header, cell, plain):
    bond = bond_of(BOND | {header: cell})
    assert bond == bond_of(BOND | {header: plain})
    assert len((bond.coupons or bond.puts).times) == len(plain.split())


def test_chinese_headers():
    terms = {"到期时间": "2028-03-14", "转股价": 12, "转股起始日": "2027-09-21", "票面利率(%)": 1.5}
    terms |= {"强赎触发价": 15.6, "强赎天计数": "3/15 | 30", "到期赎回价": 110}
    plain = {"maturity": "2028-03-14", "conversion_price": 12, "conversion_start": "2027-09-21"}
    plain |= {"coupons": "1.5%", "call_level": "130%", "call_window": "15/30", "call_count": 3}
    book = read({"转债代码": 119901, "转债名称": "青禾转债"} | terms | MARKET)
    assert book.trades.messages() == book.report().lines() == []
    expected = bond_of(plain | {"redemption": 110} | MARKET)
    jax.tree.map(np.testing.assert_allclose, book.trades.bonds[0].bond, expected)


@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        ({}, ["2027-08-31", "2028-02-29", "2028-08-31", "2029-02-28"]),
        ({"issue_date": "2026-08-28"}, ["2027-08-28", "2028-02-28", "2028-08-28", "2029-02-28"]),
    ],
)
def test_coupons_stay_at_month_ends_unless_the_issue_was_not_on_one(cells, dates):
    coupons = bond_of(BOND | {"maturity": "2029-02-28", "coupons": "2%"} | cells).coupons
    days = np.array(dates, "datetime64[D]") - np.datetime64("2027-03-15")
    np.testing.assert_allclose(coupons.times * 365, days.astype(int))


def test_a_bond_counts_whole_days_at_any_time_of_day():
    row = BOND | {"coupons": "2%", "calendar": "XNYS", "valuation_date": "2027-06-15"}
    assert bond_of(row | {"valuation_date": "2027-06-15 10:30"}) == bond_of(row)


def test_a_size_in_thousands_needs_no_other_decimal():
    trades = read(BOND | {"conversion_price": 50, "face": "1,000", "Position": "2,500"}).trades
    assert (trades.messages(), trades.bonds[0].bond.face, trades.quantity[0]) == ([], 1000, 2500)


def test_a_book_of_bonds_with_only_a_header_is_empty(tmp_path):
    (path := tmp_path / "bonds.csv").write_text(",".join([*BOND, "coupons", "spread"]))
    priced = jp.price_book(path, valuation_date="2027-03-15")
    assert len(priced["price"]) == len(priced["status"]) == 0


def workbook(path, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


HEADER = ["type", "strike", "maturity", "spot", "vol", "rate", "yield"]


def test_a_merged_cell_fills_its_range(tmp_path):
    rows = [HEADER, ["call", 100, 1, 100, 0.2, 0.04, 0.03], ["put", 90, 1, None, 0.2, 0.04]]
    trades = Book(workbook(tmp_path / "book.xlsx", rows, "D2:D3", "G2:G3"), Settings()).trades
    assert trades.messages() == []
    assert numbers(trades)["dividend_yield"].tolist() == [0.03, 0.03]


@pytest.mark.parametrize("was_calculated", [False, True])
def test_the_zero_of_a_formula_counts_only_if_it_was_calculated(tmp_path, was_calculated):
    rows = [HEADER, ["call", 100, 1, 100, 0.2, "=G2-0.03", 0.03]]
    with (
        zipfile.ZipFile(workbook(tmp_path / "draft.xlsx", rows)) as draft,
        zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book,
    ):
        for name in draft.namelist():
            part = draft.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>")
            book.writestr(
                name, part.replace(b'fullCalcOnLoad="1"', b"") if was_calculated else part
            )
    trades = Book(tmp_path / "book.xlsx", Settings()).trades
    if was_calculated:
        assert (trades.messages(), numbers(trades)["rate"][0]) == ([], 0)
    else:
        assert "is a formula that was never calculated" in trades.messages()[0]


@pytest.mark.parametrize("name", ["€", "Société Générale", "青禾转债", "→©转", "\u200b", "Ã©"])
@pytest.mark.parametrize("count", [1, 300])
def test_valid_utf8_is_read_as_utf8(tmp_path, name, count):
    text = ",".join(["name", *CALL]) + f"\n{name},{','.join(map(str, CALL.values()))}" * count
    (tmp_path / "book.csv").write_text(text, encoding="utf-8")
    assert set(Book(tmp_path / "book.csv", Settings()).sheet.columns[0].to_pylist()) == {name}
