"""Digitals, one-touches and no-touches as a blotter writes them."""

import pytest
from books import numbers

from jaxparis.book.results import Book
from jaxparis.book.settings import Settings

MARKET = {"maturity": "1y", "spot": 100, "vol": "20%", "rate": "4%"}
TOUCH = MARKET | {"type": "One Touch", "above": 120, "amount": 7}


def read(*rows, **settings):
    return Book(list(rows), Settings(**settings))


@pytest.mark.parametrize(
    ("cells", "knock", "at_maturity", "rebate"),
    [
        ({"strike": "n/a"}, "in", 7, 0),
        ({"strike": 120}, "in", 7, 0),
        ({"type": "Up-and-In One Touch", "strike": 120}, "in", 7, 0),
        ({"type": "Up-and-In One Touch", "rebate_at": "hit"}, "out", 0, 7),
        ({"rebate_at": "hit", "Status": "Knocked In"}, "out", 0, 7),
        ({"type": "No Touch", "strike": "-"}, "out", 7, 0),
    ],
    ids=str,
)
def test_a_touch_pays_its_amount(cells, knock, at_maturity, rebate):
    trades = read(TOUCH | cells).trades
    assert (trades.messages(), trades.faults.notes) == ([], [])
    assert trades.terms.knocks[0].knocks_in[0] == (knock == "in")
    assert (numbers(trades)["strike"][0], numbers(trades)["rebate"][0]) == (at_maturity, rebate)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"type": "Up-and-Out One Touch"}, "a one-touch cannot be a knock-out"),
        ({"Call/Put": "Put", "type": "No Touch", "strike": 100}, "a no-touch is no call or put"),
        ({"amount": ""}, "it has no amount to pay"),
        ({"amount": "", "strike": "about 7"}, "it has no amount to pay"),
        ({"amount": "inf", "rebate_at": "hit"}, "finite, not inf"),
    ],
    ids=str,
)
def test_an_unclear_touch_costs_its_row(cells, message):
    (fault,) = read(TOUCH, TOUCH | cells).trades.messages()
    assert fault.startswith("row 1: ") and message in fault


@pytest.mark.parametrize(
    ("cells", "strike", "note"),
    [
        ({"strike": 5}, 7, "amount is what it pays, and the strike was not read"),
        ({"strike": 120, "amount": ""}, 120, "the strike equals the barrier"),
        ({"type": "Asset Call", "strike": 95, "above": ""}, 95, "amount was not read"),
        ({"payoff": "cash", "knock": "out", "strike": 5}, 5, "amount was not read"),
    ],
    ids=str,
)
def test_a_number_that_is_not_what_is_paid_is_noted(cells, strike, note):
    trades = read(TOUCH, TOUCH | cells).trades
    assert (trades.messages(), numbers(trades)["strike"][1]) == ([], strike)
    assert len(trades.faults.notes) == 1 and trades.faults.notes[0].startswith(f"row 1: {note}")


def test_closes_fire_touches_beside_a_totals_row():
    closes = {"date": ["2026-12-16", "2026-12-17", "2026-12-18"], "close": [100, 121, 100]}
    corridor = TOUCH | {"type": "Double No Touch", "below": 80, "above": 125}
    rows = [TOUCH, TOUCH | {"rebate_at": "hit"}, corridor, {"type": "Total", "amount": 21}]
    book = read(*rows, closes=closes, valuation_date="2026-12-18")
    assert (book.trades.messages(), book.is_trade.tolist()) == ([], [True, True, True, False])
    assert book.trades.counts["fired"].tolist() == [1, 1, 0]
