"""Historical closes as the paths of a hedge, in place of simulated ones."""

import jax.numpy as jnp

from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Floats, Node, Number, Real, number
from jaxparis.numerics.rules import POSITIVE


class ObservedPaths(Node):
    """A row of evenly spaced `prices` per path, from today's to that at maturity."""

    prices: Floats = number(POSITIVE, axes=2)

    def check_structure(self) -> None:
        if self.intervals < 1 or self.paths < 1:
            raise ValueError(
                "a world of closes needs at least today's and the one at maturity, "
                f"not an array of shape {self.prices.shape}"
            )

    @property
    def paths(self) -> int:
        return self.prices.shape[-2]

    @property
    def intervals(self) -> int:
        return self.prices.shape[-1] - 1

    def times(self, maturity: Number) -> Number:
        return jnp.asarray(maturity)[..., None] * jnp.arange(self.intervals + 1) / self.intervals

    def log_price(self, rows: Real, maturity: Number, time: Number) -> Number:
        """The log of the price over the first close, on a straight line between closes."""
        place = time / maturity * self.intervals
        index = jnp.clip(jnp.floor(frozen(place) + ROUND_OFF), 0, self.intervals).astype(int)
        past = jnp.where(place - index > ROUND_OFF, place - index, 0.0)
        first, before, after = (
            self.prices.at[rows, i].get(mode="clip") for i in (0, index, index + 1)
        )
        return jnp.log(before / first) + past * jnp.log(after / before)
