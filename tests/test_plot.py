"""Each picture shows the numbers that it should."""

from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxparis as jp

MARKET = jp.BlackScholes(100.0, 0.2, 0.05)
OPTION = jp.Option(jp.Call(100.0), 1.0, knock_out=jp.ParAsian(0.1, above=120.0))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_curve_for_each_window():
    spots, windows = np.array([90.0, 110.0, 125.0]), np.array([0.02, 0.1])
    *curves, barrier = jp.plot.against_spot(OPTION, MARKET, spots, windows).lines
    option = OPTION.replace(knock_out=jp.ParAsian(windows[:, None], above=120.0))
    expected = jp.price(option, MARKET.replace(spot=spots))
    np.testing.assert_array_equal([curve.get_ydata() for curve in curves], expected)
    assert barrier.get_xdata()[0] == 120


def test_delta_against_time():
    (curve,) = jp.plot.against_time(
        jp.Option(jp.Call(100.0), 1.0), MARKET, [0.5, 1.0], figure="delta"
    ).lines
    assert curve.get_ydata()[1] == pytest.approx(0.6368306511756191)


def test_heat_map_and_convergence():
    ax = jp.plot.heat_map([[1, 2, 3], [4, 5, 6]], [90, 100, 110], ["5bd", "10bd"])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["5bd", "10bd"]
    steps = np.array([10, 20, 40])
    ax = jp.plot.convergence(steps, {"tree": 1 + 3 / steps**2}, 1.0)
    assert ax.get_legend().get_texts()[0].get_text() == "tree (order 2.0)"


def test_histogram_holds_every_path():
    result = SimpleNamespace(pnl=np.random.default_rng(0).standard_cauchy(5000))
    bars = jp.plot.hedging_histogram(result).patches
    assert sum(bar.get_width() * bar.get_height() for bar in bars) == pytest.approx(1)


def test_a_path_is_marked_where_its_clock_fires():
    prices = [121, 121, 100, 120, 125, 130, 90]
    ax = jp.plot.path(np.arange(7) / 10, prices, jp.Parisian(0.3, above=120.0))
    assert ax.lines[-1].get_xydata().tolist() == [[0.5, 130]]
