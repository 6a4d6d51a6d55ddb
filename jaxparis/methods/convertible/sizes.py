"""The static sizes that a batch of bonds needs, read from its numbers."""

from typing import Any

import jax
import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.schedules import Fixings
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Touch
from jaxparis.methods.base import room
from jaxparis.methods.induction.sizes import USUAL_ROOM
from jaxparis.numerics.rules import COUNT, is_traced
from jaxparis.numerics.static_sizes import readable

MOST_FIXINGS = 16_384
MOST_STATES = 1024
_MOST_OF = 130
_MOST_HITS = 64
_USUAL_STATES = 32
"""The room for a traced count: a window of up to 31 closes. Every state costs, used or not."""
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
        count, is_listed = watch.fixing_count(maturity), isinstance(clock.monitoring, Fixings)
        bound = clock.monitoring.times.shape[-1] if is_listed else USUAL_ROOM.fixings
        fixings = room(method, "fixings", count, least=256, most=MOST_FIXINGS, bound=bound)
        if isinstance(clock, MovingWindow):
            return {"fixings": fixings, "hits": _hits(method.hits, clock)}
        needed = 2 if isinstance(clock, Touch) else clock.needed(clock.step) + 1
        states = room(method, "states", needed, least=2, most=MOST_STATES, bound=_USUAL_STATES)
    return {"fixings": fixings, "states": states}


def _hits(given: tuple[int, ...] | None, clock: MovingWindow) -> tuple[int, ...]:
    if clock.of > _MOST_OF:
        raise ValueError(f"a bond's MovingWindow.of may be at most {_MOST_OF}, not {clock.of}")
    if given and max(given) > clock.of:
        raise ValueError(f"hits must be at most MovingWindow.of ({clock.of}), not {max(given)}")
    if is_traced(clock.hits):
        return given or _usual_hits(clock.of)
    found = tuple(int(m) for m in np.unique(clock.hits) if COUNT.holds(m) and m <= clock.of)
    if given and (missing := set(found) - set(given)):
        raise ValueError(f"the bond's call has hits of {min(missing)}, and hits is {given}")
    if len(found) > _MOST_HITS:
        raise ValueError(f"one batch may have {_MOST_HITS} values of hits, not {len(found)}")
    return given or found or (clock.of,)


def _usual_hits(of: int) -> tuple[int, ...]:
    """The room for traced hits: any in a short window, or else the multiples of 5 up to 30."""
    hits = range(1, of + 1) if of <= 12 else range(5, min(of, 30) + 1, 5)
    return tuple(sorted({*hits, of}))
