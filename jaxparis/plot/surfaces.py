"""A surface's quotes, its fit and its local vol."""

import jax
import numpy as np

from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.numerics.pytree import batch_shape
from jaxparis.plot.axes import Axes, panels

_MOST_EXPIRIES = 6


def surface(market: BlackScholes) -> list[Axes]:
    """Some expiries' quotes on their fit, how far it moved them, and the local vol before each.

    A cross is a quote that is grossly off. Returns the figure's three axes.

    >>> import jaxparis as jp
    >>> quotes = jp.VolSurface([0.5, 1], [80, 100, 120], [[0.25, 0.2, 0.18], [0.24, 0.2, 0.18]])
    >>> [ax.get_ylabel() for ax in jp.plot.surface(jp.BlackScholes(100, quotes, 0.03))]
    ['implied vol, %', 'fit less quote, points', 'local vol, %']
    """
    if not isinstance(market, BlackScholes) or not market.has_surface or batch_shape(market):
        raise ValueError("market must be one BlackScholes market with a VolSurface")
    fit, quotes = market.surface_fit(), market.vol
    rows = np.linspace(0, len(quotes.times) - 1, _MOST_EXPIRIES).round().astype(int)
    rows = np.union1d(rows, np.flatnonzero(fit.is_gross.any(1)))
    implied, moves, local = axes = panels(3, across=3, size=(4.8, 4))
    local_vol, fitted = jax.jit(BlackScholes.local_vol), market.fitted()
    for row in rows:
        is_quoted = ~np.isnan(quotes.vols[row])
        strikes, vols, own, is_gross = (
            x[row][is_quoted] for x in (quotes.strikes, quotes.vols, fit.moves, fit.is_gross)
        )
        time, dense = quotes.times[row], np.linspace(strikes[0], strikes[-1], 200)
        (line,) = implied.plot(dense, 100 * fitted.implied_vol(dense, time), label=f"{time:.3g}y")
        style = {"color": line.get_color(), "markersize": 3}
        implied.plot(strikes, 100 * vols, "o", **style)
        implied.plot(strikes[is_gross], 100 * vols[is_gross], "kx")
        moves.plot(strikes, 100 * own, "o-", linewidth=0.6, **style)
        middle = (time + np.append(0.0, quotes.times)[row]) / 2
        local.plot(dense, 100 * local_vol(fitted, dense, middle), **style)
    labels = "implied vol, %", "fit less quote, points", "local vol, %"
    for ax, label in zip(axes, labels, strict=True):
        ax.set(xlabel="price" if ax is local else "strike", ylabel=label)
    implied.legend(frameon=False)
    return axes
