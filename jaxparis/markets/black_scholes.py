"""A price that diffuses with one factor: lognormal, or with a vol that depends on it."""

import warnings
from typing import Self

import jax
import jax.numpy as jnp

from jaxparis.execution.batching import each
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.base import Credit, Market, integral
from jaxparis.markets.curves import Dividends, LocalVol, RateCurve, VolCurve
from jaxparis.markets.dupire import Dupire
from jaxparis.markets.smiles import black, displaced
from jaxparis.markets.steps import Draws, Move
from jaxparis.markets.surface import VolSurface
from jaxparis.markets.surface_fit import QuoteWarning, SurfaceFit
from jaxparis.numerics.perturbation import root
from jaxparis.numerics.pytree import Floats, FloatsOr, Node, Number, Real, number
from jaxparis.numerics.rules import NON_NEGATIVE, POSITIVE, is_traced

__all__ = ["BlackScholes", "Market", "integral"]

_MOST_NAMED = 5


class BlackScholes(Market):
    """A price that diffuses, with no other source of noise.

    Args:
        spot: today's price.
        vol: a number, where 0.2 is 20%, or a `VolCurve`, a `VolSurface` or a `LocalVol`.
        rate, dividend_yield: continuously compounded, each a number or a `RateCurve`.
        credit: the issuer's, for a convertible bond.
        dividends: `Dividends` paid on dates.

    >>> round(float(BlackScholes(100.0, 0.2, 0.05).discount(1.0)), 4)
    0.9512
    """

    vol: FloatsOr[VolCurve | VolSurface | LocalVol] = number(
        NON_NEGATIVE, also=(VolCurve, VolSurface, LocalVol)
    )
    rate: FloatsOr[RateCurve] = number(also=(RateCurve,))
    dividend_yield: FloatsOr[RateCurve] = number(default=0.0, also=(RateCurve,))
    credit: Credit | None = None
    dividends: Dividends | None = None

    def check_structure(self) -> None:
        if not isinstance(self.credit, Credit | None):
            raise ValueError(f"BlackScholes.credit must be a credit model, not {self.credit!r}")
        super().check_structure()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.has_surface and not self.vol.is_fitted and not is_traced(self):
            for quote in self.surface_fit().gross_quotes()[:_MOST_NAMED]:
                warnings.warn(str(quote), QuoteWarning, stacklevel=3)

    def surface_fit(self) -> SurfaceFit:
        """What the fit has made of each quote of a `VolSurface`."""
        if not self.has_surface or self.vol.is_fitted:
            raise ValueError("BlackScholes.surface_fit needs a VolSurface of quotes as its vol")
        return SurfaceFit.of(self.vol, self._without_vol())

    def fitted(self) -> Self:
        is_done = not self.has_surface or self.vol.is_fitted
        return self if is_done else self.altered(vol=self.surface_fit().surface)

    def _without_vol(self) -> Self:
        return self.altered(vol=None, credit=None)

    @property
    def has_surface(self) -> bool:
        return isinstance(self.vol, VolSurface)

    @property
    def is_diffusion(self) -> bool:
        return True

    @property
    def has_local_vol(self) -> bool:
        return isinstance(self.vol, LocalVol | VolSurface | Dupire)

    @property
    def is_lognormal(self) -> bool:
        return not self.has_local_vol

    @property
    def is_flat(self) -> bool:
        """Whether the vol, the rate and the yield are constants, with no dated dividends."""
        return self.has_exponent and not self.has_rate_curves and self.dividends is None

    @property
    def has_exponent(self) -> bool:
        return not isinstance(self.vol, Node)

    @property
    def brownian_vol(self) -> Real:
        return self.vol if self.has_exponent else jnp.nanmean(self.vol.vols)

    @property
    def highest_vol(self) -> Real:
        return self.vol if self.has_exponent else self.vol.highest

    def bumped(self, spot: Real, vol: Real, rate: Real) -> Self:
        moved = super().bumped(spot, vol, rate)
        if not self.has_surface:
            return moved
        return moved.altered(vol=moved.vol.following(moved.spot / self.spot))

    def localized(self) -> Self:
        if not self.has_surface:
            return self
        return self.altered(vol=Dupire.of(self.fitted().vol, self._without_vol()))

    def implied_vol(self, strike: Real, time: Real) -> jax.Array:
        """A `VolSurface`'s vol at any `strike` and `time`, which broadcast with the market."""
        if not self.has_surface:
            raise ValueError("BlackScholes.implied_vol reads a VolSurface: see jp.implied_vol")
        return _implied_vol(self.fitted(), _Point(strike, time))

    def quoted_value(self, strike: Number, time: Number, side: Number) -> jax.Array:
        """A surface's undiscounted call, or put for a `side` of −1, for one market."""
        growth, paid = self.growth_and_paid(time)
        strike = strike / growth + paid
        total = self.fitted().vol.smiles(self).total(jnp.log(strike), time)
        return growth * black(self.spot, strike, total, side)

    def variance(self, time: Real) -> Number:
        """The variance of the log price from today to `time`. A local vol has none."""
        return self.vol**2 * time if self.has_exponent else self.vol.variance(time)

    def typical_variance(self, time: Real) -> Number:
        return self.vol.near(self.spot) ** 2 * time if self.has_local_vol else self.variance(time)

    def exponent(self, u: Real | complex) -> Number:
        return -((self.vol * u) ** 2) / 2

    def log_characteristic(self, u: Number, time: Number) -> Number:
        return -self.variance(time) * u * (u + 1j) / 2

    def local_vol(self, spots: Number, time: Number) -> Number:
        """The vol just after `time` at each of `spots`, for one market."""
        if self.has_local_vol:
            return self.localized().vol.at(spots, time)
        vol = self.vol if self.has_exponent else root(self.vol.forward_variance(time))
        return jnp.broadcast_to(vol, jnp.shape(spots))

    def step_variance(self, spot: Number, start: Real, end: Real) -> Number:
        """The variance of the log price over a short step from `spot`, for one market."""
        if self.has_local_vol:
            return self.localized().vol.step_variance(spot, start, end)
        return self.variance(end) - self.variance(start)

    def steps_exactly(self, is_watched: bool) -> bool:
        return self.is_lognormal

    def move(self, variance: Real, spot: Number, start: Number, end: Number, draws: Draws) -> Move:
        variance = self.step_variance(spot, start, end)
        return Move(-variance / 2, variance, roughness=variance)


class _Point(Node):
    strike: Floats = number(POSITIVE)
    time: Floats = number(POSITIVE)


_Point.__name__ = "implied_vol"


@bounded_jit()
def _implied_vol(market: BlackScholes, point: _Point) -> jax.Array:
    def one(market: BlackScholes, point: _Point) -> jax.Array:
        growth, paid = market.growth_and_paid(point.time)
        strike = point.strike / growth + paid
        total = market.vol.smiles(market).total(jnp.log(strike), point.time)
        if market.dividends is not None:
            total = displaced(total, market.spot, strike, -paid)
        return jnp.sqrt(total / point.time)

    return each(one, market, point, width=1024)
