"""European options watched continuously, in units of Q."""

import jax
import numpy as np
from harness import importing_jax, largest_error, process_usage, report, timed, unit_q

import jaxparis as jp

SIZE = 100_000


def unrelated(
    clock: type, size: int = SIZE, beyond: float = 0.0
) -> tuple[jp.Option, jp.BlackScholes]:
    """Up-and-out calls that share no number, with a share of them beyond the barrier."""
    draw = np.random.default_rng(0).uniform
    maturity, is_beyond = draw(0.25, 3, size), draw(0, 1, size) < beyond
    barrier = np.where(is_beyond, draw(90, 100, size), draw(102, 140, size))
    window = maturity * draw(0.01, 0.3, size)
    times = {} if clock is jp.Touch else {"window": window, "elapsed": is_beyond * window / 3}
    option = jp.Option(
        jp.Call(draw(70, 130, size)), maturity, knock_out=clock(above=barrier, **times)
    )
    market = jp.BlackScholes(
        draw(99.9, 100.1, size), draw(0.1, 0.6, size), draw(-0.01, 0.08, size), draw(0, 0.05, size)
    )
    return jax.device_put((option, market))


def grid() -> tuple[jp.Option, jp.BlackScholes]:
    """100 strikes, 20 windows and 100 spots, some of them beyond the barrier."""
    trigger = jp.Parisian(above=130.0, window=np.arange(1, 21)[:, None] / 252)
    option = jp.Option(jp.Call(np.linspace(80, 120, 100)[:, None, None]), 1.0, knock_out=trigger)
    return option, jp.BlackScholes(np.linspace(90, 135, 100), 0.2, 0.05)


def per_price(work: str, inputs: tuple[jp.Option, jp.BlackScholes], target: float) -> float:
    timing = timed(lambda: jp.price(*inputs), repeats=10)
    report(work, timing.steady / jp.price(*inputs).size / unit_q(), "Q", target, timing)
    return timing.steady


def main() -> None:
    print(f"Q = {unit_q() * 1e6:.2f} µs")
    inside = unrelated(jp.Parisian)
    seconds = per_price("unrelated Parisian options, spot inside", inside, 0.15)
    per_price(
        "the same, a third beyond with clocks running", unrelated(jp.Parisian, beyond=1 / 3), 0.35
    )
    per_price("unrelated ParAsian options", unrelated(jp.ParAsian), 0.15)
    per_price("the 100 × 20 × 100 grid", grid(), 0.008)
    per_price("unrelated one-touch barriers", unrelated(jp.Touch), 0.1)
    timing = timed(lambda: jp.greeks(*inside), repeats=10)
    report("the price with five Greeks, over the price", timing.steady / seconds, "×", 5, timing)
    option = jp.Option(jp.Call(100.0), 1.0, knock_out=jp.Parisian(above=130.0, window=0.05))
    market = jp.BlackScholes(100.0, 0.2, 0.05)
    timing = timed(lambda: [jp.price(option, market) for _ in range(1000)])
    report("one scalar call from Python", timing.steady / 1000 / unit_q(), "Q", 50)
    report("the first scalar call, compile included", timing.first - timing.steady, "s", 5)
    timing = timed(lambda: jp.greeks(option, market))
    work = "its first five Greeks, over importing JAX"
    report(work, timing.first / importing_jax(), "×", 4, timing)
    report("peak memory for a million contracts", process_usage(__file__).gigabytes, "GB", 1.5)
    for name in ("european", "hard"):
        report(f"largest price error on {name}.csv", largest_error(name), "", 1e-6)


if __name__ == "__main__":  # The process whose memory `main` measures.
    jp.price(*unrelated(jp.Parisian, 1_000_000, beyond=1 / 3)).block_until_ready()
