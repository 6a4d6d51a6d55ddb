"""The batching and the Greeks of the methods that are a formula in a flat market."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax

from jaxparis.contracts.option import Terms
from jaxparis.execution.batching import in_chunks, is_grid
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Estimate, Method
from jaxparis.methods.theta import option_theta
from jaxparis.numerics.autodiff import elementwise, partials
from jaxparis.numerics.pytree import Number, Real, batch_shape


class Analytic(Method):
    """A European method whose `value` broadcasts by itself and has forward-mode derivatives."""

    book_sizes: ClassVar[tuple[int, ...]] = (256, 16384)

    width: ClassVar[int] = 4096
    """How many unrelated contracts a CPU takes at a time, so that they stay in its cache."""

    def value(self, terms: Terms, market: BlackScholes) -> Number:
        raise NotImplementedError

    def error(self, terms: Terms, market: BlackScholes) -> Number:
        raise NotImplementedError

    def effort(self, terms: Terms, market: BlackScholes) -> Number | None:
        """Small whole numbers that rank the contracts by cost, or None if all cost the same."""
        return None

    def parts(self, terms: Terms, market: BlackScholes) -> tuple[int, ...]:
        shape = batch_shape(terms, market)
        if math.prod(shape) < 2 * self.width or is_grid(terms, market):
            return ()
        return tuple(min(size, math.prod(shape) // self.width) for size in shape)

    def estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        return Estimate(self._batched(self.value, terms, market), self.error(terms, market))

    def greeks(
        self, terms: Terms, market: BlackScholes, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], dict[str, Number] | None]:
        def kernel(terms: Terms, market: BlackScholes) -> dict[str, Number]:
            return self._figures(terms, market, set(names))

        figures = self._batched(kernel, terms, market)
        estimate = Estimate(figures["price"], self.error(terms, market))
        return estimate, {name: figures[name] for name in names}, None

    def _batched(self, kernel: Callable[..., Any], terms: Terms, market: BlackScholes) -> Any:
        return in_chunks(elementwise(kernel), terms, market, width=self.width, effort=self.effort)

    def _figures(self, terms: Terms, market: BlackScholes, names: set[str]) -> dict[str, Number]:
        """The price and the named Greeks, by forward-mode passes in the spot, vol and rate."""

        @jax.jit  # Traced once for all the passes.
        def value(spot: Number, vol: Number, rate: Number) -> Number:
            return self.value(terms, market.bumped(spot, vol, rate))

        def slope(spot: Real, vol: Real = 0.0) -> tuple[Number, Number]:
            return jax.jvp(lambda x: value(x, vol, 0.0), (spot,), (1.0,))

        def vega(vol: Number) -> Number:
            return jax.jvp(lambda x: value(0.0, x, 0.0), (vol,), (1.0,))[1]

        found: dict[str, Number] = {}
        if names & {"gamma", "theta"}:
            (price, delta), (_, gamma) = jax.jvp(slope, (0.0,), (1.0,))
            theta = option_theta(terms, market, price, delta, gamma)
            found = {"price": price, "delta": delta, "gamma": gamma, "theta": theta}
        elif "delta" in names:
            found["price"], found["delta"] = slope(0.0)
        else:
            found["price"] = value(0.0, 0.0, 0.0)
        if names & {"vega", "rho"}:
            found["vega"], found["rho"] = partials(lambda x: value(0.0, x[0], x[1]), 2)[1]
        if "vanna" in names:
            found["vanna"] = jax.jvp(lambda vol: slope(0.0, vol)[1], (0.0,), (1.0,))[1]
        if "volga" in names:
            found["volga"] = jax.jvp(vega, (0.0,), (1.0,))[1]
        return {name: found[name] for name in ("price", *sorted(names))}
