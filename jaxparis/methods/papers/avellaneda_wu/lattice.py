"""The trinomial step of Avellaneda and Wu's equation (5), and its first-passage weights."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.numerics.pytree import Number


class Branches(NamedTuple):
    """The probabilities of moving one level down, staying, and moving one level up."""

    down: Number
    middle: Number
    up: Number

    @property
    def are_valid(self) -> Number:
        return (self.down >= 0) & (self.middle >= 0) & (self.up >= 0)


def branches(carry: Number, variance: Number, spacing: Number) -> Branches:
    """One step with this `carry` and `variance`, on levels `spacing` apart in log price.

    At the paper's spacing, √(2·variance), these are (1 − p)², 2p(1 − p) and p²: two binomial half
    steps. At another, the chance of moving is scaled to keep the second moment, and is split so
    that the price keeps its mean.
    """
    half = jnp.sqrt(variance / 2)
    p = (jnp.expm1(carry / 2) - jnp.expm1(-half)) / (2 * jnp.sinh(half))
    moving = (p**2 + (1 - p) ** 2) * 2 * variance / spacing**2
    up = (jnp.expm1(carry) - moving * jnp.expm1(-spacing)) / (2 * jnp.sinh(spacing))
    return Branches(moving - up, 1 - moving, up)


def first_passage(step: Branches, side: Number, count: int) -> Number:
    """The chances of first meeting the barrier after 1 to `count` steps, from one level beyond.

    They are the α of equation (8). Their generating function solves A = z(back + middle·A +
    away·A²), which gives them the three-term recurrence of the Motzkin numbers.
    """
    back = jnp.where(side > 0, step.down, step.up)
    cross = 4 * step.down * step.up - step.middle**2

    def following(last: tuple[Number, Number], m: Number) -> tuple[tuple[Number, Number], Number]:
        older, old = last
        new = (step.middle * (2 * m - 1) * old + cross * (m - 2) * older) / (m + 1)
        return (old, new), old

    return jax.lax.scan(following, (jnp.zeros_like(back), back), jnp.arange(2.0, count + 2))[1]
