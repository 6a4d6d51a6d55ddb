"""The deltas of a hedge's tables beside `greeks`, on paths whose clock is running."""

import numpy as np

import jaxparis as jp

DAY, DAYS, POINTS = 1 / 252, 126, 256
MARKET = jp.BlackScholes(100.0, 0.25, 0.04)
TRIGGERS = [
    jp.Parisian(10 * DAY, above=115.0),
    jp.ParAsian(10 * DAY, above=115.0),
    jp.Parisian(10 * DAY, above=115.0, monitoring=DAY),
    jp.MovingWindow(5, 8, above=115.0, monitoring=DAY),
    jp.MovingWindow(20, 30, above=115.0, monitoring=DAY),
]


def compare(trigger: jp.Parisian | jp.ParAsian | jp.MovingWindow) -> None:
    option = jp.Option(jp.Call(100.0), DAYS * DAY, knock_out=trigger)
    is_window = isinstance(trigger, jp.MovingWindow)
    method = jp.methods.MonteCarlo(2**14) if is_window and trigger.of > 12 else None
    record = jp.hedge(
        option, MARKET, paths=2048, rebalances=DAYS, record=True, method=method
    ).record
    runs = np.argwhere((record.clock > 0) & ~record.triggered & (np.arange(DAYS + 1) < DAYS))
    path, day = np.random.default_rng(0).permutation(runs)[:POINTS].T
    state = {"elapsed": record.clock[path, day]}
    if is_window:
        beyond = np.pad(record.spot >= 115, [(0, 0), (trigger.of, 0)])
        state = {"history": beyond[path[:, None], day[:, None] + 1 + np.arange(trigger.of)]}
    then = option.replace(maturity=(DAYS - day) * DAY, knock_out=trigger.replace(**state))
    exact = jp.greeks(then, MARKET.replace(spot=record.spot[path, day]), method, ["delta"])
    miss = abs(record.delta[path, day] - exact.delta)
    print(
        f"{trigger}: mean miss {miss.mean():.4f}, largest {miss.max():.3f}, on a mean delta of "
        f"{abs(exact.delta).mean():.2f} that is good to {exact.errors.delta.mean():.4f}",
        flush=True,
    )


def main() -> None:
    for trigger in TRIGGERS:
        compare(trigger)
