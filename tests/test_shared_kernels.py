"""Contracts of many sizes share one kernel: in a book, and where their numbers are traced."""

import jax
import numpy as np
import pytest
import reference
from scipy.stats import norm

import jaxparis as jp
from jaxparis.book import batches, grouping
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings
from jaxparis.execution.kernels import Kernels

pytestmark = pytest.mark.slow

DAY = 1 / 252
MARKET = jp.BlackScholes(100.0, 0.25, 0.04)
CELLS = {"strike": 100, "spot": 100, "vol": 0.25, "rate": 0.04}


def mixed_book(size):
    """Every kind of trade with one barrier, for a month to five years, dated or not."""
    rng = np.random.default_rng(size)

    def row():
        clock = rng.choice(["", "touch", "parisian", "parasian", "moving"])
        days = int(30 * 60 ** rng.random())
        cells = CELLS | {"payoff": rng.choice(["call", "put"])}
        cells["maturity"] = f"{days}d" if rng.random() < 0.8 else days / 365
        cells["exercise"] = "american" if clock != "moving" and rng.random() < 0.3 else ""
        if clock:
            cells |= {"clock": clock, "knock": rng.choice(["in", "out"]), "above": 125}
            cells["monitoring"] = "daily" if clock == "moving" or rng.random() < 0.6 else ""
        if clock.startswith("par"):
            cells["window"] = f"{rng.integers(2, 60)}d"
        return cells | ({"hits": 20, "of": 30} if clock == "moving" else {})

    return Book([row() for _ in range(size)], Settings(valuation_date="2026-12-18"))


def kernels_of(book, monkeypatch):
    """The kernels that a book asks for, without compiling any."""
    asked = set()

    def compile_nothing(self, name, kernel, leaves, quick):
        asked.add(name)
        return lambda *_: dict.fromkeys(("price", "error", "status"), np.zeros(1))

    monkeypatch.setattr(Kernels, "_compile", compile_nothing)
    book.price(kernels=Kernels())
    assert book.trades.messages() == []
    return asked


def test_a_mixed_book_takes_twelve_kernels_and_a_tenfold_one_the_same(monkeypatch, caplog):
    jax.clear_caches()
    with jax.log_compiles():
        small, large = (kernels_of(mixed_book(size), monkeypatch) for size in (300, 3000))
    assert len(small) == 12 and large == small
    assert "Compiling" not in caplog.text


def test_each_row_is_priced_as_it_would_be_alone():
    """The reference rows have all clocks, and lives and windows that take several sizes."""
    rows = [
        r
        for r in reference.rows("discrete")
        if not r.get("of") and not (r.get("below") and r.get("above"))
    ]
    with pytest.warns(jp.BookWarning, match="expected_price"):
        priced = jp.price_book(rows)
    assert {row["clock"] for row in rows} == {"touch", "parisian", "parasian"}
    for row in priced:
        assert (row["status"], row["method"]) == ("ok", "Quadrature")
        assert abs(row["price"] - float(row["expected_price"])) <= min(1e-6, row["error"] + 1e-8)


@pytest.mark.parametrize(
    ("maturity", "window", "sizes"),
    [
        (1, "5bd", (2048, 32)),
        (8, "64bd", (2048, 64)),
        (9, "5bd", (4096, 6)),
        (1, "65bd", (2048, 96)),
        (2, "300bd", (2048, 384)),
    ],
)
def test_a_row_past_the_usual_room_gets_its_own(maturity, window, sizes):
    row = CELLS | {"type": "up out parisian call", "barrier": 125, "monitoring": "daily"}
    trades = Book([row | {"maturity": maturity, "window": window}], Settings()).trades
    terms, market = grouping.batch(trades, *next(grouping.kinds(trades, fewest=True)))
    method = batches.sized_for_books(jp.methods.Quadrature(), terms, market)
    assert (method.fixings, method.states) == sizes


def test_a_later_start_delays_the_barrier():
    """Against the mean, over the price on the start date, of the formula from then on."""
    row = CELLS | {"type": "Up-and-Out Call", "barrier": 110, "spot": 115, "expiry": "2027-06-18"}
    (priced,) = jp.price_book([row | {"start_date": "2027-03-01"}], valuation_date="2026-12-14")
    loaded = jp.load_book([row | {"start_date": "2027-03-01"}], valuation_date="2026-12-14")
    assert loaded.column("barrier").tolist() == [110]
    start, life = 77 / 365, 109 / 365
    logs = np.linspace(np.log(50), np.log(110), 2048)
    later = jp.price(
        jp.Option(jp.Call(100.0), life, knock_out=jp.Touch(above=110.0)),
        MARKET.replace(spot=np.exp(logs)),
    )
    density = norm.pdf(logs, np.log(115) + (0.04 - 0.25**2 / 2) * start, 0.25 * start**0.5)
    expected = np.exp(-0.04 * start) * np.trapezoid(density * later, logs)
    assert priced["status"] == "ok" and expected > 0.03
    assert priced["price"] == pytest.approx(expected, abs=min(2e-4, priced["error"]))


def daily(maturity, closes, exercise="european"):
    trigger = jp.Parisian(np.multiply(closes, DAY), above=110.0, monitoring=DAY)
    return jp.Option(jp.Call(100.0), maturity, knock_out=trigger, exercise=exercise)


@pytest.mark.parametrize(("exercise", "accuracy"), [("european", 1e-6), ("american", 1e-9)])
def test_traced_fixings_get_the_usual_sizes_and_a_status_beyond_it(exercise, accuracy):
    maturities, closes = np.array([0.1, 0.7, 9.0, 1.0]), np.array([2, 21, 2, 129])
    traced = jax.jit(jp.evaluate)(daily(maturities, closes, exercise), MARKET)
    assert traced.status.tolist() == [0, 0, *[jp.Status.OUT_OF_RANGE] * 2]
    assert np.isnan(traced.value[2:]).all()
    expected = jp.price(daily(maturities[:2], closes[:2], exercise), MARKET)
    np.testing.assert_allclose(traced.value[:2], expected, atol=accuracy, rtol=0)


def test_greeks_under_vmap_and_jit_need_no_method():
    options = reference.stack([daily(0.1, 2), daily(0.7, 21)])
    traced = jax.jit(jax.vmap(lambda option: jp.greeks(option, MARKET, names=["delta", "vega"])))
    found, expected = traced(options), jp.greeks(options, MARKET, names=["delta", "vega"])
    for name in ("price", "delta", "vega"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-5)


def test_a_gradient_under_jit_needs_no_method():
    option = daily(0.1, 2)
    slopes = jax.jit(jax.grad(jp.price, argnums=1))(option, MARKET)
    expected = jp.greeks(option, MARKET, names=["delta", "vega"])
    np.testing.assert_allclose(
        [slopes.spot, slopes.vol], [expected.delta, expected.vega], atol=1e-6
    )


def test_a_traced_bond_gets_the_usual_room():
    trigger = jp.MovingWindow(3, 5, above=120.0, monitoring=1 / 52)
    bond = jp.ConvertibleBond(
        face=100.0, maturity=1.0, conversion_ratio=1.0, call=jp.IssuerCall(100.0, trigger=trigger)
    )
    traced = jax.jit(jp.evaluate)(bond, MARKET)
    assert traced.status == 0
    assert traced.value == pytest.approx(float(jp.price(bond, MARKET)), abs=1e-9)
