"""What a program pays, in today's money, if its triggers stay fired and no party has a choice."""

import jax
import jax.numpy as jnp

from jaxparis.contracts.program import End, Event, Moment, Program
from jaxparis.numerics.pytree import Real


def at_maturity(program: Program, prices: jax.Array, has_latched: bool) -> jax.Array:
    """The payment at these final prices, if the contract has not ended before."""
    events = program.on_date(Moment.at(program.maturity, prices))
    return program.market.discount(program.maturity) * _first_ending(events, has_latched)


def on_latching(program: Program, time: Real, prices: jax.Array) -> jax.Array:
    """The payment when a trigger fires at `time`. It is 0 if the contract goes on."""
    events = program.rights(Moment.at(time, prices))
    return program.market.discount(time) * _first_ending(events, has_latched=True)


def _first_ending(events: list[Event], has_latched: bool) -> Real:
    amount: Real = 0.0
    for event in reversed(events):
        assert isinstance(event, End)
        if has_latched or event.clock is None:
            amount = jnp.where(event.chance, event.amount, amount)
    return amount
