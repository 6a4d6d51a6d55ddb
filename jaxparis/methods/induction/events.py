"""What a program's events do to the values, going back in time."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.program import End, Event, Jump, Pay, Restart
from jaxparis.markets.credit import BondCredit
from jaxparis.methods.induction.states import rows_of
from jaxparis.numerics.pytree import Real

_TIE = 1e-12
"""A party keeps a right whose use gains no more than this share of the amount."""


class Values(NamedTuple):
    """The value, discounted to today; any second number of the credit model's; and any `odds`.

    Those are the chance of each of the program's ways and of "default", and the mean "life".
    """

    value: jax.Array
    equity: Any = None
    odds: Any = None


class Occasion(NamedTuple):
    """Some `events` at one `time`, at which a unit paid is worth `weight` today.

    `holds` says in which states each clock's condition does. Each `Jump` has its `landing`, the
    weights of the scales and of the nodes where it leads. The values go on back by a `step`.
    """

    events: Sequence[Event]
    time: Real
    weight: Real
    holds: dict[str, jax.Array]
    landings: Sequence[tuple[jax.Array, jax.Array] | None]
    step: Real | None = None


def blend(values: Any, share: Real, other: Any) -> Any:
    """`values`, with this share of them replaced by `other`."""
    return jax.tree.map(lambda old, new: old + share * (new - old), values, other)


def before(
    values: Values,
    occasion: Occasion,
    credit: BondCredit,
    states: Any,
    *,
    are_neighbours: bool = True,
    at_nodes: Values | None = None,
) -> Values:
    """The values before an occasion, from those after it.

    The prices on their last axis ascend if they `are_neighbours`. If they are not the mesh's own,
    a `Jump` needs the values `at_nodes`.
    """
    for event, landing in zip(occasion.events[::-1], occasion.landings[::-1], strict=True):
        chance = event.chance
        if event.clock is not None:
            chance = chance * occasion.holds[event.clock][:, None, None, None]
        if isinstance(event, Pay):
            values = values._replace(value=values.value + chance * occasion.weight * event.amount)
        elif isinstance(event, End):
            values = _before_end(values, event, chance, occasion, credit, are_neighbours)
        elif isinstance(event, Restart):
            if (to := states.restarted(event.clock)) is not None:
                values = blend(
                    values, chance, jax.tree.map(functools.partial(rows_of, states=to), values)
                )
        elif landing is not None:
            values = blend(values, chance, _landed(at_nodes or values, event, landing, states))
    return values


def _before_end(
    values: Values,
    event: End,
    chance: Real,
    occasion: Occasion,
    credit: BondCredit,
    are_neighbours: bool,
) -> Values:
    amount = occasion.weight * event.amount
    gain = event.chooser * (amount - values.value - _TIE * event.chooser * amount)
    is_taken = (gain > 0) | (event.chooser == 0)
    worth = amount
    if event.delay is not None and occasion.step is not None:
        # A right earns its premium between looks too. By the trapezoid rule this look's gain stands
        # for half the step after it, and the same again for half the step before.
        worth += event.chooser * jnp.minimum(
            gain, occasion.weight * event.delay * occasion.step / 2
        )
    value = blend(values.value, jnp.where(is_taken, chance, 0.0), worth)
    if values.equity is None and values.odds is None:
        return Values(value)
    # The value only bends where a choice turns, but the others jump, somewhere within a cell.
    share = chance * (_share_of_cell(gain, is_taken) if are_neighbours else is_taken)
    equity, odds = values.equity, values.odds
    if equity is not None:
        equity = blend(equity, share, credit.ended(equity, amount, event.converts, event.has_funds))
    if odds is not None:
        ended = {name: float(name == event.way) for name in odds}
        odds = blend(odds, share, ended | {"life": occasion.time + event.notice})
    return Values(value, equity, odds)


def _share_of_cell(gain: jax.Array, is_taken: jax.Array) -> jax.Array:
    """The share of each price's cell in which `gain` is positive."""
    padded = jnp.concatenate([gain[..., :1], gain, gain[..., -1:]], -1)
    span = abs(padded[..., 2:] - padded[..., :-2]) / 2
    is_split = abs(gain) < span / 2
    return jnp.where(is_split, 0.5 + gain / jnp.where(is_split, span, 1.0), is_taken)


def _landed(
    values: Values, jump: Jump, landing: tuple[jax.Array, jax.Array], states: Any
) -> Values:
    few, which = states.emptied(jump.clock, jump.empties)

    def read(x: jax.Array) -> jax.Array:
        scales, nodes = landing
        found = jnp.sum(jnp.einsum("urvm,snm->usvnr", x[few], nodes) * scales[:, None], -1)
        return found if len(few) == 1 else found[which]

    landed: Callable[[Values], Values] = functools.partial(jax.tree.map, read)
    found = landed(values)
    if found.odds is None or jump.way is None:
        return found
    return found._replace(odds=found.odds | {jump.way: 1.0})
