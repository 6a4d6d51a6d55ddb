"""Continuous windows of an hour or so, which the grid takes as a touch a little further out."""

import jax
import numpy as np
import pytest

import jaxparis as jp

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxparis.AccuracyWarning")]

WINDOW, VOL = 1e-4, 0.2
DEPTHS = np.array([-100, -3, -0.5, 0, 0.4, 1.2, 2])
"""Beyond the barrier, in deviations over the window."""
MARKET = jp.BlackScholes(100 * np.exp(-DEPTHS * VOL * WINDOW**0.5), VOL, 0.05, 0.01)
GRID = jp.methods.FiniteDifference(nodes=100)


def call(clock=jp.Parisian, elapsed=0.0, window=WINDOW):
    return jp.Option(jp.Call(105.0), 1.0, knock_out=clock(window, elapsed, below=100.0))


@pytest.mark.parametrize("clock", [jp.Parisian, jp.ParAsian])
def test_the_price_and_the_greeks_hold_on_both_sides_of_the_barrier(clock):
    for elapsed in (0.0, 0.4 * WINDOW):
        option = call(clock, elapsed)
        found, exact = jp.greeks(option, MARKET, GRID), jp.greeks(option, MARKET)
        for name in ("price", "delta", "gamma", "vega", "rho", "theta"):
            own, right = getattr(found, name), getattr(exact, name)
            assert np.all(abs(own - right) <= getattr(found.errors, name)), name
            if name in ("price", "delta", "vega"):
                np.testing.assert_allclose(own, right, rtol=0.01, err_msg=name)


def test_a_tangent_in_the_vol_moves_the_touch():
    def price(vol):
        return jp.price(call(), MARKET.replace(vol=vol), GRID)

    vega = jax.jvp(price, (VOL,), (1.0,))[1]
    np.testing.assert_allclose(vega, jp.greeks(call(), MARKET).vega, rtol=0.01)


@pytest.mark.parametrize(
    "market",
    [
        jp.Merton(100.0, 0.1, 0.05, jump_rate=1.0, jump_mean=-0.1, jump_vol=0.15),
        jp.BlackScholes(100.0, jp.LocalVol([1.0], [95, 103, 130], [[0.3, 0.3, 0.15]]), 0.05),
    ],
    ids=["jumps", "local vol"],
)
def test_the_value_goes_on_as_the_root_of_the_window_where_ticks_end(market):
    """It is the Brownian vol at the barrier that counts, and not a typical one."""
    windows = np.array([1 / 4200, 1 / 4000])
    market = market.replace(spot=115.0)
    touch = jp.price(call(window=0.0), market)
    as_a_touch, with_ticks = (jp.price(call(window=windows), market) - touch) / windows**0.5
    assert as_a_touch == pytest.approx(with_ticks, rel=0.02)


def test_the_error_holds_the_time_value_of_a_right_that_is_about_to_lapse():
    trigger = jp.Parisian(WINDOW, above=100.0)
    option = jp.Option(jp.Put(110.0), 1.0, knock_out=trigger, exercise="american")
    market = MARKET.replace(spot=np.array([105.0, 110.0]))
    found = jp.evaluate(option, market, GRID)
    right = jp.price(jp.Option(jp.Put(110.0), WINDOW, exercise="american"), market)
    assert np.all(abs(found.value - right) <= found.error)
    assert found.status.tolist() == [jp.Status.OK, jp.Status.INACCURATE]
