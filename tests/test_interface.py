"""The verbs as a user meets them: broadcasting, transformations, settled states and bad input."""

import dataclasses
import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxparis as jp
from jaxparis.execution.kernels import SHARED

MARKET = jp.BlackScholes(spot=100, vol=0.2, rate=0.05, dividend_yield=0.01)
CALL = jp.Call(95)
TRACED_PRICE = jax.jit(jp.price)


def knock_out(trigger, maturity=1.0, **fields):
    return jp.Option(CALL, maturity, knock_out=trigger, **fields)


def test_one_kernel_serves_all_eight_kinds_and_all_numbers_inside():
    jp.price(knock_out(jp.Parisian(0.1, above=120)), MARKET)
    compiled = set(SHARED._kept)
    for payoff in (jp.Call(90), jp.Put(110.0), jp.Cash(np.float32(1))):
        for knock in ("knock_in", "knock_out"):
            for side in ({"above": 111}, {"below": 93.5}):
                option = jp.Option(payoff, 2, **{knock: jp.Parisian(0.03, triggered=False, **side)})
                assert jp.price(option, MARKET.replace(vol=0.4)) > 0
    assert set(SHARED._kept) == compiled


@pytest.mark.parametrize("spots", [[85.0, 119.99], [85.0, 120.0], [80.0, 100.0], [100.0, 125.0]])
def test_a_tile_prices_as_a_trace_does(spots):
    option = knock_out(jp.Parisian(0.3, above=120, below=80), rebate=2.0)
    market = MARKET.replace(spot=spots)
    np.testing.assert_allclose(jp.price(option, market), TRACED_PRICE(option, market), atol=1e-12)
    assert jp.evaluate(option, market).method == jp.methods.Laplace()


def test_a_grid_equals_its_elements():
    strikes, windows, spots = (
        np.array([90, 135]),
        np.array([0.01, 0.2, 0.6]),
        np.array([99, 130, 133, 90]),
    )

    def price(strike, window, spot):
        option = jp.Option(jp.Call(strike), 1.0, knock_out=jp.Parisian(window, above=130))
        return jp.price(option, MARKET.replace(spot=spot))

    for some in (strikes, strikes - 10):  # With a strike beyond the barrier, and without.
        singles = [[[price(k, w, s) for s in spots] for w in windows] for k in some]
        grid = price(some[:, None, None], windows[:, None], spots)
        np.testing.assert_allclose(grid, singles, rtol=0, atol=1e-11)


def test_a_long_batch_is_priced_in_chunks_like_a_short_one():
    spots = np.linspace(50, 150, 10_001)
    long, short = (
        jp.price(jp.Option(CALL, 1.0), MARKET.replace(spot=s)) for s in (spots, spots[::500])
    )
    np.testing.assert_allclose(long[::500], short, atol=1e-13)
    assert jp.price(jp.Option(CALL, 1.0), MARKET.replace(spot=[])).shape == (0,)


def test_a_long_batch_comes_back_in_order_though_like_contracts_go_together():
    draw = np.random.default_rng(0).uniform
    spots, windows = draw(100, 140, 20_000), draw(0.01, 0.5, 20_000)

    def prices(spots, windows):
        option = jp.Option(CALL, 1.0, knock_out=jp.Parisian(windows, above=120.0))
        return jp.price(option, MARKET.replace(spot=spots))

    few = prices(spots[::1250], windows[::1250])
    np.testing.assert_allclose(prices(spots, windows)[::1250], few, rtol=0, atol=1e-12)


def test_second_order_greeks_of_a_vanilla_match_their_formulas():
    option = jp.Option(CALL, 2.0)
    found = jp.greeks(option, MARKET, names=["gamma", "vanna", "volga"])
    deviation = 0.2 * np.sqrt(2)
    d1 = (np.log(100 / 95) + 0.08) / deviation + deviation / 2
    d2, density = d1 - deviation, np.exp(-0.02 - d1**2 / 2) / np.sqrt(2 * np.pi)
    assert found.gamma == pytest.approx(density / (100 * deviation))
    assert found.vanna == pytest.approx(-density * d2 / 0.2)
    assert found.volga == pytest.approx(100 * density * np.sqrt(2) * d1 * d2 / 0.2)
    assert found.delta is None
    twice = jax.grad(jax.grad(lambda s: jp.price(option, MARKET.replace(spot=s))))(100.0)
    assert twice == pytest.approx(float(found.gamma))


def test_gradients_to_the_contract_match_differences():
    def price(x):
        return jp.price(knock_out(jp.Parisian(x[0], x[1], above=x[2]), x[3], rebate=x[4]), MARKET)

    x = np.array([0.2, 0.05, 98.0, 0.9, 2.0])
    differences = [(price(x + h) - price(x - h)) / 2e-5 for h in 1e-5 * np.eye(5)]
    np.testing.assert_allclose(jax.jacfwd(price)(x), differences, rtol=1e-4)


def test_a_bad_traced_number_leaves_its_neighbours_gradients_clean():
    def total(rate, vols):
        return jnp.nansum(jp.price(jp.Option(CALL, 1.0), jp.BlackScholes(100, vols, rate)))

    dirty = jax.grad(total, (0, 1))(0.05, jnp.array([0.2, -1.0, jnp.nan]))
    clean = jax.grad(total, (0, 1))(0.05, jnp.array([0.2, 0.2, 0.2]))
    assert dirty[0] == pytest.approx(float(clean[0]) / 3)
    np.testing.assert_allclose(dirty[1], [clean[1][0], 0, 0])


@pytest.mark.parametrize(
    ("trigger", "fields", "expected"),
    [
        (jp.Touch(above=100), {}, 3.0),
        (jp.Touch(above=100), {"rebate_at": "maturity"}, 3 * np.exp(-0.05)),
        (jp.Touch(above=120, triggered=True), {}, 0.0),
        (jp.Touch(above=120, triggered=True), {"rebate_at": "maturity"}, 3 * np.exp(-0.05)),
        (jp.Parisian(0.3, 0.1 + 0.2, above=99), {}, 3.0),
        (jp.Parisian(0.1 + 0.2, 0.3, above=99), {}, 3.0),
        (jp.ParAsian(0.1, 0.1, above=120), {}, 3.0),
        (jp.Parisian(0.1, above=99), {"maturity": 0}, 5.0),
    ],
)
def test_settled_states(trigger, fields, expected):
    assert jp.price(knock_out(trigger, rebate=3, **fields), MARKET) == pytest.approx(expected)


def test_a_parisian_clock_is_zero_while_the_spot_is_inside():
    prices = [jp.price(knock_out(jp.Parisian(0.1, e, above=120)), MARKET) for e in (0, 0.05, 0.5)]
    assert prices[0] == prices[1] == prices[2]


@pytest.mark.parametrize("clock", [jp.Parisian, jp.ParAsian])
def test_a_clock_that_fills_exactly_at_maturity_fires(clock):
    """It fires on just the paths that never come back, which a down-and-out option pays on."""
    option = jp.Option(CALL, 0.3, knock_in=clock(0.4, 0.1, above=93))
    stays = jp.price(knock_out(jp.Touch(below=93), 0.3), MARKET)
    assert jp.price(option, MARKET) == pytest.approx(float(stays), abs=1e-8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: MARKET.replace(vol=[0.2, -0.3]),
            "BlackScholes.vol[1] must be zero or more, and finite, not -0.3",
        ),
        (
            lambda: MARKET.replace(spot=jnp.array([[1.0, np.nan]])),
            "spot[0, 1] must be positive and finite, not nan",
        ),
        (lambda: MARKET.replace(rate="5%"), "BlackScholes.rate must be a number"),
        (lambda: MARKET.replace(rate=None), "BlackScholes.rate must be a number"),
        (
            lambda: jp.Touch(below=[90, 120], above=110),
            "Touch.below[1] must be less than above, not 120.0",
        ),
        (
            lambda: jp.Touch(below=jp.Schedule([0, 1], [90, 120]), above=110),
            "less than above at all times",
        ),
        (lambda: jp.Parisian(0.1), "needs a barrier"),
        (
            lambda: jp.Fixings([0.1, 0.3, 0.2]),
            "Fixings.times[2] must be greater than the entry before it",
        ),
        (lambda: jp.Schedule([0, 1], [90]), "2 times and 1 values"),
        (lambda: jp.MovingWindow(4, 3, above=1, monitoring=0.1), "hits must be at most of (3)"),
        (lambda: jp.MovingWindow(2, 3, above=1), "give monitoring"),
        (
            lambda: knock_out(jp.Touch(above=1), knock_in=jp.Touch(above=1), exercise="american"),
            "at most one of knock_in and knock_out",
        ),
        (lambda: jp.Option(CALL, 1, exercise="bermudan"), "Option.exercise"),
        (lambda: jp.Option(100, 1), "Option.payoff"),
        (
            lambda: jp.price(jp.Option(jp.Call([1, 2]), 1), MARKET.replace(spot=[1, 2, 3])),
            "strike (2,), spot (3,)",
        ),
        (lambda: jp.price(MARKET, MARKET), "contract must be"),
        (lambda: jp.greeks(jp.Option(CALL, 1), MARKET, names=["charm"]), "not 'charm'"),
        (
            lambda: jp.price(knock_out(jp.Parisian(1, above=1)), MARKET, jp.methods.ClosedForm()),
            "ClosedForm cannot price a Parisian trigger; Laplace can",
        ),
        (lambda: jp.stopping_time(jp.Touch(above=1), MARKET, -1), "times must be zero or more"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        make()


def test_nodes_are_immutable_floats():
    strikes = np.array([90, 100])
    option = jp.Option(
        jp.Call(strikes), 1, knock_in=jp.MovingWindow(2, 3, "011", above=1, monitoring=0.1)
    )
    strikes[0] = -1
    assert option.payoff.strike.tolist() == [90, 100]
    assert {leaf.dtype for leaf in jax.tree.leaves(option)} == {np.dtype(float)}
    assert pickle.loads(pickle.dumps(option)) == option
    with pytest.raises(dataclasses.FrozenInstanceError):
        option.maturity = 2


def test_a_method_says_when_float64_is_off():
    with jax.enable_x64(False), pytest.raises(ValueError, match="ClosedForm needs float64"):
        jp.price(jp.Option(CALL, 1.0), MARKET)


def test_replacing_a_field_of_a_part_names_the_part():
    option = jp.Option(CALL, 1.0, knock_in=jp.Parisian(0.1, below=85.0))
    with pytest.raises(TypeError, match=r'no field window: write .*"knock_in\.window"'):
        option.replace(window=0.2)
