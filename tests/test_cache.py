"""The compile cache: every default method from a warm one in a new process, and how it fails."""

import csv
import io
import json
import os
import subprocess
import sys

import pytest

from jaxparis.cli import main

pytestmark = pytest.mark.slow

HEADER = "type,strike,maturity,barrier,window,monitoring,hits,of,spot,vol,rate\n"
ROWS = {
    "ClosedForm": "call,100,1y,,,,,,100,20%,5%\n",
    "Laplace": "up out parasian call,100,1y,120,5d,,,,100,20%,5%\n",
    "IntegralEquation": "american put,100,1y,,,,,,100,20%,5%\n",
    "Quadrature": "up out parisian call,100,20bd,105,2bd,daily,,,100,20%,5%\n",
    "FiniteDifference": "american up out put,100,1y,120,,,,,100,20%,5%\n",
    "MonteCarlo": "up out moving call,100,3bd,101,,daily,2,140,100,20%,5%\n",
}
BOND = """
[bond]
face = 100
maturity = 1
conversion_ratio = 1
[market]
spot = 90
vol = 0.3
rate = 0.04
"""
COUNTING = """
import collections, json, sys, jax
from jaxparis.cli import main
events = collections.Counter()
jax.monitoring.register_event_listener(lambda name, **_: events.update([name.split("/")[-1]]))
statuses = [main(["price", *words.split()]) for words in sys.argv[1:]]
print(json.dumps([statuses, events["cache_hits"], events["cache_misses"]]), file=sys.stderr)
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXPARIS_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "call.csv").write_text(HEADER + ROWS["ClosedForm"])
    return tmp_path / "cache"


def in_a_new_process(*commands, **environment):
    """What these `price` commands print, with how often JAX's cache was hit and missed."""
    words = [sys.executable, "-c", COUNTING, *commands]
    done = subprocess.run(
        words, capture_output=True, text=True, env=os.environ | environment, check=True
    )
    statuses, hits, misses = json.loads(done.stderr)
    assert statuses == [0] * len(commands)
    return done.stdout, hits, misses


def test_each_default_method_runs_from_a_warm_cache_in_a_new_process(tmp_path):
    (tmp_path / "book.csv").write_text(HEADER + "".join(ROWS.values()))
    (tmp_path / "bond.toml").write_text(BOND)
    cold, _, compiled = in_a_new_process("book.csv", "bond.toml")
    assert in_a_new_process("book.csv", "bond.toml") == (cold, compiled, 0)
    rows = list(csv.DictReader(io.StringIO(cold)))[: len(ROWS)]
    assert [row["method"] for row in rows] == list(ROWS) and "ConvertibleGrid" in cold
    assert float(rows[2]["price"]) == pytest.approx(6.090371, abs=1e-6)


def test_it_lives_beside_a_cache_that_jax_was_given(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXPARIS_CACHE_DIR")
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    printed = in_a_new_process("call.csv --no-cache", **settings)[0]
    assert not list(tmp_path.glob("jax/*"))
    # The kernel, and the small program that asks XLA whether it knows an option.
    assert in_a_new_process("call.csv", **settings) == (printed, 0, 2)
    assert in_a_new_process("call.csv", **settings) == (printed, 2, 0)
    assert [path.name for path in tmp_path.glob("jax/*")] == ["jaxparis"]


@pytest.fixture
def price(capfd):
    def price(*flags):
        assert main(["price", "call.csv", *flags]) == 0
        return capfd.readouterr()

    price("--no-cache")  # A process asks XLA about its options once, and that is not counted.
    return price


@pytest.mark.parametrize("layer", ["*.program", "*-cache"])
def test_a_damaged_cache_costs_only_time_and_mends_itself(price, cache, layer):
    first = price()
    (path,) = cache.glob(layer)
    path.write_bytes(path.read_bytes()[:-9])
    damaged = price()
    assert damaged.out == first.out and damaged.err.count("is damaged") == 1
    assert price() == first


def test_an_unwritable_cache_costs_only_time(price, monkeypatch):
    monkeypatch.setenv("JAXPARIS_CACHE_DIR", "call.csv/cache")
    printed = price()
    assert ",10.4505835" in printed.out and printed.err.count("cannot write the compile") == 1


def test_only_the_newest_files_are_kept_and_no_others_are_touched(price, cache):
    cache.mkdir()
    for age in range(600):
        (cache / f"{age}.program").touch()
        os.utime(cache / f"{age}.program", (0, 1000 - age))
    (cache / "notes.txt").touch()
    os.utime(cache / "notes.txt", (0, 0))
    price()
    names = {path.name for path in cache.iterdir()}
    assert (
        len(names) == 513 and {"notes.txt", "509.program"} <= names and "510.program" not in names
    )
