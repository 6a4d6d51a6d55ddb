"""Recurrences x[i] = map[i](x[i − 1]) from zero, for three kinds of map that compose.

A CPU applies the maps in turn. An accelerator composes each with those before it, by doubling, in
log₂ n passes over all of them at once. A map whose numbers are all zero gives zero.
"""

import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxparis.execution import tuning


class Linear(NamedTuple):
    """x → `value` − `weight`·x."""

    weight: jax.Array
    value: jax.Array

    def __call__(self, x: jax.Array) -> jax.Array:
        return self.value - self.weight * x

    def after(self, first: Self) -> "Linear":
        return Linear(-self.weight * first.weight, self(first.value))


class Floored(NamedTuple):
    """x → max(`value` − `weight`·x, `floor`). Only the last in a row may have a weight above 0."""

    weight: jax.Array
    value: jax.Array
    floor: jax.Array

    def __call__(self, x: jax.Array) -> jax.Array:
        free = self.value - self.weight * x
        return jnp.where(free > self.floor, free, self.floor)

    def after(self, first: Self) -> "Floored":
        floor = jnp.where(self.weight < 0, self(first.floor), self.floor)
        return Floored(-self.weight * first.weight, self.value - self.weight * first.value, floor)


class Fraction(NamedTuple):
    """x → (`value` + `rise`·x) / (1 − `weight`·x)."""

    weight: jax.Array
    value: jax.Array
    rise: jax.Array

    def __call__(self, x: jax.Array) -> jax.Array:
        return (self.value + self.rise * x) / (1 - self.weight * x)

    def after(self, first: Self) -> "Fraction":
        scale = 1 / (1 - self.weight * first.value)
        return Fraction(
            weight=(first.weight + self.weight * first.rise) * scale,
            value=(self.value + self.rise * first.value) * scale,
            rise=(self.rise * first.rise - self.value * first.weight) * scale,
        )


def recur(maps: Linear | Floored | Fraction, *, reverse: bool = False) -> jax.Array:
    """The result of each of `maps`, which run along the first axis, or back along it."""
    if tuning.for_accelerator():
        return _by_doubling(maps, reverse)
    start = jnp.zeros_like(maps.value[0])
    return jax.lax.scan(lambda x, row: (row(x),) * 2, start, maps, reverse=reverse)[1]


@functools.partial(jax.jit, static_argnames="reverse")  # Traced once for all the solves.
def _by_doubling(maps: Linear | Floored | Fraction, reverse: bool) -> jax.Array:
    def earlier(x: jax.Array, by: int) -> jax.Array:
        edges = (-by, by, 0) if reverse else (by, -by, 0)
        return jax.lax.pad(x, jnp.zeros((), x.dtype), [edges] + [(0, 0, 0)] * (x.ndim - 1))

    composed = maps
    for power in range((len(maps.value) - 1).bit_length()):
        before = jax.tree.map(lambda x, by=2**power: earlier(x, by), composed)
        composed = composed.after(before)
    return maps(earlier(composed(jnp.zeros((), maps.value.dtype)), 1))
