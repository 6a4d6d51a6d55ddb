"""A derivative that cannot be had is NaN, in its own element and no other."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import OPTIMIZED

import jaxparis as jp
from jaxparis.methods import MonteCarlo
from jaxparis.numerics.undefined import undefined

DAY = 1 / 252
CALL, FLAT = jp.Option(jp.Call(100.0), 1.0), jp.BlackScholes(100.0, 0.2, 0.05)
VOLS = np.array([0.2, -0.2, 0.3])


def at_vols(vols, spot=100.0):
    return jp.price(CALL, FLAT.altered(spot=spot, vol=vols))


def daily(closes):
    trigger = jp.Parisian(closes * DAY, above=120.0, monitoring=DAY)
    return CALL.replace(knock_out=trigger)


@pytest.mark.parametrize("options", [None, OPTIMIZED])
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_the_overflow_is_nan_however_it_is_compiled(mode, options):
    slopes = mode(lambda x: undefined(x < 0, x))
    found = jax.jit(slopes).lower(VOLS).compile(options)(VOLS)
    np.testing.assert_array_equal(found, np.diag([0, np.nan, 0]))


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_a_bad_vol_has_no_slope_and_spoils_no_other(mode):
    vegas = jp.greeks(CALL, FLAT.replace(vol=abs(VOLS)), names="vega").vega
    expected = np.diag(np.where(VOLS > 0, vegas, np.nan))
    np.testing.assert_allclose(mode(at_vols)(VOLS), expected, rtol=1e-9)
    deltas = mode(at_vols, 1)(VOLS, 100.0)
    np.testing.assert_array_equal(np.isnan(deltas), VOLS < 0)


def test_nor_has_it_a_curvature():
    found = np.diag(jax.hessian(lambda x: at_vols(x).sum())(VOLS))
    np.testing.assert_array_equal(np.isnan(found), VOLS < 0)


def test_a_sum_that_leaves_the_bad_element_out_has_its_slope():
    found = jax.grad(lambda spot: jnp.nansum(at_vols(VOLS, spot)))(100.0)
    expected = jp.greeks(CALL, FLAT.replace(vol=[0.2, 0.3]), names="delta").delta.sum()
    assert found == pytest.approx(expected)


def test_a_traced_window_of_half_a_year_has_its_delta_and_a_longer_one_none():
    slope = jax.jit(jax.grad(lambda spot, option: jp.price(option, FLAT.replace(spot=spot))))
    for closes in (90, 126):
        expected = jp.greeks(daily(closes), FLAT, names="delta").delta
        assert slope(100.0, daily(closes)) == pytest.approx(expected, abs=1e-6)
    assert np.isnan(slope(100.0, daily(200)))


def test_a_price_that_no_vol_gives_has_no_slope():
    slopes = jax.grad(lambda x: jp.implied_vol(CALL, FLAT, x).vols[:, 0].sum())
    np.testing.assert_array_equal(np.isnan(slopes(np.array([10.0, 1.0]))), [False, True])


TOUCH = jp.Option(jp.Call(100.0), 0.1, knock_out=jp.Touch(above=110.0, monitoring=0.02))
JUMPS = {"jump_rate": 3.0, "jump_mean": 0.02, "jump_vol": 0.05}


@pytest.mark.slow
@pytest.mark.parametrize(
    "market",
    [
        jp.Heston(100.0, 0.04, 0.04, 2.0, 0.5, [-1.0, -0.7], 0.03),
        jp.Merton(100.0, [0.0, 0.2], 0.03, **JUMPS),
    ],
    ids=["correlation", "jumps"],
)
def test_a_simulation_without_a_normal_has_a_price_and_no_greeks(market):
    with pytest.warns(jp.AccuracyWarning):
        found = jp.greeks(TOUCH, market, MonteCarlo(2**12), names="delta")
    assert np.isfinite(found.price).all()
    assert np.isnan(found.delta).tolist() == [True, False]
    assert found.status.tolist() == [jp.Status.INACCURATE, jp.Status.OK]


@pytest.mark.slow
def test_a_simulated_gamma_on_a_continuous_barrier_is_nan():
    option = jp.Option(jp.Call(100.0), 0.25, knock_out=jp.Parisian(0.05, above=110.0))
    with pytest.warns(jp.AccuracyWarning):
        found = jp.greeks(
            option, FLAT.replace(spot=[110.0, 105.0]), MonteCarlo(2**12), ("delta", "gamma")
        )
    assert np.isfinite(found.delta).all() and np.isnan(found.gamma).tolist() == [True, False]
