"""Avellaneda and Wu, "Pricing Parisian-Style Options with a Lattice Method"."""

import functools
from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import Parisian, Touch
from jaxparis.execution import batching
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import european
from jaxparis.methods.base import Estimate, Method, check_size
from jaxparis.methods.papers.avellaneda_wu import bonds, options
from jaxparis.methods.papers.boundaries import early_exercise_greeks
from jaxparis.methods.scope import bond_obstacles, option_obstacles
from jaxparis.numerics.autodiff import elementwise
from jaxparis.numerics.pytree import Number, static
from jaxparis.numerics.rules import is_traced

__all__ = ["AvellanedaWu"]

_MAX_STEPS = 100_000
_MAX_DRIFT = 1e6


class AvellanedaWu(Method):
    """A trinomial tree with a level on each barrier and first-passage weights for the clock.

    It prices European options with a continuous `Parisian` or `Touch` trigger, corridors
    included, in O(steps²) time and O(steps) memory. The error falls as 1/steps once the window
    spans several steps. `.error` comes from a second tree with a third of the steps.

    It also prices convertible bonds whose call has such a trigger or none, at the same order. A
    date that falls between two steps gets a step of its own.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Parisian(0.1, above=130))
    >>> round(float(jp.price(option, market, jp.methods.AvellanedaWu())), 2)
    6.23
    """

    steps: int = static(default=1000)

    def check_structure(self) -> None:
        check_size(self, "steps", 1, _MAX_STEPS)

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        clocks = (Touch, Parisian)
        if not isinstance(terms, ConvertibleBond):
            yield from option_obstacles(terms, market, clocks=(None, *clocks), corridors=clocks)
            return
        yield from bond_obstacles(terms, market)
        if terms.watch is not None and type(terms.watch.clock) not in clocks:
            yield f"a {type(terms.watch.clock).__name__} trigger"
        if terms.watch is not None and not terms.watch.is_continuous:
            yield "a trigger watched at fixings"

    def sized(self, terms: Any, market: Any) -> Self:
        if isinstance(terms, ConvertibleBond):
            if self.steps < bonds.LEAST_STEPS:
                raise ValueError(
                    f"AvellanedaWu cannot price a bond on {self.steps} steps; "
                    f"steps={bonds.LEAST_STEPS} would do"
                )
            return self
        if is_traced(terms, market):
            return self
        with jax.ensure_compile_time_eval():
            if np.all(_fits(terms, market, self.steps)):
                return self
            enough = self.steps
            while enough <= _MAX_STEPS and not np.all(_fits(terms, market, enough)):
                enough += 1 + enough // 8
        advice = f"steps={enough} would do" if enough <= _MAX_STEPS else "no step count would do"
        raise ValueError(
            f"AvellanedaWu has a branch probability outside [0, 1] at {self.steps} steps; {advice}"
        )

    def greeks(
        self, terms: Any, market: Any, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], dict[str, Number] | None]:
        if isinstance(terms, ConvertibleBond):
            return early_exercise_greeks(self, terms, market, names, self.steps)
        return super().greeks(terms, market, names)

    def estimate(self, terms: Any, market: Any) -> Estimate:
        kernel = bonds.bond_on_tree if isinstance(terms, ConvertibleBond) else _option
        return batching.each(functools.partial(kernel, steps=self.steps), terms, market)


def _needs_no_tree(terms: Terms, market: BlackScholes) -> Number:
    is_deterministic = european.is_deterministic(terms, market, _MAX_DRIFT)
    return (
        is_deterministic
        if terms.watch is None
        else is_deterministic | european.is_decided(terms, market)
    )


@jax.jit
def _fits(terms: Terms, market: BlackScholes, steps: Number) -> Number:
    # Inputs that are not valid have a status of their own, so NaN does not count as a misfit.
    step = options.grow(terms, market, steps).step
    return step.are_valid | jnp.isnan(step.up) | _needs_no_tree(terms, market)


def _option(terms: Terms, market: BlackScholes, steps: int) -> Estimate:
    skips_tree, exact = _needs_no_tree(terms, market), european.vanilla(terms, market)
    noisy = (
        terms.altered(maturity=jnp.where(skips_tree, 1.0, terms.maturity)),
        market.altered(
            vol=jnp.where(skips_tree, 1.0, market.vol), rate=jnp.where(skips_tree, 0.0, market.rate)
        ),
    )
    on_tree = elementwise(functools.partial(_on_tree, steps=steps))(*noisy)
    error = jnp.where(skips_tree, 0.0, _error(*jax.lax.stop_gradient((*noisy, on_tree)), steps))
    error += 1e-13 * european.legs_size(terms, market)
    if terms.watch is None:
        value = jnp.where(skips_tree, exact, on_tree)
    else:
        fired_leg = on_tree + jnp.where(terms.knocks_in > 0, 0.0, exact)
        value = european.continuous_value(terms, market, lambda *_: fired_leg, _MAX_DRIFT)
        error += european.ignored_noise(terms, market, _MAX_DRIFT)
    return Estimate(value, error, _fits(terms, market, steps))


def _on_tree(terms: Terms, market: BlackScholes, steps: int) -> Number:
    """The tree's vanilla, less its knock-out if there is a trigger.

    For a knock-out the vanilla is taken as zero, and the caller adds the exact one.
    """
    vanilla = functools.partial(options.vanilla, terms, market, steps)
    if terms.watch is None:
        return vanilla()
    vanilla_value = jax.lax.cond(terms.knocks_in > 0, vanilla, lambda: jnp.zeros(()))
    return vanilla_value - options.knock_out(terms, market, steps)


def _error(terms: Terms, market: BlackScholes, value: Number, steps: int) -> Number:
    """The change from a coarser tree, plus the errors that might cancel in that change."""
    fewer, dt, watch = max(steps // 3, 1), terms.maturity / steps, terms.watch
    size = european.legs_size(terms, market)
    spread = size * market.vol * jnp.sqrt(terms.maturity)
    if watch is None or not isinstance(watch.clock, Parisian):
        error = abs(value - _on_tree(terms, market, fewer))
    else:
        window = watch.clock.window

        def coarse(extra: Number) -> Number:
            clock = watch.clock.altered(window=jnp.where(window > 0, window + extra, 0.0))
            return _on_tree(terms.altered(watch=watch.altered(clock=clock)), market, fewer)

        # A window counted in steps is uncertain by a part of one.
        rough, longer = jax.lax.map(coarse, jnp.stack([0.0, dt / 2]))
        error = abs(value - rough) + abs(longer - rough)
        # With the clock nearly full, the value falls away within a level of the barrier.
        depth = functools.reduce(jnp.maximum, (b.depth(market.spot) for b in watch.barriers))
        near = (depth > 0) & (depth < 4 * market.vol * jnp.sqrt(dt))
        error += jnp.where(near, 0.2 * spread / (1 + watch.clock.time_left(near) / dt) ** 2, 0.0)
    comparable = options.grow(terms, market, fewer).step.are_valid & (fewer < steps)
    return jnp.where(comparable, error + 0.02 * spread / steps, size / np.sqrt(steps))
