"""Deltas of an option watched continuously in a flat market, tabulated from its pricing method.

The trigger matters only in a layer on each side of a barrier: inside, as thick as the price can
move while there is still time to fire; beyond, as thick as it can move before the clock is full.
The nodes span these layers and so close in as they thin. Outside them the option is a vanilla or
is as good as fired, and the table holds only what differs from that.
"""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import Touch
from jaxparis.hedging.vanilla import vanilla_delta
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Method
from jaxparis.numerics.perturbation import root
from jaxparis.numerics.pytree import Number

_DEPTHS = 33
_CLOCKS = 9
_DEVIATIONS = 4.5
_MARGIN = 1e-6
"""Nodes keep this share of a layer or a clock away from its ends, where the delta may jump."""


class Layers(NamedTuple):
    """One row per date, by barrier, side (inside, beyond), time left on the clock, and depth."""

    table: Number

    @staticmethod
    def size(terms: Terms) -> int:
        """The numbers held for each date."""
        return len(terms.watch.barriers) * 2 * _CLOCKS * _DEPTHS

    @classmethod
    def of(cls, method: Method, terms: Terms, market: BlackScholes, times: Number) -> Self:
        watch, clock = terms.watch, terms.watch.clock
        # Rows of (is beyond, clock node). Inside, a Parisian clock is always at zero.
        rows = [(0, c) for c in ([_CLOCKS - 1] if clock.resets else range(_CLOCKS))]
        rows += [] if isinstance(clock, Touch) else [(1, c) for c in range(_CLOCKS)]
        beyond, node = np.array(rows).T[..., None]
        levels, sides = (
            jnp.stack([getattr(b, name) for b in watch.barriers])[:, None, None]
            for name in ("level", "side")
        )
        depths = np.maximum(np.linspace(0, 1, _DEPTHS) ** 2, _MARGIN) * (2 * beyond - 1)
        shares = np.clip(_clock_share(node / (_CLOCKS - 1)), _MARGIN, 1 - _MARGIN)

        def one_date(time: Number) -> Number:
            life, window = terms.maturity - time, clock.span[0]
            left = shares * jnp.minimum(window, life)
            spot = levels * jnp.exp(sides * depths * _thickness(terms, market, life, left, beyond))
            running = clock.altered(triggered=np.zeros(()))
            if not isinstance(clock, Touch):
                running = running.altered(elapsed=window - left)
            then = terms.altered(maturity=life, watch=watch.altered(clock=running))
            delta = method.greeks(then, market.altered(spot=spot), ("delta",))[1]["delta"]
            vanilla = vanilla_delta(terms, market, time, jnp.log(spot / market.spot))
            excess = delta - (beyond == terms.knocks_in) * vanilla
            return excess * _steepness(clock, beyond, shares)

        found = jax.lax.map(one_date, times, batch_size=_dates_at_once(len(times)))
        places = [
            [rows.index((b, c)) if (b, c) in rows else 0 for c in range(_CLOCKS)] for b in (0, 1)
        ]
        return cls(found[:, :, np.array(places)])

    def delta(
        self,
        terms: Terms,
        market: BlackScholes,
        time: Number,
        log_price: Number,
        elapsed: Number,
        vanilla: Number,
    ) -> Number:
        """The delta of paths that have not fired, from this date's row."""
        watch, clock, life = terms.watch, terms.watch.clock, terms.maturity - time
        depths = [b.depth(market.spot) + b.side * log_price for b in watch.barriers]
        nearest = depths[-1] > depths[0]
        depth = jnp.maximum(depths[0], depths[-1])
        beyond, left = depth >= -1e-14, clock.span[0] - elapsed
        longest = jnp.minimum(clock.span[0], life)
        share = jnp.clip(left / jnp.where(longest > 0, longest, 1.0), _MARGIN, 1.0)
        reach = abs(depth) / _thickness(terms, market, life, left, beyond)
        across = jnp.minimum(root(reach), 1.0) * (_DEPTHS - 1)
        along = (1 + jnp.sqrt(share) - root(1 - share)) / 2 * (_CLOCKS - 1)
        i = jnp.minimum(along.astype(jnp.int32), _CLOCKS - 2)
        j = jnp.minimum(across.astype(jnp.int32), _DEPTHS - 2)
        corner = ((2 * nearest + beyond) * _CLOCKS + i) * _DEPTHS + j

        def row(start: Number) -> Number:
            low, high = (self.table.ravel().at[start + k].get(mode="clip") for k in (0, 1))
            return low + (across - j) * (high - low)

        excess = row(corner) + (along - i) * (row(corner + _DEPTHS) - row(corner))
        delta = excess / _steepness(clock, beyond, share) + (beyond == terms.knocks_in) * vanilla
        return jnp.where(left <= life, delta, (1 - terms.knocks_in) * vanilla)


def _dates_at_once(dates: int) -> int:
    """A divisor of the number of dates, so that the kernel compiles once."""
    return max(size for size in range(1, 17) if dates % size == 0)


def _clock_share(node: Number) -> Number:
    """The share s with (1 + √s − √(1 − s))/2 = `node`: the delta has a square root at each end."""
    return np.sin(math.pi / 4 + np.arcsin((2 * node - 1) / math.sqrt(2))) ** 2


def _steepness(clock: Any, beyond: Number, share: Number) -> Number:
    """Beyond the barrier, a Parisian delta grows as one over the root of the clock's time left."""
    return jnp.where(beyond, jnp.sqrt(share), 1.0) if clock.resets else 1.0


def _thickness(
    terms: Terms, market: BlackScholes, life: Number, left: Number, beyond: Number
) -> Number:
    """The depth of a layer, in log price."""
    watch = terms.watch
    slack = life - (watch.clock.span[0] if watch.clock.resets else left)
    time = jnp.maximum(jnp.where(beyond, left, slack), 1e-14)
    drift = abs(market.rate - market.dividend_yield) + market.vol**2 / 2
    thickness = _DEVIATIONS * market.vol * jnp.sqrt(time) + drift * time + 1e-7
    if not watch.is_corridor:
        return thickness
    half = jnp.log(watch.barriers[1].level / watch.barriers[0].level) / 2
    return jnp.where(beyond, thickness, jnp.minimum(thickness, half))
