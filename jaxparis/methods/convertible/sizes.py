"""The static sizes that a batch of bonds needs, read from its numbers."""

from typing import Any

import jax
import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.triggers import MovingWindow, ParAsian
from jaxparis.methods.convertible.grid import Sizes
from jaxparis.numerics.rules import COUNT, is_traced

MOST_FIXINGS = 16_384
MOST_STATES = 1024
_MOST_OF = 130
_MOST_HITS = 64
_DEADLINES, _SLICES = 14, 48


def read_sizes(
    bond: ConvertibleBond,
    steps: int,
    nodes: int,
    states: int | None = None,
    fixings: int | None = None,
    hits: tuple[int, ...] | None = None,
) -> Sizes:
    """The given sizes, with those left as None read from `bond` and rounded up."""
    watch = bond.watch
    if watch is None or watch.is_continuous:
        cumulative = watch is not None and isinstance(watch.clock, ParAsian)
        if states is not None and states < 12:
            raise ValueError(f"a continuous clock needs states of 12 or more, not {states}")
        return Sizes(steps, nodes, states or (_SLICES if cumulative else _DEADLINES), 0, ())
    watch, maturity = jax.tree.map(_concrete, (watch, bond.maturity))
    clock = watch.clock
    with jax.ensure_compile_time_eval():
        fixings = _size("fixings", fixings, watch.fixing_count(maturity), 256, MOST_FIXINGS)
        if isinstance(clock, MovingWindow):
            return Sizes(steps, nodes, states or 0, fixings, _hits(hits, clock))
        states = _size("states", states, clock.needed(clock.step) + 1, 2, MOST_STATES)
    return Sizes(steps, nodes, states, fixings, ())


def _concrete(leaf: Any) -> Any:
    """A leaf's value if it has one, as it does under `grad` outside `jit`."""
    value = leaf.to_concrete_value() if is_traced(leaf) else None
    return leaf if value is None else value


def _size(name: str, given: int | None, needs: Any, least: int, most: int) -> int:
    if is_traced(needs):
        if given is None:
            raise ValueError(_untraceable(name))
        return given
    needs = np.asarray(needs)
    need = int(np.max(needs, where=np.isfinite(needs), initial=0))
    if need > (given or most):
        limit = f"the limit is {most:,}" if given is None else f"{name} is {given}"
        raise ValueError(f"the bond's call needs {need:,} {name} on the grid, and {limit}")
    rounded = (size for power in range(15) for size in (2 << power, 3 << power))
    return given or next(size for size in rounded if size >= max(need, least))


def _hits(given: tuple[int, ...] | None, clock: MovingWindow) -> tuple[int, ...]:
    if clock.of > _MOST_OF:
        raise ValueError(f"a bond's MovingWindow.of may be at most {_MOST_OF}, not {clock.of}")
    if given and max(given) > clock.of:
        raise ValueError(f"hits must be at most MovingWindow.of ({clock.of}), not {max(given)}")
    if is_traced(clock.hits):
        if given is None:
            raise ValueError(_untraceable("hits"))
        return given
    found = tuple(int(m) for m in np.unique(clock.hits) if COUNT.holds(m) and m <= clock.of)
    if given and (missing := set(found) - set(given)):
        raise ValueError(f"the bond's call has hits of {min(missing)}, and hits is {given}")
    if len(found) > _MOST_HITS:
        raise ValueError(f"one batch may have {_MOST_HITS} values of hits, not {len(found)}")
    return given or found or (clock.of,)


def _untraceable(name: str) -> str:
    return (
        f"the grid's {name} cannot be read from traced inputs: pass "
        f"method=methods.ConvertibleGrid({name}=...), or the .method of an untraced evaluate"
    )
