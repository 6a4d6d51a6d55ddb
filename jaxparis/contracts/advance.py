"""`advance`: a contract with fixings, moved past the closes that have come in."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Option
from jaxparis.contracts.rounding import unrounded
from jaxparis.contracts.triggers import Trigger
from jaxparis.contracts.watch import Watch
from jaxparis.numerics.pytree import Number, Spec, batch_shape, map_numbers
from jaxparis.numerics.rules import POSITIVE, Condition, as_floats, enforce

__all__ = ["advance"]


class Observed(NamedTuple):
    """What some closes did to a trigger.

    `trigger` has its clock moved, and its dates and `triggered` as they were. `times` are the
    dates of the closes and `held` says whether the condition held after each, both on a last
    axis. `passed` is the date of the last close, and `valid` is false where traced input is bad.
    """

    trigger: Any
    times: Number
    held: Number
    passed: Number
    valid: Number


@functools.singledispatch
def advance(contract: Any, closes: Number) -> Any:
    """The contract as it stands after its next fixings came in at `closes`, oldest first.

    Its valuation date is that of the last close: every date is nearer, the clock has moved, and
    it is `triggered` if it fired, in which case a rebate due at the trigger counts as paid. The
    last axis of `closes` is time, and any axes before it broadcast with the contract.
    """
    raise ValueError(f"contract must be a contract with fixings, not {contract!r}")


@advance.register
def _advance_option(contract: Option, closes: Number) -> Option:
    trigger, maturity = contract.trigger, contract.maturity
    if trigger is not None:
        trigger, maturity = unrounded(trigger, maturity)
    seen = observe(trigger, maturity, closes)
    if trigger is None or not seen.times.shape[-1]:
        return contract
    with jax.ensure_compile_time_eval():
        full = trigger.fired(trigger.start(trigger.step), trigger.step)
        fired = (trigger.triggered > 0) | full | seen.held.any(axis=-1)
        valid = seen.valid & (trigger.triggered * (1 - trigger.triggered) == 0)
        moved = seen.trigger.altered(triggered=jnp.where(valid, fired, jnp.nan))
    return drawn_nearer(contract.with_trigger(moved).altered(maturity=maturity), seen.passed)


def observe(trigger: Trigger | None, maturity: Number, closes: Number) -> Observed:
    """Run the clock of `trigger` over `closes`, which fall on its next fixings."""
    if trigger is None or trigger.monitoring is None:
        found = "no trigger" if trigger is None else "a trigger that is watched continuously"
        raise ValueError(f"advance needs a trigger with fixings, and the contract has {found}")
    closes = as_floats(closes, "closes")
    closes = closes if closes.ndim else closes[None]
    shape, watch, size = (
        _joint_shape(trigger, maturity, closes),
        Watch.of(trigger),
        closes.shape[-1],
    )
    # Dates stay concrete under `jit` if they were, so that methods can still read their sizes.
    with jax.ensure_compile_time_eval():
        positive, count = POSITIVE.holds(closes), watch.fixing_count(maturity)
        enforce("advance", Condition("closes", POSITIVE.wording, positive, closes))
        wording = f"at least the number of closes ({size})"
        enforce("advance", Condition("fixings_left", wording, count >= size, count))
        times = watch.fixing_times(maturity, size)[0]
        passed = times[..., -1] if size else 0.0
        valid = positive.all(axis=-1) & (count >= size)
    state, held = run_clock(watch, times, jnp.broadcast_to(closes, (*shape, size)))
    return Observed(trigger.with_state(state, trigger.step), times, held, passed, valid)


@jax.jit
def run_clock(watch: Watch, times: Number, closes: Number) -> tuple[Number, Number]:
    """The clock's state after `closes` at `times`, and whether its condition held after each.

    `closes` has the whole batch shape, and then time.
    """
    clock = watch.clock

    def fixing(state: Number, observation: tuple[Number, Number]) -> tuple[Number, Number]:
        state = clock.tick(state, watch.beyond(*observation))
        return state, clock.fired(state, clock.step)

    start = clock.start(clock.step)
    shape = jax.eval_shape(clock.tick, start, jnp.zeros(closes.shape[:-1], bool)).shape
    observations = jnp.moveaxis(closes, -1, 0), jnp.moveaxis(times, -1, 0)
    state, held = jax.lax.scan(fixing, jnp.broadcast_to(start, shape), observations)
    return state, jnp.moveaxis(held, 0, -1)


def drawn_nearer(contract: Any, time: Number) -> Any:
    """`contract` with every date `time` years nearer, where `time` may differ by element."""

    def move(value: Number, spec: Spec) -> Number:
        if not spec.date:
            return value
        return as_floats(value - jnp.expand_dims(time, range(-spec.axes, 0)), "a date")

    with jax.ensure_compile_time_eval():
        return map_numbers(move, contract)


def _joint_shape(trigger: Trigger, maturity: Number, closes: Number) -> tuple[int, ...]:
    shape = np.broadcast_shapes(batch_shape(trigger), np.shape(maturity))
    try:
        return np.broadcast_shapes(shape, closes.shape[:-1])
    except ValueError:
        raise ValueError(
            f"closes has shape {closes.shape}: its last axis is time, and the others must "
            f"broadcast with the contract's {shape}"
        ) from None
