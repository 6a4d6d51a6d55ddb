"""What a program's events do to the values, going back in time."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.program import End, Event, Jump, Pay, Restart, Tally, has_chooser
from jaxparis.markets.credit import BondCredit
from jaxparis.methods.induction import choices, pasting
from jaxparis.methods.induction.states import rows_of
from jaxparis.numerics.pytree import Real

_TIE = 1e-12
"""A party keeps a right whose use gains no more than this share of the amount."""

Shares = Callable[[jax.Array], jax.Array]


class Values(NamedTuple):
    """The value, discounted to today; any second number of the credit model's; and any `odds`.

    Those are the chance of each of the program's ways and of "default", that a clock has "fired"
    by the end, that it ends in one of those ways on a "marked" date, and the mean "life". With a
    tally, the value is that of a tally of 0, and each unit adds `per_tally`.
    """

    value: jax.Array
    equity: Any = None
    odds: Any = None
    per_tally: Any = None


class Occasion(NamedTuple):
    """The events at one time, with all else that it takes to apply them."""

    events: Sequence[Event]
    time: Real
    weight: Real
    """Today's value of a unit that is paid then."""
    holds: dict[str, jax.Array]
    """By a clock's name, the states in which its condition holds."""
    landings: Sequence[tuple[jax.Array, jax.Array] | None]
    """For each `Jump`, the weights of the scales and of the nodes where it leads."""
    step: Real | None = None
    """The step back that follows, over which a right earns its premium."""
    look: pasting.Look | None = None
    """Or else the look at which rights are pasted smoothly."""
    is_marked: Real = False
    """Whether this is the date that the odds ask about."""
    has_fired: Real = False


def blend(values: Any, share: Real, other: Any) -> Any:
    """`values`, with this share of them replaced by `other`."""
    return jax.tree.map(lambda old, new: old + share * (new - old), values, other)


def before(
    values: Values,
    occasion: Occasion,
    credit: BondCredit,
    states: Any,
    *,
    shares: Shares = choices.share_of_cell,
    at_nodes: Values | None = None,
) -> Values:
    """The values before an occasion, from those after it.

    `shares` says how much of each price a choice takes, from its gains. If the prices are not the
    mesh's own, a `Jump` needs the values `at_nodes`.
    """
    for event, landing in zip(occasion.events[::-1], occasion.landings[::-1], strict=True):
        chance = event.chance
        if event.clock is not None:
            chance = chance * occasion.holds[event.clock][:, None, None, None]
        if isinstance(event, Pay):
            values = _before_payment(values, _worth(event, values, occasion), chance)
        elif isinstance(event, Tally):
            value, slope = values.value + event.add * values.per_tally, values.per_tally
            values = blend(
                values, chance, values._replace(value=value, per_tally=event.keep * slope)
            )
        elif isinstance(event, End):
            values = _before_end(values, event, chance, occasion, credit, shares)
        elif isinstance(event, Restart):
            if (to := states.restarted(event.clock)) is not None:
                values = blend(
                    values, chance, jax.tree.map(functools.partial(rows_of, states=to), values)
                )
        elif landing is not None:
            values = blend(values, chance, _landed(at_nodes or values, event, landing, states))
    return values


def _worth(event: Pay | End, values: Values, occasion: Occasion) -> Values:
    """Today's value of what an event pays."""
    slope = 0.0 if event.per_tally is None else occasion.weight * event.per_tally
    return Values(
        occasion.weight * event.amount, per_tally=None if values.per_tally is None else slope
    )


def _before_payment(values: Values, paid: Values, chance: Real) -> Values:
    slope = None if values.per_tally is None else values.per_tally + chance * paid.per_tally
    return values._replace(value=values.value + chance * paid.value, per_tally=slope)


def _before_end(
    values: Values,
    event: End,
    chance: Real,
    occasion: Occasion,
    credit: BondCredit,
    shares: Shares,
) -> Values:
    amount, _, _, slope = _worth(event, values, occasion)
    gain, share = amount - values.value, chance
    if has_chooser(event):
        added, taken = _chosen(event, amount, event.chooser * gain, occasion, shares)
        gain = jnp.where(event.chooser == 0, gain, event.chooser * added)
        # The value only bends where a choice turns, but the others jump, somewhere within a cell.
        share = chance * jnp.where(event.chooser == 0, 1.0, taken)
    value = values.value + chance * gain
    equity, odds = values.equity, values.odds
    if equity is not None:
        equity = blend(equity, share, credit.ended(equity, amount, event.converts, event.has_funds))
    if odds is not None:
        ended: dict[str, Any] = {name: float(name == event.way) for name in odds}
        ended |= {"life": occasion.time + event.notice, "fired": 1.0 * occasion.has_fired}
        ended["marked"] = 1.0 * occasion.is_marked * (event.way is not None)
        odds = blend(odds, share, {name: ended[name] for name in odds})
    return Values(value, equity, odds, blend(values.per_tally, chance, slope))


def _chosen(
    right: End, amount: Real, gain: jax.Array, occasion: Occasion, shares: Shares
) -> tuple[jax.Array, jax.Array]:
    """What a right adds for the party that has it, and the share of each price that uses it."""
    tie = _TIE * jnp.abs(amount)
    taken = shares(gain - tie)
    added = choices.positive_part(gain, taken)
    if right.delay is None:
        return added, taken
    if occasion.look is not None:
        period = occasion.look.period
        delay, is_seen = occasion.weight * right.delay * period, period > 0
        is_smooth = delay > tie
        smooth = pasting.pasted(gain, jnp.where(is_smooth, delay, 1.0), occasion.time)
        return blend((is_seen * added, is_seen * taken), is_smooth, smooth)
    if occasion.step is not None:
        # A right earns its premium between looks too. By the trapezoid rule this look's gain stands
        # for half the step after it, and the same again for half the step before.
        added += jnp.minimum(added, occasion.weight * right.delay * occasion.step / 2)
    return added, taken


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
