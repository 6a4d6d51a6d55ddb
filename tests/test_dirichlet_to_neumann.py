"""`DirichletToNeumann` in a flat market. `test_curves.py` has it under curves."""

import numpy as np
import pytest
from conformance import Conformance, knock_out

import jaxparis as jp

pytestmark = pytest.mark.slow


class TestDirichletToNeumann(Conformance):
    method = jp.methods.DirichletToNeumann()
    option = knock_out(jp.Parisian(0.05, elapsed=0.01, below=85.0, above=105.0))
    refuses = knock_out(jp.ParAsian(0.05, above=105.0))
    truth, accuracy, delta_accuracy = jp.methods.Laplace(), 2e-3, 1e-3

    def test_error_falls_as_the_square_of_the_step(self):
        fine = jp.price(self.option, self.market, self.method.replace(extrapolate=False))
        coarse = fine - 3 * (self.result().value - fine)
        truth = jp.price(self.option, self.market, self.truth)
        order = np.log2(abs(coarse - truth).max() / abs(fine - truth).max())
        assert order == pytest.approx(2, abs=0.2)


def test_every_ordinary_state_agrees_with_laplace():
    """No noise, no time, a clock that is full or cannot fill, and spots on and far off a level."""
    cases = [
        (100.0, 0.0, 2.0, 0.1, 0.0),
        (100.0, 1e-4, 2.0, 0.1, 0.0),
        (110.0, 0.25, 0.0, 0.1, 0.0),
        (100.0, 0.25, 1.0, 0.0, 0.0),
        (110.0, 0.25, 1.0, 0.1, 0.1),
        (110.0, 0.25, 1.0, 1.0, 0.0),
        (110.0, 0.25, 1.0, 2.0, 0.0),
        (110.0, 0.25, 1.0, 2.0, 1.5),
        (105.0, 0.25, 1.0, 0.1, 0.05),
        (900.0, 0.25, 1.0, 0.1, 0.0),
        (5.0, 0.25, 1.0, 0.1, 0.0),
    ]
    spot, vol, maturity, window, elapsed = np.array(cases).T
    trigger = jp.Parisian(window, elapsed, above=105.0)
    option = jp.Option(jp.Put(120.0), maturity, knock_out=trigger, rebate=2.0)
    market = jp.BlackScholes(spot, vol, 0.05)
    found = jp.evaluate(option, market, jp.methods.DirichletToNeumann())
    exact = jp.evaluate(option, market, jp.methods.Laplace())
    assert np.all(found.status == 0)
    assert np.all(abs(found.value - exact.value) <= found.error + exact.error)
    np.testing.assert_allclose(found.value, exact.value, atol=8e-4, rtol=0)
