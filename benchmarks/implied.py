"""Implied vols of European Parisian quotes, against the cost of pricing them."""

import numpy as np
from european import unrelated
from harness import report, timed

import jaxparis as jp

SIZE = 10_000


def main() -> None:
    option, market = unrelated(jp.Parisian, SIZE)
    pricing = timed(lambda: jp.price(option, market))
    quotes = jp.price(option, market)
    timing = timed(lambda: jp.implied_vol(option, market, quotes), repeats=3)
    ratio = timing.steady / pricing.steady
    report("implied vols of 10,000 quotes, over their pricing", ratio, "×", 60, timing)
    vols = jp.implied_vol(option, market, quotes).vols
    miss = np.nan_to_num(abs(vols - market.vol[:, None]), nan=np.inf).min(axis=-1)
    vega = (jp.price(option, market.replace(vol=market.vol + 1e-4)) - quotes) / 1e-4
    report("largest round-trip error where |vega| > 0.01", miss[abs(vega) > 0.01].max(), "", 1e-6)
