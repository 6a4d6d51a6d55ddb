"""Rows with a clock on each barrier, or with a knock-in and a knock-out."""

import numpy as np
import pytest
import reference
from books import numbers

import jaxparis as jp
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings

pytestmark = pytest.mark.slow

MARKET = jp.BlackScholes(100.0, 0.25, 0.04)
PUT = {"strike": 100, "maturity": 0.5, "spot": 100, "vol": "25%", "rate": "4%", "quantity": 1}
KIKO = PUT | {"type": "KIKO Put", "KI Level": 85, "KI Direction": "down"}
KIKO |= {"KO Level": 110, "KO Direction": "up"}
CORRIDOR = PUT | {"type": "Double Knock-Out Parisian Put", "below": 95, "above": 105}
CORRIDOR |= {"monitoring": "daily", "window": "3bd", "Upper Window (days)": 2}


def test_the_reference_rows_are_a_book():
    rows = reference.rows("two-triggers")
    for row in rows:
        row |= {f"{side}_window": row.pop(f"{side}_count") + "bd" for side in ("below", "above")}
    expected = [float(row.pop("expected_price")) for row in rows]
    priced = jp.price_book(rows)
    assert [row["status"] for row in priced] == ["ok"] * len(rows)
    np.testing.assert_allclose([row["price"] for row in priced], expected, atol=1e-6, rtol=0)


def test_a_knock_in_with_a_knock_out_is_priced_as_by_hand_beside_ordinary_rows():
    def by_hand(knock_in=85.0, fired=False, rebate=0.0):
        clauses = {"knock_in": jp.Touch(below=knock_in, triggered=fired), "rebate": rebate}
        return jp.Option(jp.Put(100.0), 0.5, knock_out=jp.Touch(above=110.0), **clauses)

    alone = jp.Option(jp.Put(100.0), 0.5, knock_out=jp.Touch(above=110.0))
    rows = [KIKO | {"rebate": 2, "rebate_at": "trigger"}, KIKO | {"triggered": "knocked in"}]
    rows += [PUT | {"type": "up and out put", "KO Level": 110}]
    rows += [PUT | {"type": "put", "below": 85, "above": 110, "Lower Knock": "in", "knock": "out"}]
    expected = [jp.price(x, MARKET) for x in (by_hand(rebate=2.0), alone, alone, by_hand())]
    np.testing.assert_allclose([row["price"] for row in jp.price_book(rows)], expected, rtol=1e-11)
    later = jp.advance(jp.load_book(rows[:1]), [84.0])
    moved = jp.price(jp.advance(by_hand(rebate=2.0), 84.0), MARKET.replace(spot=84.0))
    assert later.value() == pytest.approx(float(moved), rel=1e-11)


def test_closes_set_each_clock():
    closes = {"date": ["2026-12-14", "2026-12-15", "2026-12-16"], "close": [106.0, 94.0, 93.0]}
    settings = Settings(closes=closes, valuation_date="2026-12-16")
    book = Book([CORRIDOR, CORRIDOR | {"Upper Window (days)": 1}], settings)
    above, below = (numbers(book.trades, knock) for knock in (0, 1))
    assert (252 * above["window"][0], 252 * below["window"][0]) == pytest.approx((2, 3))
    assert (above["elapsed"][0], 252 * below["elapsed"][0]) == pytest.approx((0, 2))
    assert (book.trades.counts["days_counted"][0], book.trades.counts["fired"].tolist()) == (
        2,
        [0, 1],
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (KIKO | {"KI Direction": ""}, "ki_direction is empty"),
        (KIKO | {"KI Level": "", "KI Direction": ""}, "a KIKO needs ki_barrier and ko_barrier"),
        (KIKO | {"exercise": "american"}, "a knock-in or a knock-out, not both"),
        (KIKO | {"triggered": "yes"}, "must say whether it has knocked in or out"),
        (KIKO | {"KI Window": "5bd"}, "clock is empty"),
        (CORRIDOR | {"elapsed": "1bd"}, "give each its own elapsed"),
        (CORRIDOR | {"window": ""}, "window is empty"),
        (CORRIDOR | {"triggered": "knocked in"}, "but it is a knock-out"),
        (CORRIDOR | {"below": 120}, "below must be less than above"),
        (
            CORRIDOR | {"type": "out parisian put", "above": ""},
            "above_window needs a level in above",
        ),
    ],
)
def test_an_unclear_pair_costs_its_row(row, message):
    trades = Book([row, PUT | {"type": "put"}], Settings()).trades
    assert list(trades.faults) == [0] and message in trades.messages()[0]
