"""Merged states and their correction, against a simulation of the whole window."""

import numpy as np
from harness import report

import jaxparis as jp

DAY, SIZE = 1 / 252, 24


def knock_ins(hits: int, running: bool, seed: int) -> tuple[jp.Option, jp.BlackScholes]:
    """Calls near their barriers, with lives of 25 to 150 closes."""
    draw = np.random.default_rng(seed)
    vol, closes = draw.uniform(0.15, 0.5, SIZE), np.rint(25 * 6 ** draw.random(SIZE))
    walk = vol[:, None] * DAY**0.5 * draw.standard_normal((SIZE, 30)).cumsum(1)
    distance = vol * (closes * DAY) ** 0.5 * draw.uniform(-0.2, 0.8, SIZE)
    level = 100 * np.exp(distance * (1 - running))
    history = (walk - walk[:, -1:] >= np.log(level / 100)[:, None]) & running
    history &= history[:, ::-1].cumsum(1)[:, ::-1] < hits
    trigger = jp.MovingWindow(hits, 30, history, above=level, monitoring=DAY)
    option = jp.Option(jp.Call(draw.uniform(70, 110, SIZE)), closes * DAY, knock_in=trigger)
    return option, jp.BlackScholes(100.0, vol, 0.04)


def main() -> None:
    for running in (False, True):
        option, market = knock_ins(20, running, seed=2)
        merged = jp.evaluate(option, market)
        whole = jp.evaluate(option, market, jp.methods.MonteCarlo())
        miss = abs(merged.value - whole.value)
        ratio = np.maximum(miss - 2 * whole.error, 0) / merged.error
        print(
            f"20 of 30, {'with a history' if running else 'from empty'}: "
            f"median miss {np.median(miss):.3f}, largest {miss.max():.3f}, "
            f"standard error {np.median(whole.error):.3f}, "
            f"median reported error {np.median(merged.error):.3f}, "
            f"{np.count_nonzero(merged.status)} of {SIZE} with a status"
        )
        report("largest miss past two standard errors", ratio.max(), "of the error", 1)
