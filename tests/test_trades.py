"""Trades with dates, against contracts written by hand and against the rows of a book."""

import dataclasses
import datetime

import jax
import numpy as np
import pandas as pd
import pytest

import jaxparis as jp
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings

TODAY = "2026-12-18"
MARKET = {"spot": 100, "vol": 0.2, "rate": 0.04}
PARISIAN = jp.Knock(above=120, window="10bd")


def trades_of(row, **settings):
    trades = Book([row | MARKET], Settings(valuation_date=TODAY, **settings)).trades
    assert trades.messages() == []
    return trades


@pytest.mark.parametrize(
    "expiry",
    [
        *("2027-06-18", "18 Jun 2027", "182d", "26w", 182 / 365),
        datetime.date(2027, 6, 18),
        datetime.timedelta(days=182),
        np.datetime64("2027-06-18"),
        pd.Timestamp("2027-06-18"),
    ],
    ids=repr,
)
def test_an_expiry_in_any_form(expiry):
    assert jp.Trade(jp.Call(100), expiry).resolve(TODAY) == jp.Option(jp.Call(100), 182 / 365)


def test_tenors_need_no_date():
    trade = jp.Trade(jp.Put(90), "6m", knock_in=PARISIAN, monitoring="daily")
    trigger = jp.Parisian(10 / 252, above=120, monitoring=1 / 252)
    assert trade.resolve() == jp.Option(jp.Put(90), 0.5, knock_in=trigger)


def test_a_calendar_and_a_day_count():
    trade = jp.Trade(jp.Call(100), "2026-12-29", knock_out=jp.Knock(above=120), monitoring="daily")
    option = trade.resolve(TODAY, "XNYS", "ACT/360")
    assert option.maturity == 11 / 360
    np.testing.assert_allclose(option.knock_out.monitoring.times * 360, [3, 4, 5, 6, 10, 11])


def test_two_knocks_on_one_side_are_any_of():
    knocks = [PARISIAN, jp.Knock(below=80)]
    expected = jp.AnyOf(jp.Parisian(10 / 252, above=120), jp.Touch(below=80))
    assert jp.Trade(jp.Call(100), 1, knock_out=knocks).resolve().knock_out == expected


def test_a_row_of_a_book_is_the_same_trade():
    row = {"type": "Up-and-Out Parisian Call", "strike": 100, "barrier": 120, "window": "10bd"}
    row |= {"maturity": "2027-06-18", "monitoring": "daily", "barrier_end": "3m", "rebate": 2}
    terms = {"monitoring": "daily", "barrier_end": "3m", "rebate": 2, "rebate_at": "trigger"}
    trade = jp.Trade(jp.Call(100), "2027-06-18", knock_out=PARISIAN, **terms)
    trades, option = trades_of(row, calendar="XNYS"), trade.resolve(TODAY, "XNYS")
    assert trades.terms.option(0).resolve(TODAY, "XNYS") == option
    np.testing.assert_array_equal(trades.times.schedules[0], option.knock_out.monitoring.times)


def test_a_trade_is_an_immutable_pytree_whose_numbers_broadcast():
    def value(trade):
        return jp.price(trade.resolve(TODAY), jp.BlackScholes(100.0, 0.2, 0.05))

    trade = jp.Trade(jp.Call([90.0, 100.0]), "2027-12-18")
    assert jax.jit(value)(trade)[1] == pytest.approx(10.450583572185565)
    assert jax.vmap(lambda k: value(jp.Trade(jp.Call(k), "1y")))(
        np.array([100.0])
    ) == pytest.approx(10.450583572185565)
    slopes = jax.grad(lambda trade: value(trade)[1])(trade)
    assert slopes.payoff.strike[1] == pytest.approx(-0.5323248154537634)  # −exp(−rT) N(d₂)
    with pytest.raises(dataclasses.FrozenInstanceError):
        trade.expiry = "1y"


def test_the_columns_of_a_book_cannot_be_written_to():
    trades = trades_of({"type": "call", "strike": 100, "maturity": "6m"})
    for column in (trades.terms.strike, trades.times.maturity):
        with pytest.raises(ValueError, match="read-only"):
            column[0] = 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jp.Trade(jp.Call(100), "soon"), "Trade.expiry 'soon' is not"),
        (lambda: jp.Trade("call", "6m"), "Trade.payoff must be a payoff"),
        (lambda: jp.Trade(jp.Call(100), "6m", jp.Touch(above=120)), "must be a Knock"),
        (lambda: jp.Trade(jp.Call(100), "6m", monitoring="often"), "Trade.monitoring 'often'"),
        (lambda: jp.Trade(jp.Call(100), "2027-06-18").resolve(), "needs a valuation_date"),
        (lambda: jp.Trade(jp.Call(100), "2026-06-18").resolve(TODAY), "before the valuation date"),
        (lambda: jp.Trade(jp.Call(100), "6m").resolve(TODAY, day_count="30/360"), "day_count"),
        (lambda: jp.Knock(window="10bd"), "Knock needs a barrier"),
        (lambda: jp.Knock(above=120, window="ten"), "Knock.window 'ten'"),
        (lambda: jp.Knock(above=120, hits=20), "a moving Knock needs of"),
        (lambda: jp.BondTrade(maturity="2029-06-15"), "needs a conversion_price"),
    ],
)
def test_a_bad_input_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_bond_is_that_of_its_row():
    row = {"maturity": "2029-06-15", "conversion_price": 50, "coupons": "2%", "record_days": 14}
    row |= {"call_level": "130%", "call_window": "15/30", "call_count": 4, "call_notice": "30d"}
    row |= {"put_dates": "2027-06-15 2028-06-15", "make_whole_dates": "2027-06-15 2029-06-15"}
    row |= {"make_whole_spots": "40 60", "make_whole_shares": "0.4 0.2 0.1 0"}
    dates = ["2027-06-15", datetime.date(2028, 6, 15)]
    trade = jp.BondTrade(
        maturity="2029-06-15",
        conversion_price=50,
        coupons=0.02,
        record_days=14,
        call=jp.BondClause(level=1.3, window="15/30", count=4, notice="30d"),
        put_dates=dates,
        make_whole_dates=["2027-06-15", "2029-06-15"],
        make_whole_spots=[40, 60],
        make_whole_shares=[[0.4, 0.2], [0.1, 0]],
    )
    dates.clear()
    bond = trade.resolve(TODAY, "XNYS")
    assert bond == trades_of(row, calendar="XNYS").bonds[0].bond
    np.testing.assert_allclose(bond.puts.times * 365, [179, 545])
    assert (bond.coupons.record, bond.call.trigger.history.sum()) == (14 / 365, 4)
