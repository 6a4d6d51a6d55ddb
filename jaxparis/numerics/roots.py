"""Every root of many functions on an interval, without derivatives, and their derivatives after.

Each function keeps a sorted table of the samples taken so far. After a first scan, every round
adds one sample to each table: in a change of sign that is not yet pinned down, or in a dip that
might reach zero. So the function appears once in the compiled program, however long that takes to
compile, and no round is spent on a root that an element does not have.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxparis.numerics.pytree import Number

_PRECISION = 1e-9
"""A root is pinned down when the next step would be this share of it. That step is still taken."""
_DIP_SAFETY = 4.0
"""A dip may be this many times deeper than convexity would allow."""
_ROUNDS_PER_ROOT = 12


class Sample(NamedTuple):
    """A function's values, their errors, and whether anything is amiss with them."""

    value: Number
    error: Number
    suspect: Number


class Roots(NamedTuple):
    """`values` has a first axis of roots, ascending and padded with NaN; `count` may exceed it.

    `doubtful` says that roots may be missing or inexact: rounds ran out, the function was NaN, or
    it could not be told from zero at a suspect sample or at two points of the scan in a row.
    """

    values: Number
    count: Number
    doubtful: Number


class _Search(NamedTuple):
    taken: Number
    x: Number
    f: Number
    next_x: Number
    active: Number
    was_level: Number
    doubtful: Number


def all_roots(function: Callable[[Number], Sample], scan: Number, most: int) -> Roots:
    """The first `most` roots of an elementwise `function`, scanned along a first axis."""
    size, shape = len(scan) + _ROUNDS_PER_ROOT * (most + 1), scan.shape[1:]

    def sample(search: _Search) -> _Search:
        taken, x, f, new_x, active, was_level, doubtful = search
        value, error, suspect = function(new_x)
        level = (abs(value) <= error) & (taken < len(scan))
        amiss = jnp.isnan(value) | (suspect & (abs(value) <= error)) | (level & was_level)
        stays = (x <= new_x) | ~active
        x, f = _inserted(x, new_x, stays), _inserted(f, value, stays)
        next_x, wanted = jax.lax.cond(
            taken + 1 < len(scan),
            lambda: (scan[taken + 1], jnp.ones(shape, bool)),
            lambda: _next_point(x, f),
        )
        next_x = jnp.where(wanted, next_x, scan[len(scan) // 2])
        return _Search(taken + 1, x, f, next_x, wanted, level, doubtful | (amiss & active))

    empty, no = jnp.full((size, *shape), jnp.nan), jnp.zeros(shape, bool)
    start = _Search(0, empty, empty, scan[0], ~no, no, no)
    end = jax.lax.while_loop(lambda s: (s.taken < size) & s.active.any(), sample, start)
    crossing = _crossings(end.f)
    rank = jnp.cumsum(crossing, axis=0)
    cells = jnp.stack([jnp.argmax(rank > n, axis=0) for n in range(most)])
    found = jnp.arange(most).reshape(-1, *(1,) * len(shape)) < rank[-1]
    roots = jnp.take_along_axis(_estimates(end.x, end.f)[0], cells, axis=0)
    return Roots(jnp.where(found, roots, jnp.nan), rank[-1], end.doubtful | end.active)


def _shifted(table: Number, offset: int, fill: Any = jnp.nan) -> Number:
    """Row i of the result is row i + `offset` of the table."""
    padding = [(-offset, offset, 0)] + [(0, 0, 0)] * (table.ndim - 1)
    return jax.lax.pad(table, jnp.asarray(fill, table.dtype), padding)


def _inserted(table: Number, entry: Number, stays: Number) -> Number:
    moved = jnp.where(_shifted(stays, -1, True), entry, _shifted(table, -1))
    return jnp.where(stays, table, moved)


def _crossings(f: Number) -> Number:
    after = _shifted(f, 1)
    return ((f > 0) & (after <= 0)) | ((f <= 0) & (after > 0))


def _estimates(x: Number, f: Number) -> tuple[Number, Number]:
    """The root in the cell after each sample, and whether it is still to be pinned down.

    Inverse quadratic interpolation gives way to bisection by the test of Chandrupatla's method.
    """
    left = ~(x - _shifted(x, -1) > _shifted(x, 2) - _shifted(x, 1)) & ~jnp.isnan(_shifted(x, -1))
    (a, b, c), (fa, fb, fc) = (
        [jnp.where(left, _shifted(t, i), _shifted(t, j)) for i, j in ((0, 1), (1, 0), (-1, 2))]
        for t in (x, f)
    )
    place, height = (a - b) / (c - b), (fa - fb) / (fc - fb)
    monotone = (height**2 < place) & ((1 - height) ** 2 < 1 - place)
    share = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    share = jnp.where(fa == 0, 0.0, jnp.where(fb == 0, 1.0, jnp.where(monotone, share, 0.5)))
    step = jnp.minimum(share, 1 - share) * abs(b - a)
    return a + share * (b - a), step > _PRECISION * abs(a)


def _dips(x: Number, f: Number) -> tuple[Number, Number]:
    """Where to probe around each sample, and whether it is the bottom of a dip worth probing."""
    before, after = x - _shifted(x, -1), _shifted(x, 1) - x
    fall = (_shifted(f, -1) - f) * jnp.sign(f) / before
    rise = (_shifted(f, 1) - f) * jnp.sign(f) / after
    deep = abs(f) < _DIP_SAFETY * jnp.maximum(fall * after, rise * before)
    vertex = (fall * after - rise * before) / (2 * (fall + rise))
    least = 0.05 * jnp.where(after > before, after, -before)
    wide = before + after > 1e3 * _PRECISION * abs(x)
    return x + jnp.where(abs(vertex) > abs(least), vertex, least), (fall > 0) & (
        rise >= 0
    ) & deep & wide


def _next_point(x: Number, f: Number) -> tuple[Number, Number]:
    """The lowest place that needs a sample, if there is one."""
    (roots, open_roots), (probes, dips), crossing = _estimates(x, f), _dips(x, f), _crossings(f)
    wanted = jnp.where(crossing & open_roots, roots, jnp.where(dips, probes, jnp.inf)).min(axis=0)
    return wanted, jnp.isfinite(wanted)


def implicit(
    solve: Callable[[Any], tuple[Number, Any]],
    residual: Callable[[Number, Any], Number],
    divide: Callable[[Callable[[Number], Number], Number, Number], Number],
    inputs: Any,
) -> tuple[Number, Any]:
    """`solve(inputs)`, whose first result is differentiated as a root of `residual(x, inputs)`.

    `divide(function, x, change)` solves function′(x)·dx = change. The second result has no
    derivative. Unlike `lax.custom_root`, this traces nothing but `solve` until asked for one.
    """
    leaves, structure = jax.tree.flatten(inputs)

    @jax.custom_jvp
    def solved(*leaves: Any) -> tuple[Number, Any]:
        return solve(jax.tree.unflatten(structure, leaves))

    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        root, extra = solved(*primals)
        moving = {i: t for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)}

        def at(x: Number, moved: dict[int, Any]) -> Number:
            mixed = [moved.get(i, leaf) for i, leaf in enumerate(primals)]
            return residual(x, jax.tree.unflatten(structure, mixed))

        _, change = jax.jvp(lambda m: at(root, m), ({i: primals[i] for i in moving},), (moving,))
        still = jax.tree.map(lambda x: SymbolicZero(jax.typeof(x).to_tangent_aval()), extra)
        return (root, extra), (-divide(lambda x: at(x, {}), root, change), still)

    solved.defjvp(rule, symbolic_zeros=True)
    return solved(*leaves)
