"""Contracts and markets print as they would be written, and results as tables and frames."""

import jax
import numpy as np
import pytest

import jaxparis as jp

MARKET = jp.BlackScholes(np.array([90.0, 100.0, 110.0]), 0.2, 0.05)
CALLS = jp.Option(jp.Call(np.array([[95.0], [105.0]])), 1.0)


@pytest.mark.parametrize(
    "text",
    [
        "Parisian(window=0.0397, above=120)",
        "MovingWindow(hits=20, of=30, below=117.5292, monitoring=0.00397)",
        "Option(payoff=Put(strike=[90, 100]), maturity=1, knock_in=Touch(below=80), rebate=2)",
        "BlackScholes(spot=100, vol=VolCurve(times=[1, 2], vols=[0.2, 0.25]), rate=0)",
        "FiniteDifference(nodes=384, extrapolate=False)",
        "Laplace()",
    ],
)
def test_what_is_printed_makes_the_same_thing(text):
    assert repr(eval(text, vars(jp) | vars(jp.methods))) == text


def test_long_arrays_and_tracers_are_short():
    assert repr(jp.Call(np.arange(1000.0))) == "Call(strike=[0, 1, ..., 998, 999])"
    seen = []
    jax.eval_shape(lambda x: seen.append(repr(jp.evaluate(CALLS, MARKET.replace(vol=x)))), 0.2)
    assert seen[0].startswith("Evaluation by ClosedForm()(value=")


def test_results_are_tables():
    result = jp.evaluate(CALLS, MARKET)
    title, header, *rows = repr(result).splitlines()
    assert (title, header.split()) == ("Evaluation by ClosedForm()", ["value", "error", "status"])
    assert len(rows) == 6 and rows[4].split()[:2] == ["1,1", f"{result.value[1, 1]:.6g}"]
    roots = jp.ImpliedVol(np.array([[0.2, np.nan]] * 30), np.ones(30, int), np.zeros(30, int))
    lines = repr(roots).splitlines()
    assert lines[1].split() == ["vols[0]", "vols[1]", "count", "status"] and len(lines) == 23


def test_a_grid_of_greeks_is_a_labelled_frame():
    found = jp.greeks(CALLS, MARKET, names=["delta"])
    frame = jp.to_frame(found, strike=CALLS.payoff.strike, spot=MARKET.spot)
    assert list(frame) == ["price", "delta", "status", "error"]
    assert frame.loc[(105.0, 90.0), "delta"] == found.delta[1, 0]
    assert jp.to_frame(found.price, strike=[95, 105]).index.names == ["strike", "axis_1"]
    with pytest.raises(ValueError, match=r"shape \(2, 3\), and spot has 3"):
        jp.to_frame(found, spot=MARKET.spot)
