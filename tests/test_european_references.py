"""The default methods against the converged European values."""

import numpy as np
import pytest
import ql_market
import QuantLib as ql
import reference
from conformance import Conformance, knock_out

import jaxparis as jp

GREEKS = ("delta", "gamma", "vega", "rho", "theta")
# Price, then relative and absolute tolerance of a Greek.
TOLERANCES = {
    "european": (1e-6, 1e-4, 1e-5),
    "hard": (1e-5, 1e-3, 1e-4),
    "field": (1e-6, 1e-3, 1e-4),
}
ROWS = [
    row | {"file": name}
    for name in (*TOLERANCES, "papers")
    for row in reference.rows(name)
    if "monitoring" not in row and "exercise" not in row
]


@pytest.mark.reference
@pytest.mark.parametrize("batch", reference.batches(ROWS), ids=lambda batch: batch.rows[0]["id"])
def test_prices_greeks_and_errors(batch):
    names = [name for name in GREEKS if not np.isnan(batch.column(f"expected_{name}")).all()]
    result = jp.greeks(batch.terms, batch.market, names=names)
    assert not result.status.any()
    for i, row in enumerate(batch.rows):
        expected = float(row["expected_price"])
        if row["file"] == "papers":
            assert result.price[i] == pytest.approx(expected, rel=1e-5, abs=0), row["id"]
            continue
        price, relative, absolute = TOLERANCES[row["file"]]
        assert abs(result.price[i] - expected) <= min(price, result.error[i] + 1e-7), row["id"]
        for name in names:
            if f"expected_{name}" in row:
                wanted = pytest.approx(float(row[f"expected_{name}"]), rel=relative, abs=absolute)
                assert getattr(result, name)[i] == wanted, (row["id"], name)


def test_stopping_time_of_brownian_motion():
    times, density, probability = (
        np.array([float(row[name]) for row in reference.rows("stopping-time")])
        for name in ("time", "expected_density", "expected_probability")
    )
    law = jp.stopping_time(jp.Parisian(1.0, below=1.0), jp.BlackScholes(1.0, 1.0, 0.5), times)
    np.testing.assert_allclose(law.density, density, atol=1e-5)
    np.testing.assert_allclose(law.probability, probability, atol=1e-5)


class TestClosedForm(Conformance):
    method = jp.methods.ClosedForm()
    option = knock_out(jp.Touch(above=125.0))
    refuses = knock_out(jp.Parisian(0.05, above=125.0))
    accuracy, delta_accuracy = 1e-9, 1e-6

    @property
    def truth(self):
        terms = ql_market.payoff(1, 95), ql_market.expiry(270)
        option = ql.BarrierOption(ql.Barrier.UpOut, 125.0, 0.0, *terms)
        processes = (ql_market.process(spot, 0.25, 0.04, 0.01) for spot in self.market.spot)
        return [ql_market.value(option, ql.AnalyticBarrierEngine(x)) for x in processes]


class TestLaplace(Conformance):
    method, truth = jp.methods.Laplace(), jp.methods.DassiosLim()
    option = knock_out(jp.Parisian(0.05, above=105.0))
    refuses = knock_out(jp.Touch(above=125.0))
    accuracy, delta_accuracy = 1e-7, 1e-7
