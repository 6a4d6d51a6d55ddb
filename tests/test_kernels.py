"""What compiles, what is kept, and what happens when memory runs out."""

import contextlib
import gc
import logging
import os
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
from accelerator_shape import tuned_for_gpu

import jaxparis as jp
from jaxparis.cli import output
from jaxparis.execution import kernels, tuning
from jaxparis.greeks import chosen

DAY = 1 / 252
MARKET = jp.BlackScholes(100.0, 0.3, 0.05)
MAPS = Path("/proc/self/maps")


def option(window=10 * DAY, life=0.25, monitoring=None):
    trigger = jp.Parisian(window, above=120.0, monitoring=monitoring)
    return jp.Option(jp.Call(100.0), life, knock_out=trigger)


@contextlib.contextmanager
def compiling_nothing(caplog):
    with caplog.at_level(logging.WARNING), jax.log_compiles():
        caplog.clear()
        yield
    assert [x for x in caplog.messages if "Compiling" in x] == []


@pytest.mark.parametrize("monitoring", [None, DAY])
def test_exploring_one_parisian_compiles_a_price_and_its_greeks_once(monitoring, caplog):
    first = option(monitoring=monitoring)
    jp.price(first, MARKET)
    delta = jp.greeks(first, MARKET, names=["delta"])
    with compiling_nothing(caplog):
        for spot in (121.0, np.linspace(80, 122, 50), np.linspace(80, 122, 51)):
            ladder = MARKET.replace(spot=spot)
            assert jp.price(first, ladder).shape == np.shape(spot)
        jp.price(option(30 * DAY, 0.25, monitoring), ladder)
        jp.price(
            option(np.array([[5], [9]]) * DAY, 0.6, monitoring), MARKET.replace(vol=[0.3, 0.4])
        )
        gamma = jp.greeks(first, ladder, names=["gamma", "vega"])
    assert delta.gamma is delta.errors.gamma is gamma.delta is None and gamma.gamma.shape == (51,)


def test_a_greek_that_was_not_asked_for_sets_no_status():
    found = {"price": (1.0, 0.0, np.int32(0)), "delta": (0.5, 0.0, np.int32(0))}
    found["vega"] = (np.nan, np.nan, np.int32(2))
    method = jp.methods.Laplace()
    assert [chosen(found, x, method).status for x in (("delta",), ("delta", "vega"))] == [0, 2]


@pytest.mark.skipif(not MAPS.exists(), reason="Linux counts the maps")
def test_ever_new_shapes_keep_a_bounded_number_of_memory_maps(monkeypatch):
    monkeypatch.setattr(kernels, "_MOST_KEPT", 2)
    monkeypatch.setattr(kernels, "_MOST_TRACES", 2)
    monkeypatch.setattr(kernels, "_bounded", [])
    traced, ahead = kernels.bounded_jit()(lambda x: x.spot.cumsum()), kernels.Kernels()

    def maps_after(lengths):
        for length in lengths:
            market = MARKET.replace(spot=np.ones(length))
            assert np.asarray(traced(market))[-1] == length
            ahead.run(traced, market.replace(spot=np.ones(100 + length)), quick=True)
        gc.collect()
        return MAPS.read_bytes().count(b"\n")

    before = maps_after(range(2, 6))
    assert maps_after(range(6, 36)) < before + 30


def out_of_memory(times, monkeypatch):
    budgets, compile = [], kernels.Kernels._compile

    def failing(self, *arguments):
        budgets.append(tuning.memory_budget())
        if len(budgets) <= times:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return compile(self, *arguments)

    monkeypatch.setattr(kernels.Kernels, "_compile", failing)
    monkeypatch.setattr(kernels, "_bounded", [])
    monkeypatch.setattr(tuning, "_share_of_memory", 1 / 2)
    with tuned_for_gpu():
        assert kernels.Kernels().run(lambda x: 2 * x.spot, MARKET, quick=True) == 200
    return budgets


def test_a_device_that_runs_out_of_memory_takes_smaller_chunks(monkeypatch):
    assert out_of_memory(2, monkeypatch) == [2**33, 2**32, 2**31]


def test_memory_that_never_suffices_is_a_clear_error(monkeypatch):
    with pytest.raises(MemoryError, match=r"ran out of memory: .* fewer contracts"):
        out_of_memory(100, monkeypatch)


def test_kernels_follow_the_default_device():
    class Accelerator:
        platform = "gpu"

    assert tuning.device() == jax.devices()[0] and not tuning.for_accelerator()
    with jax.default_device("cpu"):
        assert tuning.device() == jax.devices("cpu")[0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(jax.config), "jax_default_device", Accelerator())
        assert tuning.for_accelerator()


def test_a_long_wait_is_told_where_there_is_no_terminal(monkeypatch, capsys):
    monkeypatch.setattr(output, "_LONG_WAIT", 0.0)
    monkeypatch.setattr(output.Bar, "doing", "Compiling")
    with output.progress_bar("Pricing", 1):
        deadline, said = time.monotonic() + 60, ""
        while "\n" not in said and time.monotonic() < deadline:
            said += capsys.readouterr().err
            time.sleep(0.01)
    assert said == "jaxparis: still compiling\n"


PROGRAM = """
import sys, jaxparis as jp
from jaxparis.execution.kernels import SHARED
jp.enable_cache(sys.argv[1])
traces = []
SHARED.on_compile = traces.append
class Own(jp.Payoff):
    def __call__(self, spot):
        return 0 * spot + float(sys.argv[2])
market = jp.BlackScholes(100.0, 0.2, 0.0)
print(round(float(jp.greeks(jp.Option(jp.Call(100.0), 1.0), market).delta), 6), traces.count(1))
print(round(float(jp.price(jp.Option(Own(), 1.0), market)), 6))
"""


@pytest.mark.slow
def test_the_disk_cache_spares_a_trace_unless_a_setting_or_a_users_code_may_differ(tmp_path):
    def run(amount, **settings):
        words = [sys.executable, "-c", PROGRAM, tmp_path, amount]
        return subprocess.check_output(words, text=True, env=os.environ | settings).split()

    assert run("3") == ["0.539828", "1", "3.0"]
    assert run("4") == ["0.539828", "0", "4.0"]
    assert run("4", JAXPARIS_TUNE_FOR="gpu") == ["0.539828", "1", "4.0"]
