"""Work spread over devices and processes. JAX does the scheduling."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxparis.numerics.pytree import Node, Spec, batch_shape, map_numbers

_AXIS = "devices"


def usable_devices() -> int:
    """How many devices a kernel may spread over: one, if it already runs once per device."""
    return 1 if jax.sharding.get_abstract_mesh().manual_axes else jax.device_count()


def spread(function: Callable[[Any], Any], indices: Any) -> Any:
    """`lax.map`, with the indices dealt out to all devices and the results known to all."""
    devices, size = usable_devices(), len(indices)
    if devices == 1:
        return jax.lax.map(function, indices)

    def share(mine: Any) -> Any:
        return jax.lax.all_gather(jax.lax.map(function, mine), _AXIS, tiled=True)

    results = jax.shard_map(
        share,
        mesh=_mesh(),
        in_specs=PartitionSpec(_AXIS),
        out_specs=PartitionSpec(),
        check_vma=False,
    )(jnp.pad(indices, (0, -size % devices), mode="edge"))
    return jax.tree.map(lambda x: x[:size], results)


def deal(node: Any) -> Any:
    """A node of NumPy arrays, with its one batch axis split over all devices."""
    sharding = NamedSharding(_mesh(), PartitionSpec(_AXIS))

    def put(value: Any, spec: Spec) -> Any:
        if np.ndim(value) == spec.axes:
            return value
        return jax.make_array_from_callback(value.shape, sharding, value.__getitem__)

    return node if jax.device_count() == 1 else map_numbers(put, node)


def collect(array: Any) -> np.ndarray:
    """The whole of an array, whichever processes hold its parts."""
    if isinstance(array, jax.Array) and not array.is_fully_addressable:
        array = jax.jit(lambda x: x, out_shardings=NamedSharding(_mesh(), PartitionSpec()))(array)
    return np.asarray(array)


def layout_of(*nodes: Node) -> NamedSharding | None:
    """How the inputs split their broadcast batch over a mesh, if they visibly do."""
    if jax.device_count() == 1:
        return None
    rank = len(batch_shape(*nodes))
    found: dict[int, Any] = {}
    meshes = set()

    def note(value: Any, spec: Spec) -> None:
        traced = isinstance(value, jax.core.Tracer)
        sharding = jax.typeof(value).sharding if traced else getattr(value, "sharding", None)
        if isinstance(sharding, NamedSharding):
            own = value.ndim - spec.axes
            for axis, names in enumerate(tuple(sharding.spec)[:own]):
                if names is not None and names not in found.values():
                    found.setdefault(rank - own + axis, names)
                    meshes.add(sharding.mesh)

    for node in nodes:
        map_numbers(note, node)
    if not meshes:
        return None
    return NamedSharding(meshes.pop(), PartitionSpec(*(found.get(i) for i in range(rank))))


def in_place(kernel: Callable[..., Any], layout: NamedSharding | None, *nodes: Node) -> Any:
    """Run `kernel` on each device's own part of the batch. Its outputs have the batch's shape."""
    if layout is None:
        return kernel(*nodes)

    def split(value: Any, spec: Spec) -> PartitionSpec:
        shape = value.shape[: value.ndim - spec.axes]
        names = tuple(layout.spec)[len(layout.spec) - len(shape) :]
        return PartitionSpec(
            *(n if size > 1 else None for n, size in zip(names, shape, strict=True))
        )

    def placed(value: Any, spec: Spec) -> Any:
        if not layout.mesh.explicit_axes:
            return value
        return jax.sharding.reshard(value, NamedSharding(layout.mesh, split(value, spec)))

    return jax.shard_map(
        kernel,
        mesh=layout.mesh,
        in_specs=tuple(map_numbers(split, node) for node in nodes),
        out_specs=layout.spec,
        check_vma=False,
    )(*(map_numbers(placed, node) for node in nodes))


def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), (_AXIS,))
