"""Strategies. Each is a function from the `State` of many paths to the shares to hold on each."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from jaxparis.numerics.pytree import Node, Number, number
from jaxparis.numerics.rules import NON_NEGATIVE


class State(NamedTuple):
    """What a strategy knows on a rebalancing date. All but the times have an entry per path."""

    time: Number
    time_left: Number
    spot: Number
    clock: Number
    """In years. It is 0 for an option without a window."""
    triggered: Number
    delta: Number
    """The option's delta in the pricing market."""
    position: Number
    """The shares held just before the trade."""


Strategy = Callable[[State], Number]


def delta(state: State) -> Number:
    """Hold the delta."""
    return state.delta


class Band(Node):
    """Trade only when more than `width` shares from the delta, and then only to the band's edge."""

    width: Number = number(NON_NEGATIVE)

    def __call__(self, state: State) -> Number:
        return jnp.clip(state.position, state.delta - self.width, state.delta + self.width)
