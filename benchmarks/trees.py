"""The papers' trees and recursions: speed, growth in the steps, and error against time."""

import csv
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import QuantLib as ql
from harness import DATA, Timing, quantlib_seconds, report, timed

import jaxparis as jp
from jaxparis import methods
from jaxparis.pricing import evaluate_kernel

PLOT = "trees.png"
SIZES = (400, 1600, 6400)
MARKET = jp.BlackScholes(spot=1 / 120.5, vol=0.13, rate=0.056, dividend_yield=0.007)
with open(DATA / "papers.csv") as file:
    LIMITS = {row["id"]: float(row["expected_price"]) for row in csv.DictReader(file)}


class Case(NamedTuple):
    """An option of Gaudenzi and Zanette's tables, and its converged value."""

    name: str
    option: jp.Option
    limit: float


def table_case(name: str, clock: type, row: str, american: bool = False) -> Case:
    trigger = clock(above=1 / 110, **({} if clock is jp.Touch else {"window": 15 / 360}))
    terms = {"knock_in": trigger, "exercise": "american"} if american else {"knock_out": trigger}
    return Case(name, jp.Option(jp.Call(1 / 125), 0.5, **terms), LIMITS[row])


TOUCH = table_case("one-touch", jp.Touch, "avellaneda-wu-1-0d")
PARISIAN = table_case("Parisian", jp.Parisian, "gaudenzi-zanette-1-15d")
PARASIAN = table_case("ParAsian", jp.ParAsian, "gaudenzi-zanette-3-15d")
AMERICANS = (
    table_case("American Parisian", jp.Parisian, "gaudenzi-zanette-4-15d", american=True),
    table_case("American ParAsian", jp.ParAsian, "gaudenzi-zanette-5-15d", american=True),
)
# Each method with its case, its sizes, and the powers of n that it states for time and memory.
SWEEPS = [
    *((methods.GaudenziZanette, case, SIZES, 2, 1) for case in (PARISIAN, PARASIAN, *AMERICANS)),
    (methods.LiZhao, PARASIAN, SIZES[::2], 2, 1),
    (methods.AvellanedaWu, PARISIAN, SIZES[::2], 2, 1),
    (methods.Costabile, PARISIAN, SIZES[::2], 2, 1),
    (methods.Tung, PARISIAN, (150, 600), 3, 2),
    (methods.CoxRossRubinstein, TOUCH, SIZES[::2], 2, 1),
    (methods.ForwardTracking, TOUCH, SIZES[::2], 2, 1),
    (methods.Reflection, TOUCH, (1600, 102_400), 1, 1),
    (methods.DassiosLim, PARISIAN, (6, 24), 2, 2),
]


class Run(NamedTuple):
    seconds: float
    error: float
    memory: int
    timing: Timing


def run(method: methods.Method, case: Case, batch: int) -> Run:
    """The time per price in a batch of spots, the first one's error, and the working memory."""
    market = MARKET.replace(spot=MARKET.spot * np.linspace(1, 1.1, batch))
    timing = timed(lambda: jp.price(case.option, market, method), repeats=3)
    result = jp.evaluate(case.option, market, method)
    kernel = evaluate_kernel.lower(result.method, case.option.terms(), MARKET).compile()
    memory = kernel.memory_analysis().temp_size_in_bytes
    error = abs(float(result.value[0]) / case.limit - 1)
    return Run(timing.steady / batch, error, memory, timing)


def exponent(sizes: tuple[int, ...], figures: list[float]) -> float:
    return float(np.polyfit(np.log(sizes), np.log(figures), 1)[0])


def dassios_lim_table() -> None:
    spots, months = np.arange(80, 101, 2), np.arange(1, 5)
    option = jp.Option(jp.Call(95.0), 1.0, knock_in=jp.Parisian(months / 12, below=90.0))
    inputs = option, jp.BlackScholes(spots[:, None], 0.2, 0.05), methods.DassiosLim()
    timing = timed(lambda: jp.price(*inputs))
    limits = np.array([[LIMITS[f"dassios-lim-2-s{s}-{m}m"] for m in months] for s in spots])
    report("DassiosLim, all of Table 2", timing.steady, "s", 1, timing)
    report("  its largest error", float(abs(jp.price(*inputs) - limits).max()), "", 5e-5)


def main() -> None:
    unit = quantlib_seconds(lambda process: ql.BinomialCRRBarrierEngine(process, 1600, 1600), 5)
    print(f"C = {unit * 1e3:.1f} ms, QuantLib's binomial barrier tree with 1,600 steps")
    figure, axes = plt.subplots(figsize=(10, 6), layout="constrained")
    axes.set_prop_cycle(color=plt.colormaps["tab20"].colors)
    for kind, case, sizes, time_power, memory_power in SWEEPS:
        has_target = [kind is methods.GaudenziZanette and size == 1600 for size in sizes]
        runs = [
            run(kind(size), case, 256 if targeted else 4)
            for size, targeted in zip(sizes, has_target, strict=True)
        ]
        seconds, errors, memory, timings = zip(*runs, strict=True)
        label = f"{kind.__name__}, {case.name}"
        report(f"{label}: time exponent", exponent(sizes, seconds), "", time_power + 0.3)
        growth = exponent((sizes[0], sizes[-1]), [memory[0], memory[-1]])
        report("  memory exponent", growth, "", memory_power + 0.3)
        if any(has_target):
            target = 0.1 if case is PARISIAN else 0.333
            report("  1,600 steps, in a batch of 256", seconds[1] / unit, "C", target, timings[1])
        axes.loglog(seconds, errors, "o-", label=label)
    dassios_lim_table()
    axes.set(xlabel="seconds per price", ylabel="relative error", title="Error against time")
    figure.legend(loc="outside right upper")
    figure.savefig(PLOT)
    print(f"The plot of error against time is in {PLOT}")
