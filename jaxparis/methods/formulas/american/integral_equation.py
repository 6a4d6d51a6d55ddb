"""American vanillas as the European value plus Kim's early-exercise premium.

The formula is from Kim, "The Analytic Valuation of American Options", as the lecture notes give it.
"""

import functools
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Option, Terms
from jaxparis.contracts.payoffs import Cash
from jaxparis.execution.batching import each
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.base import Estimate, Method, check_size
from jaxparis.methods.formulas.american import kim
from jaxparis.methods.formulas.american.put import (
    UnitPut,
    american_obstacles,
    best_fixed_date,
    moneyness,
)
from jaxparis.methods.induction.resolutions import FiniteDifference
from jaxparis.numerics.autodiff import at_least
from jaxparis.numerics.pytree import Floats, Node, Number, Real, number, sanitized, static
from jaxparis.numerics.rules import NON_NEGATIVE, is_traced
from jaxparis.numerics.special import normal_tail
from jaxparis.numerics.static_sizes import readable
from jaxparis.numerics.undefined import any_number, nan_unless

_WIDTH = 8


class IntegralEquation(Method):
    """American options without a trigger, in a flat market.

    The boundary is held at `nodes` times, and the cost is O(nodes³). A put with a yield below a
    negative rate, or a call with a rate below a negative yield, has two boundaries and goes to
    `FiniteDifference`. `two_boundaries` says whether to compile that too: it is read from the
    rates unless it is given, and is true if they are traced.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> put = jp.Option(jp.Put(100), 1.0, exercise="american")
    >>> round(float(jp.price(put, market, jp.methods.IntegralEquation())), 4)
    6.0904
    """

    nodes: int = static(default=32)
    two_boundaries: bool | None = static(default=None)

    preference: ClassVar[int | None] = 20
    book_sizes: ClassVar[tuple[int, ...]] = (8, 1024)

    @property
    def tolerance(self) -> float:  # type: ignore[override]
        return FiniteDifference.tolerance if self.two_boundaries else 1e-7

    def check_structure(self) -> None:
        check_size(self, "nodes", 4, 64)
        if not isinstance(self.two_boundaries, bool | None):
            raise ValueError(
                f"IntegralEquation.two_boundaries must be True, False or None, "
                f"not {self.two_boundaries!r}"
            )

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        return american_obstacles(terms, market)

    def sized(self, terms: Terms, market: BlackScholes) -> Self:
        if self.two_boundaries is not None:
            return self
        sign, rate, payout = readable((terms.payoff.slope, market.rate, market.dividend_yield))
        # Two boundaries need both to be negative, so one that is known may rule them out.
        possible = all(is_traced(x) or np.any(x < 0) for x in (rate, payout))
        if possible and not is_traced(sign, rate, payout):
            possible = bool(np.any((np.maximum(rate, payout) < 0) & (sign * (payout - rate) > 0)))
        return self.altered(two_boundaries=possible)

    def estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        put = UnitPut.of(terms, market)
        premium, exercised, error = each(
            self._premium, terms, market, self._solve(put), width=_WIDTH
        )
        noisy = (terms.payoff.slope != 0) & ~put.is_deterministic
        solved, two = noisy & put.has_one_boundary, noisy & put.has_two_boundaries
        held = european.vanilla(terms, market) + premium
        value = jnp.where(exercised, terms.payoff(market.spot), held)
        value = jnp.where(solved, value, best_fixed_date(terms, market))
        error = jnp.where(solved, error, 0.0) + 1e-13 * european.legs_size(terms, market)
        if not self.two_boundaries:
            return Estimate(value, error, ~two)
        on_grid = each(_on_grid, terms, market)
        return Estimate(jnp.where(two, on_grid[0], value), jnp.where(two, on_grid[1], error))

    def boundary(self, option: Option, market: BlackScholes, times: Real = 0.0) -> jax.Array:
        """The price at or beyond which to exercise at `times`, which broadcast with the rest.

        Where waiting always pays it is 0 for a put and infinite for a call. It is NaN after
        maturity, and where there are two boundaries.
        """
        if not isinstance(option, Option) or isinstance(option.payoff, Cash):
            raise ValueError(f"option must be an Option with a Call or a Put, not {option!r}")
        if obstacle := next(self.obstacles(option.terms(), market), None):
            raise ValueError(f"IntegralEquation cannot price {obstacle}")
        return _levels(self, option.terms(), market.altered(spot=1.0), _Dates(times))

    def _solve(self, put: UnitPut) -> kim.Boundary:
        """Spots and strikes share a boundary, so this runs at the shape of the other inputs."""
        usable = put.where(put.has_one_boundary & ~put.is_deterministic)
        return each(jax.checkpoint(functools.partial(kim.solve, nodes=self.nodes)), usable)

    def _premium(
        self, terms: Terms, market: BlackScholes, boundary: kim.Boundary
    ) -> tuple[Number, Number, Number]:
        """The premium, whether to exercise at once, and the error."""
        put, (log_spot, strike) = boundary.put, moneyness(terms, market)
        today = boundary.log_level(put.maturity)
        premium = kim.premium(boundary, log_spot, 3 * self.nodes)
        # The boundary solves smooth pasting, so value matching on it is an independent check.
        rough, matched = jax.vmap(lambda x: kim.premium(boundary, x, 2 * self.nodes))(
            jnp.stack([log_spot, today])
        )
        deviation = put.vol * jnp.sqrt(put.maturity)
        d = (today + put.drift * put.maturity) / deviation
        matched += normal_tail(d, -put.rate * put.maturity)
        matched -= normal_tail(d + deviation, today - put.payout * put.maturity)
        exercised = log_spot <= today
        error = 4 * abs(matched + jnp.expm1(today)) + jnp.where(exercised, 0, abs(premium - rough))
        return strike * premium, exercised, strike * (error + 1e-10)


def _on_grid(terms: Terms, market: BlackScholes) -> tuple[Number, Number]:
    def solve() -> tuple[Number, Number]:
        return FiniteDifference().estimate(terms, market)[:2]  # type: ignore[return-value]

    needed = UnitPut.of(terms, market).has_two_boundaries
    return jax.lax.cond(needed, solve, lambda: (jnp.zeros(()), jnp.zeros(())))


class _Dates(Node):
    times: Floats = number(NON_NEGATIVE)


@bounded_jit()
def _levels(method: IntegralEquation, terms: Terms, market: BlackScholes, dates: _Dates) -> Number:
    given = any_number(terms, market, dates)
    (terms, valid), (market, valid_market), (dates, valid_dates) = map(
        sanitized, (terms, market, dates)
    )
    put = UnitPut.of(terms, market)

    def log_level(boundary: kim.Boundary, dates: _Dates) -> Number:
        return boundary.log_level(at_least(boundary.put.maturity - dates.times, 0.0))

    share = jnp.exp(each(log_level, method._solve(put), dates, width=256))
    share = jnp.where(put.is_deterministic, put.last_level, share)
    level = terms.payoff.strike * jnp.where(terms.payoff.slope > 0, 1 / share, share)
    level = jnp.where(put.has_one_boundary, level, jnp.where(terms.payoff.slope > 0, jnp.inf, 0.0))
    valid &= valid_market & valid_dates & (dates.times <= terms.maturity) & ~put.has_two_boundaries
    return nan_unless(valid, level, given)
