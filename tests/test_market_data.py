"""Market files in both forms, `MarketData`, currencies and notionals."""

import io
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from test_shared_kernels import kernels_of

import jaxparis as jp
from jaxparis.book.grouping import batch, kinds
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings
from jaxparis.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::jaxparis.BookWarning")

FLAT = """underlying,currency,spot,vol,rate,dividend_yield
SPX,USD,5200,18%,,1.3%
NKY,JPY,39000,22%,0.6%,
VOD,GBp,70,30%,,
EURUSD,,1.085,8%,,
USD/JPY,,150,10%,,
EURGBP,,0.85,,,
USD,,,,4%,
EUR,,,,2.5%,
JPY,,,,0.5%,
GBP,,,,4.5%,
"""
LONG = """name,field,expiry,strike,value
,date,,,2026-12-18
SPX,spot,,,5200
SPX,currency,,,USD
SPX,vol,3m,5000,19%
SPX,vol,3m,5400,17%
SPX,vol,1y,5000,20%
SPX,vol,1y,5400,18.5%
SPX,dividend,2026-09-18,,17
SPX,dividend,2027-03-19,,18.2
SPX,dividend,2027-06-18,,0.4%
SPX,dividend_yield,,,1.3%
USD,rate,1y,,4.3%
USD,rate,6m,,4.1%
EUR,rate,,,250bp
EURUSD,spot,,,1.085
EURUSD,vol,1m,,7%
EURUSD,vol,2y,,9%
"""
USD = jp.RateCurve([0.5, 1.0], [0.041, 0.043])
BY_HAND = {
    "SPX": jp.BlackScholes(5200.0, 0.18, 0.04, 0.013),
    "NKY": jp.BlackScholes(39000.0, 0.22, 0.006),
    "VOD": jp.BlackScholes(70.0, 0.3, 0.045),
    "EURUSD": jp.BlackScholes(1.085, 0.08, 0.04, 0.025),
    "usdjpy": jp.BlackScholes(150.0, 0.1, 0.005, 0.04),
}
IN_DOLLARS = [1.0, 1 / 150, 1.085 / 0.85 / 100, 1.0, 1 / 150]
CALLS = [
    {"underlying": name, "type": "call", "strike": float(x.spot), "maturity": "6m", "quantity": 10}
    for name, x in BY_HAND.items()
]


def table(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


def read(rows, market=FLAT, **settings):
    return Book(rows, Settings(market=table(market) if market else None, **settings))


def call_prices():
    return [float(jp.price(jp.Option(jp.Call(x.spot), 0.5), x)) for x in BY_HAND.values()]


def test_the_long_form_makes_curves_surfaces_and_dividends():
    data = jp.read_market(table(LONG))
    assert data.market("SPX") == jp.BlackScholes(
        5200.0,
        jp.VolSurface([0.25, 1.0], [5000.0, 5400.0], [[0.19, 0.17], [0.2, 0.185]]),
        USD,
        0.013,
        dividends=jp.Dividends([91 / 365, 182 / 365], [18.2, 0.0], [0.0, 0.004]),
    )
    vol = jp.VolCurve([1 / 12, 2.0], [0.07, 0.09])
    assert data.market("EUR/USD") == jp.BlackScholes(1.085, vol, USD, 0.025)


def test_a_model_is_named_with_its_parameters_and_a_credit_with_its_own():
    row = {"spot": 50, "rate": "3%"}
    heston = dict(variance=0.04, long_variance=0.05, reversion=2, vol_of_vol=0.5, correlation=-0.7)
    nig = {"alpha": 12, "beta": -4, "scale": 0.3}
    data = jp.read_market(
        [
            row | {"ticker": "A", "model": "heston"} | heston,
            row | {"ticker": "B", "model": "NIG"} | nig,
            row | {"ticker": "C", "vol": "30%", "Credit Spread": "250bp"},
            row | {"ticker": "D", "vol": "30%", "hazard rate": "2%", "recovery": "25%"},
            row | {"ticker": "E", "model": "Kou", "vol": "30%"},
        ]
    )
    assert data.market("A") == jp.Heston(50.0, rate=0.03, **heston)
    assert data.market("A", vol=0.2) == jp.BlackScholes(50.0, 0.2, 0.03)
    assert data.market("B") == jp.NormalInverseGaussian(50.0, rate=0.03, **nig)
    assert data.market("C").credit == jp.TsiveriotisFernandes(0.025)
    assert data.market("C", intensity=0.01).credit == jp.HazardRate(0.01)
    assert data.market("D").credit == jp.HazardRate(0.02, 0.25)
    with pytest.raises(ValueError, match="no jump_rate for E"):
        data.market("E")


def test_a_smile_is_read_by_delta_or_by_moneyness():
    quotes = "X,spot,,,50\nX,rate,,,0\nX,vol,1y,90%,22%\nX,vol,1y,110%,20%\n"
    quotes += "GBPUSD,spot,,,1.3\nGBP,rate,,,4%\nGBPUSD,delta_convention,,,Forward\n"
    quotes += "GBPUSD,atm,6m,,9%\nGBPUSD,25RR,6m,,-0.8%\nGBPUSD,bf25,6m,,0.3%\n"
    data = jp.read_market(table(LONG + quotes))
    np.testing.assert_allclose(data.market("X").vol.strikes, [[45.0, 55.0]])
    carry = {"spot": 1.3, "rate": USD, "dividend_yield": 0.04, "convention": "forward"}
    assert data.market("GBPUSD").vol == jp.VolSurface.from_deltas(
        [0.5], [0.09], [-0.008], [0.003], **carry
    )


def test_market_data_is_a_pytree_that_takes_whole_markets():
    bond_market = jp.BlackScholes(9.0, 0.4, 0.02, credit=jp.BlendedDiscount(0.03))
    data = jp.MarketData(
        {"eur/usd": {"spot": 1.085, "vol": 0.08}, "EUR": {"rate": 0.025}, "USD": {"rate": 0.04}}
        | {"ACME": bond_market}
    )
    assert data.market("ａｃｍｅ\u200b") == bond_market
    call = jp.Option(jp.Call(1.1), 0.5)
    slopes = jax.jit(jax.grad(lambda data: jp.price(call, data.market("EURUSD"))))(data)
    expected = jax.grad(jp.price, 1)(call, BY_HAND["EURUSD"])
    assert slopes.items["EUR"]["rate"] == pytest.approx(float(expected.dividend_yield))


def test_a_book_is_priced_as_by_hand_and_summed_in_one_currency():
    priced = pd.DataFrame(jp.price_book(CALLS, market=table(FLAT), currency="usd"))
    assert priced["currency"].tolist() == ["USD", "JPY", "GBX", "USD", "JPY"]
    np.testing.assert_allclose(priced["price"], call_prices(), rtol=1e-12)
    in_dollars = 10 * np.multiply(call_prices(), IN_DOLLARS)
    np.testing.assert_allclose(priced["position_value_USD"], in_dollars, rtol=1e-12)
    book = jp.load_book(CALLS, market=table(FLAT), currency="USD")
    assert book.value() == pytest.approx(in_dollars.sum())
    with pytest.raises(ValueError, match="GBX, JPY, USD, which do not add"):
        jp.load_book(CALLS, market=table(FLAT)).value()


def test_the_command_never_adds_yen_to_dollars(tmp_path, capfd):
    (tmp_path / "market.csv").write_text(FLAT.replace(",", ";").replace(".", ","))
    pd.DataFrame(CALLS).to_csv(tmp_path / "book.csv", index=False)
    command = ["price", str(tmp_path / "book.csv"), "--market", str(tmp_path / "market.csv")]
    values = 10 * np.array(call_prices())
    assert main([*command, "--no-cache"]) == 0
    err = capfd.readouterr().err
    assert f"total in JPY: value {values[[1, 4]].sum():,.2f}\n" in err and "total:" not in err
    assert main([*command, "--no-cache", "--currency", "USD"]) == 0
    assert f"total: value {values @ IN_DOLLARS:,.2f} (in USD)\n" in capfd.readouterr().err
    assert main([*command, "--no-cache", "--currency", "CHF"]) == 1
    assert "cannot convert JPY to CHF" in capfd.readouterr().err


def test_pairs_have_their_currencies_without_a_market():
    cells = {"spot": 100, "strike": 100, "vol": "20%", "rate": "1%", "Ccy": "EUR"}
    book = read([CALLS[0] | cells | {"underlying": x} for x in ("EURUSD", "EURJPY", "SAP")], None)
    book.price()
    assert [x for x in book.totals() if x.startswith("in")] == ["in USD", "in JPY", "in EUR"]


def test_rows_on_curves_of_any_length_share_a_kernel_and_keep_their_own_markets(monkeypatch):
    more = "X,spot,,,90\nX,vol,,,30%\nX,rate,1m,,1%\nX,rate,3m,,2%\nX,rate,2y,,3%\n"
    rows = [CALLS[3], CALLS[3] | {"vol": "12%", "spot": 1.2}, CALLS[3] | {"underlying": "X"}]
    book = read(rows, LONG + more)
    ((kind, places),) = kinds(book.trades)
    markets, data = batch(book.trades, kind, places)[1], book.trades.markets.data
    by_hand = [data.market("EURUSD"), jp.BlackScholes(1.2, 0.12, USD, 0.025), data.market("X")]
    for time in (0.01, 0.3, 5.0):
        for name in ("discount", "carry", "variance"):
            expected = [getattr(market, name)(time) for market in by_hand]
            np.testing.assert_allclose(getattr(markets, name)(time), expected, rtol=1e-13)
    assert markets.spot.tolist() == [1.085, 1.2, 90.0]
    assert len(kernels_of(book, monkeypatch)) == 1


def test_a_trade_on_curves_and_dividends_is_priced_as_by_hand():
    market = "\n".join(line for line in LONG.splitlines() if "SPX,vol" not in line)
    row = CALLS[0] | {"type": "down and out call", "barrier": 4800, "vol": "18%"}
    (priced,) = jp.price_book([row], market=table(market))
    dividends = jp.Dividends([91 / 365, 182 / 365], [18.2, 0.0], [0.0, 0.004])
    option = jp.Option(jp.Call(5200.0), 0.5, knock_out=jp.Touch(below=4800.0))
    by_hand = jp.price(option, jp.BlackScholes(5200.0, 0.18, USD, 0.013, dividends=dividends))
    assert (priced["status"], priced["price"]) == ("ok", pytest.approx(float(by_hand), rel=1e-10))


@pytest.mark.parametrize(
    ("old", "new", "rows", "message"),
    [
        ("SPX,spot,,,5200\n", "", [0], "the market has no spot for SPX"),
        ("EUR,rate,,,250bp\n", "", [1], "the market has no rate for EUR"),
        ("SPX,currency,,,USD\n", "", [0], "no rate for SPX, nor a currency"),
        ("USD,rate,6m", "USD,rate,12m", [0, 1], "USD rate: it is given twice, in rows 11 and 12"),
        ("USD,rate,6m", "USD,rate,", [0, 1], "USD rate: row 12 has no expiry, but row 11 has one"),
        ("SPX,spot,,,5200", "SPX,spot,,,52", [0], "no strike is near the spot of 52"),
        (",2y,,9%", ",2y,,9", [1], "EURUSD vol: row 16: vol 9 is ambiguous"),
        (",2y,,9%", ",2y,,1%", [1], "total variance never falls"),
        (",2y,,9%", ",soon,,9%", [1], "expiry 'soon' is not a number"),
        (",date,,,2026-12-18\n", "", [0], "expiry is a date: give"),
        ("dividend_yield", "dividend_yeild", [0], "looks like dividend_yield, misspelt"),
        ("SPX,spot,,", "SPX,spot,1m,", [0], "spot takes no expiry"),
        ("EUR,rate", "SPX,model,,,Hestn\nEUR,rate", [0], "model must be one of Bates"),
    ],
)
def test_a_bad_item_is_named_and_costs_only_the_trades_that_need_it(old, new, rows, message):
    whole = CALLS[0] | {"underlying": "", "spot": 100, "vol": "20%", "rate": "4%"}
    faults = read([CALLS[0], CALLS[3], whole], LONG.replace(old, new)).trades.faults
    assert sorted(faults) == rows and message in faults[rows[0]][0]


def test_a_cell_stands_in_for_an_item_at_fault_and_the_rest_is_noted():
    market = LONG + "EURUSD,spot,,,1.09\nSPX,volume,,,1e6\nSPX,beta,,,1.1\n"
    book = read([CALLS[3] | {"spot": 1.1}, CALLS[0] | {"currency": "EUR"}], market)
    assert "a quanto is not priced" in book.trades.messages()[0] and 0 not in book.trades.faults
    assert (
        "'volume'" in book.trades.faults.notes[0]
        and "beta of SPX was not read" in book.trades.faults.notes[1]
    )
    with pytest.raises(jp.BookError, match="a market needs the columns name, field and value"):
        read(CALLS, "a,b\n1,2\n")


@pytest.mark.parametrize(
    ("cells", "held"),
    [
        ({"Notional": "1.5m"}, 1.5e6),
        ({"Notional": "2,000,000", "Side": "Sell"}, -2e6),
        ({"Notional (EUR)": 1e6}, 1e6),
        ({"Notional": 1.1e6, "Notional Ccy": "USD"}, 1e6),
        ({"Notional": "$1,100,000"}, 1e6),
        ({"Notional": 1e6, "underlying": "SPX"}, 1e6),
        ({"Notional (USD)": 1e6, "underlying": "SPX", "reference": 5000}, 200),
        ({"Notional": 1e6, "type": "digital call"}, 1e6),
        ({"Notional": -1e6, "type": "digital call", "payout": 5e4}, -1),
        ({"Notional": 1e6, "quantity": 3}, 3),
    ],
)
def test_a_notional_gives_a_position(cells, held):
    row = {"underlying": "EURUSD", "type": "call", "strike": 1.1, "maturity": "6m"}
    trades = read([row | cells]).trades
    assert (trades.messages(), trades.quantity.tolist()) == ([], [pytest.approx(held)])


def test_a_priced_book_is_read_again_without_a_warning():
    priced = jp.price_book(CALLS, market=table(FLAT), currency="USD")
    with warnings.catch_warnings(action="error", category=jp.BookWarning):
        again = jp.price_book(priced, market=table(FLAT), currency="USD")
    assert again[1]["position_value_USD"] == priced[1]["position_value_USD"]
