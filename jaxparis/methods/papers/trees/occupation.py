"""A ParAsian path in three pieces: to the barrier, from there to its last visit, and away from it.

The first and last pieces lie on one side each. The middle one is a bridge, and a method gives the
law of the time that it spends beyond. Laws are power series in which x marks a unit of time beyond
and y a unit inside, so joining pieces multiplies them. A bridge's series is a short sum of products
over y − x or y² − x². Dividing by that is a running sum, so no table over both times is ever made.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp

from jaxparis.methods.papers.trees import pairs
from jaxparis.methods.papers.trees.lattice import Lattice, entry, shifted
from jaxparis.numerics.pytree import Number


def product(first: Number, second: Number) -> Number:
    """The product of power series along the last axis, cut to their length."""
    length = first.shape[-1]
    padded = min(size << ((2 * length - 2) // size).bit_length() for size in (4, 5, 6, 7))
    spectrum = jnp.fft.rfft(first, padded) * jnp.fft.rfft(second, padded)
    return jnp.fft.irfft(spectrum, padded)[..., :length]


def catalans(lattice: Lattice) -> Number:
    """The series x²·Σ cₛ(pq·x²)ˢ, for the Catalan numbers c and the branch weights p and q."""
    return shifted(lattice.ballot(lattice.times + 1, 1, 1) / lattice.deeper, -2)


class Law(NamedTuple):
    """The series Σ `beyond`[r](x)·`inside`[r](y) / (yˢ − xˢ), where s is the `stride`."""

    beyond: Number
    inside: Number
    stride: int

    def from_spot(self, lattice: Lattice) -> Self:
        """This law, after the walk from the spot to the barrier."""
        joined = product(lattice.arrivals(), jnp.where(lattice.beyond, self.beyond, self.inside))
        return self._replace(
            beyond=jnp.where(lattice.beyond, joined, self.beyond),
            inside=jnp.where(lattice.beyond, self.inside, joined),
        )

    def then(self, beyond: Number) -> Self:
        """This law, followed by a piece beyond the barrier."""
        return self._replace(beyond=product(self.beyond, beyond))

    def then_either(self, beyond: Number, inside: Number) -> Self:
        """This law, followed by a piece on either side."""
        return self._replace(
            beyond=jnp.concatenate([product(self.beyond, beyond), self.beyond]),
            inside=jnp.concatenate([self.inside, product(self.inside, inside)]),
        )

    def up_to(self, count: Number, total: Number) -> Number:
        """The weight of `total` units of time with at most `count` beyond.

        With a stride of 1, a fractional count interpolates.
        """
        units = jnp.arange(self.beyond.shape[-1])
        terms = (self.beyond * entry(self.inside, total + self.stride - units)).sum(0)
        units_left = jnp.where(count < total, count, total) - units
        repeats = 1 + (units_left if self.stride == 1 else units_left // self.stride)
        return terms @ jnp.where(repeats >= 0, repeats, 0)

    def reaching(self, count: Number, total: Number) -> Number:
        """The weight of exactly `count` units beyond, in a time of at most `total`."""
        skips = jnp.arange(0, self.beyond.shape[-1], self.stride)
        sums, first = jnp.cumsum(self.inside, axis=-1), skips + self.stride
        inside = entry(sums, first + total - count) - entry(sums, first - 1)
        return jnp.where(count <= total, (entry(self.beyond, count - skips) * inside).sum(), 0.0)

    def by_total(self, shares: Number) -> Number:
        """The weight at each total time, when the running sum takes these `shares` of its terms.

        Shares of 1 up to a count give the weight of exactly that count. The stride must be 1.
        """
        return shifted(product(self.beyond * shares, self.inside).sum(0), 1)


def exits(lattice: Lattice, final: Number) -> tuple[Number, Number, Number]:
    """The one-touch knock-outs of `final`, which is given on the even levels.

    They are the values of leaving the barrier for good, beyond and inside, as series in the time
    left, and the value of never reaching it from the spot.
    """
    index, on_barrier = pairs.barrier_index(lattice), pairs.even_levels(lattice) == 0

    def step(time: Number, state: tuple[Number, ...]) -> tuple[Number, ...]:
        later, beyond, inside = state
        beyond = pairs.write(beyond, lattice.steps - time, pairs.read(later, index + 1))
        inside = pairs.write(inside, lattice.steps - time, pairs.read(later, index - 1))
        return pairs.write(pairs.two_steps(lattice, later), index, jnp.zeros(1)), beyond, inside

    state = jnp.where(on_barrier, 0.0, final), jnp.zeros_like(final), jnp.zeros_like(final)
    values, beyond, inside = pairs.sweep(lattice, step, lattice.steps - 2, state)
    inside = (lattice.shallower**2 * inside).at[0].set(final[index])
    # On an end of the tree, the values read are those of a far price, which would swamp a product.
    reached = on_barrier.any()
    return reached * lattice.deeper**2 * beyond, reached * inside, pairs.at_spot(lattice, values)


def touched(lattice: Lattice) -> Number:
    """The weight of reaching the barrier by maturity."""
    return lattice.arrivals() @ (lattice.times <= lattice.steps)


def still_beyond(lattice: Lattice, time: Number) -> Number:
    """The weight of not having reached the barrier from beyond it by `time`, within maturity."""
    arrived = jnp.where(lattice.times <= time, lattice.arrivals(), 0.0)
    waiting = lattice.discount(time) * (1 - arrived @ lattice.discount(-lattice.times))
    return jnp.where(lattice.beyond & (time <= lattice.steps), waiting, 0.0)
