"""What a market file means: its units, its blanks, its currencies and its measure of time."""

import time

import numpy as np
import pytest

import jaxparis as jp
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::jaxparis.BookWarning")

CALL = {"underlying": "ACME", "type": "call", "strike": 100, "maturity": "6m"}
LONG = "name,field,expiry,value\nACME,spot,,100\nACME,rate,,4%\n"
FLAT = jp.BlackScholes(100.0, 0.2, 0.04)


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "market.csv").write_text(text + "\n", encoding="utf-8")
        return tmp_path / "market.csv"

    return saved


@pytest.fixture
def read(saved):
    def read(text, *rows, **settings):
        return Book(list(rows or [CALL]), Settings(market=saved(text), **settings)).trades

    return read


@pytest.mark.parametrize(
    ("header", "per_year"),
    [
        ("Tenor (days)", 365),
        ("tenor_days", 365),
        ("Days to Expiry", 365),
        ("Tenor (bd)", 252),
        ("Term [months]", 12),
        ("expiry", 1),
    ],
)
def test_a_tenor_takes_the_unit_in_its_header(saved, header, per_year):
    text = LONG.replace("expiry", header) + "ACME,vol,3,30%\nACME,vol,12,24%"
    times = jp.read_market(saved(text)).market("ACME").vol.times
    np.testing.assert_allclose(times * per_year, [3, 12])


def test_the_tenors_of_the_money_market(saved):
    tenors = ["O/N", "TN", "SW", "1Y6M", "2y 3m"]
    text = LONG + "\n".join(f"ACME,vol,{tenor},20%" for tenor in tenors)
    times = jp.read_market(saved(text)).market("ACME").vol.times
    np.testing.assert_allclose(times, [1 / 365, 2 / 365, 7 / 365, 1.5, 2.25])


@pytest.mark.parametrize("header", ["Strike (%)", "strike_pct", "Strike (% of spot)"])
def test_strikes_under_a_percent_header_are_shares_of_the_spot(saved, header):
    text = f"name,field,expiry,{header},value\nX,spot,,,180\nX,rate,,,0\n"
    text += "X,vol,1y,80,26%\nX,vol,1y,120,20%"
    np.testing.assert_allclose(jp.read_market(saved(text)).market("X").vol.strikes, [[144, 216]])


@pytest.mark.parametrize(
    "text",
    [
        "name,field,Value (%)\nACME,spot,100\nACME,rate,4\nACME,vol,20",
        "name,field,value\nACME,spot,100\nACME,Rate (bp),400\nACME,Vol (%),20",
        "name,field,value,unit\nACME,spot,100,points\nACME,rate,400,bp\nACME,vol,0.2,decimal",
        "name,field,value\nACME,spot,100\n,rate,4%\n,vol,20%",
        "Ticker,PX_LAST,Vol,Rate,Div Yield\nACME,100,20%,4%,-",
        "RIC,Ticker,CF_LAST,Vol,Rate,Div Yield,Last Dividend,Div Date\nA.N,ACME,100,20%,4%,0,1,",
        "Ticker,Close,Last,Vol,Rate\nACME,99,100,20%,4%",
        "Ticker,Price,Spot,Vol,Rate\nACME,7,100,20%,4%",
        "Ticker,Last,Vol,Rate\nACME,100,20%,4%\nACME,100.0,0.2,400bp",
        ",underlying,spot,vol,rate,\n0,ACME,100,20%,4%,checked",
        "正股代码,收盘价,波动率,无风险利率\nACME,100,20%,4%",
    ],
)
def test_one_market_in_many_spellings(saved, text):
    assert jp.read_market(saved(text)).market("ACME") == FLAT


def test_a_blank_name_and_field_go_on_with_the_curve_above(saved):
    market = jp.read_market(saved(LONG + "ACME,vol,3m,24%\n,,6m,20%")).market("ACME")
    assert market.vol == jp.VolCurve([0.25, 0.5], [0.24, 0.2])


def test_curves_side_by_side_may_have_different_pillars(saved):
    text = "name,expiry,spot,rate,vol\nACME,3m,100,4%,30%\nACME,6m,100,4.1%,"
    market = jp.read_market(saved(text)).market("ACME")
    assert market.vol == jp.VolCurve([0.25], [0.3])
    assert market.rate == jp.RateCurve([0.25, 0.5], [0.04, 0.041])


WIDE = "name,spot,vol,rate,"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "ACME,vol,1m,30%\nACME,vol,6m,", "row 5: the pillar 6m has no value"),
        (LONG + "ACME,vol,1m,30%\nACME,vol,6m,-", "row 5: the pillar 6m has no value"),
        (LONG + "ACME,vol,,20%\nACME,dividend,3m,", "the pillar 3m has no value"),
        (LONG + "ACME,vol,,20%\nACME,,,1%", "row 5: the value '1%' has no field"),
        (LONG + "ACME,vol,30,30%\nACME,vol,90,24%", "expiry 30 is ambiguous"),
        (LONG + "ACME,vol,,20%\nACME,vol,,21%", "given twice, in rows 4 and 5"),
        (WIDE + "expiry\nACME,100,30%,4%,1m\nACME,100,,4%,6m", "the pillar 6m has no value"),
        (WIDE + "\nACME,100,20%,4%,2%", "the value '2%' has no field"),
        (WIDE + "yield\nACME,100,20%,4%,\n,,,,2%", "row 3: its value has no name"),
        (WIDE + "Dividend\nACME,100,20%,4%,0.18", "write a yield with its % sign"),
        (WIDE + "DPS\nACME,100,20%,4%,0.02", "is an amount of money"),
        (WIDE + "Div,Div Date\nACME,100,20%,4%,0.05,2027-05-03", "Div may be cash"),
        (WIDE + "Borrow\nACME,100,20%,4%,1%", "'Borrow' was not read"),
        (WIDE + "Stock Loan\nACME,100,20%,4%,1%", "'Stock Loan' was not read"),
        (WIDE + "Next Div\nACME,100,20%,4%,0.5", "'Next Div' was not read"),
        (LONG + "ACME,vol,,20%\nACME,q,,1%\nACME,special dividend,3m,2", "was not read"),
        (LONG + "ACME,vol,1m,30%\nACME,vool,6m,20%", "row 5: the pillar's field 'vool' is not"),
        ("name,currency,Spot (GBp),vol,rate\nACME,GBP,100,20%,4%", "give the currency as GBX"),
    ],
)
def test_what_is_missing_or_unclear_costs_only_the_trades_on_it(read, text, message):
    own = {"underlying": "BOLT", "spot": 50, "vol": 0.3, "rate": 0.01}
    (fault,) = read(text, CALL, CALL | own).messages()
    assert fault.startswith("row 0: the market's ACME") and message in fault


def test_a_column_of_the_market_may_be_ignored(read):
    assert read(WIDE + "Borrow\nACME,100,20%,4%,1%", ignore_columns=["borrow"]).messages() == []
    forwards = LONG + "ACME,vol,,20%\nACME,forward,6m,102"
    assert read(forwards, ignore_columns=["forward"]).messages() == []


@pytest.mark.parametrize(
    ("unit", "currency", "units"),
    [
        *((unit, "GBP", 100) for unit in ("GBp", "GBX", "GBx")),
        *((unit, "ILS", 100) for unit in ("ILs", "ILA")),
        *((unit, "ZAR", 100) for unit in ("ZAr", "ZAc")),
        *((unit, "KWD", 1000) for unit in ("KWd", "KWf")),
        ("gbp", "GBP", 1),
        ("UAH", "UAH", 1),
    ],
)
def test_a_minor_unit_takes_its_currencys_rate_and_a_part_of_its_worth(
    saved, unit, currency, units
):
    text = f"name,currency,spot,vol,rate\nACME,{unit},100,20%,\n{currency},,,,4%\nUSD,,,,1%\n"
    data = jp.read_market(saved(text + f"USD{currency},,4,8%,"))
    assert data.market("ACME") == FLAT
    assert data.market(f"USD/{currency}") == jp.BlackScholes(4.0, 0.08, 0.04, 0.01)
    assert data.exchange_rate(data.currency("ACME"), "USD") == pytest.approx(1 / 4 / units)


@pytest.mark.parametrize(
    ("currency", "header", "cell", "strike"),
    [
        ("GBp", "strike", "£0.55", 55),
        ("GBp", "strike", "55p", 55),
        ("GBp", "Strike (GBP)", "0.55", 55),
        ("GBP", "strike", "55 GBp", 0.55),
        ("ZAc", "strike", "ZAR 55", 5500),
        ("CAD", "strike", "$55", 55),
        ("CNY", "strike", "¥55", 55),
        ("GBp", "strike", "$55", None),
        ("USD", "strike", "€55", None),
        ("USD", "strike", "¥55", None),
    ],
)
def test_an_amount_keeps_its_currency(read, currency, header, cell, strike):
    row = {name: x for name, x in CALL.items() if name != "strike"} | {header: cell}
    trades = read(WIDE + f"currency\nACME,50,20%,4%,{currency}", row)
    if strike is None:
        assert "but the price is in" in trades.messages()[0]
    else:
        assert (trades.messages(), trades.terms.strike[0]) == ([], strike)


@pytest.mark.parametrize(("field", "cell"), [("dividend", "£0.02"), ("Dividend Amount", "2")])
def test_a_cash_dividend_is_in_the_unit_of_its_share(saved, field, cell):
    text = LONG + f"ACME,vol,,20%\nACME,currency,,GBp\nACME,{field},3m,{cell}"
    assert jp.read_market(saved(text)).market("ACME").dividends == jp.Dividends([0.25], [2.0])


def test_each_trade_counts_its_markets_days_as_it_counts_its_own(read):
    text = LONG + "ACME,vol,,20%\nACME,dividend,2028-03-17,5%"
    row = CALL | {"maturity": "2028-03-17"}
    rows = [row | {"day_count": "ACT/360"}, row | {"day_count": "ACT/365"}]
    trades = read(text, *rows, valuation_date="2027-03-15")
    times = trades.markets.batch(np.arange(2)).dividends.times[:, 0]
    assert times.tolist() == trades.times.maturity.tolist() == [368 / 360, 368 / 365]


def test_a_later_row_counts_the_markets_dates_from_its_own(read):
    text = LONG + "ACME,vol,,20%\nACME,dividend,2027-04-14,1\n,date,,2027-03-15"
    trades = read(text, CALL, CALL | {"valuation_date": "2027-03-25"})
    times = trades.markets.batch(np.arange(2)).dividends.times[:, 0]
    np.testing.assert_allclose(times * 365, [30, 20])


def test_reading_takes_time_in_proportion_to_the_names(read):
    def seconds(count):
        text = WIDE + "currency\n" + "\n".join(f"S{i},100,20%,4%,USD" for i in range(count))
        rows = [CALL | {"underlying": f"S{i}"} for i in range(count)]
        start = time.process_time()
        assert read(text, *rows).messages() == []
        return time.process_time() - start

    few = min(seconds(200) for _ in range(3))
    assert seconds(2000) < 20 * few
