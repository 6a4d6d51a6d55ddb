"""Scenarios, risk and explain against repricings by hand, and their commands."""

import io
from collections import OrderedDict

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, norm

import jaxparis as jp
from jaxparis.cli import main
from jaxparis.execution.kernels import SHARED, Kernels

pytestmark = pytest.mark.slow

DAY = 1 / 252
COLUMNS = ("underlying", "currency", "spot", "vol", "rate", "dividend_yield")
MONDAY = {
    "ACME": ("USD", 100.0, 0.25, None, 0.01),
    "USDJPY": (None, 150.0, 0.1, None, None),
    "USD": (None, None, None, 0.04, None),
    "JPY": (None, None, None, 0.005, None),
}
TUESDAY = MONDAY | {
    "ACME": ("USD", 104.0, 0.26, None, 0.012),
    "USDJPY": (None, 151.0, 0.098, None, None),
    "USD": (None, None, None, 0.041, None),
}
ACME, YEN = jp.BlackScholes(100.0, 0.25, 0.04, 0.01), jp.BlackScholes(150.0, 0.1, 0.005, 0.04)
DRIFT = 0.04 - 0.01 - 0.25**2 / 2
SMALL = jp.methods.Quadrature(fixings=16, states=8, nodes=256)
CALL = {"underlying": "ACME", "type": "call", "strike": 100, "maturity": 0.5, "quantity": 10}
TOUCH = CALL | {"type": "up and out call", "barrier": 103, "strike": 90, "rebate": 2}
PUT = {"underlying": "USDJPY", "type": "put", "strike": 148, "maturity": 0.25, "quantity": -1000}
PARISIAN = CALL | {"type": "up and out parisian call", "barrier": 99, "maturity": "20bd"}
PARISIAN |= {"monitoring": "daily", "window": "3bd", "elapsed": "2bd", "strike": 90}
PLAIN = [CALL | {"id": "call"}, TOUCH | {"id": "touch"}, PUT | {"id": "put"}]


def market(quotes, **more):
    return [
        dict(zip(COLUMNS, (name, *cells), strict=True)) | more for name, cells in quotes.items()
    ]


def plain_options(later=0.0):
    touch = jp.Option(jp.Call(90.0), 0.5 - later, knock_out=jp.Touch(above=103.0), rebate=2.0)
    return jp.Option(jp.Call(100.0), 0.5 - later), touch, jp.Option(jp.Put(148.0), 0.25 - later)


def parisian(closes=20, counted=2, **changes):
    trigger = jp.Parisian(3 * DAY, counted * DAY, above=99.0, monitoring=DAY)
    return jp.Option(jp.Call(90.0), closes * DAY, knock_out=trigger).replace(**changes)


def test_each_scenario_is_a_repricing_and_the_unshifted_one_the_books_value():
    spots, vols = np.array([0.1, -0.1, 0.0, 0.01]), np.array([0.05, 0.0])
    found = jp.risk.scenarios(
        PLAIN, market(MONDAY), currency="USD", spot_shifts=spots, vol_shifts=vols
    )
    call, touch, put = plain_options()
    acme, yen = (
        x.replace(spot=x.spot * (1 + spots[:, None]), vol=x.vol + vols) for x in (ACME, YEN)
    )
    expected = np.array([10 * jp.price(call + touch, acme), -1000 / yen.spot * jp.price(put, yen)])
    assert found["underlying"].tolist() == ["ACME"] * 8 + ["USDJPY"] * 8
    assert found["spot_shift"][:4].tolist() == [0.1, 0.1, -0.1, -0.1]
    np.testing.assert_allclose(found["value"], expected.ravel(), rtol=1e-11)
    changes = expected - expected[:, 2:3, 1:]
    np.testing.assert_allclose(found["change"], changes.ravel(), atol=1e-10)
    priced = jp.price_book(PLAIN, market=market(MONDAY), currency="USD")
    value = sum(row["position_value_USD"] for row in priced)
    assert found.tables["totals"]["value"][5] == pytest.approx(value, rel=1e-12)


def test_rolling_forward_moves_the_clocks_with_one_kernel(monkeypatch):
    monkeypatch.setattr(SHARED, "_kept", compiled := OrderedDict())
    book = [PARISIAN | {"rebate": 1.5}, PARISIAN | {"elapsed": "0bd", "underlying": "acme"}]
    found = jp.risk.scenarios(book, market(MONDAY), spot_shifts=[-0.05, 0.02], days=[0, 2, 30])
    assert len(compiled) == 1
    low, high = ACME.replace(spot=95.0), ACME.replace(spot=102.0)
    now, later = parisian(rebate=1.5) + parisian(counted=0), parisian(18, 0, rebate=1.5)
    expected = [jp.price(now, low), jp.price(now, high), jp.price(later + parisian(18, 0), low)]
    expected += [jp.price(parisian(18, 2), high), 2 * 5.0, 0.0]
    np.testing.assert_allclose(found["value"], 10 * np.array(expected), atol=1e-5)
    assert found["paid"].tolist() == [0, 0, 0, 15, 0, 15]
    start = 10 * jp.price(now, ACME)
    np.testing.assert_allclose(found["change"], found["value"] + found["paid"] - start, atol=1e-5)


def test_a_shift_or_a_trade_that_cannot_be_priced_is_named():
    book, shifts = [*PLAIN, CALL | {"underlying": "BOLT"}], [0.1, -0.1, 0.0, 0.01]
    with pytest.warns(jp.BookWarning, match="(?s)no spot for BOLT.*1 of 4 rows are left out"):
        found = jp.risk.scenarios(book, market(MONDAY), spot_shifts=shifts, vol_shifts=-0.2)
    assert found["currency"].tolist() == ["USD"] * 4 + ["JPY"] * 4
    assert np.isnan(found["value"]).tolist() == [False] * 4 + [True] * 4
    assert found.doubts() == ["row 2: an input is not valid"]
    with pytest.raises(ValueError, match="spot_shifts must be fractions over -1"):
        jp.risk.scenarios(PLAIN, market(MONDAY), spot_shifts=[-10, 10])


def test_greeks_are_in_money_and_a_pair_has_a_rho_in_each_currency():
    found = jp.risk.risk(PLAIN, market(MONDAY), currency="USD")
    put, h = plain_options()[2], 1e-4

    def value(spot=0.0, vol=0.0, rate=0.0, foreign=0.0, option=put):
        moved = jp.BlackScholes(150 * (1 + spot), 0.1 + vol, 0.005 + rate, 0.04 + foreign)
        return -1000 / 150 * float(jp.price(option, moved))

    def slope(name, **at):
        return (value(**at, **{name: h}) - value(**at, **{name: -h})) / (2 * h)

    expected = {
        "value": value(),
        "delta_units": slope("spot"),
        "delta_cash": slope("spot"),
        "gamma_1pct": (value(h) - 2 * value() + value(-h)) / h**2 / 100,
        "vega_1pt": slope("vol") / 100,
        "vanna_1pt": (slope("spot", vol=h) - slope("spot", vol=-h)) / (2 * h) / 100,
        "volga_1pt": (value(vol=h) - 2 * value() + value(vol=-h)) / h**2 / 1e4,
        "rho_1bp": slope("rate") / 1e4,
        "theta_1d": (value(option=put.replace(maturity=0.25 - 1e-6)) - value()) / 1e-6 / 365,
    }
    assert {name: found[name][1] for name in expected} == pytest.approx(expected, rel=1e-4)
    rho = dict(zip(*(found.tables["rho"][name] for name in ("curve", "rho_1bp")), strict=True))
    foreign = found["rho_1bp"][0] + slope("foreign") / 1e4
    assert rho == pytest.approx({"JPY": expected["rho_1bp"], "USD": foreign}, rel=1e-6)
    np.testing.assert_allclose(found.tables["vega"]["vega_1pt"], found["vega_1pt"])


def test_vega_by_quote_and_rho_by_pillar_agree_with_bumps():
    times, strikes = [0.25, 1.0], [90.0, 100.0, 115.0]
    vols, rates = np.array([[0.27, 0.25, 0.24], [0.26, 0.25, 0.245]]), np.array([0.03, 0.04])

    def data(vols=vols, rates=rates):
        own = {"spot": 100.0, "vol": jp.VolSurface(times, strikes, vols), "currency": "USD"}
        longer = own | {"rate": jp.RateCurve([0.1, 0.3, 2.0], [0.01, 0.02, 0.03])}
        return jp.MarketData(
            {"ACME": own, "BOLT": longer, "USD": {"rate": jp.RateCurve(times, rates)}}
        )

    def value(**changes):
        return jp.price_book(book, market=data(**changes))[0]["position_value"]

    book, h = [CALL | {"strike": 104}, CALL | {"underlying": "BOLT"}], 1e-6
    tables = jp.risk.risk(book, data()).tables
    by_quote = [value(vols=vols + h * x.reshape(2, 3)) - value() for x in np.eye(6)]
    by_pillar = [value(rates=rates + h * x) - value() for x in np.eye(2)]
    np.testing.assert_allclose(
        tables["vega"]["vega_1pt"][:6], np.divide(by_quote, 100 * h), atol=1e-4
    )
    np.testing.assert_allclose(
        tables["rho"]["rho_1bp"][:2], np.divide(by_pillar, 1e4 * h), rtol=1e-4
    )
    assert tables["vega"]["pillar"][:6].tolist() == ["3m"] * 3 + ["1y"] * 3
    assert tables["vega"]["strike"][:6].tolist() == strikes * 2
    assert tables["rho"]["curve"].tolist() == ["USD"] * 2 + ["BOLT"] * 3
    # The same slopes predict a day's moves, even onto other pillars.
    later = data(vols + 0.002 * np.eye(2, 3), rates + np.array([1e-4, -2e-4]))
    later.items["BOLT"]["vol"] = jp.VolCurve([0.5, 2.0], [0.252, 0.252])
    causes = pd.DataFrame(jp.risk.explain(book, data(), later, days=0)).set_index("cause")
    moved = causes.loc[["vol", "rates"]]
    np.testing.assert_allclose(moved["predicted"], moved["change"], rtol=0.02)
    assert abs(moved["change"]).min() > 0.01


def test_the_watch_list_counts_closes_and_gives_the_chance_and_the_jumps():
    near = PARISIAN | {"id": "near", "maturity": "2026-12-18"}
    far = near | {"id": "far", "window": "8bd", "elapsed": "1bd"}
    book = [far, near, near | {"id": "last", "maturity": "2026-12-15"}, near | {"triggered": "yes"}]
    given = {"market": market(MONDAY, date="2026-12-14"), "method": SMALL}
    watch = pd.DataFrame(jp.risk.risk(book, **given).tables["watch"]).set_index("id")
    assert watch.index.tolist() == ["near", "last", "far"]
    assert watch["closes_counted"].tolist() == [2, 2, 1]
    assert watch["closes_left"].tolist() == [1, 1, 7]
    # It fires at the first close, or else at the three that follow it.
    times = np.arange(1, 5) / 365
    mean, covariance = np.log(100 / 99) + DRIFT * times, 0.25**2 * np.minimum.outer(times, times)
    first = norm.cdf(mean[0] / covariance[0, 0] ** 0.5)
    signs = np.array([1, -1, -1, -1])
    later = multivariate_normal(signs * mean, covariance * np.outer(signs, signs)).cdf(0 * signs)
    np.testing.assert_allclose(watch["chance_this_week"], [first + later, first, 0], atol=1e-4)
    trigger = jp.Parisian(3 * DAY, above=99.0, monitoring=jp.Fixings(times[:3]))
    option = jp.Option(jp.Call(90.0), times[2], knock_out=trigger)
    lost = np.array(jp.price(option, ACME.replace(spot=[99.999, 100.0, 100.001])))
    assert watch["value_jump"]["near"] == pytest.approx(-10 * lost[1], abs=1e-5)
    assert watch["delta_cash_jump"]["near"] == pytest.approx(-5e5 * (lost[2] - lost[0]), rel=1e-4)
    (row,) = jp.price_book([near], **given, next_close=True)
    assert (row["if_next_counts"], row["next_jump"]) == (0, pytest.approx(-lost[1], abs=1e-6))


def test_a_touch_has_the_chance_of_a_first_passage():
    watch = jp.risk.risk(PLAIN, market(MONDAY)).tables["watch"]
    level, week = np.log(1.03), 5 * DAY
    ways = norm.cdf((np.array([DRIFT, -DRIFT]) * week - level) / (0.25 * week**0.5))
    assert (watch["id"].tolist(), watch["closes_left"].tolist()) == (["touch"], [1])
    expected = ways @ [1, np.exp(2 * DRIFT * level / 0.25**2)]
    assert watch["chance_this_week"][0] == pytest.approx(expected, abs=1e-10)


def test_the_causes_are_revaluations_in_turn_that_sum_to_the_change():
    found = jp.risk.explain(PLAIN, market(MONDAY), market(TUESDAY), days=1, currency="USD")
    trades = pd.DataFrame(found.tables["trades"]).set_index("id")
    (call, _, put), acme, yen = plain_options(DAY), ACME, YEN
    values = [[jp.price(plain_options()[0], acme), jp.price(plain_options()[2], yen)]]
    for own, pairs in (
        ({}, {}),
        ({"spot": 104.0}, {"spot": 151.0}),
        ({"vol": 0.26}, {"vol": 0.098}),
        ({"rate": 0.041}, {"dividend_yield": 0.041}),
        ({"dividend_yield": 0.012}, {}),
    ):
        acme, yen = acme.replace(**own), yen.replace(**pairs)
        values.append([jp.price(call, acme), jp.price(put, yen)])
    causes = trades.loc[["call", "put"], ["time", "spot", "vol", "rates", "dividends"]]
    np.testing.assert_allclose(causes.T, np.diff(values, axis=0) * [10, -1000 / 150], atol=1e-10)
    assert trades["value_to"]["put"] == pytest.approx(-1000 / 151 * values[-1][1])
    assert found["cause"][-1] == "total" and found["change"][found["cause"] == "currency"] != 0
    assert found["change"][:-1].sum() == pytest.approx(trades["change"].sum(), rel=1e-12)
    np.testing.assert_allclose(trades["predicted"][::2], trades["change"][::2], rtol=0.03)
    touch = trades.loc["touch"]
    assert (touch["fired"], touch["paid"], touch["value_to"], touch["spot"]) == (True, 20, 0, 0)
    assert touch["triggers"] == pytest.approx(20 - 10 * jp.price(plain_options(DAY)[1], ACME))


def test_closes_fire_a_trade_overnight_and_both_values_are_the_books():
    dated = PARISIAN | {"maturity": "2026-12-24", "elapsed": ""}
    book = [dated, dated | {"window": "4bd"}, dated | {"maturity": "2026-12-19", "window": "5bd"}]
    days = ["2026-12-16", "2026-12-17", "2026-12-18", "2026-12-21"]
    settings = {"closes": {"date": days, "ACME": [98.0, 101.0, 100.0, 104.0]}, "method": SMALL}
    friday, monday = market(MONDAY, date=days[2]), market(TUESDAY, date=days[3])
    trades = jp.risk.explain(book, friday, monday, **settings).tables["trades"]
    assert trades["fired"].tolist() == [True, False, False]
    assert trades["triggers"][0] == pytest.approx(-trades["value_from"][0] - trades["time"][0])
    assert trades["clocks"][0] == trades["triggers"][1] == 0 > trades["clocks"][1]
    for name, quotes, count in (("value_from", friday, 3), ("value_to", monday, 2)):
        priced = jp.price_book(book[:count], market=quotes, **settings)
        np.testing.assert_allclose(trades[name][:count], [x["position_value"] for x in priced])
    assert trades["value_to"][2] == pytest.approx(10 * 14.0)  # It expired over the weekend.


def test_undated_markets_let_no_time_pass_and_say_so():
    with pytest.warns(jp.BookWarning, match="no time passes"):
        found = jp.risk.explain(PLAIN, market(MONDAY), market(TUESDAY))
    assert found["currency"][found["cause"] == "total"].tolist() == ["USD", "JPY"]
    assert not found["change"][found["cause"] == "time"].any()
    assert found.tables["trades"]["fired"].tolist() == [False, True, False]
    with pytest.raises(ValueError, match="is before the first"):
        jp.risk.explain(PLAIN, market(MONDAY, date="2026-12-18"), market(MONDAY, date="2026-12-17"))


def test_a_book_with_no_sound_row_gives_empty_tables(tmp_path):
    book, quotes = [CALL | {"underlying": "BOLT"}], market(MONDAY)
    for function, markets in (("scenarios", 1), ("risk", 1), ("explain", 2)):
        with pytest.warns(jp.BookWarning):
            found = getattr(jp.risk, function)(book, *[quotes] * markets, output=tmp_path / "a.csv")
        assert found.faults == ["row 0: the market has no spot for BOLT"]
        assert not any(len(x) for table in found.tables.values() for x in table.values())


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """The command on the files of the two days, with the kernels that the other tests use."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Kernels, "__init__", lambda x, *_, **__: vars(x).update(vars(SHARED)))
    files = {"book": PLAIN, "monday": market(MONDAY), "tuesday": market(TUESDAY)}
    for name, rows in files.items():
        pd.DataFrame(rows).to_csv(f"{name}.csv", index=False)

    def run(command):
        status = main([*command.split(), "book.csv", "--currency", "USD", "--no-cache"])
        return status, *capfd.readouterr()

    return run


def test_scenarios_print_csv_and_draw(run, tmp_path):
    shifts = "--spot-shifts -10%,0,1%,10% --vol-shifts=0:5%:2"
    status, out, _ = run(f"scenarios --market monday.csv {shifts} --plot map.png")
    table = pd.read_csv(io.StringIO(out))
    assert (status, len(table)) == (0, 16) and (tmp_path / "map.png").stat().st_size > 10_000
    assert list(table)[:5] == ["underlying", "spot_shift", "vol_shift", "value", "change"]
    assert table["vol_shift"][:2].tolist() == [0, 0.05] and table["change"][2] == 0
    status, _, err = run("scenarios --market monday.csv --spot-shifts=-10,10")
    assert status == 2 and "'-10' is ambiguous: write \"-10%\"" in err


def test_risk_and_explain_write_a_sheet_or_a_file_for_each_table(run, tmp_path):
    assert run("risk --market monday.csv -o risk.xlsx --plot bars.svg")[0] == 0
    workbook = openpyxl.load_workbook("risk.xlsx")
    assert workbook.sheetnames == ["greeks", "totals", "vega", "rho", "watch", "currencies"]
    assert [cell.value for cell in workbook["greeks"]["A"]] == ["underlying", "ACME", "USDJPY"]
    assert len(run("risk --market monday.csv")[1].split("\n\n")) == 5
    assert run("risk --market monday.csv --table currencies")[1].startswith("held_in,amount")
    explain = "explain --from monday.csv --to tuesday.csv --days 1"
    assert run(f"{explain} -o pnl.csv --plot waterfall.png")[0] == 0
    written = sorted(path.name for path in tmp_path.glob("pnl*"))
    assert written == ["pnl-trades.csv", "pnl-underlyings.csv", "pnl.csv"]
    assert run(f"{explain} --table trades")[1] == (tmp_path / "pnl-trades.csv").read_text()


def test_a_dividend_over_a_weekend_is_in_the_prediction_too():
    call = {"underlying": "X", "type": "call", "strike": 100, "maturity": 0.5, "quantity": 1}

    def day(date, spot):
        fields = {"spot": spot, "vol": "20%", "rate": "3%"}
        rows = [{"name": "X", "field": k, "expiry": "", "value": v} for k, v in fields.items()]
        dividend = {"name": "X", "field": "dividend", "expiry": "2026-12-21", "value": 3}
        return [{"name": "", "field": "date", "expiry": "", "value": date}, *rows, dividend]

    found = jp.risk.explain([call], day("2026-12-18", 100), day("2026-12-21", 97))
    assert abs(found["change"][-1]) < 0.1 and abs(found["unexplained"][-1]) < 0.05
