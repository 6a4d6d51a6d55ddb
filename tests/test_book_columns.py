"""Which columns of a book are read, as what and in which unit, and what is said of the rest."""

import csv
import io
import json
import pickle
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import reference
from books import numbers
from scipy.stats import norm

import jaxparis as jp
from jaxparis.book import BookWarning
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings
from jaxparis.cli import main

CALL = {"type": "call", "strike": 100, "maturity": "1y", "spot": 100, "vol": "20%", "rate": "5%"}
KNOCK = CALL | {"type": "Up-and-Out Call", "barrier": 120}
KNOCK_IN = KNOCK | {"type": "Up-and-In Call"}
CALL_PRICE = 10.450583572


def read(*rows, **settings):
    return Book(list(rows), Settings(**settings))


def without(row, *names):
    return {name: cell for name, cell in row.items() if name not in names}


@pytest.fixture
def run(tmp_path, capfd):
    def run(content, *flags):
        (tmp_path / "book.csv").write_text(content)
        status = main(["price", str(tmp_path / "book.csv"), "--no-cache", *flags])
        out, err = capfd.readouterr()
        return status, list(csv.DictReader(io.StringIO(out))), err

    return run


# What blotters carry


@pytest.mark.parametrize(
    ("row", "field", "expected"),
    [
        (CALL | {"rf": "2.8%"}, "dividend_yield", 0.028),
        (CALL | {"Foreign Interest Rate (%)": 2.8}, "dividend_yield", 0.028),
        (without(CALL, "strike") | {"Strike Px": 95}, "strike", 95),
        (without(CALL, "maturity") | {"Days to Expiry": 73}, "maturity", 0.2),
        (without(KNOCK, "barrier") | {"KO Level": 125}, "above", 125),
        (KNOCK | {"Cash Rebate": 3}, "rebate", 3),
        (KNOCK | {"Barrier Monitoring": "Daily"}, "monitoring", 1 / 252),
        (KNOCK | {"Knocked": "Y"}, "triggered", 1),
        (KNOCK | {"Barrier Hit?": True}, "triggered", 1),
        (KNOCK | {"KO Status": "Alive"}, "triggered", 0),
        (KNOCK | {"KO Status": "Knocked-Out"}, "triggered", 1),
        (KNOCK | {"Status": "Knocked Out"}, "triggered", 1),
        (KNOCK | {"Status": "Triggered"}, "triggered", 1),
        (KNOCK | {"Barrier Status": "Open"}, "triggered", 0),
        (CALL | {"% Div": 0.05}, "dividend_yield", 0.0005),
        (CALL | {"Dividend Yield in %": 0.05}, "dividend_yield", 0.0005),
        (without(CALL, "spot") | {"Spot (CAD)": 95}, "spot", 95),
        (KNOCK_IN | {"Knocked In": "yes", "Knocked Out": "n/a"}, "triggered", 1),
        (KNOCK_IN | {"Barrier Status": "Not knocked in"}, "triggered", 0),
    ],
)
def test_a_blotters_column_is_read(row, field, expected):
    book = read(row)
    assert (book.trades.messages(), book.report().unread) == ([], [])
    assert numbers(book.trades)[field][0] == pytest.approx(expected, rel=1e-15)


def test_a_yield_and_a_foreign_rate_may_share_a_book():
    trades = read(CALL | {"q": "1%"}, CALL | {"rf": "3%"}).trades
    assert numbers(trades)["dividend_yield"].tolist() == [0.01, 0.03]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Buy/Sell": ["Buy", "Sell"], "quantity": [10, 4]}, [10, -4]),
        ({"B/S": ["b", "S"], "Contracts": ["10", "4"]}, [10, -4]),
        ({"Position": ["Long", "Short"], "qty": [10, 4]}, [10, -4]),
        ({"Position": [10, -1]}, [10, -1]),
        ({"Size (mm)": [5, -1]}, [5e6, -1e6]),
        ({"Contracts": [10, -4], "Multiplier": [100, ""]}, [1000, -4]),
        ({"Notional": [500, ""], "qty": ["", 2], "Contract Size": [100, 100]}, [500, 200]),
        ({"Direction": ["BUY", "SELL"], "qty": [10, 4]}, [10, -4]),
        ({"Direction": ["Buy", "Sell"], "Barrier Direction": ["up", "up"]}, [1, -1]),
        ({"Side": [1, -1], "qty": [10, 4]}, [10, -4]),
        ({"Long/Short": ["1.0", "-1.0"], "qty": [10, 4]}, [10, -4]),
        ({"Side": ["Buy", "Sell"], "qty": [10, -4]}, [10, -4]),
        ({"Side": ["", "Sell"], "qty": [10, -4]}, [10, -4]),
    ],
)
def test_the_side_signs_the_quantity(columns, expected):
    trades = read(*(KNOCK | {n: cells[i] for n, cells in columns.items()} for i in (0, 1))).trades
    assert (trades.messages(), trades.quantity.tolist()) == ([], expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"Side": "Buy", "qty": -3}, "Side says bought, but the quantity is negative"),
        ({"Side": "Sell", "qty": -3}, "other sales have a positive one"),
        ({"Side": ""}, "Side is empty"),
        ({"Side": "Bye"}, "Side 'Bye' is not buy or sell"),
        ({"Option Style": "Bermudan"}, "Option Style 'Bermudan' is not one of european, american"),
        ({"Knocked": "perhaps"}, "Knocked 'perhaps' is not true or false"),
        ({"Knocked": "Knocked In"}, "says that it has knocked in, but it is a knock-out"),
        (KNOCK_IN | {"Knocked": "Active"}, "'active' is ambiguous for a knock-in"),
    ],
)
def test_an_unclear_cell_of_a_blotter_costs_its_row(cells, message):
    row = KNOCK | {"Side": "Sell", "qty": 3, "Knocked": "no"}
    (fault,) = read(row, row | cells).trades.messages()
    assert fault.startswith("row 1: ") and message in fault


def test_a_bad_count_of_contracts_costs_its_row():
    trades = read(CALL | {"Contracts": 5}, CALL | {"Contracts": "some"}).trades
    assert (trades.quantity[0], list(trades.faults)) == (5, [1])


def test_a_trade_date_stands_for_a_missing_start_date():
    days = np.busday_offset("2026-12-18", np.arange(-5, 1))
    closes = {"date": [str(day) for day in days], "close": [125] * 6}
    row = KNOCK | {"clock": "parisian", "window": "10bd", "monitoring": "daily", "spot": 125}
    rows = [
        row | {"Trade Date": "2026-12-17"},
        row | {"Trade Date": "2026-12-17", "start_date": "2026-12-15"},
        row | {"Trade Date": "2026-12-16", "start_date": "n/a"},
        row | {"Trade Date": "soon"},
    ]
    book = read(*rows, closes=closes, valuation_date="2026-12-18")
    assert book.trades.counts["days_counted"][:3].tolist() == [2, 4, 3]
    assert book.trades.messages() == ["row 3: Trade Date 'soon' is not a date"]


def test_an_unclear_trade_date_costs_no_row_without_closes():
    rows = [KNOCK | {"Trade Date": day} for day in ("03/04/2026", "2026-12-18 10:31")]
    for today in (None, "2026-12-18"):
        trades = read(*rows, valuation_date=today).trades
        assert (trades.messages(), trades.times.barrier_start.tolist()) == ([], [0, 0])


@pytest.mark.parametrize(
    "row",
    [
        CALL | {"dividend_yield": "1%", "rf": "3%"},
        CALL | {"exercise": "european", "Option Style": "American"},
        CALL | {"quantity": 2, "Contracts": 7},
        CALL | {"Option Style": "Vanilla"},
        CALL | {"Side": "Bid"},
        CALL | {"Side": 1},
        CALL | {"Action": "New"},
        CALL | {"Spread": 0.4},
        CALL | {"Breached": "yes"},
        KNOCK | {"Status": "Booked"},
    ],
    ids=lambda row: "|".join(list(row)[-2:]),
)
def test_an_alias_that_means_something_else_passes_through(row):
    header = list(row)[-1]
    book, plain = read(row), read(without(row, header)).trades
    assert (book.trades.messages(), book.report().unread) == ([], [header])
    np.testing.assert_equal(
        (numbers(book.trades), book.trades.terms.is_american, book.trades.quantity),
        (numbers(plain), plain.terms.is_american, plain.quantity),
    )


@pytest.mark.parametrize(
    "header", ["Account", "Ticket", "Reference No", "Block", "Rebate Ccy", "Valuation Model"]
)
def test_a_blotters_other_columns_are_no_misspelt_fields(header):
    book = read(KNOCK | {header: "A1"})
    assert (book.trades.messages(), book.report().unread) == ([], [header])


def test_an_unclear_start_costs_only_a_row_that_it_could_delay():
    rows = [row | {"Start": "03/04/2026"} for row in (CALL, KNOCK)]
    assert read(*rows).trades.messages() == []
    assert list(read(*rows, valuation_date="2026-03-20").trades.faults) == [1]


def test_a_mapped_header_may_say_days():
    row = KNOCK | {"clock": "parisian", "Days": 73, "Working Days Above": 2, "window": "0.1"}
    mapping = {"maturity": "Days", "elapsed": "Working Days Above"}
    number = numbers(read(row, columns=mapping).trades)
    assert (number["maturity"][0], number["elapsed"][0]) == (73 / 365, 2 / 252)


def test_two_levels_for_one_barrier_stop_the_book():
    with pytest.raises(jp.BookError, match="'KO Barrier' and 'KO Level' both give"):
        read(without(KNOCK, "barrier") | {"KO Level": 120, "KO Barrier": 80})


def test_a_blotter_is_priced_as_it_is_held(run):
    status, (fx, put), err = run(
        "id,type,strike,maturity,spot,vol,rd,rf,Option Style,Buy/Sell,quantity\n"
        "fx,call,1.10,1y,1.085,8%,4.5%,2.8%,European,Buy,10\n"
        "put,put,100,1y,60,20%,4%,0%,American,Sell,10\n"
    )
    forward = 1.085 * np.exp(0.045 - 0.028)
    d1 = np.log(forward / 1.1) / 0.08 + 0.04
    garman_kohlhagen = np.exp(-0.045) * (forward * norm.cdf(d1) - 1.1 * norm.cdf(d1 - 0.08))
    assert (status, float(fx["price"])) == (0, pytest.approx(garman_kohlhagen, abs=1e-12))
    assert float(put["position_value"]) == pytest.approx(-400)  # It is exercised at once.
    assert "jaxparis:" not in err


# Columns that are not read


@pytest.mark.parametrize(
    ("header", "cells", "is_suspect"),
    [
        ("Leverage", [1e6, 2e6], True),
        ("repoRate", [0.01, 0.02], True),
        ("Second_Barrier", [80, 90], True),
        ("Volatility Bid", [0.2, 0.3], False),
        ("Market Cap", [1e9, 2e9], False),
        ("Distance to Barrier", ["5%", "7%"], False),
        ("Settlement", ["Cash", "Cash"], False),
        ("Exersise", ["a", "e"], True),
        ("Way", ["Buy", "Sell"], True),
        ("Way", ["B", "S"], True),
        ("X", ["American", "European"], True),
        ("X", ["Up-and-Out", "Down-and-In"], True),
        ("X", ["daily", "weekly"], True),
        ("X", ["10bd", "5bd"], True),
        ("X", ["1.5%", "2%"], True),
        ("Status", ["Booked", "Knocked Out"], True),
        ("IsLong", [True, False], True),
        ("Alive", ["Y", "N"], True),
        ("Leverage", ["", ""], False),
        ("Trade ID", ["10d", "11d"], False),
        ("Strategy", ["income", "hedge"], False),
        ("Corporate", ["Acme", "Volvo"], False),
        ("Region", ["EU", "US"], False),
        ("Rate Source", ["SOFR", "SOFR"], False),
        ("price", [1.5, 2.5], False),
        ("position_value", [1.5, 2.5], False),
        ("status", ["ok", "ok"], False),
    ],
)
def test_an_unread_column_is_named_and_singled_out_if_like_a_term(header, cells, is_suspect):
    book = read(*(CALL | {header: cell} for cell in cells))
    assert (book.report().unread, list(book.report().suspects)) == ([header], [header] * is_suspect)
    assert (1 in book.trades.faults) == is_suspect


def test_every_kind_of_result_tells_what_was_not_read(tmp_path):
    frame = pd.DataFrame([CALL | {"Desk": "FX", "Leverage": 5}])
    frame.to_csv(tmp_path / "book.csv", index=False)
    frame.attrs["owner"] = "me"
    expected = {
        "unread_columns": ["Desk", "Leverage"],
        "suspect_columns": ["Leverage"],
        "notes": [],
    }

    def priced(table):
        with pytest.warns(BookWarning, match="(?s)read: 'Leverage'.*'Leverage' was not") as seen:
            result = jp.price_book(table)
        assert [warning.filename for warning in seen] == [__file__]
        return result

    columns = frame.to_dict("list")
    for table in (tmp_path / "book.csv", frame.to_dict("records")):
        assert pickle.loads(pickle.dumps(priced(table))).attrs == expected
    assert priced(pl.DataFrame(columns)).attrs == expected
    assert (priced(frame).attrs, frame.attrs) == (expected | {"owner": "me"}, {"owner": "me"})
    metadata = priced(pa.table(columns)).schema.metadata
    assert {key.decode(): json.loads(value) for key, value in metadata.items()} == expected
    assert priced(columns)["status"].dtype.metadata == expected
    assert "--ignore-column" in pd.DataFrame(priced(columns))["status"][0]
    with pytest.warns(BookWarning), pytest.raises(jp.BookError, match="'Leverage' was not read"):
        jp.load_book(frame)


def test_ids_and_earlier_results_raise_no_warning():
    with warnings.catch_warnings(action="error", category=BookWarning):
        again = jp.price_book(jp.price_book([CALL | {"id": "a", "qty": 2}]))
    assert again.attrs["unread_columns"][:2] == ["id", "price"]


def test_a_note_is_a_warning_too():
    with pytest.warns(BookWarning, match="'Side' but no quantity: each row counts as one unit"):
        (row,) = priced = jp.price_book([CALL | {"Side": "Sell"}])
    assert (row["position_value"], len(priced.attrs["notes"])) == (pytest.approx(-CALL_PRICE), 1)


def test_mapped_columns_win_and_show_where_the_header_is(run):
    status, (row,), err = run(
        "Desk report\n\nWhat;Level;Until;Last;Mid (%);vol;Funding (OIS)\n"
        "call;100;1y;100;20;0.9;0.05\n",
        *("--column", "type=What", "--column", "strike=level", "--column", "expiry=Until"),
        *("--column", "spot=Last", "--column", "vol=Mid (%)", "--column", "rate=Funding (OIS)"),
    )
    assert (status, float(row["price"])) == (0, pytest.approx(CALL_PRICE))
    assert err == ""


def test_a_mapped_column_leaves_the_field_that_it_is_named_for():
    trades = read(without(CALL, "rate") | {"yield": "3%"}, columns={"rate": "yield"}).trades
    assert (numbers(trades)["rate"][0], numbers(trades)["dividend_yield"][0]) == (0.03, 0)


@pytest.mark.parametrize(
    ("mappings", "message"),
    [
        (["vol"], "--column takes FIELD=HEADER"),
        (["vol="], "--column takes FIELD=HEADER"),
        (["strik=a"], "'strik' is no field .* did you mean strike"),
        (["vol=Mid"], "vol is mapped to 'Mid', but the book has no columns of that name"),
        (["vol=b2"], "the book has 2 columns of that name"),
        (["vol=a", "vol=rate"], "--column gives vol twice"),
        (["vol=a", "sigma=rate"], "vol is mapped twice"),
        (["vol=a", "rate=a"], "'a' is mapped to both vol and rate"),
    ],
)
def test_a_bad_mapping_says_why(run, mappings, message):
    book = "type,strike,maturity,spot,vol,rate,a,b2,b2\ncall,1,1,1,0.2,0.01,0.3,1,2\n"
    status, rows, err = run(book, *(f"--column={mapping}" for mapping in mappings))
    assert (status, rows) == (2, []) and re.search(message, err)


# Units


@pytest.mark.parametrize(
    ("columns", "refused"),
    [
        ({"vol": [8.2, 4.6, "4.6%"]}, [0, 1]),
        ({"vol": [20, 25, 0.8]}, [0, 1, 2]),
        ({"vol": [0.2, 0.3, 0.25, 8.2, 4.6]}, [3, 4]),
        ({"vol": ["8%", 2.5, 0.2]}, [1]),
        ({"vol": [4.6, 3.9]}, [0, 1]),
        ({"rate": [4.5, 0.25, "0.25%", 0]}, [0, 1]),
        ({"rate": [4.5, 0.1]}, [0, 1]),
        ({"rate": [4.5, 3.2, -0.05]}, [0, 1, 2]),
        ({"rate": ["4%", 0.25, 0.04]}, [1]),
        ({"rate": [0.5, 0.75], "vol": [0.2, 0.2]}, [0, 1]),
        ({"rate": [0.25, 0.5, "1%"]}, [0, 1]),
        ({"rate": [0.25, 0.45]}, []),
        ({"vol": [20, 25, "20%", "20%"], "rate": [0.04, 0.04, 0.25, 0.04]}, [0, 1]),
        ({"dividend": [0.85, 0]}, [0]),
        ({"Dividend": [0.18, 0.05, "2%"]}, [0, 1]),
        ({"Div": [0.02, 0.05]}, []),
        ({"vol": [0.2, 1.5, 3]}, []),
        ({"vol": [3]}, []),
        ({"vol": [0.2, 0.25], "rate": [0.45, 0.42]}, []),
        ({"rate": [0.04, 0.05, 0.45]}, []),
        ({"rate": [0.12, 0.14]}, []),
    ],
    ids=str,
)
def test_units_are_judged_by_the_column(columns, refused):
    rows = [
        CALL | dict(zip(columns, cells, strict=True))
        for cells in zip(*columns.values(), strict=True)
    ]
    trades = read(*rows).trades
    assert sorted(trades.faults) == refused
    assert all("is ambiguous" in m and "(%)" in m for m in trades.messages())


def test_the_shifted_cells_of_a_ragged_row_say_nothing_of_units(tmp_path):
    (tmp_path / "book.csv").write_text(
        "type,strike,maturity,spot,vol,rate\ncall,100,2,100,1.5,0.12\ncall,1,000,900,100,0.2,0.05\n"
    )
    (fault,) = Book(tmp_path / "book.csv", Settings()).trades.messages()
    assert fault.startswith("row 3: it has 7 cells")


def test_a_rare_fraction_is_read_with_a_note():
    trades = read(CALL | {"vol": 0.2, "rate": 0.45}).trades
    assert numbers(trades)["rate"][0] == 0.45
    assert trades.faults.notes[0].startswith("row 0: rate was read as a fraction, of over 20%")


@pytest.mark.parametrize(("vols", "count"), [((0.2, 0.35), 1), ((0.6, 8), 0)])
def test_fractions_under_a_percent_header_are_noted(vols, count):
    trades = read(*(without(CALL, "vol") | {"Vol (%)": vol} for vol in vols)).trades
    assert ["if it holds fractions" in note for note in trades.faults.notes] == [True] * count


@pytest.mark.parametrize("name", ["european", "hard", "field", "papers", "american", "discrete"])
def test_the_reference_books_are_in_fractions(name):
    trades = read(*reference.rows(name)).trades
    assert (trades.messages(), trades.faults.notes) == ([], [])


@pytest.mark.parametrize(
    "cells",
    [
        {"Dividend ($)": "$0.85"},
        {"Dividend ($)": 0.05},
        {"Dividend €": 0.05},
        {"Div (USD)": 0.05},
        {"Dividend (CAD)": 0.05},
        {"dividend_yield": "0.05 USD"},
        {"Cash Dividend": 0.05},
        {"DPS": 1.2},
        {"rate": "$0.04"},
        {"vol": "£0.2"},
    ],
    ids=str,
)
def test_money_is_no_yield(cells):
    (fault,) = read(CALL | cells).trades.messages()
    assert "is an amount of money" in fault and "ambiguous" not in fault


@pytest.mark.parametrize(
    "shown", ['"$"0.00', "[$€-407]#,##0.00", '_("$"* #,##0.00_)', "[$CHF] 0.00"]
)
def test_a_dividend_that_a_workbook_shows_as_money_is_no_yield(tmp_path, shown):
    workbook = openpyxl.Workbook()
    for row in ([*CALL, "Dividend"], [*CALL.values(), 0.12], [*CALL.values(), 0.02]):
        workbook.active.append(row)
    for place, number_format in (("G2", shown), ("B3", shown), ("G3", "[$-409]0.00")):
        workbook.active[place].number_format = number_format
    workbook.save(tmp_path / "book.xlsx")
    (fault,) = Book(tmp_path / "book.xlsx", Settings()).trades.messages()
    assert fault.startswith("row 2: Dividend '0.12 ") and "is an amount of money" in fault


def test_a_currency_may_say_whose_rate_it_is():
    row = without(CALL, "rate") | {"Rate (USD)": 0.04, "Foreign Rate (EUR)": 0.02}
    trades = read(row).trades
    assert (trades.messages(), numbers(trades)["dividend_yield"][0]) == ([], 0.02)
    assert read(CALL | {"Dividend ($)": "$0.00"}).trades.messages() == []


# Totals

SUMMED = """id,underlying,type,strike,maturity,spot,vol,rate,Lots
a,X,call,100,1y,100,20%,5%,2
X Subtotal,X,,,,,,,=SUM(I2:I2)
Total,Total,call,100,1y,100,20%,5%,3
,,Sum,200,,,,,"5"
Grand total:,,,,5
"""


def test_totals_rows_pass_through(run, tmp_path):
    status, rows, err = run(SUMMED)
    assert [row["status"] for row in rows] == ["ok", "totals row", "ok", "totals row", "totals row"]
    assert (status, rows[3]["strike"], rows[3]["price"]) == (0, "200", "")
    assert f"total: value {5 * CALL_PRICE:.3f}\n" in err
    assert jp.load_book(tmp_path / "book.csv").column("quantity").tolist() == [2, 3]


@pytest.mark.parametrize(
    "cells",
    [
        {"type": "", "maturity": 1},
        {"spot": "", "maturity": 1},
        {"type": "", "spot": ""},
        {"type": "Total Return Swap", "strike": "", "maturity": 1},
    ],
)
def test_a_faulty_trade_called_total_is_still_a_fault(cells):
    (fault,) = read(CALL, CALL | {"underlying": "Total"} | cells).trades.messages()
    assert fault.startswith("row 1: ")


# Greeks


def test_greeks_are_chosen_by_name():
    rows = [CALL | {"qty": 2, "underlying": "A"}, CALL | {"qty": -1, "underlying": "B"}]
    vanna = -norm.pdf(0.35) * 0.15 / 0.2
    for greeks in ("vanna", iter(["vanna"])):
        row = jp.price_book(rows, greeks=greeks)[0]
        assert list(row)[-3:] == ["vanna", "position_value", "position_vanna"]
        assert (row["vanna"], row["position_vanna"]) == pytest.approx((vanna, 2 * vanna))
    book = read(*rows)
    book.price(greeks=["vanna"])
    totals = book.totals()
    assert totals["on B"]["position_vanna"] == pytest.approx(-vanna)
    assert list(totals["all"]) == ["position_value"]
    with pytest.raises(ValueError, match="vana"):
        jp.price_book(rows, greeks=["vana"])
