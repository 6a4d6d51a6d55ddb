"""A book's trades as plain columns, for the tests of how it was read."""

import numpy as np


def numbers(trades, knock=0):
    """Each numeric field by its column's name, with times in years."""
    terms, knocks, clocks = trades.terms, trades.terms.knocks[knock], trades.clocks[knock]
    return {
        **{name: getattr(terms, name) for name in ("strike", "amount", "rebate")},
        **{name: getattr(knocks, name) for name in ("below", "above", "hits", "of")},
        "maturity": trades.times.maturity,
        "monitoring": trades.times.step,
        "window": clocks.window,
        "elapsed": clocks.elapsed,
        "triggered": clocks.triggered.astype(np.float64),
        **trades.markets.cells,
    }
