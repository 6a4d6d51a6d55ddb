"""Block tridiagonal systems, solved by dense products and without a loop.

The rows are cut into short *runs*, each followed by one block row that separates it from the next.
The runs' own inverses leave a small dense system in the separators.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

_RUN = 7
_BLOCK = 8


@jax.custom_jvp
@jax.jit
def inverse(matrices: jax.Array) -> jax.Array:
    """The inverse of each matrix of an implicit step, which needs no pivoting.

    It is Gauss and Jordan's elimination by blocks, in plain products: two batched calls of LAPACK
    at once can wait on each other for ever on a CPU with few cores.
    """
    size = matrices.shape[-1]
    spare = -size % _BLOCK
    padded = jnp.pad(matrices, [(0, 0)] * (matrices.ndim - 2) + [(0, spare)] * 2)
    padded += np.diag(np.arange(size + spare) >= size)

    def by_entries(block: jax.Array) -> jax.Array:
        return _eliminated(block, 1, jnp.reciprocal, jnp.multiply)

    return _eliminated(padded, _BLOCK, by_entries, jnp.matmul)[..., :size, :size]


def _eliminated(
    matrices: jax.Array,
    width: int,
    invert: Callable[[jax.Array], jax.Array],
    product: Callable[[jax.Array, jax.Array], jax.Array],
) -> jax.Array:
    """The inverses, `width` rows at a time, given how to `invert` and multiply such blocks."""
    index = jnp.arange(matrices.shape[-1])

    def sweep(matrices: jax.Array, first: jax.Array) -> tuple[jax.Array, None]:
        rows = jax.lax.dynamic_slice_in_dim(matrices, first, width, -2)
        columns = jax.lax.dynamic_slice_in_dim(matrices, first, width, -1)
        unit = 1.0 * (index == first + np.arange(width)[:, None])
        is_pivot = (index >= first) & (index < first + width)
        pivot = invert(jax.lax.dynamic_slice_in_dim(rows, first, width, -1))
        rows = product(pivot, jnp.where(is_pivot, unit, rows))
        columns = jnp.where(is_pivot[:, None], -unit.T, columns)
        return jnp.where(is_pivot | is_pivot[:, None], 0.0, matrices) - product(columns, rows), None

    return jax.lax.scan(sweep, matrices, index[::width], unroll=width == 1)[0]


inverse.defjvps(lambda change, found, _: -found @ change @ found)


class BlockSolver(NamedTuple):
    """The factors of a matrix with square blocks on three diagonals."""

    runs: jax.Array
    """The inverse of each run."""
    spikes: jax.Array
    """Each run's solutions for a unit value at the separator before it, and at the one after."""
    links: jax.Array
    """Each separator's blocks towards the run before it, and towards the one after."""
    separators: jax.Array

    @classmethod
    def of(cls, lower: jax.Array, diagonal: jax.Array, upper: jax.Array) -> Self:
        """From three arrays with a block for each row. The two outside the matrix must be zero."""
        rows, size, _ = diagonal.shape
        spare = jnp.zeros((-rows % (_RUN + 1), size, size))
        lower, diagonal, upper = (
            jnp.concatenate([blocks, spare + fill]).reshape(-1, _RUN + 1, size, size)
            for blocks, fill in ((lower, 0.0), (diagonal, np.eye(size)), (upper, 0.0))
        )
        runs = inverse(_dense(lower[:, :-1], diagonal[:, :-1], upper[:, :-1]))
        before, after = runs[..., :size] @ lower[:, 0], runs[..., -size:] @ upper[:, -2]
        left, right = lower[:, -1], upper[:, -1]
        middle = diagonal[:, -1] - left @ after[:, -size:] - right @ _next(before[:, :size])
        reduced = _dense(-left @ before[:, -size:], middle, -right @ _next(after[:, :size]))
        spikes, links = (jnp.concatenate(pair, -1) for pair in ((before, after), (left, right)))
        return cls(runs, spikes, links, inverse(reduced))

    def solve(self, right: jax.Array) -> jax.Array:
        """The solution for a right side of the shape (rows, block size, columns)."""
        (rows, size, columns), count = right.shape, len(self.runs)
        right = jnp.pad(right, [(0, count * (_RUN + 1) - rows), (0, 0), (0, 0)])
        right = right.reshape(count, -1, columns)
        alone = self.runs @ right[:, :-size]
        ends = jnp.concatenate([alone[:, -size:], _next(alone[:, :size])], 1)
        rest = (right[:, -size:] - self.links @ ends).reshape(-1, columns)
        between = (self.separators @ rest).reshape(count, size, columns)
        within = alone - self.spikes @ jnp.concatenate([jnp.roll(between, 1, 0), between], 1)
        return jnp.concatenate([within, between], 1).reshape(-1, size, columns)[:rows]


def _next(blocks: jax.Array) -> jax.Array:
    return jnp.roll(blocks, -1, 0)


def _dense(lower: jax.Array, diagonal: jax.Array, upper: jax.Array) -> jax.Array:
    """The matrix with these diagonals of blocks, for any axes in front."""
    *batch, rows, size, _ = diagonal.shape
    parts = zip((-1, 0, 1), (lower, diagonal, upper), strict=True)
    full = sum(np.eye(rows, k=k)[:, None, :, None] * x[..., None, :] for k, x in parts)
    return jnp.reshape(full, (*batch, rows * size, rows * size))
