"""Every root of many functions on an interval, without derivatives.

Each function keeps a sorted table of the samples taken so far. After a first scan, every round
adds one sample to each table: in a change of sign that is not yet pinned down, or in a dip that
might reach zero. So the function appears once in the compiled program, however long that takes to
compile, and no round is spent on a root that an element does not have.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.numerics.pytree import Number, Real

_LAST_STEP, _LAST_HALVING = 1e-6, 1e-10
"""A step under this share of a root is the last to be sampled. One more, not sampled, follows."""
_DIP_SAFETY = 4.0
"""A dip may be this many times deeper than convexity would allow."""
_NOISE = 1e-3
"""Within this share of its least error, a function counts as zero."""
_SPARE_ROUNDS, _ROUNDS_PER_ROOT = 24, 6
_BLOCKS, _WIDEST_BLOCK = 8, 4096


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
    count: Number  # type: ignore[assignment]
    doubtful: Number


class _Search(NamedTuple):
    """A column per function. Roots up to `settled` are found; `next_x` is infinite if all are."""

    taken: Real
    x: Number
    f: Number
    noise: Number
    settled: Number
    next_x: Number
    was_near_zero: Number
    doubtful: Number


def all_roots(function: Callable[[Number, Number], Sample], scan: Number, most: int) -> Roots:
    """The first `most` roots of each function, given a column of ascending points for each.

    `function(x, index)` evaluates the functions with those indices, each at its own point.
    """
    points, count = scan.shape
    size = points + _SPARE_ROUNDS + _ROUNDS_PER_ROOT * most

    def one_round(search: _Search) -> _Search:
        taken, x, f, noise, settled, next_x, was_near_zero, doubtful = search
        active, (value, error, suspect) = next_x < jnp.inf, _sampled(function, next_x)
        near_zero = (abs(value) <= error) & (taken < points)
        amiss = jnp.isnan(value) | (suspect & (abs(value) <= error)) | (near_zero & was_near_zero)
        noise = jnp.where(active, jnp.fmin(noise, _NOISE * error), noise)
        stays = (x <= next_x) | ~active
        x, f = _inserted(x, next_x, stays), _inserted(f, value, stays)
        next_x, settled = jax.lax.cond(
            taken + 1 < points,
            lambda: (scan[taken + 1], settled),
            lambda: _next_point(x, f, noise, settled),
        )
        return _Search(
            taken + 1, x, f, noise, settled, next_x, near_zero, doubtful | (amiss & active)
        )

    def unfinished(search: _Search) -> Real:
        return (search.taken < size) & (search.next_x < jnp.inf).any()

    empty, no = jnp.full((size, count), jnp.nan), jnp.zeros(count, bool)
    end = _Search(0, empty, empty, empty[0], jnp.full(count, -jnp.inf), scan[0], no, no)
    end = jax.lax.while_loop(unfinished, one_round, end) if count else end
    crossings = _crossings(end.f)

    def next_root(cell: Number, _: None) -> tuple[Number, Number]:
        cell = _first(crossings & (jnp.arange(size)[:, None] > cell))
        return cell, _interpolated(_around(end.x, cell), _around(end.f, cell))[0]

    roots = jax.lax.scan(next_root, jnp.full(count, -1), length=most)[1]
    return Roots(roots, crossings.sum(axis=0), end.doubtful | (end.next_x < jnp.inf))


def _sampled(function: Callable[[Number, Number], Sample], x: Number) -> Sample:
    """The functions at their finite points, in blocks, so that finished ones cost nothing.

    Points are sorted into blocks, since a block may cost as much as its most expensive point.
    """
    width = min(-(-len(x) // _BLOCKS), _WIDEST_BLOCK)
    order, active = jnp.argsort(x), jnp.sum(x < jnp.inf)

    def block(number: Number, found: Sample) -> Sample:
        index = order[jnp.minimum(number * width + jnp.arange(width), active - 1)]
        return jax.tree.map(
            lambda old, new: old.at[index].set(new), found, function(x[index], index)
        )

    zeros = jnp.zeros_like(x)
    return jax.lax.fori_loop(0, -(-active // width), block, Sample(zeros, zeros, zeros > 0))


def _shifted(table: Number, offset: int, fill: Any = jnp.nan) -> Number:
    """Row i of the result is row i + `offset` of the table."""
    return jax.lax.pad(table, jnp.asarray(fill, table.dtype), [(-offset, offset, 0), (0, 0, 0)])


def _inserted(table: Number, entry: Number, stays: Number) -> Number:
    moved = jnp.where(_shifted(stays, -1, True), entry, _shifted(table, -1))
    return jnp.where(stays, table, moved)


def _first(flags: Number) -> Number:
    """The first row that is set in each column, or else one past the last."""
    return jnp.where(flags, jnp.arange(len(flags))[:, None], len(flags)).min(axis=0)


def _around(table: Number, row: Number) -> Number:
    """The entries from just before `row` to two after it, with NaN outside the table."""
    rows = row + jnp.arange(-1, 3)[:, None]
    return jnp.take_along_axis(table, jnp.where(rows < 0, len(table), rows), 0, fill_value=jnp.nan)


def _crossings(f: Number) -> Number:
    after = _shifted(f, 1)
    return ((f > 0) & (after <= 0)) | ((f <= 0) & (after > 0))


def _dips(x: Number, f: Number, noise: Number) -> Number:
    """Whether each sample is the bottom of a dip that might reach zero."""
    before, after = x - _shifted(x, -1), _shifted(x, 1) - x
    fall, rise = ((_shifted(f, way) - f) * jnp.sign(f) for way in (-1, 1))
    reach = _DIP_SAFETY * jnp.maximum(fall * after**2, rise * before**2)
    deep = (abs(f) + noise) * before * after < reach
    return (fall > 0) & (rise >= 0) & deep & (before + after > _LAST_STEP * abs(x))


def _interpolated(x: Number, f: Number) -> tuple[Number, Number]:
    """The root between the middle two of four samples, and whether it is more than a secant's.

    Inverse quadratic interpolation is trusted if it passes the test of Chandrupatla's method.
    """
    left = ~(x[1] - x[0] > x[3] - x[2]) & ~jnp.isnan(x[0])
    (a, b, c), (fa, fb, fc) = (
        jnp.where(left, t[np.array([1, 2, 0])], t[np.array([2, 1, 3])]) for t in (x, f)
    )
    place, height = (a - b) / (c - b), (fa - fb) / (fc - fb)
    trusted = (height**2 < place) & ((1 - height) ** 2 < 1 - place)
    share = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return a + jnp.where(trusted, share, fa / (fa - fb)) * (b - a), trusted


def _vertex(x: Number, f: Number) -> Number:
    """The bottom of the parabola through the first three samples, but not at the middle one."""
    before, after = x[1] - x[0], x[2] - x[1]
    fall, rise = (f[0] - f[1]) / before, (f[2] - f[1]) / after
    step = (fall * after - rise * before) / (2 * (fall + rise))
    least = 0.05 * jnp.where(after > before, after, -before)
    return x[1] + jnp.where(abs(step) > abs(least), step, least)


def _next_point(x: Number, f: Number, noise: Number, settled: Number) -> tuple[Number, Number]:
    """The lowest place that needs a sample, or infinity, and what that sample will settle."""
    row = _first((_crossings(f) | _dips(x, f, noise)) & (x > settled))
    x, f = _around(x, row), _around(f, row)
    crossing, (root, trusted) = _crossings(f)[1], _interpolated(x, f)
    close = jnp.minimum(abs(f[1]), abs(f[2])) <= noise
    root = jnp.where(trusted | close, root, (x[1] + x[2]) / 2)
    step = jnp.minimum(root - x[1], x[2] - root)
    last = close | (step <= jnp.where(trusted, _LAST_STEP, _LAST_HALVING) * abs(root))
    point = jnp.where(crossing, root, _vertex(x, f))
    return jnp.where(jnp.isnan(point), jnp.inf, point), jnp.where(crossing & last, root, settled)
