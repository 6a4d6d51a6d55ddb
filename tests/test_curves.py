"""Curves, local volatility and dividends, against QuantLib and against the flat formulas."""

import operator

import jax
import numpy as np
import pytest
import ql_market
import QuantLib as ql

import jaxparis as jp

pytestmark = pytest.mark.slow

DAYS = np.array([90, 180, 360])
TIMES = DAYS / 360
DATES = [ql_market.TODAY + int(days) for days in DAYS]
RATES, YIELDS, VOLS = [0.02, 0.035, 0.05], [0.03, 0.02, 0.01], [0.35, 0.27, 0.25]
SPOTS = np.array([90.0, 100.0, 115.0])
CURVES = jp.BlackScholes(
    SPOTS, jp.VolCurve(TIMES, VOLS), jp.RateCurve(TIMES, RATES), jp.RateCurve(TIMES, YIELDS)
)
TOUCH = jp.Option(jp.Call(95.0), 1.0, knock_out=jp.Touch(below=85.0), rebate=1.0)
GRID = jp.methods.FiniteDifference()


def quantlib_curve(rates):
    discounts = [1.0, *np.exp(-np.array(rates) * TIMES)]
    curve = ql.DiscountCurve([ql_market.TODAY, *DATES], discounts, ql_market.DAY_COUNT)
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def quantlib_process(spot, *local_vol):
    vol = ql.BlackVarianceCurve(ql_market.TODAY, DATES, VOLS, ql_market.DAY_COUNT)
    vol.enableExtrapolation()
    return ql.GeneralizedBlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        quantlib_curve(YIELDS),
        quantlib_curve(RATES),
        ql.BlackVolTermStructureHandle(vol),
        *local_vol,
    )


def quantlib_touch(engine):
    """QuantLib's barrier engine is of first order in the cell, so two grids are extrapolated."""
    option = ql.BarrierOption(
        ql.Barrier.DownOut, 85.0, 0.0, ql_market.payoff(1, 95), ql_market.expiry(360)
    )
    coarse, fine = (
        np.array([ql_market.value(option, engine(spot, size)) for spot in SPOTS])
        for size in (360, 720)
    )
    return 2 * fine - coarse


def test_barrier_with_curves_and_cash_dividends_agrees_with_quantlib():
    paid = ql.DividendVector([ql_market.TODAY + 120, ql_market.TODAY + 300], [2.0, 3.0])
    market = CURVES.replace(dividends=jp.Dividends([120 / 360, 300 / 360], cash=[2.0, 3.0]))
    expected = quantlib_touch(
        lambda spot, n: ql.FdBlackScholesBarrierEngine(quantlib_process(spot), paid, n, n, 2)
    )
    np.testing.assert_allclose(jp.price(TOUCH.replace(rebate=0.0), market), expected, atol=2e-3)


def test_barrier_with_local_vol_agrees_with_quantlib():
    times, spots = [0.0, 1.0], [20.0, 90.0, 110.0, 900.0]
    vols = np.array([[0.45, 0.3, 0.22, 0.2], [0.35, 0.25, 0.2, 0.2]])
    surface = ql.FixedLocalVolSurface(
        ql_market.TODAY, times, spots, ql.Matrix(vols.T.tolist()), ql_market.DAY_COUNT
    )
    surface.enableExtrapolation()

    def engine(spot, n):
        process = quantlib_process(spot, ql.LocalVolTermStructureHandle(surface))
        return ql.FdBlackScholesBarrierEngine(process, n, n, 2, ql.FdmSchemeDesc.Douglas(), True)

    market = CURVES.replace(vol=jp.LocalVol(times, spots, vols))
    found = jp.price(TOUCH.replace(rebate=0.0), market)
    np.testing.assert_allclose(found, quantlib_touch(engine), atol=2e-3)


def test_greeks_in_parallel_and_by_pillar():
    """A European vanilla sees only the totals to maturity, for which there is a formula."""
    option = jp.Option(jp.Put(100.0), 0.75)
    market = CURVES.replace(dividends=jp.Dividends([0.3], proportion=[0.04]))

    def formula(market):
        rate, time = market.rate.integral(0.75) / 0.75, 0.75
        spot = market.spot * (1 - market.dividends.proportion[0])
        vol = (market.variance(time) / time) ** 0.5
        flat = jp.BlackScholes(spot, vol, rate, rate - market.carry(time) / time)
        return jp.price(option, flat).sum()

    expected = jax.grad(formula)(market)
    found = jax.grad(lambda market: jp.price(option, market, GRID).sum())(market)
    for field in ("spot", "vol.vols", "rate.rates", "dividend_yield.rates", "dividends.proportion"):
        mine, exact = map(operator.attrgetter(field), (found, expected))
        np.testing.assert_allclose(mine, exact, atol=5e-3, rtol=1e-4, err_msg=field)
    greeks = jp.greeks(option, market, GRID, names=["vega", "rho"])
    np.testing.assert_allclose(greeks.price.sum(), formula(market), atol=2e-4)
    np.testing.assert_allclose(greeks.vega.sum(), expected.vol.vols.sum(), rtol=1e-4)
    np.testing.assert_allclose(greeks.rho.sum(), expected.rate.rates.sum(), rtol=1e-4)


def test_dirichlet_to_neumann_takes_curves():
    """Flat curves give the flat price. With no carry, a vol curve only changes the time."""
    vols = np.array([[0.25, 0.25, 0.25], [0.35, 0.27, 0.25]])[:, None]
    rates = np.array([0.04, 0.0])[:, None]
    market = jp.BlackScholes(
        SPOTS, jp.VolCurve(TIMES, vols), jp.RateCurve(TIMES, rates[..., None] * np.ones(3))
    )
    trigger = jp.Parisian(np.array([0.1, 0.0])[:, None], above=120.0)
    option = jp.Option(jp.Call(95.0), 1.0, knock_in=trigger, rebate=1.0)
    found = jp.price(option, market, jp.methods.DirichletToNeumann())
    np.testing.assert_allclose(
        found, jp.price(option, jp.BlackScholes(SPOTS, 0.25, rates)), atol=2e-3
    )


def test_flat_methods_refuse_curves():
    with pytest.raises(ValueError, match=r"ClosedForm cannot price with curves.*FiniteDifference"):
        jp.price(TOUCH, CURVES, jp.methods.ClosedForm())


def test_curves_pass_through_their_pillars_with_flat_forwards():
    np.testing.assert_allclose(CURVES.discount(TIMES), np.exp(-TIMES * RATES))
    np.testing.assert_allclose(CURVES.variance(TIMES), TIMES * np.square(VOLS))
    theirs = [quantlib_curve(RATES).discount(time) for time in (0.1, 0.7, 3.0)]
    np.testing.assert_allclose(CURVES.discount(np.array([0.1, 0.7, 3.0])), theirs)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jp.RateCurve([1.0, 0.5], [0.01, 0.02]), r"times\[1\] must be greater"),
        (lambda: jp.VolCurve([0.5, 1.0], [0.4, 0.1]), "total variance never falls"),
        (lambda: jp.LocalVol([0.0], [90.0, 110.0], [[0.2]]), "a column per spot"),
        (lambda: jp.Dividends([0.5]), "needs cash, proportion or both"),
    ],
)
def test_bad_curves_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
