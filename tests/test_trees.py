"""The trees' conformance, Greeks, special cases and refusals."""

import jax
import numpy as np
import pytest
import reference
from conformance import MARKET, SPOTS, Conformance, knock_out

import jaxparis as jp
from jaxparis import methods

PARISIAN = knock_out(jp.Parisian(0.1, 0.02, above=106.0), rebate=1.0)
PARASIAN = knock_out(jp.ParAsian(0.1, 0.02, below=96.0), rebate=1.0)
TOUCH = knock_out(jp.Touch(below=85.0), rebate=1.0)


class TestGaudenziZanette(Conformance):
    method, option, truth = methods.GaudenziZanette(800), PARISIAN, methods.Laplace()
    refuses = PARISIAN.replace(exercise="american")
    accuracy, delta_accuracy, error_multiple = 1e-2, 3e-3, 1


class TestLiZhao(Conformance):
    method, option, truth, refuses = methods.LiZhao(800), PARASIAN, methods.Laplace(), PARISIAN
    accuracy, delta_accuracy, error_multiple = 4e-2, 5e-3, 1


class TestCostabile(Conformance):
    method, option, truth, refuses = methods.Costabile(800), PARISIAN, methods.Laplace(), PARASIAN
    accuracy, delta_accuracy, error_multiple = 0.15, 2e-2, 1


class TestTung(Conformance):
    method, option, truth = methods.Tung(120), PARISIAN, methods.Laplace()
    refuses = knock_out(jp.Parisian(0.1, below=80.0, above=120.0))
    accuracy, delta_accuracy, error_multiple = 0.4, 4e-2, 1


class OneTouch(Conformance):
    option, truth, refuses = TOUCH, methods.ClosedForm(), PARISIAN
    accuracy, delta_accuracy, error_multiple = 0.5, 4e-2, 1


class TestCoxRossRubinstein(OneTouch):
    method = methods.CoxRossRubinstein(800)


class TestReflection(OneTouch):
    method, accuracy, delta_accuracy = methods.Reflection(10_000), 0.15, 1e-2


class TestForwardTracking(OneTouch):
    method = methods.ForwardTracking(800)


def assert_greeks(found, expected, **tolerances):
    for name, tolerance in tolerances.items():
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=tolerance)


def test_a_rounded_window_keeps_its_length_as_time_passes():
    market, names = MARKET.replace(spot=SPOTS), ["vega", "theta"]
    found = jp.greeks(PARISIAN, market, TestGaudenziZanette.method, names)
    assert_greeks(found, jp.greeks(PARISIAN, market, names=names), vega=0.05, theta=0.2)


def test_a_tree_from_the_spot_has_the_gamma_of_its_nodes():
    option, market = jp.Option(jp.Put(97.0), 0.75), MARKET.replace(spot=SPOTS)
    found = jp.greeks(option, market, methods.Reflection(501), ["gamma"])
    assert_greeks(found, jp.greeks(option, market, names=["gamma"]), price=5e-3, gamma=3e-5)


def test_tung_on_fixings_has_the_theta_of_a_shorter_first_wait():
    option = knock_out(jp.Parisian(3 / 16, monitoring=1 / 16, above=106.0))
    market, names = MARKET.replace(spot=SPOTS), ["theta"]
    found, expected = (jp.greeks(option, market, m, names) for m in (methods.Tung(600), None))
    assert_greeks(found, expected, price=1e-2, theta=0.1)
    assert np.all(abs(found.price - expected.price) <= found.error)


def test_american_knock_ins_on_both_sides_of_the_barrier():
    rows = [r for r in reference.rows("american") if (r["knock"], r["clock"]) == ("in", "parisian")]
    (some,) = reference.batches(rows)
    result = jp.evaluate(some.terms, some.market, methods.GaudenziZanette(1600))
    miss = abs(result.value - some.column("expected_price"))
    assert np.all(miss <= np.minimum(result.error + 5e-4, 0.02))


def test_settled_european_options_equal_the_exact_values():
    """No time left, no noise, a trigger that has fired and a full clock, knocked in and out."""
    trigger = jp.Parisian(0.1, [0, 0, 0, 0, 0.1], above=102.0, triggered=[0, 0, 0, 1, 0])
    market = MARKET.replace(spot=[100, 101, 96, 100, 108], vol=[0.2, 0, 0, 0.2, 0.2])
    option = knock_out(trigger, rebate=2.0).replace(maturity=[0, 1, 1, 1, 1])
    for one in (option, option.replace(knock_in=trigger, knock_out=None)):
        result = jp.evaluate(one, market, methods.Costabile(10))
        np.testing.assert_allclose(result.value, jp.price(one, market), atol=1e-12)
        assert result.error.max() < 1e-9


def test_american_options_with_no_noise_are_exercised_at_the_best_time():
    """The forward rises from 100 at 4%, and is beyond 130 at the half-yearly fixings from 7 on."""
    times = np.linspace(0, 20, 200_001)
    gains = np.exp(-0.1 * times) * (100 * np.exp(0.04 * times) - np.c_[[50, 90, 120]])
    trigger, market = (
        jp.ParAsian(1.5, above=130.0, monitoring=0.5),
        jp.BlackScholes(100, 0, 0.1, 0.06),
    )
    for knock, active in (("knock_in", times >= 8), ("knock_out", times <= 8)):
        option = jp.Option(jp.Call([50, 90, 120]), 20.0, exercise="american", **{knock: trigger})
        found = jp.price(option, market, methods.Tung(40))
        np.testing.assert_allclose(found, gains[:, active].max(1), atol=1e-8)


def test_an_american_knock_in_that_has_fired_is_the_vanilla():
    put, method = jp.Option(jp.Put(105.0), 1.0, exercise="american"), methods.CoxRossRubinstein(500)
    fired = put.replace(knock_in=jp.Touch(below=[101.0, 60.0], triggered=[0, 1]))
    vanilla = jp.price(put, MARKET, method)
    np.testing.assert_allclose(jp.price(fired, MARKET, method), vanilla, rtol=1e-12)
    np.testing.assert_allclose(
        vanilla, jp.price(put, MARKET, methods.FiniteDifference()), atol=5e-3
    )


@pytest.mark.parametrize(
    ("method", "needed"), [(methods.GaudenziZanette, 169), (methods.Tung, 169)]
)
def test_bad_branch_probabilities_are_refused_with_the_steps_that_would_do(method, needed):
    market = MARKET.replace(vol=[0.2, 0.002])
    with pytest.raises(ValueError, match=rf"outside \[0, 1\] at index \[1\].*steps={needed} would"):
        jp.price(PARISIAN, market, method(needed - 1))
    assert method(needed).sized(PARISIAN.terms(), market).steps >= needed


def test_traced_numbers_that_the_tree_cannot_hold_cost_only_their_element():
    def evaluate(vol, window):
        option = knock_out(jp.Parisian(window, above=106.0))
        return jp.evaluate(option, MARKET.replace(vol=vol), methods.Tung(20, states=8))[:3]

    value, _, status = jax.jit(evaluate)(np.array([0.2, 0.002, 0.2]), np.array([0.1, 0.1, 0.5]))
    assert status.tolist() == [0, jp.Status.OUT_OF_RANGE, jp.Status.OUT_OF_RANGE]
    assert np.isnan(value).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: methods.LiZhao(0), "LiZhao.steps must be a whole number"),
        (lambda: methods.GaudenziZanette(100.5), "steps must be a whole number"),
        (lambda: methods.Tung(rounding="nearest"), "rounding must be one of"),
        (lambda: jp.price(PARISIAN, MARKET, methods.Tung(states=4)), "states must be 70 or more"),
        (lambda: jp.price(PARISIAN, MARKET, methods.Tung(40_000)), "use fewer steps"),
        (
            lambda: jp.price(
                knock_out(jp.Touch(below=90, monitoring=0.01)), MARKET, methods.Tung(9)
            ),
            "a step for each fixing.*steps=75",
        ),
        (lambda: methods.boyle_lau_steps(jp.Option(jp.Call(1), 1), MARKET), "needs an Option with"),
        (lambda: methods.boyle_lau_steps(TOUCH, MARKET.replace(spot=SPOTS)), "one concrete"),
        (lambda: methods.boyle_lau_steps(TOUCH, MARKET, 0), "at_least must be"),
    ],
)
def test_bad_settings_are_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_odd_steps_are_rounded_up_on_a_tree_grown_from_the_barrier():
    assert methods.GaudenziZanette(101) == methods.GaudenziZanette(102)
