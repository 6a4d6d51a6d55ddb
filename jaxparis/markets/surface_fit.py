"""A surface's fit as users see it. It is made once for each market, whatever is priced there."""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.execution.batching import each
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets import fitting
from jaxparis.markets.base import Market
from jaxparis.markets.surface import VolSurface
from jaxparis.numerics.pytree import Spec, batch_shape, map_numbers, sanitized
from jaxparis.numerics.rules import array_module, is_traced
from jaxparis.numerics.static_sizes import rounded_up
from jaxparis.numerics.undefined import any_number, nan_unless

_FEWEST_TIMES, _FEWEST_STRIKES = 16, 16
"""Quotes are padded to these times a power of two, so that few fits are compiled."""


class QuoteWarning(UserWarning):
    """A quote of a surface is grossly off its neighbours.

    >>> import jaxparis as jp
    >>> issubclass(jp.QuoteWarning, UserWarning)
    True
    """


class GrossQuote(NamedTuple):
    """An outlier, with its neighbours' `times` and `strikes`: it affects the surface in between."""

    time: float
    strike: float
    vol: float
    fitted: float
    times: tuple[float, float]
    strikes: tuple[float, float]

    def __str__(self) -> str:
        return (
            f"the vol of {self.vol:.2%} at time {self.time:.4g} and strike {self.strike:g} is "
            f"grossly off, as the other quotes put it near {self.fitted:.2%}"
        )


class SurfaceFit(NamedTuple):
    """The fitted `surface` of some `quotes`, and for each of those the fit less the quote.

    A quote that `is_gross` was dropped, or else could not be met.
    """

    quotes: VolSurface
    surface: VolSurface
    moves: jax.Array
    is_gross: jax.Array

    @classmethod
    def of(cls, quotes: VolSurface, market: Market) -> Self:
        """Along any axis on which only the market varies, the fit is that of its middle."""
        market = _middle_market(
            jax.lax.stop_gradient(market) if is_traced(market) else market, quotes
        )
        leaves, structure = jax.tree.flatten((quotes, market))
        if is_traced(leaves):
            return cls(quotes, *_fitted(quotes, market))
        arrays = (np.asarray(x, float) for x in leaves)
        return cls(quotes, *_cached_fit(structure, *((x.shape, x.tobytes()) for x in arrays)))

    def gross_quotes(self) -> list[GrossQuote]:
        quotes, found = self.quotes, []
        arrays = np.broadcast_arrays(
            quotes.times[..., None], quotes.strikes, quotes.vols, self.moves
        )
        for *element, row, column in np.argwhere(self.is_gross):
            times, strikes, vols, moves = (x[*element] for x in arrays)
            own, vol = strikes[row][~np.isnan(vols[row])], vols[row, column]
            time, strike = times[row, column], strikes[row, column]
            around = _around(times[:, 0], time), _around(own, strike)
            found.append(GrossQuote(time, strike, vol, vol + moves[row, column], *around))
        return found


def _around(values: np.ndarray, own: float) -> tuple[float, float]:
    return values[values < own].max(initial=0), values[values > own].min(initial=np.inf)


def _middle_market(market: Market, quotes: VolSurface) -> Market:
    def middle(value: Any, spec: Spec) -> Any:
        rank = value.ndim - spec.axes
        own = ((1,) * rank + batch_shape(quotes))[len(batch_shape(quotes)) :]
        kept = zip(value.shape, own, strict=False)
        value = value[tuple(slice(None) if m > 1 else slice(n // 2, n // 2 + 1) for n, m in kept)]
        return value.reshape(value.shape[max(rank - len(batch_shape(quotes)), 0) :])

    return map_numbers(middle, market)


@functools.lru_cache(256)
def _cached_fit(structure: Any, *arrays: tuple[tuple[int, ...], bytes]) -> Any:
    leaves = [np.frombuffer(content).reshape(shape) for shape, content in arrays]
    # Under a caller's `jit`, the fit of concrete quotes stays concrete.
    with jax.core.eval_context():
        return _fitted(*jax.tree.unflatten(structure, leaves))


def _fitted(quotes: VolSurface, market: Market) -> tuple[VolSurface, jax.Array, jax.Array]:
    xp, (rows, columns) = array_module(*jax.tree.leaves(quotes)), quotes.vols.shape[-2:]
    more = rounded_up(rows, _FEWEST_TIMES) - rows, rounded_up(columns, _FEWEST_STRIKES) - columns

    def padded(x: Any, extra: tuple[int, ...], **how: Any) -> Any:
        return xp.pad(x, [(0, 0)] * (x.ndim - len(extra)) + [(0, n) for n in extra], **how)

    found = _fit(
        market,
        quotes.altered(
            times=padded(quotes.times, more[:1], mode="edge")
            + np.arange(1 - rows, more[0] + 1).clip(0),
            strikes=padded(quotes.strikes, more, mode="edge"),
            vols=padded(quotes.vols, more, constant_values=np.nan),
        ),
    )
    found = found if is_traced(found) else jax.tree.map(np.asarray, found)
    strikes, vols, moves, is_gross = (x[..., :rows, :columns] for x in found)
    return quotes.altered(strikes=strikes, vols=vols, is_fitted=True), moves, is_gross


@bounded_jit()
def _fit(market: Market, quotes: VolSurface) -> tuple[jax.Array, ...]:
    """The knots' strikes and vols, and for each quote its residual and whether it is an outlier."""

    def one(market: Market, quotes: VolSurface) -> tuple[jax.Array, ...]:
        given, safe = any_number(quotes), sanitized(market)[0]
        quotes, is_valid = sanitized(quotes.altered(is_fitted=True))
        is_valid &= ((jnp.diff(quotes.strikes) > 0) | jnp.isnan(quotes.vols[:, 1:])).all()
        found = fitting.fit(quotes.times, quotes.strikes, quotes.vols, safe)
        strikes = jnp.take_along_axis(quotes.strikes, found.columns, 1)
        # Invalid quotes give NaN strikes, which a pricing kernel then reports as bad input.
        return nan_unless(is_valid, strikes, given), found.vols, found.moves, found.is_gross

    return each(one, market, quotes)
