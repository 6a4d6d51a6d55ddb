"""The trees' conformance, Greeks, special cases and refusals."""

import jax
import numpy as np
import pytest
import ql_market
import QuantLib as ql
import reference
from conformance import MARKET, SPOTS, Conformance, knock_out

import jaxparis as jp
from jaxparis import methods

pytestmark = pytest.mark.slow

PARISIAN = knock_out(jp.Parisian(0.1, 0.02, above=106.0))
PARASIAN = knock_out(jp.ParAsian(0.1, 0.02, below=96.0))
TOUCH = knock_out(jp.Touch(below=85.0))


class TestGaudenziZanette(Conformance):
    method, option, truth = methods.GaudenziZanette(800), PARISIAN, methods.Laplace()
    refuses = PARISIAN.replace(exercise="american")
    accuracy, delta_accuracy, error_multiple = 1e-2, 3e-3, 1


class TestLiZhao(Conformance):
    method, option, truth, refuses = methods.LiZhao(800), PARASIAN, methods.Laplace(), PARISIAN
    accuracy, delta_accuracy, error_multiple = 4e-2, 5e-3, 1


def test_the_error_covers_a_strong_drift_where_the_rough_trees_agree_by_chance():
    trigger = jp.ParAsian(2.46456, 1.09955, below=138.03)
    option = jp.Option(jp.Call(20.839), 20.34417, None, trigger, rebate=5.0, rebate_at="maturity")
    market = jp.BlackScholes(100.0, 0.04749, 0.09708, 0.01285)
    found = jp.evaluate(option, market, methods.LiZhao(400))
    assert abs(found.value - jp.price(option, market)) < 10 * found.error < 0.02


class TestCostabile(Conformance):
    method, option, truth, refuses = methods.Costabile(800), PARISIAN, methods.Laplace(), PARASIAN
    accuracy, delta_accuracy, error_multiple = 0.15, 2e-2, 1


class TestTung(Conformance):
    method, truth = methods.Tung(200), methods.Laplace()
    option = knock_out(jp.Parisian(0.1, below=80.0))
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


def slope(price, x, step):
    return float(price(x + step) - price(x - step)) / (2 * step)


def test_derivatives_see_through_the_rounding_of_the_window_and_the_strike():
    market, trigger = TestGaudenziZanette.market, PARISIAN.trigger
    by_option, by_market = jax.grad(
        lambda o, m: jp.price(o, m, TestGaudenziZanette.method).sum(), (0, 1)
    )(PARISIAN, market)

    def exact(option=PARISIAN, market=market):
        return jp.price(option, market, methods.Laplace()).sum()

    def with_trigger(name):
        return lambda x: exact(PARISIAN.replace(knock_out=trigger.replace(**{name: x})))

    for found, price, x in [
        (by_market.vol, lambda x: exact(market=market.replace(vol=x)), market.vol),
        (by_option.maturity, lambda x: exact(PARISIAN.replace(maturity=x)), PARISIAN.maturity),
        (by_option.knock_out.above, with_trigger("above"), trigger.above),
        (by_option.knock_out.window, with_trigger("window"), trigger.window),
        (by_option.knock_out.elapsed, with_trigger("elapsed"), trigger.elapsed),
    ]:
        assert float(found) == pytest.approx(slope(price, x, 1e-4), rel=0.02)


def test_a_tree_from_the_spot_has_the_gamma_of_its_nodes():
    found = jp.greeks(jp.Option(jp.Put(97.0), 0.75), MARKET, methods.Reflection(501), ["gamma"])
    deviation = 0.25 * np.sqrt(0.75)
    d = (np.log(100 / 97) + 0.03 * 0.75) / deviation + deviation / 2
    gamma = np.exp(-0.01 * 0.75 - d * d / 2) / (np.sqrt(2 * np.pi) * 100 * deviation)
    assert found.gamma == pytest.approx(gamma, abs=3e-5)


def test_tung_on_fixings_has_the_theta_of_a_shorter_first_wait():
    option = knock_out(jp.Parisian(3 / 16, monitoring=1 / 16, above=106.0)).replace(maturity=0.725)
    found = jp.greeks(option, MARKET, methods.Tung(580), ["theta"])
    sooner, exact, later = jp.price(option.replace(maturity=[0.724, 0.725, 0.726]), MARKET)
    assert abs(found.price - exact) <= min(found.error, 1e-2)
    assert float(found.theta) == pytest.approx(float(sooner - later) / 0.002, rel=0.02)


def test_american_knock_ins_on_both_sides_of_the_barrier():
    rows = [r for r in reference.rows("american") if (r["knock"], r["clock"]) == ("in", "parisian")]
    (some,) = reference.batches(rows)
    result = jp.evaluate(some.terms, some.market, methods.GaudenziZanette(1600))
    miss = abs(result.value - some.column("expected_price"))
    assert np.all(miss <= np.minimum(result.error + 5e-4, 0.02))


def test_settled_european_options_equal_the_exact_values():
    """No time left, no noise with and without firing, a trigger that has fired, a full clock."""
    trigger = jp.Parisian(0.1, [0, 0, 0, 0, 0.1], above=102.0, triggered=[0, 0, 0, 1, 0])
    market = MARKET.replace(spot=[100, 101, 96, 100, 108], vol=[0.2, 0, 0, 0.2, 0.2])
    option = knock_out(trigger, rebate=2.0).replace(maturity=[0, 1, 1, 1, 1])
    rebate_on_firing = 2 * np.exp(-0.04 * (np.log(102 / 101) / 0.03 + 0.1))
    expected = [5, rebate_on_firing, 96 * np.exp(-0.01) - 95 * np.exp(-0.04), 0, 2]
    result = jp.evaluate(option, market, methods.Costabile(10))
    np.testing.assert_allclose(result.value, expected, atol=1e-12)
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


def test_an_american_option_whose_trigger_has_fired_or_fires_today():
    put, method = jp.Option(jp.Put(105.0), 1.0, exercise="american"), methods.CoxRossRubinstein(500)
    trigger = jp.Touch(below=[101.0, 60.0], triggered=[0, 1])
    exercise = ql.AmericanExercise(ql_market.TODAY, ql_market.TODAY + 360)
    engine = ql.QdFpAmericanEngine(ql_market.process(100, 0.25, 0.04, 0.01))
    vanilla = ql_market.value(ql.VanillaOption(ql_market.payoff(-1, 105), exercise), engine)
    knocked_in = jp.price(put.replace(knock_in=trigger), MARKET, method)
    np.testing.assert_allclose(knocked_in, vanilla, atol=5e-3)
    knocked_out = put.replace(knock_out=trigger, rebate=2.0)
    assert jp.price(knocked_out, MARKET, method).tolist() == [2, 0]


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
        (lambda: methods.LiZhao(50).by_steps(PARASIAN, MARKET, [20, 60]), "of at most 50"),
        (lambda: methods.LiZhao(50).by_steps(PARISIAN, MARKET, [20]), "cannot price a Parisian"),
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
