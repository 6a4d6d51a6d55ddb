"""European options by simulation, with unbiased Greeks. `docs/monte-carlo.md` says how."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.contracts.watch import Watch, each_part
from jaxparis.execution import tuning
from jaxparis.execution.sweeps import sweep, varying_axes
from jaxparis.methods.base import Estimate, Method, check_size
from jaxparis.methods.monte_carlo import dynamics, estimator, paths
from jaxparis.methods.monte_carlo.sampling import PATH_BYTES, default_chunk
from jaxparis.methods.monte_carlo.timeline import MAX_STEPS, check_steps
from jaxparis.methods.sensitivities import sensitivities
from jaxparis.methods.theta import held_theta
from jaxparis.numerics.autodiff import entrywise
from jaxparis.numerics.draws import key_words
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Node, Number, batch_shape, static
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.static_sizes import largest

__all__ = ["MonteCarlo"]

MAX_PATHS = 2**32
MAX_CHUNK = 2**22
_MAX_WINDOW = 1024
_CLOCKS = (Touch, Parisian, ParAsian, MovingWindow, SoftBarrier)
_PAYOFFS_AT_ONCE = 128
_CLOCKS_AT_ONCE = 8


class MonteCarlo(Method):
    """Any European option in any market. The same `key` or seed gives the same result.

    `paths` is rounded up to a multiple of 256, and `chunk` of them are held at a time. `step` is
    the longest time step in years: by default a day where steps are not exact.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> round(float(jp.price(call, market, jp.methods.MonteCarlo(2**14, key=1))), 1)
    10.4
    """

    paths: int = static(default=2**19)
    key: Any = 0
    chunk: int | None = static(default=None)
    step: float | None = static(default=None)

    preference: ClassVar[int | None] = 90
    simulates: ClassVar[bool] = True
    book_sizes: ClassVar[tuple[int, ...]] = (1,)
    quick_compile_rows: ClassVar[int] = 0

    def check_structure(self) -> None:
        check_size(self, "paths", 1, MAX_PATHS)
        if self.chunk is not None:
            check_size(self, "chunk", 1, MAX_CHUNK)
        dynamics.check_step("MonteCarlo.step", self.step)
        vars(self)["key"] = key_words(self.key, "MonteCarlo.key")

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        if not isinstance(terms, Terms):
            yield "a contract other than an option"
            return
        if not market.can_simulate:
            yield f"in a {type(market).__name__} market, which defines no step"
        if terms.american:
            yield "American exercise"
        if terms.rebate_payoff is not None:
            yield "a rebate that is a payoff"
        for clock in () if terms.watch is None else (part.clock for part in terms.watch.parts):
            if type(clock) not in _CLOCKS:
                yield f"a {type(clock).__name__} trigger"
            if isinstance(clock, MovingWindow) and clock.of > _MAX_WINDOW:
                yield f"a MovingWindow of more than {_MAX_WINDOW:,} fixings"

    def sized(self, terms: Any, market: Any) -> Self:
        if not is_traced(terms, market):
            with jax.ensure_compile_time_eval():
                check_steps(largest(paths.timeline(terms, market, self.step).bound()))
        return self

    def parts(self, terms: Terms, market: Any) -> tuple[int, ...]:
        shape, widths = batch_shape(terms, market), self._widths(terms, market)
        return tuple(size // width for size, width in zip(shape, widths, strict=True))

    def estimate(self, terms: Terms, market: Any) -> Estimate:
        def kernel(words: Number, terms: Terms, market: Any) -> tuple[Number, Number]:
            rows = estimator.replicates(self._plan, words, terms, market)
            return self._value_and_error(rows, terms, market)

        value, error = self._over_batch(kernel, terms, market)
        return Estimate(value, error, self._fits(terms, market))

    def greeks(
        self, terms: Terms, market: Any, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], dict[str, Number]]:
        def kernel(words: Number, terms: Terms, market: Any) -> dict[str, Any]:
            rows = self._sensitivities(words, terms, market, names)
            return {
                name: self._value_and_error(rows[name], terms, market) for name in ("price", *names)
            }

        figures = self._over_batch(kernel, terms, market)
        values, errors = ({name: figures[name][i] for name in names} for i in (0, 1))
        price, error = figures["price"]
        return Estimate(price, error, self._fits(terms, market)), values, errors

    @property
    def _plan(self) -> estimator.SamplingPlan:
        chunk = self.chunk or default_chunk()
        points, at_once = (-(-n // estimator.PATHS_PER_POINT) for n in (self.paths, chunk))
        return estimator.SamplingPlan(points, min(points, at_once), self.step)

    def _fits(self, terms: Terms, market: Any) -> Number:
        return paths.timeline(terms, market, self.step).bound() <= MAX_STEPS

    def _value_and_error(self, rows: Number, terms: Terms, market: Any) -> tuple[Number, Number]:
        is_random = (terms.maturity > 0) & (market.typical_variance(1.0) + market.highest_vol > 0)
        if terms.watch is not None:
            is_random &= estimator.fired_share(terms, market.spot)[1] < 1
        return estimator.value_and_error(rows, self._plan, is_random)

    def _sensitivities(
        self, words: Number, terms: Terms, market: Any, names: tuple[str, ...]
    ) -> dict[str, Number]:
        """The replicates of the price and of each Greek."""

        @jax.jit  # Traced once for all the passes.
        def value(terms: Terms, market: Any) -> tuple[Number, Number]:
            rows = estimator.replicates(self._plan, words, terms, market)
            return rows, rows

        # Where it holds, the Black-Scholes equation gives theta with far less noise.
        by_equation = (
            "theta" in names
            and (terms.watch is None or not isinstance(terms.watch.clock, SoftBarrier))
            and market.is_flat
        )
        if by_equation:
            names = tuple(sorted({*names, "delta", "gamma"} - {"theta"}))
        price, rows = sensitivities(value, terms, market, names)
        if by_equation:
            rows["theta"] = _theta(terms, market, price, rows["delta"], rows["gamma"])
        return rows | {"price": price}

    def _over_batch(self, kernel: Callable[..., Any], terms: Terms, market: Any) -> Any:
        def one(terms: Terms, market: Any) -> Any:
            return entrywise(kernel)(self.key, _with_frozen_flags(terms), market)

        return sweep(one, terms, market, widths=self._widths(terms, market))

    def _widths(self, terms: Terms, market: Any) -> list[int]:
        """How many contracts to take at once along each axis: many, where they share paths."""
        shape, watch = batch_shape(terms, market), terms.watch

        def axes(*nodes: Node) -> set[int]:
            return varying_axes(batch_shape(*nodes), len(shape))

        line = jax.eval_shape(functools.partial(paths.timeline, step=self.step), terms, market)
        own_paths = axes(line, market.altered(spot=np.ones(())))
        own_clocks = axes(market) if watch is None else axes(market, watch)
        held = self._plan.chunk * estimator.PATHS_PER_POINT * PATH_BYTES
        widths, budget = (
            [1] * len(shape),
            tuning.width(on_cpu=_PAYOFFS_AT_ONCE, bytes_each=lambda: held),
        )
        for axis in sorted(range(len(shape)), key=lambda i: (i in own_paths, i in own_clocks)):
            on_cpu = 1 if axis in own_paths else _CLOCKS_AT_ONCE if axis in own_clocks else budget
            most = budget if tuning.for_accelerator() else min(budget, on_cpu)
            widths[axis] = max(min(shape[axis], most), 1)
            budget //= widths[axis]
        return widths


def _with_frozen_flags(terms: Terms) -> Terms:
    """The terms with their flags and counts frozen: each derivative would cost a simulation."""

    def freeze(node: Any, *names: str) -> Any:
        return node.altered(**{n: frozen(vars(node)[n]) for n in names if n in vars(node)})

    def freeze_watch(watch: Watch) -> Watch:
        counts = () if watch.is_continuous else ("window", "elapsed", "hits", "history")
        barriers = tuple(freeze(barrier, "side") for barrier in watch.barriers)
        return watch.altered(barriers=barriers, clock=freeze(watch.clock, "triggered", *counts))

    terms = freeze(terms, "knocks_in", "rebate_at_trigger")
    if isinstance(terms.payoff, Ramp):
        terms = terms.altered(payoff=freeze(terms.payoff, "side", "slope", "in_kind"))
    return terms.altered(watch=each_part(freeze_watch, terms.watch))


def _theta(terms: Terms, market: Any, price: Number, delta: Number, gamma: Number) -> Number:
    """Theta from the Black-Scholes equation, leaving out any rebate that is paid today."""
    if terms.watch is not None:
        before, now = estimator.fired_share(terms, market.spot)
        price = price.at[:, 0].add((before - now) * terms.rebate * terms.rebate_at_trigger)
    return held_theta(market, price, delta, gamma)
