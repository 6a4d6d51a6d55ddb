"""FiniteDifference and DirichletToNeumann, in units of F."""

import jax
import numpy as np
from harness import largest_error, process_usage, report, timed, unit_f

import jaxparis as jp

SIZE = 32


def unrelated(clock: type, size: int | None = SIZE) -> tuple[jp.Option, jp.BlackScholes]:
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
        report(work, timing.steady / SIZE / unit_f(), "F", 3, timing)
    timing = timed(lambda: jp.greeks(*inputs), repeats=1)
    ratio = timing.steady / seconds[jp.ParAsian]
    report("the price with five Greeks, over the price", ratio, "×", 6, timing)
    report("peak memory for those Greeks", process_usage(__file__).gigabytes, "GB", 2)
    option, market = unrelated(jp.ParAsian, None)
    ladder = market.replace(spot=np.linspace(70, 130, 100))
    one, many = (timed(lambda m=m: jp.price(option, m), repeats=10) for m in (market, ladder))
    report("100 spots, over one spot", many.steady / one.steady, "×", 1.5, many)


def main() -> None:
    print(f"F = {unit_f() * 1e3:.2f} ms")
    speed()
    for method, name, clocks in (
        (jp.methods.FiniteDifference(), "american", ()),
        (jp.methods.FiniteDifference(), "european", ()),
        (jp.methods.DirichletToNeumann(), "european", ("parisian",)),
    ):
        worst = largest_error(name, method, clocks)
        report(f"{method.name}: largest error on {name}.csv", worst, "", 2e-3)


if __name__ == "__main__":  # The process whose memory `speed` measures.
    jax.block_until_ready(jp.greeks(*unrelated(jp.ParAsian)))
