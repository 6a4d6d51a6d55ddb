"""Numbers in the wrong unit are valid, so they get a warning with the remedy."""

import warnings

import pytest

import jaxparis as jp


def option(trigger, life=1.0):
    return jp.Option(jp.Call(100), life, knock_out=trigger)


@pytest.mark.parametrize(
    ("make", "remedy"),
    [
        (lambda: option(jp.Parisian(10, above=120)), "window is 10.*10 / 252"),
        (lambda: option(jp.ParAsian([0.1, 21], above=120)), "window is 21.*21 / 252"),
        (lambda: option(jp.Touch(above=120, monitoring=252)), "monitoring is 252.*1 / 252"),
        (lambda: option(jp.Touch(above=120, monitoring=4), 5.0), "monitoring is 4.*1 / 4"),
        (lambda: jp.BlackScholes(100, 20, 0.05), "vol is 20.*20 / 100"),
        (lambda: jp.BlackScholes(100, jp.VolCurve([1], [25]), 0.05), "vol is 25"),
        (lambda: jp.BlackScholes(100, 0.2, 5), "rate is 5"),
        (
            lambda: jp.ConvertibleBond(100, 5, 2, jp.IssuerCall(100, jp.Parisian(20, above=65))),
            "window is 20",
        ),
    ],
)
def test_a_slip_is_warned_of_where_it_was_written(make, remedy):
    with pytest.warns(jp.UnitWarning, match=remedy) as caught:
        make()
    assert [x.filename for x in caught] == [__file__]


def test_what_may_be_meant_passes_in_silence():
    with warnings.catch_warnings(action="error"):
        found = [
            option(jp.Parisian(2, above=120), 5.0),
            option(jp.Parisian(0.5, above=120), 0.25),
            option(jp.Touch(above=120, monitoring=2), 2.0),
            jp.BlackScholes(100, 3.0, 0.6),
        ]
    assert len(found) == 4


def test_a_window_on_fixings_prints_in_closes():
    trigger = jp.Parisian(10 / 252, 3 / 252, above=120, monitoring=1 / 252)
    assert repr(trigger).startswith("Parisian(window=10 closes, elapsed=3 closes, above=120")
    assert repr(trigger.replace(monitoring=None)).startswith("Parisian(window=0.0397")
