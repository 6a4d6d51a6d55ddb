"""What a reset of the conversion price does to the values.

It moves every level in one proportion, so the mesh is of the share price over that proportion,
and a reset is a jump on it. Only a floor, a cash dividend or a local vol can tell one conversion
price from another. The values then have a few *slices*, each at a Chebyshev point of its logarithm.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.methods.induction.convertible import mesh
from jaxparis.numerics.chebyshev import chebyshev, lagrange
from jaxparis.numerics.pytree import Real

_REACH = 3.0
"""Deviations of the log price, under the spot, past which no reset is told from a deeper one."""
_TINY = 1e-9


def _points(count: int) -> np.ndarray:
    return chebyshev(count)[0]


def _floor(bond: ConvertibleBond) -> jax.Array:
    return jnp.clip(bond.reset.floor / bond.conversion_price, _TINY, 1.0)


def proportions(
    bond: ConvertibleBond, spot: jax.Array, deviation: jax.Array, count: int
) -> jax.Array:
    """The conversion price of each of `count` slices, as a share of today's. They descend."""
    if count == 1:
        return jnp.ones(1)
    fall = jnp.maximum(jnp.log(mesh.landing(bond) / spot), 0.0) + _REACH * deviation
    return jnp.exp(
        -jnp.minimum(-jnp.log(_floor(bond)), jax.lax.stop_gradient(fall)) * _points(count)
    )


def places(shares: jax.Array, wanted: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Where the slices at these `shares` lie from 0 to 1, and where the `wanted` shares do."""
    span = jnp.minimum(jnp.log(shares[-1]), -_TINY)
    return jnp.asarray(_points(len(shares))), jnp.clip(jnp.log(wanted) / span, 0.0, 1.0)


def lowers(bond: ConvertibleBond, spots: jax.Array, shares: Real) -> jax.Array:
    """Where a reset would lower the conversion price, in slices at these `shares` of today's."""
    return (spots < mesh.landing(bond)) & (shares > _floor(bond) * (1 + _TINY))


def after_reset(
    bond: ConvertibleBond, spots: jax.Array, shares: jax.Array, values: jax.Array
) -> jax.Array:
    """`values[node, slice, state]` where a reset from each node and slice leads."""
    nodes, landing = spots[:, 0, 0], mesh.landing(bond)
    landed = mesh.read(nodes, values, landing[None])
    if len(shares) == 1:
        return landed
    wanted = shares * spots / landing
    free = lagrange(*places(shares[:, 0], wanted[..., 0])) @ landed[0]
    floored = mesh.read(nodes, values[:, -1], (shares * spots / _floor(bond))[..., 0])
    return jnp.where(wanted > _floor(bond), free, floored)


def slicing_error(by_slice: jax.Array) -> jax.Array:
    """The last Chebyshev coefficient of a value in each slice."""
    count = len(by_slice)
    if count == 1:
        return jnp.zeros(())
    signs = (-1.0) ** np.arange(count)
    signs[[0, -1]] /= 2
    return abs(signs @ by_slice) / (count - 1)
