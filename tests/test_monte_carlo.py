"""Monte Carlo against the reference values and against other methods, by z-scores."""

import contextlib

import jax
import numpy as np
import pytest
import reference
from conformance import MARKET, Conformance, knock_out

import jaxparis as jp
from jaxparis.methods import MonteCarlo

GREEKS = ("delta", "gamma", "vega", "rho", "theta")
QUICK = MonteCarlo(2**13, key=1)


def assert_standard_normal(z):
    """Rows share their random numbers, so the mean of their scores is held only loosely."""
    assert abs(z).max() < 4
    assert abs(z.mean()) < 0.8
    assert 0.5 < z.std() < 1.5


def worth_pricing(name, keep):
    return [r for r in reference.rows(name) if float(r["expected_price"]) > 0.01 and keep(r)]


def is_corridor(row):
    return "below" in row and "above" in row


def is_quick(row):
    return row["clock"] == "parasian" or float(row["maturity"]) < 25 * float(row["window"])


def price_scores(rows, method):
    scores = []
    for batch in reference.batches(rows):
        result = jp.evaluate(batch.terms, batch.market, method)
        scores.append((result.value - batch.column("expected_price")) / result.error)
    return np.concatenate(scores)


@pytest.mark.parametrize(("clock", "names"), [("parisian", ("delta",)), ("parasian", GREEKS)])
@pytest.mark.slow
def test_continuous_prices_and_greeks(clock, names):
    def keep(row):
        return row["clock"] == clock and "expected_delta" in row and not is_corridor(row)

    rows = worth_pricing("european", lambda row: keep(row) and is_quick(row))
    rows += worth_pricing("hard", lambda row: keep(row) and row["id"].startswith("spot-"))[-2:]
    (batch,) = reference.batches(rows)
    with pytest.warns(jp.AccuracyWarning) if "gamma" in names else contextlib.nullcontext():
        found = jp.greeks(batch.terms, batch.market, QUICK, names)
    if "gamma" in names:  # On a barrier there is none.
        assert (np.isnan(found.gamma) == np.isnan(batch.column("expected_gamma"))).all()
    for name in ("price", *names):
        miss = getattr(found, name) - batch.column(f"expected_{name}")
        z = np.asarray(miss / getattr(found.standard_error, name))
        assert_standard_normal(z[~np.isnan(batch.column(f"expected_{name}"))])


def test_corridors_and_fixings():
    rows = worth_pricing("european", lambda row: is_corridor(row) and is_quick(row))
    rows += worth_pricing("discrete", lambda r: r["clock"][:4] == "pari" and not is_corridor(r))
    assert_standard_normal(price_scores(rows, QUICK))


@pytest.mark.reference
@pytest.mark.slow
def test_moving_windows_of_real_size_and_their_history():
    (batch,) = reference.batches(reference.rows("moving-window"))
    result = jp.evaluate(batch.terms, batch.market, QUICK)
    assert np.all(abs(result.value - batch.column("expected_price")) < 4 * result.error)

    # The oldest flags drop out as fast as new ones come, so the first history never fires early.
    history = np.array([[1] * 19 + [0] * 11, [0] * 11 + [1] * 19, [0] * 10 + [1] * 20, [0] * 30])
    clock = batch.terms.watch.clock.altered(history=history * 1.0, hits=np.full(4, 20.0))
    first = jax.tree.map(lambda x: np.repeat(x[:1], 4, 0), (batch.terms, batch.market))
    terms = first[0].altered(maturity=np.full(4, 10 / 252))
    terms = terms.altered(watch=terms.watch.altered(clock=clock))
    market = first[1].altered(spot=np.full(4, 160.0))
    vanilla = jp.price(jp.Option(jp.Call(100.0), 10 / 252), jp.BlackScholes(160.0, 0.3, 0.03))
    np.testing.assert_allclose(jp.price(terms, market, QUICK), [vanilla, 0, 0, vanilla], atol=1e-6)


def test_grad_is_unbiased_in_every_number():
    """From beyond the barrier, with a running clock and a rebate, against bumps of `Laplace`."""
    trigger = jp.Parisian(0.15, elapsed=0.05, above=120.0)
    option, market = knock_out(trigger, rebate=2.0), MARKET.replace(spot=122.0)
    leaves, structure = jax.tree.flatten((option, market))
    bumps = 1e-5 * np.eye(len(leaves))[:, None, :] * np.array([[1], [-1]])
    is_flag = np.array([leaf is trigger.triggered for leaf in leaves])
    bumps[is_flag] = 0
    moved = [leaf + bump for leaf, bump in zip(leaves, bumps, strict=True)]
    prices = jp.price(*jax.tree.unflatten(structure, moved))
    expected = (prices[0] - prices[1]) / 2e-5

    @jax.jit
    def slopes(seed):
        method = MonteCarlo(2**11, seed)
        return jax.grad(lambda x: jp.price(*x, method))((option, market))

    found = np.array([jax.tree.leaves(slopes(seed)) for seed in range(16)])
    error = found.std(0, ddof=1) / 4
    assert np.all(abs(found.mean(0) - expected) <= 4.5 * error + 1e-9)
    assert np.all(error <= 0.03 * abs(expected) + 0.07)


def test_decided_and_still_cases_and_rebates():
    cases = np.array(
        [  # spot, vol, rate, maturity, window, elapsed, triggered
            (100, 0.0, 0.3, 0.75, 0.05, 0.0, 0),
            (125, 0.0, 0.04, 0.75, 0.05, 0.01, 0),
            (115, 0.0, 0.0, 0.75, 0.05, 0.0, 0),
            (100, 0.25, 0.04, 0.0, 0.05, 0.0, 0),
            (125, 0.25, 0.2, 0.75, 0.05, 0.05, 0),
            (100, 0.25, 0.2, 0.75, 0.05, 0.0, 1),
            (100, 0.25, 0.2, 0.75, 0.0, 0.0, 0),
            (115, 0.25, 0.2, 0.75, 0.05, 0.0, 0),
        ]
    )
    spot, vol, rate, maturity, window, elapsed, triggered = cases.T
    market = jp.BlackScholes(spot, vol, rate)
    trigger = jp.ParAsian(window, elapsed, above=115.0, triggered=triggered)
    option = jp.Option(jp.Call(95.0), maturity, knock_out=trigger, rebate=20.0)
    result = jp.evaluate(option, market, QUICK)
    assert np.all(abs(result.value - jp.price(option, market)) <= 4 * result.error + 1e-9)
    assert np.all(result.error[:6] < 1e-9)


def test_a_parasian_rebate_is_dated_without_bias():
    option = jp.Option(jp.Call(500.0), 6.0, knock_out=jp.ParAsian(1.2, above=103.0), rebate=5.0)
    market = jp.BlackScholes(100.0, np.geomspace(0.002, 0.05, 8), 0.12, 0.05)
    result = jp.evaluate(option, market, QUICK)
    assert np.all(abs(result.value - jp.price(option, market)) <= np.minimum(3e-3, result.error))


def test_a_drift_does_not_step_over_a_corridor():
    """The path takes 0.4 of the year to cross, so the clock counts 0.6."""
    trigger = jp.ParAsian(np.array([0.5, 0.7]), below=100 * np.exp(0.02), above=100 * np.exp(0.06))
    option = jp.Option(jp.Cash(1.0), 1.0, knock_in=trigger)
    found = jp.price(option, jp.BlackScholes(100.0, np.array([[0.0], [0.002]]), 0.1), QUICK)
    np.testing.assert_allclose(found, [[np.exp(-0.1), 0]] * 2, atol=1e-6)


def test_schedules_curves_and_dividends():
    market = jp.BlackScholes(
        100.0,
        jp.VolCurve([0.3, 1.0], [0.3, 0.25]),
        jp.RateCurve([0.5, 1.0], [0.02, 0.05]),
        dividends=jp.Dividends([0.33], cash=[3.0], proportion=[0.01]),
    )
    option = knock_out(jp.Parisian(0.05, above=jp.Schedule([0.1, 0.4, 0.6], [115, 125, np.inf])))
    result = jp.evaluate(option, market, MonteCarlo(2**15))
    assert abs(result.value - 4.7345) < 4 * result.error  # From `FiniteDifference`.


def test_a_grid_shares_its_paths_whatever_the_chunk():
    trigger = jp.Parisian(np.array([1, 2, 3]) / 12, above=115.0, monitoring=1 / 12)
    option = jp.Option(jp.Call(np.linspace(80, 110, 7)[:, None]), 1.0, knock_out=trigger)
    market = MARKET.replace(vol=np.array([0.2, 0.3])[:, None, None])
    grid = jp.price(option, market, MonteCarlo(3000, jax.random.key(7), chunk=256))
    assert grid.shape == (2, 7, 3)
    assert np.all(np.diff(grid, axis=1) < 0)
    one = jp.Option(jp.Call(85.0), 1.0, knock_out=trigger.replace(window=3 / 12))
    alone = [
        jp.price(one, MARKET.replace(vol=0.3), MonteCarlo(3000, key, chunk=1280))
        for key in (7, jax.random.PRNGKey(7), 8)
    ]
    np.testing.assert_allclose(alone[:2], grid[1, 1, 2], rtol=1e-10)
    assert abs(alone[2] - alone[0]) > 1e-6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"paths": 0}, "paths must be"),
        ({"paths": 2**40}, "paths must be"),
        ({"chunk": 2**30}, "chunk must be"),
        ({"key": "seed"}, "key must be"),
        ({"step": -1.0}, "step must be"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        MonteCarlo(**settings)


def test_a_strike_that_no_path_reaches_still_has_an_error():
    option, market = jp.Option(jp.Call(107.8), 2.35), jp.BlackScholes(100.0, 0.0218, -0.021, 0.005)
    result, exact = (
        jp.evaluate(option, market, jp.methods.MonteCarlo(1024)),
        jp.price(option, market),
    )
    assert exact > 1e-5 and abs(result.value - exact) <= result.error < 0.01


def test_too_many_steps_are_refused():
    with pytest.raises(ValueError, match="at most 1,000,000 steps"):
        jp.price(knock_out(jp.Parisian(1e-9, above=120.0)), MARKET, QUICK)


class TestMonteCarlo(Conformance):
    method, truth = MonteCarlo(2**14), jp.methods.Quadrature()
    option = knock_out(jp.MovingWindow(2, 3, history="01", above=120.0, monitoring=1 / 12))
    refuses = knock_out(jp.Touch(above=125.0), exercise="american")
    accuracy, delta_accuracy, error_multiple = 0.15, 0.03, 4
