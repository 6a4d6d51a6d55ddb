"""The static sizes that a batch of bonds needs, read from its numbers."""

from typing import Any

import jax

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Touch
from jaxparis.methods.base import room
from jaxparis.methods.induction import windows
from jaxparis.methods.induction.sizes import fixings_room
from jaxparis.numerics.static_sizes import readable

MOST_FIXINGS = 16_384
MOST_STATES = 1024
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
    fixings = fixings_room(method, bond, least=256, most=MOST_FIXINGS, steps=(1.0, 1.5))[0]
    clock = readable(watch.clock)
    with jax.ensure_compile_time_eval():
        if isinstance(clock, MovingWindow):
            if clock.of > windows.LONGEST:
                raise ValueError(
                    f"a bond's MovingWindow.of may be at most {windows.LONGEST}, not {clock.of}"
                )
            return {"fixings": fixings, "hits": windows.read_hits(method.hits, clock)}
        needed = 2 if isinstance(clock, Touch) else clock.needed(clock.step) + 1
        states = room(method, "states", needed, least=2, most=MOST_STATES, bound=_USUAL_STATES)
    return {"fixings": fixings, "states": states}
