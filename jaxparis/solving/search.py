"""The compiled searches behind `solve`: over an interval, and over whole counts of fixings."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Contract
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.black_scholes import Market
from jaxparis.methods.base import Method
from jaxparis.numerics.implicit import implicit
from jaxparis.numerics.pytree import (
    Floats,
    Node,
    Number,
    Spec,
    batch_shape,
    map_numbers,
    number,
    sanitized,
)
from jaxparis.numerics.roots import Sample, all_roots
from jaxparis.numerics.rules import Condition, Rule
from jaxparis.numerics.undefined import any_number, nan_unless
from jaxparis.pricing import evaluate_kernel, sanitized_inputs
from jaxparis.solving.fields import Unknown
from jaxparis.status import Status
from jaxparis.support.frames import as_table

_KNEE = 0.005
"""The scan is even in the logarithm of the field plus this share of its range."""
_MARGIN = 1e-7
"""The scan oversteps the bounds by this share, so that a root on a bound is found."""


class Solution(NamedTuple):
    """`roots` has a last axis of roots, ascending and padded with NaN; `count` says how many.

    The `status` is NO_SOLUTION if there are none, OUT_OF_RANGE if there are more than fit, and
    INACCURATE if the price is too flat or too inexact to settle them.
    """

    roots: jax.Array
    count: jax.Array  # type: ignore[assignment]
    status: jax.Array

    def __repr__(self) -> str:
        return as_table(self)


class Quote(Node):
    """A price, and the bounds between which the field is sought."""

    price: Floats = number()
    lower_bound: Floats = number()
    upper_bound: Floats = number()

    def conditions(self) -> Iterator[Condition]:
        ordered = self.lower_bound < self.upper_bound
        yield Condition("lower_bound", "less than the upper bound", ordered, self.lower_bound)


class UnitsHeld(Node):
    """How much of one contract is held."""

    size: Floats = number()


class Equation(Node):
    """The value of some contracts, each by its method, set equal to a quote."""

    quantities: tuple[UnitsHeld, ...]
    contracts: tuple[Contract, ...]
    market: Market
    quote: Quote

    def miss(self, methods: tuple[Method, ...], field: Unknown, x: Number) -> Sample:
        """The value less the quote, with `x` in the field."""
        contracts, market = field.set(self.contracts, self.market, x)
        miss, error, suspect = -self.quote.price, 0.0, False
        for method, held, contract in zip(methods, self.quantities, contracts, strict=True):
            value, own_error, status = evaluate_kernel(method, contract.terms(), market)
            miss, error = miss + held.size * value, error + abs(held.size) * own_error
            suspect |= status != Status.OK
        return Sample(*jnp.broadcast_arrays(miss, error, suspect))

    def checked(self, field: Unknown) -> tuple["Equation", Number]:
        """The equation with a quote that is safe to use, and where its inputs are valid."""
        (quote, valid), rule = sanitized(self.quote), field.rule(self.contracts, self.market)
        valid &= rule.holds(quote.lower_bound) & rule.holds(quote.upper_bound)
        contracts, market = field.set(self.contracts, self.market, interior_point(quote))
        for held, contract in zip(self.quantities, contracts, strict=True):
            valid &= sanitized(held)[1] & sanitized_inputs(contract.terms(), market)[1]
        return self.altered(quote=quote), valid


def interior_point(quote: Quote) -> Number:
    """A typical value within the bounds, to stand in for the unknown."""
    return quote.lower_bound + (quote.upper_bound - quote.lower_bound) / 8


@bounded_jit("field", "most", "points")
def roots_in_interval(
    methods: tuple[Method, ...], equation: Equation, field: Unknown, most: int, points: int
) -> Solution:
    """The roots of a price that moves smoothly with the field."""
    given, (equation, valid) = any_number(equation), equation.checked(field)
    shape, rule = batch_shape(equation), field.rule(equation.contracts, equation.market)

    def search(inputs: tuple[tuple[Method, ...], Equation]) -> tuple[Number, tuple[Number, Number]]:
        methods, flat = inputs[0], _flattened(inputs[1], shape)

        def sample(x: Number, index: Number) -> Sample:
            return _rows(flat, index).miss(methods, field, x)

        scan = jnp.broadcast_to(_scan(flat.quote, rule, points), (points, math.prod(shape)))
        roots, count, doubtful = all_roots(sample, scan, most)
        roots = jnp.clip(roots, flat.quote.lower_bound, flat.quote.upper_bound)
        return roots.reshape(most, *shape), (count.reshape(shape), doubtful.reshape(shape))

    def residual(roots: Number, inputs: tuple[tuple[Method, ...], Equation]) -> Number:
        (methods, equation), absent = inputs, jnp.isnan(roots)
        x = jnp.where(absent, jax.lax.stop_gradient(interior_point(equation.quote)), roots)
        return jnp.where(absent, 0.0, equation.miss(methods, field, x).value)

    roots, (count, doubtful) = implicit(search, residual, _divide_by_slope, (methods, equation))
    return _solution_with_status(roots, count, doubtful, valid, given)


@bounded_jit("field", "most", "counts")
def roots_among_counts(
    methods: tuple[Method, ...], equation: Equation, field: Unknown, most: int, counts: int
) -> Solution:
    """The roots of a price that moves only with each whole fixing, among this many counts.

    Where the price steps over the quote, the nearer count is returned as INACCURATE.
    """
    given, (equation, valid) = any_number(equation), jax.lax.stop_gradient(equation).checked(field)
    quote, step = equation.quote, field.step(equation.contracts, equation.market)
    assert step is not None
    first = jnp.ceil(quote.lower_bound / step - 1e-6)
    if field.path[-1] == "window":  # A window of no fixings fires as one of one does.
        first = jnp.maximum(first, 1.0)
    x = jnp.stack([(first + i) * step + jnp.zeros(batch_shape(equation)) for i in range(counts)])
    is_within = x <= quote.upper_bound + 1e-6 * step
    miss, error, suspect = jax.lax.map(
        lambda x: equation.miss(methods, field, x), jnp.minimum(x, quote.upper_bound)
    )
    hits = is_within & (abs(miss) <= error)
    steps_over = is_within[1:] & (miss[:-1] * miss[1:] < 0) & ~hits[:-1] & ~hits[1:]
    is_lower, no = abs(miss[:-1]) <= abs(miss[1:]), jnp.zeros_like(hits[:1])
    near = jnp.concatenate([steps_over & is_lower, no])
    near |= jnp.concatenate([no, steps_over & ~is_lower])
    roots = jnp.sort(jnp.where(hits | near, x, jnp.nan), axis=0)[:most]
    roots = jnp.concatenate([roots, jnp.full((most - len(roots), *x.shape[1:]), jnp.nan)])
    doubtful = (near | (hits & suspect) | (is_within & jnp.isnan(miss))).any(axis=0)
    return _solution_with_status(roots, (hits | near).sum(axis=0), doubtful, valid, given)


def _solution_with_status(
    roots: Number, count: Number, doubtful: Number, valid: Number, given: Number
) -> Solution:
    status = jnp.where(count > len(roots), Status.OUT_OF_RANGE, Status.OK)
    status = jnp.where(count == 0, Status.NO_SOLUTION, status)
    status = jnp.where(valid, jnp.where(doubtful, Status.INACCURATE, status), Status.BAD_INPUT)
    return Solution(
        jnp.moveaxis(nan_unless(valid & ~jnp.isnan(roots), roots, given), 0, -1),
        jnp.where(valid, jnp.minimum(count, len(roots)), 0).astype(jnp.int32),
        status.astype(jnp.int32),
    )


def _flattened(equation: Equation, shape: tuple[int, ...]) -> Equation:
    """The equation with one batch axis on each field that varies."""

    def flatten(value: Number, spec: Spec) -> Number:
        if jnp.ndim(value) == spec.axes:
            return value
        own = value.shape[value.ndim - spec.axes :]
        return jnp.broadcast_to(value, shape + own).reshape(math.prod(shape), *own)

    return map_numbers(flatten, equation)


def _rows(equation: Equation, index: Number) -> Equation:
    return map_numbers(lambda x, spec: x[index] if jnp.ndim(x) > spec.axes else x, equation)


def _scan(quote: Quote, rule: Rule, points: int) -> Number:
    """The points of the first scan. An extra one near each end reveals an extremum there."""
    inner = np.linspace(0, 1, points - 2)
    shares = np.sort([*inner, 0.05 * inner[1], 1 - 0.05 * inner[1]])[:, None]

    def overstepped(bound: Number, way: float) -> Number:
        beyond = bound + way * _MARGIN * abs(bound)
        return jnp.where(rule.holds(beyond), beyond, bound)

    low, high = overstepped(quote.lower_bound, -1.0), overstepped(quote.upper_bound, 1.0)
    offset = abs(low) + _KNEE * (high - low)
    return jnp.minimum(low + offset * jnp.expm1(shares * jnp.log1p((high - low) / offset)), high)


def _divide_by_slope(residual: Callable[[Number], Number], roots: Number, change: Number) -> Number:
    slope = jax.jvp(residual, (roots,), (jnp.ones_like(roots),))[1]
    return change / jnp.where(slope == 0, 1.0, slope) * (slope != 0)
