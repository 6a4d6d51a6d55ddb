"""The dates of a rollback from fixing to fixing, and the even grid that it runs on."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.numerics.half_line import Step, ringing_step, weights_of


class Dates(NamedTuple):
    """Two or more `times` up to the maturity, which has the index `last` and pads the lists.

    Values on the grid are in units of the price to the power `tilt`, which keeps them bounded.
    """

    times: jax.Array
    is_fixing: jax.Array
    last: jax.Array
    tilt: jax.Array

    @classmethod
    def of(cls, terms: Terms, fixings: int) -> Self:
        """The fixings, then the maturity unless it is one; a lone date gets one before it."""
        watch, maturity = terms.watch, terms.maturity
        times, exists = watch.fixing_times(maturity, fixings + 2)
        count = jnp.sum(exists & (times < maturity - ROUND_OFF)) + 1
        index = jnp.arange(fixings + 2) - (count < 2)
        times = jnp.where(index < 0, maturity / 2, jnp.where(index < count - 1, times, maturity))
        # A call's payoff and its rebate are bounded in opposite units: meet halfway.
        grows = (terms.payoff.side > 0) & (terms.payoff.slope != 0)
        tilt = jnp.where(grows, jnp.where(terms.rebate > 0, 0.5, 1.0), 0.0)
        return cls(times, exists[index] & (index >= 0), jnp.clip(count - 1, 1, fixings + 1), tilt)

    @property
    def is_period(self) -> jax.Array:
        """Which of the gaps between the times are not padding."""
        return jnp.arange(len(self.times) - 1) < self.last

    @property
    def mismatch(self) -> jax.Array:
        """How fast the values on the grid may grow, as a power of the price."""
        return jnp.minimum(self.tilt, 1 - self.tilt)


class Grid(NamedTuple):
    """`size` nodes, of which the middle one is `centre` cells from a log price of zero."""

    centre: jax.Array
    cell: jax.Array
    size: int

    @property
    def origin(self) -> jax.Array:
        return self.centre * self.cell

    @property
    def offsets(self) -> jax.Array:
        """The nodes' distances from the origin, in log price."""
        return self.cell * (np.arange(self.size) - self.size // 2)

    def step_at(self, level: jax.Array) -> Step:
        return ringing_step((level - self.origin) / self.cell, self.size)

    def above(self, step: Step) -> jax.Array:
        """The weights of the half-line above a step."""
        return weights_of(step, self.size)
