"""Monte Carlo: its speed, and its z-scores over the reference files at a million paths."""

import csv
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import QuantLib as ql
from harness import DATA, quantlib_seconds, report, timed

import jaxparis as jp

MILLION = 2**20
MARKET = jp.BlackScholes(100.0, 0.3, 0.03)


def speed() -> None:
    def engine(process: Any) -> Any:
        return ql.MCBarrierEngine(process, "pseudorandom", 252, requiredSamples=2000, seed=1)

    theirs = quantlib_seconds(engine, 1) / (2000 * 252)
    trigger = jp.Parisian(21 / 252, above=130.0, monitoring=1 / 252)
    option, method = jp.Option(jp.Call(100.0), 1.0, knock_out=trigger), jp.methods.MonteCarlo()
    timing = timed(lambda: jp.price(option, MARKET, method), repeats=2)
    ours = timing.steady / (method.paths * 252)
    print(f"a path step: {ours * 1e9:.1f} ns, and {theirs * 1e9:.0f} ns in QuantLib")
    report("a daily-watched step, over MCBarrierEngine's", ours / theirs, "×", 1 / 8, timing)

    moving = option.replace(knock_out=jp.MovingWindow(20, 30, above=130.0, monitoring=1 / 252))
    method = jp.methods.MonteCarlo(MILLION)
    timing = timed(lambda: jp.price(moving, MARKET, method), repeats=2)
    report("a 20-of-30 call: standard error", jp.evaluate(moving, MARKET, method).error, "", 0.005)
    report("a 20-of-30 call: time", timing.steady, "s", 2, timing)


def inputs(row: dict[str, str]) -> tuple[jp.Option, jp.BlackScholes]:
    def numbers(*names: str) -> dict[str, Any]:
        return {name: float(row[name]) for name in names if row.get(name)}

    fields = numbers("below", "above", "monitoring")
    if row["clock"] == "moving":
        trigger: Any = jp.MovingWindow(int(row["hits"]), int(row["of"]), **fields)
    else:  # A window of 0 is a Touch, and one kernel fewer.
        clock = jp.ParAsian if row["clock"] == "parasian" else jp.Parisian
        trigger = clock(**({"window": 0.0} | numbers("window", "elapsed")), **fields)
    payoff = {"call": jp.Call, "put": jp.Put, "cash": jp.Cash}[row["payoff"]](float(row["strike"]))
    knock: dict[str, Any] = {f"knock_{row['knock']}": trigger}
    option = jp.Option(payoff, float(row["maturity"]), **knock)
    return option, jp.BlackScholes(**numbers("spot", "vol", "rate", "dividend_yield"))


def scores(seed: int, row: dict[str, str]) -> tuple[float, float]:
    """The z-scores of the price and the delta. Each row has a key of its own."""
    method, expected = jp.methods.MonteCarlo(MILLION, seed), float(row["expected_price"])
    if row.get("expected_delta"):
        found = jp.greeks(*inputs(row), method, names=["delta"])
        delta = (found.delta - float(row["expected_delta"])) / found.standard_error.delta
        return float((found.price - expected) / found.error), float(delta)
    result = jp.evaluate(*inputs(row), method)
    error = np.hypot(result.error, float(row.get("expected_standard_error", 0)))
    return float((result.value - expected) / error), np.nan


def accuracy(stride: int) -> None:
    """Of the continuous Parisian rows, which take a step per window, one in `stride` is priced."""
    for name in ("european", "discrete", "moving-window"):
        with open(DATA / f"{name}.csv") as file:
            rows = [row for row in csv.DictReader(file) if float(row["expected_price"]) > 0.01]
        slow = [row for row in rows if row["clock"] == "parisian" and not row.get("monitoring")]
        rows = [row for row in rows if row not in slow] + slow[::stride]
        with ThreadPoolExecutor(2) as pool:
            found = np.array(list(pool.map(scores, range(len(rows)), rows)))
        for figure, column in zip(("prices", "deltas"), found.T, strict=True):
            if len(z := column[~np.isnan(column)]):
                work = f"{name}.csv, {len(z)} {figure}"
                print(f"{work}: z has mean {z.mean():+.2f} and s.d. {z.std():.2f}")
                report(f"{work}: largest |z|", abs(z).max(), "", 4)


def main() -> None:
    speed()
    accuracy(stride=7)


def step_bias() -> None:
    """Down-and-out puts with windows of 0 and 5 days, by the length of the step."""
    markets = (
        jp.Heston(100.0, 0.09, 0.09, 2.0, 0.6, -0.7, 0.03),
        jp.Merton(100.0, 0.25, 0.03, jump_rate=1.0, jump_mean=-0.1, jump_vol=0.15),
    )
    option = jp.Option(jp.Put(100.0), 0.25, knock_out=jp.Parisian(np.array([0, 5]) / 252, below=85))
    for market in markets:
        for steps in (63, 252, 1008):
            result = jp.evaluate(option, market, jp.methods.MonteCarlo(step=1 / steps))
            print(f"{type(market).__name__}, step 1/{steps}: {result.value} ± {result.error}")


if __name__ == "__main__":  # All rows, and the biases: some minutes more than the suite takes.
    accuracy(stride=1)
    step_bias()
