"""The static sizes that a batch of bonds needs, read from its numbers."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.convertible import CLAUSES, ConvertibleBond
from jaxparis.contracts.schedules import Schedule
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import room
from jaxparis.methods.induction import windows
from jaxparis.methods.induction.sizes import fixings_room
from jaxparis.numerics.rules import array_module, is_traced
from jaxparis.numerics.static_sizes import largest, readable

if TYPE_CHECKING:
    from jaxparis.methods.induction.convertible import ConvertibleGrid

MOST_FIXINGS = 16_384
MOST_STATES = 1024
_USUAL_STATES = 32
"""The room for a traced count: a window of up to 31 closes. Every state costs, used or not."""
_DEADLINES, _AGES = 14, 48
_SLICES = 6
STRIDE = 3
"""A long run of closes under a put's level is counted at every third, beside a reset's states."""
_LEAST_STRIDES = 6
_APART = 1.15
"""The least ratio of the call's level to the others' at which their states are added."""

Array = jax.Array | np.ndarray


class Room(NamedTuple):
    """What one clause's clock has room for: so many `states` of a count, or these `hits`.

    It `restarts` if anything may empty it, and `pauses` if that may take time. `apart` says of the
    call that it is, and of the put that it is nested, as `states.py` has those words. A put's count
    `strides` if it is kept in units of `STRIDE`.
    """

    states: int = 0
    hits: tuple[int, ...] = ()
    restarts: bool = False
    pauses: bool = False
    apart: bool = False
    strides: bool = False


class Sizes(NamedTuple):
    """The static sizes of the finer grid. `ConvertibleGrid` describes them."""

    steps: int
    nodes: int
    fixings: int
    slices: int
    rooms: tuple[Room, ...]


def read_sizes(
    method: "ConvertibleGrid", bond: ConvertibleBond, market: BlackScholes
) -> dict[str, Any]:
    """The settings that `bond` needs: the method's own, or those read from the numbers."""
    watch = bond.watch
    if watch is None or watch.is_continuous:
        cumulative = watch is not None and isinstance(watch.clock, ParAsian)
        if method.states is not None and method.states < 12:
            raise ValueError(f"a continuous clock needs states of 12 or more, not {method.states}")
        return {"rooms": (Room(method.states or (_AGES if cumulative else _DEADLINES)),)}
    fixings = fixings_room(method, bond, least=256, most=MOST_FIXINGS, steps=(1.0, 1.5))[0]
    known = dict(zip(CLAUSES, method.rooms or (), strict=False))
    with jax.ensure_compile_time_eval():
        rooms = tuple(_room(method, bond, name, known.get(name)) for name in CLAUSES)
    slices = 1
    if bond.reset is not None:
        has_cash = market.dividends is not None and market.dividends.cash is not None
        floor = readable(bond.reset.floor)
        is_needed = has_cash or market.has_local_vol or (not is_traced(floor) and np.any(floor))
        slices = method.slices or (_SLICES if is_needed or is_traced(floor) else 1)
        if is_needed and slices == 1:
            raise ValueError(
                "a reset with a floor, cash dividends or a local vol needs more than slices=1"
            )
    return {"fixings": fixings, "rooms": rooms, "slices": slices}


def _room(method: "ConvertibleGrid", bond: ConvertibleBond, name: str, known: Room | None) -> Room:
    """Traced numbers get the `known` room of an earlier sizing, or else the usual."""
    if name not in bond.named_triggers:
        return Room()
    clause = getattr(bond, name)
    if known is not None and (known.states or known.hits) and is_traced(readable(clause)):
        return known
    clock, states, strides = readable(clause.trigger), 0, False
    hits: tuple[int, ...] = ()
    if isinstance(clock, MovingWindow):
        if clock.of > windows.LONGEST:
            raise ValueError(
                f"a bond's MovingWindow.of may be at most {windows.LONGEST}, not {clock.of}"
            )
        given = method.hits and tuple(m for m in method.hits if m <= clock.of)
        hits = windows.read_hits(given or method.hits, clock)
    else:
        needed = 2 if isinstance(clock, Touch) else clock.needed(clock.step) + 1
        states = room(method, "states", needed, least=2, most=MOST_STATES, bound=_USUAL_STATES)
        if name == "conditional_put" and bond.reset is not None and isinstance(clock, Parisian):
            is_one = not is_traced(needed) and np.ptp(needed) == 0
            strides = bool(is_one and np.all(_is_whole_strides(needed - 1)))
            states = largest(needed) // STRIDE + 2 if strides else states
    restarts, pauses = bond.reset is not None, False
    if name == "call":  # Under `grad` a probability of 1 has a slope too.
        restarts = is_traced(clause.probability) or bool(np.any(clause.probability < 1))
    if name != "conditional_put":
        pause = readable(clause.pause)
        pauses = restarts and (is_traced(pause) or bool(np.any(pause)))
    apart = readable(_is_apart(readable(bond), name))
    return Room(states, hits, restarts, pauses, is_traced(apart) or bool(np.all(apart)), strides)


def _is_whole_strides(count: Array | int) -> Array | bool:
    return (count % STRIDE == 0) & (count >= STRIDE * _LEAST_STRIDES)


def _is_apart(bond: ConvertibleBond, name: str) -> Array | bool:
    """Whether the call's level is well above the others, or the put's at most the reset's."""
    triggers = bond.named_triggers
    lower = [triggers[other] for other in CLAUSES[1:] if other in triggers]
    if not lower or any(isinstance(x, ParAsian) or x.above is not None for x in lower):
        return False
    if name == "call":
        call = triggers[name]
        is_simple = not isinstance(call, ParAsian) and call.below is None
        return is_simple and ratio_of_levels(bond) >= _APART
    reset, put = (_values(x.below).max(-1) for x in (lower[0], lower[-1]))
    return name == "conditional_put" and len(lower) == 2 and put <= reset


def ratio_of_levels(bond: ConvertibleBond) -> Array:
    """The call's lowest level over the highest of the other clauses'."""
    call, *others = bond.triggers
    first, last = (_values(x.below).max(-1) for x in (others[0], others[-1]))
    return _values(call.above).min(-1) / array_module(first, last).maximum(first, last)


def _values(level: Array | Schedule) -> Array:
    return level.values if isinstance(level, Schedule) else level[..., None]


def fits(bond: ConvertibleBond, sizes: Sizes) -> jax.Array:
    """Whether the sizes hold one bond, whose numbers were perhaps traced when they were read."""
    watch = bond.watch
    if watch is None or watch.is_continuous:
        return jnp.asarray(True)
    checks = [watch.fixing_count(bond.maturity) <= sizes.fixings]
    for name in bond.named_triggers:
        own, clause = sizes.rooms[CLAUSES.index(name)], getattr(bond, name)
        clock = clause.trigger
        if isinstance(clock, MovingWindow):
            checks.append(jnp.any(jnp.asarray(own.hits) == clock.hits))
        elif own.strides:
            needed = clock.needed(clock.step)
            checks.append(_is_whole_strides(needed) & (needed // STRIDE + 2 == own.states))
        else:
            checks.append(clock.needed(clock.step) < own.states)
        if name != "conditional_put" and not own.pauses:
            checks.append(clause.pause == 0 if own.restarts else clause.probability == 1)
        if own.apart:
            checks.append(jnp.asarray(_is_apart(bond, name)))
    if bond.reset is not None and sizes.slices == 1:
        checks.append(bond.reset.floor == 0)
    return jnp.all(jnp.array(checks))
