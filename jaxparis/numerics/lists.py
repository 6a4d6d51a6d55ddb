"""Batched lists: arrays whose last axis runs over the entries of one element."""

import jax.numpy as jnp
import numpy as np

from jaxparis.numerics.pytree import Node, Number, Real
from jaxparis.numerics.rules import Condition, is_traced


def check_lengths(node: Node, *names: str) -> None:
    """Raise a ValueError unless the named lists have one length, and not zero."""
    lengths = [getattr(node, name).shape[-1] for name in names]
    if 0 in lengths or len(set(lengths)) > 1:
        found = " and ".join(f"{n} {name}" for name, n in zip(names, lengths, strict=True))
        raise ValueError(
            f"{type(node).__name__} needs lists of equal length, with at least one entry: "
            f"it has {found}"
        )


def ascending(name: str, entries: Number) -> Condition:
    """The condition that a list rises strictly. It quotes the first entry that does not."""
    rises = entries[..., 1:] > entries[..., :-1]
    if is_traced(entries, rises) or rises.all():
        return Condition(name, "ascending", rises.all(axis=-1), None)
    holds = np.concatenate([np.ones_like(entries[..., :1], bool), rises], axis=-1)
    return Condition(name, "greater than the entry before it", holds, entries)


def pick(entries: Number, index: Number) -> Number:
    """The entry at `index` of each list, with the lists and the indices broadcast."""
    entries, index = jnp.asarray(entries), jnp.asarray(index)
    if entries.ndim == 1:
        return entries[index]
    shape = jnp.broadcast_shapes(entries.shape[:-1], index.shape)
    entries = jnp.broadcast_to(entries, (*shape, entries.shape[-1]))
    return jnp.take_along_axis(entries, jnp.broadcast_to(index, shape)[..., None], -1)[..., 0]


def with_axes(numbers: Real, count: int) -> Real:
    """One number for each element, lined up with its lists of so many axes."""
    return numbers if isinstance(numbers, float | int) else numbers[(..., *[None] * count)]
