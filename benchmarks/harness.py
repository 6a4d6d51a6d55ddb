"""The QuantLib units, and the report that every benchmark prints."""

import csv
import functools
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import QuantLib as ql
from timing import Timing
from timing import timed as timed

import jaxparis as jp

DATA = Path(__file__).parents[1] / "tests" / "data"
TODAY = ql.Date(15, 1, 2025)
DAY_COUNT = ql.Actual360()
# A child's peak memory starts at its parent's size, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
# A book that has a row with a status exits with 1.
assert done.returncode in (0, 1) and "Traceback" not in done.stderr, done.stderr
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def quantlib_knock_out() -> tuple[Any, Any, Any]:
    """A one-year up-and-out call, its process and its spot quote."""
    ql.Settings.instance().evaluationDate = TODAY
    spot = ql.SimpleQuote(100.0)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(spot),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.01, DAY_COUNT)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.05, DAY_COUNT)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, DAY_COUNT)
        ),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
    option = ql.BarrierOption(
        ql.Barrier.UpOut, 130.0, 0.0, payoff, ql.EuropeanExercise(TODAY + 360)
    )
    return option, process, spot


def quantlib_seconds(engine: Callable[[Any], Any], calls: int) -> float:
    """Seconds for `engine(process)` to reprice that option after its spot quote changes."""
    option, process, spot = quantlib_knock_out()
    option.setPricingEngine(engine(process))
    quotes = [99.0 + (i + 1) / calls for i in range(calls)]

    def reprice() -> None:
        spot.setValue(98.0)
        for quote in quotes:
            spot.setValue(quote)
            option.NPV()

    return timed(reprice, repeats=15).steady / calls


@functools.cache
def unit_q() -> float:
    """Q: one repricing by the analytic barrier engine."""
    return quantlib_seconds(ql.AnalyticBarrierEngine, 20_000)


@functools.cache
def unit_f() -> float:
    """F: one repricing by finite differences on a 400 × 400 grid."""
    return quantlib_seconds(lambda process: ql.FdBlackScholesBarrierEngine(process, 400, 400), 5)


class Usage(NamedTuple):
    """The time that a process took, and its peak memory."""

    seconds: float
    gigabytes: float


def process_usage(*arguments: str | Path, **environment: str) -> Usage:
    """Run Python with these arguments, in a process of its own."""
    words = [sys.executable, "-c", _MEASURE, sys.executable, *arguments]
    printed = subprocess.check_output(words, env=os.environ | environment)
    seconds, kilobytes = map(float, printed.split())
    return Usage(seconds, kilobytes * 1024 / 1e9)


def largest_error(name: str, method: Any = None, clocks: tuple[str, ...] = ()) -> float:
    """The largest price error on a file of reference values, or on its rows with these clocks."""
    with open(DATA / f"{name}.csv") as file:
        rows = [row for row in csv.DictReader(file) if not clocks or row["clock"] in clocks]
    with warnings.catch_warnings(action="ignore", category=jp.BookWarning):
        priced = jp.price_book(rows, method=method)
    return max(abs(row["price"] - float(row["expected_price"])) for row in priced)


def report(
    work: str, figure: float, unit: str, target: float, timing: Timing | None = None
) -> None:
    """Print one figure beside the most that it should be."""
    times = f"first call {timing.first:6.2f} s, steady {timing.steady:8.4f} s" if timing else ""
    verdict = "met" if figure <= target else "MISSED"
    print(f"{work:<52}{figure:9.3g} {unit:<3} target {target:<7g}{verdict:<8}{times}", flush=True)


@functools.cache
def importing_jax() -> float:
    """I: a process that does nothing else."""
    return min(process_usage("-c", "import jax").seconds for _ in range(3))
