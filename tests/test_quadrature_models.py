"""`Quadrature` under jumps and a stochastic variance."""

import jax
import numpy as np
import pytest
import reference

import jaxparis as jp
from jaxparis.methods import MonteCarlo, Quadrature

pytestmark = pytest.mark.slow

DAY, WEEK = 1 / 252, 1 / 52
ROWS = reference.rows("models-fixings")
SPOTS = np.array([91.0, 100.0, 107.9, 108.5])


@pytest.mark.reference
@pytest.mark.parametrize("model", sorted({row["model"] for row in ROWS}))
def test_reference_rows(model):
    """A touch is a count of one, and the counting clocks share a kernel."""
    rows = [row for row in ROWS if row["model"] == model]
    terms = reference.stack([reference.as_count(reference.option(row).terms()) for row in rows])
    batch = reference.Batch(rows, terms, reference.stack([reference.market(row) for row in rows]))
    found = jp.greeks(batch.terms, batch.market, names=["delta"])
    miss = abs(found.price - batch.column("expected_price"))
    assert np.all(miss <= (1e-3 if model in ("heston", "bates") else 1e-5))
    assert np.all(miss <= found.error + batch.column("good_to"))
    assert np.nanmax(abs(found.delta - batch.column("expected_delta"))) < 2e-4


def busy_option(first):
    """Two clocks, a rebate, and weekdays that begin this soon."""
    days = np.array([day for day in range(40) if day % 7 < 5])
    closes = jp.Fixings(first + days / 365)
    either = jp.AnyOf(
        jp.Parisian(3 * DAY, 2 * DAY, above=108.0, monitoring=closes),
        jp.ParAsian(2 * DAY, below=92.0, monitoring=closes),
    )
    return jp.Option(jp.Call(98.0), first + 37.5 / 365, knock_out=either, rebate=2.0)


@pytest.mark.reference
@pytest.mark.parametrize(
    ("market", "accuracy"),
    [
        (jp.Merton(SPOTS, 0.3, 0.04, 0.01, jump_rate=0.0, jump_mean=-0.1, jump_vol=0.1), 1e-5),
        (jp.Heston(SPOTS, 0.09, 0.09, 1.0, 0.0, -0.5, 0.04, 0.01), 1e-4),
    ],
    ids=["Merton", "Heston"],
)
def test_a_degenerate_model_is_black_scholes(market, accuracy):
    option, names = busy_option(first=0.1 / 365), ["delta", "gamma", "theta"]
    found = jp.greeks(option, market, names=names)
    exact = jp.greeks(option, jp.BlackScholes(SPOTS, 0.3, 0.04, 0.01), names=names)
    np.testing.assert_allclose(found.price, exact.price, atol=accuracy, rtol=0)
    for name in ("price", *names):
        miss = abs(getattr(found, name) - getattr(exact, name))
        assert np.all(miss <= getattr(found.errors, name) + getattr(exact.errors, name)), name


@pytest.mark.reference
@pytest.mark.parametrize(
    "market",
    [
        jp.VarianceGamma(100.0, 0.03, vol=0.2, skew=-0.14, variance_rate=0.3),
        jp.Heston(100.0, 0.03, 0.05, 1.5, 0.9, -0.7, jp.RateCurve([0.1, 1.0], [0.01, 0.05])),
    ],
    ids=["VarianceGamma", "Heston"],
)
def test_a_knock_in_agrees_with_simulation(market):
    trigger = jp.MovingWindow(2, 4, below=96.0, monitoring=WEEK)
    option = jp.Option(jp.DigitalPut(101.0, 10.0), 0.25, knock_in=trigger, rebate=1.0)
    found, simulated = (jp.evaluate(option, market, m) for m in (None, MonteCarlo(2**17)))
    assert (found.method.name, found.status) == ("Quadrature", 0)
    assert abs(found.value - simulated.value) < 4 * simulated.error + found.error < 0.04


def test_a_price_without_noise_and_the_gradient_in_every_parameter():
    jumps = {"jump_rate": np.array([0.0, 1.0, 1.0 + 1e-6]), "jump_mean": -0.1, "jump_vol": 0.1}
    market = jp.Merton(100.0, np.array([0.0, 0.2, 0.2]), 0.05, **jumps)
    option = jp.Option(jp.Call(95.0), 0.25, knock_out=jp.Touch(above=110.0, monitoring=WEEK))
    method = Quadrature()
    prices, pull = jax.vjp(lambda x: jp.price(option, x, method), market)
    assert prices[0] == pytest.approx(100 - 95 * np.exp(-0.05 / 4))
    (slopes,) = pull(np.ones(3))
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(slopes))
    assert slopes.jump_rate[1] == pytest.approx(float(prices[2] - prices[1]) * 1e6, rel=1e-3)
