"""Continuous clocks and early exercise under the models, against independent values."""

import csv
from pathlib import Path

import conformance
import jax
import mpmath
import numpy as np
import pytest
import ql_market
import QuantLib as ql
from conformance import Conformance, knock_out
from model_samples import CARRY, MODELS

import jaxparis as jp
from jaxparis.methods import FiniteDifference, MarkovChain, MonteCarlo

pytestmark = pytest.mark.slow

with (Path(__file__).parent / "data" / "models-continuous.csv").open() as file:
    ROWS = list(csv.DictReader(file))
SPOTS = np.array([88.0, 100.0, 112.0])
LOGNORMAL = jp.BlackScholes(SPOTS, 0.25, 0.03, 0.01)
NO_JUMPS = MODELS["merton"].replace(spot=SPOTS, vol=0.25, jump_rate=0.0)
SMALL = MarkovChain(nodes=96, steps=32, clock_steps=16, variances=13)


def assert_agrees(option, market, expected, within, method=None, slack=0.0):
    result = jp.evaluate(option, market, method)
    miss = abs(result.value - np.asarray(expected))
    assert result.method.name == "MarkovChain" and not result.status.any()
    assert np.all(miss < within), miss
    assert np.all(miss < 3 * result.error + slack), (miss, result.error)


@pytest.mark.reference
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["id"])
def test_references(row):
    model, payoff = (getattr(jp, row[name].title()) for name in ("model", "payoff"))
    market = model(**{name: np.array(row[name], float) for name in MODELS[row["model"]].ranges()})
    level = {side: float(row[side]) for side in ("below", "above") if row[side]}
    trigger = jp.Parisian(float(row["window"]), **level)
    option = jp.Option(payoff(float(row["strike"])), float(row["maturity"]), knock_in=trigger)
    market = market.replace(spot=np.full(3, market.spot))
    assert_agrees(option, market, float(row["expected_price"]), 2e-4, slack=float(row["good_to"]))


@pytest.mark.parametrize("clock", [jp.Parisian, jp.ParAsian])
@pytest.mark.parametrize(
    ("window", "elapsed"), [(0.0, 0.0), (0.004, 0.0), (0.1, 0.07), (0.8, 0.1), (1.2, 0.9)]
)
def test_without_jumps_a_running_clock_is_black_scholes(clock, window, elapsed):
    trigger = clock(window, elapsed, above=110.0)
    option = jp.Option(jp.Call(100.0), 1.0, knock_out=trigger, rebate=2.0)
    assert_agrees(option, NO_JUMPS, jp.price(option, LOGNORMAL), 5e-4)


def test_greeks_of_a_digital_in_a_corridor():
    trigger = jp.ParAsian(0.1, 0.03, below=90.0, above=115.0)
    option = jp.Option(jp.DigitalCall(95.0, 10.0), 0.5, knock_in=trigger)
    found, expected = (jp.greeks(option, market) for market in (NO_JUMPS, LOGNORMAL))
    for name in ("price", "delta", "gamma", "vega", "rho", "theta"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 2e-3, 2e-4)


@pytest.mark.parametrize(
    ("trigger", "changes"),
    [
        ({"knock_out": jp.Parisian(0.05, below=90.0)}, {}),
        ({"knock_in": jp.Parisian(0.05, above=110.0)}, {}),
        (
            {"knock_out": jp.ParAsian(0.05, above=110.0)},
            {"rate": jp.RateCurve([0.3, 1], [0.03, 0.045])},
        ),
        ({"knock_out": jp.Touch(above=115.0)}, {"dividends": jp.Dividends([0.4], [3.0])}),
        ({"knock_in": jp.Parisian(3 / 52, below=92.0, monitoring=1 / 52)}, {}),
    ],
    ids=["parisian out", "parisian in", "parasian on a curve", "touch with a dividend", "weekly"],
)
def test_without_jumps_an_american_is_the_grids(trigger, changes):
    option = jp.Option(jp.Put(100.0), 1.0, exercise="american", **trigger)
    grid = jp.evaluate(option, LOGNORMAL.replace(**changes), FiniteDifference())
    assert_agrees(option, NO_JUMPS.replace(**changes), grid.value, 2e-3, slack=grid.error)


def test_the_error_shows_an_exercise_region_that_opens_all_at_once():
    option = jp.Option(jp.Put(100.0), 1.0, None, jp.ParAsian(0.05, above=110.0), "american")
    market = NO_JUMPS.replace(rate=jp.RateCurve([0.3, 1], [0.0, 0.05]))
    # By FFT with 400 and 800 dates for the clock and for exercise, extrapolated.
    assert_agrees(option, market, [14.9248, 7.4338, 1.6369], 4e-3)


@pytest.mark.parametrize("name", ["merton", "kou"])
def test_an_american_put_is_the_limit_of_bermudans(name):
    market = MODELS[name].replace(spot=SPOTS, rate=0.06)
    logs = np.linspace(-4, 4, 2**13, endpoint=False)
    u, pays = 2 * np.pi * np.fft.rfftfreq(2**13, 8 / 2**13), np.maximum(100 - 100 * np.exp(logs), 0)
    yearly = np.asarray(market.log_characteristic(u + 0j, 1.0)) + 0.05j * u - 0.06

    def bermudan(dates):
        values, step = pays, np.exp(yearly / dates)
        for _ in range(dates):
            values = np.maximum(np.fft.irfft(np.fft.rfft(values) * step), pays)
        return np.interp(np.log(SPOTS / 100), logs, values)

    option = jp.Option(jp.Put(100.0), 1.0, exercise="american")
    assert_agrees(option, market, 2 * bermudan(512) - bermudan(256), 3e-4, slack=1e-4)


def test_quantlibs_heston_grids():
    flat = ql_market.process(100.0, 0.2, 0.03, 0.01)
    curves = flat.riskFreeRate(), flat.dividendYield(), flat.stateVariable()
    model = ql.HestonModel(ql.HestonProcess(*curves, 0.04, 2.0, 0.06, 0.4, -0.7))
    market, put = MODELS["heston"].replace(vol_of_vol=0.4), ql_market.payoff(-1, 100.0)

    def converged(option, engine, order):
        coarse, fine = (ql_market.value(option, engine(model, n, 2 * n, n // 2)) for n in (50, 100))
        return fine + (fine - coarse) / (2**order - 1)

    american = ql.VanillaOption(put, ql.AmericanExercise(ql_market.TODAY, ql_market.TODAY + 360))
    expected = converged(american, ql.FdHestonVanillaEngine, 1.2)
    option = jp.Option(jp.Put(100.0), 1.0, exercise="american")
    assert_agrees(option, market, expected, 2e-3, slack=1e-3)
    barrier = ql.BarrierOption(ql.Barrier.UpOut, 115.0, 1.0, put, ql_market.expiry(360))
    expected = converged(barrier, ql.FdHestonBarrierEngine, 1)
    option = jp.Option(jp.Put(100.0), 1.0, knock_out=jp.Touch(above=115.0), rebate=1.0)
    assert_agrees(option, market, expected, 3e-3, slack=2e-3)


@pytest.mark.parametrize(
    ("name", "trigger"),
    [
        ("heston", jp.Parisian(0.06, 0.02, above=110.0)),
        ("bates", jp.ParAsian(0.06, 0.02, below=90.0)),
        ("nig", jp.Parisian(0.06, 0.02, below=90.0)),
        ("gamma", jp.ParAsian(0.06, below=90.0)),
    ],
)
@pytest.mark.wide
def test_simulation_agrees(name, trigger):
    option = jp.Option(jp.Call(95.0), 0.25, knock_out=trigger)
    market = MODELS[name].replace(spot=SPOTS)
    chain = jp.evaluate(option, market, SMALL)
    simulated = jp.evaluate(option, market, MonteCarlo(2**14, step=1 / 1000))
    miss = abs(chain.value - simulated.value)
    assert np.all(miss < 4 * simulated.error + chain.error), (miss, simulated.error)
    assert np.all(chain.error < 0.02), chain.error


def test_a_continuous_window_with_a_dividend_agrees_with_simulation():
    market = jp.Merton(**CARRY, vol=0.2, jump_rate=1, jump_mean=0, jump_vol=0.1)
    market = market.replace(dividends=jp.Dividends([0.25], [3.0]))
    option = jp.Option(jp.Call(100.0), 0.5, knock_out=jp.Parisian(0.1, above=110.0))
    simulated = jp.evaluate(option, market, MonteCarlo(2**16))
    assert_agrees(option, market, simulated.value, 4 * simulated.error, slack=4 * simulated.error)


def chance_to_touch(market, distance, maturity):
    """Kou and Wang, "First Passage Times of a Jump Diffusion Process", for a log level above."""
    up, down, chance = 1 / market.up_mean, 1 / market.down_mean, market.up_probability
    rate, half = market.jump_rate, market.vol**2 / 2
    mean_jump = chance * up / (up - 1) + (1 - chance) * down / (down + 1) - 1
    drift = market.rate - market.dividend_yield - half - rate * mean_jump
    x = np.polynomial.Polynomial([0, 1])
    poles = (up - x) * (down + x)
    jumps = chance * up * (down + x) + (1 - chance) * down * (up - x)

    def transform(s):
        fixed = ((half * x**2 + drift * x - rate) * poles + rate * jumps).coef
        powers = [a - s * b for a, b in zip(fixed, [*poles.coef, 0, 0], strict=True)]
        roots = mpmath.polyroots(powers[::-1], maxsteps=200, extraprec=100)
        near, far = sorted(roots, key=mpmath.re)[2:]
        terms = (up - near) * far * mpmath.exp(-distance * near)
        terms += (far - up) * near * mpmath.exp(-distance * far)
        return terms / (up * (far - near)) / s

    return float(mpmath.invertlaplace(transform, maturity, method="cohen"))


class TestMarkovChain(Conformance):
    method, market = SMALL, MODELS["kou"].replace(spot=conformance.SPOTS)
    option = jp.Option(jp.Cash(10.0), 0.75, knock_out=jp.Touch(above=115.0))
    refuses = knock_out(jp.MovingWindow(20, 200, above=105.0, monitoring=1 / 252))
    accuracy, delta_accuracy = 2e-3, 1e-3

    @property
    def truth(self):
        market = jax.tree.map(float, self.market.replace(spot=1.0))
        chances = [
            chance_to_touch(market, np.log(115 / x), 0.75) for x in self.market.spot.tolist()
        ]
        return 10 * np.exp(-0.03 * 0.75) * (1 - np.array(chances))


def test_the_grid_reaches_as_far_as_several_small_jumps_do():
    """One jump cannot carry the spot to the strike, but a few can."""
    market = jp.Merton(100.0, 0.046, 0.11, 0.01, jump_rate=3.7, jump_mean=-0.037, jump_vol=0.04)
    option = jp.Option(jp.DigitalPut(np.array([60.0, 65.0, 70.0]), 100.0), 0.26)
    assert_agrees(option, market, jp.price(option, market), 5e-4, MarkovChain())


def test_the_error_covers_a_drift_that_outruns_a_faint_diffusion():
    sizes = {"up_probability": 0.0866, "up_mean": 0.163, "down_mean": 0.2115}
    market = jp.Kou(SPOTS, 0.0404, -0.0054, vol=0.0743, jump_rate=2.4025, **sizes)
    trigger = jp.Parisian(1.0373, below=93.39, monitoring=0.3313)
    option = jp.Option(jp.DigitalPut(112.34, 100.0), 1.7042, knock_out=trigger, rebate=5.0)
    result = jp.evaluate(option, market, MarkovChain())
    assert np.all(abs(result.value - jp.price(option, market)) < result.error)
