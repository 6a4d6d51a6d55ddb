"""The error of merging a long window's states, against a simulation of the whole window."""

import numpy as np

import jaxparis as jp
from jaxparis.methods.induction import windows

DAY, SIZE = 1 / 252, 24


def knock_ins(hits: int, running: bool, seed: int) -> tuple[jp.Option, jp.BlackScholes]:
    """Calls on a share with no yield, which once knocked in are never exercised early."""
    draw = np.random.default_rng(seed)
    vol, closes = draw.uniform(0.15, 0.5, SIZE), np.rint(25 * 6 ** draw.random(SIZE))
    walk = vol[:, None] * DAY**0.5 * draw.standard_normal((SIZE, 30)).cumsum(1)
    level = 100 * np.exp(vol * (closes * DAY) ** 0.5 * draw.uniform(-0.2, 0.8, SIZE) * (1 - running))
    history = (walk - walk[:, -1:] >= np.log(level / 100)[:, None]) & running
    history &= history[:, ::-1].cumsum(1)[:, ::-1] < hits
    trigger = jp.MovingWindow(hits, 30, history, above=level, monitoring=DAY)
    option = jp.Option(jp.Call(draw.uniform(70, 110, SIZE)), closes * DAY, knock_in=trigger)
    return option, jp.BlackScholes(100.0, vol, 0.04)


def main() -> None:
    for running, share in ((False, windows.EMPTY_SHARE), (True, windows.RUNNING_SHARE)):
        option, market = knock_ins(20, running, seed=1)
        merged = jp.evaluate(option.replace(exercise="american"), market)
        whole = jp.evaluate(option, market)
        miss = abs(merged.value - whole.value)
        ratio = np.maximum(miss - 2 * whole.error, 0) / merged.error
        print(
            f"20 of 30, {'with a history' if running else 'from empty'}: median miss "
            f"{np.median(miss):.3f}, largest {miss.max():.3f}, beside a standard error of "
            f"{np.median(whole.error):.3f}. At a share of {share}, the miss past two of those is at "
            f"most {ratio.max():.2f} of the reported error, whose median is "
            f"{np.median(merged.error):.3f}; {np.count_nonzero(merged.status)} of {SIZE} have a status"
        )
