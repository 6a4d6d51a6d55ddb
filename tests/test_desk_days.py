"""Books from one day to the next: currencies, quotes, expiries, resets and notes."""

import datetime

import numpy as np
import openpyxl
import pytest
import QuantLib as ql
from test_bond_books import DAY_COUNTS, PLAIN, TODAY, bond_of, trades_of

import jaxparis as jp
from jaxparis.cli.reports import _show

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxparis.BookWarning")]

RATES = [{"name": "USD", "field": "rate", "value": "4%"}]
RATES += [{"name": "EUR", "field": "rate", "value": "2%"}]
EURUSD = jp.BlackScholes(1.1, 0.08, 0.04, 0.02)
CALL = {"underlying": "EURUSD", "type": "call", "strike": 1.13, "maturity": 1, "quantity": 1e6}


def items(name, **fields):
    return [{"name": name, "field": field, "value": value} for field, value in fields.items()]


def prices(book, **settings):
    priced = jp.price_book(book, **settings)
    assert [row["status"] for row in priced] == ["ok"] * len(book)
    return np.array([row["price"] for row in priced])


FLAT = RATES + items("EURUSD", spot=1.1, vol="8%")


def test_words_of_the_currency_market():
    common = {"underlying": "EURUSD", "strike": 1.1, "maturity": 1}
    book = [
        common | {"type": "USD Put EUR Call"},
        common | {"type": "RKO Call", "barrier": 1.2},
        common | {"type": "RKO Put", "barrier": 1.0},
        common | {"type": "put", "underlying": "USDEUR", "strike": 1 / 1.1},
    ]
    call = jp.price(jp.Option(jp.Call(1.1), 1.0), EURUSD)
    up = jp.price(jp.Option(jp.Call(1.1), 1.0, knock_out=jp.Touch(above=1.2)), EURUSD)
    down = jp.price(jp.Option(jp.Put(1.1), 1.0, knock_out=jp.Touch(below=1.0)), EURUSD)
    np.testing.assert_allclose(prices(book, market=FLAT), [call, up, down, call / 1.21], 1e-9)


def test_a_rebate_in_the_first_currency_is_worth_the_barrier():
    row = CALL | {"type": "up and out call", "barrier": 1.2, "rebate_at": "trigger"}
    book = [row | {"rebate": 0.01, "payout_currency": "EUR"}, row | {"rebate": 0.012}]
    in_euros, in_dollars = jp.price_book(book, market=FLAT)
    assert abs(in_euros["price"] - in_dollars["price"]) < in_euros["error"] < 1e-4


def test_risk_is_by_currency_and_by_the_quotes_that_were_given():
    def market(**moves):
        quotes = {"atm": 0.08, "rr25": -0.007, "bf25": 0.0025}
        fixed = items("EURUSD", spot=1.1, delta_convention="spot", butterfly_convention="broker")
        moved = items("EURUSD", **{name: x + moves.get(name, 0) for name, x in quotes.items()})
        return [x | {"expiry": None} for x in RATES + fixed] + [x | {"expiry": "1y"} for x in moved]

    tables = jp.risk.risk([CALL], market()).tables
    assert list(tables["vega"]["quote"]) == ["atm", "rr25", "bf25"]
    for name, vega in zip(tables["vega"]["quote"], tables["vega"]["vega_1pt"], strict=True):
        up, down = (prices([CALL], market=market(**{name: x}))[0] for x in (1e-5, -1e-5))
        assert vega == pytest.approx(1e6 * (up - down) / 2e-3, rel=1e-3)
    held = dict(zip(*(tables["currencies"][x] for x in ("held_in", "amount")), strict=True))
    assert held["EUR"] == pytest.approx(tables["greeks"]["delta_units"][0])
    assert held["EUR"] * 1.1 + held["USD"] == pytest.approx(tables["greeks"]["value"][0])


def test_a_gross_quote_costs_only_the_trades_that_lean_on_it():
    vols = {80: 0.26, 90: 0.23, 100: 0.21, 110: 0.195, 120: 0.185, 130: 0.18}
    matrix = [{"name": "IDX", "strike": k, "6m": x, "1y": x} for k, x in vols.items()]
    matrix[1]["6m"] = 0.45
    common = {"underlying": "IDX", "type": "call", "spot": 100, "rate": 0.03}
    book = [common | {"strike": k, "maturity": t} for k, t in ((92, 0.5), (120, 0.5), (90, 1))]
    first, *others = jp.price_book(book, market=matrix)
    assert "strike 90 is grossly off" in first["status"]
    calls = jp.Option(jp.Call([120.0, 90.0]), [0.5, 1.0])
    expected = jp.price(calls, jp.BlackScholes(100.0, [0.185, 0.23], 0.03))
    np.testing.assert_allclose([row["price"] for row in others], expected, rtol=2e-3)


def closes_to(last, *values):
    days = np.busday_offset(last, np.arange(1 - len(values), 1))
    return [{"date": str(day), "close": x} for day, x in zip(days, values, strict=True)]


def test_an_expired_option_is_settled_at_its_close():
    row = {"type": "call", "strike": 100, "maturity": "2026-12-16", "trade_date": "2026-12-14"}
    row |= {"spot": 90, "vol": 0.2, "rate": 0.04}
    book = [row, *(row | {"type": "up and out call", "barrier": x} for x in (110, 120))]
    found = prices(book, valuation_date=TODAY, closes=closes_to(TODAY, 101, 112, 107, 95, 90))
    np.testing.assert_allclose(found, [7, 0, 7], atol=1e-12)


def test_closes_before_a_reset_count_against_the_level_that_they_had():
    row = PLAIN | {"spot": 10.5, "call_level": "130%", "call_window": "4/6", "reset_level": "85%"}
    row |= {"reset_window": "3/5", "reset_probability": "50%"}
    closes = closes_to(TODAY, 14, 14, 13.5, 10, 10.2, 10.5)
    assert "give last_reset" in trades_of(row, closes=closes).messages()[0]
    reset = {"last_reset": "2026-12-16", "previous_conversion_price": 20}
    assert np.sum(bond_of(row | reset, closes=closes).call.trigger.history) == 0
    never = {"last_reset": "2025-01-02"}
    assert np.sum(bond_of(row | never, closes=closes).call.trigger.history) == 3


@pytest.mark.reference
@pytest.mark.parametrize("day_count", DAY_COUNTS)
def test_yields_are_quantlibs(day_count):
    day, counter = ql.DateParser.parseISO, DAY_COUNTS[day_count]
    schedule = ql.MakeSchedule(day("2025-03-15"), day("2028-03-15"), ql.Period("6M"))
    theirs = ql.FixedRateBond(0, 100, schedule, [0.0375], counter, ql.Unadjusted)
    quote = ql.BondPrice(104.0, ql.BondPrice.Clean)
    expected = theirs.bondYield(quote, counter, ql.Compounded, ql.Semiannual, day(TODAY), 1e-12)
    row = PLAIN | {"issue_date": "2025-03-15", "maturity": "2028-03-15", "spot": 8, "quote": 104}
    row |= {"coupons": "3.75%", "day_count": day_count}
    (found,) = jp.price_book([row], valuation_date=TODAY)
    assert found["yield_to_maturity"] == pytest.approx(expected, abs=1e-8)


def test_a_workbook_is_ready_to_read(tmp_path):
    row = CALL | {"maturity": "2027-06-18"}
    jp.price_book([row], market=FLAT, valuation_date=TODAY, output=tmp_path / "out.xlsx")
    page = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    cells = {head.value: cell for head, cell in zip(*page.rows, strict=True)}
    assert page["A1"].font.bold and page.freeze_panes == "A2" and page.auto_filter.ref
    assert cells["maturity"].value == datetime.datetime(2027, 6, 18)
    assert cells["position_value"].number_format.startswith("#,##0")
    jp.price_book([PLAIN], valuation_date=TODAY, output=tmp_path / "bond.xlsx")
    header = next(openpyxl.load_workbook(tmp_path / "bond.xlsx").active.rows)
    assert {x.value: x.comment.text for x in header if x.comment}["parity"].startswith("currency")


NOTE = {"underlying": "ACME", "type": "Phoenix", "strike": 100, "coupon": "12%", "quantity": 10}
NOTE |= {"ko_barrier": 104, "ko_monitoring": "monthly", "coupon_barrier": 95, "memory": "yes"}
NOTE |= {"ki_barrier": 88, "ki_monitoring": "daily", "ki_window": "3bd", "ki_clock": "parisian"}
BEGUN = {"start_date": "2026-10-15", "maturity": "2027-02-15"}
RANGE = {"underlying": "ACME", "type": "Range Accrual", "strike": 100, "monitoring": "daily"}
RANGE |= {"below": 89, "above": 110, "quantity": -5}
STEP = RANGE | {"type": "Step Put", "decay": 10, "above": None}


def acme(spot, date=TODAY, vol="25%"):
    return [{"underlying": "ACME", "spot": spot, "vol": vol, "rate": "3%", "date": date}]


def test_closes_give_a_products_past():
    """The note's dates were the 21st and the 42nd closes after its start."""
    book, settings = [x | BEGUN for x in (NOTE, RANGE, STEP)], {"market": acme(92)}
    closes = closes_to(TODAY, *[100] * 30, 87, 87, 87, *[92] * 14)
    past = {"missed": 1, "triggered": "yes"}, {"past_fixings": 46, "past_inside": 43}
    stated = [x | y for x, y in zip(book, (*past, {"elapsed": "3bd"}), strict=True)]
    np.testing.assert_allclose(prices(book, closes=closes, **settings), prices(stated, **settings))
    called = closes_to(TODAY, *[105] * 30, *[92] * 17)
    assert prices(book[:1], closes=called, **settings) == 0


def test_expired_products_are_settled():
    life = {"start_date": "2026-10-15", "maturity": "2026-12-15"}
    closes = closes_to(TODAY, *[100] * 30, 87, 87, 87, *[92] * 11, 120, 120, 120)
    found = prices([x | life for x in (NOTE, RANGE, STEP)], closes=closes, market=acme(120))
    np.testing.assert_allclose(found, [92, 100 * 40 / 43, 8 * np.exp(-30 / 252)])


def test_products_go_through_the_end_of_a_day():
    book = [x | {"maturity": "3m"} for x in (NOTE, RANGE, STEP)]
    held = np.array([10, -5, -5])
    value, lower = (held @ prices(book, market=acme(x)) for x in (90, 90 * 0.97))
    ladder = jp.risk.scenarios(book, acme(90), spot_shifts=[-0.03, 0])
    np.testing.assert_allclose(ladder["value"], [lower, value], atol=0.01)
    tables = jp.risk.risk(book, acme(90)).tables
    assert tables["vega"]["vega_1pt"].sum() == pytest.approx(tables["greeks"]["vega_1pt"], rel=0.01)
    assert list(tables["watch"]["clause"]) == ["knock in"]
    causes = jp.risk.explain(book, acme(90), acme(90.5, "2026-12-21", "26%"))
    by_market = np.isin(causes["cause"], ["spot", "vol"])
    np.testing.assert_allclose(
        causes["predicted"][by_market], causes["change"][by_market], rtol=0.1
    )
    assert jp.load_book(book, market=acme(90)).value() == pytest.approx(value, abs=1e-3)


def test_a_terminal_shows_each_cause_as_money(capsys):
    call = {"underlying": "ACME", "type": "call", "strike": 100, "maturity": 1, "quantity": 1e4}
    found = jp.risk.explain([call], acme(100), acme(101, vol="26%"))
    _show({"trades": {x: found.tables["trades"][x] for x in ("change", "vol", "predicted")}}, True)
    assert f"{found.tables['trades']['vol'][0]:,.1f}" in capsys.readouterr().out


def test_the_bars_of_vega_add_up_to_the_parallel_vega():
    years = np.r_[np.arange(1, 21) / 10, 1, 1]
    vega = {"pillar": years.astype(str).astype(object), "years": years, "vega_1pt": np.ones(22)}
    vega |= {"quote": np.array(["atm"] * 20 + ["rr25", "bf25"], object)}
    vega |= dict.fromkeys(("underlying", "currency", "status"), np.full(22, "X", object))
    rho = vega | {"curve": vega["underlying"], "rho_1bp": np.ones(22)}
    bars = jp.plot.report(
        jp.risk.Report("risk", {"totals": vega, "vega": vega, "rho": rho}, [], [])
    )
    heights = [bar.get_height() for bar in bars[0].patches]
    assert sum(heights) == 20 and len(heights) < 10


def test_a_payout_may_be_written_in_millions():
    touch = {"underlying": "EURUSD", "type": "One Touch Up", "barrier": 1.2, "maturity": 1}
    book = [touch | {"amount": x, "payout_currency": "USD"} for x in ("1.5m", "1500000")]
    short, whole = prices(book, market=FLAT)
    assert short == whole > 1e4
