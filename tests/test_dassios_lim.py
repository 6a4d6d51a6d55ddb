"""`DassiosLim` against the converged tables and the other European references."""

import numpy as np
import pytest
import reference
from conformance import MARKET, Conformance, knock_out

import jaxparis as jp
from jaxparis.methods import DassiosLim

pytestmark = pytest.mark.slow


def test_reference_rows_of_all_eight_kinds():
    rows = [
        row
        for row in reference.rows("papers", "european", "hard")
        if row["clock"] == "parisian"
        and not ("exercise" in row or ("below" in row and "above" in row))
        and float(row["maturity"]) <= 32 * (float(row["window"]) or np.inf)
    ]
    assert sum(row["id"].startswith("dassios-lim") for row in rows) == 44
    (batch,) = reference.batches(rows)
    result = jp.evaluate(batch.terms, batch.market, DassiosLim())
    assert not result.status.any()
    miss = abs(result.value - batch.column("expected_price"))
    assert np.all(miss <= np.minimum(result.error + 1e-7, 1e-6))


def test_density_of_the_stopping_time():
    times, density, probability = (
        np.array([float(row[name]) for row in reference.rows("stopping-time")])
        for name in ("time", "expected_density", "expected_probability")
    )
    trigger, brownian = jp.Parisian(1.0, below=1.0), jp.BlackScholes(1.0, 1.0, 0.5)
    law = jp.stopping_time(trigger, brownian, times, DassiosLim(nodes=24))
    np.testing.assert_allclose(law.density, density, atol=1e-6, rtol=0)
    np.testing.assert_allclose(law.probability, probability, atol=1e-6, rtol=0)
    # In the second window the series has two terms, and its integral is elementary.
    root = np.sqrt(times[2] - 1)
    exact = 1 / (2 * np.pi * root) - (1 - 1 / root) / (4 * np.pi)
    assert float(law.density[2]) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(("window", "level", "rate"), [(3.88, 102.2, 0.038), (0.17, 120.0, 0.053)])
def test_a_density_too_narrow_or_too_small_for_the_nodes_has_a_status(window, level, rate):
    option = jp.Option(jp.Cash(80.0), 5.42, knock_in=jp.Parisian(window, above=level))
    market = jp.BlackScholes(100.0, 0.0017, rate, 0.013)
    result = jp.evaluate(option, market, DassiosLim())
    assert result.status == jp.Status.INACCURATE


def test_too_many_windows_are_refused():
    with pytest.raises(ValueError, match="needs 7,500 windows here, and its limit is 1,024"):
        jp.price(knock_out(jp.Parisian(1e-4, above=110.0)), MARKET, DassiosLim())


class TestDassiosLim(Conformance):
    method, truth = DassiosLim(), jp.methods.Laplace()
    option = knock_out(jp.Parisian(0.1, elapsed=0.04, above=100.0))
    refuses = knock_out(jp.ParAsian(0.1, above=100.0))
    accuracy, delta_accuracy = 1e-7, 1e-7
