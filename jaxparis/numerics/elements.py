"""Spectral elements: a function as polynomials between edges, held by its values at their nodes.

Each element has Lobatto's nodes, and shares its ends with its neighbours. Past the first edge and
the last the function is a straight line.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre, polynomial

from jaxparis.numerics.gauss import gauss_legendre
from jaxparis.numerics.pytree import Real

ENDS = 2
"""This many nodes at each end define the straight line past it, and depend on no other nodes."""
INNER = slice(ENDS, -ENDS)
_ON_EDGE = 1e-9


class _Element(NamedTuple):
    """On [−1, 1]: the nodes, their weights, and their Lagrange polynomials' powers and slopes."""

    nodes: np.ndarray
    weights: np.ndarray
    powers: np.ndarray
    slopes: np.ndarray


@functools.cache
def _element(degree: int) -> _Element:
    roots = legendre.legroots(legendre.legder(np.eye(degree + 1)[degree]))
    nodes = np.r_[-1, roots.real, 1]  # Newer versions of NumPy give any roots as complex numbers.
    powers = np.linalg.inv(polynomial.polyvander(nodes, degree))
    weights = polynomial.polyint(powers, lbnd=-1).sum(0)
    slopes = polynomial.polyval(nodes, polynomial.polyder(powers)).T
    return _Element(nodes, weights, powers, slopes - np.diag(slopes.sum(1)))


class Elements(NamedTuple):
    """Polynomials of one `degree` between ascending `edges`."""

    edges: jax.Array
    degree: int

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    @property
    def halves(self) -> jax.Array:
        return jnp.diff(self.edges) / 2

    @property
    def nodes(self) -> jax.Array:
        places = _element(self.degree).nodes[:-1] + 1
        inner = self.edges[:-1, None] + self.halves[:, None] * places
        return jnp.append(inner.ravel(), self.edges[-1])

    @property
    def masses(self) -> jax.Array:
        """Each node's weight in an integral."""
        return _joined(self.halves[:, None] * _element(self.degree).weights)

    def derivatives(self) -> tuple[jax.Array, jax.Array]:
        """Galerkin's first and second derivatives, as matrices. Both are exact for a line."""
        (_, weights, _, slopes), count = _element(self.degree), self.size
        index = self.degree * np.arange(count)[:, None] + np.arange(self.degree + 1)
        owners = np.eye(count * self.degree + 1)[index]
        local = (slopes @ owners).reshape(index.size, -1)
        first = (weights[:, None] * owners).reshape(local.shape).T @ local
        second = -(local.T * (weights / self.halves[:, None]).ravel()) @ local
        first, second = first / self.masses[:, None], second / self.masses[:, None]
        chords = np.zeros((2, len(first)))
        chords[0, :ENDS] = chords[1, -ENDS:] = -1, 1
        low, high = chords / (chords @ self.nodes)[:, None]
        first = jnp.vstack([low, low, first[INNER], high, high])
        return first, jnp.pad(second[INNER], [(ENDS, ENDS), (0, 0)])

    def _local(self, x: Real) -> jax.Array:
        return (jnp.asarray(x)[..., None] - self.edges[:-1]) / self.halves - 1

    def above(self, level: Real) -> jax.Array:
        """Each node's weight in an integral above `level`, as a share of its whole weight.

        With these shares a function may jump anywhere, and most accurately on an edge.
        """
        local = self._local(jnp.clip(level, -self.edges[-1], 2 * self.edges[-1]))
        local = jnp.where(local < -1 - _ON_EDGE, -1.0, jnp.where(local > 1 - _ON_EDGE, 1.0, local))
        integrals = -polynomial.polyint(_element(self.degree).powers, lbnd=1)
        return _joined(self.halves[:, None] * _horner(integrals, local)) / self.masses

    def element_of(self, x: Real) -> jax.Array:
        """The index of the element that holds each `x`, or of the nearest."""
        return jnp.sum(jnp.asarray(x)[..., None] >= self.edges[1:-1], -1)

    def reader(self, x: Real, near: Real | None = None) -> jax.Array:
        """The weights of the nodes in the value at each `x`, in the element that holds `near`."""
        is_own = self.element_of(x if near is None else near)[..., None] == np.arange(self.size)
        local, element = jnp.sum(is_own * self._local(x), -1), _element(self.degree)
        is_past = (abs(local) > 1) & ((x < self.edges[0]) | (x > self.edges[-1]))
        first, second = np.eye(self.degree + 1)[:ENDS]
        line = first + (1 - abs(local[..., None])) / (1 + element.nodes[1]) * (second - first)
        weights = jnp.where(
            is_past[..., None],
            jnp.where(local[..., None] < 0, line, line[..., ::-1]),
            _horner(element.powers, jnp.where(is_past, 0.0, local)),
        )
        return _joined(is_own[..., None] * weights[..., None, :])

    def sharper_bend(self, x: jax.Array, second: jax.Array, kinks: jax.Array) -> jax.Array:
        """The weights of the nodes in a correction to the second derivative at each `x`.

        Galerkin's `second` derivative at the nodes, interpolated, is two orders more accurate than
        that of an element's own polynomial. The correction is their difference, and is 0 in the two
        end elements and next to any of the `kinks`, where Galerkin's has no meaning.
        """
        is_kink = (abs(self.edges[:, None] / kinks - 1) < _ON_EDGE).any(1)
        is_smooth = jnp.pad(~is_kink[1:-2] & ~is_kink[2:-1], 1)
        is_own = (self.element_of(x)[..., None] == np.arange(self.size)) & is_smooth
        local, powers = jnp.sum(is_own * self._local(x), -1), _element(self.degree).powers
        value, bend = (
            _horner(y, local)[..., None, :] for y in (powers, polynomial.polyder(powers, 2))
        )
        own = (is_own / self.halves**2)[..., None] * bend
        return _joined(is_own[..., None] * value) @ second - _joined(own)

    def powers(self, values: jax.Array) -> jax.Array:
        """`values[..., node]` as `[..., element, power]`, in each element's own x on [−1, 1]."""
        index = self.degree * np.arange(self.size)[:, None] + np.arange(self.degree + 1)
        return values[..., index] @ _element(self.degree).powers.T

    def pieces(self, breaks: jax.Array, size: int) -> "Pieces":
        """The elements cut at the `breaks`, with `size` of Gauss's points in each piece."""
        first, last = self.edges[0], self.edges[-1]
        cuts = jnp.sort(jnp.concatenate([self.edges, jnp.clip(breaks, first, last)]))
        (places, weights), lengths = gauss_legendre(size), jnp.diff(cuts)[:, None]
        points = cuts[:-1, None] + lengths * places
        owners = self.element_of(points[:, size // 2])
        local = (points - self.edges[owners, None]) / self.halves[owners, None] - 1
        basis = _horner(_element(self.degree).powers, local)
        return Pieces(self, points.ravel(), lengths * weights, owners, basis)


class Pieces(NamedTuple):
    """Quadrature points on a `mesh` cut into pieces, to project a function that jumps at cuts."""

    mesh: Elements
    points: jax.Array
    weights: jax.Array
    """The quadrature weights, by piece and point."""
    owners: jax.Array
    """The element of each piece."""
    basis: jax.Array
    """By piece and point, the polynomial of each node of that element."""

    def read(self, values: jax.Array) -> jax.Array:
        """`values[..., node]` at the points."""
        degree = self.mesh.degree
        own = values[..., degree * self.owners[:, None] + np.arange(degree + 1)]
        return jnp.einsum("...kn,kpn->...kp", own, self.basis).reshape(*values.shape[:-1], -1)

    def projected(self, values: jax.Array) -> jax.Array:
        """`values[..., point]` at the nodes, with the same integral against each polynomial."""
        values = values.reshape(*values.shape[:-1], *self.weights.shape) * self.weights
        sums = jnp.einsum("...kp,kpn->...kn", values, self.basis)
        is_own = 1.0 * (self.owners[:, None] == np.arange(self.mesh.size))
        return _joined(jnp.einsum("...kn,ke->...en", sums, is_own)) / self.mesh.masses


def _joined(values: jax.Array) -> jax.Array:
    """`values[..., element, node]` summed into the nodes of the whole mesh."""
    unpadded = [(0, 0)] * (values.ndim - 2)
    own = jnp.pad(values[..., :-1], [*unpadded, (0, 1), (0, 0)])
    shared = jnp.pad(values[..., -1:], [*unpadded, (1, 0), (0, values.shape[-1] - 2)])
    count = values.shape[-2] * (values.shape[-1] - 1) + 1
    return (own + shared).reshape(*values.shape[:-2], own.shape[-2] * own.shape[-1])[..., :count]


def _horner(powers: np.ndarray, x: jax.Array) -> jax.Array:
    total = jnp.asarray(powers[-1])
    for row in powers[-2::-1]:
        total = total * x[..., None] + row
    return total
