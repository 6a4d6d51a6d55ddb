"""Implied volatilities by expiry and strike."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxparis.markets.curves import RateCurve
from jaxparis.markets.deltas import DeltaQuotes
from jaxparis.markets.smiles import Smiles
from jaxparis.numerics.lists import ascending, pick, with_axes
from jaxparis.numerics.perturbation import frozen, motion
from jaxparis.numerics.pytree import Floats, Node, Number, Real, number, static
from jaxparis.numerics.rules import POSITIVE, Condition, Rule, array_module, as_floats, is_traced
from jaxparis.numerics.stencil import fourth_derivatives

_QUOTE = Rule("positive and finite, or NaN", lambda x: POSITIVE.holds(x) | (x != x), low=0.0)
_LOCAL_OVER_IMPLIED = 1.5
"""A local vol's skew is about twice the implied one's, so it seldom passes this multiple."""

_STIFFEST = 1e5
"""A smoother's penalty is held to this, which keeps its system well conditioned."""


class VolSurface(Node):
    """Implied vols, as the `vol` of a `BlackScholes` market.

    European vanillas take their own implied vol, and all else is priced under Dupire's local vol.
    Both come from the nearest smooth surface without arbitrage. Smooth quotes are unchanged.

    Args:
        times: the expiries in years, ascending.
        strikes: ascending: one list for all expiries, or a row of any length for each.
        vols: `vols[i, j]` is the Black vol, on the forward, at `times[i]` and the j-th strike. It
            is NaN where there is no quote.
        sticky: what delta holds fixed: each vol's "strike", or its "moneyness".

    >>> import jaxparis as jp
    >>> surface = VolSurface([0.5, 1.0], [80, 100, 120], [[0.25, 0.2, 0.18], [0.24, 0.2, 0.18]])
    >>> round(float(jp.BlackScholes(100.0, surface, 0.03).implied_vol(80.0, 1.0)), 6)
    0.24
    """

    times: Floats = number(POSITIVE, axes=1)
    strikes: Floats = number(POSITIVE, axes=2)
    vols: Floats = number(_QUOTE, axes=2)
    sticky: str = static(default="strike", kw_only=True)
    is_fitted: bool = static(default=False, kw_only=True)

    def __post_init__(self) -> None:
        vars(self).update(strikes=_filled(self.strikes, 1.001), vols=_filled(self.vols, np.nan))
        times, strikes = (as_floats(vars(self)[x], f"VolSurface.{x}") for x in ("times", "strikes"))
        if strikes.ndim == 1 and times.ndim:
            rows = (times.shape[-1], len(strikes))
            vars(self)["strikes"] = array_module(strikes).broadcast_to(strikes, rows)
        super().__post_init__()

    def check_structure(self) -> None:
        expected = (self.times.shape[-1], self.strikes.shape[-1])
        for name in ("strikes", "vols"):
            if (found := vars(self)[name].shape[-2:]) != expected:
                raise ValueError(
                    f"VolSurface.{name} needs a row per time and a column per strike, "
                    f"{expected}, not {found}"
                )
        if expected[0] < 1 or expected[1] < 2:
            raise ValueError("VolSurface needs a time and two strikes: for one, use a VolCurve")
        if self.sticky not in ("strike", "moneyness"):
            raise ValueError(
                f"VolSurface.sticky must be 'strike' or 'moneyness', not {self.sticky!r}"
            )

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)
        if self.is_fitted:
            return
        quotes = (self.vols == self.vols).sum(-1).min(-1)
        yield Condition("vols", "at least one quote for each time", quotes > 0, quotes)
        rows = ascending("strikes", self.strikes)
        is_named = not is_traced(rows.holds) and not rows.holds.all()
        yield rows if is_named else rows._replace(holds=rows.holds.all(-1))

    @classmethod
    def from_deltas(
        cls,
        times: ArrayLike | Sequence[float],
        at_the_money: ArrayLike | Sequence[float],
        risk_reversals: ArrayLike | Sequence,
        butterflies: ArrayLike | Sequence,
        *,
        spot: ArrayLike,
        rate: ArrayLike | RateCurve,
        dividend_yield: ArrayLike | RateCurve = 0.0,
        convention: str | Sequence[str],
        deltas: ArrayLike | Sequence[float] = 0.25,
        at_the_money_is: str | Sequence[str] = "delta neutral",
        butterfly_convention: str = "smile",
        sticky: str = "strike",
    ) -> Self:
        """The surface of a currency pair, from quotes by delta.

        Args:
            times: the expiries in years.
            at_the_money: a vol for each expiry.
            risk_reversals: the call's vol less the put's, for each expiry, and with a column
                for each of `deltas` if there are several. NaN is read off the other expiries.
            butterflies: in the same shape.
            spot, rate, dividend_yield: the market's. The yield is the foreign rate.
            convention: the delta: "spot", "forward", "spot premium adjusted" or
                "forward premium adjusted"; or one of those for each expiry.
            deltas: their sizes, such as 0.25 or [0.25, 0.1].
            at_the_money_is: the strike of a "delta neutral" straddle, or the "forward"; likewise.
            butterfly_convention: a "smile" butterfly is the mean of the call's and the put's vol,
                less `at_the_money`. A "broker" one, added to that, prices their strangle.
            sticky: as for `VolSurface`.

        >>> quotes = [1.0], [0.1], [-0.01], [0.003]
        >>> surface = VolSurface.from_deltas(*quotes, spot=1.1, rate=0.0, convention="forward")
        >>> surface.vols.round(3).tolist()
        [[0.108, 0.1, 0.098]]
        """
        given = (as_floats(x, "a quote") for x in (risk_reversals, butterflies))
        risk_reversals, butterflies = (x[:, None] if x.ndim == 1 else x for x in given)
        quotes = DeltaQuotes(
            times,
            at_the_money,
            risk_reversals,
            butterflies,
            deltas=np.atleast_1d(deltas),
            spot=spot,
            rate=rate,
            dividend_yield=dividend_yield,
            convention=convention,
            at_the_money_is=at_the_money_is,
            butterfly_convention=butterfly_convention,
        )
        return cls(times, *quotes.by_strike(), sticky=sticky)

    def moving_smoothly(self, length: Real) -> Self:
        """One fitted surface, whose derivatives spread a quote's move over `length` in log strike.

        This is Whittaker's smoother. A move that is cubic in the log strike stays as it is, and so
        does any move of quotes that lie much further apart.
        """

        def roughness(logs: jax.Array, vols: jax.Array) -> jax.Array:
            # A quote that moves along the strikes shifts the smile there, against its skew.
            rise, run = jnp.gradient(frozen(jnp.stack([vols, logs])), axis=1)
            moves = motion(vols) - rise / jnp.where(run > 0, run, 1.0) * motion(logs)
            bends = fourth_derivatives(logs, jnp.eye(len(logs))).T * length**4
            bends = frozen(bends / (1 + abs(bends).sum(1, keepdims=True) / _STIFFEST))
            return jnp.linalg.solve(np.eye(len(logs)) + bends.T @ bends, bends.T @ (bends @ moves))

        if self.vols.shape[-1] < 5:
            return self
        rough = jax.vmap(roughness)(jnp.log(self.strikes), self.vols)
        return self.altered(vols=self.vols - motion(rough))

    def smiles(self, market: Any) -> Smiles:
        """The smiles of one fitted surface."""
        return Smiles.of(self.times, self.strikes, self.vols, market)

    def near(self, spot: Number) -> Number:
        """The mean over the expiries of the vol quoted nearest to `spot`. It broadcasts."""
        gaps = abs(self.strikes - jnp.asarray(spot)[..., None, None])
        columns = jnp.where(jnp.isnan(self.vols), np.inf, gaps).argmin(-1)
        return pick(self.vols, columns).mean(-1)

    @property
    def highest(self) -> Number:
        """A local vol that paths seldom pass."""
        return _LOCAL_OVER_IMPLIED * jnp.nanmax(self.vols, (-2, -1))

    def shifted(self, shift: Number) -> Self:
        """The surface moved in parallel."""
        return self.altered(vols=self.vols + with_axes(shift, 2))

    def inverted(self) -> Self:
        """The surface of the same pair, quoted the other way round."""
        return self.altered(strikes=1 / self.strikes[..., ::-1], vols=self.vols[..., ::-1])

    def following(self, growth: Number) -> Self:
        """The surface once the spot has grown by this factor."""
        if self.sticky == "strike":
            return self
        return self.altered(strikes=self.strikes * with_axes(growth, 2))

    def aged(self, time: Number) -> Self:
        """The surface whose forward vols keep their dates, for a `time` before the first expiry."""
        times = self.times - time
        at_strikes = jnp.vectorize(jnp.interp, signature="(e,k),(k),(k)->(e,k)")
        first = at_strikes(self.strikes, self.strikes[..., 0, :], self.vols[..., 0, :] ** 2)
        totals = self.vols**2 * self.times[..., None] - first * time
        return self.altered(times=times, vols=jnp.sqrt(totals / times[..., None]))


def _filled(rows: Any, growth: float) -> Any:
    """Rows of several lengths, each filled up by growing its last entry by this factor."""
    if not isinstance(rows, list | tuple) or is_traced(rows):
        return rows
    lengths = [np.size(row) if np.ndim(row) == 1 else 0 for row in rows]
    if len(set(lengths)) < 2 or not all(lengths):
        return rows
    return [[*x, *x[-1] * growth ** np.arange(1, max(lengths) - len(x) + 1)] for x in rows]
