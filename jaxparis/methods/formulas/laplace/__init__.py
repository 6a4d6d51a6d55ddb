"""European Parisian and ParAsian options, by inverting their Laplace transform in maturity.

The Parisian transform is that of Chesney, Jeanblanc-Picqué and Yor, "Brownian Excursions and
Parisian Barrier Options". `docs/formulas.md` derives the rest.
"""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import ParAsian, Parisian
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.base import Estimate, check_size
from jaxparis.methods.formulas.analytic import Analytic
from jaxparis.methods.formulas.laplace.clocks import effort, parasian_leg, parisian_leg
from jaxparis.methods.scope import option_obstacles
from jaxparis.methods.sensitivities import greek_errors, unit_greeks
from jaxparis.numerics.pytree import Number, static

_MAX_DRIFT = 5000.0
"""A contour takes about five nodes per deviation of drift. Past this, noise is ignored."""
_ROUND_OFF = 1e-11


class Laplace(Analytic):
    """European `Parisian` and `ParAsian` options watched continuously, in a flat market.

    The error is about 10^−`digits` of the spot plus the strike.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Parisian(0.1, above=130))
    >>> round(float(jp.price(option, market, jp.methods.Laplace())), 6)
    6.228471
    """

    digits: int = static(default=11)

    tolerance: ClassVar[float] = 1e-7
    preference: ClassVar[int | None] = 10

    def check_structure(self) -> None:
        check_size(self, "digits", 4, 14)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return option_obstacles(
            terms, market, clocks=(Parisian, ParAsian), corridors=(Parisian,), jumps=True
        )

    def error(self, terms: Terms, market: BlackScholes) -> Number:
        error = (2 * 10.0**-self.digits + _ROUND_OFF) * european.legs_size(terms, market)
        return error + european.ignored_noise(terms, market, _MAX_DRIFT)

    def greeks(
        self, terms: Terms, market: BlackScholes, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], dict[str, Number] | None]:
        """As `Analytic.greeks`, with errors in the vol and the rate that grow with the drift.

        The inversion's error oscillates as those move a pole, and faster under a stronger drift.
        """
        estimate, slopes, _ = super().greeks(terms, market, names)
        errors = greek_errors(estimate.error, slopes, None, unit_greeks(terms, market))
        is_deterministic = european.is_deterministic(terms, market, _MAX_DRIFT)
        deviation = jnp.where(is_deterministic, jnp.inf, market.vol * jnp.sqrt(terms.maturity))
        drift = abs(market.carry(terms.maturity)) / deviation
        by_vol, by_rate = 1 + drift**2 / 4, 1 + drift / 4
        growth = {"vega": by_vol, "vanna": by_vol, "volga": by_vol**2, "rho": by_rate}
        return estimate, slopes, {name: x * growth.get(name, 1) for name, x in errors.items()}

    def effort(self, terms: Terms, market: BlackScholes) -> Number:
        return effort(terms, market, self.digits)

    def value(self, terms: Terms, market: BlackScholes) -> Number:
        leg = parisian_leg if terms.watch.clock.resets else parasian_leg
        fired_leg = functools.partial(leg, digits=self.digits)
        return european.continuous_value(terms, market, fired_leg, _MAX_DRIFT)
