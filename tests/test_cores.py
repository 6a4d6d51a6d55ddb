"""A batch that is cut into pieces for the cores, or padded to whole vectors, is still itself."""

import threading

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jaxparis as jp
from jaxparis.execution import cores, tiles

TIMES = np.array([0.5, 1.0])


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda pid: range(3), raising=False)


@pytest.mark.parametrize(
    ("groups", "tile"),
    [([[0], [1]], (3, 5)), ([[1], [0]], (2, 8)), ([[0, 1]], (16,)), ([[], [1, 0], []], (1, 64, 1))],
)
def test_tiles_of_one_shape_join_up_along_any_axes(groups, tile):
    rates = np.linspace(0, 0.1, 14).reshape(7, 1, 2)
    market = jp.BlackScholes(np.arange(1.0, 6), 0.2, jp.RateCurve(TIMES, rates))
    shapes = set()

    def kernel(market):
        values = market.spot * market.rate.rates[..., 1]
        shapes.add(values.shape)
        return {"values": values}

    found = tiles.in_tiles(kernel, market, groups=groups, tile=tile)["values"]
    np.testing.assert_array_equal(found, market.spot * rates[..., 1])
    assert shapes == {tile}


def test_a_long_batch_takes_a_piece_of_a_usual_length_for_each_core():
    assert tiles.tile_for_cores((9, 30_000), (1, 7)) == (10, 10_240)
    assert len({tiles.usual_length(n) for n in range(1000, 8000)}) == 13


def test_a_trace_or_a_scoped_setting_keeps_the_work_in_the_callers_thread():
    def threads():
        return set(cores.side_by_side(lambda _: threading.get_ident(), range(4), 3))

    mine = {threading.get_ident()}
    assert threads() != mine
    with jax.disable_jit():
        assert threads() == mine
    assert jax.jit(lambda: threads() == mine)()


@pytest.mark.parametrize("size", [13, 12_289])
def test_odd_batches_give_black_and_scholes_prices(size):
    strikes = np.linspace(50, 150, size)
    d = (np.log(100 / strikes) + 0.02) / 0.2
    expected = 100 * norm.cdf(d) - strikes * norm.cdf(d - 0.2)
    found = jp.price(jp.Option(jp.Call(strikes), 1.0), jp.BlackScholes(100.0, 0.2, 0.0))
    np.testing.assert_allclose(found, expected, atol=1e-11)
