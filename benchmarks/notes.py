"""Autocallables on daily closes, in units of F."""

import tempfile
from pathlib import Path

import jax
import numpy as np
from harness import process_usage, report, timed, unit_f

import jaxparis as jp

SIZE, ROWS, MONTHS = 32, 1000, np.arange(1, 13)


def snowballs() -> tuple[jp.Autocallable, jp.BlackScholes]:
    """Of one year, with monthly calls and a daily knock-in. They share no other number."""
    draw = np.random.default_rng(0).uniform
    note = jp.Autocallable(
        100.0,
        MONTHS / 12,
        np.where(MONTHS < 3, np.inf, draw(98, 105, (SIZE, 1))),
        coupon_rate=draw(0.08, 0.2, SIZE),
        knock_in=jp.Touch(below=draw(65, 85, SIZE), monitoring=1 / 252),
        strike=100.0,
    )
    market = jp.BlackScholes(draw(90, 105, SIZE), draw(0.15, 0.35, SIZE), 0.03, 0.01)
    return jax.device_put((note, market))


def table() -> str:
    draw = np.random.default_rng(0).uniform
    header = "type,strike,maturity,rate,ko_monitoring,ko_start,ki_monitoring"
    rows = (
        f"Snowball,100,1y,3%,monthly,3m,daily,{draw(90, 105):.2f},{draw(15, 35):.1f}%,"
        f"{draw(8, 20):.1f}%,{draw(98, 105):.1f},{draw(65, 85):.1f}"
        for _ in range(ROWS)
    )
    return "\n".join([f"{header},spot,vol,coupon,ko_barrier,ki_barrier", *rows])


def main() -> None:
    inputs = snowballs()
    price, greeks = (timed(lambda f=f: f(*inputs), repeats=3) for f in (jp.price, jp.greeks))
    report("a one-year snowball", price.steady / SIZE / unit_f(), "F", 1, price)
    report("its five Greeks", greeks.steady / price.steady, "prices", 5, greeks)
    with tempfile.TemporaryDirectory() as folder:
        (book := Path(folder, "notes.csv")).write_text(table())
        command = ["-m", "jaxparis", "price", str(book), "--greeks", "delta", "--no-cache"]
        seconds = process_usage(*command).seconds
    report(f"{ROWS:,} of them with delta, from a cold cache", seconds, "s", 60)
