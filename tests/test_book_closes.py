"""Closes as vendors export them, and the clocks that they set."""

import csv
import datetime

import jax
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import jaxparis as jp
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings

DAYS = [datetime.date(2024, 6, day) for day in range(24, 29)]
DAYS += [datetime.date(2024, 7, day) for day in (1, 2, 3, 5, 8, 9)]
PRICES = [148.2, 149.1, 150.6, 149.7, 149.9, 151.2, 151.8, 152.4, 151.1, 152.7, 153.3]
"""The last six are above 150, with the Fourth of July among them."""
TRADE = {
    "type": "Up-and-Out Parisian Call",
    "strike": 145,
    "maturity": "2024-09-20",
    "above": 150,
    "window": "10bd",
    "monitoring": "daily",
    "spot": 153.3,
    "vol": "12%",
    "rate": "4%",
    "underlying": "XYZ",
    "start_date": "2024-06-24",
}
SETTINGS = {"valuation_date": "2024-07-09", "calendar": "XNYS"}


def lines(form, step=1):
    rows = list(zip(DAYS, PRICES, strict=True))[::step]
    return "".join(form.format(d=day, p=price) + "\n" for day, price in rows)


@pytest.fixture
def read(tmp_path):
    def read(closes, *changes, **settings):
        if isinstance(closes, str):
            (tmp_path / "closes.csv").write_text(closes, encoding="utf-8")
            closes = tmp_path / "closes.csv"
        rows = [TRADE | change for change in changes or [{}]]
        return Book(rows, Settings(closes=closes, **SETTINGS | settings))

    return read


YFINANCE = "Price,Close,Close,High,High\nTicker,ABC,XYZ,ABC,XYZ\nDate,,,,\n" + lines(
    "{d},200,{p},201,160"
)
EXPORTS = {
    "yfinance": YFINANCE,
    "yfinance by ticker": "Ticker,XYZ,XYZ,ABC,ABC\nPrice,Open,Close,Open,Close\nDate,,,,\n"
    + lines("{d} 00:00:00-04:00,1,{p},2,3"),
    "yfinance with no date row": "Price,Adj Close,Close\nTicker,XYZ,XYZ\n" + lines("{d},99,{p}"),
    "yfinance with its index reset": ",Date,Close,Close\n,,ABC,XYZ\n" + lines("7,{d},99,{p}"),
    "yahoo": "Date,Open,High,Low,Adj Close,Close,Volume\n2024-07-05,0.25 Dividend\n"
    + lines("{d},1,2,3,99,{p},5")
    + "2024-07-04,null,null,null,null,null,null\n*Close price adjusted for splits.\n",
    "fred": "observation_date,XYZ\n" + lines("{d},{p}") + "2024-07-04,.\n",
    "ecb": "Date,USD,XYZ,CYP,\n2024-07-04,1,140,N/A,\n" + lines("{d},-1,{p},N/A,", -1),
    "ecb portal": '"DATE","TIME PERIOD","Xyz/Euro (EXR.D.XYZ.EUR.SP00.A)"\n'
    + lines('"{d}","{d:%d %b %Y}","{p}"'),
    "ecb sdmx": "KEY,FREQ,TIME_PERIOD,OBS_VALUE\n"
    + lines("EXR.D.XYZ.EUR.SP00.A,D,{d},{p}\nEXR.D.USD.EUR.SP00.A,D,{d},1.07"),
    "nasdaq": "Date,Close/Last,Volume,Open\n" + lines("{d:%m/%d/%Y},${p},10,$1", -1),
    "stooq": "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>\n"
    + lines("XYZ.US,D,{d:%Y%m%d},000000,1,{p}\nABC.US,D,{d:%Y%m%d},000000,1,oops"),
    "investing.com": '\ufeff"Date","Price","Open","Vol.","Change %"\n'
    + lines('"{d:%b %d, %Y}","{p}","1,001.5","1.2M","-0.3%"', -1)
    + '"","Highest: 153.3","Lowest: 148.2"\n',
    "bloomberg": "Security,XYZ US Equity\nStart Date,2024-06-24\nPeriod,D\n\n"
    + "Date,PX_LAST,PX_VOLUME\n"
    + lines("{d},{p},7")
    + "2024-07-04,#N/A N/A,#N/A N/A\n",
    "bloomberg side by side": "ABC US Equity,,,XYZ US Equity,\nDate,PX_LAST,,Date,PX_LAST\n"
    + lines("2023-01-02,5,,{d},{p}"),
    "an exchange": "Historical data\nDate;2024-07-10\nDate;Prev Close;Last;Close Price (HKD)\n"
    + lines("{d:%d.%m.%Y};1;2;HK${p}").replace("$148.2", "$148,2")
    + "Average;;;150.9\nSource: the exchange\n",
    "a column of flags": "date,close,code\n" + lines("{d},{p},{d:%b}"),
    "a bare index": ",XYZ\n" + lines("{d},{p}"),
    "long, with a footer": "date,symbol,value\n" + lines("{d},xyz,{p}\n{d},ABC,-") + "End,,\n",
}


@pytest.mark.parametrize("vendor", EXPORTS)
def test_an_export_sets_the_clock(read, vendor):
    book = read(EXPORTS[vendor], {}, {"type": "Up-and-Out ParAsian Call"})
    assert book.trades.messages() == book.trades.faults.notes == []
    assert book.trades.counts["days_counted"].tolist() == [6, 7]


def test_the_price_is_that_of_the_count(tmp_path):
    (tmp_path / "closes.csv").write_text(YFINANCE)
    (row,) = jp.price_book([TRADE], closes=tmp_path / "closes.csv", **SETTINGS)
    (counted,) = jp.price_book([TRADE | {"elapsed": "6bd"}], **SETTINGS)
    assert row["price"] == counted["price"] == pytest.approx(0.059241, abs=1e-6)


def frames():
    series = pd.Series(PRICES, pd.to_datetime(DAYS))
    both = pd.DataFrame({("Close", "ABC"): 1.0, ("Close", "XYZ"): series, ("High", "XYZ"): 160.0})
    return {
        "series": series,
        "named series": series.rename("XYZ"),
        "in Tokyo": series.tz_localize("Asia/Tokyo").to_frame("Close"),
        "periods": series.to_period("D"),
        "two levels": both,
        "by ticker": both.swaplevel(axis="columns").rename_axis("Date"),
        "index reset": both.rename_axis("Date").reset_index(),
        "stacked": both.stack(future_stack=True).rename_axis(["Date", "Ticker"]),
        "filtered": pd.DataFrame({"date": DAYS, "XYZ": PRICES}, index=range(5, 16)),
        "polars": pl.DataFrame({"date": DAYS, "close": PRICES}),
    }


@pytest.mark.parametrize("kind", frames())
def test_a_frame_sets_the_clock(read, kind):
    assert read(frames()[kind]).trades.counts["days_counted"].tolist() == [6]


def test_a_workbook_may_write_a_label_once_over_several_columns(read, tmp_path):
    book = openpyxl.Workbook()
    for row in csv.reader(YFINANCE.replace("Close,High,High", ",High,").splitlines()):
        book.active.append([cell or None for cell in row])
    book.save(tmp_path / "closes.xlsx")
    assert read(tmp_path / "closes.xlsx").trades.counts["days_counted"].tolist() == [6]


def test_a_float32_close_on_the_barrier_counts(read):
    narrow = pd.Series(np.float32(PRICES), DAYS)
    yahoo = "Date,Close\n" + "".join(f"{day},{close:.6f}\n" for day, close in narrow.items())
    for closes in (narrow, narrow.astype(float), yahoo):
        assert read(closes, {"above": 149.9}).trades.counts["days_counted"].tolist() == [7]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("oops", "XYZ 'oops' is not a number"),
        (".", "XYZ '.' is not a number"),
        ("0", "XYZ '0' is not positive"),
        ("150,6", "it has 4 cells where the header has 3 (left over: ['200'])"),
    ],
)
def test_junk_costs_only_the_trades_that_need_it(read, cell, cause):
    closes = "Date,XYZ,ABC\n" + lines("{d},{p},200").replace("150.6", cell)
    book = read(closes, {}, {"start_date": "2024-06-27"}, {"monitoring": "weekly"})
    assert book.trades.messages() == [
        f"row 0: the closes of XYZ have a gap: there is none for 2024-06-26; "
        f"in their row 4: {cause}"
    ]
    assert book.trades.counts["days_counted"][1:].tolist() == [6, 1]


@pytest.mark.parametrize(("old", "new"), [("148.2", "oops"), ("2024-06-24", "2024-06-54")])
def test_junk_does_not_shorten_a_series(read, old, new):
    book = read("Date,XYZ\n" + lines("{d},{p}").replace(old, new), {"start_date": ""})
    (message,) = book.trades.messages()
    assert "row 2: " in message and repr(new) in message


def test_another_underlying_is_not_taken_for_the_trades(read):
    book = read("Price,Close\nTicker,ABC\nDate,\n" + lines("{d},{p}"))
    assert book.trades.messages() == ["row 0: the closes have no series for the underlying 'XYZ'"]


def test_a_ticker_may_be_a_word(read):
    for header in ("Date,OPEN,LOW", "Date,Low,Close"):
        book = read(f"{header}\n" + lines("{d},1,{p}"), {"underlying": "LOW"})
        assert book.trades.counts["days_counted"].tolist() == [6]


@pytest.mark.parametrize(
    ("header", "note"),
    [
        ("Date,Adj Close", "only 'Adj Close', which is adjusted"),
        ("Security,ABC Index\nDate,PX_LAST", "ABC INDEX were taken for those of XYZ"),
    ],
)
def test_a_doubtful_series_is_noted(read, header, note):
    book = read(f"{header}\n" + lines("{d},{p}"))
    assert (
        book.trades.counts["days_counted"].tolist() == [6] and note in book.trades.faults.notes[0]
    )


@pytest.mark.parametrize(
    ("closes", "message"),
    [
        ("name,close\nXYZ,150\n", "no date column"),
        ("Date,Close\n07/08/2024,150\n07/09/2024,151\n", "row 2: .* is ambiguous.*--date-order"),
    ],
)
def test_closes_without_dates_are_refused(read, closes, message):
    with pytest.raises(jp.BookError, match=message):
        read(closes)


def test_daily_closes_fall_on_weekdays(read):
    every_day = pd.Series(160.0, pd.date_range("2024-07-01", "2024-07-09"))
    book = read(every_day, {"start_date": "2024-07-01"}, calendar=None)
    assert book.trades.counts["days_counted"].tolist() == [7]


def test_the_calendar_is_not_asked_for_days_after_the_expiry(read):
    closes = pd.Series(160.0, pd.bdate_range("2026-12-14", "2026-12-25"))
    daily = {"maturity": "2026-12-31", "start_date": "2026-12-14", "window": "12bd"}
    weekly = daily | {"monitoring": "weekly", "window": "3w"}
    book = read(closes, daily, weekly, calendar="XSHG", valuation_date="2026-12-25")
    assert book.trades.messages() == []
    assert book.trades.counts["days_counted"].tolist() == [10, 2]


def test_a_replay_counts_as_a_loop_does_and_compiles_nothing(read, caplog):
    rng = np.random.default_rng(0)
    closes = pd.Series(rng.uniform(140, 160, 60), pd.bdate_range(end="2024-07-09", periods=60))
    starts, rows, expected = range(0, 60, 7), [], []
    for clock in ("Parisian", "ParAsian", "Moving"):
        for start in starts:
            terms = {"window": "", "hits": 5, "of": 7} if clock == "Moving" else {"window": "5bd"}
            kind = {"type": f"Double-Out {clock} Call", "below": 143, "above": 153}
            rows.append(kind | terms | {"start_date": closes.index[start]})
            flags, count = "", 0
            for close in closes.iloc[start:]:
                flags += "0" if 143 < close < 153 else "1"
                seen = {"Parisian": flags.split("0")[-1], "ParAsian": flags, "Moving": flags[-7:]}
                if (count := seen[clock].count("1")) == 5:
                    break
            expected.append(count)
    with jax.log_compiles():
        book = read(closes, *rows, calendar=None)
    assert book.trades.counts["days_counted"].tolist() == expected
    assert book.trades.counts["fired"].tolist() == [count == 5 for count in expected]
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(("scale", "count"), [(1, 0), (100, 1), (0.01, 1)])
def test_closes_in_another_unit_than_the_spot_are_noted(scale, count):
    row = {"type": "Up-and-Out Call", "strike": 145, "barrier": 160, "maturity": 1, "spot": 153}
    closes = {"date": DAYS[:5], "close": [scale * price for price in PRICES[:5]]}
    trades = Book([row | {"vol": 0.2, "rate": 0.04}], Settings(closes=closes)).trades
    assert trades.messages() == []
    assert sum("in the same unit" in note for note in trades.faults.notes) == count


def test_a_row_dated_before_a_split_sees_its_closes_unadjusted():
    call = {"underlying": "ACME", "type": "call", "barrier": 190, "knock": "up-and-out"}
    call |= {
        "strike": 100,
        "expiry": "2027-09-15",
        "trade_date": "2027-03-10",
        "monitoring": "daily",
    }
    call |= {"vol": "30%", "rate": "4%", "spot": 180}
    early, late = (call | {"valuation_date": x} for x in ("2027-03-12", "2027-03-15"))
    days = ["2027-03-10", "2027-03-11", "2027-03-12", "2027-03-15"]
    given = {
        "closes": {"date": days, "ACME": [180.0, 195.0, 180.0, 90.0]},
        "market": [{"name": "ACME", "field": "split", "expiry": days[-1], "value": 2}],
    }
    rows = jp.price_book([early, late | {"spot": 90}], **given)
    assert [row["fired"] for row in rows] == [True, False]
