"""FiniteDifference and DirichletToNeumann, in units of F."""

import csv
import resource
from pathlib import Path

import jax
import numpy as np
from harness import report, timed, unit_f

import jaxparis as jp

SIZE = 32
DATA = Path(__file__).parents[1] / "tests" / "data"


def unrelated(clock: type, size: int = SIZE) -> tuple[jp.Option, jp.BlackScholes]:
    """American down-and-out puts that share no number."""
    draw = np.random.default_rng(0).uniform
    maturity = draw(0.25, 3, size)
    trigger = clock(maturity * draw(0.02, 0.2, size), below=draw(75, 105, size))
    option = jp.Option(jp.Put(draw(85, 120, size)), maturity, None, trigger, "american")
    market = jp.BlackScholes(100.0, draw(0.1, 0.6, size), draw(0, 0.08, size), draw(0, 0.05, size))
    return jax.device_put((option, market))


def speed() -> None:
    seconds = {}
    for clock in (jp.Parisian, jp.ParAsian):
        inputs = unrelated(clock)
        timing = timed(lambda inputs=inputs: jp.price(*inputs), repeats=2)
        seconds[clock] = timing.steady
        work = f"American {clock.__name__} knock-outs"
        report(work, timing.steady / SIZE / unit_f(), "F", 5, timing)
    timing = timed(lambda: jp.greeks(*inputs), repeats=1)
    ratio = timing.steady / seconds[jp.ParAsian]
    report("the price with five Greeks, over the price", ratio, "×", 6, timing)
    report("peak memory", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, "GB", 2)
    option, market = unrelated(jp.ParAsian, 1)
    market = market.replace(spot=np.linspace(70, 130, 100))
    timing = timed(lambda: jp.price(option, market))
    report("100 spots, over one", timing.steady * SIZE / seconds[jp.ParAsian], "×", 1.5, timing)


def errors(name: str, method: jp.methods.Method, clocks: tuple[str, ...]) -> None:
    with open(DATA / f"{name}.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["clock"] in clocks]
    priced = jp.price_book(rows, method=method)
    worst = max(abs(row["price"] - float(row["expected_price"])) for row in priced)
    report(f"{method.name}: largest error on {name}.csv", worst, "", 2e-3)


def main() -> None:
    print(f"F = {unit_f() * 1e3:.2f} ms")
    speed()
    for name in ("american", "european"):
        errors(name, jp.methods.FiniteDifference(), ("parisian", "parasian"))
    errors("european", jp.methods.DirichletToNeumann(), ("parisian",))
