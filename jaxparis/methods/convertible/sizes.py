"""The static sizes that a batch of bonds needs, read from its numbers."""

from typing import Any

import jax
import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.triggers import MovingWindow, ParAsian
from jaxparis.methods.base import room, unreadable
from jaxparis.numerics.rules import COUNT, is_traced
from jaxparis.numerics.static_sizes import readable

MOST_FIXINGS = 16_384
MOST_STATES = 1024
_MOST_OF = 130
_MOST_HITS = 64
_DEADLINES, _SLICES = 14, 48


def read_sizes(method: Any, bond: ConvertibleBond) -> dict[str, Any]:
    """The sizes that `bond` needs of a `ConvertibleGrid`: its own, or those read from `bond`."""
    watch = bond.watch
    if watch is None or watch.is_continuous:
        cumulative = watch is not None and isinstance(watch.clock, ParAsian)
        if method.states is not None and method.states < 12:
            raise ValueError(f"a continuous clock needs states of 12 or more, not {method.states}")
        return {"states": method.states or (_SLICES if cumulative else _DEADLINES)}
    watch, maturity = readable((watch, bond.maturity))
    clock = watch.clock
    with jax.ensure_compile_time_eval():
        fixings = room(method, "fixings", watch.fixing_count(maturity), 256, MOST_FIXINGS)
        if isinstance(clock, MovingWindow):
            return {"fixings": fixings, "hits": _hits(method.hits, clock)}
        states = room(method, "states", clock.needed(clock.step) + 1, 2, MOST_STATES)
    return {"fixings": fixings, "states": states}


def _hits(given: tuple[int, ...] | None, clock: MovingWindow) -> tuple[int, ...]:
    if clock.of > _MOST_OF:
        raise ValueError(f"a bond's MovingWindow.of may be at most {_MOST_OF}, not {clock.of}")
    if given and max(given) > clock.of:
        raise ValueError(f"hits must be at most MovingWindow.of ({clock.of}), not {max(given)}")
    if is_traced(clock.hits):
        if given is None:
            raise unreadable("ConvertibleGrid", "hits")
        return given
    found = tuple(int(m) for m in np.unique(clock.hits) if COUNT.holds(m) and m <= clock.of)
    if given and (missing := set(found) - set(given)):
        raise ValueError(f"the bond's call has hits of {min(missing)}, and hits is {given}")
    if len(found) > _MOST_HITS:
        raise ValueError(f"one batch may have {_MOST_HITS} values of hits, not {len(found)}")
    return given or found or (clock.of,)
