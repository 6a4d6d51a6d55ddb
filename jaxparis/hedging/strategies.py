"""Strategies. Each is a function from the `State` of many paths to what to hold on each.

It returns the shares, or a pair: the shares, and the units with a row for each instrument.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxparis.hedging.figures import Figures
from jaxparis.numerics.pytree import Floats, FloatsOr, Node, number, static
from jaxparis.numerics.rules import NON_NEGATIVE

_CAP = 20.0
_RANK_TOLERANCE = 1e-12


class State(NamedTuple):
    """What a strategy knows on a date. All but the times have a last axis of paths.

    The value and the Greeks are those of what is sold, in the pricing market.
    """

    time: jax.Array
    time_left: jax.Array
    spot: jax.Array
    clock: jax.Array
    """In years. It is 0 for an option without a window."""
    triggered: jax.Array
    delta: jax.Array
    position: jax.Array
    """The shares held just before the trade."""
    value: Any = None
    gamma: Any = None
    vega: Any = None
    minimum_variance: Any = None
    instruments: Any = None
    """Their `Figures`, each with a row for each instrument."""
    units: Any = None
    """The units of each instrument held just before the trade."""
    matching: Any = None
    """The units of each instrument that match the notional of what is sold."""


Strategy = Callable[[State], ArrayLike | tuple[ArrayLike, ArrayLike]]


def delta(state: State) -> jax.Array:
    """Hold the delta."""
    return state.delta


def minimum_variance(state: State) -> jax.Array:
    """Hold the shares that leave the least variance: the delta, and what jumps and the vol add."""
    return state.minimum_variance


class Band(Node):
    """Trade only when more than `width` shares from the delta, and then only to the band's edge.

    Args:
        width: in shares, each way.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> jp.hedge(call, market, paths=64, rebalances=8, strategy=jp.hedging.Band([0, 0.1])).pnl.shape
    (2, 64)
    """

    width: Floats = number(NON_NEGATIVE)

    def __call__(self, state: State) -> jax.Array:
        return jnp.clip(state.position, state.delta - self.width, state.delta + self.width)


class Neutral(Node):
    """Hold what cancels the named Greeks: shares for the first, and an instrument for each other.

    Where the instruments cannot tell those Greeks apart, or have none, their units stay put.

    Args:
        names: "delta" or "minimum_variance", and then "gamma", "vega" or both.
        cap: the most units of an instrument, long or short. By default it is as many as have 20
            times the stake of what is sold.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 0.5), jp.BlackScholes(100, 0.2, 0.03)
    >>> strategy = jp.hedging.Neutral("delta", "gamma")
    >>> result = jp.hedge(call, market, paths=64, instruments=[call], strategy=strategy)
    >>> bool(abs(result.pnl).max() < 1e-9)
    True
    """

    greeks: tuple[str, ...] = static()
    cap: FloatsOr[None] = number(NON_NEGATIVE, default=None)

    def __init__(
        self, *names: str, cap: ArrayLike | None = None, greeks: tuple[str, ...] = ()
    ) -> None:
        vars(self).update(greeks=names or greeks, cap=cap)
        self.__post_init__()

    def check_structure(self) -> None:
        first, *others = self.greeks or [None]
        is_known = first in ("delta", "minimum_variance") and {*others} <= {"gamma", "vega"}
        if not is_known or len({*others}) < len(others):
            raise ValueError(
                'Neutral takes "delta" or "minimum_variance", and then "gamma", "vega" or both, '
                f"not {self.greeks}"
            )

    def __call__(self, state: State) -> tuple[jax.Array, jax.Array]:
        (first, *others), theirs, units = self.greeks, state.instruments, state.units
        if len(others) != len(units):
            raise ValueError(
                f"Neutral{self.greeks} needs one instrument for each Greek after the first: "
                f"{len(others)}, not {len(units)}"
            )
        if others:
            slopes = [getattr(theirs, name) for name in others]
            lacking = [getattr(state, name) - _held(theirs, name, units) for name in others]
            cap = _CAP * state.matching if self.cap is None else self.cap
            units = jnp.clip(units + _least_change(slopes, lacking), -cap, cap)
        return getattr(state, first) - _held(theirs, first, units), units


class Static(Node):
    """Buy `shares`, and the `units` of each instrument, today, and hold them. See `fit_static`."""

    shares: Floats = number()
    units: Floats = number(default=(), axes=1)

    def __call__(self, state: State) -> tuple[jax.Array, jax.Array]:
        return jnp.where(state.time > 0, state.position, self.shares), self.units


def _held(instruments: Figures, name: str, units: jax.Array) -> jax.Array:
    return jnp.sum(units * getattr(instruments, name), axis=0)


def _least_change(slopes: list[jax.Array], wanted: list[jax.Array]) -> jax.Array:
    """The minimum-norm x, on each path, that solves `slopes`·x = `wanted`.

    It is found by Gram-Schmidt on the rows. A row that nearly depends on earlier ones is skipped.
    """
    change, done = jnp.zeros_like(slopes[0]), list[tuple[jax.Array, jax.Array]]()
    for row, target in zip(slopes, wanted, strict=True):
        own = row - sum(jnp.sum(row * other, 0) * step for other, step in done)
        size = jnp.sum(own**2, axis=0)
        counts = size > _RANK_TOLERANCE * jnp.sum(row**2, axis=0) + 1e-60
        step = jnp.where(counts, own / jnp.where(counts, size, 1.0), 0.0)
        change += (target - jnp.sum(row * change, axis=0)) * step
        done.append((own, step))
    return change
