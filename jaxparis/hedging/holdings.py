"""What a hedge asks of each contract that it sells or trades."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.contracts.watch import AnyWatch
from jaxparis.hedging.figures import Course, Scene
from jaxparis.markets.base import Market
from jaxparis.methods.monte_carlo.followers import Track
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.numerics.pytree import Floats, Node, Real, number


class Holding(Node):
    """A `quantity` of one contract, in the `terms` that methods take."""

    terms: Any
    quantity: Floats = number()

    @property
    def watch(self) -> AnyWatch | None:
        """The triggers that the simulation is to follow for it."""
        return self.terms.watch

    def fits(self) -> Real:
        """Whether its static sizes hold it."""
        raise NotImplementedError

    def dates(self, market: Market) -> jax.Array:
        """The dates, beside those of the trades, on which something may be decided."""
        return jnp.zeros(0)

    def table(self, market: Market, times: jax.Array) -> Any:
        """Its saved slices on the `times`, which have a field `values`, or None for a formula."""
        raise NotImplementedError

    def course(
        self,
        market: Market,
        scene: Scene,
        track: Track,
        noise: Noise,
        *,
        table: Any,
        vegas: jax.Array | None,
    ) -> Course:
        """One unit of it along the paths. `vegas` is the slope of the table's values in the vol."""
        raise NotImplementedError
