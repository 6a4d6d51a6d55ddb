"""Special functions and Laplace inversion, against mpmath and known transforms."""

import jax
import mpmath
import numpy as np
import pytest

from jaxparis.numerics.autodiff import elementwise, if_moving
from jaxparis.numerics.differences import by_differences
from jaxparis.numerics.inversion import contour, invert
from jaxparis.numerics.perturbation import motion
from jaxparis.numerics.regression import controlled_mean
from jaxparis.numerics.special import cexp, mills, normal_tail
from jaxparis.numerics.undefined import undefined, without_curvature

RNG = np.random.default_rng(0)
POINTS = np.exp(RNG.uniform(-4, 12, 60) + 1j * RNG.uniform(-np.pi / 2, np.pi / 2, 60))


def test_mills_ratio_and_its_derivatives_near_and_far():
    with mpmath.workdps(60):
        w = np.array([mpmath.mpc(point) for point in POINTS])
        ratio = np.array(
            [
                mpmath.sqrt(mpmath.pi / 2) * mpmath.exp(x * x / 2) * mpmath.erfc(x / mpmath.sqrt(2))
                for x in w
            ]
        )
        slope = w * ratio - 1
        exact = [ratio, slope, ratio + w * slope]
    for order, values in enumerate(exact):
        np.testing.assert_allclose(
            mills(POINTS, order), values.astype(complex), rtol=10.0 ** (order - 13)
        )


def test_normal_tail_is_finite_where_its_factors_are_not():
    assert normal_tail(60.0, 1800.0) == pytest.approx(
        float(mpmath.exp(1800) * mpmath.ncdf(-60)), rel=1e-12
    )
    assert jax.grad(normal_tail)(0.0) == pytest.approx(-1 / np.sqrt(2 * np.pi), rel=1e-13)


def test_complex_exponential():
    z = RNG.uniform(-30, 30, 100) + 1j * RNG.uniform(-100, 100, 100)
    np.testing.assert_allclose(cexp(z), np.exp(z), rtol=1e-13)


@pytest.mark.parametrize("digits", [5, 8, 11])
def test_inversion_gives_the_digits_asked_for_however_far_the_pole(digits):
    pole, time = np.array([0.0, 0.5, 3.0, 40.0, 900.0]), 2.0

    def integrand(theta):  # The transform of exp(pole²·t/2), scaled to give 1.
        exponent = (theta - pole) * (theta + pole) / 2
        return cexp(exponent * time) / exponent

    np.testing.assert_allclose(
        invert(integrand, contour(time, pole, True, digits)), 1, atol=3 * 10.0**-digits
    )


@pytest.mark.parametrize("bias", [0.0, 50.0])
def test_a_control_helps_only_while_its_mean_is_zero(bias):
    control, rest = np.random.default_rng(0).normal(size=(2, 64))
    mean, error = controlled_mean(1 + control + rest / 100, control[None] + bias, 0.0)
    assert abs(mean - 1) < 3 * error and (error < 0.002) == (bias == 0)


@pytest.mark.parametrize(
    ("zero", "slope"),
    [
        (motion, 1),
        (lambda x: if_moving(x, np.float64(2)), 2),
        (lambda x: without_curvature(False, x), 0),
        (lambda x: elementwise(lambda x, y: 0 * y)(x, 1.0), 0),
        (lambda x: by_differences(lambda x: jax.numpy.zeros(()), x, 0.1), 0),
    ],
)
def test_a_rule_whose_value_ignores_its_input_keeps_its_lanes_apart(zero, slope):
    """With as many lanes as entries, the two axes would be confused without an error."""
    entries, changes = np.array([1.0, 2.0, 3.0]), np.array([10.0, 20.0, 30.0])
    mapped = jax.jit(jax.vmap(lambda x: (1 + zero(x)) * entries))
    values, slopes = jax.jvp(mapped, (np.ones(3),), (changes,))
    np.testing.assert_allclose(values, [entries] * 3)
    np.testing.assert_allclose(slopes, slope * np.outer(changes, entries))


def test_a_derivative_that_is_always_undefined_spares_the_others():
    slopes = jax.jit(jax.jacfwd(lambda x: x[1] + undefined(True, x[0])))(np.ones(2))
    np.testing.assert_array_equal(slopes, [np.nan, 1])
