"""Digitals, asset-or-nothings and a user's own payoff, from Python and in a book."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
import reference
from honesty import WORST
from scipy.stats import norm

import jaxparis as jp
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings
from jaxparis.methods import FiniteDifference, MonteCarlo
from jaxparis.numerics.pytree import number

MARKET = jp.BlackScholes(100.0, 0.25, 0.04, 0.01)
STRIKES = np.array([85.0, 100.0, 110.0, 117.0])
PAYOFFS = (jp.DigitalCall, jp.DigitalPut, jp.AssetCall, jp.AssetPut)
CELLS = {"maturity": 1, "spot": 100, "vol": 0.25, "rate": 0.04, "dividend_yield": 0.01}


def binaries(strikes=STRIKES, **clauses):
    """The four payoffs on a first axis, as one batch."""
    options = [jp.Option(payoff(strikes), 1.0, **clauses).terms() for payoff in PAYOFFS]
    return jax.tree.map(
        lambda *x: np.stack([np.broadcast_to(y, strikes.shape) for y in x]), *options
    )


def from_calls_and_puts(market=MARKET, **clauses):
    """The same from the vanillas' slopes in the strike, which need no payoff with a jump."""
    found = []
    for payoff in (jp.Call, jp.Put):

        def price(strikes, payoff=payoff):
            return jp.price(jp.Option(payoff(strikes), 1.0, **clauses), market)

        value, slope = jax.jvp(price, (STRIKES,), (np.ones(4),))
        found.append((-payoff.sign * slope, payoff.sign * (value - STRIKES * slope)))
    return np.array([x for pair in zip(*found, strict=True) for x in pair])


@pytest.mark.reference
def test_the_reference_digitals_are_a_book():
    with pytest.warns(jp.BookWarning, match="not read: 'expected_price'"):
        priced = jp.price_book(reference.DATA / "digitals.csv")
    assert set(priced["status"]) == {"ok"} and set(priced["method"]) == {"Laplace"}
    np.testing.assert_allclose(priced["price"], priced["expected_price"], atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    ("clauses", "method"),
    [
        ({"knock_in": jp.Parisian(0.1, 0.04, below=101.0, above=115.0)}, "Laplace"),
        ({"knock_out": jp.ParAsian(0.1, above=110.0)}, "Laplace"),
        ({"knock_out": jp.Parisian(2 / 12, above=112.0, monitoring=1 / 12)}, "Quadrature"),
    ],
)
@pytest.mark.slow
def test_binaries_are_slopes_of_calls_and_puts(clauses, method):
    result = jp.evaluate(binaries(**clauses), MARKET)
    assert result.method.name == method and not result.status.any()
    np.testing.assert_allclose(result.value, from_calls_and_puts(**clauses), atol=2e-6, rtol=0)


def quantlib(option, engine):
    today, days = ql.Date(15, 1, 2025), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    yields = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, days)) for x in (0.01, 0.04))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, days))
    option = option(today + 360)
    option.setPricingEngine(
        engine(ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *yields, vol))
    )
    return option.NPV()


@pytest.mark.parametrize(
    ("kind", "level", "knock"),
    [("UpOut", 112.0, "knock_out"), ("UpIn", 112.0, "knock_in"), ("DownIn", 90.0, "knock_in")],
)
def test_binary_barriers_agree_with_quantlib(kind, level, knock):
    def expected(payoff):
        def option(expiry):
            exercise = ql.AmericanExercise(expiry - 360, expiry, True)
            return ql.BarrierOption(getattr(ql.Barrier, kind), level, 0.0, payoff, exercise)

        return quantlib(option, ql.AnalyticBinaryBarrierEngine)

    sides = (ql.Option.Call, ql.Option.Put)
    payoffs = [[ql.CashOrNothingPayoff(side, k, 1.0) for k in STRIKES] for side in sides]
    payoffs += [[ql.AssetOrNothingPayoff(side, k) for k in STRIKES] for side in sides]
    touch = jp.Touch(**{"above" if level > 100 else "below": level})
    found = jp.price(binaries(**{knock: touch}), MARKET)
    np.testing.assert_allclose(found, [[*map(expected, row)] for row in payoffs], atol=1e-9)


def test_a_knock_in_with_a_knock_out_agrees_with_quantlibs_double_barriers():
    """Up and not out, less not out on either side."""

    def no_touch(below, above):
        def option(expiry):
            cash = ql.CashOrNothingPayoff(ql.Option.Call, 0.0, 10.0)
            kind, exercise = ql.DoubleBarrier.KnockOut, ql.EuropeanExercise(expiry)
            return ql.DoubleBarrierOption(kind, below, above, 0.0, cash, exercise)

        return quantlib(option, ql.AnalyticDoubleBarrierBinaryEngine)

    option = jp.Option(jp.Cash(10.0), 1.0, jp.Touch(above=115.0), jp.Touch(below=80.0))
    result = jp.evaluate(option, MARKET)
    assert result.method.name == "ClosedForm"
    assert result.value == pytest.approx(no_touch(80, 700) - no_touch(80, 115), abs=1e-8)


def test_the_grid_prices_binaries_within_its_error():
    terms = binaries(knock_out=jp.Touch(above=112.0))
    result, exact = jp.evaluate(terms, MARKET, FiniteDifference()), jp.price(terms, MARKET)
    assert not result.status.any()
    assert np.all(abs(result.value - exact) <= np.minimum(result.error, 3e-5 * terms.scale(100)))


class Collar(jp.Payoff):
    """The price less 100, with a bonus above `high`: it jumps, and may be negative."""

    high: float = number()

    def __call__(self, spot):
        return spot - 100 + jnp.where(spot > self.high, 10.0, 0.0)

    def breaks(self):
        return (self.high,)


class Square(jp.Payoff):
    def __call__(self, spot):
        return spot**2 / 100


def collar_by_formulas(high, market, **clauses):
    parts = ((1, jp.AssetCall(0.0)), (-100, jp.DigitalCall(0.0)), (10, jp.DigitalCall(high)))
    found = [jp.greeks(jp.Option(x, 1.0, **clauses), market, names=["delta"]) for _, x in parts]
    return (sum(w * x[i] for (w, _), x in zip(parts, found, strict=True)) for i in (0, 1))


@pytest.mark.parametrize("payoff", [jp.DigitalCall, Collar])
@pytest.mark.slow
def test_a_jump_on_the_level_of_the_last_fixing_is_counted_once(payoff):
    strikes = np.array([104.0, 104.05, 103.9])
    clause = {"knock_out": jp.Touch(above=104.0, monitoring=0.125)}
    found = jp.evaluate(jp.Option(payoff(strikes), 1.0, **clause), MARKET, FiniteDifference())
    if payoff is Collar:
        exact, _ = collar_by_formulas(strikes, MARKET, **clause)
    else:
        exact = jp.price(jp.Option(payoff(strikes), 1.0, **clause), MARKET)
    assert np.all(abs(found.value - exact) <= WORST * found.error) and not found.status.any()


def test_a_users_payoff_goes_to_the_grid():
    clause, market = {"knock_out": jp.Touch(below=80.0)}, MARKET.replace(spot=[85.0, 100.0, 400.0])
    found = jp.greeks(jp.Option(Collar(108.0), 1.0, **clause), market, names=["delta"])
    price, delta = collar_by_formulas(108.0, market, **clause)
    assert not found.status.any() and np.all(abs(found.price - price) <= found.error)
    np.testing.assert_allclose([found.price, found.delta], [price, delta], atol=1e-3, rtol=0)


def test_the_grid_sees_a_declared_jump_move():
    slope = jax.grad(lambda high: jp.price(jp.Option(Collar(high), 1.0), MARKET))(108.0)
    d = (np.log(100 / 108) + 0.03) / 0.25 - 0.125
    assert slope == pytest.approx(-10 * np.exp(-0.04) * norm.pdf(d) / (108 * 0.25), rel=2e-3)


def test_a_users_payoff_need_not_be_linear_anywhere():
    spots = np.array([1.0, 100.0, 1e4])
    result = jp.evaluate(jp.Option(Square(), 1.0), MARKET.replace(spot=spots))
    assert result.method.name == "FiniteDifference" and not result.status.any()
    np.testing.assert_allclose(result.value, spots**2 / 100 * np.exp(0.02 + 0.25**2), rtol=1e-5)


@pytest.mark.parametrize("payoff", [jp.DigitalCall(108.0, 10.0), Collar(108.0)], ids=repr)
def test_simulated_deltas_see_the_jump(payoff):
    found = jp.greeks(jp.Option(payoff, 1.0), MARKET, MonteCarlo(2**16), names=["delta"])
    d = (np.log(100 / 108) + 0.03) / 0.25 - 0.125
    price, delta = 10 * np.exp(-0.04) * np.array([norm.cdf(d), norm.pdf(d) / 25])
    if isinstance(payoff, Collar):
        price, delta = price + 100 * (np.exp(-0.01) - np.exp(-0.04)), delta + np.exp(-0.01)
    assert abs(found.price - price) < 4 * found.error < 0.05
    assert abs(found.delta - delta) < 4 * found.standard_error.delta < 0.01


@pytest.mark.parametrize(
    ("option", "method", "message"),
    [
        (jp.Option(jp.DigitalPut(90), 1, exercise="american"), None, "a payoff that jumps"),
        (jp.Option(jp.AssetCall(90), 1), jp.methods.Reflection(), "jumps; ClosedForm can"),
        (jp.Option(Square(), 1), jp.methods.ClosedForm(), "Square payoff; FiniteDifference can"),
    ],
)
def test_a_method_that_cannot_take_a_payoff_says_so(option, method, message):
    with pytest.raises(ValueError, match=message):
        jp.price(option, MARKET, method)


def test_a_book_names_its_binaries_as_a_desk_does():
    up, cash = jp.Touch(above=112.0), jp.Cash(7.0)
    trades = [
        ({"type": "Digital Call", "strike": 105}, jp.Option(jp.DigitalCall(105), 1)),
        ({"type": "Binary Put", "strike": 95, "amount": 7}, jp.Option(jp.DigitalPut(95, 7), 1)),
        ({"type": "Asset-or-Nothing Put", "strike": 95}, jp.Option(jp.AssetPut(95), 1)),
        ({"type": "Put", "strike": 95, "amount": "a lot"}, jp.Option(jp.Put(95), 1)),
        ({"type": "One Touch", "above": 112, "amount": 7}, jp.Option(cash, 1, knock_in=up)),
        ({"type": "No Touch", "above": 112, "strike": 7}, jp.Option(cash, 1, knock_out=up)),
        (
            {"type": "One Touch", "above": 112, "amount": 7, "rebate_at": "hit"},
            jp.Option(jp.Cash(0), 1, knock_out=up, rebate=7),
        ),
        (
            {"type": "Double No Touch", "below": 80, "above": 112, "amount": 7},
            jp.Option(cash, 1, knock_out=up.replace(below=80)),
        ),
        (
            {"type": "Up-and-Out One Touch Call", "strike": 95, "above": 112},
            jp.Option(jp.Call(95), 1, knock_out=up),
        ),
    ]
    with pytest.warns(jp.BookWarning, match="amount"):
        priced = jp.price_book([CELLS | cells for cells, _ in trades])
    assert {row["status"] for row in priced} == {"ok"}
    expected = [jp.price(option, MARKET) for _, option in trades]
    np.testing.assert_allclose([row["price"] for row in priced], expected, rtol=1e-12)


def test_an_amount_beside_calls_and_puts_is_not_read():
    book = Book([CELLS | {"type": "Call", "strike": 95, "Amount": 1e6}], Settings())
    assert book.report().unread == ["Amount"]


def test_a_portfolio_gives_cash_its_amount_as_the_strike():
    rows = [CELLS | {"type": kind, "strike": 95} for kind in ("Cash", "Call")]
    portfolio = jp.load_book(rows)
    assert portfolio.column("strike").tolist() == [95, 95]
    d = (np.log(100 / 95) + 0.03) / 0.25 - 0.125
    slopes = jax.grad(jp.Portfolio.value)(portfolio).column("strike")
    np.testing.assert_allclose(slopes, np.exp(-0.04) * np.array([1, -norm.cdf(d)]))
